//! The answer to a query, as streams of terms or of Arrow batches.

mod batch;
mod construct;
mod natural;

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt};
use oxrdf::{Quad, Term};

pub(crate) use self::batch::{Batch, Cell, Column, blank_label, to_term};
pub(crate) use self::construct::construct;
use crate::error::Result;

/// What a query gives. [`Answer::write`] puts it in a format.
#[derive(Debug)]
#[non_exhaustive]
pub enum Answer {
    /// Of SELECT.
    Solutions(Solutions),
    /// Of ASK.
    Boolean(bool),
    /// Of CONSTRUCT and DESCRIBE, in the default graph.
    Graph(Quads),
}

/// A stream of batches, read row by row.
pub(crate) struct Rows {
    batches: BoxStream<'static, Result<Batch>>,
    /// A batch and the index of its next row.
    current: Option<(Batch, usize)>,
}

impl Rows {
    fn poll_row<T>(
        &mut self,
        cx: &mut Context<'_>,
        read: impl Fn(&Batch, usize) -> Result<T>,
    ) -> Poll<Option<Result<T>>> {
        loop {
            if let Some((batch, row)) = &mut self.current
                && *row < batch.len()
            {
                *row += 1;
                return Poll::Ready(Some(read(batch, *row - 1)));
            }
            match ready!(self.batches.poll_next_unpin(cx)) {
                Some(batch) => self.current = Some((batch?, 0)),
                None => return Poll::Ready(None),
            }
        }
    }

    /// The rows that have not been read.
    pub fn into_batches(self) -> BoxStream<'static, Result<Batch>> {
        let rest = self.current.map(|(batch, row)| Ok(batch.skip(row)));
        futures::stream::iter(rest).chain(self.batches).boxed()
    }
}

/// A stream of rows, each with a term or `None` for each of [`Solutions::variables`].
pub struct Solutions {
    variables: Vec<String>,
    pub(crate) columns: Arc<[Column]>,
    pub(crate) rows: Rows,
}

impl Solutions {
    pub(crate) fn new(
        columns: Arc<[Column]>,
        batches: BoxStream<'static, Result<Batch>>,
    ) -> Solutions {
        let variables = columns.iter().map(|column| column.name.clone()).collect();
        Solutions { variables, columns, rows: Rows { batches, current: None } }
    }

    /// The names, without `?`.
    pub fn variables(&self) -> &[String] {
        &self.variables
    }

    /// The rows that are left, as Arrow batches.
    pub fn into_arrow(self) -> ArrowBatches {
        let schema = natural::schema(&self.columns);
        let batches = self.rows.into_batches().map({
            let schema = schema.clone();
            move |batch| natural::convert(&batch?, &schema)
        });
        ArrowBatches { schema, batches: batches.boxed() }
    }
}

impl Stream for Solutions {
    type Item = Result<Vec<Option<Term>>>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.rows
            .poll_row(cx, |batch, row| Ok(batch.row(row).map(|cell| cell.map(to_term)).collect()))
    }
}

impl fmt::Debug for Solutions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Solutions").field("variables", &self.variables).finish_non_exhaustive()
    }
}

/// A stream of batches with one column for each variable, null where it is unbound.
///
/// A variable of one known datatype has its natural Arrow type, and a value that does not
/// fit this is an error. Any other variable is its lexical form. A field's metadata has
/// `rdf.kind` (`iri`, `blank`, `literal` or `mixed`), and `rdf.datatype` or `rdf.language`.
pub struct ArrowBatches {
    schema: SchemaRef,
    batches: BoxStream<'static, Result<RecordBatch>>,
}

impl ArrowBatches {
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}

impl Stream for ArrowBatches {
    type Item = Result<RecordBatch>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.batches.poll_next_unpin(cx)
    }
}

impl fmt::Debug for ArrowBatches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ArrowBatches").field("schema", &self.schema).finish_non_exhaustive()
    }
}

/// A stream of quads, without duplicates.
pub struct Quads {
    /// Subject, predicate, object and perhaps graph.
    pub(crate) rows: Rows,
    pub(crate) prefixes: Arc<[(String, String)]>,
}

impl Quads {
    pub(crate) fn new(
        batches: BoxStream<'static, Result<Batch>>,
        prefixes: Arc<[(String, String)]>,
    ) -> Quads {
        Quads { rows: Rows { batches, current: None }, prefixes }
    }
}

impl Stream for Quads {
    type Item = Result<Quad>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.rows.poll_row(cx, Batch::quad)
    }
}

impl fmt::Debug for Quads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Quads").finish_non_exhaustive()
    }
}
