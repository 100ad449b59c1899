//! Where a table's files are: on disk, in an object store, or behind HTTP.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::http::HttpBuilder;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ClientOptions, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::limits::Limits;
use url::{Position, Url};

use super::patient::Patient;
use super::{Result, fault};

const RETRIES: usize = 3;

#[derive(Clone, Debug)]
pub(super) struct Location {
    pub store: Arc<dyn ObjectStore>,
    /// A file or a folder.
    pub root: Path,
    /// What files under `root` must match, segment by segment.
    pattern: Vec<String>,
    /// What stands before a path in a message.
    origin: String,
    pub limits: Limits,
}

impl Location {
    /// `options` are those of the store, by the names that `object_store` has for them.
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
            let store: Arc<dyn ObjectStore> = Arc::new(LocalFileSystem::new());
            Ok((store, Path::from_absolute_path(root).map_err(fault)?, "/".to_owned()))
        };
        let (store, root, origin) = match fixed.contains("://").then(|| Url::parse(fixed)) {
            None => local(fixed.as_ref()),
            Some(Err(why)) => Err(fault(format_args!("its URL is not valid: {why}"))),
            Some(Ok(url)) => match url.to_file_path() {
                Ok(path) if url.scheme() == "file" => local(&path),
                _ => remote(&url, options, limits.silence),
            },
        }?;
        Ok(Location { store, root, pattern, origin, limits })
    }

    pub fn is_local(&self) -> bool {
        self.origin == "/"
    }

    pub fn show(&self, path: &Path) -> String {
        format!("{}{path}", self.origin)
    }

    pub fn unreadable(&self, path: &Path, why: impl std::fmt::Display) -> Diagnostic {
        fault(format_args!("cannot read `{}`: {why}", self.show(path)))
    }

    /// A store's errors wrap the telling one in others that say little.
    pub fn failed(&self, path: &Path, error: &object_store::Error) -> Diagnostic {
        let mut cause: &dyn std::error::Error = error;
        while let Some(source) = cause.source() {
            cause = source;
        }
        match error {
            object_store::Error::NotFound { .. } => self.unreadable(path, "no such file"),
            _ => self.unreadable(path, without_echo(&cause.to_string())),
        }
    }

    pub fn under(&self, relative: &str) -> Result<Path> {
        let path = format!("{}/{}", self.root, relative.trim_start_matches('/'));
        Path::parse(path).map_err(fault)
    }

    /// The path of an absolute URL, which is not percent-encoded and must be in this store.
    pub fn resolve(&self, url: &str) -> Result<Path> {
        let without_scheme = |url: &str| match url.split_once(':') {
            Some((_, rest)) if rest.starts_with('/') => rest.trim_start_matches('/').to_owned(),
            _ => url.trim_start_matches('/').to_owned(),
        };
        let is_local = |url: &str| url.starts_with('/') || url.starts_with("file:");
        let path = without_scheme(url);
        match path.strip_prefix(&without_scheme(&self.origin)) {
            Some(path) if is_local(url) == is_local(&self.origin) => {
                Path::parse(path).map_err(fault)
            }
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

    /// A file's first bytes.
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

    /// All that lies under a folder, in order of path.
    pub async fn list(&self, folder: &Path) -> Result<Vec<ObjectMeta>> {
        let files = self.store.list(Some(folder)).try_collect::<Vec<_>>().await;
        let mut files = files.map_err(|error| self.failed(folder, &error))?;
        files.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(files)
    }

    /// The root, if it is one file.
    pub async fn file(&self) -> Result<Option<ObjectMeta>> {
        if !self.pattern.is_empty() || self.root.as_ref().is_empty() {
            return Ok(None);
        }
        match self.store.head(&self.root).await {
            // An empty object may only mark a folder.
            Ok(file) => Ok(Some(file).filter(|file| file.size > 0)),
            Err(object_store::Error::NotFound { .. }) if !self.origin.starts_with("http") => {
                Ok(None)
            }
            Err(error) => Err(self.failed(&self.root, &error)),
        }
    }

    /// The names of the folders right under the root.
    pub async fn folders(&self) -> Result<Vec<String>> {
        let listed = self.store.list_with_delimiter(Some(&self.root)).await;
        let folders = listed.map_err(|error| self.failed(&self.root, &error))?.common_prefixes;
        Ok(folders.iter().filter_map(|folder| Some(folder.filename()?.to_owned())).collect())
    }

    /// The segments of a path after the root.
    pub fn relative<'p>(&self, path: &'p Path) -> Vec<&'p str> {
        let rest = path.as_ref().strip_prefix(self.root.as_ref()).unwrap_or_default();
        rest.split('/').filter(|segment| !segment.is_empty()).collect()
    }

    /// The root, or the files under it that hold data.
    pub async fn data_files(&self) -> Result<Vec<ObjectMeta>> {
        if let Some(file) = self.file().await? {
            return Ok(vec![file]);
        }
        let mut files = self.list(&self.root).await?;
        files.retain(|file| {
            let segments = self.relative(&file.location);
            segments.len() >= self.pattern.len()
                && self.pattern.iter().zip(segments).all(|(pattern, name)| matches(pattern, name))
        });
        // Their files include rows that were deleted.
        let logged = |file: &&ObjectMeta| {
            let is_log = |name: &&str| {
                ["_delta_log", ".hoodie"].contains(name) || name.ends_with(".metadata.json")
            };
            self.relative(&file.location).iter().any(is_log)
        };
        if let Some(log) = files.iter().find(logged) {
            let log = self.show(&log.location);
            let error = fault(format_args!("its folder holds the log of another table: `{log}`"));
            return Err(
                error.hint("name the root of one Delta or Iceberg table; Hudi is not supported")
            );
        }
        let is_aside = |name: &&str| {
            name.starts_with(['_', '.']) && !name.contains('=')
                || [".crc", ".md"].iter().any(|end| name.ends_with(end))
        };
        files.retain(|file| file.size > 0 && !self.relative(&file.location).iter().any(is_aside));
        Ok(files)
    }
}

/// S3's account of an error may repeat the request, with its session token.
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

/// `*` stands for any text.
fn matches(pattern: &str, name: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else { return pattern == name };
    let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = name.strip_prefix(first).and_then(|name| name.strip_suffix(last));
    let after = |inner| {
        middle.split('*').try_fold(inner, |rest: &str, part| Some(rest.split_once(part)?.1))
    };
    inner.and_then(after).is_some()
}

fn remote(
    url: &Url,
    options: &[(String, String)],
    silence: Duration,
) -> Result<(Arc<dyn ObjectStore>, Path, String)> {
    if url.password().is_some() || url.query().is_some() {
        let error = fault("a URL with a password or a query is not supported");
        return Err(error.hint("a store's keys go in the source's `options`"));
    }
    let origin = format!("{}/", &url[..Position::BeforePath]);
    let retry = RetryConfig { max_retries: RETRIES, ..RetryConfig::default() };
    let store: Arc<dyn ObjectStore> = match url.scheme() {
        "s3" | "s3a" => {
            let parse = |(key, value): &(String, String)| match key.parse() {
                Ok(key) => Ok((key, value.clone())),
                Err(_) => Err(fault(format_args!("S3 has no option `{key}`"))),
            };
            let options: Vec<_> = options.iter().map(parse).collect::<Result<_>>()?;
            // The environment's session token does not belong to the source's own keys.
            let has_keys = options.iter().any(|(key, _)| *key == AmazonS3ConfigKey::AccessKeyId);
            let builder =
                if has_keys { AmazonS3Builder::new() } else { AmazonS3Builder::from_env() };
            let builder =
                builder.with_url(&origin).with_retry(retry).with_http_connector(Patient(silence));
            let builder = builder.with_allow_http(true);
            let builder =
                options.into_iter().fold(builder, |it, (key, value)| it.with_config(key, value));
            Arc::new(builder.build().map_err(fault)?)
        }
        "http" | "https" => {
            let builder = HttpBuilder::new().with_url(&origin).with_retry(retry);
            let mut client = ClientOptions::new().with_allow_http(true);
            for (key, value) in options {
                match key.parse() {
                    Ok(AmazonS3ConfigKey::Client(key)) => client = client.with_config(key, value),
                    // It is for the source's tables on S3.
                    Ok(_) => {}
                    Err(_) => return Err(fault(format_args!("HTTP has no option `{key}`"))),
                }
            }
            let builder = builder.with_client_options(client);
            Arc::new(builder.with_http_connector(Patient(silence)).build().map_err(fault)?)
        }
        "gs" if !cfg!(feature = "gcs") => return Err(left_out("Google Cloud Storage", "gcs")),
        "az" | "abfs" | "abfss" if !cfg!(feature = "azure") => {
            return Err(left_out("Azure", "azure"));
        }
        scheme @ ("gs" | "az" | "abfs" | "abfss") => {
            let prefix = if scheme == "gs" { "GOOGLE_" } else { "AZURE_" };
            let inherited = std::env::vars_os()
                .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
                .filter(|(name, _)| name.starts_with(prefix));
            let patient = [("timeout".to_owned(), "24h".to_owned())];
            let options = patient.into_iter().chain(inherited).chain(options.iter().cloned());
            object_store::parse_url_opts(url, options).map_err(fault)?.0.into()
        }
        other => {
            let error = fault(format_args!("`{other}://` is not a store that ontolake knows"));
            return Err(error.note("it knows file, s3, gs, az, abfss, http and https"));
        }
    };
    Ok((store, Path::from_url_path(url.path()).map_err(fault)?, origin))
}

fn left_out(store: &str, feature: &str) -> Diagnostic {
    fault(format_args!("{store} is not in this build"))
        .hint(format!("build with `--features {feature}`"))
}
