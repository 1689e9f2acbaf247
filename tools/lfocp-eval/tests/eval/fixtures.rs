// SPDX-License-Identifier: GPL-2.0

//! Profiles to test with, and short ways to score them.

use fastrand::Rng;
use lfocp_core::policy::{Cache, WayMask, Ways};
use lfocp_eval::{
    input::{Error, Profiles, Source},
    model::{self, Score},
    Policy, Profile,
};
use std::fs;

/// A profile file as PBBCache writes it.
pub const CLEAN: &str = "\
BENCH,NR_WAYS,ipc,llcmpkc,bandwidth_mbps
solver,1,0.5,12.5,1600.5
solver,2,0.8,6.25,800
solver,3,1.25,0.5,64
copier,1,1.125,30,3840
copier,2,1.125,30,3840
copier,3,1.125,30,3840
";

pub fn parse(bytes: impl AsRef<[u8]>) -> Result<Profiles, Error> {
    Profiles::parse(&Source::decode("p.csv", bytes.as_ref())?)
}

pub fn cache(ways: u32) -> Cache {
    Cache {
        ways: Ways::new(ways),
        min_ways: Ways::ONE,
        max_clusters: ways,
        io_shared: WayMask::default(),
    }
}

/// Makes up a light, streaming or sensitive program, with a little noise on its curve.
pub fn random_profile(rng: &mut Rng, ways: u32) -> Profile {
    let (loss, misses, fades) = match rng.u8(..3) {
        0 => (0.1 * rng.f64(), rng.f64(), 1.0),
        1 => (0.03 * rng.f64(), 10.0 + 30.0 * rng.f64(), 0.1),
        _ => (0.1 + 0.5 * rng.f64(), 2.0 + 15.0 * rng.f64(), 0.95),
    };
    let (best, decay) = (1.0 + rng.f64(), 0.3 + 0.6 * rng.f64());
    let lacking = (0..ways as i32).map(|extra| decay.powi(extra));
    let ipc: Vec<_> = lacking
        .clone()
        .map(|it| best * (1.0 - loss * it + 0.005 * rng.f64()))
        .collect();
    let mpkc: Vec<_> = lacking
        .map(|it| misses * (1.0 - fades + fades * it))
        .collect();
    Profile::new("random", &ipc, &mpkc)
}

pub fn policy(name: &str) -> Policy {
    Policy::named(name).unwrap()
}

pub fn masks(name: &str, mix: &[&Profile], cache: &Cache) -> Vec<WayMask> {
    policy(name).allocate(mix, cache).unwrap().program_masks()
}

pub fn score(name: &str, mix: &[&Profile], cache: &Cache) -> Score {
    Score::of(&model::slowdowns(mix, &masks(name, mix, cache)))
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close = found
        .iter()
        .zip(expected)
        .all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(
        close && found.len() == expected.len(),
        "{found:?} is not {expected:?}"
    );
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(result: Result<T, Error>, start: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.starts_with(start), "{message}");
}

/// Reads a directory of these `files`.
pub fn read(files: &[(&str, &str)]) -> Result<Profiles, Error> {
    let directory = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = directory.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    Profiles::read(&[directory.path()])
}
