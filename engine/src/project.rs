//! What describes a graph, and a query to ask of it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ontolake_catalog::diagnostic::SourceFile;
use ontolake_catalog::project::{self, OntopInputs};
use ontolake_catalog::text;
use ontolake_sparql::{Compiler, syntax};
use oxrdf::{NamedNode, Term};
use spargebra::algebra::QueryDataset;

use crate::error::{Error, Result};

/// The sources, ontology, facts and settings of one graph.
///
/// Only a project or properties file is read at once; [`Graph::load`](crate::Graph::load)
/// reads the rest.
#[derive(Clone, Debug, Default)]
pub struct Project(pub(crate) project::Project);

impl Project {
    /// A project with nothing in it.
    pub fn new() -> Project {
        Project::default()
    }

    /// Reads an `ontolake.toml`.
    pub fn read(path: impl AsRef<Path>) -> Result<Project> {
        project::Project::read(path).map(Project).map_err(Error::input)
    }

    /// A project of one source as Ontop describes it, with an optional `.properties` file.
    ///
    /// The URL, user and password of `source` win over the file's, and its URL may be empty.
    /// With no URL at all and no mapping, the project has no source.
    pub fn from_ontop(source: Source, properties: Option<&Path>) -> Result<Project> {
        let Source(source) = source;
        let inputs = OntopInputs {
            mappings: source.mappings,
            lenses: source.lenses,
            constraints: source.constraints,
            properties: properties.map(Path::to_owned),
            db_url: Some(source.url).filter(|url| !url.is_empty()),
            db_user: source.user,
            db_password: source.password,
            ..OntopInputs::default()
        };
        let mut project = project::Project::from_ontop(inputs).map_err(Error::input)?;
        if let Some(only) = project.sources.first_mut() {
            only.name = source.name;
        }
        Ok(Project(project))
    }

    /// Adds a database.
    pub fn source(mut self, source: Source) -> Project {
        self.0.sources.push(source.0);
        self
    }

    /// Adds a file of the ontology.
    pub fn ontology(mut self, path: impl Into<PathBuf>) -> Project {
        self.0.ontology.push(path.into());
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

/// A database and the mappings that read it.
#[derive(Clone, Debug)]
pub struct Source(project::Source);

impl Source {
    /// `url` is `postgres://…`, `mysql://…`, `sqlite:PATH`, or the JDBC form of one of these.
    pub fn new(name: impl Into<String>, url: impl Into<String>) -> Source {
        Source(project::Source::new(name, url))
    }

    /// Adds a mapping file, in R2RML or `.obda`.
    pub fn mapping(self, path: impl Into<PathBuf>) -> Source {
        Source(self.0.mapping(path))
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
        Query { file: SourceFile::new("query", text), context: Context::default() }
    }

    /// Reads a file, by whose name messages then call the query.
    pub fn read(path: impl AsRef<Path>) -> Result<Query> {
        Ok(Query { file: text::read(path).map_err(Error::input)?, context: Context::default() })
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
