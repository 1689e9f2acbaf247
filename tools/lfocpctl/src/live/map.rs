// SPDX-License-Identifier: GPL-2.0

//! Who has which ways of an L3.

use super::snapshot::{Llc, Mask, Partition, Program, Snapshot};
use crate::output;
use lfocp_core::policy::WayMask;

/// The class of service of all that has no partition.
const DEFAULT_CLOS: u32 = 0;

/// A class of service, and the programs that run in it.
pub struct Lane<'a> {
    pub clos: u32,
    pub mask: Mask,
    pub members: Vec<&'a Program>,
}

impl Lane<'_> {
    pub fn names(&self) -> String {
        Vec::from_iter(self.members.iter().map(|it| it.name())).join(", ")
    }
}

/// Returns the class of service of the lane that the `program` is in.
pub fn lane_of(program: &Program, llc: &Llc) -> u32 {
    llc.partition_of(program).unwrap_or(DEFAULT_CLOS)
}

/// Lists the partitions from the highest ways down, then the default class if it matters.
pub fn lanes<'a>(now: &'a Snapshot, llc: &Llc) -> Vec<Lane<'a>> {
    let lane = |&Partition { clos, mask }: &Partition| Lane {
        clos,
        mask,
        members: Vec::from_iter(
            now.programs_on(llc.id)
                .filter(|it| lane_of(it, llc) == clos),
        ),
    };
    let mut lanes = Vec::from_iter(llc.partitions.iter().rev().map(lane));
    let unpartitioned = lane(&Partition {
        clos: DEFAULT_CLOS,
        mask: Mask(WayMask::span(0, llc.width())),
    });
    if lanes.is_empty() || !unpartitioned.members.is_empty() {
        lanes.push(unpartitioned);
    }
    lanes
}

pub fn title(llc: &Llc) -> String {
    let Llc {
        id,
        ways,
        way_kb,
        mode,
        ..
    } = llc;
    let memory = if llc.is_saturated() == Some(true) {
        ", memory saturated"
    } else {
        ""
    };
    format!(
        "L3 {id} (CPUs {}): {ways} ways of {way_kb} KiB, {mode} mode{memory}",
        llc.cpus()
    )
}

/// Draws `mask` with the highest way first, as in its binary form.
pub fn picture(mask: Mask, llc: &Llc, held: &str, other: &str) -> String {
    let way = |way| if mask.has(way) { held } else { other };
    (0..llc.ways).rev().map(way).collect()
}

/// Draws every L3 in plain text.
pub fn draw(now: &Snapshot) -> String {
    let one = |llc| {
        let rows = lanes(now, llc).into_iter().map(|lane| {
            [
                lane.clos.to_string(),
                lane.mask.to_string(),
                lane.mask.ways().to_string(),
                picture(lane.mask, llc, "##", ".."),
                lane.names(),
            ]
        });
        let table = output::table(["CLOS", "MASK", "WAYS", "CACHE", "PROGRAMS"], 0..3, rows);
        format!("{}\n{table}", title(llc))
    };
    Vec::from_iter(now.llcs.iter().map(one)).join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_partition_is_drawn_with_its_programs() {
        let map = draw(&Snapshot::sample());
        let lines: Vec<_> = map.lines().collect();
        assert_eq!(
            lines[0],
            "L3 0 (CPUs 0-3): 11 ways of 2560 KiB, fairness mode"
        );
        assert_eq!(
            lines[2],
            "  14  0x7fe    10  ####################..  postgres"
        );
        assert!(lines[3].starts_with("  15    0x1     1  ....................##  backup, "));
    }

    #[test]
    fn a_limited_program_is_drawn_in_the_partition_whose_ways_it_has() {
        let map = draw(&Snapshot::sample_saturated("fairer"));
        assert!(
            map.contains("mode, memory saturated\n") && map.contains("..##  backup, "),
            "{map}"
        );
    }

    #[test]
    fn the_default_class_is_drawn_only_where_it_is_used() {
        let now = Snapshot::sample();
        let classes = |llc| Vec::from_iter(lanes(&now, llc).iter().map(|it| it.clos));
        assert_eq!(classes(&now.llcs[0]), [14, 15]);
        assert_eq!(classes(&now.llcs[1]), [15, 0]);
    }
}
