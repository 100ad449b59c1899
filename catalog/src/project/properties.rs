//! Reads Java's `.properties` files.

use java_properties::{LineContent, PropertiesIter};

use crate::diagnostic::{Diagnostic, SourceFile};

pub(super) struct Property {
    pub key: String,
    pub value: String,
    pub line: usize,
}

/// Returns the properties in order. Of a repeated key, only the last is kept.
pub(super) fn parse(file: &SourceFile) -> Result<Vec<Property>, Diagnostic> {
    let is_comment = |line: usize| {
        let text = file.text.lines().nth(line.saturating_sub(1)).unwrap_or_default();
        text.trim_start().starts_with(['#', '!'])
    };
    let mut properties: Vec<Property> = Vec::new();
    for entry in PropertiesIter::new_with_encoding(file.text.as_bytes(), encoding_rs::UTF_8) {
        match entry.map_err(|error| error.line_number().unwrap_or(1)) {
            Ok(entry) => {
                let line = entry.line_number();
                if let LineContent::KVPair(key, value) = entry.consume_content() {
                    properties.retain(|old| old.key != key);
                    properties.push(Property { key, value, line });
                }
            }
            // Unlike Java, the library also reads escapes in comments.
            Err(line) if is_comment(line) => {}
            Err(line) => {
                let why = "`\\u` needs the four hexadecimal digits of a character";
                let error = Diagnostic::error(format!("{}:{line}: {why}", file.name));
                return Err(error.hint("write `\\\\` for a backslash, or the character itself"));
            }
        }
    }
    Ok(properties)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn separators_escapes_and_continuations() {
        let text = "# a \\\n! C:\\users\na=0\n b : x\\:y \nc  one, \\\n   two\nd\\ e\\==\\\\\nf\na=\\u00e9𝄞\\t";
        let properties = parse(&SourceFile::new("p", text)).unwrap();
        let pairs: Vec<_> = properties.iter().map(|p| (&*p.key, &*p.value)).collect();
        assert_eq!(
            pairs,
            [("b", "x:y "), ("c", "one, two"), ("d e=", "\\"), ("f", ""), ("a", "é𝄞\t")]
        );
        assert!(parse(&SourceFile::new("p", "a=C:\\users")).is_err());
    }
}
