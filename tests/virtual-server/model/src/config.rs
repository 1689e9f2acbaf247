// SPDX-License-Identifier: GPL-2.0

//! The machine's options, and the topology that follows from them.

use std::ops::{Range, RangeInclusive};

use anyhow::{anyhow, bail, ensure, Context, Result};
use strum::VariantNames;

use crate::processor::{Name, Processor, Vendor};

const MAX_CPUS: u32 = 64;

/// The sizes of a way that `--way-kb` takes, and its default.
const WAY_KIB: RangeInclusive<u32> = 32..=32 << 10;
const DEFAULT_WAY_KIB: u32 = 128;

/// Only every second socket is filled, so that L3 ids are not dense.
const SOCKET_STRIDE: u32 = 2;

/// What to build. There is one L3 to a socket.
#[derive(Clone, Copy, Debug)]
pub struct Config {
    pub(crate) processor: Processor,
    cpus: u32,
    llcs: u32,
    /// CPUs to a core: 2 with SMT.
    pub(crate) threads: u32,
    pub(crate) way_bytes: u32,
    /// NUMA nodes to an L3: 2 to 4 with sub-NUMA clustering.
    pub(crate) nodes_per_llc: u32,
    /// How much faster than the host's clock time passes while every CPU is halted.
    pub(crate) idle_speedup: u32,
    /// Whether stretches with interrupts off are measured, which slows the emulator.
    pub(crate) watch_irqs: bool,
}

impl Config {
    /// Parses options of the form `name=value`, named after the flags of `scripts/vm`.
    pub fn parse<'a>(options: impl IntoIterator<Item = &'a str>) -> Result<Self> {
        let options: Vec<_> = options
            .into_iter()
            .map(|option| option.split_once('=').unwrap_or((option, "")))
            .collect();
        let name = match options.iter().rfind(|(key, _)| *key == "cpu") {
            None => Name::Skylake,
            Some((_, name)) => name.parse().map_err(|_| {
                anyhow!(
                    "no CPU is called '{name}'; choose from {}",
                    Name::VARIANTS.join(", ")
                )
            })?,
        };
        let mut config = Self {
            processor: Processor::new(name),
            cpus: 1,
            llcs: 1,
            threads: 1,
            way_bytes: DEFAULT_WAY_KIB << 10,
            nodes_per_llc: 1,
            idle_speedup: 1,
            watch_irqs: false,
        };
        for (key, value) in options {
            config.set(key, value)?;
        }
        let unit = config.llcs * config.nodes_per_llc * config.threads;
        ensure!(
            config.cpus % unit == 0,
            "{} CPUs cannot be split evenly; make --cpus a multiple of {unit}",
            config.cpus,
        );
        Ok(config)
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let number = |least: u32, most: u32| {
            let valid = value.parse().ok().filter(|n| (least..=most).contains(n));
            valid.with_context(|| format!("--{key} takes {least} to {most} here, not '{value}'"))
        };
        let processor = &mut self.processor;
        match key {
            "cpu" => {}
            "cpus" => self.cpus = number(1, MAX_CPUS)?,
            "llcs" => self.llcs = number(1, MAX_CPUS)?,
            "closids" => processor.closids = number(0, processor.closids)?,
            "rmids" => processor.rmids = number(0, processor.rmids)?,
            "way-kb" => self.way_bytes = number(*WAY_KIB.start(), *WAY_KIB.end())? << 10,
            "smt" => self.threads = 2,
            "no-pmu" => processor.has_pmu = false,
            "no-mba" => processor.throttle = None,
            "mbm" => processor.has_mbm = true,
            "snc" if processor.has_snc => self.nodes_per_llc = 2,
            "snc-nodes" if processor.has_snc => self.nodes_per_llc = number(2, 4)?,
            "snc" | "snc-nodes" => bail!("--{key} needs --cpu icelake or sapphirerapids"),
            "svm" if processor.vendor == Vendor::Amd => processor.has_svm = true,
            "svm" => bail!("--svm needs --cpu genoa or turin"),
            "watch-irqs" => self.watch_irqs = true,
            "idle-speedup" => self.idle_speedup = number(1, 1000)?,
            _ => bail!("there is no option '{key}'"),
        }
        Ok(())
    }

    /// The number of CPUs.
    pub fn cpus(&self) -> usize {
        self.cpus as usize
    }

    /// A CPU's position among all the CPUs that the board has room for.
    pub fn slot(&self, cpu: usize) -> u32 {
        self.socket(self.llc_of(cpu)) * self.cpus_per_llc() + self.place(cpu)
    }

    pub(crate) fn llcs(&self) -> usize {
        self.llcs as usize
    }

    pub(crate) fn cpus_per_llc(&self) -> u32 {
        self.cpus / self.llcs
    }

    /// The width of the thread's and the core's fields in an APIC id, together.
    pub(crate) fn place_bits(&self) -> u32 {
        self.cpus_per_llc().next_power_of_two().ilog2()
    }

    /// A CPU's place among those of its socket.
    pub(crate) fn place(&self, cpu: usize) -> u32 {
        cpu as u32 % self.cpus_per_llc()
    }

    /// A CPU's core among all the machine's.
    #[inline]
    pub(crate) fn core_of(&self, cpu: usize) -> usize {
        cpu >> (self.threads - 1)
    }

    /// The cores that share an L3.
    pub(crate) fn cores_of(&self, llc: usize) -> Range<usize> {
        let each = (self.cpus_per_llc() / self.threads) as usize;
        llc * each..(llc + 1) * each
    }

    pub(crate) fn llc_of(&self, cpu: usize) -> usize {
        cpu / self.cpus_per_llc() as usize
    }

    /// An L3's socket, which is also Linux's id for that L3.
    pub(crate) fn socket(&self, llc: usize) -> u32 {
        llc as u32 * SOCKET_STRIDE
    }

    /// A CPU's node among those of its L3.
    pub(crate) fn node(&self, cpu: usize) -> u32 {
        self.place(cpu) * self.nodes_per_llc / self.cpus_per_llc()
    }

    /// A CPU's APIC id.
    pub fn apic_id(&self, cpu: usize) -> u32 {
        (self.socket(self.llc_of(cpu)) << self.place_bits()) | self.place(cpu)
    }
}
