//! Any server of Arrow Flight SQL.

mod address;
mod location;

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, RecordBatchOptions};
use arrow::datatypes::Schema as Fields;
use arrow_flight::error::FlightError;
use arrow_flight::sql::CommandGetTables;
use arrow_flight::{FlightInfo, IpcMessage};
use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_catalog::schema::{Column, Schema};
use ontolake_catalog::value::Type;

pub(crate) use self::address::FlightAddress;
use self::location::Client;
use crate::arrow_types::{self, ColumnType, arrow_schema};
use crate::driver::{Connection, Driver, Introspection, Sink};
use crate::error::{Failure, Result};
use crate::sql::{Dialect, Statement};
use crate::standard::{self, Standard, Tables};

struct Flight(FlightAddress);

struct Link {
    driver: Arc<Flight>,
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

#[async_trait]
impl Driver for Flight {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let FlightAddress { server, tls, token, .. } = &self.0;
        let mut client = location::connect(&server.hosts[0], tls).await?;
        match (token, &server.user) {
            (Some(token), _) => client.set_token(token.clone()),
            (_, Some(user)) => {
                _ = client.handshake(user, server.password.as_deref().unwrap_or_default()).await?
            }
            _ => {}
        }
        Ok(Box::new(Link { driver: self, client }))
    }
}

impl Link {
    fn columns(&self, fields: &Fields) -> Vec<Column> {
        let mut columns = Vec::from_iter(fields.fields().iter().map(|it| arrow_types::column(it)));
        for column in columns.iter_mut().filter(|column| column.ty == Type::Text) {
            column.exact_equality &= self.driver.0.has_binary_collation;
        }
        columns
    }

    /// The parts of an answer in their order, each from its own location.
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
impl Connection for Link {
    fn dialect(&self) -> Dialect {
        Dialect::new(Standard::FlightSql {
            catalog: self.driver.0.catalog.clone().unwrap_or_default(),
            has_binary_collation: self.driver.0.has_binary_collation,
        })
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        let command = CommandGetTables {
            catalog: self.driver.0.catalog.clone(),
            include_schema: true,
            ..Default::default()
        };
        let info = self.client.get_tables(command).await?;
        let (mut batches, mut tables) = (self.batches(info), Tables::new());
        while let Some(batch) = batches.try_next().await? {
            let invalid = || Failure::new("its list of tables is not as Flight SQL has it");
            let texts = |name| {
                batch
                    .column_by_name(name)
                    .and_then(|it| it.as_string_opt::<i32>())
                    .ok_or_else(invalid)
            };
            let described =
                batch.column_by_name("table_schema").and_then(|it| it.as_binary_opt::<i32>());
            let rows = texts("db_schema_name")?
                .iter()
                .zip(texts("table_name")?)
                .zip(described.ok_or_else(invalid)?);
            for ((schema, name), fields) in rows {
                let fields =
                    Fields::try_from(IpcMessage(fields.unwrap_or_default().to_vec().into()));
                let table = standard::table(
                    &mut tables,
                    &request.source,
                    schema.unwrap_or_default(),
                    name.unwrap_or_default(),
                );
                if !table.columns.is_empty() {
                    let name = name.unwrap_or_default();
                    return Err(Failure(format!(
                        "several catalogs have a table `{name}`: end the URL in `/catalog`"
                    )));
                }
                table.columns = self
                    .columns(&fields.map_err(Failure::new)?)
                    .into_iter()
                    .map(Arc::new)
                    .collect();
            }
        }
        Ok(standard::schema(tables, Some(self.driver.0.schema.clone().unwrap_or_default())))
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let statement = self.client.prepare(format!("SELECT * FROM ({sql}\n) q"), None).await?;
        let columns = self.columns(statement.dataset_schema()?);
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
