//! A coordinator and worker processes, on loopback.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use ontolake::arrow::array::Int32Array;
use ontolake::{Answer, Graph};
use serde_json::Value;
use tempfile::TempDir;

use crate::corpus::check;
use crate::support::command::ontolake;
use crate::support::database::{Database, System};
use crate::support::endpoint::{Remote, cluster};
use crate::support::engine::{Engine, refusal};
use crate::support::exported::gtfs_on_s3;
use crate::support::lake::write_parquet;
use crate::support::numbers::{fill, source, sum};
use crate::support::workload::{Workload, dealt};
use crate::support::{block_on, eventually, needed, write};

const ROWS: usize = 60_000;
const TOTAL: &str = "SELECT (SUM(?a + ?b) AS ?n) { ?s :a ?a ; :b ?b }";

fn stages(engine: &Engine, query: &str) -> Vec<Value> {
    let mut told: Value = serde_json::from_str(&engine.analyze(query).unwrap().to_json()).unwrap();
    told["stages"].as_array_mut().map(std::mem::take).unwrap_or_default()
}

/// The workers that read rows from a source.
fn readers(engine: &Engine, query: &str) -> BTreeSet<String> {
    let explanation = engine.analyze(query).unwrap();
    let read = explanation.source_queries().iter().filter(|it| it.rows() > Some(0));
    read.filter_map(|it| it.worker().map(String::from)).collect()
}

#[test]
#[ignore = "needs the corpus, PostgreSQL and S3"]
fn gtfs_of_the_corpus_from_parquet_on_s3() {
    let (gtfs, folder, project) = gtfs_on_s3();
    let (_workers, project) = cluster(folder.path(), &project, 3, &[]);
    let engine = Engine::open(&folder, &project).unwrap();
    check("gtfs/cluster", &gtfs, &engine, 18);
    assert_eq!(readers(&engine, &gtfs.queries()[0].1).len(), 3);
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn npd_of_the_corpus_dealt() {
    let copies = ["npd", "npd_b", "npd_c"].map(Workload::npd_in);
    let folder = tempfile::tempdir().unwrap();
    let ontology = &dealt(&copies, folder.path(), |number, _| number).ontology[0];
    let source = |(at, copy): (usize, &Workload)| {
        format!(
            "sources.postgres{at} = {{ url = '{}', mappings = 'postgres{at}' }}\n",
            copy.database.url
        )
    };
    let sources: String = copies.iter().enumerate().map(source).collect();
    let (_workers, project) =
        cluster(folder.path(), &format!("ontology = {ontology:?}\n{sources}"), 3, &[]);
    let engine = Engine::open(&folder, &project).unwrap();
    check("npd/cluster", &copies[0], &engine, 31);
    assert!(!stages(&engine, &copies[0].queries()[0].1).is_empty());
}

/// `a` is in PostgreSQL, and `b` in SQLite.
fn two_sources() -> (TempDir, String, [Database; 2]) {
    let (folder, mut project) = (tempfile::tempdir().unwrap(), String::new());
    let mut databases = [System::Postgres, System::Sqlite].map(Database::scratch);
    for (database, name) in databases.iter_mut().zip(["a", "b"]) {
        fill(database, ROWS, 1, 0);
        project += &source(&folder, name, &database.url);
    }
    (folder, project, databases)
}

fn right() -> Result<Vec<String>, String> {
    Ok(vec![(2 * sum(ROWS)).to_string()])
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_lost_worker_fails_its_query_by_name_and_the_next_runs_without_it() {
    let (folder, project, _databases) = two_sources();
    let (mut workers, project) = cluster(folder.path(), &project, 3, &[]);
    let graph = block_on(Graph::open(write(&folder, "ontolake.toml", &project))).unwrap();
    // Every worker has far more of these rows than the connections between them hold.
    let many = "SELECT ?s ?t { ?s :a ?a . ?t :b ?b FILTER (STRLEN(STR(?a)) = STRLEN(STR(?b))) }";
    let Ok(Answer::Solutions(mut rows)) = block_on(graph.query(many)) else { panic!("no rows") };
    block_on(rows.try_next()).unwrap().unwrap();
    workers[1].kill();
    // The other workers have billions more, which the error must not wait for.
    let rest = block_on(rows.take(20_000_000).try_for_each(async |_| Ok(())));
    refusal(
        rest.map_err(|it| it.to_string()),
        [&*format!("worker `{}` failed", workers[1].sparql)],
    )
    .unwrap();

    let explanation = block_on(graph.analyze(TOTAL)).unwrap().to_string();
    assert!(explanation.contains(&workers[0].sparql) && !explanation.contains(&workers[1].sparql));
    let engine = Engine::open(&folder, &project).unwrap();
    assert_eq!(engine.lines(TOTAL), right());
    workers.clear();
    assert_eq!((engine.lines(TOTAL), stages(&engine, TOTAL).len()), (right(), 0));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn only_large_queries_of_several_statements_leave_the_coordinator() {
    let (folder, project, _databases) = two_sources();
    let (_workers, project) = cluster(folder.path(), &project, 2, &[]);
    let forced = Engine::open(&folder, &project).unwrap();
    assert!(stages(&forced, "SELECT (SUM(?a) AS ?n) { ?s :a ?a }").is_empty());
    let all = stages(&forced, TOTAL);
    assert!(all.iter().all(|stage| stage["workers"].as_array().unwrap().len() == 2), "{all:#?}");
    assert!(all.iter().any(|stage| stage["workers"][1]["rows"].as_u64() > Some(0)), "{all:#?}");

    let usual = Engine::open(&folder, &project.replace("'always'", "'auto'")).unwrap();
    assert!(stages(&usual, TOTAL).is_empty());
    let product = "SELECT (COUNT(*) AS ?n) { ?s :a ?a . ?t :b ?b FILTER (?b <= 2 && ?a > ?b) }";
    assert!(!stages(&usual, product).is_empty());
    assert_eq!(usual.lines(product).unwrap(), [(2 * ROWS - 3).to_string()]);
}

#[test]
fn a_large_lake_table_goes_to_the_workers_unless_keys_narrow_it() {
    let folder = tempfile::tempdir().unwrap();
    for (name, rows) in [("many", 1_100_000), ("few", 5000)] {
        let ids = Arc::new(Int32Array::from_iter_values(0..rows));
        write_parquet(&folder.path().join(name), vec![("id", ids as _)], 100_000);
    }
    let entries = [(":{id} :a {id}", "SELECT * FROM many"), (":{id} :b {id}", "SELECT * FROM few")];
    write(&folder, "m.obda", &crate::support::obda(&entries));
    let project = "[sources.lake]\nmappings = 'm.obda'\ntables.many = 'many'\n\
                   tables.few = { path = 'few', key = ['id'] }\n";
    let (_workers, project) = cluster(folder.path(), project, 1, &[]);
    let engine = Engine::open(&folder, &project.replace("'always'", "'auto'")).unwrap();
    assert!(!readers(&engine, "SELECT (COUNT(*) AS ?n) { ?s :a ?a ; :b ?b }").is_empty());
    assert!(readers(&engine, "SELECT ?a { ?s :a ?a ; :b 7 }").is_empty());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn workers_share_one_snapshot_of_postgres() {
    let (folder, project, [mut postgres, _sqlite]) = two_sources();
    let (_workers, project) = cluster(folder.path(), &project, 3, &[]);
    let engine = Engine::open(&folder, &project).unwrap();
    assert_eq!(readers(&engine, TOTAL).len(), 3);
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| (0..5).for_each(|_| assert_eq!(engine.lines(TOTAL), right())));
        // Each change moves rows to other pages, and keeps the total.
        for id in (1..ROWS / 2).cycle().take_while(|_| !reader.is_finished()) {
            let last = ROWS - id;
            postgres.execute(&format!(
                "UPDATE t SET v = v + sign(id - {id} - 0.5) WHERE id IN ({id}, {last})"
            ));
        }
    });
    let open = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND state LIKE 'idle in%'";
    eventually("no transaction is left", || postgres.rows(open).is_empty());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_source_that_fails_on_the_coordinator_gives_no_partial_answer() {
    let (folder, project, [_first, mut sqlite]) = two_sources();
    let (_workers, project) = cluster(folder.path(), &project, 2, &[]);
    let engine = Engine::open(&folder, &project).unwrap();
    sqlite.execute(&format!("UPDATE t SET v = 'x' WHERE id = {ROWS}"));
    refusal(engine.lines("ASK { ?s :a ?v FILTER NOT EXISTS { ?s :b ?v } }"), ["source `b`"])
        .unwrap();
}

#[test]
fn workers_apply_the_deletes_of_delta_and_iceberg() {
    let folder = tempfile::tempdir().unwrap();
    let tables = crate::support::entries(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/lake"));
    let (mut project, mut entries) =
        ("[sources.lake]\nmappings = 'm.obda'\n".to_owned(), Vec::new());
    for (at, table) in tables.iter().filter(|path| path.is_dir()).enumerate() {
        project += &format!("tables.t{at} = {table:?}\n");
        entries.push((
            format!(":{at}/{{id}} :price {{price}} ; :part {{part}}"),
            format!("SELECT * FROM t{at}"),
        ));
    }
    let entries: Vec<(&str, &str)> = entries.iter().map(|(a, b)| (&**a, &**b)).collect();
    write(&folder, "m.obda", &crate::support::obda(&entries));
    let (_workers, spread) = cluster(folder.path(), &project, 2, &[]);
    let query = "SELECT * { ?s :price ?price OPTIONAL { ?s :part ?part } FILTER (?price > 1) }";
    let [alone, spread] = [project, spread].map(|project| Engine::open(&folder, &project).unwrap());
    assert_eq!(spread.lines(query).unwrap(), alone.lines(query).unwrap());
    assert_eq!(readers(&spread, query).len(), 2);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_worker_refuses_another_project() {
    let (folder, project, _databases) = two_sources();
    let (workers, project) = cluster(folder.path(), &project, 1, &[]);
    write(&folder, "b.obda", &crate::support::obda(&[(":{id} :b {id}", "SELECT * FROM t")]));
    let outcome = Engine::open(&folder, &project).unwrap().lines(TOTAL);
    refusal(outcome, [&*workers[0].sparql, "another project or version"]).unwrap();
}

#[test]
#[ignore = "needs PostgreSQL and the servers' certificate"]
fn workers_are_found_by_name_and_use_the_token_and_tls() {
    let authority = needed("ONTOLAKE_TEST_CA");
    let (folder, project, _databases) = two_sources();
    let [chain, key] = ["server.crt", "server.key"].map(|name| authority.replace("ca.crt", name));
    let project = format!("cluster.ca = '{authority}'\ncluster.distribute = 'always'\n{project}");
    write(&folder, "worker.toml", &project);
    let flags = ["--auth-token", "hunter2", "--tls-cert", &chain, "--tls-key", &key];
    let workers = [(); 2].map(|()| Remote::worker(&folder, &flags));
    let [first, second] = workers.each_ref().map(|it| it.sparql.replace("127.0.0.1", "localhost"));

    let listed = format!("cluster.workers = ['{first}', '{second}']\n{project}");
    refusal(
        Engine::open(&folder, &listed).unwrap().lines(TOTAL),
        ["worker `https://localhost", "token"],
    )
    .unwrap();
    let mut endpoint =
        ontolake(folder.path(), &["endpoint", "--port", "0", "--auth-token", "hunter2"]);
    let endpoint = Remote::spawn(&mut endpoint);
    let answer = block_on(async {
        endpoint.request(TOTAL).bearer_auth("hunter2").send().await?.text().await
    });
    assert_eq!(answer.unwrap(), format!("n\r\n{}\r\n", 2 * sum(ROWS)));

    let named = format!("cluster.dns = '{first}'\ncluster.token = 'hunter2'\n{project}");
    let engine = Engine::open(&folder, &named).unwrap();
    assert_eq!(engine.lines(TOTAL), right());
    assert_eq!(stages(&engine, TOTAL)[0]["workers"][0]["worker"], *workers[0].sparql);
    let unsure = named.replace("cluster.ca", "# ");
    refusal(Engine::open(&folder, &unsure).unwrap().lines(TOTAL), ["certificate"]).unwrap();
}
