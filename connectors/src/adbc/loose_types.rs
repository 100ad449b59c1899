//! Finds the columns of SQLite through ADBC, whose driver guesses each type from the first rows.
//!
//! The declared types come from a temporary view, and one scan shows what the columns really hold.

use ontolake_catalog::schema::Column;
use ontolake_catalog::value::Type;
use oxrdf::vocab::xsd;

use super::driver::AdbcConnection;
use super::types::printed;
use crate::error::Result;
use crate::sql::dialect::{list, quoted};

/// The driver fails if a column has only NULLs in the first batch, and then a value.
pub(super) const STATEMENT_OPTIONS: &[(&str, &str)] = &[("adbc.sqlite.query.batch_rows", "65536")];
const VIEW: &str = "ontolake_described";

pub(super) async fn columns(connection: &mut AdbcConnection, query: String) -> Result<Vec<Column>> {
    let created = connection.with(move |client| {
        client.execute(&format!("DROP VIEW IF EXISTS temp.{VIEW}"))?;
        client.execute(&format!("CREATE TEMP VIEW {VIEW} AS {query}"))
    });
    created.await?;
    let declared = format!("SELECT name, upper(type) FROM pragma_table_info('{VIEW}')");
    let declared = connection.texts(declared, 2).await?;
    let classes = declared.iter().map(|row| {
        format!("group_concat(DISTINCT nullif(typeof({}), 'null'))", quoted(&row[0], '"'))
    });
    let classes = format!("SELECT {} FROM {VIEW}", list(classes, ", "));
    let classes = connection.texts(classes, declared.len()).await?.concat();
    Ok(declared.iter().zip(classes).map(|(row, held)| column(&row[0], &row[1], &held)).collect())
}

/// Describes a column whose values have the storage classes that `held` lists.
fn column(name: &str, declared: &str, held: &str) -> Column {
    let has = |parts: &[&str]| parts.iter().any(|part| declared.contains(part));
    let only = |class: &str| held == class || held.is_empty();
    let exact = |ty| Column { exact_equality: true, faithful: true, ..Column::new(name, ty) };
    let is_number = !held.contains("text") && !held.contains("blob");
    let column = match () {
        () if has(&["BOOL"]) && only("integer") => {
            Column { datatype: xsd::BOOLEAN, ..exact(Type::Int) }
        }
        () if has(&["CHAR", "CLOB", "TEXT"]) && only("text") => exact(Type::Text),
        () if has(&["DATETIME", "TIMESTAMP"]) && only("text") => printed(name, Type::Timestamp),
        () if has(&["DATE"]) && only("text") => printed(name, Type::Date),
        () if has(&["DEC", "NUM"]) && is_number => printed(name, Type::Decimal),
        () if has(&["REAL", "FLOA", "DOUB"]) && only("real") || held == "real" => {
            Column::new(name, Type::Double)
        }
        () if only("integer") => exact(Type::Int),
        () if held == "blob" => {
            Column { datatype: xsd::HEX_BINARY, ..Column::new(name, Type::Text) }
        }
        () if held == "text" => exact(Type::Text),
        () => printed(name, if is_number { Type::Decimal } else { Type::Text }),
    };
    Column { always_valid: true, ..column }
}
