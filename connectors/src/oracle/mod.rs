//! The connector for Oracle. No server has tested it, so it sends only what the manual makes
//! certain: scans, joins, and comparisons of exact numbers and timestamps.

#![cfg_attr(not(feature = "oracle"), allow(dead_code))]

pub mod address;
mod dialect;
#[cfg(feature = "oracle")]
mod driver;
mod introspect;
mod system;
#[cfg(test)]
mod tests;
mod types;

use crate::driver::Connector;

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["oracle"],
    url_forms: "`oracle://`",
    file_prefixes: &[],
    feature: "oracle",
    system: &system::SYSTEM,
    endpoint: cfg_select! { feature = "oracle" => Some(driver::endpoint), _ => None },
};
