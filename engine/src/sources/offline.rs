//! Stands in for a database that is not connected to, but is described by a metadata file.

use std::sync::Arc;

use async_trait::async_trait;
use ontolake_catalog::metadata;
use ontolake_catalog::schema::Column;
use ontolake_catalog::system::System;

use super::Source;

/// A source against which mappings can be checked, but on which no query can run.
pub(crate) struct Offline(pub &'static System);

#[async_trait]
impl Source for Offline {
    async fn describe(self: Arc<Self>, sql: String) -> Result<Vec<Column>, String> {
        metadata::describe(&sql, self.0)
    }
}
