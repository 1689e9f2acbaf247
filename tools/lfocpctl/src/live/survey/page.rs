// SPDX-License-Identifier: GPL-2.0

//! A survey as one page, with no script and no link to any other file.

use super::report::{Program, Report, HEADER, NUMERIC};
use crate::event::local_time;
use anyhow::Result;
use jiff::tz::TimeZone;
use lfocp_chart::{Group, Panel};
use maud::{html, Markup, PreEscaped, DOCTYPE};

/// The most programs in a chart, and the most letters of a name there.
const MOST_CHARTED: usize = 8;
const MOST_LETTERS: usize = 15;

const STYLE: &str = "\
body { font-family: sans-serif; max-width: 64em; margin: 2em auto; padding: 0 1em; line-height: 1.4 }
svg { width: 100%; height: auto }
table { border-collapse: collapse }
th, td { padding: 0.2em 0.8em; border-bottom: 1px solid #ccc; text-align: left; overflow-wrap: anywhere }
.number { text-align: right; white-space: nowrap }
.verdict { font-size: 1.25em; font-weight: bold }";

pub fn render(report: &Report) -> Result<String> {
    let (machine, charts) = (&report.machine, charts(report)?);
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { "Who shares the cache" }
                style { (PreEscaped(STYLE)) }
            }
            body {
                h1 { "Who shares the cache" }
                p.verdict { (report.verdict) }
                @for line in report.summary() { p { (line) } }
                // The charts escape their own text.
                @for chart in charts { (PreEscaped(chart)) }
                (table(report))
                p {
                    "A program's slowdown is its speed alone over its speed now. MEMORY is the most of that "
                    "which comes of busy memory, and PREDICTED is its slowdown under lfocp. HARMED BY has those "
                    "who fill the cache, with their shares of that. Unfairness is the highest slowdown over the lowest."
                }
                p {
                    "Measured for " (report.seconds) " s until " (local_time(report.time, &TimeZone::UTC))
                    " UTC by lfocpctl " (machine.version) " (" (machine.manager) ") on " (machine.cpu)
                    ", Linux " (machine.kernel) "."
                }
            }
        }
    };
    Ok(page.into_string() + "\n")
}

fn table(report: &Report) -> Markup {
    html! {
        table {
            tr { @for (index, title) in HEADER.iter().enumerate() { th.number[NUMERIC.contains(&index)] { (title) } } }
            @for program in &report.programs {
                tr { @for (index, cell) in program.cells().iter().enumerate() { td.number[NUMERIC.contains(&index)] { (cell) } } }
            }
        }
    }
}

fn charts(report: &Report) -> Result<Vec<String>> {
    let mut charts = Vec::new();
    let slowdowns = |program: &Program| {
        let values = [program.slowdown, program.predicted_slowdown];
        Group::of(short(program.label.name()), values.into_iter())
    };
    if !report.programs.is_empty() {
        let panel = Panel {
            quantity: "Slowdown (lower is better)",
            subject: "Program",
            base: 1.0,
            groups: report
                .programs
                .iter()
                .take(MOST_CHARTED)
                .map(slowdowns)
                .collect(),
        };
        let series = ["Now".to_owned(), format!("Under {}", report.policy)];
        charts.push(lfocp_chart::draw(
            "The slowest programs",
            &series,
            &[&[panel]],
        )?);
    }
    if let Some(victim) = report
        .programs
        .iter()
        .find(|program| !program.harmed_by.is_empty())
    {
        let aggressors = victim.harmed_by.iter().take(MOST_CHARTED);
        let panel = Panel {
            quantity: "Share of the others' fills",
            subject: "Program",
            base: 0.0,
            groups: aggressors
                .map(|other| Group::of(short(other.label.name()), [Some(other.share)].into_iter()))
                .collect(),
        };
        let title = format!("Who takes the cache from {}", short(victim.label.name()));
        charts.push(lfocp_chart::draw(&title, &["Share"], &[&[panel]])?);
    }
    Ok(charts)
}

/// Keeps the end of a `name`, which is what tells two paths apart.
fn short(name: &str) -> String {
    match name.char_indices().nth_back(MOST_LETTERS) {
        Some((index, letter)) => format!("…{}", &name[index + letter.len_utf8()..]),
        None => name.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::{super::findings::tests::report_with, *};

    #[test]
    fn names_stay_text_in_the_table_the_verdict_and_the_charts() {
        let report = report_with(Vec::new(), |row| row.comm = "<script>\"&".into());
        let page = render(&report).unwrap();
        assert!(!page.contains("<script"), "{page}");
        assert_eq!(page.matches("<svg").count(), 2);
        let (before, charts) = page.split_once("<svg").unwrap();
        let (charts, after) = charts.rsplit_once("</svg>").unwrap();
        for part in [before, charts, after] {
            assert!(part.contains("&lt;script&gt;&quot;&amp;"), "{part}");
        }
        assert!(!page.contains("src=") && !page.contains("href="));
    }
}
