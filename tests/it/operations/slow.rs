//! Queries that would compute for hours stop when they are given up, and hold up no others.

use std::time::Duration;

use futures::future::join_all;

use super::under;
use crate::support::database::{Database, System};
use crate::support::endpoint::Remote;
use crate::support::engine::{Engine, refusal};
use crate::support::numbers::{fill, source};
use crate::support::{block_on, eventually, obda, write};

/// Each row has a pattern of its own, which is slow to compile.
const SLOW: [&str; 3] = [
    r"SELECT ?s { ?s :a_text ?x FILTER REGEX('abc', CONCAT('\\w{3,20}', ?x), 'i') }",
    r"ASK { ?s :a_text ?x FILTER REGEX('abc', CONCAT('\\w{3,20}', ?x), 'i') }",
    r"SELECT ?s { ?s :a_text ?x . ?t :b_text ?y FILTER REGEX(?y, CONCAT('\\w{3,20}!', ?x), 'i') }",
];

/// Runs `check` against an endpoint with two threads for its sockets.
fn serving(limits: &str, check: impl FnOnce(&Remote)) {
    let folder = tempfile::tempdir().unwrap();
    let mut database = Database::scratch(System::Sqlite);
    fill(&mut database, 50_000, 1, 10);
    let sources = ["a", "b"].map(|name| source(&folder, name, &database.url));
    let sources = sources.map(|section| section + "max_connections = 16\n").concat();
    write(&folder, "ontolake.toml", &format!("{sources}[limits]\n{limits}"));
    check(&Remote::spawn(&mut under("true", folder.path(), &["endpoint", "--port", "0"])));
}

/// A plan that still computes holds its connections.
fn all_have_ended(endpoint: &Remote) -> bool {
    let busy = |name| format!("source_connections{{source=\"{name}\",state=\"busy\"}}");
    endpoint.metric("queries_running") + endpoint.metric(&busy("a")) + endpoint.metric(&busy("b"))
        == 0
}

#[test]
fn they_stop_at_the_timeout() {
    serving("timeout = '500ms'", |endpoint| {
        for outcome in block_on(join_all(SLOW.map(|query| endpoint.csv(query)))) {
            refusal(outcome, ["limits.timeout"]).unwrap();
        }
        eventually("all have ended", || all_have_ended(endpoint));
    });
}

#[test]
fn others_are_answered_meanwhile_and_they_stop_when_their_clients_leave() {
    serving("", |endpoint| {
        let slow = join_all(SLOW.map(|query| endpoint.csv(query)));
        let others = async {
            for id in 1..=10 {
                tokio::time::sleep(Duration::from_millis(100)).await;
                let answer = endpoint.csv(&format!("SELECT ?v {{ :{id} :a ?v }}")).await;
                assert_eq!(answer, Ok(format!("{id}\n")));
            }
        };
        block_on(async {
            tokio::select! {
                outcomes = slow => panic!("the slow queries ended first: {outcomes:?}"),
                () = others => {}
            }
        });
        eventually("all have ended", || all_have_ended(endpoint));
    });
}

#[test]
fn deeply_nested_paths_are_not_written_as_one_statement() {
    let folder = tempfile::tempdir().unwrap();
    let rows =
        "CREATE TABLE t (id INTEGER PRIMARY KEY, a INT); INSERT INTO t VALUES (1, 2), (2, 3)";
    write(&folder, "db.sql", rows);
    write(&folder, "m.obda", &obda(&[(":t/{id} :knows :t/{a}", "SELECT * FROM t")]));
    let project = "[sources.db]\nurl = 'sqlite:db.sql'\nmappings = 'm.obda'";
    let path = (0..12).fold(":knows".to_owned(), |inner, _| format!("(:knows/{inner})*"));
    let query = format!("SELECT (COUNT(*) AS ?n) {{ <http://e/t/1> {path} ?end }}");
    assert_eq!(Engine::open(&folder, project).unwrap().lines(&query).unwrap(), ["3"]);
}
