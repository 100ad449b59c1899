//! How many rows a block has, and how many different values its columns, from the catalogs.
//!
//! Conditions are taken to be independent, and values to be spread evenly.

use std::collections::HashMap;

use ontolake_catalog::op::Op;
use ontolake_catalog::schema::RelationName;
use ontolake_sparql::iq::{Block, Expr, Input, Scan, SideKind, Var};

/// Of a relation that its catalog says nothing of.
const UNKNOWN_ROWS: f64 = 10_000.0;
/// A service is slow and may cut a long answer short, so it is asked last and with keys.
const SERVICE_ROWS: f64 = 1e9;
/// How often a value stands in a column that is no key and has no statistics.
const UNKNOWN_REPEATS: f64 = 10.0;
const UNKNOWN_SHARE: f64 = 0.3;

#[derive(Clone, Debug)]
pub(super) struct Estimate {
    /// At least 1.
    pub rows: f64,
    values: HashMap<Var, f64>,
}

impl Estimate {
    fn new(rows: f64) -> Estimate {
        Estimate { rows: rows.clamp(1.0, 1e30), values: HashMap::new() }
    }

    /// Of different values.
    pub fn values(&self, expr: &Expr) -> f64 {
        self.unbounded(expr).clamp(1.0, self.rows)
    }

    /// Of different combinations.
    pub fn groups(&self, keys: impl IntoIterator<Item = Var>) -> f64 {
        keys.into_iter().map(|key| self.values(&key.into())).product::<f64>().min(self.rows)
    }

    /// The values that a column's rows are drawn from, though few rows may be left.
    pub fn unbounded(&self, expr: &Expr) -> f64 {
        let of = |var: &Var| self.values.get(var).copied().unwrap_or(self.rows);
        expr.vars().iter().map(of).product::<f64>().clamp(1.0, 1e30)
    }

    pub fn of(block: &Block) -> Estimate {
        let mut all = Estimate::new(1.0);
        for input in block.inputs.iter().map(Estimate::input) {
            all.rows = (all.rows * input.rows).min(1e200);
            all.values.extend(input.values);
        }
        let own = block.input_vars();
        let (early, late): (Vec<&Expr>, Vec<&Expr>) =
            block.filters.iter().partition(|filter| !filter.mentions(|var| !own.contains(&var)));
        all.rows *= all.share_of_all(early);
        for side in &block.sides {
            let right = Estimate::of(&side.block);
            all.values.extend(right.values);
            let matches = right.rows * all.share_of_all(&side.on);
            all.rows *= match side.kind {
                SideKind::Left => matches.max(1.0),
                SideKind::Semi => matches.min(1.0),
                SideKind::Anti | SideKind::Mark(_) => 1.0,
            };
        }
        let rows = all.rows * all.share_of_all(late);
        let values = block.outputs.iter().map(|(var, expr)| (*var, all.unbounded(expr))).collect();
        Estimate { values, ..Estimate::new(rows) }
    }

    /// Also narrows the columns that the conditions fix.
    fn share_of_all<'e>(&mut self, conditions: impl IntoIterator<Item = &'e Expr>) -> f64 {
        let mut share = 1.0;
        for condition in conditions {
            share *= self.share(condition);
            if let Expr::Op(Op::Same | Op::In, args) = condition {
                let others: f64 = args[1..].iter().map(|arg| self.unbounded(arg)).sum();
                let left = others.min(self.unbounded(&args[0]));
                self.values
                    .extend(args.iter().take(2).filter_map(Expr::as_var).map(|var| (var, left)));
            }
        }
        share
    }

    /// Of the rows for which a condition is true.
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
            Op::Same | Op::SourceEqual => {
                1.0 / args.iter().map(|arg| self.unbounded(arg)).fold(1.0, f64::max)
            }
            Op::In => (args.len() - 1) as f64 / self.unbounded(&args[0]),
            _ => UNKNOWN_SHARE,
        };
        share.min(1.0)
    }

    fn scan(scan: &Scan) -> Estimate {
        let relation = &scan.relation;
        let unknown = if matches!(relation.name, RelationName::Service(_)) {
            SERVICE_ROWS
        } else {
            UNKNOWN_ROWS
        };
        let mut all = Estimate::new(relation.rows.map_or(unknown, |rows| rows as f64));
        for (var, column) in &scan.columns {
            let is_key = |key: &Vec<usize>| matches!(key[..], [only] if relation.columns[only].sql == column.sql);
            let values = match column.distinct {
                _ if relation.keys.iter().any(is_key) => all.rows,
                Some(values) => values as f64,
                None if var.ty == Expr::TRUE.ty() => 2.0,
                None => (all.rows / UNKNOWN_REPEATS).max(all.rows.min(UNKNOWN_REPEATS)),
            };
            all.values.insert(*var, values);
        }
        all
    }

    fn input(input: &Input) -> Estimate {
        match input {
            Input::Scan(scan) => Estimate::scan(scan),
            Input::Values(values) => {
                let all = Estimate::new(values.table.rows.len() as f64);
                Estimate {
                    values: input.vars().into_iter().map(|var| (var, all.rows)).collect(),
                    ..all
                }
            }
            Input::Block(block) | Input::Rank { input: block, .. } => Estimate::of(block),
            Input::Union { vars, branches } => {
                let each: Vec<Estimate> = branches.iter().map(Estimate::of).collect();
                let values = |var: Var| {
                    each.iter().map(|branch| branch.unbounded(&var.into())).fold(1.0, f64::max)
                };
                let values = vars.iter().map(|var| (*var, values(*var))).collect();
                Estimate { values, ..Estimate::new(each.iter().map(|branch| branch.rows).sum()) }
            }
            Input::Distinct(block) => {
                let all = Estimate::of(block);
                Estimate { rows: all.groups(block.vars()), ..all }
            }
            Input::Group { input, keys, aggregates } => {
                let mut all = Estimate::of(input);
                all.rows = all.groups(keys.iter().copied());
                all.values.extend(aggregates.iter().map(|(var, _)| (*var, all.rows)));
                all
            }
            Input::Order { input, limit, .. } => {
                let all = Estimate::of(input);
                Estimate {
                    rows: limit.map_or(all.rows, |limit| all.rows.min(limit.max(1) as f64)),
                    ..all
                }
            }
            Input::Closure(closure) => {
                let rows = Estimate::of(closure.seeds.as_ref().unwrap_or(&closure.edges)).rows
                    * UNKNOWN_REPEATS;
                Estimate {
                    values: closure.vars.iter().map(|var| (*var, rows)).collect(),
                    ..Estimate::new(rows)
                }
            }
        }
    }
}
