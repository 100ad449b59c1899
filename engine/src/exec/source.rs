//! Runs the leaves of a plan: statements, scans, constants, and operators that plan as they run.

use std::sync::{Arc, Mutex};

use arrow::datatypes::SchemaRef;
use datafusion::common::resources_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::FutureExt;
use futures::future::{BoxFuture, ready};

use super::partitions::Partitions;
use super::{Operator, Plan};
use crate::runtime::{Batches, failed, locked};

type Start = dyn Fn(Arc<TaskContext>) -> BoxFuture<'static, Result<Vec<Batches>>> + Send + Sync;

enum Rows {
    Single(Box<dyn Fn(Arc<TaskContext>) -> Batches + Send + Sync>),
    Partitioned { count: usize, start: Box<Start>, partitions: Partitions },
}

pub(crate) struct SourceExec {
    name: &'static str,
    schema: SchemaRef,
    rows: Rows,
}

impl SourceExec {
    /// Makes a leaf with one partition.
    pub fn single(
        name: &'static str,
        schema: SchemaRef,
        rows: impl Fn(Arc<TaskContext>) -> Batches + Send + Sync + 'static,
    ) -> Plan {
        SourceExec { name, schema, rows: Rows::Single(Box::new(rows)) }.over(Vec::new())
    }

    /// Makes a leaf with `count` partitions. `start` may give the rows of fewer.
    pub fn partitioned(
        name: &'static str,
        schema: SchemaRef,
        count: usize,
        start: impl Fn(Arc<TaskContext>) -> BoxFuture<'static, Result<Vec<Batches>>>
        + Send
        + Sync
        + 'static,
    ) -> Plan {
        let (start, partitions) = (Box::new(start), Partitions::default());
        let rows = Rows::Partitioned { count, start, partitions };
        SourceExec { name, schema, rows }.over(Vec::new())
    }

    /// Makes a leaf whose rows can be read once. A join asks again only if they overflow memory.
    pub fn once(schema: SchemaRef, streams: Vec<Batches>) -> Plan {
        let (count, streams) = (streams.len(), Mutex::new(Some(streams)));
        let twice = || resources_datafusion_err!("one side of a join without keys does not fit");
        SourceExec::partitioned("StreamExec", schema, count, move |_| {
            ready(Ok(locked(&streams).take().unwrap_or_else(|| vec![failed(twice())]))).boxed()
        })
    }
}

impl Operator for SourceExec {
    fn name(&self) -> &'static str {
        self.name
    }

    fn schema(&self, _: &[Plan]) -> SchemaRef {
        self.schema.clone()
    }

    fn partitions(&self, _: &[Plan]) -> usize {
        match self.rows {
            Rows::Single(_) => 1,
            Rows::Partitioned { count, .. } => count,
        }
    }

    fn execute(
        self: Arc<Self>,
        _: &[Plan],
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        Ok(match &self.rows {
            Rows::Single(rows) => rows(context),
            Rows::Partitioned { count, start, partitions } => {
                partitions.rows(partition, *count, || start(context))
            }
        })
    }
}
