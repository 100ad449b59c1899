//! Finds a table's columns, and the fields inside them, in a file that was written with another
//! schema. This is known as schema evolution.
//!
//! A field is found by its id or by its name, at every depth, and never by its position. Its
//! metadata says which of these applies.

mod convert;
mod merge;

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::parquet::arrow::PARQUET_FIELD_ID_META_KEY as ID;
use ontolake_connectors::arrow_types::GEOMETRY;

pub(super) use self::convert::{absent, converted, texts};
pub(super) use self::merge::{common, has_twin, with_plain_types};

const NAMES: &str = "ontolake:names";
const EXACT_CASE: &str = "ontolake:exact_case";
const DEFAULT: &str = "ontolake:default";
const UNSUPPORTED: &str = "ontolake:unsupported";

/// The means by which a table's field is found in files, and its value where it is missing.
#[derive(Default)]
pub(super) struct Identity {
    /// The id that finds the field in a file that has field ids.
    pub id: Option<i64>,
    /// The field's names in files without ids, if the table's log gives them.
    pub names: Option<Vec<String>>,
    /// Whether the name must match exactly. If not, another letter case will do as a last resort.
    pub has_exact_case: bool,
    /// The field's value in a file that lacks it, as text for Arrow. Bytes are in hexadecimal.
    pub default: Option<String>,
    /// The name of the field's type, if we cannot read that type.
    pub unsupported: Option<String>,
}

impl Identity {
    pub fn field(self, name: &str, data_type: DataType) -> Field {
        let entries = [
            (ID, self.id.map(|id| id.to_string())),
            (NAMES, self.names.map(|names| names.join("\0"))),
            (EXACT_CASE, self.has_exact_case.then(String::new)),
            (DEFAULT, self.default),
            (UNSUPPORTED, self.unsupported),
        ];
        let entries = entries.into_iter().filter_map(|(key, it)| Some((key.to_owned(), it?)));
        Field::new(name, data_type, true).with_metadata(entries.collect::<HashMap<_, _>>())
    }
}

fn id(field: &Field) -> Option<&String> {
    field.metadata().get(ID)
}

pub(super) fn has_default(field: &Field) -> bool {
    field.metadata().contains_key(DEFAULT)
}

/// Finds the index of a table's field among those that a file has at the same depth.
pub(super) fn place(file: &Fields, field: &Field) -> Option<usize> {
    if let Some(wanted) = id(field).filter(|_| file.iter().any(|own| id(own).is_some())) {
        return file.iter().position(|own| id(own) == Some(wanted));
    }
    let names = field.metadata().get(NAMES).unwrap_or(field.name());
    let find = |is_same: fn(&str, &str) -> bool| {
        file.iter().position(|own| names.split('\0').any(|name| is_same(name, own.name())))
    };
    let in_any_case = || find(is_same_in_any_case);
    find(|a, b| a == b)
        .or_else(|| in_any_case().filter(|_| !field.metadata().contains_key(EXACT_CASE)))
}

pub(super) fn is_same_in_any_case(a: &str, b: &str) -> bool {
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}

pub(super) fn list_of(element: Field) -> DataType {
    DataType::List(Arc::new(element.with_name("element").with_nullable(true)))
}

pub(super) fn map_of(key: Field, value: Field) -> DataType {
    let pair = vec![key.with_name("key").with_nullable(false), value.with_name("value")];
    DataType::Map(Arc::new(Field::new_struct("key_value", pair, false)), false)
}

/// Returns the field as queries see it. Its only metadata is the mark of a column of shapes.
pub(super) fn visible(field: &Field) -> Field {
    let inner = |field: &FieldRef| Arc::new(visible(field));
    let data_type = match field.data_type() {
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(inner).collect()),
        DataType::List(element) => DataType::List(inner(element)),
        DataType::Map(entries, _) => DataType::Map(inner(entries), false),
        other => other.clone(),
    };
    let mark = field.metadata().get(GEOMETRY).map(|note| (GEOMETRY.to_owned(), note.clone()));
    Field::new(field.name(), data_type, field.is_nullable()).with_metadata(HashMap::from_iter(mark))
}
