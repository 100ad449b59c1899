//! Parses the `target` of an `.obda` entry, which is Turtle-like triples with placeholders.

use std::ops::Range;
use std::sync::Arc;

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{Literal, NamedNode};

use super::{Kind, Part, QuadSpec, TermSpec, datatype, language, parts};
use crate::diagnostic::{Diagnostic, SourceFile, Span};
use crate::rdf::Prefixes;

type Parsed<T> = Result<T, Diagnostic>;

/// Returns the quads that could be read from `text[range]`, and the mistakes.
pub(super) fn parse(
    file: &Arc<SourceFile>,
    text: &str,
    range: Range<usize>,
    prefixes: &Prefixes,
) -> (Vec<QuadSpec>, Vec<Diagnostic>) {
    let (text, at) = (&text[..range.end], range.start);
    let mut parser = Parser { file, text, at, prefixes, quads: Vec::new(), mistakes: Vec::new() };
    if let Err(error) = parser.target() {
        parser.mistakes.push(error);
    }
    (parser.quads, parser.mistakes)
}

struct Parser<'a> {
    file: &'a Arc<SourceFile>,
    text: &'a str,
    at: usize,
    prefixes: &'a Prefixes,
    quads: Vec<QuadSpec>,
    /// The mistakes after which reading could go on.
    mistakes: Vec<Diagnostic>,
}

impl<'a> Parser<'a> {
    /// Skips white space, and returns what is left.
    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest
    }

    fn eat(&mut self, mark: &str) -> bool {
        let found = self.rest().starts_with(mark);
        self.at += if found { mark.len() } else { 0 };
        found
    }

    fn eat_word(&mut self, word: &str) -> bool {
        let after = self.rest().strip_prefix(word);
        after.is_some_and(|after| after.starts_with(|c: char| c.is_whitespace() || c == '<'))
            && self.eat(word)
    }

    fn take(&mut self, length: usize) -> Span {
        self.at += length;
        self.file.span(self.at - length..self.at)
    }

    fn expected(&mut self, what: &str) -> Diagnostic {
        let word = self.rest().split_whitespace().next().unwrap_or("");
        let found = if word.is_empty() { "the target's end".into() } else { format!("`{word}`") };
        Diagnostic::error(format!("expected {what}, found {found}"))
            .at(self.file.span(self.at..self.at + word.len()))
    }

    fn target(&mut self) -> Parsed<()> {
        while !self.rest().is_empty() {
            if !self.eat_word("GRAPH") {
                self.triples(None)?;
                continue;
            }
            let graph = self.node("a graph's name")?;
            if !self.eat("{") {
                return Err(self.expected("`{`"));
            }
            while !self.eat("}") {
                self.triples(Some(&graph))?;
            }
            self.eat(".");
        }
        Ok(())
    }

    fn triples(&mut self, graph: Option<&TermSpec>) -> Parsed<()> {
        let subject = self.node("a subject")?;
        loop {
            self.rest();
            let start = self.at;
            let predicate = match self.eat_word("a") {
                true => TermSpec::Constant(rdf::TYPE.into_owned().into()),
                false => self.iri("a predicate")?,
            };
            loop {
                let object = self.object()?;
                self.quads.push(QuadSpec {
                    span: self.file.span(start..self.at),
                    subject: subject.clone(),
                    predicate: predicate.clone(),
                    object,
                    graph: graph.cloned(),
                });
                if !self.eat(",") {
                    break;
                }
            }
            let more = self.eat(";");
            if self.eat(".") || self.rest().is_empty() || self.rest().starts_with('}') {
                return Ok(());
            } else if !more {
                return Err(self.expected("`.`, `;` or `,`"));
            }
        }
    }

    fn node(&mut self, what: &str) -> Parsed<TermSpec> {
        let Some(label) = self.rest().strip_prefix("_:") else { return self.iri(what) };
        let (length, label) = local_name(label);
        let span = self.take(2 + length);
        Ok(TermSpec::Built(Kind::BlankNode, parts(&label, &span, Part::Encoded)?))
    }

    fn iri(&mut self, what: &str) -> Parsed<TermSpec> {
        let rest = self.rest();
        let parts = if let Some(inner) = rest.strip_prefix('<') {
            let Some(end) = inner.find('>') else {
                return Err(self.expected("an IRI closed by `>`"));
            };
            let span = self.take(end + 2);
            match &parts(&unescape(&inner[..end], &span)?, &span, Part::Encoded)?[..] {
                [Part::Encoded(column)] => vec![Part::Raw(column.clone())],
                parts => parts.to_vec(),
            }
        } else {
            let in_prefix = |c: char| c.is_alphanumeric() || "_-.".contains(c);
            let (prefix, after) = rest.split_at(rest.find(|c| !in_prefix(c)).unwrap_or(rest.len()));
            let Some(local) = after.strip_prefix(':').filter(|_| prefix != "_") else {
                let error = self.expected(what);
                return Err(match rest.starts_with('{') {
                    true => error.hint("a column that holds an IRI is written `<{column}>`"),
                    false => error,
                });
            };
            let (length, local) = local_name(local);
            let span = self.take(prefix.len() + 1 + length);
            let namespace = self.namespace(prefix, span.range.start);
            parts(&format!("{namespace}{local}"), &span, Part::Encoded)?
        };
        Ok(match &parts[..] {
            [Part::Text(text)] if let Ok(iri) = NamedNode::new(text) => {
                TermSpec::Constant(iri.into())
            }
            _ => TermSpec::Built(Kind::Iri, parts),
        })
    }

    /// Looks up the prefix that is written at the offset `at`, and records a mistake if it is unknown.
    fn namespace(&mut self, prefix: &str, at: usize) -> &'a str {
        self.prefixes.get(prefix).map(String::as_str).unwrap_or_else(|| {
            let error = Diagnostic::error(format!("the prefix `{prefix}:` is not declared"))
                .at(self.file.span(at..at + prefix.len() + 1))
                .hint("declare it under `[PrefixDeclaration]`");
            self.mistakes.push(error.suggest(prefix, self.prefixes.keys().map(String::as_str)));
            "urn:undeclared:"
        })
    }

    fn object(&mut self) -> Parsed<TermSpec> {
        let rest = self.rest();
        let (mut parts, kind) = if rest.starts_with('{') {
            (self.placeholder()?, Kind::Natural)
        } else if let Some(inner) = rest.strip_prefix('"') {
            let mut escaped = false;
            let end = inner.find(|c| {
                let ends = !escaped && c == '"';
                escaped = !escaped && c == '\\';
                ends
            });
            let Some(end) = end else { return Err(self.expected("a string closed by `\"`")) };
            let span = self.take(end + 2);
            // A string that goes on in the next line is joined by one space.
            let mut lines: Vec<&str> = inner[..end].split('\n').collect();
            for next in 1..lines.len() {
                (lines[next - 1], lines[next]) =
                    (lines[next - 1].trim_end(), lines[next].trim_start());
            }
            let text = unescape(&lines.join(" "), &span)?;
            (parts(&text, &span, Part::Raw)?, Kind::Typed(xsd::STRING.into()))
        } else if let Some(literal) = bare_literal(rest) {
            self.take(literal.value().len());
            return Ok(TermSpec::Constant(literal.into()));
        } else {
            return self.node("an object");
        };
        let kind = self.annotation(&mut parts)?.unwrap_or(kind);
        Ok(TermSpec::Built(kind, parts))
    }

    /// Reads the `{column}` that comes next.
    fn placeholder(&mut self) -> Parsed<Vec<Part>> {
        let rest = self.rest();
        let end = rest.find('}').map_or(rest.len(), |at| at + 1);
        parts(&rest[..end], &self.take(end), Part::Raw)
    }

    /// Reads a literal's language or datatype. A column of tags goes before the literal's parts.
    fn annotation(&mut self, parts: &mut Vec<Part>) -> Parsed<Option<Kind>> {
        let start = self.at;
        if self.eat("@") {
            let rest = self.rest();
            if rest.starts_with('{') {
                parts.splice(..0, self.placeholder()?);
                return Ok(Some(Kind::TaggedByColumn));
            }
            let end = rest.find(|c: char| !c.is_alphanumeric() && c != '-').unwrap_or(rest.len());
            if end == 0 {
                return Err(self.expected("a language tag or `{column}`"));
            }
            return language(&rest[..end], &self.take(end)).map(Some);
        }
        if !self.eat("^^") {
            self.at = start;
            return Ok(None);
        }
        let iri = self.iri("a datatype")?;
        let span = self.file.span(start..self.at);
        match iri {
            TermSpec::Constant(oxrdf::Term::NamedNode(iri)) => datatype(iri, &span).map(Some),
            _ => Err(Diagnostic::error("a datatype must be a constant, absolute IRI").at(span)),
        }
    }
}

/// Returns the length of the local name that starts `text`, and the name as a template.
fn local_name(text: &str) -> (usize, String) {
    let (mut name, mut kept) = (String::new(), (0, 0));
    let mut chars = text.char_indices();
    let mut open = false;
    while let Some((mut at, mut c)) = chars.next() {
        let escaped = c == '\\' && !open;
        if escaped {
            let Some(next) = chars.next() else { break };
            (at, c) = next;
            name.extend("{}\\".contains(c).then_some('\\'));
        } else if c == '{' || (open && c == '}') {
            open = c == '{';
        } else if !(open || c.is_ascii_alphanumeric() || "_:#/%-.;&?=~+".contains(c))
            && (c.is_ascii() || c.is_whitespace())
        {
            break;
        }
        name.push(c);
        if escaped || !".;".contains(c) {
            kept = (at + c.len_utf8(), name.len());
        }
    }
    name.truncate(kept.1);
    (kept.0, name)
}

/// Reads a number or boolean at the start of `text`, and keeps its spelling.
fn bare_literal(text: &str) -> Option<Literal> {
    let end = text.find(|c: char| c.is_whitespace() || ",;}".contains(c)).unwrap_or(text.len());
    let word = text[..end].trim_end_matches('.');
    if word.eq_ignore_ascii_case("true") || word.eq_ignore_ascii_case("false") {
        return Some(Literal::from(word.len() == 4));
    }
    let numeric =
        word.chars().all(|c| "0123456789+-.eE".contains(c)) && word.parse::<f64>().is_ok();
    let datatype = match word {
        _ if word.contains(['e', 'E']) => xsd::DOUBLE,
        _ if word.contains('.') => xsd::DECIMAL,
        _ => xsd::INTEGER,
    };
    numeric.then(|| Literal::new_typed_literal(word, datatype))
}

/// Undoes Turtle's escapes. Those of braces are left for the template.
fn unescape(text: &str, span: &Span) -> Parsed<String> {
    let mut plain = String::new();
    let mut chars = text.chars();
    while let Some(c) = chars.next() {
        if c != '\\' {
            plain.push(c);
            continue;
        }
        let c = match chars.next() {
            Some('t') => Some('\t'),
            Some('b') => Some('\u{8}'),
            Some('n') => Some('\n'),
            Some('r') => Some('\r'),
            Some('f') => Some('\u{c}'),
            Some(c @ ('"' | '\'' | '\\')) => Some(c),
            Some(brace @ ('{' | '}')) => {
                plain.push('\\');
                Some(brace)
            }
            Some(u @ ('u' | 'U')) => (0..if u == 'u' { 4 } else { 8 })
                .try_fold(0, |code, _| Some(code * 16 + chars.next()?.to_digit(16)?))
                .and_then(char::from_u32),
            _ => None,
        };
        plain.push(c.ok_or_else(|| Diagnostic::error("invalid escape sequence").at(span.clone()))?);
    }
    Ok(plain)
}
