//! Reads DuckDB's URLs, with the parameters of its JDBC driver.

use std::path::PathBuf;

use crate::error::Result;
use crate::url::Url;

/// The path of an empty database, from which mappings read files.
pub(super) const IN_MEMORY: &str = ":memory:";

/// The settings that DuckDB is opened with. They limit its resources and what it may read.
const SETTINGS: &str = "
    allow_community_extensions allow_persistent_secrets allow_unsigned_extensions
    autoload_known_extensions enable_external_access enable_object_cache extension_directory
    file_search_path home_directory max_memory max_temp_directory_size memory_limit
    preserve_insertion_order secret_directory temp_directory threads worker_threads";
/// These tune the JDBC driver. A file has no login, and is always opened for reading only.
const HARMLESS: &str = "
    access_mode custom_user_agent duckdb.read_only jdbc_auto_commit jdbc_instance_cache jdbc_pin_db
    jdbc_stream_results user password";

pub(super) struct DuckDbAddress {
    pub path: PathBuf,
    pub settings: Vec<(&'static str, String)>,
    pub init_script: Option<String>,
}

impl DuckDbAddress {
    pub fn parse(url: &Url<'_>) -> Result<DuckDbAddress> {
        let (path, mut parameters) = url.file(&['?', ';']);
        let path = match path.trim_start_matches("//") {
            "" => IN_MEMORY.into(),
            path => path.into(),
        };
        let init_script = parameters.text("initScript");
        let settings = SETTINGS.split_whitespace();
        let settings = settings.filter_map(|name| Some((name, parameters.text(name)?))).collect();
        parameters.refuse_if_on("autoinstall_known_extensions", "no extension is downloaded")?;
        parameters.refuse("session_init_sql_file", "give its SQL in `initScript`")?;
        parameters.ignore(HARMLESS);
        parameters.finish("DuckDB")?;
        Ok(DuckDbAddress { path, settings, init_script })
    }
}
