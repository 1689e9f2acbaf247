// SPDX-License-Identifier: GPL-2.0

//! Loads `lfocp.ko` and watches what it does to real programs. It reports in TAP.
//!
//! The arguments choose scenarios by parts of their names. The module is `$LFOCP_MODULE` or
//! `/lfocp.ko`, and `workload` must be on the `PATH`.

mod rig;
mod scenarios;

use std::process::ExitCode;

use scenarios::*;

fn main() -> ExitCode {
    tap::main(&tap::tests![
        loading::a_plain_insmod_describes_the_cpu_and_warns_of_errata,
        loading::the_default_windows_are_the_papers,
        loading::unloading_restores_every_register,
        loading::disabling_restores_every_register_and_enabling_resumes,
        loading::loading_disabled_touches_no_register,
        loading::a_bad_parameter_stops_the_load,
        parameters::each_has_its_default_and_takes_a_new_value_alone,
        parameters::a_bad_value_is_refused_with_a_reason_and_changes_nothing,
        parameters::monitor_measures_and_never_partitions,
        parameters::new_thresholds_give_new_classes,
        parameters::root_can_fix_a_class_and_ask_for_a_sweep,
        sampling::curves_follow_what_programs_do,
        sampling::a_sweep_grows_one_of_two_disjoint_partitions,
        sampling::a_sweep_ends_when_its_program_exits,
        sampling::a_sweep_ends_when_its_program_sleeps_and_is_tried_again,
        sampling::a_sweep_follows_its_program_to_another_cpu,
        sampling::phases_of_light_and_streaming,
        sampling::phases_of_sensitive_and_light,
        sampling::phases_of_streaming_and_sensitive,
        fairness::a_program_alone_has_the_whole_cache,
        fairness::the_partition_protects_the_sensitive_program,
        fairness::more_sensitive_programs_than_ways_get_a_legal_plan,
        fairness::programs_that_share_a_cpu_each_run_in_their_own_partition,
        fairness::a_program_that_stops_running_gives_up_its_ways,
        fairness::an_unchanged_plan_writes_nothing_and_interrupts_nobody,
        fairness::an_idle_machine_is_left_idle,
        threads::a_multithreaded_streamer_has_two_ways_on_all_its_cpus,
        threads::the_reference_is_the_lowest_runnable_thread,
        threads::a_thousand_threads_are_one_program,
        reports::the_files_are_for_root_and_have_their_columns,
        reports::no_name_can_forge_a_row,
        reports::the_figures_are_the_cpus_own,
        reports::tracepoints_tell_of_sweeps_classes_and_plans,
        neighbours::it_refuses_to_load_under_resctrl,
        neighbours::it_refuses_to_load_over_what_pqos_left,
        neighbours::it_refuses_to_load_with_cdp_on,
        neighbours::it_stands_down_for_resctrl_and_resumes,
        neighbours::it_stands_down_and_keeps_a_foreign_mask,
        neighbours::it_stands_down_and_keeps_a_foreign_association,
        counters::it_works_beside_the_watchdog_and_perf,
        counters::it_refuses_to_load_when_every_counter_is_pinned,
        counters::a_throttled_counter_gives_no_wrong_sample,
        counters::classes_survive_bad_occupancy,
        power::a_cpu_that_returns_is_programmed_again,
        power::a_cpu_that_was_offline_at_load_is_taken_in,
        power::registers_are_programmed_again_after_sleep,
        churn::four_programs_to_a_cpu_get_their_own_classes,
        churn::two_hundred_busy_programs_are_sampled_in_turn,
        churn::past_the_limit_programs_run_unpartitioned,
        churn::a_storm_of_forks_leaves_nothing_behind,
        churn::a_reused_pid_is_a_new_program,
        churn::exec_makes_a_new_program,
        cgroups::only_the_chosen_subtree_is_tracked,
        cgroups::forking_in_a_cgroup_buys_no_more_cache,
        faults::each_allocation_of_a_load_may_fail,
        faults::each_allocation_and_registration_of_a_start_may_fail,
        faults::it_loads_and_unloads_under_readers_and_writers,
        machines::it_refuses_without_cat,
        machines::it_refuses_without_a_pmu,
        machines::it_classifies_and_partitions,
        machines::the_miss_event_on_amd_is_the_l3s_unless_overridden,
        machines::it_runs_without_monitoring,
        machines::it_drops_occupancy_under_snc,
        machines::rmids_run_out_and_drain_before_reuse,
        machines::more_clusters_than_clos_ids_get_a_legal_plan,
        machines::isolated_cpus_are_left_alone_by_default,
        llcs::each_has_a_plan_of_its_own,
        llcs::a_process_is_listed_where_its_threads_run,
        llcs::a_sweep_ends_when_its_program_leaves_the_l3,
        llcs::a_whole_l3_can_leave_and_return,
        witnesses::resctrl_agrees_about_capabilities_masks_and_occupancy,
        witnesses::pqos_agrees_about_capabilities_masks_and_occupancy,
        witnesses::perf_agrees_about_counts,
    ])
}
