//! Public benchmarks, spread over several sources.

use std::path::Path;

use ontolake::arrow::datatypes::DataType;

use crate::corpus::check;
use crate::support::database::{Database, System};
use crate::support::engine::Engine;
use crate::support::lake::{Bucket, column, write_parquet};
use crate::support::workload::{Workload, dealt};
use crate::support::{read, shared, write};

const NULL: &str = "\\N";
const GTFS: [(&str, &str); 10] = [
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
struct Exported(Vec<Vec<String>>, Vec<Vec<String>>);

impl Exported {
    fn of(database: &mut Database, table: &str) -> Exported {
        let columns = database.rows(&format!(
            "SELECT column_name, data_type FROM information_schema.columns \
             WHERE table_name = '{table}' ORDER BY ordinal_position"
        ));
        let cells: Vec<_> =
            columns.iter().map(|it| format!("COALESCE({}::text, '{NULL}')", it[0])).collect();
        Exported(columns, database.rows(&format!("SELECT {} FROM {table}", cells.join(", "))))
    }

    fn lines(&self, cell: impl Fn(&str) -> String) -> impl Iterator<Item = String> {
        self.1.iter().map(move |row| row.iter().map(|it| cell(it)).collect::<Vec<_>>().join(","))
    }

    fn csv(&self) -> String {
        let header: Vec<&str> = self.0.iter().map(|it| &*it[0]).collect();
        let cell = |text: &str| {
            if text == NULL { String::new() } else { format!("\"{}\"", text.replace('"', "\"\"")) }
        };
        [header.join(",")].into_iter().chain(self.lines(cell)).map(|line| line + "\n").collect()
    }

    fn parquet(&self, path: &Path) {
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

    fn mysql(&self, table: &str, key: &str) -> String {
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

fn lake(mapping: &Path, path: impl Fn(&str) -> String) -> String {
    let table =
        |(name, key)| format!("tables.{name} = {{ path = '{}', key = [{key}] }}\n", path(name));
    format!("[sources.lake]\nmappings = '{}'\n{}", mapping.display(), GTFS.map(table).concat())
}

#[test]
fn gtfs_from_csv() {
    let Some(mut gtfs) = Workload::gtfs() else { return };
    let folder = tempfile::tempdir().unwrap();
    for (table, _) in GTFS {
        write(&folder, table, &Exported::of(&mut gtfs.database, table).csv());
    }
    let engine = Engine::open(&folder, &lake(&gtfs.mapping, str::to_owned)).unwrap();
    check("gtfs/csv", &gtfs, &engine, 18);
}

#[test]
fn gtfs_from_parquet_on_s3() {
    let Some(mut gtfs) = Workload::gtfs() else { return };
    let folder = tempfile::tempdir().unwrap();
    for (table, _) in GTFS {
        Exported::of(&mut gtfs.database, table)
            .parquet(&folder.path().join(table).join("0.parquet"));
    }
    let Some(bucket) = Bucket::with(&folder) else { return };
    let project =
        lake(&gtfs.mapping, |table| format!("{}{table}/", bucket.url)) + &bucket.options();
    check("gtfs/s3", &gtfs, &Engine::open(&folder, &project).unwrap(), 18);
}

/// The mapping's joins between triples maps reach across the sources.
#[test]
fn gtfs_from_three_kinds_of_source() {
    let Some(mut gtfs) = Workload::gtfs() else { return };
    let Some(mut maria) = Database::scratch(System::MySql) else { return };
    let folder = tempfile::tempdir().unwrap();
    let (mut mapping, mut tables) = (read(&gtfs.mapping), String::new());
    for (at, (table, key)) in GTFS.into_iter().enumerate() {
        let source = ["lake", "pg", "maria"][at % 3];
        mapping = mapping
            .replace(&format!("\"{}\"", table.to_uppercase()), &format!("\"{source}.{table}\""));
        let exported = Exported::of(&mut gtfs.database, table);
        if source == "maria" {
            maria.execute(&exported.mysql(table, key));
        } else if source == "lake" {
            exported.parquet(&folder.path().join(table));
            tables += &format!("tables.{table} = {{ path = '{table}', key = [{key}] }}\n");
        }
    }
    write(&folder, "gtfs.ttl", &mapping);
    let (pg, maria) = (&gtfs.database.url, &maria.url);
    let project = format!(
        "mappings = 'gtfs.ttl'\nsources.pg.url = '{pg}'\nsources.maria.url = '{maria}'\n[sources.lake]\n{tables}"
    );
    check("gtfs/mixed", &gtfs, &Engine::open(&folder, &project).unwrap(), 18);
}

#[test]
fn gtfs_files_open_as_they_are() {
    let Some(root) = shared("corpus/gtfs") else { return };
    let folder = tempfile::tempdir().unwrap();
    // The header of SHAPES has a shorter name for one column than the mapping has.
    let mapping = read(root.join("mappings/gtfs-rdb.r2rml.ttl"));
    let (before, shapes) = mapping.split_once("\"SHAPES\"").unwrap();
    let mapping =
        format!("{before}\"SHAPES\"{}", shapes.replace("shape_dist_traveled", "shape_dist"));
    let path = |table: &str| format!("{}/csv/{}.csv*", root.display(), table.to_uppercase());
    let engine = Engine::open(&folder, &lake(&write(&folder, "gtfs.ttl", &mapping), path)).unwrap();
    let count = |class: &str| {
        engine.lines(&format!("SELECT (COUNT(*) AS ?n) {{ ?x a gtfs:{class} }}")).unwrap().concat()
    };
    let classes = [
        "Agency",
        "CalendarRule",
        "CalendarDateRule",
        "Feed",
        "Frequency",
        "Route",
        "ShapePoint",
        "StopTime",
        "Stop",
        "Trip",
    ];
    for ((table, _), class) in GTFS.into_iter().zip(classes) {
        let file = root.join(format!("csv/{}.csv", table.to_uppercase()));
        let text = read(if file.exists() { file } else { file.with_extension("csv.gz") });
        assert_eq!(count(class), (text.lines().count() - 1).to_string(), "{table}");
    }
    let name = engine.lines("SELECT ?n { ?r gtfs:shortName '1'; gtfs:longName ?n }").unwrap();
    assert_eq!(name, ["Pinar de Chamartín-Valdecarros"]);
}

/// The mapping's entries are dealt in turn, so most joins of one table's columns span sources.
#[test]
fn npd_dealt() {
    let copies: Option<Vec<_>> =
        ["npd", "npd_b", "npd_c"].into_iter().map(Workload::npd_in).collect();
    let Some(copies) = copies else { return };
    let folder = tempfile::tempdir().unwrap();
    let engine = Engine::load(dealt(&copies, folder.path(), |number, _| number)).unwrap();
    check("npd/dealt", &copies[0], &engine, 31);
}
