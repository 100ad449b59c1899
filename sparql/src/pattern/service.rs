//! SERVICE: a relation whose rows are the solutions of a pattern at another endpoint.

use std::collections::BTreeSet;
use std::sync::Arc;

use ontolake_catalog::schema::{self, Column, Relation, RelationName};
use ontolake_catalog::value::Type;
use oxrdf::Variable;
use spargebra::algebra::GraphPattern;
use spargebra::term::NamedNodePattern;

use super::translate::{Result, Translator, unsupported};
use super::{Name, Names, Pattern};

#[derive(Clone, Debug)]
pub(crate) struct Service {
    pub relation: Arc<Relation>,
    /// One for each column.
    pub names: Vec<Name>,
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

/// Variables that every solution binds.
fn certain(pattern: &GraphPattern) -> BTreeSet<&Variable> {
    use GraphPattern as G;
    match pattern {
        G::Bgp { .. } | G::Path { .. } => in_scope(pattern),
        G::Join { left, right } => &certain(left) | &certain(right),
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

impl Translator<'_> {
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
        Ok(Pattern::Service(Service { relation: Arc::new(relation), names }))
    }
}
