//! Writes SELECT and UNION.

use std::fmt::Write;

use ontolake_catalog::value::{Type, USUAL_TIME_SCALE};

use super::dialect::list;
use super::expression::{MAX_DEPTH, MAX_LENGTH};
use super::feature::Feature;
use super::scalar::{Bounds, Scalar};
use super::{Dialect, Query, Select, Sort, Statement};
use crate::arrow_types::ColumnType;

/// The depth that one level of subquery counts for: MySQL allows 63 levels.
pub(super) const NESTING: usize = 10;

pub(super) struct Rendered {
    pub sql: String,
    pub columns: Vec<(Type, Bounds)>,
    pub depth: usize,
    /// The [`Scalar::weight`] of each column.
    pub weights: Vec<usize>,
}

impl Dialect {
    pub fn statement(&self, query: Query) -> Option<Statement> {
        let Rendered { sql, columns, .. } = self.query(query)?;
        let is_readable = columns.iter().all(|(_, bounds)| !bounds.negative_zero);
        (is_readable && self.system.runs(&sql)).then_some(())?;
        let types = columns.into_iter().map(|(ty, bounds)| self.column_type(ty, bounds));
        Some(Statement { sql, types: types.collect() })
    }

    /// Chooses the Arrow form in which values within `bounds` are read.
    fn column_type(&self, ty: Type, bounds: Bounds) -> ColumnType {
        match (ty, self.capabilities.native_epoch) {
            (_, None) => ColumnType::general(ty),
            // The bounds of the widest types are nominal: a `HUGEINT` can have 39 digits.
            (Type::Decimal, _) if bounds.fetch_only => ColumnType::general(ty),
            (Type::Decimal, _) => ColumnType::decimal(bounds.size, bounds.scale),
            (Type::Timestamp | Type::Instant, _) if bounds.scale > USUAL_TIME_SCALE => {
                ColumnType::general(ty)
            }
            (_, Some(epoch)) => ColumnType::temporal(ty, epoch),
        }
    }

    pub(super) fn query(&self, query: Query) -> Option<Rendered> {
        let rendered = match query {
            Query::Select(select) => self.select(select)?,
            Query::Union { branches, distinct } => self.union(branches, distinct)?,
        };
        (rendered.depth <= MAX_DEPTH && rendered.sql.len() <= MAX_LENGTH).then_some(rendered)
    }

    /// Writes a query whose rows may be joined.
    ///
    /// SQLite expects 25 values in any `IN (SELECT …)`. It would build no index on the few rows that
    /// these match, and so compare all pairs. A further branch without rows raises its estimate.
    pub(super) fn joinable(&self, query: Query) -> Option<Rendered> {
        let selects = match &query {
            Query::Select(select) if select.is_sliced() || !select.order_by.is_empty() => &[],
            query => query.selects(),
        };
        let has_membership = selects.iter().flat_map(|it| &it.filters).any(|it| it.is_membership);
        let mut query = self.query(query)?;
        if let Some(table) = self.capabilities.overestimated_table.filter(|_| has_membership) {
            let nulls = vec!["NULL"; query.columns.len().max(1)].join(", ");
            write!(query.sql, "\nUNION ALL SELECT {nulls} FROM {table}").ok()?;
        }
        Some(query)
    }

    fn union(&self, branches: Vec<Select>, distinct: bool) -> Option<Rendered> {
        if branches.len() > self.capabilities.max_branches {
            return None;
        }
        let alone = branches.len() == 1;
        let mut branches = branches.into_iter().map(|mut branch| {
            self.keep_conditions_out(&mut branch);
            if branch.is_sliced() {
                let (from, columns) = self.derived(Query::Select(branch), "branch")?;
                branch = Select { columns, from: vec![from], ..Select::default() };
            }
            branch.order_by.clear();
            branch.distinct |= distinct && alone;
            self.select(branch)
        });
        let mut union = branches.next()??;
        for branch in branches {
            let branch = branch?;
            if branch.columns.len() != union.columns.len() {
                return None;
            }
            for ((ty, bounds), (other_ty, other)) in union.columns.iter_mut().zip(branch.columns) {
                let alike = *ty == other_ty && bounds.fetch_only == other.fetch_only;
                *bounds = bounds.either(other);
                // A common type for two such columns could round or trim their values.
                let may_alter = bounds.fetch_only
                    && matches!(ty, Type::Text | Type::Decimal)
                    && !self.capabilities.groups_fetched_values;
                if !alike || may_alter || !self.system.holds(*ty, *bounds) {
                    return None;
                }
            }
            let operator = if distinct { self.capabilities.union_distinct } else { "UNION ALL" };
            write!(union.sql, "\n{operator}\n{}", branch.sql).ok()?;
            for (weight, other) in union.weights.iter_mut().zip(branch.weights) {
                *weight = other.max(*weight);
            }
            union.depth = union.depth.max(branch.depth);
        }
        let is_comparable = |(ty, bounds): &(Type, Bounds)| self.can_group(*ty, *bounds);
        (!distinct || union.columns.iter().all(is_comparable)).then_some(union)
    }

    pub(super) fn select(&self, mut select: Select) -> Option<Rendered> {
        let capabilities = self.capabilities;
        select.order_by.retain(|sort| sort.key.constant.is_none());
        if self.capabilities.only_select_project_join
            && (select.from.is_empty() || !select.is_plain() || !select.order_by.is_empty())
        {
            return None;
        }
        let compared = select.columns.iter().filter(|_| select.distinct);
        if !compared.chain(select.group_by.iter().flatten()).all(|key| self.can_group_by(key))
            || select.offset.saturating_add(select.limit.unwrap_or(0)) > capabilities.max_slice
        {
            return None;
        }
        if select.distinct && !select.order_by.is_empty() {
            return self.select(self.sort_outside(select)?);
        }
        if select.group_by.as_ref().is_some_and(Vec::is_empty) {
            select.order_by.clear();
            // With no aggregate to show for it, the one group is a row of constants.
            if !select.columns.iter().any(|column| column.aggregated) {
                (select.from, select.filters) = (Vec::new(), Vec::new());
            }
        }
        let keys = select.group_by.as_deref().unwrap_or_default();
        let tables: usize = select.from.iter().map(|from| from.tables).sum();
        let width = select.columns.len() + select.order_by.len() + keys.len();
        if tables > capabilities.max_tables || width > capabilities.max_columns {
            return None;
        }

        let mut sql = String::from(if select.distinct { "SELECT DISTINCT " } else { "SELECT " });
        let columns = select.columns.iter().enumerate();
        sql +=
            &list(columns.map(|(i, column)| format!("{} AS c{i}", self.standalone(column))), ", ");
        if select.columns.is_empty() {
            sql += "1 AS c0";
        }
        if select.from.is_empty() {
            sql += capabilities.one_row;
        } else {
            sql += "\nFROM ";
            sql += &list(&select.from, ", ");
        }
        let filter = self.connect(&select.filters, "AND", true)?;
        if !filter.is_constant(true) {
            sql += "\nWHERE ";
            sql += unwrapped(filter.as_filter(), &select.filters);
        }
        if !keys.is_empty() {
            sql += "\nGROUP BY ";
            sql += &self.group_keys(keys, &select)?;
        }
        sql += &self.order_by(&select.order_by, select.from.iter().any(|from| from.outer))?;
        let most = |count: u64| count.min(i64::MAX as u64);
        let offset = (select.offset > 0).then(|| format!(" OFFSET {}", most(select.offset)));
        let offset = offset.unwrap_or_default();
        let [before, after] =
            if capabilities.offset_first { [&*offset, ""] } else { ["", &*offset] };
        sql += before;
        match select.limit {
            Some(limit) => write!(sql, "\nLIMIT {}", most(limit)).ok()?,
            None if select.offset > 0 => write!(sql, "\nLIMIT {}", capabilities.no_limit).ok()?,
            None => {}
        }
        sql += after;

        let sort_keys = select.order_by.iter().map(|sort| &sort.key);
        let scalars = select.columns.iter().chain(keys).chain(sort_keys).chain([&filter]);
        // A subquery that is merged puts its expressions inside these.
        let below = select.from.iter().map(|from| from.depth).max().unwrap_or(0);
        let depth = below + scalars.map(|scalar| scalar.depth).max().unwrap_or(0);
        let columns = select.columns.iter().map(|column| (column.ty, column.bounds)).collect();
        let weight = |column: &Scalar| if select.is_sliced() { 1 } else { column.weight };
        Some(Rendered { sql, columns, depth, weights: select.columns.iter().map(weight).collect() })
    }

    /// Gives a grouped subquery a LIMIT, below which no database moves a condition, if it would
    /// else be misread. MariaDB fails on a condition on `c1` over `SELECT t.c0 AS c1 … GROUP BY t.c1`.
    pub(super) fn keep_conditions_out(&self, subquery: &mut Select) {
        let has_namesake = |key: &Scalar| {
            let name = key.sql.rsplit('.').next().unwrap_or_default().trim_matches('`');
            let place = name.strip_prefix('c').and_then(|number| number.parse::<usize>().ok());
            place.and_then(|at| subquery.columns.get(at)).is_some_and(|other| other.sql != key.sql)
        };
        if self.capabilities.moves_conditions_by_name
            && subquery.group_by.iter().flatten().any(has_namesake)
        {
            subquery.limit.get_or_insert(u64::MAX);
        }
    }

    /// Moves the ORDER BY of a SELECT DISTINCT into an outer query. Beside DISTINCT, SQL sorts only
    /// by the columns as they stand, and a sort key may need another form.
    fn sort_outside(&self, mut select: Select) -> Option<Select> {
        let position =
            |key: &Scalar| select.columns.iter().position(|column| column.sql == key.sql);
        let sorts =
            select.order_by.drain(..).map(|sort| Some((position(&sort.key)?, sort.descending)));
        let sorts = sorts.collect::<Option<Vec<_>>>()?;
        let (offset, limit) = (std::mem::take(&mut select.offset), select.limit.take());
        let (from, columns) = self.derived(Query::Select(select), "distinct_rows")?;
        let sort = |(i, descending): (usize, bool)| Sort { key: columns[i].clone(), descending };
        let order_by = sorts.into_iter().map(sort).collect();
        Some(Select { columns, from: vec![from], order_by, offset, limit, ..Select::default() })
    }

    fn group_keys(&self, keys: &[Scalar], select: &Select) -> Option<String> {
        let keys: Vec<&Scalar> = keys.iter().filter(|key| key.constant.is_none()).collect();
        if keys.is_empty() {
            // A bare constant would be taken for a position.
            return Some("COALESCE(1, 1)".to_owned());
        }
        if !self.system.sorts_whole(&keys) {
            return None;
        }
        let mut forms: Vec<&str> = keys.iter().map(|key| &*key.sql).collect();
        // An expression over a key may use its stored form, which splits no group.
        let shown = select.columns.iter().chain(select.order_by.iter().map(|sort| &sort.key));
        let computed: Vec<_> = shown.filter(|scalar| !forms.contains(&&*scalar.sql)).collect();
        for stored in keys.iter().filter_map(|key| key.comparable()) {
            let used = computed.iter().any(|scalar| scalar.sql.contains(&stored.sql));
            if used && self.capabilities.strict_grouping && !forms.contains(&&*stored.sql) {
                forms.push(&stored.sql);
            }
        }
        Some(forms.join(", "))
    }

    /// Writes an ORDER BY clause on a line of its own, or nothing if no key varies.
    pub(super) fn order_by(&self, order: &[Sort], outer_joins: bool) -> Option<String> {
        let order: Vec<&Sort> = order.iter().filter(|sort| sort.key.constant.is_none()).collect();
        if order.is_empty() {
            return Some(String::new());
        }
        let keys: Vec<&Scalar> = order.iter().map(|sort| &sort.key).collect();
        if !self.system.sorts_whole(&keys) || !keys.iter().all(|key| self.can_compare(key.ty)) {
            return None;
        }
        let terms = order.iter().map(|Sort { key, descending }| {
            let form = match key.comparable() {
                Some(stored) if stored.ordered => stored.sql.clone(),
                _ => self.ordered(key)?,
            };
            // Saying where NULL goes would keep an index from giving the order.
            let plain =
                self.capabilities.null_sorts_first || key.is_bound || key.not_null && !outer_joins;
            self.require((!plain).then_some(Feature::NullOrder))?;
            Some(match (descending, plain) {
                (false, true) => form,
                (true, true) => form + " DESC",
                (false, false) => form + " NULLS FIRST",
                (true, false) => form + " DESC NULLS LAST",
            })
        });
        Some(format!("\nORDER BY {}", terms.collect::<Option<Vec<_>>>()?.join(", ")))
    }
}

impl Select {
    /// Whether the query has a row for each row of its tables that passes its filters.
    pub(super) fn is_plain(&self) -> bool {
        !(self.distinct || self.group_by.is_some() || self.is_sliced())
    }

    pub(super) fn is_sliced(&self) -> bool {
        self.limit.is_some() || self.offset > 0
    }
}

/// The conjunction of `filters` without the parentheses that joining them added.
pub(super) fn unwrapped<'a>(conjunction: &'a str, filters: &[Scalar]) -> &'a str {
    let joined = !filters.iter().any(|filter| filter.as_filter() == conjunction);
    let inside = conjunction.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    inside.filter(|_| joined).unwrap_or(conjunction)
}
