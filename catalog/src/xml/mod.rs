//! Parses XML into the tree from which RDF/XML, OWL/XML and XML catalogs are read.

mod dtd;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use roxmltree::{Document, Error, NS_XML_URI, Node, ParsingOptions};

use crate::diagnostic::{Diagnostic, SourceFile, Span};
use crate::edit::{Edited, offset_of};

/// A document with its entities expanded and its attributes normalised.
pub(crate) struct Tree<'a> {
    pub document: Document<'a>,
    file: &'a Arc<SourceFile>,
    parsed: &'a Edited,
}

impl Tree<'_> {
    /// The place in the file of a node's or an attribute's range.
    pub fn span(&self, range: Range<usize>) -> Span {
        let [start, end] = [range.start, range.end].map(|at| self.parsed.original_offset(at));
        self.file.span(start..end)
    }

    /// The name of an element or an attribute as it is written, with its prefix.
    pub fn qualified_name(&self, range: Range<usize>) -> &str {
        let text = self.document.input_text()[range].trim_start_matches('<');
        text.split([' ', '\t', '\r', '\n', '/', '>', '=']).next().unwrap_or(text)
    }
}

/// Tells XML from Turtle, which may start with `<` too.
pub(crate) fn is_xml(text: &str) -> bool {
    let Some(tag) = text.trim_start().strip_prefix('<') else { return false };
    // No IRI holds white space, while a root element has its namespaces after some.
    let (name, rest) = tag.split_once(char::is_whitespace).unwrap_or((tag, ""));
    let attributes = rest.split('<').next().unwrap_or(rest);
    tag.starts_with(['?', '!'])
        || tag.starts_with("Ontology>")
        || !name.contains(['>', '/']) && (name == "Ontology" || attributes.contains("xmlns"))
}

/// Parses a file and hands its tree to `read`. No other file or URL is ever opened for it.
pub(crate) fn parse<T>(
    file: &Arc<SourceFile>,
    read: impl FnOnce(&Tree) -> Result<T, Diagnostic>,
) -> Result<T, Diagnostic> {
    let parsed = &Edited::new(&file.text, dtd::edits(file)?);
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(&parsed.text, options).map_err(|error| {
        let position = error.pos();
        let at = match error {
            Error::UnclosedRootNode | Error::UnexpectedEndOfStream => file.text.trim_end().len(),
            _ => {
                let (line, column) = (position.row as usize, position.col as usize);
                parsed.original_offset(offset_of(&parsed.text, line, column))
            }
        };
        let cause = error.to_string().replace(&format!(" at {position}"), "");
        let diagnostic = Diagnostic::error(format!("invalid XML: {cause}")).at(file.span(at..at));
        match error {
            Error::UnknownEntityReference(..) => diagnostic.note(
                "an entity needs a value in this file's DOCTYPE, since no other file is read",
            ),
            Error::EntityReferenceLoop(_) => {
                diagnostic.note("an entity may be made of 255 others, nested at most 10 deep")
            }
            _ => diagnostic,
        }
    })?;
    read(&Tree { document, file, parsed })
}

pub(crate) fn reserved<'a>(element: Node<'a, '_>, name: &str) -> Option<&'a str> {
    element.attribute((NS_XML_URI, name))
}

/// The text directly within an element, which comments and processing instructions may interrupt.
pub(crate) fn text(element: Node) -> String {
    element.children().filter(Node::is_text).filter_map(|child| child.text()).collect()
}
