//! Serves a graph over the SPARQL protocol and Flight SQL, with the workbench.
//!
//! This crate is internal to ontolake: only what the `ontolake` crate re-exports is stable.

mod access;
mod connection;
mod flight;
mod gate;
mod hosts;
mod http;
mod listen;
mod metrics;
mod options;
mod reload;
mod run;
mod server;
mod site;
#[cfg(feature = "cluster")]
mod worker;

pub use options::Options;
pub use server::{Error, Server};
#[cfg(feature = "cluster")]
pub use worker::Worker;
