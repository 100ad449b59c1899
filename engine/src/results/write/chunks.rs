//! Turns a writer's output into a stream, which the reader paces.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Poll;

use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};

use super::{Batches, Format};
use crate::error::{Error, Result};
use crate::results::Answer;
use crate::runtime::cpu;

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<Vec<u8>>>);

impl Shared {
    fn take(&self) -> Vec<u8> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Write for Shared {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Streams the bytes of an answer. At most one batch is written ahead of the reader, and a long
/// answer is written on the CPU pool.
pub fn chunks(mut answer: Answer, format: Format) -> BoxStream<'static, Result<Vec<u8>>> {
    answer.rows().into_iter().for_each(|rows| rows.wrap(paced));
    let written = Shared::default();
    let mut writer = Some(answer.write(format, written.clone()).boxed());
    let chunks = stream::poll_fn(move |cx| {
        if let Some(Poll::Ready(outcome)) = writer.as_mut().map(|writer| writer.poll_unpin(cx)) {
            writer = None;
            if let Err(error) = outcome {
                written.take();
                return Poll::Ready(Some(Err(error)));
            }
        }
        match written.take() {
            bytes if !bytes.is_empty() => Poll::Ready(Some(Ok(bytes))),
            _ if writer.is_some() => Poll::Pending,
            _ => Poll::Ready(None),
        }
    });
    cpu::offloaded_when_busy(chunks.boxed(), Error::from)
}

/// Makes the writer yield between batches.
fn paced(batches: Batches) -> Batches {
    let pace = async |(number, batch)| {
        if number > 0 {
            tokio::task::yield_now().await;
        }
        batch
    };
    batches.enumerate().then(pace).boxed()
}
