//! Defines the tables of the source `db`, and makes random rows that satisfy their constraints.
//!
//! ```text
//! dept(id int key, name text, code text? key)
//! emp(id int key, name text?, dept int? -> dept.id, home int -> dept.id, age int?, badge int? key)
//! log(emp int?, kind int)
//! sale(id int key, shop int?, city text?)
//! ex(id int key)
//! far(id int key, age int?)
//! place(shape text?, wkt text?)
//! ```
//!
//! `?` marks a column that admits NULL. In `sale`, `shop` determines `city` and seldom repeats. No
//! `ex.id` is an `emp.id`. The table `far` is in the source `other`. `place.shape` is WKB, and
//! `place.wkt` is the same shape as the database prints it.

use std::collections::HashMap;
use std::sync::Arc;

use ontolake_catalog::schema::{
    Column, Dependency, Disjoint, ForeignKey, Relation, RelationName, TableName,
};
use ontolake_catalog::spatial::{Geometry, GeometryType};
use ontolake_catalog::value::{Type, Value};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::pick;

pub(crate) type Database = HashMap<RelationName, Vec<Vec<Value>>>;

fn table_name(name: &str) -> TableName {
    TableName { schema: "public".into(), name: name.into() }
}

pub(crate) fn table(name: &str) -> Arc<Relation> {
    use Type::{Int, Text};
    let (columns, keys, to_dept): (&[(&str, Type)], &[usize], &[usize]) = match name {
        "dept" => (&[("id", Int), ("name", Text), ("code?", Text)], &[0, 2], &[]),
        "emp" => (
            &[
                ("id", Int),
                ("name?", Text),
                ("dept?", Int),
                ("home", Int),
                ("age?", Int),
                ("badge?", Int),
            ],
            &[0, 5],
            &[2, 3],
        ),
        "log" => (&[("emp?", Int), ("kind", Int)], &[], &[]),
        "sale" => (&[("id", Int), ("shop?", Int), ("city?", Text)], &[0], &[]),
        "ex" => (&[("id", Int)], &[0], &[]),
        "far" => (&[("id", Int), ("age?", Int)], &[0], &[]),
        "place" => return places(),
        _ => panic!("there is no table `{name}`"),
    };
    let column = |(name, ty): &(&str, Type)| {
        let nullable = name.ends_with('?');
        Arc::new(Column { nullable, ..Column::new(name.trim_end_matches('?'), *ty) })
    };
    let foreign_key = |at: &usize| ForeignKey {
        columns: vec![*at],
        target: table_name("dept"),
        target_columns: vec!["id".into()],
    };
    let stored = RelationName::Table(table_name(name));
    let apart_from = match name {
        "emp" => Some("ex"),
        "ex" => Some("emp"),
        _ => None,
    };
    let disjoint = |other| Disjoint {
        columns: vec![0],
        target: table_name(other),
        target_columns: vec!["id".into()],
    };
    let dependency = Dependency { determinants: vec![1], dependents: vec![2] };
    let source = if name == "far" { "other" } else { "db" };
    let mut relation = Relation {
        dependencies: (name == "sale").then_some(dependency).into_iter().collect(),
        disjoint: apart_from.map(disjoint).into_iter().collect(),
        keys: keys.iter().map(|at| vec![*at]).collect(),
        foreign_keys: to_dept.iter().map(foreign_key).collect(),
        ..Relation::new(source.into(), stored, columns.iter().map(column).collect())
    };
    if name == "sale" {
        relation.rows = Some(100);
        relation.set_distinct("shop", 90);
    }
    Arc::new(relation)
}

fn places() -> Arc<Relation> {
    let column = |name, geometry| {
        Arc::new(Column { geometry: Some(geometry), ..Column::new(name, Type::Text) })
    };
    let shape = column("shape", Geometry::Wkb(GeometryType::default()));
    let wkt = column("wkt", Geometry::Printed(shape.clone()));
    Arc::new(Relation::new("db".into(), RelationName::Table(table_name("place")), vec![shape, wkt]))
}

fn random_place(random: &mut StdRng) -> Vec<Value> {
    if random.random_ratio(1, 4) {
        return vec![Value::Null(Type::Text); 2];
    }
    let [x, y] = [(); 2].map(|()| f64::from(random.random_range(0..3)));
    let wkb = format!("0000000001{:016X}{:016X}", x.to_bits(), y.to_bits());
    vec![Value::text(wkb), Value::text(format!("POINT({x} {y})"))]
}

pub(crate) fn column(relation: &Relation, name: &str) -> Arc<Column> {
    let found = relation.columns.iter().find(|column| column.name() == Some(name));
    found.unwrap_or_else(|| panic!("there is no column `{name}`")).clone()
}

/// Fills the tables with few different values, so that joins match and rows repeat.
pub(crate) fn random_database(seed: u64) -> Database {
    let random = &mut StdRng::seed_from_u64(seed);
    let mut database = Database::new();
    for relation in ["dept", "emp", "log", "sale", "ex", "far"].map(table) {
        let mut rows: Vec<Vec<Value>> = Vec::new();
        for _ in 0..random.random_range(0..9) {
            let cell = |column: &Arc<Column>| match column.ty {
                ty if column.nullable && random.random_ratio(1, 4) => Value::Null(ty),
                Type::Text => Value::text(pick(random, &["a", "A", "b c", "1"])),
                _ => Value::Int(random.random_range(0..4)),
            };
            let row: Vec<Value> = relation.columns.iter().map(cell).collect();
            let repeats = |key: &Vec<usize>| {
                !row[key[0]].is_null() && rows.iter().any(|other| other[key[0]] == row[key[0]])
            };
            let dangles = |key: &ForeignKey| {
                let (value, target) =
                    (&row[key.columns[0]], RelationName::Table(key.target.clone()));
                !value.is_null() && database[&target].iter().all(|other| other[0] != *value)
            };
            let contradicts = |dependency: &Dependency| {
                let (from, to) = (dependency.determinants[0], dependency.dependents[0]);
                !row[from].is_null()
                    && rows.iter().any(|other| other[from] == row[from] && other[to] != row[to])
            };
            let meets = |disjoint: &Disjoint| {
                let target = database.get(&RelationName::Table(disjoint.target.clone()));
                target.into_iter().flatten().any(|other| other[0] == row[0])
            };
            if !(relation.keys.iter().any(repeats)
                || relation.foreign_keys.iter().any(dangles)
                || relation.dependencies.iter().any(contradicts)
                || relation.disjoint.iter().any(meets))
            {
                rows.push(row);
            }
        }
        database.insert(relation.name.clone(), rows);
    }
    database.insert(places().name.clone(), (0..4).map(|_| random_place(random)).collect());
    database
}
