//! The tables and constraints that a database declares, for generating mappings.

use arrow::array::AsArray;
use futures::TryStreamExt;
use ontolake_catalog::metadata::{Column, Key, Metadata, Reference, Table};
use ontolake_catalog::schema::{System, TableName};
use ontolake_catalog::value::Type;

use crate::arrow_types::ColumnType;
use crate::sql::Statement;
use crate::{Error, Session, Source};

/// Each row starts with a schema and a table, and is all text.
struct Queries {
    version: &'static str,
    /// Then whether the table is visible, a column, its type, and whether it is nullable.
    columns: &'static str,
    /// Then a constraint, its kind (`p`, `u` or `f`), one of its columns, and the schema, table
    /// and column that this refers to. Primary keys come first.
    constraints: &'static str,
}

const POSTGRES: Queries = Queries {
    version: "SELECT current_setting('server_version')",
    columns: "
        SELECT n.nspname::text, c.relname::text, pg_table_is_visible(c.oid)::text, a.attname::text,
               t.typname::text, (NOT a.attnotnull)::text
        FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
        JOIN pg_type t ON t.oid = a.atttypid
        WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
          AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
          AND has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, a.attnum, 'SELECT')
        ORDER BY n.nspname, c.relname, a.attnum",
    constraints: "
        SELECT n.nspname::text, c.relname::text, k.name::text, k.kind, a.attname::text,
               fn.nspname::text, fc.relname::text, fa.attname::text
        FROM (SELECT indrelid, relname, CASE WHEN indisprimary THEN 'p' ELSE 'u' END,
                     (indkey::smallint[])[0:indnkeyatts - 1], NULL::oid, NULL::smallint[]
              FROM pg_index JOIN pg_class ON oid = indexrelid
              WHERE indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL
              UNION ALL
              SELECT conrelid, conname, 'f', conkey, confrelid, confkey FROM pg_constraint WHERE contype = 'f'
             ) k (owner, name, kind, own, target, other)
        CROSS JOIN LATERAL unnest(k.own, k.other) WITH ORDINALITY u (own, other, place)
        JOIN pg_class c ON c.oid = k.owner JOIN pg_namespace n ON n.oid = c.relnamespace
        JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = u.own
        LEFT JOIN pg_class fc ON fc.oid = k.target LEFT JOIN pg_namespace fn ON fn.oid = fc.relnamespace
        LEFT JOIN pg_attribute fa ON fa.attrelid = fc.oid AND fa.attnum = u.other
        ORDER BY k.kind <> 'p', k.owner, k.name, u.place",
};

const MYSQL: Queries = Queries {
    version: "SELECT version()",
    columns: "
        SELECT table_schema, table_name, 'true', column_name, upper(data_type), IF(is_nullable = 'YES', 'true', 'false')
        FROM information_schema.columns WHERE table_schema = database()
        ORDER BY CAST(table_name AS BINARY), ordinal_position",
    constraints: "
        SELECT table_schema, table_name, constraint_name,
               CASE WHEN referenced_table_name IS NOT NULL THEN 'f' WHEN constraint_name = 'PRIMARY' THEN 'p' ELSE 'u' END,
               column_name, referenced_table_schema, referenced_table_name, referenced_column_name
        FROM information_schema.key_column_usage k WHERE table_schema = database()
          -- It leaves out the columns that the user may not read, which the list of indexes has.
          AND (referenced_table_name IS NOT NULL OR NOT EXISTS (
              SELECT 1 FROM information_schema.statistics s
              WHERE s.table_schema = k.table_schema AND s.table_name = k.table_name AND s.index_name = k.constraint_name
                AND s.column_name NOT IN (SELECT column_name FROM information_schema.columns c
                                          WHERE c.table_schema = k.table_schema AND c.table_name = k.table_name)))
        ORDER BY constraint_name <> 'PRIMARY', CAST(table_name AS BINARY), constraint_name, 4, ordinal_position",
};

/// A foreign key may spell names in another case, and leave out the target's primary key.
const SQLITE: Queries = Queries {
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
};

impl Source {
    /// The tables and views that the user may read. On MySQL, those of the URL's database.
    pub async fn metadata(&self) -> Result<Metadata, Error> {
        let schema = self.introspect(|_| false).await?;
        let system = schema.system;
        let queries = match system {
            System::Postgres => POSTGRES,
            System::MySql => MYSQL,
            System::Sqlite => SQLITE,
            _ => return Ok(Metadata::of(&schema)),
        };
        let session = self.session(false).await?;
        let version = rows::<1>(&session, queries.version).await?.concat().concat();
        let mut tables: Vec<Table> = Vec::new();
        for [schema, name, visible, column, sql_type, nullable] in
            rows(&session, queries.columns).await?
        {
            let name = TableName { schema, name };
            if tables.last().is_none_or(|last| last.name != name) {
                let (columns, keys, references) = Default::default();
                tables.push(Table {
                    name,
                    is_visible: visible == "true",
                    columns,
                    keys,
                    references,
                });
            }
            let column = Column { name: column, sql_type, nullable: nullable == "true" };
            tables.last_mut().into_iter().for_each(|table| table.columns.push(column.clone()));
        }
        let constraints: Vec<[String; 8]> = rows(&session, queries.constraints).await?;
        for rows in constraints.chunk_by(|a, b| a[..4] == b[..4]) {
            let [schema, table, name, kind, _, target_schema, target, _] = rows[0].clone();
            let [columns, target_columns] =
                [4, 7].map(|at| Vec::from_iter(rows.iter().map(|row| row[at].clone())));
            let owner = TableName { schema, name: table };
            let Some(table) = tables.iter_mut().find(|it| it.name == owner) else { continue };
            if !columns.iter().all(|name| table.columns.iter().any(|it| it.name == *name)) {
                continue;
            }
            if kind == "f" {
                let target = TableName { schema: target_schema, name: target };
                table.references.push(Reference { name, columns, target, target_columns });
            } else {
                table.keys.push(Key { name, columns, is_primary: kind == "p" });
            }
        }
        let known: Vec<TableName> = tables.iter().map(|table| table.name.clone()).collect();
        tables
            .iter_mut()
            .for_each(|table| table.references.retain(|it| known.contains(&it.target)));
        Ok(Metadata { system, version, tables })
    }
}

/// NULL is empty.
async fn rows<const N: usize>(session: &Session, sql: &str) -> Result<Vec<[String; N]>, Error> {
    let statement =
        Statement { sql: sql.to_owned(), types: vec![ColumnType::general(Type::Text); N] };
    let batches: Vec<_> = session.query(statement).try_collect().await?;
    let all = batches.iter().flat_map(|batch| {
        let cell = move |row, at| batch.column(at).as_string_view().value(row).to_owned();
        (0..batch.num_rows()).map(move |row| std::array::from_fn(|at| cell(row, at)))
    });
    Ok(all.collect())
}
