//! Estimates the rows of a block and the distinct values of its columns, from the catalogs.
//!
//! Conditions are assumed to be independent, and values to be spread evenly.

use std::collections::HashMap;

use datafusion::common::ScalarValue;
use ontolake_catalog::op::{Comparison, Field, Op};
use ontolake_catalog::schema::RelationName;
use ontolake_catalog::spatial::Spatial;
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::{ColumnType, arrow_types};
use ontolake_sparql::iq::{Block, Expr, Input, Scan, SideKind, Var};

use crate::sources::lake::statistics::position;

/// A relation that its catalog says nothing of is assumed to have this many rows.
const UNKNOWN_ROWS: f64 = 10_000.0;
/// A service counts as huge, so it is asked last and with keys. It may cut a long answer short.
const SERVICE_ROWS: f64 = 1e9;
/// A value is assumed to stand this often in a column that is no key and has no statistics.
const UNKNOWN_REPEATS: f64 = 10.0;
/// A column of dates is assumed to span this many years.
const YEARS: f64 = 10.0;
/// The share of rows for which a condition is true, where statistics say nothing.
const UNKNOWN_SHARE: f64 = 0.3;
/// The share for a search in a text, or a bound on an aggregate. Both look for the unusual.
const SEARCH_SHARE: f64 = 0.1;
/// The share of shapes that meet a given one.
const SPATIAL_SHARE: f64 = 0.01;

#[derive(Clone, Debug)]
pub(crate) struct Estimate {
    /// The estimated number of rows, which is at least 1.
    pub rows: f64,
    columns: HashMap<Var, Domain>,
}

/// The values that a column's rows are drawn from, though few rows may be left.
#[derive(Clone, Copy, Debug)]
struct Domain {
    values: f64,
    /// The rows of the table or grouping that the column comes from.
    table_rows: f64,
    /// Whether the column is a key there, so that values joined with it are likely among its own.
    is_key: bool,
    is_aggregate: bool,
    range: Option<(f64, f64)>,
}

impl Domain {
    fn new(values: f64, table_rows: f64) -> Domain {
        Domain { values, table_rows, is_key: false, is_aggregate: false, range: None }
    }

    /// Returns n such that a row on one side of an equality matches one in n on the other.
    fn divisor(self, other: Domain) -> f64 {
        match (self.is_key, other.is_key) {
            (true, false) => self.values,
            (false, true) => other.values,
            _ => self.values.max(other.values),
        }
    }
}

fn place(value: &Value) -> Option<f64> {
    let values = || [value].into_iter();
    let array = arrow_types::array_of(&ColumnType::of_values(value.ty(), values()), values());
    position(&ScalarValue::try_from_array(&array.ok()?, 0).ok()?)
}

impl Estimate {
    pub fn new(rows: f64) -> Estimate {
        Estimate { rows: rows.clamp(1.0, 1e30), columns: HashMap::new() }
    }

    /// Returns the same columns with another number of rows.
    pub fn with_rows(self, rows: f64) -> Estimate {
        Estimate { columns: self.columns, ..Estimate::new(rows) }
    }

    /// Estimates the number of distinct values that an expression has.
    pub fn values(&self, expr: &Expr) -> f64 {
        self.unbounded(expr).clamp(1.0, self.rows)
    }

    /// Estimates the number of distinct combinations of `keys`.
    pub fn groups(&self, keys: impl IntoIterator<Item = Var>) -> f64 {
        keys.into_iter().map(|key| self.values(&key.into())).product::<f64>().min(self.rows)
    }

    /// Estimates how many values an expression is drawn from, however few rows are left.
    pub fn unbounded(&self, expr: &Expr) -> f64 {
        self.domain(expr).values
    }

    fn domain(&self, expr: &Expr) -> Domain {
        let of =
            |var: &Var| self.columns.get(var).copied().unwrap_or(Domain::new(self.rows, self.rows));
        let domain = match expr {
            Expr::Var(var) => of(var),
            _ => {
                let each: Vec<Domain> = expr.vars().iter().map(of).collect();
                let values = match expr {
                    Expr::Op(Op::Extract(field), _) => match field {
                        Field::Year => YEARS,
                        Field::Month => 12.0,
                        Field::Day => 31.0,
                        Field::Hour => 24.0,
                        Field::Minute => 60.0,
                    },
                    // These functions give one result for many arguments.
                    Expr::Op(
                        Op::Substring | Op::Slice | Op::Before | Op::Length | Op::ToDate,
                        args,
                    ) => self.unbounded(&args[0]).sqrt(),
                    _ => each.iter().map(|it| it.values).product(),
                };
                Domain {
                    is_aggregate: each.iter().any(|it| it.is_aggregate),
                    ..Domain::new(values, each.iter().map(|it| it.table_rows).fold(1.0, f64::max))
                }
            }
        };
        Domain { values: domain.values.clamp(1.0, 1e30), ..domain }
    }

    pub fn of(block: &Block) -> Estimate {
        let mut all = Estimate::new(1.0);
        for input in block.inputs.iter().map(Estimate::of_input) {
            all.rows = (all.rows * input.rows).min(1e200);
            all.columns.extend(input.columns);
        }
        let own = block.input_vars();
        let (early, late): (Vec<&Expr>, Vec<&Expr>) =
            block.filters.iter().partition(|filter| !filter.mentions(|var| !own.contains(&var)));
        all.rows *= all.share_of_all(early);
        for side in &block.sides {
            all = all.joined(Estimate::of(&side.block), Some(side.kind), &[], &side.on);
        }
        all.filtered(late).projected(&block.outputs)
    }

    pub fn filtered<'e>(mut self, conditions: impl IntoIterator<Item = &'e Expr>) -> Estimate {
        let rows = self.rows * self.share_of_all(conditions);
        self.with_rows(rows)
    }

    pub fn projected(&self, outputs: &[(Var, Expr)]) -> Estimate {
        let columns = outputs.iter().map(|(var, expr)| (*var, self.domain(expr))).collect();
        Estimate { columns, ..Estimate::new(self.rows) }
    }

    pub fn grouped(mut self, keys: &[Var], results: impl IntoIterator<Item = Var>) -> Estimate {
        self.rows = self.groups(keys.iter().copied());
        let result = Domain { is_aggregate: true, ..Domain::new(self.rows, self.rows) };
        self.columns.extend(results.into_iter().map(|var| (var, result)));
        self
    }

    pub fn union<'e>(vars: &[Var], each: impl Iterator<Item = &'e Estimate> + Clone) -> Estimate {
        let all = Estimate::new(each.clone().map(|branch| branch.rows).sum());
        let domain = |var: &Var| {
            let values = each.clone().map(|it| it.unbounded(&(*var).into())).fold(1.0, f64::max);
            (*var, Domain::new(values, all.rows.max(values)))
        };
        Estimate { columns: vars.iter().map(domain).collect(), ..all }
    }

    /// Estimates the rows of an inner join in which the two sides of each of `keys` are equal.
    pub fn matches(&self, other: &Estimate, keys: &[(&Expr, &Expr)]) -> f64 {
        let (mut product, mut largest, mut tables) = (1.0, 1.0_f64, [1.0_f64; 2]);
        for (ours, theirs) in keys.iter().map(|(a, b)| (self.domain(a), other.domain(b))) {
            let divisor = ours.divisor(theirs);
            (product, largest) = (product * divisor, largest.max(divisor));
            tables = [tables[0].max(ours.table_rows), tables[1].max(theirs.table_rows)];
        }
        // The columns of one key are not independent: a table has no more combinations than rows.
        self.rows * other.rows / largest.max(tables[0].min(tables[1]).min(product))
    }

    /// Estimates a join on `keys` and `conditions`. Without a `kind`, it is an inner join.
    pub fn joined(
        mut self,
        other: Estimate,
        kind: Option<SideKind>,
        keys: &[(&Expr, &Expr)],
        conditions: &[Expr],
    ) -> Estimate {
        let pairs = self.matches(&other, keys);
        self.columns.extend(other.columns);
        let pairs = pairs * self.share_of_all(conditions);
        let rows = match kind {
            None => pairs,
            Some(SideKind::Left) => pairs.max(self.rows),
            Some(SideKind::Semi) => pairs.min(self.rows),
            Some(SideKind::Anti | SideKind::Mark(_)) => self.rows,
        };
        if kind.is_none() {
            // After an inner join, a key has only the values that both of its columns have.
            for (a, b) in keys.iter().filter_map(|(a, b)| a.as_var().zip(b.as_var())) {
                let (x, y) = (self.domain(&a.into()), self.domain(&b.into()));
                let values =
                    if x.is_key == y.is_key { x.values.min(y.values) } else { x.divisor(y) };
                self.columns.extend([(a, Domain { values, ..x }), (b, Domain { values, ..y })]);
            }
        }
        self.with_rows(rows)
    }

    /// Estimates a join of nearby shapes, in which a row of the larger side has about one match.
    pub fn joined_spatially(
        self,
        other: Estimate,
        kind: Option<SideKind>,
        others: &[Expr],
    ) -> Estimate {
        let matches = (other.rows / self.rows).max(1.0);
        self.joined(other.with_rows(matches), kind, &[], others)
    }

    /// Returns the share of rows that pass all conditions, and narrows the columns they restrict.
    fn share_of_all<'e>(&mut self, conditions: impl IntoIterator<Item = &'e Expr>) -> f64 {
        let mut share = 1.0;
        for condition in conditions.into_iter().flat_map(Expr::conjuncts) {
            share *= self.share(condition);
            if let Expr::Op(Op::Same | Op::In, args) = condition {
                let others: f64 = args[1..].iter().map(|arg| self.unbounded(arg)).sum();
                let values = others.min(self.unbounded(&args[0]));
                for var in args.iter().take(2).filter_map(Expr::as_var) {
                    let domain = self.domain(&var.into());
                    let is_key = domain.is_key && args[1].as_const().is_none();
                    self.columns.insert(var, Domain { values, is_key, ..domain });
                }
            } else if let Some((var, range, _)) = self.within(condition) {
                self.columns.entry(var).and_modify(|domain| domain.range = Some(range));
            }
        }
        share
    }

    /// Analyses the comparison of a column with a constant. It returns the column, the part of its
    /// range for which the comparison is true, and that part's share.
    fn within(&self, condition: &Expr) -> Option<(Var, (f64, f64), f64)> {
        let Expr::Op(Op::Compare(how), args) = condition else { return None };
        let is_less = match how {
            Comparison::Less | Comparison::LessOrEqual => true,
            Comparison::Greater | Comparison::GreaterOrEqual => false,
            Comparison::Equal | Comparison::NotEqual => return None,
        };
        let (var, value, is_below) = match &args[..] {
            [Expr::Var(var), Expr::Const(value)] => (*var, value, is_less),
            [Expr::Const(value), Expr::Var(var)] => (*var, value, !is_less),
            _ => return None,
        };
        let (least, most) = self.columns.get(&var)?.range.filter(|(least, most)| least < most)?;
        let bound = place(value)?.clamp(least, most);
        let range = if is_below { (least, bound) } else { (bound, most) };
        // The statistics may be those of a sample, so no range is taken to be empty.
        Some((var, range, ((range.1 - range.0) / (most - least)).max(0.001)))
    }

    /// Estimates the share of rows for which a condition is true.
    fn share(&self, condition: &Expr) -> f64 {
        let Expr::Op(op, args) = condition else {
            return if *condition == Expr::FALSE { 0.0 } else { UNKNOWN_SHARE };
        };
        let each = || args.iter().map(|arg| self.share(arg));
        let share = match op {
            Op::And => each().product(),
            Op::Or => each().sum(),
            Op::Not => (1.0 - each().sum::<f64>()).max(0.1),
            Op::NotNull | Op::Valid => 1.0,
            // This is how an aggregate's rows are checked for errors, of which there are few.
            Op::Same if args.iter().all(|arg| self.is_count(arg)) => 1.0,
            Op::Same | Op::SourceEqual | Op::Compare(Comparison::Equal) => {
                1.0 / args.iter().map(|arg| self.unbounded(arg)).fold(1.0, f64::max)
            }
            Op::In => (args.len() - 1) as f64 / self.unbounded(&args[0]),
            Op::Compare(Comparison::NotEqual) => 0.9,
            Op::Compare(_) if let Some((.., share)) = self.within(condition) => share,
            Op::Compare(_) if self.domain(condition).is_aggregate => SEARCH_SHARE,
            Op::Spatial(Spatial::Relate(relation)) if relation.implies_contact() => SPATIAL_SHARE,
            Op::Contains | Op::StartsWith | Op::EndsWith | Op::Matches { .. } => SEARCH_SHARE,
            _ => UNKNOWN_SHARE,
        };
        share.min(1.0)
    }

    fn is_count(&self, expr: &Expr) -> bool {
        expr.ty() == Type::Int && self.domain(expr).is_aggregate
    }

    fn of_scan(scan: &Scan) -> Estimate {
        let relation = &scan.relation;
        let unknown = if matches!(relation.name, RelationName::Service(_)) {
            SERVICE_ROWS
        } else {
            UNKNOWN_ROWS
        };
        let mut all = Estimate::new(relation.rows.map_or(unknown, |rows| rows as f64));
        for (var, column) in &scan.columns {
            let is_key = |key: &Vec<usize>| matches!(key[..], [only] if relation.columns[only].sql == column.sql);
            let is_key = relation.keys.iter().any(is_key);
            let values = match column.distinct {
                _ if is_key => all.rows,
                Some(values) => values as f64,
                None if var.ty == Type::Bool => 2.0,
                None => (all.rows / UNKNOWN_REPEATS).max(all.rows.min(UNKNOWN_REPEATS)),
            };
            let domain = Domain { is_key, range: column.range, ..Domain::new(values, all.rows) };
            all.columns.insert(*var, domain);
        }
        all
    }

    /// Makes an estimate in which each of `vars` has as many values as there are rows.
    pub fn of_distinct(rows: f64, vars: &[Var]) -> Estimate {
        let all = Estimate::new(rows);
        Estimate {
            columns: vars.iter().map(|it| (*it, Domain::new(all.rows, all.rows))).collect(),
            ..all
        }
    }

    pub fn of_input(input: &Input) -> Estimate {
        match input {
            Input::Scan(scan) => Estimate::of_scan(scan),
            Input::Values(values) => {
                Estimate::of_distinct(values.table.rows.len() as f64, &input.vars())
            }
            Input::Block(block) | Input::Rank { input: block, .. } => Estimate::of(block),
            Input::Union { vars, branches } => {
                Estimate::union(vars, Vec::from_iter(branches.iter().map(Estimate::of)).iter())
            }
            Input::Distinct(block) => Estimate::of(block).grouped(&block.vars(), []),
            Input::Group { input, keys, aggregates } => {
                Estimate::of(input).grouped(keys, aggregates.iter().map(|(var, _)| *var))
            }
            Input::Order { input, limit, .. } => Estimate::of(input).limited(*limit),
            Input::Closure(closure) => {
                let starts = Estimate::of(closure.seeds.as_ref().unwrap_or(&closure.edges)).rows;
                Estimate::of_distinct(starts * UNKNOWN_REPEATS, &closure.vars)
            }
        }
    }

    pub fn limited(self, limit: Option<u64>) -> Estimate {
        let rows = limit.map_or(self.rows, |limit| self.rows.min(limit as f64));
        self.with_rows(rows)
    }
}
