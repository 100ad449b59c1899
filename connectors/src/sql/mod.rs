//! Defines a small SQL tree, and the dialects that write it.
//!
//! A [`Dialect`] either writes SQL that has exactly the meaning stated in
//! [`ontolake_catalog::op`] and never raises, or declines with `None`.
//! Constants are inlined, so a statement is only text and result types.

mod access_path;
pub(crate) mod bounds;
mod closure;
mod common_table;
pub(crate) mod dialect;
mod expression;
pub(crate) mod feature;
mod pattern;
pub(crate) mod portable;
pub(crate) mod probe;
mod query;
pub(crate) mod regex;
mod relation;
pub(crate) mod scalar;
pub(crate) mod spatial;
#[cfg(test)]
pub(crate) mod testing;
pub(crate) mod words;

use ontolake_catalog::value::Type;

pub use self::common_table::CommonTable;
use self::dialect::{Capabilities, SqlDialect};
use self::feature::Feature;
pub use self::relation::From;
use self::scalar::Bounds;
pub use self::scalar::Scalar;
pub use self::spatial::{Nearest, SqlShape};
use crate::arrow_types::ColumnType;

/// This writes SQL for one server, with the help of its system's `SqlDialect`.
pub struct Dialect {
    system: Box<dyn SqlDialect>,
    capabilities: Capabilities,
    /// The features whose probes this server has failed.
    missing: Vec<Feature>,
}

impl Dialect {
    pub(crate) fn new(system: impl SqlDialect + 'static) -> Dialect {
        Dialect {
            capabilities: system.capabilities(),
            system: Box::new(system),
            missing: Vec::new(),
        }
    }

    /// Whether a join on computed values is a hash join, and not a loop over all pairs.
    pub fn can_join_on_expressions(&self) -> bool {
        self.capabilities.hash_joins
    }

    /// Whether the server runs a semi join with few rows by looking each one up in an index.
    pub fn has_index_joins(&self) -> bool {
        self.capabilities.index_joins
    }

    /// Whether the server is sure to compute a common table only once.
    pub fn shares_common_tables(&self) -> bool {
        self.capabilities.shares_common_tables
    }

    /// Whether the server plans EXISTS as a semi join, and computes a common table once.
    pub fn plans_subqueries(&self) -> bool {
        let capabilities = self.capabilities;
        capabilities.has_subqueries && capabilities.decorrelates_exists
    }

    /// Whether a sum, difference or product of decimals is NULL only where an operand is.
    pub fn computes_with_nan(&self) -> bool {
        self.capabilities.computes_with_nan
    }

    /// Whether the server is sent only scans, joins and filters.
    pub fn only_select_project_join(&self) -> bool {
        self.capabilities.only_select_project_join
    }

    /// Whether the server can match, group, sort and deduplicate by a value of this type.
    pub fn can_compare(&self, ty: Type) -> bool {
        ty != Type::Text || self.capabilities.compares_texts
    }

    /// Whether the server can group and deduplicate by this value.
    pub fn can_group_by(&self, value: &Scalar) -> bool {
        self.can_group(value.ty, value.bounds)
    }

    fn can_group(&self, ty: Type, bounds: Bounds) -> bool {
        self.can_compare(ty)
            && !bounds.negative_zero
            && (!bounds.fetch_only || self.capabilities.groups_fetched_values)
    }

    /// Returns the SQL around a value of a mapping that makes it a text which compares exactly.
    pub fn exact_text(&self) -> [String; 2] {
        self.system.exact_text()
    }

    /// Whether [`Dialect::exact_text`] can be relied on. If not, it only makes a text.
    pub fn has_exact_text(&self) -> bool {
        self.capabilities.has_exact_text && self.capabilities.compares_texts
    }

    /// Gives the SQL around a value that makes it equal every text, if describing a query needs it.
    pub fn any_text(&self) -> Option<[String; 2]> {
        self.system.any_text()
    }

    pub fn max_tables(&self) -> usize {
        self.capabilities.max_tables
    }
}

impl std::fmt::Debug for Dialect {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Dialect").finish_non_exhaustive()
    }
}

/// A sort key. The order is that of [`Min`](ontolake_catalog::op::Aggregate::Min), with NULL least.
#[derive(Clone, Debug)]
pub struct Sort {
    pub key: Scalar,
    pub descending: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Select {
    /// With DISTINCT, each sort key must be one of `columns`.
    pub distinct: bool,
    /// The result's columns, which are named `c0`, `c1` and so on. There may be none.
    pub columns: Vec<Scalar>,
    /// The factors of a cross product. Without any, there is one row.
    pub from: Vec<From>,
    pub filters: Vec<Scalar>,
    /// The keys of GROUP BY. An empty list gives one group, even of no rows.
    pub group_by: Option<Vec<Scalar>>,
    pub order_by: Vec<Sort>,
    pub offset: u64,
    pub limit: Option<u64>,
}

#[derive(Clone, Debug)]
pub enum Query {
    Select(Select),
    Union { branches: Vec<Select>, distinct: bool },
}

impl Query {
    /// Lists the branches of a union, or the only SELECT.
    pub fn selects(&self) -> &[Select] {
        match self {
            Query::Select(select) => std::slice::from_ref(select),
            Query::Union { branches, .. } => branches,
        }
    }
}

/// What is sent to a database, with the types of the columns to read from its answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Statement {
    pub sql: String,
    pub types: Vec<ColumnType>,
}
