// SPDX-License-Identifier: GPL-2.0

//! The parameters that hold a setting, for the module and for `lfocpd`.

/// Calls the macro `$then` with `name: field of Config, syntax, description;` for each parameter.
/// The caller must have all of `syntax` in scope.
#[macro_export]
macro_rules! parameter_list {
    ($then:ident) => { $then! {
    enabled: enabled, SWITCH,
        "Measure and partition (1), or give the cache back (0) (default: 1)";
    policy: settings.policy, POLICY,
        "lfoc+, lfoc, refined, or monitor to measure only (default: lfoc+)";
    bandwidth: setup.bandwidth, SWITCH,
        "Also limit the heaviest users of memory while that is saturated (default: 0)";
    period_ms: settings.period_ms, Integer(10..=60_000),
        "Milliseconds between reviews of the plan (default: 500)";

    window_instructions: settings.window_instructions, INSTRUCTIONS,
        "Instructions in one measurement (a window) of a program (default: 100000000)";
    sampling_window_instructions: settings.sampling_window_instructions, INSTRUCTIONS,
        "The same while cache sizes are tried for it (a sweep) (default: 10000000)";
    warmup_windows: settings.warmup_windows, Integer(1..=1000),
        "Windows that are ignored at the start of a program (default: 3)";
    settle_windows: settings.settle_windows, Integer(0..=100),
        "How long a sweep waits at one size for the cache to adjust (default: 8)";
    history_windows: settings.history_windows, HISTORY,
        "Periods that a change must last before a program is learned afresh (default: 4)";
    sweep_stop_mpkc: settings.sweep_stop_mpkc, Decimal(0..=1_000_000),
        "Misses per kilocycle below which more cache cannot help (default: 0.2)";

    high_mpkc: settings.thresholds.high_mpkc, Decimal(1..=1_000_000),
        "Misses per kilocycle that count as memory-intensive (default: 10)";
    low_mpkc_percent: settings.low_mpkc_percent, Integer(0..=100),
        "Percentage of high_mpkc from which a program that gains nothing is streaming (default: 30)";
    streaming_flat_slowdown: settings.thresholds.streaming_flat, SLOWDOWN,
        "A streaming program's slowdown is at most this at some size (default: 1.03)";
    streaming_max_slowdown: settings.thresholds.streaming_max, SLOWDOWN,
        "A streaming program's slowdown is below this at every size (default: 1.06)";
    sensitive_slowdown: settings.thresholds.sensitive, SLOWDOWN,
        "A sensitive program's slowdown reaches this with two ways or more (default: 1.05)";

    streaming_ways: settings.tuning.streaming_ways, WAYS,
        "Ways, out of 11, in one streaming partition (default: 1)";
    max_streaming_ways: settings.tuning.max_streaming_ways, WAYS,
        "Most ways, out of 11, in all streaming partitions (default: 2)";
    multithreaded_streaming_ways: settings.tuning.multithreaded_streaming_ways, WAYS,
        "Fewest ways, out of 11, for a multithreaded streaming program (default: 2)";
    streamers_per_way: settings.tuning.streamers_per_way, Integer(1..=1000),
        "Streaming programs in a way before another partition opens (default: 5)";
    light_per_gap: settings.tuning.light_per_gap, Integer(0..=1000),
        "Light programs that take the place of one streaming program (default: 2)";
    merge_streaming: settings.tuning.merge_streaming, SWITCH,
        "Join the streaming partitions into one (default: 1)";
    transfer_limit: settings.tuning.transfer_limit, Decimal(0..=10_000),
        "Most that helping the slowest program may add to the sum of slowdowns (default: 0.07)";

    cgroup: setup.cgroup, Path,
        "Track only this cgroup subtree (default: all programs)";
    wait_for_cgroup: wait_for_cgroup, SWITCH,
        "Wait for that cgroup if it does not exist yet, instead of refusing it (default: 0)";
    group_by: setup.group_by, GROUP_BY,
        "One program is a process, a child of that cgroup, or a unit such as a pod (default: process)";
    units: setup.units, PathPatterns,
        "More units for group_by=unit, as paths such as /tenants/* (default: none)";
    group_by_cgroup: setup.group_by, ByChild,
        "Set group_by to child (1) or to process (0) (default: 0)";
    manage_isolated: setup.manage_isolated, SWITCH,
        "Also run on CPUs in isolcpus, nohz_full or an isolated cpuset (default: 0)";
    miss_event: setup.miss_event, EventCode,
        "Raw perf event that counts L3 misses (default: auto)";
    tick: setup.tick, TICK,
        "What ends a window: overflow, timer, or auto to suit the CPU and perf (default: auto)";
    max_programs: setup.max_programs, PROGRAMS,
        "Most programs tracked on each L3 (default: 256)";
    }};
}
