// SPDX-License-Identifier: GPL-2.0

//! Whether the module can run on a CPU, and with which of its features.

use core::fmt;

use super::{
    registers::Register, Allocation, Capabilities, Monitoring, NoThrottle, Throttle, Vendor,
};

/// A sweep needs a partition that can grow, and two ways for everyone else.
const FEWEST_WAYS: u32 = 4;
/// The default class, and the two partitions of a sweep.
const FEWEST_CLOS_IDS: u32 = 3;

/// Why the module cannot run on a CPU. It displays as the cause and the remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unsupported {
    /// It does not enumerate L3 allocation.
    NoAllocation,
    /// The same, in a virtual machine.
    HiddenByHypervisor,
    /// Its L3 has too few ways or classes of service, or no stated size.
    TooSmall,
}

impl fmt::Display for Unsupported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoAllocation => f.write_str(
                "this CPU has no L3 cache allocation (CAT); use a Xeon from Broadwell on or an \
                 EPYC from Rome on, and check that the firmware has not turned RDT or PQoS off",
            ),
            Self::HiddenByHypervisor => f.write_str(
                "this virtual machine is offered no L3 cache allocation (CAT); load the module on \
                 the host instead",
            ),
            Self::TooSmall => write!(
                f,
                "this CPU's L3 cannot be divided finely enough; use one that reports its size, \
                 at least {FEWEST_WAYS} ways and at least {FEWEST_CLOS_IDS} classes of service"
            ),
        }
    }
}

/// Why the module runs without occupancy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoOccupancy {
    /// The CPU does not offer it.
    Absent,
    /// Reading it would mean switching the RMID mode, which belongs to resctrl.
    SubNumaClustering,
    /// It does, but some programs have no id.
    TooFewIds,
}

impl fmt::Display for NoOccupancy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Absent => "this CPU has no L3 occupancy monitoring",
            Self::SubNumaClustering => "sub-NUMA clustering (SNC) is on, which splits the RMIDs",
            Self::TooFewIds => {
                "too few monitoring ids (RMIDs) are free, so some programs go by their misses; set \
                 group_by=unit, or remove other tools' unused monitor groups from resctrl"
            }
        })
    }
}

/// The features of a CPU that the module can run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Support {
    /// The size of one L3.
    pub l3_bytes: u64,
    /// See [`Capabilities::l3_id_shift`].
    pub l3_id_shift: u32,
    /// Its nodes under sub-NUMA clustering, each of which fills its own part of every way. It is one
    /// if there are too few classes of service to divide among them.
    pub nodes: u32,
    /// How it can be partitioned.
    pub allocation: Allocation,
    /// How many of its classes of service programs may have, from the default one up.
    pub program_clos_ids: u32,
    /// How its occupancy can be measured.
    pub monitoring: Result<Monitoring, NoOccupancy>,
    /// How its traffic to memory can be limited.
    pub throttle: Result<Throttle, NoThrottle>,
}

impl Support {
    /// Judges a CPU whose packages each have `nodes_per_package` NUMA nodes.
    pub fn of(cpu: &Capabilities, nodes_per_package: u32) -> Result<Self, Unsupported> {
        let mut allocation = cpu.allocation.ok_or(if cpu.hypervisor {
            Unsupported::HiddenByHypervisor
        } else {
            Unsupported::NoAllocation
        })?;
        allocation.clos_ids = allocation.clos_ids.min(Register::MASKS);
        // The devices' class can be switched on at any time, and stays on without resctrl.
        let program_clos_ids = allocation.clos_ids.saturating_sub(cpu.has_io_clos.into());
        if allocation.ways < FEWEST_WAYS || program_clos_ids < FEWEST_CLOS_IDS || cpu.l3_bytes == 0
        {
            return Err(Unsupported::TooSmall);
        }
        // AMD's nodes are made of whole L3s, so they change nothing.
        let is_split = cpu.model.vendor == Vendor::Intel && nodes_per_package > 1;
        let needed = nodes_per_package.saturating_mul(FEWEST_CLOS_IDS - 1);
        let nodes = if is_split && needed < program_clos_ids {
            nodes_per_package
        } else {
            1
        };
        let monitoring = if is_split {
            Err(NoOccupancy::SubNumaClustering)
        } else {
            cpu.monitoring.ok_or(NoOccupancy::Absent)
        };
        let throttle = match cpu.throttle {
            None => Err(NoThrottle::Absent),
            Some(throttle) if nodes > 1 && throttle.clos_ids < program_clos_ids => {
                Err(NoThrottle::SubNumaClustering)
            }
            Some(throttle) => Ok(throttle),
        };
        Ok(Self {
            l3_bytes: cpu.l3_bytes,
            l3_id_shift: cpu.l3_id_shift,
            nodes,
            allocation,
            program_clos_ids,
            monitoring,
            throttle,
        })
    }

    /// The size of one node's part of an L3.
    pub fn bytes_per_node(&self) -> u64 {
        self.l3_bytes.checked_div(self.nodes.into()).unwrap_or(0)
    }

    /// The classes of service that each node has, besides the default one.
    pub fn classes_per_node(&self) -> u32 {
        let classes = self.program_clos_ids.saturating_sub(1);
        classes.checked_div(self.nodes).unwrap_or(0)
    }
}
