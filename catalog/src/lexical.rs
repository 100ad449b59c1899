//! Implements `terms.lexical`, for the values that Ontop spells otherwise than R2RML says.

use std::sync::Arc;

use indexmap::IndexSet;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;

use crate::definition::{Definition, Operand, Piece, TermKind, TermMap};
use crate::diagnostic::{Diagnostic, listing};
use crate::schema::Column;
use crate::system::System;
use crate::value::Type;

/// Returns the SQL around a column that gives Ontop's spelling. Whole decimals need none.
fn spelling(column: &Column, system: &System) -> Option<(&'static str, &'static str)> {
    (system.ontop.spelling)(column.ty)
        .filter(|_| column.ty != Type::Decimal || column.scale != Some(0))
}

/// Whether the database's spelling of a `ty` is a lexical form of the datatype. Where it is not,
/// as `8.00` is no integer, the value must be converted.
fn admits_spelling(datatype: NamedNodeRef<'_>, ty: Type) -> bool {
    match datatype {
        xsd::STRING | xsd::DOUBLE | xsd::FLOAT => true,
        xsd::DECIMAL => ty == Type::Decimal,
        xsd::DATE_TIME | xsd::DATE_TIME_STAMP => ty == Type::Instant,
        _ => !datatype.as_str().starts_with(xsd::STRING.as_str().trim_end_matches("string")),
    }
}

/// Has the database spell each value as Ontop would, where that differs from our spelling.
pub fn as_ontop(definitions: &mut [Definition], system: &'static System) {
    for Definition { subject, predicate, object, graph, .. } in definitions {
        for map in [subject, predicate, object].into_iter().chain(graph) {
            let TermMap::Built { kind, pieces } = map else { continue };
            let is_one_value = pieces.len() == 1;
            for piece in pieces {
                let (Piece::Raw(operand) | Piece::Encoded(operand)) = piece else { continue };
                let Operand::Column { column, .. } = operand else { continue };
                if let TermKind::Typed(datatype) = kind
                    && is_one_value
                    && !admits_spelling(datatype.as_ref(), column.ty)
                {
                    continue;
                }
                let Some((before, after)) = spelling(column, system) else { continue };
                *column = Arc::new(column.wrapped(before, after, Type::Text));
            }
        }
    }
}

/// Warns of each IRI template that has a value which Ontop spells differently.
pub fn warning(definitions: &[Definition], system: &'static System) -> Option<Diagnostic> {
    let differs = |piece: &Piece| match piece {
        Piece::Raw(Operand::Column { column, .. })
        | Piece::Encoded(Operand::Column { column, .. }) => spelling(column, system).is_some(),
        _ => false,
    };
    let written = |piece: &Piece| match piece {
        Piece::Text(text) => text.clone(),
        Piece::Raw(operand) | Piece::Encoded(operand) => match operand {
            Operand::Column { column, .. } => format!("{{{}}}", column.name().unwrap_or("…")),
            Operand::Constant(value) => value.to_string(),
        },
    };
    let mut templates: indexmap::IndexMap<String, IndexSet<&str>> = Default::default();
    for Definition { mapping, subject, predicate, object, graph, .. } in definitions {
        for map in [subject, predicate, object].into_iter().chain(graph) {
            if let TermMap::Built { kind: TermKind::Iri, pieces } = map
                && pieces.iter().any(differs)
            {
                templates.entry(pieces.iter().map(written).collect()).or_default().insert(mapping);
            }
        }
    }
    let message = "some IRIs are not spelled as Ontop spells them: \
                   `12.5` for `12.50`, `8.025E1` for `80.25`, `Z` for `+00:00`";
    let hint = "set `terms.lexical` to `ontop` to keep Ontop's IRIs, \
                or to `canonical` to accept these";
    let warning = Diagnostic::warning(message).hint(hint);
    let notes = templates
        .iter()
        .map(|(template, mappings)| format!("<{template}> in {}", listing(mappings)));
    (!templates.is_empty()).then(|| notes.fold(warning, Diagnostic::note))
}
