// SPDX-License-Identifier: GPL-2.0

//! Puts into words why a program has its class and its partition.

use super::rules::Sweep;
use crate::live::snapshot::{Llc, Program, Snapshot};
use lfocp_core::policy::Class;

pub fn for_class(now: &Snapshot, program: &Program, sweep: Option<&Sweep<'_>>) -> String {
    let measured = sweep.map(Sweep::class);
    let status = program.status.as_str();
    let reason = match measured {
        _ if status == "fixed" => "Its class was fixed through set_class.",
        None if now.policy == "monitor" => "The policy `monitor` samples no program.",
        None if program.class != "unknown" => "Its class was fixed through set_class.",
        None if status == "idle" => "It runs too little to be sampled.",
        None if status == "warmup" => "It is sampled once it has run warmup_windows windows.",
        None => "Its first sweep has not ended yet.",
        Some(class) if class.name() != program.class => {
            "Its class was fixed through set_class, or the thresholds have changed since its sweep."
        }
        Some(Class::Streaming) => {
            "It misses often at every size, and more ways barely speed it up."
        }
        Some(Class::Sensitive) => "It is not streaming, and it slows down when it has few ways.",
        Some(_) => {
            "It neither misses often enough to be streaming, nor slows down enough to be sensitive."
        }
    };
    let mut text = reason.to_owned();
    if let Some(class) = measured.filter(|it| it.name() != program.class) {
        text += &format!(" Its curves make it {}.", class.name());
    }
    if measured.is_some() && matches!(status, "waiting" | "sampling") {
        text += " It is due to be sampled again.";
    }
    text
}

pub fn for_partition(
    now: &Snapshot,
    llc: &Llc,
    program: &Program,
    sweep: Option<&Sweep<'_>>,
) -> String {
    let fixed = match (llc.mode.as_str(), program.status.as_str()) {
        ("monitor", _) => "The policy `monitor` never partitions the cache.",
        ("idle", _) | (_, "idle") => "It runs too little to be given a partition.",
        ("sampling", "sampling") => "It is being sampled, alone in a partition that changes size.",
        ("sampling", _) => "Another program is being sampled, and all others share the other ways.",
        _ => return planned(now, llc, program, sweep),
    };
    fixed.to_owned()
}

fn planned(now: &Snapshot, llc: &Llc, program: &Program, sweep: Option<&Sweep<'_>>) -> String {
    let sensitive = now
        .programs_on(llc.id)
        .filter(|it| it.is_busy() && it.class == "sensitive");
    let (together, apart): (Vec<_>, Vec<_>) = sensitive.partition(|it| it.clos == program.clos);
    let ways = program.mask.ways();
    let mut text = match program.class.as_str() {
        _ if ways == llc.ways && together.is_empty() => {
            "No busy program on this L3 is sensitive, so the cache is not divided."
        }
        _ if ways == llc.ways => {
            "The plan keeps all programs together, so the cache is not divided."
        }
        "streaming" if together.is_empty() => {
            "Streaming programs are confined to few ways, so that they cannot evict what the \
             sensitive ones need."
        }
        "streaming" => "The plan found it fairer to have it share with a sensitive program.",
        "sensitive" if together.len() > 1 => {
            "It shares with another sensitive program, because that is expected to be fairer than \
             a smaller partition each, or because ways or classes of service ran out."
        }
        "sensitive" if apart.is_empty() => {
            "As the only sensitive program, it has the ways that are not set aside for others."
        }
        "sensitive" => {
            "The sensitive programs divide the ways by how much each one gains from them."
        }
        "light" => "Light programs join the partitions of others, as they take little from them.",
        _ => "Until it has a class, it runs where it can do the least harm.",
    }
    .to_owned();

    if now.policy == "refined" {
        text += " The policy `refined` may have adjusted this by its search.";
    }
    if let Some(sweep) = sweep {
        text += &format!(
            " Alone in these ways, its slowdown would be {:.3}.",
            sweep.slowdown(ways)
        );
        if sweep.class() == Class::Sensitive {
            let enough = sweep.critical_size();
            text += &format!(" From {enough} ways on, it is below sensitive_slowdown.");
        }
    }
    text
}
