//! Reads JSON Lines, an object for each row. Inner keys become columns such as `place.city`.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;
use std::io::BufRead;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::record::{Record, Records, Written};
use crate::sources::lake::{Result, fault};

/// Objects that are nested deeper than this stay JSON text.
const MOST_DEPTH: usize = 8;
const MOST_COLUMNS: usize = 10_000;

pub(super) struct JsonLines {
    input: Box<dyn BufRead>,
    line: u64,
    places: HashMap<String, usize>,
    /// Whether the table names the keys to read, so that the others are passed over.
    is_closed: bool,
}

/// An object whose values are still text, so that numbers keep every digit.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Members<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

impl JsonLines {
    /// Makes a reader for these `keys`, or for all keys if there are none.
    pub fn new(input: Box<dyn BufRead>, keys: &[String], record: &mut Record) -> JsonLines {
        record.names = keys.to_vec();
        let places = keys.iter().cloned().zip(0..).collect();
        JsonLines { input, line: 0, places, is_closed: !keys.is_empty() }
    }

    fn object(
        &mut self,
        text: &str,
        prefix: &str,
        depth: usize,
        record: &mut Record,
    ) -> Result<(), String> {
        let Members(members) = serde_json::from_str(text).map_err(reason)?;
        for (key, value) in members {
            let (name, value) =
                (if depth == 0 { key } else { format!("{prefix}.{key}") }, value.get());
            let (text, written): (Cow<str>, _) = match value.as_bytes().first() {
                Some(b'{')
                    if depth < MOST_DEPTH
                        && !(self.is_closed && self.places.contains_key(&name)) =>
                {
                    self.object(value, &name, depth + 1, record)?;
                    continue;
                }
                Some(b'"') => {
                    (serde_json::from_str::<String>(value).map_err(reason)?.into(), Written::String)
                }
                Some(b'{' | b'[') => (compact(value).into(), Written::String),
                _ => (value.into(), Written::Bare),
            };
            if self.is_closed && !self.places.contains_key(&name) {
                continue;
            }
            let at = *self.places.entry(name).or_insert_with_key(|name| {
                record.names.push(name.clone());
                record.names.len() - 1
            });
            if at >= MOST_COLUMNS {
                return Err(format!(
                    "there are more than {MOST_COLUMNS} different keys; name those to read in `columns`"
                ));
            }
            if record.get(at).is_some() {
                return Err(format!("the key `{}` stands twice", record.names[at]));
            }
            if value != "null" {
                record.set(at, &text, written);
            }
        }
        Ok(())
    }
}

/// Removes the white space between the tokens of a JSON text.
fn compact(json: &str) -> String {
    let (mut quoted, mut escaped) = (false, false);
    let keeps = |c: &char| {
        quoted ^= *c == '"' && !escaped;
        escaped = quoted && *c == '\\' && !escaped;
        quoted || !c.is_whitespace()
    };
    json.chars().filter(keeps).collect()
}

fn reason(error: serde_json::Error) -> String {
    error.to_string().replace(" at line 1 column", " at column")
}

impl Records for JsonLines {
    fn next(&mut self, record: &mut Record) -> Result<bool> {
        let mut text = String::new();
        let is_filler = |c: char| c.is_whitespace() || matches!(c, '\u{1e}' | '\u{1a}');
        while text.trim_matches(is_filler).is_empty() {
            text.clear();
            if self.input.read_line(&mut text).map_err(fault)? == 0 {
                return Ok(false);
            }
            self.line += 1;
        }
        record.start(self.line);
        self.object(text.trim_matches(is_filler), "", 0, record).map_err(|why| {
            fault(format_args!("line {} is not valid: {why}", self.line))
                .note("in JSON Lines, each line is one whole object, with no list around them")
        })?;
        Ok(true)
    }
}
