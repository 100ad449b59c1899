//! Listens on a TCP port, with or without TLS.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;

use crate::options::Options;
use crate::server::Error;

pub(crate) const HTTP: &[&str] = &["h2", "http/1.1"];
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// After so long without a packet, TCP asks whether the client is still there.
const KEEPALIVE: Duration = Duration::from_secs(60);

/// Resolves the host in `options` to its addresses.
pub(crate) async fn addresses(options: &Options) -> Result<Vec<SocketAddr>, Error> {
    let host = options.host.trim_matches(['[', ']']);
    let found = tokio::net::lookup_host((host, 0)).await.map(Iterator::collect);
    found.map_err(|why| Error::start(format_args!("cannot find the host `{host}`: {why}")))
}

/// Makes the server's side of TLS, if it has a certificate. `protocols` are the names for ALPN.
pub(crate) fn acceptor(
    options: &Options,
    protocols: &[&str],
) -> Result<Option<TlsAcceptor>, Error> {
    let Some((certificates, key)) = &options.tls else { return Ok(None) };
    let unusable = |what: &str, path: &Path, why: &dyn std::fmt::Display| {
        Error::start(format_args!("cannot use `{}` as {what}: {why}", path.display()))
    };
    let chain: Vec<_> = CertificateDer::pem_file_iter(certificates)
        .and_then(Iterator::collect)
        .map_err(|why| unusable("certificates", certificates, &why))?;
    if chain.is_empty() {
        return Err(unusable("certificates", certificates, &"it holds none in PEM"));
    }
    let secret =
        PrivateKeyDer::from_pem_file(key).map_err(|why| unusable("a private key", key, &why))?;
    #[allow(deprecated, reason = "the other provider needs more than a C compiler to build")]
    let provider = Arc::new(ring::default_provider());
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
        .map_err(|why| unusable("the certificate's key", key, &why))?;
    config.alpn_protocols = protocols.iter().map(|name| name.as_bytes().to_vec()).collect();
    Ok(Some(Arc::new(config).into()))
}

pub(crate) type Stream = Either<TcpStream, TlsStream<TcpStream>>;

pub(crate) struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
    tls: Option<TlsAcceptor>,
    /// The TLS handshakes in progress. They run concurrently, so a silent client blocks no other.
    handshakes: JoinSet<Option<TlsStream<TcpStream>>>,
}

impl Listener {
    /// Listens on the first of `addresses` that can be bound.
    pub async fn bind(
        addresses: &[SocketAddr],
        port: u16,
        tls: Option<TlsAcceptor>,
    ) -> Result<Listener, Error> {
        let addresses: Vec<_> = addresses.iter().map(|it| SocketAddr::new(it.ip(), port)).collect();
        let failed = |why| {
            let host = addresses.first().map(|it| it.ip().to_string()).unwrap_or_default();
            Error::start(format_args!("cannot listen on port {port} of `{host}`: {why}"))
        };
        let socket = TcpListener::bind(&addresses[..]).await.map_err(failed)?;
        Ok(Listener {
            address: socket.local_addr().map_err(failed)?,
            socket,
            tls,
            handshakes: JoinSet::new(),
        })
    }

    pub async fn accept(&mut self) -> Stream {
        loop {
            tokio::select! {
                (stream, _) = axum::serve::Listener::accept(&mut self.socket) => {
                    // Without this, a small answer's last bytes wait for an acknowledgement.
                    let _ = stream.set_nodelay(true);
                    let _ = SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE));
                    let Some(tls) = &self.tls else { return Either::Left(stream) };
                    let handshake = tokio::time::timeout(HANDSHAKE_TIME, tls.accept(stream));
                    self.handshakes.spawn(async move { handshake.await.ok()?.ok() });
                }
                Some(done) = self.handshakes.join_next() => {
                    if let Ok(Some(stream)) = done {
                        return Either::Right(stream);
                    }
                }
            }
        }
    }
}
