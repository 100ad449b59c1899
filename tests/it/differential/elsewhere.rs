//! Layouts in which a database's tables are somewhere else: in files, DuckDB, Trino or Snowflake,
//! or behind Flight SQL.
//!
//! The oracle still asks an SQLite database which rows a mapping selects. Its texts compare by
//! code point, as they do in all these.

use std::path::Path;

use ontolake::Source;
use ontolake::arrow::datatypes::{DataType, TimeUnit};
use serde_json::{Map, Value};

use super::constraints::without_lenses;
use super::table::{COLUMNS, Row, Table};
use crate::support::adbc::{fakesnow, snowflake};
use crate::support::database::{Elsewhere, System};
use crate::support::elsewhere::{duckdb, trino};
use crate::support::endpoint::Remote;
use crate::support::engine::Setup;
use crate::support::lake::{column, write_parquet};
use crate::support::{read, write};

/// A script for a database that compares by code point.
pub(super) fn exact(script: &str) -> String {
    "PRAGMA case_sensitive_like = ON;\n".to_owned()
        + &script.replace("COLLATE NOCASE", "").replace("COLLATE RTRIM", "")
}

/// Adds the source `name`, whose mapping was written for the database. A server must outlive it.
pub(super) fn add(
    setup: &mut Setup,
    kind: Elsewhere,
    name: &str,
    tables: &[&Table],
    folder: &Path,
) -> Option<Remote> {
    let mut mapping = without_lenses(&read(folder.join(format!("{name}.obda"))));
    for (table, part) in tables.iter().flat_map(|table| [(&table.name, 0), (&table.name, 1)]) {
        mapping = mapping.replace(
            &format!("view_{table}_{part}"),
            &format!("(SELECT * FROM {table} WHERE digit = {part})"),
        );
    }
    let mapping_file = |mapping: &str| write(folder, &format!("{name}.obda"), mapping);
    let mut remote = None;
    let url = match kind {
        Elsewhere::Snowflake => {
            let server = fakesnow();
            let source = snowflake(&server, name, &script(tables, true).replace('\\', r"\\"));
            setup.sources.push(source.mapping(mapping_file(&mapping)));
            return Some(server);
        }
        Elsewhere::Lake => {
            files(setup, name, tables, folder);
            String::new()
        }
        Elsewhere::DuckDb => duckdb(&folder.join(format!("{name}.data")), &script(tables, true)),
        Elsewhere::Trino => {
            mapping = mapping.replace("'9999-12-31'", "DATE '9999-12-31'");
            trino(&script(tables, false))
        }
        Elsewhere::FlightSql => {
            let mut served = Setup::default();
            files(&mut served, "served", tables, folder);
            let keys: String =
                served.settings.iter().map(|(key, value)| format!("{key} = '{value}'\n")).collect();
            for table in tables {
                mapping = mapping
                    .replace(&format!(" {} ", table.name), &format!(" served.{} ", table.name));
            }
            remote
                .insert(Remote::start(folder, &(keys + "sources.served.expose = true")))
                .flight
                .clone()
                + "/ontolake"
                // A user's name may stand in opaque SQL only if the server compares it exactly.
                + if mapping.contains("ontop_") { "?binaryCollation=true" } else { "" }
        }
    };
    setup.sources.push(Source::new(name, url).mapping(mapping_file(&mapping)));
    remote
}

/// Standard SQL for the tables.
fn script(tables: &[&Table], with_keys: bool) -> String {
    let type_of = |datatype| match datatype {
        "integer" => "BIGINT",
        "decimal" => "DECIMAL(10, 3)",
        "string" => "VARCHAR",
        "dateTime" => "TIMESTAMP(6)",
        other => other,
    };
    let mut script = String::new();
    for Table { name, rows, keyed_by_id, .. } in tables {
        let columns: String =
            COLUMNS.iter().map(|it| format!(", {} {}", it.name, type_of(it.datatype))).collect();
        let key = if with_keys && *keyed_by_id { ", PRIMARY KEY (id)" } else { "" };
        script += &format!("CREATE TABLE {name} (rid BIGINT{columns}{key});\n");
        let row = |(rid, row): (usize, &Row)| {
            let cells = COLUMNS.iter().zip(row).map(|(column, cell)| {
                let text = cell.map(|text| {
                    if column.datatype == "dateTime" { text.replace('T', " ") } else { text.into() }
                });
                let text = text.map_or("NULL".to_owned(), |text| System::Sqlite.quote(&text));
                format!(", CAST({text} AS {})", type_of(column.datatype))
            });
            format!("({rid}{})", cells.collect::<String>())
        };
        if !rows.is_empty() {
            script += &format!(
                "INSERT INTO {name} VALUES {};\n",
                Vec::from_iter(rows.iter().enumerate().map(row)).join(", ")
            );
        }
    }
    script
}

/// Parquet, CSV and JSON Lines in turn.
fn files(setup: &mut Setup, name: &str, tables: &[&Table], folder: &Path) {
    let data = folder.join(format!("{name}.data"));
    std::fs::create_dir(&data).unwrap();
    for (at, table) in tables.iter().enumerate() {
        let name_of = |key: &str| format!("sources.{name}.tables.{}.{key}", table.name);
        setup.set(&name_of("path"), data.join(&table.name).display());
        setup.set(&name_of("key"), if table.keyed_by_id { "id" } else { "rid" });
        let numbers: Vec<String> = (0..table.rows.len()).map(|rid| rid.to_string()).collect();
        let own = |at: usize| table.rows.iter().map(|row| row[at]).collect::<Vec<_>>();
        let mut columns: Vec<_> =
            COLUMNS.iter().enumerate().map(|(at, it)| (it.name, it.datatype, own(at))).collect();
        columns.push(("rid", "integer", numbers.iter().map(|it| Some(&**it)).collect()));
        // CSV has no empty text, and an empty file of JSON Lines no columns.
        let has_empty_text = columns.iter().any(|(_, _, cells)| cells.contains(&Some("")));
        let format = match (at + table.rows.len()) % 3 {
            1 if !has_empty_text => "csv",
            2 if !table.rows.is_empty() => "jsonl",
            _ => {
                let typed = columns
                    .into_iter()
                    .map(|(name, datatype, cells)| (name, column(&arrow_type(datatype), cells)));
                write_parquet(&data.join(&table.name), typed.collect(), 3);
                continue;
            }
        };
        let mut lines = Vec::from_iter(
            (format == "csv").then(|| Vec::from_iter(columns.iter().map(|it| it.0)).join(",")),
        );
        for row in 0..table.rows.len() {
            let cells = columns.iter().map(|(name, _, cells)| (name.to_string(), cells[row]));
            let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\"\""));
            lines.push(match format {
                "csv" => {
                    Vec::from_iter(cells.map(|(_, cell)| cell.map(quoted).unwrap_or_default()))
                        .join(",")
                }
                _ => Value::from(Map::from_iter(cells.map(|(name, cell)| (name, cell.into()))))
                    .to_string(),
            });
        }
        write(&data, &table.name, &lines.join("\n"));
        for (column, datatype, _) in columns {
            setup.set(
                &name_of(&format!("types.{column}")),
                datatype.replace("string", "text").replace("dateTime", "timestamp"),
            );
        }
    }
}

fn arrow_type(datatype: &str) -> DataType {
    match datatype {
        "integer" => DataType::Int64,
        "decimal" => DataType::Decimal128(10, 3),
        "double" => DataType::Float64,
        "date" => DataType::Date32,
        "dateTime" => DataType::Timestamp(TimeUnit::Microsecond, None),
        "boolean" => DataType::Boolean,
        _ => DataType::Utf8,
    }
}
