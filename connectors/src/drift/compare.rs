//! Compares two introspections of one database. Statistics do not count.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use ontolake_catalog::diagnostic::listing;
use ontolake_catalog::schema::{Column, Relation, RelationName, Schema, TableName};

use super::{BreakingChange, Changed, Drift};
use crate::driver::IsUsed;
use crate::sql::words::Words;

/// The tables and views that the mappings may read, directly or through views.
pub(super) struct Usage {
    pub tables: Vec<TableName>,
    is_used: IsUsed,
    /// The views in use, each with the words of its definition.
    views: Vec<(TableName, Words)>,
    in_views: Words,
}

impl Usage {
    pub fn new(schema: &Schema, is_used: IsUsed) -> Usage {
        let (tables, views, in_views) = Default::default();
        let (mut usage, mut rest) =
            (Usage { tables, is_used, views, in_views }, schema.views.clone());
        loop {
            let used = Vec::from_iter(rest.extract_if(.., |(view, _)| usage.has(&view.name)));
            if used.is_empty() {
                break;
            }
            for (view, sql) in used {
                let words = Words::of(&sql);
                usage.in_views.add(&words);
                usage.views.push((view, words));
            }
        }
        usage.tables = usage.relations(schema).into_keys().cloned().collect();
        usage
    }

    fn has(&self, name: &str) -> bool {
        (self.is_used)(name) || self.in_views.has(name)
    }

    fn relations<'s>(&self, schema: &'s Schema) -> BTreeMap<&'s TableName, &'s Relation> {
        let named = schema.relations.iter().filter_map(|it| Some((it.target_name()?, &**it)));
        named.filter(|(name, _)| self.has(&name.name)).collect()
    }

    /// Adds to `tables` the views over them, whose keys are inferred from theirs.
    fn with_views_over(&self, mut tables: Vec<TableName>) -> Vec<TableName> {
        while let Some((view, _)) = self.views.iter().find(|(view, words)| {
            !tables.contains(view) && tables.iter().any(|table| words.has(&table.name))
        }) {
            tables.push(view.clone());
        }
        tables
    }

    /// Returns, in order, the tables and views that scans of these relations may read.
    pub fn tables_of(&self, relations: BTreeSet<&RelationName>) -> Vec<TableName> {
        let (mut named, mut sql) = (BTreeSet::new(), Words::default());
        for relation in relations {
            match relation {
                RelationName::Table(name) => _ = named.insert(name),
                RelationName::Query(text) => sql.add(&Words::of(text)),
                RelationName::Service(_) => {}
            }
        }
        named.extend(self.tables.iter().filter(|table| sql.has(&table.name)));
        named.into_iter().flat_map(|name| self.with_tables_under(name)).sorted().dedup().collect()
    }

    /// Returns the relation and all that it reads as a view, which a query scans in its place.
    fn with_tables_under(&self, relation: &TableName) -> Vec<TableName> {
        let (mut tables, mut next) = (vec![relation.clone()], 0);
        while let Some(table) = tables.get(next) {
            if let Some((_, words)) = self.views.iter().find(|(view, _)| view == table) {
                let read =
                    self.tables.iter().filter(|it| words.has(&it.name) && !tables.contains(it));
                tables.extend(Vec::from_iter(read.cloned()));
            }
            next += 1;
        }
        tables
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Constraint<'r> {
    NotNull,
    Key,
    /// It holds the target table and the names of the target's columns.
    ForeignKey(&'r TableName, &'r [String]),
}

/// Lists a relation's constraints, each with the names of its columns.
fn constraints(relation: &Relation) -> BTreeSet<(Constraint<'_>, Vec<&str>)> {
    let names = |places: &[usize]| {
        Vec::from_iter(places.iter().filter_map(|at| relation.columns.get(*at)?.name()))
    };
    let required = relation.columns.iter().filter(|column| !column.nullable);
    let required = required.map(|column| (Constraint::NotNull, Vec::from_iter(column.name())));
    let sorted = |key: &Vec<usize>| names(key).into_iter().sorted().dedup().collect();
    let keys = relation.keys.iter().map(|key| (Constraint::Key, sorted(key)));
    let foreign_keys = relation
        .foreign_keys
        .iter()
        .map(|key| (Constraint::ForeignKey(&key.target, &key.target_columns), names(&key.columns)));
    required.chain(keys).chain(foreign_keys).collect()
}

fn column<'r>(relation: &'r Relation, name: &str) -> Option<&'r Column> {
    relation.columns.iter().find(|column| column.name() == Some(name)).map(|column| &**column)
}

fn type_name(column: &Column) -> String {
    match &column.collation {
        Some(collation) => format!("{} with the collation {collation}", column.native_type),
        None => column.native_type.clone(),
    }
}

fn has_same_type(a: &Column, b: &Column) -> bool {
    (a.ty, a.datatype, a.scale, a.exact_equality, type_name(a))
        == (b.ty, b.datatype, b.scale, b.exact_equality, type_name(b))
}

pub(super) fn drift(before: &Schema, after: &Schema, usage: &Usage) -> Drift {
    let (old, new) = (usage.relations(before), usage.relations(after));
    let mut drift = Drift { is_outdated: !old.keys().eq(new.keys()), breaking: Vec::new() };
    let [old_views, new_views] = [before, after]
        .map(|it| BTreeMap::from_iter(it.views.iter().map(|(name, sql)| (name, sql))));
    for (&name, &was) in &old {
        let of_whole = |what: &str| BreakingChange {
            description: format!("`{}` {what}", name.name),
            tables: usage.with_views_over(usage.with_tables_under(name)),
            changed: Changed::Relation,
        };
        let Some(&is) = new.get(name) else {
            drift.breaking.push(of_whole("is gone"));
            continue;
        };
        if old_views.get(name) != new_views.get(name) {
            drift.breaking.push(of_whole("has another definition"));
        }
        drift.breaking.extend(changed_columns(name, was, is, usage));
        drift.breaking.extend(lost_constraints(name, was, is, &new, usage));
        let is_kept = |a: &Column, b: &Column| a.sql == b.sql && has_same_type(a, b);
        drift.is_outdated |= was.columns.len() != is.columns.len()
            || !was.columns.iter().zip(&is.columns).all(|(a, b)| is_kept(a, b))
            || constraints(was) != constraints(is);
    }
    drift.is_outdated |= !drift.breaking.is_empty();
    drift
}

/// Finds dropped and retyped columns. Those that no mapping names are hidden from clients.
fn changed_columns(
    table: &TableName,
    was: &Relation,
    is: &Relation,
    usage: &Usage,
) -> Vec<BreakingChange> {
    let change = |old: &Column| {
        let name = old.name().filter(|name| usage.has(name))?;
        let what = match column(is, name) {
            None => "is gone".to_owned(),
            Some(new) if has_same_type(old, new) => return None,
            Some(new) => {
                format!("has changed its type from {} to {}", type_name(old), type_name(new))
            }
        };
        Some(BreakingChange {
            description: format!("column `{name}` of `{}` {what}", table.name),
            tables: vec![table.clone()],
            changed: Changed::Column(name.to_owned()),
        })
    };
    was.columns.iter().filter_map(|old| change(old)).collect()
}

/// A plan that relies on a constraint need not read its columns, so its loss concerns every scan of
/// the table. But one that went with a renamed or dropped column changes nothing for the other columns.
fn lost_constraints(
    table: &TableName,
    was: &Relation,
    is: &Relation,
    now: &BTreeMap<&TableName, &Relation>,
    usage: &Usage,
) -> Vec<BreakingChange> {
    let (old, new) = (constraints(was), constraints(is));
    let change = |(constraint, columns): &(Constraint<'_>, Vec<&str>)| {
        if !columns.iter().all(|name| usage.has(name) && column(is, name).is_some()) {
            return None;
        }
        let mut tables = vec![table.clone()];
        let kind = match constraint {
            Constraint::NotNull => "NOT NULL constraint",
            Constraint::Key => "key",
            Constraint::ForeignKey(target, names) => {
                let target_now = now.get(target)?;
                names.iter().try_for_each(|name| column(target_now, name).map(drop))?;
                // A plan may read the target alone, since the key said that it has all the values.
                tables.push((*target).clone());
                "foreign key"
            }
        };
        let columns = listing(columns.iter().map(|name| format!("`{name}`")));
        Some(BreakingChange {
            description: format!("the {kind} on {columns} of `{}` no longer holds", table.name),
            tables: usage.with_views_over(tables),
            changed: Changed::Constraint,
        })
    };
    old.difference(&new).filter_map(change).collect()
}
