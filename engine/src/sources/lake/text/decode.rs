//! Decodes a file's bytes into UTF-8 text whose lines end in a line feed.

use std::cell::Cell;
use std::io::{self, Cursor, Read};
use std::rc::Rc;

use bytes::{Buf, Bytes};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};
use futures::StreamExt;
use futures::stream::BoxStream;
use object_store::ObjectMeta;
use ontolake_catalog::limits::{self, Limits};
use tokio::runtime::Handle;

use crate::runtime::{ScanMetrics, memory};
use crate::sources::lake::Result;
use crate::sources::lake::store::{LocalFile, Location};

const CHUNK_BYTES: u64 = 1 << 16;
/// A row may take at most `limits.memory` divided by this number. Each of its cells costs eight
/// bytes more than its text.
const ROW_SHARE: usize = 8;

/// A blocking reader for the bytes of one version of a file.
pub(super) struct Download {
    input: Input,
    metrics: ScanMetrics,
}

enum Input {
    Local(LocalFile),
    Remote {
        chunks: BoxStream<'static, object_store::Result<Bytes>>,
        chunk: Bytes,
        runtime: Handle,
    },
}

impl Download {
    pub fn start(
        location: &Location,
        file: &ObjectMeta,
        metrics: &ScanMetrics,
    ) -> Result<Download> {
        let input = if location.is_local() {
            Input::Local(
                LocalFile::open(file).map_err(|why| location.unreadable(&file.location, why))?,
            )
        } else {
            let runtime = Handle::current();
            let got = runtime.block_on(location.download(file, None));
            let chunks =
                got.map_err(|error| location.failed(&file.location, &error))?.into_stream();
            Input::Remote { chunks, chunk: Bytes::new(), runtime }
        };
        Ok(Download { input, metrics: metrics.clone() })
    }
}

impl Read for Download {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let read = match &mut self.input {
            Input::Local(file) => file.read(out)?,
            Input::Remote { chunks, chunk, runtime } => {
                while chunk.is_empty() {
                    let Some(next) = runtime.block_on(chunks.next()) else { return Ok(0) };
                    *chunk = next.map_err(io::Error::other)?;
                }
                chunk.reader().read(out)?
            }
        };
        self.metrics.bytes(read as u64);
        Ok(read)
    }
}

/// Decompresses the input if it is compressed, and otherwise passes it on.
pub(in crate::sources::lake) fn unpacked(
    mut input: impl Read + Send + 'static,
) -> io::Result<Box<dyn Read + Send>> {
    let mut start = Vec::new();
    input.by_ref().take(10).read_to_end(&mut start)?;
    let compression = match start[..] {
        [0x1f, 0x8b, ..] => FileCompressionType::GZIP,
        [0x28, 0xb5, 0x2f, 0xfd, ..] => FileCompressionType::ZSTD,
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => FileCompressionType::BZIP2,
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => FileCompressionType::XZ,
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err(io::Error::other(
                "it is a workbook or a ZIP archive: save it as CSV, or unpack it",
            ));
        }
        [b'P', b'A', b'R', b'1', 0x15, ..] => {
            return Err(io::Error::other("it is Parquet, not text"));
        }
        _ => FileCompressionType::UNCOMPRESSED,
    };
    compression.convert_read(Read::chain(Cursor::new(start), input)).map_err(io::Error::other)
}

/// A reader that fails once it has given more than a row may have since its count was reset.
pub(in crate::sources::lake) struct Bounded<R> {
    input: R,
    count: Rc<Cell<usize>>,
    /// The most bytes that are allowed, and the name of the setting that this comes from.
    limit: (usize, &'static str),
}

impl<R> Bounded<R> {
    pub fn new(input: R, limits: &Limits) -> (Bounded<R>, Rc<Cell<usize>>) {
        let count = Rc::new(Cell::new(0));
        let limit =
            (limits.decompressed, "decompressed").min((memory::of(limits) / ROW_SHARE, "memory"));
        (Bounded { input, count: count.clone(), limit }, count)
    }
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let (most, key) = self.limit;
        if self.count.get() > most {
            let what = format_args!("over {} of it belong together", limits::bytes(most));
            return Err(io::Error::other(limits::past(key, what)));
        }
        self.input.read(out).inspect(|read| self.count.update(|count| count + read))
    }
}

/// A reader that decodes by a byte order mark, or else the table's encoding, or else as UTF-8.
pub(super) struct Text {
    input: Box<dyn Read + Send>,
    decoder: Decoder,
    /// Whether lines end in a carriage return alone, once the start of the text has shown that.
    lone_returns: Option<bool>,
    after_return: bool,
    lines: usize,
    ended: bool,
    ready: Cursor<Vec<u8>>,
}

impl Text {
    pub fn new(input: Box<dyn Read + Send>, declared: Option<&'static Encoding>) -> Text {
        Text {
            input,
            decoder: declared.unwrap_or(UTF_8).new_decoder(),
            lone_returns: None,
            after_return: false,
            lines: 0,
            ended: false,
            ready: Cursor::default(),
        }
    }

    fn fill(&mut self) -> io::Result<()> {
        let mut bytes = Vec::with_capacity(CHUNK_BYTES as usize);
        self.ended = self.input.by_ref().take(CHUNK_BYTES).read_to_end(&mut bytes)? == 0;
        let room = self.decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        let mut text = String::with_capacity(room.unwrap_or(usize::MAX));
        let (outcome, _) =
            self.decoder.decode_to_string_without_replacement(&bytes, &mut text, self.ended);
        let lone_returns = *self.lone_returns.get_or_insert(!text.contains('\n'));
        // No text has a NUL, but UTF-16 without a byte order mark seems to.
        let nul = text.find('\0');
        let line_end = if lone_returns { '\r' } else { '\n' };
        self.lines += text[..nul.unwrap_or(text.len())].matches(line_end).count();
        if outcome != DecoderResult::InputEmpty || nul.is_some() {
            let (line, name) = (self.lines + 1, self.decoder.encoding().name());
            let fix = "set the table's `encoding`, such as to `windows-1252`, or save it as UTF-8";
            let why = match nul {
                Some(_) => format!(
                    "line {line} has a NUL: remove it, or set the table's `encoding` for UTF-16"
                ),
                None => format!("line {line} is not {name} text: {fix}"),
            };
            return Err(io::Error::other(why));
        }

        if std::mem::take(&mut self.after_return) {
            text.insert(0, '\r');
        }
        self.after_return = !self.ended && text.ends_with('\r') && text.pop().is_some();
        if text.contains('\r') {
            text = text.replace("\r\n", "\n");
        }
        if lone_returns {
            text = text.replace('\r', "\n");
        }
        self.ready = Cursor::new(text.into_bytes());
        Ok(())
    }
}

impl Read for Text {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while !self.ready.has_remaining() && !self.ended {
            self.fill()?;
        }
        self.ready.read(out)
    }
}
