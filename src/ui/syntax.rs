// SPDX-License-Identifier: GPL-2.0

//! How the values of parameters are written.

use core::{fmt, ops::RangeInclusive};

use crate::{
    config::{CgroupPath, Target},
    control::{Experiment, Settings},
    cpu::TickSource,
    grouping::{GroupBy, Patterns},
    journal::Naming,
    policy::{Class, Mpkc, Policy, Slowdown, Ways, MAX_PROGRAMS, MAX_WAYS},
};

/// A way of writing values of type `T`.
pub trait Syntax<T> {
    /// Reads a value that is in range, from text without surrounding space.
    fn parse(&self, text: &str) -> Option<T>;
    /// Writes a value so that [`Self::parse`] reads it back.
    fn show(&self, value: &T, out: &mut dyn fmt::Write) -> fmt::Result;
    /// Says what can be written, to follow the words "it must be".
    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result;
}

/// What was written to a parameter, less the newline that `echo` adds.
pub fn trim(written: &[u8]) -> Option<&str> {
    core::str::from_utf8(written.trim_ascii()).ok()
}

/// Unlike `from_str_radix`, this takes no sign.
fn digits(text: &str, radix: u32) -> Option<u64> {
    let unsigned = text.chars().all(|digit| digit.is_digit(radix));
    u64::from_str_radix(text, radix).ok().filter(|_| unsigned)
}

/// A value that is kept as a `u32`.
pub trait Number: Copy {
    /// Makes one.
    fn from_raw(raw: u32) -> Self;
    /// Takes one apart.
    fn raw(self) -> u32;
}

macro_rules! numbers {
    ($($type:ty: $from:expr, $raw:expr;)*) => {$(
        impl Number for $type {
            fn from_raw(raw: u32) -> Self {
                $from(raw)
            }

            fn raw(self) -> u32 {
                $raw(self)
            }
        }
    )*};
}

numbers! {
    u32: core::convert::identity, core::convert::identity;
    Ways: Ways::new, Ways::get;
    Slowdown: Slowdown::from_milli, Slowdown::milli;
    Mpkc: Mpkc::from_milli, Mpkc::milli;
}

/// A whole number within a range.
pub struct Integer(pub RangeInclusive<u32>);

impl<T: Number> Syntax<T> for Integer {
    fn parse(&self, text: &str) -> Option<T> {
        let value = u32::try_from(digits(text, 10)?).ok()?;
        self.0.contains(&value).then(|| T::from_raw(value))
    }

    fn show(&self, value: &T, out: &mut dyn fmt::Write) -> fmt::Result {
        write!(out, "{}", value.raw())
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        write!(
            out,
            "a whole number from {} to {}",
            self.0.start(),
            self.0.end()
        )
    }
}

/// The length of a window. Shorter ones would have perf throttle the counters. The top is the
/// longest period that every PMU takes.
pub const INSTRUCTIONS: Integer = Integer(100_000..=2_000_000_000);
/// A number of ways.
pub const WAYS: Integer = Integer(1..=MAX_WAYS as u32);
/// A number of windows that are remembered.
pub const HISTORY: Integer = Integer(1..=Settings::MAX_HISTORY_WINDOWS);
/// A number of programs on one L3.
pub const PROGRAMS: Integer = Integer(1..=MAX_PROGRAMS as u32);
/// A threshold for slowdowns.
pub const SLOWDOWN: Decimal = Decimal(1_000..=10_000);

/// A number with up to three decimals, within a range that is given in thousandths.
pub struct Decimal(pub RangeInclusive<u32>);

impl<T: Number> Syntax<T> for Decimal {
    fn parse(&self, text: &str) -> Option<T> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
        let missing_places = 3u32.checked_sub(fraction.len().try_into().ok()?)?;
        let thousandths = digits(fraction, 10)?.checked_mul(10u64.checked_pow(missing_places)?)?;
        let value = digits(whole, 10)?
            .checked_mul(1000)?
            .checked_add(thousandths)?;
        let value = u32::try_from(value).ok()?;
        self.0.contains(&value).then(|| T::from_raw(value))
    }

    fn show(&self, value: &T, out: &mut dyn fmt::Write) -> fmt::Result {
        write!(out, "{}", Slowdown::from_milli(value.raw()))
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let [low, high] = [self.0.start(), self.0.end()].map(|&end| Slowdown::from_milli(end));
        write!(
            out,
            "a number from {low} to {high}, with at most three decimals"
        )
    }
}

/// One of a few words, in any letter case. A value is shown as the first word for it.
pub struct Choice<T: 'static>(&'static [(&'static str, T)]);

/// On or off.
pub const SWITCH: Choice<bool> = Choice(&[
    ("0", false),
    ("1", true),
    ("n", false),
    ("y", true),
    ("off", false),
    ("on", true),
    ("no", false),
    ("yes", true),
    ("false", false),
    ("true", true),
]);

/// A way to partition, or none.
pub const POLICY: Choice<Option<Policy>> = Choice(&[
    ("lfoc+", Some(Policy::LfocPlus)),
    ("lfoc", Some(Policy::Lfoc)),
    ("refined", Some(Policy::Refined)),
    ("monitor", None),
]);

/// What drives the tick, or the module's own choice.
pub const TICK: Choice<Option<TickSource>> = Choice(&[
    ("auto", None),
    ("overflow", Some(TickSource::Overflow)),
    ("timer", Some(TickSource::Timer)),
]);

/// What counts as one program.
pub const GROUP_BY: Choice<GroupBy> = Choice(&[
    ("process", GroupBy::Process),
    ("child", GroupBy::Child),
    ("unit", GroupBy::Unit),
]);

/// A class to fix, or none.
pub const CLASS: Choice<Option<Class>> = Choice(&[
    (Class::Light.name(), Some(Class::Light)),
    (Class::Streaming.name(), Some(Class::Streaming)),
    (Class::Sensitive.name(), Some(Class::Sensitive)),
    ("auto", None),
]);

/// How to tape the controllers' inputs, if at all.
pub const RECORDING: Choice<Option<Naming>> = Choice(&[
    ("names", Some(Naming::Names)),
    ("anonymous", Some(Naming::Anonymous)),
    ("none", None),
]);

impl<T: Copy + PartialEq> Syntax<T> for Choice<T> {
    fn parse(&self, text: &str) -> Option<T> {
        let (_, value) = self
            .0
            .iter()
            .find(|(word, _)| word.eq_ignore_ascii_case(text))?;
        Some(*value)
    }

    fn show(&self, value: &T, out: &mut dyn fmt::Write) -> fmt::Result {
        let (word, _) = self
            .0
            .iter()
            .find(|(_, meaning)| meaning == value)
            .ok_or(fmt::Error)?;
        out.write_str(word)
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        out.write_str("one of")?;
        self.0
            .iter()
            .try_for_each(|(word, _)| write!(out, " {word}"))
    }
}

/// A switch that is on for [`GroupBy::Child`].
pub struct ByChild;

impl Syntax<GroupBy> for ByChild {
    fn parse(&self, text: &str) -> Option<GroupBy> {
        Some(match SWITCH.parse(text)? {
            true => GroupBy::Child,
            false => GroupBy::Process,
        })
    }

    fn show(&self, value: &GroupBy, out: &mut dyn fmt::Write) -> fmt::Result {
        SWITCH.show(&(*value == GroupBy::Child), out)
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        SWITCH.describe(out)
    }
}

/// A raw perf event in hexadecimal, or `auto`.
pub struct EventCode;

impl Syntax<Option<u64>> for EventCode {
    fn parse(&self, text: &str) -> Option<Option<u64>> {
        if text.eq_ignore_ascii_case("auto") {
            return Some(None);
        }
        // perf writes raw events with an `r`.
        let prefixes = ["0x", "0X", "r", "R"];
        let code = prefixes
            .iter()
            .find_map(|prefix| text.strip_prefix(prefix))?;
        digits(code, 16).filter(|&code| code != 0).map(Some)
    }

    fn show(&self, value: &Option<u64>, out: &mut dyn fmt::Write) -> fmt::Result {
        match value {
            Some(code) => write!(out, "{code:#x}"),
            None => out.write_str("auto"),
        }
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        out.write_str("auto, or a raw perf event such as 0x412e")
    }
}

/// Two values with space between them. Only the first may have spaces of its own.
pub struct Pair<A, B>(pub A, pub B);

impl<T, U, A: Syntax<T>, B: Syntax<U>> Syntax<(T, U)> for Pair<A, B> {
    fn parse(&self, text: &str) -> Option<(T, U)> {
        let (first, second) = text.rsplit_once([' ', '\t'])?;
        Some((self.0.parse(first.trim_ascii_end())?, self.1.parse(second)?))
    }

    fn show(&self, (first, second): &(T, U), out: &mut dyn fmt::Write) -> fmt::Result {
        self.0.show(first, out)?;
        out.write_char(' ')?;
        self.1.show(second, out)
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        self.0.describe(out)?;
        out.write_str(", a space, and ")?;
        self.1.describe(out)
    }
}

/// An experiment and the policy for it, or `none`.
pub struct ExperimentWith;

impl ExperimentWith {
    const NONE: &str = "none";
    const BOTH: Pair<Choice<Experiment>, Choice<Policy>> = Pair(
        Choice(&[
            (Experiment::Survey.name(), Experiment::Survey),
            (Experiment::Off.name(), Experiment::Off),
            (Experiment::Refill.name(), Experiment::Refill),
            (Experiment::On.name(), Experiment::On),
        ]),
        Choice(&[
            ("lfoc+", Policy::LfocPlus),
            ("lfoc", Policy::Lfoc),
            ("refined", Policy::Refined),
        ]),
    );
}

impl Syntax<Option<(Experiment, Policy)>> for ExperimentWith {
    fn parse(&self, text: &str) -> Option<Option<(Experiment, Policy)>> {
        if text.eq_ignore_ascii_case(Self::NONE) {
            return Some(None);
        }
        Self::BOTH.parse(text).map(Some)
    }

    fn show(&self, value: &Option<(Experiment, Policy)>, out: &mut dyn fmt::Write) -> fmt::Result {
        match value {
            Some(both) => Self::BOTH.show(both, out),
            None => out.write_str(Self::NONE),
        }
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        write!(out, "{}, or else ", Self::NONE)?;
        Self::BOTH.describe(out)
    }
}

/// An absolute path in the cgroup hierarchy, or nothing.
pub struct Path;

impl Syntax<CgroupPath> for Path {
    fn parse(&self, text: &str) -> Option<CgroupPath> {
        CgroupPath::new(text).filter(|_| text.is_empty() || text.starts_with('/'))
    }

    fn show(&self, path: &CgroupPath, out: &mut dyn fmt::Write) -> fmt::Result {
        out.write_str(
            path.get()
                .and_then(|path| path.to_str().ok())
                .unwrap_or_default(),
        )
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let limit = CgroupPath::MAX_BYTES;
        write!(
            out,
            "empty, or a path of at most {limit} bytes such as /machine.slice"
        )
    }
}

/// Paths in the cgroup hierarchy, with wildcards, or nothing.
pub struct PathPatterns;

impl Syntax<Patterns> for PathPatterns {
    fn parse(&self, text: &str) -> Option<Patterns> {
        Patterns::parse(text)
    }

    fn show(&self, patterns: &Patterns, out: &mut dyn fmt::Write) -> fmt::Result {
        out.write_str(patterns.as_str())
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let limit = Patterns::MAX_BYTES;
        write!(
            out,
            "empty, or at most {limit} bytes of paths such as /tenants/*,/ci.slice/job-*.scope, \
             with one * at most in each name, and without /sys/fs/cgroup"
        )
    }
}

/// A PID, or an absolute path in the cgroup hierarchy.
pub struct Program;

impl Program {
    /// Up to the kernel's `PID_MAX_LIMIT`. Zero stands for the short-lived processes.
    const PID: Integer = Integer(0..=4_194_304);
}

impl Syntax<Target> for Program {
    fn parse(&self, text: &str) -> Option<Target> {
        match text.starts_with('/') {
            true => Path.parse(text).map(Target::Cgroup),
            false => Self::PID.parse(text).map(Target::Process),
        }
    }

    fn show(&self, target: &Target, out: &mut dyn fmt::Write) -> fmt::Result {
        match target {
            Target::Process(pid) => Self::PID.show(pid, out),
            Target::Cgroup(path) => Path.show(path, out),
        }
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        out.write_str("a PID or a cgroup's path")
    }
}

/// Displays what a syntax allows.
pub struct Expected<'a, T>(pub &'a dyn Syntax<T>);

impl<T> fmt::Display for Expected<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.describe(f)
    }
}
