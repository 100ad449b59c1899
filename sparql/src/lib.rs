//! Compiles SPARQL to [IQ](iq), a relational algebra over the sources' tables.
//!
//! ```text
//! text -> pattern::translate -> pattern::rewrite -> lower -> optimize -> IQ
//!              ^ mapping: the ontology compiled into the mappings
//!              ^ reasoning: rules, links and unnamed individuals
//! ```
//!
//! This crate does no I/O and knows no SQL dialect, Arrow or DataFusion. It is internal to
//! ontolake: only what the `ontolake` crate re-exports is stable.

mod binding;
mod cancellation;
mod check;
mod compiler;
pub mod eval;
pub mod iq;
pub mod iri;
mod lower;
mod mapping;
mod optimize;
mod parse;
mod pattern;
mod reasoning;
mod shape;
pub mod syntax;
pub mod term;
#[cfg(test)]
mod testing;
pub mod vocabulary;
mod warnings;

pub use self::binding::Binding;
pub use self::cancellation::{CancelOnDrop, Cancellation};
pub use self::check::Check;
pub use self::compiler::{
    Compiled, Compiler, Dialects, Form, GuardedQuery, Inputs, InstanceProperty, Options, Output,
};
pub use self::lower::ColumnValue;
pub use self::mapping::semantic_order;
pub use self::optimize::optimize;
pub use self::parse::check_size;
pub use self::shape::{Notes, Part, Spelling, Term, common_value_type};
pub use self::term::{Kind, KindRef};
pub use self::warnings::QueryWarning;
