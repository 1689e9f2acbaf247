// SPDX-License-Identifier: GPL-2.0

//! Whether the module can be built for the running kernel, and loaded into it.

use super::{
    check::{Check, Verdict},
    resctrl,
    system::{rustc_candidates, KernelConfig, System},
};
use std::ops::RangeInclusive;

/// These two are also what `scripts/check-kernel` asks of a build.
const OLDEST: [u32; 2] = [7, 0];
const OPTIONS: [&str; 7] = [
    "RUST",
    "SMP",
    "MODULES",
    "PERF_EVENTS",
    "TRACEPOINTS",
    "PROC_FS",
    "SYSFS",
];

const TESTED: RangeInclusive<[u32; 2]> = [7, 2]..=[7, 3];
const USE_ANOTHER: &str = "use lfocpd, or boot one such as Linux 7.3 from Debian 13's backports";

pub fn checks(system: &System) -> Vec<Check> {
    let mut checks = vec![version(system)];
    // A module that is there already answers every question about building it.
    if !system.module_is_loaded() && !system.module_is_installed() {
        let config = system.kernel_config();
        checks.push(options(config.as_ref()));
        if let Some(config) = config.filter(|it| it.get("RUST").is_some()) {
            checks.extend([
                headers(system),
                rustc(system, &config),
                cc(system, &config),
                bindgen(system),
            ]);
        }
    }
    checks.extend([loading(system), resctrl::check(system)]);
    checks.extend(kvm(system));
    checks
}

fn version(system: &System) -> Check {
    let (release, series) = (system.release(), system.series());
    if series >= OLDEST {
        let caveat = if TESTED.contains(&series) {
            ""
        } else {
            ", on which the module is untested"
        };
        return Verdict::Ok.on("kernel", format!("Linux {release}{caveat}"));
    }
    let [major, minor] = OLDEST;
    Verdict::Failure.on(
        "kernel",
        format!("Linux {release} is older than {major}.{minor}; {USE_ANOTHER}"),
    )
}

fn options(config: Option<&KernelConfig>) -> Check {
    let Some(config) = config else {
        let message = "the kernel's configuration is not in /boot or /lib/modules, so its Rust \
                       support is not known; install its headers, and run this again";
        return Verdict::Warning.on("config", message);
    };
    let missing = OPTIONS.iter().filter(|name| config.get(name) != Some("y"));
    let missing = Vec::from_iter(missing.map(|name| format!("CONFIG_{name}"))).join(", ");
    if missing.is_empty() {
        Verdict::Ok.on("config", "the kernel has Rust, perf events and tracepoints")
    } else {
        Verdict::Failure.on(
            "config",
            format!("the kernel lacks {missing}; {USE_ANOTHER}"),
        )
    }
}

fn headers(system: &System) -> Check {
    let has = |file| system.has(&system.among_modules(file));
    if !has("build/.config") {
        let package = format!("linux-headers-{}", system.release());
        Verdict::Failure.on(
            "headers",
            format!("the kernel's headers are missing; install {package}"),
        )
    } else if has("build/rust/libkernel.rmeta") {
        Verdict::Ok.on("headers", "installed, with Rust metadata")
    } else {
        let message = "installed, but without Rust metadata; use the DKMS package, which makes \
                       it from the kernel's source (docs/install.md)";
        Verdict::Warning.on("headers", message)
    }
}

/// Only the compiler that wrote the kernel's Rust metadata can read it.
fn rustc(system: &System, config: &KernelConfig) -> Check {
    let wanted = config.get("RUSTC_VERSION_TEXT").unwrap_or("rustc");
    let candidates = rustc_candidates(wanted);
    let found = Vec::from_iter(candidates.iter().filter_map(|it| (system.version_of)(it)));
    if found.iter().any(|version| version == wanted) {
        return Verdict::Ok.on("rustc", format!("{wanted}, which built the kernel"));
    }
    let found = found.first().map_or("none", String::as_str);
    let message = format!(
        "the kernel was built by {wanted}, but {found} is installed; install your distribution's \
         rustc, or set RUSTC"
    );
    Verdict::Failure.on("rustc", message)
}

/// The configuration has options that only one family of C compilers understands.
fn cc(system: &System, config: &KernelConfig) -> Check {
    let family = config.get("CC_IS_CLANG").map_or("gcc", |_| "clang");
    let version = config.get(&format!("{}_VERSION", family.to_uppercase()));
    let major = version
        .and_then(|it| it.parse::<u32>().ok())
        .map(|it| it / 10_000);
    let package = major.map_or(family.to_owned(), |major| format!("{family}-{major}"));
    match (system.version_of)(&package).or_else(|| (system.version_of)(family)) {
        Some(version) => Verdict::Ok.on("cc", version.lines().next().unwrap_or(family)),
        None => Verdict::Failure.on(
            "cc",
            format!("the kernel was built by {family}, which is missing; install {package}"),
        ),
    }
}

fn bindgen(system: &System) -> Check {
    match (system.version_of)("bindgen") {
        Some(version) => Verdict::Ok.on("bindgen", version),
        None => Verdict::Failure.on("bindgen", "it is missing; install the bindgen package"),
    }
}

fn loading(system: &System) -> Check {
    let says = |path, value| system.read(path).is_some_and(|it| it.contains(value));
    let lockdown = system.read("sys/kernel/security/lockdown");
    let is_locked_down = lockdown.is_some_and(|it| !it.contains("[none]"));
    let (verdict, message) = if system.module_is_loaded() {
        (Verdict::Ok, "the kernel has accepted the module")
    } else if says("proc/sys/kernel/modules_disabled", "1") {
        (
            Verdict::Failure,
            "kernel.modules_disabled is set; reboot, and load the module before it is set",
        )
    } else if is_locked_down || says("sys/module/module/parameters/sig_enforce", "Y") {
        (
            Verdict::Warning,
            "the kernel takes only signed modules, as under Secure Boot; sign it with an enrolled \
             key (docs/install.md)",
        )
    } else {
        (Verdict::Ok, "the kernel takes unsigned modules")
    };
    verdict.on("lockdown", message)
}

/// Says nothing unless KVM hands the whole PMU to its guests.
fn kvm(system: &System) -> Option<Check> {
    let module = lfocp_host::mediated_pmu(system.root())?;
    let effect = match system.has(&format!("sys/module/{module}/initstate")) {
        true => "virtual machines are not measured or confined",
        false => "no virtual machine can run beside the module, as KVM is built into the kernel",
    };
    let message =
        format!("KVM has a mediated PMU, so {effect}; boot with {module}.enable_mediated_pmu=0");
    Some(Verdict::Warning.on("kvm", message))
}
