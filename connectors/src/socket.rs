//! The sockets that we open ourselves, where a driver cannot do all that a URL asks for.

use std::io;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use crate::address::Host;
use crate::driver::KEEPALIVE;

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

pub(crate) type Socket = Box<dyn Duplex>;

pub(crate) async fn connect(host: &Host) -> io::Result<Socket> {
    #[cfg(unix)]
    if host.is_socket() {
        return Ok(Box::new(tokio::net::UnixStream::connect(&host.name).await?));
    }
    let stream = match host.address {
        Some(address) => TcpStream::connect((address, host.port)).await?,
        None => TcpStream::connect((&*host.name, host.port)).await?,
    };
    stream.set_nodelay(true)?;
    let keepalive = TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE / 3);
    SockRef::from(&stream).set_tcp_keepalive(&keepalive)?;
    Ok(Box::new(stream))
}
