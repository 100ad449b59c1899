//! Runs statements through an ADBC driver.

use std::sync::Arc;

use adbc_driver_manager::ManagedDatabase;
use async_trait::async_trait;
use ontolake_catalog::schema::{Column, Schema};
use ontolake_catalog::system::System;

use super::address::Target;
use super::client::{self, Client};
use super::{AdbcAddress, decode, loose_types, objects};
use crate::driver::{
    Cancel, Connection, Driver, Endpoint, Failover, Introspection, Sink, blocking,
};
use crate::error::{Failure, Result};
use crate::sql::{Dialect, Statement};

/// A driver's batch may have millions of rows. It is converted and handed on in parts of this size.
const BATCH_ROWS: usize = 8192;

struct AdbcDriver {
    address: Arc<AdbcAddress>,
    database: ManagedDatabase,
}

pub(super) struct AdbcConnection {
    pub client: Client,
    pub system: &'static System,
    /// Whether its last statement has failed.
    has_failed: bool,
}

pub(crate) fn endpoint(address: AdbcAddress) -> Endpoint {
    let (place, read_timeout, timeout) =
        (address.place.clone(), address.read_timeout, address.connect_timeout);
    let driver = blocking(move || {
        Ok(AdbcDriver { database: client::open(&address)?, address: Arc::new(address) })
    });
    Endpoint { place, read_timeout, drivers: Box::pin(Failover::single(driver, timeout)) }
}

#[async_trait]
impl Driver for AdbcDriver {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        blocking(move || {
            let mut client = Client::connect(&self.database, self.address.clone())?;
            let system = match self.address.target {
                Target::Warehouse(warehouse) => warehouse.system,
                Target::Any(system_of) => system_of(&objects::vendor(&client).unwrap_or_default()),
            };
            if system.semantics.is_dynamically_typed {
                client.statement_options = loose_types::STATEMENT_OPTIONS;
            }
            if let Some(script) = &self.address.init_script {
                client.execute(script).map_err(Failure::in_script("initScript"))?;
            }
            Ok(Box::new(AdbcConnection { client, system, has_failed: false }) as _)
        })
        .await
    }
}

impl AdbcConnection {
    pub async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Client) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let client = self.client.clone();
        blocking(move || work(&client)).await
    }

    pub async fn is_answering(&self) -> bool {
        self.with(|client| client.query("SELECT 1", |_| Ok(()))).await.is_ok()
    }
}

#[async_trait]
impl Connection for AdbcConnection {
    fn dialect(&self) -> Dialect {
        Dialect::new(self.client.address.syntax())
    }

    /// Asking would keep a warehouse awake, so it is asked only after a failure.
    async fn is_alive(&mut self) -> bool {
        self.is_metered() && !self.has_failed || self.is_answering().await
    }

    fn is_metered(&self) -> bool {
        matches!(self.client.address.target, Target::Warehouse(_))
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        self.schema(request).await
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        self.columns(&format!("({sql}\n)")).await
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let (Statement { sql, types }, sink) = (statement.clone(), sink.clone());
        let outcome = self.with(move |client| {
            let outcome = client.query(&sql, |batch| {
                let starts = (0..batch.num_rows()).step_by(BATCH_ROWS);
                for start in starts.take_while(|_| !sink.is_closed()) {
                    let part = batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start));
                    sink.blocking_send(decode::batch(&part, &types)?);
                }
                Ok(())
            });
            outcome.map(drop)
        });
        let outcome = outcome.await;
        self.has_failed = outcome.is_err();
        outcome
    }

    fn canceller(&self) -> Cancel {
        let client = self.client.clone();
        Box::new(move || {
            let client = client.clone();
            Box::pin(async { _ = tokio::task::spawn_blocking(move || client.cancel()).await })
        })
    }

    async fn close(self: Box<Self>) {
        _ = tokio::task::spawn_blocking(move || drop(self)).await;
    }
}
