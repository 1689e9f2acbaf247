// SPDX-License-Identifier: GPL-2.0

//! A local search for the clusters of running programs, which judges them by their lifetimes.
//!
//! It sets out from a plan, or from *tiers*: the programs sorted by how they would suffer with little
//! cache, and cut into a few groups. It then tries moving a program, ways or both, at random, and
//! keeps each move that lowers the strain.

use super::{
    clusters::Clusters,
    lifetime::{slowdown_of, Change, Load, Scale},
    Cell, Program, Review, Slowdown, Ways, MAX_WAYS,
};

/// The most tiers that a search sets out from.
const TIERS: usize = 4;
/// The clusters of a plain plan. One part in so many of a finer plan's gain is put down to error.
const PLAIN: usize = 2;
const DISTRUST: u32 = 10;
/// The strain for each way that a cluster lacks, for the hardware or for its streaming programs.
const RULED_OUT: u64 = 1 << 58;

/// The clusters' loads are in `cells`, by place, and [`Program::cluster`] tells each program's.
pub(super) struct Search<'a> {
    review: &'a Review,
    scale: Scale,
    pub(super) programs: &'a mut [Program],
    cells: &'a mut [Cell],
    /// By place. One with no members has no ways.
    widths: [Ways; MAX_WAYS],
    strains: [u64; MAX_WAYS],
    /// How many clusters there may be.
    places: usize,
    /// The cost that gains are counted from, where plain plans are preferred.
    baseline: Slowdown,
    random: u64,
}

impl<'a> Search<'a> {
    /// Fails unless all the `programs` have fine curves, and there are as many `cells`.
    pub(super) fn new(
        review: &'a Review,
        programs: &'a mut [Program],
        cells: &'a mut [Cell],
    ) -> Option<Self> {
        let cells = cells
            .get_mut(..programs.len())
            .filter(|cells| !cells.is_empty())?;
        let curves = programs.iter().filter_map(|program| program.curves.fine());
        let scale = Scale::new(curves, review.whole);
        for (program, cell) in programs.iter().zip(cells.iter_mut()) {
            cell.own.tabulate(program, program.curves.fine()?, &scale);
        }
        Some(Self {
            places: review.cache.cluster_limit().min(programs.len()),
            widths: [Ways::default(); MAX_WAYS],
            strains: [0; MAX_WAYS],
            baseline: Slowdown::ONE,
            random: review.seed,
            review,
            scale,
            programs,
            cells,
        })
    }

    /// Discounts what a finer plan than a plain one gains over the present clusters. Programs that
    /// share ways even out by their real misses, but a boundary makes an error in their curves last.
    pub(super) fn prefer_plain(&mut self) {
        self.baseline = self.cost();
    }

    /// Sets out from clusters of these `widths`. Ways that nobody is in go where they do most good,
    /// and so do programs that are in none of the clusters.
    pub(super) fn start(&mut self, widths: &[Ways]) {
        let given = widths.len().min(self.places);
        let mut spare = self.review.cache.ways;
        for place in 0..self.places {
            self.gather(place, place < given);
            let ways = widths.get(place).filter(|_| self.members(place) > 0);
            self.resize(place, ways.copied().unwrap_or_default());
            spare = spare.saturating_sub(self.width(place));
        }
        for _ in 0..spare.get() {
            let wider = |place| self.width(place).saturating_add(Ways::ONE);
            let place = self.cheapest(|place| self.strain(place, wider(place), None));
            self.resize(place, wider(place));
        }
        for index in 0..self.programs.len() {
            if self.place_of(index) >= Some(given) {
                let joins = Some((Change::Joins, index));
                let place = self.cheapest(|place| self.strain(place, self.width(place), joins));
                self.change(place, Change::Joins, index);
                self.resize(place, self.width(place));
            }
        }
    }

    /// Sets out from tiers, whose boundaries are programs drawn at random.
    pub(super) fn start_from_tiers(&mut self) {
        // About the lifetime with no partitions, or down to a sixth of that.
        let little = self.below(6).saturating_add(3);
        let need = |cell: &Cell| cell.own.strain_at(little);
        let mut boundaries = [u64::MAX; TIERS - 1];
        let most = self.places.saturating_sub(1);
        let count = self.below(TIERS - 1).saturating_add(1).min(most);
        for boundary in boundaries.iter_mut().take(count) {
            let index = self.below(self.cells.len());
            *boundary = self.cells.get(index).map_or(0, need);
        }
        for (program, cell) in self.programs.iter_mut().zip(self.cells.iter()) {
            let passed = boundaries.iter().filter(|&&boundary| need(cell) > boundary);
            program.cluster = passed.count();
        }
        self.start(&[self.review.cache.narrowest(); TIERS]);
    }

    /// Tries so many `moves`, of each program in turn.
    pub(super) fn descend(&mut self, moves: usize) {
        let count = self.programs.len();
        let first = self.below(count);
        for index in (0..count).cycle().skip(first).take(moves) {
            self.try_move(index);
        }
    }

    /// Returns the slowdown that stands for all the strain.
    pub(super) fn cost(&self) -> Slowdown {
        self.cost_of(self.total_strain(), self.occupied().count())
    }

    /// Returns the highest slowdown that is expected over the lowest.
    pub(super) fn unfairness(&self) -> Slowdown {
        let (mut lowest, mut highest) = (Slowdown::from_milli(u32::MAX), Slowdown::ONE);
        for (place, cell) in self
            .occupied()
            .filter_map(|place| Some((place, self.cells.get(place)?)))
        {
            let lifetime = self.scale.lifetime(&cell.load, self.width(place));
            let members = self
                .programs
                .iter()
                .filter(|program| program.cluster == place);
            for curves in members.filter_map(|program| program.curves.fine()) {
                let slowdown = curves.slowdown_for(lifetime);
                (lowest, highest) = (lowest.min(slowdown), highest.max(slowdown));
            }
        }
        highest.over(lowest).max(Slowdown::ONE)
    }

    /// Notes who is in which cluster, with no vacant place between them, and returns their sizes.
    /// The one for newcomers is the most crowded.
    pub(super) fn save(&mut self) -> Clusters {
        let mut clusters = Clusters::default();
        let mut numbers = [0u8; MAX_WAYS];
        for (number, &ways) in numbers.iter_mut().zip(&self.widths) {
            if ways.get() > 0 {
                *number = clusters.push(ways) as u8;
            }
        }
        let lifetime = |&place: &usize| {
            let cell = self.cells.get(place)?;
            Some(self.scale.lifetime(&cell.load, self.width(place)))
        };
        let number = |place: usize| numbers.get(place).copied();
        let crowded = self.occupied().min_by_key(lifetime);
        clusters.newcomers = crowded.and_then(number).map_or(0, usize::from);
        for (program, cell) in self.programs.iter().zip(self.cells.iter_mut()) {
            cell.cluster = number(program.cluster);
        }
        clusters
    }

    /// Goes back to the `clusters` that were last saved.
    pub(super) fn restore(&mut self, clusters: &Clusters) {
        for (program, cell) in self.programs.iter_mut().zip(self.cells.iter()) {
            program.cluster = cell.cluster.map_or(0, usize::from);
        }
        self.start(clusters.widths());
    }

    /// Takes the program at `index` to another cluster, or some of its cluster's ways, or both.
    fn try_move(&mut self, index: usize) -> Option<()> {
        let from = self.place_of(index)?;
        let clusters = self.occupied().count();
        let choice = self.below(clusters);
        let other = self.occupied().nth(choice).filter(|&to| to != from);
        let to = other.or_else(|| (0..self.places).find(|&place| self.members(place) == 0))?;
        let (moves, ways) = match self.below(16) {
            _ if other.is_none() => (true, self.review.cache.narrowest()),
            0..2 => (false, Ways::ONE),
            2..4 => (true, Ways::ONE),
            4 => (true, Ways::new(2)),
            _ => (true, Ways::default()),
        };
        let is_emptied = moves && self.members(from) == 1;
        let ways = if is_emptied { self.width(from) } else { ways };
        let left = self.width(from).saturating_sub(ways);
        let joined = self.width(to).saturating_add(ways);
        if !is_emptied && left < self.review.cache.narrowest() {
            return None;
        }

        let strain =
            |place, ways, change| self.strain(place, ways, moves.then_some((change, index)));
        let before = (self.strains.get(from)?).saturating_add(*self.strains.get(to)?);
        let after =
            strain(from, left, Change::Leaves).saturating_add(strain(to, joined, Change::Joins));
        let remaining = clusters
            .saturating_add(other.is_none().into())
            .saturating_sub(is_emptied.into());
        let helps = if self.baseline > Slowdown::ONE && (clusters > PLAIN) != (remaining > PLAIN) {
            let elsewhere = self.total_strain().saturating_sub(before);
            self.cost_of(elsewhere.saturating_add(after), remaining) < self.cost()
        } else {
            after < before
        };
        if !helps {
            return None;
        }
        if moves {
            self.change(from, Change::Leaves, index);
            self.change(to, Change::Joins, index);
        }
        self.resize(from, left);
        self.resize(to, joined);
        Some(())
    }

    /// The strain at `place` if it had `ways`, after one program's `change`.
    fn strain(&self, place: usize, ways: Ways, change: Option<(Change, usize)>) -> u64 {
        let own = |(change, index): (Change, usize)| Some((change, &self.cells.get(index)?.own));
        let (change, other) = change.and_then(own).unwrap_or((Change::Joins, &Load::NONE));
        let load = self.cells.get(place).map_or(&Load::NONE, |cell| &cell.load);
        let census = load.census.after(change, other.census);
        if census.members == 0 {
            return 0;
        }
        let strain = load.strain_after(change, other, self.scale.capacity(ways));
        if census.streaming == 0 {
            return strain;
        }
        // Crowded streaming programs choke each other, which no curve shows.
        let Review { cache, tuning, .. } = self.review;
        let is_choked = self.scale.chokes(load, change, other, ways);
        let streamers = if is_choked { census.streaming } else { 1 };
        let least = tuning.streaming_width(cache, streamers, census.multithreaded_streaming > 0);
        let lacking = least.min(cache.ways).saturating_sub(ways);
        strain.saturating_add(RULED_OUT.saturating_mul(lacking.get().into()))
    }

    fn total_strain(&self) -> u64 {
        self.strains.into_iter().fold(0, u64::saturating_add)
    }

    /// The cost of a plan that has this `strain` in so many `clusters`.
    fn cost_of(&self, strain: u64, clusters: usize) -> Slowdown {
        let cost = slowdown_of(strain);
        if clusters <= PLAIN {
            return cost;
        }
        let gain = self.baseline.milli().saturating_sub(cost.milli());
        Slowdown::from_milli(cost.milli().saturating_add(gain / DISTRUST))
    }

    /// The occupied place whose strain would rise least, if it became `changed`.
    fn cheapest(&self, changed: impl Fn(usize) -> u64) -> usize {
        let rise = |&place: &usize| {
            let now = self.strains.get(place).copied().unwrap_or(0);
            i128::from(changed(place)).saturating_sub(now.into())
        };
        self.occupied().min_by_key(rise).unwrap_or(0)
    }

    /// Adds up the load of `place`, which is empty unless it `is_given`.
    fn gather(&mut self, place: usize, is_given: bool) -> Option<()> {
        let mut load = Load::NONE;
        for (program, cell) in self
            .programs
            .iter()
            .zip(self.cells.iter())
            .filter(|_| is_given)
        {
            if program.cluster == place {
                load.change(Change::Joins, &cell.own);
            }
        }
        self.cells.get_mut(place)?.load = load;
        Some(())
    }

    fn change(&mut self, place: usize, change: Change, index: usize) -> Option<()> {
        let own = self.cells.get(index)?.own;
        self.cells.get_mut(place)?.load.change(change, &own);
        self.programs.get_mut(index)?.cluster = place;
        Some(())
    }

    fn resize(&mut self, place: usize, ways: Ways) -> Option<()> {
        *self.strains.get_mut(place)? = self.strain(place, ways, None);
        *self.widths.get_mut(place)? = ways;
        Some(())
    }

    fn occupied(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.places).filter(|&place| self.width(place).get() > 0)
    }

    fn place_of(&self, index: usize) -> Option<usize> {
        Some(self.programs.get(index)?.cluster)
    }

    fn width(&self, place: usize) -> Ways {
        self.widths.get(place).copied().unwrap_or_default()
    }

    fn members(&self, place: usize) -> u32 {
        self.cells
            .get(place)
            .map_or(0, |cell| cell.load.census.members)
    }

    /// Draws a number below `bound`, from Knuth's linear congruential generator.
    fn below(&mut self, bound: usize) -> usize {
        let product = self.random.wrapping_mul(6_364_136_223_846_793_005);
        self.random = product.wrapping_add(1_442_695_040_888_963_407);
        ((self.random >> 32).wrapping_mul(bound as u64) >> 32) as usize
    }
}
