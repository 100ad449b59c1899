//! Tests whole queries, from their text to their solutions.

use ontolake_catalog::value::{Type, Value};

use super::*;
use crate::term::decode;
use crate::testing::graph::{compiler, solutions};
use crate::testing::queries::random_query;
use crate::testing::schema::{self, Database};

fn compile(compiler: &Compiler, query: &str) -> Compiled {
    let compiled = compiler.compile(&SourceFile::new("query", query), None);
    let compiled = compiled.unwrap_or_else(|fault| panic!("{query}: {fault:?}"));
    assert_eq!(crate::iq::check::tree(&compiled.iq), Ok(()), "{query}");
    compiled
}

fn database() -> Database {
    let table = |(name, rows): (&str, &[&str])| {
        let relation = schema::table(name);
        let cell = |(text, ty): (&str, Type)| {
            crate::eval::parse(ty, text).filter(|_| text != "-").unwrap_or(Value::Null(ty))
        };
        let row = |row: &&str| {
            row.split(' ').zip(relation.columns.iter().map(|column| column.ty)).map(cell).collect()
        };
        (relation.name.clone(), rows.iter().map(row).collect())
    };
    let tables: [(&str, &[&str]); 3] = [
        ("dept", &["1 Sales -", "2 Lab -"]),
        ("emp", &["1 Ann 1 1 2 -", "2 Bob - 2 10 -", "10 - 1 2 - -"]),
        ("log", &["1 2", "1 2", "7 1"]),
    ];
    tables.into_iter().map(table).collect()
}

#[test]
fn queries_have_the_solutions_that_the_tables_give() {
    let cases = [
        ("SELECT ?e { ?e a :Emp } ORDER BY ?e", "x:e/1; x:e/10; x:e/2; x:e/7"),
        ("SELECT ?d { <x:e/10> :in ?d } ORDER BY DESC(?d)", "x:d/2; x:d/1"),
        ("SELECT ?v { <x:e/1> :age ?v }", "2"),
        ("SELECT ?v { <x:e/01> :age ?v }", ""),
        ("SELECT ?n { ?e :home [] OPTIONAL { ?e :name ?n } } ORDER BY ?n", "-; Ann; Bob"),
        ("SELECT ?e { ?e a :Emp FILTER NOT EXISTS { ?e :in [] } }", "x:e/7"),
        ("SELECT ?e { ?e a :Emp MINUS { ?e :age [] } }", "x:e/10"),
        ("SELECT ?e { :boss :knows+ ?e } ORDER BY ?e", "x:e/1; x:e/10; x:e/2"),
        ("SELECT (SUM(?v) AS ?s) (AVG(?v) AS ?m) (MAX(?v) AS ?x) { [] :age ?v }", "16 3.2 10"),
        ("SELECT (COUNT(*) AS ?n) (SUM(?v) AS ?s) (MIN(?v) AS ?m) { [] :none ?v }", "0 0 -"),
        ("SELECT (SUM(?n) AS ?s) { [] :name ?n }", "-"),
        ("SELECT (SUM(?v) AS ?s) (?s / 2 AS ?h) { [] :age ?v }", "16 8"),
        (
            "CONSTRUCT { ?v :is :common } { [] :age ?v } GROUP BY ?v HAVING (COUNT(*) = 2) ORDER BY ?v LIMIT 1",
            "1",
        ),
        (
            "SELECT (<http://jena.apache.org/ARQ/function/aggregate#var_pop>(DISTINCT ?v) AS ?s) { VALUES ?v { 2 2 8 } }",
            "9",
        ),
        (
            "PREFIX fn: <http://www.w3.org/2005/xpath-functions#> SELECT (fn:upper-case('a') AS ?a)
             (fn:compare('b', 'a') AS ?b) (fn:compare(1, 2) AS ?c) (fn:boolean('') AS ?d) {}",
            "A 1 - false",
        ),
        ("SELECT DISTINCT ?d { ?e :in ?d ; :age ?v } ORDER BY DESC(?v)", "x:d/2; x:d/1"),
        (
            "SELECT ?g (COUNT(*) AS ?n) { GRAPH ?g { ?s ?p ?o } } GROUP BY ?g ORDER BY ?g",
            "x:g/1 3; x:g/2 1",
        ),
        ("SELECT (1 / 0 AS ?x) (STRLEN(STRUUID()) AS ?n) {}", "- 36"),
        ("SELECT (COUNT(DISTINCT ?b) AS ?n) { ?e :home [] BIND(BNODE() AS ?b) }", "3"),
        ("DESCRIBE <x:e/11>", "x:e/11 x:in x:d/7"),
        ("CONSTRUCT { ?d :has [] } { <x:e/11> :in ?d }", "x:d/7"),
        ("SELECT ?v { <x:e/2> :age ?v FILTER(?v > 9.5e0) }", "10"),
        ("SELECT ?n FROM <x:g/1> { ?e :name ?n } ORDER BY ?n", "Ann; Bob"),
        ("SELECT ?g FROM NAMED <x:g/2> { GRAPH ?g {} }", "x:g/2"),
        ("SELECT ?e { ?e :knows* :nobody }", "x:nobody"),
        ("SELECT ?v { [] :age ?v } ORDER BY DESC(?v) OFFSET 1 LIMIT 3", "2; 2; 1"),
        ("SELECT (GROUP_CONCAT(DISTINCT ?v) AS ?c) { [] :home [] BIND('a' AS ?v) }", "a"),
        ("SELECT (SUM(?v) AS ?s) (MIN(?v) AS ?m) { VALUES ?v { 1 0.5 2e0 } }", "3.5E0 0.5"),
        ("SELECT (SUM(?v) AS ?s) { VALUES ?v { 1 '1.5'^^xsd:float } }", "2.5E0"),
        (
            "SELECT (SUM(STRDT(?v, ?t)) AS ?s) { VALUES (?v ?t) { ('1' xsd:int) ('.5' xsd:decimal) } }",
            "1.5",
        ),
        ("SELECT (MAX(?v) AS ?x) (MIN(?v) AS ?m) { VALUES ?v { 10 :a 'b' 9.5 } }", "b x:a"),
        (
            "SELECT ?v { VALUES ?v { 10 :a 'b' UNDEF 9.5 :b } } ORDER BY ?v",
            "-; x:a; x:b; 9.5; 10; b",
        ),
        ("SELECT (COUNT(*) AS ?n) { VALUES () { () () } }", "2"),
        ("SELECT (COUNT(*) AS ?n) { VALUES ?v {} } GROUP BY ?v", ""),
        ("SELECT (COUNT(DISTINCT ?r) AS ?n) { { SELECT (RAND() AS ?r) {} } [] :home [] }", "1"),
        (
            "SELECT (xsd:integer() AS ?a) (CONCAT() AS ?b) (COALESCE() AS ?c) (1 IN () AS ?d) {}",
            "-  - false",
        ),
    ];
    for compiler in [true, false].map(compiler) {
        for (query, expected) in cases {
            let line = |row: &Vec<Option<String>>| {
                let cells = row.iter().map(|cell| cell.as_deref().map_or("-", |t| decode(t).1));
                cells.collect::<Vec<_>>().join(" ")
            };
            let rows = solutions(&compile(&compiler, query), &database());
            assert_eq!(rows.iter().map(line).collect::<Vec<_>>().join("; "), expected, "{query}");
        }
    }
}

#[test]
fn properties_of_one_row_are_one_scan_without_distinct() {
    let query = "SELECT * { ?e :home ?d ; :knows ?f . ?d a :Dept }";
    let plan = compile(&compiler(true), query).iq.to_string();
    assert_eq!((plan.matches("scan").count(), plan.contains("distinct")), (1, false), "{plan}");
}

#[test]
fn the_parts_of_the_dataset_hold_each_quad_once() {
    let compiler = compiler(true);
    let query = "SELECT ?s ?p ?o ?g { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }";
    let mut expected = solutions(&compile(&compiler, query), &database());
    let mut found: Vec<_> = compiler
        .materialize(&Cancellation::default())
        .flat_map(|part| solutions(&part.unwrap(), &database()))
        .collect();
    expected.sort();
    found.sort();
    assert_eq!(found, expected);
}

#[test]
fn optimising_keeps_the_solutions_of_random_queries() {
    let compilers = [true, false].map(compiler);
    let mut answered = 0;
    for seed in 0..150 {
        let (query, database) = (random_query(seed), schema::random_database(seed));
        let [optimised, plain] = compilers.each_ref().map(|compiler| {
            let mut rows = solutions(&compile(compiler, &query), &database);
            rows.sort();
            rows
        });
        assert_eq!(optimised, plain, "seed {seed}: {query}");
        answered += usize::from(!plain.is_empty());
    }
    assert!(answered > 50, "{answered}");
}

#[test]
fn plans_do_not_grow_exponentially() {
    let shapes: [fn(usize) -> String; 3] = [
        |n| "EXISTS { OPTIONAL { ?a :age 1 } } && ".repeat(n) + "true",
        |n| format!("{}?v{} = 2", "IF(".repeat(n), " > 1, ?v, ?v + 1)".repeat(n)),
        |n| format!("{}?v > 1{}", "(".repeat(n), " || ?v < 0) = (?v > 2)".repeat(n)),
    ];
    let compiler = compiler(false);
    for shape in shapes {
        let [small, large] = [4, 12].map(|n| {
            let query = format!("SELECT * {{ ?a :age ?v FILTER({}) }}", shape(n));
            compile(&compiler, &query).iq.to_string().len()
        });
        assert!(large < 12 * small, "{} grows from {small} to {large}", shape(2));
    }
}

#[test]
fn damaged_queries_compile_or_are_refused_without_a_panic() {
    let compiler = compiler(true);
    let mut refused = 0;
    for seed in 0..400 {
        let mut query = random_query(seed);
        let damage = ["é", "\"é\\", "'''", "<", "#", "\\", "\n)", "{", "p:", "\0"];
        query.insert_str(seed as usize * 31 % query.len(), damage[seed as usize % damage.len()]);
        refused += usize::from(compiler.compile(&SourceFile::new("query", query), None).is_err());
    }
    assert!(refused > 300, "{refused}");
}

#[test]
fn what_may_differ_between_evaluations_is_not_copied() {
    for (subquery, mark) in
        [("(RAND() AS ?r) {}", "random"), ("?r { ?r :in [] } LIMIT 1", "limit 1")]
    {
        let query =
            format!("SELECT * {{ ?a :name ?n {{ SELECT {subquery} }} OPTIONAL {{ ?a :age ?v }} }}");
        let plan = compile(&compiler(true), &query).iq.to_string();
        // A limit is repeated further down, in the branches of its own union.
        let depths: Vec<_> = plan
            .lines()
            .filter(|line| line.contains(mark))
            .map(|line| line.len() - line.trim_start().len())
            .collect();
        assert!(depths[1..].iter().all(|depth| *depth > depths[0]), "{plan}");
    }
}

#[test]
fn a_column_gives_language_tags() {
    use ontolake_catalog::schema::Schema;
    use ontolake_catalog::system::System;
    use ontolake_catalog::{mapping, resolve};

    let text = "[MappingDeclaration] @collection [[\nmappingId m\n\
        target <x:{id}> <x:name> {name}@{code} . <x:c{id}> obda:isCanonicalIRIOf <x:{id}> .\n\
        source SELECT * FROM dept\n]]";
    let (mappings, table) = (mapping::parse(&SourceFile::new("m", text)), schema::table("dept"));
    let schema = Schema::new(&System::STANDARD, vec!["public".into()], vec![table.clone()]);
    let definitions =
        resolve::resolve(&mappings, &schema, "db", &Default::default(), "x:").unwrap();
    let row = |(tag, id): (&str, i64)| vec![Value::Int(id), Value::text("n"), Value::text(tag)];
    let rows = ["EN", "de-CH ", "", "en_US"].into_iter().zip(1..).map(row).collect();
    let database = Database::from([(table.name.clone(), rows)]);
    for optimize in [true, false] {
        let inputs = Inputs { definitions: definitions.clone(), ..Inputs::default() };
        let options = crate::testing::graph::options(optimize);
        let options = Options { invalid_iri: InvalidIri::Skip, ..options };
        let compiler = Compiler::new(inputs, options).unwrap().0;
        let cells =
            |compiled: Compiled| solutions(&compiled, &database).into_iter().flatten().flatten();
        for (query, expected) in [
            ("SELECT ?n { ?s :name ?n } ORDER BY ?s", &["@en n", "@de-ch n", "\"n"][..]),
            ("SELECT ?s { ?s :name 'n'@De-ch }", &["<x:c2"]),
            ("SELECT ?s { ?s :name ?n FILTER(LANG(?n) = 'en') }", &["<x:c1"]),
            ("SELECT ?s { ?s :name ?n FILTER(LANGMATCHES(LANG(?n), 'DE')) }", &["<x:c2"]),
        ] {
            assert_eq!(Vec::from_iter(cells(compile(&compiler, query))), expected, "{query}");
        }
        let inputs = Inputs { definitions: definitions.clone(), ..Inputs::default() };
        let compiler = Compiler::new(inputs, crate::testing::graph::options(optimize)).unwrap().0;
        let [check] = &compiler.checks()[..] else { panic!("there is not one check") };
        assert_eq!(
            Vec::from_iter(cells(
                compiler.violations(check, false, &Cancellation::default()).unwrap()
            )),
            ["\"en_us"]
        );
    }
}
