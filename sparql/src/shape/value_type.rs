//! Finds the SQL type that holds a term's values, for answers that have typed columns.

use ontolake_catalog::value::Type;
use oxrdf::vocab::xsd;

use super::{Part, Term};
use crate::eval::number::Rank;

/// The type that holds the values of all the terms. Numbers are promoted as in SQL, and a
/// timestamp without a zone is in UTC beside one that has a zone.
pub fn common_value_type<'a>(terms: impl IntoIterator<Item = &'a Term>) -> Option<Type> {
    terms.into_iter().map(Term::value_type).reduce(common).flatten()
}

pub(super) fn common(a: Option<Type>, b: Option<Type>) -> Option<Type> {
    match (a?.min(b?), a?.max(b?)) {
        (narrow, wide) if narrow == wide => Some(wide),
        (Type::Int | Type::Decimal, wide @ (Type::Decimal | Type::Double))
        | (Type::Timestamp, wide @ Type::Instant) => Some(wide),
        _ => None,
    }
}

impl Term {
    /// Returns the type of the term's values, or `None` if only a text holds them. That is so for a
    /// date that is stored as text, since the text may be no date at all.
    pub(crate) fn value_type(&self) -> Option<Type> {
        let Some(kind) = &self.kind else { return self.notes.value_type };
        let datatype = kind.as_ref().datatype()?;
        let (column, is_zoned) = match &self.parts[..] {
            [Part::Placeholder(placeholder, _)] => {
                (placeholder.ty(), placeholder.ty() == Type::Instant)
            }
            [Part::Placeholder(placeholder, _), Part::Text(end)] => {
                (placeholder.ty(), end.contains(['Z', '+', '-']))
            }
            _ => (Type::Text, false),
        };
        let is_calendar = matches!(column, Type::Date | Type::Timestamp | Type::Instant);
        match (Rank::of(datatype), datatype) {
            (Some(Rank::Integer), _) => Some(Type::Int),
            (Some(Rank::Decimal), _) => Some(Type::Decimal),
            (Some(Rank::Float | Rank::Double), _) => Some(Type::Double),
            (_, xsd::BOOLEAN) => Some(Type::Bool),
            (_, xsd::DATE) if column == Type::Date => Some(Type::Date),
            (_, xsd::DATE_TIME | xsd::DATE_TIME_STAMP) if is_calendar => {
                Some(if is_zoned { Type::Instant } else { Type::Timestamp })
            }
            (_, xsd::DATE | xsd::DATE_TIME | xsd::DATE_TIME_STAMP) => self.notes.value_type,
            _ => None,
        }
    }
}
