//! Begins a connection: agrees on TLS, checks the password, or passes on a request to cancel.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::http::{HeaderMap, header};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::{Buf, Bytes};
use pgwire::messages::startup::{
    Authentication, BackendKeyData, NegotiateProtocolVersion, SecretKey,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio_rustls::TlsAcceptor;
use tokio_util::either::Either;

use super::error::{Error, NOT_AUTHORISED, NOT_SUPPORTED, PROTOCOL_VIOLATION, Result};
use super::messages::{self, Body, Reader, Writer};
use super::settings::Settings;
use crate::listen::Stream;
use crate::server::State;

const VERSION_3_0: i32 = 3 << 16;
const CANCEL_REQUEST: i32 = 80_877_102;
const TLS_REQUEST: i32 = 80_877_103;
const GSS_REQUEST: i32 = 80_877_104;
/// The first byte of a TLS handshake, with which a client may also begin.
const TLS_HANDSHAKE: u8 = 0x16;
/// The most bytes of a message before the client is admitted. A JWT with many groups must fit.
const MOST_BYTES: usize = 64 << 10;

/// The open connections, by the random process id and secret with which each can be cancelled.
#[derive(Default)]
pub(super) struct CancelKeys(Mutex<HashMap<(i32, i32), Arc<Notify>>>);

impl CancelKeys {
    fn lock(&self) -> MutexGuard<'_, HashMap<(i32, i32), Arc<Notify>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A connection's entry among the [`CancelKeys`], which lasts until this is dropped.
pub(super) struct CancelKey {
    keys: Arc<CancelKeys>,
    key: (i32, i32),
    pub requested: Arc<Notify>,
}

impl CancelKey {
    fn new(keys: &Arc<CancelKeys>) -> CancelKey {
        let (high, low) = uuid::Uuid::new_v4().as_u64_pair();
        let (key, requested) = (((high >> 33) as i32, low as i32), Arc::new(Notify::new()));
        keys.lock().insert(key, requested.clone());
        CancelKey { keys: keys.clone(), key, requested }
    }
}

impl Drop for CancelKey {
    fn drop(&mut self) {
        self.keys.lock().remove(&self.key);
    }
}

/// A client that has been admitted.
pub(super) struct Client {
    pub reader: Reader,
    pub writer: Writer,
    /// The password, as HTTP would have it. It is checked for each statement, since a JWT expires.
    pub credential: HeaderMap,
    pub settings: Settings,
    pub cancel: CancelKey,
}

/// Admits a client. It gives `None` for one that was refused, or that only came to cancel.
pub(super) async fn start(
    socket: TcpStream,
    tls: Option<TlsAcceptor>,
    state: &State,
    keys: &Arc<CancelKeys>,
) -> Result<Option<Client>> {
    let (stream, version, mut body) = first_message(socket, tls.as_ref()).await?;
    if version == CANCEL_REQUEST {
        let key = (body.0.try_get_i32()?, body.0.try_get_i32()?);
        keys.lock().get(&key).into_iter().for_each(|it| it.notify_waiters());
        return Ok(None);
    }
    let (limits, lacks_tls) =
        (state.loader.limits(), tls.is_some() && matches!(stream, Either::Left(_)));
    let (mut reader, mut writer) = messages::split(stream, MOST_BYTES, limits.idle);
    let admitted = async {
        if lacks_tls {
            return Err(Error::new(NOT_AUTHORISED, "this server needs TLS, so set `sslmode`"));
        }
        let parameters = parameters(version, body, &mut writer)?;
        let credential = credential(state, &mut reader, &mut writer).await?;
        let (user, cancel) =
            (state.access.caller(&credential, None).await?.user, CancelKey::new(keys));
        let settings = Settings::new(&parameters, user.name.as_deref(), cancel.key.0)?;
        Ok((credential, settings, cancel))
    };
    match admitted.await {
        Ok((credential, settings, cancel)) => {
            writer.push(Authentication::Ok)?;
            writer.push(BackendKeyData::new(cancel.key.0, SecretKey::I32(cancel.key.1)))?;
            // Messages may be twice the limit, so that a query somewhat past it gets a clear error.
            reader.most = limits.query_size.saturating_mul(2).max(4 << 20);
            Ok(Some(Client { reader, writer, credential, settings, cancel }))
        }
        Err(refusal) => {
            writer.push_error(&refusal, "FATAL")?;
            Ok(writer.flush().await.map(|()| None)?)
        }
    }
}

/// Answers the requests for encryption, and returns the code and the body of the message after
/// them. Nothing is read ahead, so no byte from before the handshake can pass as encrypted.
async fn first_message(
    socket: TcpStream,
    tls: Option<&TlsAcceptor>,
) -> Result<(Stream, i32, Body)> {
    let mut first = [0];
    socket.peek(&mut first).await?;
    let mut stream = match tls.filter(|_| first == [TLS_HANDSHAKE]) {
        Some(tls) => Either::Right(tls.accept(socket).await?),
        None => Either::Left(socket),
    };
    loop {
        let length = stream.read_u32().await? as usize;
        if !(8..=MOST_BYTES).contains(&length) {
            return Err(Error::new(PROTOCOL_VIOLATION, "this is not the PostgreSQL protocol"));
        }
        let (code, mut body) = (stream.read_i32().await?, vec![0; length - 8]);
        stream.read_exact(&mut body).await?;
        stream = match (code, stream, tls) {
            (TLS_REQUEST, Either::Left(mut socket), Some(tls)) => {
                socket.write_all(b"S").await?;
                Either::Right(tls.accept(socket).await?)
            }
            (TLS_REQUEST | GSS_REQUEST, Either::Left(mut socket), _) => {
                socket.write_all(b"N").await?;
                Either::Left(socket)
            }
            (_, stream, _) => return Ok((stream, code, Body(Bytes::from(body)))),
        };
    }
}

/// Reads the settings with which a client begins, and offers version 3.0 to one that wants more.
fn parameters(version: i32, mut body: Body, writer: &mut Writer) -> Result<Vec<(String, String)>> {
    if version >> 16 != VERSION_3_0 >> 16 {
        return Err(Error::new(NOT_SUPPORTED, "only version 3 of the protocol is supported"));
    }
    let mut parameters = Vec::new();
    while let Some(name) = Some(body.text()?).filter(|name| !name.is_empty()) {
        parameters.push((name, body.text()?));
    }
    let extensions = parameters.extract_if(.., |(name, _)| name.starts_with("_pq_."));
    let extensions = Vec::from_iter(extensions.map(|(name, _)| name));
    if version != VERSION_3_0 || !extensions.is_empty() {
        writer.push(NegotiateProtocolVersion::new(VERSION_3_0, extensions))?;
    }
    Ok(parameters)
}

/// Asks for the password, if the server needs one. It comes as it is, since a JWT cannot be checked
/// by a challenge. The password tells who the user is, so the name that comes with it is not read.
async fn credential(state: &State, reader: &mut Reader, writer: &mut Writer) -> Result<HeaderMap> {
    if state.access.caller(&HeaderMap::new(), None).await.is_ok() {
        return Ok(HeaderMap::new());
    }
    writer.push(Authentication::CleartextPassword)?;
    writer.flush().await?;
    let (b'p', mut body) = reader.next().await? else {
        return Err(Error::new(PROTOCOL_VIOLATION, "expected the password"));
    };
    let login = format!("{}:{}", state.access.shared_user.replace(':', ""), body.text()?);
    let value = format!("Basic {}", STANDARD.encode(login)).parse().ok();
    Ok(value.map(|value| (header::AUTHORIZATION, value)).into_iter().collect())
}
