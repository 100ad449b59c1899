//! Makes the leaf operators of a plan, which have no input that DataFusion can see.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::internal_err;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use super::{Builder, Execution, Step};
use crate::exec::{Plan, SourceExec};
use crate::planner::bind_join;
use crate::planner::source_plan::{Node, ScanNode};
use crate::runtime::{Batches, locked, renamed};
use crate::sources::lake::{Reading, Share};
use crate::sources::{QueryContext, with_query};

fn single(
    name: &'static str,
    schema: SchemaRef,
    rows: impl Fn(Arc<QueryContext>, Arc<TaskContext>) -> Batches + Send + Sync + 'static,
) -> Plan {
    SourceExec::single(name, schema.clone(), move |context| {
        renamed(with_query(context, &rows), schema.clone())
    })
}

impl Builder<'_> {
    pub(super) fn leaf(&mut self, step: &Step<'_>) -> Result<Plan> {
        let schema = step.plan.layout.schema();
        // What the node plans while it runs is measured as its input.
        let execution = || Execution { metrics: step.metrics.clone(), ..self.execution.clone() };
        Ok(match step.plan.node.clone() {
            Node::Sql(remote) => single("SqlExec", schema, move |query, context| {
                query.read(remote.source.clone(), remote.statement.clone(), context)
            }),
            Node::SplitSql(split) => {
                single("SqlExec", schema, move |query, context| split.clone().read(query, context))
            }
            Node::Service(_, call) => single("ServiceExec", schema, move |query, context| {
                crate::runtime::cpu::Io::of(&context).stream(call.clone().run(query))
            }),
            Node::LakeScan(scan) => self.lake_scan(scan, schema),
            Node::Values(batches) => SourceExec::single("ValuesExec", schema, move |_| {
                stream::iter(batches.to_vec()).map(Ok).boxed()
            }),
            Node::Part(at) => {
                let rows = locked(&self.execution.parts).get_mut(at).and_then(Option::take);
                let Some(rows) = rows else {
                    return internal_err!("a join runs without its parts");
                };
                SourceExec::once(schema.clone(), vec![renamed(rows, schema)])
            }
            // Several partitions would be read ahead, and send statements that a LIMIT avoids.
            Node::BindJoin(join) if join.is_limited => {
                let execution = execution();
                single("BindJoinExec", schema, move |_, context| {
                    let streams = bind_join::start(join.clone(), execution.clone(), context);
                    streams.into_stream().map_ok(stream::select_all).try_flatten().boxed()
                })
            }
            Node::BindJoin(join) => {
                let (execution, count) = (execution(), self.execution.partitions);
                SourceExec::partitioned("BindJoinExec", schema.clone(), count, move |context| {
                    let (join, execution, schema) =
                        (join.clone(), execution.clone(), schema.clone());
                    let streams = async move {
                        let streams = bind_join::start(join, execution, context).await?;
                        Ok(streams.into_iter().map(|rows| renamed(rows, schema.clone())).collect())
                    };
                    streams.boxed()
                })
            }
            Node::Closure(search) => {
                let (execution, layout) = (execution(), step.plan.layout.clone());
                SourceExec::single("ClosureExec", schema, move |context| {
                    search.clone().run(&layout, execution.clone(), context)
                })
            }
            Node::Shared(id) => {
                let (execution, input) = (execution(), Arc::new(step.plan.inputs[0].clone()));
                single("SharedExec", schema, move |_, context| {
                    let (own, input) = (execution.clone(), input.clone());
                    execution.shared.rows(id, context, move |context| own.rows(&input, context))
                })
            }
            _ => return internal_err!("{} is no leaf", step.plan.description()),
        })
    }

    fn lake_scan(&mut self, node: ScanNode, schema: SchemaRef) -> Plan {
        let ScanNode { scan, table_rows, dynamic_filters, .. } = node;
        let filters = dynamic_filters.into_iter().map(|(var, id)| (var, self.dynamic_filter(id)));
        let filters: Vec<_> = filters.collect();
        let partitions =
            if self.execution.divides(table_rows) { self.execution.partitions } else { 1 };
        SourceExec::partitioned("LakeScanExec", schema, partitions, move |context| {
            let (scan, dynamic_filters) = (scan.clone(), filters.clone());
            let streams = async move {
                let query = QueryContext::of(&context)?;
                scan.read(
                    Reading { query, share: Share::WHOLE, partitions, dynamic_filters },
                    context,
                )
                .await
            };
            streams.boxed()
        })
    }
}
