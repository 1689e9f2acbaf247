// SPDX-License-Identifier: GPL-2.0

//! A group's `schemata`: its ways of each L3, and its limits on every other resource.

use lfocp_core::policy::WayMask;
use std::collections::BTreeMap;

/// So many cells of any resource fit in the page that one write may have.
const CELLS_PER_WRITE: usize = 128;

/// Each L3's mask, by its id.
pub type Masks = BTreeMap<u32, WayMask>;

/// Each L3's limit on memory bandwidth, by its id, in resctrl's unit.
pub type Limits = BTreeMap<u32, u32>;

const BANDWIDTH: &str = "MB";

/// For each resource and each of its domains, the value as text, without its padding.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schemata(BTreeMap<String, BTreeMap<u32, String>>);

fn is_l3(resource: &str) -> bool {
    matches!(resource, "L3" | "L3CODE" | "L3DATA")
}

impl Schemata {
    /// Reads the file's text, whatever resources it has.
    pub fn parse(text: &str) -> Self {
        let cell = |cell: &str| {
            let (domain, value) = cell.split_once('=')?;
            let digits = value.trim().trim_start_matches('0');
            let value = if digits.is_empty() { "0" } else { digits };
            Some((domain.trim().parse().ok()?, value.to_owned()))
        };
        let line = |line: &str| {
            let (resource, cells) = line.trim().split_once(':')?;
            Some((
                resource.to_owned(),
                cells.split(';').filter_map(cell).collect(),
            ))
        };
        Self(text.lines().filter_map(line).collect())
    }

    /// Where code and data differ, these are the ways that both have.
    pub fn masks(&self) -> Masks {
        let mut masks = Masks::new();
        for (_, cells) in self.0.iter().filter(|(resource, _)| is_l3(resource)) {
            for (&domain, value) in cells {
                let own = WayMask::new(u32::from_str_radix(value, 16).unwrap_or(0));
                let mask = masks.entry(domain).or_insert(own);
                *mask = mask.intersection(own);
            }
        }
        masks
    }

    /// The same limits, but with these `masks` on the L3s that they name.
    pub fn with_masks(&self, masks: &Masks) -> Self {
        let mut new = self.clone();
        for (_, cells) in new.0.iter_mut().filter(|(resource, _)| is_l3(resource)) {
            for (domain, value) in cells {
                if let Some(mask) = masks.get(domain) {
                    *value = format!("{:x}", mask.bits());
                }
            }
        }
        new
    }

    /// Its limits on memory bandwidth.
    pub fn limits(&self) -> Limits {
        let cells = self.0.get(BANDWIDTH).into_iter().flatten();
        cells
            .filter_map(|(&domain, value)| Some((domain, value.parse().ok()?)))
            .collect()
    }

    /// The same, but with those of these `limits` that are tighter than its own.
    pub fn with_limits(mut self, limits: &Limits) -> Self {
        for (domain, value) in self.0.get_mut(BANDWIDTH).into_iter().flatten() {
            if let Some((&limit, own)) = limits.get(domain).zip(value.parse::<u32>().ok()) {
                *value = limit.min(own).to_string();
            }
        }
        self
    }

    /// The resources besides the L3's ways.
    pub fn other_resources(&self) -> impl Iterator<Item = &str> {
        self.0
            .keys()
            .map(String::as_str)
            .filter(|resource| !is_l3(resource))
    }

    /// The texts to write, one at a time, to a file that has this so that it has `new`.
    pub fn changes_to(&self, new: &Self) -> Vec<String> {
        let mut writes = Vec::new();
        for (resource, cells) in &new.0 {
            let old = |domain: &u32| self.0.get(resource)?.get(domain);
            let changed = cells
                .iter()
                .filter(|&(domain, value)| old(domain) != Some(value));
            let changed =
                Vec::from_iter(changed.map(|(domain, value)| format!("{domain}={value}")));
            for cells in changed.chunks(CELLS_PER_WRITE) {
                writes.push(format!("{resource}:{}\n", cells.join(";")));
            }
        }
        writes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROOT: &str = "    MB:0= 50;2=100\n  SMBA:0=2048;2=   0\nL3CODE:0=7f8;2=0ff\nL3DATA:0=0ff;2=7ff\n    L2:0=1\n";

    fn masks(pairs: &[(u32, u32)]) -> Masks {
        Masks::from_iter(pairs.iter().map(|&(id, bits)| (id, WayMask::new(bits))))
    }

    #[test]
    fn the_l3s_masks_are_found_among_the_other_resources() {
        let root = Schemata::parse(ROOT);
        assert_eq!(root.masks(), masks(&[(0, 0xf8), (2, 0xff)]));
        assert!(root.other_resources().eq(["L2", "MB", "SMBA"]));
    }

    #[test]
    fn a_group_keeps_every_limit_and_only_what_differs_is_written() {
        let new = Schemata::parse("MB:0=100;2=100\nSMBA:0=2048;2=2048\nL3CODE:0=7ff;2=ff\nL3DATA:0=7ff;2=7ff\nL2:0=ffff\n");
        let wanted = Schemata::parse(ROOT).with_masks(&masks(&[(0, 0x8)]));
        assert_eq!(
            new.changes_to(&wanted),
            [
                "L2:0=1\n",
                "L3CODE:0=8\n",
                "L3DATA:0=8\n",
                "MB:0=50\n",
                "SMBA:2=0\n"
            ]
        );
        assert!(wanted.changes_to(&wanted).is_empty());
    }

    #[test]
    fn no_limit_is_looser_than_the_roots() {
        let limited = Schemata::parse(ROOT).with_limits(&[(0, 70), (2, 70), (4, 70)].into());
        assert_eq!(limited.limits(), [(0, 50), (2, 70)].into());
    }

    #[test]
    fn no_write_is_longer_than_a_page() {
        let cells = Vec::from_iter((0..1024).map(|domain| format!("{domain}=4294967295")));
        let wanted = Schemata::parse(&format!("MB:{}", cells.join(";")));
        let writes = Schemata::default().changes_to(&wanted);
        assert!(writes.iter().all(|text| text.len() <= 4096));
        assert_eq!(writes.concat().matches('=').count(), 1024);
    }
}
