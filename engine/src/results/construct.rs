//! Instantiates the triples of a CONSTRUCT template (SPARQL 1.1 §16.2).

use std::fmt::Write;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::execution::TaskContext;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use hashbrown::HashSet;
use ontolake_sparql::term::{KindRef, decode, encode, encoded_parts};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::distinct::{Distinct, Triples};
use super::{Batch, Column};
use crate::error::{Error, Result};
use crate::runtime::{Batches, memory};

/// A triple takes about this much beside its text, even if it is left out.
const TRIPLE_BYTES: usize = 16;

enum Slot {
    /// An encoded term.
    Constant(String),
    Column(usize),
    /// A blank node of its own for each solution.
    Fresh(String),
    Unbound,
}

struct Template {
    triples: Vec<[Slot; 3]>,
    /// Keeps fresh blank nodes apart from those of the data.
    salt: u64,
    solutions: u64,
    distinct: Distinct,
    input: BoxStream<'static, Result<Batch>>,
    /// A batch of solutions, and the first of its rows that has not been used.
    rest: Option<(Batch, usize)>,
    /// A batch of triples ends with the solution that takes it past this size.
    batch_bytes: usize,
}

pub(crate) fn triple_columns() -> Arc<[Column]> {
    ["subject", "predicate", "object"].map(|name| Column::new(name, None)).into()
}

pub(crate) fn construct(
    patterns: &[TriplePattern],
    columns: &[Column],
    solutions: BoxStream<'static, Result<Batch>>,
    context: &Arc<TaskContext>,
) -> BoxStream<'static, Result<Batch>> {
    let slot = |pattern: &TermPattern| match pattern {
        TermPattern::NamedNode(iri) => Slot::Constant(encode(KindRef::Iri, iri.as_str())),
        TermPattern::BlankNode(node) => Slot::Fresh(node.as_str().to_owned()),
        TermPattern::Literal(literal) => {
            let kind =
                literal.language().map_or(KindRef::Typed(literal.datatype()), KindRef::Tagged);
            Slot::Constant(encode(kind, literal.value()))
        }
        TermPattern::Variable(variable) => columns
            .iter()
            .position(|column| column.name == variable.as_str())
            .map_or(Slot::Unbound, Slot::Column),
    };
    let triples = patterns.iter().map(|TriplePattern { subject, predicate, object }| {
        [slot(subject), slot(&NamedNodePattern::clone(predicate).into()), slot(object)]
    });
    let template = Template {
        triples: triples.collect(),
        salt: rand::random(),
        solutions: 0,
        distinct: Distinct::new(context.clone()),
        input: solutions,
        rest: None,
        batch_bytes: memory::batch_bytes(&context.runtime_env()),
    };
    let columns = triple_columns();
    let parts = stream::try_unfold(Some(template), Template::next);
    let batches = parts.map_ok(|part: Batches| part.map_err(Error::from)).try_flatten();
    batches.map(move |batch| Batch::new(columns.clone(), &batch?)).boxed()
}

impl Template {
    /// Returns the next triples, and the template unless they are the last.
    async fn next(template: Option<Template>) -> Result<Option<(Batches, Option<Template>)>> {
        let Some(mut template) = template else { return Ok(None) };
        let (batch, start) = match template.rest.take() {
            Some(rest) => rest,
            None => match template.input.try_next().await? {
                Some(batch) => (batch, 0),
                None => return Ok(Some((template.distinct.rest(), None))),
            },
        };
        let triples = template.instantiate(batch, start);
        Ok(Some((stream::iter([triples]).boxed(), Some(template))))
    }

    fn instantiate(
        &mut self,
        batch: Batch,
        start: usize,
    ) -> datafusion::error::Result<RecordBatch> {
        let (mut triples, mut bytes) = (Triples::default(), 0);
        let mut buffers: [String; 3] = Default::default();
        // A triple with a fresh blank node can repeat only within its solution.
        let mut seen_here = HashSet::new();
        for row in start..batch.len() {
            if bytes > self.batch_bytes {
                self.rest = Some((batch, row));
                break;
            }
            self.solutions += 1;
            let solution = (self.salt, self.solutions);
            seen_here.clear();
            for slots in &self.triples {
                bytes += TRIPLE_BYTES;
                let mut terms = slots.iter().zip(&mut buffers);
                let mut term =
                    || terms.next().and_then(|(it, out)| it.term(&batch, row, solution, out));
                let (Some(subject), Some(predicate), Some(object)) = (term(), term(), term())
                else {
                    continue;
                };
                let kinds = (decode(subject).0, decode(predicate).0);
                if !matches!(kinds, (KindRef::Iri | KindRef::Blank, KindRef::Iri)) {
                    continue;
                }
                let triple = [subject, predicate, object];
                bytes += subject.len() + predicate.len() + object.len();
                let is_new = match slots.iter().any(|slot| matches!(slot, Slot::Fresh(_))) {
                    true => seen_here.insert(self.distinct.fingerprint(triple)),
                    false => self.distinct.admits(triple),
                };
                if is_new {
                    triples.push(triple);
                }
            }
        }
        self.distinct.flush()?;
        triples.finish()
    }
}

impl Slot {
    /// Returns the encoded term for a row, which is written to `out` unless it is a constant.
    /// `solution` is the salt and the number of the row's solution.
    fn term<'a>(
        &'a self,
        batch: &Batch,
        row: usize,
        (salt, solution): (u64, u64),
        out: &'a mut String,
    ) -> Option<&'a str> {
        out.clear();
        match self {
            Slot::Constant(term) => return Some(term),
            Slot::Column(column) => {
                let (kind, lexical) = batch.cell(*column, row)?;
                out.extend(encoded_parts(kind, lexical));
            }
            Slot::Fresh(name) => {
                out.extend(encoded_parts(KindRef::Blank, ""));
                write!(out, "{salt:016x}n{solution}x{name}").ok()?;
            }
            Slot::Unbound => return None,
        }
        Some(out)
    }
}
