// SPDX-License-Identifier: GPL-2.0

//! The priorities that pods ask for by an annotation.
//!
//! A thread of its own asks the container runtime, so a runtime that hangs delays no round.

mod runtime;

use anyhow::{Context, Result};
use lfocp_core::{escape::Escaped, policy::Priority};
use lfocp_host::pods::PodPriorities;
use runtime::Metadata;
use rustc_hash::{FxHashMap, FxHashSet};
use std::{
    sync::mpsc::{self, Receiver},
    thread,
    time::Duration,
};

const ANNOTATION: &str = "lfocp/priority";
/// The kubelet asks for the same list every second.
const INTERVAL: Duration = Duration::from_secs(2);
/// A runtime that restarts is away for less.
const FAILURES_BORNE: u32 = 3;

/// Priorities, by the UIDs of their pods.
pub type Granted = FxHashMap<String, Priority>;

/// A pod that has the annotation.
#[derive(Clone)]
struct Wish {
    pod: Metadata,
    /// `None` if its value is no priority.
    priority: Option<Priority>,
}

pub struct Annotations {
    parameters: PodPriorities,
    /// There is none if no namespace is allowed. The thread ends once this is dropped.
    answers: Option<Receiver<Result<Vec<Wish>>>>,
    /// Those of the last answer. They stand while the runtime is away.
    wishes: Vec<Wish>,
    granted: Granted,
    /// The UIDs of the pods that do not get their wish.
    ignored: FxHashSet<String>,
    /// How many times in a row the runtime has not answered, and why it last did not.
    failures: u32,
    cause: String,
}

impl Annotations {
    pub fn new(parameters: &PodPriorities) -> Result<Self> {
        let is_wanted = !parameters.namespaces.is_empty();
        let answers = is_wanted.then(|| watch(parameters.runtime_socket.clone()));
        Ok(Self {
            parameters: parameters.clone(),
            answers: answers.transpose()?,
            wishes: Vec::new(),
            granted: Granted::default(),
            ignored: FxHashSet::default(),
            failures: 0,
            cause: String::new(),
        })
    }

    /// Returns one for new `parameters`. A pod that is still allowed has no moment without priority.
    pub fn renew(&self, parameters: &PodPriorities) -> Result<Self> {
        let mut new = Self::new(parameters)?;
        if new.answers.is_some() {
            new.ignored = self.ignored.clone();
            new.take_in(Ok(self.wishes.clone()));
        }
        Ok(new)
    }

    /// Takes in the runtime's latest answer. Returns whether any priority has changed.
    pub fn update(&mut self) -> bool {
        let answer = self.answers.as_ref().and_then(|from| from.try_recv().ok());
        answer.is_some_and(|answer| self.take_in(answer))
    }

    pub fn granted(&self) -> &Granted {
        &self.granted
    }

    /// How many pods have an annotation that has no effect.
    pub fn ignored(&self) -> usize {
        self.ignored.len()
    }

    /// The cause and the remedy, if new pods' annotations go unread.
    pub fn trouble(&self) -> Option<String> {
        (self.failures >= FAILURES_BORNE).then(|| {
            format!(
                "new pods get no priority from their annotations, since the container runtime at {} \
                 does not list them ({}); start it, or correct runtime_socket",
                self.parameters.runtime_socket, self.cause
            )
        })
    }

    fn take_in(&mut self, answer: Result<Vec<Wish>>) -> bool {
        match answer {
            Ok(wishes) => (self.wishes, self.failures) = (wishes, 0),
            Err(fault) => {
                self.failures = self.failures.saturating_add(1);
                self.cause = fault.root_cause().to_string();
                return false;
            }
        }
        let (mut granted, mut ignored) = (Granted::default(), FxHashSet::default());
        for Wish { pod, priority } in &self.wishes {
            let reason = match priority {
                _ if !self.parameters.allow(&pod.namespace) => {
                    "its namespace is not in annotation_namespaces"
                }
                None => "it must be protect, batch, or a weight from 1 to 10000",
                &Some(priority) => {
                    granted.insert(pod.uid.clone(), priority);
                    continue;
                }
            };
            if ignored.insert(pod.uid.clone()) && !self.ignored.contains(&pod.uid) {
                let [namespace, name] =
                    [&pod.namespace, &pod.name].map(|text| Escaped(text.as_bytes()));
                log!("{ANNOTATION} of the pod {namespace}/{name} is ignored: {reason}");
            }
        }
        let has_changed = granted != self.granted;
        (self.granted, self.ignored) = (granted, ignored);
        has_changed
    }
}

/// Starts the thread that asks the runtime at `socket`.
fn watch(socket: String) -> Result<Receiver<Result<Vec<Wish>>>> {
    let (sender, receiver) = mpsc::sync_channel(1);
    let keep_asking = move || {
        while sender.send(wishes(&socket)).is_ok() {
            thread::sleep(INTERVAL);
        }
    };
    thread::Builder::new()
        .spawn(keep_asking)
        .context("cannot start a thread; raise lfocpd's limit of tasks")?;
    Ok(receiver)
}

fn wishes(socket: &str) -> Result<Vec<Wish>> {
    let mut wishes = Vec::new();
    for sandbox in runtime::list(socket)? {
        if let Some(value) = sandbox.annotations.get(ANNOTATION) {
            wishes.push(Wish {
                pod: sandbox.metadata,
                priority: Priority::parse(value.trim()),
            });
        }
    }
    Ok(wishes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use anyhow::anyhow;
    use lfocp_host::parameters::Parameters;

    fn allowing(namespaces: &str) -> PodPriorities {
        let mut parameters = Parameters::default();
        parameters.set("annotation_namespaces", namespaces).unwrap();
        parameters
            .set("runtime_socket", "/dev/null/socket")
            .unwrap();
        parameters.pods
    }

    fn answer() -> Result<Vec<Wish>> {
        let wish = |(uid, namespace, value): (&str, &str, &str)| Wish {
            pod: Metadata {
                name: "web".into(),
                uid: uid.into(),
                namespace: namespace.into(),
            },
            priority: Priority::parse(value),
        };
        let wishes = [
            ("1", "shop", "protect"),
            ("2", "shop", "most"),
            ("3", "shopping", "300"),
        ];
        Ok(wishes.map(wish).into())
    }

    fn granted(annotations: &Annotations) -> Vec<String> {
        let mut granted = Vec::from_iter(
            annotations
                .granted()
                .iter()
                .map(|(uid, priority)| format!("{uid}:{priority}")),
        );
        granted.sort();
        granted
    }

    #[test]
    fn only_a_valid_wish_from_an_allowed_namespace_is_granted() {
        let mut annotations = Annotations::new(&allowing("jobs, shop")).unwrap();
        assert!(annotations.take_in(answer()) && !annotations.take_in(answer()));
        assert_eq!(
            (granted(&annotations), annotations.ignored()),
            (vec!["1:protect".into()], 2)
        );

        let for_all = annotations.renew(&allowing("*")).unwrap();
        assert_eq!(granted(&for_all), ["1:protect", "3:300"]);
        let for_none = for_all.renew(&allowing("")).unwrap();
        assert_eq!((granted(&for_none), for_none.ignored()), (vec![], 0));
    }

    #[test]
    fn priorities_stand_while_the_runtime_is_away_and_that_is_told_if_it_lasts() {
        let mut annotations = Annotations::new(&allowing("shop")).unwrap();
        annotations.take_in(answer());
        for _ in 0..FAILURES_BORNE {
            assert_eq!(annotations.trouble(), None);
            annotations.take_in(Err(anyhow!("it is away")));
        }
        assert!(annotations
            .trouble()
            .unwrap()
            .contains("(it is away); start it"));
        assert_eq!(granted(&annotations), ["1:protect"]);

        assert!(annotations.take_in(Ok(Vec::new())));
        assert_eq!(
            (annotations.trouble(), granted(&annotations)),
            (None, vec![])
        );
    }
}
