//! Writes the items of a FROM clause, and subqueries in conditions.

use std::fmt;
use std::sync::Arc;

use ontolake_catalog::op::Op;
use ontolake_catalog::schema::{Relation, RelationName};
use ontolake_catalog::value::{Type, Value};

use super::dialect::list;
use super::expression::MAX_LENGTH;
use super::query::{NESTING, Rendered, unwrapped};
use super::scalar::{Bounds, Scalar, Stored};
use super::{Dialect, Query, Select};

/// A database copies a subquery's expressions to each place that reads them, so nested ones grow
/// exponentially as it plans. Past this weight, a slice of all rows keeps the subquery apart.
const MAX_WEIGHT: usize = 100;

/// A table, a subquery, or joins of these.
#[derive(Clone, Debug)]
pub struct From {
    first: Arc<str>,
    joins: Arc<str>,
    aliases: Vec<String>,
    /// The number of tables, with those of any subquery that the database may merge.
    pub(super) tables: usize,
    pub(super) outer: bool,
    pub(super) depth: usize,
}

impl From {
    pub(super) fn new(sql: &str, alias: &str, depth: usize) -> From {
        let (first, aliases) = (format!("{sql} {alias}").into(), vec![alias.to_owned()]);
        From { first, joins: "".into(), aliases, tables: 1, outer: false, depth }
    }

    fn join(mut self, join: &str, right: From, condition: &str) -> From {
        // The right side's own joins mention only its own tables, so they can follow.
        self.joins =
            format!("{}\n{join} {} ON {condition}{}", self.joins, right.first, right.joins).into();
        self.aliases.extend(right.aliases);
        self.tables += right.tables;
        self.outer |= right.outer;
        self.depth = self.depth.max(right.depth);
        self
    }

    /// Whether `scalar` mentions one of these tables. A look-alike inside a constant counts too.
    fn may_be_read_by(&self, scalar: &Scalar) -> bool {
        self.aliases.iter().any(|alias| scalar.sql.contains(&format!("{alias}.")))
    }
}

impl fmt::Display for From {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.first, self.joins)
    }
}

impl Dialect {
    pub fn table(&self, relation: &Relation, alias: &str) -> From {
        let sql = match &relation.name {
            RelationName::Table(table) => {
                let parts = [self.system.catalog(), &table.schema, &table.name]
                    .into_iter()
                    .filter(|part| !part.is_empty());
                list(parts.map(|part| self.system.identifier(part)), ".")
            }
            RelationName::Query(sql) => format!("({sql}\n)"),
            RelationName::Service(_) => unreachable!("a service has no dialect"),
        };
        From::new(&sql, alias, 0)
    }

    pub fn derived(&self, mut query: Query, alias: &str) -> Option<(From, Vec<Scalar>)> {
        (!self.capabilities.only_select_project_join).then_some(())?;
        let (firsts, mut tables) = (first_counts(&query), 1);
        if let Query::Select(select) = &mut query {
            self.keep_conditions_out(select);
            if select.is_plain() {
                tables = select.from.iter().map(|from| from.tables).sum::<usize>().max(1);
            }
        }
        let stored = StoredForms::add_to(&mut query);
        let (mut query, capabilities) = (self.joinable(query)?, self.capabilities);
        if capabilities.has_subqueries && query.weights.iter().any(|it| *it > MAX_WEIGHT) {
            query.sql += &format!("\nLIMIT {} OFFSET 0", capabilities.no_limit);
            query.weights.clear();
        }
        let weights = std::mem::take(&mut query.weights);
        let (from, mut columns) = subquery(query, alias);
        for (column, weight) in columns.iter_mut().zip(weights) {
            column.weight = weight;
        }
        stored.attach(&mut columns);
        for (index, first) in firsts {
            columns[index] = columns[first].clone();
        }
        Some((From { tables, ..from }, columns))
    }

    /// Writes a table of constants, which must have at least one row.
    pub fn values(
        &self,
        types: &[Type],
        rows: &[Vec<Value>],
        alias: &str,
    ) -> Option<(From, Vec<Scalar>)> {
        let capabilities = self.capabilities;
        let literals = |row: &Vec<Value>| row.iter().map(|value| self.literal(value)).collect();
        let rows: Vec<Vec<Scalar>> = rows.iter().map(literals).collect::<Option<_>>()?;
        if rows.is_empty() || types.len() > capabilities.max_columns {
            return None;
        }
        if !capabilities.has_values_query || types.is_empty() {
            let branches = rows.into_iter().map(|columns| Select { columns, ..Select::default() });
            return self
                .derived(Query::Union { branches: branches.collect(), distinct: false }, alias);
        }
        let columns = types.iter().enumerate().map(|(i, ty)| {
            let bounds = rows.iter().filter_map(|row| row.get(i)).map(|value| value.bounds);
            let bounds = bounds.reduce(Bounds::either)?;
            Some(Scalar::new(format!("{alias}.column{}", i + 1), *ty, bounds))
        });
        let columns = columns.collect::<Option<_>>()?;
        let rows = rows.iter().map(|row| format!("({})", list(row, ", ")));
        let sql = format!("(VALUES {})", list(rows, ", "));
        (sql.len() <= MAX_LENGTH).then(|| (From::new(&sql, alias, NESTING), columns))
    }

    /// Writes a left join, each side of which is the cross product of its items.
    pub fn left_join(
        &self,
        left: Vec<From>,
        mut right: Vec<From>,
        on: Vec<Scalar>,
    ) -> Option<From> {
        if self.capabilities.only_select_project_join && (left.is_empty() || right.is_empty()) {
            return None;
        }
        let always = self.truth(true)?;
        let name = left.iter().chain(&right).next()?.aliases.first()?.clone();
        let product = |factors: Vec<From>| {
            let product = factors.into_iter().reduce(|a, b| a.join("JOIN", b, &always.sql));
            product
                .unwrap_or_else(|| From::new("(SELECT 1 AS c0)", &format!("{name}_unit"), NESTING))
        };
        let depth =
            on.iter().map(|condition| condition.depth).max().unwrap_or(0) + on.len().min(48);
        let left = product(left);

        // SQLite computes a join in parentheses by itself, so its conditions belong inside.
        right.sort_by_key(|from| from.joins.is_empty());
        let last = if right.len() > 1 { right.pop_if(|from| from.joins.is_empty()) } else { None };
        let mut right = product(right);
        let mut on = on;
        // In its plain form, a membership test would lower the estimate, as `joinable` explains.
        if self.capabilities.overestimated_table.is_some() {
            on.iter_mut().filter(|it| it.is_membership).for_each(|it| it.filter = None);
        }
        if let Some(last) = last {
            let inside: Vec<_> =
                on.extract_if(.., |condition| !left.may_be_read_by(condition)).collect();
            right = right.join("JOIN", last, &self.condition(&inside)?);
        }
        if !right.joins.is_empty() {
            (right.first, right.joins) = (format!("({right})").into(), "".into());
            right.depth += NESTING;
        }
        let mut joined = left.join("LEFT JOIN", right, &self.condition(&on)?);
        joined.outer = true;
        joined.depth = joined.depth.max(depth);
        (joined.tables <= self.max_tables()).then_some(joined)
    }

    fn condition(&self, filters: &[Scalar]) -> Option<String> {
        Some(unwrapped(self.connect(filters, "AND", true)?.as_filter(), filters).to_owned())
    }

    /// Writes the test that `inner`, a query of only tables and filters, has a row in which each
    /// pair of `keys` (outer, inner) is the same and `correlated` holds. The test is never NULL.
    pub fn exists(
        &self,
        mut inner: Select,
        keys: &[(Scalar, Scalar)],
        correlated: Vec<Scalar>,
        negated: bool,
    ) -> Option<Scalar> {
        self.capabilities.has_subqueries.then_some(())?;
        let as_membership =
            !self.capabilities.decorrelates_exists && correlated.is_empty() && !keys.is_empty();
        inner.columns.clear();
        let (sql, filter, depth) = if as_membership {
            let mut outer = Vec::new();
            for (a, b) in keys {
                for (a, form) in self.equal_forms(&self.standalone(a), &self.standalone(b))? {
                    outer.push(a);
                    inner.columns.push(Scalar::over(form, b.ty, b.bounds, [b]));
                }
            }
            let inner = self.select(inner)?;
            let test = format!("(({}) IN ({}))", outer.join(", "), indented(&inner.sql));
            // Inside CASE, the database need not search on to tell false from NULL.
            let (found, missing) = (self.truth(!negated)?, self.truth(negated)?);
            let sql = format!("CASE WHEN {test} THEN {found} ELSE {missing} END");
            (sql, (!negated).then(|| test.into()), inner.depth)
        } else {
            for (a, b) in keys {
                inner.filters.push(self.call(&Op::Same, &[a.clone(), b.clone()])?);
            }
            inner.filters.extend(correlated);
            let inner = self.select(inner)?;
            let not = if negated { "NOT " } else { "" };
            (format!("({not}EXISTS ({}))", indented(&inner.sql)), None, inner.depth)
        };
        let outer = keys.iter().map(|(outer, _)| outer);
        let mut result = Scalar::predicate(sql, outer);
        result.depth += depth + NESTING;
        self.checked(Scalar { is_membership: filter.is_some(), filter, ..result })
    }
}

/// The stored forms that a subquery gives after its own columns, each with its column's position.
/// With them, a join with the subquery can use the indexes on either side.
#[derive(Clone, Debug, Default)]
pub(super) struct StoredForms(Vec<(usize, Stored)>);

impl StoredForms {
    /// Adds those that differ from their columns, unless the query merges rows.
    pub fn add_to(query: &mut Query) -> StoredForms {
        let mut forms = StoredForms::default();
        if let Query::Select(select @ Select { distinct: false, group_by: None, .. }) = query {
            for index in 0..select.columns.len() {
                let column = &select.columns[index];
                if let Some(stored) = column.comparable().filter(|it| *it.sql != *column.sql) {
                    forms.0.push((index, stored.clone()));
                    select.columns.push(Scalar::new(stored.sql.as_str(), column.ty, column.bounds));
                }
            }
        }
        forms
    }

    /// Takes them off the end of the subquery's columns, and gives each to its own column.
    pub fn attach(&self, columns: &mut Vec<Scalar>) {
        let forms = columns.split_off(columns.len() - self.0.len());
        for ((index, stored), form) in self.0.iter().zip(forms) {
            columns[*index].stored =
                Some(Arc::new(Stored { sql: form.sql.to_string(), ..stored.clone() }));
        }
    }
}

/// Pairs the position of each count that repeats an earlier column with that column's position.
/// Reading one column for both shows the database that they are equal.
pub(super) fn first_counts(query: &Query) -> Vec<(usize, usize)> {
    let Query::Select(select) = query else { return Vec::new() };
    let counts = select.columns.iter().enumerate();
    let counts = counts.filter(|(_, column)| column.aggregated && column.ty == Type::Int);
    let first = |(at, count): (usize, &Scalar)| {
        Some((at, select.columns[..at].iter().position(|other| other.sql == count.sql)?))
    };
    counts.filter_map(first).collect()
}

pub(super) fn subquery(query: Rendered, alias: &str) -> (From, Vec<Scalar>) {
    let from = From::new(&format!("({})", indented(&query.sql)), alias, query.depth + NESTING);
    (from, columns(&query.columns, alias))
}

pub(super) fn columns(shapes: &[(Type, Bounds)], alias: &str) -> Vec<Scalar> {
    let column = |(i, (ty, bounds)): (usize, &(Type, Bounds))| {
        Scalar::new(format!("{alias}.c{i}"), *ty, *bounds)
    };
    shapes.iter().enumerate().map(column).collect()
}

/// Puts `sql` on lines of its own, and indents it where that is sure not to change a quoted text.
pub(super) fn indented(sql: &str) -> String {
    let plain = |line: &str| {
        !line.contains(['\\', '$', '[', '#']) && !line.contains("--") && !line.contains("/*")
    };
    let safe = sql.split('\n').all(|line| plain(line) && closes_quotes(line));
    if safe { format!("\n  {}\n", sql.replace('\n', "\n  ")) } else { format!("\n{sql}\n") }
}

fn closes_quotes(line: &str) -> bool {
    let open = line.chars().fold(None, |open, c| match open {
        None if matches!(c, '\'' | '"' | '`') => Some(c),
        Some(quote) if quote == c => None,
        _ => open,
    });
    open.is_none()
}
