//! Writes the operations on shapes, and the search for the nearest few, for a spatial database.

use ontolake_catalog::op::Op;
use ontolake_catalog::spatial::Spatial;
use ontolake_connectors::sql::{Query, Scalar, SqlShape};
use ontolake_sparql::iq::{Block, Expr, SortKey, SpatialCondition, Var, vars_of};

use super::{Rows, Writer};

impl Writer<'_> {
    fn shape(&self, rows: &Rows, shape: &Expr) -> Option<SqlShape> {
        let scalar = |expr: &Expr| self.scalar(rows, expr).ok();
        match shape.as_spatial() {
            Some((Spatial::ReadWkb(format), [column])) => {
                Some(SqlShape::Column(scalar(column)?, *format))
            }
            Some((Spatial::Point(srid), [x, y])) => {
                Some(SqlShape::Point([scalar(x)?, scalar(y)?], *srid))
            }
            _ => shape.as_constant_shape().map(SqlShape::Constant),
        }
    }

    fn shapes(&self, rows: &Rows, [a, b]: [&Expr; 2]) -> Option<[SqlShape; 2]> {
        Some([self.shape(rows, a)?, self.shape(rows, b)?])
    }

    pub(super) fn spatial(
        &self,
        rows: &Rows,
        operation: &Spatial,
        args: &[Expr],
    ) -> Option<Scalar> {
        match (operation, args) {
            (Spatial::Relate(relation), [a, b]) => {
                self.dialect.relation(*relation, &self.shapes(rows, [a, b])?)
            }
            (Spatial::Distance, [a, b, unit]) => {
                self.dialect.distance(&self.shapes(rows, [a, b])?, unit.as_constant_unit()?)
            }
            _ => None,
        }
    }

    /// Lets an index serve a `comparison`, if it bounds a distance. `written` is its plain SQL.
    pub(super) fn indexed(&self, rows: &Rows, comparison: &Expr, written: Scalar) -> Scalar {
        let found = SpatialCondition::of(comparison);
        match found.and_then(|it| Some((self.shapes(rows, it.shapes.each_ref())?, it.proximity))) {
            Some((shapes, near)) => self.dialect.indexed(written, &shapes, near),
            None => written,
        }
    }

    /// Writes a test that holds at least wherever [`Spatial::InBoxes`] does.
    pub(super) fn in_boxes(&self, rows: &Rows, test: &Expr) -> Option<Scalar> {
        let (shape, boxes) = test.as_box_test()?;
        self.dialect.in_boxes(&self.shape(rows, shape)?, &boxes)
    }

    /// Writes those rows of a block that can be among its first `count`, if its first key is the
    /// distance to a constant and an index can find them.
    pub(super) fn nearest(&mut self, block: &Block, keys: &[SortKey], count: u64) -> Option<Rows> {
        let key = keys.first().filter(|key| !key.descending && count > 0)?;
        let (_, distance) = block.outputs.iter().find(|(var, _)| *var == key.var)?;
        let [a, b, _] = distance.args_of(&Op::Spatial(Spatial::Distance))? else { return None };
        // A row without a shape would come first, and no index finds it.
        let read = vars_of([a, b]);
        read.is_subset(&block.not_null_within()).then_some(())?;
        let added = read.into_iter().filter(|var| !block.vars().contains(var));
        let outputs = [block.outputs.clone(), Block::passing(added)].concat();
        let mut rows =
            self.block(&Block { outputs, ..block.clone() }).ok().filter(Rows::is_open)?;
        let shapes = self.shapes(&rows, [a, b])?;
        let vars: Vec<Var> = block.vars();
        rows.scope.retain(|var, _| vars.contains(var));
        let select = rows.into_select();
        let tests = self.dialect.nearest(&shapes, &select, count)?;
        let branches = [tests.near, tests.empty].map(|test| {
            let mut branch = select.clone();
            branch.filters.push(test);
            branch
        });
        self.derived(Query::Union { branches: branches.into(), distinct: false }, &vars).ok()
    }
}
