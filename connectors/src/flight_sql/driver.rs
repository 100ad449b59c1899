//! Runs statements on a Flight SQL server.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow_flight::FlightInfo;
use arrow_flight::error::FlightError;
use arrow_flight::sql::CommandGetTables;
use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_catalog::schema::{Column, Schema};
use ontolake_catalog::value::Type;

use super::address::FlightSqlAddress;
use super::dialect::FlightSqlDialect;
use super::introspect;
use super::location::{self, Client};
use crate::arrow_types::{self, ColumnType, arrow_schema};
use crate::driver::{Connection, Driver, Endpoint, Introspection, Sink};
use crate::error::{Failure, Result};
use crate::sql::{Dialect, Statement};
use crate::url::Url;

struct FlightSqlDriver(FlightSqlAddress);

struct FlightSqlConnection {
    driver: Arc<FlightSqlDriver>,
    client: Client,
}

impl From<FlightError> for Failure {
    fn from(error: FlightError) -> Failure {
        match error {
            FlightError::Tonic(status) => Failure::new(status.message()),
            other => Failure::innermost(&other),
        }
    }
}

pub(super) fn endpoint(url: &Url<'_>) -> Result<Endpoint> {
    let address = FlightSqlAddress::parse(url)?;
    Ok(Endpoint::one_host(address.server.clone(), async { Ok(FlightSqlDriver(address)) }))
}

#[async_trait]
impl Driver for FlightSqlDriver {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let FlightSqlAddress { server, tls, token, .. } = &self.0;
        let mut client = location::connect(&server.hosts[0], tls).await?;
        match (token, &server.user) {
            (Some(token), _) => client.set_token(token.clone()),
            (_, Some(user)) => {
                _ = client.handshake(user, server.password.as_deref().unwrap_or_default()).await?
            }
            _ => {}
        }
        Ok(Box::new(FlightSqlConnection { driver: self, client }))
    }
}

impl FlightSqlConnection {
    /// Streams the parts of an answer in their order, each from its own location.
    fn batches(&self, info: FlightInfo) -> BoxStream<'static, Result<RecordBatch>> {
        let (driver, own) = (self.driver.clone(), self.client.clone());
        let parts = stream::iter(info.endpoint).then(move |part| {
            let (driver, own) = (driver.clone(), own.clone());
            async move {
                let mut client = location::client_for(&driver.0, &own, &part.location).await?;
                let batches = client.do_get(part.ticket.unwrap_or_default()).await?;
                Ok::<_, Failure>(batches.map_err(Failure::from))
            }
        });
        parts.try_flatten().boxed()
    }
}

#[async_trait]
impl Connection for FlightSqlConnection {
    fn dialect(&self) -> Dialect {
        Dialect::new(FlightSqlDialect {
            catalog: self.driver.0.catalog.clone().unwrap_or_default(),
            has_binary_collation: self.driver.0.has_binary_collation,
        })
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        let catalog = self.driver.0.catalog.clone();
        let command = CommandGetTables { catalog, include_schema: true, ..Default::default() };
        let info = self.client.get_tables(command).await?;
        let batches: Vec<RecordBatch> = self.batches(info).try_collect().await?;
        introspect::schema(&self.driver.0, request.source, &batches)
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let statement = self.client.prepare(format!("SELECT * FROM ({sql}\n) q"), None).await?;
        let columns = introspect::columns(&self.driver.0, statement.dataset_schema()?);
        statement.close().await?;
        Ok(columns)
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let schema = arrow_schema(&statement.types);
        let read = async {
            let info = self.client.execute(statement.sql.clone(), None).await?;
            let mut batches = self.batches(info);
            while let Some(batch) = batches.try_next().await? {
                let is_expected = |(field, ColumnType { ty, .. }): (&Arc<_>, &ColumnType)| {
                    let own = arrow_types::column(field).ty;
                    own == *ty || (own, *ty) == (Type::Int, Type::Decimal)
                };
                if !batch.schema().fields().iter().zip(&statement.types).all(is_expected) {
                    return Err(Failure::new(
                        "a column does not have the type that it had when the source was loaded",
                    ));
                }
                let arrays = batch.columns().iter().zip(&statement.types);
                let arrays = arrays.map(|(array, column)| {
                    arrow_types::convert(&arrow_types::imported(array)?, column)
                });
                let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
                let batch = arrays
                    .collect::<Result<_, _>>()
                    .and_then(|it| RecordBatch::try_new_with_options(schema.clone(), it, &options));
                sink.send(batch.map_err(Failure::new)?).await;
            }
            Ok(())
        };
        tokio::select! {
            outcome = read => outcome,
            () = sink.closed() => Ok(()),
        }
    }
}
