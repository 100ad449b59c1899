//! The connectors against real databases.
//!
//! A test that needs a server is marked as ignored. `docs/internals/testing.md` tells how to run it.

mod access;
mod columns;
mod connecting;
mod harness;
mod inference;
mod lens_sql;
mod lenses;
mod loading;
mod mapping_sql;
mod operations;
mod queries;
mod reference;
