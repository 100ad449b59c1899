//! Reads tables and columns from the Arrow schemas that a Flight SQL server lists.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::Schema as Fields;
use arrow_flight::IpcMessage;
use ontolake_catalog::schema::{Column, Schema};
use ontolake_catalog::value::Type;

use super::address::FlightSqlAddress;
use super::system::SYSTEM;
use crate::arrow_types;
use crate::driver::introspection::SchemaBuilder;
use crate::error::{Failure, Result};

pub(super) fn columns(address: &FlightSqlAddress, fields: &Fields) -> Vec<Column> {
    let mut columns = Vec::from_iter(fields.fields().iter().map(|it| arrow_types::column(it)));
    for column in columns.iter_mut().filter(|column| column.ty == Type::Text) {
        column.exact_equality &= address.has_binary_collation;
    }
    columns
}

/// Makes the schema from the server's answer to `CommandGetTables`.
pub(super) fn schema(
    address: &FlightSqlAddress,
    source: Arc<str>,
    batches: &[RecordBatch],
) -> Result<Schema> {
    let mut found = SchemaBuilder::new(source);
    let invalid = || Failure::new("its list of tables is not as Flight SQL has it");
    for batch in batches {
        let texts = |name| batch.column_by_name(name)?.as_string_opt::<i32>();
        let names = texts("db_schema_name").zip(texts("table_name"));
        let described =
            batch.column_by_name("table_schema").and_then(|it| it.as_binary_opt::<i32>());
        let ((schemas, names), described) = names.zip(described).ok_or_else(invalid)?;
        for ((schema, name), fields) in schemas.iter().zip(names).zip(described) {
            let name = name.unwrap_or_default();
            let table = found.table(schema.unwrap_or_default(), name);
            if !table.columns.is_empty() {
                let hint = "end the URL in `/catalog`";
                return Err(Failure(format!("several catalogs have a table `{name}`: {hint}")));
            }
            let message = IpcMessage(fields.unwrap_or_default().to_vec().into());
            let fields = Fields::try_from(message).map_err(Failure::new)?;
            table.columns = columns(address, &fields).into_iter().map(Arc::new).collect();
        }
    }
    Ok(found.finish(&SYSTEM, vec![address.schema.clone().unwrap_or_default()]))
}
