//! Reads and decodes every text file that the user gives.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::de::DeserializeOwned;

use crate::diagnostic::{Diagnostic, SourceFile};
use crate::edit::offset_of;
use crate::limits::{self, Limits};

/// Reads a file in the encoding that its byte order mark or its XML declaration names, and
/// otherwise as UTF-8. The text has no byte order mark, and its lines end in `\n`.
pub fn read(path: impl AsRef<Path>) -> Result<Arc<SourceFile>, Diagnostic> {
    read_within(path.as_ref(), Limits::DEFAULT)
}

/// Works like [`read`] for a file of a project that has set its limits.
pub fn read_within(path: &Path, limits: Limits) -> Result<Arc<SourceFile>, Diagnostic> {
    decode(path.display().to_string(), bytes(path, limits)?, limits)
}

fn bytes(path: &Path, limits: Limits) -> Result<Vec<u8>, Diagnostic> {
    let most = limits.file_size as u64;
    // A pipe or a device tells no size.
    let read = File::open(path).and_then(|file| {
        let mut bytes = Vec::new();
        let fits = file.metadata()?.len() <= most
            && file.take(most.saturating_add(1)).read_to_end(&mut bytes)? as u64 <= most;
        Ok(fits.then_some(bytes))
    });
    let read = read.map_err(|error| {
        let cannot = |why| Diagnostic::error(format!("cannot read `{}`: {why}", path.display()));
        match error.kind() {
            std::io::ErrorKind::NotFound => {
                let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
                let entries = std::fs::read_dir(folder.unwrap_or(Path::new("."))).into_iter();
                let name = |entry: std::fs::DirEntry| entry.file_name().into_string().ok();
                let names = Vec::from_iter(entries.flatten().flatten().filter_map(name));
                let name = path.file_name().unwrap_or_default().to_string_lossy();
                cannot("no such file".to_owned()).suggest(&name, names.iter().map(String::as_str))
            }
            std::io::ErrorKind::IsADirectory => cannot("it is a folder".to_owned()),
            _ => cannot(error.to_string()),
        }
    });
    read?.ok_or_else(|| {
        let size = limits::bytes(limits.file_size);
        limits::exceeded("file_size", format_args!("`{}` is larger than {size}", path.display()))
    })
}

/// Works like [`read`] for bytes that come from elsewhere, such as standard input.
pub fn decode(
    name: impl Into<String>,
    bytes: Vec<u8>,
    limits: Limits,
) -> Result<Arc<SourceFile>, Diagnostic> {
    let name = name.into();
    let refusal = |why: String| Diagnostic::error(format!("`{name}` {why}"));
    if matches!(bytes[..], [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..]) {
        return Err(refusal("is compressed: unpack it first".to_owned()));
    }
    let mut decoder = declared_encoding(&bytes).map_err(refusal)?.unwrap_or(UTF_8).new_decoder();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.unwrap_or(usize::MAX));
    let (outcome, _) = decoder.decode_to_string_without_replacement(&bytes, &mut text, true);
    // UTF-16 without a byte order mark is valid UTF-8 with a NUL in its first character. The
    // line is not quoted, since it may hold a password.
    let is_wide = text.bytes().take(2).any(|byte| byte == 0);
    if outcome != DecoderResult::InputEmpty || is_wide {
        let line = if is_wide { 1 } else { text.matches('\n').count() + 1 };
        let encoding = decoder.encoding().name();
        return Err(refusal(format!("is not {encoding} text on line {line}: save it as UTF-8")));
    }
    Ok(from_string(name, &text, limits))
}

/// Works like [`read`] for a text that is decoded already.
pub(crate) fn from_string(name: String, text: &str, limits: Limits) -> Arc<SourceFile> {
    let line_end = if text.contains('\n') { "\r\n" } else { "\r" };
    Arc::new(SourceFile { name, text: text.replace(line_end, "\n"), limits })
}

/// Parses a file of JSON. `what` is what an error calls its content.
pub(crate) fn parse_json<T: DeserializeOwned>(
    file: &Arc<SourceFile>,
    what: &str,
) -> Result<T, Diagnostic> {
    serde_json::from_str(&file.text).map_err(|error| {
        // Unlike `offset_of`, serde_json counts columns in bytes.
        let at = offset_of(&file.text, error.line(), 1) + error.column().saturating_sub(1);
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        Diagnostic::error(format!("invalid {what}: {cause}")).at(file.span(at..at + 1))
    })
}

/// The encoding that XML declares (XML 1.0 §4.3.3), or why it cannot be used.
fn declared_encoding(bytes: &[u8]) -> Result<Option<&'static Encoding>, String> {
    let label = || {
        let declaration =
            bytes.trim_ascii_start().strip_prefix(b"<?xml")?.split(|it| *it == b'>').next()?;
        str::from_utf8(declaration).ok()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)
    };
    let label = match bytes {
        [b'<', 0, b'?', 0, ..] => return Ok(Some(UTF_16LE)),
        [0, b'<', 0, b'?', ..] => return Ok(Some(UTF_16BE)),
        _ if let Some(label) = label() => label,
        _ => return Ok(None),
    };
    // ASCII is part of UTF-8. A declaration that can be read byte by byte is not in UTF-16.
    match Encoding::for_label_no_replacement(label.as_bytes()) {
        _ if label.to_ascii_lowercase().ends_with("ascii") => Ok(None),
        Some(encoding) => Ok(Some(encoding.output_encoding())),
        None if bytes.is_ascii() => Ok(None),
        None => Err(format!("has the unknown encoding `{label}`: save it as UTF-8")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_and_line_ends_give_one_text() {
        for text in ["a\né𝄞\n", "a\r\né𝄞\r\n", "a\ré𝄞\r"] {
            let marked = format!("\u{feff}{text}");
            let [le, be] = [u16::to_le_bytes, u16::to_be_bytes]
                .map(|unit| marked.encode_utf16().flat_map(unit).collect::<Vec<u8>>());
            for bytes in [text.into(), le, be, marked.into()] {
                assert_eq!(decode("f", bytes, Limits::DEFAULT).unwrap().text, "a\né𝄞\n");
            }
        }
    }

    #[test]
    fn another_encoding_is_refused_with_its_line() {
        for (bytes, line) in [(&b"a\nb\xe9c"[..], 2), (b"a\0\n\0", 1), (b"\0a\0\n", 1)] {
            let error = decode("f", bytes.to_vec(), Limits::DEFAULT).unwrap_err();
            let expected = format!("`f` is not UTF-8 text on line {line}: save it as UTF-8");
            assert_eq!(error.message, expected);
        }
    }
}
