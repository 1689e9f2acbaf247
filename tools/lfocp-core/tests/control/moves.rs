// SPDX-License-Identifier: GPL-2.0

//! Programs that move from one L3 to another.

use lfocp_core::{
    control::{Event, Identity, ProgramId},
    policy::Class,
};

use crate::bench::{Bench, FIRST, SECOND};
use crate::server::{LIGHT, SENSITIVE, STREAMING};

const TRAVELLER: Identity = Identity {
    pid: 100,
    name: [0; 16],
    cgroup: None,
};

/// Two L3s, each with a streamer and a victim, and the traveller's id on the first.
fn before_the_move() -> ([Bench; 2], ProgramId) {
    let mut l3s = [(); 2].map(|()| Bench::running(&[STREAMING, SENSITIVE]));
    let traveller = l3s[0].start_as(TRAVELLER, SENSITIVE);
    l3s.iter_mut().for_each(|l3| l3.run_seconds(5));
    assert_eq!(l3s[0].class(traveller), Class::Sensitive);
    (l3s, traveller)
}

fn step_both([one, other]: &mut [Bench; 2]) {
    let programs = |l3: &Bench| Vec::from_iter(l3.controller.programs().map(|(_, it)| *it));
    (one.elsewhere, other.elsewhere) = (programs(other), programs(one));
    one.step();
    other.step();
}

#[test]
fn what_is_known_goes_with_a_program_and_no_row_stays_behind() {
    let (mut l3s, left) = before_the_move();
    l3s[0].processes[left.0].behaviour.duty = 0.0;
    let arrived = l3s[1].start_as(TRAVELLER, SENSITIVE);
    l3s[1].events.clear();
    for _ in 0..1500 {
        step_both(&mut l3s);
        assert_ne!(l3s[1].mask(arrived), l3s[1].mask(FIRST));
    }
    let about_it = |event: &&Event| match **event {
        Event::ClassChanged { pid, .. } | Event::SweepStarted { pid } => pid == TRAVELLER.pid,
        _ => false,
    };
    assert!(matches!(
        l3s[1].events.iter().find(about_it),
        Some(Event::ClassChanged {
            to: Class::Sensitive,
            ..
        })
    ));
    assert!(l3s[0].controller.program(left).is_none());
    assert_eq!(l3s[0].ways(SECOND), 10);
}

#[test]
fn a_class_that_an_operator_chose_goes_with_it_too() {
    let (mut l3s, left) = before_the_move();
    (l3s[0].controller).fix_class(left, Some(Class::Streaming), &mut |_| ());
    l3s[0].processes[left.0].behaviour.duty = 0.0;
    let arrived = l3s[1].start_as(TRAVELLER, LIGHT);
    (0..1500).for_each(|_| step_both(&mut l3s));
    assert_eq!(l3s[1].class(arrived), Class::Streaming);
    assert!(l3s[0].controller.program(left).is_none());
}

#[test]
fn a_program_that_runs_on_both_stays_on_both() {
    let (mut l3s, here) = before_the_move();
    let there = l3s[1].start_as(TRAVELLER, SENSITIVE);
    (0..5000).for_each(|_| step_both(&mut l3s));
    assert_eq!(
        [l3s[0].class(here), l3s[1].class(there)],
        [Class::Sensitive; 2]
    );
}
