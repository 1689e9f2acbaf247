// SPDX-License-Identifier: GPL-2.0

//! The daemon's parameters: the module's, and those for resctrl and for pods.

use crate::pods::{ByQos, Namespaces, PodPriorities, SocketPath};
use anyhow::{bail, Context, Result};
use lfocp_core::{config::Config, grouping::Priorities, syntax::*};
use std::fmt;

/// The most of a rejected text that is quoted.
const QUOTED_CHARS: usize = 40;
/// A sweep needs two partitions.
pub const FEWEST_GROUPS: u32 = 2;
/// No plan has a use for more.
const MOST_GROUPS: u32 = 64;

/// Each has been checked.
#[derive(Clone)]
pub struct Parameters {
    /// Those of the module, but for `priorities`.
    pub config: Config,
    /// As it was written.
    pub priorities: String,
    /// What the daemon may do in resctrl.
    pub resctrl: ResctrlUse,
    /// Whether a daemon that cannot manage the cache starts all the same, as degraded.
    pub keep_trying: bool,
    /// What gives pods priorities, besides their paths.
    pub pods: PodPriorities,
}

/// How the daemon treats the other users of resctrl.
#[derive(Clone, Copy, PartialEq)]
pub struct ResctrlUse {
    /// The most control groups that it takes.
    pub max_groups: u32,
    /// Whether it moves their monitor groups along with the threads in them.
    pub move_monitor_groups: bool,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            config: Config::DEFAULT,
            priorities: String::new(),
            resctrl: ResctrlUse {
                max_groups: MOST_GROUPS,
                move_monitor_groups: true,
            },
            keep_trying: false,
            pods: PodPriorities::default(),
        }
    }
}

/// Displays the start of a text in quotes, with its control characters escaped.
pub(crate) struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = String::from_iter(self.0.chars().take(QUOTED_CHARS));
        let rest = if start == self.0 { "" } else { "..." };
        write!(f, "{start:?}{rest}")
    }
}

/// Reads `text` as the value of the parameter `name`.
pub fn parse<T>(name: &str, text: &str, syntax: &dyn Syntax<T>) -> Result<T> {
    syntax.parse(text.trim_ascii()).with_context(|| {
        let (text, expected) = (Quoted(text), Expected(syntax));
        format!("{name}: {text} is not valid; it must be {expected}")
    })
}

fn unknown<T>(name: &str) -> Result<T> {
    let name = Quoted(name);
    bail!("there is no parameter {name}; `lfocpd --help` lists them")
}

macro_rules! accessors {
    ($($name:ident: $($field:ident).+, $syntax:expr, $description:literal;)*) => {
        impl Parameters {
            /// Every parameter's name.
            pub const NAMES: &[&str] = &[$(stringify!($name),)* "priorities"];

            /// The text for `--help`.
            pub const DESCRIPTION: &str = concat!(
                "Parameters:\n",
                $("  ", stringify!($name), "\n      ", $description, "\n",)*
                "  priorities\n      PATH:VALUE,... for cgroup subtrees; VALUE is protect, batch, or a weight"
            );

            /// If `text` is refused, nothing has changed.
            pub fn set(&mut self, name: &str, text: &str) -> Result<()> {
                match name {
                    $(stringify!($name) => self.$($field).+ = parse(name, text, &$syntax)?,)*
                    "priorities" => match Priorities::parse(text.as_bytes()) {
                        Ok(_) => self.priorities = text.trim_ascii().to_owned(),
                        Err(malformed) => bail!("priorities: {malformed}"),
                    },
                    _ => return unknown(name),
                }
                Ok(())
            }

            /// Returns a value as [`Self::set`] takes it.
            pub fn get(&self, name: &str) -> Result<String> {
                let mut text = String::new();
                match name {
                    $(stringify!($name) => $syntax.show(&self.$($field).+, &mut text)?,)*
                    "priorities" => text += &self.priorities,
                    _ => return unknown(name),
                }
                Ok(text)
            }
        }
    };
}

macro_rules! with_the_daemons_own {
    ($($name:ident: $($field:ident).+, $syntax:expr, $description:literal;)*) => {
        accessors! {
            $($name: config.$($field).+, $syntax, $description;)*
            max_groups: resctrl.max_groups, Integer(FEWEST_GROUPS..=MOST_GROUPS),
                "Most control groups that lfocpd takes in resctrl (default: 64)";
            move_monitor_groups: resctrl.move_monitor_groups, SWITCH,
                "Move other tools' monitor groups along with their threads (default: 1)";
            keep_trying: keep_trying, SWITCH,
                "If the cache cannot be managed at the start, be degraded instead of exiting (default: 0)";
            qos_priorities: pods.by_qos, ByQos,
                "CLASS:VALUE,... for guaranteed, burstable and besteffort pods (default: none)";
            annotation_namespaces: pods.namespaces, Namespaces,
                "The namespaces whose pods may choose a priority by an annotation, or * (default: none)";
            runtime_socket: pods.runtime_socket, SocketPath,
                "The container runtime that has those annotations (default: /run/containerd/containerd.sock)";
        }
    };
}
lfocp_core::parameter_list!(with_the_daemons_own);
