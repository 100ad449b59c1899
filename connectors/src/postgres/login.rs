//! Logs in to one PostgreSQL server.

use futures::FutureExt;
use rustls::ClientConfig;
use tokio_postgres::config::{SslMode, SslNegotiation};
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{CancelToken, Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::require_auth::{AuthGuard, AuthGuardTls, AuthMethods};
use crate::driver::socket::{self, Socket};
use crate::error::{Failure, Result};
use crate::tls::Mode;
use crate::url::Host;

const STATE: &str =
    "SELECT current_setting('transaction_read_only') = 'on', pg_catalog.pg_is_in_recovery()";

type RustlsConnect = <MakeRustlsConnect as MakeTlsConnect<AuthGuard<Socket>>>::TlsConnect;

pub(super) struct Login {
    pub host: Host,
    config: Config,
    tls: MakeRustlsConnect,
    methods: AuthMethods,
}

/// A new client, with what the server has said of itself.
pub(super) struct LoggedIn {
    pub client: Client,
    pub version: String,
    pub encoding: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ServerKind {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
}

impl Login {
    pub fn new(
        host: Host,
        mut config: Config,
        mode: Mode,
        tls: ClientConfig,
        methods: AuthMethods,
    ) -> Login {
        config.ssl_mode(match mode {
            // As in libpq, no mode applies to a Unix socket.
            _ if host.is_socket() => SslMode::Disable,
            Mode::Disable => SslMode::Disable,
            Mode::Prefer => SslMode::Prefer,
            _ => SslMode::Require,
        });
        Login { host, config, tls: MakeRustlsConnect::new(tls), methods }
    }

    pub async fn open(&self) -> Result<LoggedIn> {
        let (socket, tls) = self.transport().await?;
        let (client, connection) = self.config.connect_raw(socket, tls).boxed().await?;
        let parameter = |name| connection.parameter(name).unwrap_or_default().to_owned();
        let (version, encoding) = (parameter("server_version"), parameter("server_encoding"));
        tokio::spawn(connection);
        Ok(LoggedIn { client, version, encoding })
    }

    /// Sends the protocol's request to cancel, which has no answer.
    pub async fn cancel(&self, token: &CancelToken) -> Result<()> {
        let (socket, tls) = self.transport().await?;
        Ok(token.cancel_query_raw(socket, tls).boxed().await?)
    }

    async fn transport(&self) -> Result<(AuthGuard<Socket>, AuthGuardTls<RustlsConnect>)> {
        let socket = socket::connect(&self.host).await.map_err(Failure::new)?;
        let socket = match (self.config.get_ssl_mode(), self.config.get_ssl_negotiation()) {
            (SslMode::Disable, _) => AuthGuard::new(socket, self.methods),
            (_, SslNegotiation::Direct) => AuthGuard::new(socket, AuthMethods::ALL),
            _ => AuthGuard::before_negotiation(socket, self.methods),
        };
        let mut maker = self.tls.clone();
        let tls =
            MakeTlsConnect::<AuthGuard<Socket>>::make_tls_connect(&mut maker, &self.host.name);
        Ok((socket, AuthGuardTls { tls: tls.map_err(Failure::new)?, methods: self.methods }))
    }
}

impl ServerKind {
    /// Fails if the server is of another kind. It must run before the session is made read-only.
    pub async fn check(self, client: &Client) -> Result<()> {
        if self == ServerKind::Any {
            return Ok(());
        }
        let state = client.query_typed_one(STATE, &[]).await?;
        let (is_read_only, is_standby): (bool, bool) = (state.try_get(0)?, state.try_get(1)?);
        let what = match self {
            ServerKind::ReadWrite if is_read_only => "read-only",
            ServerKind::ReadOnly if !is_read_only => "not read-only",
            ServerKind::Primary if is_standby => "a standby",
            ServerKind::Standby if !is_standby => "not a standby",
            _ => return Ok(()),
        };
        Err(Failure(format!(
            "the server is {what}, which `target_session_attrs` or `targetServerType` rules out"
        )))
    }
}
