//! Decides which queries are distributed, and how workers divide their tables.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::Int64Type;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use futures::TryStreamExt;
use ontolake_catalog::schema::RelationName;
use ontolake_sparql::iq::{Block, Input, Scan, Var};

use super::Job;
use super::leaf::Task;
use crate::planner::estimate::Estimate;
use crate::planner::is_soon_met;
use crate::planner::placement::Placement;
use crate::planner::source_plan::{Node, SourcePlan};
use crate::planner::sql::Writer;
use crate::runtime::locked;
use crate::sources::QueryContext;
use crate::sources::lake::LakeScan;

/// A query is large if this many rows are expected anywhere outside its databases.
const MANY_ROWS: f64 = 1e6;
/// This share of a lake table's rows is likely to be spread over most of its row groups.
const WIDE_SHARE: f64 = 0.0001;

pub(super) fn is_large(block: &Block, query: &QueryContext) -> bool {
    let inner = |input: &Input| match input {
        Input::Order { keys, offset, limit, .. } if is_soon_met(keys, *offset, *limit) => false,
        Input::Closure(_) => false,
        _ => input.blocks().into_iter().any(|block| is_large(block, query)),
    };
    if !matches!(Placement::of_block(block, query), Placement::Nowhere(_)) {
        return false;
    }
    let rows = Estimate::of(block).rows;
    let is_read_whole = |scan: &Scan| {
        let own = scan.relation.rows.unwrap_or(0) as f64;
        query.sources.lake(&scan.relation.source).is_some()
            && (MANY_ROWS..=rows / WIDE_SHARE).contains(&own)
    };
    rows >= MANY_ROWS
        || block.inputs.iter().filter_map(Input::as_scan).any(is_read_whole)
        || block.inputs.iter().any(inner)
        || block.sides.iter().any(|side| is_large(&side.block, query))
}

/// Tells how the workers divide a leaf between them, if they can.
pub(super) async fn task(
    plan: &SourcePlan,
    job: &Job,
    context: &Arc<TaskContext>,
) -> Result<Option<Task>> {
    match &plan.node {
        Node::LakeScan(node) => files(&node.scan, &job.query, context).await,
        Node::Sql(remote) if let Some((block, spare)) = &remote.block => {
            pages(&remote.source, block, *spare, job, context).await
        }
        _ => Ok(None),
    }
}

async fn files(
    scan: &LakeScan,
    query: &QueryContext,
    context: &Arc<TaskContext>,
) -> Result<Option<Task>> {
    let (Some(lake), Some(table)) = (query.sources.lake(&scan.source), &scan.table) else {
        return Ok(None);
    };
    let listed = lake.listed(table, query, context).await;
    let listed = listed.map_err(|error| DataFusionError::External(error.into()))?;
    Ok(listed.map(|listed| Task::Files(scan.clone().into(), listed)))
}

/// Finds the scans that give exactly one row to each row of the block, with the path to each.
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

/// Writes a statement for each task, which reads a range of the pages of the largest table.
async fn pages(
    source: &Arc<str>,
    block: &Block,
    spare: Var,
    job: &Job,
    context: &Arc<TaskContext>,
) -> Result<Option<Task>> {
    let query = &job.query;
    let largest = linear_scans(block).into_iter().max_by_key(|(_, scan)| scan.relation.rows);
    let (Some(dialect), Some((path, scan))) = (query.dialect(source), largest) else {
        return Ok(None);
    };
    let is_worth = job.is_forced || Estimate::of(block).rows >= MANY_ROWS / 10.0;
    let count = match &scan.relation.name {
        RelationName::Table(table) if is_worth => dialect.count_pages(table),
        _ => None,
    };
    let Some(count) = count else { return Ok(None) };
    let counted = query.clone().read(source.clone(), count, context.clone());
    let counted: Vec<RecordBatch> = counted.try_collect().await?;
    let first = |batch: &RecordBatch| batch.column(0).as_primitive::<Int64Type>().value(0) as usize;
    let Some(pages) = counted.first().map(first) else { return Ok(None) };

    let statement = |task: usize| {
        let end = (task + 1 < job.tasks).then(|| pages * (task + 1) / job.tasks);
        let test = Arc::new(dialect.is_in_pages(pages * task / job.tasks, end)?);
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
        Writer::new(query, source).and_then(|mut writer| writer.statement(&whole)).ok()
    };
    let Some(statements) = (0..job.tasks).map(statement).collect::<Option<Vec<_>>>() else {
        return Ok(None);
    };
    if !locked(&job.ticket).snapshots.contains_key(&**source) {
        let name = query.share(source).await?;
        locked(&job.ticket).snapshots.insert(source.to_string(), name);
    }
    let statements = statements.into_iter().map(|it| (it.sql, it.types)).collect();
    Ok(Some(Task::Statements(source.to_string(), statements)))
}
