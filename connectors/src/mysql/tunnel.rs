//! Speaks TLS to a MySQL server, under our own check of its certificate.
//!
//! The driver takes no verifier. Its own always checks the host's name, which the certificates that
//! MySQL generates do not have, and refuses a self-signed one. So the driver connects to a private
//! Unix socket, and this relays its bytes through TLS.
//!
//! TLS starts inside the login: the client answers the server's greeting with a short request for
//! TLS, and only then with its name. The driver knows nothing of that request, so until the login
//! has ended, the server's packets are numbered one higher than the driver's.

use std::io;
use std::sync::Arc;

use mysql_async::{Conn, DriverError, Error, OptsBuilder};
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::driver::socket::{self, Socket};
use crate::error::{Failure, Result};
use crate::tls::Tls;
use crate::url::Host;

/// The capability CLIENT_SSL, as a bit of the flags' second byte.
const CLIENT_SSL: u8 = 0x08;
/// A request for TLS is the start of the client's answer, without the name and the password.
const REQUEST_BYTES: usize = 32;
const OK: u8 = 0x00;
const ERROR: u8 = 0xFF;
/// With this packet, `caching_sha2_password` announces an OK and expects no answer.
const FAST_SUCCESS: [u8; 2] = [0x01, 0x03];
const BUFFER_BYTES: usize = 64 << 10;

pub(super) struct Tunnel {
    host: Host,
    name: ServerName<'static>,
    connector: TlsConnector,
}

struct Packet {
    number: u8,
    payload: Vec<u8>,
}

impl Tunnel {
    pub fn new(host: &Host, tls: &Tls) -> Result<Tunnel> {
        let name = ServerName::try_from(host.name.clone()).map_err(Failure::new)?;
        Ok(Tunnel { host: host.clone(), name, connector: Arc::new(tls.client_config()?).into() })
    }

    /// Logs in with `options`, which must not ask for TLS. The inner result is the driver's.
    pub async fn connect(&self, options: OptsBuilder) -> Result<Result<Conn, Error>> {
        let mut server = socket::connect(&self.host).await.map_err(Failure::new)?;
        let greeting = read(&mut server).await.map_err(Failure::new)?;
        if let [ERROR, _, _, message @ ..] = &greeting.payload[..] {
            return Err(Failure::new(String::from_utf8_lossy(message)));
        }
        if !offers_tls(&greeting.payload) {
            return Ok(Err(DriverError::NoClientSslFlagFromServer.into()));
        }
        let unusable =
            |why| Failure(format!("cannot make a socket in the temporary folder: {why}"));
        let folder = private_folder().map_err(unusable)?;
        let path = folder.path().join("socket");
        let listener = UnixListener::bind(&path).map_err(unusable)?;
        let relay = async {
            let (driver, _) = listener.accept().await?;
            self.log_in(driver, server, greeting).await?;
            std::future::pending::<io::Result<_>>().await
        };
        tokio::select! {
            biased;
            outcome = relay => outcome.map_err(Failure::new),
            outcome = Conn::new(options.socket(Some(path.to_string_lossy()))) => Ok(outcome),
        }
    }

    /// Relays the login, and leaves the rest to a task that ends with either side.
    async fn log_in(
        &self,
        mut driver: UnixStream,
        mut server: Socket,
        greeting: Packet,
    ) -> io::Result<()> {
        write(&mut driver, greeting.number, &greeting.payload).await?;
        let mut answer = read(&mut driver).await?;
        let request = answer.payload.get_mut(..REQUEST_BYTES).ok_or(io::ErrorKind::InvalidData)?;
        request[1] |= CLIENT_SSL;
        write(&mut server, answer.number, request).await?;
        let mut server = self.connector.connect(self.name.clone(), server).await?;
        loop {
            write(&mut server, answer.number.wrapping_add(1), &answer.payload).await?;
            let mut packet = read(&mut server).await?;
            if packet.payload == FAST_SUCCESS {
                write(&mut driver, packet.number.wrapping_sub(1), &packet.payload).await?;
                packet = read(&mut server).await?;
            }
            write(&mut driver, packet.number.wrapping_sub(1), &packet.payload).await?;
            if matches!(packet.payload.first(), Some(&(OK | ERROR))) {
                tokio::spawn(copy(driver, server));
                return Ok(());
            }
            answer = read(&mut driver).await?;
        }
    }
}

/// Makes a folder in which only this user can reach a socket.
fn private_folder() -> io::Result<tempfile::TempDir> {
    use std::os::unix::fs::PermissionsExt;
    tempfile::Builder::new().permissions(PermissionsExt::from_mode(0o700)).tempdir()
}

/// After the version and its zero byte, a greeting has 13 bytes and then the capability flags.
fn offers_tls(greeting: &[u8]) -> bool {
    let after_version = greeting.splitn(2, |byte| *byte == 0).nth(1).unwrap_or_default();
    after_version.get(14).is_some_and(|flags| flags & CLIENT_SSL != 0)
}

async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Packet> {
    let header = stream.read_u32_le().await?;
    let mut payload = vec![0; (header & 0xFF_FFFF) as usize];
    stream.read_exact(&mut payload).await?;
    Ok(Packet { number: (header >> 24) as u8, payload })
}

async fn write(
    stream: &mut (impl AsyncWrite + Unpin),
    number: u8,
    payload: &[u8],
) -> io::Result<()> {
    let header = payload.len() as u32 | u32::from(number) << 24;
    stream.write_all(&[&header.to_le_bytes(), payload].concat()).await?;
    stream.flush().await
}

async fn copy(mut driver: UnixStream, server: TlsStream<Socket>) {
    let (mut from_driver, mut to_driver) = driver.split();
    let (from_server, mut to_server) = tokio::io::split(server);
    let mut from_server = BufReader::with_capacity(BUFFER_BYTES, from_server);
    tokio::select! {
        _ = tokio::io::copy(&mut from_driver, &mut to_server) => {}
        _ = tokio::io::copy_buf(&mut from_server, &mut to_driver) => {}
    }
}
