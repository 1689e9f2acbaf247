// SPDX-License-Identifier: GPL-2.0

//! Damaged profile files, from a seeded generator: each is refused or gives usable plans.

use crate::{
    curves,
    fixtures::{parse, CLEAN},
    wide,
};
use fastrand::Rng;
use lfocp_eval::{input::Profiles, model, Policy};

const TOKENS: [&str; 20] = [
    ",", ";", "\"", "\n", "\r", "\t", "\0", ".", "-", "#", "0", "9", "32", "e9", "e-9", "e999",
    "NaN", "inf", "\u{feff}", "\u{130}",
];

fn damage(rng: &mut Rng, bytes: &mut Vec<u8>) {
    let start = rng.usize(..=bytes.len());
    let end = bytes.len().min(start + rng.usize(..4));
    let replacement = match rng.u8(..8) {
        0 => vec![rng.u8(..)],
        1 => bytes[rng.usize(..=start)..start].to_vec(),
        2 => Vec::new(),
        _ => rng.choice(TOKENS).unwrap().into(),
    };
    bytes.splice(start..end, replacement);
}

fn assert_usable(profiles: &Profiles, seed: u64) {
    let mix: Vec<_> = profiles.iter().collect();
    for policy in Policy::ALL {
        if let Ok(allocation) = policy.allocate(&mix, &profiles.cache()) {
            let slowdowns = model::slowdowns(&mix, &allocation.program_masks());
            let usable = slowdowns.iter().all(|it| it.is_finite() && *it > 0.0);
            assert!(usable, "seed {seed}, {policy:?}: {slowdowns:?}");
        }
    }
}

#[test]
fn damaged_profiles_are_refused_or_usable() {
    assert_refused_or_usable(CLEAN);
}

#[test]
fn so_are_damaged_tables_of_the_other_forms() {
    for clean in [&curves::table(), wide::BY_ROWS, wide::BY_COLUMNS] {
        assert_refused_or_usable(clean);
    }
}

fn assert_refused_or_usable(clean: &str) {
    let (mut accepted, mut refused) = (0, 0);
    for seed in 0..3000 {
        let rng = &mut Rng::with_seed(seed);
        let mut bytes = clean.as_bytes().to_vec();
        for _ in 0..rng.u8(1..4) {
            damage(rng, &mut bytes);
        }
        match parse(&bytes) {
            Ok(profiles) => {
                accepted += 1;
                assert_usable(&profiles, seed);
            }
            Err(error) => {
                refused += 1;
                let lines = bytes.split(|byte| b"\r\n".contains(byte)).count();
                assert!(
                    error.line.is_some_and(|line| (1..=lines).contains(&line)),
                    "seed {seed}: {error}"
                );
                assert!(
                    !error.message.contains(char::is_control),
                    "seed {seed}: {error}"
                );
            }
        }
    }
    assert!(
        accepted > 100 && refused > 100,
        "{accepted} accepted, {refused} refused"
    );
}
