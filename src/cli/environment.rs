//! Reads the environment variables that stand for flags, both ontolake's own and Ontop's.

use std::env;
use std::ffi::OsString;

use clap::CommandFactory;
use clap::error::ErrorKind;
use clap::parser::ValueSource;

use super::arguments::Arguments;

/// The flags that describe the graph, each with its variables, which `--project` turns off. The
/// first variable that is set wins, and the flag wins over all of them.
const INPUTS: &[(&str, &[&str])] = &[
    ("properties", &["ONTOP_PROPERTIES_FILE", "PROPERTIES_FILE"]),
    ("db-url", &["ONTOP_DB_URL"]),
    ("db-user", &["ONTOP_DB_USER"]),
    ("db-password", &["ONTOP_DB_PASSWORD"]),
    ("mapping", &["ONTOP_MAPPING_FILE", "MAPPING_FILE"]),
    ("ontology", &["ONTOP_ONTOLOGY_FILE", "ONTOLOGY_FILE"]),
    ("xml-catalog", &["ONTOP_XML_CATALOG_FILE"]),
    ("facts", &["ONTOP_FACTS_FILE"]),
    ("facts-base-iri", &["ONTOP_FACTS_BASE_IRI"]),
    ("constraint", &["ONTOP_CONSTRAINT_FILE"]),
    ("db-metadata", &["ONTOP_DB_METADATA_FILE"]),
    ("lenses", &["ONTOP_LENSES_FILE", "ONTOP_VIEW_FILE"]),
    ("sparql-rules", &["ONTOP_SPARQL_RULES_FILE"]),
    ("enable-annotations", &["ONTOP_ENABLE_ANNOTATIONS"]),
];

const ENDPOINT: &[(&str, &[&str])] = &[
    ("auth-token", &["ONTOLAKE_AUTH_TOKEN"]),
    ("auth-user", &["ONTOLAKE_AUTH_USER"]),
    ("auth-password", &["ONTOLAKE_AUTH_PASSWORD"]),
    ("allowed-hosts", &["ONTOLAKE_ALLOWED_HOSTS"]),
    ("cors-allowed-origins", &["ONTOP_CORS_ALLOWED_ORIGINS"]),
    ("portal", &["ONTOP_PORTAL_FILE"]),
    ("predefined-config", &["ONTOP_PREDEFINED_CONFIG"]),
    ("predefined-queries", &["ONTOP_PREDEFINED_QUERIES"]),
    ("lazy", &["ONTOP_LAZY_INIT"]),
    ("dev", &["ONTOP_DEV_MODE"]),
    ("disable-portal-page", &["ONTOP_DISABLE_PORTAL_PAGE"]),
    ("enable-download-ontology", &["ONTOP_ENABLE_DOWNLOAD_ONTOLOGY"]),
];

/// Returns the command line, with a flag added for each variable that applies.
pub(super) fn arguments() -> Vec<OsString> {
    let mut arguments: Vec<OsString> = env::args_os().collect();
    let root = Arguments::command();
    let Ok(matches) = root.clone().ignore_errors(true).try_get_matches_from(&arguments) else {
        return arguments;
    };
    let Some((name, given)) = matches.subcommand() else { return arguments };
    let Some(command) = root.find_subcommand(name) else { return arguments };
    let flag = |long: &str| command.get_arguments().find(|flag| flag.get_long() == Some(long));
    let is_given = |flag: &clap::Arg| {
        given.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine)
    };
    let inputs = if flag("project").is_some_and(is_given) { &[] } else { INPUTS };
    for (long, variables) in inputs.iter().chain(ENDPOINT) {
        // For `bootstrap` these flags name output files, which a variable must not overwrite.
        if name == "bootstrap" && ["mapping", "ontology"].contains(long) {
            continue;
        }
        let Some(flag) = flag(long).filter(|flag| !is_given(flag)) else { continue };
        let Some(value) = variables.iter().find_map(|variable| read(variable)) else { continue };
        if flag.get_action().takes_values() {
            // An empty credential is refused later. Skipping it would leave the server open.
            if !value.is_empty() || long.starts_with("auth-") || *long == "db-password" {
                arguments.push([format!("--{long}=").into(), value].into_iter().collect());
            }
        } else if !["false", "no", "0"].iter().any(|off| value.eq_ignore_ascii_case(off)) {
            arguments.push(format!("--{long}").into());
        }
    }
    arguments
}

/// Reads a variable. A secret may instead be in the file that `NAME_FILE` names.
fn read(variable: &str) -> Option<OsString> {
    env::var_os(variable).or_else(|| {
        let is_secret = variable.contains("_AUTH_")
            || variable.contains("_DB_") && !variable.ends_with("_FILE");
        let path = env::var_os(format!("{variable}_FILE")).filter(|_| is_secret)?;
        let text = std::fs::read_to_string(&path).unwrap_or_else(|why| {
            let message =
                format!("cannot read `{}`, which {variable}_FILE names: {why}\n", path.display());
            clap::Error::raw(ErrorKind::Io, message).exit()
        });
        Some(text.trim_end_matches(['\r', '\n']).into())
    })
}

/// Returns the token for a cluster's workers, for the commands that have no flag for it.
pub(super) fn token() -> Option<String> {
    read("ONTOLAKE_AUTH_TOKEN")?.into_string().ok()
}

/// Returns the level of the log, in the syntax of `tracing`'s filters.
pub(super) fn log_filter() -> String {
    env::var("ONTOLAKE_LOG").unwrap_or_else(|_| {
        let default = if env::var_os("ONTOP_DEBUG").is_some() { "debug" } else { "info" };
        match env::var("ONTOP_LOG_LEVEL")
            .unwrap_or(default.to_owned())
            .to_ascii_lowercase()
            .as_str()
        {
            level @ ("off" | "error" | "warn") => level.to_owned(),
            "all" => "warn,ontolake=trace".to_owned(),
            level => format!("warn,ontolake={level}"),
        }
    })
}
