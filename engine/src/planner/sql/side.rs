//! Writes outer, semi, anti and mark joins as SQL, and refuses those that would run as a loop.

use ontolake_catalog::op::Op;
use ontolake_catalog::schema::{Column, Relation, RelationName};
use ontolake_catalog::value::Value;
use ontolake_sparql::iq::{Block, Expr, Input, Side, SideKind, Var, VarSet, vars_of};

use super::{Attempt, Rows, TOO_LARGE, Writer};
use crate::planner::join::key;

const LOOPS: &str = "join on computed values without comparing all pairs of rows";

/// Recognises a side that only asks whether a table has a row with a later column of a key in some
/// range. It returns that table and the key's first column.
fn indexed_search(side: &Side) -> Option<(&Relation, &Column)> {
    let ([Input::Scan(scan)], []) = (&side.block.inputs[..], &side.block.sides[..]) else {
        return None;
    };
    let Relation { columns, keys, name, .. } = &*scan.relation;
    let is_bounded = |at: &usize| {
        side.block.filters.iter().any(|filter| {
            matches!(filter, Expr::Op(Op::Compare(_), args)
                if matches!(args[..], [Expr::Var(var), Expr::Const(Value::Int(_))]
                    if scan.var_of(&columns[*at]) == Some(var)))
        })
    };
    let key = keys.iter().find(|key| key.iter().skip(1).any(is_bounded))?;
    (side.kind != SideKind::Left && matches!(name, RelationName::Table(_)))
        .then(|| (&*scan.relation, &*columns[key[0]]))
}

impl Writer<'_> {
    /// Joins a side. `on` stands for its condition, and `later` is what is read after the join.
    pub fn side(&mut self, left: Rows, side: &Side, on: &[Expr], later: &VarSet) -> Attempt<Rows> {
        let rows = self.inner_side(left, side, on, later)?;
        let read = rows.scope.iter().filter(|(var, _)| later.contains(*var));
        self.check_readable(read.map(|(_, column)| column)).map(|()| rows)
    }

    /// Joins a side, without checking that the statement can return the side's columns.
    pub(super) fn inner_side(
        &mut self,
        left: Rows,
        side: &Side,
        on: &[Expr],
        later: &VarSet,
    ) -> Attempt<Rows> {
        let mut rows = self.open(left)?;
        let mut right = self.open_block(&side.block)?;
        if let Some((table, first)) = indexed_search(side).filter(|_| on.is_empty())
            && let Some(order) = self.dialect.index_order(&self.last_alias('t'), first)
        {
            let skips = self.dialect.index_skips(table, &self.last_alias('t'), first);
            right.select.filters.extend(skips);
            (right.select.order_by, right.select.limit) = (vec![order], Some(1));
            right = self.nested(right)?;
        }
        let survives = |var: &Var| later.contains(var) && !right.stored.contains(var);
        // What is computed must be computed below an outer join, to be NULL where nothing matches.
        if side.kind == SideKind::Left
            && (right.tables.is_empty() || right.scope.keys().any(survives))
        {
            right = self.nested(right)?;
        }
        let own: VarSet = right.scope.keys().copied().collect();
        let outer = &vars_of(on) - &own;
        let keys: Vec<_> = on.iter().map(|each| key(each, &outer, &own)).collect();
        let is_plain = |(a, b): &(&Expr, &Expr)| rows.is_stored(a) || right.is_stored(b);
        let has_keys = keys.iter().any(Option::is_some);
        // Equalities alone become one membership test, for which the subquery runs once.
        let runs_once = side.kind != SideKind::Left && keys.iter().all(Option::is_some);
        if !self.dialect.can_join_on_expressions()
            && has_keys
            && !runs_once
            && !keys.iter().flatten().any(is_plain)
        {
            return Err(self.cannot(LOOPS));
        }
        rows.scope.extend(right.scope.clone());
        if side.kind == SideKind::Left {
            return self.left_join(rows, right, on, &outer);
        }

        let (mut pairs, mut correlated) = (Vec::new(), Vec::new());
        for (condition, key) in on.iter().zip(keys) {
            match key {
                Some((a, b)) => pairs.push((self.scalar(&rows, a)?, self.scalar(&rows, b)?)),
                None if right.covers(condition) => {
                    right.select.filters.push(self.scalar(&rows, condition)?)
                }
                None => correlated.push(self.scalar(&rows, condition)?),
            }
        }
        rows.scope.retain(|var, _| !own.contains(var));
        let test = self.dialect.exists(
            right.into_select(),
            &pairs,
            correlated,
            side.kind == SideKind::Anti,
        );
        let test = self.can(test, TOO_LARGE)?;
        match side.kind {
            SideKind::Mark(var) => {
                rows.scope.insert(var, test);
                let read =
                    rows.tables.iter_mut().filter(|(_, readers)| !readers.is_disjoint(&outer));
                read.for_each(|(_, readers)| _ = readers.insert(var));
            }
            _ => rows.select.filters.push(test),
        }
        Ok(rows)
    }

    /// Writes a left join. Only the tables that the condition reads stand left of it, so that the
    /// database is free to order the rest.
    fn left_join(
        &mut self,
        mut rows: Rows,
        mut right: Rows,
        on: &[Expr],
        outer: &VarSet,
    ) -> Attempt<Rows> {
        let mut conditions = self.scalars(&rows, on)?;
        conditions.append(&mut right.select.filters);
        let mut left: Vec<_> =
            rows.tables.extract_if(.., |(_, readers)| !readers.is_disjoint(outer)).collect();
        if left.is_empty() {
            left.extend(rows.tables.pop());
        }
        let readers = left
            .iter()
            .flat_map(|(_, readers)| readers)
            .chain(right.scope.keys())
            .copied()
            .collect();
        let [left, tables] =
            [left, right.tables].map(|side| side.into_iter().map(|(table, _)| table).collect());
        rows.tables.push((
            self.can(self.dialect.left_join(left, tables, conditions), TOO_LARGE)?,
            readers,
        ));
        rows.stored.append(&mut right.stored);
        Ok(rows)
    }

    /// Whether the source has a better way than a loop for the equality `a = b`.
    pub fn can_join(&self, (left, a): (&Rows, &Expr), (right, b): (&Rows, &Expr)) -> bool {
        self.dialect.can_join_on_expressions() || left.is_stored(a) || right.is_stored(b)
    }

    /// Refuses a block in which only equalities of computed values link two inputs.
    pub(super) fn check_inner_keys(&self, block: &Block, rows: &Rows) -> Attempt<()> {
        if block.inputs.len() < 2 || self.dialect.can_join_on_expressions() {
            return Ok(());
        }
        let mut linked: Vec<VarSet> =
            block.inputs.iter().map(|input| input.vars().into_iter().collect()).collect();
        let is_plain = |filter: &&Expr| {
            filter.is_native() || filter.args().iter().any(|arg| rows.is_stored(arg))
        };
        let equalities = block
            .filters
            .iter()
            .filter(|filter| matches!(filter, Expr::Op(Op::Same | Op::SourceEqual, _)));
        let (plain, computed): (Vec<&Expr>, Vec<&Expr>) = equalities.partition(is_plain);
        for vars in plain.into_iter().map(Expr::vars) {
            let merged = linked.extract_if(.., |part| !part.is_disjoint(&vars)).flatten().collect();
            linked.push(merged);
        }
        let spans =
            |vars: VarSet| linked.iter().filter(|part| !part.is_disjoint(&vars)).count() > 1;
        if computed.into_iter().map(Expr::vars).any(spans) {
            Err(self.cannot(LOOPS))
        } else {
            Ok(())
        }
    }
}
