// SPDX-License-Identifier: GPL-2.0

//! The reasons that the controller gives.

use lfocp_core::{
    control::{AbortReason, ClassReason, MaskReason, PlanReason, ProgramId, Settings},
    policy::{Class, Priority},
};

use crate::bench::{sampling, Bench, FIRST, SECOND, THIRD};
use crate::server::{Behaviour, LIGHT, SENSITIVE, STREAMING};

fn reasons(bench: &Bench, id: ProgramId) -> (ClassReason, MaskReason) {
    let row = bench.controller.row(id).unwrap();
    (row.class_reason, row.mask_reason)
}

#[test]
fn each_class_and_each_mask_has_its_reason() {
    let waiting = Behaviour {
        streamed: 1.0,
        penalty: 200.0,
        ..STREAMING
    };
    let mut bench = Bench::running(&[STREAMING, SENSITIVE, LIGHT, waiting]);
    bench.run_seconds(10);
    let expected = [
        (ClassReason::MissesOften, MaskReason::Confined),
        (ClassReason::SlowsDown, MaskReason::Planned),
    ];
    assert_eq!([FIRST, SECOND].map(|id| reasons(&bench, id)), expected);
    assert_eq!(reasons(&bench, THIRD).0, ClassReason::FewMisses);
    assert_eq!(reasons(&bench, ProgramId(3)).0, ClassReason::TakesCache);

    let newcomer = bench.start(SENSITIVE);
    bench.run_until(|bench| bench.program(newcomer).latest().is_some());
    let unmeasured = (ClassReason::Unmeasured, MaskReason::Unmeasured);
    assert_eq!(reasons(&bench, newcomer), unmeasured);
    bench.run_until(sampling);
    let masks = [newcomer, FIRST].map(|id| reasons(&bench, id).1);
    assert_eq!(masks, [MaskReason::Swept, MaskReason::BesideSweep]);

    bench.run_seconds(5);
    (bench.controller).fix_class(THIRD, Some(Class::Light), &mut |_| ());
    _ = bench.controller.set_priority(THIRD, Priority::Batch);
    _ = bench.controller.set_priority(SECOND, Priority::Protect);
    bench.round();
    assert_eq!(
        reasons(&bench, THIRD),
        (ClassReason::Fixed, MaskReason::Batch)
    );
    assert_eq!(reasons(&bench, SECOND).1, MaskReason::Protected);
}

#[test]
fn each_change_of_plan_has_its_reason() {
    let mut bench = Bench::running(&[STREAMING, SENSITIVE, SENSITIVE]);
    let reason = |bench: &Bench| bench.controller.summary().plan_reason;
    assert_eq!(reason(&bench), None);
    bench.run_seconds(10);

    (bench.controller).fix_class(THIRD, Some(Class::Streaming), &mut |_| ());
    bench.round();
    assert_eq!(reason(&bench), Some(PlanReason::Operator));

    _ = bench.controller.retire(THIRD);
    bench.forget_last();
    bench.run_seconds(1);
    assert_eq!(reason(&bench), Some(PlanReason::Programs));

    _ = bench.controller.set_priority(FIRST, Priority::Batch);
    bench.round();
    assert_eq!(reason(&bench), Some(PlanReason::Priorities));
}

#[test]
fn each_aborted_sweep_has_its_reason() {
    let monitor = |bench: &mut Bench| {
        bench.controller.configure(Settings {
            policy: None,
            ..Settings::DEFAULT
        })
    };
    let causes: [(fn(&mut Bench), _); 3] = [
        (|it| _ = it.controller.retire(FIRST), AbortReason::Exited),
        (
            |it| it.processes[0].behaviour.duty = 0.0,
            AbortReason::Stopped,
        ),
        (monitor, AbortReason::Reconfigured),
    ];
    for (cause, reason) in causes {
        let mut bench = Bench::running(&[STREAMING]);
        bench.run_until(sampling);
        cause(&mut bench);
        bench.run_until(|bench| bench.controller.statistics().sweeps_aborted > 0);
        assert_eq!(bench.controller.summary().aborted, Some(reason));
        let row = bench.controller.row(FIRST);
        assert!(row.is_none_or(|row| row.aborted == Some(reason)));
    }
}
