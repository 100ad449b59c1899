//! Holds the settings of the Iceberg REST catalog that lists a lake's tables.

use std::fmt;

use url::Url;

use super::entry::{Entry, unknown_key};
use crate::diagnostic::Diagnostic;

const KEYS: &str = "url warehouse token credential scope token_url";

/// The keys of `sources.NAME.catalog`.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Catalog {
    pub url: Option<Url>,
    pub warehouse: Option<String>,
    pub token: Option<String>,
    /// OAuth's client credentials, as `ID:SECRET`.
    pub credential: Option<String>,
    /// The OAuth scope that is asked for with the `credential`.
    pub scope: Option<String>,
    /// Where the `credential` is exchanged for a token, if not at the catalog.
    pub token_url: Option<Url>,
}

/// This leaves out the token and the credential.
impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Catalog").field("url", &self.url).finish_non_exhaustive()
    }
}

pub(super) fn apply(catalog: &mut Catalog, key: &[&str], entry: &Entry) -> Result<(), Diagnostic> {
    let text = || entry.text().map(|text| Some(text.to_owned()));
    match key {
        [] | ["url"] => catalog.url = Some(web_address(entry.text()?)?),
        ["token_url"] => catalog.token_url = Some(web_address(entry.text()?)?),
        ["warehouse"] => catalog.warehouse = text()?,
        ["token"] => catalog.token = text()?,
        ["credential"] => catalog.credential = text()?,
        ["scope"] => catalog.scope = text()?,
        _ => return Err(unknown_key(key, "a catalog", KEYS)),
    }
    Ok(())
}

/// Parses a catalog's URL. Messages name it, so it may hold no secret.
fn web_address(text: &str) -> Result<Url, Diagnostic> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or_else(|| Diagnostic::error("expected an `http://` or `https://` URL"))?;
    if !url.username().is_empty() || url.password().is_some() || url.query().is_some() {
        let error = Diagnostic::error("a catalog's URL may have no user, password or query");
        return Err(error.hint("set the catalog's `warehouse`, `token` or `credential`"));
    }
    Ok(url)
}
