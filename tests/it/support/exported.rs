//! The tables of GTFS, taken from PostgreSQL to files and to other databases.

use std::path::Path;

use ontolake::arrow::datatypes::DataType;
use tempfile::TempDir;

use super::database::{Database, System};
use super::lake::{Bucket, column, write_parquet};
use super::workload::Workload;

const FILE_PAGES: usize = 4096;
const NULL: &str = "\\N";
pub const GTFS: [(&str, &str); 10] = [
    ("agency", "'agency_id'"),
    ("calendar", "'service_id'"),
    ("calendar_dates", "'service_id', 'date'"),
    ("feed_info", "'feed_publisher_name'"),
    ("frequencies", "'trip_id', 'start_time'"),
    ("routes", "'route_id'"),
    ("shapes", "'shape_id', 'shape_pt_sequence'"),
    ("stop_times", "'trip_id', 'stop_id', 'arrival_time'"),
    ("stops", "'stop_id'"),
    ("trips", "'trip_id'"),
];

/// A table of PostgreSQL: each column's name and type, and the rows as text.
pub struct Exported(Vec<Vec<String>>, Vec<Vec<String>>);

impl Exported {
    pub fn of(database: &mut Database, table: &str) -> Exported {
        Exported::part(database, table, "TRUE")
    }

    fn part(database: &mut Database, table: &str, condition: &str) -> Exported {
        let columns = database.rows(&format!(
            "SELECT column_name, data_type FROM information_schema.columns \
             WHERE table_name = '{table}' ORDER BY ordinal_position"
        ));
        let cells: Vec<_> =
            columns.iter().map(|it| format!("COALESCE({}::text, '{NULL}')", it[0])).collect();
        Exported(
            columns,
            database.rows(&format!("SELECT {} FROM {table} WHERE {condition}", cells.join(", "))),
        )
    }

    fn lines(&self, cell: impl Fn(&str) -> String) -> impl Iterator<Item = String> {
        self.1.iter().map(move |row| row.iter().map(|it| cell(it)).collect::<Vec<_>>().join(","))
    }

    pub fn csv(&self) -> String {
        let header: Vec<&str> = self.0.iter().map(|it| &*it[0]).collect();
        let cell = |text: &str| {
            if text == NULL { String::new() } else { format!("\"{}\"", text.replace('"', "\"\"")) }
        };
        [header.join(",")].into_iter().chain(self.lines(cell)).map(|line| line + "\n").collect()
    }

    pub fn parquet(&self, path: &Path) {
        let columns = self.0.iter().enumerate().map(|(at, described)| {
            let ty = match &*described[1] {
                "integer" => DataType::Int32,
                "numeric" => DataType::Decimal128(30, 15),
                "date" => DataType::Date32,
                _ => DataType::Utf8,
            };
            (
                &*described[0],
                column(&ty, self.1.iter().map(|row| Some(&*row[at]).filter(|it| *it != NULL))),
            )
        });
        write_parquet(path, columns.collect(), 10_000);
    }

    pub fn mysql(&self, table: &str, key: &str) -> String {
        let ty = |name: &str| {
            name.replace("character varying", "VARCHAR(200)").replace("numeric", "DECIMAL(30,15)")
        };
        let columns: Vec<_> = self.0.iter().map(|it| format!("{} {}", it[0], ty(&it[1]))).collect();
        let cell =
            |text: &str| if text == NULL { "NULL".to_owned() } else { System::MySql.quote(text) };
        let (columns, rows) =
            (columns.join(", "), self.lines(cell).collect::<Vec<_>>().join("), ("));
        let key = key.replace('\'', "");
        format!(
            "CREATE TABLE {table} ({columns}, PRIMARY KEY ({key}));\nINSERT INTO {table} VALUES ({rows});\n"
        )
    }
}

/// A project whose tables are each at a `path`.
pub fn gtfs_lake(mapping: &Path, path: impl Fn(&str) -> String) -> String {
    let table =
        |(name, key)| format!("tables.{name} = {{ path = '{}', key = [{key}] }}\n", path(name));
    format!("[sources.lake]\nmappings = '{}'\n{}", mapping.display(), GTFS.map(table).concat())
}

/// The workload, a folder to work in, and a project that reads its tables as Parquet from S3.
pub fn gtfs_on_s3() -> (Workload, TempDir, String) {
    let (mut gtfs, folder) = (Workload::gtfs(), tempfile::tempdir().unwrap());
    gtfs_as_parquet(&mut gtfs.database, folder.path());
    let bucket = Bucket::with(&folder);
    let project = gtfs_lake(&gtfs.mapping, |table| format!("{}{table}/", bucket.url));
    (gtfs, folder, project + &bucket.options())
}

/// A folder for each table.
pub fn gtfs_as_parquet(database: &mut Database, folder: &Path) {
    for (table, _) in GTFS {
        let pages = database.rows(&format!("SELECT pg_relation_size('{table}') / 8192"));
        for start in (0..pages[0][0].parse().unwrap()).step_by(FILE_PAGES) {
            let own = format!("ctid >= '({start},0)' AND ctid < '({},0)'", start + FILE_PAGES);
            Exported::part(database, table, &own)
                .parquet(&folder.join(format!("{table}/{start}.parquet")));
        }
    }
}
