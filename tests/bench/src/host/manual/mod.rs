// SPDX-License-Identifier: GPL-2.0

//! Rewrites the manual's tables and chart from the results of a whole benchmark.
//!
//! A page has a line `<!-- bench:NAME -->` where the block of that name goes, and `<!-- /bench -->`
//! after it.

mod tables;

use std::fs;

use anyhow::{Context, Result};
use lfocp_chart::Panel;

use super::results::Results;
use super::{chart, checkout};
use tables::{figure_of, MANAGERS, PARTS};

const PAGES: [&str; 2] = ["README.md", "docs/benchmark.md"];
const CHART: &str = "docs/images/fairness.svg";
const OPENING: &str = "<!-- bench:";
const CLOSING: &str = "<!-- /bench -->";

/// Changes nothing unless it can rewrite them all.
pub fn rewrite() -> Result<()> {
    let results = Results::read()?;
    let commit = results.commit.as_deref().context(
        "the last benchmark ran on source that was not committed; commit it, and run that again",
    )?;
    let mut files = vec![(CHART, draw(&results, commit)?)];
    for page in PAGES {
        let text = fs::read_to_string(checkout(page))?;
        let text = fill(&text, |name| block(name, &results, commit));
        files.push((
            page,
            text.with_context(|| format!("cannot rewrite {page}"))?,
        ));
    }
    for (file, text) in files {
        fs::write(checkout(file), text)?;
        println!("Wrote {file}");
    }
    Ok(())
}

fn block(name: &str, results: &Results, commit: &str) -> Result<String> {
    let Results {
        command, repeats, ..
    } = results;
    if name == "source" {
        return Ok(format!(
            "These are means of {repeats} repeats with their 95% intervals, measured at commit {commit} by\n`{command}`.\n"
        ));
    }
    let table = tables::named(name).with_context(|| format!("there is no table '{name}'"))?;
    table.render(results)
}

/// Replaces each block of a `page` by what `block` makes of its name.
fn fill(page: &str, block: impl Fn(&str) -> Result<String>) -> Result<String> {
    let (mut filled, mut rest) = (String::new(), page);
    while let Some((before, after)) = rest.split_once(OPENING) {
        let (name, after) = after.split_once(" -->\n").context("a block has no name")?;
        let (_, after) = after
            .split_once(CLOSING)
            .filter(|(old, _)| !old.contains(OPENING))
            .with_context(|| format!("the block '{name}' lacks its {CLOSING}"))?;
        filled += &format!("{before}{OPENING}{name} -->\n{}\n{CLOSING}", block(name)?);
        rest = after;
    }
    Ok(filled + rest)
}

fn draw(results: &Results, commit: &str) -> Result<String> {
    let panel = |quantity: &'static str, figure: &str| {
        let of_part = |(title, prefix): (&str, &str)| {
            let names = MANAGERS.map(|(_, manager)| figure_of(prefix, figure, manager));
            chart::group(title, names.iter().map(|name| results.get(name)))
        };
        [Panel {
            quantity,
            subject: "Part",
            base: 0.0,
            groups: PARTS.map(of_part).into(),
        }]
    };
    lfocp_chart::draw(
        &format!("Against no manager, at commit {commit} (simulated)"),
        &MANAGERS.map(|(title, _)| title.replace('`', "")),
        &[
            &panel("Cut in unfairness, %", "unfairness_reduction_pct"),
            &panel("Change in STP, %", "stp_change_pct"),
        ],
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_are_replaced_and_the_prose_is_kept() {
        let page = |old| format!("a\n<!-- bench:x -->\n{old}\n<!-- /bench -->\nb\n");
        let block = |name: &str| Ok(format!("{name}!\n"));
        assert_eq!(fill(&page("old\n"), block).unwrap(), page("x!\n"));
        let unclosed = "<!-- bench:y -->\nprose\n".to_owned() + &page("");
        assert!(fill(&unclosed, block).is_err());
    }

    #[test]
    fn every_block_of_the_manual_has_a_table() {
        for page in PAGES {
            let known = |name: &str| {
                anyhow::ensure!(name == "source" || tables::named(name).is_some(), "{name}");
                Ok(String::new())
            };
            let text = fs::read_to_string(checkout(page)).unwrap();
            assert_ne!(fill(&text, known).unwrap(), text, "{page} has no block");
        }
    }
}
