//! Defines the settings of `[query_log]`, the log in JSON that Ontop calls `ontop.queryLogging`.

use super::entry::Entry;
use crate::diagnostic::Diagnostic;

/// Each of Ontop's keys that follow `ontop.queryLogging`, with our key for it.
pub(super) const ONTOP_KEYS: [(&str, &str); 9] = [
    ("", "enabled"),
    (".includeSparqlQuery", "text"),
    (".includeClassesAndProperties", "terms"),
    (".includeTables", "tables"),
    (".includeReformulatedQuery", "plan"),
    (".includeUserInfo", "user"),
    (".extractQueryTemplate", "template"),
    (".decomposition", "phases"),
    (".decompositionAndMergingMutuallyExclusive", "only_phases"),
];

/// Whether the log is written, and which fields its lines have.
#[derive(Clone, Debug)]
pub struct QueryLog {
    pub enabled: bool,
    pub application: String,
    pub text: bool,
    pub terms: bool,
    pub tables: bool,
    pub plan: bool,
    pub user: bool,
    pub template: bool,
    /// Whether each phase of a query gets a line.
    pub phases: bool,
    /// Whether those lines take the place of the line for the whole query.
    pub only_phases: bool,
    /// The names of the request's headers to show, in lower case.
    pub headers: Vec<String>,
}

impl Default for QueryLog {
    fn default() -> QueryLog {
        QueryLog {
            enabled: false,
            application: "ontolake".to_owned(),
            text: true,
            terms: true,
            tables: true,
            plan: false,
            user: false,
            template: false,
            phases: false,
            only_phases: true,
            headers: Vec::new(),
        }
    }
}

/// Applies a key that follows `query_log.`, and tells whether there is such a key.
pub(super) fn apply(log: &mut QueryLog, key: &str, entry: &Entry) -> Result<bool, Diagnostic> {
    match key {
        "enabled" => log.enabled = entry.flag()?,
        "application" => log.application = entry.text()?.to_owned(),
        "text" => log.text = entry.flag()?,
        "terms" => log.terms = entry.flag()?,
        "tables" => log.tables = entry.flag()?,
        "plan" => log.plan = entry.flag()?,
        "user" => log.user = entry.flag()?,
        "template" => log.template = entry.flag()?,
        "phases" => log.phases = entry.flag()?,
        "only_phases" => log.only_phases = entry.flag()?,
        "headers" => log.headers = entry.list().iter().map(|it| it.to_ascii_lowercase()).collect(),
        _ => return Ok(false),
    }
    Ok(true)
}
