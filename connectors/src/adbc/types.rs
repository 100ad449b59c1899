//! Maps the Arrow fields in which a driver describes columns to our types.

use arrow::datatypes::{DataType, Field};
use ontolake_catalog::schema::{Column, Printed};
use ontolake_catalog::value::Type;
use oxrdf::vocab::xsd;

use super::Syntax;
use crate::arrow_types;

/// The native type of a column that is cast to a text, from which its values are then parsed.
pub(super) const PRINTED: &str = "printed";
/// The native type of a text that compares exactly once it is cast to a text.
pub(super) const EXACT_IF_CAST: &str = "exact if cast";
/// The native type of a 32-bit float.
pub(super) const FLOAT: &str = "Float32";

/// Describes a column. A text is taken to compare exactly until a probe says otherwise.
pub(crate) fn column(field: &Field, syntax: &Syntax) -> Column {
    let note = |key: &str| field.metadata().get(key).map(String::as_str);
    let postgres_type = note("POSTGRESQL:type").or(note("ADBC:postgresql:typname"));
    let mut column = match postgres_type {
        Some("numeric") => numeric(field.name(), note("POSTGRESQL:typmod")),
        // The driver gives the amount in the currency's smallest unit, and does not say which.
        Some("money") => {
            Column { printed: Some(Printed::Money), ..printed(field.name(), Type::Text) }
        }
        // Such a field has the system's own bytes, or a text that the system cannot compare.
        _ if field.extension_type_name().is_some_and(|name| name.starts_with("arrow.")) => {
            printed(field.name(), Type::Text)
        }
        _ => arrow_types::column(field),
    };
    if matches!(field.data_type(), DataType::Decimal128(_, 0)) && syntax.has_decimal_integers {
        column.datatype = xsd::INTEGER;
    }
    let may_be_infinite =
        matches!(column.ty, Type::Decimal | Type::Date | Type::Timestamp | Type::Instant);
    column.always_valid &= !(may_be_infinite && postgres_type.is_some());
    column
}

/// Records that a text column has passed its probes.
pub(crate) fn mark_exact(column: &mut Column, syntax: &Syntax) {
    column.exact_equality = !syntax.may_pad;
    if syntax.may_pad {
        EXACT_IF_CAST.clone_into(&mut column.native_type);
    }
}

pub(super) fn printed(name: &str, ty: Type) -> Column {
    Column { native_type: PRINTED.to_owned(), ..Column::new(name, ty) }
}

/// Describes a NUMERIC of PostgreSQL's driver, whose modifier packs its precision and its scale.
fn numeric(name: &str, modifier: Option<&str>) -> Column {
    let packed = modifier.and_then(|it| it.parse::<u32>().ok()?.checked_sub(4));
    match packed.map(|it| (it >> 16, it & 0xffff)) {
        Some((precision @ 1..=38, scale)) if scale <= precision => {
            let ty = DataType::Decimal128(precision as u8, scale as i8);
            arrow_types::column(&Field::new(name, ty, true))
        }
        _ => printed(name, Type::Decimal),
    }
}
