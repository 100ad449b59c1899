//! Writes the content of `rdf:parseType="Literal"` as exclusive canonical XML with comments.

use std::collections::BTreeMap;

use roxmltree::{Node, NodeType};

use crate::xml::Tree;

/// Writes what an element holds, without its own tags.
pub(super) fn content(tree: &Tree, parent: Node) -> String {
    let mut text = String::new();
    // The elements that are open, each with the namespaces that its tag has declared.
    let mut open: Vec<(Node, BTreeMap<&str, &str>)> = Vec::new();
    for node in parent.descendants().skip(1).map(Some).chain([None]) {
        let owner = node.and_then(|node| node.parent());
        while let Some((ended, _)) = open.pop_if(|(element, _)| Some(*element) != owner) {
            text += &format!("</{}>", tree.qualified_name(ended.range()));
        }
        let Some(node) = node else { break };
        let value = node.text().unwrap_or_default();
        match (node.node_type(), node.pi()) {
            (NodeType::Element, _) => {
                let mut used = used_namespaces(tree, node);
                used.retain(|prefix, iri| {
                    let known = open.iter().rev().find_map(|(_, declared)| declared.get(prefix));
                    *prefix != "xml" && known.unwrap_or(&"") != iri
                });
                text += &start_tag(tree, node, &used);
                open.push((node, used));
            }
            (NodeType::Comment, _) => text += &format!("<!--{value}-->"),
            (_, Some(instruction)) => {
                let data = instruction.value.map(|data| format!(" {data}")).unwrap_or_default();
                text += &format!("<?{}{data}?>", instruction.target);
            }
            _ => text += &escaped(value).replace('>', "&gt;"),
        }
    }
    text
}

/// Collects the namespaces of an element's name and of its attributes, by prefix.
fn used_namespaces<'a>(tree: &'a Tree, element: Node<'a, '_>) -> BTreeMap<&'a str, &'a str> {
    let prefix = |range| tree.qualified_name(range).split_once(':').map_or("", |it| it.0);
    let own = (prefix(element.range()), element.tag_name().namespace().unwrap_or(""));
    let others = element.attributes().filter_map(|it| Some((prefix(it.range()), it.namespace()?)));
    others.chain([own]).collect()
}

fn start_tag(tree: &Tree, element: Node, namespaces: &BTreeMap<&str, &str>) -> String {
    let mut attributes: Vec<_> = element.attributes().collect();
    attributes.sort_by_key(|it| (it.namespace(), it.name()));
    let declarations = namespaces.iter().map(|(prefix, iri)| match *prefix {
        "" => ("xmlns".to_owned(), *iri),
        _ => (format!("xmlns:{prefix}"), *iri),
    });
    let attributes =
        attributes.iter().map(|it| (tree.qualified_name(it.range()).to_owned(), it.value()));
    let mut tag = format!("<{}", tree.qualified_name(element.range()));
    for (name, value) in declarations.chain(attributes) {
        let value = escaped(value).replace('"', "&quot;").replace('\t', "&#x9;");
        tag += &format!(" {name}=\"{}\"", value.replace('\n', "&#xA;"));
    }
    tag + ">"
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('\r', "&#xD;")
}
