// SPDX-License-Identifier: GPL-2.0

//! Puts the manager's reasons into words. Only facts are added, so that nothing can contradict it.

use super::rules::Sweep;
use crate::live::snapshot::{Llc, Mask, Program};
use lfocp_core::policy::{Class, Priority, Weight};

/// A slowdown from memory that is worth a word.
const NOTABLE: f64 = 1.03;

/// The sentence for each name that a column may hold.
type Sentences = [(&'static str, &'static str)];

/// `WHY_CLASS`.
const CLASS: &Sentences = &[
    ("unmeasured", "It has not been measured yet."),
    (
        "crowded-out",
        "Its sweep could not tell its class, because work that cannot be confined filled the ways \
         that it was lent.",
    ),
    (
        "few-misses",
        "It hardly misses, so more cache cannot speed it up.",
    ),
    (
        "unharmed",
        "It neither slows down enough to be sensitive, nor takes cache enough to be streaming.",
    ),
    (
        "misses-often",
        "It misses often, and more cache barely speeds it up.",
    ),
    (
        "takes-cache",
        "It keeps missing and takes cache, but gains too little by it to be sensitive.",
    ),
    (
        "slows-down",
        "Its slowdown reaches sensitive_slowdown with two ways, or with the share that it would \
         hold with no partitions if that is less.",
    ),
    ("fixed", "Its class was fixed through set_class."),
];

/// `WHY_MASK`.
const MASK: &Sentences = &[
    (
        "monitor",
        "The policy `monitor` never partitions the cache.",
    ),
    (
        "protected",
        "It is protected, so it may fill the whole cache. If it keeps missing with the largest \
         reserve, that is lifted for a moment, and it keeps only one reserved way if it proves \
         streaming.",
    ),
    (
        "batch",
        "It is a batch program. Those share the ways that no other can use, or the most crowded \
         partition of a plan.",
    ),
    ("idle", "It runs too little to be given a partition."),
    (
        "unmeasured",
        "It is in no plan until it has been measured, so only priorities can keep it off any ways.",
    ),
    (
        "swept",
        "It is being swept, so it has these ways only for a moment.",
    ),
    (
        "beside-sweep",
        "Others are being swept, so it has these ways only for a moment.",
    ),
    (
        "experiment",
        "A survey or an evaluation has taken the plan out of force for a moment.",
    ),
    (
        "no-plan",
        "No plan is in force, so only priorities can keep it off any ways.",
    ),
    (
        "confined",
        "The plan confines it to the most crowded partition, which is for the streaming programs \
         and those that lose least there.",
    ),
    (
        "planned",
        "The plan gives it these ways, apart from the most crowded partition.",
    ),
];

/// `WHY_PLAN`.
const PLAN: &Sentences = &[
    (
        "programs",
        "The plan last changed because programs came, went or changed class.",
    ),
    (
        "fairer",
        "The plan last changed because the new one promised to be fairer.",
    ),
    (
        "operator",
        "The plan last changed because an operator changed a parameter or a class.",
    ),
    (
        "priorities",
        "The plan last changed because priorities left it other ways to divide.",
    ),
    (
        "no-gain",
        "The plan was dropped because it no longer promised to be fairer than no partitions.",
    ),
    (
        "harm",
        "The plan was withdrawn because it turned out less fair than no partitions.",
    ),
];

/// `WHY_ABORT`.
const ABORT: &Sentences = &[
    ("exited", "Its last sweep was aborted because it exited."),
    (
        "stopped",
        "Its last sweep was aborted because it stopped running on this L3.",
    ),
    (
        "changed",
        "Its last sweep was aborted because it changed for good meanwhile.",
    ),
    (
        "stalled",
        "Its last sweep was aborted because the manager was held up, or could not put the masks \
         in force.",
    ),
    (
        "reconfigured",
        "Its last sweep was aborted because the policy, a priority, the reserved ways or the \
         classes of service changed.",
    ),
];

/// `STATUS`, where it tells what a program without a class is waiting for.
const UNCLASSIFIED: &Sentences = &[
    ("idle", "It runs too little to be swept."),
    ("warmup", "It must first run warmup_windows windows."),
    ("waiting", "It is due for a sweep."),
    (
        "uncontended",
        "No sweeps are made while the policy is `monitor`, no program misses enough, or the \
         reserved ways leave no room.",
    ),
    ("batch", "Batch programs are not swept."),
];

/// `PLAN`, unless the plan is in force.
const STANDING: &Sentences = &[
    ("no-gain", "The latest plan promises no gain."),
    ("withdrawn", "The latest plan is withdrawn for a while."),
];

fn find(sentences: &Sentences, name: &str) -> Option<&'static str> {
    let found = sentences.iter().find(|(known, _)| *known == name);
    found.map(|&(_, sentence)| sentence)
}

/// Words the reason for `what`. An earlier manager gives none, and a later one may have new names.
fn say(sentences: &Sentences, reason: Option<&str>, what: &str) -> String {
    let Some(name) = reason else {
        return format!("This release of the manager gives no reason for {what}.");
    };
    find(sentences, name).map_or_else(
        || format!("The reason for {what} is `{name}`."),
        str::to_owned,
    )
}

pub fn for_class(program: &Program) -> String {
    let reason = say(CLASS, program.why_class.as_deref(), "its class");
    let short_lived = "It stands for all processes younger than period_ms.";
    let progress = match program.status.as_str() {
        status if program.class == Class::Unknown.name() => find(UNCLASSIFIED, status),
        "waiting" => Some("It is due for another sweep, and keeps its class until then."),
        _ => None,
    };
    let sentences = [
        (program.pid == 0).then_some(short_lived),
        Some(&reason),
        progress,
    ];
    Vec::from_iter(sentences.into_iter().flatten()).join(" ")
}

pub fn for_partition(llc: &Llc, program: &Program, sweep: Option<&Sweep<'_>>) -> String {
    let mut sentences = vec![say(MASK, program.why_mask.as_deref(), "its ways")];
    let standing = llc.plan.as_deref().and_then(|it| find(STANDING, it));
    sentences.extend(standing.map(str::to_owned));
    match program.priority {
        Priority::Weight(weight) if weight != Weight::NORMAL => sentences.push(format!(
            "Its weight is {0}, so its extra time counts {0}% as much as a normal program's.",
            weight.get()
        )),
        _ => {}
    }
    if let reserved @ 1.. = llc.reserved.map_or(0, Mask::ways) {
        let reserved = ways(reserved);
        sentences.push(format!("Protected programs have a reserve of {reserved}."));
    }
    if let Some(sweep) = sweep {
        let slowdown = sweep.slowdown(program.mask.ways());
        sentences.push(format!(
            "Alone in its ways, its slowdown would be {slowdown:.3}."
        ));
        if program.class == Class::Sensitive.name() {
            let enough = ways(sweep.critical_size());
            sentences.push(format!(
                "Alone in {enough} or more, it is below sensitive_slowdown."
            ));
        }
    }
    sentences.join(" ")
}

/// Says what its limit is, and what that or busy memory costs it, if anything.
pub fn for_memory(program: &Program) -> Option<String> {
    let factor = program.memory_slowdown.unwrap_or(1.0);
    let Some(limit) = &program.limit else {
        return (factor >= NOTABLE)
            .then(|| format!("Busy memory slows it by a factor of {factor:.2}."));
    };
    let time = match program.limit_time {
        Some(percent @ ..100) => {
            format!(" for {percent}% of the time, and a step less for the rest")
        }
        _ => String::new(),
    };
    Some(format!(
        "Its memory bandwidth is limited to {limit}{time}. That slows it by a factor of {factor:.2}."
    ))
}

/// Says why the plan last changed, if there is one.
pub fn for_plan(llc: &Llc) -> Option<String> {
    let name = llc.why_plan.as_deref()?;
    Some(say(PLAN, Some(name), "the last change of plan"))
}

/// Says why its last sweep was aborted, if it was.
pub fn for_abort(program: &Program) -> Option<String> {
    let name = program.why_abort.as_deref()?;
    Some(say(ABORT, Some(name), "aborting its last sweep"))
}

fn ways(count: u32) -> String {
    format!("{count} way{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;
    use lfocp_core::control::{AbortReason, ClassReason, MaskReason, PlanReason};

    #[test]
    fn every_reason_of_the_controller_has_a_sentence() {
        let names = (ClassReason::ALL.iter().map(|it| (CLASS, it.name())))
            .chain(MaskReason::ALL.iter().map(|it| (MASK, it.name())))
            .chain(PlanReason::ALL.iter().map(|it| (PLAN, it.name())))
            .chain(AbortReason::ALL.iter().map(|it| (ABORT, it.name())));
        for (sentences, name) in names {
            assert!(find(sentences, name).is_some(), "{name} has no sentence");
        }
    }
}
