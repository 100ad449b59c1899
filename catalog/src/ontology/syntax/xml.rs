//! Parses the OWL/XML syntax.

use roxmltree::Node;

use super::{Construct, Item, Parsed, Terms, cardinality};
use crate::rdf::RDF;
use crate::xml::{self, Tree};

/// Tells OWL/XML from RDF/XML, whose `Ontology` root has `rdf:about` or foreign children.
pub(super) fn is_owl(tree: &Tree) -> bool {
    let root = tree.document.root_element();
    let is_foreign = |child: Node| child.tag_name().namespace() != root.tag_name().namespace();
    root.tag_name().name() == "Ontology"
        && !root.attributes().any(|it| it.name() == "about" || it.namespace() == Some(RDF))
        && !root.children().filter(Node::is_element).any(is_foreign)
}

/// Parses a tree, and returns its `Ontology` construct.
pub(super) fn parse(tree: &Tree, terms: &mut Terms<'_>) -> Parsed<Construct> {
    let root = tree.document.root_element();
    match element(tree, root, terms, 0)? {
        Some(Item::Construct(ontology)) => Ok(ontology),
        _ => Err(terms.error("there is no `Ontology`", &tree.span(root.range()).range)),
    }
}

/// Reads an element under its own `xml:base`. A `Prefix` is recorded and gives `None`.
fn element(tree: &Tree, node: Node, terms: &mut Terms<'_>, depth: usize) -> Parsed<Option<Item>> {
    let at = &tree.span(node.range()).range;
    terms.check_depth(depth, at)?;
    let Some(text) = xml::reserved(node, "base") else { return item(tree, node, terms, depth) };
    let base = terms.base.resolve(text);
    let base = base.map_err(|why| terms.error(format!("<{text}> is not a base IRI: {why}"), at))?;
    let outer = std::mem::replace(&mut terms.base, base);
    let item = item(tree, node, terms, depth);
    terms.base = outer;
    item
}

fn item(tree: &Tree, node: Node, terms: &mut Terms<'_>, depth: usize) -> Parsed<Option<Item>> {
    let (name, at) = (node.tag_name().name(), &tree.span(node.range()).range);
    let get = |key: &str| node.attributes().find(|it| it.name() == key).map(|it| it.value());
    // The schema's types for all but a literal's text ignore white space around a value.
    let get = |key| get(key).map(str::trim);
    let text = xml::text(node);
    let term = match name {
        "Prefix" => {
            let prefix = get("name").zip(get("IRI"));
            terms.prefixes.extend(prefix.map(|(name, iri)| (name.into(), iri.into())));
            return Ok(None);
        }
        "IRI" => terms.iri(text.trim(), at).into(),
        "AbbreviatedIRI" => terms.abbreviated(text.trim(), at)?.into(),
        "AnonymousIndividual" => terms.blank(get("nodeID").unwrap_or("")),
        "Literal" => {
            let datatype = get("datatypeIRI").map(|it| terms.iri(it, at));
            terms.literal(&text, get("lang"), datatype, at)
        }
        _ => {
            let mut arguments = Vec::from_iter(get("cardinality").map(cardinality));
            let iris = ["IRI", "ontologyIRI", "versionIRI", "facet"].into_iter().filter_map(get);
            for text in iris.chain((name == "Import").then_some(text.trim())) {
                arguments.push(Item::Term(terms.iri(text, at).into()));
            }
            if let Some(text) = get("abbreviatedIRI") {
                arguments.push(Item::Term(terms.abbreviated(text, at)?.into()));
            }
            for child in node.children().filter(Node::is_element) {
                arguments.extend(element(tree, child, terms, depth + 1)?);
            }
            return Ok(Some(Item::Construct(Construct {
                name: name.to_owned(),
                arguments,
                at: at.clone(),
            })));
        }
    };
    Ok(Some(Item::Term(term)))
}
