// SPDX-License-Identifier: GPL-2.0

//! The options and steps that the subcommands which work on profiles have in common.

use crate::output;
use anyhow::{ensure, Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use lfocp_core::policy::{Cache, Priority, WayMask, Ways, MAX_WAYS};
use lfocp_eval::{
    input::{visible, Mix, Profiles, Source, Workloads},
    model, Policy, Priorities,
};
use std::{ops::RangeInclusive, path::PathBuf};

/// A file that was measured on the virtual server, so that the commands work with no download.
struct BuiltIn {
    name: &'static str,
    bytes: &'static [u8],
}

impl BuiltIn {
    fn open(&self) -> Result<Source> {
        Ok(Source::decode(self.name, self.bytes)?)
    }
}

const PROFILES: BuiltIn = BuiltIn {
    name: "built-in profiles",
    bytes: include_bytes!("../../../profiles/virtual-server.csv"),
};
const MIXES: BuiltIn = BuiltIn {
    name: "built-in mixes",
    bytes: include_bytes!("../../../profiles/mixes.csv"),
};

/// The programs, the mixes, and the cache that they share.
#[derive(clap::Args)]
#[command(next_help_heading = "Input")]
pub struct Input {
    /// Programs measured alone at several cache sizes: CSV, /proc/lfocp_curves, `perf stat -x,`
    /// files, or a directory [default: built in]
    #[arg(long, value_name = "FILE", num_args = 1..)]
    profiles: Vec<PathBuf>,
    /// Which of those programs run together: a list of names on each line [default: all of
    /// --profiles, or those of each L3 in /proc/lfocp_curves; with no --profiles, built in]
    #[arg(long, value_name = "FILE")]
    workloads: Option<PathBuf>,
    /// The ways of the cache, if it has more than were measured [default: the largest size]
    #[arg(long, value_name = "N", requires = "profiles")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=MAX_WAYS as i64))]
    ways: Option<u32>,
    /// The most partitions that a plan may have [default: one for each way]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_clusters: Option<u32>,
    /// The fewest ways that the CPU allows in a partition
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=MAX_WAYS as i64))]
    min_ways: u32,
    /// The ways that devices fill too, as resctrl's shareable_bits has them
    #[arg(long, value_name = "HEX", default_value = "0", value_parser = parse_mask)]
    io_shared: WayMask,
}

impl Input {
    /// Reads the profiles, and returns them with their cache.
    pub fn profiles(&self) -> Result<(Profiles, Cache)> {
        let profiles = match self.profiles.is_empty() {
            true => Profiles::parse(&PROFILES.open()?)?,
            false => Profiles::read_for(&self.profiles, self.ways.map(Ways::new))?,
        };
        profiles.notes().iter().for_each(output::note);
        let measured = profiles.cache();
        let ways = measured.ways.get();
        ensure!(
            self.min_ways <= ways,
            "--min-ways is more than the {ways} ways of the profiles; lower it"
        );
        ensure!(
            self.io_shared.intersection(WayMask::span(0, measured.ways)) == self.io_shared,
            "--io-shared names a way past the {ways} of the profiles; clear its high bits"
        );
        let cache = Cache {
            min_ways: Ways::new(self.min_ways),
            max_clusters: self.max_clusters.unwrap_or(measured.max_clusters),
            io_shared: self.io_shared,
            ..measured
        };
        Ok((profiles, cache))
    }

    /// Reads the mixes.
    pub fn mixes<'a>(&self, profiles: &'a Profiles) -> Result<Vec<Mix<'a>>> {
        if self.lacks_workloads() {
            let mixes = profiles.mixes();
            note_origins(profiles, &mixes);
            return Ok(mixes);
        }
        let source = match &self.workloads {
            Some(path) => Source::open(path)?,
            None => MIXES.open()?,
        };
        let workloads = Workloads::parse(&source, profiles)?;
        workloads.skipped_title.iter().for_each(output::note);
        Ok(workloads.mixes)
    }

    /// Says where `mix` is from, for an error message.
    pub fn locate(&self, mix: &Mix<'_>) -> String {
        if self.lacks_workloads() {
            let files = Vec::from_iter(self.profiles.iter().map(|path| path.to_string_lossy()));
            let (files, first) = (visible(&files.join(", ")), &mix.programs[0].name);
            return format!("{files} (the mix with `{first}`)");
        }
        let file = self.workloads.as_deref().unwrap_or(MIXES.name.as_ref());
        format!("{}:{}", file.display(), mix.line)
    }

    /// Returns the L3 that `mix` ran on, if it is one that the module saw.
    pub fn llc_of(&self, profiles: &Profiles, mix: &Mix<'_>) -> Option<u32> {
        let llc = profiles.llc_of(mix.programs[0]);
        llc.filter(|_| self.lacks_workloads())
    }

    fn lacks_workloads(&self) -> bool {
        self.workloads.is_none() && !self.profiles.is_empty()
    }
}

/// Says what each of `mixes` is, since no workload file does.
fn note_origins(profiles: &Profiles, mixes: &[Mix<'_>]) {
    let origin = |(workload, mix): (usize, &Mix<'_>)| match profiles.llc_of(mix.programs[0]) {
        Some(llc) => format!("workload {workload} is the programs of L3 {llc}"),
        None if mixes.len() == 1 => "all the programs form one mix".to_owned(),
        None => format!("workload {workload} is the programs of no known L3"),
    };
    let origins = Vec::from_iter(mixes.iter().enumerate().map(origin));
    output::note(format_args!("with no --workloads, {}", origins.join(", ")));
}

/// Which programs matter more than others.
#[derive(clap::Args)]
pub struct Ranking {
    /// For programs by name: protect, batch, or a weight from 1 to 10000, where 100 is normal
    #[arg(long, value_name = "NAME:VALUE,...")]
    priorities: Option<Priorities>,
}

impl Ranking {
    pub fn is_given(&self) -> bool {
        self.priorities.is_some()
    }

    /// Fails unless every priority is for one of the programs with these `names`.
    pub fn check<'a>(&self, names: impl Iterator<Item = &'a str>) -> Result<()> {
        let checked = self.priorities.as_ref().map(|it| it.check(names));
        checked.unwrap_or(Ok(())).context("--priorities")
    }

    pub fn of(&self, name: &str) -> Priority {
        (self.priorities.as_ref()).map_or(Priority::NORMAL, |it| it.of(name))
    }

    /// Returns the priority of each program of `mix`.
    pub fn of_mix(&self, mix: &Mix<'_>) -> Vec<Priority> {
        mix.programs.iter().map(|it| self.of(&it.name)).collect()
    }
}

/// The choice of a model for slowdowns.
#[derive(clap::Args)]
pub struct Model {
    /// The memory's peak bandwidth, so that slowdowns include waiting for it [default: no limit]
    #[arg(long, value_name = "MB/S", value_parser = number_in(1.0..=1e9))]
    bandwidth: Option<f64>,
}

impl Model {
    /// Predicts the slowdown of each program of `mix` under its mask.
    pub fn slowdowns(&self, mix: &Mix<'_>, masks: &[WayMask]) -> Result<Vec<f64>> {
        let slowdowns = model::slowdowns(&mix.programs, masks);
        let Some(peak) = self.bandwidth else {
            return Ok(slowdowns);
        };
        let penalties = model::bandwidth_penalties(&mix.programs, masks, peak)
            .context("cannot apply --bandwidth")?;
        Ok(slowdowns
            .iter()
            .zip(penalties)
            .map(|(a, b)| a * b)
            .collect())
    }
}

/// Parses the name of one of `policies`.
pub fn policy_parser(
    policies: impl IntoIterator<Item = Policy>,
) -> impl TypedValueParser<Value = Policy> {
    PossibleValuesParser::new(policies.into_iter().map(Policy::name))
        .try_map(|name| Policy::named(&name).context("no such policy"))
}

/// Parses a number in `range`.
pub fn number_in(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64> + Clone {
    move |text| {
        let value = text.parse().ok().filter(|value| range.contains(value));
        value.with_context(|| format!("give a number from {} to {}", range.start(), range.end()))
    }
}

fn parse_mask(text: &str) -> Result<WayMask> {
    let bits = u32::from_str_radix(text.strip_prefix("0x").unwrap_or(text), 16).ok();
    bits.map(WayMask::new)
        .context("give up to 8 hexadecimal digits, such as 600")
}
