//! The connector for BigQuery, through its ADBC driver.

pub mod address;
mod dialect;
mod system;

use crate::adbc::{self, Warehouse};
use crate::driver::Connector;

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["bigquery"],
    url_forms: "`bigquery://`",
    file_prefixes: &[],
    feature: adbc::FEATURE,
    system: &system::SYSTEM,
    endpoint: cfg_select! {
        feature = "adbc" => Some(|url| address::parse(url).map(adbc::endpoint)),
        _ => None,
    },
};

pub(crate) static WAREHOUSE: Warehouse = Warehouse {
    driver: "bigquery",
    system: &system::SYSTEM,
    syntax: dialect::SYNTAX,
    tables: None,
};
