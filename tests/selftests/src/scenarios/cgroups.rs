// SPDX-License-Identifier: GPL-2.0

//! Limiting the module to a subtree, and treating cgroups as programs.

use anyhow::{ensure, Context, Result};

use crate::rig::{
    cgroup::Cgroup,
    eventually,
    module::Module,
    programs::{self, LIGHT},
    server,
};

pub fn only_the_chosen_subtree_is_tracked() -> Result<()> {
    let _root = Cgroup::create("/lfocp-test")?;
    let child = Cgroup::create("/lfocp-test/child")?;
    let module = Module::load("")?;
    let inside = child.adopt(programs::start(server::cpu(1)?, LIGHT)?)?;
    let outside = programs::start(server::cpu(2)?, LIGHT)?;
    // An exec is a second admission, so both get past theirs before the new scope resets the count.
    eventually(|| {
        let rows = module.await_classes([(inside.pid(), "light"), (outside.pid(), "light")])?;
        ensure!(rows.iter().all(|row| &row["COMM"] == "workload"));
        Ok(())
    })?;

    module.set("cgroup", "/lfocp-test")?;
    module.await_classes([(inside.pid(), "light")])?;
    assert_eq!(
        (
            module.count("admitted")?,
            server::association(server::cpu(2)?)?
        ),
        (1, 0)
    );

    let outside = child.adopt(outside)?;
    module.await_classes([(outside.pid(), "light")])?;
    module.unload()
}

pub fn forking_in_a_cgroup_buys_no_more_cache() -> Result<()> {
    let _root = Cgroup::create("/lfocp-test")?;
    let greedy = Cgroup::create("/lfocp-test/greedy")?;
    let nested = Cgroup::create("/lfocp-test/greedy/nested")?;
    let other = Cgroup::create("/lfocp-test/other")?;
    let module = Module::load("cgroup=/lfocp-test group_by_cgroup=1")?;
    let _programs = [
        greedy.adopt(programs::start(server::cpu(1)?, &programs::sensitive()?)?)?,
        nested.adopt(programs::start(server::cpu(2)?, &programs::sensitive()?)?)?,
        other.adopt(programs::start(server::cpu(3)?, &programs::streaming()?)?)?,
    ];
    let (greedy, other) = (greedy.id()?.to_string(), other.id()?.to_string());
    eventually(|| {
        let rows = module.rows()?;
        assert!(rows.len() <= 2, "{rows:?}");
        let row = |id: &str| {
            rows.iter()
                .find(|row| &row["CGROUP_ID"] == id)
                .context("no row")
        };
        let (greedy, other) = (row(&greedy)?, row(&other)?);
        ensure!(
            (&greedy["CLASS"], &greedy["THREADS"], &other["CLASS"])
                == ("sensitive", "2", "streaming"),
            "{rows:?}"
        );
        ensure!(greedy.mask() & other.mask() == 0, "{rows:?}");
        for n in [1, 2] {
            ensure!(
                server::mask_in_use(server::cpu(n)?)? == greedy.mask(),
                "{rows:?}"
            );
        }
        Ok(())
    })?;
    module.unload()
}
