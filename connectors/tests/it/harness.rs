//! A scratch database on each system.

use std::sync::Arc;

use futures::TryStreamExt;
use mysql_async::prelude::Queryable;
use ontolake_catalog::schema::{Relation, RelationName, Schema};
use ontolake_catalog::value::Value;
use ontolake_connectors::arrow_types::Reader;
use ontolake_connectors::sql::{From, Query, Scalar, Select, Statement};
use ontolake_connectors::{Error, Options, Session, Source};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    Postgres,
    MySql,
    Sqlite,
}

/// Declares a module named after the function `$run`, with a test for each system that calls it.
macro_rules! on_each_system {
    ($run:ident) => {
        mod $run {
            use $crate::harness::System;

            #[tokio::test]
            async fn on_sqlite() {
                super::$run(System::Sqlite).await;
            }

            #[tokio::test]
            #[ignore = "needs PostgreSQL"]
            async fn on_postgres() {
                super::$run(System::Postgres).await;
            }

            #[tokio::test]
            #[ignore = "needs MariaDB"]
            async fn on_mysql() {
                super::$run(System::MySql).await;
            }
        }
    };
}
pub(crate) use on_each_system;

pub struct Database {
    pub system: System,
    pub url: String,
    pub source: Source,
    pub schema: Schema,
    _folder: tempfile::TempDir,
}

/// The value of a variable that `.ci/servers` sets. It panics if the variable is not set, so a
/// test that calls it must be marked `#[ignore = "needs …"]`.
pub fn server(variable: &str) -> String {
    let remedy = r#"run `eval "$(.ci/servers start)"`"#;
    let value = std::env::var(variable).ok().filter(|value| !value.is_empty());
    value.unwrap_or_else(|| panic!("this test needs {variable}, which is not set: {remedy}"))
}

pub async fn connect(url: &str) -> Result<Source, Error> {
    Source::connect("db", &Options { url: url.to_owned(), ..Options::default() }).await
}

/// Runs `script` with the right to write.
pub async fn execute(url: &str, script: &str) {
    if let Some(path) = url.strip_prefix("sqlite:") {
        rusqlite::Connection::open(path).unwrap().execute_batch(script).unwrap();
    } else if url.starts_with("postgres") {
        let (client, connection) =
            tokio_postgres::connect(url, tokio_postgres::NoTls).await.unwrap();
        tokio::spawn(connection);
        client.batch_execute(script).await.unwrap();
    } else {
        let mut connection =
            mysql_async::Conn::from_url(format!("{url}?prefer_socket=false")).await.unwrap();
        connection
            .query_drop("SET sql_mode = 'NO_BACKSLASH_ESCAPES', time_zone = '+00:00'")
            .await
            .unwrap();
        let version: Option<String> = connection.query_first("SELECT VERSION()").await.unwrap();
        let binary = if version.unwrap().contains("MariaDB") { "nopad_bin" } else { "0900_bin" };
        let script = script.replace("nopad_bin", binary);
        for statement in script.split(";\n").filter(|statement| !statement.trim().is_empty()) {
            connection.query_drop(statement).await.unwrap();
        }
        connection.disconnect().await.unwrap();
    }
}

impl Database {
    pub async fn create(system: System, name: &str, script: &str) -> Database {
        let folder = tempfile::tempdir().unwrap();
        let url = if system == System::Sqlite {
            format!("sqlite:{}", folder.path().join("test.db").display())
        } else {
            let postgres = system == System::Postgres;
            let admin =
                server(if postgres { "ONTOLAKE_TEST_POSTGRES" } else { "ONTOLAKE_TEST_MYSQL" });
            let force = if postgres { "(FORCE)" } else { "" };
            execute(&admin, &format!("DROP DATABASE IF EXISTS connectors_{name} {force}")).await;
            execute(&admin, &format!("CREATE DATABASE connectors_{name}")).await;
            format!("{}/connectors_{name}", admin.rsplit_once('/').unwrap().0)
        };
        execute(&url, script).await;
        let source = connect(&url).await.unwrap();
        let schema = source.introspect(|name| name.len() < 10).await.unwrap();
        Database { system, url, source, schema, _folder: folder }
    }

    pub fn relation(&self, name: &str) -> &Arc<Relation> {
        let named = |r: &&Arc<Relation>| matches!(&r.name, RelationName::Table(table) if table.name == name);
        self.schema.relations.iter().find(named).unwrap()
    }

    pub fn scan(&self, name: &str, alias: &str) -> (From, Vec<Scalar>) {
        self.scan_relation(self.relation(name), alias)
    }

    pub fn scan_relation(&self, relation: &Relation, alias: &str) -> (From, Vec<Scalar>) {
        let dialect = self.source.dialect();
        let columns = relation.columns.iter().map(|column| dialect.column(alias, column));
        (dialect.table(relation, alias), columns.collect())
    }

    pub async fn select(&self, select: Select) -> Vec<Vec<Value>> {
        self.query(Query::Select(select)).await
    }

    pub async fn query(&self, query: Query) -> Vec<Vec<Value>> {
        let statement = self.source.dialect().statement(query).expect("the query is declined");
        let session = self.source.session(false).await.unwrap();
        rows(&session, &statement)
            .await
            .unwrap_or_else(|error| panic!("{error}\n{}", statement.sql))
    }
}

pub async fn rows(session: &Session, statement: &Statement) -> Result<Vec<Vec<Value>>, Error> {
    let batches: Vec<_> = session.query(statement.clone()).try_collect().await?;
    let mut rows = Vec::new();
    for batch in batches {
        for row in 0..batch.num_rows() {
            let cells = batch.columns().iter().zip(&statement.types).map(|(array, column)| {
                assert_eq!(*array.data_type(), column.data_type);
                Reader::new(column.ty, array).unwrap().value(row)
            });
            rows.push(cells.collect());
        }
    }
    Ok(rows)
}

/// Each row as its spellings between bars, sorted.
pub fn printed(rows: &[Vec<Value>]) -> Vec<String> {
    let line = |row: &Vec<Value>| row.iter().map(Value::to_string).collect::<Vec<_>>().join("|");
    let mut lines: Vec<String> = rows.iter().map(line).collect();
    lines.sort();
    lines
}

/// A table `t` with a column for each awkward type, whose rows are awkward values.
pub async fn hostile(system: System, name: &str) -> Database {
    let texts = "'a'~'A'~'a '~''~' '~'ab'~'B'~'é'~'e'~'a\t'~'%_'~'it''s'~'\\'~'a\nb:'~'x+1:y'";
    let wide = &format!("{texts}~'😀'~'\u{fffd}ß'~'1'~'01'");
    let ints = "0~1~-1~7~10~9223372036854775807~-9223372036854775808~9007199254740993";
    let decimals = "0~1~1.50~-0.5~-2.25~10~9.99~0.0001~-7~10000";
    let doubles = "0e0~1e0~-1.5e0~0.1e0~1e23~1.7e308~1.6e308~5e-324";
    let dates = "'2024-02-29'~'1999-12-31'~'0001-01-01'~'9999-12-31'";
    let times = "'2024-02-29 08:05:00'~'2024-02-29 08:05:00.25'~'1999-12-31 23:59:50.000001'";
    let (dates_and, times_and) =
        (|more: &str| format!("{dates}~{more}"), |more: &str| format!("{times}~{more}"));
    let columns: Vec<(&str, String)> = match system {
        System::Postgres => vec![
            ("text", wide.into()),
            ("varchar(9) COLLATE \"sv-x-icu\"", wide.into()),
            ("text COLLATE loose", wide.into()),
            ("citext", texts.into()),
            ("char(5)", texts.into()),
            ("uuid", "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'".into()),
            ("bytea", r"'\x'~'\x00ff'~'\x01'".into()),
            ("mood", "'a'~'B'".into()),
            ("json", "'1'~'{ }'".into()),
            ("bigint", ints.into()),
            ("smallint", "32767~-32768~0".into()),
            ("numeric(12,4)", format!("{decimals}~'NaN'")),
            ("numeric", "1.0~1.00~1e400~1e-400~'Infinity'~'-Infinity'~'NaN'".into()),
            ("float8", format!("{doubles}~'NaN'~'-0'~'Infinity'~'-Infinity'")),
            ("real", "0.1~70.22~16777216".into()),
            ("boolean", "true~false".into()),
            (
                "date",
                dates_and("'infinity'~'-infinity'~'0044-03-15 BC'~'0001-01-01 BC'~'5000000-01-01'"),
            ),
            ("timestamp", times_and("'infinity'~'0044-03-15 10:00:00.5 BC'")),
            ("timestamptz", times_and("'-infinity'~'0044-03-15 10:00:00+00 BC'")),
        ],
        System::MySql => vec![
            ("varchar(9)", wide.into()),
            ("text COLLATE utf8mb4_unicode_ci", wide.into()),
            ("varchar(9) COLLATE utf8mb4_bin", wide.into()),
            ("varchar(9) CHARSET latin1", texts.into()),
            ("char(5) CHARSET utf8mb3", texts.into()),
            ("varbinary(4)", "X''~X'00FF'~X'01'".into()),
            ("enum('a','B','1')", "'a'~'B'~'1'".into()),
            ("time(3)", "'10:00:00'~'-100:00:00.5'".into()),
            ("bigint", ints.into()),
            ("int(5) zerofill", "0~7~4294967295".into()),
            ("tinyint(1)", "0~1~2".into()),
            ("bit(1)", "0~1".into()),
            ("bigint unsigned", "0~1~18446744073709551615".into()),
            ("decimal(12,4)", decimals.into()),
            ("decimal(65,30)", "1~1e-30~12345678901234567890123456789012345.5".into()),
            ("double", doubles.into()),
            ("double(6,2)", "0.1~1~-1.5".into()),
            ("float", "0.1~70.22~16777216".into()),
            ("date", dates_and("'0000-00-00'~'2024-00-10'~'2024-02-00'")),
            ("datetime(6)", times_and("'0000-00-00 00:00:00'")),
            ("timestamp(6) NULL", times_and("'0000-00-00 00:00:00'")),
        ],
        _ => vec![
            ("text", format!("{wide}~'a' || char(0) || 'b'")),
            ("text COLLATE NOCASE", wide.into()),
            ("varchar(9) COLLATE RTRIM", wide.into()),
            ("string", texts.into()),
            ("blob", "X''~X'00FF'~X'01'".into()),
            ("integer", "1~'a'~1.5~X'01'".into()),
            ("integer", ints.into()),
            ("decimal(12,4)", format!("{decimals}~1e30~9007199254740993")),
            ("real", format!("{doubles}~9e999~-9e999")),
            ("date", dates.into()),
            ("datetime", times.into()),
            ("datetime", times_and("'2024-02-29T08:05:00.250'")),
            ("timestamp", "'2024-02-29T08:05:00Z'~'2024-02-29 09:05:00.25+01:00'".into()),
        ],
    };
    let mut script = String::from(match system {
        System::Postgres => {
            "CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('a', 'B');
             CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);"
        }
        _ => "",
    });
    let declared = columns.iter().enumerate().map(|(i, (ty, _))| format!("k{i} {ty}"));
    script += &format!("CREATE TABLE t ({});\n", declared.collect::<Vec<_>>().join(", "));
    for row in 0..21 {
        let cells = columns.iter().map(|(_, values)| values.split('~').nth(row).unwrap_or("NULL"));
        script += &format!("INSERT INTO t VALUES ({});\n", cells.collect::<Vec<_>>().join(", "));
    }
    Database::create(system, name, &script).await
}
