//! Files for lakes: Parquet, and a folder on a real S3 server.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use object_store::ObjectStoreExt;
use object_store::aws::AmazonS3Builder;
use ontolake::arrow::array::{ArrayRef, RecordBatch, StringArray};
use ontolake::arrow::compute::{CastOptions, cast_with_options};
use ontolake::arrow::datatypes::DataType;
use url::Url;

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
    server: Url,
    /// That of a relay, which counts what the server sends.
    port: u16,
    sent: Arc<AtomicU64>,
}

impl Bucket {
    /// `None` without the server.
    pub fn with(folder: impl AsRef<Path>) -> Option<Bucket> {
        let server = Url::parse(&needed("ONTOLAKE_TEST_S3")?).unwrap();
        let (name, sent) = (&server.path()[1..], Arc::new(AtomicU64::new(0)));
        let store = AmazonS3Builder::new()
            .with_endpoint(server.origin().ascii_serialization())
            .with_allow_http(true)
            .with_bucket_name(name)
            .with_access_key_id(server.username())
            .with_secret_access_key(server.password().unwrap());
        let store = store.build().unwrap();
        let port = relay(
            format!("{}:{}", server.host_str().unwrap(), server.port().unwrap()),
            sent.clone(),
        );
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
        Some(Bucket { url: format!("s3://{name}/{prefix}/"), bytes, server, port, sent })
    }

    /// The line of a source in a project file.
    pub fn options(&self) -> String {
        let (key, secret) = (self.server.username(), self.server.password().unwrap());
        format!(
            "options = {{ endpoint = 'http://127.0.0.1:{}', access_key_id = '{key}', secret_access_key = '{secret}' }}\n",
            self.port
        )
    }

    /// All the bytes that the server has sent to ontolake, headers included.
    pub fn sent(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }
}

fn relay(server: String, sent: Arc<AtomicU64>) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let copy = |mut from: TcpStream, mut to: TcpStream, count: Arc<AtomicU64>| {
        to.set_nodelay(true).unwrap();
        std::thread::spawn(move || {
            let mut buffer = vec![0; 1 << 16];
            while let Ok(read @ 1..) = from.read(&mut buffer) {
                count.fetch_add(read as u64, Ordering::Relaxed);
                if to.write_all(&buffer[..read]).is_err() {
                    break;
                }
            }
            _ = to.shutdown(Shutdown::Both);
        })
    };
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let server = TcpStream::connect(&server).unwrap();
            copy(client.try_clone().unwrap(), server.try_clone().unwrap(), Arc::default());
            copy(server, client, sent.clone());
        }
    });
    port
}
