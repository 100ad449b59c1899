//! Runs statements on Trino. Its protocol has no connections, so all of ours share one client.

use std::sync::Arc;

use async_trait::async_trait;
use ontolake_catalog::schema::{Column, Schema};

use super::address::TrinoAddress;
use super::client::{TrinoClient, items, text};
use super::decode::cell;
use super::dialect::TrinoDialect;
use super::{introspect, types};
use crate::arrow_types::ColumnType;
use crate::driver::{BatchBuilder, Connection, Driver, Endpoint, Introspection, Sink};
use crate::error::Result;
use crate::sql::{Dialect, Statement};
use crate::url::Url;

struct TrinoConnection(Arc<TrinoClient>);

pub(super) fn endpoint(url: &Url<'_>) -> Result<Endpoint> {
    let address = TrinoAddress::parse(url)?;
    Ok(Endpoint::one_host(address.server.clone(), async { TrinoClient::new(address) }))
}

#[async_trait]
impl Driver for TrinoClient {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        self.ping().await?;
        Ok(Box::new(TrinoConnection(self)))
    }
}

#[async_trait]
impl Connection for TrinoConnection {
    fn dialect(&self) -> Dialect {
        Dialect::new(TrinoDialect)
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        introspect::schema(&self.0, request).await
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let (columns, _) = self.0.whole(&format!("SELECT * FROM ({sql}\n) q LIMIT 0")).await?;
        let columns = items(&columns).iter();
        Ok(columns.map(|it| types::column(text(&it["name"]), text(&it["type"]))).collect())
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let (mut pages, mut rows) =
            (self.0.start(&statement.sql).await?, BatchBuilder::new(&statement.types, sink)?);
        let mut scratch = String::new();
        loop {
            let page = tokio::select! {
                page = pages.next() => page?,
                () = sink.closed() => return Ok(()),
            };
            let Some(page) = page else { return Ok(()) };
            for row in items(&page["data"]) {
                for (at, ColumnType { ty, .. }) in statement.types.iter().enumerate() {
                    rows.push(at, row.get(at).and_then(|value| cell(value, *ty, &mut scratch)))?;
                }
                rows.end_row().await?;
            }
            rows.flush().await?;
        }
    }
}
