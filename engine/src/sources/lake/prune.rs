//! Decides whether a file or row group can hold a row that a scan's filters keep.
//!
//! DataFusion's own pruning gives up on a list of more than 20 values, which a join sends.

use std::cmp::Ordering;

use arrow::datatypes::Schema;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use ontolake_geometry::Rect;

/// The bounds of a column's values in a file or a row group, as far as they are known.
#[derive(Clone, Debug)]
pub(super) enum ColumnBounds {
    Unknown,
    /// All the values are NULL.
    Null,
    /// The values that are not NULL lie within these bounds.
    Between(ScalarValue, ScalarValue),
    /// The values are shapes that lie within this box.
    Within(Rect),
}

impl ColumnBounds {
    pub fn between(least: Option<ScalarValue>, most: Option<ScalarValue>) -> ColumnBounds {
        match least.zip(most) {
            Some((least, most)) if !least.is_null() && !most.is_null() => {
                ColumnBounds::Between(least, most)
            }
            _ => ColumnBounds::Unknown,
        }
    }

    pub fn only(value: &ScalarValue) -> ColumnBounds {
        if value.is_null() {
            ColumnBounds::Null
        } else {
            ColumnBounds::Between(value.clone(), value.clone())
        }
    }
}

/// A condition that is true of every row that the filters keep. Columns are table indices.
#[derive(Debug)]
pub(super) enum PruningPredicate {
    All(Vec<PruningPredicate>),
    Any(Vec<PruningPredicate>),
    NotNull(usize),
    /// The column has one of these values, which are sorted.
    Among(usize, Vec<ScalarValue>),
    /// The column compares to the value in this way, or is equal if the flag allows it.
    Beyond(usize, ScalarValue, Ordering, bool),
    /// The column's shape has a bounding box that meets this one.
    Meets(usize, Rect),
}

impl PruningPredicate {
    pub fn of(filters: &[Expr], schema: &Schema) -> PruningPredicate {
        PruningPredicate::All(
            filters.iter().filter_map(|filter| PruningPredicate::parse(filter, schema)).collect(),
        )
    }

    fn parse(filter: &Expr, schema: &Schema) -> Option<PruningPredicate> {
        let place = |expr: &Expr| schema.index_of(&expr.try_as_col()?.name).ok();
        // Floating-point constants are not used, because statistics leave NaN out.
        let constant = |expr: &Expr, at: usize| {
            let fits = |value: &&ScalarValue| {
                let own = value.data_type();
                own == *schema.field(at).data_type() && !own.is_floating() && !value.is_null()
            };
            expr.as_literal().filter(fits).cloned()
        };
        Some(match filter {
            Expr::IsNotNull(column) => PruningPredicate::NotNull(place(column)?),
            Expr::InList(list) if !list.negated => {
                let at = place(&list.expr)?;
                let values = list.list.iter().map(|value| constant(value, at));
                let mut values = values.collect::<Option<Vec<_>>>()?;
                values.sort_by(|a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal));
                PruningPredicate::Among(at, values)
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                let both =
                    || [left, right].map(|side| PruningPredicate::parse(side, schema)).into_iter();
                let (column, op, value) = match op {
                    Operator::And => {
                        return Some(PruningPredicate::All(both().flatten().collect()));
                    }
                    Operator::Or => {
                        return Some(PruningPredicate::Any(both().collect::<Option<_>>()?));
                    }
                    _ if place(left).is_some() => (left, *op, right),
                    _ => (right, op.swap()?, left),
                };
                let at = place(column)?;
                let value = constant(value, at)?;
                match op {
                    Operator::Eq => PruningPredicate::Among(at, vec![value]),
                    Operator::Lt => PruningPredicate::Beyond(at, value, Ordering::Less, false),
                    Operator::LtEq => PruningPredicate::Beyond(at, value, Ordering::Less, true),
                    Operator::Gt => PruningPredicate::Beyond(at, value, Ordering::Greater, false),
                    Operator::GtEq => PruningPredicate::Beyond(at, value, Ordering::Greater, true),
                    _ => return None,
                }
            }
            _ => return None,
        })
    }

    /// Returns the tests that must all hold.
    pub fn conjuncts(&self) -> Vec<&PruningPredicate> {
        match self {
            PruningPredicate::All(tests) => {
                tests.iter().flat_map(PruningPredicate::conjuncts).collect()
            }
            test => vec![test],
        }
    }

    /// Whether the test compares some column with constants.
    pub fn has_bounds(&self) -> bool {
        self.conjuncts()
            .iter()
            .any(|test| matches!(test, PruningPredicate::Among(..) | PruningPredicate::Beyond(..)))
    }

    pub fn admits(&self, extent: &dyn Fn(usize) -> ColumnBounds) -> bool {
        let at = match self {
            PruningPredicate::All(tests) => return tests.iter().all(|test| test.admits(extent)),
            PruningPredicate::Any(tests) => return tests.iter().any(|test| test.admits(extent)),
            PruningPredicate::NotNull(at)
            | PruningPredicate::Among(at, _)
            | PruningPredicate::Meets(at, _)
            | PruningPredicate::Beyond(at, ..) => *at,
        };
        match (self, extent(at)) {
            (_, ColumnBounds::Null) => false,
            (PruningPredicate::Meets(_, a), ColumnBounds::Within(b)) => {
                a.min().x <= b.max().x
                    && b.min().x <= a.max().x
                    && a.min().y <= b.max().y
                    && b.min().y <= a.max().y
            }
            (PruningPredicate::Among(_, values), ColumnBounds::Between(least, most)) => {
                let first = values.get(values.partition_point(|value| *value < least));
                first.is_some_and(|first| first.partial_cmp(&most) != Some(Ordering::Greater))
            }
            (
                PruningPredicate::Beyond(_, value, side, or_equal),
                ColumnBounds::Between(least, most),
            ) => {
                let end = if *side == Ordering::Less { least } else { most };
                end.partial_cmp(value).is_none_or(|it| it == *side || *or_equal && it.is_eq())
            }
            _ => true,
        }
    }
}
