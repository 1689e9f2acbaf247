// SPDX-License-Identifier: GPL-2.0

//! The module, and programs for it to work on.

use anyhow::{ensure, Result};
use std::{fs, os::unix::fs::symlink, process::Command, time::Duration};
use tap::{eventually, shell, Background};

pub const DEADLINE: Duration = Duration::from_secs(5);

/// A name that would clear a terminal, end a line or close a quotation, and how it must be shown.
const ODD_NAME: &str = "\x1b[2J\"\n\\";
pub const ODD_NAME_SHOWN: &str = r#"\x1b[2J"\x0a\x5c"#;

/// The loaded module. Dropping it unloads it.
pub struct Module(());

impl Module {
    /// The windows are scaled down with the virtual server's cache.
    pub fn load(parameters: &str) -> Result<Self> {
        shell(&format!(
            "insmod /lfocp.ko window_instructions=5000000 sampling_window_instructions=500000 \
             period_ms=50 {parameters}"
        ))?;
        Ok(Self(()))
    }

    pub fn set(&self, name: &str, value: &str) -> Result<()> {
        Ok(fs::write(
            format!("/sys/module/lfocp/parameters/{name}"),
            value,
        )?)
    }

    pub fn ensure_is(&self, policy: &str, enabled: &str) -> Result<()> {
        let found = shell("cd /sys/module/lfocp/parameters; echo $(cat policy enabled)")?;
        ensure!(
            found == format!("{policy} {enabled}"),
            "policy and enabled are {found}"
        );
        Ok(())
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        // If this fails, so does the next load.
        let _ = shell("rmmod lfocp");
    }
}

/// A program of each class, on the CPUs 1, 2 and 3, once the module has classified them.
pub struct Scene {
    pub streaming: Background,
    pub sensitive: Background,
    pub light: Background,
    pub module: Module,
}

impl Scene {
    pub fn settled() -> Result<Self> {
        let scene = Self {
            module: Module::load("")?,
            streaming: start("backup", 1, "stream")?,
            sensitive: start("lookup", 2, "random:512K")?,
            light: start(ODD_NAME, 3, "loop")?,
        };
        eventually(DEADLINE, || {
            let table = fs::read_to_string("/proc/lfocp")?;
            for (pid, class) in scene.classes() {
                let is_row = |it: &str| it.starts_with(&format!("{pid} ")) && it.contains(class);
                ensure!(table.lines().any(is_row), "{pid} is not {class}:\n{table}");
            }
            Ok(())
        })?;
        Ok(scene)
    }

    /// Lists the PIDs with their classes, in the order of their CPUs.
    pub fn classes(&self) -> [(u32, &'static str); 3] {
        [
            (self.streaming.pid(), "streaming"),
            (self.sensitive.pid(), "sensitive"),
            (self.light.pid(), "light"),
        ]
    }
}

fn start(name: &str, cpu: usize, pattern: &str) -> Result<Background> {
    let link = format!("/tmp/{name}");
    if !fs::exists(&link)? {
        symlink("/usr/local/bin/workload", &link)?;
    }
    Background::spawn(Command::new("taskset").args(["-c", &cpu.to_string(), &link, pattern]))
}

/// Checks, by asking the virtual CPU itself, that no mask holds anything back.
pub fn ensure_cache_is_whole() -> Result<()> {
    let machine = vcpu::Machine::open()?;
    let masks = Vec::from_iter(machine.llcs().flat_map(vcpu::Llc::masks));
    ensure!(
        masks.iter().all(|&it| it == machine.full_mask()),
        "the masks are {masks:x?}"
    );
    Ok(())
}

/// Checks that no synthetic program is left.
pub fn ensure_no_workload_runs() -> Result<()> {
    // The guest's first process is slow to reap orphans, so zombies do not count.
    let running = shell("pgrep --list-full --runstates R,S,D --exact workload || true")?;
    ensure!(running.is_empty(), "these still run: {running}");
    Ok(())
}
