//! Reads `lineitem` from PostgreSQL into Arrow, beside connectorx's Python package.

use std::process::Command;

use ontolake::datafusion::prelude::SessionContext;
use ontolake::{Graph, Project, Source};

use crate::common::optional;
use crate::common::support::block_on;
use crate::common::timing::timed;
use crate::data::Data;
use crate::postgres;

const ROUNDS: usize = 3;
const PARTITIONS: [usize; 4] = [1, 2, 4, 8];

pub fn run(data: &Data) -> Result<(), String> {
    let Some(python) = optional("ONTOLAKE_PYTHON") else { return Ok(()) };
    let Some(url) = postgres::load(data, &data.parquet(1)?)? else { return Ok(()) };
    let (url, context) = (format!("{url}?sslmode=disable"), SessionContext::new());
    let graph = block_on(Graph::load(Project::new().source(Source::new("db", &url)))).unwrap();
    block_on(graph.register(&context)).unwrap();
    let ours = || {
        let read = async { context.sql("SELECT * FROM db.lineitem").await?.collect().await };
        let (batches, time) = timed(|| block_on(read).unwrap());
        (batches.iter().map(|batch| batch.num_rows()).sum::<usize>(), time / 1000.0)
    };
    let theirs = |partitions: usize| {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/tpch/bulk.py");
        let output =
            Command::new(&python).args([script, &url, &partitions.to_string()]).output().unwrap();
        let read = serde_json::from_slice::<(usize, f64)>(&output.stdout);
        read.unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)))
    };
    let rounds = [(); ROUNDS].map(|()| (ours(), PARTITIONS.map(theirs)));
    let median = |mut runs: [(usize, f64); ROUNDS]| {
        assert!(runs.iter().all(|(rows, _)| *rows == rounds[0].0.0));
        runs.sort_by(|a, b| a.1.total_cmp(&b.1));
        runs[ROUNDS / 2].1
    };
    let own = median(rounds.map(|(own, _)| own));
    println!("| Reader | Seconds | Our time over that |\n|---|--:|--:|\n| ontolake | {own:.2} | |");
    for (at, partitions) in PARTITIONS.iter().enumerate() {
        let other = median(rounds.map(|(_, others)| others[at]));
        println!("| connectorx, partitions: {partitions} | {other:.2} | {:.2} |", own / other);
    }
    Ok(())
}
