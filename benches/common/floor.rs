//! The database's own time: statements whose rows are fetched and not decoded.

use futures::TryStreamExt;
use tokio_postgres::{Client, NoTls, ToStatement};

use super::server::Caller;
use super::support::workload::Workload;

pub struct Floor {
    client: Client,
    caller: Caller,
}

impl Floor {
    pub fn connect(workload: &Workload) -> Floor {
        let caller = Caller::new();
        let client = caller.wait(async {
            let url = &workload.database.url;
            let (client, connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
            tokio::spawn(connection);
            client.batch_execute("SET jit = off").await.unwrap();
            client
        });
        Floor { client, caller }
    }

    pub fn prepare(&self, sql: &str) -> tokio_postgres::Statement {
        self.caller.wait(self.client.prepare(sql)).unwrap()
    }

    /// A statement that is text is planned each time.
    pub fn fetch(&self, statement: &(impl ToStatement + ?Sized)) {
        self.caller.wait(async {
            let rows = self.client.query_raw(statement, [0; 0]).await.unwrap();
            rows.try_for_each(async |_| Ok(())).await.unwrap();
        });
    }
}
