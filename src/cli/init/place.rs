//! Finds out what an argument of `init` names: a database, some files or a catalog.

use std::fs;
use std::path::{Path, PathBuf};

use crate::cli::Failure;

const TABLE_FILES: [&str; 5] = ["parquet", "csv", "tsv", "jsonl", "ndjson"];

/// Names that SQL's schemas have taken.
const RESERVED: [&str; 2] = ["ontology", "queries"];

pub(super) enum Place {
    Database(Location),
    /// A lake, with the name and the location of each table.
    Lake(Vec<(String, Location)>),
    Catalog(String),
}

pub(super) enum Location {
    Url(String),
    /// A file or folder, with the scheme that stands before its path, such as `sqlite:`.
    Local(&'static str, PathBuf),
}

impl Location {
    /// Spells the location for a file in `folder`. A path is relative, so that a project can be
    /// moved with its data, unless the two share no folder but the root.
    pub fn seen_from(&self, folder: &Path) -> String {
        let (scheme, path) = match self {
            Location::Url(url) => return url.clone(),
            Location::Local(scheme, path) => (scheme, path),
        };
        // The last name stays as it is, since it may be a link that is meant to change.
        let name = path.file_name().zip(path.parent());
        let whole =
            name.map_or_else(|| resolved(path), |(name, parent)| resolved(parent).join(name));
        let folder = resolved(folder);
        let is_near = whole.iter().zip(&folder).take_while(|(a, b)| a == b).count() > 1;
        let relative = pathdiff::diff_paths(&whole, &folder).filter(|_| is_near);
        match relative.unwrap_or(whole) {
            path if path.as_os_str().is_empty() => format!("{scheme}."),
            path => format!("{scheme}{}", path.display()),
        }
    }
}

/// Makes a path absolute and follows its links, as far as it exists.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(Path::new(".").join(path)).unwrap_or_else(|_| path.into());
    fs::canonicalize(&path).unwrap_or_else(|_| match path.parent().zip(path.file_name()) {
        Some((parent, name)) => resolved(parent).join(name),
        None => path.clone(),
    })
}

/// A name that needs no quotes in TOML or SQL, and is none of `taken`.
pub(super) fn name(text: &str, taken: &[&String]) -> String {
    let last = text.split(['?', ';']).next().unwrap_or(text).trim_end_matches(['/', '\\']);
    let stem =
        last.rsplit(['/', '\\', ':', '@']).next().unwrap_or(last).split('.').next().unwrap_or("");
    let mut name: String = stem.to_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    if !name.starts_with(|c: char| c.is_ascii_alphabetic()) || RESERVED.contains(&name.as_str()) {
        name.insert_str(0, "data");
    }
    let mut names =
        [name.clone()].into_iter().chain((2..).map(|number| format!("{name}_{number}")));
    names.find(|name| !taken.contains(&name)).unwrap_or_default()
}

fn is_table(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let has_rows = || name.split('.').skip(1).any(|extension| TABLE_FILES.contains(&extension));
    let holds_rows =
        || fs::read_dir(path).into_iter().flatten().flatten().any(|entry| is_table(&entry.path()));
    !name.starts_with(['.', '_'])
        && if path.is_dir() { !path.is_symlink() && holds_rows() } else { has_rows() }
}

impl Place {
    pub fn of(text: &str) -> Result<Place, Failure> {
        let url = text.strip_prefix("jdbc:").unwrap_or(text);
        for scheme in ["sqlite:", "duckdb:"] {
            let file = url.strip_prefix(scheme).map(|it| it.strip_prefix("//").unwrap_or(it));
            if let Some(file) = file.filter(|file| Path::new(file).is_file()) {
                return Ok(Place::Database(Location::Local(scheme, file.into())));
            }
        }
        let path = Path::new(text);
        if !path.exists() && text.contains(':') {
            let url = Location::Url(text.to_owned());
            return Ok(match text.split_once("://").map(|(scheme, _)| scheme) {
                Some("http" | "https") if !is_table(path) => Place::Catalog(text.to_owned()),
                Some("http" | "https" | "s3" | "s3a" | "gs" | "az" | "abfs" | "abfss") => {
                    Place::Lake(vec![(name(text, &[]), url)])
                }
                _ => Place::Database(url),
            });
        }
        let is_one = path.join("_delta_log").is_dir()
            || path.join("metadata").is_dir()
            || path.is_file() && is_table(path);
        let mut paths = match fs::read_dir(path) {
            _ if is_one => vec![path.to_owned()],
            Ok(entries) => {
                entries.flatten().map(|entry| entry.path()).filter(|it| is_table(it)).collect()
            }
            Err(_) if path.is_file() => {
                return Ok(Place::Database(Location::Local("sqlite:", path.into())));
            }
            Err(error) => {
                return Err(Failure::io(format_args!("read `{}`", path.display()), error));
            }
        };
        if paths.is_empty() {
            return Err(Failure::Failed(format!(
                "error: `{text}` has no Parquet, CSV or JSON lines file"
            )));
        }
        paths.sort();
        let mut tables: Vec<(String, Location)> = Vec::new();
        for path in paths {
            let taken = Vec::from_iter(tables.iter().map(|it| &it.0));
            tables.push((name(&path.to_string_lossy(), &taken), Location::Local("", path)));
        }
        Ok(Place::Lake(tables))
    }
}
