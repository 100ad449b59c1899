//! What describes a graph, and a query to ask of it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use ontolake_catalog::diagnostic::SourceFile;
use ontolake_catalog::project::{self, OntopInputs};
use ontolake_catalog::text;
use ontolake_sparql::{Compiler, syntax};
use oxrdf::{NamedNode, Term};
use spargebra::algebra::QueryDataset;

use crate::error::{Error, Result};
use crate::sources::lake::Provided;

/// The sources, ontology, facts and settings of one graph.
///
/// Only a project or properties file is read at once; [`Graph::load`](crate::Graph::load)
/// reads the rest.
#[derive(Clone, Debug, Default)]
pub struct Project(pub(crate) project::Project, pub(crate) Host);

/// What the program adds to a project, and no file can say.
#[derive(Clone, Debug, Default)]
pub(crate) struct Host {
    /// Each with the name of its source.
    pub tables: Vec<(String, Provided)>,
    /// Queries come from others, so SERVICE may call only what `service.allow` lists.
    pub confined: bool,
    /// Of a properties file.
    pub warnings: Vec<String>,
    pub cache_control: Option<String>,
}

impl Project {
    /// A project with nothing in it.
    pub fn new() -> Project {
        Project::default()
    }

    /// Reads an `ontolake.toml`.
    pub fn read(path: impl AsRef<Path>) -> Result<Project> {
        let project = project::Project::read(path.as_ref(), ontolake_connectors::resolve_url);
        Ok(Project(project.map_err(Error::input)?, Host::default()))
    }

    /// A project of one source as Ontop describes it, with an optional `.properties` file.
    ///
    /// The URL, user and password of `source` win over the file's, and its URL may be empty.
    /// With no URL at all and no mapping, the project has no source.
    pub fn from_ontop(source: Source, properties: Option<&Path>) -> Result<Project> {
        let Source(source, _) = source;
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
        Ok(Project(
            project,
            Host { warnings, cache_control: remarks.cache_control, ..Host::default() },
        ))
    }

    /// Adds a database or a lake.
    pub fn source(mut self, Source(source, tables): Source) -> Project {
        self.1.tables.extend(tables.into_iter().map(|table| (source.name.clone(), table)));
        self.0.sources.push(source);
        self
    }

    /// Gives the text of an input, so that no file at `path` is read. Messages call it by `path`.
    pub fn text(mut self, path: impl Into<PathBuf>, text: impl Into<String>) -> Project {
        self.0.texts.insert(path.into(), text.into());
        self
    }

    /// Adds a mapping whose SQL, in DataFusion's dialect, reads `source.table` of any source.
    pub fn mapping(mut self, path: impl Into<PathBuf>) -> Project {
        self.0.mappings.push(path.into());
        self
    }

    /// Adds a file with a query, which SQL sees as the table `queries.name`.
    pub fn query(mut self, name: impl Into<String>, path: impl Into<PathBuf>) -> Project {
        self.0.queries.push((name.into(), path.into()));
        self
    }

    /// Adds a file of the ontology.
    pub fn ontology(mut self, path: impl Into<PathBuf>) -> Project {
        self.0.ontology.push(path.into());
        self
    }

    /// Adds a file of rules, in Ontop's TOML.
    pub fn rules(mut self, path: impl Into<PathBuf>) -> Project {
        self.0.rules.push(path.into());
        self
    }

    /// Adds an XML catalog, which tells where the files of imported ontologies are.
    pub fn xml_catalog(mut self, path: impl Into<PathBuf>) -> Project {
        self.0.catalogs.push(path.into());
        self
    }

    /// Adds a file of RDF data.
    pub fn facts(mut self, path: impl Into<PathBuf>) -> Project {
        self.0.facts.push(path.into());
        self
    }

    /// The base of relative IRIs in the facts, in place of each file's URL.
    pub fn facts_base_iri(mut self, iri: impl Into<String>) -> Project {
        self.0.facts_base_iri = Some(iri.into());
        self
    }

    /// Sets a key of the project file, as in `set("limits.timeout", "60s")`.
    pub fn set(mut self, key: &str, value: &str) -> Result<Project> {
        self.0.set(key, value).map_err(Error::input)?;
        Ok(self)
    }
}

/// A database or a lake, and the mappings that read it.
#[derive(Clone, Debug)]
pub struct Source(project::Source, Vec<Provided>);

impl Source {
    /// `url` is `postgres://…`, `mysql://…`, `sqlite:PATH`, or the JDBC form of one of these.
    pub fn new(name: impl Into<String>, url: impl Into<String>) -> Source {
        Source(project::Source::new(name, url), Vec::new())
    }

    /// A source without a database, whose mappings are in DataFusion's dialect. It reads the
    /// application's [tables](Source::table), and the files that
    /// [`Project::set`] names under `sources.NAME.tables`.
    pub fn lake(name: impl Into<String>) -> Source {
        Source::new(name, "")
    }

    /// Adds a table of the application's to a [lake](Source::lake).
    pub fn table(mut self, name: impl Into<String>, table: Arc<dyn TableProvider>) -> Source {
        self.1.push((name.into(), table));
        self
    }

    /// Adds a mapping file, in R2RML or `.obda`.
    pub fn mapping(self, path: impl Into<PathBuf>) -> Source {
        Source(self.0.mapping(path), self.1)
    }

    /// Adds a file of lenses, in Ontop's JSON: views with constraints that mappings may read.
    pub fn lenses(mut self, path: impl Into<PathBuf>) -> Source {
        self.0.lenses.push(path.into());
        self
    }

    /// Adds a file of keys and foreign keys that the database does not declare, in Ontop's form.
    pub fn constraints(mut self, path: impl Into<PathBuf>) -> Source {
        self.0.constraints.push(path.into());
        self
    }

    /// Takes keys and dependencies from Ontop's metadata file, besides the database's own.
    pub fn metadata(mut self, path: impl Into<PathBuf>) -> Source {
        self.0.metadata = Some(path.into());
        self
    }

    /// Wins over a user in the URL.
    pub fn user(mut self, user: impl Into<String>) -> Source {
        self.0.user = Some(user.into());
        self
    }

    /// Wins over a password in the URL.
    pub fn password(mut self, password: impl Into<String>) -> Source {
        self.0.password = Some(password.into());
        self
    }
}

/// The text of a SPARQL query. A string converts into one.
#[derive(Clone, Debug)]
pub struct Query {
    pub(crate) file: Arc<SourceFile>,
    pub(crate) context: Context,
    pub(crate) structs: bool,
}

/// All that decides a query's meaning besides its text.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Context {
    pub base_iri: Option<String>,
    /// The default graphs and the named ones.
    pub dataset: Option<(Vec<NamedNode>, Vec<NamedNode>)>,
    pub bindings: Vec<(String, Term)>,
}

impl Query {
    pub fn new(text: impl Into<String>) -> Query {
        Query::of(SourceFile::new("query", text))
    }

    pub(crate) fn of(file: Arc<SourceFile>) -> Query {
        Query { file, context: Context::default(), structs: false }
    }

    /// Reads a file, by whose name messages then call the query.
    pub fn read(path: impl AsRef<Path>) -> Result<Query> {
        text::read(path).map(Query::of).map_err(Error::input)
    }

    /// The base of relative IRIs, where the query declares none.
    pub fn base_iri(mut self, iri: impl Into<String>) -> Query {
        self.context.base_iri = Some(iri.into());
        self
    }

    /// Takes the place of the query's `FROM` and `FROM NAMED` clauses.
    pub fn dataset(
        mut self,
        default_graphs: impl IntoIterator<Item = NamedNode>,
        named_graphs: impl IntoIterator<Item = NamedNode>,
    ) -> Query {
        self.context.dataset =
            Some((default_graphs.into_iter().collect(), named_graphs.into_iter().collect()));
        self
    }

    /// Puts an IRI or a literal wherever `variable` stands, with no text to escape.
    /// The name goes without its `?` or `$`.
    pub fn bind(mut self, variable: impl Into<String>, value: impl Into<Term>) -> Query {
        let variable = variable.into();
        self.context.bindings.retain(|(name, _)| *name != variable);
        self.context.bindings.push((variable, value.into()));
        self
    }

    /// In Arrow, gives a variable of mixed kinds as a struct of `kind`, `value`, `datatype`
    /// and `language`, and not as its lexical form alone.
    pub fn mixed_as_struct(mut self, enabled: bool) -> Query {
        self.structs = enabled;
        self
    }

    /// It recurses as deep as the query nests.
    pub(crate) fn parse(&self, compiler: &Compiler) -> Result<spargebra::Query> {
        use spargebra::Query::{Ask, Construct, Describe, Select};
        let Context { base_iri, dataset: given, bindings } = &self.context;
        let mut query = compiler.parse(&self.file, base_iri.as_deref()).map_err(Error::input)?;
        if let Some((default, named)) = given.clone() {
            let (Select { dataset, .. }
            | Construct { dataset, .. }
            | Describe { dataset, .. }
            | Ask { dataset, .. }) = &mut query;
            *dataset = Some(QueryDataset { default, named: Some(named) });
        }
        for (name, value) in bindings {
            syntax::bind(&mut query, name, value).map_err(Error::input)?;
        }
        Ok(query)
    }
}

impl From<&str> for Query {
    fn from(text: &str) -> Query {
        Query::new(text)
    }
}

impl From<&String> for Query {
    fn from(text: &String) -> Query {
        Query::new(text)
    }
}

impl From<String> for Query {
    fn from(text: String) -> Query {
        Query::new(text)
    }
}
