//! Tells whether a table may have changed, at the cost of one trivial statement.
//!
//! PostgreSQL analyses a prepared statement again after any change to a relation that it names,
//! and reads the constant `'now'` during that analysis. So a prepared statement that selects
//! `'now'` and names the tables keeps its value until one of them is altered, vacuumed or analysed.

use std::sync::Arc;
use std::time::SystemTime;

use futures::future::BoxFuture;
use futures::{FutureExt, poll};
use ontolake_catalog::schema::TableName;
use tokio_postgres::{Client, Error, Statement};

use super::introspect;
use crate::driver::Fingerprint;
use crate::error::Result;
use crate::sql::dialect::list;

type Answer = BoxFuture<'static, Result<SystemTime, Error>>;

/// The prepared statement of one connection.
pub(super) struct Sentinel {
    client: Arc<Client>,
    statement: Statement,
    analysed: SystemTime,
    pub stamp: Fingerprint,
    /// The answer that is on its way behind the connection's last statement.
    sent: Option<Answer>,
}

impl Sentinel {
    pub async fn prepare(client: Arc<Client>, tables: &[TableName]) -> Result<Sentinel> {
        // A `regclass` constant names a relation without a lock or a privilege.
        let oids = introspect::of_each(&client, None, tables, "CAST(c.oid AS text)").await?;
        let relations = list(oids.iter().map(|oid| format!("regclass '{oid}'")), ", ");
        let sql = format!(
            "SELECT timestamptz 'now', pg_backend_pid() \
             WHERE CAST(ARRAY[{relations}] AS regclass[]) IS NOT NULL"
        );
        let statement = client.prepare(&sql).await?;
        let row = client.query_one(&statement, &[]).await?;
        let (analysed, process): (SystemTime, i32) = (row.try_get(0)?, row.try_get(1)?);
        let stamp = Fingerprint::of(vec![format!("{process} {analysed:?}")]);
        Ok(Sentinel { client, statement, analysed, stamp, sent: None })
    }

    fn ask(&self) -> Answer {
        let (client, statement) = (self.client.clone(), self.statement.clone());
        async move { client.query_one(&statement, &[]).await?.try_get(0) }.boxed()
    }

    /// Sends the statement behind one that is running, which saves it a round trip of its own.
    pub async fn send(&mut self) {
        let mut answer = self.ask();
        self.sent = poll!(&mut answer).is_pending().then_some(answer);
    }

    /// Drops an answer that nobody has asked for, since it is too old for the next who asks.
    pub fn forget(&mut self) {
        self.sent = None;
    }

    pub async fn is_unchanged(&mut self) -> Result<bool> {
        Ok(self.sent.take().unwrap_or_else(|| self.ask()).await? == self.analysed)
    }
}
