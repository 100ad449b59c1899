//! The W3C R2RML test cases, on PostgreSQL.

use crate::support::answer::{Answer, Literals};
use crate::support::database::{Database, System};
use crate::support::engine::{Engine, Setup, refusal};
use crate::support::manifest::{Manifest, quads, text_of};
use crate::support::{Report, read, shared};

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn on_postgres() {
    let root = shared("corpus/w3c-r2rml");
    let mut database = Database::scratch(System::Postgres);
    let manifest = Manifest(quads(&root.join("manifest.ttl")));
    let mut report = Report::new("r2rml");
    for test in manifest.instances("R2RML") {
        let value = |property| text_of(manifest.one(&test, property));
        let name = value("identifier");
        if !report.wants(name) {
            continue;
        }
        let script = text_of(manifest.one(manifest.one(&test, "database"), "sqlScriptFile"));
        let variant = root.join("databases").join(script.replace(".sql", "-postgresql.sql"));
        database.clear();
        database.execute(&read(if variant.exists() {
            variant
        } else {
            variant.with_file_name(script)
        }));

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
    report.finish(62);
}
