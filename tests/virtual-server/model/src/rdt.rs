// SPDX-License-Identifier: GPL-2.0

//! The allocation and monitoring registers, and which values they accept.

use strum::EnumCount;
use vcpu::Fault;

use crate::cache::{Owner, L3};
use crate::config::Config;
use crate::processor::{Processor, Vendor};
use crate::throttle::{Limit, Mechanism, Restraint};
use crate::traffic::Traffic;

const CDP_ENABLE: u64 = 1 << 0;
const ABMC_ENABLE: u64 = 1 << 0;
const IO_ALLOC_ENABLE: u64 = 1 << 1;
const EVENT_OCCUPANCY: u32 = 1;
/// Each L3 has its own memory, so all its traffic is local.
const EVENT_TOTAL_TRAFFIC: u32 = 2;
const EVENT_LOCAL_TRAFFIC: u32 = 3;
/// With this event, the RMID's field names one of ABMC's counters.
const EVENT_ASSIGNED_COUNTER: u32 = (1 << 31) | 1;
const COUNT_UNAVAILABLE: u64 = 1 << 62;
const COUNT_ERROR: u64 = 1 << 63;
/// While clear, the nodes of an L3 divide the RMIDs between them.
const SNC_LEGACY: u64 = 1 << 0;

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Register {
    L3QosCfg,
    L3QosExtCfg,
    AbmcCfg,
    QmEvtsel,
    QmCtr,
    PqrAssoc,
    Mask(usize),
    /// Intel's delay or AMD's cap, for a class of service.
    Limit(Vendor, usize),
    RmidSncConfig,
}

impl Register {
    pub fn at(address: u32) -> Option<Self> {
        Some(match address {
            0xc81 => Self::L3QosCfg,
            0xc8d => Self::QmEvtsel,
            0xc8e => Self::QmCtr,
            0xc8f => Self::PqrAssoc,
            0xc000_03ff => Self::L3QosExtCfg,
            0xc000_03fd => Self::AbmcCfg,
            0xca0 => Self::RmidSncConfig,
            0xc90..=0xd0f => Self::Mask((address - 0xc90) as usize),
            0xd50..=0xd8f => Self::Limit(Vendor::Intel, (address - 0xd50) as usize),
            0xc000_0200..=0xc000_023f => Self::Limit(Vendor::Amd, (address - 0xc000_0200) as usize),
            _ => return None,
        })
    }
}

/// Why an access faults.
#[derive(Debug, Eq, PartialEq)]
pub(crate) enum Refusal {
    /// This processor has no such register. Software may probe for it.
    Absent,
    /// No correct program does this.
    Illegal(String),
}

macro_rules! require {
    ($condition:expr, $($reason:tt)+) => {
        if !$condition {
            return Err(Refusal::Illegal(format!($($reason)+)));
        }
    };
}

/// The registers that the CPUs of one L3 share.
#[derive(Clone)]
struct Domain {
    masks: Vec<u32>,
    limits: Vec<Limit>,
    /// Whether any of those holds anything back.
    is_limited: bool,
    cdp: bool,
    extensions: u64,
    traffic: Traffic,
    shares_rmids: bool,
    selected_event: u32,
    selected_rmid: u32,
}

impl Domain {
    fn new(processor: &Processor) -> Self {
        let unlimited = |(kind, _): (Mechanism, u32)| Limit::new(kind, kind.unlimited());
        let classes = 0..processor.limited_closids();
        Self {
            limits: Vec::from_iter(classes.filter_map(|_| processor.throttle.map(unlimited))),
            is_limited: false,
            masks: vec![processor.full_mask(); processor.closids as usize],
            cdp: false,
            extensions: 0,
            traffic: Traffic::new(processor.rmids),
            shares_rmids: false,
            selected_event: 0,
            selected_rmid: 0,
        }
    }
}

/// One CPU's IA32_PQR_ASSOC, and its L3.
#[derive(Clone, Copy)]
struct Association {
    clos: u32,
    rmid: u32,
    llc: usize,
}

pub(crate) struct Rdt {
    config: Config,
    domains: Vec<Domain>,
    cpus: Vec<Association>,
    faults: [bool; Fault::COUNT],
}

impl Rdt {
    pub fn new(config: &Config) -> Self {
        let mut faults = [false; Fault::COUNT];
        faults[Fault::TopWayTied as usize] = config.processor.top_way_tied;
        let association = |cpu| Association {
            clos: 0,
            rmid: 0,
            llc: config.llc_of(cpu),
        };
        Self {
            config: *config,
            domains: vec![Domain::new(&config.processor); config.llcs()],
            cpus: (0..config.cpus()).map(association).collect(),
            faults,
        }
    }

    pub fn reset_cpu(&mut self, cpu: usize) {
        self.cpus[cpu].clos = 0;
        self.cpus[cpu].rmid = 0;
    }

    pub fn reset_llc(&mut self, llc: usize) {
        self.domains[llc] = Domain::new(&self.config.processor);
    }

    /// Returns `None` if the processor lacks the feature concerned.
    pub fn set_fault(&mut self, fault: Fault, on: bool) -> Option<()> {
        let possible = match fault {
            Fault::TopWayTied => self.has(Register::Mask(0)),
            Fault::Cdp => self.has(Register::L3QosCfg),
            Fault::OccupancyUnavailable | Fault::OccupancyError | Fault::OccupancyInflated => {
                self.has(Register::QmCtr)
            }
        };
        possible.then(|| match fault {
            Fault::Cdp => self.domains.iter_mut().for_each(|domain| domain.cdp = on),
            _ => self.faults[fault as usize] = on,
        })
    }

    pub fn pqr_assoc(&self, cpu: usize) -> u64 {
        (u64::from(self.cpus[cpu].clos) << 32) | u64::from(self.cpus[cpu].rmid)
    }

    pub fn mask(&self, llc: usize, register: usize) -> Option<u32> {
        self.domains[llc].masks.get(register).copied()
    }

    pub fn limit(&self, llc: usize, clos: usize) -> Option<&Limit> {
        self.domains[llc].limits.get(clos)
    }

    /// The limit that a CPU is under, if its class has one. Intel's siblings share the tighter.
    #[inline]
    pub fn limit_in_use(&self, cpu: usize) -> Option<&Limit> {
        let own = |cpu: usize| self.limit(self.cpus[cpu].llc, self.cpus[cpu].clos as usize);
        if self.config.threads == 1 || self.config.processor.vendor == Vendor::Amd {
            return own(cpu);
        }
        let both = own(cpu).into_iter().chain(own(cpu ^ 1));
        both.max_by_key(|limit| limit.register())
    }

    /// Counts a CPU's miss in its private caches, and returns what the limits do to it.
    #[inline]
    pub fn restrain(&mut self, cpu: usize, is_from_memory: bool) -> Restraint {
        let Association { clos, llc, .. } = self.cpus[cpu];
        let throttle = self.config.processor.throttle;
        let Some((mechanism, _)) = throttle.filter(|_| self.domains[llc].is_limited) else {
            return Restraint::default();
        };
        let own = self.domains[llc].limits.get_mut(clos as usize);
        if let Some(limit) = own.filter(|_| is_from_memory) {
            limit.read_line();
        }
        let interval = self.limit_in_use(cpu).map_or(0.0, Limit::interval);
        Restraint::new(mechanism, interval, is_from_memory)
    }

    pub fn end_round(&mut self, cycles: f64) {
        let limited = self.domains.iter_mut().filter(|domain| domain.is_limited);
        for limit in limited.flat_map(|domain| &mut domain.limits) {
            limit.end_round(cycles);
        }
    }

    /// The tags of the lines that a CPU fetches now.
    #[inline]
    pub fn owner(&self, cpu: usize) -> Owner {
        let Association { clos, rmid, llc } = self.cpus[cpu];
        let domain = &self.domains[llc];
        let rmid = match domain.shares_rmids {
            true => self.config.node(cpu) * self.rmids(domain) + rmid % self.rmids(domain).max(1),
            false => rmid,
        };
        Owner {
            rmid: rmid as u16,
            clos: clos as u8,
            cpu: cpu as u8,
        }
    }

    /// Counts a line that has come from the memory of an L3.
    #[inline]
    pub fn read_from_memory(&mut self, llc: usize, owner: Owner) {
        self.domains[llc].traffic.read_line(owner.rmid);
    }

    /// The ways that a CPU may fill with data now, unless there is no CAT.
    pub fn mask_in_use(&self, cpu: usize) -> Option<u32> {
        let Association { clos, llc, .. } = self.cpus[cpu];
        self.has(Register::Mask(0))
            .then(|| self.data_mask(llc, clos as u8))
    }

    /// The ways of an L3 that a class of service may fill.
    #[inline]
    pub fn data_mask(&self, llc: usize, clos: u8) -> u32 {
        let domain = &self.domains[llc];
        // With CDP each class has two masks, and the even one is for data.
        let mask = domain.masks.get(usize::from(clos) << u8::from(domain.cdp));
        mask.copied().unwrap_or(self.config.processor.full_mask())
    }

    /// `cache` is the L3 of `cpu`.
    pub fn read(&self, cpu: usize, register: Register, cache: &L3) -> Result<u64, Refusal> {
        if !self.has(register) {
            return Err(Refusal::Absent);
        }
        let domain = &self.domains[self.cpus[cpu].llc];
        Ok(match register {
            Register::L3QosCfg => domain.cdp.into(),
            Register::L3QosExtCfg => domain.extensions,
            Register::AbmcCfg => 0,
            Register::QmEvtsel => {
                (u64::from(domain.selected_rmid) << 32) | u64::from(domain.selected_event)
            }
            Register::QmCtr if domain.selected_event == EVENT_OCCUPANCY => {
                self.occupancy(domain, cache)
            }
            Register::QmCtr => self.traffic(domain),
            Register::PqrAssoc => self.pqr_assoc(cpu),
            Register::Mask(clos) => domain.masks[clos].into(),
            Register::Limit(_, clos) => domain.limits[clos].register().into(),
            Register::RmidSncConfig => (!domain.shares_rmids).into(),
        })
    }

    pub fn write(&mut self, cpu: usize, register: Register, value: u64) -> Result<(), Refusal> {
        let processor = self.config.processor;
        if let (Register::Mask(clos), closids @ 1..) = (register, processor.closids) {
            require!(
                clos < closids as usize,
                "there is no CLOS {clos}, only {closids}"
            );
        }
        if let (Register::Limit(vendor, clos), limited @ 1..) =
            (register, processor.limited_closids())
        {
            require!(
                vendor != processor.vendor || clos < limited as usize,
                "CLOS {clos} has no limit, only the first {limited} do"
            );
        }
        if !self.has(register) {
            return Err(Refusal::Absent);
        }
        let llc = self.cpus[cpu].llc;
        let (high, low) = ((value >> 32) as u32, value as u32);
        match register {
            Register::L3QosCfg => {
                require!(value & !CDP_ENABLE == 0, "reserved bits are set");
                self.domains[llc].cdp = value == CDP_ENABLE;
            }
            Register::L3QosExtCfg => {
                let known = IO_ALLOC_ENABLE | if processor.has_abmc() { ABMC_ENABLE } else { 0 };
                require!(value & !known == 0, "reserved bits are set");
                self.domains[llc].extensions = value;
            }
            Register::AbmcCfg => {
                let outcome = self.domains[llc].traffic.configure(value);
                require!(outcome.is_some(), "there is no such counter or RMID");
            }
            Register::QmEvtsel => {
                let is_extended = processor.has_abmc() && low == EVENT_ASSIGNED_COUNTER;
                require!(
                    low <= u8::MAX.into() || is_extended,
                    "reserved bits are set"
                );
                require!(
                    high < processor.rmids || is_extended,
                    "there is no RMID {high}, only {}",
                    processor.rmids
                );
                self.domains[llc].selected_event = low;
                self.domains[llc].selected_rmid = high;
            }
            Register::QmCtr => return Err(Refusal::Illegal("the register is read-only".into())),
            Register::PqrAssoc => {
                let domain = &self.domains[llc];
                let closids = (processor.closids >> u32::from(domain.cdp)).max(1);
                let rmids = self.rmids(domain).max(1);
                require!(high < closids, "there is no CLOS {high}, only {closids}");
                require!(low < rmids, "there is no RMID {low}, only {rmids}");
                self.cpus[cpu].clos = high;
                self.cpus[cpu].rmid = low;
            }
            Register::Mask(clos) => self.domains[llc].masks[clos] = self.accept_mask(value)?,
            Register::Limit(_, clos) => {
                let domain = &mut self.domains[llc];
                let limit = processor
                    .throttle
                    .and_then(|(kind, _)| Some(Limit::new(kind, kind.accept(value)?)));
                domain.limits[clos] =
                    limit.ok_or_else(|| Refusal::Illegal("the limit is out of range".into()))?;
                domain.is_limited = domain.limits.iter().any(|limit| limit.interval() > 0.0);
            }
            Register::RmidSncConfig => {
                require!(value & !SNC_LEGACY == 0, "reserved bits are set");
                self.domains[llc].shares_rmids = value != SNC_LEGACY;
            }
        }
        Ok(())
    }

    fn has(&self, register: Register) -> bool {
        let processor = &self.config.processor;
        match register {
            Register::L3QosCfg => processor.closids > 0 && processor.has_cdp,
            Register::L3QosExtCfg => processor.closids > 0 && processor.has_io_alloc,
            Register::AbmcCfg => processor.has_abmc(),
            Register::QmEvtsel | Register::QmCtr => processor.rmids > 0,
            Register::PqrAssoc => processor.closids > 0 || processor.rmids > 0,
            Register::Mask(clos) => clos < processor.closids as usize,
            Register::Limit(vendor, clos) => {
                vendor == processor.vendor && clos < processor.limited_closids() as usize
            }
            Register::RmidSncConfig => processor.has_snc,
        }
    }

    fn shows(&self, fault: Fault) -> bool {
        self.faults[fault as usize]
    }

    /// How many nodes divide the RMIDs, and with them the unit of occupancy.
    fn rmid_sharers(&self, domain: &Domain) -> u32 {
        if domain.shares_rmids {
            self.config.nodes_per_llc
        } else {
            1
        }
    }

    /// The RMIDs that IA32_PQR_ASSOC takes.
    fn rmids(&self, domain: &Domain) -> u32 {
        self.config.processor.rmids / self.rmid_sharers(domain)
    }

    /// Returns the mask as the register will hold it.
    fn accept_mask(&self, value: u64) -> Result<u32, Refusal> {
        let processor = &self.config.processor;
        require!(
            value <= processor.full_mask().into(),
            "the cache has {} ways",
            processor.ways
        );
        let mask = value as u32;
        if processor.vendor == Vendor::Intel {
            require!(mask != 0, "the mask is empty");
            require!(
                ((mask >> mask.trailing_zeros()) + 1).is_power_of_two(),
                "the mask has a gap"
            );
        }
        let tied = self.shows(Fault::TopWayTied) && mask == 1 << (processor.ways - 1);
        Ok(if tied { mask | (mask >> 1) } else { mask })
    }

    fn traffic(&self, domain: &Domain) -> u64 {
        let (processor, id) = (&self.config.processor, domain.selected_rmid as usize);
        let bytes = match (domain.selected_event, domain.extensions & ABMC_ENABLE != 0) {
            _ if !processor.has_mbm => return COUNT_ERROR,
            (EVENT_TOTAL_TRAFFIC | EVENT_LOCAL_TRAFFIC, false) => {
                Some(domain.traffic.bytes_of_rmid(id))
            }
            (EVENT_TOTAL_TRAFFIC | EVENT_LOCAL_TRAFFIC, true) => None,
            (EVENT_ASSIGNED_COUNTER, true) => domain.traffic.bytes_of_counter(id),
            _ => return COUNT_ERROR,
        };
        let unit = u64::from(processor.bytes_per_count / self.rmid_sharers(domain));
        bytes.map_or(COUNT_UNAVAILABLE, |bytes| {
            bytes / unit % (1 << processor.traffic_bits)
        })
    }

    fn occupancy(&self, domain: &Domain, cache: &L3) -> u64 {
        let processor = &self.config.processor;
        if self.shows(Fault::OccupancyError) {
            return COUNT_ERROR;
        }
        if self.shows(Fault::OccupancyUnavailable) {
            return COUNT_UNAVAILABLE;
        }
        let mut bytes = cache.bytes_of_rmid(domain.selected_rmid as usize);
        if self.shows(Fault::OccupancyInflated) {
            bytes += u64::from(2 * processor.ways * self.config.way_bytes);
        }
        bytes / u64::from(processor.bytes_per_count / self.rmid_sharers(domain))
    }
}
