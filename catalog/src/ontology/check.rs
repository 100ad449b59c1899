//! Finds where the mappings and the ontology disagree.

use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, NamedNodeRef, Term, Triple};

use super::datatype::may_fit;
use super::{EntityKind, Ontology};
use crate::definition::{Definition, TermKind, TermMap};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::rdf::abbreviate;

const SHACL: &str = "http://www.w3.org/ns/shacl#";

const KINDS: [(EntityKind, &str); 3] = [
    (EntityKind::Class, "a class"),
    (EntityKind::ObjectProperty, "an object property"),
    (EntityKind::DataProperty, "a data property"),
];

/// Warns of names that are used against their declarations, and of SHACL shapes.
pub fn check(ontology: &Ontology, definitions: &[Definition]) -> Diagnostics {
    let mut warnings = Diagnostics::default();
    let short = |name: NamedNodeRef| abbreviate(name.as_str(), &ontology.prefixes);
    let declared = |name: &NamedNode| -> Vec<&str> {
        KINDS.iter().filter(|(kind, _)| ontology.declares(name, *kind)).map(|kind| kind.1).collect()
    };
    let is_shacl = |name: &NamedNode| name.as_str().starts_with(SHACL);
    let is_of_shape = |triple: &Triple| {
        is_shacl(&triple.predicate) || matches!(&triple.object, Term::NamedNode(it) if is_shacl(it))
    };
    if ontology.triples.iter().any(is_of_shape) {
        let warning = Diagnostic::warning("the ontology's SHACL shapes are not checked");
        warnings.push(warning.note("`validate --data` checks the axioms of OWL"));
    }
    for (name, _) in &ontology.declarations {
        if let kinds @ [_, _, ..] = &declared(name)[..] {
            let (name, kinds) = (short(name.as_ref()), kinds.join(" and as "));
            warnings.push(Diagnostic::warning(format!("{name} is declared as {kinds}")));
        }
    }
    for definition in definitions {
        let mut warn = |message: String| {
            let note = format!("in mapping {}", definition.mapping);
            warnings.push(Diagnostic::warning(message).at(definition.span.clone()).note(note));
        };
        let TermMap::Constant(Term::NamedNode(property)) = &definition.predicate else { continue };
        let datatype = datatype(&definition.object);
        let (name, (kind, role)) = match &definition.object {
            TermMap::Constant(Term::NamedNode(class)) if *property == rdf::TYPE => {
                (class, KINDS[0])
            }
            _ if datatype.is_some() => (property, KINDS[2]),
            _ => (property, KINDS[1]),
        };
        if let Some(other) = declared(name).first().filter(|_| !ontology.declares(name, kind)) {
            warn(format!("{} is declared as {other}, but mapped as {role}", short(name.as_ref())));
        }
        for (_, range) in ontology.data_ranges.iter().filter(|(of, _)| of == property) {
            if let Some(datatype) = datatype.filter(|&datatype| !may_fit(datatype, range.as_ref()))
            {
                let (property, range) = (short(property.as_ref()), short(range.as_ref()));
                warn(format!("{property} has range {range}, but is mapped to {}", short(datatype)));
            }
        }
    }
    warnings
}

fn datatype(object: &TermMap) -> Option<NamedNodeRef<'_>> {
    match object {
        TermMap::Constant(Term::Literal(literal)) => Some(literal.datatype()),
        TermMap::Built { kind: TermKind::Typed(datatype), .. } => Some(datatype.as_ref()),
        TermMap::Built { kind: TermKind::Tagged(_) | TermKind::TaggedByColumn, .. } => {
            Some(rdf::LANG_STRING)
        }
        _ => None,
    }
}
