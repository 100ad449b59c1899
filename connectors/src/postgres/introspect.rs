//! Reads tables, columns, constraints and statistics from PostgreSQL's catalog.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::compute::kernels::cast_utils::string_to_timestamp_nanos;
use arrow::temporal_conversions::MICROSECONDS_IN_DAY;
use futures::future::OptionFuture;
use ontolake_catalog::schema::{Column, ForeignKey, Relation, RelationName, Schema, TableName};
use ontolake_catalog::value::Type;
use tokio_postgres::Client;
use tokio_postgres::types::Type as Pg;

use super::prepared::StatementCache;
use super::types::{self, NONDETERMINISTIC, UserType};
use crate::driver::{Fingerprint, Introspection, MetadataQueries};
use crate::error::Result;
use crate::sql::dialect::list;

/// A scan of a table also shows the rows of those that inherit from it, beyond its constraints. NOT
/// NULL is not enforced on a foreign table, nor on a table that has one as a partition.
const TABLES: &str = "
    WITH RECURSIVE with_foreign_rows (oid) AS (
        SELECT oid FROM pg_class WHERE relkind = 'f'
        UNION
        SELECT inhparent FROM pg_inherits JOIN with_foreign_rows f ON f.oid = inhrelid)
    SELECT c.oid, n.nspname, c.relname, c.reltuples,
           c.oid IN (SELECT oid FROM with_foreign_rows)
               OR c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
           c.relrowsecurity AND row_security_active(c.oid) OR NOT has_any_column_privilege(c.oid, 'SELECT')
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'";

/// The default collation has the oid 100. From version 18, NOT NULL can be NOT VALID.
const COLUMNS: &str = "
    SELECT a.attrelid, a.attnum, a.attname, a.atttypid, a.atttypmod,
           a.attnotnull AND (a.attrelid, ARRAY[a.attnum]) NOT IN
               (SELECT conrelid, conkey FROM pg_constraint WHERE contype = 'n' AND NOT convalidated),
           CAST(CAST(o.oid AS regcollation) AS text), o.collisdeterministic
    FROM pg_attribute a LEFT JOIN pg_collation o ON o.oid = a.attcollation AND o.oid <> 100
    WHERE a.attrelid = ANY ($1) AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY a.attrelid, a.attnum";

/// A primary key's index has its columns' own order, and is one tree if the table is not partitioned.
const KEYS: &str = "
    SELECT indrelid, (CAST(indkey AS smallint[]))[0:indnkeyatts - 1], indisprimary AND relkind = 'r'
    FROM pg_index JOIN pg_class ON pg_class.oid = indrelid
    WHERE indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL AND indrelid = ANY ($1)
    ORDER BY indisprimary DESC, indexrelid";

/// A key that refers to a partitioned table has a child for each partition, which alone
/// does not hold. A key is enforced by triggers on every partition of both tables, which belong
/// to it or to its children. Any of them can be turned off, or be left to fire only on a replica.
const FOREIGN_KEYS: &str = "
    WITH RECURSIVE family (oid, root) AS (
        SELECT oid, oid FROM pg_constraint WHERE contype = 'f' AND conparentid = 0
        UNION ALL
        SELECT c.oid, f.root FROM pg_constraint c JOIN family f ON f.oid = c.conparentid)
    SELECT k.conrelid, k.conkey, k.confrelid, k.confkey,
           k.convalidated AND f.root NOT IN
               (SELECT root FROM family JOIN pg_trigger ON tgconstraint = family.oid
                WHERE tgenabled IN ('D', 'R'))
    FROM pg_constraint k JOIN family f ON f.oid = k.oid
    WHERE k.contype = 'f' AND k.conrelid = ANY ($1)
      AND NOT EXISTS (SELECT FROM pg_constraint p WHERE p.oid = k.conparentid AND p.confrelid <> k.confrelid)
    ORDER BY k.oid";

/// This finds the views among some relations, and those that they read. A materialised view is left
/// out, since it shows its tables as they once were.
const VIEWS: &str = "
    WITH RECURSIVE used (oid) AS (
        SELECT unnest($1)
        UNION
        SELECT d.refobjid FROM used JOIN pg_rewrite r ON r.ev_class = used.oid
        JOIN pg_depend d ON d.objid = r.oid AND d.classid = CAST('pg_rewrite' AS regclass)
                        AND d.refclassid = CAST('pg_class' AS regclass))
    SELECT c.oid, pg_get_viewdef(c.oid, true) FROM used JOIN pg_class c ON c.oid = used.oid
    WHERE c.relkind = 'v'";

/// A negative `n_distinct` is a share of the rows. Only narrow values can be numbers or times.
const STATISTICS: &str = "
    SELECT c.oid, s.attname, s.n_distinct,
           CASE WHEN s.avg_width <= 16 THEN CAST(s.histogram_bounds AS text) END
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_stats s ON s.schemaname = n.nspname AND s.tablename = c.relname
    WHERE c.oid = ANY ($1) AND s.n_distinct <> 0";

const USER_TYPES: &str = "
    SELECT oid, typtype = 'd', typtype = 'e', typbasetype, typtypmod, typname FROM pg_type
    WHERE typtype IN ('d', 'e') OR typname IN ('citext', 'geometry', 'geography') AND typtype = 'b'";

struct Table {
    name: TableName,
    relation: Relation,
    numbers: Vec<i16>,
    unconstrained: bool,
    /// Whether row security or a missing privilege may hide some of its rows from us.
    restricted: bool,
}

impl Table {
    fn positions(&self, numbers: &[i16]) -> Option<Vec<usize>> {
        numbers.iter().map(|number| self.numbers.iter().position(|known| known == number)).collect()
    }
}

pub(super) async fn user_types(client: &Client) -> Result<HashMap<u32, UserType>> {
    let rows = client.query_typed(USER_TYPES, &[]).await?;
    let types = rows.iter().map(|row| {
        let user_types = match (row.try_get(1)?, row.try_get(2)?) {
            (true, _) => UserType::Domain(row.try_get(3)?, row.try_get(4)?),
            (_, true) => UserType::Enum,
            _ => match row.try_get(5)? {
                "citext" => UserType::CaseInsensitiveText,
                name => UserType::Shapes { is_geodetic: name == "geography" },
            },
        };
        Ok((row.try_get(0)?, user_types))
    });
    types.collect()
}

pub(super) async fn schema(
    client: &Client,
    user_types: &HashMap<u32, UserType>,
    request: &Introspection,
) -> Result<Schema> {
    let mut tables = BTreeMap::<u32, Table>::new();
    for row in client.query_typed(TABLES, &[]).await? {
        let name = TableName { schema: row.try_get(1)?, name: row.try_get(2)? };
        let estimate: f32 = row.try_get(3)?;
        let relation = Relation {
            rows: (estimate > 0.0).then_some(estimate as u64),
            ..Relation::new(request.source.clone(), RelationName::Table(name.clone()), Vec::new())
        };
        let (unconstrained, restricted) = (row.try_get(4)?, row.try_get(5)?);
        let table = Table { name, relation, numbers: Vec::new(), unconstrained, restricted };
        tables.insert(row.try_get(0)?, table);
    }
    let oids: Vec<u32> = tables.keys().copied().collect();
    let of_tables = async |sql| client.query_typed(sql, &[(&oids, Pg::OID_ARRAY)]).await;

    for row in of_tables(COLUMNS).await? {
        let Some(table) = tables.get_mut(&row.try_get(0)?) else { continue };
        let collation = collation(row.try_get(6)?, row.try_get(7)?);
        let ty = (row.try_get(3)?, row.try_get(4)?);
        let mut column = types::column(row.try_get(2)?, ty, collation, user_types);
        column.nullable = table.unconstrained || !row.try_get::<_, bool>(5)?;
        column.faithful = true;
        table.numbers.push(row.try_get(1)?);
        table.relation.columns.push(Arc::new(column));
    }
    for row in of_tables(KEYS).await? {
        if let Some(table) = tables.get_mut(&row.try_get(0)?).filter(|table| !table.unconstrained)
            && let Some(key) = table.positions(&row.try_get::<_, Vec<i16>>(1)?)
            && !table.relation.keys.contains(&key)
        {
            if row.try_get(2)? && !table.restricted {
                let first = Arc::make_mut(&mut table.relation.columns[key[0]]);
                // A skip scan needs an array of the column's type, which other types may lack.
                first.leads_index =
                    matches!(&*first.native_type, "integer" | "text" | "uuid" | "date");
            }
            table.relation.keys.push(key);
        }
    }
    for row in of_tables(FOREIGN_KEYS).await? {
        let oid = row.try_get(0)?;
        let (Some(table), Some(target)) = (tables.get(&oid), tables.get(&row.try_get(2)?)) else {
            continue;
        };
        let numbers: [Vec<i16>; 2] = [row.try_get(1)?, row.try_get(3)?];
        let key = foreign_key(table, target, &numbers, row.try_get(4)?, request.trust_foreign_keys);
        tables.entry(oid).and_modify(|table| table.relation.foreign_keys.extend(key));
    }

    let used = tables.iter().filter(|(_, table)| (request.is_used)(&table.name.name));
    let used: Vec<u32> = used.map(|(oid, _)| *oid).collect();
    for row in client.query_typed(STATISTICS, &[(&used, Pg::OID_ARRAY)]).await? {
        let Some(Table { relation, .. }) = tables.get_mut(&row.try_get(0)?) else { continue };
        let (name, count): (&str, f32) = (row.try_get(1)?, row.try_get(2)?);
        let count = if count < 0.0 { -count * relation.rows.unwrap_or(0) as f32 } else { count };
        relation.set_distinct(name, count as u64);
        if let Some(column) = relation.columns.iter_mut().find(|it| it.name() == Some(name))
            && let Some(histogram) = row.try_get(3)?
        {
            Arc::make_mut(column).range = range(histogram, column.ty);
        }
    }
    let mut views = Vec::new();
    for row in client.query_typed(VIEWS, &[(&used, Pg::OID_ARRAY)]).await? {
        let name = tables.get(&row.try_get(0)?).map(|view| view.name.clone());
        views.extend(name.zip(row.try_get::<_, Option<String>>(1)?));
    }

    let path = client.query_typed_one("SELECT CAST(current_schemas(false) AS text[])", &[]).await?;
    let relations = tables.into_values().map(|table| Arc::new(table.relation)).collect();
    let schema = Schema::new(&super::system::SYSTEM, path.try_get(0)?, relations);
    Ok(Schema { case_sensitive_tables: true, views, ..schema })
}

/// Reads the ends of a histogram as a [`Column::range`].
fn range(histogram: &str, ty: Type) -> Option<(f64, f64)> {
    let position = |bound: &str| {
        let bound = bound.trim_matches(['{', '}', '"']);
        let microseconds = || Some(string_to_timestamp_nanos(bound).ok()? as f64 / 1e3);
        match ty {
            Type::Int | Type::Decimal | Type::Double => bound.parse().ok(),
            Type::Date => Some(microseconds()? / MICROSECONDS_IN_DAY as f64),
            Type::Timestamp | Type::Instant => microseconds(),
            _ => None,
        }
    };
    let ends = [histogram.split_once(',')?.0, histogram.rsplit_once(',')?.1];
    let [least, most] = ends.map(|bound| position(bound).filter(|it: &f64| it.is_finite()));
    least.zip(most)
}

fn foreign_key(
    table: &Table,
    target: &Table,
    numbers: &[Vec<i16>; 2],
    enforced: bool,
    trust: bool,
) -> Option<ForeignKey> {
    let (columns, targets) = (table.positions(&numbers[0])?, target.positions(&numbers[1])?);
    let pairs = columns.iter().zip(&targets);
    let mut pairs = pairs.map(|(a, b)| (&table.relation.columns[*a], &target.relation.columns[*b]));
    let holds = (trust || enforced && !table.unconstrained && !target.restricted)
        && pairs.all(|(a, b)| a.ty == b.ty && (trust || types::equal_is_same(a, b)));
    let names = targets.iter().map(|i| Some(target.relation.columns[*i].name()?.to_owned()));
    let target_columns = names.collect::<Option<_>>()?;
    holds.then(|| ForeignKey { columns, target: target.name.clone(), target_columns })
}

fn collation(name: Option<String>, deterministic: Option<bool>) -> Option<String> {
    let prefix = if deterministic == Some(true) { "" } else { NONDETERMINISTIC };
    name.map(|name| format!("{prefix}{name}"))
}

pub(super) async fn describe(
    client: &Client,
    user_types: &HashMap<u32, UserType>,
    sql: &str,
) -> Result<Vec<Column>> {
    let statement = client.prepare(&format!("SELECT * FROM ({sql}\n) q")).await?;
    let described = |column: &tokio_postgres::Column, collation| {
        let ty = (column.type_().oid(), column.type_modifier());
        Column { faithful: true, ..types::column(column.name(), ty, collation, user_types) }
    };
    let mut columns: Vec<Column> =
        statement.columns().iter().map(|column| described(column, None)).collect();
    let texts: Vec<usize> = (0..columns.len()).filter(|i| columns[*i].ty == Type::Text).collect();
    if texts.is_empty() {
        return Ok(columns);
    }

    // The protocol does not tell collations. The outer join gives a row to ask about,
    // and the query itself does not run.
    let asked = texts.iter().map(|i| format!("({i}, pg_collation_for(CAST(q.c{i} AS text)))"));
    let collations = format!(
        "SELECT v.i, v.name, o.collisdeterministic
         FROM (SELECT) one LEFT JOIN (SELECT * FROM ({sql}\n) q LIMIT 0) q ({}) ON true
         CROSS JOIN LATERAL (VALUES {}) v (i, name)
         LEFT JOIN pg_collation o ON o.oid = to_regcollation(v.name)
         WHERE o.oid IS DISTINCT FROM 100",
        list((0..columns.len()).map(|i| format!("c{i}")), ", "),
        list(asked, ", "),
    );
    for row in client.query_typed(&collations, &[]).await? {
        let i = row.try_get::<_, i32>(0)? as usize;
        // Where collations conflict there is none, and even `=` raises.
        columns[i] = match collation(row.try_get(1)?, row.try_get(2)?) {
            None => Column {
                native_type: "other".to_owned(),
                ..described(&statement.columns()[i], Some(NONDETERMINISTIC.to_owned()))
            },
            known => described(&statement.columns()[i], known),
        };
    }
    Ok(columns)
}

pub(super) const METADATA: MetadataQueries = MetadataQueries {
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
    extension_tables: Some(
        "SELECT n.nspname::text, c.relname::text
         FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
         JOIN pg_depend d ON d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.deptype = 'e'",
    ),
};

/// This finds the relations of these names, in any schema, and their partitions.
const USED: &str = "
    WITH RECURSIVE used (oid) AS (
        SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE c.relname = ANY (CAST($1 AS name[])) AND n.nspname !~ '^pg_'
          AND c.relkind IN ('r', 'p', 'v', 'm', 'f')
        UNION
        SELECT inhrelid FROM pg_inherits JOIN used ON inhparent = used.oid)";

/// A catalog row gets a new `xmin` at any change, but not from VACUUM or ANALYZE.
const FINGERPRINT: &str = "
    concat_ws(' ', c.oid, c.relname, CAST(c.relnamespace AS regnamespace), c.relrowsecurity,
        c.relforcerowsecurity, c.relowner, c.relacl,
        ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum),
        ARRAY(SELECT xmin FROM pg_index WHERE indrelid = c.oid AND indisunique ORDER BY indexrelid),
        ARRAY(SELECT xmin FROM pg_constraint WHERE conrelid = c.oid ORDER BY oid),
        ARRAY(SELECT xmin FROM pg_trigger WHERE tgrelid = c.oid AND tgisinternal ORDER BY oid),
        ARRAY(SELECT xmin FROM pg_rewrite WHERE ev_class = c.oid ORDER BY oid))";

/// Gives a text for each of `tables` and their partitions. It is `value` of its `pg_class` row `c`.
pub(super) async fn of_each(
    client: &Client,
    prepared: Option<&mut StatementCache>,
    tables: &[TableName],
    value: &str,
) -> Result<Vec<String>> {
    let names = Vec::from_iter(tables.iter().map(|table| &table.name));
    let sql = format!("{USED} SELECT {value} FROM used JOIN pg_class c ON c.oid = used.oid");
    let statement = OptionFuture::from(prepared.map(|cache| cache.get(client, &sql))).await;
    let rows = match statement.transpose()?.flatten() {
        Some(statement) => client.query(&statement, &[&names]).await?,
        None => client.query_typed(&sql, &[(&names, Pg::TEXT_ARRAY)]).await?,
    };
    Ok(rows.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?)
}

pub(super) async fn fingerprint(
    client: &Client,
    prepared: Option<&mut StatementCache>,
    tables: &[TableName],
) -> Result<Fingerprint> {
    of_each(client, prepared, tables, FINGERPRINT).await.map(Fingerprint::of)
}
