//! The time that PostgreSQL takes for our SQL and for Ontop's. `docs/performance.md` has the method.

mod common;

use std::time::{Duration, Instant};

use futures::TryStreamExt;
use sparesults::QueryResultsFormat;
use tokio_postgres::{Client, NoTls};

use self::common::peer::{Peer, TIMEOUT};
use self::common::support::answer::{Answer, Literals};
use self::common::support::database::System;
use self::common::support::engine::Engine;
use self::common::support::workload::{Workload, tables_read};
use self::common::support::{Report, block_on};

/// Each side runs at least so often, and again while the two have taken less than `BUDGET`.
const RUNS: std::ops::Range<usize> = 3..41;
const BUDGET: Duration = Duration::from_secs(1);

fn main() {
    let chosen = Report::new("sql");
    let mut ratios = Vec::new();
    println!("| Query | Ours, ms | Ontop's, ms | Ratio | |\n|---|--:|--:|--:|---|");
    for workload in
        [Workload::lubm(System::Postgres), Workload::gtfs(), Workload::npd()].iter().flatten()
    {
        let mut queries = workload.queries();
        queries.retain(|(name, _)| chosen.wants(&format!("{} {name}", workload.name)));
        if !queries.is_empty() {
            ratios.extend(compare(workload, &queries));
        }
    }
    let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
    println!("\nGeometric mean of {} ratios: {mean:.2}", ratios.len());
    if let Some(workload) = Workload::bsbm().filter(|_| chosen.wants("bsbm")) {
        count_tables(&workload);
    }
}

fn compare(workload: &Workload, queries: &[(String, String)]) -> Vec<f64> {
    let Some(mut peer) = Peer::start(workload) else { return Vec::new() };
    let (engine, client) = (Engine::load(workload.setup()).unwrap(), connect(workload));
    let mut ratios = Vec::new();
    for (name, query) in queries {
        let expected = workload.answer(name);
        let is_right = |json: &Result<String, String>| {
            let answer = Answer::parse(QueryResultsFormat::Json, json.as_ref()?)?;
            // The digits of an average are the engine's choice.
            let is_average =
                query.to_uppercase().contains("AVG(") && answer.rows.len() == expected.rows.len();
            if is_average { Ok(()) } else { answer.same_as(&expected, Literals::ByValue) }
        };
        let (our_answer, our_time) = timed(|| engine.written(query, "json"));
        is_right(&our_answer).unwrap();
        let (its_answer, its_time) = timed(|| peer.query(query));
        let row = format!("| {} {name} |", workload.name);
        let whole = format!("whole answer: {:.0} ms against {:.0} ms", ms(our_time), ms(its_time));
        if is_right(&its_answer).is_err() {
            let fault = if its_time >= TIMEOUT {
                format!("times out; {whole}")
            } else {
                "has no right answer".into()
            };
            println!("{row} | | | Ontop {fault} |");
            if its_answer.is_err() {
                // Its pool may now hold a transaction that was aborted.
                peer = Peer::start(workload).unwrap();
            }
            continue;
        }
        let statements = [engine.statements(query).unwrap(), vec![peer.sql(query).unwrap()]];
        let [ours, its] = medians(&client, &statements).map(ms);
        let note = match its_time.as_secs() {
            _ if ours > 1.1 * its && ours > its + 1.0 => "slower",
            0..3 => "",
            _ => &whole,
        };
        println!("{row} {ours:.2} | {its:.2} | {:.2} | {note} |", ours / its);
        ratios.push(ours / its);
    }
    ratios
}

fn count_tables(workload: &Workload) {
    let Some(peer) = Peer::start(workload) else { return };
    let engine = Engine::load(workload.setup()).unwrap();
    println!("\n| Query | Tables in our SQL | In Ontop's |\n|---|--:|--:|");
    for (name, query) in workload.queries() {
        let ours = tables_read(&engine.statements(&query).unwrap().join(";"));
        let its = peer.sql(&query).map_or("none".into(), |sql| tables_read(&sql).to_string());
        println!("| {} {name} | {ours} | {its} |", workload.name);
    }
}

fn connect(workload: &Workload) -> Client {
    block_on(async {
        let (client, connection) =
            tokio_postgres::connect(&workload.database.url, NoTls).await.unwrap();
        tokio::spawn(connection);
        client.batch_execute("SET jit = off").await.unwrap();
        client
    })
}

/// The two sides take turns.
fn medians(client: &Client, sides: &[Vec<String>; 2]) -> [Duration; 2] {
    let (mut times, started) = ([Vec::new(), Vec::new()], Instant::now());
    while times[0].len() < RUNS.start || times[0].len() < RUNS.end && started.elapsed() < BUDGET {
        for (statements, times) in sides.iter().zip(&mut times) {
            times.push(timed(|| statements.iter().for_each(|sql| fetch(client, sql))).1);
        }
    }
    times.map(|mut times| {
        times.sort();
        times[times.len() / 2]
    })
}

/// Plans and runs a statement, and takes its rows without decoding them.
fn fetch(client: &Client, sql: &str) {
    block_on(async {
        let rows = client.query_raw(sql, [0; 0]).await.unwrap();
        rows.try_for_each(async |_| Ok(())).await.unwrap();
    });
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let started = Instant::now();
    (work(), started.elapsed())
}

fn ms(time: Duration) -> f64 {
    time.as_secs_f64() * 1000.0
}
