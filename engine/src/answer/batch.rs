//! Rows of terms, as a plan gives them.

use std::fmt::Write;
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringArray, StringBuilder};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type};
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
    /// Texts, or integers and Booleans that are spelled when their texts are first asked for.
    arrays: Vec<(ArrayRef, OnceLock<StringArray>)>,
    len: usize,
}

impl Batch {
    pub fn new(columns: Arc<[Column]>, batch: &RecordBatch) -> Result<Batch> {
        let arrays = batch.columns().iter().take(columns.len()).map(|array| {
            let array = match array.data_type() {
                DataType::Utf8 | DataType::Int64 | DataType::Boolean => array.clone(),
                _ => cast(array, &DataType::Utf8).map_err(Error::arrow)?,
            };
            Ok((array, OnceLock::new()))
        });
        Ok(Batch { arrays: arrays.collect::<Result<_>>()?, columns, len: batch.num_rows() })
    }

    /// `arrays` is not empty.
    pub fn of(columns: Arc<[Column]>, arrays: Vec<StringArray>) -> Batch {
        let len = arrays[0].len();
        let arrays = arrays.into_iter().map(|array| (Arc::new(array) as _, OnceLock::new()));
        Batch { columns, len, arrays: arrays.collect() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn slice(&self, start: usize, len: usize) -> Batch {
        let arrays =
            self.arrays.iter().map(|(array, _)| (array.slice(start, len), OnceLock::new()));
        Batch { columns: self.columns.clone(), arrays: arrays.collect(), len }
    }

    pub fn skip(self, rows: usize) -> Batch {
        self.slice(rows, self.len - rows)
    }

    /// The column as the plan gave it.
    pub fn array(&self, column: usize) -> Option<&ArrayRef> {
        self.arrays.get(column).map(|(array, _)| array)
    }

    pub fn texts(&self, column: usize) -> &StringArray {
        let (array, texts) = &self.arrays[column];
        texts.get_or_init(|| match array.data_type() {
            DataType::Int64 => {
                let mut texts = StringBuilder::with_capacity(self.len, self.len * 8);
                let mut digits = itoa::Buffer::new();
                for number in array.as_primitive::<Int64Type>() {
                    texts.append_option(number.map(|number| digits.format(number)));
                }
                texts.finish()
            }
            DataType::Boolean => {
                let word = |truth| if truth { "true" } else { "false" };
                array.as_boolean().iter().map(|truth| truth.map(word)).collect()
            }
            _ => array.as_string().clone(),
        })
    }

    pub fn cell(&self, column: usize, row: usize) -> Option<Cell<'_>> {
        let texts = self.array(column).map(|_| self.texts(column))?;
        let text = texts.is_valid(row).then(|| texts.value(row))?;
        let kind = self.columns[column].kind.as_ref();
        Some(kind.map_or_else(|| decode(text), |kind| (kind.as_ref(), text)))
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
