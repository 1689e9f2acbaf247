// SPDX-License-Identifier: GPL-2.0

//! One value for each CPU, each on cache lines of its own.

use core::cell::{Ref, RefCell, RefMut};

use kernel::{
    cpu::{nr_cpu_ids, CpuId},
    prelude::*,
};

use super::{memory::filled, smp::ThisCpu};

#[repr(align(64))]
struct Padded<T>(T);

/// Values that any CPU may look at.
pub(crate) struct PerCpu<T>(KVVec<Padded<T>>);

impl<T> PerCpu<T> {
    pub(crate) fn new(make: impl Fn() -> T) -> Result<Self> {
        filled(nr_cpu_ids() as usize, || Padded(make())).map(Self)
    }

    #[inline]
    pub(crate) fn get(&self, cpu: CpuId) -> Option<&T> {
        self.0.get(cpu.as_u32() as usize).map(|padded| &padded.0)
    }
}

/// Values that only their own CPU may touch, and that therefore need no lock.
pub(crate) struct CpuLocal<T>(PerCpu<RefCell<T>>);

// SAFETY: Each cell is reached only through a `ThisCpu` of its CPU, so by one thread at a time.
unsafe impl<T: Send> Sync for CpuLocal<T> {}

impl<T: Default> CpuLocal<T> {
    pub(crate) fn new() -> Result<Self> {
        PerCpu::new(RefCell::default).map(Self)
    }

    /// Borrows this CPU's value, unless the caller has borrowed it already.
    #[inline]
    pub(crate) fn borrow<'a>(&'a self, here: &'a ThisCpu) -> Option<RefMut<'a, T>> {
        self.0.get(here.id())?.try_borrow_mut().ok()
    }

    /// The same for reading only.
    #[inline]
    pub(crate) fn peek<'a>(&'a self, here: &'a ThisCpu) -> Option<Ref<'a, T>> {
        self.0.get(here.id())?.try_borrow().ok()
    }
}

#[kunit_tests(lfocp_percpu)]
mod tests {
    use super::*;
    use crate::os::{smp::run_on, topology::possible_cpus};

    #[test]
    fn each_cpu_has_its_own_value() -> Result {
        let values = CpuLocal::<Option<CpuId>>::new()?;
        for cpu in possible_cpus() {
            let before = run_on(cpu, |here| values.borrow(here)?.replace(cpu));
            assert!(matches!(before, Ok(None) | Err(_)));
        }
        for cpu in possible_cpus() {
            if let Ok(held) = run_on(cpu, |here| *values.borrow(here)?) {
                assert_eq!(held, Some(cpu));
            }
        }
        Ok(())
    }

    #[test]
    fn a_second_borrow_is_refused() -> Result {
        let values = CpuLocal::<u32>::new()?;
        let borrows = run_on(CpuId::from_u32(0).ok_or(EINVAL)?, |here| {
            let first = values.borrow(here);
            (first.is_some(), values.borrow(here).is_some())
        })?;
        assert_eq!(borrows, (true, false));
        Ok(())
    }
}
