//! Reads RDF in any syntax, which is told from the content.

mod invalid;
pub(crate) mod rdfxml;
pub(crate) mod turtle;
mod xml_literal;

use std::cell::Cell;
use std::io::{self, Read};
use std::sync::Arc;

use indexmap::IndexMap;
use oxiri::Iri;
use oxrdf::Quad;
use oxrdfio::{JsonLdProfileSet, RdfFormat, RdfParseError, RdfParser};

pub(crate) use self::invalid::InvalidTerms;
use crate::diagnostic::{Diagnostic, SourceFile, Span};
use crate::limits::exceeded;
use crate::xml;

/// Namespaces by prefix, which is written without its colon.
pub type Prefixes = IndexMap<String, String>;

pub(crate) const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
pub const RDFS: &str = "http://www.w3.org/2000/01/rdf-schema#";
pub const OWL: &str = "http://www.w3.org/2002/07/owl#";
pub(crate) const XSD: &str = "http://www.w3.org/2001/XMLSchema#";

/// The prefixes that need no declaration.
pub const STANDARD_PREFIXES: [(&str, &str); 4] =
    [("rdf", RDF), ("rdfs", RDFS), ("owl", OWL), ("xsd", XSD)];

/// The content of one file. No other document has its blank nodes.
#[derive(Clone, Debug, Default)]
pub struct Document {
    /// The quads of the file. Their literals keep their spelling.
    pub quads: Vec<Quad>,
    pub prefixes: Prefixes,
    /// For each quad, this has an offset before which all of it is written.
    pub(crate) ends: Vec<usize>,
    /// The terms that are not valid, which only the document of an ontology can have.
    pub(crate) invalid: InvalidTerms,
}

/// Reads a file of RDF. Relative IRIs take `base`, or else the file's URL.
pub fn parse(file: &Arc<SourceFile>, base: Option<&str>) -> Result<Document, Diagnostic> {
    let base = base_iri(file, base)?;
    let document = match xml::is_xml(&file.text) {
        true => xml::parse(file, |tree| rdfxml::read(tree, base))?,
        // The strict parser of JSON-LD drops a triple that has an invalid term, and says nothing.
        false => parse_text(file, &base, is_json(&file.text))?,
    };
    document.invalid.0.values().next().cloned().map_or(Ok(document), Err)
}

/// Works like [`parse`] for what is not XML, but only notes invalid IRIs and language tags.
pub(crate) fn parse_leniently(
    file: &Arc<SourceFile>,
    base: &Iri<String>,
) -> Result<Document, Diagnostic> {
    if is_json(&file.text) {
        return parse_text(file, base, true);
    }
    // The lenient parser lets more pass, so it is only a second try. An IRI that holds `<` or a
    // line end lacks its `>`, and has swallowed what follows it.
    parse_text(file, base, false).or_else(|error| {
        let is_explained = |document: &Document| {
            let texts = &document.invalid.0;
            !texts.is_empty() && !texts.keys().any(|text| text.contains(['<', '\n']))
        };
        parse_text(file, base, true).ok().filter(is_explained).ok_or(error)
    })
}

/// Parses `base` as an IRI, or else the file's URL.
pub(crate) fn base_iri(file: &SourceFile, base: Option<&str>) -> Result<Iri<String>, Diagnostic> {
    let base = base.map_or_else(|| file_url(&file.name), str::to_owned);
    Iri::parse(base.clone())
        .map_err(|error| Diagnostic::error(format!("`{base}` is not a base IRI: {error}")))
}

fn parse_text(file: &Arc<SourceFile>, base: &str, lenient: bool) -> Result<Document, Diagnostic> {
    let parse = |format| parse_as(format, file, base, lenient);
    if is_json(&file.text) {
        check_json_depth(file)?;
        return parse(RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() });
    }
    // TriG covers Turtle and N-Triples. N-Quads looks the same until its first graph name.
    parse(RdfFormat::TriG).or_else(|trig| {
        let start = |error: &Diagnostic| error.span.as_ref().map(|span| span.line().start);
        parse(RdfFormat::NQuads)
            .map_err(|quads| if start(&quads) > start(&trig) { quads } else { trig })
    })
}

/// Refuses JSON that nests too deep, since the parser's time is quadratic in the depth.
fn check_json_depth(file: &Arc<SourceFile>) -> Result<(), Diagnostic> {
    let (mut depth, mut in_string, mut escaped) = (0_usize, false, false);
    for (at, byte) in file.text.bytes().enumerate() {
        match byte {
            b'"' if !escaped => in_string = !in_string,
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        escaped = byte == b'\\' && !escaped;
        if depth > file.limits.nesting {
            let what = format!("this nests more than {} deep", file.limits.nesting);
            return Err(exceeded("nesting", what).at(file.span(at..at + 1)));
        }
    }
    Ok(())
}

pub(crate) fn file_url(path: &str) -> String {
    let url = std::path::absolute(path).ok().and_then(|path| url::Url::from_file_path(path).ok());
    // A URL's path may hold characters that an IRI's may not.
    let url = url.map_or("file:///".to_owned(), String::from);
    url.replace('[', "%5B").replace(']', "%5D").replace('|', "%7C").replace('^', "%5E")
}

fn is_json(text: &str) -> bool {
    let mut marks = text.chars().filter(|c| !c.is_whitespace());
    matches!((marks.next(), marks.next()), (Some('{'), Some('"')) | (Some('['), Some('{')))
}

fn parse_as(
    format: RdfFormat,
    file: &Arc<SourceFile>,
    base: &str,
    lenient: bool,
) -> Result<Document, Diagnostic> {
    let parser = RdfParser::from_format(format).rename_blank_nodes().with_base_iri(base);
    let parser = parser.map_err(|error| Diagnostic::error(error.to_string()))?;
    let parser = if lenient { parser.lenient() } else { parser };
    let offset = Cell::new(0);
    let mut quads = parser.for_reader(Lines { text: file.text.as_bytes(), offset: &offset });
    let mut document = Document::default();
    for quad in quads.by_ref() {
        let quad = quad.map_err(|error| syntax_error(&error, format, file, offset.get()))?;
        if lenient {
            document.invalid.check(&quad, |text| place_of(text, file, offset.get()));
        }
        document.quads.push(quad);
        document.ends.push(offset.get());
    }
    document.prefixes = quads.prefixes().map(|(name, iri)| (name.into(), iri.into())).collect();
    document.prefixes.sort_keys();
    Ok(document)
}

/// Finds where an IRI or a tag stands shortly before `end`. The parsers keep no positions.
fn place_of(text: &str, file: &Arc<SourceFile>, end: usize) -> Span {
    const SEARCHED: usize = 1 << 16;
    let [start, end] =
        [end.saturating_sub(SEARCHED), end].map(|at| file.text.floor_char_boundary(at));
    // A relative IRI or a prefixed name has only the end of the text.
    let mut endings = [text, text.rsplit(['/', '#']).next().unwrap_or(text)].into_iter();
    let found = endings.find_map(|ending| {
        let at = start + file.text[start..end].rfind(ending).filter(|_| !ending.is_empty())?;
        Some(at..at + ending.len())
    });
    file.span(found.unwrap_or_else(|| file.span(end.saturating_sub(1)..end).line()))
}

fn syntax_error(
    error: &RdfParseError,
    format: RdfFormat,
    file: &Arc<SourceFile>,
    read: usize,
) -> Diagnostic {
    let location = match error {
        RdfParseError::Syntax(error) => error.location(),
        _ => None,
    };
    let span = match location {
        Some(at) => file.span(at.start.offset as usize..at.end.offset as usize),
        None => file.span(file.span(read.saturating_sub(1)..read).line()),
    };
    let text = error.to_string();
    let position = text.split_once(": ").filter(|_| text.starts_with("Parser error"));
    let cause = position.map_or(text.as_str(), |(_, cause)| cause);
    let syntax = if format == RdfFormat::TriG { "Turtle" } else { format.name() };
    Diagnostic::error(format!("invalid {syntax}: {cause}")).at(span)
}

/// This hands a parser one line at a time, so that `offset` tells how far it has come.
struct Lines<'a> {
    text: &'a [u8],
    offset: &'a Cell<usize>,
}

impl Read for Lines<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let rest = &self.text[self.offset.get()..];
        let rest = &rest[..rest.len().min(buffer.len())];
        let length = rest.iter().position(|&byte| byte == b'\n').map_or(rest.len(), |at| at + 1);
        buffer[..length].copy_from_slice(&rest[..length]);
        self.offset.set(self.offset.get() + length);
        Ok(length)
    }
}

/// Gives the end of an IRI, after its last `#`, `/` or `:`.
pub fn local_name(iri: &str) -> &str {
    iri.rsplit(['#', '/', ':']).next().unwrap_or(iri)
}

/// Writes an IRI with a prefix, as its author would.
pub fn abbreviate(iri: &str, prefixes: &Prefixes) -> String {
    let found = shortest_local_name(iri, with_standard(prefixes), |_| true);
    found.map_or_else(|| format!("<{iri}>"), |(name, local)| format!("{name}:{local}"))
}

/// Iterates over the declared prefixes and then the standard ones, each with its namespace.
pub(crate) fn with_standard(prefixes: &Prefixes) -> impl Iterator<Item = (&str, &str)> {
    prefixes.iter().map(|(name, iri)| (name.as_str(), iri.as_str())).chain(STANDARD_PREFIXES)
}

/// Finds the prefix that leaves of `iri` the shortest local name that `is_allowed` accepts.
pub fn shortest_local_name<'p, 'i>(
    iri: &'i str,
    prefixes: impl Iterator<Item = (&'p str, &'p str)>,
    is_allowed: impl Fn(&str) -> bool,
) -> Option<(&'p str, &'i str)> {
    let locals = prefixes.filter_map(|(name, space)| Some((name, iri.strip_prefix(space)?)));
    locals.filter(|(_, local)| is_allowed(local)).min_by_key(|(_, local)| local.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn quads(text: &str) -> Result<Vec<String>, Diagnostic> {
        let document = parse(&SourceFile::new("data", text), Some("http://x/"))?;
        Ok(document.quads.iter().map(Quad::to_string).collect())
    }

    #[test]
    fn the_syntax_is_told_from_the_content() {
        let xml = format!(
            "<r:RDF xmlns:r='{RDF}' xmlns='http://x/'>\
             <r:Description r:about='s'><p>v</p></r:Description></r:RDF>"
        );
        let declared = format!("<?xml version='1.0' encoding='UTF-16'?>\n{xml}");
        let json = r#"[ {"@id": "s", "http://x/p": "v"} ]"#;
        for text in ["<s> <p> 'v' .", "PREFIX : <http://x/> { :s :p 'v' }", &xml, &declared, json] {
            assert_eq!(quads(text).unwrap(), ["<http://x/s> <http://x/p> \"v\""], "{text}");
        }
        assert_eq!(quads("<a:s> <a:p> <a:o> <a:g> .").unwrap(), ["<a:s> <a:p> <a:o> <a:g>"]);
    }

    #[test]
    fn an_invalid_term_in_json_ld_is_an_error_at_its_place() {
        for (members, invalid) in [
            (r#""@id": "a:s#b#c", "a:p": 1"#, "a:s#b#c"),
            (r#""a:p#b#c": 1"#, "a:p#b#c"),
            (r#""a:p": {"@id": "a:o#b#c"}"#, "a:o#b#c"),
            (r#""a:p": {"@value": "v", "@language": "en_us"}"#, "en_us"),
            (r#""@id": "a:g#b#c", "@graph": {"@id": "a:s", "a:p": 1}"#, "a:g#b#c"),
            (r#""@id": "a:s", "undefined": 1"#, "undefined"),
        ] {
            let error = quads(&format!("{{\n{members}}}")).unwrap_err();
            assert!(error.message.contains(invalid), "{}", error.message);
            assert_eq!(error.span.unwrap().position().0, 2, "{members}");
        }
        let ignored = r#"{"@context": {"note": null}, "@id": "a:s", "note": 1, "a:p": "v"}"#;
        assert_eq!(quads(ignored).unwrap(), ["<a:s> <a:p> \"v\""]);
    }

    #[test]
    fn blank_nodes_belong_to_their_file() {
        assert_ne!(quads("_:a <p> 1 .").unwrap(), quads("_:a <p> 1 .").unwrap());
    }

    #[test]
    fn errors_have_a_position() {
        let line = |text| quads(text).unwrap_err().span.unwrap().position();
        assert_eq!(line("<s> <p> 1 .\n<s> x:p 2 ."), (2, 5));
        assert_eq!(line("<a:s> <a:p> <a:o> <a:g> .\n<a:s> <a:p> ."), (2, 13));
        assert_eq!(line("<?xml version='1.0'?>\n<a xmlns='http://x/'>\n</b>\n\n").0, 3);
    }
}
