//! Public benchmarks, spread over several sources.

use crate::corpus::check;
use crate::support::database::{Database, System};
use crate::support::engine::Engine;
use crate::support::exported::{Exported, GTFS, gtfs_lake, gtfs_on_s3};
use crate::support::workload::{Workload, dealt};
use crate::support::{read, shared, write};

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn gtfs_from_csv() {
    let mut gtfs = Workload::gtfs();
    let folder = tempfile::tempdir().unwrap();
    for (table, _) in GTFS {
        write(&folder, table, &Exported::of(&mut gtfs.database, table).csv());
    }
    let engine = Engine::open(&folder, &gtfs_lake(&gtfs.mapping, str::to_owned)).unwrap();
    check("gtfs/csv", &gtfs, &engine, 18);
}

#[test]
#[ignore = "needs the corpus, PostgreSQL and S3"]
fn gtfs_from_parquet_on_s3() {
    let (gtfs, folder, project) = gtfs_on_s3();
    check("gtfs/s3", &gtfs, &Engine::open(&folder, &project).unwrap(), 18);
}

/// The mapping's joins between triples maps reach across the sources.
#[test]
#[ignore = "needs the corpus, PostgreSQL and MariaDB"]
fn gtfs_from_three_kinds_of_source() {
    let mut gtfs = Workload::gtfs();
    let mut maria = Database::scratch(System::MySql);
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
#[ignore = "needs the corpus"]
fn gtfs_files_open_as_they_are() {
    let root = shared("corpus/gtfs");
    let folder = tempfile::tempdir().unwrap();
    // The header of SHAPES has a shorter name for one column than the mapping has.
    let mapping = read(root.join("mappings/gtfs-rdb.r2rml.ttl"));
    let (before, shapes) = mapping.split_once("\"SHAPES\"").unwrap();
    let mapping =
        format!("{before}\"SHAPES\"{}", shapes.replace("shape_dist_traveled", "shape_dist"));
    let path = |table: &str| format!("{}/csv/{}.csv*", root.display(), table.to_uppercase());
    let engine =
        Engine::open(&folder, &gtfs_lake(&write(&folder, "gtfs.ttl", &mapping), path)).unwrap();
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
#[ignore = "needs the corpus and PostgreSQL"]
fn npd_dealt() {
    let copies = ["npd", "npd_b", "npd_c"].map(Workload::npd_in);
    let folder = tempfile::tempdir().unwrap();
    let engine = Engine::load(dealt(&copies, folder.path(), |number, _| number)).unwrap();
    check("npd/dealt", &copies[0], &engine, 31);
}
