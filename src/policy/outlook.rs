// SPDX-License-Identifier: GPL-2.0

//! What a finished plan promises, so that the result can be held against it.

use super::{
    forecast::Forecast,
    group::{fill_way, forecast, gather},
    Class, Program, Scratch, Slowdown, WayMask, Ways,
};
use crate::codec::saved;

/// The unfairness that the sharing model expects: the highest slowdown over the lowest.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Outlook {
    /// With the plan.
    pub planned: Slowdown,
    /// With no partitioning.
    pub unpartitioned: Slowdown,
}

saved! { Outlook { planned, unpartitioned } }

impl Outlook {
    /// The factor by which one plan must be fairer to replace another. Forecasts err by as much.
    pub const MARGIN: Slowdown = Slowdown::from_milli(1020);

    /// Leaves out the programs of unknown class. Fails if `scratch` is too small.
    pub(super) fn of(
        masks: &[WayMask],
        programs: &[Program],
        scratch: &mut Scratch<'_>,
    ) -> Option<Self> {
        let mut predict = |cluster: Option<usize>, ways: Ways| {
            let cells = gather(programs, scratch.cells, |it| {
                it.class != Class::Unknown && cluster.is_none_or(|cluster| it.cluster == cluster)
            })?;
            (0..ways.get()).for_each(|_| fill_way(programs, cells));
            Some(forecast(programs, cells))
        };
        let (mut planned, mut whole) = (Forecast::default(), Ways::default());
        for (cluster, mask) in masks.iter().enumerate() {
            planned = planned.and(predict(Some(cluster), mask.ways())?);
            whole = whole.saturating_add(mask.ways());
        }
        Some(Self {
            planned: planned.spread(),
            unpartitioned: predict(None, whole)?.spread(),
        })
    }
}
