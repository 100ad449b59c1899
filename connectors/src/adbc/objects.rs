//! Reads what a driver says of its vendor and its tables, in the nested form that ADBC defines.

use adbc_core::Connection;
use adbc_core::options::{InfoCode, ObjectDepth};
use arrow::array::{Array, ArrayRef, AsArray, StructArray};
use ontolake_catalog::schema::TableName;

use super::client::Client;
use crate::error::Result;

/// A table or a view, with the columns of each of its declared keys. The primary key is the first.
pub(super) type Listed = (TableName, Vec<Vec<String>>);

pub(super) fn vendor(client: &Client) -> Option<String> {
    let batches = client.connection.get_info(Some([InfoCode::VendorName].into())).ok()?;
    let batch = batches.flatten().find(|batch| batch.num_rows() > 0)?;
    text(&batch.column_by_name("info_value")?.as_union_opt()?.value(0))
}

pub(super) fn tables(
    client: &Client,
    catalog: Option<&str>,
    with_keys: bool,
) -> Result<Vec<Listed>> {
    let depth = if with_keys { ObjectDepth::All } else { ObjectDepth::Tables };
    let batches = client.connection.get_objects(depth, catalog, None, None, None, None);
    let mut tables = Vec::new();
    for batch in batches.map_err(|error| client.failure(error))? {
        let catalogs = StructArray::from(batch.map_err(|error| client.failure(error))?);
        // The driver takes the name for a pattern, in which `_` stands for any character.
        let is_own =
            |it: &StructArray| catalog.is_none() || field(it, "catalog_name").as_deref() == catalog;
        for catalog in rows(&catalogs).filter(is_own) {
            for schema in items(&catalog, "catalog_db_schemas") {
                // In a system without schemas, the catalog qualifies a table's name.
                let name = field(&schema, "db_schema_name").filter(|name| !name.is_empty());
                let name = name.or(field(&catalog, "catalog_name")).unwrap_or_default();
                tables.extend(
                    items(&schema, "db_schema_tables").iter().filter_map(|it| table(&name, it)),
                );
            }
        }
    }
    Ok(tables)
}

fn table(schema: &str, table: &StructArray) -> Option<Listed> {
    let has_rows = !matches!(field(table, "table_type").as_deref(), Some("index" | "trigger"));
    let name = TableName { schema: schema.to_owned(), name: field(table, "table_name")? };
    has_rows.then(|| (name, keys(table)))
}

fn keys(table: &StructArray) -> Vec<Vec<String>> {
    let constraints = items(table, "table_constraints");
    let of_kind = |kind| {
        constraints.iter().filter(move |it| field(it, "constraint_type").as_deref() == Some(kind))
    };
    let columns = |key: &StructArray| {
        let names = list(key, "constraint_column_names")?;
        names.as_string_opt::<i32>()?.iter().map(|name| name.map(str::to_owned)).collect()
    };
    of_kind("PRIMARY KEY").chain(of_kind("UNIQUE")).filter_map(columns).collect()
}

/// Cuts an array of structs into arrays of one row each.
fn rows(array: &StructArray) -> impl Iterator<Item = StructArray> {
    (0..array.len()).map(|at| array.slice(at, 1))
}

fn text(array: &ArrayRef) -> Option<String> {
    array.as_string_opt::<i32>()?.iter().next()?.map(str::to_owned)
}

fn field(row: &StructArray, name: &str) -> Option<String> {
    text(row.column_by_name(name)?)
}

fn list(row: &StructArray, name: &str) -> Option<ArrayRef> {
    row.column_by_name(name)?.as_list_opt::<i32>()?.iter().next()?
}

fn items(row: &StructArray, name: &str) -> Vec<StructArray> {
    let items = list(row, name);
    items.iter().filter_map(|it| it.as_struct_opt()).flat_map(rows).collect()
}
