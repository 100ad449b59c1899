//! Logs in to one MySQL or MariaDB server.

use mysql_async::{ClientIdentity, Conn, DriverError, Error, OptsBuilder, SslOpts};

#[cfg(unix)]
use super::tunnel::Tunnel;
use crate::driver::KEEPALIVE;
use crate::error::{Failure, Result};
use crate::tls::{Mode, Tls};
use crate::url::{Host, Server};

const NO_TLS: &str = "the server offers no TLS, which the URL's `ssl` parameters ask for";
const ACCESS_DENIED: u16 = 1045;

pub(super) struct Login {
    options: OptsBuilder,
    /// Whether to go on without TLS if the server has none.
    tls_optional: bool,
    #[cfg(unix)]
    tunnel: Option<Tunnel>,
}

impl Login {
    pub fn new(server: &Server, host: &Host, tls: &Tls, sends_cleartext: bool) -> Result<Login> {
        let mode = if host.is_socket() { Mode::Disable } else { tls.mode };
        let authorities = tls.authorities()?.into_iter().map(|it| it.to_vec().into());
        let identity = tls.identity.clone();
        let ssl = SslOpts::default()
            .with_root_certs(authorities.collect())
            .with_disable_built_in_roots(mode >= Mode::VerifyCa)
            .with_danger_accept_invalid_certs(mode < Mode::VerifyCa)
            .with_client_identity(
                identity.map(|(own, key)| ClientIdentity::new(own.into(), key.into())),
            );
        let options = OptsBuilder::default()
            .ip_or_hostname(&host.name)
            .tcp_port(host.port)
            .socket(host.is_socket().then_some(&host.name))
            .prefer_socket(false)
            .tcp_keepalive(Some(KEEPALIVE.as_millis() as u32))
            .db_name(server.database.as_ref())
            .user(server.user.as_ref())
            .pass(server.password.as_ref())
            .enable_cleartext_plugin(sends_cleartext)
            .ssl_opts((mode != Mode::Disable).then_some(ssl));
        #[cfg(unix)]
        let is_beyond_driver = mode != Mode::Disable
            && (mode == Mode::VerifyCa || tls.roots.is_some() || tls.version.is_some());
        if cfg!(not(unix)) && tls.version.is_some() {
            return Err(Failure::new("`tlsVersions` must allow both TLSv1.2 and TLSv1.3 here"));
        }
        Ok(Login {
            options,
            tls_optional: mode == Mode::Prefer,
            #[cfg(unix)]
            tunnel: is_beyond_driver.then(|| Tunnel::new(host, tls)).transpose()?,
        })
    }

    pub async fn open(&self) -> Result<Conn> {
        let mut outcome = self.attempt().await?;
        // The driver drops a final zero byte from the server's challenge. That of ed25519 is random
        // bytes, so one right login in 256 is refused.
        if matches!(&outcome, Err(Error::Server(error)) if error.code == ACCESS_DENIED) {
            outcome = self.attempt().await?;
        }
        outcome.map_err(|error| match error {
            Error::Driver(DriverError::NoClientSslFlagFromServer) => Failure::new(NO_TLS),
            Error::Driver(DriverError::UnknownAuthPlugin { name }) => Failure(format!(
                "the user logs in with the plugin `{name}`, which is not supported; use \
                 `caching_sha2_password`, `mysql_native_password` or `ed25519`"
            )),
            Error::Driver(DriverError::CleartextPluginDisabled) => Failure::new(
                "the server asks for the password itself; `enable-cleartext-plugin=true` sends it, \
                 inside TLS",
            ),
            other => other.into(),
        })
    }

    /// Tries one login. The outer error is the tunnel's, and the inner one is the driver's.
    async fn attempt(&self) -> Result<Result<Conn, Error>> {
        let plain = || self.options.clone().ssl_opts(None);
        #[cfg(unix)]
        let outcome = match &self.tunnel {
            Some(tunnel) => tunnel.connect(plain()).await?,
            None => Conn::new(self.options.clone()).await,
        };
        #[cfg(not(unix))]
        let outcome = Conn::new(self.options.clone()).await;
        Ok(match outcome {
            Err(Error::Driver(DriverError::NoClientSslFlagFromServer)) if self.tls_optional => {
                Conn::new(plain()).await
            }
            outcome => outcome,
        })
    }
}
