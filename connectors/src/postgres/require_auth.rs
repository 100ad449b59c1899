//! Enforces libpq's `require_auth`, which limits how a server may ask for the password.
//!
//! The driver answers any request. So the server's first message is checked on its way to the
//! driver, on the socket or inside TLS, before a password can be sent. The driver itself holds the
//! server to the method that it has begun.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::future::BoxFuture;
use futures::{FutureExt, TryFutureExt};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsConnect, TlsStream};

use crate::error::Result;
use crate::url::Parameter;

/// Each method, with the code of the message that asks for it.
const CODES: [(&str, u32); 7] = [
    ("none", 0),
    ("password", 3),
    ("md5", 5),
    ("gss", 7),
    ("sspi", 9),
    ("scram-sha-256", 10),
    // OAuth shares its real code with SCRAM, and the driver refuses it. No server sends 31.
    ("oauth", 31),
];
/// A request starts with `R`, its length and its code.
const REQUEST_BYTES: usize = 9;

/// A set of methods, with one bit for each code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct AuthMethods(u32);

impl AuthMethods {
    pub const ALL: AuthMethods = AuthMethods(u32::MAX);

    /// Reads a list of the methods that are allowed, or of those that are not, each after a `!`.
    pub fn parse(given: &Parameter) -> Result<AuthMethods> {
        let mut items = given.items(&[',']);
        let negated = items.iter().filter(|item| item.value.starts_with('!')).count();
        if negated != 0 && negated != items.len() {
            return Err(given.invalid("a list in which all methods have a `!`, or none"));
        }
        let mut listed = 0;
        for item in &mut items {
            item.value.retain(|c| c != '!');
            listed |= 1 << item.choice(&CODES)?;
        }
        Ok(AuthMethods(if negated == items.len() { !listed } else { listed }))
    }

    fn check(self, code: u32) -> io::Result<()> {
        let what = match CODES.iter().find(|(_, own)| *own == code) {
            Some(_) if self.0 & (1 << code) != 0 => return Ok(()),
            Some((_, 0)) => "no password".to_owned(),
            Some((name, _)) => format!("a login by `{name}`"),
            None => "an unknown kind of login".to_owned(),
        };
        Err(io::Error::other(format!("the server asks for {what}, which `require_auth` rules out")))
    }
}

/// A stream whose reading fails if it starts with a request for a method that is not allowed.
pub(super) struct AuthGuard<S> {
    stream: S,
    methods: AuthMethods,
    state: State,
}

enum State {
    /// The next byte tells whether the server agrees to TLS.
    Negotiating,
    /// These bytes of the first message have come.
    Reading(Vec<u8>),
    Passed,
}

impl<S> AuthGuard<S> {
    pub fn new(stream: S, methods: AuthMethods) -> AuthGuard<S> {
        let state =
            if methods == AuthMethods::ALL { State::Passed } else { State::Reading(Vec::new()) };
        AuthGuard { stream, methods, state }
    }

    /// Guards a socket on which the driver will first ask for TLS.
    pub fn before_negotiation(stream: S, methods: AuthMethods) -> AuthGuard<S> {
        let state = if methods == AuthMethods::ALL { State::Passed } else { State::Negotiating };
        AuthGuard { stream, methods, state }
    }

    fn inspect(&mut self, bytes: &[u8]) -> io::Result<()> {
        for byte in bytes {
            match &mut self.state {
                // The stream inside TLS has a guard of its own.
                State::Negotiating if *byte == b'S' => self.state = State::Passed,
                State::Negotiating => self.state = State::Reading(Vec::new()),
                State::Reading(start) => {
                    start.push(*byte);
                    if start.len() == REQUEST_BYTES {
                        // Any other message than a request ends the login with an error.
                        if let [b'R', .., a, b, c, d] = start[..] {
                            self.methods.check(u32::from_be_bytes([a, b, c, d]))?;
                        }
                        self.state = State::Passed;
                    }
                }
                State::Passed => break,
            }
        }
        Ok(())
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for AuthGuard<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
        let outcome = self.inspect(&buffer.filled()[before..]);
        Poll::Ready(outcome.inspect_err(|_| buffer.set_filled(before)))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for AuthGuard<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

impl<S: TlsStream + Unpin> TlsStream for AuthGuard<S> {
    fn channel_binding(&self) -> ChannelBinding {
        self.stream.channel_binding()
    }
}

/// A connector that starts TLS, and guards the stream inside it.
pub(super) struct AuthGuardTls<T> {
    pub tls: T,
    pub methods: AuthMethods,
}

impl<S, T: TlsConnect<S, Future: Send + 'static>> TlsConnect<S> for AuthGuardTls<T> {
    type Stream = AuthGuard<T::Stream>;
    type Error = T::Error;
    type Future = BoxFuture<'static, Result<Self::Stream, T::Error>>;

    fn connect(self, stream: S) -> Self::Future {
        let methods = self.methods;
        self.tls.connect(stream).map_ok(move |stream| AuthGuard::new(stream, methods)).boxed()
    }
}
