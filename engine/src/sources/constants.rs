//! Writes a user's name and roles as constants of one source's SQL.

use std::fmt;
use std::sync::Arc;

use ontolake_catalog::system::{System, quoted};
use ontolake_catalog::user::SqlConstants;
use ontolake_catalog::value::Value;
use ontolake_connectors::sql::Dialect;

use super::Source;

pub(crate) struct Constants {
    pub source: Arc<dyn Source>,
    pub system: &'static System,
}

impl Constants {
    /// A lake has no dialect, and takes DataFusion's SQL.
    fn dialect(&self) -> Option<&Dialect> {
        self.source.database().map(ontolake_connectors::Source::dialect)
    }
}

impl SqlConstants for Constants {
    fn system(&self) -> &'static System {
        self.system
    }

    fn literal(&self, value: &Value) -> Option<String> {
        match (self.dialect(), value.as_str()) {
            (Some(dialect), _) => Some(dialect.literal(value)?.to_string()),
            (None, Some(text)) => Some(quoted(text, '\'')),
            (None, None) => Some(value.to_string()),
        }
    }

    fn exact_text(&self) -> [String; 2] {
        let cast = || ["CAST(".to_owned(), " AS VARCHAR)".to_owned()];
        self.dialect().map_or_else(cast, Dialect::exact_text)
    }

    fn has_exact_text(&self) -> bool {
        self.dialect().is_none_or(Dialect::has_exact_text)
    }

    fn any_text(&self) -> Option<[String; 2]> {
        self.dialect()?.any_text()
    }
}

impl fmt::Debug for Constants {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.system.fmt(f)
    }
}
