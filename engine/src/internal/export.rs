//! Exports the whole graph, with its progress or in a part for each class and property.
//!
//! Both rely on the order of [`Graph::materialize`]: each property, each class, and then the
//! triples whose class or property only the data names.

use std::sync::Arc;

use datafusion::execution::memory_pool::MemoryPool;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_sparql::term::KindRef;
use oxrdf::vocab::rdf;
use tokio::sync::Mutex;

use crate::error::Result;
use crate::graph::Graph;
use crate::results::{Batch, Prefixes, Quads};

/// A class or a property.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Topic {
    pub is_class: bool,
    pub iri: String,
}

/// The properties and the classes, in the order in which they are materialised.
struct Topics(Vec<Topic>);

impl Topics {
    fn of(graph: &Graph) -> Topics {
        let vocabulary = graph.engine.compiler.vocabulary();
        let names = vocabulary.properties.keys().map(|iri| (false, iri));
        let names = names.chain(vocabulary.classes.keys().map(|iri| (true, iri)));
        Topics(
            names.map(|(is_class, iri)| Topic { is_class, iri: iri.as_str().to_owned() }).collect(),
        )
    }

    fn place(&self, batch: &Batch, row: usize) -> Option<usize> {
        let wanted = match (batch.cell(1, row)?.1, batch.cell(2, row)?) {
            (property, (KindRef::Iri, class)) if property == rdf::TYPE.as_str() => (true, class),
            (property, _) => (false, property),
        };
        self.0.binary_search_by_key(&wanted, |topic| (topic.is_class, &topic.iri)).ok()
    }
}

/// Materialises the graph. `progress` gets each batch's size and the share of topics done.
pub fn materialize(graph: &Graph, mut progress: impl FnMut(usize, f64) + Send + 'static) -> Quads {
    let (topics, mut quads) = (Topics::of(graph), graph.materialize());
    let report = move |batch: &Batch| {
        let share =
            topics.place(batch, batch.len() - 1).map(|place| place as f64 / topics.0.len() as f64);
        progress(batch.len(), share.unwrap_or(1.0));
    };
    quads.rows.wrap(|batches| batches.inspect_ok(report).boxed());
    quads
}

/// Some quads of one class or property. It has no topic if only the data names that.
pub struct Part {
    pub topic: Option<Topic>,
    pub quads: Quads,
}

pub struct Parts {
    reader: Arc<Mutex<Reader>>,
    prefixes: Prefixes,
    memory: Arc<dyn MemoryPool>,
    most: usize,
}

struct Reader {
    topics: Topics,
    batches: BoxStream<'static, Result<Batch>>,
    /// Rows that were read, and are in no part yet.
    waiting: Option<Batch>,
}

impl Parts {
    /// Divides the quads into parts of at most `most` quads each.
    pub fn new(graph: &Graph, quads: Quads, most: usize) -> Parts {
        let reader =
            Reader { topics: Topics::of(graph), batches: quads.rows.into_batches(), waiting: None };
        Parts {
            reader: Arc::new(Mutex::new(reader)),
            prefixes: quads.prefixes,
            memory: quads.memory,
            most,
        }
    }

    /// Returns the next part. The one before must have been read to its end.
    pub async fn next(&mut self) -> Result<Option<Part>> {
        let mut reader = self.reader.clone().lock_owned().await;
        let Some(batch) = reader.batch().await? else { return Ok(None) };
        let place = reader.topics.place(&batch, 0);
        let topic = place.map(|place| reader.topics.0[place].clone());
        reader.waiting = Some(batch);
        let batches =
            stream::try_unfold((reader, self.most), move |(mut reader, room)| async move {
                let Some(batch) = reader.batch().await? else { return Ok(None) };
                let rows = (0..batch.len().min(room))
                    .take_while(|row| reader.topics.place(&batch, *row) == place)
                    .count();
                let part = batch.slice(0, rows);
                reader.waiting = Some(batch.skip(rows));
                Ok((rows > 0).then(|| (part, (reader, room - rows))))
            });
        let quads = Quads::new(batches.fuse().boxed(), self.prefixes.clone(), self.memory.clone());
        Ok(Some(Part { topic, quads }))
    }
}

impl Reader {
    async fn batch(&mut self) -> Result<Option<Batch>> {
        match self.waiting.take().filter(|batch| batch.len() > 0) {
            None => self.batches.try_next().await,
            waiting => Ok(waiting),
        }
    }
}
