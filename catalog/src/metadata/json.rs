//! Reads and writes Ontop's metadata file, which describes a database's tables in JSON.

use std::sync::Arc;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use sqlparser::ast::{Expr, SelectItem, SetExpr, Statement};
use sqlparser::parser::Parser;

use super::{Key, Metadata, Reference, Table};
use crate::diagnostic::{Diagnostic, SourceFile};
use crate::resolve::names::NameResolver;
use crate::schema::{Column, Dependency, Relation, RelationName, Schema, TableName};
use crate::system::System;
use crate::value::Type;

#[derive(Serialize, Deserialize)]
struct File {
    relations: Vec<Listed>,
    #[serde(default)]
    metadata: About,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct About {
    dbms_product_name: String,
    dbms_version: String,
    driver_name: String,
    driver_version: String,
    quotation_string: String,
    extraction_time: String,
    id_factory_type: String,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Listed {
    name: Parts,
    #[serde(default)]
    other_names: Vec<Parts>,
    columns: Vec<ListedColumn>,
    #[serde(default)]
    unique_constraints: Vec<Unique>,
    #[serde(default)]
    other_functional_dependencies: Vec<Determined>,
    #[serde(default)]
    foreign_keys: Vec<Foreign>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a name or a list of names")]
enum Parts {
    One(String),
    Many(Vec<String>),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct ListedColumn {
    name: String,
    is_nullable: bool,
    datatype: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Unique {
    name: Option<String>,
    determinants: Parts,
    #[serde(default)]
    is_primary_key: bool,
}

#[derive(Serialize, Deserialize)]
struct Determined {
    determinants: Parts,
    dependents: Parts,
}

#[derive(Serialize, Deserialize)]
struct Foreign {
    name: Option<String>,
    from: Parts,
    to: Target,
}

#[derive(Serialize, Deserialize)]
struct Target {
    relation: Parts,
    columns: Parts,
}

impl Parts {
    fn all(&self) -> &[String] {
        match self {
            Parts::One(only) => std::slice::from_ref(only),
            Parts::Many(all) => all,
        }
    }
}

impl Listed {
    fn relation(
        &self,
        name: TableName,
        source: &str,
        names: &NameResolver,
        file: &Arc<SourceFile>,
    ) -> Result<Relation, Diagnostic> {
        let column = |it: &ListedColumn| {
            let ty = type_of(it.datatype.as_deref().unwrap_or(""));
            let column = Column::new(names.fold_written(&it.name), ty);
            Arc::new(Column { nullable: it.is_nullable, ..column })
        };
        let (table, columns) = (name.name.clone(), self.columns.iter().map(column).collect());
        let mut relation = Relation::new(source.into(), RelationName::Table(name), columns);
        let position = |written: &String| {
            let folded = names.fold_written(written);
            let is_named =
                |it: &ListedColumn| names.same_column(&names.fold_written(&it.name), &folded);
            self.columns.iter().position(is_named).ok_or_else(|| {
                let at = file.text.find(written.trim_matches('"')).unwrap_or(0);
                let what = format!("a constraint of `{table}` names `{written}`");
                Diagnostic::error(what + ", which is not among its columns").at(file.span(at..at))
            })
        };
        let positions = |parts: &Parts| parts.all().iter().map(position).try_collect();
        for key in self.unique_constraints.iter().filter(|it| !it.determinants.all().is_empty()) {
            relation.keys.push(positions(&key.determinants)?);
        }
        for Determined { determinants, dependents } in &self.other_functional_dependencies {
            let (determinants, dependents) = (positions(determinants)?, positions(dependents)?);
            relation.dependencies.push(Dependency { determinants, dependents });
        }
        relation.dependencies.retain(|it| !it.determinants.is_empty());
        Ok(relation)
    }
}

impl Metadata {
    /// Writes the metadata file. `now` is a time such as `2025-01-01T00:00:00`.
    pub fn to_json(&self, now: &str) -> String {
        let quoted =
            |names: &[String]| Parts::Many(names.iter().map(|it| self.system.quote(it)).collect());
        let whole = |name: &TableName| quoted(&[name.schema.clone(), name.name.clone()]);
        let short = |name: &TableName| match self.table(name).is_some_and(|it| it.is_visible) {
            true => quoted(std::slice::from_ref(&name.name)),
            false => whole(name),
        };
        let column = |it: &super::Column| ListedColumn {
            name: self.system.quote(&it.name),
            is_nullable: it.nullable,
            datatype: Some(it.sql_type.clone()),
        };
        let unique = |it: &Key| Unique {
            name: Some(it.name.clone()),
            determinants: quoted(&it.columns),
            is_primary_key: it.is_primary,
        };
        let foreign = |it: &Reference| Foreign {
            name: Some(it.name.clone()),
            from: quoted(&it.columns),
            to: Target { relation: short(&it.target), columns: quoted(&it.target_columns) },
        };
        let listed = |table: &Table| Listed {
            name: short(&table.name),
            other_names: Vec::from_iter(table.is_visible.then(|| whole(&table.name))),
            columns: table.columns.iter().map(column).collect(),
            unique_constraints: table.keys.iter().map(unique).collect(),
            other_functional_dependencies: Vec::new(),
            foreign_keys: table.references.iter().map(foreign).collect(),
        };
        let ontop = &self.system.ontop;
        let metadata = About {
            dbms_product_name: ontop.product_name.to_owned(),
            dbms_version: self.version.clone(),
            driver_name: "ontolake".to_owned(),
            driver_version: env!("CARGO_PKG_VERSION").to_owned(),
            quotation_string: self.system.names.quote.to_string(),
            extraction_time: now.to_owned(),
            id_factory_type: ontop.id_factories.first().copied().unwrap_or_default().to_owned(),
        };
        let file = File { relations: self.tables.iter().map(listed).collect(), metadata };
        serde_json::to_string_pretty(&file).expect("it holds only strings and lists") + "\n"
    }
}

impl Schema {
    /// Reads the tables of a metadata file, with their keys and dependencies. `system_of` gives
    /// the system that the file's `idFactoryType` stands for.
    pub fn from_metadata(
        file: &Arc<SourceFile>,
        source: &str,
        system_of: impl Fn(&str) -> &'static System,
    ) -> Result<Schema, Diagnostic> {
        let File { relations, metadata } = crate::text::parse_json(file, "metadata")?;
        let system = system_of(&metadata.id_factory_type);
        let schema = Schema::new(system, Vec::new(), Vec::new());
        let names = NameResolver::new(&schema);

        let (mut tables, mut search_path) = (Vec::new(), Vec::new());
        for listed in &relations {
            let all = || listed.other_names.iter().chain([&listed.name]).map(Parts::all);
            let longest = all().max_by_key(|it| it.len()).unwrap_or_default();
            let mut parts = longest.iter().rev().map(|part| names.fold_written(part));
            let [name, schema] = [(); 2].map(|()| parts.next().unwrap_or_default());
            if all().any(|it| it.len() == 1) && !search_path.contains(&schema) {
                search_path.push(schema.clone());
            }
            let relation = listed.relation(TableName { schema, name }, source, &names, file)?;
            tables.push(Arc::new(relation));
        }
        Ok(Schema::new(system, search_path, tables))
    }

    /// Takes the keys and dependencies of `other`, where this has their tables and columns.
    pub fn constrain_as(&mut self, other: &Schema) {
        for relation in &mut self.relations {
            let RelationName::Table(own) = &relation.name else { continue };
            let is_same = |name: &TableName| {
                name.name == own.name
                    && (name.schema == own.schema
                        || name.schema.is_empty() && self.search_path.contains(&own.schema))
            };
            let Some(twin) =
                other.relations.iter().find(|it| it.target_name().is_some_and(is_same))
            else {
                continue;
            };
            let Relation { columns, keys, dependencies, .. } = Arc::make_mut(relation);
            let position =
                |at: &usize| columns.iter().position(|it| it.sql == twin.columns[*at].sql);
            let moved = |own: &Vec<usize>| own.iter().map(position).collect::<Option<Vec<_>>>();
            for key in twin.keys.iter().filter_map(moved) {
                if !keys.contains(&key) {
                    keys.push(key);
                }
            }
            dependencies.extend(twin.dependencies.iter().filter_map(|it| {
                let (determinants, dependents) =
                    moved(&it.determinants).zip(moved(&it.dependents))?;
                Some(Dependency { determinants, dependents })
            }));
        }
    }
}

/// Guesses a column's type from its name, nearly enough to check a mapping against an ontology.
fn type_of(sql_type: &str) -> Type {
    let name = sql_type.to_lowercase();
    let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
    match () {
        () if has(&["interval", "point", "range"]) || name.starts_with('_') => Type::Text,
        () if has(&["bool"]) => Type::Bool,
        () if has(&["int", "serial"]) => Type::Int,
        () if has(&["numeric", "decimal"]) => Type::Decimal,
        () if has(&["float", "double", "real"]) => Type::Double,
        () if has(&["timestamp", "datetime"]) => Type::Timestamp,
        () if has(&["date"]) => Type::Date,
        () => Type::Text,
    }
}

/// Finds a query's columns from its text, without a database. Those behind `*` are left out.
pub fn describe(sql: &str, system: &'static System) -> Result<Vec<Column>, String> {
    let statements = Parser::parse_sql(system.parser, sql).map_err(|why| why.to_string())?;
    let unknown = || "without the database, its columns cannot be told".to_owned();
    let [Statement::Query(query)] = &statements[..] else { return Err(unknown()) };
    let mut body = &*query.body;
    let select = loop {
        match body {
            SetExpr::Select(select) => break select,
            SetExpr::Query(inner) => body = &inner.body,
            SetExpr::SetOperation { left, .. } => body = left,
            _ => return Err(unknown()),
        }
    };
    let schema = Schema::new(system, Vec::new(), Vec::new());
    let column = |item: &SelectItem| {
        let name = match item {
            SelectItem::ExprWithAlias { alias: name, .. }
            | SelectItem::UnnamedExpr(Expr::Identifier(name)) => Some(name),
            SelectItem::UnnamedExpr(Expr::CompoundIdentifier(parts)) => parts.last(),
            SelectItem::UnnamedExpr(_) => None,
            _ => return None,
        };
        let name = name.map(|name| NameResolver::new(&schema).fold(name));
        Some(Column::new(name.unwrap_or_default(), Type::Text))
    };
    Ok(select.projection.iter().filter_map(column).collect())
}
