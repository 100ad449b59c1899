//! Computes expressions, aggregates and terms over whole Arrow arrays.
//!
//! The row-wise functions of [`ontolake_sparql::eval`] define every operation. A kernel here gives
//! the same values faster, or declines a batch, which those functions then compute. A value's
//! *form* is its Arrow type. Between kernels it suits the batch, and only outputs have a fixed one.

mod aggregate;
mod arithmetic;
mod budget;
mod calendar;
mod compare;
mod datum;
mod doubles;
mod evaluator;
mod in_list;
mod kernel;
mod layout;
mod merge;
mod program;
mod sort_key;
mod terms;
#[cfg(test)]
mod tests;
mod text;

pub use self::aggregate::{aggregate, decode_aggregate, encode_aggregate};
pub use self::budget::Budget;
pub use self::layout::Layout;
pub use self::program::{Program, is_costly};
pub use self::terms::TermBuilder;
