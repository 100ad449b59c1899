//! Makes a project from the inputs that Ontop takes: flags and a `.properties` file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::entry::{Entry, Value};
use super::properties::{self, Property};
use super::{Project, Source, query_log, settings};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::text;

/// Ontop's flags, whose `db_` fields override the properties. A password rules out `Debug`.
#[derive(Clone, Default)]
pub struct OntopInputs {
    pub mappings: Vec<PathBuf>,
    pub lenses: Vec<PathBuf>,
    pub constraints: Vec<PathBuf>,
    pub ontology: Vec<PathBuf>,
    pub facts: Vec<PathBuf>,
    pub properties: Option<PathBuf>,
    pub metadata: Option<PathBuf>,
    pub db_url: Option<String>,
    pub db_user: Option<String>,
    pub db_password: Option<String>,
}

/// What a properties file says that is no part of a project.
#[derive(Clone, Debug, Default)]
pub struct Remarks {
    /// The warnings that name each key that is not honoured.
    pub warnings: Vec<Diagnostic>,
    /// The `Cache-Control` header for the endpoint's answers.
    pub cache_control: Option<String>,
}

/// A key of Ontop's that ontolake has no setting for.
struct Fixed {
    key: &'static str,
    /// The value at which Ontop does what ontolake always does.
    value: &'static str,
    /// What ontolake does. Without it, no other value makes a difference that anyone would miss.
    instead: &'static str,
}

const fn fixed(key: &'static str, value: &'static str, instead: &'static str) -> Fixed {
    Fixed { key, value, instead }
}

const FIXED: &[Fixed] = &[
    fixed("ontop.allowRetrievingBlackBoxViewMetadataFromDB", "true", ""),
    fixed("ontop.cardinalityMode", "STRICT", "the graph has no triple twice"),
    fixed("ontop.excludeInvalidTriplesFromResultSet", "false", ""),
    fixed("ontop.exposeSystemTables", "false", ""),
    fixed("ontop.inferDefaultDatatype", "true", ""),
    fixed("ontop.isCanonicalIRIComplete", "true", ""),
    fixed("ontop.querySuperClassesOfDomainRange", "true", ""),
    fixed("ontop.queryOntologyAnnotation", "false", ""),
    fixed("ontop.enableFactExtractionWithTBox", "false", ""),
    fixed("ontop.reformulateToFullNativeQuery", "false", "terms are built outside the database"),
    fixed("ontop.registerCustomSPARQLAggregateFunctions", "true", ""),
];

/// Older keys, and the directives of `Cache-Control` that they give.
const CACHE_KEYS: [(&str, &str); 3] = [
    ("ontop.http.cache.maxAge", "max-age"),
    ("ontop.http.cache.staleWhileRevalidate", "stale-while-revalidate"),
    ("ontop.http.cache.staleIfError", "stale-if-error"),
];

impl OntopInputs {
    pub fn remarks(&self) -> Result<Remarks, Diagnostics> {
        let Some(path) = &self.properties else { return Ok(Remarks::default()) };
        let file = text::read(path)?;
        let (mut remarks, mut unused, mut directives) =
            (Remarks::default(), Vec::new(), BTreeMap::new());
        for property in properties::parse(&file)? {
            let (key, value) = (property.key.as_str(), property.value.trim());
            let cache_key = CACHE_KEYS.iter().position(|(own, _)| *own == key);
            match (FIXED.iter().find(|fixed| fixed.key == key), cache_key) {
                _ if key == "ontop.http.cacheControl" => {
                    remarks.cache_control = Some(value.to_owned())
                }
                (_, Some(at)) => _ = directives.insert(at, format!("{}={value}", CACHE_KEYS[at].1)),
                _ if apply(&mut Project::default(), &property).unwrap_or(true) => {}
                (Some(fixed), _) if fixed.value.eq_ignore_ascii_case(value) => {}
                (Some(Fixed { instead, .. }), _) if !instead.is_empty() => {
                    let place = format!("{}:{}", file.name, property.line);
                    let message = format!("`{key}` at {place} is not honoured: {instead}");
                    remarks.warnings.push(Diagnostic::warning(message));
                }
                _ => unused.push(format!("`{key}`")),
            }
        }
        if !unused.is_empty() {
            let message =
                format!("these keys of `{}` have no effect: {}", file.name, unused.join(", "));
            remarks.warnings.push(Diagnostic::warning(message));
        }
        let directives = Vec::from_iter(directives.into_values()).join(", ");
        remarks.cache_control =
            remarks.cache_control.or(Some(directives)).filter(|value| !value.is_empty());
        Ok(remarks)
    }
}

pub(super) fn project(inputs: OntopInputs) -> Result<Project, Diagnostics> {
    let source = Source {
        mappings: inputs.mappings,
        lenses: inputs.lenses,
        constraints: inputs.constraints,
        metadata: inputs.metadata,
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
        let file = text::read(path)?;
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
    } else if source.url.is_empty() && source.metadata.is_none() {
        let error = Diagnostic::error(match source.mappings.is_empty() {
            true => "lenses and constraints need a database",
            false => "the mapping has no database to read",
        });
        errors.push(error.hint("give `--db-url`, or `jdbc.url` in the properties file (`-p`)"));
    }
    errors.or(project)
}

/// Applies a property to the project, and tells whether its key is honoured.
fn apply(project: &mut Project, property: &Property) -> Result<bool, Diagnostic> {
    let (key, value) = (property.key.as_str(), property.value.trim());
    let is_on = || {
        let value = Value::One(value.to_owned());
        Entry { key: key.to_owned(), value, folder: Path::new("") }.flag()
    };
    if key == "ontop.authorization" {
        project.settings.access.identity.ontop_authorization = is_on()?;
        return Ok(true);
    }
    if let Some(header) = key.strip_prefix("ontop.queryLogging.includeHttpHeader.") {
        project.settings.query_log.headers.extend(is_on()?.then(|| header.to_ascii_lowercase()));
        return Ok(true);
    }
    let mut set = |key: &[&str], value: &str| {
        settings::apply(project, key, Value::One(value.to_owned()), Path::new("")).map(|()| true)
    };
    let logged = key.strip_prefix("ontop.queryLogging");
    if let Some((_, own)) = query_log::ONTOP_KEYS.iter().find(|(rest, _)| Some(*rest) == logged) {
        return set(&["query_log", own], value);
    }
    if let Some(option) = key.strip_prefix("jdbc.property.") {
        return set(&["sources", "default", "options", option], &property.value);
    }
    match key {
        "jdbc.url" => set(&["sources", "default", "url"], value),
        "jdbc.user" if !value.is_empty() => set(&["sources", "default", "user"], value),
        "jdbc.password" => set(&["sources", "default", "password"], &property.value),
        "jdbc.pool.maxSize" => set(&["sources", "default", "max_connections"], value),
        "ontop.ignoreInvalidMappingEntries" => set(&["load", "skip_invalid_mappings"], value),
        "ontop.ignoreInvalidLensEntries" => set(&["load", "skip_invalid_lenses"], value),
        "ontop.existentialReasoning" => set(&["reasoning", "existential"], value),
        "ontop.applicationName" => set(&["query_log", "application"], value),
        "ontop.includeFixedObjectPositionInDescribe" => set(&["describe", "incoming"], value),
        "ontop.sameAs" => set(&["reasoning", "same_as"], value),
        "ontop.queryOntologyAnnotation" | "ontop.enableFactExtractionWithTBox"
            if !value.eq_ignore_ascii_case("false") =>
        {
            set(&["reasoning", "schema_triples"], value)
        }
        "ontop.query.defaultTimeout" if value.parse::<i64>().is_ok_and(|s| s <= 0) => Ok(true),
        "ontop.query.defaultTimeout" => set(&["limits", "timeout"], value),
        "ontop.excludeInvalidTriplesFromResultSet" if value.eq_ignore_ascii_case("true") => {
            set(&["terms", "invalid_iri"], "skip")
        }
        "jdbc.initScript" if !value.is_empty() => {
            set(&["sources", "default", "options", "initScript"], value)
        }
        // The URL tells the driver, and the name is only a label.
        _ => Ok(matches!(key, "jdbc.driver" | "jdbc.name" | "jdbc.user" | "jdbc.initScript")),
    }
}
