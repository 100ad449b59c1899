//! The W3C Direct Mapping test cases, through `bootstrap` and `materialize` on PostgreSQL.

use super::done;
use crate::support::answer::{Answer, Literals};
use crate::support::database::{Database, System};
use crate::support::manifest::quads;
use crate::support::{Report, entries, read, shared, stem};

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn the_corpus_on_postgres() {
    let root = shared("corpus/w3c-direct-mapping");
    let mut database = Database::scratch(System::Postgres);
    let (folder, mut report) = (tempfile::tempdir().unwrap(), Report::new("direct mapping"));
    // The last folder holds a test of Ontop's own.
    for case in entries(&root)
        .into_iter()
        .filter(|it| it.join("directGraph.ttl").exists() && stem(it) < "D026")
    {
        let script = match stem(&case) {
            "D016" => root.join("../w3c-r2rml/databases/d016-postgresql.sql"),
            _ => case.join("create.sql"),
        };
        database.clear();
        database.execute(&read(script));
        let files = ["--db-url", &database.url, "-m", "m.obda", "-t", "o.ttl"];
        done(
            folder.path(),
            &[&["bootstrap", "-b", "http://example.com/base/"], &files[..]].concat(),
        );
        done(folder.path(), &[&["materialize", "-o", "graph.ttl"], &files[..]].concat());
        let [found, expected] = [folder.path().join("graph.ttl"), case.join("directGraph.ttl")]
            .map(|it| Answer::graph(quads(&it)));
        report.record(stem(&case), found.same_as(&expected.distinct(), Literals::Exact));
    }
    report.finish(24);
}
