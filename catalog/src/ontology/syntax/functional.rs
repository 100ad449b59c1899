//! Parses the functional syntax of OWL 2.

use std::ops::Range;

use super::{Construct, Item, Parsed, Terms, cardinality};
use crate::rdf::RDF;

/// Parses a file, and returns its `Ontology` construct.
pub(super) fn parse(terms: &mut Terms<'_>) -> Parsed<Construct> {
    let mut parser = Parser { text: &terms.file.text, terms, at: 0 };
    loop {
        match parser.word() {
            ("Prefix", _) => parser.prefix()?,
            ("Ontology", at) => {
                let ontology = parser.construct("Ontology", at, 0)?;
                return match parser.rest() {
                    "" => Ok(ontology),
                    _ => Err(parser.expected("the end of the file")),
                };
            }
            (_, at) => {
                parser.at = at.start;
                return Err(parser.expected("`Prefix` or `Ontology`"));
            }
        }
    }
}

struct Parser<'a, 'f> {
    text: &'f str,
    terms: &'a mut Terms<'f>,
    at: usize,
}

impl<'f> Parser<'_, 'f> {
    /// Skips white space and comments, and returns what is left.
    fn rest(&mut self) -> &'f str {
        let mut rest = self.text[self.at..].trim_start();
        while rest.starts_with('#') {
            rest = rest.split_once('\n').map_or("", |(_, after)| after.trim_start());
        }
        self.at = self.text.len() - rest.len();
        rest
    }

    fn eat(&mut self, mark: &str) -> bool {
        let found = self.rest().starts_with(mark);
        self.at += if found { mark.len() } else { 0 };
        found
    }

    fn expect(&mut self, mark: &str) -> Parsed<()> {
        if self.eat(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    fn expected(&mut self, what: &str) -> crate::diagnostic::Diagnostic {
        let word = self.rest().split_whitespace().next().unwrap_or("");
        let found =
            if word.is_empty() { "the end of the file".into() } else { format!("`{word}`") };
        self.terms
            .error(format!("expected {what}, found {found}"), &(self.at..self.at + word.len()))
    }

    fn take(&mut self, length: usize) -> (&'f str, Range<usize>) {
        self.at += length;
        (&self.text[self.at - length..self.at], self.at - length..self.at)
    }

    fn word(&mut self) -> (&'f str, Range<usize>) {
        let rest = self.rest();
        let end = rest.find(|c: char| c.is_whitespace() || "()<>\"=".contains(c));
        self.take(end.unwrap_or(rest.len()))
    }

    fn prefix(&mut self) -> Parsed<()> {
        self.expect("(")?;
        let name = self.word().0.trim_end_matches(':').to_owned();
        self.expect("=")?;
        let namespace = self.iri()?.into_string();
        self.terms.prefixes.insert(name, namespace);
        self.expect(")")
    }

    fn iri(&mut self) -> Parsed<oxrdf::NamedNode> {
        let Some(inner) = self.rest().strip_prefix('<') else {
            return match self.word() {
                ("", _) => Err(self.expected("an IRI")),
                (word, at) => self.terms.abbreviated(word, &at),
            };
        };
        let Some(end) = inner.find(['>', '<', '\n']).filter(|end| inner[*end..].starts_with('>'))
        else {
            return Err(self.expected("an IRI closed by `>`"));
        };
        let (_, at) = self.take(end + 2);
        Ok(self.terms.iri(&inner[..end], &at))
    }

    fn construct(&mut self, name: &str, at: Range<usize>, depth: usize) -> Parsed<Construct> {
        self.terms.check_depth(depth, &at)?;
        self.expect("(")?;
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if self.rest().is_empty() {
                return Err(self.terms.error(format!("this `{name}(` is never closed"), &at));
            }
            match self.item(depth + 1)? {
                // Only `HasKey` has brackets without a name, around each of its two lists.
                Item::Construct(group) if group.name.is_empty() => {
                    arguments.extend(group.arguments)
                }
                item => arguments.push(item),
            }
        }
        Ok(Construct { name: name.to_owned(), arguments, at })
    }

    fn item(&mut self, depth: usize) -> Parsed<Item> {
        if self.rest().starts_with('"') {
            return self.literal();
        }
        let (word, at) = self.word();
        Ok(if let Some(label) = word.strip_prefix("_:") {
            Item::Term(self.terms.blank(label))
        } else if !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit()) {
            cardinality(word)
        } else if !word.contains(':') && self.rest().starts_with('(') {
            Item::Construct(self.construct(word, at, depth)?)
        } else {
            self.at = at.start;
            Item::Term(self.iri()?.into())
        })
    }

    fn literal(&mut self) -> Parsed<Item> {
        let (mut text, mut characters) = (String::new(), self.rest().char_indices().skip(1));
        let length = loop {
            match characters.next() {
                Some((at, '"')) => break at + 1,
                Some((_, '\\')) => text.extend(characters.next().map(|(_, c)| c)),
                Some((_, c)) => text.push(c),
                None => return Err(self.expected("a string closed by `\"`")),
            }
        };
        let (_, at) = self.take(length);
        let mut tag = self.eat("@").then(|| self.word().0);
        let datatype = self.eat("^^").then(|| self.iri()).transpose()?;
        let mut text = text.as_str();
        if datatype.as_ref().and_then(|it| it.as_str().strip_prefix(RDF)) == Some("PlainLiteral")
            && let Some((before, after)) = text.rsplit_once('@')
        {
            (text, tag) = (before, Some(after));
        }
        Ok(Item::Term(self.terms.literal(text, tag, datatype, &at)))
    }
}
