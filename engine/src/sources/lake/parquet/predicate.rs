//! Turns a scan's filters into predicates for DataFusion's scan of some row groups.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{BooleanArray, RecordBatch};
use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, Operator};
use datafusion::parquet::basic::BoundaryOrder;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{
    BinaryExpr, Column, IsNotNullExpr, IsNullExpr, Literal, lit,
};
use ontolake_connectors::arrow_types;

use super::scan::{ProjectedColumn, RowGroups};
use crate::sources::lake::prune::PruningPredicate;
use crate::sources::lake::read::Request;
use crate::sources::lake::row_filter::{Check, RowFilter};

/// Skipping costs the decoder more than decoding does, unless it skips many rows at a time. So a
/// filter is applied while decoding only if it keeps at most this share of the rows, and sees at
/// least `LEAST_ROWS_PER_RUN` rows for each run of rows that it keeps.
const MOST_SHARE: f64 = 0.5;
const LEAST_ROWS_PER_RUN: u64 = 1000;
/// DataFusion compares at most this many values of a list with pages and Bloom filters.
const MOST_VALUES: usize = 20;

type Expr = Arc<dyn PhysicalExpr>;

impl RowGroups {
    /// Takes out of `filters` those that these row groups need not have applied afterwards, and
    /// returns the ones among them that are to be applied while decoding.
    pub fn take_filters(
        &self,
        filters: &mut Vec<Arc<RowFilter>>,
        wanted: &[ProjectedColumn],
        outputs: &[usize],
    ) -> Vec<Arc<RowFilter>> {
        filters.retain(|filter| {
            !(matches!(filter.check, Check::NotNull)
                && self.has_no_null(&wanted[filter.columns[0]]))
        });
        let is_strong = |filter: &&Arc<RowFilter>| {
            filter.selectivity().is_some_and(|share| share <= MOST_SHARE)
                && filter.rows_per_run() >= LEAST_ROWS_PER_RUN
                && filter.columns.iter().all(|at| self.direct_root(&wanted[*at]).is_some())
        };
        let mut strong: Vec<_> = filters.iter().filter(is_strong).cloned().collect();
        let read = outputs.iter().chain(filters.iter().flat_map(|filter| &filter.columns));
        let spares = |first: &Arc<RowFilter>| read.clone().any(|at| !first.columns.contains(at));
        if !strong.first().is_some_and(spares) {
            strong.clear();
        }
        filters.retain(|filter| !strong.iter().any(|own| Arc::ptr_eq(own, filter)));
        strong
    }

    fn has_no_null(&self, column: &ProjectedColumn) -> bool {
        let leaf = self.root(&column.field).and_then(|root| self.leaf(root));
        leaf.filter(|_| !column.is_declared).is_some_and(|leaf| {
            self.footer.parquet_schema().column(leaf).max_def_level() == 0
                || self
                    .chunks(leaf)
                    .all(|it| it.statistics().and_then(|it| it.null_count_opt()) == Some(0))
        })
    }

    /// Returns the column's index in the file, if it is decoded in the type that the scan wants.
    fn direct_root(&self, column: &ProjectedColumn) -> Option<usize> {
        let (root, wanted) = (self.root(&column.field)?, column.field.data_type());
        let is_direct = !column.is_declared && self.decoded_type(root, wanted) == wanted;
        self.leaf(root).filter(|_| is_direct).map(|_| root)
    }
}

/// A scan's columns as one file has them.
pub(super) struct FileColumns<'a> {
    pub groups: &'a RowGroups,
    pub wanted: &'a [ProjectedColumn],
    /// The file's schema, with the types that its columns are decoded as.
    pub schema: &'a SchemaRef,
}

fn binary(left: Expr, operator: Operator, right: Expr) -> Expr {
    Arc::new(BinaryExpr::new(left, operator, right))
}

impl FileColumns<'_> {
    fn column(&self, root: usize) -> Expr {
        Arc::new(Column::new(self.schema.field(root).name(), root))
    }

    /// Wraps a filter that [`RowGroups::take_filters`] has returned as a DataFusion expression.
    pub fn row_filter(&self, filter: Arc<RowFilter>) -> Option<Expr> {
        let roots = filter.columns.iter().map(|at| self.groups.root(&self.wanted[*at].field));
        let arguments = roots.map(|root| Some(self.column(root?))).collect::<Option<_>>()?;
        Some(Arc::new(RowFilterExpr { filter, arguments }))
    }

    /// Returns the conditions by which DataFusion skips pages and row groups. If it also
    /// `filters_rows`, it evaluates each of them, so only those that promise to skip are given.
    pub fn pruning(&self, request: &Request, filters_rows: bool) -> Result<Vec<Expr>> {
        let tests = request.test.conjuncts().into_iter();
        let mut all: Vec<Expr> = tests.filter_map(|test| self.test(test, filters_rows)).collect();
        for (at, top) in &request.top_rows {
            if let Some(root) = self.comparable_root(&self.wanted[*at]) {
                all.extend(top.bound.snapshot()?.and_then(|now| self.bound(&now, &top.key, root)));
            }
        }
        Ok(all)
    }

    /// Returns the column's index in the file, if its statistics use the order of its values.
    fn comparable_root(&self, column: &ProjectedColumn) -> Option<usize> {
        let root = self.groups.direct_root(column)?;
        // Old writers compared bytes as signed.
        let mut statistics =
            self.groups.chunks(self.groups.leaf(root)?).flat_map(|it| it.statistics());
        let is_sound = column.field.data_type().is_signed_integer()
            || !statistics.any(|statistics| statistics.is_min_max_deprecated());
        (is_sound && arrow_types::column(&column.field).exact_equality).then_some(root)
    }

    fn literal(&self, value: &ScalarValue, root: usize) -> Option<Expr> {
        let own = value.cast_to(self.schema.field(root).data_type()).ok()?;
        (own.cast_to(&value.data_type()).ok()? == *value).then(|| lit(own))
    }

    fn test(&self, test: &PruningPredicate, must_promise: bool) -> Option<Expr> {
        let (PruningPredicate::Among(place, _) | PruningPredicate::Beyond(place, ..)) = test else {
            return None;
        };
        let root = self.comparable_root(self.wanted.iter().find(|it| it.place == *place)?)?;
        let leaf = self.groups.leaf(root)?;
        let has_bloom_filter = matches!(test, PruningPredicate::Among(..))
            && self.groups.chunks(leaf).any(|chunk| chunk.bloom_filter_offset().is_some());
        if must_promise && !has_bloom_filter && !self.is_clustered(leaf) {
            return None;
        }
        let compare =
            |operator, value| Some(binary(self.column(root), operator, self.literal(value, root)?));
        match test {
            PruningPredicate::Among(_, values) if values.len() <= MOST_VALUES => {
                let each = values.iter().map(|value| compare(Operator::Eq, value));
                each.reduce(|a, b| Some(binary(a?, Operator::Or, b?)))?
            }
            PruningPredicate::Among(_, values) => Some(binary(
                compare(Operator::GtEq, values.first()?)?,
                Operator::And,
                compare(Operator::LtEq, values.last()?)?,
            )),
            PruningPredicate::Beyond(_, value, Ordering::Less, true) => {
                compare(Operator::LtEq, value)
            }
            PruningPredicate::Beyond(_, value, Ordering::Less, false) => {
                compare(Operator::Lt, value)
            }
            PruningPredicate::Beyond(_, value, _, true) => compare(Operator::GtEq, value),
            PruningPredicate::Beyond(_, value, _, false) => compare(Operator::Gt, value),
            _ => None,
        }
    }

    /// Whether the column has several pages, whose values are in order.
    fn is_clustered(&self, leaf: usize) -> bool {
        let indexes = self.groups.footer.metadata().column_index();
        let index = indexes.and_then(|all| all.get(self.groups.groups[0])?.get(leaf));
        index.is_some_and(|index| {
            index.get_boundary_order().is_some_and(|order| order != BoundaryOrder::UNORDERED)
                && index.num_pages() > 1
        })
    }

    /// Restricts a sort's `bound` to its first key, which is the file's column `root`. `None`
    /// stands for a condition that is true of every row.
    fn bound(&self, bound: &Expr, key: &str, root: usize) -> Option<Expr> {
        let is_key = |expr: &Expr| expr.downcast_ref::<Column>().is_some_and(|it| it.name() == key);
        if let Some(test) = bound.downcast_ref::<IsNullExpr>() {
            return is_key(test.arg()).then(|| Arc::new(IsNullExpr::new(self.column(root))) as _);
        }
        if let Some(test) = bound.downcast_ref::<IsNotNullExpr>() {
            return is_key(test.arg())
                .then(|| Arc::new(IsNotNullExpr::new(self.column(root))) as _);
        }
        if let Some(constant) = bound.downcast_ref::<Literal>() {
            return (*constant.value() == ScalarValue::from(false)).then(|| lit(false));
        }
        let both = bound.downcast_ref::<BinaryExpr>()?;
        let sides = || [both.left(), both.right()].map(|side| self.bound(side, key, root));
        match *both.op() {
            Operator::And => {
                sides().into_iter().flatten().reduce(|a, b| binary(a, Operator::And, b))
            }
            Operator::Or => {
                sides().into_iter().reduce(|a, b| Some(binary(a?, Operator::Or, b?)))?
            }
            operator => {
                let value =
                    both.right().downcast_ref::<Literal>().filter(|_| is_key(both.left()))?;
                Some(binary(self.column(root), operator, self.literal(value.value(), root)?))
            }
        }
    }
}

/// One of our filters, which DataFusion evaluates between the decoding of two columns.
struct RowFilterExpr {
    filter: Arc<RowFilter>,
    arguments: Vec<Expr>,
}

impl PhysicalExpr for RowFilterExpr {
    fn data_type(&self, _: &Schema) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn nullable(&self, _: &Schema) -> Result<bool> {
        Ok(false)
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let rows = batch.num_rows();
        let argument =
            |it: &Expr| Ok(arrow_types::imported(&it.evaluate(batch)?.into_array(rows)?)?);
        let arguments = self.arguments.iter().map(argument).collect::<Result<Vec<_>>>()?;
        let passed = BooleanArray::from(self.filter.evaluate(&arguments, rows)?);
        Ok(ColumnarValue::Array(Arc::new(passed)))
    }

    fn children(&self) -> Vec<&Expr> {
        self.arguments.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, arguments: Vec<Expr>) -> Result<Expr> {
        Ok(Arc::new(RowFilterExpr { filter: self.filter.clone(), arguments }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for RowFilterExpr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("row_filter")
    }
}

impl fmt::Debug for RowFilterExpr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl PartialEq for RowFilterExpr {
    fn eq(&self, other: &RowFilterExpr) -> bool {
        Arc::ptr_eq(&self.filter, &other.filter) && self.arguments == other.arguments
    }
}

impl Eq for RowFilterExpr {}

impl Hash for RowFilterExpr {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (Arc::as_ptr(&self.filter), &self.arguments).hash(state);
    }
}
