//! Builds the SQLite database that holds the catalog, and runs one query on it.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use ontolake_engine::arrow::array::{
    ArrayRef, ListBuilder, RecordBatch, StringArray, StringBuilder,
};
use ontolake_engine::arrow::compute::cast_with_options;
use ontolake_engine::arrow::datatypes::{DataType, SchemaRef};
use ontolake_engine::datafusion::common::ScalarValue;
use ontolake_engine::internal::{COMMENT, TableInfo};
use regex::Regex;
use rusqlite::config::DbConfig;
use rusqlite::functions::FunctionFlags;
use rusqlite::limits::Limit;
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, params};
use tokio_util::sync::CancellationToken;

use crate::postgres::encode::STRICT;
use crate::postgres::settings::Settings;
use crate::postgres::types::{Builtin, Column, builtins};

/// The first number that PostgreSQL gives to what a user creates.
const FIRST_OID: usize = 16_384;
const PG_CATALOG: usize = 11;
const TIME_LIMIT: Duration = Duration::from_secs(10);
const LONGEST_VALUE: i32 = 1 << 20;
const MOST_ANSWER_BYTES: usize = 32 << 20;

/// The tables and views that a client may name, by whether they are always empty.
const FILLED: &str = include_str!("schema.sql");
const EMPTY: &str = include_str!("empty.sql");
/// The tables that only our own definitions of functions read.
const PRIVATE: &str = include_str!("private.sql");

type Result<T, E = Box<dyn std::error::Error + Send + Sync>> = std::result::Result<T, E>;

pub(super) struct Contents {
    pub schemas: Vec<String>,
    pub tables: Vec<Table>,
    pub settings: Settings,
}

pub(super) struct Table {
    pub info: TableInfo,
    pub columns: SchemaRef,
}

fn table_names(script: &'static str) -> impl Iterator<Item = &'static str> {
    script
        .lines()
        .filter(|line| line.starts_with("CREATE "))
        .filter_map(|line| line.split(' ').nth(2))
}

pub(super) fn has_table(name: &str) -> bool {
    table_names(FILLED).any(|own| own == name) || is_always_empty(name)
}

pub(super) fn is_always_empty(name: &str) -> bool {
    table_names(EMPTY).any(|own| own == name)
}

/// Returns the declared type of each column, by its name.
pub(super) fn column_types() -> &'static HashMap<String, String> {
    static TYPES: LazyLock<HashMap<String, String>> = LazyLock::new(|| {
        let read = || -> Result<_> {
            let sql =
                "SELECT c.name, lower(c.type) FROM sqlite_schema t, pragma_table_info(t.name) c
                WHERE c.type <> '' ORDER BY t.type = 'table'";
            let connection = open()?;
            let mut statement = connection.prepare(sql)?;
            let columns = statement.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?;
            Ok(columns.collect::<rusqlite::Result<_>>()?)
        };
        read().expect("the scripts are valid")
    });
    &TYPES
}

fn open() -> Result<Connection> {
    let connection = Connection::open_in_memory()?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false)?;
    connection.set_limit(Limit::SQLITE_LIMIT_LENGTH, LONGEST_VALUE)?;
    connection.create_scalar_function(
        "regexp",
        2,
        FunctionFlags::SQLITE_DETERMINISTIC,
        |call| {
            let pattern =
                call.get_or_create_aux(0, |it| -> Result<Regex> { Ok(Regex::new(it.as_str()?)?) })?;
            Ok(call.get::<Option<String>>(1)?.map(|text| pattern.is_match(&text)))
        },
    )?;
    connection
        .execute_batch(&["PRAGMA case_sensitive_like = on;", FILLED, EMPTY, PRIVATE].concat())?;
    Ok(connection)
}

fn message(error: Box<dyn std::error::Error + Send + Sync>) -> String {
    match error.downcast_ref() {
        Some(rusqlite::Error::SqlInputError { msg, .. }) => msg.clone(),
        Some(own) if own.sqlite_error_code() == Some(rusqlite::ErrorCode::OperationInterrupted) => {
            format!("it takes more than {TIME_LIMIT:?}")
        }
        _ => error.to_string(),
    }
}

/// Checks a query, and returns the names of its columns.
pub(super) fn column_names(sql: &str) -> Result<Vec<String>, String> {
    let names =
        || Ok(open()?.prepare(sql)?.column_names().into_iter().map(str::to_owned).collect());
    names().map_err(message)
}

/// Runs a query on a new database with these contents, until `stop` is cancelled.
pub(super) fn query(
    contents: &Contents,
    sql: &str,
    values: &[ScalarValue],
    schema: &SchemaRef,
    stop: CancellationToken,
) -> Result<RecordBatch, String> {
    let answer = || {
        let connection = open()?;
        contents.insert_into(&connection)?;
        connection.pragma_update(None, "query_only", true)?;
        let deadline = Instant::now() + TIME_LIMIT;
        connection
            .progress_handler(1000, Some(move || stop.is_cancelled() || Instant::now() > deadline));
        let mut statement = connection.prepare(sql)?;
        for (value, number) in values.iter().zip(1..=statement.parameter_count()) {
            statement.raw_bind_parameter(number, sqlite_value(value)?)?;
        }
        read(statement.raw_query(), schema)
    };
    answer().map_err(message)
}

fn sqlite_value(value: &ScalarValue) -> Result<Value> {
    Ok(match value {
        _ if value.is_null() => Value::Null,
        ScalarValue::Boolean(Some(truth)) => (*truth).into(),
        _ if value.data_type().is_integer() => value.to_string().parse::<i64>()?.into(),
        ScalarValue::List(list) => {
            let item = |index| {
                Ok(match sqlite_value(&ScalarValue::try_from_array(list.values(), index)?)? {
                    Value::Integer(number) => number.into(),
                    Value::Text(text) => text.into(),
                    _ => serde_json::Value::Null,
                })
            };
            (0..list.values().len())
                .map(item)
                .collect::<Result<serde_json::Value>>()?
                .to_string()
                .into()
        }
        _ => value.to_string().into(),
    })
}

/// Reads the rows as texts, and converts those to the types of `schema`.
fn read(mut rows: rusqlite::Rows<'_>, schema: &SchemaRef) -> Result<RecordBatch> {
    let mut columns = Vec::from_iter(schema.fields().iter().map(|_| StringBuilder::new()));
    let mut bytes = 0;
    while let Some(row) = rows.next()? {
        for (index, column) in columns.iter_mut().enumerate() {
            let text = match row.get_ref(index)? {
                ValueRef::Null => None,
                ValueRef::Integer(number) => Some(number.to_string()),
                ValueRef::Real(number) => Some(number.to_string()),
                other => Some(other.as_str()?.to_owned()),
            };
            bytes += 4 + text.as_ref().map_or(0, String::len);
            column.append_option(text);
        }
        if bytes > MOST_ANSWER_BYTES {
            return Err("its answer has more than 32 MiB".into());
        }
    }
    let arrays =
        columns.iter_mut().zip(schema.fields()).map(|(texts, field)| match field.data_type() {
            DataType::List(_) => lists(&texts.finish()),
            ty => Ok(cast_with_options(&texts.finish(), ty, &STRICT)?),
        });
    Ok(RecordBatch::try_new(schema.clone(), arrays.collect::<Result<_>>()?)?)
}

fn lists(texts: &StringArray) -> Result<ArrayRef> {
    let mut lists = ListBuilder::new(StringBuilder::new());
    for text in texts {
        let items: Option<Vec<serde_json::Value>> = text.map(serde_json::from_str).transpose()?;
        let text = |item: serde_json::Value| match item {
            serde_json::Value::String(text) => Some(text),
            other => (!other.is_null()).then(|| other.to_string()),
        };
        lists.append_option(items.map(|items| items.into_iter().map(text)));
    }
    Ok(Arc::new(lists.finish()))
}

impl Contents {
    fn insert_into(&self, connection: &Connection) -> Result<()> {
        let insert = |into: &str, values: &[&dyn rusqlite::ToSql]| {
            let sql = format!("INSERT INTO {into} VALUES ({})", vec!["?"; values.len()].join(", "));
            connection.prepare_cached(&sql)?.execute(values)
        };
        connection.execute_batch("BEGIN")?;
        let Settings { user, database, process, .. } = &self.settings;
        insert("pg_database (datname)", params![database])?;
        insert("pg_roles (rolname)", params![user])?;
        insert("pg_stat_activity (pid, datname, usename)", params![process, database, user])?;
        for (name, value) in self.settings.all() {
            insert("pg_settings (name, setting)", params![name, value])?;
        }
        for Builtin { ty, array, name, size, category } in builtins() {
            let into = "pg_type (oid, typname, typlen, typcategory, typelem, typarray, typinput)";
            insert(
                into,
                params![ty.oid(), ty.name(), size, category, 0, array.oid(), format!("{ty}in")],
            )?;
            insert(into, params![array.oid(), array.name(), -1, "A", ty.oid(), 0, "array_in"])?;
            insert("sql_type_names", params![ty.oid(), name])?;
            insert("sql_type_names", params![array.oid(), format!("{name}[]")])?;
        }
        for word in sqlparser::keywords::RESERVED_FOR_TABLE_ALIAS {
            insert("keywords (word)", params![format!("{word:?}").to_lowercase()])?;
        }
        let schemas: HashMap<&str, usize> =
            self.schemas.iter().map(|it| &**it).zip(FIRST_OID..).collect();
        for (name, oid) in &schemas {
            insert("pg_namespace (oid, nspname)", params![oid, name])?;
        }
        let (path, mut seen) = (self.settings.search_path(), HashSet::new());
        let path =
            path.iter().filter(|it| seen.insert(*it)).filter_map(|it| schemas.get_key_value(&**it));
        for (place, (name, oid)) in
            [(&"pg_catalog", &PG_CATALOG)].into_iter().chain(path).enumerate()
        {
            insert("search_path", params![place, name, oid])?;
        }
        for (Table { info, columns }, oid) in self.tables.iter().zip(FIRST_OID + schemas.len()..) {
            let Some(schema) = schemas.get(&*info.schema) else { continue };
            let count = columns.fields().len();
            insert(
                "pg_class (oid, relname, relnamespace, relnatts)",
                params![oid, info.name, schema, count],
            )?;
            let mut comments = vec![info.comment.as_ref()];
            for (field, number) in columns.fields().iter().zip(1..) {
                let column = Column::of(field);
                let into = "pg_attribute (attrelid, attnum, attname, atttypid, atttypmod, attlen)";
                insert(
                    into,
                    params![
                        oid,
                        number,
                        column.name,
                        column.ty.oid(),
                        column.modifier,
                        column.size()
                    ],
                )?;
                comments.push(field.metadata().get(COMMENT));
            }
            for (number, comment) in comments.iter().enumerate().filter(|(_, it)| it.is_some()) {
                insert(
                    "pg_description (objoid, objsubid, description)",
                    params![oid, number, comment],
                )?;
            }
        }
        Ok(connection.execute_batch("COMMIT")?)
    }
}
