//! Workloads that are so many times as large as the original.

use super::support::database::System;
use super::support::workload::Workload;

/// Each university is a copy of the first.
pub fn lubm(times: usize) -> Workload {
    Workload::lubm_with(System::Postgres, &copies(times, "^(uniid|universityid)$", "%I + copy"))
}

/// Each copy of the feed has identifiers of its own.
pub fn gtfs(times: usize) -> Workload {
    let keys = "^((agency|route|service|shape|stop|trip)_id|parent_station|feed_publisher_name)$";
    Workload::gtfs_with(&copies(times, keys, "%I || ''x'' || copy"))
}

/// PostgreSQL that makes every table so many times as large. In each `copy`, the columns whose
/// names match `keys` are `changed`, an SQL string in which `%I` is the column.
fn copies(times: usize, keys: &str, changed: &str) -> String {
    if times == 1 {
        return String::new();
    }
    format!(
        "\nSET session_replication_role = replica;
        DO $$ DECLARE t record; BEGIN FOR t IN
            SELECT table_name, string_agg(
                format(CASE WHEN column_name ~ '{keys}' THEN '{changed}' ELSE '%I' END, column_name),
                ', ' ORDER BY ordinal_position) AS columns
            FROM information_schema.columns WHERE table_schema = 'public' GROUP BY table_name
        LOOP FOR n IN 1..{times} - 1 LOOP
            IF n = 1 THEN EXECUTE format('CREATE TEMP TABLE original AS TABLE %I', t.table_name); END IF;
            EXECUTE format('INSERT INTO %I SELECT %s FROM original, (SELECT %s AS copy) c',
                t.table_name, t.columns, n);
        END LOOP; DROP TABLE original; END LOOP; END $$;\n"
    )
}
