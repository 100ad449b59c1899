//! The W3C R2RML test cases, on PostgreSQL, and through ADBC on SQLite too.

use crate::support::answer::{Answer, Literals};
use crate::support::database::{Adbc, Database, System};
use crate::support::engine::{Engine, Setup, refusal};
use crate::support::manifest::{Manifest, quads, text_of};
use crate::support::{Report, read, shared};

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn on_postgres() {
    run("r2rml", Database::scratch(System::Postgres), &[]);
}

#[test]
#[ignore = "needs the corpus, the clients and PostgreSQL"]
fn on_postgres_through_adbc() {
    run("r2rml/adbc/postgres", Database::scratch(System::Postgres).through(Adbc::Standard), &[]);
}

#[test]
#[ignore = "needs the corpus and the clients"]
fn on_sqlite_through_adbc() {
    // SQLite ignores the letter case of quoted names, and does not pad a CHAR.
    let left_out = ["R2RMLTC0002f", "R2RMLTC0018a"];
    run("r2rml/adbc/sqlite", Database::scratch(System::Sqlite).through(Adbc::Standard), &left_out);
}

fn run(title: &str, mut database: Database, left_out: &[&str]) {
    let root = shared("corpus/w3c-r2rml");
    let manifest = Manifest(quads(&root.join("manifest.ttl")));
    let mut report = Report::new(title);
    for test in manifest.instances("R2RML") {
        let value = |property| text_of(manifest.one(&test, property));
        let name = value("identifier");
        if !report.wants(name) || left_out.contains(&name) {
            continue;
        }
        let script = text_of(manifest.one(manifest.one(&test, "database"), "sqlScriptFile"));
        let variant = root.join("databases").join(script.replace(".sql", "-postgresql.sql"));
        database.clear();
        database.execute(&match database.system {
            System::Postgres if variant.exists() => read(variant),
            // SQLite has no CASCADE, and a new database has nothing to drop.
            _ => {
                read(variant.with_file_name(script)).replace(" cascade", "").replace(" CASCADE", "")
            }
        });

        let source =
            database.source("default").mapping(root.join(name).join(value("mappingDocument")));
        let setup = Setup { sources: vec![source], ..Setup::default() };
        let graph = Engine::load(setup).and_then(|engine| engine.materialize());
        let outcome = if value("hasExpectedOutput") == "true" {
            let expected = Answer::graph(quads(&root.join(name).join(value("output")))).distinct();
            graph.and_then(|graph| graph.same_as(&expected, Literals::Exact))
        } else {
            refusal(graph, [])
        };
        report.record(name, outcome);
    }
    report.finish(62 - left_out.len());
}
