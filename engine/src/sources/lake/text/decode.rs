//! From a file's bytes to UTF-8 text whose lines end in a line feed.

use std::cell::Cell;
use std::io::{self, Cursor, Read};
use std::rc::Rc;

use bytes::{Buf, Bytes};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use futures::StreamExt;
use futures::stream::BoxStream;
use ontolake_catalog::limits;
use tokio::runtime::Handle;

use crate::runtime::Tally;

const CHUNK_BYTES: u64 = 1 << 16;

/// A download that blocks, for a thread that may.
pub(super) struct Download {
    pub chunks: BoxStream<'static, object_store::Result<Bytes>>,
    pub chunk: Bytes,
    pub runtime: Handle,
    pub tally: Tally,
}

impl Read for Download {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            let Some(chunk) = self.runtime.block_on(self.chunks.next()) else { return Ok(0) };
            self.chunk = chunk.map_err(io::Error::other)?;
            self.tally.bytes(self.chunk.len() as u64);
        }
        (&mut self.chunk).reader().read(out)
    }
}

/// What the input holds, if it is compressed, and else the input.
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

/// Fails once it has given more than `limits.decompressed` since its count was last cleared.
pub(in crate::sources::lake) struct Bounded<R> {
    input: R,
    count: Rc<Cell<usize>>,
    most: usize,
}

impl<R> Bounded<R> {
    pub fn new(input: R, most: usize) -> (Bounded<R>, Rc<Cell<usize>>) {
        let count = Rc::new(Cell::new(0));
        (Bounded { input, count: count.clone(), most }, count)
    }
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.count.get() > self.most {
            let what = format_args!("over {} of it belong together", limits::bytes(self.most));
            return Err(io::Error::other(limits::past("decompressed", what)));
        }
        self.input.read(out).inspect(|read| self.count.update(|count| count + read))
    }
}

pub(super) struct Text {
    input: Box<dyn Read + Send>,
    declared: Option<&'static Encoding>,
    decoder: Option<Decoder>,
    /// All so far was ASCII, so the file may yet turn out not to be UTF-8.
    undecided: bool,
    /// Bytes that start a character, while that is so.
    held: Vec<u8>,
    lone_returns: bool,
    after_return: bool,
    lines: usize,
    ended: bool,
    ready: Cursor<Vec<u8>>,
}

impl Text {
    pub fn new(input: Box<dyn Read + Send>, declared: Option<&'static Encoding>) -> Text {
        Text {
            input,
            declared,
            decoder: None,
            undecided: false,
            held: Vec::new(),
            lone_returns: false,
            after_return: false,
            lines: 0,
            ended: false,
            ready: Cursor::default(),
        }
    }

    fn start(&mut self, bytes: &[u8]) -> io::Result<Decoder> {
        let evident = match bytes {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
                return Err(io::Error::other("it is UTF-32: save it as UTF-8"));
            }
            [1..=255, 0, _, 0, ..] => Some(UTF_16LE),
            [0, 1..=255, 0, ..] => Some(UTF_16BE),
            _ => Encoding::for_bom(bytes).map(|(encoding, _)| encoding),
        };
        let known = self.declared.or(evident);
        self.undecided = known.is_none();
        self.lone_returns = !bytes.contains(&b'\n');
        Ok(known.unwrap_or(UTF_8).new_decoder())
    }

    fn fill(&mut self) -> io::Result<()> {
        let mut bytes = std::mem::take(&mut self.held);
        self.ended = self.input.by_ref().take(CHUNK_BYTES).read_to_end(&mut bytes)? == 0;
        let mut decoder = match self.decoder.take() {
            Some(decoder) => decoder,
            None => self.start(&bytes)?,
        };
        if self.undecided && !bytes.is_ascii() {
            match std::str::from_utf8(&bytes).map_err(|it| (it.valid_up_to(), it.error_len())) {
                Err((valid, None)) if !self.ended => self.held = bytes.split_off(valid),
                Err((valid, _)) if bytes[..valid].is_ascii() => {
                    decoder = WINDOWS_1252.new_decoder()
                }
                _ => {}
            }
            self.undecided = bytes.is_ascii();
        }
        let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        let mut text = String::with_capacity(room.unwrap_or(usize::MAX));
        let (outcome, _) =
            decoder.decode_to_string_without_replacement(&bytes, &mut text, self.ended);
        // Windows-1252 has no use for these, so the file is in some other encoding.
        let guessed = self.declared.is_none() && decoder.encoding() == WINDOWS_1252;
        let odd = text.find('\0').or_else(|| {
            guessed.then(|| text.find(['\u{81}', '\u{8d}', '\u{8f}', '\u{90}', '\u{9d}'])).flatten()
        });
        self.lines += text[..odd.unwrap_or(text.len())].matches('\n').count();
        if outcome != DecoderResult::InputEmpty || odd.is_some() {
            let (line, name) = (self.lines + 1, decoder.encoding().name());
            let why = format!(
                "line {line} is not {name} text: set the table's `encoding`, or save it as UTF-8"
            );
            return Err(io::Error::other(why));
        }
        self.decoder = Some(decoder);

        if std::mem::take(&mut self.after_return) {
            text.insert(0, '\r');
        }
        self.after_return = !self.ended && text.ends_with('\r') && text.pop().is_some();
        if text.contains('\r') {
            text = text.replace(if self.lone_returns { "\r" } else { "\r\n" }, "\n");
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
