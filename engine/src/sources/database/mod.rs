//! Statements on a query's connections to its databases.

pub(super) mod relay;
mod split;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex};
use std::time::Instant;

use ontolake_connectors::Session;
use tokio::sync::watch;

pub(crate) use self::split::Split;

/// The connection to one source.
pub(super) struct Line {
    pub session: Session,
    /// Statements that are running or waiting for their turn.
    outstanding: watch::Sender<usize>,
    /// When the last of them ended.
    free_since: Mutex<Instant>,
}

impl Line {
    pub fn new(session: Session) -> Arc<Line> {
        let (outstanding, free_since) = (watch::Sender::new(0), Mutex::new(Instant::now()));
        Arc::new(Line { session, outstanding, free_since })
    }
}
