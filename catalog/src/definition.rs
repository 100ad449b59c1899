//! Defines what the compiler reads: mappings with every name resolved against a schema.

use std::sync::Arc;

use oxrdf::{NamedNode, Term};

use crate::diagnostic::Span;
use crate::op::Comparison;
use crate::schema::{Column, Relation};
use crate::user::Reads;
use crate::value::Value;

/// A definition gives one quad for each row of `rows` that has no NULL in an operand of its terms.
///
/// A source with UNION gives one definition for each branch. The graph is a set,
/// so a source's DISTINCT leaves no trace.
#[derive(Clone, Debug)]
pub struct Definition {
    /// How the user names the mapping: its id, or its triples map's IRI.
    pub mapping: Arc<str>,
    pub span: Span,
    pub rows: Arc<Rows>,
    pub subject: TermMap,
    pub predicate: TermMap,
    pub object: TermMap,
    /// The named graph, or `None` for the default graph.
    pub graph: Option<TermMap>,
}

impl Definition {
    /// Tells what the definition's SQL reads of the user.
    pub fn reads_of_user(&self) -> Reads {
        let maps = [&self.subject, &self.predicate, &self.object].into_iter().chain(&self.graph);
        let pieces = maps.flat_map(|map| match map {
            TermMap::Constant(_) => &[][..],
            TermMap::Built { pieces, .. } => pieces,
        });
        let terms = pieces.map(|piece| match piece {
            Piece::Text(_) => Reads::Nothing,
            Piece::Raw(operand) | Piece::Encoded(operand) => operand.reads_of_user(),
        });
        let relations = self.rows.relations.iter().map(|relation| relation.reads_of_user());
        let conditions = self.rows.conditions.iter().map(Condition::reads_of_user);
        terms.chain(relations).chain(conditions).max().unwrap_or_default()
    }
}

impl Operand {
    fn reads_of_user(&self) -> Reads {
        match self {
            Operand::Column { column, .. } => column.reads_of_user(),
            Operand::Constant(_) => Reads::Nothing,
        }
    }
}

impl Condition {
    fn reads_of_user(&self) -> Reads {
        match self {
            Condition::And(all) | Condition::Or(all) => {
                all.iter().map(Condition::reads_of_user).max().unwrap_or_default()
            }
            Condition::Not(inner) => inner.reads_of_user(),
            Condition::NotNull(operand) | Condition::Holds(operand) => operand.reads_of_user(),
            Condition::Same(a, b)
            | Condition::Compare(_, a, b)
            | Condition::SourceEqual(a, b)
            | Condition::Alike(a, b) => a.reads_of_user().max(b.reads_of_user()),
        }
    }
}

/// The rows of the relations' cross product in which every condition is true.
#[derive(Clone, Debug, Default)]
pub struct Rows {
    pub relations: Vec<Arc<Relation>>,
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug)]
pub enum Operand {
    /// A stored or native column of `Rows::relations[relation]`.
    Column {
        relation: usize,
        column: Arc<Column>,
    },
    Constant(Value),
}

/// A condition on rows. It has three values, as in SQL.
#[derive(Clone, Debug)]
pub enum Condition {
    And(Vec<Condition>),
    Or(Vec<Condition>),
    Not(Box<Condition>),
    NotNull(Operand),
    /// This is [`Op::Same`](crate::op::Op::Same) on operands of one type.
    Same(Operand, Operand),
    /// This is [`Op::Compare`](crate::op::Op::Compare) on always valid operands of one type.
    Compare(Comparison, Operand, Operand),
    /// This is [`Op::SourceEqual`](crate::op::Op::SourceEqual) on columns of two relations. It
    /// stands only directly in `Rows::conditions`.
    SourceEqual(Operand, Operand),
    /// Two numbers have the same value, or any other two the same spelling: a join condition
    /// that no database has a say in.
    Alike(Operand, Operand),
    /// A `Bool` operand is true. A condition that only the database knows is such a native column.
    Holds(Operand),
}

#[derive(Clone, Debug)]
pub enum TermMap {
    /// A constant term. An IRI here is absolute.
    Constant(Term),
    Built {
        kind: TermKind,
        pieces: Vec<Piece>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TermKind {
    /// An IRI that may be relative.
    Iri,
    /// An IRI that is known to be absolute and valid.
    CheckedIri,
    BlankNode,
    /// A literal of the declared datatype, or else of the natural one.
    Typed(NamedNode),
    /// A literal with this language tag, which is in lower case.
    Tagged(String),
    /// The first piece is the language tag, and the others are the text.
    TaggedByColumn,
}

#[derive(Clone, Debug)]
pub enum Piece {
    Text(String),
    /// The operand's spelling, as it is.
    Raw(Operand),
    /// The operand's spelling, made IRI-safe (R2RML §7.3).
    Encoded(Operand),
}

/// What becomes of a mapped IRI or language tag that is not valid: the setting `terms.invalid_iri`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum InvalidIri {
    /// An operation that must return or inspect it fails.
    #[default]
    Error,
    /// The offending characters are percent-encoded. A language tag is an error all the same.
    Encode,
    /// Its triples are not in the graph.
    Skip,
}
