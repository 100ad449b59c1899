//! Implements classic mode's store, a local copy of the stated triples that replaces the sources.
//!
//! A store is a folder with a manifest and the SQLite file that it names. Its tables are read
//! through generated mappings, so the ontology applies at query time and nothing inferred is kept.

mod folder;
mod layout;
mod writer;

use std::sync::Arc;

use async_trait::async_trait;
use ontolake_catalog::schema::{Column, Relation};
use tempfile::TempDir;

pub(crate) use self::folder::{Folder, Opened, failed};
pub(crate) use self::writer::write;
use super::Source;

/// An open store. It never changes, and its file is not deleted while this exists.
pub(crate) struct Store {
    pub database: Arc<dyn Source>,
    pub _opened: Opened,
    /// The temporary folder that holds the store, if the project names no folder.
    pub _temporary: Option<TempDir>,
}

#[async_trait]
impl Source for Store {
    fn database(&self) -> Option<&ontolake_connectors::Source> {
        self.database.database()
    }

    fn has_snapshots(&self, _: &Relation) -> bool {
        true
    }

    async fn describe(self: Arc<Self>, sql: String) -> Result<Vec<Column>, String> {
        self.database.clone().describe(sql).await
    }

    async fn close(&self) {
        self.database.close().await;
    }
}
