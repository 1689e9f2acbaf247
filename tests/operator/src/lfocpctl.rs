// SPDX-License-Identifier: GPL-2.0

//! Running the program under test, and judging what it prints.

use anyhow::{ensure, Context, Result};
use serde_json::Value;
use tap::shell;

/// Runs what follows it as a user without rights.
pub const AS_NOBODY: &str = "setpriv --reuid=65534 --regid=65534 --clear-groups";

/// Returns the output of a command that must succeed and print nothing but text.
pub fn text(arguments: &str) -> Result<String> {
    let text = shell(&format!("lfocpctl {arguments}"))?;
    let is_control = |it: char| it.is_control() && it != '\n';
    ensure!(!text.contains(is_control), "it is not plain: {text:?}");
    Ok(text)
}

pub fn json(command: &str) -> Result<Value> {
    Ok(serde_json::from_str(&text(&format!("{command} --json"))?)?)
}

/// Checks that `script` has the exit status 1, and says `words`.
pub fn fails(script: &str, words: &str) -> Result<()> {
    let output = shell(&format!("{script} 2>&1 || echo \"status $?\""))?;
    contains(&output, &[words, "\nstatus 1"])
}

pub fn contains(text: &str, phrases: &[&str]) -> Result<()> {
    for phrase in phrases {
        ensure!(text.contains(phrase), "{phrase:?} is not in:\n{text}");
    }
    Ok(())
}

/// Finds the object of a `list` whose `key` has `value`.
pub fn find<'a>(list: &'a Value, key: &str, value: impl Into<Value>) -> Result<&'a Value> {
    let value = value.into();
    let found = list
        .as_array()
        .into_iter()
        .flatten()
        .find(|it| it[key] == value);
    found.with_context(|| format!("no {key} is {value} in {list}"))
}

pub fn number(value: &Value) -> Result<f64> {
    value
        .as_f64()
        .with_context(|| format!("{value} is not a number"))
}
