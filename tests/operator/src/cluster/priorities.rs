// SPDX-License-Identifier: GPL-2.0

//! Priorities from the real runtime's annotations, and the real kubelet's classes.

use super::{
    eventually,
    node::{self, await_program, lfocpctl, Node},
};
use crate::lfocpctl::contains;
use anyhow::Result;
use serde_json::json;

pub fn they_come_from_annotations_and_classes() -> Result<()> {
    let node = Node::start("")?;
    let lfocp = node.deploy("priorities")?;
    eventually(node::scrape)?;
    let guaranteed = json!({"limits": {"cpu": "200m", "memory": "64Mi"}});
    let mut pods = Vec::new();
    for (namespace, name, annotation, resources) in [
        ("shop", "db", "protect", json!({})),
        ("shop", "typo", "most\n", guaranteed),
        ("jobs", "greedy", "protect", json!({})),
    ] {
        pods.push(node.run((namespace, name), (3, "loop"), |pod| {
            pod["metadata"]["annotations"] = json!({"lfocp/priority": annotation});
            pod["spec"]["containers"][0]["resources"] = resources;
        })?);
    }

    await_program("shop/db-node", "priority", "protect")?;
    eventually(|| contains(&node::scrape()?, &["\nlfocp_ignored_annotations 2\n"]))?;
    await_program("shop/typo-node", "priority", "200")?;
    await_program("jobs/greedy-node", "priority", "batch")?;
    contains(
        &lfocp.log("daemon")?,
        &[
            "shop/typo-node is ignored: it must be",
            "jobs/greedy-node is ignored: its namespace",
        ],
    )?;
    lfocpctl("set annotation_namespaces=jobs")?;
    await_program("jobs/greedy-node", "priority", "protect")?;
    await_program("shop/db-node", "priority", "batch")?;

    // The history has a pod's name when the node no longer does.
    pods.iter().for_each(node::Pod::delete);
    drop(pods);
    contains(
        &lfocpctl("history shop/db-node")?,
        &[" arrival ", " shop/db-node\n"],
    )?;

    lfocpctl("set runtime_socket=/runtime/none.sock")?;
    eventually(|| {
        contains(
            &node::scrape()?,
            &["at /runtime/none.sock does not list them"],
        )
    })
}
