//! Parses JSON so that each value knows its place in the file.

use serde::Deserialize;
use serde_json::Deserializer;
use serde_json::value::RawValue;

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
        Ok(Json::read(file, file.text.trim_ascii()))
    }

    /// Reads `text`, which is one valid value and a slice of the file's text.
    fn read(file: &Arc<SourceFile>, text: &str) -> Json {
        let mut rest = text.get(1..).unwrap_or_default();
        let mut items = std::iter::from_fn(|| {
            rest = rest.trim_start_matches([' ', '\t', '\r', '\n', ',', ':']);
            let item = <&RawValue>::deserialize(&mut Deserializer::from_str(rest)).ok()?.get();
            rest = &rest[item.len()..];
            Some(Json::read(file, item))
        });
        let mut entry = || Some((items.next()?.text().ok()?, items.next()?));
        let value = match text.as_bytes()[0] {
            b'{' => Value::Object(std::iter::from_fn(&mut entry).collect()),
            b'[' => Value::List(items.collect()),
            b'"' => Value::Text(serde_json::from_str(text).unwrap_or_default()),
            b'n' => Value::Null,
            b't' | b'f' => Value::Flag(text == "true"),
            _ => Value::Number,
        };
        let start = text.as_ptr().addr() - file.text.as_ptr().addr();
        Json { value, span: file.span(start..start + text.len()) }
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
