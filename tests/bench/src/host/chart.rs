// SPDX-License-Identifier: GPL-2.0

//! Unfairness and STP under each manager, as SVG documents. Error bars are 95% intervals.

use anyhow::Result;
use lfocp_chart::{Bar, Group, Panel};

use super::summary::{Means, Summary};
use crate::figure::Figure;

/// Each case of one part.
pub fn of_cases(title: &str, cases: &[Summary]) -> Result<String> {
    let panel = |quantity: &'static str, base: f64, figure: for<'a> fn(&'a Means) -> &'a Figure| {
        let of_case =
            |case: &Summary| group(case.name, case.managers.iter().map(|it| Some(figure(it))));
        [Panel {
            quantity,
            subject: "Mix",
            base,
            groups: cases.iter().map(of_case).collect(),
        }]
    };
    let managers = cases.iter().take(1).flat_map(|case| &case.managers);
    lfocp_chart::draw(
        &format!("{title} on the virtual server (simulated)"),
        &Vec::from_iter(managers.map(|it| it.manager)),
        &[
            &panel("Unfairness (1 is best)", 1.0, |it| &it.unfairness),
            &panel("Change in STP, %", 0.0, |it| &it.stp_change),
        ],
    )
}

/// A bar for each of the `figures`.
pub fn group<'a>(name: &str, figures: impl Iterator<Item = Option<&'a Figure>>) -> Group {
    let bar = |(series, figure): (usize, Option<&Figure>)| Bar {
        series,
        value: figure.map(|it| it.value),
        deviation: figure.and_then(|it| it.margin),
    };
    Group {
        name: name.into(),
        bars: figures.enumerate().map(bar).collect(),
    }
}
