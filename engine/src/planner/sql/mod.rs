//! Writes IQ as SQL for one source, or gives the reason why it cannot.

mod common;
mod count_rows;
mod group_columns_first;
mod lookups;
mod restrict_groups;
mod rows;
mod semi_join_closure;
mod side;
mod spatial;

use ontolake_catalog::op::Op;
use ontolake_catalog::project::When;
use ontolake_catalog::schema::ColumnSql;
use ontolake_catalog::spatial::Spatial;
use ontolake_catalog::value::Type;
use ontolake_connectors::Dialect;
use ontolake_connectors::sql::{From, Query, Scalar, Select, Sort, Statement};
use ontolake_sparql::eval::Local;
use ontolake_sparql::iq::{Block, Closure, Expr, Input, SortKey, Values, Var, VarSet, vars_of};

use self::common::CommonTables;
pub(super) use self::rows::Rows;
use crate::sources::QueryContext;

/// The reason why a source cannot do some work, in words for the user.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Obstacle(pub String);

pub(super) type Attempt<T> = Result<T, Obstacle>;

const TOO_LARGE: &str = "run a statement of this size, or sort or group by such columns";
const SIGNED_ZERO: &str = "tell a computed double's negative zero from zero";
const COLLATION: &str = "be relied on to compare texts by code point";
/// A closure's SQL has that of its edges up to three times, so it triples with each level.
const MOST_NESTED_CLOSURES: usize = 3;

pub(crate) struct Writer<'a> {
    source: &'a str,
    dialect: &'a Dialect,
    lookups: When,
    aliases: usize,
    /// The common tables of the statement that is being written.
    common: CommonTables,
    /// The number of closures that enclose what is being written.
    closure_depth: usize,
}

impl<'a> Writer<'a> {
    pub fn new(query: &'a QueryContext, source: &str) -> Attempt<Writer<'a>> {
        let unknown = || Obstacle(format!("there is no source `{source}`"));
        let (source, own) = query.sources.by_name.get_key_value(source).ok_or_else(unknown)?;
        let dialect = own.database().ok_or_else(unknown)?.dialect();
        Ok(Writer {
            source,
            dialect,
            lookups: query.sources.settings.lookups,
            aliases: 0,
            common: CommonTables::default(),
            closure_depth: 0,
        })
    }

    pub fn statement(&mut self, block: &Block) -> Attempt<Statement> {
        self.restricted(block).map_or_else(|| self.statement_sharing(block, &[]), Ok)
    }

    /// Writes a statement as [`lookups`] rewrites it, if that helps and the source can run it.
    pub fn restricted(&mut self, block: &Block) -> Option<Statement> {
        let (block, sets) = lookups::apply(block, self.dialect, self.lookups)?;
        self.statement_sharing(&block, &sets).ok()
    }

    fn statement_sharing(&mut self, block: &Block, magic_sets: &[Input]) -> Attempt<Statement> {
        if self.dialect.plans_subqueries()
            || self.dialect.shares_common_tables() && !magic_sets.is_empty()
        {
            self.common = CommonTables::of(block, magic_sets);
        }
        let (query, common) = (self.query(block), std::mem::take(&mut self.common));
        let query = query?;
        self.check_readable(query.selects().iter().flat_map(|select| &select.columns))?;
        self.can(self.dialect.statement_with(&common.written, query), TOO_LARGE)
    }

    pub fn finish(&self, rows: Rows) -> Attempt<Statement> {
        self.can(self.dialect.statement(Query::Select(rows.into_select())), TOO_LARGE)
    }

    fn check_readable<'s>(&self, mut columns: impl Iterator<Item = &'s Scalar>) -> Attempt<()> {
        self.can(columns.all(Scalar::is_readable).then_some(()), SIGNED_ZERO)
    }

    /// Refuses the keys of a DISTINCT, a grouping or a sort that the source might compare wrongly.
    fn check_comparable<'s>(&self, mut keys: impl Iterator<Item = &'s Scalar>) -> Attempt<()> {
        self.can(
            keys.all(|key| !key.is_readable() || self.dialect.can_group_by(key)).then_some(()),
            COLLATION,
        )
    }

    fn cannot(&self, what: impl std::fmt::Display) -> Obstacle {
        Obstacle(format!("`{}` cannot {what}", self.source))
    }

    fn can<T>(&self, written: Option<T>, what: impl std::fmt::Display) -> Attempt<T> {
        written.ok_or_else(|| self.cannot(what))
    }

    fn alias(&mut self, prefix: char) -> String {
        self.aliases += 1;
        self.last_alias(prefix)
    }

    fn last_alias(&self, prefix: char) -> String {
        format!("{prefix}{}", self.aliases)
    }

    fn query(&mut self, block: &Block) -> Attempt<Query> {
        match self.as_union(block) {
            Some(union) => union,
            None => Ok(Query::Select(self.block(block)?.into_select())),
        }
    }

    /// Writes a block that only reorders a union's columns as that union, with no SELECT around it.
    fn as_union(&mut self, block: &Block) -> Option<Attempt<Query>> {
        let ([input], [], []) = (&block.inputs[..], &block.sides[..], &block.filters[..]) else {
            return None;
        };
        let vars = input.vars();
        let place =
            |(_, expr): &(Var, Expr)| vars.iter().position(|var| expr.as_var() == Some(*var));
        let places: Vec<usize> = block.outputs.iter().map(place).collect::<Option<_>>()?;
        let mut union = match input {
            _ if (0..vars.len()).any(|place| !places.contains(&place)) => return None,
            Input::Union { branches, .. } => self.union(branches),
            Input::Distinct(inner) => self.as_union(inner)?.map(deduplicated),
            _ => return None,
        };
        if let Ok(Query::Union { branches, .. }) = &mut union {
            for branch in branches {
                branch.columns =
                    places.iter().map(|place| branch.columns[*place].clone()).collect();
            }
        }
        Some(union)
    }

    fn union(&mut self, branches: &[Block]) -> Attempt<Query> {
        let branches = branches.iter().map(|branch| Ok(self.block(branch)?.into_select()));
        Ok(Query::Union { branches: branches.collect::<Attempt<_>>()?, distinct: false })
    }

    fn block(&mut self, block: &Block) -> Attempt<Rows> {
        let rewritten = if self.dialect.plans_subqueries() {
            restrict_groups::apply(block, |input| self.common.signature(input).is_some())
        } else if !self.dialect.can_join_on_expressions() {
            semi_join_closure::apply(block)
        } else {
            None
        };
        let block = rewritten.as_ref().unwrap_or(block);
        let mut rows: Option<Rows> = None;
        for input in &block.inputs {
            let next = self.inner_input(input)?;
            rows = Some(match rows {
                Some(rows) => self.product(rows, next)?,
                None => next,
            });
        }
        let mut rows = rows.unwrap_or_default();
        self.check_inner_keys(block, &rows)?;
        for (at, side) in block.sides.iter().enumerate() {
            rows = self.inner_side(rows, side, &side.on, &read_after(block, at))?;
        }
        for filter in &block.filters {
            self.filter(&mut rows, filter)?;
        }
        self.project(rows, &block.outputs)
    }

    /// Writes an input, and checks that a statement can return each of its columns.
    pub fn input(&mut self, input: &Input) -> Attempt<Rows> {
        let rows = self.inner_input(input)?;
        self.check_readable(rows.scope.values()).map(|()| rows)
    }

    fn inner_input(&mut self, input: &Input) -> Attempt<Rows> {
        match self.common.signature(input) {
            Some(signature) => self.common_table(input, signature),
            None => self.computed(input),
        }
    }

    fn computed(&mut self, input: &Input) -> Attempt<Rows> {
        if self.dialect.only_select_project_join()
            && !matches!(input, Input::Scan(_) | Input::Block(_))
        {
            return Err(self.cannot("be sent more than scans, joins and filters"));
        }
        match input {
            Input::Scan(scan) => {
                let alias = self.alias('t');
                let columns =
                    scan.columns.iter().map(|(_, column)| self.dialect.column(&alias, column));
                let mut rows =
                    Rows::of(self.dialect.table(&scan.relation, &alias), &input.vars(), columns);
                for (var, _) in scan
                    .columns
                    .iter()
                    .filter(|(_, column)| matches!(column.sql, ColumnSql::Native(_)))
                {
                    rows.stored.remove(var);
                }
                Ok(rows)
            }
            Input::Values(values) => self.values(values, &input.vars()),
            Input::Block(inner) => {
                let rows = self.block(inner)?;
                // Without a subquery, the block's expressions would be copied to each use.
                let computes = inner.outputs.iter().any(|(_, expr)| !expr.args().is_empty());
                if computes { self.nested(rows) } else { Ok(rows) }
            }
            Input::Union { vars, branches } => {
                let union = self.union(branches)?;
                self.derived(union, vars)
            }
            Input::Distinct(inner) => match self.as_union(inner) {
                Some(union) => self.derived(deduplicated(union?), &inner.vars()),
                None => {
                    let mut rows = self.open_block(inner)?;
                    self.check_readable(rows.scope.values())?;
                    self.check_comparable(rows.scope.values())?;
                    rows.select.distinct = true;
                    Ok(rows)
                }
            },
            Input::Group { .. }
                if self.dialect.plans_subqueries()
                    && let Some(block) = group_columns_first::apply(input) =>
            {
                self.block(&block)
            }
            Input::Group { input, keys, aggregates } => {
                let mut rows = self.open_block(input)?;
                let mut scope = keys
                    .iter()
                    .map(|key| Ok((*key, self.var(&rows, *key)?)))
                    .collect::<Attempt<Vec<_>>>()?;
                self.check_readable(scope.iter().map(|(_, key)| key))?;
                self.check_comparable(scope.iter().map(|(_, key)| key))?;
                rows.select.group_by = Some(scope.iter().map(|(_, key)| key.clone()).collect());
                for (var, call) in aggregates {
                    let argument = count_rows::argument(call, input, self.dialect);
                    let argument = argument.map(|var| self.var(&rows, var)).transpose()?;
                    let result =
                        self.dialect.aggregate(&call.function, call.distinct, argument.as_ref());
                    let of = call.argument.map_or("rows", |var| var.ty.name());
                    scope.push((
                        *var,
                        self.can(
                            result,
                            format_args!(
                                "compute the aggregate `{:?}` of {of} exactly",
                                call.function
                            ),
                        )?,
                    ));
                }
                rows.scope = scope.into_iter().collect();
                Ok(rows)
            }
            Input::Order { input, keys, offset, limit } => {
                let count = limit.map(|limit| limit.saturating_add(*offset));
                let nearest = count.and_then(|count| self.nearest(input, keys, count));
                let mut rows = nearest.map_or_else(|| self.block(input), Ok)?;
                if rows.is_sliced() || rows.select.distinct && !keys.is_empty() {
                    rows = self.nested(rows)?;
                }
                rows.select.order_by = self.sorts(&rows, input, keys)?;
                self.check_comparable(rows.select.order_by.iter().map(|sort| &sort.key))?;
                (rows.select.offset, rows.select.limit) = (*offset, *limit);
                Ok(rows)
            }
            Input::Rank { input, partition, keys, rank } => {
                let mut rows = self.open_block(input)?;
                let within = partition.iter().map(|key| self.var(&rows, *key));
                let within = within.collect::<Attempt<Vec<_>>>()?;
                let number = self.dialect.row_number(&within, &self.sorts(&rows, input, keys)?);
                rows.scope.insert(*rank, self.can(number, "number these rows")?);
                self.nested(rows)
            }
            Input::Closure(closure) => self.closure(closure),
        }
    }

    fn values(&mut self, values: &Values, vars: &[Var]) -> Attempt<Rows> {
        let row = |row: &Vec<_>| {
            values.columns.iter().map(|(_, place)| Clone::clone(&row[*place])).collect()
        };
        let rows: Vec<Vec<_>> = values.table.rows.iter().map(row).collect();
        let types: Vec<Type> = vars.iter().map(|var| var.ty).collect();
        let alias = self.alias('v');
        let (from, columns) = self
            .can(self.dialect.values(&types, &rows, &alias), "hold a table of these constants")?;
        Ok(Rows::of(from, vars, columns))
    }

    fn closure(&mut self, closure: &Closure) -> Attempt<Rows> {
        if self.closure_depth == MOST_NESTED_CLOSURES {
            return Err(self.cannot("follow paths that nest so deeply"));
        }
        self.closure_depth += 1;
        let rows = self.recursion(closure);
        self.closure_depth -= 1;
        rows
    }

    fn recursion(&mut self, closure: &Closure) -> Attempt<Rows> {
        let width = closure.vars.len() / 2;
        let seeds = match &closure.seeds {
            Some(seeds) => self.query(seeds)?,
            None => {
                let starts = Block {
                    outputs: closure.edges.outputs[..width].to_vec(),
                    ..closure.edges.clone()
                };
                self.query(&Input::Distinct(starts).into())?
            }
        };
        let (edges, alias) = (self.query(&closure.edges)?, self.alias('r'));
        let (from, columns) = self.can(
            self.dialect.closure(seeds, closure.seeds.is_some(), edges, width, &alias),
            "follow this path",
        )?;
        Ok(Rows::of(from, &closure.vars, columns))
    }

    fn sorts(&self, rows: &Rows, input: &Block, keys: &[SortKey]) -> Attempt<Vec<Sort>> {
        let bound = if keys.is_empty() { VarSet::new() } else { input.not_null() };
        let sort = |SortKey { var, descending }: &SortKey| {
            let key = self.var(rows, *var)?;
            let key = if bound.contains(var) { key.bound() } else { key };
            Ok(Sort { key, descending: *descending })
        };
        keys.iter().map(sort).collect()
    }

    fn derived(&mut self, query: Query, vars: &[Var]) -> Attempt<Rows> {
        let alias = self.alias('q');
        let (from, columns): (From, _) =
            self.can(self.dialect.derived(query, &alias), TOO_LARGE)?;
        Ok(Rows::of(from, vars, columns))
    }

    /// Wraps the rows in a subquery.
    fn nested(&mut self, mut rows: Rows) -> Attempt<Rows> {
        if !rows.is_sliced() {
            rows.select.order_by.clear();
        }
        let vars: Vec<Var> = rows.scope.keys().copied().collect();
        self.derived(Query::Select(rows.into_select()), &vars)
    }

    /// Brings the rows into a form of only tables and conditions, to which more can be added.
    fn open(&mut self, mut rows: Rows) -> Attempt<Rows> {
        if rows.is_open() {
            rows.select.order_by.clear();
            return Ok(rows);
        }
        self.nested(rows)
    }

    fn open_block(&mut self, block: &Block) -> Attempt<Rows> {
        let rows = self.block(block)?;
        self.open(rows)
    }

    pub fn product(&mut self, left: Rows, right: Rows) -> Attempt<Rows> {
        let mut rows = self.open(left)?;
        rows.absorb(self.open(right)?);
        Ok(rows)
    }

    /// Adds a condition to the rows. If that fails, the rows are as they were.
    pub fn filter(&mut self, rows: &mut Rows, condition: &Expr) -> Attempt<()> {
        self.filter_by(rows, |writer, rows| writer.scalar(rows, condition))
    }

    /// Drops some of the rows for which `condition` is not true, and tells if the source can.
    pub fn narrow(&mut self, rows: &mut Rows, condition: &Expr) -> bool {
        self.filter_by(rows, |writer, rows| writer.can(writer.superset(rows, condition), "narrow"))
            .is_ok()
    }

    fn filter_by(
        &mut self,
        rows: &mut Rows,
        test: impl Fn(&Self, &Rows) -> Attempt<Scalar>,
    ) -> Attempt<()> {
        let nested = if rows.is_open() { None } else { Some(self.nested(rows.clone())?) };
        let test = test(self, nested.as_ref().unwrap_or(rows))?;
        if let Some(nested) = nested {
            *rows = nested;
        }
        rows.select.filters.push(test);
        Ok(())
    }

    fn superset(&self, rows: &Rows, condition: &Expr) -> Option<Scalar> {
        self.scalar(rows, condition).ok().or_else(|| {
            let Expr::Op(op, args) = condition else { return None };
            let wider = args.iter().map(|arg| self.superset(rows, arg));
            match op {
                Op::And => self.dialect.call(
                    op,
                    &Some(wider.flatten().collect::<Vec<_>>()).filter(|all| !all.is_empty())?,
                ),
                Op::Or => self.dialect.call(op, &wider.collect::<Option<Vec<_>>>()?),
                Op::Spatial(Spatial::InBoxes) => self.in_boxes(rows, condition),
                _ => match self.scalars(rows, args) {
                    Ok(args) => self.dialect.superset(op, &args),
                    Err(_) => {
                        let mut ways = Vec::new();
                        let on_ascii = self.on_ascii(rows, condition, &mut ways)?;
                        ways.insert(0, on_ascii);
                        self.dialect.call(&Op::Or, &ways)
                    }
                },
            }
        })
    }

    /// Writes `expr` for texts that are ASCII, and adds to `others` the tests that they are not.
    fn on_ascii(&self, rows: &Rows, expr: &Expr, others: &mut Vec<Scalar>) -> Option<Scalar> {
        let Expr::Op(op, args) = expr else { return self.scalar(rows, expr).ok() };
        let args = args.iter().map(|arg| self.on_ascii(rows, arg, others));
        let args: Vec<Scalar> = args.collect::<Option<_>>()?;
        self.dialect.call(op, &args).or_else(|| {
            let (Op::Upper | Op::Lower, [text]) = (op, &args[..]) else { return None };
            let (mapped, is_other) = self.dialect.ascii_case(op, text)?;
            others.push(is_other);
            Some(mapped)
        })
    }

    pub fn project(&mut self, mut rows: Rows, outputs: &[(Var, Expr)]) -> Attempt<Rows> {
        let passed: VarSet = outputs.iter().filter_map(|(_, expr)| expr.as_var()).collect();
        if rows.select.distinct && rows.scope.keys().any(|var| !passed.contains(var)) {
            rows = self.nested(rows)?;
        }
        let scalars = self.scalars(&rows, outputs.iter().map(|(_, expr)| expr))?;
        rows.redefine(outputs, scalars);
        Ok(rows)
    }

    fn var(&self, rows: &Rows, var: Var) -> Attempt<Scalar> {
        self.can(rows.scope.get(&var).cloned(), format_args!("see {var}"))
    }

    fn scalars<'e>(
        &self,
        rows: &Rows,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Attempt<Vec<Scalar>> {
        exprs.into_iter().map(|expr| self.scalar(rows, expr)).collect()
    }

    fn scalar(&self, rows: &Rows, expr: &Expr) -> Attempt<Scalar> {
        let written = match expr {
            Expr::Var(var) => return self.var(rows, *var),
            Expr::Const(value) => {
                return self
                    .can(self.dialect.literal(value), format_args!("hold the constant {expr}"));
            }
            Expr::Op(Op::Spatial(operation), args) => self.spatial(rows, operation, args),
            Expr::Op(op @ Op::Compare(_), args) => {
                let written = self.dialect.call(op, &self.scalars(rows, args)?);
                written.map(|written| self.indexed(rows, expr, written))
            }
            Expr::Op(op, args) => self.dialect.call(op, &self.scalars(rows, args)?),
            Expr::Local(Local::Count, args) => self.dialect.as_count(&self.scalars(rows, args)?),
            Expr::Local(..) => None,
        };
        written.ok_or_else(|| {
            let types: Vec<&str> = expr.args().iter().take(4).map(|arg| arg.ty().name()).collect();
            self.cannot(format_args!("compute `{}({})` exactly", expr.name(), types.join(", ")))
        })
    }
}

fn deduplicated(query: Query) -> Query {
    match query {
        Query::Union { branches, .. } => Query::Union { branches, distinct: true },
        Query::Select(select) => Query::Select(Select { distinct: true, ..select }),
    }
}

/// Returns the variables that a block reads after its side `at`.
pub(super) fn read_after(block: &Block, at: usize) -> VarSet {
    let on = block.sides[at + 1..].iter().flat_map(|side| &side.on);
    vars_of(on.chain(&block.filters).chain(block.outputs.iter().map(|(_, expr)| expr)))
}
