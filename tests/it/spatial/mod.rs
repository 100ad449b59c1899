//! GeoSPARQL: against PostGIS, over each source of shapes, and across sources.

mod example;
mod indexes;
mod joins;
mod oracle;
mod pushdown;
mod shapes;
mod sources;

use std::path::Path;

use crate::support::database::{Database, System};
use crate::support::engine::{Engine, Setup};
use crate::support::{obda, write};

const EPSG: &str = "http://www.opengis.net/def/crs/EPSG/0/";

fn postgis() -> Database {
    let mut database = Database::scratch(System::Postgres);
    database.execute("CREATE EXTENSION postgis");
    database
}

/// Maps one database with these pairs of a target and its source.
fn setup(folder: impl AsRef<Path>, database: &Database, entries: &[(&str, &str)]) -> Setup {
    let mapping = write(folder, "shapes.obda", &obda(entries));
    Setup { sources: vec![database.source("db").mapping(mapping)], ..Setup::default() }
}

/// The sorted lines of an answer, in which the IRIs lack `http://e/`.
#[track_caller]
fn lines(engine: &Engine, query: &str) -> Vec<String> {
    let lines = engine.lines(query).unwrap_or_else(|why| panic!("{query}\n{why}"));
    lines.iter().map(|line| line.replace("http://e/", "")).collect()
}

/// The number in an environment variable, or else the default.
fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().unwrap())
}

/// The bytes that the query reads from a lake.
fn bytes_read(engine: &Engine, query: &str) -> usize {
    let shown = engine.analyze(query).unwrap().to_string();
    shown.split_once(" bytes from ").unwrap().0.rsplit(' ').next().unwrap().parse().unwrap()
}
