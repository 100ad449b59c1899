//! Defines who asks a query, and the functions with which a mapping's SQL asks about that user.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::Arc;

use crate::schema::Column;
use crate::system::System;
use crate::value::Value;

pub(crate) const NAME_FUNCTION: &str = "ontop_user";

/// Someone who asks queries. The default stands for no user, and has no name, role or group.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct User {
    pub name: Option<String>,
    pub roles: BTreeSet<String>,
    pub groups: BTreeSet<String>,
}

impl User {
    /// Makes a user who has this name, and no role or group.
    pub fn named(name: impl Into<String>) -> User {
        User { name: Some(name.into()), ..User::default() }
    }

    /// Adds a role.
    pub fn role(mut self, role: impl Into<String>) -> User {
        self.roles.insert(role.into());
        self
    }

    /// Adds a group.
    pub fn group(mut self, group: impl Into<String>) -> User {
        self.groups.insert(group.into());
        self
    }
}

/// The names among which one of the functions `ontop_contains_…` looks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Membership {
    Role,
    Group,
    RoleOrGroup,
}

impl Membership {
    const ALL: [Membership; 3] = [Membership::Role, Membership::Group, Membership::RoleOrGroup];

    pub(crate) fn function(self) -> &'static str {
        match self {
            Membership::Role => "ontop_contains_role",
            Membership::Group => "ontop_contains_group",
            Membership::RoleOrGroup => "ontop_contains_role_or_group",
        }
    }

    pub(crate) fn of_function(name: &str) -> Option<Membership> {
        Membership::ALL.into_iter().find(|it| it.function().eq_ignore_ascii_case(name))
    }

    pub fn names(self, user: &User) -> Vec<&str> {
        let roles = user.roles.iter().filter(|_| self != Membership::Group);
        let groups = user.groups.iter().filter(|_| self != Membership::Role);
        roles.chain(groups).map(String::as_str).collect()
    }
}

/// A call that stands by itself in a mapping, so that the compiler can put a constant in its place.
#[derive(Clone, Debug)]
pub enum UserCall {
    Name,
    ContainsText(Membership, Arc<str>),
    /// The column belongs to the same relation as the call.
    ContainsColumn(Membership, Arc<Column>),
}

/// What some SQL reads of its user, in rising order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reads {
    #[default]
    Nothing,
    Memberships,
    /// It reads the name, and perhaps the roles and groups too.
    Name,
}

impl Reads {
    /// Looks for the functions' names before a bracket. A string or a comment counts too, so this
    /// may find more than the SQL reads, but never less.
    pub fn of(sql: &str) -> Reads {
        let sql = sql.to_ascii_lowercase();
        let calls = |name: &str| {
            let mut rests = sql.split(name).skip(1);
            rests.any(|rest| rest.trim_start().starts_with(['(', '/', '-']))
        };
        match Membership::ALL.iter().any(|it| calls(it.function())) {
            _ if calls(NAME_FUNCTION) => Reads::Name,
            true => Reads::Memberships,
            false => Reads::Nothing,
        }
    }
}

/// Writes the constants that take the place of the calls in one source's SQL.
pub trait SqlConstants: Debug + Send + Sync {
    fn system(&self) -> &'static System;

    /// Writes a text or a truth value, or returns `None` if the source cannot be sent it.
    fn literal(&self, value: &Value) -> Option<String>;

    /// Returns the SQL before and after a value that makes it a text which compares by code point.
    fn exact_text(&self) -> [String; 2];

    /// Whether `exact_text` holds whatever a column's collation is. If not, no name is sent.
    fn has_exact_text(&self) -> bool {
        true
    }

    /// Returns the SQL before and after a value that makes it equal every text, if the source
    /// types a query by the rows that it gives.
    fn any_text(&self) -> Option<[String; 2]>;
}
