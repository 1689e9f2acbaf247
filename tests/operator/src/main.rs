// SPDX-License-Identifier: GPL-2.0

//! Uses `lfocpctl` as an operator would. `tests/operator/run` boots the virtual server for it.

mod cluster;
mod containers;
mod daemon;
mod doctor;
mod explain;
mod isolation;
mod lfocpctl;
mod metrics;
mod names;
mod profile;
mod proof;
mod remedies;
mod saturation;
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
        remedies::each_refusal_has_a_remedy_that_works,
        remedies::resctrl_is_found_in_other_mount_namespaces,
        status::says_what_is_missing,
        status::fails_and_all_show_it_when_the_module_is_degraded,
        status::agrees_with_the_hardware,
        explain::holds_the_curves_against_the_parameters,
        explain::takes_a_groups_path_or_any_member,
        metrics::follow_the_module,
        metrics::keep_their_files_mode_and_owner_and_survive_a_full_disk,
        top::works_in_a_small_and_a_large_terminal,
        top::gives_the_terminal_back,
        profile::feeds_plan,
        profile::gives_the_cache_back_when_killed,
        trial::shows_what_the_module_gains,
        trial::tries_priorities_and_leaves_none,
        trial::cleans_up_when_interrupted,
        trial::cleans_up_when_a_command_fails,
        proof::survey::finds_the_true_slowdowns_and_the_worst_aggressor,
        proof::survey::starts_a_manager_and_leaves_none_even_if_killed,
        proof::survey::never_squeezes_a_protected_program,
        proof::evaluate::finds_the_true_speed_ups_and_keeps_what_was_learnt,
        proof::evaluate::gives_the_policy_back_however_it_ends,
        proof::journal::a_replay_has_the_decisions_of_the_history,
        proof::journal::the_history_outlasts_a_group_and_a_restart,
        saturation::a_survey_tells_that_the_trouble_is_memory,
        saturation::the_tools_name_the_hog_and_then_its_limit,
        daemon::every_command_works_with_it_and_names_it,
        containers::the_daemon_and_doctor_name_the_option_to_set,
        containers::it_works_in_a_cgroup_namespace_of_its_own,
        containers::a_second_daemon_is_refused_whatever_its_run_directory,
        containers::doctor_names_who_keeps_the_lock,
        containers::both_managers_tell_of_cgroup_v1_and_of_idle_priorities,
        containers::lfocpctl_says_if_both_managers_are_there,
        containers::an_unmanaged_program_shows_everywhere,
        names::each_kind_has_its_name_in_every_command,
        names::the_series_are_bounded_while_pods_come_and_go,
        cluster::gain::a_victim_gains_and_has_its_name_on_the_dashboard,
        cluster::priorities::they_come_from_annotations_and_classes,
        cluster::lifecycle::a_kill_an_upgrade_and_a_deletion_leave_resctrl_as_it_was,
        cluster::lifecycle::without_cache_allocation_it_stays_up_and_says_why,
        cluster::lifecycle::it_cannot_do_with_less_privilege,
        cluster::daemonset::helm_installs_upgrades_and_uninstalls_it,
        isolation::trial_and_profile_keep_off_isolated_cpus_unless_told,
        isolation::explain_says_why_a_thread_is_left_alone,
    ])
}
