//! Loading and translation, beside Ontop's. `docs/performance.md` has the method.

mod common;

use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};

use self::common::peer::Peer;
use self::common::support::database::{Database, System};
use self::common::support::engine::Engine;
use self::common::support::industrial::Specification;
use self::common::support::workload::Workload;

/// Rounds over all queries, for the JVM to compile its hot code.
const WARM_UP_ROUNDS: usize = 10;

/// The query with other names for its variables, so that no cache knows it.
fn unseen(query: &str, count: &mut usize) -> String {
    *count += 1;
    query.replace('?', &format!("?v{count}_"))
}

fn npd(criterion: &mut Criterion) {
    let Some(workload) = Workload::npd() else { return };
    let peer = Peer::start(&workload);
    let mut group = criterion.benchmark_group("npd");
    group.sampling_mode(SamplingMode::Flat);
    group.bench_function("load/ontolake", |bencher| {
        bencher.iter(|| Engine::load(workload.setup()).unwrap())
    });
    if let Some(peer) = &peer {
        println!("npd/load/ontop: started in {:.2?}", peer.start_time);
    }

    let (engine, queries, mut count) =
        (Engine::load(workload.setup()).unwrap(), workload.queries(), 0);
    for (_, query) in queries.iter().cycle().take(WARM_UP_ROUNDS * queries.len()) {
        peer.iter().for_each(|peer| _ = peer.sql(&unseen(query, &mut count)).unwrap());
    }
    for (name, query) in &queries {
        group.bench_function(format!("{name}/ontolake"), |bencher| {
            bencher.iter(|| engine.statements(&unseen(query, &mut count)).unwrap());
        });
        let Some(peer) = &peer else { continue };
        // A second request for the same text costs all that the first does but the translation.
        let translation = |query: String| {
            let [first, second] = [(); 2].map(|()| {
                let started = Instant::now();
                peer.sql(&query).unwrap();
                started.elapsed()
            });
            first.saturating_sub(second).max(Duration::from_micros(1))
        };
        group.bench_function(format!("{name}/ontop"), |bencher| {
            bencher.iter_custom(|times| {
                (0..times).map(|_| translation(unseen(query, &mut count))).sum()
            });
        });
    }
}

fn industrial(criterion: &mut Criterion) {
    let Some(mut database) = Database::scratch(System::Postgres) else { return };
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

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .nresamples(2000)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(400));
    targets = npd, industrial
}
criterion_main!(benches);
