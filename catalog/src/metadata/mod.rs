//! Holds what a database declares of its tables, whether or not it enforces it.

mod generate;
mod json;
mod naming;

use oxrdf::NamedNodeRef;

pub use self::generate::{Generated, direct, readable};
pub use self::json::describe;
use crate::schema::{ForeignKey, RelationName, Schema, TableName};
use crate::spatial::{Geometry, WKT_LITERAL};
use crate::system::System;

#[derive(Clone, Debug)]
pub struct Metadata {
    pub system: &'static System,
    pub version: String,
    pub tables: Vec<Table>,
    /// The tables that extensions of the database keep for themselves, such as `spatial_ref_sys`.
    pub extension_tables: Vec<TableName>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub name: TableName,
    /// Whether the table can be named without its schema.
    pub is_visible: bool,
    pub columns: Vec<Column>,
    /// The table's unique keys. A primary key comes first.
    pub keys: Vec<Key>,
    pub references: Vec<Reference>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub name: String,
    pub sql_type: String,
    /// The datatype that a mapping gives the column's values, if that was asked for.
    pub datatype: Option<NamedNodeRef<'static>>,
    pub nullable: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Key {
    pub name: String,
    pub columns: Vec<String>,
    pub is_primary: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Reference {
    pub name: String,
    pub columns: Vec<String>,
    pub target: TableName,
    pub target_columns: Vec<String>,
}

impl Metadata {
    /// Derives the metadata of a source that tells nothing beyond its schema.
    pub fn of(schema: &Schema) -> Metadata {
        let tables = schema.relations.iter().filter_map(|relation| {
            let RelationName::Table(name) = &relation.name else { return None };
            let named = |at: &usize| relation.columns[*at].name().unwrap_or_default().to_owned();
            let column = |(at, column): (usize, &std::sync::Arc<crate::schema::Column>)| Column {
                name: named(&at),
                sql_type: column.native_type.clone(),
                datatype: Some(match column.geometry {
                    Some(Geometry::Wkb(_) | Geometry::Converted { .. }) => WKT_LITERAL,
                    _ => column.datatype,
                }),
                nullable: column.nullable,
            };
            let key = |(at, key): (usize, &Vec<usize>)| Key {
                name: format!("key{at}"),
                columns: key.iter().map(named).collect(),
                is_primary: at == 0,
            };
            let reference = |(at, key): (usize, &ForeignKey)| Reference {
                name: format!("foreign{at}"),
                columns: key.columns.iter().map(named).collect(),
                target: key.target.clone(),
                target_columns: key.target_columns.clone(),
            };
            Some(Table {
                name: name.clone(),
                is_visible: schema.search_path.contains(&name.schema),
                columns: relation.columns.iter().enumerate().map(column).collect(),
                keys: relation.keys.iter().enumerate().map(key).collect(),
                references: relation.foreign_keys.iter().enumerate().map(reference).collect(),
            })
        });
        let (version, extension_tables) = Default::default();
        Metadata { system: schema.system, version, tables: tables.collect(), extension_tables }
    }

    /// Drops the foreign keys whose target is not among the tables.
    pub fn drop_dangling_references(&mut self) {
        let known: Vec<TableName> = self.tables.iter().map(|table| table.name.clone()).collect();
        self.tables
            .iter_mut()
            .for_each(|it| it.references.retain(|key| known.contains(&key.target)));
    }

    pub fn table(&self, name: &TableName) -> Option<&Table> {
        self.tables.iter().find(|table| table.name == *name)
    }
}

impl Table {
    fn primary_key(&self) -> Option<&[String]> {
        self.keys.first().filter(|key| key.is_primary).map(|key| &key.columns[..])
    }

    /// Returns the columns of a key that tells every row apart, if there is one.
    fn identity(&self) -> Option<&[String]> {
        let is_filled =
            |name: &String| self.columns.iter().any(|it| it.name == *name && !it.nullable);
        let full = self.keys.iter().find(|key| key.is_primary || key.columns.iter().all(is_filled));
        full.map(|key| &key.columns[..])
    }
}
