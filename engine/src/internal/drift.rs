//! Lets the server notice that a graph's sources have changed since it was loaded.

use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;

use crate::graph::Graph;
pub use crate::sources::SchemaStatus;

/// Returns what the checks so far have found. No source is asked.
pub fn schema_status(Graph { engine: graph, .. }: &Graph) -> SchemaStatus {
    graph.sources.drift.status()
}

/// Checks every source once. From then on, the graph refuses queries that read what has changed.
pub fn check_schemas(Graph { engine: graph, .. }: &Graph) -> BoxFuture<'static, ()> {
    let sources = graph.sources.clone();
    async move { sources.check_schemas().await }.boxed()
}

/// Runs [`check_schemas`] at each `interval`, until the future is dropped. From this call on,
/// queries trigger no such checks. If there is no interval, they do not verify their tables either.
pub fn watch_schemas(
    Graph { engine: graph, .. }: &Graph,
    interval: Option<Duration>,
) -> BoxFuture<'static, ()> {
    graph.sources.drift.set_watched(interval.is_some());
    let sources = graph.sources.clone();
    async move {
        if let Some(interval) = interval {
            sources.watch_schemas(interval).await;
        }
    }
    .boxed()
}
