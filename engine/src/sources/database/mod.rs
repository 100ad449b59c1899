//! Implements `Source` for a database, and holds a query's connection to it.

mod split;
pub(super) mod statement_reader;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex};
use std::time::Instant;

use async_trait::async_trait;
use ontolake_catalog::schema::{Column, Relation};
use ontolake_connectors::{Drift, Session};
use tokio::sync::watch;

pub(crate) use self::split::Split;
use super::{Changes, Source};

pub(crate) struct Database(pub ontolake_connectors::Source);

#[async_trait]
impl Source for Database {
    fn database(&self) -> Option<&ontolake_connectors::Source> {
        Some(&self.0)
    }

    fn has_snapshots(&self, _: &Relation) -> bool {
        self.0.has_snapshots()
    }

    async fn describe(self: Arc<Self>, sql: String) -> Result<Vec<Column>, String> {
        self.0.describe(&sql).await.map_err(|error| error.reason().to_owned())
    }

    async fn changes(&self, is_urgent: bool) -> Result<Changes, String> {
        self.0.drift(is_urgent).await.map(Changes::from).map_err(|error| error.to_string())
    }

    async fn close(&self) {
        self.0.close().await;
    }
}

impl From<Drift> for Changes {
    fn from(drift: Drift) -> Changes {
        Changes {
            is_outdated: drift.is_outdated,
            descriptions: drift.breaking.iter().map(|it| it.description.clone()).collect(),
            refusals: drift.breaking,
        }
    }
}

/// The connection that a query holds to one database.
pub(super) struct HeldConnection {
    pub session: Session,
    /// The number of statements that are running or waiting for their turn.
    outstanding: watch::Sender<usize>,
    /// The time at which the last statement ended.
    free_since: Mutex<Instant>,
}

impl HeldConnection {
    pub fn new(session: Session) -> Arc<HeldConnection> {
        let (outstanding, free_since) = (watch::Sender::new(0), Mutex::new(Instant::now()));
        Arc::new(HeldConnection { session, outstanding, free_since })
    }
}
