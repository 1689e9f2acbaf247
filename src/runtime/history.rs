// SPDX-License-Identifier: GPL-2.0

//! The history that all the workers add to. It lasts while the module is loaded.

use core::num::NonZeroU64;

use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
};

use super::llc::Llc;
use crate::{
    control::Nanos,
    journal::{self, Cursor, Decision, GroupPath, Happening},
    os::{cgroup::CgroupRef, clock, memory::Kernel},
};

#[pin_data]
pub(crate) struct History {
    #[pin]
    rings: Mutex<journal::History<Kernel>>,
}

impl History {
    pub(super) fn new() -> Result<Arc<Self>> {
        let rings = journal::History::new().ok_or(ENOMEM)?;
        let this = pin_init!(Self {
            rings <- new_mutex!(rings, "lfocp_history"),
        });
        Arc::pin_init(this, GFP_KERNEL)
    }

    pub(super) fn add(&self, llc: &Llc, decision: Decision) {
        let path_of = |id| llc.path_of(id);
        (self.rings.lock()).add(clock::wall(), (llc.place.id, decision), path_of);
    }

    pub(super) fn set_state(&self, state: &'static str) {
        self.rings.lock().set_state(clock::wall(), state);
    }

    /// Takes the lock for one happening at a time, so that a reader never holds a worker up.
    pub(crate) fn next(&self, cursor: &mut Cursor) -> Option<(Nanos, Happening)> {
        self.rings.lock().next(cursor)
    }

    /// The path of the group `id`, which may have gone.
    pub(crate) fn path(&self, id: NonZeroU64) -> Option<GroupPath> {
        present_path(id).or_else(|| self.rings.lock().path(id).copied())
    }
}

fn present_path(id: NonZeroU64) -> Option<GroupPath> {
    Some(GroupPath::new(CgroupRef::with_id(id.get()).ok()?.names()))
}
