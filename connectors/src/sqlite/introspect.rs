//! Reads tables, columns and constraints from SQLite's catalog, and scans the tables in use.

use std::sync::Arc;

use ontolake_catalog::schema::{Column, ForeignKey, Relation, RelationName, Schema, TableName};
use rusqlite::types::FromSql;
use rusqlite::{Connection, Row};

use super::types::{DeclaredType, Storage, probe};
use crate::driver::introspection::position_ignoring_case;
use crate::driver::{Introspection, MetadataQueries};
use crate::error::{Failure, Result};
use crate::sql::dialect::{list, quoted};
use crate::sql::words::Words;

const TABLES: &str = "SELECT name, type = 'table' FROM pragma_table_list \
                      WHERE schema = 'main' AND type <> 'shadow' AND substr(name, 1, 7) <> 'sqlite_' ORDER BY name";
const VIEWS: &str = "SELECT name, sql FROM sqlite_schema WHERE type = 'view'";
const COLUMNS: &str =
    "SELECT name, type, \"notnull\", pk FROM pragma_table_xinfo(?1) WHERE hidden <> 1";
const INDEXES: &str =
    "SELECT name, origin = 'pk' FROM pragma_index_list(?1) WHERE \"unique\" AND NOT partial";
const INDEX_COLUMNS: &str = "SELECT name FROM pragma_index_info(?1) ORDER BY seqno";
const FOREIGN_KEYS: &str =
    "SELECT id, \"table\", \"from\", \"to\" FROM pragma_foreign_key_list(?1) ORDER BY id, seq";

/// What a scan found in each column of a table or query. Our SQL relies on it from then on.
#[derive(Clone)]
pub(super) struct ScanResult {
    subject: String,
    sql: String,
    columns: Vec<(String, Storage)>,
}

impl ScanResult {
    pub fn verify(&self, connection: &Connection) -> Result<()> {
        let expected = self.columns.iter().map(|(_, storage)| vec![*storage]).collect();
        let (found, _) = probe(connection, &self.sql, expected)?;
        match self.columns.iter().zip(found).find(|((_, expected), found)| expected != found) {
            None => Ok(()),
            Some(((name, storage), _)) => Err(Failure(format!(
                "the file has changed: column `{name}` of {} held only {} values when the source \
                 was loaded, and now holds others; load it again",
                self.subject,
                storage.name()
            ))),
        }
    }
}

/// Scans `sql`, whose columns have these names and declared types.
fn scan(
    connection: &Connection,
    subject: String,
    sql: String,
    columns: &[ColumnRow],
    scans: &mut Vec<ScanResult>,
) -> Result<(Vec<Storage>, u64)> {
    let candidates = columns.iter().map(|it| it.declared.candidates.to_vec()).collect();
    let (storages, count) = probe(connection, &sql, candidates)?;
    let columns = columns.iter().map(|it| it.name.clone()).zip(storages.iter().copied()).collect();
    if !scans.iter().any(|known| known.sql == sql) {
        scans.push(ScanResult { subject, sql, columns });
    }
    Ok((storages, count))
}

/// A row of [`COLUMNS`].
struct ColumnRow {
    name: String,
    declared: DeclaredType,
    not_null: bool,
    /// The column's position in the primary key from 1, or else 0.
    key_position: u32,
}

/// A row of [`FOREIGN_KEYS`], which is one column of a key.
struct ReferenceRow {
    id: i64,
    target: String,
    from: String,
    /// The target's column, unless the key refers to the target's primary key.
    to: Option<String>,
}

/// Runs a query on the catalog, whose one parameter is `name` if it has any.
fn rows<T>(
    connection: &Connection,
    sql: &str,
    name: &str,
    read: fn(&Row<'_>) -> rusqlite::Result<T>,
) -> Result<Vec<T>> {
    let mut statement = connection.prepare_cached(sql)?;
    let parameters = rusqlite::params_from_iter((statement.parameter_count() > 0).then_some(name));
    Ok(statement.query_map(parameters, read)?.collect::<Result<_, _>>()?)
}

fn pair<A: FromSql, B: FromSql>(row: &Row<'_>) -> rusqlite::Result<(A, B)> {
    row.try_into()
}

struct Table {
    name: String,
    relation: Relation,
    primary_key: Vec<usize>,
}

pub(super) fn schema(
    connection: &Connection,
    request: &Introspection,
    scans: &mut Vec<ScanResult>,
) -> Result<Schema> {
    let (views, words) = used_views(connection, request)?;
    let mut tables = Vec::new();
    for (name, stored) in rows(connection, TABLES, "", pair::<String, bool>)? {
        let used = (request.is_used)(&name) || words.has(&name);
        match table(connection, &name, (stored, used), request, scans) {
            Ok(table) => tables.push(table),
            // A view may need a function, and a virtual table a module, that we lack.
            Err(_) if !stored => {}
            Err(failure) => return Err(failure),
        }
    }
    // SQLite enforces foreign keys only for writers that ask it to.
    for i in (0..tables.len()).filter(|_| request.trust_foreign_keys) {
        let parts = rows(connection, FOREIGN_KEYS, &tables[i].name, |row| {
            let (id, target, from, to) = row.try_into()?;
            Ok(ReferenceRow { id, target, from, to })
        })?;
        let keys = parts.chunk_by(|a, b| a.id == b.id);
        tables[i].relation.foreign_keys =
            keys.filter_map(|parts| foreign_key(&tables, &tables[i], parts)).collect();
    }
    let relations = tables.into_iter().map(|table| Arc::new(table.relation)).collect();
    Ok(Schema { views, ..Schema::new(&super::system::SYSTEM, vec!["main".to_owned()], relations) })
}

type Views = Vec<(TableName, String)>;

/// Finds the views in use, directly or through others, and the words of their statements. A table
/// has keys only once it is scanned, so those that the views name count as used.
fn used_views(connection: &Connection, request: &Introspection) -> Result<(Views, Words)> {
    let mut rest = rows(connection, VIEWS, "", pair::<String, String>)?;
    let (mut views, mut words) = (Views::new(), Words::default());
    loop {
        let used = rest.extract_if(.., |(name, _)| (request.is_used)(name) || words.has(name));
        let used: Vec<_> = used.collect();
        if used.is_empty() {
            return Ok((views, words));
        }
        for (name, sql) in used {
            words.add(&Words::of(&sql));
            views.push((table_name(&name), sql));
        }
    }
}

fn table_name(name: &str) -> TableName {
    TableName { schema: "main".to_owned(), name: name.to_owned() }
}

fn table(
    connection: &Connection,
    name: &str,
    (stored, used): (bool, bool),
    request: &Introspection,
    scans: &mut Vec<ScanResult>,
) -> Result<Table> {
    let declared = rows(connection, COLUMNS, name, |row| {
        let (name, ty, not_null, key_position): (_, String, _, _) = row.try_into()?;
        Ok(ColumnRow { name, declared: DeclaredType::new(&ty), not_null, key_position })
    })?;
    let (storages, count) = if used {
        let names = list(declared.iter().map(|it| quoted(&it.name, '"')), ", ");
        let sql = format!("SELECT {names} FROM {}", quoted(name, '"'));
        let (storages, count) = scan(connection, format!("`{name}`"), sql, &declared, scans)?;
        (storages, Some(count))
    } else {
        (vec![Storage::Mixed; declared.len()], None)
    };

    let mut primary_key: Vec<usize> =
        (0..declared.len()).filter(|i| declared[*i].key_position > 0).collect();
    primary_key.sort_by_key(|i| declared[*i].key_position);
    let indexes = rows(connection, INDEXES, name, pair::<String, bool>)?;
    // Only the rowid is a primary key without an index. Any other may be NULL.
    let rowid = stored && primary_key.len() == 1 && !indexes.iter().any(|(_, primary)| *primary);

    let mut columns = Vec::new();
    for (column, &storage) in declared.iter().zip(&storages) {
        let binary_text = stored && column.declared.text_affinity && {
            let (_, collation, ..) = connection.column_metadata(None, name, &*column.name)?;
            collation.is_none_or(|collation| collation.to_bytes().eq_ignore_ascii_case(b"BINARY"))
        };
        let nullable = !(stored && column.not_null || rowid && column.key_position > 0);
        let column = column.declared.column(&column.name, storage, binary_text);
        columns.push(Arc::new(Column { nullable, ..column }));
    }
    let relation = Relation {
        rows: count,
        ..Relation::new(request.source.clone(), RelationName::Table(table_name(name)), columns)
    };
    let mut table = Table { name: name.to_owned(), relation, primary_key };

    let mut keys = Vec::from_iter(
        (stored && !table.primary_key.is_empty()).then(|| table.primary_key.clone()),
    );
    for (index, _) in indexes {
        // A part of an index that is an expression has no name, and then the index gives no key.
        let parts = rows(connection, INDEX_COLUMNS, &index, |row| row.get::<_, Option<String>>(0))?;
        let position = |name: Option<String>| position_ignoring_case(&table.relation, &name?);
        let key: Option<Vec<usize>> = parts.into_iter().map(position).collect();
        keys.extend(key.filter(|key| !keys.contains(key)));
    }
    keys.retain(|key| key.iter().all(|i| storages[*i].is_faithful()));
    table.relation.keys = keys;
    Ok(table)
}

fn foreign_key(tables: &[Table], table: &Table, parts: &[ReferenceRow]) -> Option<ForeignKey> {
    let target = tables.iter().find(|target| target.name.eq_ignore_ascii_case(&parts[0].target))?;
    let (columns, target_columns) = Default::default();
    let mut key = ForeignKey { columns, target: table_name(&target.name), target_columns };
    for (i, ReferenceRow { from, to, .. }) in parts.iter().enumerate() {
        let from = position_ignoring_case(&table.relation, from)?;
        let to = to.as_ref().map_or(target.primary_key.get(i).copied(), |name| {
            position_ignoring_case(&target.relation, name)
        })?;
        let to = &target.relation.columns[to];
        if table.relation.columns[from].ty != to.ty {
            return None;
        }
        key.columns.push(from);
        key.target_columns.push(to.name()?.to_owned());
    }
    Some(key)
}

pub(super) fn describe(
    connection: &Connection,
    sql: &str,
    scans: &mut Vec<ScanResult>,
) -> Result<Vec<Column>> {
    let sql = format!("SELECT * FROM ({sql}\n)");
    let statement = connection.prepare(&sql)?;
    let column = |it: &rusqlite::Column<'_>| {
        let declared = DeclaredType::new(it.decl_type().unwrap_or_default());
        ColumnRow { name: it.name().to_owned(), declared, not_null: false, key_position: 0 }
    };
    let columns = Vec::from_iter(statement.columns().iter().map(column));
    let (storages, _) = scan(connection, "a mapping's SQL".to_owned(), sql, &columns, scans)?;
    let found = columns.iter().zip(storages);
    Ok(found.map(|(it, storage)| it.declared.column(&it.name, storage, false)).collect())
}

/// A foreign key may spell names in another case, and leave out the target's primary key.
pub(super) const METADATA: MetadataQueries = MetadataQueries {
    version: "SELECT sqlite_version()",
    columns: "
        SELECT 'main', t.name, 'true', c.name, c.type, iif(c.\"notnull\" OR c.pk, 'false', 'true')
        FROM sqlite_master t, pragma_table_xinfo(t.name) c
        WHERE t.type IN ('table', 'view') AND t.name NOT LIKE 'sqlite\\_%' ESCAPE '\\' AND c.hidden <> 1
        ORDER BY t.name, c.cid",
    constraints: "
        SELECT 'main', owner, name, kind, own, 'main', target, other FROM (
            SELECT t.name AS owner, 'primary' AS name, 'p' AS kind, c.name AS own, NULL AS target, NULL AS other, c.pk AS place
            FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table' AND c.pk > 0
            UNION ALL
            SELECT t.name, i.name, 'u', c.name, NULL, NULL, c.seqno
            FROM sqlite_master t, pragma_index_list(t.name) i, pragma_index_info(i.name) c
            WHERE t.type = 'table' AND i.\"unique\" AND NOT i.partial AND i.origin <> 'pk'
            UNION ALL
            SELECT t.name, 'foreign' || k.id, 'f', k.\"from\", p.name, c.name, k.seq
            FROM sqlite_master t, pragma_foreign_key_list(t.name) k, sqlite_master p, pragma_table_info(p.name) c
            WHERE t.type = 'table' AND p.type = 'table' AND p.name = k.\"table\" COLLATE NOCASE
              AND coalesce(c.name = k.\"to\" COLLATE NOCASE, c.pk = k.seq + 1))
        ORDER BY kind <> 'p', owner, name, place",
    // A virtual table has shadow tables. The others are those of SpatiaLite and GeoPackage.
    extension_tables: Some(
        "SELECT schema, name FROM pragma_table_list
         WHERE type = 'shadow' OR name GLOB 'spatial_ref_sys*' OR name GLOB '*geometry_columns*'
            OR name GLOB 'spatialite_*' OR name GLOB 'gpkg_*' OR name GLOB 'rtree_*'",
    ),
};
