//! A project from the inputs that Ontop takes: flags and a `.properties` file.

use std::path::{Path, PathBuf};

use super::properties::{self, Property};
use super::settings::{self, Value};
use super::{Project, Source};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::text;

/// The `db_` fields win over the properties. There is no `Debug`: they hold a password.
#[derive(Clone, Default)]
pub struct OntopInputs {
    pub mappings: Vec<PathBuf>,
    pub lenses: Vec<PathBuf>,
    pub constraints: Vec<PathBuf>,
    pub ontology: Vec<PathBuf>,
    pub facts: Vec<PathBuf>,
    pub properties: Option<PathBuf>,
    pub db_url: Option<String>,
    pub db_user: Option<String>,
    pub db_password: Option<String>,
}

/// Keys that change answers, and work only at these defaults.
const FIXED: &[(&str, &str)] = &[
    ("jdbc.initScript", ""),
    ("ontop.isCanonicalIRIComplete", "true"),
    ("ontop.ignoreInvalidMappingEntries", "false"),
    ("ontop.ignoreInvalidLensEntries", "false"),
    ("ontop.includeFixedObjectPositionInDescribe", "false"),
    ("ontop.authorization", "false"),
];

pub(super) fn project(inputs: OntopInputs) -> Result<Project, Diagnostics> {
    let source = Source {
        mappings: inputs.mappings,
        lenses: inputs.lenses,
        constraints: inputs.constraints,
        ..Source::new("default", "")
    };
    let mut project = Project {
        sources: vec![source],
        ontology: inputs.ontology,
        facts: inputs.facts,
        ..Project::default()
    };
    let mut errors = Diagnostics::default();
    if let Some(path) = &inputs.properties {
        let file = text::read_or_latin1(path)?;
        for property in properties::parse(&file)? {
            errors.keep(apply(&mut project, &property).map_err(|error| {
                error.note(format!("`{}` is set at {}:{}", property.key, file.name, property.line))
            }));
        }
    }
    let source = &mut project.sources[0];
    source.url = inputs.db_url.unwrap_or(std::mem::take(&mut source.url));
    source.user = inputs.db_user.or(source.user.take());
    source.password = inputs.db_password.or(source.password.take());
    let files = [&source.mappings, &source.lenses, &source.constraints];
    if source.url.is_empty() && files.iter().all(|paths| paths.is_empty()) {
        project.sources.clear();
    } else if source.url.is_empty() {
        let error = Diagnostic::error(match source.mappings.is_empty() {
            true => "lenses and constraints need a database",
            false => "the mapping has no database to read",
        });
        errors.push(error.hint("give `--db-url`, or `jdbc.url` in the properties file (`-p`)"));
    }
    errors.or(project)
}

fn apply(project: &mut Project, property: &Property) -> Result<(), Diagnostic> {
    let mut set = |key: &[&str], value: &str| {
        settings::apply(project, key, Value::One(value.to_owned()), Path::new(""))
    };
    let (key, value) = (property.key.as_str(), property.value.trim());
    if let Some(option) = key.strip_prefix("jdbc.property.") {
        return set(&["sources", "default", "options", option], &property.value);
    }
    match key {
        "jdbc.url" => set(&["sources", "default", "url"], value),
        "jdbc.user" if !value.is_empty() => set(&["sources", "default", "user"], value),
        "jdbc.password" => set(&["sources", "default", "password"], &property.value),
        "jdbc.pool.maxSize" => set(&["sources", "default", "max_connections"], value),
        "ontop.existentialReasoning" => set(&["reasoning", "existential"], value),
        "ontop.sameAs" => set(&["reasoning", "same_as"], value),
        "ontop.queryOntologyAnnotation" | "ontop.enableFactExtractionWithTBox"
            if !value.eq_ignore_ascii_case("false") =>
        {
            set(&["reasoning", "schema_triples"], value)
        }
        "ontop.query.defaultTimeout" if value.parse::<i64>().is_ok_and(|s| s <= 0) => Ok(()),
        "ontop.query.defaultTimeout" => set(&["limits", "timeout"], value),
        "ontop.excludeInvalidTriplesFromResultSet" if value.eq_ignore_ascii_case("true") => {
            set(&["terms", "invalid_iri"], "skip")
        }
        _ if FIXED.iter().any(|fixed| fixed.0 == key && !fixed.1.eq_ignore_ascii_case(value)) => {
            Err(settings::unsupported(key))
        }
        _ => Ok(()),
    }
}
