// SPDX-License-Identifier: GPL-2.0

//! Keeps `docs/adding-a-policy.md` true to the example that it explains.

#[expect(dead_code, reason = "its `main` only passes on the arguments")]
#[path = "../../examples/new-policy.rs"]
mod new_policy;

use std::path::Path;

const PAGE: &str = include_str!("../../../../docs/adding-a-policy.md");
const EXAMPLE: &str = include_str!("../../examples/new-policy.rs");

fn blocks(language: &str) -> Vec<&'static str> {
    let fenced = PAGE.split("```").skip(1).step_by(2);
    let text = |block: &'static str| block.strip_prefix(language)?.strip_prefix('\n');
    fenced.filter_map(text).collect()
}

#[test]
fn the_pages_code_is_the_examples() {
    let unindented = |code: &str| Vec::from_iter(code.lines().map(str::trim)).join("\n");
    let excerpts = blocks("rust");
    assert!(!excerpts.is_empty());
    for excerpt in excerpts {
        assert!(
            unindented(EXAMPLE).contains(&unindented(excerpt)),
            "{excerpt}"
        );
    }
}

#[test]
fn the_pages_command_prints_what_the_page_shows() {
    let command = "cargo run -p lfocp-eval --example new-policy -- ";
    let files = blocks("sh")[0].strip_prefix(command).unwrap();
    let (profiles, workloads) = files.trim().split_once(' ').unwrap();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let report = new_policy::compare(&root.join(profiles), &root.join(workloads));
    assert_eq!(blocks("text"), [report.unwrap()]);
}
