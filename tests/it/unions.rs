//! A large union in PostgreSQL runs as several statements at once, where it can.

use std::sync::atomic::{AtomicBool, Ordering};

use tempfile::TempDir;
use url::Url;

use crate::support::database::{Database, System};
use crate::support::engine::Engine;
use crate::support::{block_on, needed, obda, write};

/// In each table. Half of them are in both.
const ROWS: u64 = 60_000;
const BAG: &str = "SELECT ?v { { ?s :a ?v } UNION { ?s :b ?v } }";
const SET: &str = "SELECT ?s { ?s a :Either }";

fn tables(rows: u64) -> (Database, TempDir) {
    let (mut database, folder) =
        (Database::scratch(System::Postgres), tempfile::tempdir().unwrap());
    database.execute(&format!(
        "CREATE TABLE a (id INTEGER PRIMARY KEY); INSERT INTO a SELECT generate_series(1, {rows});
         CREATE TABLE b (id INTEGER PRIMARY KEY); INSERT INTO b SELECT id + {rows} / 2 FROM a; ANALYZE"
    ));
    let entries = [
        (":{id} a :Either ; :a {id}", "SELECT * FROM a"),
        (":{id} a :Either ; :b {id}", "SELECT * FROM b"),
    ];
    write(&folder, "m.obda", &obda(&entries));
    (database, folder)
}

fn open(folder: &TempDir, url: &str, more: &str) -> Engine {
    let project = format!("sources.s.url = '{url}'\nsources.s.mappings = 'm.obda'\n{more}");
    Engine::open(folder, &project).unwrap()
}

/// The rows of each statement that was sent.
fn sent(engine: &Engine, query: &str) -> Vec<u64> {
    let explanation = engine.analyze(query).unwrap();
    explanation.source_queries().iter().map(|it| it.rows().unwrap()).collect()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn only_a_large_union_that_is_read_in_any_order_is_split() {
    let (database, folder) = tables(ROWS);
    let [split, whole] =
        ["", "planner.split_unions = 'never'"].map(|more| open(&folder, &database.url, more));
    for (query, rows) in [(BAG, 2 * ROWS), (SET, 3 * ROWS / 2)] {
        assert_eq!([sent(&split, query), sent(&whole, query)], [vec![ROWS; 2], vec![rows]]);
        assert!(split.lines(query) == whole.lines(query), "{query}");
    }
    for query in [
        &format!("{BAG} ORDER BY ?v"),
        &format!("{BAG} LIMIT 5"),
        "SELECT ?v { { ?s :a ?v } UNION { :7 :b ?v } }",
    ] {
        assert_eq!(split.statements(query).unwrap().len(), 1, "{query}");
    }
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn without_spare_connections_it_is_one_statement() {
    let (mut database, folder) = tables(10);
    let check = |url: &str, more: &str, expected: &[u64]| {
        let engine = open(&folder, url, &format!("planner.split_unions = 'always'\n{more}"));
        assert_eq!(sent(&engine, BAG), expected, "{url} {more}");
        assert_eq!(engine.lines(SET).unwrap().len(), 15);
    };
    check(&database.url, "", &[10, 10]);
    check(&database.url, "sources.s.max_connections = 1", &[20]);
    check(&database.url, "sources.s.max_connections = 4", &[20]);

    let mut url = Url::parse(&database.url).unwrap();
    let pooler = needed("ONTOLAKE_TEST_PGBOUNCER");
    check(Url::parse(&pooler).unwrap().join(url.path()).unwrap().as_str(), "", &[20]);
    let user = format!("limited_{}", &url.path()[1..]);
    database.execute(&format!(
        "CREATE USER {user} PASSWORD 'few' CONNECTION LIMIT 2;
         GRANT USAGE ON SCHEMA public TO {user}; GRANT SELECT ON a, b TO {user}"
    ));
    url.set_username(&user).and(url.set_password(Some("few"))).unwrap();
    check(url.as_str(), "", &[20]);
    database.execute(&format!("DROP OWNED BY {user}; DROP USER {user}"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_pieces_see_one_snapshot() {
    let (database, folder) = tables(10);
    let engine = open(&folder, &database.url, "planner.split_unions = 'always'");
    assert_eq!(sent(&engine, BAG).len(), 2);
    let is_done = AtomicBool::new(false);
    let move_a_row = async {
        let (client, connection) =
            tokio_postgres::connect(&database.url, tokio_postgres::NoTls).await.unwrap();
        tokio::spawn(connection);
        client.batch_execute("SET synchronous_commit = off").await.unwrap();
        while !is_done.load(Ordering::Relaxed) {
            for (from, to) in [("a", "b"), ("b", "a")] {
                let sql = format!("DELETE FROM {from} WHERE id = 1; INSERT INTO {to} VALUES (1)");
                client.batch_execute(&sql).await.unwrap();
            }
        }
    };
    let counts = std::thread::scope(|threads| {
        threads.spawn(|| block_on(move_a_row));
        let counts: Vec<_> = (0..100).map(|_| engine.lines(BAG).map(|it| it.len())).collect();
        is_done.store(true, Ordering::Relaxed);
        counts
    });
    assert_eq!(counts, vec![Ok(20); 100]);
}
