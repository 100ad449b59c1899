//! Sends rows that the coordinator reads to a worker, as the library's work units.
//!
//! A unit is a batch in Arrow's stream format, and an empty one follows the last. That is needed
//! because the library ends a feed in the same way whether it is whole or not.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::{exec_err, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::execute_stream;
use datafusion_distributed::{WorkUnitFeed, WorkUnitFeedProvider};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::{Job, Plan};
use crate::runtime::Batches;
use crate::runtime::spill::Buffer;

#[derive(Debug)]
pub(super) struct Feeder(pub Plan);

fn unit(batch: &RecordBatch) -> Result<Vec<u8>> {
    let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema())?;
    writer.write(batch)?;
    Ok(writer.into_inner()?)
}

impl WorkUnitFeedProvider for Feeder {
    type WorkUnit = Vec<u8>;

    fn feed(
        &self,
        part: usize,
        context: Arc<TaskContext>,
    ) -> Result<BoxStream<'static, Result<Vec<u8>>>> {
        if part > 0 {
            return Ok(stream::empty().boxed());
        }
        let job = Job::of(context.session_config())
            .ok_or_else(|| internal_datafusion_err!("there is no job"))?;
        let units = execute_stream(self.0.clone(), context)?.map(|batch| unit(&batch?));
        let units = stream::unfold(
            (units.chain(stream::iter([Ok(Vec::new())])), job),
            async |(mut units, job)| {
                let unit = units.next().await?.map_err(|error| job.fail(error)).ok()?;
                // The channel returns the permit once it has sent the unit.
                job.unsent.acquire().await.ok()?.forget();
                Some((Ok(unit), (units, job)))
            },
        );
        Ok(units.fuse().boxed())
    }
}

/// Takes the units as they come, since the library would keep them all in memory.
pub(super) fn receive(feed: &WorkUnitFeed<Feeder>, context: Arc<TaskContext>) -> Result<Batches> {
    let mut units = feed.feed(0, context.clone())?;
    Ok(Buffer::filled(context, async move |mut buffer| {
        while let Some(unit) = units.try_next().await? {
            if unit.is_empty() {
                return Ok(());
            }
            for batch in StreamReader::try_new(&unit[..], None)? {
                buffer.push(batch?, None)?;
            }
        }
        exec_err!("the rows from the coordinator broke off")
    }))
}
