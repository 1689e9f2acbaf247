// SPDX-License-Identifier: GPL-2.0

//! The path of a load or store through the caches.
//!
//! Up to Broadwell, a line from memory goes into the L3 on its way to the L2, and stays there on a
//! hit. Later Xeons and AMD's processors have a victim cache. Theirs follows Jaleel et al., "High
//! Performing Cache Hierarchies for Server Workloads" (HPCA 2015): a line goes into the L3 only as
//! an L2 evicts it, and leaves on a hit. The L2 remembers whether the line came from the L3, and
//! if so it returns with priority over lines that were used once.

use crate::cache::{Entry, Line, SnoopFilter, L1, L2, L3};
use crate::config::Config;
use crate::contention::{Memory, Way};
use crate::machine::Machine;
use crate::meter::{Meter, Mode};
use crate::stalls::{Miss, Source};

/// A bit of an address that is the same in all of user space, and in all of the kernel.
const SPARE_ADDRESS_BIT: u32 = 60;

/// The caches that SMT siblings share.
pub(crate) struct Core {
    l1: L1,
    l2: L2,
}

impl Core {
    pub fn new() -> Self {
        Self {
            l1: L1::new(),
            l2: L2::new(),
        }
    }
}

/// An L3, and the memory behind it.
pub(crate) struct Llc {
    pub cache: L3,
    snoop_filter: SnoopFilter,
    ways: Vec<Way>,
    memory: Memory,
}

impl Llc {
    pub fn new(config: &Config) -> Self {
        Self {
            cache: L3::new(config),
            snoop_filter: SnoopFilter::new(config.cores_of(0).len()),
            ways: vec![Way::default(); config.processor.ways as usize],
            memory: Memory::default(),
        }
    }

    pub fn end_round(&mut self, cycles: f64) {
        self.memory.end_round(cycles);
        self.ways.iter_mut().for_each(|way| way.end_round(cycles));
    }
}

impl<E> Machine<E> {
    /// The first step of a load or store. If it returns false, [`Self::miss_l1`] must follow.
    #[inline]
    pub fn hits_l1(&mut self, cpu: usize, virtual_address: u64) -> bool {
        // Siblings may mean different lines by the same address.
        let tagged = virtual_address ^ ((cpu as u64) << SPARE_ADDRESS_BIT);
        self.cores[self.config.core_of(cpu)].l1.access(tagged)
    }

    /// The rest of a load or store.
    #[inline]
    pub fn miss_l1(
        &mut self,
        cpu: usize,
        meter: &mut Meter,
        mode: Mode,
        virtual_address: u64,
        physical_address: u64,
    ) {
        let line = Line::at(physical_address);
        if !self.cores[self.config.core_of(cpu)].l2.hit(line) {
            let miss = self.miss_l2(cpu, line);
            self.cpus[cpu].wait_for(miss, meter, mode, virtual_address);
        }
    }

    /// A move to CR3.
    pub fn switch_address_space(&mut self, cpu: usize) {
        self.cores[self.config.core_of(cpu)].l1.flush();
    }

    #[inline]
    fn miss_l2(&mut self, cpu: usize, line: Line) -> Miss {
        let (position, node) = (self.cpus[cpu].llc, self.cpus[cpu].node);
        let llc = &mut self.llcs[position];
        let is_victim_cache = self.config.processor.has_victim_cache;

        let may_be_in_an_l2 = llc.snoop_filter.add(line);
        let is_in_l3 = match is_victim_cache {
            true => llc.cache.take(node, line),
            false => llc.cache.hit(node, line),
        };
        let neighbours = || &self.cores[self.config.cores_of(position)];
        let is_cached =
            is_in_l3 || may_be_in_an_l2 && neighbours().iter().any(|core| core.l2.holds(line));

        let fetched = Entry {
            line,
            owner: self.rdt.owner(cpu),
            reused: is_cached,
        };
        if !is_cached && self.config.processor.has_mbm {
            self.rdt.read_from_memory(position, fetched.owner);
        }
        let evicted = self.cores[self.config.core_of(cpu)].l2.fill(fetched);
        if let Some(evicted) = evicted {
            llc.snoop_filter.remove(evicted.line);
        }
        let for_l3 = match is_victim_cache {
            true => evicted,
            false => (!is_in_l3).then_some(fetched),
        };
        let way = for_l3.and_then(|entry| {
            let mask = self.rdt.data_mask(position, entry.owner.clos);
            llc.cache.fill(node, entry, mask)
        });
        Miss {
            source: match is_cached {
                true => Source::Cache,
                false => Source::Memory {
                    latency: llc.memory.read(),
                },
            },
            fill_wait: way.map_or(0.0, |way| llc.ways[way].fill()),
            restraint: self.rdt.restrain(cpu, !is_cached),
        }
    }
}
