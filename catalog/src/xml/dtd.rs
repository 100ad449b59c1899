//! Applies a document's DOCTYPE (XML 1.0 §5.1), and bounds what its entities grow to.
//!
//! roxmltree expands general entities and knows nothing else of a DTD. So it gets a DOCTYPE that
//! declares only those, and start tags that have their default attributes written out.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::IndexMap;

use crate::diagnostic::{Diagnostic, SourceFile};
use crate::edit::Edit;
use crate::limits::{bytes, exceeded};

/// How deep roxmltree lets entities nest. Parameter entities keep to the same.
const MAX_DEPTH: usize = 10;

/// The declarations of a DTD. Of several for one name, the first counts (§3.3, §4.2).
#[derive(Default)]
struct Dtd {
    entities: IndexMap<String, String>,
    parameters: HashMap<String, String>,
    /// The default values with their quotes, by element and attribute.
    defaults: HashMap<String, IndexMap<String, Option<String>>>,
    /// How many more bytes parameter entities and defaults may add.
    budget: usize,
}

enum Fault {
    Malformed(&'static str),
    TooLarge,
}

/// Returns the edits that turn the file into a text that roxmltree reads as XML prescribes.
pub(super) fn edits(file: &Arc<SourceFile>) -> Result<Vec<Edit>, Diagnostic> {
    let text = file.text.as_str();
    let (mut rest, mut edits) = (text.trim_start(), Vec::new());
    // The text is decoded already, so the XML declaration has no more to say.
    if rest.strip_prefix("<?xml").is_some_and(|it| it.starts_with(char::is_whitespace)) {
        rest = after_skipped(rest).unwrap_or(rest);
        edits.push((0..text.len() - rest.len(), String::new()));
    }
    while let Some(after) = after_skipped(rest.trim_start()) {
        rest = after;
    }
    let Some(doctype) = rest.trim_start().strip_prefix("<!DOCTYPE") else { return Ok(edits) };
    let start = text.len() - rest.trim_start().len();
    let mut dtd = Dtd { budget: file.limits.entities, ..Dtd::default() };
    let mut rest = doctype;
    let applied = dtd.doctype(&mut rest).and_then(|()| {
        let end = text.len() - rest.len();
        edits.push((start..end, dtd.to_doctype()));
        dtd.add_defaults(text, end, &mut edits)?;
        let added = edits.iter().skip_while(|it| it.0.start < end).map(|it| it.1.as_str());
        dtd.check_growth(added.chain([rest]))
    });
    applied.map(|()| edits).map_err(|fault| match fault {
        Fault::Malformed(why) => {
            let at = text.len() - rest.trim_start().len();
            Diagnostic::error(format!("invalid XML: {why}")).at(file.span(at..at))
        }
        Fault::TooLarge => {
            let what = format!("XML entities expand to more than {}", bytes(file.limits.entities));
            exceeded("entities", what).at(file.span(start..start + "<!DOCTYPE".len()))
        }
    })
}

/// What follows the comment, processing instruction or CDATA section that starts a text.
fn after_skipped(text: &str) -> Option<&str> {
    let marks = [("<!--", "-->"), ("<?", "?>"), ("<![CDATA[", "]]>")];
    marks.iter().find_map(|(open, close)| Some(text.strip_prefix(open)?.split_once(close)?.1))
}

/// The words of a tag or a declaration, and the text from the `>` or `[` that ends them.
/// A literal is one word with its quotes, and so is a list of choices with its brackets.
fn words(mut text: &str) -> Option<(Vec<&str>, &str)> {
    let (mut words, is_gap) = (Vec::new(), |c: char| c.is_whitespace() || "=/".contains(c));
    loop {
        text = text.trim_start_matches(is_gap);
        let length = match text.chars().next()? {
            '>' | '[' => return Some((words, text)),
            '<' => return None,
            quote @ ('"' | '\'') => text[1..].find(quote)? + 2,
            '(' => text.find(')')? + 1,
            _ => text.find(|c| is_gap(c) || "<>[\"'".contains(c))?,
        };
        words.push(&text[..length]);
        text = &text[length..];
    }
}

fn is_literal(word: &str) -> bool {
    word.starts_with(['"', '\''])
}

/// A literal without its quotes, and with its character references expanded (§4.5).
fn replacement_text(literal: &str) -> String {
    let mut parts = literal[1..literal.len() - 1].split("&#");
    let mut text = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let expanded = part.split_once(';').and_then(|(code, after)| {
            let hex = code.strip_prefix('x').map(|digits| u32::from_str_radix(digits, 16));
            Some(format!("{}{after}", char::from_u32(hex.unwrap_or(code.parse()).ok()?)?))
        });
        text += &expanded.unwrap_or_else(|| format!("&#{part}"));
    }
    text
}

impl Dtd {
    fn spend(&mut self, size: usize) -> Result<(), Fault> {
        self.budget = self.budget.checked_sub(size).ok_or(Fault::TooLarge)?;
        Ok(())
    }

    /// Moves `text` from after `<!DOCTYPE` past its end, or else to the fault.
    fn doctype(&mut self, text: &mut &str) -> Result<(), Fault> {
        const UNCLOSED: Fault = Fault::Malformed("the DOCTYPE is not closed");
        *text = words(text).ok_or(UNCLOSED)?.1;
        if let Some(subset) = text.strip_prefix('[') {
            *text = subset;
            self.declarations(text, 0)?;
            *text = text.strip_prefix(']').ok_or(UNCLOSED)?;
        }
        *text = text.trim_start().strip_prefix('>').ok_or(UNCLOSED)?;
        Ok(())
    }

    /// Moves `text` to its end, to a `]` or to the fault.
    fn declarations(&mut self, text: &mut &str, depth: usize) -> Result<(), Fault> {
        const UNKNOWN: Fault = Fault::Malformed("expected a declaration such as `<!ENTITY a 'b'>`");
        loop {
            *text = text.trim_start();
            if text.is_empty() || text.starts_with(']') {
                return Ok(());
            } else if let Some(after) = after_skipped(text) {
                *text = after;
            } else if let Some(reference) = text.strip_prefix('%') {
                let (name, after) = reference.split_once(';').ok_or(UNKNOWN)?;
                if depth == MAX_DEPTH {
                    return Err(Fault::Malformed("parameter entities nest more than 10 deep"));
                }
                // A parameter entity that stands for another file has no text here.
                let inner = self.parameters.get(name).cloned().unwrap_or_default();
                self.spend(inner.len())?;
                self.declarations(&mut inner.as_str(), depth + 1)?;
                *text = after;
            } else {
                let (words, after) = text.strip_prefix("<!").and_then(words).ok_or(UNKNOWN)?;
                self.declare(&words).ok_or(UNKNOWN)?;
                *text = after.strip_prefix('>').ok_or(UNKNOWN)?;
            }
        }
    }

    fn declare(&mut self, words: &[&str]) -> Option<()> {
        match *words {
            ["ENTITY", "%", name, value] if is_literal(value) => {
                self.parameters.entry(name.to_owned()).or_insert_with(|| replacement_text(value));
            }
            ["ENTITY", name, value] if is_literal(value) => {
                self.entities.entry(name.to_owned()).or_insert_with(|| replacement_text(value));
            }
            ["ATTLIST", element, ref rest @ ..] => {
                let rest = rest.iter().filter(|word| !["NOTATION", "#FIXED"].contains(word));
                let defaults = self.defaults.entry(element.to_owned()).or_default();
                for definition in rest.copied().collect::<Vec<_>>().chunks(3) {
                    let [name, _type, default] = *definition else { return None };
                    let default = is_literal(default).then(|| default.to_owned());
                    defaults.entry(name.to_owned()).or_insert(default);
                }
            }
            ["ENTITY", "%", _, "SYSTEM" | "PUBLIC", ..]
            | ["ENTITY", _, "SYSTEM" | "PUBLIC", ..]
            | ["ELEMENT" | "NOTATION", ..] => {}
            _ => return None,
        }
        Some(())
    }

    fn to_doctype(&self) -> String {
        let declaration = |(name, text): (&String, &String)| match text.contains('\'') {
            true => format!("<!ENTITY {name} \"{}\">", text.replace('"', "&#34;")),
            false => format!("<!ENTITY {name} '{text}'>"),
        };
        format!("<!DOCTYPE root [{}]>", self.entities.iter().map(declaration).collect::<String>())
    }

    /// Gives each start tag after the offset `at` the default attributes that it lacks.
    fn add_defaults(
        &mut self,
        text: &str,
        mut at: usize,
        edits: &mut Vec<Edit>,
    ) -> Result<(), Fault> {
        while let Some(found) = text[at..].find('<').filter(|_| !self.defaults.is_empty()) {
            let tag = &text[at + found..];
            at += found + 1;
            if let Some(after) = after_skipped(tag) {
                at = text.len() - after.len();
                continue;
            }
            // The parser reports a tag that is malformed.
            let Some((words, _)) = words(&tag[1..]).filter(|_| !tag.starts_with("<!")) else {
                break;
            };
            let Some(name) = words.first().filter(|name| tag[1..].starts_with(**name)) else {
                continue;
            };
            let lacking = (self.defaults.get(*name).into_iter().flatten())
                .filter(|(attribute, _)| !words[1..].contains(&attribute.as_str()))
                .filter_map(|(attribute, value)| Some(format!(" {attribute}={}", value.as_ref()?)));
            let added: String = lacking.collect();
            self.spend(added.len())?;
            edits.extend((!added.is_empty()).then(|| (at + name.len()..at + name.len(), added)));
        }
        Ok(())
    }

    /// Works out what the entities, and the references to them in `texts`, would expand to.
    fn check_growth<'a>(&mut self, texts: impl Iterator<Item = &'a str>) -> Result<(), Fault> {
        let added = |text: &str, sizes: &[usize]| {
            let names = text.split('&').skip(1).filter_map(|rest| Some(rest.split_once(';')?.0));
            let sizes = names.filter_map(|name| sizes.get(self.entities.get_index_of(name)?));
            sizes.copied().fold(0, usize::saturating_add)
        };
        // An entity may name one that is declared later, so each round goes one level deeper.
        let mut sizes = Vec::new();
        for _ in 0..=MAX_DEPTH {
            let size = |text: &String| added(text, &sizes).saturating_add(text.len());
            sizes = self.entities.values().map(size).collect();
        }
        let all = texts.map(|text| added(text, &sizes)).chain(sizes.iter().copied());
        self.spend(all.fold(0, usize::saturating_add))
    }
}
