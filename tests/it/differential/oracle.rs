//! spareval over the materialised graph.
//!
//! It spells doubles in its own way, and its integers and decimals are bounded. So doubles are
//! respelled on the way in and out, and arithmetic is done by the functions here.

use bigdecimal::{BigDecimal, RoundingMode, Zero};
use oxrdf::vocab::xsd;
use oxrdf::{Dataset, GraphName, Literal, NamedNode, Quad, Term};
use spareval::{QueryEvaluator, QueryResults};
use spargebra::SparqlParser;

use super::query::Query;
use crate::support::answer::Answer;

/// A larger answer tests no more, and takes long.
const MAX_ROWS: usize = 1000;

pub(super) struct Oracle {
    dataset: Dataset,
    evaluator: QueryEvaluator,
}

impl Oracle {
    pub fn new(graph: &[Quad]) -> Oracle {
        let quad = |quad: &Quad| Quad { object: inward(quad.object.clone()), ..quad.clone() };
        let name = |name: &str| NamedNode::new(format!("oracle:{name}")).unwrap();
        let mut evaluator = QueryEvaluator::new()
            .without_optimizations()
            .with_custom_function(name("spell"), |terms| {
                Some(Literal::from(literal(&outward(terms[0].clone()))?.value()).into())
            })
            .with_custom_function(name("total"), |terms| {
                let numbers = literal(&terms[0])?.value().split_whitespace();
                let total: BigDecimal = numbers.map(|it| it.parse::<BigDecimal>().unwrap()).sum();
                Some(Literal::new_typed_literal(total.to_plain_string(), xsd::INTEGER).into())
            });
        for operator in ['+', '-', '*', '/'] {
            let function = move |terms: &[Term]| {
                arithmetic(operator, literal(&terms[0])?, literal(&terms[1])?).map(Term::from)
            };
            evaluator = evaluator.with_custom_function(name(&operator.to_string()), function);
        }
        Oracle { dataset: graph.iter().map(quad).collect(), evaluator }
    }

    /// `None` if the answer is too large.
    pub fn answer(&self, query: &Query) -> Option<Answer> {
        let text = query.for_oracle();
        let parsed =
            SparqlParser::new().parse_query(&text).unwrap_or_else(|why| panic!("{why}: {text}"));
        let mut answer = match self.evaluator.prepare(&parsed).execute(&self.dataset).unwrap() {
            QueryResults::Boolean(value) => Answer::boolean(value),
            QueryResults::Graph(triples) => Answer::graph(
                triples.map(|triple| triple.unwrap().in_graph(GraphName::DefaultGraph)),
            )
            .distinct(),
            QueryResults::Solutions(solutions) => Answer {
                variables: solutions.variables().iter().map(|it| it.as_str().to_owned()).collect(),
                rows: solutions
                    .take(MAX_ROWS + 1)
                    .map(|row| row.unwrap().values().to_vec())
                    .collect(),
            },
        };
        answer.rows.iter_mut().flatten().for_each(|cell| *cell = cell.take().map(outward));
        (answer.rows.len() <= MAX_ROWS).then_some(answer)
    }
}

fn literal(term: &Term) -> Option<&Literal> {
    if let Term::Literal(literal) = term { Some(literal) } else { None }
}

fn double(term: &Term) -> Option<f64> {
    literal(term)
        .filter(|it| it.datatype() == xsd::DOUBLE)?
        .value()
        .parse()
        .ok()
        .filter(|it: &f64| it.is_finite())
}

/// A term as spareval spells it after any expression.
pub(super) fn inward(term: Term) -> Term {
    double(&term).map_or(term, |number| Literal::from(number).into())
}

fn outward(term: Term) -> Term {
    double(&term).map_or(term, |number| {
        let text = format!("{number:E}");
        let text = if text.contains('.') { text } else { text.replace('E', ".0E") };
        Literal::new_typed_literal(text, xsd::DOUBLE).into()
    })
}

/// XPath's operators, with unbounded integers and decimals, and a quotient cut after 18 digits.
fn arithmetic(operator: char, a: &Literal, b: &Literal) -> Option<Literal> {
    let types = [a.datatype(), b.datatype()];
    if !types.iter().all(|it| [xsd::INTEGER, xsd::DECIMAL, xsd::DOUBLE].contains(it)) {
        return None;
    }
    if types.contains(&xsd::DOUBLE) {
        let (a, b): (f64, f64) = (a.value().parse().ok()?, b.value().parse().ok()?);
        return Some(Literal::from(match operator {
            '+' => a + b,
            '-' => a - b,
            '*' => a * b,
            _ => a / b,
        }));
    }
    let (a, b): (BigDecimal, BigDecimal) = (a.value().parse().ok()?, b.value().parse().ok()?);
    let value = match operator {
        '+' => a + b,
        '-' => a - b,
        '*' => a * b,
        _ if b.is_zero() => return None,
        _ => (a / b).with_scale_round(18, RoundingMode::Down),
    };
    let whole = operator != '/' && types == [xsd::INTEGER; 2];
    let datatype = if whole { xsd::INTEGER } else { xsd::DECIMAL };
    Some(Literal::new_typed_literal(value.normalized().to_plain_string(), datatype))
}
