//! Query results, and when two of them are the same.

use std::collections::{BTreeMap, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};

use bigdecimal::BigDecimal;
use ontolake::arrow::array::RecordBatch;
use ontolake::arrow::util::display::{ArrayFormatter, FormatOptions};
use oxrdf::{GraphName, Literal, Quad, Term};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

pub const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

pub type Row = Vec<Option<Term>>;

/// Solutions. A boolean is one cell, and a graph is a row for each quad.
#[derive(Clone, Debug)]
pub struct Answer {
    pub variables: Vec<String>,
    pub rows: Vec<Row>,
}

/// Which literals count as the same.
#[derive(Clone, Copy, PartialEq)]
pub enum Literals {
    /// Those with one spelling.
    Exact,
    /// Also numbers, booleans and instants of one datatype and value.
    ByValue,
}

impl Answer {
    pub fn boolean(value: bool) -> Answer {
        Answer {
            variables: vec!["(ask)".into()],
            rows: vec![vec![Some(Literal::from(value).into())]],
        }
    }

    /// Keeps duplicates, so that a graph that repeats a quad differs from one that does not.
    pub fn graph(quads: impl IntoIterator<Item = Quad>) -> Answer {
        let row = |quad: Quad| {
            let graph = match quad.graph_name {
                GraphName::NamedNode(name) => Some(name.into()),
                GraphName::BlankNode(name) => Some(name.into()),
                GraphName::DefaultGraph => None,
            };
            vec![Some(quad.subject.into()), Some(quad.predicate.into()), Some(quad.object), graph]
        };
        let variables = ["(s)", "(p)", "(o)", "(g)"].map(String::from).into();
        Answer { variables, rows: quads.into_iter().map(row).collect() }
    }

    pub fn parse(format: QueryResultsFormat, text: &str) -> Result<Answer, String> {
        let parsed = QueryResultsParser::from_format(format).for_slice(text);
        let solutions = match parsed.map_err(|error| error.to_string())? {
            SliceQueryResultsParserOutput::Boolean(value) => return Ok(Answer::boolean(value)),
            SliceQueryResultsParserOutput::Solutions(solutions) => solutions,
        };
        let variables = solutions.variables().iter().map(|it| it.as_str().to_owned()).collect();
        let rows =
            solutions.map(|row| row.map(|row| row.values().to_vec()).map_err(|e| e.to_string()));
        Ok(Answer { variables, rows: rows.collect::<Result<_, _>>()? })
    }

    pub fn distinct(mut self) -> Answer {
        let mut seen = std::collections::HashSet::new();
        self.rows.retain(|row| seen.insert(row.clone()));
        self
    }

    /// Compares as multisets, up to the names of blank nodes.
    pub fn same_as(&self, expected: &Answer, literals: Literals) -> Result<(), String> {
        let mut variables = [self.variables.clone(), expected.variables.clone()];
        variables.iter_mut().for_each(|names| names.sort());
        if variables[0] != variables[1] {
            return Err(format!("variables {:?}, expected {:?}", variables[0], variables[1]));
        }
        let mut surplus: BTreeMap<String, i64> = BTreeMap::new();
        for (answer, sign) in [(self, 1), (expected, -1)] {
            for line in answer.lines(&expected.variables, literals) {
                *surplus.entry(line).or_default() += sign;
            }
        }
        surplus.retain(|_, count| *count != 0);
        if surplus.is_empty() {
            return Ok(());
        }
        let (got, wanted, names) =
            (self.rows.len(), expected.rows.len(), expected.variables.join(" "));
        let mut text = format!("{got} rows, expected {wanted}; columns {names}");
        for (label, sign) in [("missing", -1), ("extra", 1)] {
            for (line, count) in surplus.iter().filter(|(_, count)| count.signum() == sign).take(8)
            {
                text += &format!("\n  {label} {}x: {line}", count.abs());
            }
        }
        Err(text)
    }

    /// Compares the order of rows, as far as these variables show it.
    pub fn same_order(&self, expected: &Answer, variables: &[String]) -> Result<(), String> {
        let [got, wanted] = [self, expected].map(|it| it.lines(variables, Literals::ByValue));
        match got.iter().zip(&wanted).position(|(got, wanted)| got != wanted) {
            Some(at) => Err(format!("row {} is {}\n  expected {}", at + 1, got[at], wanted[at])),
            None => Ok(()),
        }
    }

    /// Each row as text. A blank node is named after the rows that it stands in, and, round by
    /// round, after the names of the other blank nodes there.
    fn lines(&self, variables: &[String], literals: Literals) -> Vec<String> {
        let position = |name| self.variables.iter().position(|own| own == name).unwrap();
        let columns: Vec<usize> = variables.iter().map(position).collect();
        let mut names: HashMap<&Term, u64> = HashMap::new();
        let mut lines = Vec::new();
        for _ in 0..4 {
            let cell = |cell: &Option<Term>| match cell {
                None => "-".to_owned(),
                Some(node @ Term::BlankNode(_)) => format!("_:{:x}", names.get(node).unwrap_or(&0)),
                Some(Term::Literal(literal)) if literals == Literals::ByValue => {
                    by_value(literal).to_string()
                }
                Some(term) => term.to_string(),
            };
            let line =
                |row: &Row| columns.iter().map(|&at| cell(&row[at])).collect::<Vec<_>>().join(" ");
            lines = self.rows.iter().map(|row| line(row).replace(XSD, "xsd:")).collect();
            names.clear();
            for (row, line) in self.rows.iter().zip(&lines) {
                for (place, &at) in columns.iter().enumerate() {
                    if let Some(node @ Term::BlankNode(_)) = &row[at] {
                        let mut hasher = DefaultHasher::new();
                        (place, line).hash(&mut hasher);
                        let name = names.entry(node).or_default();
                        *name = name.wrapping_add(hasher.finish());
                    }
                }
            }
            if names.is_empty() {
                break;
            }
        }
        lines
    }
}

/// Cells are separated by `|`, and NULL is `-`.
pub fn lines(batches: &[RecordBatch]) -> Vec<String> {
    let options = FormatOptions::new().with_null("-");
    let line = |batch: &RecordBatch, row: usize| {
        let cell =
            |column| ArrayFormatter::try_new(column, &options).unwrap().value(row).to_string();
        batch.columns().iter().map(|column| cell(column.as_ref())).collect::<Vec<_>>().join("|")
    };
    batches
        .iter()
        .flat_map(|batch| (0..batch.num_rows()).map(move |row| line(batch, row)))
        .collect()
}

pub fn by_value(literal: &Literal) -> Literal {
    let text = literal.value();
    let value = match literal.datatype().as_str().strip_prefix(XSD) {
        Some("integer" | "decimal" | "int" | "long") => {
            text.parse::<BigDecimal>().ok().map(|number| number.normalized().to_plain_string())
        }
        Some("double") => text.parse::<f64>().ok().map(|number| (number + 0.0).to_string()),
        Some("float") => text.parse::<f32>().ok().map(|number| (number + 0.0).to_string()),
        Some("boolean") => text.parse::<oxsdatatypes::Boolean>().ok().map(|it| it.to_string()),
        Some("dateTime") => text.parse::<oxsdatatypes::DateTime>().ok().and_then(|instant| {
            let zone = instant.timezone_offset().map(|_| oxsdatatypes::TimezoneOffset::UTC);
            Some(instant.adjust(zone)?.to_string())
        }),
        _ => None,
    };
    value.map_or_else(|| literal.clone(), |it| Literal::new_typed_literal(it, literal.datatype()))
}

#[test]
fn answers_differ_by_duplicates_spelling_and_shared_blank_nodes() {
    let answer =
        |rows: &str| Answer::parse(QueryResultsFormat::Tsv, &format!("?a\t?b\n{rows}")).unwrap();
    let same = |a, b, literals| answer(a).same_as(&answer(b), literals).is_ok();
    assert!(same("_:a\t_:b\n_:b\t1\n", "_:y\t1\n_:x\t_:y\n", Literals::Exact));
    assert!(!same("_:a\t_:b\n_:b\t1\n", "_:x\t1\n_:x\t_:y\n", Literals::Exact));
    assert!(!same("1\t\n1\t\n", "1\t\n", Literals::ByValue));
    assert!(!same("1.0\t1\n", "1.00\t1\n", Literals::Exact));
    assert!(same("1.0\t1\n", "1.00\t1\n", Literals::ByValue));
    assert!(!same("1.0\t1\n", "1\t1\n", Literals::ByValue));
}
