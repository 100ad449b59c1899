//! Delivers the answer to a query, as streams of terms or of Arrow batches.

mod batch;
mod construct;
mod distinct;
mod natural;
pub(crate) mod write;

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use arrow::array::{RecordBatch, StringArray};
use arrow::datatypes::SchemaRef;
use datafusion::execution::memory_pool::MemoryPool;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt};
use ontolake_sparql::{Compiled, Form, Kind};
use oxrdf::vocab::xsd;
use oxrdf::{Quad, Term};

pub(crate) use self::batch::{Batch, Cell, Column, blank_label, to_term};
pub(crate) use self::construct::construct;
use self::construct::triple_columns;
pub(crate) use self::natural::{decimal_without_zeros, natural_column, schema};
use crate::error::Result;

/// The name and the IRI of each prefix that a graph knows.
pub(crate) type Prefixes = Arc<[(String, String)]>;

/// The answer to a query. [`Answer::write`] puts it in a format.
#[derive(Debug)]
#[non_exhaustive]
pub enum Answer {
    /// The rows of a SELECT query.
    Solutions(Solutions),
    /// The truth value of an ASK query.
    Boolean(bool),
    /// The triples of a CONSTRUCT or DESCRIBE query, in the default graph.
    Graph(Quads),
}

impl Answer {
    pub(crate) fn rows(&mut self) -> Option<&mut Rows> {
        match self {
            Answer::Solutions(Solutions { rows, .. }) | Answer::Graph(Quads { rows, .. }) => {
                Some(rows)
            }
            Answer::Boolean(_) => None,
        }
    }

    /// Turns the answer into a table: ASK is one cell, and CONSTRUCT has a row for each triple.
    pub(crate) fn into_solutions(self) -> Solutions {
        match self {
            Answer::Solutions(solutions) => solutions,
            Answer::Graph(quads) => Solutions::new(triple_columns(), quads.rows.into_batches()),
            Answer::Boolean(truth) => {
                let cell = StringArray::from(vec![truth.to_string()]);
                let batch = Batch::of(boolean_column(), vec![cell]);
                Solutions::new(boolean_column(), futures::stream::iter([Ok(batch)]).boxed())
            }
        }
    }
}

/// Gives the columns of a query's answer as a table.
pub(crate) fn table_columns(compiled: &Compiled) -> Arc<[Column]> {
    match compiled.form {
        Form::Select => compiled.columns.iter().map(Column::of).collect(),
        Form::Ask => boolean_column(),
        Form::Construct(_) => triple_columns(),
    }
}

fn boolean_column() -> Arc<[Column]> {
    let column = Column::new("boolean", Some(Kind::Typed(xsd::BOOLEAN.into())));
    [Column { value_type: Some(ontolake_catalog::value::Type::Bool), ..column }].into()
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

    /// Whether no row is left. It waits for the next row, and leaves it unread.
    pub async fn is_empty(&mut self) -> Result<bool> {
        while self.current.as_ref().is_none_or(|(batch, row)| *row >= batch.len()) {
            let Some(batch) = self.batches.next().await else { return Ok(true) };
            self.current = Some((batch?, 0));
        }
        Ok(false)
    }

    /// Puts `wrap` around the batches to come.
    pub fn wrap(
        &mut self,
        wrap: impl FnOnce(BoxStream<'static, Result<Batch>>) -> BoxStream<'static, Result<Batch>>,
    ) {
        self.batches = wrap(std::mem::replace(&mut self.batches, futures::stream::empty().boxed()));
    }

    /// Returns the rows that have not been read.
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
    /// See [`Query::mixed_as_struct`](crate::Query::mixed_as_struct).
    pub(crate) structs: bool,
}

impl Solutions {
    pub(crate) fn new(
        columns: Arc<[Column]>,
        batches: BoxStream<'static, Result<Batch>>,
    ) -> Solutions {
        let variables = columns.iter().map(|column| column.name.clone()).collect();
        Solutions { variables, columns, rows: Rows { batches, current: None }, structs: false }
    }

    /// Returns the names of the variables, without `?`.
    pub fn variables(&self) -> &[String] {
        &self.variables
    }

    /// Returns the rows that are left, as Arrow batches.
    pub fn into_arrow(self) -> ArrowBatches {
        let schema = natural::schema(&self.columns, self.structs);
        self.into_arrow_as(schema)
    }

    pub(crate) fn into_arrow_as(self, schema: SchemaRef) -> ArrowBatches {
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
    pub(crate) fn new(
        schema: SchemaRef,
        batches: BoxStream<'static, Result<RecordBatch>>,
    ) -> ArrowBatches {
        ArrowBatches { schema, batches }
    }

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
    /// The rows, each with a subject, a predicate, an object and perhaps a graph.
    pub(crate) rows: Rows,
    pub(crate) prefixes: Prefixes,
    /// The memory that a writer draws on if it must hold the whole graph.
    pub(crate) memory: Arc<dyn MemoryPool>,
}

impl Quads {
    pub(crate) fn new(
        batches: BoxStream<'static, Result<Batch>>,
        prefixes: Prefixes,
        memory: Arc<dyn MemoryPool>,
    ) -> Quads {
        Quads { rows: Rows { batches, current: None }, prefixes, memory }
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
