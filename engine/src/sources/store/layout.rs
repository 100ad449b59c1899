//! Defines a store's tables and its manifest. Stores on users' disks have this form, so a change
//! needs a new format number and a reader for the old one.

use std::collections::BTreeMap;

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{GraphNameRef, NamedNodeRef, QuadRef, TermRef};
use rusqlite::types::ValueRef;
use serde::{Deserialize, Serialize};

pub(crate) const FORMAT: u64 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub format: u64,
    /// The name of the SQLite file, which is in the same folder.
    pub file: String,
    /// The prefixes of the mappings, which queries may use.
    pub prefixes: Vec<(String, String)>,
    /// The tables, of which the n-th is called `tn`.
    pub tables: Vec<Table>,
}

/// A table, which holds the triples whose terms are of the same kinds.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Table {
    #[serde(flatten)]
    pub kinds: Kinds,
    /// The class or property that each number in the column `name` stands for.
    pub names: BTreeMap<String, i64>,
}

/// The kinds of term in the columns `s`, `o` and `g`. Members of classes have no object.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Kinds {
    subject: Kind,
    object: Option<Kind>,
    graph: Option<Kind>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    Iri,
    Blank,
    /// An `xsd:integer` of 64 bits, in its plainest spelling. All the others are text.
    Integer,
    Datatype(String),
    Language(String),
}

fn cell(term: TermRef<'_>) -> (Kind, ValueRef<'_>) {
    let (kind, text) = match term {
        TermRef::NamedNode(iri) => (Kind::Iri, iri.as_str()),
        TermRef::BlankNode(node) => (Kind::Blank, node.as_str()),
        TermRef::Literal(literal) => {
            let text = literal.value();
            let integer = || text.parse::<i64>().ok().filter(|value| value.to_string() == text);
            match (literal.language(), literal.datatype()) {
                (Some(tag), _) => (Kind::Language(tag.to_owned()), text),
                (_, xsd::INTEGER) if let Some(value) = integer() => {
                    return (Kind::Integer, ValueRef::Integer(value));
                }
                (_, datatype) => (Kind::Datatype(datatype.as_str().to_owned()), text),
            }
        }
    };
    (kind, text.into())
}

/// Splits a quad into its table's kinds, its class or property, and its other columns.
pub(crate) fn row(quad: QuadRef<'_>) -> (Kinds, NamedNodeRef<'_>, Vec<ValueRef<'_>>) {
    let (name, object) = match quad.object {
        TermRef::NamedNode(class) if quad.predicate == rdf::TYPE => (class, None),
        object => (quad.predicate, Some(cell(object))),
    };
    let graph = match quad.graph_name {
        GraphNameRef::NamedNode(iri) => Some(cell(iri.into())),
        GraphNameRef::BlankNode(node) => Some(cell(node.into())),
        GraphNameRef::DefaultGraph => None,
    };
    let (subject, value) = cell(quad.subject.into());
    let values = [value].into_iter().chain(object.iter().chain(&graph).map(|it| it.1)).collect();
    (Kinds { subject, object: object.map(|it| it.0), graph: graph.map(|it| it.0) }, name, values)
}

impl Kind {
    /// Writes a column as a term of a mapping's target.
    fn term(&self, column: &str) -> String {
        match self {
            Kind::Iri => format!("<{{{column}}}>"),
            Kind::Blank => format!("_:{{{column}}}"),
            Kind::Integer => format!("{{{column}}}"),
            Kind::Datatype(iri) => format!("{{{column}}}^^<{iri}>"),
            Kind::Language(tag) => format!("{{{column}}}@{tag}"),
        }
    }
}

impl Kinds {
    /// Lists the table's columns other than `name`, each with its SQL type.
    pub fn columns(&self) -> Vec<(&'static str, &'static str)> {
        let kinds =
            [("s", Some(&self.subject)), ("o", self.object.as_ref()), ("g", self.graph.as_ref())];
        let typed = |(name, kind): (_, Option<&Kind>)| {
            Some((name, if *kind? == Kind::Integer { "INTEGER" } else { "TEXT" }))
        };
        kinds.into_iter().filter_map(typed).collect()
    }
}

impl Manifest {
    /// Writes the mapping from the store's tables to its triples, in `.obda`.
    pub fn mapping(&self) -> String {
        let is_new = |name: &str| !["rdf", "rdfs", "owl", "xsd", "obda"].contains(&name);
        let prefixes = self.prefixes.iter().filter(|(name, _)| is_new(name));
        let prefixes: String = prefixes.map(|(name, iri)| format!("{name}: {iri}\n")).collect();
        let mut text =
            format!("[PrefixDeclaration]\n{prefixes}\n[MappingDeclaration] @collection [[\n");
        for (at, Table { kinds, names }) in self.tables.iter().enumerate() {
            for (name, number) in names {
                let rest = kinds
                    .object
                    .as_ref()
                    .map_or(format!("a <{name}>"), |it| format!("<{name}> {}", it.term("o")));
                let triple = format!("{} {rest} .", kinds.subject.term("s"));
                let target =
                    kinds.graph.as_ref().map(|it| format!("GRAPH {} {{ {triple} }}", it.term("g")));
                let target = target.unwrap_or(triple);
                text += &format!(
                    "mappingId store\ntarget {target}\nsource SELECT * FROM t{at} WHERE name = {number}\n\n"
                );
            }
        }
        text + "]]\n"
    }
}
