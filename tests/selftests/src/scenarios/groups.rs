// SPDX-License-Identifier: GPL-2.0

//! Pods, containers, virtual machines and services as programs.

use std::collections::BTreeSet;

use anyhow::{ensure, Result};
use rustix::io::Errno;

use crate::rig::{
    cgroup::Cgroup,
    eventually,
    module::Module,
    programs::{self, LIGHT},
    server,
};

const SERVICE: &str = "/lfocp-test/db.service";

pub fn each_unit_is_one_program_and_a_session_is_not() -> Result<()> {
    let _root = Cgroup::create("/lfocp-test")?;
    let units = [
        "/lfocp-test/kubepods/burstable/pod6f1c",
        "/lfocp-test/kubepods.slice/kubepods-pod6f_1c.slice",
        r"/lfocp-test/machine.slice/machine-qemu\x2d1\x2dweb.scope",
        "/lfocp-test/odd \x1b[2J.service",
    ];
    let module = Module::load("cgroup=/lfocp-test group_by=unit")?;
    let mut everything = Vec::new();
    for (n, unit) in units.iter().enumerate() {
        let first = Cgroup::create(&format!("{unit}/first"))?;
        let second = Cgroup::create(&format!("{unit}/second/inner"))?;
        let programs = [first.start(n, LIGHT)?, second.start(3 - n, LIGHT)?];
        everything.push((programs, second, first));
    }
    let session = Cgroup::create("/lfocp-test/user-0.slice/session-1.scope")?;
    let logins = [session.start(1, LIGHT)?, session.start(2, LIGHT)?];

    let shown = units.map(|it| it.replace(' ', r"\x20").replace('\x1b', r"\x1b"));
    eventually(|| {
        let rows = module.rows()?;
        let groups = rows.iter().map(|row| row["CGROUP"].to_owned());
        let groups = BTreeSet::from_iter(groups.filter(|it| it != "-"));
        ensure!(groups == shown.clone().into(), "{rows:?}");
        logins
            .iter()
            .try_for_each(|it| module.row(it.pid()).map(drop))?;
        ensure!(
            rows.iter().filter(|row| !row.is_of(0)).count() == 6,
            "{rows:?}"
        );
        Ok(())
    })?;
    module.unload()
}

pub fn a_group_of_siblings_is_one_program_with_one_priority() -> Result<()> {
    let _root = Cgroup::create("/lfocp-test")?;
    const RUNTIME: &str = "/lfocp-test/containerd.service";
    let _runtime = Cgroup::create(RUNTIME)?;
    let [first, second] = [1, 2].map(|uid| format!("{RUNTIME}/kubepods-burstable-pod{uid}.*"));
    let module = Module::load("cgroup=/lfocp-test group_by=unit")?;
    let mut containers = Vec::new();
    for (n, pod) in [(1, &first), (2, &first), (3, &second)] {
        let cgroup = Cgroup::create(&pod.replace('*', &format!("slice:cri-containerd:{n}")))?;
        containers.push((cgroup.start(n, LIGHT)?, cgroup));
    }
    let id = module.await_group(&first, "THREADS", "2")?["CGROUP_ID"].to_owned();
    module.await_group(&second, "THREADS", "1")?;
    ensure!(module.rows()?.iter().filter(|row| !row.is_of(0)).count() == 2);

    module.set("set_class", format!("{first} streaming"))?;
    module.await_group(&first, "CLASS", "streaming")?;
    module.set(
        "priorities",
        format!("{RUNTIME}/kubepods-burstable-*:300,{second}:batch"),
    )?;
    module.await_group(&first, "PRIORITY", "300")?;
    module.await_group(&second, "PRIORITY", "batch")?;

    // It outlasts either of its cgroups, and goes with the last.
    let (program, cgroup) = containers.remove(0);
    drop(program);
    module.await_group(&first, "THREADS", "1")?;
    drop(cgroup);
    module.await_growth("windows", 40)?;
    let row = module.group(&first)?;
    assert_eq!([&row["CGROUP_ID"], &row["CLASS"]], [&id, "streaming"]);
    containers.remove(0);
    eventually(|| {
        ensure!(module.rows()?.iter().all(|row| row["CGROUP_ID"] != id));
        Ok(())
    })?;
    module.unload()
}

pub fn a_group_can_be_described_by_a_pattern() -> Result<()> {
    let _root = Cgroup::create("/lfocp-test")?;
    const PATTERNS: &str = "/lfocp-test/db.service/job-*";
    let module = Module::load(&format!("group_by=unit units={PATTERNS}"))?;
    let job = Cgroup::create(&format!("{SERVICE}/job-7/step"))?;
    let _programs = [job.start(1, LIGHT)?, job.start(2, LIGHT)?];
    module.await_group(&format!("{SERVICE}/job-7"), "THREADS", "2")?;

    let error = module.set("units", "/a/**").expect_err("it has two stars");
    assert_eq!(Errno::from_io_error(&error), Some(Errno::INVAL));
    assert_eq!(module.get("units")?, PATTERNS);
    module.set("units", "\n")?;
    module.await_group(SERVICE, "THREADS", "2")?;
    module.unload()
}

pub fn a_group_outlasts_its_processes_and_goes_with_its_cgroup() -> Result<()> {
    let _root = Cgroup::create("/lfocp-test")?;
    let module = Module::load("group_by=unit")?;
    for _ in 0..2 {
        let service = Cgroup::create(SERVICE)?;
        let first = service.start(1, LIGHT)?;
        let row = module.await_group(SERVICE, "CLASS", "light")?;
        assert_eq!(row["CGROUP_ID"], service.id()?.to_string());

        // A member that has never been seen to run names it too.
        let inner = Cgroup::create(&format!("{SERVICE}/inner"))?;
        let sleeper = inner.adopt(tap::Background::start("exec sleep inf")?)?;
        for (name, class) in [
            (sleeper.pid().to_string(), "streaming"),
            (format!("{SERVICE}/inner"), "light"),
            (SERVICE.into(), "sensitive"),
        ] {
            module.set("set_class", format!("{name} {class}"))?;
            assert_eq!(&module.group(SERVICE)?["CLASS"], class);
        }
        drop(first);
        let second = service.start(2, LIGHT)?;
        let row = module.await_group(SERVICE, "PID", &second.pid().to_string())?;
        assert_eq!(&row["CLASS"], "sensitive");
        // A process that is still starting sleeps, and a sweep of it is given up.
        module.await_growth("windows", 20)?;
        let sweeps = module.count("sweeps")?;
        module.set("resample", SERVICE)?;
        eventually(|| {
            let row = module.group(SERVICE)?;
            ensure!(module.count("sweeps")? > sweeps, "not swept: {row:?}");
            Ok(())
        })?;

        let id = service.id()?.to_string();
        drop((second, sleeper, inner, service));
        eventually(|| {
            ensure!(module.rows()?.iter().all(|row| row["CGROUP_ID"] != id));
            Ok(())
        })?;
        let error = module.set("resample", SERVICE).expect_err("it has gone");
        assert_eq!(Errno::from_io_error(&error), Some(Errno::SRCH));
    }
    module.unload()
}

pub fn a_tenant_gains_nothing_by_forking_or_by_its_cgroups() -> Result<()> {
    let _root = Cgroup::create("/lfocp-test")?;
    const GREEDY: &str = "/lfocp-test/greedy.service";
    let (greedy, service) = (Cgroup::create(GREEDY)?, Cgroup::create(SERVICE)?);
    let module = Module::load("group_by=unit")?;
    let _victim = service.start(1, &programs::sensitive()?)?;
    let _first = greedy.start(2, &programs::streaming()?)?;
    module.await_group(SERVICE, "CLASS", "sensitive")?;
    module.await_group(GREEDY, "CLASS", "streaming")?;

    for name in ["kubepods/pod1", "other.service", "session-1.scope"] {
        let disguise = Cgroup::create(&format!("{GREEDY}/{name}"))?;
        let second = disguise.start(3, &programs::streaming()?)?;
        eventually(|| {
            let (row, in_use) = (module.group(GREEDY)?, server::mask_in_use(server::cpu(3)?)?);
            ensure!(&row["THREADS"] == "2" && in_use == row.mask(), "{row:?}");
            ensure!(in_use & module.group(SERVICE)?.mask() == 0, "{row:?}");
            Ok(())
        })?;
        for row in module.rows()? {
            ensure!(
                &row["CGROUP"] == GREEDY || !row.is_of(second.pid()),
                "{row:?}"
            );
        }
    }
    module.unload()
}

pub fn group_by_cgroup_is_another_name_for_child() -> Result<()> {
    let module = Module::load("group_by_cgroup=1")?;
    assert_eq!(module.get("group_by")?, "child");
    for (group_by, switch) in [("unit", "0"), ("child", "1"), ("process", "0")] {
        module.set("group_by", group_by)?;
        assert_eq!(module.get("group_by_cgroup")?, switch);
    }
    let error = module
        .set("group_by", "pod")
        .expect_err("there is no such value");
    assert_eq!(Errno::from_io_error(&error), Some(Errno::INVAL));
    module.unload()
}
