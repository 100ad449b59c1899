//! The stages of a query, one by one. `docs/performance.md` has the method.

mod common;

use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use ontolake::{Format, Graph, Project, Source};

use self::common::server::{Caller, Server};
use self::common::support::database::{Database, System};
use self::common::support::engine::Engine;
use self::common::support::industrial::Specification;
use self::common::support::workload::Workload;
use self::common::support::{block_on, write};
use self::common::timing::unseen;

/// Rounds over all queries, for the JVM to compile its hot code.
const WARM_UP_ROUNDS: usize = 10;

fn npd(criterion: &mut Criterion) {
    if !common::has_workloads() {
        return;
    }
    let workload = Workload::npd();
    let peer = Server::ontop(&workload, &[]);
    let mut group = criterion.benchmark_group("npd");
    group.sampling_mode(SamplingMode::Flat);
    group.bench_function("load/ontolake", |bencher| {
        bencher.iter(|| Engine::load(workload.setup()).unwrap())
    });
    if let Some(peer) = &peer {
        println!("npd/load/ontop: started in {:.0} ms", peer.start_time);
    }

    let (engine, queries, caller) =
        (Engine::load(workload.setup()).unwrap(), workload.queries(), Caller::new());
    for (_, query) in queries.iter().cycle().take(WARM_UP_ROUNDS * queries.len()) {
        peer.iter().for_each(|peer| _ = caller.sql(peer, &unseen(query)).unwrap());
    }
    for (name, query) in &queries {
        group.bench_function(format!("{name}/ontolake"), |bencher| {
            bencher.iter(|| engine.statements(&unseen(query)).unwrap());
        });
        let Some(peer) = &peer else { continue };
        // A second request for the same text costs all that the first does but the translation.
        let translation = |query: String| {
            let [first, second] = [(); 2].map(|()| {
                let started = Instant::now();
                caller.sql(peer, &query).unwrap();
                started.elapsed()
            });
            first.saturating_sub(second).max(Duration::from_micros(1))
        };
        group.bench_function(format!("{name}/ontop"), |bencher| {
            bencher.iter_custom(|times| (0..times).map(|_| translation(unseen(query))).sum());
        });
    }
}

/// Prints the share of translation that goes into finding a query's warnings.
fn warnings(_: &mut Criterion) {
    const RUNS: usize = 20;
    if !common::has_workloads() {
        return;
    }
    for workload in [Workload::lubm(System::Postgres), Workload::gtfs(), Workload::npd()] {
        let engine = Engine::load(workload.setup()).unwrap();
        let share = |(_, query): &(String, String)| {
            let mut shares = [(); RUNS].map(|()| {
                let json = engine.explain(query).unwrap().to_json();
                let json: serde_json::Value = serde_json::from_str(&json).unwrap();
                let [part, all] =
                    ["warnings_ms", "translation_ms"].map(|it| json[it].as_f64().unwrap());
                100.0 * part / (all - part)
            });
            shares.sort_by(f64::total_cmp);
            shares[RUNS / 2]
        };
        let shares = Vec::from_iter(workload.queries().iter().map(share));
        let mean = shares.iter().sum::<f64>() / shares.len() as f64;
        let worst = shares.into_iter().fold(0.0, f64::max);
        println!("{}: warnings add {mean:.1}% on average, and at most {worst:.1}%", workload.name);
    }
}

fn industrial(criterion: &mut Criterion) {
    if !common::has_postgres() {
        return;
    }
    let mut database = Database::scratch(System::Postgres);
    let mut group = criterion.benchmark_group("industrial load");
    group.sampling_mode(SamplingMode::Flat);
    for (mappings, hierarchies) in [(1_000, 9), (10_000, 90), (10_000, 9)] {
        let specification = Specification::new(&mut database, mappings, hierarchies);
        group.bench_function(
            format!("{mappings} mappings, {hierarchies} hierarchies"),
            |bencher| {
                bencher.iter(|| Engine::load(specification.setup.clone()).unwrap());
            },
        );
    }
}

/// A stage costs the difference to the one before it, and a format that to building IRIs.
fn rows(criterion: &mut Criterion) {
    const ROWS: u64 = 100_000;
    if !common::has_postgres() {
        return;
    }
    let mut database = Database::scratch(System::Postgres);
    database.execute(&format!(
        "CREATE TABLE item (id integer PRIMARY KEY, code text NOT NULL, price numeric(9, 2) NOT NULL);
         INSERT INTO item SELECT n, 'item ' || n, n / 7.0 FROM generate_series(1, {ROWS}) n; ANALYZE"
    ));
    let mapping = "[MappingDeclaration] @collection [[\n\
        target <http://e/{id}> <x:id> {id} ; <x:code> {code} ; <x:price> {price} ; <x:page> <http://e/p/{code}> .\n\
        source SELECT * FROM item\n]]";
    let folder = tempfile::tempdir().unwrap();
    let url = format!("{}?sslmode=disable", database.url);
    let source = Source::new("db", url).mapping(write(&folder, "m.obda", mapping));
    let graph = block_on(Graph::load(Project::new().source(source))).unwrap();
    let values = "SELECT ?id ?code ?price { ?s <x:id> ?id ; <x:code> ?code ; <x:price> ?price }";
    let iris = "SELECT ?s ?page ?price { ?s <x:page> ?page ; <x:price> ?price }";

    let mut group = criterion.benchmark_group("rows");
    group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(ROWS));
    for (stage, query, format) in [
        ("decoding", values, "arrow"),
        ("building IRIs", iris, "arrow"),
        ("writing JSON", iris, "json"),
        ("writing CSV", iris, "csv"),
        ("writing XML", iris, "xml"),
    ] {
        let format = Format::from_name(format).unwrap();
        let run = async || graph.query(query).await?.write(format, std::io::sink()).await;
        group.bench_function(stage, |bencher| bencher.iter(|| block_on(run()).unwrap()));
    }
    block_on(graph.close());
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .nresamples(2000)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(400));
    targets = warnings, npd, industrial, rows
}
criterion_main!(benches);
