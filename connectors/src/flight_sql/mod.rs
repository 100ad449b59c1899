//! The connector for any server of Arrow Flight SQL.

pub mod address;
mod dialect;
#[cfg(feature = "flight-sql")]
mod driver;
#[cfg(feature = "flight-sql")]
mod introspect;
#[cfg(feature = "flight-sql")]
mod location;
mod system;

use crate::driver::Connector;

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["flightsql", "arrow-flight-sql", "grpc", "grpc+tcp", "grpc+tls"],
    url_forms: "`flightsql://`",
    file_prefixes: &[],
    feature: "flight-sql",
    system: &system::SYSTEM,
    endpoint: cfg_select! { feature = "flight-sql" => Some(driver::endpoint), _ => None },
};
