//! A database that cannot be reached, and for which a metadata file stands in.

use std::sync::Arc;

use async_trait::async_trait;
use ontolake_catalog::metadata;
use ontolake_catalog::schema::Column;
use ontolake_catalog::system::System;

use super::Source;

/// Mappings can be checked against it, but no query can be run.
pub(crate) struct Offline(pub &'static System);

#[async_trait]
impl Source for Offline {
    async fn describe(self: Arc<Self>, sql: String) -> Result<Vec<Column>, String> {
        metadata::describe(&sql, self.0)
    }
}
