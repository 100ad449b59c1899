//! Reads a client's messages, and writes the server's.
//!
//! `pgwire` encodes what we send. Its decoders panic on a short message and replace bytes that are
//! not UTF-8, so the few messages that a client can send are read here.

use std::io;
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut, TryGetError};
use pgwire::messages::Message;
use pgwire::messages::response::{ErrorResponse, NoticeResponse};
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};

use super::error::{BAD_VALUE, Error, NOT_SUPPORTED, PROTOCOL_VIOLATION, Result};
use crate::listen::Stream;

/// Output is sent once this many bytes wait.
const FLUSH_BYTES: usize = 64 << 10;

pub(super) enum Request {
    Query(String),
    Parse { name: String, text: String, types: Vec<u32> },
    Bind(Bind),
    Describe(Target),
    Execute { portal: String, most_rows: usize },
    Close(Target),
    Flush,
    Sync,
}

pub(super) struct Bind {
    pub portal: String,
    pub statement: String,
    pub formats: Formats,
    pub values: Vec<Option<Bytes>>,
    pub result_formats: Formats,
}

pub(super) enum Target {
    Statement(String),
    Portal(String),
}

/// The format codes of some values: none for text, one for all of them, or one for each.
#[derive(Clone, Default)]
pub(super) struct Formats(pub Vec<i16>);

impl Formats {
    pub fn is_binary(&self, index: usize) -> bool {
        self.0.get(if self.0.len() == 1 { 0 } else { index }) == Some(&1)
    }
}

impl From<TryGetError> for Error {
    fn from(_: TryGetError) -> Error {
        too_short()
    }
}

fn too_short() -> Error {
    Error::new(PROTOCOL_VIOLATION, "a message or a value ends too early")
}

/// The part of a message's body that has not been read.
pub(super) struct Body(pub Bytes);

impl Body {
    pub fn text(&mut self) -> Result<String> {
        let end = self.0.iter().position(|byte| *byte == 0).ok_or_else(too_short)?;
        let text = String::from_utf8(self.0.split_to(end + 1)[..end].to_vec());
        text.map_err(|_| Error::new(BAD_VALUE, "a text is not UTF-8, the only encoding here"))
    }

    /// Reads a value after its length, which is negative for NULL.
    pub fn value(&mut self) -> Result<Option<Bytes>> {
        match usize::try_from(self.0.try_get_i32()?) {
            Ok(length) if length > self.0.len() => Err(too_short()),
            length => Ok(length.ok().map(|length| self.0.split_to(length))),
        }
    }

    fn list<T>(&mut self, item: impl Fn(&mut Body) -> Result<T>) -> Result<Vec<T>> {
        (0..self.0.try_get_u16()?).map(|_| item(self)).collect()
    }

    fn formats(&mut self) -> Result<Formats> {
        self.list(|body| Ok(body.0.try_get_i16()?)).map(Formats)
    }

    fn target(&mut self) -> Result<Target> {
        let is_statement = self.0.try_get_u8()? == b'S';
        self.text().map(if is_statement { Target::Statement } else { Target::Portal })
    }

    pub fn request(mut self, tag: u8) -> Result<Request> {
        Ok(match tag {
            b'Q' => Request::Query(self.text()?),
            b'P' => Request::Parse {
                name: self.text()?,
                text: self.text()?,
                types: self.list(|body| Ok(body.0.try_get_u32()?))?,
            },
            b'B' => Request::Bind(Bind {
                portal: self.text()?,
                statement: self.text()?,
                formats: self.formats()?,
                values: self.list(Body::value)?,
                result_formats: self.formats()?,
            }),
            b'D' => Request::Describe(self.target()?),
            b'E' => Request::Execute {
                portal: self.text()?,
                most_rows: match self.0.try_get_i32()? {
                    count @ 1.. => count as usize,
                    _ => usize::MAX,
                },
            },
            b'C' => Request::Close(self.target()?),
            b'H' => Request::Flush,
            b'S' => Request::Sync,
            _ => {
                let what = format_args!("the message `{}` is not supported", tag.escape_ascii());
                return Err(Error::new(NOT_SUPPORTED, what));
            }
        })
    }
}

pub(super) struct Reader {
    stream: ReadHalf<Stream>,
    buffer: BytesMut,
    /// The most bytes that a message may have.
    pub most: usize,
}

pub(super) struct Writer {
    stream: WriteHalf<Stream>,
    buffer: BytesMut,
    /// How long a client may read nothing of what is sent.
    idle: Duration,
}

pub(super) fn split(stream: Stream, most: usize, idle: Duration) -> (Reader, Writer) {
    let (input, output) = tokio::io::split(stream);
    let reader = Reader { stream: input, buffer: BytesMut::new(), most };
    (reader, Writer { stream: output, buffer: BytesMut::new(), idle })
}

impl Reader {
    /// Reads the next message's tag and body. Dropping the future loses nothing.
    pub async fn next(&mut self) -> io::Result<(u8, Body)> {
        loop {
            if let Some(&[tag, a, b, c, d]) = self.buffer.first_chunk() {
                let length = u32::from_be_bytes([a, b, c, d]) as usize;
                if !(4..=self.most).contains(&length) {
                    let what = format!("a message has {length} bytes, and may have {}", self.most);
                    return Err(io::Error::other(what));
                }
                if self.buffer.len() > length {
                    return Ok((tag, Body(self.buffer.split_to(1 + length).freeze().slice(5..))));
                }
            }
            self.read().await?;
        }
    }

    /// Waits until the client has gone. What it sends meanwhile is kept for [`Reader::next`].
    pub async fn closed(&mut self) -> io::Error {
        while self.buffer.len() <= self.most {
            if let Err(error) = self.read().await {
                return error;
            }
        }
        std::future::pending().await
    }

    async fn read(&mut self) -> io::Result<()> {
        self.buffer.reserve(4096);
        match self.stream.read_buf(&mut self.buffer).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(()),
        }
    }
}

impl Writer {
    /// Adds a message to those that wait to be sent.
    pub fn push(&mut self, message: impl Message) -> io::Result<()> {
        Ok(message.encode(&mut self.buffer)?)
    }

    pub fn push_error(&mut self, error: &Error, severity: &str) -> io::Result<()> {
        self.push(ErrorResponse::from(error.info(severity)))
    }

    pub fn push_warning(&mut self, message: impl std::fmt::Display) -> io::Result<()> {
        self.push(NoticeResponse::from(Error::new(super::error::WARNING, message).info("WARNING")))
    }

    /// Sends the waiting messages. Dropping the future loses nothing.
    pub async fn flush(&mut self) -> io::Result<()> {
        while !self.buffer.is_empty() {
            let written = tokio::time::timeout(self.idle, self.stream.write_buf(&mut self.buffer));
            if written.await?? == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
        }
        tokio::time::timeout(self.idle, self.stream.flush()).await?
    }

    pub async fn flush_if_full(&mut self) -> io::Result<()> {
        if self.buffer.len() >= FLUSH_BYTES { self.flush().await } else { Ok(()) }
    }
}
