//! Ten-pattern queries over a specification of 1,000 mappings, where each pattern is a union
//! of some fifty joins of views.

use oxrdf::Dataset;
use spareval::{QueryEvaluator, QueryResults};
use spargebra::SparqlParser;

use crate::support::answer::{Answer, Literals};
use crate::support::database::{Database, System, on_each_system};
use crate::support::engine::Engine;
use crate::support::industrial::Specification;
use crate::support::{Report, say};

const QUERIES: [(&str, &str); 3] = [
    (
        "chain",
        "?a :p0_0 ?b. ?a a :C0_0. ?b a :C1_0. ?b :p1_0 ?c. ?c a :C2_0. ?c :p2_0 ?d. ?d a :C3_0. ?d :p3_0 ?e. ?e a :C4_0. ?e :p4_0 ?f",
    ),
    (
        "star",
        "?a a :C5_0. ?a a :C6_1. ?a :p5_0 ?b. ?b a :C7_0. ?a :p6_1 ?c. ?c a :C8_0. ?a :p7_0 ?d. ?a :p8_2 ?e. ?f :p0_0 ?a. ?a :p1_0 ?g",
    ),
    (
        "tree",
        "?a :p2_0 ?b. ?b :p2_0 ?c. ?b :p3_2 ?d. ?e :p4_1 ?d. ?e a :C0_0. ?a a :C0_1. ?c :p5_0 ?f. ?g :p6_0 ?a. ?g a :C1_0. ?h :p7_3 ?c",
    ),
];

on_each_system!(run);

fn run(system: System) {
    let mut database = Database::scratch(system);
    let specification = Specification::new(&mut database, 1000, 9);
    let graph: Dataset = specification.graph(&mut database).into_iter().collect();
    let engine = Engine::load(specification.setup.clone()).unwrap();
    let select = |patterns: &str| format!("PREFIX : <http://x/> SELECT * {{ {patterns} }}");
    let size = |patterns: &str| engine.statements(&select(patterns)).unwrap().concat().len();
    let mut report = Report::new(format!("industrial/{}", system.name()));
    for (name, patterns) in QUERIES {
        let expected = answer(&graph, &select(patterns));
        assert!(!expected.rows.is_empty(), "{name} tests nothing");
        let (whole, parts) = (size(patterns), patterns.split(". ").map(size).sum::<usize>());
        let rows = expected.rows.len();
        say(&format!(
            "industrial/{} {name}: {rows} rows; {whole} bytes of SQL, {parts} for its patterns",
            system.name()
        ));
        let outcome =
            engine.query(&select(patterns)).and_then(|it| it.same_as(&expected, Literals::Exact));
        report.record(
            name,
            if whole > parts * 3 / 2 { Err("its SQL is too long".into()) } else { outcome },
        );
    }
    report.finish(QUERIES.len());
}

/// Answers a SELECT query with spareval.
pub fn answer(graph: &Dataset, query: &str) -> Answer {
    let query = SparqlParser::new().parse_query(query).unwrap();
    let QueryResults::Solutions(solutions) =
        QueryEvaluator::new().prepare(&query).execute(graph).unwrap()
    else {
        panic!("no SELECT")
    };
    Answer {
        variables: solutions.variables().iter().map(|it| it.as_str().to_owned()).collect(),
        rows: solutions.map(|row| row.unwrap().values().to_vec()).collect(),
    }
}
