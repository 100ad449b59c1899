//! Percent-encodes and validates IRIs.

use std::borrow::Cow;

/// Whether `c` is `iunreserved` in RFC 3987, and so stays in an IRI-safe string (R2RML §7.3).
pub(crate) fn is_unreserved(c: char) -> bool {
    match u32::from(c) {
        ..0x80 => c.is_ascii_alphanumeric() || matches!(c, '-' | '.' | '_' | '~'),
        0xA0..=0xD7FF | 0xF900..=0xFDCF | 0xFDF0..=0xFFEF => true,
        code @ (0x1_0000..=0xD_FFFF | 0xE_1000..=0xE_FFFF) => code & 0xFFFF < 0xFFFE,
        _ => false,
    }
}

/// Appends `text`, percent-encoding each character that `keep` refuses.
pub(crate) fn push_encoded(out: &mut String, text: &str, keep: impl Fn(char) -> bool) {
    const HEX: &[u8; 16] = b"0123456789ABCDEF";
    let mut kept = 0;
    for (at, c) in text.char_indices().filter(|(_, c)| !keep(*c)) {
        out.push_str(&text[kept..at]);
        kept = at + c.len_utf8();
        for byte in text[at..kept].bytes() {
            out.extend(
                [b'%', HEX[usize::from(byte >> 4)], HEX[usize::from(byte & 15)]].map(char::from),
            );
        }
    }
    out.push_str(&text[kept..]);
}

/// Appends the IRI-safe form of `text`.
pub fn push_safe(out: &mut String, text: &str) {
    if all_bytes(text, is_unreserved_byte) {
        out.push_str(text);
    } else {
        push_encoded(out, text, is_unreserved);
    }
}

/// Tests all bytes without a branch, so that the loop compiles to vector instructions.
fn all_bytes(text: &str, test: impl Fn(u8) -> bool) -> bool {
    text.bytes().fold(true, |all, byte| all & test(byte))
}

fn is_unreserved_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() | matches!(byte, b'-' | b'.' | b'_' | b'~')
}

/// Whether it is an HTTP IRI of the commonest form, which is valid without being parsed.
fn is_plain(iri: &str) -> bool {
    let Some(rest) = iri.strip_prefix("http://").or_else(|| iri.strip_prefix("https://")) else {
        return false;
    };
    let (path, fragment) = rest.split_once('#').unwrap_or((rest, ""));
    let is_kept = |byte| is_unreserved_byte(byte) | matches!(byte, b'/' | b'?' | b'=' | b'&');
    all_bytes(path, is_kept) && all_bytes(fragment, is_kept)
}

pub(crate) fn safe(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    push_safe(&mut out, text);
    out
}

/// Decodes the character whose IRI-safe form starts `text`, and returns that form's length too.
/// `%41` and `%2f` are not such forms, so no column's value can yield them.
pub(crate) fn safe_char_at(text: &str) -> Option<(char, usize)> {
    let first = text.chars().next()?;
    if first != '%' {
        return is_unreserved(first).then(|| (first, first.len_utf8()));
    }
    let mut bytes = Vec::new();
    for at in [0, 3, 6, 9] {
        bytes.push(u8::from_str_radix(text.get(at + 1..at + 3)?, 16).ok()?);
        if let Ok(decoded) = std::str::from_utf8(&bytes) {
            return (safe(decoded) == text[..at + 3]).then_some((decoded.chars().next()?, at + 3));
        }
    }
    None
}

/// Decodes an IRI-safe text, unless `encoded` is not the IRI-safe form of any text.
pub(crate) fn from_safe(mut encoded: &str) -> Option<String> {
    let mut out = String::with_capacity(encoded.len());
    while !encoded.is_empty() {
        let (c, length) = safe_char_at(encoded)?;
        out.push(c);
        encoded = &encoded[length..];
    }
    Some(out)
}

pub(crate) fn is_scheme_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '+' | '.' | '-')
}

pub fn has_scheme(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic())
        && text.trim_start_matches(is_scheme_char).starts_with(':')
}

pub fn is_valid(iri: &str) -> bool {
    is_plain(iri) || oxiri::Iri::parse(iri).is_ok()
}

/// Refuses an invalid IRI that `mappings` built, with the message for the user.
pub fn check(iri: &str, mappings: &str) -> Result<(), String> {
    if is_plain(iri) {
        return Ok(());
    }
    oxiri::Iri::parse(iri).map(drop).map_err(|cause| {
        format!(
            "mapping {mappings} gives the invalid IRI <{iri}>: {cause}. Correct the value, or set \
             `terms.invalid_iri` to \"encode\" or \"skip\""
        )
    })
}

/// Percent-encodes the characters that make an absolute IRI invalid.
pub(crate) fn repair(iri: &str) -> Cow<'_, str> {
    if is_valid(iri) {
        return iri.into();
    }
    let mut out = String::with_capacity(iri.len());
    let mut in_fragment = false;
    for (at, c) in iri.char_indices() {
        let keep = match c {
            '%' => iri
                .get(at + 1..at + 3)
                .is_some_and(|hex| hex.bytes().all(|b| b.is_ascii_hexdigit())),
            '#' => !std::mem::replace(&mut in_fragment, true),
            _ => is_unreserved(c) || ":/?@!$&'()*+,;=".contains(c),
        };
        push_encoded(&mut out, c.encode_utf8(&mut [0; 4]), |_| keep);
    }
    if !is_valid(&out)
        && let Some((scheme, rest)) = out.split_once("://")
    {
        // The only faults left are a port that is no number, and a second `@`.
        let (authority, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        out = format!("{scheme}://{}{path}", authority.replace(':', "%3A").replace('@', "%40"));
    }
    out.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_canonical_encoding_decodes() {
        assert_eq!(safe("a b/é\u{85}"), "a%20b%2Fé%C2%85");
        assert_eq!(from_safe("a%20b%2Fé%C2%85").as_deref(), Some("a b/é\u{85}"));
        for other in ["%41", "%2f", "%C3%A9", "a/b", "%2", "%+1", "%é1"] {
            assert_eq!(from_safe(other), None, "{other}");
        }
    }

    #[test]
    fn the_quick_tests_agree_with_the_full_ones() {
        let mut plain = 0;
        for (a, b) in ('\0'..='\u{a0}').flat_map(|a| ('\0'..='\u{7f}').map(move |b| (a, b))) {
            for iri in [format!("http://{a}x{b}"), format!("https://x/{a}#{b}")] {
                plain += usize::from(is_plain(&iri));
                assert!(!is_plain(&iri) || oxiri::Iri::parse(&*iri).is_ok(), "{iri}");
            }
            assert_eq!(safe(&a.to_string()).starts_with('%'), !is_unreserved(a), "{a}");
        }
        assert!(plain > 5000, "{plain}");
    }

    #[test]
    fn repair_encodes_only_what_is_wrong() {
        assert_eq!(repair("http://x/a b|c%20%z#d#e"), "http://x/a%20b%7Cc%20%25z#d%23e");
        assert_eq!(repair("http://x:port/a"), "http://x%3Aport/a");
        assert_eq!(repair("http://[::1]/a"), "http://[::1]/a");
    }
}
