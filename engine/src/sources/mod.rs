//! All that a graph's queries can read.

pub(crate) mod database;
mod drift;
pub(crate) mod lake;
mod scope;
pub(crate) mod service;

use std::collections::BTreeMap;
use std::sync::Arc;

use ontolake_catalog::project::When;
use ontolake_catalog::schema::Schema;
use ontolake_connectors::Source;

use self::drift::Drift;
pub use self::drift::SchemaStatus;
use self::lake::Lake;
pub(crate) use self::scope::{Involved, Scope, scoped};
use self::service::Services;

/// The name of the lake that runs the SQL of mappings across sources.
pub(crate) const SPANNING: &str = "across sources";

#[derive(Debug, Default)]
pub(crate) struct Sources {
    pub databases: BTreeMap<Arc<str>, Source>,
    /// With the one that runs the SQL of mappings across sources, if there are any.
    pub lakes: BTreeMap<Arc<str>, Arc<Lake>>,
    /// Of each source that the project declares.
    pub schemas: BTreeMap<Arc<str>, Schema>,
    pub drift: Drift,
    pub services: Services,
    /// `planner.pushdown`.
    pub pushdown: bool,
    /// `planner.bind_joins = "always"`.
    pub always_binds: bool,
    pub splits_unions: When,
    /// `planner.partitions`, unless the estimates decide.
    pub partitions: Option<usize>,
    #[cfg(feature = "cluster")]
    pub cluster: Option<crate::cluster::Cluster>,
}

impl Sources {
    /// The names of the project's sources.
    pub fn keys(&self) -> impl Iterator<Item = &Arc<str>> + std::fmt::Debug {
        self.schemas.keys()
    }

    /// The databases.
    pub fn values(&self) -> impl Iterator<Item = &Source> {
        self.databases.values()
    }
}
