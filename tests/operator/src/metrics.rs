// SPDX-License-Identifier: GPL-2.0

//! `lfocpctl metrics`.

use crate::{
    lfocpctl::{contains, text, AS_NOBODY},
    scene::Scene,
};
use anyhow::Result;
use tap::shell;

/// `run` hands this file to promtool.
const FILE: &str = "/tmp/lfocp.prom";

pub fn follow_the_module() -> Result<()> {
    let collect = || {
        text(&format!("metrics --output {FILE}"))?;
        shell(&format!("{AS_NOBODY} cat {FILE}"))
    };
    contains(&collect()?, &["\nlfocp_loaded 0"])?;

    let scene = Scene::settled()?;
    let pid = scene.streaming.pid();
    contains(
        &collect()?,
        &[
            "\nlfocp_loaded 1",
            "\nlfocp_sweeps_total ",
            &format!(
                r#"lfocp_program_info{{class="streaming",comm="backup",llc="0",pid="{pid}"}} 1"#
            ),
            r#"comm="\\x1b[2J\"\\x0a\\x5c""#,
        ],
    )
}
