//! Holds what is known of the variables that a pattern binds.

use indexmap::IndexMap;
use oxrdf::{NamedNode, Variable};
use spargebra::term::TermPattern;

use super::text::Leaf;
use crate::mapping::Shapes;
use crate::shape::Term;
use crate::term::{self, Kind, KindRef};

/// The kinds that a value can have, or `None` if they are not known.
pub(super) type Kinds<'a> = Option<Vec<KindRef<'a>>>;

pub(super) type Scope<'a> = IndexMap<Node<'a>, Binding<'a>>;

/// A variable or a blank node, by its name.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Node<'a> {
    Variable(&'a str),
    Blank(&'a str),
}

impl<'a> Node<'a> {
    pub fn of(term: &'a TermPattern) -> Option<Node<'a>> {
        match term {
            TermPattern::Variable(variable) => Some(variable.into()),
            TermPattern::BlankNode(node) => Some(Node::Blank(node.as_str())),
            _ => None,
        }
    }
}

impl<'a> From<&'a Variable> for Node<'a> {
    fn from(variable: &'a Variable) -> Node<'a> {
        Node::Variable(variable.as_str())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Member,
    Subject,
    Object,
}

/// A place in a triple pattern whose class or property is known.
#[derive(Clone, Copy)]
pub(super) struct Position<'a> {
    pub name: &'a NamedNode,
    pub role: Role,
    pub shapes: &'a Shapes,
}

impl<'a> Position<'a> {
    /// Whether the position has a template for this IRI, or the kind of this literal.
    pub fn admits(&self, constant: Leaf<'_>) -> bool {
        match constant {
            Leaf::Iri(iri) => self.shapes.admit(&Term::constant(iri.into())),
            Leaf::Literal(literal) => {
                self.kinds().is_none_or(|kinds| kinds.contains(&term::split(literal.into()).0))
            }
            Leaf::Variable(_) | Leaf::Word(_) => true,
        }
    }

    pub fn kinds(&self) -> Kinds<'a> {
        Some(self.shapes.kinds.as_ref()?.iter().map(Kind::as_ref).collect())
    }
}

#[derive(Clone, Default)]
pub(super) struct Binding<'a> {
    /// Where the variable is bound, its value fits each of these positions.
    pub positions: Vec<Position<'a>>,
    /// The constants that VALUES or BIND gives the variable.
    pub listed: Vec<Leaf<'a>>,
    /// The kinds of a variable that has no positions.
    pub computed: Kinds<'a>,
    /// Whether OPTIONAL or one side of a UNION may leave the variable unbound.
    pub is_optional: bool,
    /// The number of the OPTIONAL that binds the variable whenever it matches, if that alone does.
    pub optional: Option<usize>,
}

impl<'a> Binding<'a> {
    pub fn computed(kinds: Kinds<'a>) -> Binding<'a> {
        Binding { computed: kinds, ..Binding::default() }
    }

    pub fn kinds(&self) -> Kinds<'a> {
        let count = |position: &&Position<'_>| position.shapes.kinds.as_ref().map(Vec::len);
        let narrowest = self.positions.iter().min_by_key(|it| count(it).unwrap_or(usize::MAX));
        narrowest.map_or_else(|| self.computed.clone(), Position::kinds)
    }

    /// Describes a variable that gets its value from this binding or from the other.
    pub fn or(&self, other: &Binding<'a>) -> Binding<'a> {
        let is_optional = self.is_optional || other.is_optional;
        Binding { is_optional, ..Binding::computed(either(self.kinds(), other.kinds())) }
    }
}

pub(super) fn either<'a>(a: Kinds<'a>, b: Kinds<'a>) -> Kinds<'a> {
    let mut kinds = a?;
    for kind in b? {
        if !kinds.contains(&kind) {
            kinds.push(kind);
        }
    }
    Some(kinds)
}

/// The variables that an expression can read: those of its pattern, and inside EXISTS or LATERAL
/// those outside.
#[derive(Clone, Copy)]
pub(super) struct Visible<'v, 'a> {
    pub scope: &'v Scope<'a>,
    pub outer: Option<&'v Visible<'v, 'a>>,
}

impl<'v, 'a> Visible<'v, 'a> {
    pub fn new(scope: &'v Scope<'a>, outer: Option<&'v Visible<'v, 'a>>) -> Self {
        Visible { scope, outer }
    }

    /// Lists the variable's bindings, from the innermost pattern outwards.
    pub fn bindings(self, name: &'a str) -> impl Iterator<Item = &'v Binding<'a>> {
        let levels = std::iter::successors(Some(self), |level| level.outer.copied());
        levels.filter_map(move |level| level.scope.get(&Node::Variable(name)))
    }
}
