//! Which queries are distributed, and what their tables then turn into.

use std::fmt;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{FieldRef, Int64Type, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::internal_datafusion_err;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::{self as df, LogicalPlan, Projection, TableType};
use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;
use datafusion::physical_plan::{StatisticsArgs, StatisticsContext};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use futures::TryStreamExt;
use ontolake_catalog::schema::RelationName;
use ontolake_catalog::value::Type;
use ontolake_sparql::iq::{Block, Expr, Input, Scan, Var};

use super::leaf::{Leaf, Task};
use super::{Job, Plan};
use crate::leaf::{Scope, locked};
use crate::plan::estimate::Estimate;
use crate::plan::expression::name;
use crate::plan::home::Home;
use crate::plan::node::Node;
use crate::plan::scan::Read;
use crate::plan::sql::Writer;
use crate::plan::{Planner, is_soon_met};

/// A query is large if so many rows are expected anywhere outside its databases.
const MANY_ROWS: f64 = 1e6;
/// So many of a lake table's rows are likely to lie in most of its row groups.
const WIDE_SHARE: f64 = 0.01;
/// Filters only spare reading, so one that JSON's reader would find too deep is left out.
const DEEPEST_FILTER: usize = 20;

type Table = Arc<dyn TableProvider>;

/// It is `local`, except in the plan of a job.
struct Offered {
    local: Table,
    rows: f64,
    what: Offer,
}

enum Offer {
    /// With a variable that the block does not use.
    Statement(Arc<str>, Block, Var),
    Files(Arc<Read>),
    /// The join of whole parts, with the table's columns.
    Join(LogicalPlan),
}

fn is_large(block: &Block, scope: &Scope) -> bool {
    let inner = |input: &Input| match input {
        Input::Order { keys, offset, limit, .. } if is_soon_met(keys, *offset, *limit) => false,
        Input::Closure(_) => false,
        _ => input.blocks().into_iter().any(|block| is_large(block, scope)),
    };
    if !matches!(Home::of_block(block, scope), Home::Nowhere(_)) {
        return false;
    }
    let rows = Estimate::of(block).rows;
    let is_read_whole = |scan: &Scan| {
        let own = scan.relation.rows.unwrap_or(0) as f64;
        scope.sources.lakes.contains_key(&*scan.relation.source)
            && (MANY_ROWS..=rows / WIDE_SHARE).contains(&own)
    };
    rows >= MANY_ROWS
        || block.inputs.iter().filter_map(Input::as_scan).any(is_read_whole)
        || block.inputs.iter().any(inner)
        || block.sides.iter().any(|side| is_large(&side.block, scope))
}

impl Planner {
    pub(in crate::plan) fn consider_cluster(&mut self, query: &Block) {
        let cluster = self.scope.sources.cluster.as_ref();
        self.spreads = cluster.is_some_and(|it| it.is_forced() || is_large(query, &self.scope));
    }

    pub(in crate::plan) fn offer_statement(
        &mut self,
        local: Table,
        source: &Arc<str>,
        block: Option<Block>,
    ) -> Table {
        let Some(block) = block else { return local };
        let rows = Estimate::of(&block).rows;
        let what = Offer::Statement(source.clone(), block, self.vars.fresh(Type::Bool));
        Arc::new(Offered { local, rows, what })
    }

    pub(in crate::plan) fn offer_files(&self, local: Table, scan: &Scan, read: Arc<Read>) -> Table {
        if !self.spreads {
            return local;
        }
        let mut block = Block::from(Input::Scan(scan.clone()));
        let is_own = |filter: &&Expr| !filter.mentions(|var| !read.vars.contains(&var));
        block.filters.extend(read.filters.iter().filter(is_own).cloned());
        Arc::new(Offered { local, rows: Estimate::of(&block).rows, what: Offer::Files(read) })
    }
}

/// `joined` has the columns `vars`, as `local` does under other names.
pub(in crate::plan) fn offer_join(local: Table, joined: Node, vars: &[Var]) -> Result<Table> {
    let schema = local.schema();
    let column = |(var, field): (&Var, &FieldRef)| df::ident(name(*var)).alias(field.name());
    let columns = vars.iter().zip(schema.fields()).map(column).collect();
    let plan = LogicalPlan::Projection(Projection::try_new(columns, Arc::new(joined.plan))?);
    Ok(Arc::new(Offered { local, rows: 0.0, what: Offer::Join(plan) }))
}

/// The coordinator reads each leaf that was not offered.
pub(super) fn feed_the_rest(plan: Plan, state: &dyn Session) -> Result<Plan> {
    let job = Job::of(state.config()).ok_or_else(|| internal_datafusion_err!("there is no job"))?;
    let feed = |plan: Plan| {
        if !plan.children().is_empty() || plan.is::<Leaf>() || plan.is::<PlaceholderRowExec>() {
            return Ok(Transformed::no(plan));
        }
        let known = StatisticsContext::new().compute(&*plan, &StatisticsArgs::new())?;
        Ok(Transformed::yes(Leaf::fed(plan, known.num_rows.get_value().copied(), &job)))
    };
    plan.transform_up(feed).data()
}

#[async_trait]
impl TableProvider for Offered {
    fn schema(&self) -> SchemaRef {
        self.local.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        state: &dyn Session,
        columns: Option<&Vec<usize>>,
        filters: &[df::Expr],
        limit: Option<usize>,
    ) -> Result<Plan> {
        let Some(job) = Job::of(state.config()).filter(|_| columns.is_none()) else {
            return self.local.scan(state, columns, filters, limit).await;
        };
        let task = match &self.what {
            Offer::Join(plan) => {
                return DefaultPhysicalPlanner::default().create_physical_plan(plan, state).await;
            }
            Offer::Files(read) => files(read, &job.scope).await?,
            Offer::Statement(source, block, spare) => {
                pages(source, block, *spare, &job, state).await?
            }
        };
        let rows = Some(self.rows as usize);
        Ok(match task {
            Some(task) => Leaf::divided(task, self.schema(), rows, &job),
            None => Leaf::fed(self.local.scan(state, None, filters, limit).await?, rows, &job),
        })
    }
}

impl fmt::Debug for Offered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.local.fmt(f)
    }
}

async fn files(read: &Read, scope: &Scope) -> Result<Option<Task>> {
    let (Some(lake), Some(table)) = (scope.sources.lakes.get(&*read.source), &read.table) else {
        return Ok(None);
    };
    fn fits(expr: &Expr, levels: usize) -> bool {
        levels > 0 && expr.args().iter().all(|arg| fits(arg, levels - 1))
    }
    let mut read = read.clone();
    read.filters.retain(|filter| fits(filter, DEEPEST_FILTER));
    let listed = lake.listed(table, scope).await;
    let listed = listed.map_err(|error| DataFusionError::External(error.into()))?;
    Ok(listed.map(|listed| Task::Files(read, listed)))
}

/// The scans of which each row of the block has exactly one row, each by the inputs that lead to it.
fn linear_scans(block: &Block) -> Vec<(Vec<usize>, &Scan)> {
    let mut found = Vec::new();
    for (at, input) in block.inputs.iter().enumerate() {
        let inner = match input {
            Input::Scan(scan) => vec![(Vec::new(), scan)],
            Input::Block(inner) => linear_scans(inner),
            _ => Vec::new(),
        };
        found.extend(inner.into_iter().map(|(path, scan)| ([vec![at], path].concat(), scan)));
    }
    found
}

/// A statement for each task, which reads a range of the pages of the block's largest table.
async fn pages(
    source: &Arc<str>,
    block: &Block,
    spare: Var,
    job: &Job,
    state: &dyn Session,
) -> Result<Option<Task>> {
    let scope = &job.scope;
    let largest = linear_scans(block).into_iter().max_by_key(|(_, scan)| scan.relation.rows);
    let (Some((_, dialect)), Some((path, scan))) = (scope.dialect(source), largest) else {
        return Ok(None);
    };
    let is_forced = scope.sources.cluster.as_ref().is_some_and(|cluster| cluster.is_forced());
    let is_worth = is_forced || Estimate::of(block).rows >= MANY_ROWS / 10.0;
    let count = match &scan.relation.name {
        RelationName::Table(table) if is_worth => dialect.count_pages(table),
        _ => None,
    };
    let Some(count) = count else { return Ok(None) };
    let counted = scope.clone().read(source.clone(), count, state.task_ctx());
    let counted: Vec<RecordBatch> = counted.try_collect().await?;
    let first = |batch: &RecordBatch| batch.column(0).as_primitive::<Int64Type>().value(0) as usize;
    let Some(pages) = counted.first().map(first) else { return Ok(None) };

    let statement = |task: usize| {
        let end = (task + 1 < job.tasks).then(|| pages * (task + 1) / job.tasks);
        let test = Arc::new(dialect.is_in_pages(pages * task / job.tasks, end));
        let mut whole = block.clone();
        let mut own = &mut whole;
        for at in &path[..path.len() - 1] {
            let Input::Block(inner) = &mut own.inputs[*at] else { return None };
            own = inner;
        }
        if let Input::Scan(scan) = &mut own.inputs[*path.last()?] {
            scan.columns.push((spare, test));
        }
        own.filters.push(spare.into());
        Writer::new(scope, source).and_then(|mut writer| writer.statement(&whole)).ok()
    };
    let Some(statements) = (0..job.tasks).map(statement).collect::<Option<Vec<_>>>() else {
        return Ok(None);
    };
    if !locked(&job.ticket).snapshots.contains_key(&**source) {
        let name = scope.share(source).await?;
        locked(&job.ticket).snapshots.insert(source.to_string(), name);
    }
    let statements = statements.into_iter().map(|it| (it.sql, it.types)).collect();
    Ok(Some(Task::Statements(source.to_string(), statements)))
}
