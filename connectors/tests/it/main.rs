//! The connectors against real databases.
//!
//! SQLite always runs. The servers run when `.ci/servers start` has set their variables.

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
