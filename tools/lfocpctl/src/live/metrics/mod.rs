// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl metrics`: the manager's state for Prometheus, in a file or over HTTP.

mod listener;
mod programs;
mod series;

use super::{manager::Manager, mismatches::Mismatches, snapshot::Snapshot};
use crate::{destination::Destination, output};
use anyhow::{Context, Result};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::{
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener},
    path::PathBuf,
    sync::{atomic::AtomicBool, Arc},
};

const DETAILS: &str = "\
With neither the module nor lfocpd it reports lfocp_loaded 0 and succeeds, so that a collector's
file does not go stale.

With --listen, anyone who can reach the port can read the metrics. Nothing can be changed through it.

Examples:
  sudo lfocpctl metrics
  sudo lfocpctl metrics --output /var/lib/prometheus/node-exporter/lfocp.prom
  sudo lfocpctl metrics --listen 127.0.0.1:9757";

#[derive(clap::Args)]
#[command(after_help = DETAILS)]
pub struct Args {
    /// Replace this file in one step, as node_exporter's textfile collector needs
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Serve /metrics over HTTP until stopped. :PORT is on all addresses.
    #[arg(long, value_name = "[ADDRESS]:PORT", conflicts_with = "output", value_parser = addresses)]
    listen: Option<Addresses>,
    /// Leave out the series of single programs, whose names and PIDs come and go
    #[arg(long)]
    no_programs: bool,
}

/// The first of these that can be had is used.
#[derive(Clone)]
struct Addresses(Vec<SocketAddr>);

pub fn run(args: &Args) -> Result<()> {
    let with_programs = !args.no_programs;
    let Some(Addresses(addresses)) = &args.listen else {
        let destination = Destination::open(args.output.as_deref())?;
        return destination.write(&collect(with_programs)?);
    };
    let socket = TcpListener::bind(&addresses[..]).with_context(|| {
        format!(
            "cannot listen on {}; choose another address or port",
            addresses[0]
        )
    })?;
    exit_when_asked()?;
    output::tell(format_args!(
        "Serving http://{}/metrics",
        socket.local_addr()?
    ));
    listener::serve(socket, listener::LIMITS, move || collect(with_programs))
}

fn collect(with_programs: bool) -> Result<String> {
    let Some(manager) = Manager::detect() else {
        return series::render(None, with_programs);
    };
    let (now, mismatches) = (Snapshot::read()?, Mismatches::of(manager)?);
    series::render(Some((&now, &mismatches)), with_programs)
}

/// The first process of a container ignores a signal that it has no handler for.
fn exit_when_asked() -> io::Result<()> {
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(
            signal,
            0,
            Arc::new(AtomicBool::new(true)),
        )?;
    }
    Ok(())
}

fn addresses(text: &str) -> Result<Addresses> {
    const FORM: &str = "write it as in 127.0.0.1:9757, [::1]:9757 or :9757";
    let Some(port) = text.strip_prefix(':') else {
        return Ok(Addresses(vec![text.parse().ok().context(FORM)?]));
    };
    let port: u16 = port.parse().ok().context(FORM)?;
    // The first takes IPv4 too, but a machine may have no IPv6.
    Ok(Addresses(vec![
        (Ipv6Addr::UNSPECIFIED, port).into(),
        (Ipv4Addr::UNSPECIFIED, port).into(),
    ]))
}
