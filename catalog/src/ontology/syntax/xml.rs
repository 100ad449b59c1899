//! OWL/XML.

use std::collections::HashMap;
use std::ops::Range;

use quick_xml::Reader;
use quick_xml::escape::{resolve_predefined_entity, unescape_with};
use quick_xml::events::{BytesStart, Event};

use super::{Call, Item, Parsed, Terms, cardinality};
use crate::entities;

/// RDF/XML may have the same root, but gives it `rdf:about` or children with a prefix.
pub(super) fn is_owl(text: &str) -> bool {
    let mut reader = Reader::from_str(text);
    while let Ok(event) = reader.read_event() {
        match event {
            Event::Start(root) | Event::Empty(root) => {
                let is_about = |it: quick_xml::events::attributes::Attribute<'_>| {
                    it.key.local_name().as_ref() == b"about"
                };
                return root.local_name().as_ref() == b"Ontology"
                    && !root.attributes().flatten().any(is_about);
            }
            Event::Text(text) if !text.trim_ascii().is_empty() => break,
            Event::Eof => break,
            _ => {}
        }
    }
    false
}

/// The `Ontology`.
pub(super) fn parse(terms: &mut Terms<'_>) -> Parsed<Call> {
    entities::check(terms.file)?;
    let mut reader = Reader::from_str(&terms.file.text);
    reader.config_mut().expand_empty_elements = true;
    let mut parser = Parser { reader, terms, entities: HashMap::new() };
    loop {
        match parser.next()? {
            (Event::DocType(declarations), at) => {
                for (name, value) in entities::declared(&String::from_utf8_lossy(&declarations)) {
                    let value = parser.unescaped(value.as_bytes(), &at)?;
                    parser.entities.entry(name.to_owned()).or_insert(value);
                }
            }
            (Event::Start(root), at)
                if let Some(Item::Call(ontology)) = parser.element(&root, &at, 0)? =>
            {
                return Ok(ontology);
            }
            (Event::Eof, at) => return Err(parser.terms.error("there is no `Ontology`", &at)),
            _ => {}
        }
    }
}

struct Parser<'a, 'f> {
    reader: Reader<&'f [u8]>,
    terms: &'a mut Terms<'f>,
    entities: HashMap<String, String>,
}

impl<'f> Parser<'_, 'f> {
    fn next(&mut self) -> Parsed<(Event<'f>, Range<usize>)> {
        let start = self.reader.buffer_position() as usize;
        let event = self.reader.read_event();
        let at = start..self.reader.buffer_position() as usize;
        Ok((event.map_err(|why| self.terms.error(format!("invalid OWL/XML: {why}"), &at))?, at))
    }

    fn unescaped(&self, bytes: &[u8], at: &Range<usize>) -> Parsed<String> {
        let entity = |name: &str| {
            resolve_predefined_entity(name).or(self.entities.get(name).map(String::as_str))
        };
        let text = unescape_with(&String::from_utf8_lossy(bytes), entity).map(String::from);
        text.map_err(|why| self.terms.error(format!("invalid OWL/XML: {why}"), at))
    }

    /// `None` for a `Prefix`.
    fn element(
        &mut self,
        start: &BytesStart<'_>,
        at: &Range<usize>,
        depth: usize,
    ) -> Parsed<Option<Item>> {
        self.terms.check_depth(depth, at)?;
        let name = String::from_utf8_lossy(start.local_name().as_ref()).into_owned();
        let mut attributes = HashMap::new();
        for attribute in start.attributes() {
            let attribute =
                attribute.map_err(|why| self.terms.error(format!("invalid OWL/XML: {why}"), at))?;
            let key = String::from_utf8_lossy(attribute.key.local_name().as_ref()).into_owned();
            attributes.insert(key, self.unescaped(&attribute.value, at)?);
        }
        let get = |key: &str| attributes.get(key).map(String::as_str);
        if let Some(base) = get("base").filter(|_| depth == 0) {
            self.terms.base = self.terms.iri(base, at)?.into_string();
        }
        let mut arguments = Vec::from_iter(get("cardinality").map(cardinality));
        for text in ["IRI", "ontologyIRI", "versionIRI", "facet"].into_iter().filter_map(get) {
            arguments.push(Item::Term(self.terms.iri(text, at)?.into()));
        }
        if let Some(text) = get("abbreviatedIRI") {
            arguments.push(Item::Term(self.terms.abbreviated(text, at)?.into()));
        }
        let mut text = String::new();
        loop {
            match self.next()? {
                (Event::Start(child), at) => {
                    arguments.extend(self.element(&child, &at, depth + 1)?)
                }
                (Event::Text(part), at) => text += &self.unescaped(&part, &at)?,
                (Event::CData(part), _) => text += &String::from_utf8_lossy(&part),
                (Event::End(_), _) => break,
                (Event::Eof, _) => {
                    return Err(self.terms.error(format!("this `{name}` is never closed"), at));
                }
                _ => {}
            }
        }
        let term = match name.as_str() {
            "Prefix" => {
                let prefix = get("name").zip(get("IRI"));
                self.terms.prefixes.extend(prefix.map(|(name, iri)| (name.into(), iri.into())));
                return Ok(None);
            }
            "IRI" => self.terms.iri(text.trim(), at)?.into(),
            "AbbreviatedIRI" => self.terms.abbreviated(text.trim(), at)?.into(),
            "AnonymousIndividual" => self.terms.blank(get("nodeID").unwrap_or("")),
            "Literal" => {
                let datatype = get("datatypeIRI").map(|it| self.terms.iri(it, at)).transpose()?;
                self.terms.literal(&text, get("lang"), datatype, at)?
            }
            _ => {
                if name == "Import" {
                    arguments.push(Item::Term(self.terms.iri(text.trim(), at)?.into()));
                }
                return Ok(Some(Item::Call(Call { name, arguments, at: at.clone() })));
            }
        };
        Ok(Some(Item::Term(term)))
    }
}
