//! The W3C SPARQL 1.0 and 1.1 query tests. The data is loaded as facts, and again as typed
//! tables under generated mappings, so that what each database computes is tested too.

mod entailment;
mod expected;
mod service;
mod tables;

use std::path::PathBuf;

use oxrdf::{NamedNode, Quad, Term};
use spargebra::{Query, SparqlParser};

use self::tables::Tables;
use crate::support::database::{Database, System};
use crate::support::engine::{Engine, Setup, refusal};
use crate::support::manifest::{Manifest, local_name, path_of, quads, text_of, url_of};
use crate::support::{Report, entries, read, say, shared, stem, write};

/// Folders about what lies beyond the query language.
const OTHER_FOLDERS: [&str; 3] = ["entailment", "protocol", "service"];

/// Tests that must fail, each with its reason.
const EXCLUDED: &[(&str, &str)] = &[];

struct Test {
    /// `sparql11/bind/bind01`.
    name: String,
    kind: String,
    /// With the file's URL as its base.
    query: String,
    data: Vec<PathBuf>,
    named_graphs: Vec<PathBuf>,
    result: Option<PathBuf>,
    /// Whether duplicates may be dropped, as under REDUCED.
    lax: bool,
}

impl Test {
    fn parsed(&self) -> Option<Query> {
        SparqlParser::new().parse_query(&self.query).ok()
    }

    /// The documents that FROM names are named graphs, among which the query chooses.
    fn dataset(&self) -> Vec<Quad> {
        let mut named = self.named_graphs.clone();
        if let Some(clauses) = self.parsed().as_ref().and_then(Query::dataset) {
            let iris = clauses.default.iter().chain(clauses.named.iter().flatten());
            named.extend(iris.map(|iri| path_of(&iri.clone().into())));
        }
        named.sort();
        named.dedup();
        let mut dataset: Vec<Quad> = self.data.iter().flat_map(|path| quads(path)).collect();
        for path in named {
            let graph_name = NamedNode::new(url_of(&path)).unwrap();
            dataset.extend(
                quads(&path)
                    .into_iter()
                    .map(|quad| Quad { graph_name: graph_name.clone().into(), ..quad }),
            );
        }
        dataset
    }

    fn record(&self, report: &mut Report, outcome: Result<(), String>) {
        let excluded = EXCLUDED.iter().find(|(name, _)| *name == self.name);
        match (excluded, outcome) {
            (None, outcome) => {
                report.record(&self.name, outcome.map_err(|why| format!("{}\n{why}", self.query)))
            }
            (Some(_), Ok(())) => report.record(&self.name, Err("passes, but is excluded".into())),
            (Some((name, reason)), Err(_)) => println!("excluded {name}: {reason}"),
        }
    }
}

fn tests(report: &Report, syntax: bool) -> Vec<Test> {
    let root = shared("corpus/w3c-sparql");
    let mut tests = Vec::new();
    for version in ["sparql10", "sparql11"] {
        for folder in entries(root.join(version)) {
            if !folder.is_dir() || OTHER_FOLDERS.contains(&stem(&folder)) {
                continue;
            }
            let manifest = Manifest(quads(&folder.join("manifest.ttl")));
            for entry in manifest.list(manifest.one(&manifest.instances("Manifest")[0], "entries"))
            {
                let name = format!("{version}/{}/{}", stem(&folder), local_name(text_of(entry)));
                tests.push(test(&manifest, entry, name));
            }
        }
    }
    tests.retain(|test| test.kind.contains("Syntax") == syntax && report.wants(&test.name));
    tests
}

fn test(manifest: &Manifest, entry: &Term, name: String) -> Test {
    let action = manifest.one(entry, "action");
    let query = path_of(manifest.get(action, "query").unwrap_or(action));
    let paths = |property| manifest.all(action, property).into_iter().map(path_of).collect();
    Test {
        name,
        kind: local_name(text_of(manifest.one(entry, "type"))).to_owned(),
        query: format!("BASE <{}> {}", url_of(&query), read(&query)),
        data: paths("data"),
        named_graphs: paths("graphData"),
        result: manifest.get(entry, "result").map(path_of),
        lax: manifest.get(entry, "resultCardinality").is_some(),
    }
}

#[test]
#[ignore = "needs the corpus"]
fn syntax() {
    let mut report = Report::new("sparql/syntax");
    let tests = tests(&report, true);
    let folder = tempfile::tempdir().unwrap();
    let facts = vec![write(&folder, "facts.nt", "<x:s> <x:p> <x:o> .")];
    let engine = Engine::load(Setup { facts, ..Setup::default() }).unwrap();
    for test in tests {
        let plan = engine.statements(&test.query);
        let outcome = match plan {
            _ if !test.kind.starts_with("Positive") => refusal(plan, []),
            // It was parsed, and calls a function that the test made up.
            Err(why) if why.starts_with("error: the function <http://example") => Ok(()),
            plan => plan.map(drop),
        };
        test.record(&mut report, outcome);
    }
    report.finish(290);
}

#[test]
#[ignore = "needs the corpus"]
fn on_facts() {
    let mut report = Report::new("sparql/facts");
    let tests = tests(&report, false);
    let folder = tempfile::tempdir().unwrap();
    for test in tests {
        let text: String = test.dataset().iter().map(|quad| format!("{quad} .\n")).collect();
        let setup = Setup { facts: vec![write(&folder, "facts.nq", &text)], ..Setup::default() };
        test.record(
            &mut report,
            Engine::load(setup).and_then(|engine| expected::check(&test, &engine)),
        );
    }
    report.finish(500);
}

#[test]
#[ignore = "needs the corpus"]
fn on_sqlite() {
    on_tables(System::Sqlite);
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn on_postgres() {
    on_tables(System::Postgres);
}

#[test]
#[ignore = "needs the corpus and MariaDB"]
fn on_mysql() {
    on_tables(System::MySql);
}

fn on_tables(system: System) {
    let mut report = Report::new(format!("sparql/{}", system.name()));
    let tests = tests(&report, false);
    let database = Database::scratch(system);
    let mut tables = Tables::new(database);
    let folder = tempfile::tempdir().unwrap();
    for test in tests {
        let source = tables.fill(&test.dataset(), folder.path());
        let engine = Engine::load(Setup { sources: vec![source], ..Setup::default() });
        test.record(&mut report, engine.and_then(|engine| expected::check(&test, &engine)));
    }
    let (name, typed, other) = (system.name(), tables.typed, tables.spelled);
    say(&format!(
        "sparql/{name}: of the literals that are not strings, {typed} were in typed columns and {other} in text"
    ));
    report.finish(500);
}
