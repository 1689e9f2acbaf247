// SPDX-License-Identifier: GPL-2.0

//! What a machine's files and build tools say of it. Nothing here needs root or changes anything.

use crate::live::cpus::Cpus;
use std::{
    collections::BTreeSet,
    env, fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

/// A machine, seen through its root directory.
pub struct System {
    root: PathBuf,
    /// Returns what a program prints for `--version`, if it is installed.
    pub version_of: fn(&str) -> Option<String>,
}

/// The text of a kernel's `.config`.
pub struct KernelConfig(String);

impl System {
    pub fn at(root: &Path) -> Self {
        Self {
            root: root.to_owned(),
            version_of,
        }
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Returns a file's text without the space around it.
    pub fn read(&self, path: &str) -> Option<String> {
        let bytes = fs::read(self.root.join(path)).ok()?;
        Some(String::from_utf8_lossy(&bytes).trim().to_owned())
    }

    pub fn has(&self, path: &str) -> bool {
        self.root.join(path).exists()
    }

    pub fn release(&self) -> String {
        self.read("proc/sys/kernel/osrelease").unwrap_or_default()
    }

    /// Returns the first two numbers of the kernel's release.
    pub fn series(&self) -> [u32; 2] {
        let release = self.release();
        let numbers = release
            .split(['.', '-', '+'])
            .map_while(|it| it.parse().ok());
        Vec::from_iter(numbers.take(2))
            .try_into()
            .unwrap_or_default()
    }

    /// Returns the CPUs that are online.
    pub fn cpus(&self) -> Cpus {
        Cpus::read(&self.root.join("sys/devices/system/cpu/online"))
    }

    /// Counts their L3s.
    pub fn l3s(&self) -> usize {
        let id = |cpu| self.read(&format!("sys/devices/system/cpu/cpu{cpu}/cache/index3/id"));
        BTreeSet::from_iter(self.cpus().iter().filter_map(id)).len()
    }

    /// Returns the path of a file that belongs to the running kernel's modules.
    pub fn among_modules(&self, file: &str) -> String {
        format!("lib/modules/{}/{file}", self.release())
    }

    pub fn kernel_config(&self) -> Option<KernelConfig> {
        let places = [
            format!("boot/config-{}", self.release()),
            self.among_modules("build/.config"),
            self.among_modules("config"),
        ];
        places.iter().find_map(|it| self.read(it)).map(KernelConfig)
    }

    pub fn module_is_loaded(&self) -> bool {
        self.has("sys/module/lfocp")
    }

    pub fn module_is_installed(&self) -> bool {
        let index = self.read(&self.among_modules("modules.dep"));
        index.is_some_and(|it| it.contains("/lfocp.ko"))
    }

    pub fn cpu_name(&self) -> Option<String> {
        let cpuinfo = self.read("proc/cpuinfo")?;
        let line = cpuinfo.lines().find(|it| it.starts_with("model name"))?;
        Some(line.split_once(':')?.1.trim().to_owned())
    }

    /// Counts the NUMA nodes with CPUs in each package, as the kernel does for the module.
    pub fn nodes_per_package(&self) -> Option<u32> {
        let list = |path| self.read(path)?.parse::<Cpus>().ok();
        let package = |cpu| {
            self.read(&format!(
                "sys/devices/system/cpu/cpu{cpu}/topology/physical_package_id"
            ))
        };
        let cpus = list("sys/devices/system/cpu/online")?;
        let packages: BTreeSet<_> = cpus.iter().filter_map(package).collect();
        let nodes = list("sys/devices/system/node/has_cpu")?.iter().count();
        (!packages.is_empty()).then(|| nodes.div_ceil(packages.len()) as u32)
    }

    /// Returns where resctrl is mounted for `process`, which is a PID or `self`.
    pub fn resctrl_mount_point(&self, process: &str) -> Option<String> {
        let mounts = self.read(&format!("proc/{process}/mounts"))?;
        mounts
            .lines()
            .find_map(|line| match Vec::from_iter(line.split(' '))[..] {
                [_, point, "resctrl", ..] => Some(point.to_owned()),
                _ => None,
            })
    }

    /// Lists the PIDs in rising order.
    pub fn processes(&self) -> BTreeSet<u32> {
        let entries = fs::read_dir(self.root.join("proc")).into_iter().flatten();
        let pid = |entry: fs::DirEntry| entry.file_name().to_str()?.parse().ok();
        entries.flatten().filter_map(pid).collect()
    }
}

impl KernelConfig {
    /// Returns the value of `CONFIG_name`, without quotes.
    pub fn get(&self, name: &str) -> Option<&str> {
        let prefix = format!("CONFIG_{name}=");
        let value = self.0.lines().find_map(|it| it.strip_prefix(&prefix))?;
        Some(value.trim_matches('"'))
    }
}

/// Lists where the build looks for the compiler of `version`, as `scripts/check-kernel` does.
pub fn rustc_candidates(version: &str) -> Vec<String> {
    let series = Vec::from_iter(version.trim_start_matches("rustc ").split('.').take(2));
    let usual = [
        format!("rustc-{}", series.join(".")),
        "/usr/bin/rustc".into(),
        "rustc".into(),
    ];
    env::var("RUSTC").into_iter().chain(usual).collect()
}

fn version_of(program: &str) -> Option<String> {
    let output = Command::new(program)
        .arg("--version")
        // A project's directory could have rustup choose a toolchain, and fetch it.
        .current_dir("/")
        .env("RUSTUP_AUTO_INSTALL", "0")
        .stdin(Stdio::null())
        .output()
        .ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    output.status.success().then(|| text.trim().to_owned())
}
