//! Translates DataFusion's logical plans into IQ. Each step gives `None` for what would not mean
//! the same there, which then stays with DataFusion.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::{JoinType, NullEquality};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{self as df, LogicalPlan};
use ontolake_catalog::op::{Aggregate, DoubleOp, Op};
use ontolake_catalog::schema::Relation;
use ontolake_catalog::value::Type;
use ontolake_sparql::Output;
use ontolake_sparql::iq::{Aggregation, Block, Expr, Input, Side, SideKind, SortKey, Var, Vars};

use super::IqTable;
use super::expression::{Columns, quotient};
use super::rows::{Column, Rows};
use crate::sources::TableOwner;

#[derive(Default)]
pub(super) struct Translator {
    vars: Vars,
    /// The owner of the first table that was met. Tables of another graph are not translated.
    pub owner: Option<TableOwner>,
    /// The relations that the tables do not read, but rely on.
    pub unread: Vec<Arc<Relation>>,
}

impl Translator {
    /// Translates a plan into rows with the same columns. It recurses as deep as the plan nests.
    pub fn rows(&mut self, plan: &LogicalPlan) -> Option<Rows> {
        match plan {
            LogicalPlan::TableScan(scan) => {
                let provider = source_as_provider(&scan.source).ok()?;
                let table = provider.downcast_ref::<IqTable>().filter(|table| table.is_select())?;
                self.owner
                    .get_or_insert(table.owner.clone())
                    .has_graph_of(&table.owner)
                    .then_some(())?;
                self.unread.extend_from_slice(&table.unread);
                table.scanned(scan.projection.as_deref(), &scan.filters, scan.fetch, &mut self.vars)
            }
            LogicalPlan::SubqueryAlias(alias) => self.rows(&alias.input),
            LogicalPlan::Projection(projection) => {
                let Rows { mut block, columns } = self.rows(&projection.input)?.nested();
                let input = Columns::new(projection.input.schema(), &columns);
                let column = |expr: &df::Expr| match input.column(expr) {
                    Some(column) => Some(column.clone()),
                    None => Some(Column::Value(self.add(&mut block, input.value(expr)?))),
                };
                let columns = projection.expr.iter().map(column).collect::<Option<_>>()?;
                Some(Rows { block, columns })
            }
            LogicalPlan::Filter(filter) => {
                let mut rows = self.rows(&filter.input)?.nested();
                let input = Columns::new(filter.input.schema(), &rows.columns);
                rows.block.filters = input.condition(&filter.predicate, true)?.conjuncts().to_vec();
                Some(rows)
            }
            LogicalPlan::Union(union) => self.union(union),
            LogicalPlan::Join(join) => self.join(join),
            LogicalPlan::Aggregate(group) => self.group(group),
            _ => None,
        }
    }

    /// Adds an output to the block, and gives its variable.
    fn add(&mut self, block: &mut Block, expr: Expr) -> Var {
        block.outputs.push_mut((self.vars.fresh(expr.ty()), expr)).0
    }

    fn union(&mut self, union: &df::Union) -> Option<Rows> {
        let (mut vars, mut branches) = (Vec::<Var>::new(), Vec::new());
        for plan in &union.inputs {
            let Rows { block, columns } = self.rows(plan)?.nested();
            let input = Columns::new(plan.schema(), &columns);
            let values = plan.schema().columns().into_iter().map(|it| input.value(&it.into()));
            let values: Vec<Expr> = values.collect::<Option<_>>()?;
            if branches.is_empty() {
                vars = values.iter().map(|value| self.vars.fresh(value.ty())).collect();
            }
            vars.iter().zip(&values).all(|(var, value)| var.ty == value.ty()).then_some(())?;
            branches.push(Block { outputs: vars.iter().copied().zip(values).collect(), ..block });
        }
        let columns = vars.iter().copied().map(Column::Value).collect();
        Some(Rows { block: Input::Union { vars, branches }.into(), columns })
    }

    fn join(&mut self, join: &df::Join) -> Option<Rows> {
        // A cross product stays with DataFusion, since its inputs are fewer rows to fetch.
        let is_product = join.on.is_empty() && join.filter.is_none();
        if is_product || join.null_equality != NullEquality::NullEqualsNothing {
            return None;
        }
        let (mut left, mut right) = (self.rows(&join.left)?, self.rows(&join.right)?);
        let schema = join.left.schema().join(join.right.schema()).ok()?;
        let columns = [left.columns.clone(), right.columns.clone()].concat();
        let both = Columns::new(&schema, &columns);
        // NOT IN is a plain anti join only where no key can be NULL.
        let is_certain =
            |key| matches!(both.column(key), Some(Column::Term(it)) if it.binding.certain);
        if join.null_aware && !join.on.iter().all(|(a, b)| is_certain(a) && is_certain(b)) {
            return None;
        }
        let on = join.on.iter().map(|(a, b)| a.clone().eq(b.clone())).chain(join.filter.clone());
        let on = Expr::and(on.map(|it| both.condition(&it, true)).collect::<Option<Vec<_>>>()?);
        let on = on.conjuncts().to_vec();
        let (kind, first, second, columns) = match join.join_type {
            JoinType::Inner => {
                let inputs = vec![Input::Block(left.block), Input::Block(right.block)];
                return Some(Rows::new(Block { inputs, filters: on, ..Block::default() }, columns));
            }
            JoinType::Left => {
                self.make_optional(&mut right);
                (SideKind::Left, left.block, right.block, [left.columns, right.columns].concat())
            }
            JoinType::Right => {
                self.make_optional(&mut left);
                (SideKind::Left, right.block, left.block, [left.columns, right.columns].concat())
            }
            JoinType::LeftSemi => (SideKind::Semi, left.block, right.block, left.columns),
            JoinType::LeftAnti => (SideKind::Anti, left.block, right.block, left.columns),
            _ => return None,
        };
        let (inputs, sides) = (vec![Input::Block(first)], vec![Side { kind, block: second, on }]);
        Some(Rows::new(Block { inputs, sides, ..Block::default() }, columns))
    }

    /// Prepares the side of an outer join that is padded with NULL.
    fn make_optional(&mut self, Rows { block, columns }: &mut Rows) {
        for column in columns {
            if let Column::Term(term) = column {
                term.binding = term.binding.optional(|tag| self.add(block, tag));
            }
        }
    }

    fn group(&mut self, group: &df::Aggregate) -> Option<Rows> {
        let Rows { block, columns } = self.rows(&group.input)?.nested();
        let input = Columns::new(group.input.schema(), &columns);
        let (mut block, mut results) = (Block { outputs: Vec::new(), ..block }, Vec::new());
        for key in &group.group_expr {
            // Grouping by the columns of an IRI's template avoids building the IRI for each row.
            let term = input.text_term(key);
            results.push(
                match term.and_then(|it| Some((it, it.binding.as_key(&mut self.vars)?))) {
                    Some((term, (binding, parts))) => {
                        block.outputs.extend(parts);
                        Column::Term(Output { name: term.name.clone(), binding })
                    }
                    None => Column::Value(self.add(&mut block, input.value(key)?)),
                },
            );
        }
        if block.outputs.is_empty() && !group.group_expr.is_empty() {
            // One key must remain, or an empty input would give one group in place of none.
            self.add(&mut block, Expr::int(0));
        }
        let (keys, mut aggregates, mut values) = (block.vars(), Vec::new(), Vec::new());
        for (call, field) in group.aggr_expr.iter().zip(&group.schema.fields()[results.len()..]) {
            let add = |function: Aggregate, distinct: bool, argument: Option<Expr>| {
                let argument = argument.map(|it| self.add(&mut block, it));
                let result = self.vars.fresh(function.result_type(argument.map(|var| var.ty)));
                aggregates.push((result, Aggregation { function, distinct, argument }));
                Expr::from(result)
            };
            values.push(aggregate(call, field.data_type(), &input, add)?);
        }
        let mut block = Input::Group { input: block, keys, aggregates }.into();
        results.extend(values.into_iter().map(|value| Column::Value(self.add(&mut block, value))));
        Some(Rows { block, columns: results })
    }

    /// Translates a sort with a limit into the rows that it keeps, unless its input has a limit.
    pub fn top_rows(&mut self, sort: &df::Sort) -> Option<Rows> {
        fn is_sliced(block: &Block) -> bool {
            block.inputs.iter().any(|input| matches!(input, Input::Order { limit: Some(_), .. }))
                || block.children().any(is_sliced)
        }
        let limit = Some(sort.fetch? as u64);
        let Rows { mut block, columns } =
            self.rows(&sort.input).filter(|it| !is_sliced(&it.block))?.nested();
        let (input, mut keys) = (Columns::new(sort.input.schema(), &columns), Vec::new());
        for key in &sort.expr {
            let value = input.value(&key.expr)?;
            // In IQ, NULL is the least value.
            let nulls =
                (key.nulls_first != key.asc).then(|| (value.clone().not_null(), !key.nulls_first));
            for (expr, descending) in nulls.into_iter().chain([(value, !key.asc)]) {
                keys.push(SortKey { var: self.add(&mut block, expr), descending });
            }
        }
        Some(Rows::new(Input::Order { input: block, keys, offset: 0, limit }.into(), columns))
    }
}

/// Translates an aggregate whose type is `result`. `add` adds an IQ aggregate to the grouping,
/// given its function, whether it is distinct, and its argument.
fn aggregate(
    call: &df::Expr,
    result: &DataType,
    input: &Columns<'_>,
    mut add: impl FnMut(Aggregate, bool, Option<Expr>) -> Expr,
) -> Option<Expr> {
    let df::Expr::AggregateFunction(call) = call.clone().unalias_nested().data else { return None };
    let ([argument], None) = (&call.params.args[..], &call.params.filter) else { return None };
    let (name, distinct) = (call.func.name(), call.params.distinct);
    if name == "count" && !distinct {
        let is_counted = input.value(&argument.clone().is_not_null())?;
        let argument = (is_counted != Expr::TRUE)
            .then(|| input.value(argument).unwrap_or_else(|| Expr::int(1).when(is_counted)));
        return Some(add(Aggregate::Count, false, argument));
    }
    let value = input.value(argument)?;
    let is_number = matches!(value.ty(), Type::Int | Type::Decimal | Type::Double);
    Some(match (name, result) {
        ("count", _) => {
            add(Aggregate::Count, true, Some(input.identity(argument).unwrap_or(value)))
        }
        ("min", _) => add(Aggregate::Min, false, Some(value)),
        ("max", _) => add(Aggregate::Max, false, Some(value)),
        _ if distinct || !is_number => return None,
        ("sum", _) => add(Aggregate::Sum, false, Some(value)),
        ("avg", DataType::Decimal128(_, scale)) => {
            let sum = add(Aggregate::Sum, false, Some(value.clone()));
            quotient(sum, add(Aggregate::Count, false, Some(value)), *scale)?
        }
        ("avg", DataType::Float64) => {
            // More databases can add integers exactly than doubles.
            let value = value.args_of(&Op::ToDouble).map_or(&value, |exact| &exact[0]);
            let parts = [Aggregate::Sum, Aggregate::Count]
                .map(|part| add(part, false, Some(value.clone())));
            Expr::op(Op::Double(DoubleOp::Divide), parts.map(|part| Expr::op(Op::ToDouble, [part])))
        }
        _ => return None,
    })
}
