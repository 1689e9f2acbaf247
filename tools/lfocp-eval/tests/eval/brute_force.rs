// SPDX-License-Identifier: GPL-2.0

//! The fairest clustering, found by trying them all.

use lfocp_eval::{
    model::{self, Score},
    Allocation, Profile,
};

type Partitions = Vec<(Vec<usize>, u32)>;

/// Lists every way to cluster `programs` programs and to give the clusters all of `ways`.
fn every_clustering(programs: usize, ways: u32) -> Vec<Partitions> {
    let mut all = vec![Partitions::new()];
    for program in 0..programs {
        let extend = |so_far: Partitions| {
            let joining = (0..so_far.len()).map(|cluster| {
                let mut next = so_far.clone();
                next[cluster].0.push(program);
                next
            });
            let free = ways - so_far.iter().map(|it| it.1).sum::<u32>();
            let founding = (1..=free).map(|own| [&so_far[..], &[(vec![program], own)]].concat());
            joining.chain(founding).collect::<Vec<_>>()
        };
        all = all.into_iter().flat_map(extend).collect();
    }
    all.retain(|partitions| partitions.iter().map(|it| it.1).sum::<u32>() == ways);
    all
}

pub fn brute_force(mix: &[&Profile], ways: u32, largest_cluster: usize) -> Score {
    let scores: Vec<_> = every_clustering(mix.len(), ways)
        .into_iter()
        .filter(|partitions| partitions.iter().all(|it| it.0.len() <= largest_cluster))
        .map(|it| {
            Score::of(&model::slowdowns(
                mix,
                &Allocation::from_partitions(it).program_masks(),
            ))
        })
        .collect();
    let fairest = scores
        .iter()
        .map(|it| it.unfairness)
        .fold(f64::INFINITY, f64::min);
    let tied = scores
        .into_iter()
        .filter(|it| it.unfairness <= fairest + 1e-11);
    tied.max_by(|a, b| a.stp.total_cmp(&b.stp)).unwrap()
}
