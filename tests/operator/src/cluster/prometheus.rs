// SPDX-License-Identifier: GPL-2.0

//! Debian's Prometheus, which scrapes the chart's pod and has the chart's rules.

use anyhow::{ensure, Context, Result};
use serde_json::{json, Value};
use std::{fs, process::Command};
use tap::{shell, Background};

const API: &str = "http://127.0.0.1:9090/api/v1";
const SETTINGS: &str = "/tmp/prometheus.yaml";

pub struct Prometheus {
    _server: Background,
}

impl Prometheus {
    /// Its `target` gets the labels that the chart's PodMonitor gives it.
    pub fn start(target: &str) -> Result<Self> {
        let targets = json!({"targets": [target], "labels": {"instance": "node"}});
        let settings = json!({
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": ["/work/lfocp/files/alerts.yaml"],
            "scrape_configs": [{"job_name": "lfocp", "static_configs": [targets]}],
        });
        fs::write(SETTINGS, settings.to_string())?;
        let _server = Background::start(&format!(
            "rm -rf /tmp/samples
             exec taskset -c 0-2 prometheus --config.file {SETTINGS} --storage.tsdb.path /tmp/samples \
                 --web.listen-address 127.0.0.1:9090 2>/tmp/prometheus.log"
        ))?;
        Ok(Self { _server })
    }

    /// Fails unless the `query` has had a result at some time, and returns the labels of all.
    pub fn answer(&self, query: &str) -> Result<Value> {
        let output = Command::new("curl")
            .args([
                "--silent",
                "--show-error",
                &format!("{API}/query"),
                "--data-urlencode",
            ])
            .arg(format!("query=last_over_time(({query})[5m:1s])"))
            .output()?;
        let answer: Value =
            serde_json::from_slice(&output.stdout).with_context(|| format!("{output:?}"))?;
        let results = answer["data"]["result"]
            .as_array()
            .filter(|results| !results.is_empty());
        let results = results.with_context(|| format!("{query} gives {answer}"))?;
        Ok(results
            .iter()
            .map(|result| result["metric"].clone())
            .collect())
    }

    /// Returns the rules, which must all have been evaluated with no error.
    pub fn rules(&self) -> Result<Value> {
        let answer: Value = serde_json::from_str(&shell(&format!("curl --silent {API}/rules"))?)?;
        let rules = &answer["data"]["groups"][0]["rules"];
        let are_sound = |rules: &Vec<Value>| rules.iter().all(|rule| rule["health"] == "ok");
        ensure!(rules.as_array().is_some_and(are_sound), "{answer}");
        Ok(rules.clone())
    }
}

/// Lists the dashboard's queries with their panels' titles, as Grafana would send them.
pub fn dashboard_queries() -> Result<Vec<(String, String)>> {
    let dashboard: Value = serde_json::from_slice(&fs::read("lfocp/files/dashboard.json")?)?;
    let items = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let mut queries = Vec::new();
    for panel in items(&dashboard["panels"]) {
        for target in items(&panel["targets"]) {
            let query = text(&target["expr"])
                .replace("$nodes", ".*")
                .replace("$node", "node");
            queries.push((text(&panel["title"]), query));
        }
    }
    for variable in items(&dashboard["templating"]["list"]) {
        let query = text(&variable["query"]);
        if let Some((metric, label)) = query
            .strip_prefix("label_values(")
            .and_then(|rest| rest.split_once(", "))
        {
            let label = label.trim_end_matches(')');
            queries.push((
                text(&variable["label"]),
                format!(r#"{metric}{{{label}!=""}}"#),
            ));
        }
    }
    Ok(queries)
}
