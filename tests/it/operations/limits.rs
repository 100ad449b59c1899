//! Input past each limit is refused by the limit's name, under caps on memory and time.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::capped;
use crate::support::engine::refusal;
use crate::support::{obda, write};

const RDF: &str = "xmlns:rdf='http://www.w3.org/1999/02/22-rdf-syntax-ns#'";

/// Runs a command with the file `input`, beside a few facts.
fn given(text: &str, arguments: &[&str]) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "input", text);
    write(&folder, "facts.ttl", &format!("<x:s> <x:p> '{:a<60}b' , 2 .", ""));
    capped(folder.path(), &[arguments, &["-a", "facts.ttl"]].concat())
}

fn query(text: &str, settings: &[&str]) -> Result<String, String> {
    let settings = settings.iter().flat_map(|setting| ["--set", setting]);
    given(text, &["query", "-q", "input"].into_iter().chain(settings).collect::<Vec<_>>())
}

fn nested(open: &str, inner: &str, close: &str, depth: usize) -> String {
    [open.repeat(depth), inner.to_owned(), close.repeat(depth)].concat()
}

#[track_caller]
fn past(key: &str, outcome: Result<String, String>) {
    refusal(outcome, [&*format!("`limits.{key}`")]).unwrap();
}

#[test]
fn the_size_of_queries_and_files() {
    past("query_size", query(&format!("ASK {{}}{}", " ".repeat(17 << 20)), &[]));
    past(
        "query_size",
        given("SELECT 1234567890", &["sql", "-q", "input", "--set", "limits.query_size=10"]),
    );
    past("file_size", query("ASK {}", &["limits.file_size=20"]));
    past(
        "file_size",
        given("", &["validate", "-t", "/dev/zero", "--set", "limits.file_size=1MiB"]),
    );
}

#[test]
fn the_nesting_of_queries() {
    let deep = |depth| format!("ASK {{ FILTER {} }}", nested("(", "true", ")", depth));
    past("nesting", query(&deep(1_000_000), &[]));
    past("nesting", query(&deep(1500), &[]));
    assert_eq!(query(&deep(1500), &["limits.nesting=2000"]).unwrap(), "true\n");
    past("nesting", query(&format!("ASK {}", nested("{", "", "}", 1_000_000)), &[]));
    past(
        "nesting",
        query(&format!("ASK {{ FILTER (1<{}>0) }}", nested("(", "1", ")", 1_000_000)), &[]),
    );
    past(
        "nesting",
        query(&format!("ASK {{ FILTER {} }}", nested("REPLACE(", "'a'", ",'a','b')", 40)), &[]),
    );
    past(
        "nesting",
        given(&format!("SELECT {}", nested("(", "1", ")", 30_000)), &["sql", "-q", "input"]),
    );
}

#[test]
fn chains_of_operators() {
    for link in ["+1", "-1", " || true", " * ?x"] {
        past("operators", query(&format!("ASK {{ FILTER (1{}) }}", link.repeat(1_000_000)), &[]));
    }
    for link in ["UNION {}", "OPTIONAL {}", "FILTER (1)", ". ?a <x:p>/<x:p>* ?b"] {
        past("operators", query(&format!("ASK {{ {{}} {} }}", link.repeat(500_000)), &[]));
    }
    for link in ["+1", " UNION SELECT 1, 1"] {
        past(
            "operators",
            given(&format!("SELECT 1, 1{}", link.repeat(500_000)), &["sql", "-q", "input"]),
        );
    }
    let sum =
        format!("SELECT ?n {{ ?s <x:p> ?o BIND (0{} AS ?n) FILTER (?n > 0) }}", "+1".repeat(9000));
    assert_eq!(query(&sum, &[]).unwrap(), "n\n9000\n9000\n");
}

#[test]
fn the_nesting_of_files() {
    let ontology = |text: String| given(&text, &["validate", "-t", "input"]);
    let depth = 100_000;
    past("nesting", ontology(nested("{\"x:p\":", "1", "}", depth)));
    past("nesting", ontology(format!("Ontology({})", nested("SubClassOf(", "", ")", depth))));
    past(
        "nesting",
        ontology(format!(
            "<Ontology>{}</Ontology>",
            nested("<SubClassOf>", "", "</SubClassOf>", depth)
        )),
    );
    // These readers keep no stack.
    ontology(format!("<x:s> <x:p> {} .", nested("[ <x:p> ", "1", "]", depth))).unwrap();
    let element =
        nested("<rdf:Description><rdf:value>", "", "</rdf:value></rdf:Description>", 5000);
    ontology(format!("<rdf:RDF {RDF}>{element}</rdf:RDF>")).unwrap();
    for flag in ["-l", "-d", "--sparql-rules"] {
        let arguments = ["validate", "--db-url", "sqlite:none.db", flag, "input"];
        given(&format!("rules = {}", nested("[", "", "]", depth)), &arguments).unwrap_err();
        given(&format!("{{\"relations\": {}}}", nested("[", "", "]", depth)), &arguments)
            .unwrap_err();
    }
}

#[test]
fn xml_entities() {
    let levels = |count: usize| {
        let level =
            |at: usize| format!("<!ENTITY e{} \"{}\">", at + 1, format!("&e{at};").repeat(10));
        format!("<!DOCTYPE r [<!ENTITY e0 \"x:a\">{}]>", (0..count).map(level).collect::<String>())
    };
    let rdf = format!("<rdf:RDF {RDF}><rdf:Description rdf:about='&e2;' rdf:value='1'/></rdf:RDF>");
    let owl = "<Ontology><Declaration><Class IRI='&e2;'/></Declaration></Ontology>";
    for body in [&*rdf, owl] {
        past("entities", given(&(levels(30) + body), &["validate", "-t", "input"]));
        given(&(levels(2) + body), &["validate", "-t", "input"]).unwrap();
    }
}

#[test]
fn a_compressed_row_without_end() {
    let folder = tempfile::tempdir().unwrap();
    let member = |bytes: &[u8]| {
        let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
        packed.write_all(bytes).and_then(|()| packed.finish()).unwrap()
    };
    write(&folder, "m.obda", &obda(&[(":s :p {a}", "SELECT a FROM t")]));
    write(
        &folder,
        "ontolake.toml",
        "limits.decompressed = '4MiB'\n[sources.l]\nmappings = 'm.obda'\ntables.t = 't.gz'",
    );
    for start in ["a\n", "{\"a\": \""] {
        // 20 GiB.
        let bomb = [member(start.as_bytes()), member(&vec![b'x'; 1 << 24]).repeat(1280)].concat();
        std::fs::write(folder.path().join("t.gz"), bomb).unwrap();
        past("decompressed", capped(folder.path(), &["query", "-e", "ASK { :s :p ?o }"]));
    }
}

#[test]
fn rewriting() {
    let patterns: String = (0..200).map(|at| format!("?s{at} ?p{at} ?o{at} . ")).collect();
    past("rewriting", query(&format!("ASK {{ {patterns} }}"), &["limits.rewriting=100"]));
}

/// To take such a pattern for one that does not match would be a wrong answer.
#[test]
fn regular_expressions() {
    let filter =
        |pattern: &str| format!("SELECT ?o {{ ?s <x:p> ?o FILTER (!REGEX(?o, '{pattern}')) }}");
    past("regex", query(&filter(r"^(a+)+\\1$"), &[]));
    past("regex", query(&filter("((a{100}){100}){1000}"), &[]));
    past("regex", query(&filter(r"(a)\\1c"), &["limits.regex=20"]));
    assert_eq!(query(&filter("^(a+)+$"), &[]).unwrap().lines().count(), 2);
}

#[test]
fn values_that_double() {
    let doubling = |start: &str, step: &str| {
        let bind =
            |at: usize| format!("BIND ({} AS ?v{})", step.replace('%', &format!("?v{at}")), at + 1);
        format!("SELECT ?v45 {{ {start} {} }}", (0..45).map(bind).collect::<String>())
    };
    for start in ["BIND ('ab' AS ?v0)", "?s <x:p> ?v0"] {
        refusal(query(&doubling(start, "CONCAT(%, %)"), &[]), ["more than 64 MiB"]).unwrap();
    }
    assert_eq!(query(&doubling("BIND (7 AS ?v0)", "% * %"), &[]).unwrap(), "v45\n\n");
}

#[test]
fn time() {
    let numbers: String = (0..3000).map(|number| format!("{number} ")).collect();
    let tables: String = (0..4).map(|at| format!("VALUES ?v{at} {{ {numbers} }}")).collect();
    let product = format!("ASK {{ {tables} FILTER (?v0 + ?v1 + ?v2 + ?v3 < 0) }}");
    past("timeout", query(&product, &["limits.timeout=1s"]));
    let joins: String = (0..5000).map(|at| format!("?s{at} <x:p> ?s{} . ", at + 1)).collect();
    past("timeout", query(&format!("SELECT * {{ {joins} }}"), &["limits.timeout=200ms"]));
}
