// SPDX-License-Identifier: GPL-2.0

//! Uses `lfocpctl` as an operator would. `tests/operator/run` boots the virtual server for it.

mod doctor;
mod explain;
mod lfocpctl;
mod metrics;
mod profile;
mod scene;
mod status;
mod top;
mod trial;

use std::process::ExitCode;

fn main() -> ExitCode {
    // These tests load modules and mount file systems.
    if let Err(error) = vcpu::Machine::open() {
        println!("Bail out! {error}");
        return ExitCode::FAILURE;
    }
    tap::main(&tap::tests![
        doctor::needs_neither_root_nor_the_module,
        doctor::agrees_with_the_module_about_resctrl,
        status::says_what_is_missing,
        status::agrees_with_the_hardware,
        explain::holds_the_curves_against_the_parameters,
        metrics::follow_the_module,
        top::works_in_a_small_and_a_large_terminal,
        top::gives_the_terminal_back,
        profile::feeds_plan,
        profile::gives_the_cache_back_when_killed,
        trial::shows_what_the_module_gains,
        trial::cleans_up_when_interrupted,
        trial::cleans_up_when_a_command_fails,
    ])
}
