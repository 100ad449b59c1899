//! Mappings whose SQL is DataFusion's: those of a lake, and those across sources.

use tempfile::TempDir;

use super::obda;
use crate::support::database::{Database, System, on_each_system};
use crate::support::engine::{Engine, refusal};
use crate::support::write;

const VISITS: &str = "Patient,Ward,Cost\n1,North,10.50\n1,south,4\n2,North,1.25\n9,East,7\n";

fn open(folder: &TempDir, database: &Database, mapping: &str) -> Result<Engine, String> {
    write(folder, "visits.csv", VISITS);
    write(folder, "m", mapping);
    let url = &database.url;
    Engine::open(
        folder,
        &format!(
            "mappings = 'm'\nsources.db.url = '{url}'\nsources.files.tables.Visits = 'visits.csv'"
        ),
    )
}

on_each_system!(across);

fn across(system: System) {
    let mut database = Database::scratch(system);
    let folder = tempfile::tempdir().unwrap();
    database.execute(
        "CREATE TABLE patient (id INTEGER PRIMARY KEY, name VARCHAR(9), ward VARCHAR(9), born DATE);
         INSERT INTO patient VALUES (1, 'Ann', 'North', '1990-01-02'), (2, 'Bo', 'South', NULL), (3, 'Cy', 'north', '2001-02-03');
         CREATE TABLE bill (patient INTEGER, amount DECIMAL(6,2));
         INSERT INTO bill VALUES (1, 1.5), (1, 2.25), (2, 4), (3, NULL);",
    );
    let schema = database.default_schema();
    let full = format!("SELECT id AS a, name AS b FROM db.{schema}.patient WHERE id > 2");
    for (sql, expected, in_database) in [
        (
            "SELECT p.name AS a, v.cost AS b FROM db.patient p JOIN files.visits v ON p.id = v.patient",
            "Ann,10.5 Ann,4 Bo,1.25",
            "",
        ),
        // Texts are compared by code point, whatever the database would do.
        (
            "SELECT p.name AS a, v.ward AS b FROM db.patient p, files.VISITS v WHERE p.ward = v.\"Ward\"",
            "Ann,North",
            "",
        ),
        ("SELECT name AS a, id AS b FROM db.patient WHERE ward = 'north'", "Cy,3", "north"),
        (&full, "3,Cy", "> 2"),
        (
            "SELECT upper(name) AS a, date_part('year', born) AS b FROM db.patient WHERE name LIKE 'A%'",
            "ANN,1990",
            "WHERE",
        ),
        (
            "SELECT name AS a, sum(cost) AS b FROM db.patient JOIN files.visits ON id = patient GROUP BY name",
            "Ann,14.5 Bo,1.25",
            "",
        ),
        (
            "SELECT name AS a, sum(amount) AS b FROM db.patient JOIN db.bill ON id = patient GROUP BY name",
            "Ann,3.75 Bo,4",
            "GROUP BY",
        ),
        (
            "SELECT name AS a, count(amount) AS b FROM db.patient LEFT JOIN db.bill ON id = patient AND amount > 2 GROUP BY 1",
            "Ann,1 Bo,1 Cy,0",
            "LEFT JOIN",
        ),
        ("SELECT count(*) AS a, avg(patient) AS b FROM db.bill", "4,1.75E0", "COUNT("),
        (
            "SELECT id AS a, name AS b FROM db.patient ORDER BY born LIMIT 2",
            "1,Ann 3,Cy",
            "LIMIT 2",
        ),
        (
            "SELECT id AS a, name AS b FROM db.patient WHERE id IN (SELECT patient FROM db.bill WHERE amount > 3)",
            "2,Bo",
            "bill",
        ),
        (
            "SELECT id AS a, name AS b FROM db.patient WHERE id NOT IN (SELECT patient FROM files.visits)",
            "3,Cy",
            "",
        ),
    ] {
        let engine = open(&folder, &database, &obda(&[("_:r{a}/{b} :a {a} ; :b {b}", sql)]))
            .unwrap_or_else(|why| panic!("{why}"));
        let query = "SELECT ?a ?b { ?r :a ?a; :b ?b }";
        assert_eq!(engine.lines(query).unwrap().join(" "), expected, "{sql}");
        let explanation = engine.analyze(query).unwrap();
        let mut sent = explanation.source_queries().iter().filter(|it| it.source() == "db");
        assert!(sent.any(|it| it.sql().contains(in_database)), "{sql}\n{explanation}");
    }
    for (sql, words) in [
        ("SELECT id AS a FROM patient", &["no source has a table `patient`", "db.patient"][..]),
        ("SELECT nam AS a FROM db.patient", &["no column `nam`", "`name`"]),
        ("SELECT nosuch(id) AS a FROM db.patient", &["nosuch"]),
        ("SELECT id AS a INTO copy FROM db.patient", &["error"]),
    ] {
        refusal(open(&folder, &database, &obda(&[(":r/{a} a :R", sql)])), words.iter().copied())
            .unwrap();
    }
}

#[test]
fn a_join_condition_may_pair_a_number_with_a_text() {
    let mut database = Database::scratch(System::Sqlite);
    let folder = tempfile::tempdir().unwrap();
    database
        .execute("CREATE TABLE card (code TEXT); INSERT INTO card VALUES ('1'), ('02'), ('x');");
    let mapping = r#"@prefix rr: <http://www.w3.org/ns/r2rml#> .
        <#card> rr:logicalTable [ rr:tableName "db.card" ]; rr:subjectMap [ rr:template "http://x/{code}" ];
          rr:predicateObjectMap [ rr:predicate <http://x/in>;
            rr:objectMap [ rr:parentTriplesMap <#ward>; rr:joinCondition [ rr:child "code"; rr:parent "patient" ] ] ] .
        <#ward> rr:logicalTable [ rr:tableName "files.visits" ]; rr:subjectMap [ rr:template "http://x/{ward}" ] ."#;
    let lines = open(&folder, &database, mapping)
        .unwrap()
        .lines("SELECT * { ?c <http://x/in> ?w }")
        .unwrap();
    assert_eq!(lines, ["http://x/1,http://x/North", "http://x/1,http://x/south"]);
}
