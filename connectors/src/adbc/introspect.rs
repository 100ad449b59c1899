//! Finds the tables of a source behind ADBC, their columns, and which texts compare exactly.
//!
//! A column's type is the one in which the driver gives a query without rows, since drivers
//! describe a table in other types than they read it in.

use std::sync::Arc;

use adbc_core::options::OptionConnection;
use ontolake_catalog::schema::{Column, Schema, TableName};
use ontolake_catalog::value::{Type, Value};

use super::address::Target;
use super::driver::AdbcConnection;
use super::objects::{self, Listed};
use super::{loose_types, types};
use crate::arrow_types::ColumnType;
use crate::driver::introspection::{SchemaBuilder, TextRows};
use crate::driver::probing::{Outcome, rows, run_probes};
use crate::driver::{Connection, Introspection};
use crate::error::Result;
use crate::sql::Statement;
use crate::sql::dialect::list;

impl AdbcConnection {
    /// Each table takes a statement or two, so only those in use get their columns.
    pub(super) async fn schema(&mut self, request: Introspection) -> Result<Schema> {
        let identifier = self.client.address.syntax().identifier;
        let mut found = SchemaBuilder::new(request.source.clone());
        for (TableName { schema, name }, keys) in self.tables(request.is_for_generation).await? {
            let table = found.table(&schema, &name);
            if !request.is_for_generation && !(request.is_used)(&name) {
                continue;
            }
            let parts = [&schema, &name].into_iter().filter(|part| !part.is_empty());
            match self.columns(&list(parts.map(|part| identifier(part)), ".")).await {
                Ok(columns) => table.columns = columns.into_iter().map(Arc::new).collect(),
                // The user may not read this table, and a mapping that does is told so.
                Err(_) if self.is_answering().await => {
                    found.tables.remove(&TableName { schema, name });
                    continue;
                }
                Err(failure) => return Err(failure),
            }
            let position =
                |name: &String| table.columns.iter().position(|it| it.name() == Some(name));
            table.keys = keys.iter().filter_map(|key| key.iter().map(position).collect()).collect();
        }
        let default = self.with(|client| {
            let schema =
                client.option(OptionConnection::CurrentSchema).or(client.address.schema.clone());
            Ok(schema.or_else(|| client.option(OptionConnection::CurrentCatalog)))
        });
        Ok(found.finish(self.system, vec![default.await?.unwrap_or_default()]))
    }

    /// Lists the tables. Their keys are only declared, so no query may rely on them.
    async fn tables(&mut self, with_keys: bool) -> Result<Vec<Listed>> {
        let query = match self.client.address.target {
            Target::Warehouse(warehouse) => warehouse.tables,
            Target::Any(_) => None,
        };
        if with_keys || query.is_none() {
            let listed = self.with(move |client| {
                let catalog = client.option(OptionConnection::CurrentCatalog);
                objects::tables(
                    client,
                    catalog.or(client.address.catalog.clone()).as_deref(),
                    with_keys,
                )
            });
            match listed.await {
                Err(_) if query.is_some() => {}
                listed => return listed,
            }
        }
        let rows = self.texts(query.unwrap_or_default().to_owned(), 2).await?;
        let name = |row: &Vec<String>| TableName { schema: row[0].clone(), name: row[1].clone() };
        Ok(rows.iter().map(|row| (name(row), Vec::new())).collect())
    }

    /// Runs a query of `width` text columns.
    pub(super) async fn texts(&mut self, sql: String, width: usize) -> Result<TextRows> {
        let statement = Statement { sql, types: vec![ColumnType::general(Type::Text); width] };
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let rows = rows(self, &statement).await?;
        Ok(rows.iter().map(|row| row.iter().map(text).collect()).collect())
    }

    /// Finds the columns of `relation`, which is a table's name or a query in parentheses.
    pub(super) async fn columns(&mut self, relation: &str) -> Result<Vec<Column>> {
        let sql = format!("SELECT * FROM {relation} t");
        let mut columns = match self.system.semantics.is_dynamically_typed {
            true => loose_types::columns(self, sql).await?,
            false => {
                let fields =
                    self.with(move |it| it.query(&format!("{sql} WHERE 1 = 0"), |_| Ok(())));
                let (fields, syntax) = (fields.await?, self.client.address.syntax());
                fields.fields().iter().map(|field| types::column(field, syntax)).collect()
            }
        };
        self.probe_texts(relation, &mut columns).await?;
        Ok(columns)
    }

    /// Each column may have a collation of its own, so each is probed. It counts as exact if it
    /// compares by code point, and also sorts so unless the server's constants do not.
    async fn probe_texts(&mut self, relation: &str, columns: &mut [Column]) -> Result<()> {
        let (dialect, identifier) = (self.dialect(), self.client.address.syntax().identifier);
        let is_text = |it: &&mut Column| it.ty == Type::Text && it.exact_equality;
        let mut texts = Vec::from_iter(columns.iter_mut().filter(is_text));
        let queries = texts.iter().map(|column| {
            let name = identifier(column.name().unwrap_or_default());
            Some(format!("SELECT t.{name} AS v FROM {relation} t WHERE 1 = 0"))
        });
        let probes =
            [None].into_iter().chain(queries).filter_map(|like| dialect.collation_probes(like));
        let probes = Vec::from_iter(probes.flatten().filter(|_| !texts.is_empty()));
        let outcomes = run_probes(self, &dialect, &probes).await?;
        let (pairs, _) = outcomes.as_chunks::<2>();
        let must_sort = matches!(pairs.first(), Some([_, Outcome::Passed]));
        for (at, column) in texts.iter_mut().enumerate() {
            let own = pairs.get(at + 1);
            column.exact_equality = false;
            if let Some([Outcome::Passed, order]) = own
                && (!must_sort || matches!(order, Outcome::Passed))
            {
                types::mark_exact(column, self.client.address.syntax());
            }
            // A type that refuses texts, such as an enum, would raise an error on a constant.
            column.faithful = !matches!(own, Some([Outcome::Refused(_), _]));
        }
        Ok(())
    }
}
