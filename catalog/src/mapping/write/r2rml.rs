//! Writes R2RML.

use std::collections::HashSet;

use indexmap::IndexMap;
use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, Literal, NamedNode, NamedOrBlankNode, Term, Triple};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{id, template};
use crate::mapping::r2rml::RR;
use crate::mapping::{Entry, Form, Kind, LogicalTable, Mappings, Part, QuadSpec, TermSpec};
use crate::pretty;

const UNSAFE: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b':');

type Values = Vec<(&'static str, Term)>;

pub(super) fn of(mappings: &Mappings) -> String {
    let mut writer = Writer::default();
    mappings.entries.iter().for_each(|entry| writer.entry(entry));
    let mut prefixes = mappings.prefixes.clone();
    prefixes.insert("rr".to_owned(), RR.to_owned());
    pretty::turtle(&writer.triples, &prefixes, None)
}

fn rr(name: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("{RR}{name}"))
}

fn text(text: &str) -> Term {
    Literal::from(text).into()
}

fn term_map(spec: &TermSpec) -> Values {
    let (kind, parts) = match spec {
        TermSpec::Constant(term) => return vec![("constant", term.clone())],
        TermSpec::Built(kind, parts) => (kind, parts),
    };
    let source = match (kind, &parts[..]) {
        (_, [Part::Raw(column)]) => ("column", text(&column.name)),
        (Kind::Typed(datatype), [Part::Text(value)]) => {
            return vec![("constant", Literal::new_typed_literal(value, datatype.clone()).into())];
        }
        (Kind::Tagged(tag), [Part::Text(value)]) => {
            return vec![(
                "constant",
                Literal::new_language_tagged_literal_unchecked(value, tag).into(),
            )];
        }
        _ => ("template", text(&template(parts))),
    };
    let detail = match kind {
        Kind::Iri if source.0 == "template" => return vec![source],
        Kind::Natural => return vec![source],
        Kind::Iri => ("termType", rr("IRI").into()),
        Kind::BlankNode => ("termType", rr("BlankNode").into()),
        Kind::Typed(datatype) => ("datatype", datatype.clone().into()),
        Kind::Tagged(tag) => ("language", text(tag)),
    };
    vec![source, detail]
}

#[derive(Default)]
struct Writer {
    triples: Vec<Triple>,
    names: HashSet<String>,
}

impl Writer {
    fn describe(&mut self, node: NamedOrBlankNode, values: Values) -> Term {
        self.triples.extend(
            values.into_iter().map(|(name, value)| Triple::new(node.clone(), rr(name), value)),
        );
        node.into()
    }

    fn node(&mut self, values: Values) -> Term {
        self.describe(BlankNode::default().into(), values)
    }

    fn map(&mut self, entry: &Entry, table: &LogicalTable, subject: Values, pairs: Values) -> Term {
        let name = format!("urn:{}", utf8_percent_encode(&id(&entry.name), UNSAFE));
        let mut names =
            [name.clone()].into_iter().chain((2..).map(|number| format!("{name}-{number}")));
        let node = NamedNode::new_unchecked(
            names.find(|name| self.names.insert(name.clone())).unwrap_or_default(),
        );
        self.triples.push(Triple::new(node.clone(), rdf::TYPE, rr("TriplesMap")));
        let key = if table.form == Form::Name { "tableName" } else { "sqlQuery" };
        let own = vec![
            ("logicalTable", self.node(vec![(key, text(table.text.trim()))])),
            ("subjectMap", self.node(subject)),
        ];
        self.describe(node.into(), [own, pairs].concat())
    }

    fn entry(&mut self, entry: &Entry) {
        let mut subjects: IndexMap<Values, Vec<&QuadSpec>> = IndexMap::new();
        entry
            .quads
            .iter()
            .for_each(|quad| subjects.entry(term_map(&quad.subject)).or_default().push(quad));
        for (mut subject, quads) in subjects {
            let mut pairs = Values::new();
            for quad in quads {
                match (&quad.predicate, &quad.object, &quad.graph, &entry.join) {
                    (
                        TermSpec::Constant(Term::NamedNode(verb)),
                        TermSpec::Constant(class @ Term::NamedNode(_)),
                        None,
                        None,
                    ) if *verb == rdf::TYPE => {
                        subject.push(("class", class.clone()));
                    }
                    _ => pairs.push(("predicateObjectMap", self.pair(entry, quad))),
                }
            }
            self.map(entry, &entry.table, subject, pairs);
        }
    }

    fn pair(&mut self, entry: &Entry, quad: &QuadSpec) -> Term {
        let mut object = term_map(&quad.object);
        if let Some(join) = &entry.join {
            object =
                vec![("parentTriplesMap", self.map(entry, &join.parent, object, Values::new()))];
            for (child, parent) in &join.conditions {
                object.push((
                    "joinCondition",
                    self.node(vec![("child", text(&child.name)), ("parent", text(&parent.name))]),
                ));
            }
        }
        let predicate = match &quad.predicate {
            TermSpec::Constant(iri) => ("predicate", iri.clone()),
            built => ("predicateMap", self.node(term_map(built))),
        };
        let mut values = vec![predicate, ("objectMap", self.node(object))];
        values.extend(quad.graph.as_ref().map(|graph| ("graphMap", self.node(term_map(graph)))));
        self.node(values)
    }
}
