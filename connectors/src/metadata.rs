//! Reads the tables and constraints that a database declares, for generating mappings.

use std::sync::Arc;

use arrow::array::AsArray;
use futures::TryStreamExt;
use ontolake_catalog::metadata::{Column, Key, Metadata, Reference, Table};
use ontolake_catalog::schema::TableName;
use ontolake_catalog::value::Type;

use crate::arrow_types::ColumnType;
use crate::error::Error;
use crate::session::Session;
use crate::source::Source;
use crate::sql::Statement;

impl Source {
    /// Lists the tables and views that the user may read, with their declared constraints.
    /// Their columns have datatypes only if `with_datatypes`, since finding those may take a scan.
    pub async fn metadata(&self, with_datatypes: bool) -> Result<Metadata, Error> {
        let schema = self.read_schema(Arc::new(move |_| with_datatypes), true).await?;
        let introspected = Metadata::of(&schema);
        let Some(queries) = self.metadata_queries else { return Ok(introspected) };
        let session = self.session(false).await?;
        let version = rows::<1>(&session, queries.version).await?.concat().concat();
        let mut tables: Vec<Table> = Vec::new();
        for [schema, name, visible, column, sql_type, nullable] in
            rows(&session, queries.columns).await?
        {
            let name = TableName { schema, name };
            let own = introspected.table(&name).filter(|_| with_datatypes);
            let datatype =
                own.and_then(|it| it.columns.iter().find(|it| it.name == column)?.datatype);
            if tables.last().is_none_or(|last| last.name != name) {
                let ((columns, keys, references), is_visible) =
                    (Default::default(), visible == "true");
                tables.push(Table { name, is_visible, columns, keys, references });
            }
            let column = Column { name: column, sql_type, datatype, nullable: nullable == "true" };
            tables.last_mut().into_iter().for_each(|table| table.columns.push(column.clone()));
        }
        let constraints: Vec<[String; 8]> = rows(&session, queries.constraints).await?;
        for rows in constraints.chunk_by(|a, b| a[..4] == b[..4]) {
            let [schema, table, name, kind, _, target_schema, target, _] = rows[0].clone();
            let [columns, target_columns] =
                [4, 7].map(|at| Vec::from_iter(rows.iter().map(|row| row[at].clone())));
            let owner = TableName { schema, name: table };
            let Some(table) = tables.iter_mut().find(|it| it.name == owner) else { continue };
            if !columns.iter().all(|name| table.columns.iter().any(|it| it.name == *name)) {
                continue;
            }
            if kind == "f" {
                let target = TableName { schema: target_schema, name: target };
                table.references.push(Reference { name, columns, target, target_columns });
            } else {
                table.keys.push(Key { name, columns, is_primary: kind == "p" });
            }
        }
        let mut metadata = Metadata { version, tables, ..introspected };
        metadata.drop_dangling_references();
        if let Some(query) = queries.extension_tables {
            let names = rows(&session, query).await?.into_iter();
            metadata
                .extension_tables
                .extend(names.map(|[schema, name]| TableName { schema, name }));
        }
        Ok(metadata)
    }
}

/// Runs a query of `N` text columns. NULL is read as an empty text.
async fn rows<const N: usize>(session: &Session, sql: &str) -> Result<Vec<[String; N]>, Error> {
    let statement =
        Statement { sql: sql.to_owned(), types: vec![ColumnType::general(Type::Text); N] };
    let batches: Vec<_> = session.query(statement).try_collect().await?;
    let all = batches.iter().flat_map(|batch| {
        let cell = move |row, at| batch.column(at).as_string_view().value(row).to_owned();
        (0..batch.num_rows()).map(move |row| std::array::from_fn(|at| cell(row, at)))
    });
    Ok(all.collect())
}
