//! Coordinates the partitions of an operator that must do something once before any has rows.

use std::sync::{Arc, Mutex};

use datafusion::error::{DataFusionError, Result};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use crate::runtime::{Batches, cpu, locked};

type Streams = Arc<Mutex<Vec<Option<Batches>>>>;

/// One execution of all the partitions.
struct Round {
    started: Shared<BoxFuture<'static, Result<Streams, Arc<DataFusionError>>>>,
    is_taken: Vec<bool>,
}

#[derive(Default)]
pub(super) struct Partitions(Mutex<Option<Round>>);

impl Partitions {
    /// Returns the rows of one of `count` partitions. `start` gives those of all, or of the first
    /// few. The first partition to be read runs it, and asking for one again starts a new round.
    pub fn rows(
        &self,
        partition: usize,
        count: usize,
        start: impl FnOnce() -> BoxFuture<'static, Result<Vec<Batches>>>,
    ) -> Batches {
        let mut current = locked(&self.0);
        let mut round = current.take().filter(|it| !it.is_taken[partition]).unwrap_or_else(|| {
            let started = start().map(|streams| match streams {
                Ok(streams) => Ok(Arc::new(Mutex::new(streams.into_iter().map(Some).collect()))),
                Err(error) => Err(Arc::new(error)),
            });
            Round { started: started.boxed().shared(), is_taken: vec![false; count] }
        });
        round.is_taken[partition] = true;
        let started = round.started.clone();
        let own = async move {
            let streams = started.await.map_err(DataFusionError::Shared)?;
            let own = locked(&streams).get_mut(partition).and_then(Option::take);
            if count > 1 {
                cpu::rebalance().await;
            }
            Ok::<_, DataFusionError>(own.unwrap_or_else(|| stream::empty().boxed()))
        };
        // Once the last partition is taken, the round is dropped and only the streams remain.
        *current = round.is_taken.contains(&false).then_some(round);
        own.into_stream().try_flatten().boxed()
    }
}
