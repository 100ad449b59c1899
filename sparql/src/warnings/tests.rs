//! Holds snapshots of the warnings, and right queries that must give none. `UPDATE_EXPECT=1`
//! rewrites the snapshots.

use expect_test::expect_file;

use super::*;
use crate::testing::graph;

const MISTAKES: &[&str] = &[
    "SELECT ?e { ?e :nmae ?n }",
    "SELECT ?e { ?e a :Dpet }",
    "SELECT ?e { ?e a :name }",
    "SELECT ?e { ?e :Emp ?n }",
    "SELECT ?e { ?e :knows/:konws+ ?n }",
    "SELECT ?e { ?e rdfs:subClassOf ?n }",
    "SELECT ?e { GRAPH ?g { ?e :age ?n } }",
    "SELECT ?n { <x:E/1> :home ?n }",
    "SELECT ?n { <x:bos> :knows ?n }",
    "SELECT ?e { ?e :home ?d FILTER (?d = <x:d/one>) }",
    "SELECT ?e { VALUES ?d { <x:d/1> <x:e/2> } ?e :home ?d }",
    "SELECT ?e { ?e :name 7 }",
    "SELECT ?e {\n  ?d a :Dept .\n  ?d :home ?e\n}",
    "SELECT ?e { ?e :age ?a OPTIONAL { ?d :name ?a } }",
    "SELECT ?e { ?e :age/:name ?n }",
    "SELECT ?e { ?e :name ?n FILTER (?n = 7) }",
    "SELECT ?e { ?e :name ?n FILTER (?n > 'a' && ?n < 7) }",
    "SELECT ?e { ?e :age ?a FILTER (?a IN (1, '2')) }",
    "SELECT ?e { ?e :home ?d FILTER CONTAINS(?d, '1') }",
    "SELECT ?e { ?e :age ?a FILTER (YEAR(?a) = 2024) }",
    "SELECT ?e { ?e :age ?a FILTER (NOW() > '2024-01-01'^^xsd:date) }",
    "SELECT ?e { ?e :age ?a FILTER (NOW() > '2024-01-01'^^xsd:dateTime) }",
    "SELECT ?t { BIND (NOW() AS ?t) FILTER (?t < 1980) }",
    "SELECT (NOW() - 30 AS ?t) {}",
    "SELECT (SUM(?n) AS ?s) { ?e :name ?n }",
    "SELECT ?e ?nmae { ?e :name ?name }",
    "SELECT ?e { ?e :age ?age FILTER (?aeg > 1) }",
    "CONSTRUCT { ?e :p ?y } { ?e :age ?x }",
    "SELECT ?e {\n  ?e :age ?a FILTER (?a < 9)\n  { ?e :name ?n FILTER (?a > 1) }\n}",
    "SELECT ?b { BIND (?a + 1 AS ?b) ?e :age ?a }",
    "SELECT ?e (SUM(?a) AS ?s) { ?e :age ?a } GROUP BY ?e\nHAVING (?s > 5)",
    "SELECT ?e { ?e :age ?a } GROUP BY ?e ORDER BY ?a",
    "SELECT (COUNT(*) AS ?n) { ?e :age ?a FILTER (SUM(?a) > 1) }",
    "SELECT (AVG(?a * 2) AS ?s) { ?e a :Emp OPTIONAL { ?e :age ?a } }",
    "SELECT * { <x:E/1> ?p ?o }",
    "DESCRIBE <x:dept/1>",
    "SELECT ?e { ?e :age ?a VALUES ?a { '7' } }",
    "SELECT ?e { ?e :name ?n FILTER (CONCAT(?n, '!') > 1) }",
    "SELECT ?e { ?e a :Emp MINUS { ?x :age 7 } }",
    "SELECT * { ?d :name 'a'\n  LATERAL { SELECT (COUNT(?e) AS ?n) { ?e :home ?d } } }",
    "SELECT * {\n  ?e a :Emp .\n  ?emp :name ?n\n}",
    "SELECT (geof:centroid('POINT(1, 2)'^^geo:wktLiteral) AS ?c) {}",
    "SELECT (geof:centroid('POINT(1 2)') AS ?c) {}",
    "SELECT (geof:metricArea(?e) AS ?a) { ?e a :Emp }",
    "SELECT (geof:aggUnion(?n) AS ?u) { ?e :name ?n }",
];

const RIGHT: &[&str] = &[
    "SELECT ?n { <x:e/1> :name ?n ; :home [ :name 'a' ] . :boss :knows ?x }",
    "SELECT ?e { ?e :age ?a FILTER (?a / 2 > 1.5 && STR(?a) != '' && ?e IN (<x:e/1>)) }",
    "SELECT ?e { ?e :age ?a OPTIONAL { ?e :name ?n FILTER (?a > 1) } }",
    "SELECT ?e { ?e :age ?a FILTER NOT EXISTS { ?x :age ?b FILTER (?b > ?a) } }",
    "SELECT * { ?e :age ?a LATERAL { SELECT ?a ?x { ?x :age ?b FILTER (?b > ?a) } LIMIT 1 } }",
    "SELECT * { ?e a :Emp OPTIONAL { ?e :age ?v } OPTIONAL { ?e :name ?v } FILTER (?v = 'a') }",
    "SELECT * { { ?e :age ?v } UNION { ?d :name ?v } FILTER (?v = 'a') }",
    "SELECT (SUM(?a) AS ?s) { ?e a :Emp OPTIONAL { ?e :age ?a } FILTER BOUND(?a) }",
    "SELECT (SUM(COALESCE(?a, 0)) AS ?s) (?s / 2 AS ?h) { ?e a :Emp OPTIONAL { ?e :age ?a } }",
    "SELECT (PERCENTILE(?a, 0.9) AS ?p) { ?e :age ?a } GROUP BY STR(?e) ORDER BY ?p",
    "SELECT * { ?e :age ?a . ?x :age ?b FILTER (?a < ?b) }",
    "SELECT * { ?e :age ?a { SELECT (MAX(?b) AS ?m) { [] :age ?b } } }",
    "SELECT * { ?e :name 'a' ; :age ?a . ?x :name 'b' ; :age ?b }",
    "SELECT * { ?e a <x:k/7> . GRAPH ?g { ?e :knows ?x } }",
    "SELECT * { SERVICE <x:far> { ?e :other ?x } FILTER (?x > 1) }",
    "DESCRIBE <x:e/1>",
    "SELECT (geof:metricBuffer(geof:centroid('POINT(1 2)'^^geo:wktLiteral), 5) AS ?c) {}",
    "SELECT * { VALUES ?e { <x:e/1> <x:d/1> } FILTER NOT EXISTS { ?e :home ?d } }",
    "SELECT (SUM(?a) AS ?s) { ?d a :Dept OPTIONAL { ?e :in ?d ; :age ?a } FILTER BOUND(?e) }",
    "SELECT (SUM(?a) AS ?s) { ?e a :Emp OPTIONAL { ?e :age ?a } FILTER (?a < 5 || ?a > 7) }",
];

fn warnings(compiler: &Compiler, text: &str) -> Vec<QueryWarning> {
    let file = SourceFile::new("q.rq", text);
    compiler.warnings(&file, &compiler.parse(&file, None).unwrap())
}

#[test]
fn each_mistake_gets_one_warning_at_its_place() {
    let compiler = graph::compiler(true);
    let message = |text: &&str| match &warnings(&compiler, text)[..] {
        [only] => format!("{}\n", only.diagnostic),
        all => panic!("{text}\n{all:#?}"),
    };
    let messages = Vec::from_iter(MISTAKES.iter().map(message));
    expect_file!["messages.txt"].assert_eq(&messages.join("\n"));
}

#[test]
fn a_right_query_gets_no_warning() {
    let compiler = graph::compiler(true);
    for text in RIGHT {
        let found = warnings(&compiler, text);
        assert!(found.is_empty(), "{text}\n{}", found[0].diagnostic);
    }
}
