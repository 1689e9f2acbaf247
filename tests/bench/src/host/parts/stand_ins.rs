// SPDX-License-Identifier: GPL-2.0

//! Mixes of stand-ins for the programs of a profile file.

use std::path::Path;

use anyhow::{ensure, Context, Result};
use lfocp_eval::input::{Profiles, Source, Workloads};
use lfocp_eval::{Curve, Profile};

use super::{Case, Part};
use crate::class::{Class, Point};
use crate::host::profile::{Classes, WAYS};
use crate::host::{draw, scale};
use crate::job::{Gauge, Program, Schedule};

/// The programs in each mix. The paper's have 8 to 20.
const SIZES: [usize; 4] = [8, 8, 12, 16];
/// The virtual server has at most 64 CPUs, and the recorder takes one.
const MOST_PROGRAMS: usize = 63;

/// Stand-ins are steady, so a short look is enough unless the module is at work.
pub const BRIEFLY: Schedule = Schedule {
    start: scale::START,
    settling: 0.2,
    patience: 0.0,
    span: 0.2,
};

/// The programs that stand-ins imitate.
pub struct Originals(Profiles);

/// A profile, resampled to the virtual server's ways.
pub struct Original {
    pub profile: Profile,
    /// References in a thousand instructions, if the file has them.
    rpki: Option<Vec<f64>>,
}

impl Originals {
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self(Profiles::parse(&Source::open(path)?)?))
    }

    pub fn all(&self) -> Vec<Original> {
        self.0.iter().map(Original::new).collect()
    }

    pub fn named(&self, name: &str) -> Result<Original> {
        let profile = self.0.get(name);
        profile
            .map(Original::new)
            .with_context(|| format!("the profile file has no '{name}'"))
    }
}

impl Original {
    fn new(profile: &Profile) -> Self {
        let resample = |curve: &Curve| {
            let scale = curve.values().len() as f64 / f64::from(WAYS);
            Vec::from_iter((1..=WAYS).map(|ways| curve.at(f64::from(ways) * scale)))
        };
        Self {
            profile: Profile::new(
                &profile.name,
                &resample(&profile.ipc),
                &resample(&profile.mpkc),
            ),
            rpki: profile.rpki().ok().map(resample),
        }
    }

    pub fn curve(&self) -> Vec<Point> {
        let points = self
            .profile
            .ipc
            .values()
            .iter()
            .zip(self.profile.mpkc.values());
        points.map(|(&ipc, &mpkc)| Point { ipc, mpkc }).collect()
    }

    /// The command carries the profile, so that a recording belongs to the curves and not the name.
    pub fn stand_in(&self) -> Program {
        let mut columns = vec![
            ("ipc", self.profile.ipc.values()),
            ("llcmpkc", self.profile.mpkc.values()),
        ];
        columns.extend(self.rpki.as_deref().map(|values| ("llcrpki", values)));
        let titles = Vec::from_iter(columns.iter().map(|it| it.0)).join(",");
        let row = |at: usize| {
            let values = Vec::from_iter(columns.iter().map(|it| format!("{:.6}", it.1[at])));
            format!("it,{},{}\n", at + 1, values.join(","))
        };
        let rows = String::from_iter((0..WAYS as usize).map(row));
        let command = format!(
            "workload like:it --profiles /dev/stdin <<END\nBENCH,NR_WAYS,{titles}\n{rows}END"
        );
        Program {
            is_aggressor: Class::of(&self.curve()) == Class::Streaming,
            ..Program::new(&self.profile.name, &command).gauged(Gauge::Steady)
        }
    }
}

/// Takes the mixes from a workload file if there is one, and otherwise draws them.
pub fn part(originals: &Originals, workloads: Option<&Path>, seed: u64) -> Result<Part> {
    let all = originals.all();
    let classed = Vec::from_iter(all.iter().map(|it| (it.stand_in(), Class::of(&it.curve()))));
    let mixes = match workloads {
        Some(path) => read_mixes(originals, path)?,
        None => draw::mixes(&classed, &SIZES, seed)?,
    };
    let case = |(number, mix): (usize, Vec<Program>)| {
        let members = mix.iter().map(|program| originals.named(&program.name));
        let members = members.collect::<Result<Vec<_>>>()?;
        Ok(Case {
            alone: BRIEFLY,
            fixed: BRIEFLY,
            managed: scale::managed(mix.len()),
            ..Case::planned(
                number,
                mix,
                &Vec::from_iter(members.iter().map(|it| &it.profile)),
            )?
        })
    };
    Ok(Part {
        search_steps: 4,
        cases: mixes
            .into_iter()
            .enumerate()
            .map(case)
            .collect::<Result<_>>()?,
        classes: Some(Classes::constant(&classed)),
        ..Part::new("stand-ins", "Stand-ins", "stand_in_")
    })
}

fn read_mixes(originals: &Originals, path: &Path) -> Result<Vec<Vec<Program>>> {
    let workloads = Workloads::parse(&Source::open(path)?, &originals.0)?;
    if let Some(remark) = workloads.skipped_title {
        eprintln!("note: {remark}");
    }
    let mut mixes = Vec::new();
    for mix in workloads.mixes {
        ensure!(
            mix.programs.len() <= MOST_PROGRAMS,
            "{}:{}: the virtual server has CPUs for {MOST_PROGRAMS} programs; use a smaller mix",
            path.display(),
            mix.line,
        );
        mixes.push(
            mix.programs
                .iter()
                .map(|it| Original::new(it).stand_in())
                .collect(),
        );
    }
    Ok(mixes)
}
