//! Conditions on the user that a mapping may have, each in SQL and as the oracle reads it.

use std::collections::BTreeSet;

use ontolake::User;

use super::table::{Row, column};

/// The SQL reads the table `x`, whose name is `TABLE`. The function tells whether it is true.
pub(super) type RowRule = (&'static str, fn(&Row, &User) -> bool);

pub(super) const ROW_RULES: [RowRule; 13] = [
    ("x.kind = ontop_user()", |row, user| is_user(row, "kind", user) == Some(true)),
    ("ontop_user() = x.code", |row, user| is_user(row, "code", user) == Some(true)),
    ("x.kind <> ontop_user()", |row, user| is_user(row, "kind", user) == Some(false)),
    ("ontop_user() IS NULL", |_, user| user.name.is_none()),
    ("ontop_contains_role('a')", |_, user| user.roles.contains("a")),
    ("NOT ontop_contains_group('b')", |_, user| !user.groups.contains("b")),
    ("ontop_contains_role(x.k)", |row, user| is_among(row, "k", &user.roles) == Some(true)),
    ("ontop_contains_group(x.s)", |row, user| is_among(row, "s", &user.groups) == Some(true)),
    ("NOT ontop_contains_role(x.kind)", |row, user| {
        is_among(row, "kind", &user.roles) == Some(false)
    }),
    ("ontop_contains_role_or_group(x.n)", |row, user| {
        is_among(row, "n", &(&user.roles | &user.groups)) == Some(true)
    }),
    ("x.kind = ontop_user() OR ontop_contains_role('it''s')", |row, user| {
        is_user(row, "kind", user) == Some(true) || user.roles.contains("it's")
    }),
    ("ontop_contains_group(lower(x.kind))", |row, user| {
        row[column("kind")].is_some_and(|kind| user.groups.contains(&kind.to_lowercase()))
    }),
    // A subquery makes the whole query one that only the source understands.
    ("x.rid IN (SELECT z.rid FROM TABLE z WHERE z.kind = ontop_user())", |row, user| {
        is_user(row, "kind", user) == Some(true)
    }),
];

fn is_user(row: &Row, name: &str, user: &User) -> Option<bool> {
    Some(row[column(name)]? == user.name.as_deref()?)
}

fn is_among(row: &Row, name: &str, names: &BTreeSet<String>) -> Option<bool> {
    Some(names.contains(row[column(name)]?))
}
