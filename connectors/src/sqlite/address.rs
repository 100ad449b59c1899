//! Reads SQLite's URLs, with the parameters of its URI file names and of its JDBC driver.

use std::path::PathBuf;

use crate::error::{Failure, Result};
use crate::url::{Url, decoded};

/// These concern writing, locks and caches, and a file has no login.
const HARMLESS: &str = "
    busy_timeout cache cache_size count_changes default_cache_size defer_foreign_keys
    enable_load_extension foreign_keys full_column_names fullsync immutable jdbc.explicit_readonly
    jdbc.get_generated_keys journal_mode journal_size_limit limit_* locking_mode mmap_size modeof
    nolock open_mode page_size psow query_only read_only recursive_triggers secure_delete
    shared_cache short_column_names synchronous temp_store transaction_mode user password";

pub(super) struct SqliteAddress {
    pub path: PathBuf,
    pub init_script: Option<String>,
}

impl SqliteAddress {
    pub fn parse(url: &Url<'_>) -> Result<SqliteAddress> {
        let (path, mut parameters) = url.file(&['?']);
        let path = path.strip_prefix("file:").map_or_else(|| path.to_owned(), decoded);
        let path = match path.strip_prefix("//").unwrap_or(&path) {
            "" | ":memory:" => {
                return Err(Failure::new("an SQLite URL must name a file: `sqlite:PATH`"));
            }
            path => path.into(),
        };
        let init_script = parameters.text("initScript");
        parameters.refuse_unless("mode", "ro rw rwc", "the file is opened for reading")?;
        parameters.refuse("key cipher hexkey_mode vfs", "only a plain file can be read")?;
        parameters.refuse("case_sensitive_like", "set the pragma in `initScript`")?;
        let why = "dates are read as ISO 8601 text; convert others in the mapping's SQL";
        parameters.refuse("date_class date_precision date_string_format", why)?;
        parameters.ignore(HARMLESS);
        parameters.finish("SQLite")?;
        Ok(SqliteAddress { path, init_script })
    }
}
