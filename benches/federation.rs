//! NPD over three databases, against NPD in one. `docs/guide/federation.md` has the method.

mod common;

use std::collections::HashMap;
use std::sync::Mutex;

use sparesults::QueryResultsFormat;

use self::common::support::Report;
use self::common::support::answer::{Answer, Literals};
use self::common::support::engine::Engine;
use self::common::support::workload::{Workload, dealt};
use self::common::timing::{geometric_mean, medians, unseen};

fn main() {
    if !common::has_workloads() {
        return;
    }
    let copies = ["npd", "npd_b", "npd_c"].map(Workload::npd_in);
    let (folder, tables) = (tempfile::tempdir().unwrap(), Mutex::new(HashMap::new()));
    let by_table = |_, entry: &str| {
        let table = entry.split_once(" FROM ").and_then(|(_, rest)| rest.split_whitespace().next());
        let mut tables = tables.lock().unwrap();
        let next = tables.len();
        *tables.entry(table.unwrap_or_default().to_owned()).or_insert(next)
    };
    let engines = [
        Engine::load(copies[0].setup()).unwrap(),
        Engine::load(dealt(&copies, folder.path(), by_table)).unwrap(),
        Engine::load(dealt(&copies, folder.path(), |number, _| number)).unwrap(),
    ];

    let (chosen, mut all) = (Report::new("federation"), Vec::new());
    println!(
        "| Query | One source, ms | Dealt by table | Dealt by entry | The same three for unseen text |\n|---|--:|--:|--:|--:|"
    );
    for (name, query) in copies[0].queries().into_iter().filter(|(name, _)| chosen.wants(name)) {
        for engine in &engines {
            let answer =
                Answer::parse(QueryResultsFormat::Json, &engine.written(&query, "json").unwrap());
            answer.unwrap().same_as(&copies[0].answer(&name), Literals::ByValue).unwrap();
        }
        let times: [f64; 6] = medians(|at| {
            let text = if at < 3 { query.clone() } else { unseen(&query) };
            engines[at % 3].written(&text, "json").unwrap();
        });
        print_row(&name, times);
        all.push(times);
    }
    let means: [f64; 6] = std::array::from_fn(|at| geometric_mean(all.iter().map(|it| it[at])));
    print_row("Geometric mean", means);
    let [a, b, c, d] = [1, 2, 4, 5].map(|at| means[at] / means[at / 3 * 3]);
    println!("| Ratio | | {a:.2} | {b:.2} | {c:.2}, {d:.2} |");
}

fn print_row(name: &str, [a, b, c, d, e, f]: [f64; 6]) {
    println!("| {name} | {a:.1} | {b:.1} | {c:.1} | {d:.1}, {e:.1}, {f:.1} |");
}
