//! Parses JSON so that each value knows its place in the file.

use std::sync::Arc;

use super::SpannedText;
use crate::diagnostic::{Diagnostic, SourceFile, Span};

pub(super) struct Json {
    pub value: Value,
    pub span: Span,
}

pub(super) enum Value {
    Null,
    Flag(bool),
    Number,
    Text(String),
    List(Vec<Json>),
    Object(Vec<(SpannedText, Json)>),
}

impl Json {
    pub fn parse(file: &Arc<SourceFile>) -> Result<Json, Diagnostic> {
        // This finds every mistake and bounds the depth, so that the second pass need not.
        crate::text::parse_json::<serde_json::Value>(file, "JSON")?;
        Ok(SpanReader { file, at: 0 }.value())
    }

    pub fn expected(&self, wanted: &str) -> Diagnostic {
        let found = match self.value {
            Value::Null => "null",
            Value::Flag(_) => "true or false",
            Value::Number => "a number",
            Value::Text(_) => "a string",
            Value::List(_) => "a list",
            Value::Object(_) => "an object",
        };
        Diagnostic::error(format!("expected {wanted}, found {found}")).at(self.span.clone())
    }

    pub fn text(&self) -> Result<SpannedText, Diagnostic> {
        match &self.value {
            Value::Text(text) => Ok(SpannedText { text: text.clone(), span: self.span.clone() }),
            _ => Err(self.expected("a string")),
        }
    }

    pub fn flag(&self) -> Result<bool, Diagnostic> {
        match self.value {
            Value::Flag(flag) => Ok(flag),
            _ => Err(self.expected("true or false")),
        }
    }

    /// Reads a list. A string by itself counts as a list of one.
    pub fn list(&self) -> Result<&[Json], Diagnostic> {
        match &self.value {
            Value::List(items) => Ok(items),
            Value::Text(_) => Ok(std::slice::from_ref(self)),
            _ => Err(self.expected("a list")),
        }
    }

    /// The value of a key, unless it is null.
    pub fn get(&self, key: &str) -> Option<&Json> {
        let Value::Object(entries) = &self.value else { return None };
        let (_, json) = entries.iter().find(|(name, _)| name.text == key)?;
        (!matches!(json.value, Value::Null)).then_some(json)
    }
}

/// This reads JSON that is known to be valid, and records where each value stands.
struct SpanReader<'a> {
    file: &'a Arc<SourceFile>,
    at: usize,
}

impl SpanReader<'_> {
    /// Moves on to where a value starts or a bracket closes.
    fn next(&mut self) -> Option<u8> {
        let rest = &self.file.text[self.at..];
        let token = rest.trim_start_matches([' ', '\t', '\r', '\n', ',', ':']);
        self.at += rest.len() - token.len();
        token.bytes().next()
    }

    fn value(&mut self) -> Json {
        let (first, start) = (self.next(), self.at);
        let rest = &self.file.text[start..];
        let value = match first {
            Some(b'[') => Value::List(self.items()),
            Some(b'{') => {
                let mut items = self.items().into_iter();
                let entry = || Some((items.next()?.text().ok()?, items.next()?));
                Value::Object(std::iter::from_fn(entry).collect())
            }
            Some(b'"') => {
                let mut strings = serde_json::Deserializer::from_str(rest).into_iter::<String>();
                let text = strings.next().and_then(Result::ok).unwrap_or_default();
                self.at += strings.byte_offset();
                Value::Text(text)
            }
            _ => {
                self.at += rest.find([' ', '\t', '\r', '\n', ',', ']', '}']).unwrap_or(rest.len());
                match first {
                    Some(b'n') => Value::Null,
                    Some(b't' | b'f') => Value::Flag(first == Some(b't')),
                    _ => Value::Number,
                }
            }
        };
        Json { value, span: self.file.span(start..self.at) }
    }

    fn items(&mut self) -> Vec<Json> {
        let mut items = Vec::new();
        self.at += 1;
        while !matches!(self.next(), Some(b']' | b'}') | None) {
            items.push(self.value());
        }
        self.at += 1;
        items
    }
}
