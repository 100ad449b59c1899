//! Finds the mapped terms that are not valid, which R2RML §4.3 calls data errors.

use std::collections::BTreeSet;
use std::sync::Arc;

use oxrdf::vocab::xsd;

use super::{Check, Violation};
use crate::eval::{Function, Local};
use crate::iq::Expr;
use crate::lower::is_well_typed;
use crate::mapping::{Assertion, Entry, Mappings, Origin};
use crate::pattern::translate::Translator;
use crate::pattern::{Names, Pattern, Slot};
use crate::shape::Term;

/// A way in which a mapped term can be invalid.
#[derive(Clone, Copy, Debug)]
pub(super) enum Defect {
    InvalidIri,
    IllTyped,
    MalformedTag,
}

impl Defect {
    fn description(self) -> &'static str {
        match self {
            Defect::InvalidIri => "IRIs that are not valid",
            Defect::IllTyped => "literals that are not valid for their datatype",
            Defect::MalformedTag => "language tags that are not valid",
        }
    }

    /// The parts of an assertion that have the defect. An ill-typed literal is shown in its triple.
    /// For the other defects, each term of the triple is the offending text, as a string.
    fn examples(self, stated: &Assertion) -> Vec<Assertion> {
        let as_text = |is_valid: Expr, text: Expr| {
            let [subject, predicate, object] =
                [(); 3].map(|()| Term::computed(xsd::STRING, text.clone()));
            let rows = stated.only(&is_valid.negated())?;
            Some(Assertion { subject, predicate, object, graph: None, ..rows })
        };
        let object = &stated.object;
        match self {
            Defect::InvalidIri => {
                let iris = stated.terms().filter(|term| !term.notes.suspects.is_empty());
                let example =
                    |iri: Expr| as_text(Expr::local(Local::IsValidIri, [iri.clone()]), iri);
                iris.map(Term::lexical).filter_map(example).collect()
            }
            // A literal of no fixed kind has its language tag from a column, so it is a string.
            Defect::IllTyped if object.kind.is_some() => {
                let rows = stated.only(&is_well_typed(object).negated());
                Vec::from_iter(rows.map(|rows| Assertion { graph: None, ..rows }))
            }
            Defect::MalformedTag if !object.notes.tag_suspects.is_empty() => {
                let tag = Expr::local(Local::Function(Function::Lang), [object.encoded()]);
                let is_valid = Expr::local(Local::HasValidTag, [object.encoded()]);
                Vec::from_iter(as_text(is_valid, Expr::local(Local::Lexical, [tag])))
            }
            Defect::IllTyped | Defect::MalformedTag => Vec::new(),
        }
    }
}

/// Lists one check for each defect that each mapping may have.
pub(super) fn checks(mappings: &Mappings) -> Vec<Check> {
    let mut checks = Vec::new();
    for defect in [Defect::InvalidIri, Defect::IllTyped, Defect::MalformedTag] {
        let doubtful = mappings.stated().filter_map(|each| match &each.origin {
            Origin::Mapping(name) if !defect.examples(each).is_empty() => Some(name),
            _ => None,
        });
        checks.extend(BTreeSet::from_iter(doubtful).into_iter().map(|name| Check {
            fault: format!("mapping {name} gives {}", defect.description()),
            span: None,
            violation: Violation::InvalidTerm(defect, name.clone()),
        }));
    }
    checks
}

/// The examples of a defect in one mapping, and the variables that hold them.
pub(super) fn violations(
    defect: Defect,
    mapping: &Arc<str>,
    mappings: &Mappings,
    translator: &Translator<'_>,
) -> (Pattern, Names) {
    let origin = Origin::Mapping(mapping.clone());
    let own = mappings.stated().filter(|each| each.origin == origin);
    let entries = Entry::all(own.flat_map(|each| defect.examples(each)), mappings.minimise);
    let (slots, names) = match defect {
        Defect::IllTyped => ([1, 2, 3].map(Slot::Variable), Names::from([1, 2, 3])),
        Defect::InvalidIri | Defect::MalformedTag => {
            ([Slot::Variable(1), Slot::Any, Slot::Any], Names::from([1]))
        }
    };
    (Pattern::Atom(translator.atom(entries, slots)), names)
}
