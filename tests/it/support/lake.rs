//! Files for lakes: Parquet, and a folder on a real S3 server.

use std::path::Path;
use std::sync::Arc;

use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::metadata::KeyValue;
use datafusion::parquet::file::properties::WriterProperties;
use object_store::ObjectStoreExt;
use object_store::aws::AmazonS3Builder;
use ontolake::arrow::array::{
    ArrayRef, BinaryArray, Float64Array, Int64Array, RecordBatch, StringArray, StructArray,
};
use ontolake::arrow::compute::{CastOptions, cast_with_options};
use ontolake::arrow::datatypes::DataType;
use url::Url;

use super::proxy::Proxy;
use super::{block_on, entries, needed};

/// A column of this type, from the texts of its values.
pub fn column<'a>(ty: &DataType, texts: impl IntoIterator<Item = Option<&'a str>>) -> ArrayRef {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    cast_with_options(&StringArray::from_iter(texts), ty, &strict).unwrap()
}

pub fn write_parquet(path: &Path, columns: Vec<(&str, ArrayRef)>, group_rows: usize) {
    write_described(path, columns, group_rows, None);
}

/// Writes GeoParquet with the columns `id`, `geom` and `bbox`. `more` adds to the JSON object that
/// describes `geom`.
pub fn write_points(path: &Path, points: &[(i64, [f64; 2])], group_rows: usize, more: &str) {
    let wkb =
        |[x, y]: [f64; 2]| [&[1, 1, 0, 0, 0][..], &x.to_le_bytes(), &y.to_le_bytes()].concat();
    let side = |(at, name): (usize, &'static str)| {
        let values = Float64Array::from_iter_values(points.iter().map(|it| it.1[at % 2]));
        (name, Arc::new(values) as ArrayRef)
    };
    let sides = ["xmin", "ymin", "xmax", "ymax"];
    let boxes = StructArray::try_from(Vec::from_iter(sides.into_iter().enumerate().map(side)));
    let columns: Vec<(&str, ArrayRef)> = vec![
        ("id", Arc::new(Int64Array::from_iter_values(points.iter().map(|it| it.0)))),
        ("geom", Arc::new(BinaryArray::from_iter_values(points.iter().map(|it| wkb(it.1))))),
        ("bbox", Arc::new(boxes.unwrap())),
    ];
    let covering = sides.map(|side| format!(r#""{side}": ["bbox", "{side}"]"#)).join(", ");
    let description = format!(
        r#"{{"version": "1.1.0", "primary_column": "geom", "columns": {{"geom": {{"encoding": "WKB",
        "geometry_types": ["Point"], "covering": {{"bbox": {{{covering}}}}}{more}}}}}}}"#
    );
    write_described(
        path,
        columns,
        group_rows,
        Some(vec![KeyValue::new("geo".into(), description)]),
    );
}

fn write_described(
    path: &Path,
    columns: Vec<(&str, ArrayRef)>,
    group_rows: usize,
    metadata: Option<Vec<KeyValue>>,
) {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    let properties = WriterProperties::builder().set_max_row_group_row_count(Some(group_rows));
    let properties = properties.set_key_value_metadata(metadata).build();
    let file = std::fs::File::create(path).unwrap();
    let mut writer = ArrowWriter::try_new(file, batch.schema(), Some(properties)).unwrap();
    writer.write(&batch).unwrap();
    writer.close().unwrap();
}

/// A copy of a local folder on S3.
pub struct Bucket {
    /// It ends in a slash.
    pub url: String,
    /// Of all its files.
    pub bytes: u64,
    /// ontolake reaches the server through it.
    pub proxy: Proxy,
}

impl Bucket {
    pub fn with(folder: impl AsRef<Path>) -> Bucket {
        let server = Url::parse(&needed("ONTOLAKE_TEST_S3")).unwrap();
        let name = &server.path()[1..];
        let store = AmazonS3Builder::new()
            .with_endpoint(server.origin().ascii_serialization())
            .with_allow_http(true)
            .with_bucket_name(name)
            .with_access_key_id(server.username())
            .with_secret_access_key(server.password().unwrap());
        let store = store.build().unwrap();
        let proxy = Proxy::to(server.as_str());
        let port = proxy.url.port().unwrap();
        let prefix = format!("{}-{port}", std::process::id());
        let (mut waiting, mut bytes) = (entries(&folder), 0);
        while let Some(path) = waiting.pop() {
            if path.is_dir() {
                waiting.extend(entries(path));
                continue;
            }
            let key = format!("{prefix}/{}", path.strip_prefix(&folder).unwrap().display());
            let content = std::fs::read(&path).unwrap();
            bytes += content.len() as u64;
            block_on(store.put(&object_store::path::Path::parse(key).unwrap(), content.into()))
                .unwrap();
        }
        Bucket { url: format!("s3://{name}/{prefix}/"), bytes, proxy }
    }

    /// The line of a source in a project file.
    pub fn options(&self) -> String {
        let url = &self.proxy.url;
        let (key, secret) = (url.username(), url.password().unwrap());
        format!(
            "options = {{ endpoint = 'http://127.0.0.1:{}', access_key_id = '{key}', secret_access_key = '{secret}' }}\n",
            url.port().unwrap()
        )
    }

    /// All the bytes that the server has sent to ontolake, headers included.
    pub fn sent(&self) -> u64 {
        self.proxy.sent()
    }
}
