//! Reconstructions of faults that users of similar systems reported, from the shared folder.

use std::path::{Path, PathBuf};

use sparesults::QueryResultsFormat;

use crate::support::answer::{Answer, Literals};
use crate::support::database::{Database, System};
use crate::support::engine::{Engine, Setup, refusal};
use crate::support::{Report, entries, read, shared, stem};

#[test]
#[ignore = "needs the corpus"]
fn on_sqlite() {
    run(System::Sqlite);
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn on_postgres() {
    run(System::Postgres);
}

#[test]
#[ignore = "needs the corpus and MariaDB"]
fn on_mysql() {
    run(System::MySql);
}

fn run(system: System) {
    let root = shared("cases");
    let mut database = Database::scratch(system);
    let mut report = Report::new(format!("cases/{}", system.name()));
    for folder in entries(root).into_iter().filter(|path| path.is_dir()) {
        let case: toml::Table = read(folder.join("case.toml")).parse().unwrap();
        let listed = case["databases"].as_array().unwrap().contains(&system.name().into());
        if !listed || !report.wants(stem(&folder)) {
            continue;
        }
        let first = |names: &[&str]| names.iter().map(|it| folder.join(it)).find(|it| it.exists());
        let schema: PathBuf =
            first(&[&format!("schema.{}.sql", system.name()), "schema.sql"]).unwrap();
        database.clear();
        database.execute(&read(schema));
        for pushdown in [true, false] {
            let mut setup = Setup {
                sources: vec![
                    database
                        .source("default")
                        .mapping(first(&["mapping.obda", "mapping.ttl"]).unwrap()),
                ],
                ontology: Vec::from_iter(first(&["ontology.ttl"])),
                ..Setup::default()
            };
            setup.set("planner.pushdown", pushdown);
            for (key, value) in
                case.get("properties").and_then(|it| it.as_table()).into_iter().flatten()
            {
                setup.set(key, value);
            }
            let ordered = case.get("ordered").and_then(|it| it.as_bool()) == Some(true);
            report.record(
                &format!("{} (pushdown {pushdown})", stem(&folder)),
                check(setup, &folder, ordered),
            );
        }
    }
    report.finish(40);
}

fn check(setup: Setup, folder: &Path, ordered: bool) -> Result<(), String> {
    let (engine, query) = (Engine::load(setup), read(folder.join("query.rq")));
    if folder.join("expected.error").exists() {
        let words = read(folder.join("expected.error"));
        return refusal(engine.and_then(|engine| engine.query(&query)), words.lines());
    }
    let expected = Answer::parse(QueryResultsFormat::Json, &read(folder.join("expected.srj")))?;
    let engine = engine?;
    let answer = engine.query(&query)?;
    answer.same_as(&expected, Literals::ByValue)?;
    if ordered {
        answer.same_order(&expected, &expected.variables)?;
    }
    let graph = Answer::graph(crate::support::manifest::quads(&folder.join("graph.nq")));
    engine
        .materialize()?
        .same_as(&graph, Literals::ByValue)
        .map_err(|why| format!("the graph: {why}"))
}
