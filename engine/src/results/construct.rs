//! The triples of a CONSTRUCT template (SPARQL 1.1 §16.2).

use std::fmt::Write;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use arrow::array::StringBuilder;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use hashbrown::HashSet;
use ontolake_sparql::term::{KindRef, decode, encode, encoded_parts};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::{Batch, Column};
use crate::error::{Error, Result};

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
    columns: Arc<[Column]>,
    /// Keeps fresh blank nodes apart from those of the data.
    salt: u64,
    solutions: u64,
    /// Triples are remembered by 128 bits under random keys. Among 10¹² of them, the chance
    /// that any two agree is below 10⁻¹⁴.
    hashers: [RandomState; 2],
    seen: HashSet<[u64; 2]>,
    memory: MemoryReservation,
}

pub(crate) fn triple_columns() -> Arc<[Column]> {
    ["subject", "predicate", "object"].map(|name| Column::new(name, None)).into()
}

pub(crate) fn construct(
    patterns: &[TriplePattern],
    columns: &[Column],
    solutions: BoxStream<'static, Result<Batch>>,
    pool: &Arc<dyn MemoryPool>,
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
    let mut template = Template {
        triples: triples.collect(),
        columns: triple_columns(),
        salt: rand::random(),
        solutions: 0,
        hashers: Default::default(),
        seen: HashSet::new(),
        memory: MemoryConsumer::new("the triples of CONSTRUCT").register(pool),
    };
    solutions.and_then(move |batch| std::future::ready(template.instantiate(&batch))).boxed()
}

impl Template {
    fn instantiate(&mut self, batch: &Batch) -> Result<Batch> {
        let mut builders: [StringBuilder; 3] = Default::default();
        let mut buffers: [String; 3] = Default::default();
        // A triple with a fresh blank node can repeat only within its solution.
        let mut seen_here = HashSet::new();
        for row in 0..batch.len() {
            self.solutions += 1;
            let solution = (self.salt, self.solutions);
            seen_here.clear();
            for slots in &self.triples {
                let mut terms = slots.iter().zip(&mut buffers);
                let mut term =
                    || terms.next().and_then(|(it, out)| it.term(batch, row, solution, out));
                let (Some(subject), Some(predicate), Some(object)) = (term(), term(), term())
                else {
                    continue;
                };
                let kinds = (decode(subject).0, decode(predicate).0);
                if !matches!(kinds, (KindRef::Iri | KindRef::Blank, KindRef::Iri)) {
                    continue;
                }
                let triple = [subject, predicate, object];
                let fresh = slots.iter().any(|slot| matches!(slot, Slot::Fresh(_)));
                let seen = if fresh { &mut seen_here } else { &mut self.seen };
                if seen.insert(self.hashers.each_ref().map(|hasher| hasher.hash_one(triple))) {
                    builders
                        .iter_mut()
                        .zip(triple)
                        .for_each(|(builder, term)| builder.append_value(term));
                }
            }
        }
        self.memory
            .try_resize(self.seen.capacity() * size_of::<[u64; 2]>())
            .map_err(Error::datafusion)?;
        Ok(Batch::of(
            self.columns.clone(),
            builders.iter_mut().map(StringBuilder::finish).collect(),
        ))
    }
}

impl Slot {
    /// The encoded term for a row, which is written to `out` unless it is a constant. `solution`
    /// is the salt and the number of the row's solution.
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
