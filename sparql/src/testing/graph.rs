//! Defines mappings and an ontology over the tests' tables, and answers queries on them.

use std::sync::Arc;

use ontolake_catalog::definition::{Definition, Operand, Piece, Rows, TermKind, TermMap};
use ontolake_catalog::diagnostic::SourceFile;
use ontolake_catalog::ontology::{Concept, Ontology, Role, SuperConcept};
use oxrdf::vocab::rdf;
use oxrdf::{GraphName, Literal, NamedNode, Quad};

use super::interpret;
use super::schema::{self, Database};
use crate::{Compiled, Compiler, Inputs, Options};

/// Each mapping is a table, a subject, a predicate, an object and perhaps a graph. `:` is `x:`, a
/// bare word is a column's literal, and `~` makes that literal a decimal.
const MAPPINGS: [&str; 18] = [
    "emp :e/{id} a :Emp",
    "emp :e/{id} :name name",
    "emp :e/{id} :age age",
    "emp :e/{id} :in :d/{dept}",
    "emp :e/{id} :home :d/{home}",
    "emp :e/{id} :knows :e/{age}",
    "emp :e/{name} :age ~badge",
    "dept :d/{id} a :Dept",
    "dept :d/{id} :name name",
    "dept :d/{id} :name code",
    "dept :d/{id} :knows :e/{code}",
    "log :e/{emp} :age kind",
    "log :e/1{kind} :in :d/{emp}",
    "emp :e/{badge} :in :d/{dept}",
    "dept :d/1 :age id",
    "log :e/{emp} a :k/{kind}",
    "log :e/{emp} :knows :e/{kind} :g/{kind}",
    "emp :e/{id} :name name :g/1",
];

fn iri(name: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("x:{name}"))
}

fn definition(line: &str) -> Definition {
    let (table_name, terms) = line.split_once(' ').unwrap();
    let table = schema::table(table_name);
    let operand =
        |name: &str| Operand::Column { relation: 0, column: schema::column(&table, name) };
    let term = |word: &str| match word.strip_prefix(':').map(|name| (name, name.split_once('{'))) {
        _ if word == "a" => TermMap::Constant(rdf::TYPE.into()),
        Some((name, None)) => TermMap::Constant(iri(name).into()),
        Some((_, Some((head, column)))) => TermMap::Built {
            kind: TermKind::Iri,
            pieces: vec![
                Piece::Text(iri(head).into_string()),
                Piece::Encoded(operand(column.trim_end_matches('}'))),
            ],
        },
        None => {
            let (name, datatype) = match word.strip_prefix('~') {
                Some(name) => (name, oxrdf::vocab::xsd::DECIMAL),
                None => (word, schema::column(&table, word).datatype),
            };
            let pieces = vec![Piece::Raw(operand(name))];
            TermMap::Built { kind: TermKind::Typed(datatype.into()), pieces }
        }
    };
    let mut terms = terms.split(' ').map(term);
    Definition {
        mapping: table_name.into(),
        span: SourceFile::new("mappings", line).span(0..line.len()),
        rows: Arc::new(Rows { relations: vec![table.clone()], conditions: Vec::new() }),
        subject: terms.next().unwrap(),
        predicate: terms.next().unwrap(),
        object: terms.next().unwrap(),
        graph: terms.next(),
    }
}

pub(crate) fn options(optimize: bool) -> Options {
    Options { optimize, prefixes: vec![(String::new(), "x:".into())], ..Options::default() }
}

/// Builds a compiler in which `:home` is below `:in`, whose range is `:Dept`, and `:k/1` is below
/// `:Emp`.
pub(crate) fn compiler(optimize: bool) -> Compiler {
    let role = |name: &str, inverse| Role { property: iri(name), inverse };
    let ontology = Ontology {
        class_inclusions: vec![
            (Concept::Some(role("in", true)), SuperConcept::Class(iri("Dept"))),
            (Concept::Class(iri("k/1")), SuperConcept::Class(iri("Emp"))),
        ],
        property_inclusions: vec![(role("home", false), role("in", false))],
        ..Ontology::default()
    };
    let tagged = Literal::new_language_tagged_literal_unchecked("a", "en");
    let facts = [
        Quad::new(iri("boss"), iri("knows"), iri("e/1"), GraphName::DefaultGraph),
        Quad::new(iri("boss"), iri("name"), tagged, GraphName::DefaultGraph),
    ];
    let definitions = MAPPINGS.map(definition).into();
    let inputs = Inputs { definitions, facts: facts.into(), ontology, ..Inputs::default() };
    Compiler::new(inputs, options(optimize)).unwrap().0
}

/// The encoded terms of each solution, in the order of the columns.
pub(crate) fn solutions(compiled: &Compiled, database: &Database) -> Vec<Vec<Option<String>>> {
    let terms: Vec<_> = compiled.columns.iter().map(|own| own.binding.cases().encoded()).collect();
    let solution = |row| {
        terms.iter().map(|term| interpret::value(term, row).as_str().map(String::from)).collect()
    };
    interpret::rows(&compiled.iq, database).iter().map(solution).collect()
}
