// SPDX-License-Identifier: GPL-2.0

//! All of a controller's state as bytes, from which a replay sets out.

use core::ops::DerefMut;

use super::Controller;
use crate::{
    codec::{Reader, Saved, Writer},
    control::Program,
    policy::MAX_PROGRAMS,
};

macro_rules! saved_with_slots {
    ($($field:ident,)*) => {
        impl<S: DerefMut<Target = [Option<Program>]>> Controller<S> {
            pub(crate) fn save(&self, to: &mut Writer<'_>) {
                self.slots.len().save(to);
                self.slots.iter().for_each(|slot| slot.save(to));
                $(self.$field.save(to);)*
            }

            /// `make_slots` makes so many empty ones.
            pub(crate) fn load(
                from: &mut Reader<'_>,
                make_slots: impl FnOnce(usize) -> Option<S>,
            ) -> Option<Self> {
                let count = usize::load(from).filter(|&count| count <= MAX_PROGRAMS)?;
                let mut slots = make_slots(count)?;
                for slot in slots.iter_mut() {
                    *slot = Saved::load(from)?;
                }
                Some(Self { slots, $($field: Saved::load(from)?),* })
            }
        }
    };
}

saved_with_slots! {
    geometry, settings, omits_prefetches, vacancies, turned_away, rmids, zones, protected, weighted,
    layout, wanted, sweep, next_sweep, aborted, allowance, bandwidth, partitions, crowd, now,
    contended, period_end, periods, is_urgent, experiment, thawed, statistics,
}
