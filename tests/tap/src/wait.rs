// SPDX-License-Identifier: GPL-2.0

//! Waiting for a condition. On the virtual server, deadlines are in modelled time.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{ensure, Context, Result};

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Repeats `attempt` until it succeeds. After the deadline, its last error says what was seen.
pub fn eventually<T>(deadline: Duration, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let began = Instant::now();
    loop {
        let is_last = began.elapsed() >= deadline;
        let outcome = attempt();
        if outcome.is_ok() || is_last {
            return outcome.with_context(|| format!("still so after {deadline:?}"));
        }
        thread::sleep(POLL_INTERVAL);
    }
}

/// Waits until `condition` holds. An error from it ends the wait at once.
pub fn wait_until(
    description: &str,
    deadline: Duration,
    mut condition: impl FnMut() -> Result<bool>,
) -> Result<()> {
    eventually(deadline, || {
        let holds = condition();
        ensure!(!matches!(holds, Ok(false)), "waiting until {description}");
        Ok(holds)
    })?
    .map(drop)
}

#[cfg(test)]
mod tests {
    use anyhow::bail;

    use super::*;

    const LONG: Duration = Duration::from_secs(60);

    #[test]
    fn a_wait_ends_when_the_condition_holds() {
        let mut polls = 0;
        wait_until("the third poll", LONG, || {
            polls += 1;
            Ok(polls == 3)
        })
        .unwrap();
        assert_eq!(polls, 3);
    }

    #[test]
    fn a_missed_deadline_names_the_condition() {
        let error = wait_until("pigs fly", Duration::ZERO, || Ok(false)).unwrap_err();
        assert_eq!(
            format!("{error:#}"),
            "still so after 0ns: waiting until pigs fly"
        );
    }

    #[test]
    fn an_error_ends_a_wait() {
        let error = wait_until("anything", LONG, || bail!("broken")).unwrap_err();
        assert_eq!(format!("{error:#}"), "broken");
    }
}
