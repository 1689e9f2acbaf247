// SPDX-License-Identifier: GPL-2.0

//! One thing that a manager has done, as `history` and `replay` show it.

use jiff::{tz::TimeZone, Timestamp};
use serde::{Deserialize, Serialize};

/// The header of the rows that [`Event::row`] makes. Their columns are fixed, for a stream.
pub const HEADER: &str =
    "TIME                     L3      PID  KIND            REASON        CLASS       MASK  SLOWDOWN  COMMAND\n";

/// A row of `/proc/lfocp_history`. Its names are escaped as they are there.
#[derive(Clone, Debug, Default, Deserialize, PartialEq, Serialize)]
pub struct Event {
    /// In seconds since 1970.
    pub time: f64,
    pub kind: String,
    pub reason: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub llc: Option<u32>,
    /// What has become of a plan.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plan: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pid: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub comm: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cgroup_id: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cgroup: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub class: Option<String>,
    /// In hexadecimal. The manager's table has no `0x` in front.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mask: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slowdown: Option<f64>,
    /// The program's new limit on memory bandwidth, with its unit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub limit: Option<String>,
}

impl Event {
    /// Returns it as a line under the [`HEADER`].
    pub fn row(&self, zone: &TimeZone) -> String {
        self.row_with_name(self.cgroup.as_ref().or(self.comm.as_ref()), zone)
    }

    /// The same, with another `name` for its program.
    pub fn row_with_name(&self, name: Option<&String>, zone: &TimeZone) -> String {
        let kind = match self.plan.as_ref().or(self.limit.as_ref()) {
            Some(detail) => format!("{} {detail}", self.kind),
            None => self.kind.clone(),
        };
        format!(
            "{:<23} {:>3} {:>8}  {kind:<15} {:<13} {:<9} {:>6} {:>9}  {}\n",
            local_time(self.time, zone),
            cell(self.llc),
            cell(self.pid),
            self.reason,
            cell(self.class.as_ref()),
            cell(self.mask.as_ref()),
            cell(self.slowdown.map(|slowdown| format!("{slowdown:.2}"))),
            cell(name),
        )
    }
}

/// Shows a value that may be missing.
pub fn cell(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}

/// Writes a `time`, in seconds since 1970, as a clock in the `zone` has it.
pub fn local_time(time: f64, zone: &TimeZone) -> String {
    let moment = Timestamp::from_millisecond((time * 1e3).round() as i64).ok();
    cell(moment.map(|moment| zone.to_datetime(moment).strftime("%Y-%m-%d %H:%M:%S%.3f")))
}
