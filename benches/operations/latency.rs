//! `/health` and a key look-up, on an idle endpoint and beside four heavy queries for each core.

use std::time::{Duration, Instant};

use futures::future::{join_all, select};

use crate::common::support::block_on;
use crate::common::support::endpoint::Remote;
use crate::common::timing::timed;
use crate::target::Statement::{Sparql, Sql};
use crate::target::{ROWS, Statement, Target};

/// The 99th percentiles of `/health` and of a key look-up, in ms, and the samples of each.
fn measure(endpoint: &Remote, time: Duration) -> ([f64; 2], usize) {
    let started = Instant::now();
    let health = endpoint.sparql.replace("/sparql", "/health");
    let (mut probes, mut lookups) = (Vec::<f64>::new(), Vec::<f64>::new());
    while started.elapsed() < time {
        let probe = async { endpoint.client.get(&health).send().await?.text().await };
        probes.push(timed(|| block_on(probe).unwrap()).1);
        // Each key is new, so each look-up is translated too.
        let id = 1 + (time.as_secs() as usize * 1000 + lookups.len()) % ROWS;
        let (answer, taken) = timed(|| endpoint.ask(&format!("SELECT ?v {{ :{id} :a ?v }}")));
        assert_eq!(answer, Ok(format!("{id}\n")));
        lookups.push(taken);
        std::thread::sleep(Duration::from_millis(5));
    }
    let samples = probes.len();
    let percentile = |mut times: Vec<f64>| {
        times.sort_by(f64::total_cmp);
        times[(times.len() - 1) * 99 / 100]
    };
    ([probes, lookups].map(percentile), samples)
}

async fn keep_asking(target: &Target, statement: &Statement) {
    loop {
        if let Err(why) = target.drain(statement).await {
            assert!(why.contains("limits.timeout"), "{why}");
        }
    }
}

pub fn run() {
    let target = Target::start("limits.queries = 1024\nlimits.timeout = '10s'");
    let heavy = [
        r"SELECT ?s { ?s :a_text ?x FILTER REGEX('abc', CONCAT('\\w{3,20}', ?x), 'i') }",
        "SELECT (COUNT(*) AS ?n) { ?s :a ?v . ?t :b ?w FILTER (?v + ?w < 0) }",
        "SELECT (COUNT(*) AS ?n) { ?s :next+ ?o }",
    ];
    let mut heavy = Vec::from(heavy.map(|text| Sparql(text.to_owned())));
    heavy.push(Sql("SELECT max(a.object * b.object) FROM ontology.a a, ontology.b b".to_owned()));
    let clients = 4 * std::thread::available_parallelism().unwrap().get();
    measure(&target.endpoint, Duration::from_secs(1));
    let idle = measure(&target.endpoint, Duration::from_secs(10));

    // The clients are given up once the measurement has ended, however it ends.
    let (measuring, ended) = tokio::sync::oneshot::channel::<()>();
    let endpoint = &target.endpoint;
    let loaded = std::thread::scope(|scope| {
        let measured = scope.spawn(move || {
            let _measuring = measuring;
            std::thread::sleep(Duration::from_secs(1));
            measure(endpoint, Duration::from_secs(25))
        });
        let load = (0..clients).map(|number| keep_asking(&target, &heavy[number % heavy.len()]));
        drop(block_on(select(join_all(load), ended)));
        measured.join().unwrap()
    });

    println!("| 99th percentile | `/health`, ms | Key look-up, ms | Samples |\n|---|--:|--:|--:|");
    let busy = format!("With {clients} heavy queries");
    for (label, ([health, lookup], samples)) in [("Idle", idle), (busy.as_str(), loaded)] {
        println!("| {label} | {health:.1} | {lookup:.1} | {samples} |");
    }
    println!("Under load, a look-up takes {:.1} times as long", loaded.0[1] / idle.0[1]);
}
