//! The time that PostgreSQL takes for our SQL and for Ontop's. `docs/performance.md` has the method.

mod common;

use std::time::Duration;

use self::common::digest::Digest;
use self::common::floor::Floor;
use self::common::rival::Rival;
use self::common::scaled;
use self::common::server::{Caller, Server};
use self::common::support::Report;
use self::common::support::database::System;
use self::common::support::engine::Engine;
use self::common::support::workload::{Workload, tables_read};
use self::common::timing::{Effort, USUAL, geometric_mean, medians, medians_within, timed};

/// Many pairs of statements are nearly equal, and a tenth must stand out from the noise.
const THOROUGH: Effort = Effort { rounds: 3..201, budget: Duration::from_secs(8), ..USUAL };

fn main() {
    if !common::has_workloads() {
        return;
    }
    let chosen = Report::new("sql");
    let mut ratios = Vec::new();
    println!("| Query | Ours, ms | Ontop's, ms | Ratio | |\n|---|--:|--:|--:|---|");
    for workload in &[Workload::lubm(System::Postgres), Workload::gtfs(), Workload::npd()] {
        let mut queries = workload.queries();
        queries.retain(|(name, _)| chosen.wants(&format!("{} {name}", workload.name)));
        if !queries.is_empty() {
            ratios.extend(compare(workload, &queries));
        }
    }
    println!("\nGeometric mean of {} ratios: {:.2}", ratios.len(), geometric_mean(ratios.clone()));
    if chosen.wants("bsbm") {
        count_tables(&Workload::bsbm());
    }
    if chosen.wants("unions") {
        println!(
            "\n| Query | Rows | One statement, ms | Split, ms | Ratio |\n|---|--:|--:|--:|--:|"
        );
        [scaled::lubm(10), scaled::gtfs(10)].iter().for_each(split_unions);
    }
}

/// The whole answers to two large unions, split and not.
fn split_unions(workload: &Workload) {
    let engines = ["never", "auto"].map(|when| {
        let mut setup = workload.setup();
        setup.set("planner.split_unions", when);
        Engine::load(setup).unwrap()
    });
    for pattern in ["?s a ?class", "?s ?p ?o"] {
        let (name, query) = (workload.name, format!("SELECT * {{ {pattern} }}"));
        if engines[0].statements(&query) == engines[1].statements(&query) {
            println!("| {name} `{pattern}` | | | not split | |");
            continue;
        }
        let [rows, others] = engines.each_ref().map(|engine| engine.lines(&query).unwrap());
        assert!(rows == others, "{name} {pattern}");
        let [one, split] = medians(|at| _ = engines[at].written(&query, "csv").unwrap());
        let (rows, ratio) = (rows.len(), split / one);
        println!("| {name} `{pattern}` | {rows} | {one:.0} | {split:.0} | {ratio:.2} |");
    }
}

fn compare(workload: &Workload, queries: &[(String, String)]) -> Vec<f64> {
    let Some(mut ontop) = Rival::start(workload) else { return Vec::new() };
    let (engine, floor) = (Engine::load(workload.setup()).unwrap(), Floor::connect(workload));
    let (caller, mut ratios) = (Caller::new(), Vec::new());
    for (name, query) in queries {
        let expected = Digest::of(&workload.answer(name));
        let (our_answer, our_time) = timed(|| engine.written(query, "json").unwrap());
        assert_eq!(Digest::parse(our_answer.as_bytes()), Ok(expected), "{name}");
        let (its_answer, its_time) = ontop.answer(&caller, query);
        let row = format!("| {} {name} |", workload.name);
        let whole = format!("whole answer: {our_time:.0} ms against {its_time:.0} ms");
        if its_answer != Ok(expected) {
            println!("{row} | | | Ontop {}; {whole} |", its_answer.err().unwrap_or("is wrong"));
            continue;
        }
        let its_sql = caller.sql(&ontop.server, query).unwrap();
        let sides = [engine.statements(query).unwrap(), vec![its_sql]];
        let fetch = |side: usize| sides[side].iter().for_each(|sql| floor.fetch(&**sql));
        let [ours, its] = medians_within(THOROUGH, fetch);
        let note = match its_time {
            _ if ours > 1.1 * its && ours > its + 1.0 => "slower",
            ..3000.0 => "",
            _ => &whole,
        };
        println!("{row} {ours:.2} | {its:.2} | {:.2} | {note} |", ours / its);
        ratios.push(ours / its);
    }
    ratios
}

fn count_tables(workload: &Workload) {
    let Some(ontop) = Server::ontop(workload, &[]) else { return };
    let (engine, caller) = (Engine::load(workload.setup()).unwrap(), Caller::new());
    println!("\n| Query | Tables in our SQL | In Ontop's |\n|---|--:|--:|");
    for (name, query) in workload.queries() {
        let ours = tables_read(&engine.statements(&query).unwrap().join(";"));
        let its = caller.sql(&ontop, &query);
        let its = its.map_or("none".into(), |sql| tables_read(&sql).to_string());
        println!("| {} {name} | {ours} | {its} |", workload.name);
    }
}
