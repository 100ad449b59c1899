//! Defines SPARQL's algebra with each triple pattern unfolded, before terms become columns.
//!
//! Reasoning about templates happens here, where a variable is still one thing.

mod aggregate;
mod canonical;
mod closure;
mod derive;
mod existential;
mod exists;
mod formula;
mod geosparql;
mod lateral;
mod path;
pub(crate) mod rewrite;
mod service;
mod substitute;
pub(crate) mod translate;
mod unfold;
mod xpath;

use std::collections::BTreeSet;
use std::sync::Arc;

pub(crate) use self::aggregate::{
    Aggregate, MEDIAN, PERCENTILE, SetFunction, percentile_arguments,
};
pub(crate) use self::formula::{Form, Formula};
pub(crate) use self::geosparql::{
    Parameter, parameters, spatial_aggregate, spatial_relation, takes_shape,
};
pub(crate) use self::service::Service;
pub(crate) use self::unfold::Slot;
use crate::iq::Expr;
use crate::mapping::Entry;
use crate::shape::Term;

/// A variable or blank node of the query, or one that the compiler made.
pub(crate) type Name = usize;
pub(crate) type Names = BTreeSet<Name>;

#[derive(Clone, Debug)]
pub(crate) enum Pattern {
    Atom(Atom),
    Join(Vec<Pattern>),
    Union(Vec<Pattern>),
    Side(Box<Side>),
    Filter(Box<Pattern>, Formula),
    Extend(Box<Pattern>, Name, Formula),
    Group(Box<Group>),
    Select(Box<Select>),
    Closure(Box<Closure>),
    Service(Service),
}

/// The union of branches that each bind all of `names`.
#[derive(Debug)]
pub(crate) struct Atom {
    pub names: Vec<Name>,
    pub branches: Vec<Branch>,
    /// Whether each solution counts once, as it does in a triple pattern.
    pub set: bool,
}

/// Copying a large pattern takes long, so each atom counts towards a cancellation check.
impl Clone for Atom {
    fn clone(&self) -> Atom {
        Atom { names: self.names.clone(), branches: self.branches.clone(), set: self.set }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Branch {
    pub entry: Arc<Entry>,
    /// The term of each of the atom's names, over the entry's outputs.
    pub terms: Vec<Term>,
    pub filters: Vec<Expr>,
}

/// An OPTIONAL, MINUS or EXISTS. A match is a compatible solution that passes `condition`.
#[derive(Clone, Debug)]
pub(crate) struct Side {
    pub kind: SideKind,
    pub left: Pattern,
    pub right: Pattern,
    pub condition: Formula,
}

#[derive(Clone, Debug)]
pub(crate) enum SideKind {
    Optional,
    /// MINUS, for which a match must bind one of these variables on both sides.
    Minus(Vec<Name>),
    /// EXISTS, which binds this variable to whether there is a match.
    Exists(Name),
}

#[derive(Clone, Debug)]
pub(crate) struct Group {
    pub input: Pattern,
    /// The grouping keys. With `None` there is one group, even if there are no solutions.
    pub keys: Option<Vec<Name>>,
    pub aggregates: Vec<(Name, Aggregate)>,
}

/// The solution modifiers, which apply in the order of the fields.
#[derive(Clone, Debug)]
pub(crate) struct Select {
    pub input: Pattern,
    /// The sort keys, each with whether it is descending.
    pub order: Vec<(Formula, bool)>,
    pub names: Vec<Name>,
    pub distinct: bool,
    pub offset: u64,
    pub limit: Option<u64>,
    /// The slice is taken for each value of these variables, as inside GRAPH or LATERAL.
    pub per: Vec<Name>,
    /// Whether the compiler made it around a part of the query, which still sees all outer
    /// variables of an EXISTS or LATERAL.
    pub is_transparent: bool,
}

/// A transitive closure: the pairs of nodes that one or more edges connect.
#[derive(Clone, Debug)]
pub(crate) struct Closure {
    /// The pattern of one edge, which binds `start`, `end`, and `graph` if there is one.
    pub edges: Pattern,
    pub start: Name,
    pub end: Name,
    pub graph: Option<Name>,
    /// A pattern that binds `start` to every value that the rest of the query can use.
    pub seeds: Option<Pattern>,
    /// Whether the closure follows `owl:sameAs`, whose links are few compared with the data.
    pub is_links: bool,
}

impl Select {
    pub(crate) fn new(input: Pattern, names: Vec<Name>, distinct: bool) -> Select {
        Select {
            input,
            order: Vec::new(),
            names,
            distinct,
            offset: 0,
            limit: None,
            per: Vec::new(),
            is_transparent: false,
        }
    }

    /// Whether it only keeps the distinct values of variables that are always bound.
    pub(crate) fn is_set(&self) -> bool {
        let certain = self.input.certain();
        self.distinct && !self.is_sliced() && self.names.iter().all(|name| certain.contains(name))
    }

    pub(crate) fn is_sliced(&self) -> bool {
        self.offset > 0 || self.limit.is_some()
    }
}

impl Pattern {
    /// The pattern with one solution, which binds nothing.
    pub(crate) const UNIT: Pattern = Pattern::Join(Vec::new());
    pub(crate) const EMPTY: Pattern = Pattern::Union(Vec::new());

    pub(crate) fn join(inputs: impl IntoIterator<Item = Pattern>) -> Pattern {
        let flatten = |input| if let Pattern::Join(inner) = input { inner } else { vec![input] };
        let mut inputs: Vec<Pattern> = inputs.into_iter().flat_map(flatten).collect();
        if inputs.len() == 1 { inputs.remove(0) } else { Pattern::Join(inputs) }
    }

    pub(crate) fn union(branches: impl IntoIterator<Item = Pattern>) -> Pattern {
        let mut flat = Vec::new();
        for branch in branches {
            match branch {
                // A chain of UNIONs nests to the left, so reusing this list avoids copying it.
                Pattern::Union(inner) if flat.is_empty() => flat = inner,
                Pattern::Union(mut inner) => flat.append(&mut inner),
                other => flat.push(other),
            }
        }
        if flat.len() == 1 { flat.remove(0) } else { Pattern::Union(flat) }
    }

    pub(crate) fn filter(self, condition: Formula) -> Pattern {
        if condition.is_true() { self } else { Pattern::Filter(Box::new(self), condition) }
    }

    pub(crate) fn extend(self, name: Name, value: Formula) -> Pattern {
        Pattern::Extend(Box::new(self), name, value)
    }

    pub(crate) fn side(self, kind: SideKind, right: Pattern, condition: Formula) -> Pattern {
        Pattern::Side(Box::new(Side { kind, left: self, right, condition }))
    }

    pub(crate) fn project(self, names: impl IntoIterator<Item = Name>) -> Pattern {
        Pattern::Select(Box::new(Select::new(self, names.into_iter().collect(), false)))
    }

    pub(crate) fn distinct(self, names: impl IntoIterator<Item = Name>) -> Pattern {
        Pattern::Select(Box::new(Select::new(self, names.into_iter().collect(), true)))
    }

    /// Projects the pattern, and hides nothing in it from outer variables.
    pub(crate) fn transparent(
        self,
        names: impl IntoIterator<Item = Name>,
        distinct: bool,
    ) -> Pattern {
        let select = Select::new(self, names.into_iter().collect(), distinct);
        Pattern::Select(Box::new(Select { is_transparent: true, ..select }))
    }

    pub(crate) fn take(&mut self) -> Pattern {
        std::mem::replace(self, Pattern::UNIT)
    }

    pub(crate) fn children(&self) -> Vec<&Pattern> {
        match self {
            Pattern::Atom(_) | Pattern::Service(_) => Vec::new(),
            Pattern::Join(all) | Pattern::Union(all) => all.iter().collect(),
            Pattern::Side(side) => vec![&side.left, &side.right],
            Pattern::Filter(input, _) | Pattern::Extend(input, ..) => vec![input],
            Pattern::Group(group) => vec![&group.input],
            Pattern::Select(select) => vec![&select.input],
            Pattern::Closure(closure) => {
                [&closure.edges].into_iter().chain(&closure.seeds).collect()
            }
        }
    }

    pub(crate) fn children_mut(&mut self) -> Vec<&mut Pattern> {
        match self {
            Pattern::Atom(_) | Pattern::Service(_) => Vec::new(),
            Pattern::Join(all) | Pattern::Union(all) => all.iter_mut().collect(),
            Pattern::Side(side) => vec![&mut side.left, &mut side.right],
            Pattern::Filter(input, _) | Pattern::Extend(input, ..) => vec![input],
            Pattern::Group(group) => vec![&mut group.input],
            Pattern::Select(select) => vec![&mut select.input],
            Pattern::Closure(closure) => {
                [&mut closure.edges].into_iter().chain(&mut closure.seeds).collect()
            }
        }
    }

    /// The names that a solution may bind.
    pub(crate) fn names(&self) -> Names {
        match self {
            Pattern::Atom(atom) => atom.names.iter().copied().collect(),
            Pattern::Service(service) => service.names.iter().copied().collect(),
            Pattern::Join(all) | Pattern::Union(all) => {
                all.iter().flat_map(Pattern::names).collect()
            }
            Pattern::Side(side) => match side.kind {
                SideKind::Optional => &side.left.names() | &side.right.names(),
                SideKind::Minus(_) => side.left.names(),
                SideKind::Exists(mark) => with(side.left.names(), mark),
            },
            Pattern::Filter(input, _) => input.names(),
            Pattern::Extend(input, name, _) => with(input.names(), *name),
            Pattern::Group(group) => group
                .keys
                .iter()
                .flatten()
                .chain(group.aggregates.iter().map(|(name, _)| name))
                .copied()
                .collect(),
            Pattern::Select(select) => select.names.iter().copied().collect(),
            Pattern::Closure(closure) => {
                [closure.start, closure.end].into_iter().chain(closure.graph).collect()
            }
        }
    }

    /// The names that every solution binds.
    pub(crate) fn certain(&self) -> Names {
        match self {
            Pattern::Atom(_) | Pattern::Closure(_) => self.names(),
            Pattern::Service(service) => service.certain(),
            Pattern::Join(all) => all.iter().flat_map(Pattern::certain).collect(),
            Pattern::Union(all) => {
                all.iter().map(Pattern::certain).reduce(|a, b| &a & &b).unwrap_or_default()
            }
            Pattern::Side(side) => match side.kind {
                SideKind::Exists(mark) => with(side.left.certain(), mark),
                _ => side.left.certain(),
            },
            Pattern::Filter(input, Formula::Bound(name)) => with(input.certain(), *name),
            Pattern::Filter(input, _) => input.certain(),
            Pattern::Extend(input, name, value) => match (input.certain(), value) {
                (certain, Formula::Constant(_)) => with(certain, *name),
                (certain, Formula::Variable(source)) if certain.contains(source) => {
                    with(certain, *name)
                }
                (certain, _) => certain,
            },
            Pattern::Group(group) => {
                &group.input.certain() & &group.keys.iter().flatten().copied().collect()
            }
            Pattern::Select(select) => &select.input.certain() & &self.names(),
        }
    }

    /// Counts the definitions that the pattern reads. One that reads none counts as one.
    pub(crate) fn definitions(&self) -> usize {
        let count = match self {
            Pattern::Atom(atom) => atom.branches.len(),
            _ => self.children().into_iter().map(Pattern::definitions).sum(),
        };
        count.max(1)
    }

    /// Whether the pattern's form alone shows that it has no solution.
    pub(crate) fn is_empty(&self) -> bool {
        match self {
            Pattern::Atom(atom) => atom.branches.is_empty(),
            Pattern::Union(all) => all.iter().all(Pattern::is_empty),
            Pattern::Side(side) => side.left.is_empty(),
            Pattern::Group(group) if group.keys.is_none() => false,
            _ => self.children().into_iter().any(Pattern::is_empty),
        }
    }

    /// Whether evaluating the pattern twice may bind different values.
    pub(crate) fn is_volatile(&self) -> bool {
        matches!(self, Pattern::Extend(_, _, Formula::Fresh(_)))
            || self.children().into_iter().any(Pattern::is_volatile)
    }
}

fn with(mut names: Names, name: Name) -> Names {
    names.insert(name);
    names
}
