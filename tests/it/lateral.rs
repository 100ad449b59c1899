//! Compares LATERAL with spareval, which evaluates its pattern anew for each outer solution.

use oxrdf::Dataset;
use oxrdfio::{RdfFormat, RdfParser};

use crate::industrial::answer;
use crate::support::answer::Literals;
use crate::support::engine::{Engine, Setup};
use crate::support::{Report, write};

/// No two totals are the same, so that ORDER BY decides which rows a slice has.
const DATA: &str = "PREFIX : <x:>
    :a a :Shop ; :budget 25 . :b a :Shop ; :budget 25, 100 . :c a :Shop .
    :s1 :at :a ; :total 10 . :s2 :at :a ; :total 40 . :s3 :at :a, :b ; :total 20 .
    :s4 :at :b ; :total 7 . :s5 :total 30 . :g { :s6 :total 50 . :s7 :total 5 }";

const OUTER: [&str; 4] = [
    "?s a :Shop",
    "?s :budget ?b",
    "?s a :Shop OPTIONAL { ?s :budget ?b }",
    "{ ?s a :Shop } UNION { [] :budget ?b }",
];

const INNER: [&str; 15] = [
    "?x :at ?s ; :total ?t",
    "?x :total ?t FILTER (?t < ?b)",
    "BIND (?b + 1 AS ?t)",
    "{ ?x :at ?s } UNION { ?x :total ?t FILTER (?t > ?b) }",
    "OPTIONAL { ?x :at ?s ; :total ?t FILTER (?t > ?b) }",
    "SELECT ?s ?t { ?x :at ?s ; :total ?t } ORDER BY DESC(?t) ?s LIMIT 2",
    "SELECT ?t { ?x :at ?s ; :total ?t } ORDER BY ?t LIMIT 1",
    "SELECT ?s ?b ?t { ?x :at ?s ; :total ?t FILTER (?t < ?b) } ORDER BY ?t ?s OFFSET 1",
    "SELECT DISTINCT ?s ?b ?t { [] :total ?u BIND (?u < ?b AS ?t) }",
    "SELECT ?s (SUM(?u) AS ?t) { [] :at ?s ; :total ?u } GROUP BY ?s",
    "?x :at ?s LATERAL { SELECT ?x ?t { ?x :total ?t } LIMIT 1 }",
    "{ SELECT ?s ?u { [] :at ?s ; :total ?u } ORDER BY ?u ?s LIMIT 1 } LATERAL { BIND (?u + 1 AS ?t) }",
    "BIND (?b AS ?t) FILTER NOT EXISTS { BIND (?t AS ?u) FILTER (?u = 25) }",
    "BIND (?b AS ?u) OPTIONAL { ?x :total ?t FILTER EXISTS { BIND (?u AS ?v) FILTER (?t > ?v) } }",
    "GRAPH ?g { ?x :total ?t OPTIONAL { ?x :in ?g } FILTER (?t > ?b) }",
];

#[test]
fn each_inner_pattern_after_each_outer_one() {
    let folder = tempfile::tempdir().unwrap();
    let setup = Setup { facts: vec![write(&folder, "data.trig", DATA)], ..Setup::default() };
    let quads = RdfParser::from_format(RdfFormat::TriG).for_slice(DATA);
    let (engine, graph) = (Engine::load(setup).unwrap(), Dataset::from_iter(quads.flatten()));
    let mut report = Report::new("lateral");
    for (outer, inner) in OUTER.iter().flat_map(|outer| INNER.map(|inner| (outer, inner))) {
        let query = format!("PREFIX : <x:> SELECT ?s ?b ?t {{ {outer} LATERAL {{ {inner} }} }}");
        let expected = answer(&graph, &query);
        report.record(
            &query,
            engine.query(&query).and_then(|it| it.same_as(&expected, Literals::Exact)),
        );
    }
    report.finish(OUTER.len() * INNER.len());
}
