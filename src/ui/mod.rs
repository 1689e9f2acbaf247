// SPDX-License-Identifier: GPL-2.0

//! What operators see and set: the `/proc` files and the parameters.

mod commands;
pub mod escape;
pub mod journal_tables;
mod parameter_list;
mod parameters;
mod proc_files;
pub mod syntax;
pub mod tables;
pub mod unmanaged;
mod value;

pub(crate) use proc_files::ProcFiles;
