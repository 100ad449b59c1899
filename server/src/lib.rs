//! Serves a graph over the SPARQL protocol, Flight SQL, the PostgreSQL protocol and MCP, with the
//! workbench.
//!
//! This crate is internal to ontolake: only what the `ontolake` crate re-exports is stable.

mod access;
mod connection;
mod flight;
mod hosts;
mod http;
mod jwt;
mod listen;
mod loader;
#[cfg(feature = "mcp")]
mod mcp;
mod metrics;
mod options;
#[cfg(feature = "postgres-protocol")]
mod postgres;
mod query_log;
mod queue;
mod reload;
mod running;
mod self_wake;
mod server;
mod users;
mod view;
#[cfg(feature = "cluster")]
mod worker;

#[cfg(feature = "mcp")]
pub use mcp::serve_mcp;
pub use options::Options;
pub use server::{Error, Server};
#[cfg(feature = "cluster")]
pub use worker::Worker;
