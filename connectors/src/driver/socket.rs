//! Opens sockets for the drivers whose client libraries cannot do all that a URL asks for.

use std::io;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio_util::either::Either;

use crate::driver::KEEPALIVE;
use crate::url::Host;

#[cfg(unix)]
type Local = tokio::net::UnixStream;
/// Without Unix sockets this is only a placeholder, of which no value is made.
#[cfg(not(unix))]
type Local = TcpStream;

pub(crate) type Socket = Either<TcpStream, Local>;

pub(crate) async fn connect(host: &Host) -> io::Result<Socket> {
    #[cfg(unix)]
    if host.is_socket() {
        return Ok(Either::Right(Local::connect(&host.name).await?));
    }
    let stream = match host.address {
        Some(address) => TcpStream::connect((address, host.port)).await?,
        None => TcpStream::connect((&*host.name, host.port)).await?,
    };
    stream.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE / 3);
    SockRef::from(&stream).set_tcp_keepalive(&keepalive)?;
    Ok(Either::Left(stream))
}
