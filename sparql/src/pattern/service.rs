//! Translates SERVICE to a relation whose rows are a pattern's solutions at another endpoint.

use std::collections::BTreeSet;
use std::sync::Arc;

use ontolake_catalog::schema::{self, Column, Relation, RelationName};
use ontolake_catalog::value::Type;
use oxrdf::Variable;
use spargebra::algebra::GraphPattern;
use spargebra::term::NamedNodePattern;

use super::substitute::Subqueries;
use super::translate::{Result, Translator, unsupported};
use super::{Name, Names, Pattern};
use crate::syntax::walk::{self, Node, walk};

#[derive(Clone, Debug)]
pub(crate) struct Service {
    pub relation: Arc<Relation>,
    /// The variable of each of the relation's columns.
    pub names: Vec<Name>,
    /// The variables for which substituting an outer value would differ from joining with it.
    pub(super) free: Vec<Variable>,
}

impl Service {
    pub(super) fn certain(&self) -> Names {
        let columns = self.names.iter().zip(&self.relation.columns);
        columns.filter(|(_, column)| !column.nullable).map(|(name, _)| *name).collect()
    }
}

fn in_scope(pattern: &GraphPattern) -> BTreeSet<&Variable> {
    let mut variables = BTreeSet::new();
    pattern.on_in_scope_variable(|variable| _ = variables.insert(variable));
    variables
}

/// The variables that every solution of the pattern binds.
fn certain(pattern: &GraphPattern) -> BTreeSet<&Variable> {
    use GraphPattern as G;
    match pattern {
        G::Bgp { .. } | G::Path { .. } => in_scope(pattern),
        G::Join { left, right } | G::Lateral { left, right } => &certain(left) | &certain(right),
        G::Union { left, right } => &certain(left) & &certain(right),
        G::LeftJoin { left: inner, .. }
        | G::Minus { left: inner, .. }
        | G::Filter { inner, .. }
        | G::Extend { inner, .. }
        | G::Graph { inner, .. }
        | G::OrderBy { inner, .. }
        | G::Distinct { inner }
        | G::Reduced { inner }
        | G::Slice { inner, .. } => certain(inner),
        G::Project { inner, variables } | G::Group { inner, variables, .. } => {
            &certain(inner) & &variables.iter().collect()
        }
        G::Values { .. } | G::Service { .. } => BTreeSet::new(),
    }
}

/// Variables that an expression or the right side of OPTIONAL or MINUS uses, where its input may
/// leave them unbound.
fn free(pattern: &GraphPattern) -> Vec<Variable> {
    use GraphPattern as G;
    let mut free = Vec::new();
    walk(&mut pattern.clone(), &mut |node| {
        let (input, right, expression) = match node {
            Node::Pattern(G::Filter { inner, expr: expression })
            | Node::Pattern(G::Extend { inner, expression, .. }) => (inner, None, Some(expression)),
            Node::Pattern(G::LeftJoin { left, right, expression }) => {
                (left, Some(right), expression.as_mut())
            }
            Node::Pattern(G::Minus { left, right } | G::Lateral { left, right }) => {
                (left, Some(right), None)
            }
            _ => return,
        };
        let bound = certain(input);
        let mut note = |node: Node<'_>| match node {
            Node::Variable(variable) if !bound.contains(variable) => free.push(variable.clone()),
            _ => {}
        };
        right.into_iter().for_each(|right| walk(right, &mut note));
        expression.into_iter().for_each(|it| walk::expression(it, &mut note));
    });
    free
}

impl Translator<'_> {
    /// Refuses a SERVICE that needs `outer` values, as it is asked without them.
    pub(super) fn refuse_correlated_service(
        &mut self,
        pattern: &Pattern,
        outer: &Names,
        subqueries: Subqueries,
    ) -> Result<()> {
        match pattern {
            Pattern::Service(service) => {
                match service.free.iter().find(|it| outer.contains(&self.variable(it))) {
                    None => Ok(()),
                    Some(variable) => Err(unsupported(&format!(
                        "inside EXISTS or LATERAL, a SERVICE that tests the outer variable {variable}"
                    ))
                    .hint("move that FILTER, BIND, OPTIONAL or MINUS out of the SERVICE clause")),
                }
            }
            _ => {
                let outer = subqueries.visible_in(pattern, outer);
                (pattern.children().into_iter())
                    .try_for_each(|child| self.refuse_correlated_service(child, &outer, subqueries))
            }
        }
    }

    pub(super) fn service(
        &mut self,
        name: &NamedNodePattern,
        inner: &GraphPattern,
        silent: bool,
    ) -> Result<Pattern> {
        let (variables, certain) = (in_scope(inner), certain(inner));
        let column =
            |name: &str, nullable| Arc::new(Column { nullable, ..Column::new(name, Type::Text) });
        let own = |variable: &&Variable| {
            (
                self.variable(variable),
                column(variable.as_str(), silent || !certain.contains(variable)),
            )
        };
        let mut columns: Vec<_> = variables.iter().map(own).collect();
        let endpoint = match name {
            NamedNodePattern::NamedNode(iri) => Some(iri.as_str().to_owned()),
            NamedNodePattern::Variable(variable) if variables.contains(variable) => {
                return Err(unsupported(&format!(
                    "SERVICE {variable} around a pattern that binds {variable}"
                )));
            }
            NamedNodePattern::Variable(variable) => {
                columns.push((self.variable(variable), column("", false)));
                None
            }
        };
        let certain = certain.iter().map(|variable| variable.as_str().to_owned()).collect();
        let clause = schema::Service { endpoint, pattern: inner.to_string(), certain, silent };
        let (names, columns) = columns.into_iter().unzip();
        let relation = Relation::new(
            format!("SERVICE {name}").into(),
            RelationName::Service(clause.into()),
            columns,
        );
        Ok(Pattern::Service(Service { relation: Arc::new(relation), names, free: free(inner) }))
    }
}
