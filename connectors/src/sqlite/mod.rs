//! The connector for SQLite.

mod address;
#[cfg(feature = "sqlite")]
mod decode;
#[cfg(feature = "sqlite")]
mod dialect;
#[cfg(feature = "sqlite")]
mod driver;
#[cfg(feature = "sqlite")]
mod file;
#[cfg(feature = "sqlite")]
mod functions;
#[cfg(feature = "sqlite")]
mod introspect;
mod system;
#[cfg(feature = "sqlite")]
mod types;

use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use self::address::SqliteAddress;
use crate::driver::Connector;
use crate::url::{Options, Url};

/// The bytes with which a database file starts.
const HEADER: &[u8] = b"SQLite format 3\0";

pub(crate) const CONNECTOR: Connector = Connector {
    schemes: &["sqlite", "sqlite3"],
    url_forms: "`sqlite:`",
    file_prefixes: &["jdbc:sqlite:file:", "jdbc:sqlite:", "sqlite://", "sqlite:file:", "sqlite:"],
    feature: "sqlite",
    system: &system::SYSTEM,
    endpoint: cfg_select! { feature = "sqlite" => Some(driver::endpoint), _ => None },
};

/// Returns the file that an SQLite URL names, unless that is a database. Such a file holds SQL
/// text, which is read only when the source is opened, or it does not exist yet.
pub fn sqlite_script(url: &str) -> Option<PathBuf> {
    let options = Options { url: url.to_owned(), ..Options::default() };
    let url = Url::new(&options).filter(|url| CONNECTOR.schemes.contains(&url.scheme.as_str()))?;
    let path = SqliteAddress::parse(&url).ok()?.path;
    let mut start = [0; HEADER.len()];
    let read = File::open(&path).and_then(|mut file| file.read_exact(&mut start));
    (read.is_err() || start[..] != *HEADER).then_some(path)
}
