//! Databases that the tests create and fill, through the drivers and not through ontolake.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicUsize, Ordering};

use futures::SinkExt;
use mysql_async::prelude::Queryable;
use ontolake::Source;
use tempfile::TempDir;
use tokio_postgres::{NoTls, SimpleQueryMessage};

use super::adbc::adbc_driver;
use super::{block_on, needed};

/// Gives PostgreSQL a collation that ignores letter case.
pub const CASELESS: &str = "CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);\n";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    Sqlite,
    Postgres,
    MySql,
}

impl System {
    pub fn name(self) -> &'static str {
        ["sqlite", "postgres", "mysql"][self as usize]
    }

    /// A string constant.
    pub fn quote(self, text: &str) -> String {
        let text = if self == System::MySql { text.replace('\\', "\\\\") } else { text.to_owned() };
        format!("'{}'", text.replace('\'', "''"))
    }

    fn admin_url(self) -> String {
        needed(&format!("ONTOLAKE_TEST_{}", self.name().to_uppercase()))
    }
}

/// One `#[test]` for each system, which calls `$run` with it.
macro_rules! on_each_system {
    ($run:ident) => {
        #[test]
        fn on_sqlite() {
            $run($crate::support::database::System::Sqlite);
        }

        #[test]
        #[ignore = "needs PostgreSQL"]
        fn on_postgres() {
            $run($crate::support::database::System::Postgres);
        }

        #[test]
        #[ignore = "needs MariaDB"]
        fn on_mysql() {
            $run($crate::support::database::System::MySql);
        }
    };
}
pub(crate) use on_each_system;

enum Connection {
    Sqlite(rusqlite::Connection),
    Postgres(tokio_postgres::Client),
    MySql(mysql_async::Conn),
}

impl Connection {
    fn open(system: System, url: &str) -> Connection {
        match system {
            System::Sqlite => {
                let connection = rusqlite::Connection::open(&url["sqlite:".len()..]).unwrap();
                connection.execute_batch("PRAGMA synchronous = OFF").unwrap();
                Connection::Sqlite(connection)
            }
            System::Postgres => block_on(async {
                let (client, connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
                tokio::spawn(connection);
                Connection::Postgres(client)
            }),
            System::MySql => {
                let options = mysql_async::OptsBuilder::from_opts(url).prefer_socket(false);
                Connection::MySql(block_on(mysql_async::Conn::new(options)).unwrap())
            }
        }
    }

    fn run(&mut self, sql: &str) -> Result<(), String> {
        match self {
            Connection::Sqlite(it) => it.execute_batch(sql).map_err(|error| error.to_string()),
            Connection::Postgres(it) => {
                block_on(it.batch_execute(sql)).map_err(|e| format!("{e:?}"))
            }
            Connection::MySql(it) => {
                // MySQL's versions are below MariaDB's or from 26 on, and it has another name for this.
                let is_mariadb = (10..26).contains(&it.server_version().0);
                let sql = if is_mariadb {
                    sql.to_owned()
                } else {
                    sql.replace("utf8mb4_nopad_bin", "utf8mb4_0900_bin")
                };
                block_on(it.query_drop(sql)).map_err(|error| error.to_string())
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Elsewhere {
    Lake,
    DuckDb,
    Trino,
    FlightSql,
    Snowflake,
}

/// The dialect in which the engine reads a database through its ADBC driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Adbc {
    Standard,
    Redshift,
}

pub struct Database {
    pub system: System,
    pub url: String,
    /// It only stands in for these, which the engine reads instead.
    pub stands_for: Option<Elsewhere>,
    pub through: Option<Adbc>,
    name: String,
    connection: Connection,
    /// Where a scratch database on a server is dropped from.
    admin: Option<String>,
    _folder: Option<TempDir>,
}

impl Database {
    /// An empty database that goes away with this value.
    pub fn scratch(system: System) -> Database {
        Database::scratch_on(system, || system.admin_url())
    }

    /// On MySQL itself, where `scratch` gives MariaDB.
    pub fn scratch_on_mysql_server() -> Database {
        Database::scratch_on(System::MySql, || needed("ONTOLAKE_TEST_MYSQL_SERVER"))
    }

    pub fn scratch_on(system: System, admin: impl FnOnce() -> String) -> Database {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let number = COUNT.fetch_add(1, Ordering::Relaxed);
        let name = format!("scratch_{}_{number}", std::process::id());
        if system == System::Sqlite {
            let folder = tempfile::tempdir().unwrap();
            let url = format!("sqlite:{}", folder.path().join("data.db").display());
            let connection = Connection::open(system, &url);
            return Database {
                system,
                url,
                stands_for: None,
                through: None,
                name,
                connection,
                admin: None,
                _folder: Some(folder),
            };
        }
        let admin = admin();
        let mut database = Database::on_server(system, &admin, name);
        database.admin = Some(admin);
        database.clear();
        database
    }

    /// A database loaded by `script`, which a server keeps for the next run.
    pub fn loaded(system: System, name: &str, script: &str) -> Database {
        if system == System::Sqlite {
            let mut database = Database::scratch(system);
            database.execute(&format!("BEGIN;\n{script}\nCOMMIT; ANALYZE;"));
            return database;
        }
        let admin = system.admin_url();
        let mut hasher = DefaultHasher::new();
        script.hash(&mut hasher);
        let name = format!("{name}_{:08x}", hasher.finish() as u32);
        // Other tests, in this process or another, may be loading the same data.
        let lock = std::env::temp_dir().join(format!("ontolake-{}-{name}.lock", system.name()));
        let lock = std::fs::File::create(lock).unwrap();
        lock.lock().unwrap();
        let mut database = Database::on_server(system, &admin, name);
        if database.connection.run("SELECT * FROM load_complete").is_err() {
            database.clear();
            database.execute(script);
            database.connection = Connection::open(system, &database.url);
            let analyze = match system {
                System::MySql => {
                    format!("ANALYZE TABLE {}", database.rows("SHOW TABLES").concat().join(", "))
                }
                _ => "VACUUM ANALYZE".to_owned(),
            };
            database.execute(&analyze);
            database.execute("CREATE TABLE load_complete (unused INTEGER)");
        }
        database
    }

    fn on_server(system: System, admin: &str, name: String) -> Database {
        let created = Connection::open(system, admin).run(&format!("CREATE DATABASE {name}"));
        assert!(created.as_ref().err().is_none_or(|why| why.contains("exists")), "{created:?}");
        let mut url = url::Url::parse(admin).unwrap();
        url.set_path(&name);
        let connection = Connection::open(system, url.as_str());
        Database {
            system,
            url: url.into(),
            stands_for: None,
            through: None,
            name,
            connection,
            admin: None,
            _folder: None,
        }
    }

    pub fn source(&self, name: &str) -> Source {
        let (url, driver) = match (self.through, self.system) {
            (None, _) => return Source::new(name, &self.url),
            (_, System::Sqlite) => (self.url.replacen("sqlite:", "file:", 1), "sqlite"),
            (Some(Adbc::Standard), _) => (self.url.clone(), "postgresql"),
            (Some(Adbc::Redshift), _) => {
                (self.url.replacen("postgres:", "redshift:", 1), "postgresql")
            }
        };
        Source::new(name, url).driver(adbc_driver(driver))
    }

    pub fn through(mut self, dialect: Adbc) -> Database {
        self.through = Some(dialect);
        self
    }

    pub fn default_schema(&self) -> &str {
        ["main", "public", &self.name][self.system as usize]
    }

    /// Drops every table.
    pub fn clear(&mut self) {
        let name = self.name.clone();
        match self.system {
            System::Sqlite => {
                let old = std::mem::replace(self, Database::scratch(System::Sqlite));
                (self.stands_for, self.through) = (old.stands_for, old.through);
            }
            System::Postgres => self.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public"),
            System::MySql => {
                self.execute(&format!("DROP DATABASE {name}; CREATE DATABASE {name}; USE {name}"))
            }
        }
    }

    /// Runs statements. As in psql, the lines after `COPY … FROM stdin` up to `\.` are its rows.
    pub fn execute(&mut self, script: &str) {
        let mut pending = String::new();
        let mut lines = script.split_inclusive('\n');
        while let Some(line) = lines.next() {
            if line.starts_with("COPY ") && line.contains(" FROM stdin") {
                self.statements(&std::mem::take(&mut pending));
                self.copy(
                    line,
                    lines.by_ref().take_while(|line| line.trim_end() != "\\.").collect(),
                );
            } else {
                pending.push_str(line);
            }
        }
        self.statements(&pending);
    }

    fn statements(&mut self, sql: &str) {
        if !sql.trim().is_empty() {
            let outcome = self.connection.run(sql);
            outcome.unwrap_or_else(|why| {
                panic!("{why}\nin: {}", &sql[..sql.floor_char_boundary(3000)])
            });
        }
    }

    fn copy(&mut self, command: &str, rows: String) {
        if let Connection::Postgres(client) = &self.connection {
            return block_on(async {
                let mut sink = std::pin::pin!(client.copy_in(command).await.unwrap());
                sink.send(std::io::Cursor::new(rows.into_bytes())).await.unwrap();
                sink.finish().await.unwrap();
            });
        }
        let (system, table) = (self.system, command.split(' ').nth(1).unwrap());
        let cell = |cell| if cell == "\\N" { "NULL".to_owned() } else { system.quote(cell) };
        for row in rows.lines() {
            let cells: Vec<String> = row.split('\t').map(cell).collect();
            self.statements(&format!("INSERT INTO {table} VALUES ({})", cells.join(", ")));
        }
    }

    /// The rows of a query, as text. They must hold no NULL, and in SQLite only integers.
    pub fn rows(&mut self, sql: &str) -> Vec<Vec<String>> {
        match &mut self.connection {
            Connection::Sqlite(connection) => {
                let mut statement = connection.prepare(sql).unwrap();
                let width = statement.column_count();
                let cells = |row: &rusqlite::Row| {
                    let number = |at| Ok(row.get::<_, i64>(at)?.to_string());
                    (0..width).map(|at| row.get(at).or_else(|_| number(at))).collect()
                };
                statement.query_map([], cells).unwrap().map(Result::unwrap).collect()
            }
            Connection::Postgres(client) => {
                let messages =
                    block_on(client.simple_query(sql)).unwrap_or_else(|e| panic!("{e:?}: {sql}"));
                let cells = |message: &SimpleQueryMessage| match message {
                    SimpleQueryMessage::Row(row) => {
                        Some((0..row.len()).map(|at| row.get(at).unwrap().to_owned()).collect())
                    }
                    _ => None,
                };
                messages.iter().filter_map(cells).collect()
            }
            Connection::MySql(connection) => {
                let rows: Vec<mysql_async::Row> =
                    block_on(connection.query(sql)).unwrap_or_else(|e| panic!("{e}: {sql}"));
                rows.into_iter()
                    .map(|row| row.unwrap().into_iter().map(mysql_async::from_value).collect())
                    .collect()
            }
        }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Some(admin) = &self.admin {
            let force = if self.system == System::Postgres { " WITH (FORCE)" } else { "" };
            let sql = format!("DROP DATABASE {}{force}", self.name);
            if let Err(why) = Connection::open(self.system, admin).run(&sql) {
                super::say(&format!("{} is left behind: {why}", self.name));
            }
        }
    }
}
