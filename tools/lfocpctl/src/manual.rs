// SPDX-License-Identifier: GPL-2.0

//! Makes manual pages and shell completions from the definition of the command line.

use crate::output;
use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;
use std::{fs, path::Path};

pub fn print_completions(mut command: Command, shell: Shell) -> Result<()> {
    let name = command.get_name().to_owned();
    // The generator panics if its writer fails, which a buffer cannot.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, name, &mut script);
    output::print(&String::from_utf8(script)?)
}

/// Writes a page for the program and one for each of its subcommands.
pub fn write_pages(command: Command, directory: &Path) -> Result<()> {
    fs::create_dir_all(directory)
        .and_then(|()| clap_mangen::generate_to(command, directory))
        .with_context(|| format!("cannot write the pages to {}", directory.display()))
}
