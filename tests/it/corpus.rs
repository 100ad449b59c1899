//! Public benchmarks, with their own mappings and ontologies, against their expected answers.

use std::path::{Path, PathBuf};
use std::time::Instant;

use ontolake::Source;
use sparesults::QueryResultsFormat;

use crate::support::answer::{Answer, Literals};
use crate::support::database::{Database, System};
use crate::support::engine::{Engine, Setup};
use crate::support::{Report, entries, read, say, shared, stem, write};

fn load(suite: &str, sources: Vec<Source>, ontology: Option<PathBuf>) -> Engine {
    let start = Instant::now();
    let setup = Setup { sources, ontology: Vec::from_iter(ontology), ..Setup::default() };
    let engine = Engine::load(setup).unwrap_or_else(|why| panic!("{why}"));
    say(&format!("{suite}: loaded in {} ms", start.elapsed().as_millis()));
    engine
}

/// Runs each query in `root/queries`.
fn run(suite: &str, engine: &Engine, root: &Path, queries: &str, count: usize) {
    let mut report = Report::new(suite);
    for path in entries(root.join(queries)) {
        let name = stem(&path);
        if path.extension().is_none_or(|extension| extension != "rq") || !report.wants(name) {
            continue;
        }
        let expected = read(root.join(format!("derived/answers/{name}.tsv.gz")));
        let expected = Answer::parse(QueryResultsFormat::Tsv, &expected).unwrap();
        let start = Instant::now();
        let answer = engine.query(&read(&path));
        say(&format!(
            "{suite} {name}: {} ms, {} rows",
            start.elapsed().as_millis(),
            expected.rows.len()
        ));
        report.record(name, answer.and_then(|answer| answer.same_as(&expected, Literals::ByValue)));
    }
    report.finish(count);
}

fn without_lines(script: &str, starts: &[&str]) -> String {
    script
        .split_inclusive('\n')
        .filter(|line| !starts.iter().any(|it| line.starts_with(it)))
        .collect()
}

fn lubm_database(root: &Path, system: System) -> Option<Database> {
    let script = match system {
        System::MySql => {
            let script = read(root.join("mysql/lubm1.sql.gz"));
            without_lines(&script, &["DROP DATABASE", "CREATE DATABASE", "USE "])
        }
        System::Postgres => read(root.join("derived/lubm1.psql.gz")),
        System::Sqlite => {
            let script =
                without_lines(&read(root.join("derived/lubm1.psql.gz")), &["SET ", "ALTER "]);
            let named =
                |(at, line): (usize, &str)| line.replace("INDEX ON", &format!("INDEX i{at} ON"));
            script.split_inclusive('\n').enumerate().map(named).collect()
        }
    };
    Database::loaded(system, "lubm", &script)
}

/// The mapping's entries are dealt over the systems in turn. Each system holds all the tables.
fn lubm(systems: &[System]) {
    let Some(root) = shared("corpus/lubm") else { return };
    let databases: Option<Vec<_>> = systems.iter().map(|&it| lubm_database(&root, it)).collect();
    let Some(databases) = databases else { return };
    let (folder, whole) = (tempfile::tempdir().unwrap(), root.join("ontop-test/lubm.obda"));
    let text = read(&whole).replace("]]", "");
    let (head, mappings) = text.split_once("mappingId").unwrap();
    let source = |(at, database): (usize, &Database)| {
        let own: Vec<&str> = mappings.split("mappingId").skip(at).step_by(systems.len()).collect();
        let (name, own) = (database.system.name(), own.join("mappingId"));
        database.source(name).mapping(match systems {
            [_] => whole.clone(),
            _ => write(&folder, name, &format!("{head}mappingId{own}\n]]\n")),
        })
    };
    let sources = databases.iter().enumerate().map(source).collect();
    let suite =
        format!("lubm/{}", systems.iter().map(|it| it.name()).collect::<Vec<_>>().join("+"));
    let engine = load(&suite, sources, Some(root.join("ontop-test/lubm.owl")));
    run(&suite, &engine, &root, "ontop-test", 14);
}

#[test]
fn lubm_on_postgres() {
    lubm(&[System::Postgres]);
}

#[test]
fn lubm_on_mysql() {
    lubm(&[System::MySql]);
}

#[test]
fn lubm_on_sqlite() {
    lubm(&[System::Sqlite]);
}

#[test]
fn lubm_dealt() {
    lubm(&[System::Postgres, System::MySql, System::Sqlite]);
}

#[test]
fn gtfs() {
    let Some(root) = shared("corpus/gtfs") else { return };
    let mut schema = read(root.join("schema/postgresql.sql"));
    // The upstream script gives these a type that its own data does not fit.
    for column in ["shape_pt_lat", "shape_pt_lon", "shape_dist_traveled"] {
        schema = schema.replace(&format!("\"{column}\" INT"), &format!("\"{column}\" DECIMAL"));
    }
    let inline = |line: &str| {
        let Some((copy, rest)) = line.split_once("'/data/") else { return format!("{line}\n") };
        let (file, options) = rest.split_once('\'').unwrap();
        let path = root.join("csv").join(file);
        let rows = read(if path.exists() { path } else { path.with_extension("csv.gz") });
        format!("{} stdin{options}\n{}\n\\.\n", copy.trim(), rows.replace('\r', "").trim_end())
    };
    let script: String = schema.lines().map(inline).collect();
    let Some(database) = Database::loaded(System::Postgres, "gtfs", &script) else { return };
    let source = database.source("gtfs").mapping(root.join("mappings/gtfs-rdb.r2rml.ttl"));
    run("gtfs", &load("gtfs", vec![source], None), &root, "queries/original", 18);
}

#[test]
fn npd() {
    let Some(root) = shared("corpus/npd") else { return };
    let files = ["postgres/npd-schema.psql", "derived/npd-data.psql.gz", "postgres/npd-fkeys.psql"];
    let script = files.map(|file| read(root.join(file))).join("\n");
    let Some(database) = Database::loaded(System::Postgres, "npd", &script) else { return };
    let source = database.source("npd").mapping(root.join("mappings/postgres/npd-v2-ql.obda"));
    let engine = load("npd", vec![source], Some(root.join("ontology/npd-v2-ql.owl")));
    run("npd", &engine, &root, "queries", 31);
}

#[test]
fn tutorial_federation() {
    let Some(root) = shared("corpus/ontop-tutorial/federation/teiid") else { return };
    let uni1 =
        read(root.join("mysql/uni1.sql")).replace("utf8mb4_0900_ai_ci", "utf8mb4_general_ci");
    let Some(uni1) = Database::loaded(System::MySql, "uni1", &uni1) else { return };
    let uni2 = read(root.join("pgsql/uni2.sql"));
    let Some(uni2) = Database::loaded(System::Postgres, "uni2", &uni2) else { return };
    let sources = [("uni1", &uni1), ("uni2", &uni2)].map(|(name, database)| {
        database.source(name).mapping(root.join(format!("obda/{name}.obda")))
    });
    let engine = load("tutorial", sources.into(), Some(root.join("obda/university.ttl")));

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
