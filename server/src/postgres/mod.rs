//! Serves the PostgreSQL protocol, for the tools and drivers that speak it.
//!
//! [`startup`] admits a client, and a [`connection`] answers its messages. Each [`statement`] is
//! one of three kinds. Those that a driver sends to set up its session change only [`settings`].
//! Queries on PostgreSQL's own tables go to the [`catalog`]. All others go to the engine, as they
//! do from Flight SQL.

mod catalog;
mod connection;
mod decode;
mod encode;
mod error;
mod execute;
mod messages;
mod numeric;
mod settings;
mod startup;
mod statement;
mod types;

use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::startup::CancelKeys;
use crate::listen::Listener;
use crate::server::State;

/// Accepts connections until `closing` is cancelled, and then waits for the running statements.
pub(crate) async fn serve(
    mut listener: Listener,
    tls: Option<TlsAcceptor>,
    state: &Arc<State>,
    closing: &CancellationToken,
) {
    let (keys, connections) = (Arc::new(CancelKeys::default()), TaskTracker::new());
    while let Some(Either::Left(socket)) = closing.run_until_cancelled(listener.accept()).await {
        let (tls, state, keys, closing) =
            (tls.clone(), state.clone(), keys.clone(), closing.clone());
        connections.spawn(async move {
            let started = startup::start(socket, tls, &state, &keys);
            let started = tokio::time::timeout(state.options.header_timeout, started);
            if let Some(Ok(Ok(Some(client)))) = closing.run_until_cancelled(started).await {
                // An error here means that the client has gone.
                let _ = connection::serve(client, state, &closing).await;
            }
        });
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}
