//! A large join with an aggregate, on workers of one thread.
//! `docs/guide/deployment.md` has the method.

mod common;

use std::collections::BTreeMap;
use std::time::Duration;

use self::common::scaled;
use self::common::support::endpoint::cluster;
use self::common::support::engine::Engine;
use self::common::support::exported::{gtfs_as_parquet, gtfs_lake};
use self::common::timing::{Effort, USUAL, medians, medians_within};

/// How many points of its shape each route has, and where they lie.
const QUERY: &str = "SELECT ?name (COUNT(*) AS ?points) (MAX(?lat) AS ?north) {
    ?route gtfs:shortName ?name . ?trip gtfs:route ?route ; gtfs:shape ?shape .
    ?shape gtfs:shapePoint ?point . ?point geo:lat ?lat } GROUP BY ?name";

fn main() {
    if !common::has_workloads() {
        return;
    }
    let mut gtfs = scaled::gtfs(100);
    let folder = tempfile::tempdir().unwrap();
    gtfs_as_parquet(&mut gtfs.database, folder.path());
    let project = gtfs_lake(&gtfs.mapping, |table| format!("{table}/"));
    let alone = Engine::open(&folder, &project).unwrap();
    let clusters = [1, 2, 3].map(|count| {
        let (workers, project) = cluster(folder.path(), &project, count, &["--threads", "1"]);
        (Engine::open(&folder, &project.replace("'always'", "'auto'")).unwrap(), workers)
    });
    let engines = [&alone, &clusters[0].0, &clusters[1].0, &clusters[2].0];

    let (mut read, explanation) = (BTreeMap::new(), engines[3].analyze(QUERY).unwrap());
    for scan in explanation.source_queries() {
        *read.entry(scan.worker().unwrap_or("the coordinator")).or_insert(0) +=
            scan.rows().unwrap();
    }
    let total: u64 = read.values().sum();
    for (worker, rows) in read {
        println!(
            "{worker} read {rows} of {total} rows, {:.0}%",
            100.0 * rows as f64 / total as f64
        );
    }
    let expected = Engine::load(gtfs.setup()).unwrap().lines(QUERY).unwrap();
    let run = |at: usize| assert_eq!(engines[at].lines(QUERY).unwrap(), expected);
    let [none, one, two] = medians_within(Effort { patience: Duration::MAX, ..USUAL }, run);
    println!("No cluster {none:.0} ms; one worker {one:.0} ms, two {two:.0} ms");
    println!("Two workers are {:.2} times as fast as one", one / two);
    let tiny = "SELECT ?n { ?r gtfs:shortName '1' ; gtfs:longName ?n }";
    let (_workers, forced) = cluster(folder.path(), &project, 2, &["--threads", "1"]);
    let engines = [&alone, engines[2], &Engine::open(&folder, &forced).unwrap()];
    let [none, auto, always] = medians(|at| _ = engines[at].lines(tiny).unwrap());
    println!(
        "A small query: no cluster {none:.2} ms, `auto` {auto:.2} ms, `always` {always:.2} ms"
    );
}
