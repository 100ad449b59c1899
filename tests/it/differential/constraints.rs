//! Lenses over the random tables, declaring constraints that their rows happen to satisfy.

use serde_json::{Value, json};

use super::table::{Row, Table, column};
use crate::support::random::Random;

const INTEGERS: [&str; 3] = ["id", "ref", "n"];
const DETERMINANTS: [&[&str]; 6] = [&["id"], &["ref"], &["n"], &["k"], &["id", "k"], &["id", "n"]];
const DEPENDENTS: [&str; 9] = ["id", "ref", "n", "k", "s", "kind", "url", "d", "dt"];
/// A table's parts by the column `digit`. Each is a lens, and a view of the database.
const PARTS: [&str; 2] = ["0", "1"];

/// The table, or one of its parts as a lens or as a view.
pub(super) fn relation(random: &mut Random, table: &Table) -> String {
    match random.pick(&["", "", "", "", "lens", "lens", "view"]) {
        "" => table.name.clone(),
        kind => format!("{kind}_{}_{}", table.name, random.pick(&PARTS)),
    }
}

/// The same query as the database can run it.
pub(super) fn without_lenses(sql: &str) -> String {
    sql.replace("lens_", "view_")
}

pub(super) fn views(table: &Table) -> String {
    let name = &table.name;
    let view = |part| {
        format!("CREATE VIEW view_{name}_{part} AS SELECT * FROM {name} WHERE digit = {part};\n")
    };
    PARTS.map(view).concat()
}

struct Lens<'a> {
    name: String,
    table: &'a Table,
    part: Option<&'static str>,
    rows: Vec<&'a Row>,
}

/// A lens file for the tables of one database.
pub(super) fn lenses(random: &mut Random, tables: &[&Table]) -> String {
    let mut lenses = Vec::new();
    for table in tables {
        for part in PARTS.map(Some).into_iter().chain([None]) {
            let is_in = |row: &&Row| part.is_none() || row[column("digit")] == part;
            let name = format!("lens_{}_{}", table.name, part.unwrap_or("all"));
            lenses.push(Lens {
                name,
                table,
                part,
                rows: table.rows.iter().filter(is_in).collect(),
            });
        }
    }
    let chance = random.pick(&[0, 40, 90]);
    let relations: Vec<Value> =
        lenses.iter().map(|lens| lens.declared(&lenses, &mut || random.chance(chance))).collect();
    json!({"relations": relations}).to_string()
}

impl Lens<'_> {
    fn declared(&self, all: &[Lens<'_>], wanted: &mut dyn FnMut() -> bool) -> Value {
        let [mut keys, mut dependencies, mut included, mut disjoint] = [const { Vec::new() }; 4];
        for determinants in DETERMINANTS {
            if self.determines(determinants, None) {
                keys.extend(wanted().then(|| json!({"determinants": determinants})));
            }
            let mut dependents = DEPENDENTS.to_vec();
            dependents
                .retain(|it| !determinants.contains(it) && self.determines(determinants, Some(it)));
            if !dependents.is_empty() && wanted() {
                dependencies.push(json!({"determinants": determinants, "dependents": dependents}));
            }
        }
        let pairs = INTEGERS.into_iter().flat_map(|from| INTEGERS.map(|to| (from, to)));
        for ((from, to), other) in pairs.flat_map(|pair| all.iter().map(move |it| (pair, it))) {
            let found: Vec<bool> =
                self.values(from).map(|it| other.values(to).any(|own| own == it)).collect();
            // A whole table goes by its own name, so that constraints on tables are tried too.
            let target = other.part.map_or(&other.table.name, |_| &other.name);
            let item = json!({"from": [from], "to": {"relation": [target], "columns": [to]}});
            if !found.contains(&false) && wanted() {
                included.push(item);
            } else if !found.contains(&true) && wanted() {
                disjoint.push(item);
            }
        }
        let mut filled = DEPENDENTS.to_vec();
        filled.retain(|name| self.values(name).count() == self.rows.len() && wanted());
        json!({
            "type": "BasicLens",
            "name": [self.name],
            "baseRelation": [self.table.name],
            "filterExpression": self.part.map_or(String::new(), |part| format!("digit = {part}")),
            "uniqueConstraints": {"added": keys},
            "otherFunctionalDependencies": {"added": dependencies},
            "foreignKeys": {"added": included},
            "disjointnessConstraints": {"added": disjoint},
            "nonNullConstraints": {"added": filled},
        })
    }

    fn values(&self, name: &str) -> impl Iterator<Item = &'static str> {
        self.rows.iter().filter_map(move |row| row[column(name)])
    }

    /// Whether `determinants` determine a column or, without one, the row.
    fn determines(&self, determinants: &[&str], dependent: Option<&str>) -> bool {
        let agree = |a: &Row, b: &Row, name: &str| a[column(name)] == b[column(name)];
        self.rows.iter().enumerate().all(|(at, a)| {
            self.rows[..at].iter().all(|b| {
                !determinants.iter().all(|name| a[column(name)].is_some() && agree(a, b, name))
                    || dependent.is_some_and(|name| agree(a, b, name))
            })
        })
    }
}
