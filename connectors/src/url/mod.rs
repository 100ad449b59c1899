//! Database URLs, in their native and JDBC forms.
//!
//! This folder takes a URL apart into [`Parameters`]. Each system's own `address.rs` says which of
//! them it honours and which are harmless, and every other one is refused.

mod parameters;
mod server;
mod syntax;

pub(crate) use self::parameters::{Parameter, Parameters};
pub(crate) use self::server::{Host, Server};
pub use self::syntax::Options;
pub(crate) use self::syntax::{Url, decoded};
