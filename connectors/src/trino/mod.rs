//! The connector for Trino.

#[cfg(feature = "trino")]
pub mod address;
#[cfg(feature = "trino")]
mod client;
#[cfg(feature = "trino")]
mod decode;
mod dialect;
#[cfg(feature = "trino")]
mod driver;
#[cfg(feature = "trino")]
mod introspect;
mod system;
mod types;

use crate::driver::Connector;

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["trino"],
    url_forms: "`trino://`",
    file_prefixes: &[],
    feature: "trino",
    system: &system::SYSTEM,
    endpoint: cfg_select! { feature = "trino" => Some(driver::endpoint), _ => None },
};
