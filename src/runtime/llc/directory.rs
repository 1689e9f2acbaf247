// SPDX-License-Identifier: GPL-2.0

//! What the switch path needs to know of an L3's programs, in a form that it can read with no lock.
//!
//! This is a chained hash table over a fixed array of entries, one for each [`ProgramId`]. Entries
//! are inserted and removed under the controller's lock. A reader that races with the reuse of an
//! entry may miss a program, which then runs unpartitioned until the next tick; it is never given
//! another program's lease.

use core::num::NonZeroU64;

use kernel::{
    prelude::*,
    sync::atomic::{Acquire, Atomic, Relaxed, Release},
};

use crate::{
    control::{Nanos, ProgramId},
    cpu::registers::Association,
    os::{memory::filled, once::Once, thread::Thread},
    policy::Priority,
    runtime::scope::{Key, Member},
};

/// The end of a chain. It is also out of bounds.
const END: u32 = u32::MAX;
const VACANT: Key = Key(u64::MAX);
/// In place of the key of a program that has ended, until the worker removes it.
const ENDED: Key = Key(u64::MAX - 1);
const NO_THREAD: u32 = 0;
/// With this many buckets for each entry, most untracked threads find theirs empty.
const SPARSENESS: usize = 8;

/// A program's hold on an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lease {
    pub(crate) index: u32,
    /// Changes whenever the entry changes hands.
    pub(crate) epoch: u32,
}

impl Lease {
    #[inline]
    pub(crate) fn id(self) -> ProgramId {
        ProgramId(self.index as usize)
    }
}

/// Switches only read its first cache line, so every CPU can keep a copy.
#[repr(C, align(64))]
pub(crate) struct Entry {
    key: Atomic<u64>,
    next: Atomic<u32>,
    epoch: Atomic<u32>,
    association: Atomic<u64>,
    /// The priority for which that was chosen.
    priority: Atomic<u32>,
    is_limited: Atomic<bool>,
    /// The key that it was inserted with, which tells its chain.
    inserted: Atomic<u64>,
    /// For a group of siblings, the id of the cgroup that was last seen to run.
    sibling: Atomic<u64>,
    pub(crate) reference: Reference,
}

impl Entry {
    #[inline]
    pub(crate) fn association(&self) -> Association {
        Association(self.association.read_once())
    }

    /// If so, [`Self::association`] suits that `priority`.
    #[inline]
    pub(crate) fn has_priority(&self, priority: Priority) -> bool {
        self.priority.read_acquire() == priority.to_bits().into()
    }

    /// Sets where the program runs, and for which priority.
    pub(crate) fn place(&self, association: Association, priority: Priority) {
        if self.association() != association || !self.has_priority(priority) {
            self.association.store(association.0, Relaxed);
            self.priority.store(priority.to_bits().into(), Release);
        }
    }

    /// Whether its association has a limit on memory bandwidth.
    #[inline]
    pub(crate) fn is_limited(&self) -> bool {
        self.is_limited.read_once()
    }

    pub(crate) fn set_limited(&self, is_limited: bool) {
        if self.is_limited() != is_limited {
            self.is_limited.store(is_limited, Relaxed);
        }
    }

    /// Its program's key.
    pub(crate) fn key(&self) -> Key {
        Key(self.inserted.load(Relaxed))
    }

    pub(crate) fn sibling(&self) -> u64 {
        self.sibling.load(Relaxed)
    }

    pub(crate) fn set_sibling(&self, id: NonZeroU64) {
        if self.sibling() != id.get() {
            self.sibling.store(id.get(), Relaxed);
        }
    }

    /// Whether its program has ended, and only waits to be removed.
    pub(crate) fn has_ended(&self) -> bool {
        self.key.load(Relaxed) == ENDED.0
    }

    fn void_leases(&self) {
        self.epoch.fetch_add(1, Release);
    }
}

/// A program's runnable thread with the lowest id, which users are shown.
///
/// It has a cache line to itself, because that thread writes to it as it sleeps and wakes.
#[repr(align(64))]
pub(crate) struct Reference {
    thread: Atomic<u32>,
    /// Whether the thread has run here since [`Reference::review`].
    has_run: Atomic<bool>,
}

impl Reference {
    #[inline]
    pub(crate) fn get(&self) -> Option<u32> {
        Some(self.thread.read_once()).filter(|&thread| thread != NO_THREAD)
    }

    /// Notes that `thread` is runnable, and tells whether it is the reference thread.
    ///
    /// Two threads may both win a race here. The lower one wins the next time that it asks.
    #[inline]
    pub(crate) fn contend(&self, thread: u32) -> bool {
        match self.get() {
            Some(reference) if reference < thread => return false,
            Some(reference) if reference == thread => {}
            _ => self.thread.write_once(thread),
        }
        // A store takes the line from the other CPUs, even if it changes nothing.
        if !self.has_run.read_once() {
            self.has_run.write_once(true);
        }
        true
    }

    /// Notes that `thread` is no longer runnable.
    #[inline]
    pub(crate) fn resign(&self, thread: u32) {
        if self.thread.read_once() == thread {
            self.thread.write_once(NO_THREAD);
        }
    }

    /// Deposes a thread that has left, for another L3 or cgroup, without blocking.
    pub(crate) fn review(&self) {
        if !self.has_run.xchg(false, Relaxed) {
            self.thread.store(NO_THREAD, Relaxed);
        }
    }
}

pub(crate) struct Directory {
    /// The first entry of each chain. Their number is a power of two.
    buckets: KVVec<Atomic<u32>>,
    entries: KVVec<Entry>,
    /// A process that started after this moment is young.
    young_after: Atomic<u64>,
    /// Counts the insertions, by which a reader can tell that it may have missed a program.
    insertions: Atomic<u32>,
    /// Whether any entry may have ended.
    any_ended: Atomic<bool>,
}

impl Directory {
    pub(crate) fn new(capacity: usize) -> Result<Self> {
        let buckets = capacity.checked_mul(SPARSENESS).ok_or(ENOMEM)?;
        Ok(Self {
            buckets: filled(buckets.next_power_of_two(), || Atomic::new(END))?,
            entries: filled(capacity, || Entry {
                key: Atomic::new(VACANT.0),
                next: Atomic::new(END),
                epoch: Atomic::new(0),
                association: Atomic::new(Association::DEFAULT.0),
                priority: Atomic::new(Priority::NORMAL.to_bits().into()),
                is_limited: Atomic::new(false),
                inserted: Atomic::new(VACANT.0),
                sibling: Atomic::new(0),
                reference: Reference {
                    thread: Atomic::new(NO_THREAD),
                    has_run: Atomic::new(false),
                },
            })?,
            young_after: Atomic::new(u64::MAX),
            insertions: Atomic::new(0),
            any_ended: Atomic::new(false),
        })
    }

    #[inline]
    pub(crate) fn entry(&self, id: ProgramId) -> Option<&Entry> {
        self.entries.get(id.0)
    }

    #[inline]
    pub(crate) fn find(&self, key: Key) -> Option<Lease> {
        let mut index = self.bucket(key)?.read_acquire();
        // Reuse could lead a reader from chain to chain, so bound the walk.
        for _ in 0..self.entries.len() {
            let entry = self.entries.get(index as usize)?;
            // The epoch comes first: if the entry changes hands in between, the lease is void.
            let epoch = entry.epoch.read_acquire();
            if entry.key.read_once() == key.0 {
                return Some(Lease { index, epoch });
            }
            index = entry.next.read_acquire();
        }
        None
    }

    /// Whether `thread` plainly has no lease, where cgroups decide nothing. It may err towards no.
    #[inline]
    pub(crate) fn is_stranger(&self, thread: &Thread) -> bool {
        let bucket = self.bucket(Key::process(thread.process_id()));
        bucket.is_some_and(|first| first.read_once() == END)
            && !thread.started_after(self.young_after())
    }

    /// The lease under which `thread` runs: that of its own key, or of the young processes.
    #[inline(always)]
    pub(crate) fn find_for(&self, member: &Member, thread: &Thread) -> Option<Lease> {
        // No thread is older than its process, so most are settled without a look at that.
        match self.find(member.key) {
            None if thread.started_after(self.young_after()) => {
                self.find_young(member.young?, thread)
            }
            own => own,
        }
    }

    #[inline(never)] // A switch to an old thread should save no registers for it.
    fn find_young(&self, key: Key, thread: &Thread) -> Option<Lease> {
        self.find(key).filter(|_| self.is_young(thread))
    }

    /// Whether the process of `thread` is too young to be tracked by itself.
    pub(crate) fn is_young(&self, thread: &Thread) -> bool {
        thread.process_started_after(self.young_after())
    }

    #[inline]
    fn young_after(&self) -> Nanos {
        Nanos::new(self.young_after.read_once())
    }

    pub(crate) fn set_young_after(&self, moment: Nanos) {
        self.young_after.store(moment.get(), Relaxed);
    }

    /// Makes the program `key` unfindable, and returns whether it was present. It takes no lock.
    pub(crate) fn end(&self, key: Key) -> bool {
        let entry = loop {
            let insertions = self.insertions.load(Acquire);
            match self.find(key).and_then(|lease| self.entry(lease.id())) {
                Some(entry) => break entry,
                None if self.insertions.load(Relaxed) == insertions => return false,
                None => {}
            }
        };
        let was_present = entry.key.cmpxchg(key.0, ENDED.0, Relaxed).is_ok();
        if was_present {
            entry.void_leases();
            self.any_ended.store(true, Release);
        }
        was_present
    }

    /// The programs that have ended since the last call.
    pub(crate) fn take_ended(&self) -> impl Iterator<Item = ProgramId> + '_ {
        let any = self.any_ended.xchg(false, Acquire);
        let entries = self.entries.iter().enumerate().take_while(move |_| any);
        entries.filter_map(|(index, entry)| entry.has_ended().then_some(ProgramId(index)))
    }

    pub(crate) fn is_in_use(&self, id: ProgramId) -> bool {
        self.entry(id)
            .is_some_and(|entry| entry.key.load(Relaxed) != VACANT.0)
    }

    pub(crate) fn is_valid(&self, lease: Lease) -> bool {
        self.entry(lease.id())
            .is_some_and(|entry| entry.epoch.load(Relaxed) == lease.epoch)
    }

    /// `id` must be vacant.
    pub(crate) fn insert(&self, key: Key, id: ProgramId) -> Option<()> {
        let (first, entry) = (self.bucket(key)?, self.entry(id)?);
        self.insertions.fetch_add(1, Release);
        entry.reference.thread.store(NO_THREAD, Relaxed);
        entry.inserted.store(key.0, Relaxed);
        entry.key.store(key.0, Relaxed);
        entry.void_leases();
        entry.next.store(first.load(Relaxed), Release);
        first.store(id.0.try_into().ok()?, Release);
        Some(())
    }

    pub(crate) fn remove(&self, id: ProgramId) -> Option<()> {
        let entry = self.entry(id)?;
        let mut link = self.bucket(entry.key())?;
        entry.key.store(VACANT.0, Relaxed);
        entry.association.store(Association::DEFAULT.0, Relaxed);
        entry.void_leases();
        while link.load(Relaxed) as usize != id.0 {
            link = &self.entries.get(link.load(Relaxed) as usize)?.next;
        }
        // The entry keeps its own link, for readers that stand on it.
        link.store(entry.next.load(Relaxed), Release);
        Some(())
    }

    /// Process ids are handed out in order, and cgroup ids in strides, which the shift breaks up.
    #[inline]
    fn bucket(&self, key: Key) -> Option<&Atomic<u32>> {
        let hash = key.0 ^ key.0 >> 6;
        self.buckets
            .get(hash as usize & self.buckets.len().wrapping_sub(1))
    }
}

#[kunit_tests(lfocp_directory)]
mod tests {
    use super::*;

    /// Keys that share a bucket in any directory of these tests.
    const RIVALS: [Key; 3] = [Key(5), Key(4101), Key(8197)];

    fn holder(directory: &Directory, key: Key) -> Option<usize> {
        directory.find(key).map(|lease| lease.id().0)
    }

    #[test]
    fn removing_one_of_a_chain_keeps_the_others() -> Result {
        for removed in 0..RIVALS.len() {
            let directory = Directory::new(4)?;
            for (index, key) in RIVALS.into_iter().enumerate() {
                directory.insert(key, ProgramId(index));
            }
            directory.remove(ProgramId(removed));
            for (index, key) in RIVALS.into_iter().enumerate() {
                assert_eq!(holder(&directory, key), (index != removed).then_some(index));
            }
        }
        Ok(())
    }

    #[test]
    fn a_lease_outlasts_a_move_and_ends_with_a_new_tenant() -> Result {
        let directory = Directory::new(1)?;
        let entry = directory.entry(ProgramId(0)).ok_or(EINVAL)?;
        directory.insert(Key(7), ProgramId(0));
        let first = directory.find(Key(7)).ok_or(ENOENT)?;
        entry.place(Association::new(3, 1), Priority::Batch);
        assert!(directory.is_valid(first));

        directory.remove(ProgramId(0));
        assert!(directory.find(Key(7)).is_none());
        directory.insert(Key(7), ProgramId(0));
        assert!(!directory.is_valid(first));
        assert_eq!(entry.association(), Association::DEFAULT);
        Ok(())
    }

    #[test]
    fn a_program_that_has_ended_makes_way_for_another_with_its_key() -> Result {
        let directory = Directory::new(2)?;
        directory.insert(Key(7), ProgramId(0));
        let lease = directory.find(Key(7)).ok_or(ENOENT)?;
        assert!(!directory.end(Key(8)));
        assert!(directory.end(Key(7)));
        assert!(!directory.is_valid(lease));
        assert_eq!(holder(&directory, Key(7)), None);

        directory.insert(Key(7), ProgramId(1));
        assert!(directory.take_ended().eq([ProgramId(0)]));
        directory.remove(ProgramId(0));
        assert_eq!(holder(&directory, Key(7)), Some(1));
        Ok(())
    }

    #[test]
    fn the_lowest_runnable_thread_is_the_reference() -> Result {
        let directory = Directory::new(1)?;
        let reference = &directory.entry(ProgramId(0)).ok_or(EINVAL)?.reference;
        assert!(reference.contend(12));
        assert!(reference.contend(10));
        reference.resign(12);
        assert!(!reference.contend(12));
        reference.resign(10);
        assert!(reference.contend(12));

        reference.review();
        assert!(!reference.contend(14));
        reference.review();
        assert!(reference.contend(14));
        Ok(())
    }
}
