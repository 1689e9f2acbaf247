// SPDX-License-Identifier: GPL-2.0

//! What `lfocpctl` and `lfocpd` both need to know of a running server.
//!
//! Each condition that the daemon depends on is checked here, so that `lfocpctl doctor` predicts it
//! in the same words. A `root` is the directory that has the machine's `proc` and `sys`.

pub mod cgroups;
pub mod conf;
pub mod container;
pub mod cpus;
pub mod descriptors;
#[cfg(target_arch = "x86_64")]
pub mod latency;
pub mod names;
pub mod parameters;
pub mod pods;
pub mod resctrl;
pub mod socket;

use lfocp_core::cpu::Capabilities;
use std::{
    fmt::Display,
    fs,
    path::{Path, PathBuf},
};

/// Where the unified cgroup hierarchy is mounted.
pub const CGROUPS: &str = "/sys/fs/cgroup";

/// Where resctrl is mounted.
pub const RESCTRL: &str = "/sys/fs/resctrl";
/// The module's parameters, which are there while it is loaded.
pub const MODULE_PARAMETERS: &str = "/sys/module/lfocp/parameters";

/// Returns the absolute `path` as the machine at `root` has it.
pub fn under(root: &Path, path: &str) -> PathBuf {
    root.join(path.trim_start_matches('/'))
}

/// Returns the CPU as the module's own decoder sees it.
#[cfg(target_arch = "x86_64")]
pub fn cpu() -> Capabilities {
    use std::arch::x86_64::{CpuidResult, __cpuid_count};

    Capabilities::decode(|leaf, subleaf| {
        #[allow(unused_unsafe, reason = "the intrinsic is safe in newer compilers")]
        // SAFETY: Every x86-64 processor has CPUID.
        let CpuidResult { eax, ebx, ecx, edx } = unsafe { __cpuid_count(leaf, subleaf) };
        [eax, ebx, ecx, edx]
    })
}

/// Returns a CPU of which nothing is known.
#[cfg(not(target_arch = "x86_64"))]
pub fn cpu() -> Capabilities {
    Capabilities::decode(|_, _| [0; 4])
}

/// Returns the KVM module that hands the whole PMU to its guests, if one does.
pub fn mediated_pmu(root: &Path) -> Option<&'static str> {
    ["kvm_intel", "kvm_amd"].into_iter().find(|module| {
        let flag = root.join(format!(
            "sys/module/{module}/parameters/enable_mediated_pmu"
        ));
        fs::read_to_string(flag).is_ok_and(|value| value.trim() == "Y")
    })
}

/// Returns one field of `/proc/PROCESS/status`.
pub fn process_field(process: impl Display, name: &str) -> Option<String> {
    // The process's name is in there too, and need not be UTF-8.
    let bytes = fs::read(format!("/proc/{process}/status")).ok()?;
    let status = String::from_utf8_lossy(&bytes);
    let value = status
        .lines()
        .find_map(|it| it.strip_prefix(name)?.strip_prefix(':'))?;
    Some(value.trim().to_owned())
}

/// Gives the cause and the remedy if resctrl has no L3 allocation, although `cpu` has it.
pub fn why_no_resctrl(cpu: &Capabilities) -> &'static str {
    match cpu.model.errata() {
        Some(_) => {
            "resctrl has no L3 allocation, which Linux hides on this CPU for its errata; boot with \
             rdt=l3cat,cmt"
        }
        None => {
            "resctrl has no L3 allocation; use a kernel with CONFIG_X86_CPU_RESCTRL, and take any \
             rdt=!l3cat off its command line"
        }
    }
}
