//! Writes mappings in R2RML.

use std::collections::HashSet;

use indexmap::IndexMap;
use oxrdf::vocab::{rdf, rdfs};
use oxrdf::{BlankNode, Literal, NamedNode, NamedOrBlankNode, Term, Triple};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{id, template, unused_name};
use crate::mapping::r2rml::{IRI_SAFE, RML, RR};
use crate::mapping::{Entry, Form, Kind, LogicalTable, Mappings, Part, QuadSpec, TermSpec};
use crate::rdf::turtle;

const UNSAFE: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b':');

type Values = Vec<(&'static str, Term)>;

pub(super) fn of(mappings: &Mappings) -> String {
    let mut writer = Writer::default();
    mappings.entries.iter().for_each(|entry| writer.entry(entry));
    let mut prefixes = mappings.prefixes.clone();
    prefixes.insert("rr".to_owned(), RR.to_owned());
    if writer.triples.iter().any(|triple| triple.predicate == rr("languageMap")) {
        prefixes.entry("rml".to_owned()).or_insert_with(|| RML[0].to_owned());
    }
    turtle::write(&writer.triples, &prefixes, None)
}

/// Makes the IRI of a name of R2RML, or of one of the two properties that go beyond it.
fn rr(name: &str) -> NamedNode {
    NamedNode::new_unchecked(match name {
        "languageMap" => format!("{}{name}", RML[0]),
        "iriSafe" => IRI_SAFE.to_owned(),
        _ => format!("{RR}{name}"),
    })
}

fn text(text: &str) -> Term {
    Literal::from(text).into()
}

#[derive(Default)]
struct Writer {
    triples: Vec<Triple>,
    names: HashSet<String>,
}

impl Writer {
    fn describe(&mut self, node: NamedOrBlankNode, values: Values) -> Term {
        for (name, value) in values {
            self.triples.push(Triple::new(node.clone(), rr(name), value));
        }
        node.into()
    }

    fn node(&mut self, values: Values) -> Term {
        self.describe(BlankNode::default().into(), values)
    }

    fn term_map(&mut self, spec: &TermSpec) -> Values {
        let (kind, parts) = match spec {
            TermSpec::Constant(term) => return vec![("constant", term.clone())],
            TermSpec::Built(kind, parts) => (kind, &parts[..]),
        };
        let (tag, parts) = parts.split_at(usize::from(*kind == Kind::TaggedByColumn));
        let source = match (kind, parts) {
            (_, [Part::Raw(column)]) => ("column", text(&column.name)),
            // A mapping's `rdfs:Literal` asks for the natural datatype, and a constant's does not.
            (Kind::Typed(datatype), [Part::Text(value)]) if *datatype != rdfs::LITERAL => {
                let literal = Literal::new_typed_literal(value, datatype.clone());
                return vec![("constant", literal.into())];
            }
            (Kind::Tagged(tag), [Part::Text(value)]) => {
                let literal = Literal::new_language_tagged_literal_unchecked(value, tag);
                return vec![("constant", literal.into())];
            }
            _ => ("template", text(&template(parts))),
        };
        let mut values = vec![source];
        match kind {
            Kind::Iri if values[0].0 == "template" => {}
            Kind::Natural => {}
            Kind::Iri => values.push(("termType", rr("IRI").into())),
            Kind::BlankNode => {
                values.push(("termType", rr("BlankNode").into()));
                if parts.iter().any(|part| matches!(part, Part::Encoded(_))) {
                    values.push(("iriSafe", Literal::from(true).into()));
                }
            }
            Kind::Typed(datatype) => values.push(("datatype", datatype.clone().into())),
            Kind::Tagged(tag) => values.push(("language", text(tag))),
            Kind::TaggedByColumn => {
                let column = self.term_map(&TermSpec::Built(Kind::Natural, tag.to_vec()));
                values.push(("termType", rr("Literal").into()));
                values.push(("languageMap", self.node(column)));
            }
        }
        values
    }

    fn term_node(&mut self, spec: &TermSpec) -> Term {
        let values = self.term_map(spec);
        self.node(values)
    }

    fn map(&mut self, entry: &Entry, table: &LogicalTable, subject: Values, pairs: Values) -> Term {
        let name = format!("urn:{}", utf8_percent_encode(&id(&entry.name), UNSAFE));
        let node = NamedNode::new_unchecked(unused_name(name, &mut self.names));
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
        for quad in &entry.quads {
            subjects.entry(self.term_map(&quad.subject)).or_default().push(quad);
        }
        for (mut subject, quads) in subjects {
            let mut pairs = Values::new();
            for quad in quads {
                let is_plain = quad.graph.is_none() && entry.join.is_none();
                match (&quad.predicate, &quad.object) {
                    (TermSpec::Constant(Term::NamedNode(verb)), TermSpec::Constant(class))
                        if is_plain && *verb == rdf::TYPE && class.is_named_node() =>
                    {
                        subject.push(("class", class.clone()));
                    }
                    _ => pairs.push(("predicateObjectMap", self.pair(entry, quad))),
                }
            }
            self.map(entry, &entry.table, subject, pairs);
        }
    }

    fn pair(&mut self, entry: &Entry, quad: &QuadSpec) -> Term {
        let mut object = self.term_map(&quad.object);
        if let Some(join) = &entry.join {
            object =
                vec![("parentTriplesMap", self.map(entry, &join.parent, object, Values::new()))];
            for (child, parent) in &join.conditions {
                let columns = vec![("child", text(&child.name)), ("parent", text(&parent.name))];
                object.push(("joinCondition", self.node(columns)));
            }
        }
        let predicate = match &quad.predicate {
            TermSpec::Constant(iri) => ("predicate", iri.clone()),
            built => ("predicateMap", self.term_node(built)),
        };
        let mut values = vec![predicate, ("objectMap", self.node(object))];
        values.extend(quad.graph.as_ref().map(|graph| ("graphMap", self.term_node(graph))));
        self.node(values)
    }
}
