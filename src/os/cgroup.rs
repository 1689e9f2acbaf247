// SPDX-License-Identifier: GPL-2.0

//! The unified cgroup hierarchy.

use core::{ops::Deref, ptr::NonNull};

use kernel::{error::from_err_ptr, prelude::*, types::Opaque};

use super::{bindings, smp::ThisCpu, thread::Thread};

/// Whether this is a hybrid system, or one with only the old hierarchies.
pub(crate) fn v1_has_controllers() -> bool {
    // SAFETY: It only reads static keys.
    unsafe { bindings::lfocp_cgroup_v1_has_controllers() }
}

/// A cgroup, which may have been removed. Its id, its name and its ancestors never change.
///
/// # Invariants
///
/// It wraps a valid `cgroup` of the unified hierarchy.
#[repr(transparent)]
pub(crate) struct Cgroup(Opaque<bindings::cgroup>);

impl Cgroup {
    /// The one that `thread` is in, unless the kernel has no cgroups.
    #[inline]
    pub(crate) fn of<'a>(thread: &Thread, _here: &'a ThisCpu) -> Option<&'a Self> {
        // SAFETY: The task is valid. Interrupts are off while `_here` lives, which is an RCU
        // read-side critical section, and a cgroup is freed only a grace period after its last use.
        unsafe {
            bindings::lfocp_task_cgroup(thread.as_raw())
                .cast::<Self>()
                .as_ref()
        }
    }

    /// Its directory's inode number. No other cgroup has it, now or later.
    #[inline]
    pub(crate) fn id(&self) -> u64 {
        // SAFETY: The cgroup is valid by the invariant.
        unsafe { bindings::lfocp_cgroup_id(self.0.get()) }
    }

    /// How far it is below the root.
    pub(crate) fn level(&self) -> u32 {
        // SAFETY: The cgroup is valid by the invariant.
        unsafe { bindings::lfocp_cgroup_level(self.0.get()) }
    }

    /// The cgroup at `level` that has this one in it, or is this one. It takes constant time.
    #[inline]
    pub(crate) fn ancestor(&self, level: u32) -> Option<&Self> {
        // SAFETY: The cgroup is valid by the invariant, and keeps its ancestors so.
        unsafe {
            bindings::lfocp_cgroup_ancestor(self.0.get(), level)
                .cast::<Self>()
                .as_ref()
        }
    }

    /// The last part of its path.
    pub(crate) fn name(&self) -> &[u8] {
        // SAFETY: The cgroup is valid by the invariant, and its name lasts as long as it does.
        unsafe { CStr::from_char_ptr(bindings::lfocp_cgroup_name(self.0.get())) }.to_bytes()
    }

    /// The names in its path, from the top down.
    pub(crate) fn names(&self) -> impl Iterator<Item = &[u8]> + Clone {
        let ancestors = (1..=self.level()).filter_map(|level| self.ancestor(level));
        ancestors.map(Self::name)
    }

    /// Whether it has been removed. One that is made in its place is another cgroup.
    pub(crate) fn is_removed(&self) -> bool {
        // SAFETY: The cgroup is valid by the invariant.
        unsafe { bindings::lfocp_cgroup_is_dead(self.0.get()) }
    }

    /// Whether any thread is in it or below it.
    pub(crate) fn is_populated(&self) -> bool {
        // SAFETY: The cgroup is valid by the invariant.
        unsafe { bindings::lfocp_cgroup_is_populated(self.0.get()) }
    }
}

/// Keeps a [`Cgroup`] from being freed. Paths and ids are looked up in the caller's namespace.
///
/// # Invariants
///
/// The pointer is to a cgroup of the unified hierarchy, and owns a reference to it.
pub(crate) struct CgroupRef(NonNull<bindings::cgroup>);

// SAFETY: The reference can be dropped from any thread.
unsafe impl Send for CgroupRef {}
// SAFETY: Shared access only reads it, as the kernel does without a lock.
unsafe impl Sync for CgroupRef {}

impl CgroupRef {
    pub(crate) fn at(path: &CStr) -> Result<Self> {
        // SAFETY: `path` is a C string, and on success the call takes a reference.
        unsafe { Self::adopt(bindings::lfocp_cgroup_get_from_path(path.as_char_ptr())) }
    }

    /// Fails if that cgroup has been removed.
    pub(crate) fn with_id(id: u64) -> Result<Self> {
        // SAFETY: Any id may be asked for, and on success the call takes a reference.
        unsafe { Self::adopt(bindings::lfocp_cgroup_get_from_id(id)) }
    }

    /// `pid` is that of a process or a thread, in the initial PID namespace.
    pub(crate) fn of_process(pid: u32) -> Result<Self> {
        // SAFETY: Any PID may be asked for, and on success the call takes a reference.
        unsafe { Self::adopt(bindings::lfocp_cgroup_get_from_pid(pid)) }
    }

    /// # Safety
    ///
    /// `cgroup` must be an error pointer, or meet the type's invariant.
    unsafe fn adopt(cgroup: *mut bindings::cgroup) -> Result<Self> {
        NonNull::new(from_err_ptr(cgroup)?).map(Self).ok_or(ENOENT)
    }
}

impl Deref for CgroupRef {
    type Target = Cgroup;

    fn deref(&self) -> &Cgroup {
        // SAFETY: By the invariant. `Cgroup` is transparent over what this points at.
        unsafe { self.0.cast().as_ref() }
    }
}

impl Clone for CgroupRef {
    fn clone(&self) -> Self {
        // SAFETY: By the invariant, the cgroup has a reference already.
        unsafe { bindings::lfocp_cgroup_get(self.0.as_ptr()) };
        // INVARIANT: Just taken.
        Self(self.0)
    }
}

impl Drop for CgroupRef {
    fn drop(&mut self) {
        // SAFETY: By the invariant, this owns a reference.
        unsafe { bindings::lfocp_cgroup_put(self.0.as_ptr()) }
    }
}

#[kunit_tests(lfocp_cgroup)]
mod tests {
    use super::*;

    #[test]
    fn only_a_cgroup_that_exists_is_found() {
        assert!(CgroupRef::at(c"/").is_ok());
        assert_eq!(CgroupRef::at(c"/no/such/cgroup").err(), Some(ENOENT));
    }
}
