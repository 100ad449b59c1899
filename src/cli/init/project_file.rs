//! Writes a project file, or adds to one and keeps all that is in it.

use std::path::Path;

use ontolake_catalog::text;
use toml_edit::{Array, DocumentMut, Item, Table, Value};

use crate::cli::Failure;

#[derive(Default)]
pub(super) struct ProjectFile {
    document: DocumentMut,
    /// Whether the lines end as on Windows, which the document does not keep.
    has_crlf: bool,
}

impl ProjectFile {
    pub fn read(path: &Path) -> Result<ProjectFile, Failure> {
        let file = text::read(path).map_err(|error| Failure::Failed(error.to_string()))?;
        let refusal = |why: &str| Failure::Failed(format!("error: `{}`: {why}", path.display()));
        // The message alone is shown, since the parser's excerpt may hold a password.
        let document: DocumentMut =
            file.text.parse().map_err(|error: toml_edit::TomlError| refusal(error.message()))?;
        match document.get("sources") {
            Some(sources) if !sources.is_table_like() => Err(refusal("`sources` is no table")),
            _ => Ok(ProjectFile {
                document,
                has_crlf: std::fs::read(path).is_ok_and(|it| it.contains(&b'\r')),
            }),
        }
    }

    pub fn source_names(&self) -> Vec<String> {
        let sources = self.document.get("sources").and_then(Item::as_table_like);
        sources.into_iter().flat_map(|it| it.iter()).map(|(name, _)| name.to_owned()).collect()
    }

    pub fn add_ontology(&mut self, file: &str) {
        match self.document.get_mut("ontology").and_then(Item::as_value_mut) {
            Some(Value::Array(files)) => files.push(file),
            Some(only) => {
                let (mut first, comment) = (only.clone(), only.decor().clone());
                first.decor_mut().clear();
                *only = Array::from_iter([first, file.into()]).into();
                *only.decor_mut() = comment;
            }
            None => self.document["ontology"] = toml_edit::value(file),
        }
    }

    /// Sets a key of a source, such as `["tables", "orders", "path"]`.
    pub fn set(&mut self, source: &str, keys: &[&str], value: Value) {
        let mut item = self.document.as_item_mut();
        for (depth, key) in ["sources", source].iter().chain(keys).enumerate() {
            if item.is_none() {
                let mut table = Table::new();
                table.set_implicit(true);
                table.set_dotted(depth > 2);
                *item = table.into();
            }
            item = &mut item[key];
        }
        *item = value.into();
    }

    pub fn text(&self) -> String {
        let text = self.document.to_string();
        if self.has_crlf { text.replace("\r\n", "\n").replace('\n', "\r\n") } else { text }
    }
}

/// Makes a value of a text. `${` is escaped, since it would name an environment variable.
pub(super) fn string(text: &str) -> Value {
    text.replace("${", "$${").into()
}
