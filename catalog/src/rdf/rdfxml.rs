//! Applies the grammar of RDF/XML (RDF 1.1 XML Syntax, §7) to a parsed XML tree.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::rc::Rc;

use oxiri::Iri;
use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};
use roxmltree::{Attribute, Node};

use super::{Document, RDF, xml_literal};
use crate::diagnostic::Diagnostic;
use crate::xml::{self, Tree};

type Parsed<T> = Result<T, Diagnostic>;

/// The local names in `rdf:` that are neither classes nor properties (§7.2.2, §7.2.4).
const SYNTAX_TERMS: [&str; 10] = [
    "RDF",
    "ID",
    "about",
    "parseType",
    "resource",
    "nodeID",
    "datatype",
    "aboutEach",
    "aboutEachPrefix",
    "bagID",
];

/// Attributes that may go without the `rdf:` prefix (§6.1.4).
const UNQUALIFIED: [&str; 5] = ["ID", "about", "resource", "parseType", "type"];

/// Reads the triples of a tree. IRIs and language tags that are not valid are noted in the result.
pub(crate) fn read(tree: &Tree, base: Iri<String>) -> Parsed<Document> {
    let root = tree.document.root_element();
    let (document, blanks, ids, waiting) = Default::default();
    let mut reader = Reader { tree, document, blanks, ids, waiting };
    let scope = Scope { base: Rc::new(base), language: "" };
    if root.has_tag_name((RDF, "RDF")) {
        let scope = reader.scope(root, &scope)?;
        for child in reader.children(root)? {
            reader.node(child, &scope)?;
            reader.finish()?;
        }
    } else {
        reader.node(root, &scope)?;
        reader.finish()?;
    }
    let mut document = reader.document;
    let namespaces = root.namespaces().filter(|it| Iri::parse(it.uri()).is_ok());
    document.prefixes =
        namespaces.map(|it| (it.name().unwrap_or("").to_owned(), it.uri().to_owned())).collect();
    document.prefixes.sort_keys();
    Ok(document)
}

/// What an element inherits: `xml:base`, and `xml:lang`, which is empty for no language.
#[derive(Clone)]
struct Scope<'a> {
    base: Rc<Iri<String>>,
    language: &'a str,
}

struct Property<'a> {
    subject: NamedOrBlankNode,
    predicate: NamedNode,
    element: Node<'a, 'a>,
    scope: Scope<'a>,
}

/// An element's attributes, without those that XML reserves.
#[derive(Default)]
struct Attributes<'a> {
    /// The attributes that are among the [`SYNTAX_TERMS`].
    syntax: Vec<Attribute<'a, 'a>>,
    properties: Vec<Attribute<'a, 'a>>,
}

impl<'a> Attributes<'a> {
    fn take(&mut self, name: &str) -> Option<Attribute<'a, 'a>> {
        Some(self.syntax.remove(self.syntax.iter().position(|it| it.name() == name)?))
    }
}

struct Reader<'a> {
    tree: &'a Tree<'a>,
    document: Document,
    blanks: HashMap<&'a str, BlankNode>,
    /// The IRIs that `rdf:ID` has given.
    ids: HashSet<NamedNode>,
    /// A stack takes the place of recursion, since a list may be written thousands of levels deep.
    waiting: Vec<Property<'a>>,
}

impl<'a> Reader<'a> {
    fn error(&self, range: Range<usize>, message: impl std::fmt::Display) -> Diagnostic {
        Diagnostic::error(format!("invalid RDF/XML: {message}")).at(self.tree.span(range))
    }

    fn misplaced(&self, range: Range<usize>) -> Diagnostic {
        let name = self.tree.qualified_name(range.clone());
        self.error(range, format_args!("`{name}` cannot stand here"))
    }

    fn emit(
        &mut self,
        subject: &NamedOrBlankNode,
        predicate: impl Into<NamedNode>,
        object: impl Into<Term>,
        written: Range<usize>,
    ) {
        let quad = Quad::new(subject.clone(), predicate, object, GraphName::DefaultGraph);
        self.document.quads.push(quad);
        self.document.ends.push(self.tree.span(written).range.end);
    }

    fn scope(&self, element: Node<'a, 'a>, outer: &Scope<'a>) -> Parsed<Scope<'a>> {
        let base = xml::reserved(element, "base").map(|text| {
            outer.base.resolve(text).map(Rc::new).map_err(|why| {
                self.error(element.range(), format_args!("<{text}> is not a base IRI: {why}"))
            })
        });
        Ok(Scope {
            base: base.unwrap_or_else(|| Ok(outer.base.clone()))?,
            language: xml::reserved(element, "lang").unwrap_or(outer.language),
        })
    }

    /// Returns the child elements, and fails if there is text between them.
    fn children(&self, element: Node<'a, 'a>) -> Parsed<Vec<Node<'a, 'a>>> {
        let is_stray =
            |it: &Node| it.is_text() && it.text().is_some_and(|it| !it.trim_ascii().is_empty());
        if let Some(text) = element.children().find(is_stray) {
            let name = self.tree.qualified_name(element.range());
            return Err(self.error(text.range(), format_args!("this `{name}` can hold no text")));
        }
        Ok(element.children().filter(Node::is_element).collect())
    }

    fn attributes(&self, element: Node<'a, 'a>) -> Parsed<Attributes<'a>> {
        let mut found = Attributes::default();
        for attribute in element.attributes() {
            let (name, written) = (attribute.name(), self.tree.qualified_name(attribute.range()));
            let is_rdf = attribute.namespace().map_or(UNQUALIFIED.contains(&name), |it| it == RDF);
            match name {
                _ if written.get(..3).is_some_and(|it| it.eq_ignore_ascii_case("xml")) => {}
                _ if !is_rdf && attribute.namespace().is_none() => {
                    return Err(self.error(attribute.range(), format!("`{name}` has no namespace")));
                }
                "li" | "Description" if is_rdf => return Err(self.misplaced(attribute.range())),
                // Old files have `rdf:bagID`, which stands for no triple.
                "bagID" if is_rdf => {}
                _ if is_rdf && SYNTAX_TERMS.contains(&name) => found.syntax.push(attribute),
                _ => found.properties.push(attribute),
            }
        }
        Ok(found)
    }

    /// The IRI that an element stands for. `barred` is the name in `rdf:` that it cannot have.
    fn name(&mut self, element: Node, barred: &str) -> Parsed<NamedNode> {
        let (name, tree) = (element.tag_name().name(), self.tree);
        match element.tag_name().namespace() {
            None | Some("") => {
                Err(self.error(element.range(), format!("`{name}` has no namespace")))
            }
            Some(RDF) if name == barred || SYNTAX_TERMS.contains(&name) => {
                Err(self.misplaced(element.range()))
            }
            Some(namespace) => {
                let iri = [namespace, name].concat();
                Ok(self.document.invalid.iri(&iri, None, || tree.span(element.range())))
            }
        }
    }

    fn resolve(&mut self, text: &str, attribute: Attribute, scope: &Scope) -> NamedNode {
        let tree = self.tree;
        self.document.invalid.iri(text, Some(&scope.base), || tree.span(attribute.range_value()))
    }

    fn id(&mut self, attribute: Attribute, scope: &Scope) -> Parsed<NamedNode> {
        let iri = self.resolve(&format!("#{}", attribute.value()), attribute, scope);
        if !self.ids.insert(iri.clone()) {
            return Err(self.error(attribute.range(), format_args!("{iri} is an `rdf:ID` twice")));
        }
        Ok(iri)
    }

    fn literal(&mut self, text: &str, scope: &Scope, written: Range<usize>) -> Literal {
        let tree = self.tree;
        match scope.language {
            "" => Literal::new_simple_literal(text),
            tag => self.document.invalid.tagged(text, tag, || tree.span(written)),
        }
    }

    /// The node that the attribute `key` or `rdf:nodeID` names.
    fn named(
        &mut self,
        attributes: &mut Attributes<'a>,
        key: &str,
        scope: &Scope,
    ) -> Option<NamedOrBlankNode> {
        match attributes.take(key) {
            Some(iri) => Some(self.resolve(iri.value(), iri, scope).into()),
            None => {
                let label = attributes.take("nodeID")?.value();
                Some(self.blanks.entry(label).or_default().clone().into())
            }
        }
    }

    /// Gives `subject` the property attributes. No other attribute may be left.
    fn describe(
        &mut self,
        subject: &NamedOrBlankNode,
        attributes: Attributes,
        scope: &Scope,
    ) -> Parsed<()> {
        if let Some(stray) = attributes.syntax.first() {
            return Err(self.misplaced(stray.range()));
        }
        for attribute in attributes.properties {
            let iri = [attribute.namespace().unwrap_or(RDF), attribute.name()].concat();
            let (tree, range) = (self.tree, attribute.range());
            let predicate = self.document.invalid.iri(&iri, None, || tree.span(range.clone()));
            let object: Term = match predicate == rdf::TYPE {
                true => self.resolve(attribute.value(), attribute, scope).into(),
                false => self.literal(attribute.value(), scope, range.clone()).into(),
            };
            self.emit(subject, predicate, object, range);
        }
        Ok(())
    }

    /// Reads a node element (§7.2.11), and leaves its property elements waiting.
    fn node(&mut self, element: Node<'a, 'a>, outer: &Scope<'a>) -> Parsed<NamedOrBlankNode> {
        let (scope, mut attributes) = (self.scope(element, outer)?, self.attributes(element)?);
        let subject = match attributes.take("ID") {
            Some(id) => Some(self.id(id, &scope)?.into()),
            None => self.named(&mut attributes, "about", &scope),
        };
        let subject = subject.unwrap_or_else(|| BlankNode::default().into());
        if !element.has_tag_name((RDF, "Description")) {
            let class = self.name(element, "li")?;
            self.emit(&subject, rdf::TYPE, class, element.range());
        }
        self.describe(&subject, attributes, &scope)?;
        self.enqueue(&subject, element, &scope)?;
        Ok(subject)
    }

    fn enqueue(
        &mut self,
        subject: &NamedOrBlankNode,
        parent: Node<'a, 'a>,
        scope: &Scope<'a>,
    ) -> Parsed<()> {
        let (first, mut items) = (self.waiting.len(), 0);
        for element in self.children(parent)? {
            let predicate = if element.has_tag_name((RDF, "li")) {
                items += 1;
                NamedNode::new_unchecked(format!("{RDF}_{items}"))
            } else {
                self.name(element, "Description")?
            };
            let scope = self.scope(element, scope)?;
            self.waiting.push(Property { subject: subject.clone(), predicate, element, scope });
        }
        self.waiting[first..].reverse();
        Ok(())
    }

    /// Reads the property elements that wait, and those within them (§7.2.14).
    fn finish(&mut self) -> Parsed<()> {
        while let Some(Property { subject, predicate, element, scope }) = self.waiting.pop() {
            let mut attributes = self.attributes(element)?;
            let statement = attributes.take("ID").map(|id| self.id(id, &scope)).transpose()?;
            let object = self.object(element, attributes, &scope)?;
            if let Some(statement) = statement.map(NamedOrBlankNode::from) {
                for (property, value) in [
                    (rdf::TYPE, rdf::STATEMENT.into_owned().into()),
                    (rdf::SUBJECT, subject.clone().into()),
                    (rdf::PREDICATE, predicate.clone().into()),
                    (rdf::OBJECT, object.clone()),
                ] {
                    self.emit(&statement, property, value, element.range());
                }
            }
            self.emit(&subject, predicate, object, element.range());
        }
        Ok(())
    }

    /// The value of a property element (§7.2.15 to §7.2.21).
    fn object(
        &mut self,
        element: Node<'a, 'a>,
        mut attributes: Attributes<'a>,
        scope: &Scope<'a>,
    ) -> Parsed<Term> {
        let (datatype, parse_type) = (attributes.take("datatype"), attributes.take("parseType"));
        let child = element.first_element_child();
        if let Some(other) = attributes.syntax.first().or(attributes.properties.first()) {
            if parse_type.is_some() || child.is_some() {
                return Err(self.misplaced(other.range()));
            }
            self.children(element)?;
            let node = self.named(&mut attributes, "resource", scope);
            let node = node.unwrap_or_else(|| BlankNode::default().into());
            return self.describe(&node, attributes, scope).map(|()| node.into());
        }
        Ok(match (parse_type.map(|it| it.value()), child, datatype) {
            (Some("Resource"), ..) => {
                let node = BlankNode::default().into();
                self.enqueue(&node, element, scope)?;
                node.into()
            }
            (Some("Collection"), ..) => {
                let mut rest = NamedOrBlankNode::from(rdf::NIL);
                for member in self.children(element)?.into_iter().rev() {
                    let (cell, first) = (BlankNode::default().into(), self.node(member, scope)?);
                    self.emit(&cell, rdf::FIRST, first, member.range());
                    self.emit(&cell, rdf::REST, rest, member.range());
                    rest = cell;
                }
                rest.into()
            }
            (Some(_), ..) => {
                let content = xml_literal::content(self.tree, element);
                Literal::new_typed_literal(content, rdf::XML_LITERAL).into()
            }
            (None, Some(child), _) => match self.children(element)?.get(1) {
                Some(second) => {
                    let message = "a property element holds only one node";
                    return Err(self.error(second.range(), message));
                }
                None => self.node(child, scope)?.into(),
            },
            (None, None, Some(datatype)) => {
                let datatype = self.resolve(datatype.value(), datatype, scope);
                Literal::new_typed_literal(xml::text(element), datatype).into()
            }
            (None, None, None) => self.literal(&xml::text(element), scope, element.range()).into(),
        })
    }
}
