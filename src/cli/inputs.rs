//! Defines the flags that describe the graph, which every command takes.

use std::path::{Path, PathBuf};

use clap::Args;
use ontolake::{Project, Source};

use super::{Failure, tell};

pub(super) const DEFAULT_PROJECT: &str = "ontolake.toml";

#[derive(Args, Clone)]
#[command(next_help_heading = "Inputs")]
pub(super) struct Inputs {
    /// The project file [default: ontolake.toml, unless a mapping, database or facts are given]
    #[arg(long, value_name = "FILE", conflicts_with_all = ["mapping", "lenses", "constraint", "db_metadata", "properties", "db_url", "db_user", "db_password"])]
    project: Option<PathBuf>,
    /// A mapping, in R2RML or .obda
    #[arg(short, long, value_name = "FILE")]
    mapping: Vec<PathBuf>,
    /// Lenses: views with constraints that the mapping may read, in Ontop's JSON
    #[arg(short, long, short_alias = 'v', alias = "ontop-views", value_name = "FILE")]
    lenses: Vec<PathBuf>,
    /// Keys and foreign keys that the database does not declare
    #[arg(short, long, alias = "constraints", value_name = "FILE")]
    constraint: Vec<PathBuf>,
    /// The tables and their keys, as `extract-db-metadata` writes them
    #[arg(short, long, value_name = "FILE")]
    db_metadata: Option<PathBuf>,
    /// An ontology, in OWL 2 QL or RDFS
    #[arg(short = 't', long, value_name = "FILE")]
    ontology: Vec<PathBuf>,
    /// An XML catalog, which tells where the files of imported ontologies are
    #[arg(short, long, value_name = "FILE")]
    xml_catalog: Vec<PathBuf>,
    /// Rules that add triples, in Ontop's TOML
    #[arg(long, value_name = "FILE")]
    sparql_rules: Vec<PathBuf>,
    /// Put the ontology's own triples in the graph
    #[arg(long)]
    enable_annotations: bool,
    /// RDF data to add to the graph
    #[arg(short = 'a', long, value_name = "FILE")]
    facts: Vec<PathBuf>,
    #[command(flatten)]
    database: Database,
    /// What goes before a relative IRI from a mapping [default: http://example.com/base/]
    #[arg(long, value_name = "IRI")]
    base_iri: Option<String>,
    /// The base of relative IRIs in the facts [default: each file's URL]
    #[arg(long, value_name = "IRI")]
    facts_base_iri: Option<String>,
    /// Override a setting of the project file, as in limits.timeout=60s
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,

    // This flag is accepted and ignored, since a file's content tells its format.
    #[arg(long = "facts-format", hide = true)]
    _facts_format: Option<String>,
}

#[derive(Args, Clone)]
pub(super) struct Database {
    /// Ontop's .properties file
    #[arg(short, long, value_name = "FILE")]
    properties: Option<PathBuf>,
    /// The database: postgres://…, mysql://…, sqlite:PATH, or a JDBC form
    #[arg(long, value_name = "URL")]
    db_url: Option<String>,
    /// The database user
    #[arg(short = 'u', long, value_name = "NAME")]
    db_user: Option<String>,
    /// The user's password
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    db_password: Option<String>,
    // This flag is accepted and ignored, since the URL tells the driver.
    #[arg(long = "db-driver", hide = true)]
    _db_driver: Option<String>,
}

impl Database {
    pub fn is_given(&self) -> bool {
        self.properties.is_some() || self.db_url.is_some()
    }

    pub fn source(&self) -> Source {
        let source = Source::new("default", self.db_url.clone().unwrap_or_default());
        self.db_password
            .iter()
            .fold(self.db_user.iter().fold(source, Source::user), Source::password)
    }

    pub fn project(&self, source: Source) -> Result<Project, Failure> {
        Ok(Project::from_ontop(source, self.properties.as_deref())?)
    }
}

impl Inputs {
    /// The project file and the properties file, which the project itself does not list.
    pub fn own_files(&self) -> Vec<PathBuf> {
        let project = self.project.clone().unwrap_or_else(|| DEFAULT_PROJECT.into());
        [project].into_iter().chain(self.database.properties.clone()).collect()
    }

    pub fn project(self) -> Result<Project, Failure> {
        let mut project = self.sources()?;
        project = self.ontology.into_iter().fold(project, Project::ontology);
        project = self.xml_catalog.into_iter().fold(project, Project::xml_catalog);
        project = self.sparql_rules.into_iter().fold(project, Project::rules);
        if self.enable_annotations {
            project = project.set("reasoning.schema_triples", "true")?;
        }
        project = self.facts.into_iter().fold(project, Project::facts);
        project = self.facts_base_iri.into_iter().fold(project, Project::facts_base_iri);
        let base_iri = self.base_iri.map(|iri| format!("terms.base_iri={iri}"));
        for setting in base_iri.iter().chain(&self.set) {
            let (key, value) =
                setting.split_once('=').ok_or_else(|| Failure::usage("`--set` takes KEY=VALUE"))?;
            project = project.set(key, value)?;
        }
        Ok(project)
    }

    fn sources(&self) -> Result<Project, Failure> {
        let Database { db_user, db_password, .. } = &self.database;
        let has_login = db_user.is_some() || db_password.is_some();
        let files = [&self.mapping, &self.lenses, &self.constraint];
        let has_source =
            self.database.is_given() || has_login || files.iter().any(|it| !it.is_empty());
        if let Some(path) = &self.project {
            return Ok(Project::read(path)?);
        }
        let has_project = Path::new(DEFAULT_PROJECT).exists();
        if has_project && !has_source && !self.facts.is_empty() {
            tell(&format!(
                "note: `{DEFAULT_PROJECT}` is not read. To add the facts to it, give `--project \
                 {DEFAULT_PROJECT}` too.\n"
            ));
        }
        if has_source || !self.facts.is_empty() || !has_project && !self.ontology.is_empty() {
            let mut source = self.database.source();
            source = self.mapping.iter().fold(source, Source::mapping);
            source = self.lenses.iter().fold(source, Source::lenses);
            source = self.constraint.iter().fold(source, Source::constraints);
            source = self.db_metadata.iter().fold(source, Source::metadata);
            return self.database.project(source);
        }
        if has_project {
            return Ok(Project::read(DEFAULT_PROJECT)?);
        }
        Err(Failure::usage(format_args!(
            "there is no `{DEFAULT_PROJECT}` in this folder\n  \
             = help: give `--project FILE`, or `-m MAPPING --db-url URL`, or `-a FACTS`"
        )))
    }
}
