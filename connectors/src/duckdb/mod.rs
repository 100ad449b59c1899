//! A DuckDB file. It is locked against writers while it is open, so it needs no transactions.

mod address;
mod library;

use std::sync::Arc;

use async_trait::async_trait;
use ontolake_catalog::schema::{Column, Schema, TableName};
use ontolake_catalog::value::Type;

pub(crate) use self::address::DuckDbAddress;
use self::library::{Database, Datum};
use crate::arrow_types::ColumnType;
use crate::arrow_types::temporal::Epoch;
use crate::batch::{Cell, Rows};
use crate::driver::{Cancel, Connection, Driver, Fingerprint, Introspection, Sink, blocking};
use crate::error::{Failure, Result};
use crate::sql::{Dialect, Statement};
use crate::standard::{self, Standard, Tables};

const COLUMNS: &str = "
    SELECT schema_name, table_name, column_name, data_type, CAST(is_nullable AS VARCHAR) FROM duckdb_columns()
    WHERE database_name = current_database() AND NOT internal ORDER BY column_index";
const SIZES: &str = "
    SELECT schema_name, table_name, CAST(estimated_size AS VARCHAR) FROM duckdb_tables()
    WHERE database_name = current_database()";
const KEYS: &str = "
    SELECT schema_name, table_name, array_to_string(constraint_column_indexes, ' ') FROM duckdb_constraints()
    WHERE database_name = current_database() AND constraint_type IN ('PRIMARY KEY', 'UNIQUE')";
/// The catalog does not tell a column's collation, so any mention makes every text suspect.
const COLLATIONS: &str = "
    SELECT sql FROM (SELECT sql FROM duckdb_tables() UNION ALL SELECT sql FROM duckdb_views() WHERE NOT internal)
    WHERE sql ILIKE '%collate%' LIMIT 1";

/// The settings that would change the meaning of our SQL. All connections share most of them, so
/// they cannot be set back without disturbing a statement that is running.
const RELIED_ON: &str = "
    SELECT name, value FROM duckdb_settings() WHERE name IN ('default_collation', 'default_null_order',
        'default_order', 'ieee_floating_point_ops', 'integer_division', 'Calendar') ORDER BY name";

struct DuckDb {
    database: Arc<Database>,
    init_script: Option<String>,
}

struct Link {
    connection: Arc<library::Connection>,
    has_collations: bool,
    /// Without it, a schema that has the name of its file is ambiguous.
    catalog: String,
}

#[async_trait]
impl Driver for DuckDb {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        let mut link = Link {
            connection: Arc::new(self.database.clone().connect()?),
            has_collations: false,
            catalog: String::new(),
        };
        if let Some(script) = &self.init_script {
            link.run_script(script.clone()).await?;
        }
        // A build without time zones has no such setting, and is in UTC.
        let _ = link.texts("SET TimeZone = 'UTC'").await;
        link.catalog = link.texts("SELECT current_database()").await?.concat().concat();
        link.has_collations = !link.texts(COLLATIONS).await?.is_empty();
        Ok(Box::new(link))
    }
}

impl Link {
    async fn run_script(&self, script: String) -> Result<()> {
        let (connection, before) = (self.connection.clone(), self.texts(RELIED_ON).await?);
        blocking(move || connection.execute(&script))
            .await
            .map_err(Failure::in_script("initScript"))?;
        // This fails unless the script has left a transaction open.
        let _ = self.texts("COMMIT").await;
        let after = self.texts(RELIED_ON).await?;
        match before.iter().find(|setting| !after.contains(setting)) {
            Some(setting) => Err(Failure(format!("its `initScript` may not set `{}`", setting[0]))),
            None => Ok(()),
        }
    }

    async fn texts(&self, sql: &str) -> Result<Vec<Vec<String>>> {
        let (connection, sql) = (self.connection.clone(), sql.to_owned());
        blocking(move || {
            let mut rows = Vec::new();
            let text = |datum: &Datum<'_>| {
                if let Datum::Text(text) = datum { (*text).to_owned() } else { String::new() }
            };
            connection.query(&sql, |row| {
                rows.push(row.iter().map(text).collect());
                Ok(true)
            })?;
            Ok(rows)
        })
        .await
    }
}

fn column(name: &str, native: &str, may_collate: bool) -> Column {
    let column = standard::column(name, native, false);
    match may_collate && column.native_type == "varchar" {
        true => Column { exact_equality: false, collation: Some("unknown".to_owned()), ..column },
        false => column,
    }
}

fn cell<'a>(datum: &Datum<'a>, ty: Type) -> Option<Cell<'a>> {
    Some(match (datum, ty) {
        (Datum::Null, _) => Cell::Null,
        (Datum::Bool(truth), _) => Cell::Bool(*truth),
        (Datum::Double(number), _) => Cell::Double(*number),
        (Datum::Text(text), Type::Text) => Cell::Spelled(text),
        (Datum::Exact(number, 0), Type::Int) => Cell::Int(i64::try_from(*number).ok()?),
        (Datum::Exact(digits, scale), Type::Decimal) => Cell::Decimal(*digits, (*scale).into()),
        // DuckDB's `-infinity` is the negated greatest integer, and ours is the least.
        (Datum::Days(days), Type::Date) => {
            Cell::Date(if *days == -i32::MAX { i32::MIN } else { *days })
        }
        (Datum::Micros(micros), Type::Timestamp | Type::Instant) => {
            Cell::Timestamp(if *micros == -i64::MAX { i64::MIN } else { *micros }, Epoch::Unix)
        }
        (Datum::Nanos(i64::MAX), Type::Timestamp) => Cell::Spelled("infinity"),
        (Datum::Nanos(nanos), Type::Timestamp) if *nanos == -i64::MAX => Cell::Spelled("-infinity"),
        (Datum::Nanos(nanos), Type::Timestamp) => Cell::Nanoseconds(*nanos),
        _ => return None,
    })
}

#[async_trait]
impl Connection for Link {
    fn dialect(&self) -> Dialect {
        Dialect::new(Standard::DuckDb(self.catalog.clone()))
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        let (mut tables, source) = (Tables::new(), &request.source);
        for row in self.texts(COLUMNS).await? {
            let column = Column {
                nullable: row[4] != "false",
                ..column(&row[2], &row[3], self.has_collations)
            };
            standard::table(&mut tables, source, &row[0], &row[1]).columns.push(Arc::new(column));
        }
        for row in self.texts(SIZES).await? {
            standard::table(&mut tables, source, &row[0], &row[1]).rows = row[2].parse().ok();
        }
        for row in self.texts(KEYS).await? {
            let table = standard::table(&mut tables, source, &row[0], &row[1]);
            let place = |text: &str| {
                text.parse()
                    .ok()
                    .filter(|at: &usize| table.columns.get(*at).is_some_and(|it| it.faithful))
            };
            let key: Option<Vec<usize>> = row[2].split(' ').map(place).collect();
            table.keys.extend(key);
        }
        // An `initScript` may have put other schemas before `main`.
        let mut search_path = self.texts("SELECT unnest(current_schemas(false))").await?.concat();
        search_path.push("main".to_owned());
        Ok(Schema { search_path, ..standard::schema(tables, None) })
    }

    /// Nothing can change the file while it is open.
    async fn fingerprint(&mut self, _tables: &[TableName]) -> Result<Option<Fingerprint>> {
        Ok(Some(Fingerprint::of(Vec::new())))
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let may_collate = self.has_collations || sql.to_ascii_lowercase().contains("collate");
        let rows = self.texts(&format!("DESCRIBE SELECT * FROM ({sql}\n) q")).await?;
        Ok(rows.iter().map(|row| column(&row[0], &row[1], may_collate)).collect())
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let (connection, Statement { sql, types }, sink) =
            (self.connection.clone(), statement.clone(), sink.clone());
        blocking(move || {
            let mut rows = Rows::new(&types)?;
            connection.query(&sql, |row| {
                for (at, (datum, ColumnType { ty, .. })) in row.iter().zip(&types).enumerate() {
                    rows.push(at, cell(datum, *ty))?;
                }
                Ok(rows.end_row()?.is_none_or(|batch| sink.blocking_send(batch)))
            })?;
            if let Some(batch) = rows.finish()? {
                sink.blocking_send(batch);
            }
            Ok(())
        })
        .await
    }

    fn canceller(&self) -> Cancel {
        let connection = self.connection.clone();
        Box::new(move || {
            connection.interrupt();
            Box::pin(async {})
        })
    }
}
