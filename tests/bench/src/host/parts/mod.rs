// SPDX-License-Identifier: GPL-2.0

//! The parts of the benchmark: what each runs, and for how long.

pub mod bandwidth;
pub mod debian;
pub mod servers;
pub mod stand_ins;
pub mod unsteady;

use anyhow::{ensure, Result};
use lfocp_core::policy::Policy::{LfocPlus, Refined};
use lfocp_core::policy::{Priority, WayMask};
use lfocp_eval::{model, policies, Policy, Profile};

use super::profile::Classes;
use crate::job::{cgroup_of, Hardware, Manager, Program, Run, Schedule};

pub struct Part {
    /// Names its directory of results.
    pub name: &'static str,
    pub title: &'static str,
    /// Starts the names of its figures.
    pub prefix: &'static str,
    pub cases: Vec<Case>,
    /// How many changes to try on the best of each case's partitions.
    pub search_steps: usize,
    /// Whether each policy also runs with `bandwidth=on`.
    pub tries_limits: bool,
    /// The programs' true classes, if they are known.
    pub classes: Option<Classes>,
}

/// Programs that run together.
#[derive(Default)]
pub struct Case {
    pub name: String,
    /// Whether `make bench` has time for it.
    pub is_quick: bool,
    pub hardware: Hardware,
    pub programs: Vec<Program>,
    pub shared_cpus: Option<usize>,
    /// Whether the module takes each of them whole, as a unit.
    pub by_unit: bool,
    /// Whether the classes that a manager gives them are held against true ones.
    pub follows_classes: bool,
    /// One for each program, or none.
    pub priorities: Vec<Priority>,
    /// The candidates for the best fixed partition: a mask for each program.
    pub partitions: Vec<Vec<u32>>,
    /// What `lfocpctl plan` expects, if the programs have profiles.
    pub predictions: Vec<Prediction>,
    pub alone: Schedule,
    /// With no manager or a fixed partition, neither of which has anything to learn.
    pub fixed: Schedule,
    pub managed: Schedule,
}

/// The slowdowns that profiles predict for a plan.
pub struct Prediction {
    /// The policy of `lfocpctl plan` that it comes from.
    pub policy: &'static str,
    pub manager: Manager,
    pub slowdowns: Vec<f64>,
}

impl Part {
    /// One with no cases yet.
    fn new(name: &'static str, title: &'static str, prefix: &'static str) -> Self {
        Self {
            name,
            title,
            prefix,
            cases: Vec::new(),
            search_steps: 0,
            tries_limits: false,
            classes: None,
        }
    }

    /// Keeps the cases with these names, or all if there is none.
    pub fn only(mut self, names: &[String]) -> Result<Self> {
        let known = Vec::from_iter(self.cases.iter().map(|case| case.name.as_str()));
        for name in names {
            let is_known = known.contains(&name.as_str());
            ensure!(
                is_known,
                "there is no '{name}'; choose from {}",
                known.join(", ")
            );
        }
        self.cases
            .retain(|case| names.is_empty() || names.contains(&case.name));
        Ok(self)
    }
}

impl Case {
    /// A run of each of its programs alone.
    pub fn solo_runs(&self) -> impl Iterator<Item = Run> + '_ {
        self.programs.iter().map(|program| Run {
            programs: vec![program.clone()],
            schedule: self.alone,
            ..self.run(Manager::None)
        })
    }

    /// The static split of Koordinator, for an operator who knows the aggressors: those and batch
    /// jobs get the lowest 30% of the ways, rounded up, and the others get all of them.
    pub fn koordinator(&self) -> Manager {
        let ways = self.hardware.ways();
        let mask = |(number, program): (usize, &Program)| {
            let is_batch = self.priorities.get(number) == Some(&Priority::Batch);
            let own = if program.is_aggressor || is_batch {
                (ways * 30).div_ceil(100)
            } else {
                ways
            };
            (1 << own) - 1
        };
        Manager::Fixed(self.programs.iter().enumerate().map(mask).collect())
    }

    pub fn run(&self, mut manager: Manager) -> Run {
        if let Manager::Module { parameters, .. } = &mut manager {
            let entry = |(number, priority)| format!("/{}:{priority}", cgroup_of(number));
            let entries = Vec::from_iter(self.priorities.iter().enumerate().map(entry));
            parameters.extend(self.by_unit.then_some(" group_by=unit"));
            parameters.extend(
                (!entries.is_empty()).then(|| format!(" priorities={}", entries.join(","))),
            );
        }
        Run {
            hardware: self.hardware,
            programs: self.programs.clone(),
            shared_cpus: self.shared_cpus,
            schedule: match manager {
                Manager::Module { .. } => self.managed,
                _ => self.fixed,
            },
            follows_classes: self.follows_classes && matches!(manager, Manager::Module { .. }),
            manager,
            ..Run::default()
        }
    }

    /// A mix whose fixed partitions are planned from `profiles`: the fairest clustering that can be
    /// found, and LFOC+'s, in case the model of sharing has misled that search.
    fn planned(number: usize, programs: Vec<Program>, profiles: &[&Profile]) -> Result<Self> {
        let cache = &super::profile::cache();
        let masks = |policy: Policy| anyhow::Ok(policy.allocate(profiles, cache)?.program_masks());
        let [lfoc_plus, refined] = [LfocPlus, Refined].map(Policy::Module);
        let fairest = masks(Policy::Optimal).or_else(|_| masks(refined))?;
        let (whole, planned) = (policies::unpartitioned(profiles, cache), masks(lfoc_plus)?);

        let bits = |masks: &[WayMask]| Vec::from_iter(masks.iter().map(|mask| mask.bits()));
        Ok(Self {
            name: number.to_string(),
            is_quick: number == 0,
            follows_classes: true,
            programs,
            partitions: vec![bits(&fairest), bits(&planned)],
            predictions: vec![
                Prediction {
                    policy: Policy::Stock.name(),
                    manager: Manager::None,
                    slowdowns: model::slowdowns(profiles, &whole),
                },
                Prediction {
                    policy: lfoc_plus.name(),
                    manager: Manager::Fixed(bits(&planned)),
                    slowdowns: model::slowdowns(profiles, &planned),
                },
            ],
            ..Self::default()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn koordinator_confines_aggressors_and_batch_jobs_to_the_lowest_ways() {
        let mut case = Case {
            programs: ["stream", "loop", "random:1M"]
                .map(servers::workload)
                .into(),
            priorities: vec![Priority::NORMAL, Priority::NORMAL, Priority::Batch],
            ..Case::default()
        };
        assert_eq!(case.koordinator(), Manager::Fixed(vec![0xf, 0x7ff, 0xf]));
        case.hardware.is_amd = true;
        assert_eq!(case.koordinator(), Manager::Fixed(vec![0x1f, 0xffff, 0x1f]));
    }
}
