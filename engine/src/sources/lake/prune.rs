//! Decides whether a file or row group can hold a row that a scan's filters keep.
//!
//! DataFusion's own pruning gives up on a list of more than 20 values, which a join sends.

use std::cmp::Ordering;

use arrow::datatypes::Schema;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

/// The bounds of a column's values in a file or a row group, as far as they are known.
#[derive(Clone, Debug)]
pub(super) enum Extent {
    Unknown,
    /// All the values are NULL.
    Null,
    /// The values that are not NULL lie within these bounds.
    Between(ScalarValue, ScalarValue),
}

impl Extent {
    pub fn between(least: Option<ScalarValue>, most: Option<ScalarValue>) -> Extent {
        match least.zip(most) {
            Some((least, most)) if !least.is_null() && !most.is_null() => {
                Extent::Between(least, most)
            }
            _ => Extent::Unknown,
        }
    }

    pub fn only(value: &ScalarValue) -> Extent {
        if value.is_null() { Extent::Null } else { Extent::Between(value.clone(), value.clone()) }
    }
}

/// A condition that is true of every row that the filters keep. Columns are table indices.
#[derive(Debug)]
pub(super) enum Test {
    All(Vec<Test>),
    Any(Vec<Test>),
    NotNull(usize),
    /// The column has one of these values, which are sorted.
    Among(usize, Vec<ScalarValue>),
    /// The column compares to the value in this way, or is equal if the flag allows it.
    Beyond(usize, ScalarValue, Ordering, bool),
}

impl Test {
    pub fn of(filters: &[Expr], schema: &Schema) -> Test {
        Test::All(filters.iter().filter_map(|filter| Test::parse(filter, schema)).collect())
    }

    fn parse(filter: &Expr, schema: &Schema) -> Option<Test> {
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
            Expr::IsNotNull(column) => Test::NotNull(place(column)?),
            Expr::InList(list) if !list.negated => {
                let at = place(&list.expr)?;
                let values = list.list.iter().map(|value| constant(value, at));
                let mut values = values.collect::<Option<Vec<_>>>()?;
                values.sort_by(|a, b| a.partial_cmp(b).unwrap_or(Ordering::Equal));
                Test::Among(at, values)
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                let both = || [left, right].map(|side| Test::parse(side, schema)).into_iter();
                let (column, op, value) = match op {
                    Operator::And => return Some(Test::All(both().flatten().collect())),
                    Operator::Or => return Some(Test::Any(both().collect::<Option<_>>()?)),
                    _ if place(left).is_some() => (left, *op, right),
                    _ => (right, op.swap()?, left),
                };
                let at = place(column)?;
                let value = constant(value, at)?;
                match op {
                    Operator::Eq => Test::Among(at, vec![value]),
                    Operator::Lt => Test::Beyond(at, value, Ordering::Less, false),
                    Operator::LtEq => Test::Beyond(at, value, Ordering::Less, true),
                    Operator::Gt => Test::Beyond(at, value, Ordering::Greater, false),
                    Operator::GtEq => Test::Beyond(at, value, Ordering::Greater, true),
                    _ => return None,
                }
            }
            _ => return None,
        })
    }

    /// Returns the tests that must all hold.
    pub fn conjuncts(&self) -> Vec<&Test> {
        match self {
            Test::All(tests) => tests.iter().flat_map(Test::conjuncts).collect(),
            test => vec![test],
        }
    }

    /// Whether the test compares some column with constants.
    pub fn has_bounds(&self) -> bool {
        self.conjuncts().iter().any(|test| matches!(test, Test::Among(..) | Test::Beyond(..)))
    }

    pub fn admits(&self, extent: &dyn Fn(usize) -> Extent) -> bool {
        let at = match self {
            Test::All(tests) => return tests.iter().all(|test| test.admits(extent)),
            Test::Any(tests) => return tests.iter().any(|test| test.admits(extent)),
            Test::NotNull(at) | Test::Among(at, _) | Test::Beyond(at, ..) => *at,
        };
        match (self, extent(at)) {
            (_, Extent::Null) => false,
            (Test::Among(_, values), Extent::Between(least, most)) => {
                let first = values.get(values.partition_point(|value| *value < least));
                first.is_some_and(|first| first.partial_cmp(&most) != Some(Ordering::Greater))
            }
            (Test::Beyond(_, value, side, or_equal), Extent::Between(least, most)) => {
                let end = if *side == Ordering::Less { least } else { most };
                end.partial_cmp(value).is_none_or(|it| it == *side || *or_equal && it.is_eq())
            }
            _ => true,
        }
    }
}
