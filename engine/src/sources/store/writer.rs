//! Writes quads into a new SQLite file.

use std::path::Path;

use indexmap::{IndexMap, IndexSet};
use oxrdf::{NamedNode, Quad};
use rusqlite::types::ToSqlOutput;
use rusqlite::{Connection, params_from_iter};
use tokio::sync::mpsc::Receiver;

use super::folder::failed;
use super::layout::{FORMAT, Kinds, Manifest, Table, row};
use crate::error::Result;

/// Writes the quads, which end at `None`. Numbering by `order` makes each hierarchy a range.
pub(crate) fn write(
    path: &Path,
    order: Vec<NamedNode>,
    prefixes: Vec<(String, String)>,
    mut quads: Receiver<Option<Vec<Quad>>>,
) -> Result<Manifest> {
    let sql = |why| failed(path, why);
    let mut writer = Writer::new(path, order).map_err(sql)?;
    while let Some(quads) =
        quads.blocking_recv().ok_or_else(|| failed(path, "its triples broke off"))?
    {
        quads.iter().try_for_each(|quad| writer.add(quad)).map_err(sql)?;
    }
    Ok(Manifest {
        format: FORMAT,
        file: String::new(),
        prefixes,
        tables: writer.finish().map_err(sql)?,
    })
}

struct Writer {
    connection: Connection,
    numbers: IndexSet<NamedNode>,
    /// Each table with its INSERT statement.
    tables: IndexMap<Kinds, (Table, String)>,
}

impl Writer {
    fn new(path: &Path, order: Vec<NamedNode>) -> rusqlite::Result<Writer> {
        let connection = Connection::open(path)?;
        // No journal is needed, since nothing depends on the file until a manifest names it.
        connection.execute_batch("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -65536; BEGIN")?;
        Ok(Writer { connection, numbers: order.into_iter().collect(), tables: IndexMap::new() })
    }

    fn add(&mut self, quad: &Quad) -> rusqlite::Result<()> {
        let (kinds, name, values) = row(quad.as_ref());
        if !self.tables.contains_key(&kinds) {
            self.create(&kinds)?;
        }
        let number = self.numbers.insert_full(name.into_owned()).0 as i64;
        let (table, insert) = &mut self.tables[&kinds];
        if !table.names.contains_key(name.as_str()) {
            table.names.insert(name.as_str().to_owned(), number);
        }
        let values =
            [number.into()].into_iter().chain(values.into_iter().map(ToSqlOutput::Borrowed));
        self.connection.prepare_cached(insert)?.execute(params_from_iter(values)).map(drop)
    }

    fn create(&mut self, kinds: &Kinds) -> rusqlite::Result<()> {
        let (at, columns) = (self.tables.len(), kinds.columns());
        let typed: String =
            columns.iter().map(|(name, ty)| format!(", {name} {ty} NOT NULL")).collect();
        let key: String = columns.iter().map(|(name, _)| format!(", {name}")).collect();
        self.connection.execute_batch(&format!(
            "CREATE TABLE t{at} (name INTEGER NOT NULL{typed}, PRIMARY KEY (name{key})) STRICT, WITHOUT ROWID"
        ))?;
        let insert =
            format!("INSERT OR IGNORE INTO t{at} VALUES (?{})", ", ?".repeat(columns.len()));
        self.tables.insert(
            kinds.clone(),
            (Table { kinds: kinds.clone(), names: Default::default() }, insert),
        );
        Ok(())
    }

    fn finish(self) -> rusqlite::Result<Vec<Table>> {
        for (at, kinds) in self.tables.keys().enumerate() {
            for (column, _) in kinds.columns().into_iter().filter(|(name, _)| *name != "g") {
                self.connection.execute_batch(&format!(
                    "CREATE INDEX t{at}_{column} ON t{at} ({column}, name)"
                ))?;
            }
        }
        self.connection.execute_batch("ANALYZE; COMMIT")?;
        self.connection.close().map_err(|(_, error)| error)?;
        Ok(self.tables.into_values().map(|(table, _)| table).collect())
    }
}
