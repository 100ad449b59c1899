//! Defines a project: its sources, its files and its settings.

mod access;
mod catalog;
mod entry;
mod file;
mod limits;
mod ontop;
mod properties;
mod query_log;
mod settings;
mod table;
mod workbench;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use access::{Access, Identity, Jwt, KeySource, Restriction};
pub use catalog::Catalog;
pub use ontop::OntopInputs;
pub use query_log::QueryLog;
pub use table::{Format, Table};
pub use workbench::{TileServer, Workbench};

use crate::definition::InvalidIri;
use crate::diagnostic::{Diagnostic, Diagnostics, SourceFile};
use crate::limits::Limits;
use crate::text;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum When {
    #[default]
    Auto,
    Always,
    Never,
}

/// Everything that describes one graph. Paths are ready to open.
#[derive(Clone, Debug, Default)]
pub struct Project {
    pub sources: Vec<Source>,
    /// Mappings whose SQL reads the tables of any source.
    pub mappings: Vec<PathBuf>,
    pub ontology: Vec<PathBuf>,
    /// The XML catalogs of `imports.catalog`, which tell where imported ontologies are.
    pub catalogs: Vec<PathBuf>,
    pub rules: Vec<PathBuf>,
    pub facts: Vec<PathBuf>,
    /// The base of relative IRIs in the facts, where it is not each file's URL.
    pub facts_base_iri: Option<String>,
    /// The files of `queries.NAME`, whose SELECT queries SQL sees as tables of those names.
    pub queries: Vec<(String, PathBuf)>,
    pub settings: Settings,
    /// Texts that stand in for the files at these paths.
    pub texts: BTreeMap<PathBuf, String>,
}

/// A database or a lake, and the mappings that read it.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Source {
    pub name: String,
    /// The database's URL, which may hold a password. A lake has none.
    pub url: String,
    /// The ADBC driver that reads it: a name, or the path of a manifest or a library.
    pub driver: Option<String>,
    /// This takes precedence over a user in the URL.
    pub user: Option<String>,
    /// This takes precedence over a password in the URL.
    pub password: Option<String>,
    /// Connection options, as if they stood in the URL's query; or those of a lake's stores.
    pub options: Vec<(String, String)>,
    pub tables: Vec<Table>,
    pub catalog: Option<Catalog>,
    pub mappings: Vec<PathBuf>,
    pub lenses: Vec<PathBuf>,
    pub constraints: Vec<PathBuf>,
    /// The file of Ontop's that describes the source's tables.
    pub metadata: Option<PathBuf>,
    /// Whether every declared foreign key is taken to hold, even one that is not enforced.
    pub trust_foreign_keys: bool,
    pub max_connections: Option<usize>,
    /// Whether remote SQL may read the source's raw tables.
    pub expose: bool,
}

impl Source {
    pub fn new(name: impl Into<String>, url: impl Into<String>) -> Source {
        Source { name: name.into(), url: url.into(), ..Source::default() }
    }

    /// Whether it declares tables of files, or a catalog of them.
    pub fn is_lake(&self) -> bool {
        !self.tables.is_empty() || self.catalog.is_some()
    }

    pub fn mapping(mut self, path: impl Into<PathBuf>) -> Source {
        self.mappings.push(path.into());
        self
    }
}

/// This leaves out whatever may hold a password.
impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source")
            .field("name", &self.name)
            .field("mappings", &self.mappings)
            .finish_non_exhaustive()
    }
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    pub reasoning: Reasoning,
    /// Whether `terms.lexical` is `ontop`, if it is set.
    pub ontop_lexical: Option<bool>,
    /// Whether a source's metadata file may stand in for its database, since no query will be run.
    pub offline: bool,
    pub skip_invalid_mappings: bool,
    pub skip_invalid_lenses: bool,
    pub optimize: bool,
    pub pushdown: bool,
    /// How many queries' plans are kept, from `planner.cache`.
    pub cached_queries: usize,
    /// Whether `planner.bind_joins` is `always`.
    pub always_binds: bool,
    pub splits_unions: When,
    pub lookups: When,
    /// The value of `planner.partitions`, unless it is `auto`.
    pub partitions: Option<usize>,
    pub invalid_iri: InvalidIri,
    /// The IRI templates of `terms.injective`, which give different IRIs for different values. Each
    /// is the texts before, between and after its placeholders.
    pub injective: Vec<Vec<String>>,
    /// The text that goes before a relative IRI from a mapping.
    pub base_iri: String,
    /// The prefixes of the URLs that SERVICE may call from the endpoint.
    pub service_allow: Vec<url::Url>,
    /// The prefixes of the imported ontologies that may be fetched.
    pub imports_allow: Vec<url::Url>,
    pub limits: Limits,
    pub cluster: Cluster,
    pub workbench: Workbench,
    pub access: Access,
    pub query_log: QueryLog,
    /// Whether DESCRIBE also gives the triples that have the resource as their object.
    pub describes_incoming: bool,
}

#[derive(Clone, Default)]
pub struct Cluster {
    pub workers: Vec<url::Url>,
    /// A URL whose host name resolves to the addresses of the workers.
    pub dns: Option<url::Url>,
    /// Whether `distribute` is `always`.
    pub always: bool,
    pub token: Option<String>,
    /// The authorities of the workers' certificates, in place of the system's.
    pub ca: Option<PathBuf>,
}

impl Cluster {
    pub fn has_workers(&self) -> bool {
        !self.workers.is_empty() || self.dns.is_some()
    }
}

/// This leaves out the token.
impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").field("workers", &self.workers).finish_non_exhaustive()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Reasoning {
    pub existential: bool,
    pub same_as: bool,
    /// Whether `same_as` is `canonical`, so that answers have one of each individual's names.
    pub canonical_names: bool,
    pub schema_triples: bool,
    /// Whether `mode` is `classic`.
    pub classic: bool,
    pub store: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            reasoning: Reasoning::default(),
            ontop_lexical: None,
            offline: false,
            skip_invalid_mappings: false,
            skip_invalid_lenses: false,
            optimize: true,
            pushdown: true,
            cached_queries: 256,
            always_binds: false,
            partitions: None,
            splits_unions: When::Auto,
            lookups: When::Auto,
            invalid_iri: InvalidIri::default(),
            injective: Vec::new(),
            base_iri: "http://example.com/base/".to_owned(),
            service_allow: Vec::new(),
            imports_allow: Vec::new(),
            limits: Limits::DEFAULT,
            cluster: Cluster::default(),
            workbench: Workbench::default(),
            access: Access::default(),
            query_log: QueryLog::default(),
            describes_incoming: false,
        }
    }
}

impl Project {
    /// Reads an `ontolake.toml`, and reports all of its mistakes together.
    ///
    /// `resolve_url` is given each source's URL and the project's folder. It returns the URL with a
    /// relative path to a database file taken from that folder.
    pub fn read(
        path: &Path,
        resolve_url: impl Fn(&str, &Path) -> String,
    ) -> Result<Project, Diagnostics> {
        let folder = path.parent().unwrap_or(Path::new(""));
        let mut project =
            file::parse(&text::read(path)?, folder, &|name| std::env::var(name).ok())?;
        project.sources.iter_mut().for_each(|it| it.url = resolve_url(&it.url, folder));
        Ok(project)
    }

    /// Reads one of the project's text files, or the text that stands in for it.
    pub fn file(&self, path: &Path) -> Result<Arc<SourceFile>, Diagnostic> {
        let limits = self.settings.limits;
        match self.texts.get(path) {
            Some(own) => Ok(text::from_string(path.display().to_string(), own, limits)),
            None => text::read_within(path, limits),
        }
    }

    /// Makes a project of at most one source, named `default`, from the inputs that Ontop takes.
    pub fn from_ontop(inputs: OntopInputs) -> Result<Project, Diagnostics> {
        ontop::project(inputs)
    }

    /// Overrides one key of the project file, as `--set planner.pushdown=false` does.
    /// A list is written as in TOML.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Diagnostic> {
        let key: Vec<&str> = key.trim().split('.').collect();
        if let ["sources", name, ..] = key[..]
            && !self.sources.iter().any(|source| source.name == name)
        {
            let error = Diagnostic::error(format!("there is no source `{name}`"));
            return Err(error.suggest(name, self.sources.iter().map(|source| &*source.name)));
        }
        settings::apply(self, &key, file::loose_value(value), Path::new(""))
    }
}

#[cfg(test)]
mod tests;
