//! A project file, a properties file, and the values of `--set`.
#![no_main]

use std::sync::LazyLock;

use ontolake_catalog::project::{OntopInputs, Project};
use tempfile::NamedTempFile;

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    std::fs::write(FILE.path(), bytes).unwrap();
    _ = Project::read(FILE.path(), ontolake_connectors::resolve_url)
        .map_err(|error| error.to_string());
    let inputs = OntopInputs { properties: Some(FILE.path().into()), ..OntopInputs::default() };
    _ = inputs.remarks();
    _ = Project::from_ontop(inputs).map_err(|error| error.to_string());
    for (key, value) in String::from_utf8_lossy(bytes).lines().filter_map(|it| it.split_once('=')) {
        _ = Project::default().set(key, value).map_err(|error| error.to_string());
    }
});
