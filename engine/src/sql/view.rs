//! A SPARQL query as a table, and what SQL's operators make of it.
//!
//! Everything here recurses as deep as the query nests.

use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use ontolake_catalog::value::Type;
use ontolake_sparql::{Binding, Form, Kind, syntax};
use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern};

use crate::error::Result;
use crate::graph::Graph;
use crate::project::Query;
use crate::results::{Column, boolean_column, schema, triple_columns};

#[derive(Clone, Debug)]
pub(super) struct View {
    /// In a SELECT that is not [ordered](View::is_ordered), the pattern may bind more variables
    /// than the slots have.
    pub query: spargebra::Query,
    pub slots: Vec<Slot>,
    /// The pattern ends in an ORDER BY, which holds as long as nothing is put around it.
    is_ordered: bool,
}

/// A column. Several may have one variable.
#[derive(Clone, Debug)]
pub(super) struct Slot {
    pub variable: Variable,
    pub field: FieldRef,
    pub terms: Terms,
    /// The terms are dates that may have a time zone, which SQL does not see.
    pub loses_zone: bool,
    /// Never NULL.
    pub certain: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Terms {
    Of(Kind),
    /// IRIs and blank nodes, which their texts tell apart.
    Nodes,
    Mixed,
    /// The variable is never bound.
    None,
}

impl Terms {
    fn of(binding: &Binding) -> Terms {
        let mut kinds = binding.shapes.iter().map(|(_, term)| &term.kind);
        match binding.kind() {
            Some(kind) => Terms::Of(kind.clone()),
            None if binding.shapes.is_empty() => Terms::None,
            None if kinds.all(|kind| matches!(kind, Some(Kind::Iri | Kind::Blank))) => Terms::Nodes,
            None => Terms::Mixed,
        }
    }

    pub fn are_nodes(&self) -> bool {
        matches!(self, Terms::Nodes | Terms::None | Terms::Of(Kind::Iri | Kind::Blank))
    }
}

impl View {
    pub fn of(graph: &Graph, query: &Query) -> Result<View> {
        let compiled = graph.0.compile_cached(query)?;
        let columns = match compiled.form {
            Form::Select => compiled.columns.iter().map(Column::of).collect(),
            Form::Ask => boolean_column(),
            Form::Construct(_) => triple_columns(),
        };
        let bindings = compiled.columns.iter().filter(|_| matches!(compiled.form, Form::Select));
        let bindings = bindings.map(|output| Some(&output.binding)).chain(std::iter::repeat(None));
        let slot = |((field, column), binding): ((&FieldRef, &Column), Option<&Binding>)| Slot {
            variable: Variable::new_unchecked(field.name()),
            field: field.clone(),
            terms: binding.map_or(Terms::Mixed, Terms::of),
            loses_zone: column.value_type == Some(Type::Date) && column.ty != Some(Type::Date),
            certain: binding.is_some_and(|binding| binding.certain),
        };
        let schema = schema(&columns, query.structs);
        let slots = schema.fields().iter().zip(&*columns).zip(bindings).map(slot).collect();
        let mut view = View { query: query.parse(&graph.0.compiler)?, slots, is_ordered: false };
        if view.is_select() {
            view.is_ordered = is_ordered(view.pattern());
            // A subquery would hide its triples from those that they are joined with. But
            // with existentials, only being selected keeps a variable to named individuals.
            if !view.is_ordered && !graph.0.existential {
                view.edit(|pattern| match pattern {
                    GraphPattern::Project { inner, .. } => *inner,
                    other => other,
                });
            }
        }
        Ok(view)
    }

    /// Only these can be edited.
    pub fn is_select(&self) -> bool {
        matches!(self.query, spargebra::Query::Select { .. })
    }

    pub fn pattern(&mut self) -> &mut GraphPattern {
        syntax::pattern_of(&mut self.query)
    }

    pub fn edit(&mut self, edit: impl FnOnce(GraphPattern) -> GraphPattern) {
        *self.pattern() = edit(std::mem::take(self.pattern()));
        self.is_ordered = false;
    }

    pub fn filter(&mut self, expr: Expression) {
        self.edit(|inner| GraphPattern::Filter { expr, inner: inner.into() });
    }

    pub fn keep(&mut self, columns: &[usize]) {
        self.slots = columns.iter().map(|column| self.slots[*column].clone()).collect();
    }

    pub fn rename(&mut self, new: impl Fn(&str) -> String) {
        syntax::rename(self.pattern(), &new);
        for slot in &mut self.slots {
            slot.variable = Variable::new_unchecked(new(slot.variable.as_str()));
        }
    }

    /// Selects the slots' variables, and at most `limit` rows.
    pub fn close(&mut self, limit: Option<usize>) {
        if !self.is_select() {
            return;
        }
        let mut variables: Vec<Variable> =
            self.slots.iter().map(|slot| slot.variable.clone()).collect();
        variables.sort();
        variables.dedup();
        if !self.is_ordered {
            self.edit(|inner| GraphPattern::Project { inner: inner.into(), variables });
        }
        *self.pattern() = match (std::mem::take(self.pattern()), limit) {
            (pattern, None) => pattern,
            (GraphPattern::Slice { inner, start, length }, Some(limit)) => GraphPattern::Slice {
                inner,
                start,
                length: Some(length.map_or(limit, |own| own.min(limit))),
            },
            (inner, length) => GraphPattern::Slice { inner: inner.into(), start: 0, length },
        };
    }

    pub fn schema(&self) -> SchemaRef {
        Arc::new(Schema::new(self.slots.iter().map(|slot| slot.field.clone()).collect::<Vec<_>>()))
    }

    /// With each field named after its variable.
    pub fn schema_by_variable(&self) -> SchemaRef {
        let field = |slot: &Slot| slot.field.as_ref().clone().with_name(slot.variable.as_str());
        Arc::new(Schema::new(self.slots.iter().map(field).collect::<Vec<_>>()))
    }
}

fn is_ordered(pattern: &GraphPattern) -> bool {
    match pattern {
        GraphPattern::Slice { inner, .. }
        | GraphPattern::Distinct { inner }
        | GraphPattern::Reduced { inner } => is_ordered(inner),
        GraphPattern::Project { inner, .. } => matches!(**inner, GraphPattern::OrderBy { .. }),
        _ => false,
    }
}
