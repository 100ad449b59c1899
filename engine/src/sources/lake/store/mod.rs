//! Locates a table's files, which are on disk, in an object store, or behind HTTP.

mod idle_timeout;
mod listing;
mod remote;
mod version;

use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::limits::Limits;
use url::{Position, Url};

pub(super) use self::listing::is_iceberg_metadata;
pub(super) use self::remote::Credentials;
pub(super) use self::version::LocalFile;
use super::{Result, fault};

/// The origin of files on disk.
const LOCAL: &str = "/";

#[derive(Clone, Debug)]
pub(super) struct Location {
    pub store: Arc<dyn ObjectStore>,
    /// The table's one file, or its folder.
    pub root: Path,
    /// The pattern that files under `root` must match, segment by segment.
    pattern: Vec<String>,
    /// The scheme and the host, which stand before a path in a message.
    origin: String,
    pub limits: Limits,
}

impl Location {
    /// Opens a path or a URL. `options` are the store's, by their names in `object_store`.
    pub fn new(path: &str, options: &[(String, String)], limits: Limits) -> Result<Location> {
        let folder = |star: usize| path[..star].rfind('/').map_or(0, |slash| slash + 1);
        let (fixed, pattern) = path.split_at(path.find('*').map_or(path.len(), folder));
        let pattern = pattern.split_terminator('/').map(str::to_owned).collect();
        let local = |path: &std::path::Path| {
            let path = if path.as_os_str().is_empty() { ".".as_ref() } else { path };
            let root = path.canonicalize().map_err(|error| match error.kind() {
                std::io::ErrorKind::NotFound => missing(path),
                _ => fault(format_args!("cannot read `{}`: {error}", path.display())),
            })?;
            let root = Path::from_absolute_path(root).map_err(fault)?;
            Ok(Location { root, ..Location::disk(limits) })
        };
        let location = match fixed.contains("://").then(|| Url::parse(fixed)) {
            None => local(fixed.as_ref()),
            Some(Err(why)) => Err(fault(format_args!("its URL is not valid: {why}"))),
            Some(Ok(url)) => match url.to_file_path() {
                Ok(path) if url.scheme() == "file" => local(&path),
                _ => Location::remote(&url, options, Credentials::default(), limits),
            },
        };
        Ok(Location { pattern, ..location? })
    }

    /// Opens the location that a catalog gives for a table, whose URL is not percent-encoded.
    pub fn of_catalog(
        url: &str,
        options: &[(String, String)],
        credentials: Credentials,
        limits: Limits,
    ) -> Result<Location> {
        let store = match url.split_once("://").filter(|_| !is_on_disk(url)) {
            None => Location::disk(limits),
            Some((scheme, rest)) => {
                let origin = format!("{scheme}://{}", rest.split('/').next().unwrap_or(rest));
                Location::remote(&origin.parse().map_err(fault)?, options, credentials, limits)?
            }
        };
        Ok(Location { root: store.resolve(url)?, ..store })
    }

    fn disk(limits: Limits) -> Location {
        let (store, origin) = (Arc::new(LocalFileSystem::new()), LOCAL.to_owned());
        Location { store, root: Path::default(), pattern: Vec::new(), origin, limits }
    }

    fn remote(
        url: &Url,
        options: &[(String, String)],
        credentials: Credentials,
        limits: Limits,
    ) -> Result<Location> {
        if url.password().is_some() || url.query().is_some() {
            let error = fault("a URL with a password or a query is not supported");
            return Err(error.hint("a store's keys go in the source's `options`"));
        }
        let origin = format!("{}/", &url[..Position::BeforePath]);
        let store = remote::store(url.scheme(), &origin, options, credentials, limits.silence)?;
        let root = Path::from_url_path(url.path()).map_err(fault)?;
        Ok(Location { store, root, pattern: Vec::new(), origin, limits })
    }

    pub fn is_local(&self) -> bool {
        self.origin == LOCAL
    }

    fn is_on_web(&self) -> bool {
        self.origin.starts_with("http")
    }

    /// Returns the root as the URL of a folder.
    pub fn url(&self) -> Result<Url> {
        let origin = if self.is_local() { "file:///" } else { &self.origin };
        let mut url = Url::parse(origin).map_err(fault)?;
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(self.root.parts()).push("");
        }
        Ok(url)
    }

    pub fn show(&self, path: &Path) -> String {
        format!("{}{path}", self.origin)
    }

    pub fn unreadable(&self, path: &Path, why: impl std::fmt::Display) -> Diagnostic {
        fault(format_args!("cannot read `{}`: {}", self.show(path), without_echo(&why.to_string())))
    }

    /// Reports the innermost cause of a store's error, since the outer ones say little.
    pub fn failed(&self, path: &Path, error: &object_store::Error) -> Diagnostic {
        let mut cause: &dyn std::error::Error = error;
        while let Some(source) = cause.source() {
            cause = source;
        }
        match error {
            object_store::Error::NotFound { .. } => self.unreadable(path, "no such file"),
            _ => self.unreadable(path, cause),
        }
    }

    pub fn under(&self, relative: &str) -> Result<Path> {
        let path = format!("{}/{}", self.root, relative.trim_start_matches('/'));
        Path::parse(path).map_err(fault)
    }

    /// Returns the path of an absolute URL, which is not percent-encoded and must be in this store.
    pub fn resolve(&self, url: &str) -> Result<Path> {
        match without_scheme(url).strip_prefix(without_scheme(&self.origin)) {
            Some(path) if is_on_disk(url) == self.is_local() => Path::parse(path).map_err(fault),
            _ => Err(fault(format_args!("its file `{url}` is outside `{}`", self.origin))),
        }
    }

    pub async fn bytes(&self, path: &Path) -> Result<Bytes> {
        let read = async { self.store.get(path).await?.bytes().await };
        read.await.map_err(|error| self.failed(path, &error))
    }

    pub async fn about(&self, path: &Path) -> Result<ObjectMeta> {
        self.store.head(path).await.map_err(|error| self.failed(path, &error))
    }

    /// Reads the first bytes of a file.
    pub async fn start(&self, file: &ObjectMeta) -> Result<Bytes> {
        let path = &file.location;
        match self.store.get_range(path, 0..file.size.min(64)).await {
            Ok(bytes) => Ok(bytes),
            // A web server need not serve ranges.
            Err(_) => {
                let first =
                    async { self.store.get(path).await?.into_stream().next().await.transpose() };
                Ok(first.await.map_err(|error| self.failed(path, &error))?.unwrap_or_default())
            }
        }
    }

    /// Lists all the files under a folder, in the order of their paths.
    pub async fn list(&self, folder: &Path) -> Result<Vec<ObjectMeta>> {
        let files = self.store.list(Some(folder)).try_collect::<Vec<_>>().await;
        let mut files = files.map_err(|error| self.failed(folder, &error))?;
        files.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(files)
    }
}

fn is_on_disk(url: &str) -> bool {
    url.starts_with('/') || url.starts_with("file:")
}

/// Drops the scheme, since writers spell `/a` as `file:/a` or `file:///a`, and `s3:` as `s3a:`.
pub(super) fn without_scheme(url: &str) -> &str {
    match url.split_once(':') {
        Some((scheme, rest)) if rest.starts_with('/') && !scheme.contains('/') => rest,
        _ => url.trim_start_matches("./"),
    }
    .trim_start_matches('/')
}

/// Shortens an error from S3, which may repeat the request with its session token.
fn without_echo(message: &str) -> String {
    let part = |tag: &str| Some(message.split_once(tag)?.1.split_once("</")?.0);
    match (message.split_once('<'), part("<Code>")) {
        (Some((before, _)), Some(code)) => {
            format!("{before}{code}: {}", part("<Message>").unwrap_or_default())
        }
        _ => message.to_owned(),
    }
}

fn missing(path: &std::path::Path) -> Diagnostic {
    let entries = path.parent().and_then(|folder| folder.join(".").read_dir().ok());
    let names = entries.into_iter().flatten().flatten();
    let names: Vec<String> = names.filter_map(|it| it.file_name().into_string().ok()).collect();
    fault(format_args!("cannot read `{}`: no such file or folder", path.display())).suggest(
        &path.file_name().unwrap_or_default().to_string_lossy(),
        names.iter().map(String::as_str),
    )
}
