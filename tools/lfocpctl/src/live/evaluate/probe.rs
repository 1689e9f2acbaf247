// SPDX-License-Identifier: GPL-2.0

//! The user's own figure: the number that a command of theirs prints.

use crate::live::{
    cpus::Cpus,
    experiment::Hold,
    interrupt::{Interrupt, CHECK_INTERVAL},
    job::{self, Job},
};
use anyhow::{ensure, Context, Result};
use std::{fs::File, process::Command, time::Duration};

pub struct Probe<'a> {
    pub command: &'a str,
    /// The longest that one run may take.
    pub patience: Duration,
    pub interrupt: &'a Interrupt,
}

/// One run. Dropping it kills the command.
pub struct Running<'a> {
    probe: &'a Probe<'a>,
    job: Job,
    output: File,
}

impl Probe<'_> {
    pub fn start(&self) -> Result<Running<'_>> {
        let output = tempfile::tempfile().context("cannot make a temporary file; set TMPDIR")?;
        let mut command = Command::new("/bin/sh");
        command.args(["-c", self.command]);
        let cpus = Cpus::allowed_for(None)?;
        Ok(Running {
            job: Job::start_with_output(command, &cpus, output.try_clone()?.into())?,
            probe: self,
            output,
        })
    }
}

impl Running<'_> {
    /// Waits for its figure, and keeps the experiment going meanwhile.
    pub fn finish(mut self, hold: &mut Hold<'_>) -> Result<f64> {
        while job::wait([&self.job], CHECK_INTERVAL, self.probe.interrupt)? == [false] {
            ensure!(
                self.job.started.elapsed() < self.probe.patience,
                "--probe: it has run for all of --seconds; make it take a twentieth of that or less"
            );
            hold.renew()?;
        }
        self.job.finish().context("--probe")?;
        figure(&job::last_words(&mut self.output)?).context("--probe")
    }
}

/// Returns the one number on the last line of an `output`. It may have words or a unit beside it.
fn figure(output: &str) -> Result<f64> {
    let line = output
        .lines()
        .map(str::trim)
        .rfind(|line| !line.is_empty())
        .unwrap_or_default();
    let words = line.split(|letter: char| letter.is_whitespace() || "=:".contains(letter));
    let number = |word: &str| {
        let digits =
            word.trim_end_matches(|letter: char| letter.is_alphabetic() || "%/".contains(letter));
        digits.parse::<f64>().ok()
    };
    let numbers = Vec::from_iter(words.filter_map(number));
    ensure!(
        matches!(numbers[..], [figure] if figure.is_finite() && figure >= 0.0),
        "its last line is {line:?}; have it print one number there that is not negative, like 12.5"
    );
    Ok(numbers[0])
}

#[cfg(test)]
mod tests {
    use super::figure;

    #[test]
    fn the_figure_is_the_one_number_on_the_last_line() {
        for output in [
            "12.5",
            "warm-up 3\n 12.5 \n\n",
            "p99: 12.5 ms",
            "latency=12.5ms",
            "1.25e1",
            "12.5 req/s",
        ] {
            assert_eq!(figure(output).unwrap(), 12.5, "{output}");
        }
    }

    #[test]
    fn a_line_that_could_be_misread_is_refused() {
        for output in [
            "",
            "slow",
            "min 3 max 9",
            "12,5",
            "1,200 ms",
            "-1",
            "NaN",
            "inf",
            "1e999",
        ] {
            assert!(figure(output).is_err(), "{output}");
        }
    }
}
