//! Databases that fail. Each fault ends in the right answer or an error, and the next query works.

use futures::TryStreamExt;
use futures::future::try_join_all;
use mysql_async::prelude::Queryable;
use ontolake::{Answer, Graph};
use tempfile::TempDir;

use crate::support::database::{Database, System};
use crate::support::engine::{Engine, refusal};
use crate::support::numbers::{fill, source};
use crate::support::proxy::{Fault, Proxy};
use crate::support::servers::Servers;
use crate::support::{block_on, obda, write};

const ROWS: usize = 60_000;
const ALL: &str = "SELECT ?text { ?s :a_text ?text }";
const ONE: &str = "SELECT ?v { :7 :a ?v }";
/// Two statements, and so a transaction.
const TWO: &str = "SELECT ?v { { :7 :a ?v } UNION { SELECT (SAMPLE(MD5(?t)) AS ?v) { :7 :a_text ?t FILTER (MD5(?t) = '') } } FILTER (BOUND(?v)) }";

struct Behind {
    engine: Engine,
    proxy: Proxy,
    _kept: (Database, TempDir),
}

fn behind_a_proxy(system: System, limits: &str) -> Behind {
    let (mut database, folder) = (Database::scratch(system), tempfile::tempdir().unwrap());
    fill(&mut database, ROWS, 1, 50);
    let proxy = Proxy::to(&database.url);
    let source = source(&folder, "a", &format!("{}?sslmode=disable", proxy.url));
    let engine = Engine::open(&folder, &format!("{source}max_connections = 1\n[limits]\n{limits}"));
    Behind { engine: engine.unwrap(), proxy, _kept: (database, folder) }
}

fn a_broken_connection(system: System) {
    let Behind { engine, proxy, _kept } = &behind_a_proxy(system, "silence = '3s'");
    // After the first rows, asking again would repeat them.
    proxy.after(1 << 20, Fault::Cut, 1);
    refusal(engine.lines(ALL), ["source `a`", "failed"]).unwrap();
    assert_eq!(engine.lines(ALL).unwrap().len(), ROWS);

    proxy.after(1 << 20, Fault::Stall, 1);
    refusal(engine.lines(ALL), ["source `a`", "limits.silence"]).unwrap();
    assert_eq!(engine.lines(ONE).unwrap(), ["7"]);

    for query in [ONE, TWO] {
        assert_eq!(engine.lines(query).unwrap(), ["7"]);
        proxy.sever();
        assert_eq!(engine.lines(query).unwrap(), ["7"]);
        // A connection that has been idle is tested first, and then replaced.
        proxy.after(0, Fault::Stall, 1);
        if let Err(why) = engine.lines(query) {
            assert!(why.contains("limits.silence") || why.contains("no answer within"), "{why}");
        }
        proxy.mend();
        assert_eq!(engine.lines(query).unwrap(), ["7"]);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_broken_connection_to_postgres() {
    a_broken_connection(System::Postgres);
}

#[test]
#[ignore = "needs MariaDB"]
fn a_broken_connection_to_mysql() {
    a_broken_connection(System::MySql);
}

fn open(folder: &TempDir, project: &str) -> Graph {
    block_on(Graph::open(write(folder, "ontolake.toml", project))).unwrap()
}

/// The rest of an answer whose first row has come.
fn begun(graph: &Graph, query: &str) -> ontolake::Solutions {
    let Ok(Answer::Solutions(mut rows)) = block_on(graph.query(query)) else { panic!("no rows") };
    block_on(rows.try_next()).unwrap().unwrap();
    rows
}

fn count(rows: ontolake::Solutions) -> Result<usize, String> {
    block_on(rows.try_fold(1, async |count, _| Ok(count + 1))).map_err(|error| error.to_string())
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn servers_that_crash_in_the_middle_of_a_result() {
    let servers = Servers::start();
    let (folder, mut project) = (tempfile::tempdir().unwrap(), String::new());
    let mut databases = [System::Postgres, System::MySql].map(|system| servers.database(system));
    for (database, name) in databases.iter_mut().zip(["a", "b"]) {
        fill(database, ROWS, 1, 1000);
        project += &source(&folder, name, &database.url);
    }
    let graph = open(&folder, &project);
    let queries = [ALL.to_owned(), ALL.replace(":a", ":b")];
    let running = queries.each_ref().map(|query| begun(&graph, query));
    // It leaves a connection to each in the pools.
    let both = "SELECT * { :7 :a ?v ; :b ?v }";
    assert_eq!(count(begun(&graph, both)), Ok(1));
    servers.crash();
    for (rows, name) in running.into_iter().zip(["`a`", "`b`"]) {
        refusal(count(rows), [name, "failed"]).unwrap();
    }
    assert_eq!(count(begun(&graph, both)), Ok(1));
    assert_eq!(queries.map(|query| count(begun(&graph, &query))), [Ok(ROWS), Ok(ROWS)]);
}

/// A restarted MariaDB gives the numbers of its old connections to new ones.
#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn cancelling_after_a_restart_stops_nobody_else() {
    let servers = Servers::start();
    let (folder, mut database) = (tempfile::tempdir().unwrap(), servers.database(System::MySql));
    fill(&mut database, ROWS, 1, 50);
    let proxy = Proxy::to(&database.url);
    let graph = open(&folder, &source(&folder, "a", &format!("{}?sslmode=disable", proxy.url)));
    proxy.after(200_000, Fault::Stall, 1);
    let stalled = begun(&graph, ALL);
    servers.crash();
    block_on(async {
        let connect = |_| mysql_async::Conn::from_url(&database.url);
        let mut others = try_join_all((0..30).map(connect)).await.unwrap();
        drop(stalled);
        let naps = others.iter_mut().map(|other| other.query_first::<i32, _>("SELECT SLEEP(2)"));
        assert_eq!(try_join_all(naps).await.unwrap(), [Some(0); 30]);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_exhausted_pool() {
    let mut database = Database::scratch(System::Postgres);
    let folder = tempfile::tempdir().unwrap();
    fill(&mut database, ROWS, 1, 50);
    let source = source(&folder, "a", &database.url);
    let graph = open(&folder, &format!("{source}max_connections = 1\n[limits]\nwait = '2s'"));
    let holder = begun(&graph, ALL);
    let waiter =
        block_on(async { graph.query(ONE).await?.write(ontolake::Format::Csv, Vec::new()).await });
    refusal(waiter.map_err(|it| it.to_string()), ["max_connections", "limits.wait"]).unwrap();
    assert_eq!(count(holder), Ok(ROWS));
    assert_eq!(count(begun(&graph, ONE)), Ok(1));
}

fn a_changed_schema(system: System) {
    let mut database = Database::scratch(system);
    let folder = tempfile::tempdir().unwrap();
    fill(&mut database, ROWS, 1, 0);
    database.execute("CREATE TABLE d (day DATE); INSERT INTO d VALUES ('2024-03-09')");
    write(&folder, "d.obda", &obda(&[(":d :day {day}", "SELECT * FROM d")]));
    let source = source(&folder, "a", &database.url).replace("'a.obda'", "['a.obda', 'd.obda']");
    let engine = Engine::open(&folder, &source).unwrap();
    let day = "SELECT ?day { :d :day ?day }";
    // So that the statements are prepared.
    for _ in 0..3 {
        assert_eq!([ONE, day].map(|it| engine.lines(it).unwrap().concat()), ["7", "2024-03-09"]);
    }
    database.execute("ALTER TABLE t RENAME COLUMN v TO w");
    refusal(engine.lines(ONE), ["source `a`", "column"]).unwrap();
    database.execute("ALTER TABLE t RENAME COLUMN w TO v; ALTER TABLE t ADD COLUMN more INTEGER");
    assert_eq!(engine.lines(ONE).unwrap(), ["7"]);

    database.execute(match system {
        System::Postgres => {
            "ALTER TABLE t ALTER v TYPE numeric; ALTER TABLE d ALTER day TYPE timestamp"
        }
        System::MySql => "ALTER TABLE t MODIFY v DECIMAL(9, 1); ALTER TABLE d MODIFY day DATETIME",
        System::Sqlite => "",
    });
    database.execute("UPDATE t SET v = 7.5 WHERE id = 7; UPDATE d SET day = '2024-03-09 08:05:00'");
    for (query, right) in [(ONE, "7.5"), (day, "2024-03-09 08:05:00")] {
        match engine.lines(query) {
            Ok(rows) => assert_eq!(rows, [right]),
            Err(why) => assert!(why.contains("type") || why.contains("has changed"), "{why}"),
        }
    }
    if system == System::Postgres {
        database.execute("CREATE TYPE e AS ENUM ('e'); ALTER TABLE t ALTER text TYPE e USING 'e'");
        refusal(engine.lines(ALL), ["type"]).unwrap();
    }
    // SQLite's types are those of its values, so the source fits again once they do.
    if system == System::Sqlite {
        database.execute("UPDATE t SET v = 7 WHERE id = 7; UPDATE d SET day = '2024-03-09'");
    }
    match engine.lines("SELECT ?v { :8 :a_text [] BIND (8 AS ?v) }") {
        Ok(rows) => assert_eq!(rows, ["8"]),
        // A slow run lasts until the graph checks its source.
        Err(why) => assert!(why.contains("has changed since it was loaded"), "{why}"),
    }
}

mod a_changed_schema {
    use super::a_changed_schema as run;
    crate::support::database::on_each_system!(run);
}

/// The server only warns of it.
#[test]
#[ignore = "needs MySQL"]
fn a_value_that_mysql_cuts_short() {
    let mut database = Database::scratch_on_mysql_server();
    let folder = tempfile::tempdir().unwrap();
    database.execute("CREATE TABLE t (id INTEGER); INSERT INTO t VALUES (1), (2)");
    let mapping = obda(&[
        (":s :joined {n}", "SELECT LENGTH(GROUP_CONCAT(REPEAT('x', 5000))) AS n FROM t"),
        (":s :huge {n}", "SELECT LENGTH(REPEAT('x', id * 100000000)) AS n FROM t"),
        (":s :colon {n}", r"SELECT CONCAT(REPLACE('a', '\\', '/'), ':b') AS n FROM t"),
    ]);
    write(&folder, "m.obda", &mapping);
    let project = format!("[sources.a]\nurl = '{}'\nmappings = 'm.obda'", database.url);
    let engine = Engine::open(&folder, &project).unwrap();
    assert_eq!(engine.lines("SELECT ?n { :s :joined ?n }").unwrap(), ["10001"]);
    assert_eq!(engine.lines("SELECT ?n { :s :colon ?n }").unwrap(), ["a:b"]);
    refusal(engine.lines("SELECT ?n { :s :huge ?n }"), ["max_allowed_packet"]).unwrap();
}
