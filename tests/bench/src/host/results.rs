// SPDX-License-Identifier: GPL-2.0

//! The figures of a whole benchmark, with what they were measured on.

use std::{env, fs};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::output;
use crate::figure::Figure;

const FILE: &str = "figures.json";

#[derive(Deserialize, Serialize)]
pub struct Results {
    /// `None` if the source was not that of any commit.
    pub commit: Option<String>,
    pub command: String,
    pub repeats: usize,
    figures: Vec<Figure>,
}

impl Results {
    pub fn new(command: String, repeats: usize, mut figures: Vec<Figure>) -> Self {
        // JSON has no such numbers.
        figures.retain(|figure| figure.value.is_finite());
        Self {
            commit: env::var("LFOCP_COMMIT").ok(),
            command,
            repeats,
            figures,
        }
    }

    pub fn read() -> Result<Self> {
        let path = output(FILE)?;
        let text = fs::read(&path).with_context(|| {
            format!(
                "cannot read {}; `make bench FULL=1` makes it",
                path.display()
            )
        })?;
        Ok(serde_json::from_slice(&text)?)
    }

    pub fn write(&self) -> Result<()> {
        Ok(fs::write(output(FILE)?, serde_json::to_vec_pretty(self)?)?)
    }

    pub fn get(&self, name: &str) -> Option<&Figure> {
        self.figures.iter().find(|figure| figure.name == name)
    }
}
