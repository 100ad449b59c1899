//! Defines streams of batches, and helps to keep batches small and to yield often.

use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::compute::take_record_batch;
use arrow::datatypes::SchemaRef;
use datafusion::error::{DataFusionError, Result};
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// A stream yields to other tasks after it has been busy for this long.
pub(crate) const TIME_SLICE: Duration = Duration::from_millis(10);

/// Makes a batch that knows its number of rows even if it has no columns.
pub(crate) fn batch_of(
    schema: &SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
}

pub(crate) fn failed(error: DataFusionError) -> Batches {
    stream::iter([Err(error)]).boxed()
}

/// Returns the bytes of the batch's own values, without those of the buffers that it shares.
pub(crate) fn size(batch: &RecordBatch) -> usize {
    let size = |column: &ArrayRef| match column.as_string_view_opt() {
        Some(texts) => texts.views().inner().len() + texts.total_buffer_bytes_used(),
        None => column.to_data().get_slice_memory_size().unwrap_or(0),
    };
    batch.columns().iter().map(size).sum()
}

/// Compacts a batch that is to be kept. A few string views can otherwise keep whole pages of a file
/// in memory.
pub(crate) fn compacted(batch: &RecordBatch) -> Result<RecordBatch> {
    let compact = |column: &ArrayRef| match column.as_string_view_opt() {
        Some(texts) if !texts.data_buffers().is_empty() => {
            let held: usize = texts.data_buffers().iter().map(|buffer| buffer.capacity()).sum();
            let is_sparse = held > 2 * texts.total_buffer_bytes_used();
            if is_sparse { Arc::new(texts.gc()) } else { column.clone() }
        }
        _ => column.clone(),
    };
    batch_of(batch.schema_ref(), batch.columns().iter().map(compact).collect(), batch.num_rows())
}

/// Yields to other tasks once in each [`TIME_SLICE`], so that a query can be stopped.
///
/// DataFusion's operators yield only when their input does, and a cross product may work for hours
/// on rows that its inputs gave long ago.
pub(crate) fn cooperative(mut rows: Batches) -> Batches {
    let (mut since, mut pause) = (Instant::now(), None);
    let next = move |cx: &mut std::task::Context<'_>| {
        if pause.is_none() && since.elapsed() > TIME_SLICE {
            pause = Some(tokio::task::yield_now().boxed());
        }
        if let Some(paused) = &mut pause {
            std::task::ready!(paused.poll_unpin(cx));
            (since, pause) = (Instant::now(), None);
        }
        let next = rows.poll_next_unpin(cx);
        if matches!(next, Poll::Pending) {
            since = Instant::now();
        }
        next
    };
    stream::poll_fn(next).boxed()
}

/// Slices the batches that have more than `most` rows.
pub(crate) fn with_most_rows(rows: Batches, most: usize) -> Batches {
    let pieces = move |batch: RecordBatch| {
        let count = batch.num_rows();
        let piece = move |start: usize| Ok(batch.slice(start, most.min(count - start)));
        stream::iter((0..count).step_by(most).map(piece))
    };
    rows.map_ok(pieces).try_flatten().boxed()
}

/// Halves each batch until `size` gives at most `most` for every slice, or it has one row.
pub(crate) fn with_most_size(
    rows: Batches,
    most: usize,
    size: impl Fn(&RecordBatch) -> usize + Send + 'static,
) -> Batches {
    let pieces = move |batch: RecordBatch| {
        let (mut open, mut pieces) = (vec![batch], Vec::new());
        while let Some(batch) = open.pop() {
            let (count, half) = (batch.num_rows(), batch.num_rows() / 2);
            if count > 1 && size(&batch) > most {
                open.extend([batch.slice(half, count - half), batch.slice(0, half)]);
            } else {
                pieces.push(Ok::<_, DataFusionError>(batch));
            }
        }
        stream::iter(pieces)
    };
    rows.map_ok(pieces).try_flatten().boxed()
}

/// Returns the bytes of a column of string views once each is copied, or 0 for other columns.
pub(crate) fn view_bytes(column: &ArrayRef) -> usize {
    column.as_string_view_opt().map_or(0, |texts| texts.lengths().map(|it| it as usize).sum())
}

/// Copies each batch of more than `most` bytes into several. A slice would still count in full.
pub(crate) fn with_most_bytes(rows: Batches, most: usize) -> Batches {
    let pieces = move |batch: RecordBatch| {
        if batch.get_array_memory_size() <= most {
            return stream::iter([Ok(batch)]).left_stream();
        }
        let count = batch.num_rows();
        let step = (count / size(&batch).div_ceil(most).max(1)).max(1);
        let piece = move |start: usize| {
            let places =
                UInt32Array::from_iter_values(start as u32..count.min(start + step) as u32);
            compacted(&take_record_batch(&batch, &places)?)
        };
        stream::iter((0..count).step_by(step).map(piece)).right_stream()
    };
    rows.map_ok(pieces).try_flatten().boxed()
}

/// Gives the columns of each batch the names of `schema`.
pub(crate) fn renamed(rows: Batches, schema: SchemaRef) -> Batches {
    let rename =
        move |batch: RecordBatch| batch_of(&schema, batch.columns().to_vec(), batch.num_rows());
    rows.map(move |batch| rename(batch?)).boxed()
}
