//! Finds out what an SQLite column really holds.
//!
//! Any column may hold any value, whatever its declared type. So a table is scanned once,
//! and a column gets a [`Storage`] only if all its values have that form.

use chrono::{DateTime, Datelike, NaiveDateTime};
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::Type;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;
use rusqlite::Connection;
use rusqlite::types::ValueRef;

use crate::error::Result;
use crate::spell;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Storage {
    /// Every value is the integer 0 or 1.
    Boolean,
    Integer,
    Real,
    /// The values are integers and reals, each standing for its shortest decimal.
    Number,
    Text,
    Blob,
    Date,
    /// The values look like `2024-03-09T08:05:00`.
    IsoTimestamp,
    /// The values look like `2024-03-09 08:05:00`.
    SpacedTimestamp,
    /// The values are timestamps in either form, with a fraction that may end in zeros.
    Timestamp,
    /// The values are timestamps with a time zone.
    Instant,
    /// The values may be anything, and are read as their spellings.
    Mixed,
}

const NAMES: [(Storage, &str); 11] = [
    (Storage::Boolean, "boolean"),
    (Storage::Integer, "integer"),
    (Storage::Real, "real"),
    (Storage::Number, "number"),
    (Storage::Text, "text"),
    (Storage::Blob, "blob"),
    (Storage::Date, "date"),
    (Storage::IsoTimestamp, "ISO timestamp"),
    (Storage::SpacedTimestamp, "spaced timestamp"),
    (Storage::Timestamp, "timestamp"),
    (Storage::Instant, "zoned timestamp"),
];

impl Storage {
    pub fn named(name: &str) -> Storage {
        NAMES.iter().find(|it| it.1 == name).map_or(Storage::Mixed, |it| it.0)
    }

    pub fn name(self) -> &'static str {
        NAMES.iter().find(|(storage, _)| *storage == self).map_or("mixed", |(_, name)| name)
    }

    /// Whether different stored values are different values, so that a key stays one.
    pub fn is_faithful(self) -> bool {
        !matches!(self, Storage::Timestamp | Storage::Instant | Storage::Mixed)
    }

    fn admits(self, value: ValueRef<'_>) -> bool {
        match (self, value) {
            (_, ValueRef::Null) | (Storage::Mixed, _) => true,
            (Storage::Boolean, ValueRef::Integer(0 | 1)) => true,
            (Storage::Integer | Storage::Number, ValueRef::Integer(_)) => true,
            (Storage::Real, ValueRef::Real(_)) | (Storage::Blob, ValueRef::Blob(_)) => true,
            (Storage::Number, ValueRef::Real(number)) => is_plain_number(number),
            (_, ValueRef::Text(bytes)) => str::from_utf8(bytes).is_ok_and(|text| match self {
                Storage::Text => true,
                Storage::Date => spell::moment(Type::Date, text).is_some(),
                Storage::IsoTimestamp => spell::moment(Type::Timestamp, text).is_some(),
                Storage::SpacedTimestamp => {
                    text.contains(' ')
                        && spell::trim_decimal(text) == text
                        && spell::loose_timestamp(text).is_some()
                }
                Storage::Timestamp => spell::loose_timestamp(text).is_some(),
                Storage::Instant => in_utc(text).is_some(),
                _ => false,
            }),
            _ => false,
        }
    }
}

/// Whether a real compares with every integer as its shortest decimal does.
pub(super) fn is_plain_number(number: f64) -> bool {
    number.is_finite() && !(2f64.powi(53)..=2f64.powi(63)).contains(&number.abs())
}

/// Parses a timestamp that ends in `Z` or an offset, and converts it to UTC.
pub(super) fn in_utc(text: &str) -> Option<NaiveDateTime> {
    let local = text.strip_suffix('Z').or_else(|| text.get(..text.len().checked_sub(6)?))?;
    spell::loose_timestamp(local)?;
    let utc = DateTime::parse_from_rfc3339(text).ok()?.naive_utc();
    (1..=9999).contains(&utc.year()).then_some(utc)
}

/// What a declared type leads us to expect.
pub(super) struct DeclaredType {
    /// The storages to try, in order of preference.
    pub candidates: &'static [Storage],
    /// The natural datatype, or `None` when only the values can tell it.
    datatype: Option<NamedNodeRef<'static>>,
    pub text_affinity: bool,
}

impl DeclaredType {
    pub fn new(name: &str) -> DeclaredType {
        use Storage::*;
        let name = name.to_ascii_uppercase();
        let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
        let text_affinity = has(&["CHAR", "CLOB", "TEXT"]) && !has(&["INT"]);
        let (candidates, datatype): (&[Storage], _) = match () {
            () if has(&["BOOL"]) => (&[Boolean, Integer], Some(xsd::BOOLEAN)),
            () if has(&["INT", "SERIAL"]) && !has(&["POINT", "INTERVAL"]) => {
                (&[Integer], Some(xsd::INTEGER))
            }
            () if text_affinity => (&[Text], Some(xsd::STRING)),
            () if has(&["BLOB", "BINARY", "BYTEA"]) => (&[Blob], Some(xsd::HEX_BINARY)),
            () if has(&["REAL", "FLOA", "DOUB"]) => (&[Real], Some(xsd::DOUBLE)),
            () if has(&["DEC", "NUM"]) => (&[Number], Some(xsd::DECIMAL)),
            () if has(&["DATETIME", "TIMESTAMP"]) => {
                (&[SpacedTimestamp, IsoTimestamp, Timestamp, Instant], Some(xsd::DATE_TIME))
            }
            () if has(&["DATE"]) => (&[Date], Some(xsd::DATE)),
            () if has(&["TIME"]) => (&[Text], Some(xsd::TIME)),
            () if name.is_empty() || name == "ANY" => (&[Text, Integer, Real, Number, Blob], None),
            () => (&[Text], Some(xsd::STRING)),
        };
        DeclaredType { candidates, datatype, text_affinity }
    }

    /// Describes a column. `binary_text` says that it has TEXT affinity and the BINARY collation.
    pub fn column(&self, name: &str, storage: Storage, binary_text: bool) -> Column {
        let ty = match storage {
            Storage::Boolean | Storage::Integer => Type::Int,
            Storage::Real => Type::Double,
            Storage::Number => Type::Decimal,
            Storage::Text | Storage::Blob | Storage::Mixed => Type::Text,
            Storage::Date => Type::Date,
            Storage::IsoTimestamp | Storage::SpacedTimestamp | Storage::Timestamp => {
                Type::Timestamp
            }
            Storage::Instant => Type::Instant,
        };
        let column = Column::new(name, ty);
        let datatype = match (storage, self.datatype) {
            // A BOOLEAN column that holds other integers than 0 and 1 keeps its numbers.
            (Storage::Integer, _) => xsd::INTEGER,
            (_, Some(declared)) => declared,
            (Storage::Blob, None) => xsd::HEX_BINARY,
            (_, None) => column.datatype,
        };
        Column {
            datatype,
            exact_equality: matches!(ty, Type::Int | Type::Double)
                || storage == Storage::Text && binary_text,
            faithful: storage.is_faithful(),
            always_valid: true,
            native_type: storage.name().to_owned(),
            ..column
        }
    }
}

/// Scans `sql` and counts its rows. Each column gets its first candidate that admits all values.
pub(super) fn probe(
    connection: &Connection,
    sql: &str,
    mut candidates: Vec<Vec<Storage>>,
) -> Result<(Vec<Storage>, u64)> {
    let mut statement = connection.prepare(sql)?;
    let mut rows = statement.raw_query();
    let mut count = 0;
    while let Some(row) = rows.next()? {
        count += 1;
        for (i, candidates) in candidates.iter_mut().enumerate() {
            let value = row.get_ref(i)?;
            if value != ValueRef::Null {
                candidates.retain(|storage| storage.admits(value));
            }
        }
    }
    let first = |left: &Vec<Storage>| left.first().copied().unwrap_or(Storage::Mixed);
    Ok((candidates.iter().map(first).collect(), count))
}
