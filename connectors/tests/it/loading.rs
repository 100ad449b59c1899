//! Resolves lenses and mappings against a real database, as the engine does at load.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use ontolake_catalog::definition::Rows;
use ontolake_catalog::diagnostic::{Diagnostics, SourceFile};
use ontolake_catalog::lens::Declarations;
use ontolake_catalog::mapping;
use ontolake_catalog::resolve::{Described, Preparation, Prepared, resolve, to_describe};
use ontolake_catalog::schema::{Relation, Schema};
use ontolake_catalog::value::Value;
use ontolake_connectors::sql::Select;

use crate::harness::{Database, System};

/// In `emp.name` and `tag.label`, the database may take `ann` for `ANN`. In `dept.code` it does not.
pub async fn staff(system: System, name: &str, more: &str) -> Database {
    let (start, loose, exact) = match system {
        System::Postgres => (
            "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);",
            "COLLATE loose",
            "",
        ),
        System::MySql => ("", "COLLATE utf8mb4_general_ci", "COLLATE utf8mb4_nopad_bin"),
        _ => ("", "COLLATE NOCASE", ""),
    };
    let script = format!(
        "{start}CREATE TABLE dept (id integer PRIMARY KEY, code varchar(9) {exact} NOT NULL UNIQUE, floor integer);
        CREATE TABLE emp (id integer PRIMARY KEY, name varchar(9) {loose} NOT NULL, dept integer, badge integer);
        CREATE TABLE tag (emp integer NOT NULL, kind integer NOT NULL, label varchar(9) {loose}, PRIMARY KEY (emp, kind));
        INSERT INTO dept VALUES (1, 'ann', 3), (2, 'ANN', 3), (3, 'x', NULL);
        INSERT INTO emp VALUES (1, 'ann', 1, 10), (2, 'ANN', 1, 20), (3, 'bob', 2, NULL), (4, 'cy', NULL, NULL);
        INSERT INTO tag VALUES (1, 1, 'a'), (1, 2, 'A'), (2, 1, NULL), (3, 1, NULL);\n{more}"
    );
    Database::create(system, name, &script).await
}

async fn describe(db: &Database, questions: Vec<String>) -> Described {
    let mut described = Described::new();
    for sql in questions {
        let columns = db.source.describe(&sql).await.map_err(|error| error.reason().to_owned());
        described.insert(sql, columns);
    }
    described
}

/// `lenses` has the items of `relations`, with `'` for `"` and `~` for `'`.
pub async fn prepare(db: &Database, lenses: &str, constraints: &str) -> Prepared {
    let mut declarations = Declarations::default();
    let json = format!("{{'relations': [{lenses}]}}").replace('\'', "\"").replace('~', "'");
    declarations.add_lenses(&SourceFile::new("lenses.json", json));
    declarations.add_constraints(&SourceFile::new("constraints.txt", constraints));
    let mut preparation = Preparation::new(db.schema.clone(), "db", declarations);
    let mut described = Described::new();
    loop {
        let questions = preparation.questions(&described);
        if questions.is_empty() {
            return preparation.finish(&mut []);
        }
        described = describe(db, questions).await;
    }
}

/// The branches of a mapping's source.
pub async fn source(
    db: &Database,
    schema: &Schema,
    sql: &str,
) -> Result<Vec<Arc<Rows>>, Diagnostics> {
    let text = format!(
        "[MappingDeclaration] @collection [[\ntarget <http://s> <http://p> 1 .\nsource {sql}\n]]"
    );
    let mappings = mapping::parse(&SourceFile::new("m.obda", text));
    let described = describe(db, to_describe(&mappings, schema)).await;
    let definitions = resolve(&mappings, schema, "db", &described, "http://base/")?;
    Ok(definitions.into_iter().map(|definition| definition.rows).collect())
}

pub fn named<'a>(schema: &'a Schema, name: &str) -> &'a Relation {
    let mut all = schema.lenses.iter().map(|lens| &lens.relation).chain(&schema.relations);
    all.find(|it| it.target_name().is_some_and(|it| it.name == name)).unwrap()
}

pub async fn content(db: &Database, relation: &Relation) -> Vec<Vec<Value>> {
    let (from, columns) = db.scan_relation(relation, "t");
    db.select(Select { columns, from: vec![from], ..Select::default() }).await
}

pub fn columns(relation: &Relation, columns: &[usize]) -> String {
    columns.iter().map(|&at| relation.columns[at].name().unwrap()).collect::<Vec<_>>().join(",")
}

/// The keys, with `?` after one that may have a NULL. Checks first that the relation's rows
/// bear out its keys, dependencies and columns without NULLs.
pub async fn checked_keys(db: &Database, relation: &Relation) -> String {
    let rows = content(db, relation).await;
    let cells =
        |row: &[Value], at: &[usize]| at.iter().map(|&at| row[at].clone()).collect::<Vec<_>>();
    let filled = |at: &[usize]| {
        rows.iter().filter(|row| at.iter().all(|&at| !row[at].is_null())).collect::<Vec<_>>()
    };
    let context = format!("{:?} {:?}", db.system, relation.name);
    for (at, _) in relation.columns.iter().enumerate().filter(|(_, column)| !column.nullable) {
        assert_eq!(filled(&[at]).len(), rows.len(), "NULL in column {at} of {context}");
    }
    for it in &relation.dependencies {
        let mut seen = HashMap::new();
        for row in filled(&it.determinants) {
            let own = cells(row, &it.dependents);
            let first = seen.entry(cells(row, &it.determinants)).or_insert(own.clone());
            assert_eq!(*first, own, "{it:?} of {context}");
        }
    }
    let mut keys = Vec::new();
    for key in &relation.keys {
        let mut seen = HashSet::new();
        assert!(filled(key).iter().all(|row| seen.insert(cells(row, key))), "{key:?} of {context}");
        let lax = key.iter().any(|&at| relation.columns[at].nullable);
        keys.push(columns(relation, key) + if lax { "?" } else { "" });
    }
    keys.sort();
    keys.join(" ")
}
