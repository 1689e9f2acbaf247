// SPDX-License-Identifier: GPL-2.0

//! Lists a node's pods through Kubernetes's container runtime interface (CRI).
//!
//! The messages have only the fields that are used, by their numbers in `cri-api`'s `api.proto`.

use anyhow::{anyhow, Context, Result};
use prost::Message;
use std::{collections::BTreeMap, time::Duration};
use tonic::{client::Grpc, transport::Endpoint, Request};
use tonic_prost::ProstCodec;

const LIST_PODS: &str = "/runtime.v1.RuntimeService/ListPodSandbox";
const PATIENCE: Duration = Duration::from_secs(10);
/// The kubelet's own limit.
const MAX_ANSWER_BYTES: usize = 16 << 20;
/// `PodSandboxState`.
const READY: i32 = 0;

#[derive(Message)]
struct ListPodSandboxRequest {
    #[prost(message, tag = "1")]
    filter: Option<Filter>,
}

#[derive(Message)]
struct Filter {
    #[prost(message, tag = "2")]
    state: Option<StateValue>,
}

#[derive(Message)]
struct StateValue {
    #[prost(int32, tag = "1")]
    state: i32,
}

#[derive(Message)]
struct ListPodSandboxResponse {
    #[prost(message, repeated, tag = "1")]
    items: Vec<Sandbox>,
}

/// The runtime's word for a pod.
#[derive(Message)]
pub struct Sandbox {
    #[prost(message, required, tag = "2")]
    pub metadata: Metadata,
    #[prost(btree_map = "string, string", tag = "6")]
    pub annotations: BTreeMap<String, String>,
}

#[derive(Clone, Message)]
pub struct Metadata {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(string, tag = "2")]
    pub uid: String,
    #[prost(string, tag = "3")]
    pub namespace: String,
}

/// Lists the pods that are running.
pub fn list(socket: &str) -> Result<Vec<Sandbox>> {
    let executor = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let answer = executor.block_on(async { tokio::time::timeout(PATIENCE, ask(socket)).await });
    answer
        .ok()
        .with_context(|| format!("no answer in {PATIENCE:?}"))?
}

async fn ask(socket: &str) -> Result<Vec<Sandbox>> {
    let endpoint = Endpoint::from_shared(format!("unix://{socket}"))?;
    let mut client =
        Grpc::new(endpoint.connect().await?).max_decoding_message_size(MAX_ANSWER_BYTES);
    client.ready().await?;
    let state = Some(StateValue { state: READY });
    let request = Request::new(ListPodSandboxRequest {
        filter: Some(Filter { state }),
    });
    let codec = ProstCodec::<_, ListPodSandboxResponse>::default();
    match client.unary(request, LIST_PODS.parse()?, codec).await {
        Ok(response) => Ok(response.into_inner().items),
        Err(status) => Err(anyhow!("{}", status.message().escape_debug())),
    }
}
