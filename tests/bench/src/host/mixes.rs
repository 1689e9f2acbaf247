// SPDX-License-Identifier: GPL-2.0

//! The benchmark's mixes: drawn once from a seed, and kept in a file.

use std::fs;

use anyhow::{ensure, Context, Result};
use fastrand::Rng;

use super::checkout;
use super::profile::Classes;
use crate::class::Class;
use crate::programs::{self, Program};

const MIXES: &str = "profiles/mixes.csv";
const SEED: u64 = 1;

/// The threads in each mix.
const SIZES: [usize; 13] = [6, 6, 6, 6, 7, 7, 7, 8, 8, 9, 10, 12, 20];

pub type Mix = Vec<&'static Program>;

/// The mixes with these `numbers`, counted from 0, or all if there is none.
pub fn read(numbers: &[usize]) -> Result<Vec<(usize, Mix)>> {
    let text = fs::read_to_string(checkout(MIXES))
        .with_context(|| format!("cannot read {MIXES}; `scripts/bench draw` makes it"))?;
    let count = text.lines().count();
    ensure!(
        numbers.iter().all(|&number| number < count),
        "there are {count} mixes, numbered from 0"
    );
    let wanted = |(number, _): &(usize, &str)| numbers.is_empty() || numbers.contains(number);
    let parse = |(number, line): (usize, &str)| {
        let programs = line.split(',').map(Program::named);
        Ok((number, programs.collect::<Result<_>>()?))
    };
    text.lines().enumerate().filter(wanted).map(parse).collect()
}

/// Draws the mixes and writes them, one to a line.
pub fn regenerate() -> Result<()> {
    let classes = Classes::read()?;
    let mut by_class = [Class::Streaming, Class::Sensitive, Class::Light].map(|c| (c, Vec::new()));
    for program in programs::ALL {
        let class = classes.at(program.name, 0.0)?;
        by_class
            .iter_mut()
            .filter(|(c, _)| *c == class)
            .for_each(|(_, all)| all.push(program));
    }
    for (class, programs) in &by_class {
        ensure!(
            programs.iter().any(|it| it.threads == 1),
            "no single-threaded program is {class}"
        );
    }
    let by_class = by_class.map(|(_, programs)| programs);

    let mut rng = Rng::with_seed(SEED);
    let lines = SIZES.map(|threads| {
        let names: Vec<_> = draw(&mut rng, &by_class, threads)
            .iter()
            .map(|it| it.name)
            .collect();
        names.join(",") + "\n"
    });
    fs::write(checkout(MIXES), lines.concat())?;
    println!("Wrote {MIXES}");
    Ok(())
}

/// Like the paper's mixes, each has every class, in varying amounts: a place goes to a class at
/// random, and then to any of its programs.
fn draw(rng: &mut Rng, by_class: &[Vec<&'static Program>; 3], threads: usize) -> Mix {
    let mut mix = Mix::new();
    let mut left = threads;
    while left > 0 {
        let class = by_class
            .get(mix.len())
            .unwrap_or_else(|| &by_class[rng.usize(..3)]);
        let program = class[rng.usize(..class.len())];
        if program.threads <= left {
            left -= program.threads;
            mix.push(program);
        }
    }
    mix
}
