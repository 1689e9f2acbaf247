// SPDX-License-Identifier: GPL-2.0

//! Keeps the daemon off some of the CPUs that it may run on.

use lfocp_host::cpus::Cpus;
use rustix::thread::sched_setaffinity;

#[derive(Default)]
pub struct Affinity {
    /// The CPUs that the daemon was given, and those that it last chose of them.
    given: Cpus,
    chosen: Cpus,
}

impl Affinity {
    /// Has this thread keep off the `avoided` CPUs, unless it would then have none. It can do
    /// without, so failures are ignored.
    pub fn avoid(&mut self, avoided: &Cpus) {
        let Ok(now) = Cpus::allowed_for(None) else {
            return;
        };
        // The kernel leaves out CPUs that are offline. Any other difference is the operator's wish.
        if now != self.chosen && now != self.chosen.intersection(&Cpus::online()) {
            (self.given, self.chosen) = (now.clone(), now);
        }
        let mut wanted = self.given.without(avoided);
        if wanted.is_empty() {
            wanted = self.given.clone();
        }
        if wanted != self.chosen && sched_setaffinity(None, &wanted.affinity()).is_ok() {
            self.chosen = wanted;
        }
    }
}
