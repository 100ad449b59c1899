//! Reads SWRL rules from their RDF form.

use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Term};

use super::expression::Nodes;
use crate::rdf::{Prefixes, RDF, RDFS, abbreviate};
use crate::rule::{Argument, Atom, Swrl};

pub(super) const SWRL: &str = "http://www.w3.org/2003/11/swrl#";
const BUILT_INS: &str = "http://www.w3.org/2003/11/swrlb#";
/// The namespace of the annotations that Protégé puts on rules.
const PROTEGE: &str = "http://swrl.stanford.edu/ontologies/3.3/swrla.owl#";

/// Reads a rule, or returns `None` if it is switched off.
pub(super) fn rule(nodes: &Nodes<'_>, node: &Term, prefixes: &Prefixes) -> Option<Swrl> {
    let text = |namespace, name| match nodes.get(node, namespace, name) {
        Some(Term::Literal(literal)) => Some(literal.value()).filter(|text| !text.is_empty()),
        _ => None,
    };
    if text(PROTEGE, "isRuleEnabled") == Some("false") {
        return None;
    }
    let atoms = |part| match nodes.get(node, SWRL, part).and_then(|list| nodes.list(list)) {
        Some(atoms) => atoms.into_iter().map(|it| atom(nodes, it)).collect(),
        None => vec![Atom::Other(format!("a swrl:{part} that is no list"))],
    };
    let (body, head): (Vec<Atom>, Vec<Atom>) = (atoms("body"), atoms("head"));
    let short = |iri: &NamedNode| abbreviate(iri.as_str(), prefixes);
    let concluded = head.iter().find_map(|atom| match atom {
        Atom::Triple(_, property, Argument::Constant(Term::NamedNode(class)))
            if *property == rdf::TYPE =>
        {
            Some(class)
        }
        Atom::Triple(_, property, _) => Some(property),
        _ => None,
    });
    let name = match (text(RDFS, "label"), node, concluded) {
        (Some(label), ..) => format!("the SWRL rule `{label}`"),
        (_, Term::NamedNode(iri), _) => format!("the SWRL rule {}", short(iri)),
        (.., Some(iri)) => format!("a SWRL rule for {}", short(iri)),
        _ => "a SWRL rule".to_owned(),
    };
    Some(Swrl { name, body, head })
}

fn atom(nodes: &Nodes<'_>, node: &Term) -> Atom {
    let get = |name| nodes.get(node, SWRL, name);
    let argument = |term: &Term| {
        let kinds = nodes.about(term).filter(|quad| quad.predicate == rdf::TYPE);
        match kinds.into_iter().any(|quad| local_name(&quad.object, SWRL) == Some("Variable")) {
            true => Argument::Variable(term.to_string()),
            false => Argument::Constant(term.clone()),
        }
    };
    let read = || {
        if let Some(function) = get("builtin") {
            let arguments = nodes.list(get("arguments")?)?.into_iter().map(argument).collect();
            return Some(match local_name(function, BUILT_INS) {
                Some(name) => Atom::BuiltIn(name.to_owned(), arguments),
                None => Atom::Other(format!("the built-in {function}")),
            });
        }
        let first = argument(get("argument1")?);
        if let Some(class) = get("classPredicate") {
            return Some(match class {
                Term::NamedNode(_) => {
                    Atom::Triple(first, rdf::TYPE.into(), Argument::Constant(class.clone()))
                }
                _ => Atom::Other("a class expression".to_owned()),
            });
        }
        let (role, second) = (nodes.role(get("propertyPredicate")?)?, argument(get("argument2")?));
        let (subject, object) = if role.inverse { (second, first) } else { (first, second) };
        Some(Atom::Triple(subject, role.property, object))
    };
    read().unwrap_or_else(|| {
        let kind = nodes.get(node, RDF, "type").and_then(|kind| local_name(kind, SWRL));
        Atom::Other(match kind {
            Some(kind @ ("SameIndividualAtom" | "DifferentIndividualsAtom" | "DataRangeAtom")) => {
                format!("a swrl:{kind}")
            }
            _ => "a malformed atom".to_owned(),
        })
    })
}

fn local_name<'a>(term: &'a Term, namespace: &str) -> Option<&'a str> {
    match term {
        Term::NamedNode(iri) => iri.as_str().strip_prefix(namespace),
        _ => None,
    }
}
