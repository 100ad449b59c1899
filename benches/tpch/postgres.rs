//! The tables in PostgreSQL, and the hand-written SQL on them.

use std::io::Read;
use std::path::Path;
use std::process::Stdio;

use futures::{SinkExt, TryStreamExt};
use ontolake::arrow::datatypes::{DataType, FieldRef};
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, NoTls, SimpleQueryMessage};

use crate::common::optional;
use crate::common::support::{block_on, say};
use crate::data::{Data, TABLES, generator, no_generator};
use crate::engines::{DataFusion, Engine, Rows};
use crate::questions::Question;

const DATABASE: &str = "tpch_sf1";

pub struct Postgres(Client);

fn described(error: tokio_postgres::Error) -> String {
    error.as_db_error().map_or_else(|| error.to_string(), ToString::to_string)
}

impl Postgres {
    /// With those of ontolake's own settings that bear on a plan.
    pub fn connect(url: &str) -> Result<Postgres, String> {
        let connected = block_on(async {
            let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
            tokio::spawn(connection);
            client.batch_execute("SET jit = off; SET TimeZone = 'UTC'").await?;
            Ok(Postgres(client))
        });
        connected.map_err(described)
    }

    fn execute(&self, sql: &str) -> Result<(), String> {
        block_on(self.0.batch_execute(sql)).map_err(described)
    }

    /// Fills a table from the generator.
    fn copy(&self, table: &str) -> Result<(), String> {
        let mut command = generator("csv", 1);
        command.args(["--stdout", "--tables", table]).stdout(Stdio::piped());
        let mut child = command.spawn().map_err(no_generator)?;
        let (mut csv, mut chunk) = (child.stdout.take().unwrap(), vec![0; 1 << 16]);
        let copied = block_on(async {
            let sql = format!("COPY {table} FROM stdin (FORMAT csv, HEADER, FREEZE)");
            let mut sink = std::pin::pin!(self.0.copy_in(&sql).await?);
            while let read @ 1.. = csv.read(&mut chunk).unwrap() {
                sink.send(std::io::Cursor::new(chunk[..read].to_vec())).await?;
            }
            sink.finish().await
        });
        drop(csv);
        let status = child.wait().unwrap();
        copied.map_err(described)?;
        status.success().then_some(()).ok_or_else(|| format!("tpchgen-cli failed: {status}"))
    }
}

impl Engine for Postgres {
    fn rows(&mut self, question: &Question) -> Result<Rows, String> {
        let cells = |message: &SimpleQueryMessage| match message {
            SimpleQueryMessage::Row(row) => {
                Some((0..row.len()).map(|at| row.get(at).unwrap_or_default().into()).collect())
            }
            _ => None,
        };
        let messages = block_on(self.0.simple_query(&question.sql)).map_err(described)?;
        Ok(messages.iter().filter_map(cells).collect())
    }

    fn run(&mut self, question: &Question) -> Result<(), String> {
        let fetched = block_on(async {
            let rows = self.0.query_raw(&question.sql, [0; 0]).await?;
            rows.try_for_each(async |_| Ok(())).await
        });
        fetched.map_err(described)
    }
}

/// The URL of a database with the same tables as `files`, which the server keeps for the next run.
/// `None` without a server.
pub fn load(data: &Data, files: &Path) -> Result<Option<String>, String> {
    let Some(admin) = optional("ONTOLAKE_TEST_POSTGRES") else { return Ok(None) };
    let create = format!("CREATE DATABASE {DATABASE}");
    match block_on(Postgres::connect(&admin)?.0.batch_execute(&create)) {
        Err(error) if error.code() != Some(&SqlState::DUPLICATE_DATABASE) => {
            return Err(described(error));
        }
        _ => {}
    }
    let mut url = url::Url::parse(&admin).map_err(|error| error.to_string())?;
    url.set_path(DATABASE);
    let database = Postgres::connect(url.as_str())?;
    // Another run may be loading the same data. The lock ends with the connection.
    database.execute("SELECT pg_advisory_lock(1)")?;
    if database.execute("SELECT * FROM load_complete").is_err() {
        say(&format!("Loading the database {DATABASE}"));
        let parquet = DataFusion::new(files);
        database.execute("BEGIN; DROP SCHEMA public CASCADE; CREATE SCHEMA public")?;
        for table in TABLES {
            let columns: Vec<String> = parquet.schema(table).fields().iter().map(column).collect();
            database.execute(&format!("CREATE TABLE {table} ({})", columns.join(", ")))?;
            database.copy(table)?;
        }
        database.execute("SET maintenance_work_mem = '512MB'")?;
        data.constraints.lines().try_for_each(|line| database.execute(&constraint(line)))?;
        for last in ["COMMIT", "VACUUM ANALYZE", "CREATE TABLE load_complete (unused integer)"] {
            database.execute(last)?;
        }
    }
    Ok(Some(url.into()))
}

fn column(field: &FieldRef) -> String {
    let ty = match field.data_type() {
        DataType::Int32 => "integer".to_owned(),
        DataType::Int64 => "bigint".to_owned(),
        DataType::Decimal128(precision, scale) => format!("numeric({precision}, {scale})"),
        DataType::Date32 => "date".to_owned(),
        _ => "text".to_owned(),
    };
    format!("{} {ty} NOT NULL", field.name())
}

/// A primary key, or a foreign key with an index.
fn constraint(line: &str) -> String {
    match line.split(':').collect::<Vec<_>>()[..] {
        [table, key] => format!("ALTER TABLE {table} ADD PRIMARY KEY ({key})"),
        [table, columns, target, key] => format!(
            "CREATE INDEX ON {table} ({columns});
             ALTER TABLE {table} ADD FOREIGN KEY ({columns}) REFERENCES {target} ({key})"
        ),
        _ => String::new(),
    }
}
