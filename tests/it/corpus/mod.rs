//! Public benchmarks, with their own mappings and ontologies, against their expected answers.
//!
//! The submodules are the other suites that need the corpus throughout.

mod bsbm;
mod cases;
mod messages;
mod w3c_r2rml;
mod w3c_sparql;

use std::time::Instant;

use sparesults::QueryResultsFormat;

use crate::support::answer::{Answer, Literals};
use crate::support::database::{Database, System};
use crate::support::engine::{Engine, Setup};
use crate::support::workload::{Workload, dealt};
use crate::support::{Report, read, say, shared};

fn load(suite: &str, setup: Setup) -> Engine {
    let start = Instant::now();
    let engine = Engine::load(setup).unwrap_or_else(|why| panic!("{why}"));
    say(&format!("{suite}: loaded in {} ms", start.elapsed().as_millis()));
    engine
}

fn run(suite: &str, workload: &Workload, setup: Setup, count: usize) {
    check(suite, workload, &load(suite, setup), count);
}

/// Asks `engine` all of a workload's queries, which are `count`.
pub fn check(suite: &str, workload: &Workload, engine: &Engine, count: usize) {
    let mut report = Report::new(suite);
    for (name, query) in workload.queries() {
        if !report.wants(&name) {
            continue;
        }
        let (expected, start) = (workload.answer(&name), Instant::now());
        let answer = engine.query(&query);
        let (time, rows) = (start.elapsed().as_millis(), expected.rows.len());
        say(&format!("{suite} {name}: {time} ms, {rows} rows"));
        report
            .record(&name, answer.and_then(|answer| answer.same_as(&expected, Literals::ByValue)));
    }
    report.finish(count);
}

fn whole(workload: Workload, count: usize) {
    let suite = format!("{}/{}", workload.name, workload.database.system.name());
    run(&suite, &workload, workload.setup(), count);
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn gtfs() {
    whole(Workload::gtfs(), 18);
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn npd() {
    whole(Workload::npd(), 31);
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn lubm_on_postgres() {
    whole(Workload::lubm(System::Postgres), 14);
}

#[test]
#[ignore = "needs the corpus and MariaDB"]
fn lubm_on_mysql() {
    whole(Workload::lubm(System::MySql), 14);
}

#[test]
#[ignore = "needs the corpus"]
fn lubm_on_sqlite() {
    whole(Workload::lubm(System::Sqlite), 14);
}

/// The mapping's entries are dealt over the systems in turn. Each system holds all the tables.
#[test]
#[ignore = "needs the corpus, PostgreSQL and MariaDB"]
fn lubm_dealt() {
    let copies = [System::Postgres, System::MySql, System::Sqlite].map(Workload::lubm);
    let folder = tempfile::tempdir().unwrap();
    let setup = dealt(&copies, folder.path(), |number, _| number);
    run("lubm/dealt", &copies[0], setup, 14);
}

#[test]
#[ignore = "needs the corpus"]
fn lubm_in_classic_mode() {
    let workload = Workload::lubm(System::Sqlite);
    let (folder, mut setup) = (tempfile::tempdir().unwrap(), workload.setup());
    setup.set("reasoning.mode", "classic");
    setup.set("reasoning.store", folder.path().display());
    run("lubm/classic", &workload, setup.clone(), 14);
    run("lubm/reopened", &workload, Setup { sources: Vec::new(), ..setup }, 14);
}

/// Checks that unnamed individuals add no rows, but where `grown` says to how many.
fn existential(workload: &Workload, grown: &[(&str, usize)], count: usize) -> Engine {
    let (suite, mut setup) = (format!("{}/existential", workload.name), workload.setup());
    setup.set("reasoning.existential", true);
    let (engine, mut report) = (load(&suite, setup), Report::new(suite));
    for (name, query) in workload.queries() {
        if !report.wants(&name) {
            continue;
        }
        let named = workload.answer(&name);
        let check = |answer: Answer| match grown.iter().find(|(query, _)| *query == name) {
            None => answer.same_as(&named, Literals::ByValue),
            Some((_, rows)) if answer.rows.len() != *rows => {
                Err(format!("{} rows", answer.rows.len()))
            }
            Some(_) => {
                let mut both = answer.clone();
                both.rows.extend(named.rows.iter().cloned());
                both.distinct().same_as(&answer, Literals::ByValue)
            }
        };
        report.record(&name, engine.query(&query).and_then(check));
    }
    report.finish(count);
    engine
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn lubm_with_unnamed_individuals() {
    existential(&Workload::lubm(System::Postgres), &[], 14);
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn npd_with_unnamed_individuals() {
    let workload = Workload::npd();
    let engine = existential(&workload, &[("28", 600), ("29", 1096), ("30", 288)], 31);

    // Ontop gives 69,664 rows for query 12. So many come if its first `?wc` is another
    // variable, which pairs each wellbore with the lengths of every wellbore's cores.
    let (_, query) = workload.queries().into_iter().find(|(name, _)| name == "12").unwrap();
    let unjoined = engine.query(&query.replacen("?wc", "?other", 1)).unwrap();
    assert_eq!((workload.answer("12").rows.len(), unjoined.rows.len()), (70, 69_664));
}

#[test]
#[ignore = "needs the corpus, PostgreSQL and MariaDB"]
fn tutorial_federation() {
    let root = shared("corpus/ontop-tutorial/federation/teiid");
    let uni1 =
        read(root.join("mysql/uni1.sql")).replace("utf8mb4_0900_ai_ci", "utf8mb4_general_ci");
    let uni1 = Database::loaded(System::MySql, "uni1", &uni1);
    let uni2 = read(root.join("pgsql/uni2.sql"));
    let uni2 = Database::loaded(System::Postgres, "uni2", &uni2);
    let sources = [("uni1", &uni1), ("uni2", &uni2)].map(|(name, database)| {
        database.source(name).mapping(root.join(format!("obda/{name}.obda")))
    });
    let engine = load(
        "tutorial",
        Setup {
            sources: sources.into(),
            ontology: vec![root.join("obda/university.ttl")],
            ..Setup::default()
        },
    );

    let mut report = Report::new("tutorial");
    for (name, query, expected) in [
        ("people", "SELECT (COUNT(*) AS ?n) { ?x a foaf:Person }", "?n\n30\n"),
        (
            "full-professors",
            "SELECT ?n { ?x a :FullProfessor; foaf:lastName ?n }",
            "?n\n'Chambers'\n'Josephina'\n'Scott'\n",
        ),
        (
            "course-at-both",
            "SELECT ?title ?n { ?a :title ?title; :isGivenAt :uni1\\/university .
               ?b :title ?title; :isGivenAt :uni2\\/university . [] :givesLecture ?b; foaf:lastName ?n }",
            "?title\t?n\n'Information security'\t'Lane'\n'Intelligent Systems'\t'Griffin'\n",
        ),
        (
            "namesakes",
            "SELECT ?n { ?a foaf:firstName ?f; foaf:lastName ?n . ?b foaf:firstName ?f; foaf:lastName ?n
               FILTER(STR(?a) < STR(?b)) }",
            "?n\n'Ward'\n'Merry'\n'Hinkley'\n",
        ),
    ] {
        let expected = Answer::parse(QueryResultsFormat::Tsv, &expected.replace('\'', "\"")).unwrap();
        report.record(name, engine.query(query).and_then(|it| it.same_as(&expected, Literals::Exact)));
    }
    report.finish(4);
}
