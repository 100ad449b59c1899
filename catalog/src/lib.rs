//! Holds what the user declared as plain data, and reads and writes those files.
//!
//! This crate knows no network, Arrow or DataFusion, and names no database system. It is internal
//! to ontolake: only what the `ontolake` crate re-exports is stable.

pub mod definition;
pub mod dependencies;
pub mod diagnostic;
pub mod edit;
pub mod lens;
pub mod lexical;
pub mod limits;
pub mod mapping;
pub mod metadata;
pub mod ontology;
pub mod op;
pub mod project;
pub mod rdf;
pub mod resolve;
pub mod rule;
pub mod schema;
pub mod spatial;
pub mod spelled;
pub mod system;
pub mod text;
pub mod user;
pub mod value;
mod xml;
