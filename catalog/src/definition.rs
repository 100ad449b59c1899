//! Mappings with every name resolved against a schema: what the compiler reads.

use std::sync::Arc;

use oxrdf::{NamedNode, Term};

use crate::diagnostic::Span;
use crate::op::Comparison;
use crate::schema::{Column, Relation};
use crate::value::Value;

/// One quad for each row of `rows` that has no NULL in an operand of the four terms.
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
    /// `None` is the default graph.
    pub graph: Option<TermMap>,
}

/// The product of relations, where every condition is true.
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

/// Three-valued, as in SQL.
#[derive(Clone, Debug)]
pub enum Condition {
    And(Vec<Condition>),
    Or(Vec<Condition>),
    Not(Box<Condition>),
    NotNull(Operand),
    /// [`Op::Same`](crate::op::Op::Same), on operands of one type.
    Same(Operand, Operand),
    /// [`Op::Compare`](crate::op::Op::Compare), on always valid operands of one type.
    Compare(Comparison, Operand, Operand),
    /// [`Op::SourceEqual`](crate::op::Op::SourceEqual), on columns of two relations.
    /// It stands only directly in `Rows::conditions`.
    SourceEqual(Operand, Operand),
    /// Two numbers have the same value, or any other two the same spelling: a join condition
    /// that no database has a say in.
    Alike(Operand, Operand),
    /// A `Bool` operand: how a condition that only the database understands is carried,
    /// as a native column.
    Holds(Operand),
}

#[derive(Clone, Debug)]
pub enum TermMap {
    /// An IRI here is absolute.
    Constant(Term),
    Built {
        kind: TermKind,
        pieces: Vec<Piece>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TermKind {
    /// Possibly relative.
    Iri,
    /// An IRI that is known to be absolute and valid.
    CheckedIri,
    BlankNode,
    /// The declared datatype, or else the natural one.
    Typed(NamedNode),
    /// A language tag, in lower case.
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
