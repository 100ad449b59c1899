//! Tests the parsing of queries, and the errors that it gives.

use regex::Regex;

use super::*;

/// Prints the algebra, with numbers for the random names that spargebra makes up.
pub(super) fn algebra(query: &Query) -> String {
    static RANDOM: std::sync::LazyLock<Regex> =
        std::sync::LazyLock::new(|| Regex::new(r"(\?|_:)[0-9a-f]{20,32}\b").unwrap());
    let mut seen = indexmap::IndexSet::new();
    let number = |found: &regex::Captures| format!("#{}", seen.insert_full(found[0].to_owned()).0);
    RANDOM.replace_all(&query.to_sse(), number).into_owned()
}

fn prefixes() -> Vec<(String, String)> {
    let aggregates = "http://jena.apache.org/ARQ/function/aggregate#";
    vec![("".into(), "x:".into()), ("agg".into(), aggregates.into())]
}

fn read(text: &str) -> Result<String, Diagnostic> {
    let query = parse(&SourceFile::new("q", text), None, &prefixes(), &Limits::DEFAULT)?;
    Ok(algebra(&query))
}

#[test]
fn each_spelling_means_the_same_as_a_plain_one() {
    for (written, plain) in [
        ("ASK { :a.b.c :d..e.f :g.h.i. }", "ASK { <x:a.b.c> <x:d..e.f> <x:g.h.i> }"),
        (
            "ASK { ?s :a.b.c/^:d.e.f* 1.FILTER(?s<:a.b.c) }",
            "ASK { ?s <x:a.b.c>/^<x:d.e.f>* 1 FILTER(?s < <x:a.b.c>) }",
        ),
        (r"ASK { ?s :a\.b.c%41.\# 'v'^^:t.u.v }", "ASK { ?s <x:a.b.c%41.#> 'v'^^<x:t.u.v> }"),
        (
            "BASE <x://h/> PREFIX p.q.r: <n/> DESCRIBE p.q.r:a.b.c FROM p.q.r:d.e.f",
            "BASE <x://h/> DESCRIBE <n/a.b.c> FROM <n/d.e.f>",
        ),
        ("ASK { ?s ?p ':a.b.c' # :a.b.c '\n }", "ASK { ?s ?p \":a.b.c\" }"),
        (r"PREFIX 𠮷: <y:> ASK { 𠮷:𠮷 :caf\u00E9 ?\u0078 }", "ASK { <y:𠮷> <x:café> ?x }"),
        ("PREFIX silent: <y:> ASK { SERVICE silent:a {} }", "ASK { SERVICE <y:a> {} }"),
        (
            "ASK { ?s :p +1 ; :q+.5, +1e0 ; :r+ 2 }",
            "ASK { ?s :p '+1'^^xsd:integer ; :q '+.5'^^xsd:decimal, '+1e0'^^xsd:double ; (:r)+ 2 }",
        ),
        ("ASK { FILTER(?a +1) }", "ASK { FILTER(?a + 1) }"),
        (
            "ASK { [ # None.\n ] :TRUE ( # None.\r ), TRUE, 'TRUE', False.}",
            "ASK { [] <x:TRUE> (), true, 'TRUE', false }",
        ),
        (
            "ASK { FILTER(CONCAT (COALESCE #\n (BNODE ( )))) }",
            "ASK { FILTER(CONCAT(COALESCE(BNODE()))) }",
        ),
        (
            "ASK {} GROUP BY ?a ($a) STR(?b) (1 AS ?c) LIMIT 1",
            "ASK { SELECT ?a ?c {} GROUP BY ?a ?a STR(?b) (1 AS ?c) LIMIT 1 }",
        ),
        ("SELECT ?a $a (1 AS ?b) ?b {}", "SELECT ?a (1 AS ?b) {}"),
    ] {
        assert_eq!(read(written).unwrap(), read(plain).unwrap(), "{written}");
    }
}

#[test]
fn nothing_of_the_respelling_is_left_in_the_algebra() {
    for (text, expected) in [
        ("SELECT (SUM(?n) AS ?a) (-$a AS ?b) (?a + ?b AS ?c) {}", "(+ ?a ?b)"),
        ("ASK { SELECT (SUM(?n) AS ?a) (IF(BOUND(?a), ?a, 0) AS ?b) {} }", "(if (bound ?a) ?a "),
        ("SELECT (SUM(?n) AS ?a) (EXISTS { ?a ?p (?a) FILTER(?a) } && ?a AS ?b) {}", "(filter ?a "),
        ("SELECT ?b {} GROUP BY (?a AS ?b)", "(?b ?a)"),
        ("SELECT ?b {} GROUP BY ((?a) AS ?b)", "(?b ?a)"),
        ("SELECT (agg:stdev(DISTINCT ABS(?n) + 1) AS ?a) {}", "stdev> distinct (+ "),
        ("CONSTRUCT { ?𠮷a ?p ?\u{FDCF}b } { ?𠮷a ?p ?o }", "(triple ?𠮷a ?p ?\u{FDCF}b)"),
    ] {
        let algebra = read(text).unwrap();
        let is_clean = !algebra.contains("coalesce") && !algebra.contains("urn:");
        assert!(is_clean && algebra.contains(expected), "{text}\n{algebra}");
    }
}

#[test]
fn a_mistake_is_shown_in_the_text_as_written() {
    for (text, column, cause) in [
        ("ASK { :a.b.c :d.e.f +1 ] }", 24, "invalid SPARQL"),
        ("SELECT (SUM(?n) AS ?a) (?a + ?a AS ?b) { ?𠮷 ?p 1 ] }", 50, "invalid SPARQL"),
        ("ASK { :a.b.c :d.e.f", 20, "invalid SPARQL"),
        ("ASK { :a.b.c p.q:d.e.f 1 }", 14, "`p.q:` is not declared"),
        ("ASK { :a.b.c :p 1 FILTER(?a<?b&&?c>?d) }", 28, "an IRI cannot stand here"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.message.contains(cause), "{error}");
        assert_eq!(error.span.unwrap().position(), (1, column), "{text}");
    }
    for text in [
        "SELECT (?a AS ?b) (SUM(?n) AS ?a) {}",
        "SELECT (SUM(?n) AS ?a) (?a + ?n AS ?b) {}",
        "SELECT (SUM(?n) AS ?a) (1 AS ?a) {}",
        "SELECT (:f(DISTINCT ?n) AS ?a) {}",
        "SELECT (agg:stdev(DISTINCT ?n, 1) AS ?a) {}",
    ] {
        assert!(read(text).is_err(), "{text}");
    }
}

#[test]
fn a_rule_is_read_as_a_query_is() {
    let read = |text| parse_update(&SourceFile::new("r", text), &prefixes(), &Limits::DEFAULT);
    let update = read("INSERT { ?𠮷 :a.b.c TRUE } WHERE { ?𠮷 a :D.e.f }").unwrap().to_string();
    assert!(update.contains("?𠮷 <x:a.b.c> ") && update.contains("<x:D.e.f>"), "{update}");
}
