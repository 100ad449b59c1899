//! An endpoint over two SQLite databases, and clients that throw its answers away.

use arrow_flight::sql::client::FlightSqlServiceClient;
use futures::TryStreamExt;
use tempfile::TempDir;
use tonic::transport::Channel;

use crate::common::support::database::{Database, System};
use crate::common::support::endpoint::Remote;
use crate::common::support::numbers::{fill, source};
use crate::common::support::{obda, read, write};

pub const ROWS: usize = 50_000;

pub enum Statement {
    Sparql(String),
    Sql(String),
}

pub struct Target {
    pub endpoint: Remote,
    _kept: ([Database; 2], TempDir),
}

impl Target {
    /// `settings` are the first lines of the project file. `:next` leads from each row to the next.
    pub fn start(settings: &str) -> Target {
        let (folder, mut project) = (tempfile::tempdir().unwrap(), format!("{settings}\n"));
        let mut databases = [(); 2].map(|()| Database::scratch(System::Sqlite));
        for (database, (name, factor)) in databases.iter_mut().zip([("a", 1), ("b", 2)]) {
            fill(database, ROWS, factor, 40);
            project += &source(&folder, name, &database.url);
            project += "max_connections = 512\n";
        }
        let next = obda(&[(":{id} :next :{later}", "SELECT id, id + 1 AS later FROM t")]);
        write(&folder, "next.obda", &next);
        let project = project
            .replace("'a.obda'", "['a.obda', 'next.obda']")
            .replace("'b.obda'", "['b.obda', 'next.obda']");
        Target { endpoint: Remote::start(&folder, &project), _kept: (databases, folder) }
    }

    /// Reads an answer to its end, or gives the message of its failure.
    pub async fn drain(&self, statement: &Statement) -> Result<(), String> {
        match statement {
            Statement::Sparql(text) => self.sparql(text).await,
            Statement::Sql(text) => self.sql(text).await,
        }
    }

    async fn sparql(&self, text: &str) -> Result<(), String> {
        let request = self.endpoint.client.post(&self.endpoint.sparql).body(text.to_owned());
        let request = request.header("content-type", "application/sparql-query");
        let mut response = request.send().await.map_err(message)?;
        if !response.status().is_success() {
            return Err(response.text().await.map_err(message)?);
        }
        while response.chunk().await.map_err(|_| "the answer broke off")?.is_some() {}
        Ok(())
    }

    async fn sql(&self, text: &str) -> Result<(), String> {
        let address = self.endpoint.flight.replace("grpc://", "http://");
        let channel = Channel::from_shared(address).unwrap().connect().await.map_err(message)?;
        let mut client = FlightSqlServiceClient::new(channel);
        let info = client.execute(text.to_owned(), None).await.map_err(message)?;
        let ticket = info.endpoint[0].ticket.clone().unwrap();
        let mut batches = client.do_get(ticket).await.map_err(message)?;
        while batches.try_next().await.map_err(message)?.is_some() {}
        Ok(())
    }

    /// The processor time that the endpoint has used, which Linux counts in hundredths of a second.
    pub fn processor_seconds(&self) -> f64 {
        let status = read(format!("/proc/{}/stat", self.endpoint.process.id()));
        let fields = status.rsplit_once(')').unwrap().1.split_whitespace();
        fields.skip(11).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / 100.0
    }
}

fn message(error: impl std::fmt::Display) -> String {
    error.to_string()
}
