//! A digest of what PostgreSQL's catalog says of some tables.

use ontolake_catalog::schema::TableName;
use tokio_postgres::Client;
use tokio_postgres::types::Type as Pg;

use crate::driver::Fingerprint;
use crate::error::Result;

/// One row for each relation of these names, in any schema, and for each of their partitions. A
/// catalog row gets a new `xmin` at any change, and VACUUM and ANALYZE change none of those used here.
const RELATIONS: &str = "
    WITH RECURSIVE used (oid) AS (
        SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE c.relname = ANY (CAST($1 AS name[])) AND n.nspname !~ '^pg_'
          AND c.relkind IN ('r', 'p', 'v', 'm', 'f')
        UNION
        SELECT inhrelid FROM pg_inherits JOIN used ON inhparent = used.oid)
    SELECT concat_ws(' ', c.oid, c.relname, CAST(c.relnamespace AS regnamespace), c.relrowsecurity,
        c.relforcerowsecurity, c.relowner, c.relacl,
        ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum),
        ARRAY(SELECT xmin FROM pg_index WHERE indrelid = c.oid AND indisunique ORDER BY indexrelid),
        ARRAY(SELECT xmin FROM pg_constraint WHERE conrelid = c.oid ORDER BY oid),
        ARRAY(SELECT xmin FROM pg_trigger WHERE tgrelid = c.oid AND tgisinternal ORDER BY oid),
        ARRAY(SELECT xmin FROM pg_rewrite WHERE ev_class = c.oid ORDER BY oid))
    FROM used JOIN pg_class c ON c.oid = used.oid";

pub(super) async fn read(client: &Client, tables: &[TableName]) -> Result<Fingerprint> {
    let names = Vec::from_iter(tables.iter().map(|table| &table.name));
    let rows = client.query_typed(RELATIONS, &[(&names, Pg::TEXT_ARRAY)]).await?;
    let rows = rows.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?;
    Ok(Fingerprint::of(rows))
}
