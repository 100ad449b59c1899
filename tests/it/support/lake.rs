//! Files for lakes: Parquet, and a folder on a real S3 server.

use std::path::Path;

use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use object_store::ObjectStoreExt;
use object_store::aws::AmazonS3Builder;
use ontolake::arrow::array::{ArrayRef, RecordBatch, StringArray};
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
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    let properties =
        WriterProperties::builder().set_max_row_group_row_count(Some(group_rows)).build();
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
