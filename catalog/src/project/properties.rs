//! The syntax of Java's `.properties` files, as `java.util.Properties.load` defines it.

use crate::diagnostic::{Diagnostic, SourceFile};

const BLANKS: [char; 3] = [' ', '\t', '\u{c}'];

pub(super) struct Property {
    pub key: String,
    pub value: String,
    pub line: usize,
}

/// The properties in order. Of a repeated key only the last is kept.
pub(super) fn parse(file: &SourceFile) -> Result<Vec<Property>, Diagnostic> {
    let mut properties: Vec<Property> = Vec::new();
    let mut lines = file.text.lines().map(|line| line.trim_start_matches(BLANKS)).zip(1..);
    while let Some((first, line)) = lines.next() {
        if first.is_empty() || first.starts_with(['#', '!']) {
            continue;
        }
        let mut text = first.to_owned();
        while (text.len() - text.trim_end_matches('\\').len()) % 2 == 1 {
            text.pop();
            text.push_str(lines.next().map_or("", |(next, _)| next));
        }
        let mut escaped = false;
        let key_end = text.find(|c| {
            let ends = !escaped && (c == '=' || c == ':' || BLANKS.contains(&c));
            escaped = !escaped && c == '\\';
            ends
        });
        let (key, rest) = text.split_at(key_end.unwrap_or(text.len()));
        let rest = rest.trim_start_matches(BLANKS);
        let value = rest.strip_prefix(['=', ':']).unwrap_or(rest).trim_start_matches(BLANKS);
        let (key, value) = unescape(key).zip(unescape(value)).ok_or_else(|| {
            Diagnostic::error(format!("{}:{line}: `\\u` needs four hexadecimal digits", file.name))
                .hint("write `\\\\` for a backslash")
        })?;
        properties.retain(|old| old.key != key);
        properties.push(Property { key, value, line });
    }
    Ok(properties)
}

fn unescape(text: &str) -> Option<String> {
    // UTF-16, because a character beyond the BMP is written as two escapes.
    let mut units = Vec::new();
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        let c = match if c == '\\' { chars.next() } else { None } {
            None => c,
            Some('t') => '\t',
            Some('n') => '\n',
            Some('r') => '\r',
            Some('f') => '\u{c}',
            Some('u') => {
                let unit =
                    (0..4).try_fold(0, |unit, _| Some(unit * 16 + chars.next()?.to_digit(16)?));
                units.push(unit? as u16);
                continue;
            }
            Some(other) => other,
        };
        units.extend_from_slice(c.encode_utf16(&mut [0; 2]));
    }
    Some(String::from_utf16_lossy(&units))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn separators_escapes_and_continuations() {
        let text = "# a \\\n! b\na=0\n b : x\\:y \nc  one, \\\n   two\nd\\ e\\==\\\\\nf\na=\\uD834\\uDD1E\\t";
        let properties = parse(&SourceFile::new("p", text)).unwrap();
        let pairs: Vec<_> = properties.iter().map(|p| (&*p.key, &*p.value)).collect();
        assert_eq!(
            pairs,
            [("b", "x:y "), ("c", "one, two"), ("d e=", "\\"), ("f", ""), ("a", "𝄞\t")]
        );
        assert!(parse(&SourceFile::new("p", "a=C:\\users")).is_err());
    }
}
