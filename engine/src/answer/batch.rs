//! Rows of terms, as a plan gives them.

use std::fmt::Write;
use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch, StringArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use ontolake_catalog::value::Type;
use ontolake_sparql::term::{Kind, KindRef, decode};
use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};

use crate::error::{Error, Result};

/// A term's kind and lexical form.
pub(crate) type Cell<'a> = (KindRef<'a>, &'a str);

#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub name: String,
    /// With a kind, the column holds lexical forms; without, encoded terms.
    pub kind: Option<Kind>,
    /// The type whose spellings the lexical forms are, where they are.
    pub ty: Option<Type>,
    pub scale: Option<u32>,
}

impl Column {
    pub fn new(name: impl Into<String>, kind: Option<Kind>) -> Column {
        Column { name: name.into(), kind, ty: None, scale: None }
    }
}

pub(crate) struct Batch {
    pub columns: Arc<[Column]>,
    pub arrays: Vec<StringArray>,
    len: usize,
}

impl Batch {
    pub fn new(columns: Arc<[Column]>, batch: &RecordBatch) -> Result<Batch> {
        let arrays = batch.columns().iter().take(columns.len()).map(|array| {
            Ok(cast(array, &DataType::Utf8).map_err(Error::arrow)?.as_string().clone())
        });
        Ok(Batch { arrays: arrays.collect::<Result<_>>()?, columns, len: batch.num_rows() })
    }

    /// `arrays` is not empty.
    pub fn of(columns: Arc<[Column]>, arrays: Vec<StringArray>) -> Batch {
        Batch { columns, len: arrays[0].len(), arrays }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn skip(self, rows: usize) -> Batch {
        let len = self.len - rows;
        Batch {
            arrays: self.arrays.iter().map(|array| array.slice(rows, len)).collect(),
            len,
            ..self
        }
    }

    pub fn cell(&self, column: usize, row: usize) -> Option<Cell<'_>> {
        let text = self.arrays.get(column).filter(|array| array.is_valid(row))?.value(row);
        Some(
            self.columns[column]
                .kind
                .as_ref()
                .map_or_else(|| decode(text), |kind| (kind.as_ref(), text)),
        )
    }

    pub fn row(&self, row: usize) -> impl Iterator<Item = Option<Cell<'_>>> {
        (0..self.arrays.len()).map(move |column| self.cell(column, row))
    }

    pub fn quad(&self, row: usize) -> Result<Quad> {
        let term = |column| self.cell(column, row).map(to_term);
        let node = |term| NamedOrBlankNode::try_from(term).ok();
        let quad = || {
            let graph = match term(3) {
                None => GraphName::DefaultGraph,
                Some(name) => node(name)?.into(),
            };
            Some(Quad::new(node(term(0)?)?, NamedNode::try_from(term(1)?).ok()?, term(2)?, graph))
        };
        quad().ok_or_else(|| Error::execution("a row of the graph is not a quad"))
    }
}

pub(crate) fn to_term((kind, lexical): Cell<'_>) -> Term {
    match kind {
        KindRef::Iri => NamedNode::new_unchecked(lexical).into(),
        KindRef::Blank => BlankNode::new_unchecked(blank_label(lexical)).into(),
        KindRef::Typed(datatype) => Literal::new_typed_literal(lexical, datatype).into(),
        KindRef::Tagged(tag) => Literal::new_language_tagged_literal_unchecked(lexical, tag).into(),
    }
}

/// A label that every format allows, and that differs for different texts.
pub(crate) fn blank_label(text: &str) -> String {
    let mut label = String::with_capacity(text.len() + 1);
    label.push('b');
    for byte in text.bytes() {
        if byte.is_ascii_alphanumeric() {
            label.push(byte.into());
        } else {
            let _ = write!(label, "_{byte:02X}");
        }
    }
    label
}
