//! Serves a graph over the SPARQL protocol and Flight SQL, with the workbench.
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
mod metrics;
mod options;
mod query_log;
mod queue;
mod reload;
mod running;
mod server;
mod users;
mod view;
#[cfg(feature = "cluster")]
mod worker;

pub use options::Options;
pub use server::{Error, Server};
#[cfg(feature = "cluster")]
pub use worker::Worker;
