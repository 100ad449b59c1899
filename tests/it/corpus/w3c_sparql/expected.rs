//! Checks an answer against a test's result file.

use std::path::Path;

use oxrdf::Term;
use sparesults::QueryResultsFormat;
use spargebra::Query;
use spargebra::algebra::{Expression, GraphPattern, OrderExpression};

use super::Test;
use crate::support::answer::{Answer, Literals};
use crate::support::engine::Engine;
use crate::support::manifest::{Manifest, quads, text_of};
use crate::support::read;

pub(super) fn check(test: &Test, engine: &Engine) -> Result<(), String> {
    let path = test.result.as_ref().unwrap();
    let extension = path.extension().unwrap().to_str().unwrap();
    let (answer, expected) = match (extension, QueryResultsFormat::from_extension(extension)) {
        ("csv", _) => return same_csv(&engine.written(&test.query, "csv")?, &read(path)),
        ("tsv", Some(format)) => (
            Answer::parse(format, &engine.written(&test.query, "tsv")?)?,
            Answer::parse(format, &read(path))?,
        ),
        (_, Some(format)) => (engine.query(&test.query)?, Answer::parse(format, &read(path))?),
        (_, None) => (engine.query(&test.query)?, from_rdf(path)),
    };
    let (answer, expected) =
        if test.lax { (answer.distinct(), expected.distinct()) } else { (answer, expected) };
    // The standard does not fix how a computed value is spelled. TSV may abbreviate any number.
    let computes = test.query.split_whitespace().any(|word| word.eq_ignore_ascii_case("AS"));
    answer.same_as(
        &expected,
        if computes || extension == "tsv" { Literals::ByValue } else { Literals::Exact },
    )?;
    match test.parsed() {
        Some(Query::Select { pattern, .. }) => {
            answer.same_order(&expected, &sorted_variables(&pattern, &expected.variables))
        }
        _ => Ok(()),
    }
}

/// The variables whose sequence ORDER BY decides: its keys, or all where a key is not shown.
fn sorted_variables(pattern: &GraphPattern, shown: &[String]) -> Vec<String> {
    let keys = match pattern {
        GraphPattern::Slice { inner, .. }
        | GraphPattern::Distinct { inner }
        | GraphPattern::Reduced { inner } => {
            return sorted_variables(inner, shown);
        }
        GraphPattern::Project { inner, .. }
            if let GraphPattern::OrderBy { expression, .. } = &**inner =>
        {
            expression
        }
        _ => return Vec::new(),
    };
    let variable =
        |(OrderExpression::Asc(key) | OrderExpression::Desc(key)): &OrderExpression| match key {
            Expression::Variable(key) => shown.iter().find(|name| *name == key.as_str()).cloned(),
            _ => None,
        };
    keys.iter().map(variable).collect::<Option<_>>().unwrap_or_else(|| shown.to_vec())
}

/// A graph, or solutions in the result-set vocabulary of the SPARQL 1.0 suite.
fn from_rdf(path: &Path) -> Answer {
    let graph = Manifest(quads(path));
    let Some(set) = graph.instances("ResultSet").pop() else {
        return Answer::graph(graph.0).distinct();
    };
    if let Some(value) = graph.get(&set, "boolean") {
        return Answer::boolean(text_of(value) == "true");
    }
    let variables: Vec<String> =
        graph.all(&set, "resultVariable").into_iter().map(|it| text_of(it).into()).collect();
    let mut solutions = graph.all(&set, "solution");
    solutions.sort_by_key(|it| {
        graph.get(it, "index").map(|index| text_of(index).parse::<u32>().unwrap())
    });
    let cell = |solution: &Term, variable: &str| {
        let bindings = graph.all(solution, "binding");
        let binding = bindings.iter().find(|it| text_of(graph.one(it, "variable")) == variable)?;
        Some(graph.one(binding, "value").clone())
    };
    let rows =
        solutions.iter().map(|it| variables.iter().map(|name| cell(it, name)).collect()).collect();
    Answer { variables, rows }
}

/// Line by line, apart from the labels of blank nodes.
fn same_csv(got: &str, expected: &str) -> Result<(), String> {
    let lines = |text: &str| -> Vec<String> {
        let unlabelled =
            |cell: &str| if cell.starts_with("_:") { "_:".to_owned() } else { cell.to_owned() };
        text.lines()
            .map(|line| line.split(',').map(unlabelled).collect::<Vec<_>>().join(","))
            .collect()
    };
    if lines(got) == lines(expected) { Ok(()) } else { Err(format!("{got}\nexpected\n{expected}")) }
}
