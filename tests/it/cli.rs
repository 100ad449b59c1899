//! The `ontolake` binary: formats, exit statuses, messages, and the example's answers.

use std::fs;
use std::io::{BufRead, BufReader, Cursor};
use std::process::{Command, Output, Stdio};

use ontolake::arrow::array::{Array, AsArray};
use ontolake::arrow::datatypes::{DataType, Decimal128Type};
use ontolake::arrow::ipc::reader::FileReader;
use oxrdf::dataset::CanonicalizationAlgorithm;
use oxrdf::{Dataset, Term};
use oxrdfio::{RdfFormat, RdfParser};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};
use tempfile::TempDir;

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/clinic");

const FACTS: &str = r#"@prefix : <http://e/> .
    :s :p "a,\"b\"\n\t\\ <é>", "x"@en, 01, "1.5"^^:t, :o, [ :q 1 ] ."#;

/// A folder in which the binary runs.
struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        for (name, text) in files {
            fs::write(folder.0.path().join(name), text).unwrap();
        }
        folder
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ontolake"));
        command.current_dir(self.0.path()).args(arguments);
        command
    }

    #[track_caller]
    fn run(&self, arguments: &[&str]) -> String {
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
        String::from_utf8(stdout).unwrap()
    }

    /// Checks the status, that nothing was written, and that the message has each of `parts`.
    #[track_caller]
    fn fails(&self, arguments: &[&str], code: i32, parts: &[&str]) -> String {
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        let message = String::from_utf8(stderr).unwrap();
        assert_eq!((status.code(), &*stdout), (Some(code), &[][..]), "{message}");
        assert!(parts.iter().all(|part| message.contains(part)), "{message}");
        message
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }
}

fn example(command: &str, query: &str, more: &[&str]) -> String {
    let (project, query) =
        (format!("{EXAMPLE}/ontolake.toml"), format!("{EXAMPLE}/queries/{query}.rq"));
    Folder::with(&[]).run(&[&[command, "--project", &project, "-q", &query], more].concat())
}

/// A project over the table `t`, whose rows are `<http://e/ID>`.
fn database(sql: &str, target: &str) -> Folder {
    let mapping = format!(
        "[PrefixDeclaration]\n: http://e/\n\n[MappingDeclaration] @collection [[\n\
         mappingId m\ntarget :{{id}} {target} .\nsource SELECT * FROM t\n]]\n"
    );
    let project = "[sources.db]\nurl = 'sqlite:db.sql'\nmappings = 'm.obda'\n";
    Folder::with(&[("db.sql", sql), ("m.obda", &mapping), ("ontolake.toml", project)])
}

fn many_rows() -> Folder {
    let sql = "CREATE TABLE t (id INTEGER PRIMARY KEY, page TEXT);
        WITH n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 50000)
        INSERT INTO t SELECT i, iif(i = 50000, 'http://e/not an IRI', 'http://e/page') FROM n";
    database(sql, "a :Row ; :page <{page}>")
}

#[test]
fn the_example_joins_and_infers() {
    let follow_up = [
        "clinician,patient,analyte,value,day",
        "Amara Okafor,Ines Duarte,glucose,7.9,2025-03-03",
        "Amara Okafor,Ines Duarte,glucose,6.2,2025-06-09",
        "Jonas Lindqvist,Leila Haddad,cholesterol,6.4,2025-05-20",
        "Mei Tanaka,Ines Duarte,glucose,7.9,2025-03-03",
        "Mei Tanaka,Ines Duarte,glucose,6.2,2025-06-09",
    ];
    let tests_per_patient = [
        "patient,name,tests",
        "http://example.org/id/patient/101,Ines Duarte,3",
        "http://example.org/id/patient/102,Tomasz Wójcik,1",
        "http://example.org/id/patient/103,Leila Haddad,2",
        "http://example.org/id/patient/104,Sam O'Neill,0",
        "http://example.org/id/patient/907,,1",
    ];
    for (query, expected) in [
        ("follow-up", &follow_up[..]),
        ("tests-per-patient", &tests_per_patient),
        ("untested", &["name", "Sam O'Neill"]),
    ] {
        assert_eq!(example("query", query, &[]), expected.join("\r\n") + "\r\n");
    }
    assert_eq!(
        example("query", "untested", &["-f", "table"]),
        "name\n-----------\nSam O'Neill\n(1 row)\n"
    );
}

#[test]
fn explain_lists_the_statements_of_each_source() {
    for more in [&["-f", "json"][..], &["-f", "json", "--analyze"]] {
        let explanation: serde_json::Value =
            serde_json::from_str(&example("explain", "follow-up", more)).unwrap();
        assert!(explanation["translation_ms"].as_f64().unwrap() > 0.0);
        let statements = explanation["source_queries"].as_array().unwrap();
        assert!(
            ["clinic", "lab"]
                .iter()
                .all(|source| statements.iter().any(|it| it["source"] == *source))
        );
        for statement in statements {
            assert!(statement["sql"].as_str().unwrap().starts_with("SELECT"));
            assert_eq!(
                statement["rows"].is_u64() && statement["elapsed_ms"].is_f64(),
                more.len() == 3
            );
        }
    }
    assert!(example("explain", "follow-up", &[]).contains("-- SQL for lab\nSELECT"));
}

#[test]
fn results_read_back_as_the_same_terms() {
    let folder = Folder::with(&[("facts.ttl", FACTS)]);
    let query = "SELECT ?o ?none { <http://e/s> ?p ?o }";
    let triples = RdfParser::from_format(RdfFormat::Turtle).for_slice(FACTS).map(Result::unwrap);
    let shown = |term: &Term| if term.is_blank_node() { "_".to_owned() } else { term.to_string() };
    let mut expected: Vec<_> =
        triples.filter(|it| it.subject.is_named_node()).map(|it| shown(&it.object)).collect();
    expected.sort();
    for name in ["json", "xml", "tsv"] {
        let text = folder.run(&["query", "-a", "facts.ttl", "-e", query, "-f", name]);
        let parser =
            || QueryResultsParser::from_format(QueryResultsFormat::from_extension(name).unwrap());
        let Ok(SliceQueryResultsParserOutput::Solutions(rows)) = parser().for_slice(&text) else {
            panic!("{text}")
        };
        let mut found: Vec<_> = rows.map(|row| shown(&row.unwrap()["o"])).collect();
        found.sort();
        assert_eq!(found, expected, "{name}");

        let text = folder.run(&["query", "-a", "facts.ttl", "-e", "ASK { ?s ?p 7 }", "-f", name]);
        let denied =
            matches!(parser().for_slice(&text), Ok(SliceQueryResultsParserOutput::Boolean(false)));
        assert!(denied || name == "tsv" && text == "false\n", "{text}");
    }
    let csv = folder.run(&["query", "-a", "facts.ttl", "-e", query]);
    assert!(
        csv.starts_with("o,none\r\n") && csv.contains("\"a,\"\"b\"\"\n\t\\ <é>\",\r\n"),
        "{csv}"
    );
}

#[test]
fn graphs_read_back_as_the_same_quads() {
    let parsed = |format: &str, text: &[u8]| {
        let quads =
            RdfParser::from_format(RdfFormat::from_extension(format).unwrap()).for_slice(text);
        let mut dataset: Dataset = quads.map(Result::unwrap).collect();
        dataset.canonicalize(CanonicalizationAlgorithm::Unstable);
        dataset
    };
    let named = format!("{FACTS} :g {{ :s :p :o }}");
    let folder = Folder::with(&[("facts.ttl", FACTS), ("named.trig", &named)]);
    for format in ["ttl", "nt", "nq", "trig", "rdf", "jsonld"] {
        let file = format!("out.{format}");
        folder.run(&[
            "query",
            "-a",
            "facts.ttl",
            "-e",
            "CONSTRUCT WHERE { ?s ?p ?o }",
            "-o",
            &file,
        ]);
        assert_eq!(
            parsed(format, &folder.read(&file)),
            parsed("ttl", FACTS.as_bytes()),
            "{format}"
        );
        let materialize = ["materialize", "-a", "named.trig", "-o", &file];
        if ["ttl", "nt", "rdf"].contains(&format) {
            folder.fails(&materialize, 1, &["named graphs", "nquads"]);
        } else {
            folder.run(&materialize);
            assert_eq!(
                parsed(format, &folder.read(&file)),
                parsed("trig", named.as_bytes()),
                "{format}"
            );
        }
    }
}

#[test]
fn construct_skips_what_is_not_a_triple_and_repeats_nothing() {
    let folder = Folder::with(&[("facts.ttl", FACTS)]);
    let query = "PREFIX : <http://e/> CONSTRUCT { ?s a :S . ?o :is ?s . ?s :no ?none . _:n :of ?s, :s } { ?s :p ?o }";
    let text = folder.run(&["query", "-a", "facts.ttl", "-e", query, "-f", "ntriples"]);
    let count = |part| text.lines().filter(|line| line.contains(part)).count();
    assert_eq!([count("/S>"), count("/is>"), count("/no>"), count("/of>")], [1, 2, 0, 6], "{text}");
}

#[test]
fn arrow_has_natural_types() {
    let sql = "CREATE TABLE t (id INTEGER, ok BOOLEAN, day DATE, at DATETIME, x REAL, odd INTEGER);
        INSERT INTO t VALUES (1, 1, '2024-03-09', '2024-03-09 08:05:00', NULL, 'n/a')";
    let folder = database(
        sql,
        ":id {id} ; :ok {ok} ; :day {day} ; :at {at} ; :x {x} ; :odd {odd} ; :d {id}^^xsd:decimal",
    );
    let query = "SELECT ?s ?id ?ok ?day ?at ?x ?d { ?s :id ?id ; :ok ?ok ; :day ?day ; :at ?at ; :d ?d OPTIONAL { ?s :x ?x } }";
    folder.run(&["query", "-e", query, "-o", "out.arrow"]);
    let batch = FileReader::try_new(Cursor::new(folder.read("out.arrow")), None)
        .unwrap()
        .next()
        .unwrap()
        .unwrap();
    let types: Vec<String> =
        batch.columns().iter().map(|column| column.data_type().to_string()).collect();
    assert_eq!(types[..4], ["Utf8", "Int64", "Boolean", "Date32"]);
    assert!(matches!(batch["at"].data_type(), DataType::Timestamp(_, None)));
    assert!(batch["x"].is_null(0) && *batch["x"].data_type() == DataType::Float64);
    assert_eq!(batch["d"].as_primitive::<Decimal128Type>().value_as_string(0), "1");
    assert_eq!(
        batch.schema().field(1).metadata()["rdf.datatype"],
        "http://www.w3.org/2001/XMLSchema#integer"
    );

    folder.run(&["query", "-e", query, "-o", "out.parquet"]);
    let parquet = folder.read("out.parquet");
    assert!(parquet.starts_with(b"PAR1") && parquet.ends_with(b"PAR1"));
    folder.fails(
        &["query", "-e", "SELECT ?odd { ?s :odd ?odd }", "-o", "odd.arrow"],
        1,
        &["`n/a`", "?odd", "Int64"],
    );
}

#[test]
fn a_failure_part_way_leaves_the_old_file() {
    let folder = many_rows();
    fs::write(folder.0.path().join("out.csv"), "old").unwrap();
    let query = ["query", "-e", "SELECT * { ?s :page ?page }", "-o", "out.csv"];
    folder.fails(&query, 1, &["not an IRI", "terms.invalid_iri"]);
    assert_eq!(folder.read("out.csv"), b"old");
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 4);

    folder.run(&[&query[..], &["--set", "terms.invalid_iri=skip"]].concat());
    assert_eq!(folder.read("out.csv").lines().count(), 50_000);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let folder = many_rows();
    let mut command = folder.command(&["query", "-e", "SELECT ?s { ?s a :Row }"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    assert_eq!(BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap(), "s");
    let Output { status, stderr, .. } = child.wait_with_output().unwrap();
    assert_eq!((status.code(), stderr), (Some(0), Vec::new()));
}

#[test]
fn limits_stop_a_query() {
    let folder = many_rows();
    let endless = "SELECT (COUNT(*) AS ?n) { ?a a :Row . ?b a :Row . ?c a :Row }";
    folder.fails(
        &["query", "-e", endless, "--set", "limits.timeout=300ms"],
        1,
        &["300ms", "limits.timeout"],
    );
    let joined = "SELECT (GROUP_CONCAT(STR(?s)) AS ?all) { ?s a :Row }";
    let settings = ["--set", "limits.memory=64KiB", "--set", "planner.pushdown=false"];
    folder.fails(&[&["query", "-e", joined][..], &settings[..]].concat(), 1, &["limits.memory"]);
}

#[test]
fn bad_input_is_reported_together_with_status_1() {
    let folder =
        database("CREATE TABLE t (id INTEGER, first_name TEXT)", ":name {frist_name} ; :age {age}");
    folder.fails(&["validate"], 1, &["m.obda:6:", "did you mean `first_name`?", "`age`"]);
    let absent = ["validate", "-m", "m.obda", "--db-url", "sqlite:absent.db", "-t", "absent.ttl"];
    folder.fails(&absent, 1, &["absent.db", "absent.ttl"]);
    assert!(!folder.0.path().join("absent.db").exists());

    let closed =
        std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let url = format!("postgres://me:hunter2@{closed}/db");
    assert!(
        !folder
            .fails(&["validate", "-m", "m.obda", "--db-url", &url], 1, &[&closed])
            .contains("hunter2")
    );

    let folder = Folder::with(&[("facts.ttl", FACTS), ("bad.rq", "SELECT ?s {\n  ?s ?p }")]);
    assert_eq!(folder.run(&["validate", "-a", "facts.ttl"]), "");
    folder.fails(&["query", "-a", "facts.ttl", "-q", "bad.rq"], 1, &["bad.rq:2:"]);
    folder.fails(
        &["validate", "-a", "facts.ttl", "--set", "limits.timeuot=1s"],
        1,
        &["limits.timeuot", "did you mean `timeout`"],
    );
}

#[test]
fn sql_reads_the_ontology_the_sources_and_sparql() {
    let (folder, project) = (Folder::with(&[]), format!("{EXAMPLE}/ontolake.toml"));
    let sql = |text, more: &[&str]| {
        folder.run(&[&["sql", "--project", &project, "-e", text], more].concat())
    };
    let text = r#"SELECT s.role AS "a,""b", n.object, v.top, NULL AS nothing
        FROM clinic.staff s JOIN ontology.name n ON n.object = s.name,
        sparql('SELECT (MAX(?v) AS ?top) { [] :value ?v }') v WHERE s.id = 3"#;
    assert_eq!(sql(text, &[]), "\"a,\"\"b\",object,top,nothing\r\nnurse,Mei Tanaka,9.3,\r\n");
    let twins =
        "SELECT a.id, b.id FROM clinic.staff a, clinic.main.staff b WHERE a.id = 1 AND b.id = 2";
    let json: serde_json::Value = serde_json::from_str(&sql(twins, &["-f", "json"])).unwrap();
    assert_eq!(
        ["id", "id_"].map(|name| &json["results"]["bindings"][0][name]["value"]),
        ["1", "2"]
    );
    sql("SELECT object FROM ontology.born", &["-o", "born.arrow"]);
    let schema =
        FileReader::try_new(Cursor::new(folder.read("born.arrow")), None).unwrap().schema();
    assert_eq!(*schema.field(0).data_type(), DataType::Date32);
    folder.fails(
        &["sql", "--project", &project, "-e", "SELECT * FROM ontology.nome"],
        1,
        &["nome"],
    );
    folder.fails(
        &["sql", "--project", &project, "-e", "DROP TABLE clinic.staff"],
        1,
        &["read-only"],
    );
}

#[test]
fn rules_and_annotations_come_from_ontops_flags() {
    let folder = Folder::with(&[
        (
            "o.ttl",
            "<x:C> a <http://www.w3.org/2002/07/owl#Class> ; <http://www.w3.org/2000/01/rdf-schema#label> 'c' . <x:a> a <x:C> .",
        ),
        ("rules.toml", "rules = ['INSERT { ?s <x:p> 1 } WHERE { ?s a <x:C> }']"),
    ]);
    for (query, flags) in [
        ("ASK { <x:C> rdfs:label 'c' }", &["--enable-annotations"][..]),
        ("ASK { <x:a> <x:p> 1 }", &["--sparql-rules", "rules.toml"]),
    ] {
        let ask =
            |flags: &[&str]| folder.run(&[&["query", "-t", "o.ttl", "-e", query], flags].concat());
        assert_eq!([ask(&[]), ask(flags)], ["false\n", "true\n"]);
    }
}

#[test]
fn help_has_examples_and_shells_get_completions() {
    let folder = Folder::with(&[]);
    assert!(folder.run(&["help", "endpoint"]).contains("Examples:\n  ontolake endpoint --dev"));
    assert!(folder.run(&["completions", "bash"]).contains("--flight-port"));
}

#[test]
fn wrong_usage_has_status_2() {
    let folder = Folder::with(&[("facts.ttl", FACTS)]);
    for (arguments, part) in [
        (&["query", "-a", "facts.ttl"][..], "--query"),
        (&["validate"], "ontolake.toml"),
        (&["validate", "--project", "p.toml", "-m", "m.obda"], "--project"),
        (&["validate", "-a", "facts.ttl", "--set", "limits"], "KEY=VALUE"),
        (
            &["query", "-a", "facts.ttl", "-e", "ASK {}", "-f", "turtle"],
            "cannot be written as `turtle`",
        ),
    ] {
        folder.fails(arguments, 2, &[part]);
    }
}
