//! The connector for any ADBC driver, on which those of the warehouses are built.

mod address;
#[cfg(feature = "adbc")]
mod client;
#[cfg(feature = "adbc")]
mod decode;
mod dialect;
#[cfg(feature = "adbc")]
mod driver;
#[cfg(feature = "adbc")]
mod introspect;
#[cfg(feature = "adbc")]
mod loose_types;
#[cfg(feature = "adbc")]
mod objects;
pub mod types;

use ontolake_catalog::system::System;

pub(crate) use self::address::{AdbcAddress, Warehouse};
pub(crate) use self::dialect::{Syntax, backslash_escaped, named_function, standard_function};
#[cfg(feature = "adbc")]
pub(crate) use self::driver::endpoint;

pub(crate) const FEATURE: &str = "adbc";

/// How the mappings are read for a vendor that ontolake does not know.
pub(crate) static SYSTEM: System = System { flatten: None, ..System::STANDARD };
