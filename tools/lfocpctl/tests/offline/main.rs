// SPDX-License-Identifier: GPL-2.0

//! Runs `lfocpctl plan`, `compare` and `simulate` as a user does.

mod compare;
mod curves;
mod harm;
mod limits;
mod plan;
mod priorities;
mod replay;
mod series;
mod session;
mod simulate;
