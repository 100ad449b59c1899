//! Finds a Parquet file's columns of shapes, and their bounding boxes.
//!
//! GeoParquet describes them as JSON in the footer's metadata. Parquet's own types GEOMETRY and
//! GEOGRAPHY describe them in the schema, and have boxes in their statistics.

use std::collections::HashMap;

use arrow::datatypes::Field;
use datafusion::parquet::basic::LogicalType;
use datafusion::parquet::file::metadata::{FileMetaData, RowGroupMetaData};
use datafusion::parquet::file::statistics::Statistics;
use ontolake_connectors::arrow_types::GEOMETRY;
use ontolake_geometry::{Rect, system_named};
use serde_json::Value;

const POINTS: &str = " points";

#[derive(Debug, Default)]
pub(super) struct ShapeColumn {
    /// The value for the field's metadata under [`GEOMETRY`].
    pub note: String,
    /// The box of all the file's shapes.
    bounds: Option<Rect>,
    /// The paths of the columns that hold each shape's west, south, east and north.
    covering: Option<[Vec<String>; 4]>,
}

/// Lists the columns of WKB by their names.
pub(super) fn shape_columns(file: &FileMetaData) -> HashMap<String, ShapeColumn> {
    let property = |key: &str| {
        let mut pairs = file.key_value_metadata().into_iter().flatten();
        serde_json::from_str::<Value>(pairs.find(|it| it.key == key)?.value.as_ref()?).ok()
    };
    let mut columns = HashMap::new();
    for field in file.schema().get_fields() {
        let crs = match field.get_basic_info().logical_type_ref() {
            Some(LogicalType::Geometry(ty)) => ty.crs.as_deref(),
            Some(LogicalType::Geography(ty)) => ty.crs.as_deref(),
            _ => continue,
        };
        let crs = crs.map(|text| match text.strip_prefix("projjson:") {
            Some(key) => property(key).unwrap_or_default(),
            None => serde_json::from_str(text).unwrap_or_else(|_| text.into()),
        });
        let note = srid(crs.as_ref());
        columns.insert(field.name().to_owned(), ShapeColumn { note, ..ShapeColumn::default() });
    }
    let described = property("geo").unwrap_or_default();
    for (name, column) in described["columns"].as_object().into_iter().flatten() {
        if column["encoding"] == "WKB" {
            columns.insert(name.clone(), geo_parquet(column));
        }
    }
    columns
}

fn geo_parquet(column: &Value) -> ShapeColumn {
    let kinds = column["geometry_types"].as_array().map_or(&[][..], Vec::as_slice);
    let are_points = !kinds.is_empty() && kinds.iter().all(|it| it == "Point" || it == "Point Z");
    let note = srid(column.get("crs")) + if are_points { POINTS } else { "" };
    let sides: Option<Vec<f64>> = serde_json::from_value(column["bbox"].clone()).ok();
    let bounds = match sides.as_deref() {
        Some(&[west, south, east, north] | &[west, south, _, east, north, _]) => {
            widened([west, south, east, north])
        }
        _ => None,
    };
    let path = |side: &str| serde_json::from_value(column["covering"]["bbox"][side].clone()).ok();
    let covering = || Some([path("xmin")?, path("ymin")?, path("xmax")?, path("ymax")?]);
    ShapeColumn { note, bounds, covering: covering() }
}

/// Gives the SRID of a system in PROJJSON or by name, or an empty text if it has none. A column that
/// says nothing of its system is in CRS84.
fn srid(crs: Option<&Value>) -> String {
    let name = match crs {
        None => "OGC:CRS84".to_owned(),
        Some(Value::String(name)) => name.replace("srid:", "EPSG:"),
        Some(json) => {
            format!("{}:{}", json["id"]["authority"], json["id"]["code"]).replace('"', "")
        }
    };
    let urn = format!("urn:ogc:def:crs:{}", name.replace(':', "::"));
    system_named(&urn).map_or_else(String::new, |srid| srid.as_stored().0.to_string())
}

/// Makes a box with room for the rounding of a writer that keeps 32-bit floats. One that wraps
/// around the 180th meridian gives `None`.
fn widened([west, south, east, north]: [f64; 4]) -> Option<Rect> {
    let [west, south] = [west, south].map(|it| f64::from((it as f32).next_down()));
    let [east, north] = [east, north].map(|it| f64::from((it as f32).next_up()));
    (west <= east && south <= north).then(|| Rect::new((west, south), (east, north)))
}

impl ShapeColumn {
    /// Returns a box that holds all the shapes of a row group.
    pub fn bounds(&self, name: &str, group: &RowGroupMetaData) -> Option<Rect> {
        let chunk =
            |path: &[String]| group.columns().iter().find(|it| it.column_path().parts() == path);
        let side = |(at, path): (usize, &Vec<String>)| match chunk(path)?.statistics()? {
            Statistics::Double(it) => [it.min_opt(), it.max_opt()][at / 2].copied(),
            Statistics::Float(it) => [it.min_opt(), it.max_opt()][at / 2].copied().map(f64::from),
            _ => None,
        };
        let covered = || {
            let sides: Vec<f64> =
                self.covering.as_ref()?.iter().enumerate().map(side).collect::<Option<_>>()?;
            widened(sides.try_into().ok()?)
        };
        let native = || {
            let own = chunk(&[name.to_owned()])?.geo_statistics()?.bounding_box()?;
            widened([own.get_xmin(), own.get_ymin(), own.get_xmax(), own.get_ymax()])
        };
        covered().or_else(native).or(self.bounds)
    }
}

pub(super) fn note_of(field: &Field) -> Option<&str> {
    field.metadata().get(GEOMETRY).map(String::as_str)
}

/// Returns what holds of the shapes of two files, or `None` if their systems differ.
pub(super) fn common_note<'n>(a: &'n str, b: &'n str) -> Option<&'n str> {
    let system = a.trim_end_matches(POINTS);
    (system == b.trim_end_matches(POINTS)).then_some(if a == b { a } else { system })
}
