//! Sources behind ADBC drivers: their probes, their types, and what goes wrong.

use std::path::Path;

use ontolake::{Source, User};
use tempfile::TempDir;

use crate::support::adbc::{adbc_driver, fakesnow, snowflake};
use crate::support::command::{ontolake, run};
use crate::support::database::{Adbc, CASELESS, Database, System};
use crate::support::engine::{Engine, Setup};
use crate::support::{entries, eventually, obda, read, write};

/// Writes a project that reads `url` through PostgreSQL's driver.
fn project(url: &str, mapping: &[(&str, &str)]) -> (TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "m.obda", &obda(mapping));
    let driver = adbc_driver("postgresql");
    let project =
        format!("sources.db = {{ url = '{url}', driver = '{driver}', mappings = 'm.obda' }}\n");
    write(&folder, "ontolake.toml", &project);
    (folder, project)
}

fn open(database: &Database, mapping: &[(&str, &str)]) -> (TempDir, Engine) {
    let (folder, project) = project(&database.url, mapping);
    let engine = Engine::open(&folder, &project).unwrap();
    (folder, engine)
}

#[test]
#[ignore = "needs the clients and PostgreSQL"]
fn only_the_texts_that_compare_exactly_are_compared_in_the_source() {
    let mut database = Database::scratch(System::Postgres);
    database.execute(CASELESS);
    database.execute(
        "CREATE TYPE mood AS ENUM ('a', 'A');
        CREATE TABLE t (id int, plain text, blind text COLLATE caseless, padded char(2), mood mood);
        INSERT INTO t VALUES (1, 'a', 'a', 'a', 'a'), (2, 'A', 'A', 'A', 'A'), (3, 'B', 'B', 'B', NULL)",
    );
    let target = ":t{id} :plain {plain} ; :blind {blind} ; :padded {padded} ; :mood {mood}";
    let opaque = "SELECT id, max(blind) AS blind FROM t GROUP BY id";
    let (folder, engine) =
        open(&database, &[(target, "SELECT * FROM t"), (":t{id} :most {blind}", opaque)]);
    for (property, equal, distinct) in [
        ("plain", "1", "3"),
        ("blind", "1", "3"),
        ("most", "1", "3"),
        ("padded", "0", "3"),
        ("mood", "1", "2"),
    ] {
        let count = |what: &str, test: &str| {
            format!("SELECT (COUNT({what}) AS ?n) {{ ?t :{property} ?v {test} }}")
        };
        assert_eq!(engine.lines(&count("*", "FILTER (?v = 'a')")).unwrap(), [equal], "{property}");
        assert_eq!(engine.lines(&count("*", "FILTER (?v = 'x')")).unwrap(), ["0"], "{property}");
        assert_eq!(engine.lines(&count("DISTINCT ?v", "")).unwrap(), [distinct], "{property}");
        let sent = engine.statements(&count("DISTINCT ?v", "")).unwrap().concat();
        assert_eq!(sent.contains("COUNT("), property == "plain", "{sent}");
    }
    assert_eq!(engine.lines("SELECT ?v { ?t :plain ?v } ORDER BY ?v LIMIT 1").unwrap(), ["A"]);
    let (status, _, said) = run(folder.path(), &["validate", "--sources"]);
    assert_eq!(status, 0, "{said}");
    let failed = Vec::from_iter(said.lines().filter(|line| line.starts_with("  failed")));
    assert!(matches!(failed[..], [only] if only.contains("order of texts")), "{said}");
    assert!(
        said.contains("passed  exact sums") && said.contains("passed  equality of texts"),
        "{said}"
    );
}

#[test]
#[ignore = "needs the clients and PostgreSQL"]
fn a_case_blind_column_shows_no_other_users_rows() {
    let mut database = Database::scratch(System::Postgres);
    database.execute(CASELESS);
    database.execute("CREATE TABLE t (id int, owner text COLLATE caseless); INSERT INTO t VALUES (1, 'ann'), (2, 'ANN')");
    let (_folder, engine) = open(
        &database,
        &[
            (":t :own {id}", "SELECT id FROM t WHERE owner = ontop_user()"),
            (
                ":t :grouped {id}",
                "SELECT max(id) AS id FROM t WHERE owner = ontop_user() GROUP BY id",
            ),
        ],
    );
    let ann = engine.as_user(&User::named("ann")).unwrap();
    assert_eq!(ann.lines("SELECT ?id { ?t :own ?id }").unwrap(), ["1"]);
    assert!(ann.lines("SELECT ?id { ?t :grouped ?id }").unwrap_err().contains("cannot be sent"));
}

#[test]
#[ignore = "needs the clients and PostgreSQL"]
fn a_warehouses_dead_connection_is_replaced() {
    let mut database = Database::scratch(System::Postgres).through(Adbc::Redshift);
    let folder = tempfile::tempdir().unwrap();
    let source = database.source("db").mapping(write(
        &folder,
        "m.obda",
        &obda(&[(":t :n {n}", "SELECT 1 AS n")]),
    ));
    let engine = Engine::load(Setup { sources: vec![source], ..Setup::default() }).unwrap();
    let ended = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
        WHERE datname = current_database() AND pid <> pg_backend_pid()";
    assert!(!database.rows(ended).is_empty());
    assert_eq!(engine.lines("SELECT ?n { ?t :n ?n }").unwrap(), ["1"]);
}

#[test]
#[ignore = "needs the clients and PostgreSQL"]
fn each_type_has_its_value_or_fails() {
    let mut database = Database::scratch(System::Postgres);
    let cases = [
        ("numeric(10, 3)", "1.500", "1.5"),
        ("numeric(10, 3)", "NaN", "NaN"),
        (
            "numeric",
            "100000000000000000000000000000000000000000.5",
            "100000000000000000000000000000000000000000.5",
        ),
        ("real", "0.1", "1.0E-1"),
        ("money", "1.25", "$1.25"),
        ("uuid", "0427b52a-2c2a-4b1c-907e-faf42050085d", "0427b52a-2c2a-4b1c-907e-faf42050085d"),
        ("inet", "127.0.0.0/8", "127.0.0.0/8"),
        ("json", "[1]", "[1]"),
        ("bytea", r"\x0aff", "0AFF"),
        ("time", "08:05:00.25", "08:05:00.25"),
        ("timestamptz", "2024-03-09 08:05:00+01", "2024-03-09T07:05:00Z"),
        ("date", "infinity", "a date is infinite"),
        ("date", "-infinity", "a date is infinite"),
    ];
    for (ty, stored, expected) in cases {
        database.clear();
        database.execute(&format!("CREATE TABLE t AS SELECT CAST('{stored}' AS {ty}) AS v"));
        let (_folder, engine) = open(&database, &[(":t :v {v}", "SELECT v FROM t")]);
        match engine.lines("SELECT ?v { ?t :v ?v }") {
            Ok(values) => assert_eq!(values, [expected], "{ty}"),
            Err(why) => assert!(why.contains(expected) && ty == "date", "{ty}: {why}"),
        }
    }
}

#[test]
#[ignore = "needs the clients and PostgreSQL"]
fn a_declared_key_makes_iris_but_is_not_relied_on() {
    let mut database = Database::scratch(System::Postgres);
    database.execute(
        "CREATE TABLE t (id int PRIMARY KEY); CREATE TABLE child () INHERITS (t);
        INSERT INTO t VALUES (1); INSERT INTO child VALUES (1)",
    );
    let (folder, engine) = open(&database, &[(":t{id} a :T", "SELECT id FROM t")]);
    assert_eq!(engine.lines("SELECT (COUNT(*) AS ?n) { ?t a :T }").unwrap(), ["1"]);
    let flags = ["bootstrap", "-b", "http://x/", "-m", "new.obda", "-t", "new.ttl", "--db-url"];
    // The driver is found by its usual name.
    let (url, driver) =
        (database.url.replacen("postgres:", "redshift:", 1), adbc_driver("postgresql"));
    let mut bootstrap = ontolake(folder.path(), &flags);
    let output = bootstrap
        .arg(url)
        .env("LD_LIBRARY_PATH", Path::new(&driver).parent().unwrap())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(read(folder.path().join("new.obda")).contains("t/id={"));
}

#[test]
#[ignore = "needs the clients and PostgreSQL"]
fn a_statement_is_cancelled_at_the_time_limit() {
    let mut database = Database::scratch(System::Postgres).through(Adbc::Standard);
    let slow = "SELECT n FROM generate_series(1, 2) n, pg_sleep(600)";
    let folder = tempfile::tempdir().unwrap();
    let mapping = obda(&[(":t :slow {n}", slow), (":t :fast {n}", "SELECT 1 AS n")]);
    let source = database.source("db").mapping(write(&folder, "m.obda", &mapping));
    let mut setup = Setup { sources: vec![source], ..Setup::default() };
    setup.set("limits.timeout", "2s");
    let engine = Engine::load(setup).unwrap();
    assert!(engine.lines("SELECT ?n { ?t :slow ?n }").unwrap_err().contains("limits.timeout"));
    let sleeping = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
    eventually("the statement ends", || database.rows(sleeping).is_empty());
    assert_eq!(engine.lines("SELECT ?n { ?t :fast ?n }").unwrap(), ["1"]);
}

#[test]
#[ignore = "needs the clients"]
fn a_drivers_message_shows_no_password() {
    for url in ["postgresql://u:sesame@[::1/db", "postgresql://u:sesame%zz@127.0.0.1:1/db"] {
        let (folder, project) = project(url, &[]);
        let why = Engine::open(&folder, &project).err().unwrap();
        assert!(why.contains("source `db`") && !why.contains("sesame"), "{why}");
    }
}

#[test]
fn a_missing_driver_is_named_with_the_way_to_install_it() {
    let folder = tempfile::tempdir().unwrap();
    for (source, command) in [
        ("driver = 'adbc_driver_absent', url = 'absent://127.0.0.1:1'", "dbc install absent"),
        (
            "driver = 'drivers/absent.so', url = 'databricks://127.0.0.1:1?httpPath=/a'",
            "dbc install databricks",
        ),
    ] {
        let why = Engine::open(&folder, &format!("sources.db = {{ {source} }}")).err().unwrap();
        assert!(why.contains(command) && why.contains("absent"), "{why}");
    }
}

#[test]
#[ignore = "needs the clients"]
fn the_clinic_has_the_same_answers_on_snowflake() {
    let (server, clinic) =
        (fakesnow(), Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/clinic"));
    const MAPPINGS: [(&str, &str); 2] = [("clinic", "clinic.obda"), ("lab", "lab.ttl")];
    let ontology = vec![clinic.join("ontology.ttl")];
    let usual = {
        let sources = MAPPINGS.map(|(name, mapping)| {
            let url = format!("sqlite:{}/{name}.sql", clinic.display());
            Source::new(name, url).mapping(clinic.join(mapping))
        });
        Engine::load(Setup {
            sources: sources.into(),
            ontology: ontology.clone(),
            ..Setup::default()
        })
        .unwrap()
    };
    // Snowflake reserves the name of the table `sample`.
    let quoted = |file: &str| {
        let text = read(clinic.join(file));
        ["TABLE", "INTO", "REFERENCES", "FROM", "JOIN"].iter().fold(text, |text, word| {
            text.replace(&format!("{word} sample"), &format!("{word} \"SAMPLE\""))
        })
    };
    let folder = tempfile::tempdir().unwrap();
    let sources = MAPPINGS.map(|(name, mapping)| {
        let source = snowflake(&server, name, &quoted(&format!("{name}.sql")));
        source.mapping(write(&folder, mapping, &quoted(mapping)))
    });
    let warehouse =
        Engine::load(Setup { sources: sources.into(), ontology, ..Setup::default() }).unwrap();
    for file in entries(clinic.join("queries")) {
        let (query, answer) =
            (read(&file), |engine: &Engine, query| engine.written(query, "csv").unwrap());
        assert!(answer(&usual, &query).lines().count() > 1);
        assert_eq!(answer(&warehouse, &query), answer(&usual, &query), "{}", file.display());
    }
    let report = "SELECT ?d (COUNT(?p) AS ?n) { ?p :hasDoctor ?d ; :name ?name FILTER CONTAINS(?name, 'a') } GROUP BY ?d";
    let [sent] = &warehouse.statements(report).unwrap()[..] else { panic!("several statements") };
    assert!(sent.contains("GROUP BY") && sent.contains("CONTAINS("), "{sent}");
}
