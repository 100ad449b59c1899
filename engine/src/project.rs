//! Defines `Project` and `Source`, by which a program describes a graph.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use ontolake_catalog::project::{self, OntopInputs};

use crate::error::{Error, Result};
use crate::sources::lake::Provided;

/// The sources, ontology, facts and settings of one graph.
///
/// Only a project or properties file is read at once; [`Graph::load`](crate::Graph::load)
/// reads the rest.
#[derive(Clone, Debug, Default)]
pub struct Project {
    pub(crate) declared: project::Project,
    pub(crate) host: Host,
}

/// The parts of a project that the program adds, and that no file can declare.
#[derive(Clone, Debug, Default)]
pub(crate) struct Host {
    /// The application's own tables, each with the name of its source.
    pub tables: Vec<(String, Provided)>,
    /// Whether queries come from others, so that SERVICE may call only what `service.allow` lists.
    pub confined: bool,
    /// The warnings about a properties file.
    pub warnings: Vec<String>,
    pub cache_control: Option<String>,
}

impl Project {
    /// Makes a project with nothing in it.
    pub fn new() -> Project {
        Project::default()
    }

    /// Reads an `ontolake.toml`.
    pub fn read(path: impl AsRef<Path>) -> Result<Project> {
        let declared = project::Project::read(path.as_ref(), ontolake_connectors::resolve_url);
        Ok(Project { declared: declared.map_err(Error::input)?, host: Host::default() })
    }

    /// Makes a project of one source as Ontop describes it, with an optional `.properties` file.
    ///
    /// The URL, user and password of `source` win over the file's, and its URL may be empty. With
    /// no URL at all and no mapping, the project has no source.
    pub fn from_ontop(source: Source, properties: Option<&Path>) -> Result<Project> {
        let source = source.declared;
        let inputs = OntopInputs {
            mappings: source.mappings,
            lenses: source.lenses,
            constraints: source.constraints,
            metadata: source.metadata,
            properties: properties.map(Path::to_owned),
            db_url: Some(source.url).filter(|url| !url.is_empty()),
            db_user: source.user,
            db_password: source.password,
            ..OntopInputs::default()
        };
        let remarks = inputs.remarks().map_err(Error::input)?;
        let warnings = remarks.warnings.iter().map(ToString::to_string).collect();
        let mut project = project::Project::from_ontop(inputs).map_err(Error::input)?;
        if let Some(only) = project.sources.first_mut() {
            only.name = source.name;
        }
        let host = Host { warnings, cache_control: remarks.cache_control, ..Host::default() };
        Ok(Project { declared: project, host })
    }

    /// Adds a database or a lake.
    pub fn source(mut self, Source { declared: source, tables }: Source) -> Project {
        self.host.tables.extend(tables.into_iter().map(|table| (source.name.clone(), table)));
        self.declared.sources.push(source);
        self
    }

    /// Gives the text of an input, so that no file at `path` is read. Messages call it by `path`.
    pub fn text(mut self, path: impl Into<PathBuf>, text: impl Into<String>) -> Project {
        self.declared.texts.insert(path.into(), text.into());
        self
    }

    /// Adds a mapping whose SQL, in DataFusion's dialect, reads `source.table` of any source.
    pub fn mapping(mut self, path: impl Into<PathBuf>) -> Project {
        self.declared.mappings.push(path.into());
        self
    }

    /// Adds a file with a query, which SQL sees as the table `queries.name`.
    pub fn query(mut self, name: impl Into<String>, path: impl Into<PathBuf>) -> Project {
        self.declared.queries.push((name.into(), path.into()));
        self
    }

    /// Adds a file of the ontology.
    pub fn ontology(mut self, path: impl Into<PathBuf>) -> Project {
        self.declared.ontology.push(path.into());
        self
    }

    /// Adds a file of rules, in Ontop's TOML.
    pub fn rules(mut self, path: impl Into<PathBuf>) -> Project {
        self.declared.rules.push(path.into());
        self
    }

    /// Adds an XML catalog, which tells where the files of imported ontologies are.
    pub fn xml_catalog(mut self, path: impl Into<PathBuf>) -> Project {
        self.declared.catalogs.push(path.into());
        self
    }

    /// Adds a file of RDF data.
    pub fn facts(mut self, path: impl Into<PathBuf>) -> Project {
        self.declared.facts.push(path.into());
        self
    }

    /// Sets the base of relative IRIs in the facts, in place of each file's URL.
    pub fn facts_base_iri(mut self, iri: impl Into<String>) -> Project {
        self.declared.facts_base_iri = Some(iri.into());
        self
    }

    /// Sets a key of the project file, as in `set("limits.timeout", "60s")`.
    pub fn set(mut self, key: &str, value: &str) -> Result<Project> {
        self.declared.set(key, value).map_err(Error::input)?;
        Ok(self)
    }
}

/// A database or a lake, and the mappings that read it.
#[derive(Clone, Debug)]
pub struct Source {
    declared: project::Source,
    tables: Vec<Provided>,
}

impl Source {
    /// Makes a database. `url` is `postgres://…`, `mysql://…`, `sqlite:PATH`, or a JDBC form.
    pub fn new(name: impl Into<String>, url: impl Into<String>) -> Source {
        Source { declared: project::Source::new(name, url), tables: Vec::new() }
    }

    /// Makes a source without a database, whose mappings are in DataFusion's dialect. It reads the
    /// application's [tables](Source::table), and the files that [`Project::set`] names under
    /// `sources.NAME.tables`.
    pub fn lake(name: impl Into<String>) -> Source {
        Source::new(name, "")
    }

    /// Adds a table of the application's to a [lake](Source::lake).
    pub fn table(mut self, name: impl Into<String>, table: Arc<dyn TableProvider>) -> Source {
        self.tables.push((name.into(), table));
        self
    }

    /// Adds a mapping file, in R2RML or `.obda`.
    pub fn mapping(self, path: impl Into<PathBuf>) -> Source {
        Source { declared: self.declared.mapping(path), ..self }
    }

    /// Adds a file of lenses, in Ontop's JSON: views with constraints that mappings may read.
    pub fn lenses(mut self, path: impl Into<PathBuf>) -> Source {
        self.declared.lenses.push(path.into());
        self
    }

    /// Adds a file of keys and foreign keys that the database does not declare, in Ontop's form.
    pub fn constraints(mut self, path: impl Into<PathBuf>) -> Source {
        self.declared.constraints.push(path.into());
        self
    }

    /// Takes keys and dependencies from Ontop's metadata file, besides the database's own.
    pub fn metadata(mut self, path: impl Into<PathBuf>) -> Source {
        self.declared.metadata = Some(path.into());
        self
    }

    /// Reads the source through an ADBC driver: its name, or the path of its manifest or library.
    pub fn driver(mut self, driver: impl Into<String>) -> Source {
        self.declared.driver = Some(driver.into());
        self
    }

    /// Sets the user, in place of any that the URL has.
    pub fn user(mut self, user: impl Into<String>) -> Source {
        self.declared.user = Some(user.into());
        self
    }

    /// Sets the password, in place of any that the URL has.
    pub fn password(mut self, password: impl Into<String>) -> Source {
        self.declared.password = Some(password.into());
        self
    }
}
