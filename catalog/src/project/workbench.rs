//! Defines the settings of the workbench, and checks the URL of its tile server.

use super::entry::Entry;
use crate::diagnostic::Diagnostic;

const PLACEHOLDERS: [&str; 3] = ["{z}", "{x}", "{y}"];

#[derive(Clone, Debug, Default)]
pub struct Workbench {
    pub tiles: Option<TileServer>,
    /// The credit that the map shows for the tiles, as plain text.
    pub attribution: Option<String>,
}

/// The server from which browsers fetch the background of the workbench's map.
#[derive(Clone, Debug)]
pub struct TileServer {
    /// The URL of a tile, with `{z}`, `{x}` and `{y}` for its zoom level, column and row.
    pub template: String,
    /// The scheme, host and port of every tile. It is safe to put in a Content-Security-Policy.
    pub origin: String,
}

impl TileServer {
    /// Reads `workbench.tiles`. No error quotes the URL, since it may hold an API key.
    pub(super) fn parse(entry: &Entry) -> Result<TileServer, Diagnostic> {
        let template = entry.text()?.trim();
        let error = |problem: &str| {
            Diagnostic::error(format!("`{}` {problem}", entry.key))
                .note("an example is `https://tiles.example.org/{z}/{x}/{y}.png`")
        };
        let is_web = template.starts_with("http://") || template.starts_with("https://");
        let Some(url) = url::Url::parse(template).ok().filter(|_| is_web) else {
            return Err(error("takes a URL that starts with http:// or https://"));
        };
        if !url.username().is_empty() || url.password().is_some() {
            return Err(error("cannot have a user or a password"));
        }
        // A policy can name no other hosts (Content Security Policy Level 3, §2.3.1), and a `*` or
        // a `;` would change what it allows.
        let in_host = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '.';
        if !url.host_str().is_some_and(|host| host.chars().all(in_host)) {
            return Err(error("needs one host, of only letters, digits, `-` and `.`"));
        }
        let requested = template.split_once('#').map_or(template, |(before, _)| before);
        if let Some(missing) = PLACEHOLDERS.into_iter().find(|name| !requested.contains(*name)) {
            return Err(error(&format!("has no `{missing}`")));
        }
        let rest =
            PLACEHOLDERS.into_iter().fold(template.to_owned(), |text, name| text.replace(name, ""));
        if rest.contains(['{', '}']) {
            return Err(error("can have only the placeholders `{z}`, `{x}` and `{y}`"));
        }
        Ok(TileServer { template: template.to_owned(), origin: url.origin().ascii_serialization() })
    }
}
