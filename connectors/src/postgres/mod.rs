//! The connector for PostgreSQL.

#[cfg(feature = "postgres")]
pub mod address;
#[cfg(feature = "postgres")]
mod decode;
#[cfg(feature = "postgres")]
mod dialect;
#[cfg(feature = "postgres")]
mod driver;
#[cfg(feature = "postgres")]
mod introspect;
#[cfg(feature = "postgres")]
mod login;
#[cfg(feature = "postgres")]
mod pooler;
mod postgis;
#[cfg(feature = "postgres")]
mod prepared;
#[cfg(feature = "postgres")]
mod require_auth;
#[cfg(feature = "postgres")]
mod sentinel;
mod system;
#[cfg(feature = "postgres")]
mod types;

use crate::driver::Connector;

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["postgres", "postgresql"],
    url_forms: "`postgres://`",
    file_prefixes: &[],
    feature: "postgres",
    system: &system::SYSTEM,
    endpoint: cfg_select! { feature = "postgres" => Some(driver::endpoint), _ => None },
};
