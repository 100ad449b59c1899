//! Takes database URLs apart, in their native and JDBC forms.
//!
//! A URL becomes [`Parameters`]. Each system's own `address.rs` says which of them it honours and
//! which are harmless, and every other one is refused.

mod parameters;
mod server;
mod syntax;

pub(crate) use self::parameters::{Parameter, Parameters};
pub(crate) use self::server::{Host, Server};
pub use self::syntax::Options;
pub(crate) use self::syntax::{Url, decoded};
