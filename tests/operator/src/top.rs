// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl top`, in tmux.

use crate::{
    lfocpctl::{contains, fails},
    scene::{Module, Scene, DEADLINE, ODD_NAME_SHOWN},
};
use anyhow::{ensure, Result};
use tap::{eventually, shell, wait_until};

/// A terminal of 80 by 24 with a shell in it. Dropping it hangs up.
struct Terminal(());

impl Terminal {
    fn open() -> Result<Self> {
        // The last terminal's server may still be on its way out.
        eventually(DEADLINE, || {
            shell("taskset -c 0 tmux -u new-session -d -x 80 -y 24 sh")
        })?;
        Ok(Self(()))
    }

    fn press(&self, keys: &str) -> Result<()> {
        shell(&format!("tmux send-keys {keys}")).map(drop)
    }

    fn start_top(&self) -> Result<()> {
        self.press(
            "'clear; lfocpctl top -i 0.1; echo status $? $(stty -a | grep -o .icanon)' Enter",
        )?;
        self.shows(&["q quit"]).map(drop)
    }

    /// Waits for a screen with all of `phrases`, and returns it.
    fn shows(&self, phrases: &[&str]) -> Result<String> {
        eventually(DEADLINE, || {
            let screen = shell("tmux capture-pane -p")?;
            contains(&screen, phrases).map(|()| screen)
        })
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = shell("tmux kill-server");
    }
}

pub fn works_in_a_small_and_a_large_terminal() -> Result<()> {
    let scene = Scene::settled()?;
    let terminal = Terminal::open()?;
    terminal.start_top()?;
    let screen = terminal.shows(&[
        "SLOWDOWN COMMAND",
        " lookup",
        ODD_NAME_SHOWN,
        "backup (PID",
        "q quit",
    ])?;
    ensure!(screen.lines().count() == 24, "{screen}");

    terminal.press("Down")?;
    let screen = terminal.shows(&[
        &format!("lookup (PID {})", scene.sensitive.pid()),
        "Slowdown",
        "q quit",
    ])?;
    let is_braille = |it| ('\u{2801}'..='\u{28ff}').contains(&it);
    ensure!(screen.contains(is_braille), "no curve is drawn:\n{screen}");
    let coloured = shell("tmux capture-pane -p -e | grep -a ▏")?;
    contains(&coloured, &["\x1b[7m"])?;

    shell("tmux resize-window -x 132 -y 43")?;
    terminal.press("s s")?;
    eventually(DEADLINE, || {
        let screen = terminal.shows(&["sort (by MPKC)", "lookup (PID"])?;
        let first_row = screen
            .lines()
            .skip_while(|it| !it.contains("COMMAND"))
            .nth(1);
        let is_sorted = first_row.is_some_and(|it| it.ends_with("backup"));
        ensure!(is_sorted && screen.lines().count() == 43, "{screen}");
        Ok(())
    })?;

    drop(scene);
    terminal.shows(&["the module is not loaded"]).map(drop)
}

pub fn gives_the_terminal_back() -> Result<()> {
    let _module = Module::load("policy=monitor")?;
    fails("lfocpctl top", "needs a terminal")?;

    let terminal = Terminal::open()?;
    for (ending, status) in [
        ("tmux send-keys q", 0),
        ("tmux send-keys C-c", 0),
        ("kill $(pidof lfocpctl)", 143),
    ] {
        terminal.start_top()?;
        shell(ending)?;
        let screen = terminal.shows(&[&format!("status {status} icanon")])?;
        ensure!(!screen.contains("q quit"), "{screen}");
    }

    terminal.start_top()?;
    drop(terminal);
    wait_until("top has ended with its terminal", DEADLINE, || {
        Ok(shell("pgrep --runstates R,S,D lfocpctl").is_err())
    })
}
