//! Holds all that queries can read: databases, lakes, other endpoints and classic mode's store.

mod constants;
mod context;
pub(crate) mod database;
mod drift;
pub(crate) mod lake;
pub(crate) mod offline;
pub(crate) mod service;
mod source;
#[cfg(feature = "sqlite")]
pub(crate) mod store;
mod table_owner;

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::future::join_all;
use ontolake_catalog::project::Settings;
use ontolake_catalog::schema::{Relation, RelationName, Schema};

pub(crate) use self::constants::Constants;
pub(crate) use self::context::{QueryContext, Requirements, with_query};
use self::drift::Drift;
pub use self::drift::SchemaStatus;
use self::lake::{FileTable, Lake};
use self::service::Services;
pub(crate) use self::source::{Changes, Source, SourceScan};
pub(crate) use self::table_owner::TableOwner;
use crate::runtime;
use crate::runtime::deadline::Deadline;

/// The name of the lake that runs the SQL of mappings across sources.
pub(crate) const SPANNING: &str = "across sources";

/// The sources of one graph, with the settings and the memory that its queries share.
pub(crate) struct Sources {
    /// The project's sources, and the lake [`SPANNING`] if a mapping needs it.
    pub by_name: BTreeMap<Arc<str>, Arc<dyn Source>>,
    /// The schema of each source that the project declares.
    pub schemas: BTreeMap<Arc<str>, Schema>,
    pub drift: Drift,
    services: Services,
    pub settings: Settings,
    /// Whether queries come from others, so that SERVICE may call only what `service.allow` lists.
    pub is_confined: bool,
    /// Every plan runs in this context, and so within the project's limits.
    pub task_context: Arc<TaskContext>,
}

impl Sources {
    pub fn new(settings: &Settings, is_confined: bool) -> Result<Sources> {
        Ok(Sources {
            by_name: BTreeMap::new(),
            schemas: BTreeMap::new(),
            drift: Drift::default(),
            services: Services::new(settings.service_allow.clone(), settings.limits),
            settings: settings.clone(),
            is_confined,
            task_context: runtime::task_context(&settings.limits)?,
        })
    }

    /// Gives the time at which a query that starts now must have ended.
    pub fn deadline(&self) -> Deadline {
        Deadline::after(self.settings.limits.timeout)
    }

    /// Gives the names of the project's sources.
    pub fn names(&self) -> impl Iterator<Item = &Arc<str>> {
        self.schemas.keys()
    }

    /// Gives the source that a scan of the relation reads. Each SERVICE clause names its own
    /// endpoint, and one client serves them all.
    pub fn of(&self, relation: &Relation) -> &dyn Source {
        self.by_name.get(&relation.source).map_or(&self.services, |source| &**source)
    }

    pub fn database(&self, name: &str) -> Option<&ontolake_connectors::Source> {
        self.by_name.get(name)?.database()
    }

    pub fn lake(&self, name: &str) -> Option<Arc<Lake>> {
        let source: Arc<dyn Any + Send + Sync> = self.by_name.get(name)?.clone();
        source.downcast().ok()
    }

    pub async fn close(&self) {
        join_all(self.by_name.values().map(|source| source.close())).await;
    }

    /// Gives the relation's table, if it is a table of files.
    pub fn file_table(&self, relation: &Relation) -> Option<FileTable> {
        let RelationName::Table(name) = &relation.name else { return None };
        self.lake(&relation.source)?.files(name).cloned()
    }
}
