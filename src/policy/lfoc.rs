// SPDX-License-Identifier: GPL-2.0

//! LFOC's clustering (the paper's Algorithm 1), which LFOC+ extends.
//!
//! The streaming programs are confined to a few ways, the sensitive ones divide the rest, and the
//! light ones fill the gaps.

use super::{
    clusters::Clusters,
    crowd,
    lookahead::{level, lookahead, Tenant},
    pairing::{self, Seat},
    Cache, Class, Curves, Policy, Program, Scratch, Slowdown, Tuning, Ways, MAX_WAYS,
};

/// Groups `programs` into clusters.
pub(super) fn cluster(
    policy: Policy,
    cache: &Cache,
    tuning: &Tuning,
    programs: &mut [Program],
    scratch: &mut Scratch<'_>,
) -> Clusters {
    let census = Census::of(programs);
    if census.sensitive == 0 && !census.starved || cache.cluster_limit() == 1 {
        return Clusters::single(cache.ways.max(Ways::ONE), programs);
    }

    let pen = Pen::reserve(policy, cache, tuning, &census);
    let rest = cache.ways.saturating_sub(pen.ways());
    let divided = if (1..=cache.partitions_in(rest)).contains(&census.sensitive) {
        Some(divide(policy, cache, tuning, rest, programs))
    } else if policy == Policy::Lfoc {
        None
    } else {
        crowd::split(cache, rest, programs, scratch)
    };
    let mut clusters = divided.unwrap_or_else(|| Clusters::single(rest, programs));
    let limit = cache
        .cluster_limit()
        .saturating_sub(pen.partitions as usize);
    while clusters.len() > limit && clusters.join_narrowest(programs).is_some() {}

    let sensitive = 0..clusters.len();
    clusters.newcomers = clusters.narrowest(None).unwrap_or(0);
    for _ in 0..pen.partitions {
        clusters.newcomers = clusters.push(pen.width);
    }

    // Streaming programs and the light ones that join them take turns at the pen's partitions.
    let mut streaming = (sensitive.end..clusters.len()).cycle();
    let mut gaps = streaming.clone().take(pen.gaps);
    let mut sensitive = sensitive.cycle();
    let slowest = slowest_sensitive(&clusters, programs);
    for program in programs {
        let cluster = match program.class {
            Class::Sensitive => continue,
            Class::Streaming => streaming.next(),
            // Among streamers it has next to no cache, and would be the slowest of all.
            Class::Light if program.curves.starved() > slowest => sensitive.next(),
            Class::Light => gaps.next().or_else(|| sensitive.next()),
            Class::Unknown => None,
        };
        program.cluster = cluster.unwrap_or(clusters.newcomers);
    }
    clusters
}

/// Tells whether each sensitive program can have a partition, as the paper takes for granted, and
/// two ways. One way alone is direct-mapped, and holds little more than half its size in reused data.
pub(super) fn has_room(cache: &Cache, tuning: &Tuning, programs: &[Program]) -> bool {
    let census = Census::of(programs);
    let pen = Pen::reserve(Policy::LfocPlus, cache, tuning, &census);
    let rest = cache.ways.saturating_sub(pen.ways());
    census.sensitive <= cache.partitions_in(rest).min(rest.get() / 2)
}

/// Returns the highest slowdown that a sensitive program would have alone in its cluster.
fn slowest_sensitive(clusters: &Clusters, programs: &[Program]) -> Slowdown {
    let sensitive = programs.iter().filter(|it| it.class == Class::Sensitive);
    sensitive
        .filter_map(|it| Some(it.curves.slowdown(*clusters.widths().get(it.cluster)?)))
        .fold(Slowdown::ONE, Slowdown::max)
}

/// How many programs there are of the classes that get ways of their own.
#[derive(Default)]
struct Census {
    sensitive: u32,
    streaming: u32,
    multithreaded_streaming: bool,
    /// Whether a light program is known to suffer with less than a way.
    starved: bool,
}

impl Census {
    fn of(programs: &[Program]) -> Self {
        let mut census = Self::default();
        for program in programs {
            match program.class {
                Class::Sensitive => census.sensitive = census.sensitive.saturating_add(1),
                Class::Streaming => {
                    census.streaming = census.streaming.saturating_add(1);
                    census.multithreaded_streaming |= program.threads > 1;
                }
                Class::Light => census.starved |= program.curves.starved() > Slowdown::ONE,
                Class::Unknown => {}
            }
        }
        census
    }
}

/// The partitions that confine the streaming programs.
#[derive(Default)]
struct Pen {
    partitions: u32,
    width: Ways,
    /// How many light programs they have room for.
    gaps: usize,
}

impl Pen {
    /// Sizes the pen, leaving at least a cluster and a partition for the sensitive programs.
    fn reserve(policy: Policy, cache: &Cache, tuning: &Tuning, census: &Census) -> Self {
        if census.streaming == 0 {
            return Self::default();
        }
        let partitions = tuning.streaming_partitions(census.streaming);
        let places = partitions.saturating_mul(tuning.streamers_per_partition());
        let vacant = places.saturating_sub(census.streaming);
        let apart = Self {
            partitions,
            width: tuning.streaming_width(cache, 1, false),
            gaps: vacant.saturating_mul(tuning.light_per_gap) as usize,
        };

        let room = cache.ways.saturating_sub(cache.narrowest());
        let fits = apart.ways() <= room && (partitions as usize) < cache.cluster_limit();
        let merge = policy != Policy::Lfoc && tuning.merge_streaming;
        if fits && !merge && !census.multithreaded_streaming {
            return apart;
        }
        let width = tuning.streaming_width(cache, census.streaming, census.multithreaded_streaming);
        Self {
            partitions: 1,
            width: width.min(room),
            ..apart
        }
    }

    fn ways(&self) -> Ways {
        self.width.saturating_mul(self.partitions)
    }
}

/// Divides `ways` among the sensitive programs, for each of which they hold a partition.
#[inline(never)] // Its stack frame must not add to the caller's.
fn divide(
    policy: Policy,
    cache: &Cache,
    tuning: &Tuning,
    ways: Ways,
    programs: &mut [Program],
) -> Clusters {
    let is_sensitive = |program: &Program| program.class == Class::Sensitive;
    let narrowest = cache.narrowest();
    let mut tenants = [Tenant {
        curves: &Curves::EMPTY,
        ways: narrowest,
    }; MAX_WAYS];
    let count = programs
        .iter()
        .filter(|program| is_sensitive(program))
        .zip(&mut tenants)
        .map(|(program, tenant)| tenant.curves = &program.curves)
        .count();
    let tenants = tenants.get_mut(..count).unwrap_or_default();

    let spare = ways.saturating_sub(narrowest.saturating_mul(count as u32));
    if tenants.iter().any(|tenant| tenant.curves.is_weighted()) {
        level(tenants, spare);
    } else {
        lookahead(tenants, spare);
    }
    let seating = if policy == Policy::Lfoc {
        pairing::apart(tenants)
    } else {
        pairing::pair_up(tenants, narrowest, tuning.transfer_limit)
    };

    let mut clusters = Clusters::default();
    let mut cluster_of = [0u8; MAX_WAYS];
    let sensitive = programs.iter_mut().filter(|program| is_sensitive(program));
    for (index, (program, &seat)) in sensitive.zip(&seating).enumerate() {
        program.cluster = match seat {
            Seat::Host(ways) => clusters.push(ways),
            Seat::Guest(host) => cluster_of.get(usize::from(host)).map_or(0, |&at| at.into()),
        };
        if let Some(cluster) = cluster_of.get_mut(index) {
            *cluster = program.cluster as u8;
        }
    }
    clusters
}
