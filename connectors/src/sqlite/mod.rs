//! The connector for SQLite.

mod address;
#[cfg(feature = "sqlite")]
mod decode;
#[cfg(feature = "sqlite")]
mod dialect;
#[cfg(feature = "sqlite")]
mod driver;
#[cfg(feature = "sqlite")]
mod file;
#[cfg(feature = "sqlite")]
mod functions;
#[cfg(feature = "sqlite")]
mod introspect;
mod system;
#[cfg(feature = "sqlite")]
mod types;

use crate::driver::Connector;

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["sqlite", "sqlite3"],
    url_forms: "`sqlite:`",
    file_prefixes: &["jdbc:sqlite:file:", "jdbc:sqlite:", "sqlite://", "sqlite:file:", "sqlite:"],
    feature: "sqlite",
    system: &system::SYSTEM,
    endpoint: cfg_select! { feature = "sqlite" => Some(driver::endpoint), _ => None },
};
