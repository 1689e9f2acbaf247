// SPDX-License-Identifier: GPL-2.0

//! The daemon's parameters that give pods priorities, and how they are written.

use super::Qos;
use lfocp_core::{policy::Priority, syntax::Syntax};
use std::fmt;

/// In place of a list of namespaces.
const ALL: &str = "*";
/// Kubernetes's limit.
const MAX_NAMESPACE_BYTES: usize = 63;
const MAX_LIST_BYTES: usize = 4000;
/// What `sockaddr_un` holds, besides a NUL.
const MAX_SOCKET_BYTES: usize = 107;

/// Each has been checked.
#[derive(Clone, PartialEq)]
pub struct PodPriorities {
    /// For the pods that get none by an annotation.
    pub by_qos: QosPriorities,
    /// Those whose pods may have an annotation.
    pub namespaces: Vec<String>,
    /// Where the container runtime listens.
    pub runtime_socket: String,
}

impl Default for PodPriorities {
    fn default() -> Self {
        Self {
            by_qos: QosPriorities::default(),
            namespaces: Vec::new(),
            runtime_socket: "/run/containerd/containerd.sock".to_owned(),
        }
    }
}

impl PodPriorities {
    /// Whether any pod may get one.
    pub fn have_priorities(&self) -> bool {
        !self.by_qos.is_empty() || !self.namespaces.is_empty()
    }

    /// Whether the pods of this `namespace` may choose their own.
    pub fn allow(&self, namespace: &str) -> bool {
        (self.namespaces.iter()).any(|allowed| allowed == namespace || allowed == ALL)
    }
}

/// A priority for each class that has one.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct QosPriorities([Option<Priority>; Qos::ALL.len()]);

impl QosPriorities {
    /// Whether no class has one.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// That of one class.
    pub fn of(&self, qos: Qos) -> Option<Priority> {
        self.0[qos as usize]
    }
}

fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split_terminator(',').map(str::trim)
}

/// `CLASS:VALUE,...`.
pub struct ByQos;

impl Syntax<QosPriorities> for ByQos {
    fn parse(&self, text: &str) -> Option<QosPriorities> {
        let mut priorities = QosPriorities::default();
        for item in items(text) {
            let (class, value) = item.split_once(':')?;
            let is_named = |qos: &Qos| qos.name().eq_ignore_ascii_case(class.trim());
            let slot = &mut priorities.0[Qos::ALL.into_iter().find(is_named)? as usize];
            if slot.replace(Priority::parse(value.trim())?).is_some() {
                return None;
            }
        }
        Some(priorities)
    }

    fn show(&self, priorities: &QosPriorities, out: &mut dyn fmt::Write) -> fmt::Result {
        let item = |qos: Qos| Some(format!("{}:{}", qos.name(), priorities.of(qos)?));
        out.write_str(&Vec::from_iter(Qos::ALL.into_iter().filter_map(item)).join(","))
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        out.write_str(
            "empty, or a list such as guaranteed:protect,burstable:200,besteffort:batch that has \
             no class twice, and weights from 1 to 10000",
        )
    }
}

/// `NAMESPACE,...`, or `*`.
pub struct Namespaces;

impl Syntax<Vec<String>> for Namespaces {
    fn parse(&self, text: &str) -> Option<Vec<String>> {
        let is_valid = |name: &str| {
            let is_allowed = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
            name == ALL
                || (1..=MAX_NAMESPACE_BYTES).contains(&name.len()) && name.bytes().all(is_allowed)
        };
        let are_valid = text.len() <= MAX_LIST_BYTES && items(text).all(is_valid);
        are_valid.then(|| items(text).map(str::to_owned).collect())
    }

    fn show(&self, namespaces: &Vec<String>, out: &mut dyn fmt::Write) -> fmt::Result {
        out.write_str(&namespaces.join(","))
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        write!(
            out,
            "empty, {ALL}, or at most {MAX_LIST_BYTES} bytes of namespaces such as shop,batch-jobs"
        )
    }
}

/// The path of a Unix socket. The kubelet's form, with `unix://` in front, will do too.
pub struct SocketPath;

impl Syntax<String> for SocketPath {
    fn parse(&self, text: &str) -> Option<String> {
        let path = text.strip_prefix("unix://").unwrap_or(text);
        let is_plain = path.bytes().all(|byte| byte.is_ascii_graphic());
        (path.starts_with('/') && path.len() <= MAX_SOCKET_BYTES && is_plain)
            .then(|| path.to_owned())
    }

    fn show(&self, path: &String, out: &mut dyn fmt::Write) -> fmt::Result {
        out.write_str(path)
    }

    fn describe(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        write!(out, "a path of at most {MAX_SOCKET_BYTES} bytes with no spaces, such as /run/crio/crio.sock")
    }
}

#[cfg(test)]
mod tests {
    use crate::parameters::Parameters;

    #[test]
    fn a_value_reads_back_or_is_refused_and_changes_nothing() {
        let long = "a,".repeat(2001);
        for (name, written, read, refused) in [
            (
                "qos_priorities",
                "BestEffort: batch, guaranteed:200",
                "guaranteed:200,besteffort:batch",
                &[
                    "gold:200",
                    "burstable",
                    "burstable:0",
                    "burstable:1,burstable:2",
                    ",",
                ][..],
            ),
            (
                "annotation_namespaces",
                "shop, jobs-1",
                "shop,jobs-1",
                &["Shop", "a,,b", "shop-*", &long],
            ),
            (
                "runtime_socket",
                "unix:///run/crio/crio.sock",
                "/run/crio/crio.sock",
                &["", "tcp://a:1", "/a\nb"],
            ),
            (
                "units",
                "/a/*, /b-*.slice/c",
                "/a/*, /b-*.slice/c",
                &["a/*", "/", "/a**", "/a,", "/sys/fs/cgroup/*", &long],
            ),
        ] {
            let mut parameters = Parameters::default();
            parameters
                .set(name, &parameters.get(name).unwrap())
                .unwrap();
            parameters.set(name, written).unwrap();
            for text in refused {
                let error = parameters.set(name, text).unwrap_err().to_string();
                assert!(error.contains("is not valid; it must be"), "{error}");
            }
            assert_eq!(parameters.get(name).unwrap(), read);
        }
    }
}
