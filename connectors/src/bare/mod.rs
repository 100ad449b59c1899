//! SQL Server and Oracle, which no server has tested. They are sent only what their manuals make
//! certain: scans, joins, and comparisons of exact numbers, dates and Oracle's timestamps.

#![cfg_attr(not(any(feature = "oracle", feature = "sqlserver")), allow(dead_code))]

mod dialect;
#[cfg(feature = "oracle")]
mod oracle;
mod oracle_address;
#[cfg(feature = "sqlserver")]
mod sqlserver;
mod sqlserver_address;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use bigdecimal::BigDecimal;
use ontolake_catalog::schema::{Column, Schema, System};
use ontolake_catalog::value::Type;
use oxrdf::vocab::xsd;

#[cfg(any(test, feature = "oracle"))]
pub(crate) use self::oracle_address::OracleAddress;
#[cfg(any(test, feature = "sqlserver"))]
pub(crate) use self::sqlserver_address::SqlServerAddress;
use crate::batch::Cell;
use crate::spell;
use crate::sql::rules::type_arguments;
use crate::standard::{self, Tables};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Bare {
    SqlServer,
    Oracle,
}

/// NULL is empty.
type Texts = Vec<Vec<String>>;

fn base(native: &str) -> &str {
    native.split(['(', ' ']).next().unwrap_or_default()
}

impl Bare {
    fn column(self, name: &str, native: &str) -> Column {
        use Bare::{Oracle, SqlServer};
        let native = native.to_ascii_lowercase();
        let digits = type_arguments(&native);
        let is_whole = !digits.is_empty() && digits.get(1).is_none_or(|scale| *scale <= 0);
        let (ty, datatype) = match (self, base(&native)) {
            (SqlServer, "bit") | (Oracle, "boolean") => (Type::Bool, None),
            (SqlServer, "tinyint" | "smallint" | "int" | "bigint") => (Type::Int, None),
            (SqlServer, "decimal" | "numeric" | "money" | "smallmoney") => (Type::Decimal, None),
            (Oracle, "number") if is_whole && digits[0] - digits.get(1).unwrap_or(&0) <= 18 => {
                (Type::Int, None)
            }
            (Oracle, "number") => (Type::Decimal, is_whole.then_some(xsd::INTEGER)),
            (_, "real" | "float" | "binary_float" | "binary_double") => (Type::Double, None),
            (SqlServer, "date") => (Type::Date, None),
            (SqlServer, "datetime" | "datetime2" | "smalldatetime") => (Type::Timestamp, None),
            (SqlServer, "datetimeoffset") => (Type::Instant, None),
            (Oracle, "timestamp") if native.ends_with("zone") => (Type::Instant, None),
            // Oracle's DATE has a time of day.
            (Oracle, "date" | "timestamp") => (Type::Timestamp, None),
            (SqlServer, "time") => (Type::Text, Some(xsd::TIME)),
            (SqlServer, "binary" | "varbinary" | "image" | "timestamp")
            | (Oracle, "raw" | "blob" | "bfile") => (Type::Text, Some(xsd::HEX_BINARY)),
            _ => (Type::Text, (native == "long raw").then_some(xsd::HEX_BINARY)),
        };
        let exact_equality = matches!(ty, Type::Int | Type::Decimal | Type::Date);
        // The last number in the name of such a type counts the digits after the point.
        let is_finer_than_micros = match (self, base(&native)) {
            (SqlServer, "datetime2" | "datetimeoffset") => digits.last().is_none_or(|it| *it > 6),
            (Oracle, "timestamp") => digits.last().is_some_and(|it| *it > 6),
            _ => false,
        };
        let is_text = ["char", "nchar", "varchar", "nvarchar", "varchar2", "nvarchar2"]
            .contains(&base(&native));
        let is_binary = datatype == Some(xsd::HEX_BINARY) || base(&native) == "uniqueidentifier";
        let column = Column::new(name, ty);
        Column {
            datatype: datatype.unwrap_or(column.datatype),
            exact_equality,
            faithful: exact_equality || is_text || is_binary || ty == Type::Timestamp,
            scale: is_finer_than_micros.then_some(9),
            always_valid: true,
            native_type: native,
            ..column
        }
    }

    /// Each row starts with a schema and a table. One of `columns` goes on with a column, its
    /// type, `N` if it is never NULL, and the table's size. One of `keys` goes on with a key and
    /// one of its columns, and a key's rows are together.
    fn schema(self, source: &Arc<str>, default: String, columns: &Texts, keys: &Texts) -> Schema {
        let mut tables = Tables::new();
        for row in columns {
            let table = standard::table(&mut tables, source, &row[0], &row[1]);
            let column = Column { nullable: row[4] != "N", ..self.column(&row[2], &row[3]) };
            table.columns.push(Arc::new(column));
            table.rows = row[5].parse().ok();
        }
        for rows in keys.chunk_by(|a, b| a[..3] == b[..3]) {
            let table = standard::table(&mut tables, source, &rows[0][0], &rows[0][1]);
            let place = |row: &Vec<String>| {
                table.columns.iter().position(|it| it.faithful && it.name() == Some(&row[3]))
            };
            let key: Option<Vec<usize>> = rows.iter().map(place).collect();
            table.keys.extend(key);
        }
        tables.retain(|_, table| !table.columns.is_empty());
        let system = if self == Bare::Oracle { System::Oracle } else { System::SqlServer };
        Schema { system, ..standard::schema(tables, Some(default)) }
    }
}

/// A value from its text, in which a timestamp has at most nine digits after the point.
fn cell<'a>(text: Option<&'a str>, ty: Type, scratch: &'a mut String) -> Option<Cell<'a>> {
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
