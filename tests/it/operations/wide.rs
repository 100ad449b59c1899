//! Long texts beside many rows are computed a few rows at a time, or refused while they grow.

use futures::TryStreamExt;
use ontolake::{Answer, Graph};
use tempfile::TempDir;

use super::capped;
use crate::support::database::{Database, System};
use crate::support::engine::refusal;
use crate::support::numbers::{fill, source};
use crate::support::{block_on, write};

const ROWS: usize = 1000;

/// Its rows are computed in Arrow, within 64 MiB.
fn project() -> (TempDir, Database) {
    let folder = tempfile::tempdir().unwrap();
    let mut database = Database::scratch(System::Sqlite);
    fill(&mut database, ROWS, 1, 0);
    let source = source(&folder, "a", &database.url);
    let settings = "limits.memory = '64MiB'\nplanner.pushdown = false\n";
    write(&folder, "ontolake.toml", &format!("{settings}{source}"));
    (folder, database)
}

#[test]
fn batches_of_long_texts_have_few_rows() {
    let (folder, _database) = project();
    let long = "x".repeat(30_000);
    for value in [format!("'{long}'"), format!("UCASE(CONCAT(?t, '{long}'))")] {
        let query = format!("SELECT ?s ?x {{ ?s <http://e/a_text> ?t BIND ({value} AS ?x) }}");
        let rows: Vec<usize> = block_on(async {
            let graph = Graph::open(folder.path().join("ontolake.toml")).await.unwrap();
            let Answer::Solutions(solutions) = graph.query(query.as_str()).await.unwrap() else {
                unreachable!()
            };
            solutions.into_arrow().map_ok(|batch| batch.num_rows()).try_collect().await.unwrap()
        });
        assert_eq!(rows.iter().sum::<usize>(), ROWS);
        assert!(rows.iter().all(|rows| rows * long.len() <= 1 << 20), "{rows:?}");
    }
}

/// One batch of these separators is more than the address space that the command has.
#[test]
fn group_concat_is_refused_while_it_grows() {
    let (folder, _database) = project();
    let join = format!("GROUP_CONCAT(?t; separator='{}')", "x".repeat(10 << 20));
    let query = format!("SELECT (STRLEN({join}) AS ?n) {{ ?s <http://e/a_text> ?t }}");
    write(&folder, "q.rq", &query);
    refusal(capped(folder.path(), &["query", "-q", "q.rq"]), ["limits.memory"]).unwrap();
}
