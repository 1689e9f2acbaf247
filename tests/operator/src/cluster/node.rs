// SPDX-License-Identifier: GPL-2.0

//! The kubelet, and its static pods.

use super::eventually;
use crate::lfocpctl::find;
use anyhow::{ensure, Context, Result};
use serde_json::{json, Value};
use std::{fs, path::PathBuf};
use tap::{shell, Background};

const MANIFESTS: &str = "/etc/kubernetes/manifests";
const PORT: u16 = 9757;

/// A running kubelet. Declare it before its pods.
pub struct Node {
    _kubelet: Background,
}

/// Dropping it deletes it, and waits until it has gone.
pub struct Pod {
    manifest: PathBuf,
    /// The start of its log directory's name.
    logs: String,
}

impl Node {
    pub fn start(options: &str) -> Result<Self> {
        let _kubelet = Background::start(&format!(
            "exec taskset -c 0-2 kubelet --config guest/kubelet.yaml --hostname-override node {options} \
             2>/tmp/kubelet.log"
        ))?;
        Ok(Self { _kubelet })
    }

    /// Runs the chart's pod, as it is with one of the files of `tests/cluster/values`.
    pub fn deploy(&self, values: &str) -> Result<Pod> {
        self.deploy_text(&chart_pod(values)?)
    }

    pub fn deploy_text(&self, manifest: &str) -> Result<Pod> {
        Pod::create("kube-system", "lfocp", manifest)
    }

    /// Runs `workload` with a `pattern` on one `cpu`, once `edit` has changed the pod.
    pub fn run(
        &self,
        (namespace, name): (&str, &str),
        (cpu, pattern): (usize, &str),
        edit: impl FnOnce(&mut Value),
    ) -> Result<Pod> {
        let command = [
            "/bin/busybox",
            "taskset",
            "-c",
            &cpu.to_string(),
            "/bin/workload",
            pattern,
        ];
        let mut pod = json!({
            "apiVersion": "v1",
            "kind": "Pod",
            "metadata": {"namespace": namespace, "name": name},
            "spec": {
                "terminationGracePeriodSeconds": 0,
                "containers": [{"name": "main", "image": "localhost/workload:1", "command": command}],
            },
        });
        edit(&mut pod);
        Pod::create(namespace, name, &pod.to_string())
    }
}

impl Pod {
    fn create(namespace: &str, name: &str, manifest: &str) -> Result<Self> {
        let this = Self {
            manifest: format!("{MANIFESTS}/{name}.yaml").into(),
            logs: format!("/var/log/pods/{namespace}_{name}-node_"),
        };
        this.replace(manifest)?;
        Ok(this)
    }

    /// The kubelet stops the old pod, and then starts the new one.
    pub fn replace(&self, manifest: &str) -> Result<()> {
        // It ignores hidden files, so it never sees half of one.
        let partial = format!("{MANIFESTS}/.partial");
        fs::write(&partial, manifest)?;
        Ok(fs::rename(partial, &self.manifest)?)
    }

    /// The log of every run of a `container`.
    pub fn log(&self, container: &str) -> Result<String> {
        shell(&format!("cat {}*/{container}/*.log", self.logs))
    }

    /// Has the kubelet stop it, and does not wait for that.
    pub fn delete(&self) {
        // It may have been deleted already.
        let _ = fs::remove_file(&self.manifest);
    }

    /// The kubelet removes its cgroup last.
    fn await_end(&self) -> Result<()> {
        eventually(|| {
            shell(&format!(
                "for logs in {}*; do
                    ! find /sys/fs/cgroup/kubepods -name \"pod${{logs##*_}}\" | grep . || exit
                done",
                self.logs
            ))
        })?;
        // It would take a minute to get to these.
        shell(&format!("rm -rf {}*", self.logs)).map(drop)
    }
}

impl Drop for Pod {
    fn drop(&mut self) {
        self.delete();
        if let Err(error) = self.await_end() {
            println!("# {} lingers: {error:#}", self.manifest.display());
        }
    }
}

pub fn chart_pod(values: &str) -> Result<String> {
    Ok(fs::read_to_string(format!("pods/{values}.yaml"))?)
}

pub fn daemon_pid() -> Result<String> {
    shell("pgrep --runstates R,S,D --exact lfocpd")
}

/// Runs the image's `lfocpctl` in the daemon's container, as `kubectl exec` would.
pub fn lfocpctl(arguments: &str) -> Result<String> {
    let cgroup = fs::read_to_string(format!("/proc/{}/cgroup", daemon_pid()?))?;
    let container = cgroup.trim().rsplit('/').next().unwrap_or_default();
    shell(&format!(
        "runc --root /run/containerd/runc/k8s.io exec {container} lfocpctl {arguments}"
    ))
}

pub fn json(command: &str) -> Result<Value> {
    Ok(serde_json::from_str(&lfocpctl(&format!(
        "{command} --json"
    ))?)?)
}

/// Waits until the pod of this `name` has a row, with this `value` for `key`.
pub fn await_program(name: &str, key: &str, value: &str) -> Result<Value> {
    eventually(|| {
        let status = json("status")?;
        let program = find(&status["programs"], "name", name)?;
        ensure!(program[key] == value, "{program}");
        Ok(program.clone())
    })
}

/// Where the chart's pod serves its metrics, in the pods' network.
pub fn metrics_address() -> Result<String> {
    let addresses = shell(
        "nsenter --net --target \"$(pgrep --full '^lfocpctl metrics')\" ip -4 -brief address show eth0",
    )?;
    let address = addresses
        .split([' ', '/'])
        .nth_back(1)
        .context("it has no address")?;
    Ok(format!("{address}:{PORT}"))
}

pub fn scrape() -> Result<String> {
    shell(&format!(
        "curl --silent --fail http://{}/metrics",
        metrics_address()?
    ))
}
