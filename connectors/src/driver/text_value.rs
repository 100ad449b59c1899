//! Decodes values for the drivers that receive them as text.

use bigdecimal::BigDecimal;
use ontolake_catalog::value::Type;

use crate::arrow_types::Cell;
use crate::spell;

/// Decodes a value from its text, in which a timestamp has at most nine digits after the point.
pub(crate) fn cell<'a>(
    text: Option<&'a str>,
    ty: Type,
    scratch: &'a mut String,
) -> Option<Cell<'a>> {
    let Some(text) = text else { return Some(Cell::Null) };
    Some(match ty {
        Type::Bool => Cell::Bool(text.parse::<u8>().ok()? == 1),
        Type::Int => Cell::Int(text.parse().ok()?),
        Type::Double => Cell::Double(text.parse().ok()?),
        Type::Text | Type::Date => Cell::Spelled(text),
        Type::Decimal => {
            *scratch = text.parse::<BigDecimal>().ok()?.to_plain_string();
            Cell::Spelled(spell::trim_decimal(scratch))
        }
        Type::Timestamp | Type::Instant => {
            *scratch = spell::trim_decimal(text).replace(' ', "T");
            scratch.extend((ty == Type::Instant).then_some('Z'));
            Cell::Spelled(scratch)
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_get_our_spelling() {
        for (text, ty, spelled) in [
            ("-500e-4", Type::Decimal, "-0.05"),
            (".5", Type::Decimal, "0.5"),
            ("1000e-0", Type::Decimal, "1000"),
            ("2024-03-09 08:05:00.000", Type::Timestamp, "2024-03-09T08:05:00"),
            ("2024-03-09 08:05:00.250000", Type::Instant, "2024-03-09T08:05:00.25Z"),
            ("2024-03-09 08:05:00.1234567", Type::Timestamp, "2024-03-09T08:05:00.1234567"),
        ] {
            let mut scratch = String::new();
            let Some(Cell::Spelled(own)) = cell(Some(text), ty, &mut scratch) else {
                panic!("{text}")
            };
            assert_eq!(own, spelled);
        }
    }
}
