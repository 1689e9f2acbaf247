// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl plan`: the partitions that one policy gives each mix.

use crate::{
    offline::{policy_parser, Input, Model, Ranking},
    output::{self, rounded},
};
use anyhow::{Context, Result};
use lfocp_core::policy::{Cache, Priority, WayMask};
use lfocp_eval::{input::Mix, model::Score, policies::unpartitioned, Policy};
use rayon::prelude::*;
use serde::Serialize;

const EXAMPLES: &str = "\
Examples:
  lfocpctl plan --policy refined
  sudo lfocpctl plan --profiles /proc/lfocp_curves
  lfocpctl plan --priorities sqlite3:protect,xz:batch,zstd:200
  lfocpctl plan --profiles programs.csv --workloads mixes.csv --policy optimal --format csv
  lfocpctl plan --profiles programs.csv --workloads mixes.csv --format schemata --cache-ids 0,1";

/// More notes than this would bury the others.
const MAX_NOTES: usize = 10;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The policy that plans
    #[arg(long, default_value = "lfoc+", ignore_case = true)]
    #[arg(value_parser = policy_parser(Policy::ALL))]
    policy: Policy,
    /// How to print the plans
    #[arg(long, value_enum, default_value = "table")]
    #[arg(default_value_if("json", "true", "json"))]
    format: Format,
    /// Short for --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// The caches that schemata lines are for [default: the L3 that the mix ran on, or 0]
    #[arg(long, value_name = "ID,...", value_delimiter = ',')]
    cache_ids: Vec<u32>,
    #[command(flatten)]
    ranking: Ranking,
    #[command(flatten)]
    model: Model,
    #[command(flatten)]
    input: Input,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// For people
    Table,
    /// A row for each program
    Csv,
    /// An object for each mix
    Json,
    /// A resctrl line for each cluster
    Schemata,
}

/// The plan for one mix.
#[derive(Serialize)]
struct Planned {
    workload: usize,
    policy: &'static str,
    unfairness: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    weighted_unfairness: Option<f64>,
    stp: f64,
    apps: Vec<App>,
    stock_unfairness: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    stock_weighted_unfairness: Option<f64>,
    /// By the weighted unfairness if there are priorities, as in `compare`.
    worse_than_stock: bool,
    #[serde(skip)]
    masks: Vec<WayMask>,
}

impl Planned {
    /// Says by how much it is less fair than no partitioning, if it is.
    fn harm(&self) -> Option<String> {
        if !self.worse_than_stock {
            return None;
        }
        let (kind, own, stock) = match self.weighted_unfairness.zip(self.stock_weighted_unfairness)
        {
            Some((own, stock)) => ("weighted ", own, stock),
            None => ("", self.unfairness, self.stock_unfairness),
        };
        let digits = if own - stock < 0.001 { 6 } else { 3 };
        Some(format!(
            "predicted to be worse than no partitioning: {kind}unfairness {own:.digits$} against {stock:.digits$} (simulated)"
        ))
    }
}

/// What the plan means for one program.
#[derive(Clone, Serialize)]
struct App {
    workload: usize,
    app: usize,
    program: String,
    cluster: usize,
    ways: u32,
    mask: String,
    slowdown: f64,
    class: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    priority: Option<String>,
}

pub fn run(args: &Args) -> Result<()> {
    let (profiles, cache) = args.input.profiles()?;
    let mixes = args.input.mixes(&profiles)?;
    args.ranking
        .check(profiles.iter().map(|it| it.name.as_str()))?;
    // Refuse before any time goes into the mixes that come earlier.
    for mix in &mixes {
        let priorities = args.ranking.of_mix(mix);
        args.policy
            .check_size(
                priorities.iter().filter_map(|it| it.weight()).count(),
                &cache,
            )
            .with_context(|| refusal(args, mix))?;
    }

    let progress = output::progress("Planning", mixes.len())?;
    let plans: Vec<_> = mixes
        .par_iter()
        .enumerate()
        .map(|(workload, mix)| plan(args, workload, mix, &cache))
        .inspect(|_| progress.inc(1))
        .collect();
    drop(progress);
    let plans = plans.into_iter().collect::<Result<Vec<_>>>()?;

    if matches!(args.format, Format::Csv | Format::Schemata) {
        note_harm(&plans);
    }
    let each = |render: &dyn Fn(&Planned) -> String| plans.iter().map(render).collect::<Vec<_>>();
    output::print(&match args.format {
        Format::Table => each(&|plan| table(plan, &cache)).join("\n"),
        Format::Schemata => each(&|plan| {
            if !args.cache_ids.is_empty() {
                return schemata(plan, &args.cache_ids);
            }
            let llc = args.input.llc_of(&profiles, &mixes[plan.workload]);
            schemata(plan, &[llc.unwrap_or(0)])
        })
        .join("\n"),
        Format::Json => output::json(&plans)?,
        Format::Csv => output::csv(plans.iter().flat_map(|plan| &plan.apps).map(|app| App {
            program: output::spreadsheet_text(&app.program),
            ..app.clone()
        }))?,
    })
}

/// For the formats that have no place to say it.
fn note_harm(plans: &[Planned]) {
    let mut harmed = (plans.iter()).filter_map(|plan| Some((plan.workload, plan.harm()?)));
    for (workload, harm) in harmed.by_ref().take(MAX_NOTES) {
        output::note(format_args!("the plan for workload {workload} is {harm}"));
    }
    let more = harmed.count();
    if more > 0 {
        output::note(format_args!("so are {more} more; --json marks them all"));
    }
}

fn refusal(args: &Args, mix: &Mix<'_>) -> String {
    let place = args.input.locate(mix);
    format!("{place}: no plan from {}", args.policy.name())
}

fn plan(args: &Args, workload: usize, mix: &Mix<'_>, cache: &Cache) -> Result<Planned> {
    let (priorities, is_ranked) = (args.ranking.of_mix(mix), args.ranking.is_given());
    let allocation = args
        .policy
        .allocate_by_priority(&mix.programs, &priorities, cache)
        .with_context(|| refusal(args, mix))?;
    let masks = allocation.program_masks();
    let predict = |masks: &[WayMask]| {
        let slowdowns = args.model.slowdowns(mix, masks);
        slowdowns.with_context(|| args.input.locate(mix))
    };
    let slowdowns = predict(&masks)?;
    let stock = predict(&unpartitioned(&mix.programs, cache))?;
    let stock_weighted = Score::weighted(&stock, &priorities);
    let score = Score::without_batch(&slowdowns, &priorities);
    let weighted = Score::weighted(&slowdowns, &priorities);
    let apps = mix.programs.iter().enumerate().map(|(app, profile)| App {
        workload,
        app,
        program: profile.name.clone(),
        cluster: allocation.clusters()[app],
        ways: masks[app].ways().get(),
        mask: format!("{:#x}", masks[app].bits()),
        slowdown: rounded(slowdowns[app]),
        class: profile.class(cache).name(),
        priority: is_ranked.then(|| priorities[app].to_string()),
    });
    Ok(Planned {
        workload,
        policy: args.policy.name(),
        unfairness: rounded(score.unfairness),
        weighted_unfairness: is_ranked.then(|| rounded(weighted.unfairness)),
        stp: rounded(score.stp),
        apps: apps.collect(),
        stock_unfairness: rounded(Score::without_batch(&stock, &priorities).unfairness),
        stock_weighted_unfairness: is_ranked.then(|| rounded(stock_weighted.unfairness)),
        worse_than_stock: rounded(weighted.unfairness) > rounded(stock_weighted.unfairness),
        masks: allocation.masks().to_vec(),
    })
}

fn table(plan: &Planned, cache: &Cache) -> String {
    let picture = |mask: WayMask| {
        let way = |way| {
            if (mask.bits() >> way) & 1 == 1 {
                '#'
            } else {
                '.'
            }
        };
        (0..cache.ways.get()).rev().map(way).collect()
    };
    let header = [
        "APP", "PROGRAM", "CLASS", "CLUSTER", "WAYS", "MASK", "CACHE", "SLOWDOWN",
    ];
    let normal = Priority::NORMAL.to_string();
    let rows = plan.apps.iter().map(|app| {
        [
            app.app.to_string(),
            match app.priority.as_ref().filter(|&it| it != &normal) {
                Some(priority) => format!("{}:{priority}", app.program),
                None => app.program.clone(),
            },
            app.class.to_owned(),
            app.cluster.to_string(),
            app.ways.to_string(),
            app.mask.clone(),
            picture(plan.masks[app.cluster]),
            format!("{:.3}", app.slowdown),
        ]
    });
    let weighted = plan
        .weighted_unfairness
        .map(|it| format!(" (weighted {it:.3})"));
    let weighted = weighted.unwrap_or_default();
    let harm = plan.harm().map(|harm| format!("This plan is {harm}\n"));
    let harm = harm.unwrap_or_default();
    format!(
        "Workload {} under {}: unfairness {:.3}{weighted}, STP {:.3} (simulated)\n{}{harm}",
        plan.workload,
        plan.policy,
        plan.unfairness,
        plan.stp,
        output::table(header, [0, 3, 4, 5, 7], rows)
    )
}

fn schemata(plan: &Planned, cache_ids: &[u32]) -> String {
    let group = |(cluster, mask): (usize, &WayMask)| {
        let members = plan.apps.iter().filter(|app| app.cluster == cluster);
        let names: Vec<_> = members.map(|app| app.program.as_str()).collect();
        let domains: Vec<_> = cache_ids
            .iter()
            .map(|id| format!("{id}={:x}", mask.bits()))
            .collect();
        let (workload, names, domains) = (plan.workload, names.join(", "), domains.join(";"));
        format!("# workload {workload}, cluster {cluster}: {names}\nL3:{domains}\n")
    };
    plan.masks.iter().enumerate().map(group).collect()
}
