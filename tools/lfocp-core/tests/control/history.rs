// SPDX-License-Identifier: GPL-2.0

//! The decisions that the journal tells, and the history that keeps them.

use core::num::NonZeroU64;

use lfocp_core::{
    control::{Identity, Nanos, Settings},
    journal::{Change, Cursor, Decision, GroupPath, Happening, History, Sketch},
    policy::{Class, WayMask},
    Heap,
};

use crate::bench::SKYLAKE;
use crate::server::{LIGHT, SENSITIVE, STREAMING};
use crate::taped::Taped;

fn story(taped: &Taped, pid: Option<u32>) -> Vec<String> {
    let is_own = |decision: &&Decision| decision.program.map(|program| program.identity.pid) == pid;
    let names = taped
        .decisions
        .iter()
        .filter(is_own)
        .map(|decision| decision.change.names());
    let mut story = Vec::from_iter(names.map(|(kind, reason)| format!("{kind} {reason}")));
    story.dedup();
    story
}

#[test]
fn a_programs_story_has_the_controllers_reasons_and_none_of_the_sweeps_masks() {
    let mut taped = Taped::new(SKYLAKE, 4, 1);
    taped.server.noise = 0.0;
    [STREAMING, SENSITIVE]
        .into_iter()
        .for_each(|behaviour| taped.start(behaviour));
    taped.run_ms(10_000);
    let (_, id) = taped.server.tracked[0];
    let (row, last) = (
        taped.controller.row(id.unwrap()).unwrap(),
        taped
            .controller
            .sketches()
            .find(|sketch| sketch.identity.pid == 101),
    );
    assert_eq!(
        last.map(|sketch| (sketch.class, sketch.mask)),
        Some((Class::Streaming, row.mask))
    );

    taped.kill(0);
    taped.controller.configure(Settings {
        policy: None,
        ..Settings::DEFAULT
    });
    taped.round();
    let mut stream = story(&taped, Some(101));
    assert_eq!(
        stream[..3],
        ["arrival busy", "sweep complete", "class misses-often"]
    );
    stream.retain(|line| line != "sweep complete");
    assert_eq!(stream[2..], ["mask confined", "departure ended"]);
    assert_eq!(story(&taped, Some(102)).last().unwrap(), "mask monitor");
    assert!(story(&taped, None).contains(&"plan programs".to_owned()));
}

#[test]
fn a_program_in_a_reused_slot_is_another_and_a_silent_one_departs() {
    let mut taped = Taped::new(SKYLAKE, 1, 1);
    taped.start(LIGHT);
    taped.run_ms(1000);
    taped.kill(0);
    taped.start(LIGHT);
    taped.run_ms(1000);
    taped.server.processes[0].behaviour.duty = 0.0;
    taped.server.tracked[0].1 = None;
    taped.run_ms(30_000);
    for (pid, end) in [(101, "departure ended"), (102, "departure silent")] {
        assert_eq!(
            story(&taped, Some(pid)),
            ["arrival busy", "class few-misses", end]
        );
    }
}

fn about(change: Change, cgroup: u64) -> (u32, Decision) {
    let program = Some(Sketch {
        identity: Identity {
            cgroup: NonZeroU64::new(cgroup),
            ..Identity::default()
        },
        class: Class::Light,
        mask: WayMask::new(1),
        slowdown: None,
    });
    (0, Decision { change, program })
}

#[test]
fn the_history_is_bounded_and_in_order_and_sweeps_push_out_nothing_else() {
    let mut history = History::<Heap>::new().unwrap();
    let times = |history: &History<Heap>, cursor: &mut Cursor| {
        Vec::from_iter(std::iter::from_fn(|| history.next(cursor)).map(|(time, _)| time.get()))
    };
    let mut cursor = Cursor::default();
    for time in 0..100_000 {
        let change = if time % 10 == 0 {
            Change::Phase
        } else {
            Change::Sweep(None)
        };
        history.add(Nanos::new(time), about(change, 0), |_| None);
    }
    let kept = times(&history, &mut cursor);
    assert!(kept.is_sorted());
    assert_eq!(
        (kept.len(), kept[0], kept.last()),
        (10_000 + 4096, 0, Some(&99_999))
    );

    for time in 100_000..120_000 {
        history.add(Nanos::new(time), about(Change::Phase, 0), |_| None);
    }
    assert_eq!(
        times(&history, &mut cursor),
        Vec::from_iter(120_000 - 16_384..120_000)
    );
}

#[test]
fn it_keeps_a_groups_path_and_each_change_of_state_once() {
    let mut history = History::<Heap>::new().unwrap();
    let path = GroupPath::new([&b"pods"[..], b"a b"].into_iter());
    history.add(Nanos::default(), about(Change::Arrived, 7), |_| Some(path));
    let kept = |id| {
        history
            .path(NonZeroU64::new(id).unwrap())
            .map(GroupPath::to_string)
    };
    assert_eq!((kept(7).as_deref(), kept(8)), (Some(r"/pods/a\x20b"), None));

    for state in ["running", "running", "degraded", "running"] {
        history.set_state(Nanos::default(), state);
    }
    let mut cursor = Cursor::default();
    let states =
        std::iter::from_fn(|| history.next(&mut cursor)).filter_map(
            |(_, happening)| match happening {
                Happening::State(state) => Some(state),
                Happening::Decision(..) => None,
            },
        );
    assert!(states.eq(["running", "degraded", "running"]));
}
