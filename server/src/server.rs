//! Starts and stops a server.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use futures::future::{join, join_all};
use ontolake_engine::Project;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use crate::access::Access;
use crate::connection::{self, Timeouts};
use crate::listen::{self, Listener};
use crate::loader::ProjectLoader;
use crate::metrics::Metrics;
use crate::options::Options;
use crate::{flight, http};

/// How long clients get to learn that their queries were cut off.
const SHUTDOWN_GRACE: Duration = Duration::from_millis(500);

/// Why a server did not start. It prints as the command line shows it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Error {
    /// The options are wrong or unsafe.
    Options(String),
    /// The project did not load, or a port or a certificate could not be used.
    Start(String),
}

impl Error {
    pub(crate) fn start(message: impl fmt::Display) -> Error {
        Error::Start(format!("error: {message}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::Options(message) => write!(f, "error: {message}"),
            Error::Start(message) => f.write_str(message),
        }
    }
}

impl std::error::Error for Error {}

/// The state that all requests share.
pub(crate) struct State {
    pub options: Options,
    pub access: Arc<Access>,
    pub loader: ProjectLoader,
    pub metrics: Metrics,
    /// Cancelling this token cuts off every query.
    pub halt: CancellationToken,
    /// Whether standard output carries a protocol, so that the log of queries must not go there.
    pub serves_on_stdout: bool,
}

impl State {
    /// Makes the state of a server that is to listen on `addresses`.
    pub fn new<E: fmt::Display>(
        options: Options,
        addresses: &[SocketAddr],
        project: impl Fn() -> Result<Project, E> + Send + Sync + 'static,
    ) -> Result<State, Error> {
        let access = Arc::new(Access::new(&options, addresses)?);
        // Requests are admitted by the project's settings even before it has loaded.
        match project().ok() {
            Some(project) => access.set_users(access.users_of(&project)?),
            None => access.check_protection(false)?,
        }
        let describe = Box::new(move || project().map_err(|error| error.to_string()));
        Ok(State {
            loader: ProjectLoader::new(&options, access.clone(), describe),
            access,
            metrics: Metrics::default(),
            halt: CancellationToken::new(),
            serves_on_stdout: false,
            options,
        })
    }

    /// Reloads the project when it changes, until the handle is dropped.
    pub fn watch(self: &Arc<Self>) -> AbortOnDropHandle<()> {
        let state = self.clone();
        AbortOnDropHandle::new(tokio::spawn(
            async move { state.loader.watch(state.options.dev).await },
        ))
    }

    /// Cuts off every query, and closes the connections to the sources.
    pub async fn close(&self) {
        self.halt.cancel();
        if let Some(loaded) = self.loader.loaded() {
            loaded.graph.close().await;
        }
    }
}

/// An endpoint that has its ports, and answers once it is [run](Server::run).
pub struct Server {
    state: Arc<State>,
    http: (Listener, Router),
    flight: Option<(Listener, Router)>,
    /// This listener has no TLS of its own, since the protocol asks for that after it has begun.
    postgres: Option<(Listener, Option<TlsAcceptor>)>,
}

impl Server {
    /// Opens the ports. `project` is called for each load: at the start, when a source's tables
    /// have changed, and when files change under [`Options::dev`].
    pub async fn bind<E: fmt::Display>(
        options: Options,
        project: impl Fn() -> Result<Project, E> + Send + Sync + 'static,
    ) -> Result<Server, Error> {
        let addresses = listen::addresses(&options).await?;
        for (is_missing, feature) in [
            (options.mcp && !cfg!(feature = "mcp"), "mcp"),
            (
                options.postgres_port.is_some() && !cfg!(feature = "postgres-protocol"),
                "postgres-protocol",
            ),
        ] {
            if is_missing {
                return Err(Error::Options(format!("this build lacks the feature `{feature}`")));
            }
        }
        let state = Arc::new(State::new(options, &addresses, project)?);
        let (options, routes) = (&state.options, http::routes(&state)?);
        let tls = listen::acceptor(options, listen::HTTP)?;
        // The project loads first, so that whoever waits for a port finds the graph ready.
        if !options.lazy {
            state.loader.current().await.map_err(|failure| Error::Start(failure.message))?;
        }
        let listen = |port: u16| Listener::bind(&addresses, port, tls.clone());
        let http = (listen(options.port).await?, routes);
        let flight = match options.flight_port {
            Some(port) => Some((listen(port).await?, flight::routes(&state))),
            None => None,
        };
        let postgres = match options.postgres_port {
            Some(port) => {
                let tls = listen::acceptor(options, &["postgresql"])?;
                Some((Listener::bind(&addresses, port, None).await?, tls))
            }
            None => None,
        };
        Ok(Server { state, http, flight, postgres })
    }

    pub fn http_address(&self) -> SocketAddr {
        self.http.0.address
    }

    pub fn flight_address(&self) -> Option<SocketAddr> {
        self.flight.as_ref().map(|(listener, _)| listener.address)
    }

    pub fn postgres_address(&self) -> Option<SocketAddr> {
        self.postgres.as_ref().map(|(listener, _)| listener.address)
    }

    /// Serves until `shutdown`. Then it takes no more requests, and gives the running ones
    /// [`Options::drain`] to finish. Dropping the future cancels them at once.
    pub async fn run(self, shutdown: impl Future<Output = ()>) {
        let Server { state, http, flight, .. } = self;
        let closing = state.halt.child_token();
        let _halt_on_drop = state.halt.clone().drop_guard();
        let _watcher = state.watch();
        let timeouts =
            || Timeouts { headers: state.options.header_timeout, idle: state.loader.limits().idle };
        let serve = |(listener, routes)| connection::serve(listener, routes, timeouts, &closing);
        let postgres = async {
            #[cfg(feature = "postgres-protocol")]
            if let Some((listener, tls)) = self.postgres {
                crate::postgres::serve(listener, tls, &state, &closing).await;
            }
        };
        let stop = async {
            shutdown.await;
            tracing::info!(
                "shutting down; running queries get {:?} to finish",
                state.options.drain
            );
            closing.cancel();
            tokio::time::sleep(state.options.drain).await;
            state.halt.cancel();
            tokio::time::sleep(SHUTDOWN_GRACE).await;
        };
        tokio::select! {
            _ = join(join_all([http].into_iter().chain(flight).map(serve)), postgres) => {}
            () = stop => {}
        }
        state.close().await;
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("options", &self.state.options).finish_non_exhaustive()
    }
}
