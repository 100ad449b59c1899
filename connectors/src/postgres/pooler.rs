//! Detects a connection pooler, and cancels statements behind one.
//!
//! A pooler such as PgBouncer may hand each transaction to another process, where a prepared
//! statement's name is unknown or stands for other SQL. It also makes up the process number that a
//! client is given for cancelling, which is how it is recognised.

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::io::{self, Cursor};
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsConnect, TlsStream};
use tokio_postgres::{CancelToken, Client};

use crate::driver::socket;
use crate::url::Host;

/// Whether there is no pooler. `backend` is the number that the server process tells of itself.
pub(super) async fn is_absent(client: &Client, backend: i32) -> bool {
    // The driver shows the number that it was given only in a request to cancel.
    request(&client.cancel_token()).await.is_some_and(|it| it[8..12] == backend.to_be_bytes())
}

/// Captures the driver's request to cancel: its length, its code, the process number and a key.
async fn request(token: &CancelToken) -> Option<[u8; 16]> {
    let recorder = Recorder::default();
    token.cancel_query_raw(recorder.clone(), recorder.clone()).await.ok()?;
    recorder.0.lock().unwrap_or_else(PoisonError::into_inner).last_chunk().copied()
}

/// Sends a request to cancel and waits for the other side to hang up, as libpq does. The driver
/// does not wait, and PgBouncer 1.18 then drops the request, or even crashes.
pub(super) async fn cancel(host: &Host, token: &CancelToken) -> Option<()> {
    let (request, mut socket) = (request(token).await?, socket::connect(host).await.ok()?);
    socket.write_all(&request).await.ok()?;
    socket.read(&mut [0]).await.ok().map(drop)
}

/// This stands in for a socket and its TLS, and keeps what is written.
#[derive(Clone, Default)]
struct Recorder(Arc<Mutex<Vec<u8>>>);

impl AsyncRead for Recorder {
    /// Answers `S`, with which a server agrees to TLS.
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut Cursor::new(b"S")).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Recorder {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).extend(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl TlsStream for Recorder {
    fn channel_binding(&self) -> ChannelBinding {
        ChannelBinding::none()
    }
}

impl TlsConnect<Recorder> for Recorder {
    type Stream = Recorder;
    type Error = Infallible;
    type Future = Ready<Result<Recorder, Infallible>>;

    fn connect(self, stream: Recorder) -> Self::Future {
        ready(Ok(stream))
    }
}
