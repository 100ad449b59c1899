//! Rows of constant terms, from facts or VALUES, as tables of columns.

use std::collections::BTreeSet;
use std::sync::Arc;

use indexmap::IndexMap;
use ontolake_catalog::value::Value;

use crate::iq::{Block, Expr, Input, Table, Values, Vars};
use crate::shape::{Part, Shape, Term};

/// One table for each combination of shapes, with the terms over its columns.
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
        group
            .rows
            .push(row.iter().flat_map(Term::holes).filter_map(Expr::as_const).cloned().collect());
    }
    groups.into_values().map(Group::finish).collect()
}

struct Group {
    terms: Vec<Term>,
    /// For each term, its IRIs or blank nodes that no template gives.
    listed: Vec<BTreeSet<Arc<str>>>,
    rows: Vec<Vec<Value>>,
}

impl Group {
    fn finish(mut self) -> (Block, Vec<Term>) {
        let (mut vars, mut columns) = (Vars::default(), Vec::new());
        for (term, listed) in self.terms.iter_mut().zip(self.listed) {
            term.notes.among = (!listed.is_empty()).then(|| vec![Arc::new(listed)]);
            for hole in term.holes_mut() {
                let var = vars.fresh(hole.ty());
                columns.push((var, columns.len()));
                *hole = var.into();
            }
        }
        let values = Values { table: Table::new(self.rows), columns };
        (Block { inputs: vec![Input::Values(values)], ..Block::default() }, self.terms)
    }
}
