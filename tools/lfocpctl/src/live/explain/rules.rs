// SPDX-License-Identifier: GPL-2.0

//! A program's curves against the thresholds between the classes.

use crate::live::snapshot::{Llc, Program};
use anyhow::{Context, Result};
use lfocp_core::{
    control::ClassReason,
    policy::{Cache, Class, Curves, Ipc, Mpkc, Slowdown, Thresholds, Ways},
    syntax::{Decimal, Number, Syntax},
};
use serde::Serialize;

/// One condition of a class, with the program's value.
#[derive(Serialize)]
pub struct Rule {
    pub class: &'static str,
    pub measure: String,
    pub value: f64,
    pub comparison: &'static str,
    pub parameter: &'static str,
    pub threshold: f64,
    pub met: bool,
    /// Whether the manager's class rests on this outcome. The text shows only such rules.
    pub supports_class: bool,
}

/// A program's curves, as the module holds them.
pub struct Sweep<'a> {
    program: &'a Program,
    curves: Curves,
    cache: Cache,
    thresholds: &'a Thresholds,
}

/// Gathers the thresholds from the parameters, whose text `read` gives.
pub fn thresholds(read: impl Fn(&str) -> Result<String>) -> Result<Thresholds> {
    fn number<T: Number>(read: impl Fn(&str) -> Result<String>, name: &str) -> Result<T> {
        let value = Decimal(0..=u32::MAX).parse(&read(name)?);
        value.with_context(|| format!("the parameter {name} is not a number"))
    }
    Ok(Thresholds {
        streaming_flat: number(&read, "streaming_flat_slowdown")?,
        streaming_max: number(&read, "streaming_max_slowdown")?,
        sensitive: number(&read, "sensitive_slowdown")?,
        high_mpkc: number(&read, "high_mpkc")?,
    })
}

impl<'a> Sweep<'a> {
    /// Returns `None` if the program has not been sampled.
    pub fn of(program: &'a Program, llc: &Llc, thresholds: &'a Thresholds) -> Option<Self> {
        let mut curves = Curves::EMPTY;
        for point in &program.curve {
            let (ipc, mpkc) = (milli(point.ipc), milli(point.mpkc));
            curves.record(
                Ways::new(point.ways),
                Ipc::from_milli(ipc),
                Mpkc::from_milli(mpkc),
            );
        }
        let cache = Cache {
            ways: llc.width(),
            min_ways: Ways::ONE,
            max_clusters: llc.ways,
            io_shared: llc.io_mask.0,
        };
        (!curves.is_empty()).then_some(Self {
            program,
            curves,
            cache,
            thresholds,
        })
    }

    /// Returns the fewest ways with which it is not slow enough to count as sensitive.
    pub fn critical_size(&self) -> u32 {
        self.curves.critical_size(self.thresholds).get()
    }

    pub fn slowdown(&self, ways: u32) -> f64 {
        decimal(self.curves.slowdown(Ways::new(ways)))
    }

    /// Spells out the two conditions of the streaming class, and that of the sensitive one.
    pub fn rules(&self) -> Vec<Rule> {
        let (mut streaming, mut sensitive) = (self.streaming_rules(), self.sensitive_rule());
        let is = |class: Class| self.program.class == class.name();
        let is_for = |reason: ClassReason| self.program.why_class.as_deref() == Some(reason.name());
        // An earlier manager does not say what decided, so there it is enough to agree.
        let by_rules = self.program.why_class.is_none()
            || is_for(ClassReason::MissesOften)
            || is_for(ClassReason::SlowsDown)
            || is_for(ClassReason::Unharmed);

        // The manager also looks below one way, and may not have seen a new threshold yet, so an
        // outcome here can differ from its own.
        let streams = streaming.iter().all(|it| it.met);
        for rule in &mut streaming {
            rule.supports_class = by_rules && streams == is(Class::Streaming);
        }
        sensitive.supports_class =
            (by_rules || is_for(ClassReason::TakesCache)) && sensitive.met == is(Class::Sensitive);
        streaming.into_iter().chain([sensitive]).collect()
    }

    fn streaming_rules(&self) -> [Rule; 2] {
        let Self {
            curves, thresholds, ..
        } = self;
        let flat = self
            .sizes_from(1)
            .filter(|&it| curves.slowdown(it) <= thresholds.streaming_flat);
        let top_mpkc = flat.map(|it| curves.mpkc(it)).max().unwrap_or_default();
        let misses = Rule {
            class: Class::Streaming.name(),
            measure: format!("top MPKC at slowdown <= {}", thresholds.streaming_flat),
            value: decimal(top_mpkc),
            comparison: ">=",
            parameter: "high_mpkc",
            threshold: decimal(thresholds.high_mpkc),
            met: top_mpkc >= thresholds.high_mpkc,
            supports_class: false,
        };
        let (measure, slowest) = self.slowest_from(1);
        let flatness = Rule {
            class: Class::Streaming.name(),
            measure,
            value: decimal(slowest),
            comparison: "<",
            parameter: "streaming_max_slowdown",
            threshold: decimal(thresholds.streaming_max),
            met: slowest < thresholds.streaming_max,
            supports_class: false,
        };
        [misses, flatness]
    }

    fn sensitive_rule(&self) -> Rule {
        let (measure, slowdown) = match self.program.judged_kb.zip(self.program.judged_slowdown) {
            Some((size, slowdown)) => (
                format!("slowdown at {size} KB"),
                Slowdown::from_milli(milli(slowdown)),
            ),
            None => self.slowest_from(2),
        };
        Rule {
            class: Class::Sensitive.name(),
            measure,
            value: decimal(slowdown),
            comparison: ">=",
            parameter: "sensitive_slowdown",
            threshold: decimal(self.thresholds.sensitive),
            met: slowdown >= self.thresholds.sensitive,
            supports_class: false,
        }
    }

    /// Names and finds the highest slowdown from `paper_ways` up.
    fn slowest_from(&self, paper_ways: u32) -> (String, Slowdown) {
        let least = self.cache.scale(Ways::new(paper_ways));
        let slowdowns = self
            .sizes_from(paper_ways)
            .map(|it| self.curves.slowdown(it));
        (
            format!("top slowdown at {}+ ways", least.get()),
            slowdowns.max().unwrap_or(Slowdown::ONE),
        )
    }

    fn sizes_from(&self, paper_ways: u32) -> impl Iterator<Item = Ways> {
        (self.cache.scale(Ways::new(paper_ways)).get()..=self.cache.ways.get()).map(Ways::new)
    }
}

fn milli(value: f64) -> u32 {
    (value * 1000.0).round() as u32
}

fn decimal(thousandths: impl Number) -> f64 {
    f64::from(thousandths.raw()) / 1000.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::snapshot::Snapshot;
    use std::collections::BTreeSet;

    #[test]
    fn the_rules_that_support_a_class_never_give_another() {
        let mut now = Snapshot::sample();
        let mut random = fastrand::Rng::with_seed(1);
        let mut supported = BTreeSet::new();
        for _ in 0..5000 {
            now.llcs[0].ways = random.u32(6..=20);
            let program = &mut now.programs[0];
            for point in &mut program.curve {
                point.ipc = f64::from(random.u32(935..=1000)) / 1000.0;
                point.mpkc = random.u32(0..=12).into();
            }
            let reason = *random.choice(ClassReason::ALL).unwrap();
            program.class = reason.class().name().into();
            program.why_class = Some(reason.name().into());
            program.judged_slowdown = random.choice([None, Some(1.049), Some(1.05)]).unwrap();

            let sweep = Sweep::of(program, &now.llcs[0], &Thresholds::PAPER).unwrap();
            let rules = sweep.rules();
            for class in [Class::Streaming, Class::Sensitive].map(Class::name) {
                let is_shown = |it: &&Rule| it.supports_class && it.class == class;
                let met = rules.iter().filter(is_shown).map(|it| it.met);
                if let Some(holds) = met.reduce(|all, it| all && it) {
                    assert_eq!(holds, program.class == class, "{program:?}");
                    supported.insert((reason.name(), class));
                }
            }
        }
        let expected = [
            ("misses-often", "sensitive"),
            ("misses-often", "streaming"),
            ("slows-down", "sensitive"),
            ("slows-down", "streaming"),
            ("takes-cache", "sensitive"),
            ("unharmed", "sensitive"),
            ("unharmed", "streaming"),
        ];
        assert_eq!(Vec::from_iter(supported), expected);
    }
}
