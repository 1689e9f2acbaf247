// SPDX-License-Identifier: GPL-2.0

//! The refined policy: a local search from LFOC+'s plan that judges whole plans.
//!
//! A move takes one program to another cluster or to a new one, or merges two clusters, and then
//! shifts ways to where they do most good. The search keeps each move that lowers the strain, and
//! returns the fairest plan that it met. Programs of unknown class play no part in it.

use super::{
    clusters::Clusters,
    forecast::Forecast,
    group::{Group, Occupant},
    Cache, Cell, Class, Outlook, Program, Scratch, Slowdown, Tuning, Ways, MAX_WAYS,
};

/// The work that the search may do. A unit is one step of one loop: about a dozen instructions.
const BUDGET: usize = 110_000;

/// Improves on the plan in `clusters` and `programs`, unless there is too little to go by.
#[inline(never)] // Its stack frame must not add to the caller's.
pub(super) fn refine(
    cache: &Cache,
    tuning: &Tuning,
    clusters: &Clusters,
    programs: &mut [Program],
    scratch: &mut Scratch<'_>,
) -> Option<Clusters> {
    let known = || programs.iter().filter(|it| it.class != Class::Unknown);
    if known().count() < 2 || known().any(|program| program.curves.is_empty()) {
        return None;
    }
    let mut search = Search {
        cache,
        tuning,
        cells: scratch.cells.get_mut(..programs.len())?,
        places: cache.cluster_limit().min(programs.len()),
        programs,
        strain: 0,
        work: 0,
        to_beat: ToBeat::default(),
        best: [Ways::default(); MAX_WAYS],
    };
    search.start(clusters)?;
    while search.sweep() {}
    let best = search.best;
    Some(finish(&best, programs))
}

/// A change in who shares with whom.
#[derive(Clone, Copy)]
enum Move {
    Stay,
    Relocate { program: usize, to: u8 },
    Merge { from: u8, into: u8 },
}

impl Move {
    /// Returns the cluster that the program at `index` is in afterwards, if it is in `cluster` now.
    fn applied(self, index: usize, cluster: u8) -> u8 {
        match self {
            Self::Relocate { program, to } if program == index => to,
            Self::Merge { from, into } if from == cluster => into,
            _ => cluster,
        }
    }
}

/// How the clusters' ways add up after a move.
#[derive(Clone, Copy)]
enum Balance {
    Even,
    /// A new cluster has a step that another must give up.
    Owing,
    /// A merge has set a step free.
    Spare,
}

/// The cluster that gives up a step, and the one that gains one.
#[derive(Clone, Copy, Default)]
struct Shift {
    donor: Option<u8>,
    taker: Option<u8>,
}

/// What a plan must be below to become the best.
#[derive(Default)]
struct ToBeat {
    unfairness: u64,
    feared_unfairness: u64,
}

/// The plan that is being tried is in `cells`; the best so far is in `best` and `programs`.
struct Search<'a> {
    cache: &'a Cache,
    tuning: &'a Tuning,
    programs: &'a mut [Program],
    cells: &'a mut [Cell],
    /// How many clusters there may be.
    places: usize,
    strain: i64,
    work: usize,
    to_beat: ToBeat,
    /// The ways of each place.
    best: [Ways; MAX_WAYS],
}

impl Search<'_> {
    /// Sets out from `clusters`, and takes the fairer of them and no partitioning as the best.
    #[inline(never)] // Its stack frame must not add to the caller's.
    fn start(&mut self, clusters: &Clusters) -> Option<()> {
        for (cell, program) in self.cells.iter_mut().zip(self.programs.iter()) {
            cell.cluster = (program.class != Class::Unknown).then_some(0);
            cell.group = Group::default();
        }
        let unpartitioned = self.predict(Move::Stay, 0, self.cache.ways).forecast;

        for (cell, program) in self.cells.iter_mut().zip(self.programs.iter()) {
            cell.cluster = cell.cluster.map(|_| program.cluster as u8);
        }
        for (place, &ways) in (0..).zip(clusters.widths()) {
            self.resize(place, ways)?;
        }
        let mut baseline = self.forecast(Shift::default());
        self.strain = baseline.strain();
        self.keep();

        let noise = noise(self.programs);
        if unpartitioned.unfairness() < baseline.unfairness_over(noise) {
            baseline = unpartitioned;
            self.best = [Ways::default(); MAX_WAYS];
            self.best[0] = self.cache.ways;
            self.programs.iter_mut().for_each(|it| it.cluster = 0);
        }
        self.to_beat = ToBeat {
            unfairness: baseline.unfairness_over(noise.max(Outlook::MARGIN)),
            feared_unfairness: baseline.feared_unfairness(),
        };
        Some(())
    }

    /// Tries every move once, and tells whether any was kept.
    fn sweep(&mut self) -> bool {
        let before = self.strain;
        while self.has_budget() && self.settle(Move::Stay, Balance::Even).is_some() {}
        for program in 0..self.cells.len() {
            self.relocate(program);
        }
        for from in 0..self.places as u8 {
            for into in 0..from {
                self.merge(from, into);
            }
        }
        self.strain < before
    }

    /// Takes `program` to the first cluster where that helps, unless it is alone in its own.
    fn relocate(&mut self, program: usize) -> Option<()> {
        let from = self.cells.get(program)?.cluster?;
        let source = self
            .group(from)
            .filter(|it| it.members > 1 && self.has_budget())?;
        let away = Move::Relocate {
            program,
            to: u8::MAX,
        };
        let left_behind = self.predict(away, from, source.ways);

        let vacancy = (0..self.places as u8).find(|&place| self.group(place).is_none());
        (0..self.places as u8).find_map(|to| {
            let (ways, balance) = match self.group(to) {
                Some(target) if to != from => (target.ways, Balance::Even),
                None if Some(to) == vacancy => (self.cache.narrowest(), Balance::Owing),
                _ => return None,
            };
            let relocation = Move::Relocate { program, to };
            self.attempt(relocation, (from, &left_behind), (to, ways), balance)
        })
    }

    fn merge(&mut self, from: u8, into: u8) -> Option<()> {
        let pooled = self
            .group(from)?
            .ways
            .saturating_add(self.group(into)?.ways);
        let ways = pooled.saturating_sub(self.cache.narrowest());
        let merger = Move::Merge { from, into };
        self.attempt(
            merger,
            (from, &Group::default()),
            (into, ways),
            Balance::Spare,
        )
    }

    /// Tries `change`, which turns the group at `from` into `source` and gives `to` these `ways`.
    #[inline(never)] // Its stack frame must not add to the caller's.
    fn attempt(
        &mut self,
        change: Move,
        (from, source): (u8, &Group),
        (to, ways): (u8, Ways),
        balance: Balance,
    ) -> Option<()> {
        if !self.has_budget() {
            return None;
        }
        let target = self.predict(change, to, ways);
        let before = (self.replace(from, *source)?, self.replace(to, target)?);
        let kept = self.settle(change, balance);
        if kept.is_none() {
            self.replace(from, before.0);
            self.replace(to, before.1);
        }
        kept
    }

    /// Makes `change`, which the groups show already, and the best shift, if the strain then falls.
    fn settle(&mut self, change: Move, balance: Balance) -> Option<()> {
        self.spend(self.places, 4);
        let shift = self.best_shift(balance)?;
        let forecast = Some(self.forecast(shift)).filter(|it| it.strain() < self.strain)?;
        self.strain = forecast.strain();

        self.spend(self.cells.len(), 2);
        for (index, cell) in self.cells.iter_mut().enumerate() {
            cell.cluster = cell.cluster.map(|now| change.applied(index, now));
        }
        let step = self.cache.narrowest();
        if let Some(donor) = shift.donor {
            self.resize(donor, self.group(donor)?.ways.saturating_sub(step));
        }
        if let Some(taker) = shift.taker {
            self.resize(taker, self.group(taker)?.ways.saturating_add(step));
        }

        if forecast.unfairness() < self.to_beat.unfairness
            && forecast.feared_unfairness() < self.to_beat.feared_unfairness
        {
            self.to_beat.feared_unfairness = forecast.feared_unfairness();
            self.keep();
        }
        Some(())
    }

    /// Finds the cheapest way to even out `balance`, if there is one.
    fn best_shift(&self, balance: Balance) -> Option<Shift> {
        let two_steps = self.cache.narrowest().saturating_mul(2);
        let taker = || {
            self.groups()
                .map(|(place, it)| (it.cost_of(&it.wider), place))
                .min()
        };
        let donor = |except| {
            let able = self
                .groups()
                .filter(|&(place, it)| it.ways >= two_steps && Some(place) != except);
            able.map(|(place, it)| (it.cost_of(&it.narrower), place))
                .min()
        };
        let (donor, taker) = match balance {
            Balance::Owing => (Some(donor(None)?.1), None),
            Balance::Spare => (None, Some(taker()?.1)),
            Balance::Even => {
                let (gain, taker) = taker()?;
                let worthwhile = donor(Some(taker)).filter(|it| it.0.saturating_add(gain) < 0);
                worthwhile.map(|(_, donor)| (donor, taker)).unzip()
            }
        };
        Some(Shift { donor, taker })
    }

    /// Returns the forecast for all the programs after `shift`.
    fn forecast(&self, shift: Shift) -> Forecast {
        let each = self.groups().map(|(place, group)| match Some(place) {
            place if place == shift.donor => group.narrower,
            place if place == shift.taker => group.wider,
            _ => group.forecast,
        });
        each.fold(Forecast::default(), Forecast::and)
    }

    /// Predicts the cluster at `place` as it would be after `change`, with `ways`.
    fn predict(&mut self, change: Move, place: u8, ways: Ways) -> Group {
        let mut count = 0usize;
        for index in 0..self.cells.len() {
            let cluster = self.cells.get(index).and_then(|cell| cell.cluster);
            if cluster.map(|now| change.applied(index, now)) == Some(place) {
                if let Some(cell) = self.cells.get_mut(count) {
                    cell.occupant = Occupant::new(index);
                }
                count = count.saturating_add(1);
            }
        }
        let fills = ways.saturating_add(self.cache.narrowest()).get() as usize;
        self.spend(self.cells.len(), 1);
        self.spend(
            count.saturating_add(1),
            fills.saturating_add(5).saturating_mul(4),
        );
        let occupants = self.cells.get_mut(..count).unwrap_or_default();
        Group::predict(self.cache, self.tuning, self.programs, occupants, ways)
    }

    fn resize(&mut self, place: u8, ways: Ways) -> Option<Group> {
        let group = self.predict(Move::Stay, place, ways);
        self.replace(place, group)
    }

    fn replace(&mut self, place: u8, group: Group) -> Option<Group> {
        let cell = self.cells.get_mut(usize::from(place))?;
        Some(core::mem::replace(&mut cell.group, group))
    }

    fn group(&self, place: u8) -> Option<&Group> {
        let group = &self.cells.get(usize::from(place))?.group;
        (group.members > 0).then_some(group)
    }

    fn groups(&self) -> impl Iterator<Item = (u8, &Group)> {
        (0..self.places as u8).filter_map(|place| Some((place, self.group(place)?)))
    }

    /// Takes the plan that is being tried as the best.
    fn keep(&mut self) {
        for (ways, cell) in self.best.iter_mut().zip(self.cells.iter()) {
            *ways = cell.group.ways;
        }
        for (program, cell) in self.programs.iter_mut().zip(self.cells.iter()) {
            program.cluster = cell.cluster.map_or(0, usize::from);
        }
    }

    fn spend(&mut self, steps: usize, each: usize) {
        self.work = self.work.saturating_add(steps.saturating_mul(each));
    }

    fn has_budget(&self) -> bool {
        self.work < BUDGET
    }
}

/// How wrong a forecast may be. One bad curve misleads a search that follows the slowest program
/// more than it does LFOC+. A streaming program's curve hardly affects the plan.
pub(super) fn noise(programs: &[Program]) -> Slowdown {
    let shaping = programs.iter().filter(|it| it.class != Class::Streaming);
    shaping.fold(Slowdown::ONE, |most, it| most.max(it.curves.noise()))
}

/// Closes up the vacant places of `widths`, and finds the cluster for programs of unknown class.
#[inline(never)] // Its stack frame must not add to the caller's.
fn finish(widths: &[Ways; MAX_WAYS], programs: &mut [Program]) -> Clusters {
    let mut clusters = Clusters::default();
    let cluster_at = widths.map(|ways| {
        if ways.get() > 0 {
            clusters.push(ways) as u8
        } else {
            0
        }
    });

    // A newcomer may be streaming, so it goes among streaming programs and away from sensitive ones.
    let mut objections = [(false, true); MAX_WAYS];
    for program in programs.iter_mut() {
        program.cluster = cluster_at.get(program.cluster).map_or(0, |&at| at.into());
        if let Some((has_sensitive, lacks_streaming)) = objections.get_mut(program.cluster) {
            *has_sensitive |= program.class == Class::Sensitive;
            *lacks_streaming &= program.class != Class::Streaming;
        }
    }
    let ranks = objections.iter().zip(clusters.widths()).enumerate();
    clusters.newcomers = ranks
        .min_by_key(|&(_, rank)| rank)
        .map_or(0, |(cluster, _)| cluster);
    for program in programs.iter_mut().filter(|it| it.class == Class::Unknown) {
        program.cluster = clusters.newcomers;
    }
    clusters
}
