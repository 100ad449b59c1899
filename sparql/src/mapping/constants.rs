//! Turns rows of constant terms, from facts or VALUES, into tables of columns.

use std::collections::BTreeSet;
use std::sync::Arc;

use indexmap::IndexMap;
use ontolake_catalog::value::Value;
use oxrdf::vocab::rdf;
use oxrdf::{GraphNameRef, NamedNodeRef, QuadRef, TermRef};

use super::assertion::{Assertion, Origin, iri_term};
use crate::iq::{Block, Expr, Input, Table, Values, Vars};
use crate::shape::{Part, Shape, Templates, Term};

/// Builds an assertion for each class or property and each combination of shapes.
pub(super) fn assertions<'a>(
    quads: impl Iterator<Item = QuadRef<'a>>,
    templates: &Templates,
    origin: Origin,
) -> Vec<Assertion> {
    type Key<'a> = (NamedNodeRef<'a>, Option<NamedNodeRef<'a>>);
    let mut groups: IndexMap<Key<'a>, Vec<Vec<Term>>> = IndexMap::new();
    for quad in quads {
        let class = match quad.object {
            TermRef::NamedNode(class) if quad.predicate == rdf::TYPE => Some(class),
            _ => None,
        };
        let graph = match quad.graph_name {
            GraphNameRef::NamedNode(iri) => Some(iri.into()),
            GraphNameRef::BlankNode(node) => Some(node.into()),
            GraphNameRef::DefaultGraph => None,
        };
        let nodes = [Some(quad.subject.into()), class.is_none().then_some(quad.object), graph];
        let row = nodes.into_iter().flatten().map(|node| templates.shape(node)).collect();
        groups.entry((quad.predicate, class)).or_default().push(row);
    }
    let mut assertions = Vec::new();
    for ((predicate, class), rows) in groups {
        for (rows, mut terms) in tabulate(rows) {
            let subject = terms.remove(0);
            let object = class.map_or_else(|| terms.remove(0), iri_term);
            let (predicate, graph, origin) = (iri_term(predicate), terms.pop(), origin.clone());
            assertions.push(Assertion { rows, subject, predicate, object, graph, origin });
        }
    }
    assertions
}

/// Builds a table for each combination of shapes, and the terms over its columns.
pub(crate) fn tabulate(rows: impl IntoIterator<Item = Vec<Term>>) -> Vec<(Block, Vec<Term>)> {
    let mut groups: IndexMap<Vec<Shape>, Group> = IndexMap::new();
    for mut row in rows {
        let mut listed = Vec::new();
        for term in &mut row {
            let text =
                if let [Part::Text(text)] = &term.parts[..] { Some(text.clone()) } else { None };
            if let Some(text) = &text {
                term.parts = vec![Part::raw(Expr::Const(Value::text(text.clone())))];
            }
            listed.push(text);
        }
        let group = groups.entry(row.iter().map(Term::shape).collect()).or_insert_with(|| Group {
            terms: row.clone(),
            listed: vec![BTreeSet::new(); row.len()],
            rows: Vec::new(),
        });
        group.terms.iter_mut().zip(&row).for_each(|(shape, term)| shape.notes.merge(&term.notes));
        group.listed.iter_mut().zip(listed).for_each(|(set, text)| set.extend(text));
        group.rows.push(
            row.iter().flat_map(Term::placeholders).filter_map(Expr::as_const).cloned().collect(),
        );
    }
    groups.into_values().map(Group::finish).collect()
}

struct Group {
    terms: Vec<Term>,
    /// For each term, those of its IRIs or blank nodes that fit no template.
    listed: Vec<BTreeSet<Arc<str>>>,
    rows: Vec<Vec<Value>>,
}

impl Group {
    fn finish(mut self) -> (Block, Vec<Term>) {
        let (mut vars, mut columns) = (Vars::default(), Vec::new());
        for (term, listed) in self.terms.iter_mut().zip(self.listed) {
            term.notes.among = (!listed.is_empty()).then(|| vec![Arc::new(listed)]);
            for placeholder in term.placeholders_mut() {
                let var = vars.fresh(placeholder.ty());
                columns.push((var, columns.len()));
                *placeholder = var.into();
            }
        }
        let values = Values { table: Table::new(self.rows), columns };
        (Block { inputs: vec![Input::Values(values)], ..Block::default() }, self.terms)
    }
}
