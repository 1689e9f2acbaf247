// SPDX-License-Identifier: GPL-2.0

//! Groups that have no cgroup of their own, but one for each part, side by side.
//!
//! Their names agree up to the first dot. That is their *stem*, and the group's path ends in
//! `STEM.*`.

use core::num::NonZeroU64;

/// The ids of cgroups count up from 1 and never reach this bit. With no higher one, an id stays
/// exact as a number in JSON.
const MARK: NonZeroU64 = NonZeroU64::MIN.saturating_add((1 << 52) - 1);
/// FNV-1a's.
const OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
const PRIME: u64 = 0x100_0000_01b3;

/// What follows the stem in the group's path.
pub const ENDING: &[u8] = b".*";

/// Returns the stem of a `name`, and what follows its dot.
pub(super) fn split(name: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut parts = name.splitn(2, |&byte| byte == b'.');
    parts.next().zip(parts.next())
}

/// The stem of a cgroup's `name`.
pub fn stem(name: &[u8]) -> &[u8] {
    split(name).map_or(name, |(stem, _)| stem)
}

/// The id of the group that has the cgroup of this `name`, whose parent has the id `parent`.
pub fn id(parent: u64, name: &[u8]) -> NonZeroU64 {
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(PRIME);
    let hash = parent.to_le_bytes().iter().fold(OFFSET_BASIS, mix);
    let hash = stem(name).iter().fold(hash, mix);
    MARK | ((hash ^ (hash >> 52)) % MARK)
}

/// Whether `id` is such a group's, and so no cgroup's.
pub fn is_id(id: NonZeroU64) -> bool {
    id >= MARK
}
