// SPDX-License-Identifier: GPL-2.0

//! `vcpu`: the back door from the guest's shell.

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Parser, ValueEnum};
use strum::IntoEnumIterator;
use vcpu::{Counter, Fact, Fault, Machine};

/// Shows the true state of the virtual CPU, and switches its faults.
#[derive(Parser)]
enum Command {
    /// Print the machine's sizes.
    Info,
    /// Print each CPU's L3, CLOS, RMID and mask, and the bytes of the L3 that it filled.
    Cpus,
    /// Print each L3's id, then its masks from CLOS 0 up.
    Masks,
    /// Print each L3's id, then its delays or caps on memory bandwidth from CLOS 0 up.
    Limits,
    /// Print the bytes that each RMID holds in each L3, where that is not 0.
    Occupancy,
    /// Print every count since power-on, a column for each CPU.
    Counts,
    /// Print one count.
    Count {
        #[arg(value_parser = one_of::<Counter>())]
        counter: Counter,
        /// The CPU to read, in place of the sum of all.
        cpu: Option<usize>,
    },
    /// Switch a fault on or off.
    Fault {
        #[arg(value_parser = one_of::<Fault>())]
        fault: Fault,
        #[arg(default_value = "on")]
        state: Switch,
    },
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Switch {
    On,
    Off,
}

/// Parses a variant by name, and lists the names in the help and in errors.
fn one_of<T>() -> impl TypedValueParser<Value = T>
where
    T: IntoEnumIterator + Into<&'static str> + Clone + Send + Sync + 'static,
    T: std::str::FromStr<Err = strum::ParseError>,
{
    PossibleValuesParser::new(T::iter().map(Into::<&str>::into)).try_map(|name| name.parse::<T>())
}

fn main() -> Result<()> {
    let command = Command::parse();
    let machine = Machine::open()?;
    match command {
        Command::Info => Fact::iter().for_each(|fact| println!("{fact} {}", machine.fact(fact))),
        Command::Cpus => print_cpus(machine),
        Command::Masks => print_masks(machine),
        Command::Limits => print_limits(machine),
        Command::Occupancy => print_occupancy(machine)?,
        Command::Counts => print_counts(machine),
        Command::Count { counter, cpu } => match cpu {
            Some(number) => println!("{}", machine.cpu(number)?.count(counter)),
            None => println!("{}", machine.counts()[counter]),
        },
        Command::Fault { fault, state } => machine.set_fault(fault, state == Switch::On)?,
    }
    Ok(())
}

fn print_cpus(machine: Machine) {
    println!("CPU LLC CLOS RMID  MASK OCCUPANCY_KB");
    for cpu in machine.cpus() {
        println!(
            "{:3} {:3} {:4} {:4} {:>5} {:12}",
            cpu.number(),
            cpu.llc().id(),
            cpu.clos(),
            cpu.rmid(),
            cpu.mask().map_or("-".into(), |mask| format!("{mask:x}")),
            cpu.occupancy() / 1024,
        );
    }
}

fn print_masks(machine: Machine) {
    for llc in machine.llcs() {
        print!("{}:", llc.id());
        llc.masks().iter().for_each(|mask| print!(" {mask:x}"));
        println!();
    }
}

fn print_limits(machine: Machine) {
    for llc in machine.llcs() {
        print!("{}:", llc.id());
        llc.limits().iter().for_each(|limit| print!(" {limit}"));
        println!();
    }
}

fn print_occupancy(machine: Machine) -> Result<()> {
    println!("LLC RMID    BYTES");
    for llc in machine.llcs() {
        for rmid in 0..machine.fact(Fact::Rmids) as u16 {
            match llc.occupancy(rmid)? {
                0 => {}
                bytes => println!("{:3} {rmid:4} {bytes:8}", llc.id()),
            }
        }
    }
    Ok(())
}

fn print_counts(machine: Machine) {
    let counts: Vec<_> = machine.cpus().map(|cpu| cpu.counts()).collect();
    for counter in Counter::iter() {
        print!("{counter:22}");
        counts.iter().for_each(|cpu| print!(" {:12}", cpu[counter]));
        println!();
    }
}
