// SPDX-License-Identifier: GPL-2.0

//! The chart and the plain manifest as DaemonSets, with a whole control plane.

use super::{
    eventually,
    node::{self, await_program, lfocpctl, Node},
    resctrl::Resctrl,
};
use crate::lfocpctl::contains;
use anyhow::{ensure, Result};
use tap::{shell, Background};

const HELM: &str = "helm --namespace=kube-system --wait=watcher --timeout=5m";
const CHART: &str = "./lfocp --values values/plain.yaml --set dashboard.enabled=true";

pub fn helm_installs_upgrades_and_uninstalls_it() -> Result<()> {
    let resctrl = Resctrl::mount()?;
    let _control_plane = Background::start("exec guest/start-control-plane")?;
    eventually(|| shell("pgrep --exact kube-scheduler"))?;
    let node = Node::start("--kubeconfig /root/.kube/config")?;
    eventually(|| shell("kubectl wait --for condition=Ready node/node"))?;
    let await_end = || {
        eventually(|| {
            ensure!(node::daemon_pid().is_err(), "the daemon still runs");
            resctrl.ensure_is_as_found()
        })
    };

    shell(&format!("{HELM} install lfocp {CHART}"))?;
    let program = node.run(("default", "web"), (3, "loop"), |_| ())?;
    await_program("default/web-node", "class", "light")?;
    eventually(|| resctrl.ensure_is_in_use())?;
    drop(program);
    shell(&format!(
        "{HELM} upgrade lfocp {CHART} --values values/upgraded.yaml"
    ))?;
    eventually(|| contains(&lfocpctl("get policy")?, &["refined"]))?;
    shell(&format!("{HELM} uninstall lfocp"))?;
    await_end()?;

    shell("kubectl apply --filename lfocp.yaml")?;
    shell("kubectl --namespace kube-system rollout status --timeout 5m daemonset/lfocp")?;
    contains(&lfocpctl("status")?, &["lfocpd: running"])?;
    shell("kubectl delete --filename lfocp.yaml")?;
    await_end()
}
