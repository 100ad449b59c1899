//! The one place where text files are read.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8};

use crate::diagnostic::{Diagnostic, SourceFile};
use crate::limits::{self, Limits};

/// Reads UTF-8, UTF-16, or XML in the encoding that it declares. The text has no byte order mark,
/// and its lines end in `\n`.
pub fn read(path: impl AsRef<Path>) -> Result<Arc<SourceFile>, Diagnostic> {
    read_within(path.as_ref(), Limits::DEFAULT)
}

/// As [`read`], for a file of a project that has set its limits.
pub fn read_within(path: &Path, limits: Limits) -> Result<Arc<SourceFile>, Diagnostic> {
    decode(path.display().to_string(), bytes(path, limits)?, limits)
}

/// As [`read`], but other bytes are ISO 8859-1, in which Java writes its properties.
pub(crate) fn read_or_latin1(path: &Path) -> Result<Arc<SourceFile>, Diagnostic> {
    let limits = Limits::DEFAULT;
    let (name, bytes) = (path.display().to_string(), bytes(path, limits)?);
    let latin1: String = bytes.iter().map(|&byte| char::from(byte)).collect();
    decode(name.clone(), bytes, limits).or_else(|_| decode(name, latin1.into_bytes(), limits))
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
                let names: Vec<String> = entries
                    .flatten()
                    .filter_map(|e| e.ok()?.file_name().into_string().ok())
                    .collect();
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

/// As [`read`], for bytes that come from elsewhere, such as standard input.
pub fn decode(
    name: impl Into<String>,
    bytes: Vec<u8>,
    limits: Limits,
) -> Result<Arc<SourceFile>, Diagnostic> {
    let name = name.into();
    let text = match bytes.as_slice() {
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..] => Err("is compressed: unpack it first".into()),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            Err("is UTF-32: save it as UTF-8".into())
        }
        [0xff, 0xfe, ..] | [1..=255, 0, _, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, ..] => utf16(&bytes, u16::from_be_bytes),
        _ if let Some(text) = as_declared(&bytes) => text,
        // The line is not quoted, since it may hold a password.
        _ => String::from_utf8(bytes).map_err(|error| {
            let (valid, rest) = error.as_bytes().split_at(error.utf8_error().valid_up_to());
            let line = valid.iter().filter(|&&byte| byte == b'\n').count() + 1;
            format!("is not UTF-8 text (byte 0x{:02X} on line {line}): save it as UTF-8", rest[0])
        }),
    };
    let text = text.map_err(|why| Diagnostic::error(format!("`{name}` {why}")))?;
    Ok(from_string(name, &text, limits))
}

/// As [`read`], for a text that is decoded already.
pub(crate) fn from_string(name: String, text: &str, limits: Limits) -> Arc<SourceFile> {
    let text = text.trim_start_matches('\u{feff}');
    let line_end = if text.contains('\n') { "\r\n" } else { "\r" };
    Arc::new(SourceFile { name, text: text.replace(line_end, "\n"), limits })
}

/// The text of XML that declares another encoding than UTF-8 (XML 1.0 §4.3.3).
fn as_declared(bytes: &[u8]) -> Option<Result<String, String>> {
    let declaration =
        bytes.trim_ascii_start().strip_prefix(b"<?xml")?.split(|it| *it == b'>').next()?;
    let label =
        str::from_utf8(declaration).ok()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    // ASCII is part of UTF-8. A declaration that can be read byte by byte is not in UTF-16.
    let encoding = match Encoding::for_label_no_replacement(label.as_bytes()) {
        _ if label.to_ascii_lowercase().ends_with("ascii") => return None,
        Some(encoding) => Some(encoding.output_encoding()).filter(|it| *it != UTF_8)?,
        None if bytes.is_ascii() => return None,
        None => return Some(Err(format!("has the unknown encoding `{label}`: save it as UTF-8"))),
    };
    Some(match encoding.decode_without_bom_handling(bytes) {
        (text, false) => Ok(text.into_owned()),
        (text, true) => {
            let line = text.split('\u{fffd}').next()?.matches('\n').count() + 1;
            Err(format!("declares the encoding `{label}`, and line {line} is not in it"))
        }
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.ok().filter(|_| odd.is_empty()).ok_or("is damaged UTF-16: save it as UTF-8".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_and_line_ends_give_one_text() {
        let le = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        let be = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
        for text in ["a\né𝄞\n", "\u{feff}a\r\né𝄞\r\n", "a\ré𝄞\r"] {
            for bytes in [text.into(), le(text), be(text)] {
                assert_eq!(decode("f", bytes, Limits::DEFAULT).unwrap().text, "a\né𝄞\n");
            }
        }
    }

    #[test]
    fn another_encoding_is_refused_with_its_line() {
        let error = decode("f", b"a\nb\xe9c".to_vec(), Limits::DEFAULT).unwrap_err();
        assert_eq!(error.message, "`f` is not UTF-8 text (byte 0xE9 on line 2): save it as UTF-8");
    }
}
