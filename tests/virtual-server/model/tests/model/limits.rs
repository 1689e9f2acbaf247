// SPDX-License-Identifier: GPL-2.0

//! Limits on memory bandwidth, with their bad habits.

use std::iter;

use vcpu::Counts;
use vcpu_model::Outcome;

use crate::rig::*;

const DELAYS: u32 = 0xd50;
const CAPS: u32 = 0xc000_0200;

/// Puts the first `cpus` in class 1, and writes that one's register among `registers`.
fn limited(options: &str, cpus: usize, registers: u32, value: u64) -> Rig {
    let mut rig = Rig::new(options);
    (0..cpus).for_each(|cpu| rig.write_msr(cpu, 0xc8f, 1 << 32));
    rig.write_msr(0, registers + 1, value);
    rig
}

/// The part of its speed that a program keeps under a `delay`.
fn kept(options: &str, delay: u64, program: fn() -> Program) -> f64 {
    let speed = |delay| limited(options, 1, DELAYS, delay).run([program()])[0].ipc();
    speed(delay) / speed(0)
}

/// Misses its L2 all the time, and its L3 never.
fn hitter() -> Program {
    let mut next = (0..4 * L2_LINES).cycle();
    Program::new(10, move || next.next().unwrap())
}

fn gigabytes_a_second(counts: &[Counts]) -> f64 {
    let lines: f64 = counts.iter().map(|it| it.mpkc() / 1000.0).sum();
    lines * 64.0 * 0.2
}

#[test]
fn skylake_reads_delays_of_20_and_30_back_as_10() {
    let read_back = |options, delay| {
        let mut rig = limited(options, 1, DELAYS, delay);
        rig.machine.read_msr(0, &mut rig.meters[0], DELAYS + 1)
    };
    let delays = [10, 20, 30, 40, 47, 90];
    assert_eq!(
        delays.map(|delay| read_back("cpu=skylake", delay)),
        [10, 10, 10, 40, 40, 90].map(Outcome::Done)
    );
    assert_eq!(read_back("cpu=icelake", 30), Outcome::Done(30));
}

#[test]
#[should_panic(expected = "CLOS 8 has no limit, only the first 8 do")]
fn skylake_has_a_delay_for_only_eight_classes() {
    Rig::new("cpu=skylake").write_msr(0, DELAYS + 8, 10);
}

#[test]
#[should_panic(expected = "the limit is out of range")]
fn a_delay_past_the_largest_faults() {
    Rig::new("cpu=skylake").write_msr(0, DELAYS, 100);
}

#[test]
fn other_processors_have_no_such_registers() {
    for (options, register) in [
        ("cpu=broadwell", DELAYS),
        ("cpu=skylake no-mba", DELAYS),
        ("cpu=skylake", CAPS),
        ("cpu=genoa", DELAYS),
    ] {
        let mut rig = Rig::new(options);
        let outcome = rig.machine.read_msr(0, &mut rig.meters[0], register);
        assert_eq!(outcome, Outcome::Fault, "{options}");
    }
}

#[test]
fn on_skylake_only_the_largest_delays_have_much_effect() {
    assert_within(kept("cpu=skylake", 60, stream), 0.99..=1.01);
    assert_within(kept("cpu=skylake", 70, stream), 0.8..=0.9);
    assert_within(kept("cpu=skylake", 80, stream), 0.45..=0.55);
    assert_within(kept("cpu=skylake", 90, stream), 0.08..=0.12);
}

#[test]
fn hits_in_the_l3_are_slowed_on_skylake_and_not_on_ice_lake() {
    assert_within(kept("cpu=skylake", 80, hitter), 0.2..=0.4);
    assert_within(kept("cpu=icelake", 80, hitter), 0.99..=1.01);
    assert_within(kept("cpu=icelake", 80, stream), 0.3..=0.4);
}

#[test]
fn siblings_share_the_larger_delay_but_not_a_cap() {
    let sibling = |options, registers, value| {
        let free = Rig::new(options).run([arithmetic(), stream()])[1].ipc();
        limited(options, 1, registers, value).run([arithmetic(), stream()])[1].ipc() / free
    };
    assert_within(sibling("cpus=2 smt", DELAYS, 90), 0.1..=0.2);
    assert_within(sibling("cpu=icelake cpus=2 smt", DELAYS, 90), 0.2..=0.3);
    assert_within(sibling("cpus=2", DELAYS, 90), 0.999..=1.001);
    assert_within(sibling("cpu=genoa cpus=2 smt", CAPS, 1), 0.999..=1.001);
}

#[test]
fn a_delay_is_for_each_core_and_a_cap_for_a_whole_class() {
    let traffic = |options, cpus, registers, value| {
        let streams = iter::repeat_with(stream).take(cpus);
        gigabytes_a_second(&limited(options, cpus, registers, value).run(streams))
    };
    let one = traffic("cpus=8", 1, DELAYS, 80);
    assert_within(traffic("cpus=8", 8, DELAYS, 80) / one, 7.9..=8.1);
    assert_within(traffic("cpus=8 smt", 8, DELAYS, 80) / one, 3.9..=4.4);
    for cpus in [1, 3, 8] {
        assert_within(traffic("cpu=genoa cpus=8", cpus, CAPS, 4), 0.5..=0.525);
    }
}

#[test]
fn a_cap_is_for_one_l3() {
    let counts = limited("cpu=turin cpus=2 llcs=2", 2, CAPS, 2).run([stream(), stream()]);
    assert_within(gigabytes_a_second(&counts[..1]), 0.25..=0.26);
    assert_within(gigabytes_a_second(&counts[1..]), 0.6..=0.7);
}

#[test]
fn a_limit_on_another_class_changes_no_count() {
    let programs = || [stream(), random(1 << 14), hitter()];
    let mut rig = Rig::new("cpus=4");
    rig.write_msr(3, DELAYS + 1, 90);
    let without = Rig::new("cpus=4 no-mba").run(programs());
    assert_eq!(rig.run(programs()), without);
}
