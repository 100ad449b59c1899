//! The connector for MySQL and MariaDB.

pub mod address;
#[cfg(feature = "mysql")]
mod booleans;
#[cfg(feature = "mysql")]
mod decode;
mod dialect;
#[cfg(feature = "mysql")]
mod driver;
#[cfg(feature = "mysql")]
mod introspect;
#[cfg(feature = "mysql")]
mod login;
mod system;
#[cfg(all(unix, feature = "mysql"))]
mod tunnel;
mod types;

use crate::driver::Connector;

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["mysql", "mariadb"],
    url_forms: "`mysql://`, `mariadb://`",
    file_prefixes: &[],
    feature: "mysql",
    system: &system::SYSTEM,
    endpoint: cfg_select! { feature = "mysql" => Some(driver::endpoint), _ => None },
};
