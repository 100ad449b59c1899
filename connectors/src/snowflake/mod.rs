//! The connector for Snowflake, through its ADBC driver.

pub mod address;
mod dialect;
mod system;

use crate::adbc::{self, Warehouse};
use crate::driver::Connector;

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["snowflake"],
    url_forms: "`snowflake://`",
    file_prefixes: &[],
    feature: adbc::FEATURE,
    system: &system::SYSTEM,
    endpoint: cfg_select! {
        feature = "adbc" => Some(|url| address::parse(url).map(adbc::endpoint)),
        _ => None,
    },
};

pub(crate) static WAREHOUSE: Warehouse = Warehouse {
    driver: "snowflake",
    system: &system::SYSTEM,
    syntax: dialect::SYNTAX,
    tables: Some(
        "SELECT table_schema, table_name FROM information_schema.tables \
         WHERE table_catalog = CURRENT_DATABASE() AND UPPER(table_schema) <> 'INFORMATION_SCHEMA'",
    ),
};
