// SPDX-License-Identifier: GPL-2.0

//! One thing that was looked at, and how it was found.

use serde::Serialize;
use std::fmt::Display;

#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Ok,
    /// The module can run all the same.
    Warning,
    Failure,
}

#[derive(Debug, Serialize)]
pub struct Check {
    pub name: &'static str,
    pub verdict: Verdict,
    pub finding: String,
    pub remedy: Option<String>,
}

impl Verdict {
    /// Makes a check from a `message` that is `FINDING` or, like the module's, `FINDING; REMEDY`.
    pub fn on(self, name: &'static str, message: impl Display) -> Check {
        let message = message.to_string().replace(char::is_control, " ");
        let (finding, remedy) = match message.split_once("; ") {
            Some((finding, remedy)) => (finding, Some(remedy.to_owned())),
            None => (message.as_str(), None),
        };
        Check {
            name,
            verdict: self,
            finding: finding.to_owned(),
            remedy,
        }
    }
}
