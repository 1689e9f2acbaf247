// SPDX-License-Identifier: GPL-2.0

//! Results, and the statistics that sum them up.

use std::fmt;

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::statistics::{Data, Median, Statistics};

/// A result, printed as `name value`, and then `+- margin` if it was repeated.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Figure {
    pub name: String,
    pub value: f64,
    /// Half the width of the 95% confidence interval of the value.
    pub margin: Option<f64>,
}

impl Figure {
    pub fn new(name: impl Into<String>, value: f64) -> Self {
        Self {
            name: name.into(),
            value,
            margin: None,
        }
    }

    /// The mean of some repeated `values`.
    pub fn of_repeats(name: impl Into<String>, values: &[f64]) -> Self {
        Self {
            margin: margin(values),
            ..Self::new(name, mean(values.iter().copied()))
        }
    }

    /// Replaces the figures of each name by their mean, in the order in which they first appear.
    pub fn means(repeats: &[Self]) -> Vec<Self> {
        let mut means = Vec::<Self>::new();
        for Self { name, .. } in repeats {
            if means.iter().all(|it| it.name != *name) {
                let same = repeats.iter().filter(|it| it.name == *name);
                let values = Vec::from_iter(same.map(|it| it.value));
                means.push(Self::of_repeats(name, &values));
            }
        }
        means
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let round = |value: f64| (value * 1e3).round() / 1e3 + 0.0;
        write!(f, "{} {}", self.name, round(self.value))?;
        self.margin
            .map_or(Ok(()), |margin| write!(f, " +- {}", round(margin)))
    }
}

fn margin(values: &[f64]) -> Option<f64> {
    let count = values.len() as f64;
    let student = StudentsT::new(0.0, 1.0, count - 1.0).ok()?;
    Some(student.inverse_cdf(0.975) * values.std_dev() / count.sqrt())
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    values.mean()
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    Data::new(Vec::from_iter(values)).median()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_figures_get_students_interval_and_single_ones_none() {
        let figures = [("a", 1.0), ("b", 7.0), ("a", 2.0), ("a", 3.0)];
        let means = Figure::means(&figures.map(|(name, value)| Figure::new(name, value)));
        // With two degrees of freedom t is 4.303, and the standard error is 1 / sqrt(3).
        assert_eq!(
            Vec::from_iter(means.iter().map(Figure::to_string)),
            ["a 2 +- 2.484", "b 7"]
        );
    }
}
