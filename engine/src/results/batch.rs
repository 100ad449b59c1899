//! Holds rows of terms, as a plan gives them.

use std::fmt::Write;
use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef, RecordBatch, StringArray};
use arrow::datatypes::DataType;
use ontolake_catalog::value::Type;
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::{Reader, spelled};
use ontolake_sparql::term::{Kind, KindRef, decode};
use ontolake_sparql::{Output, Part, Spelling, common_value_type};
use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};

use crate::error::{Error, Result};

/// A term's kind and lexical form.
pub(crate) type Cell<'a> = (KindRef<'a>, &'a str);

#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub name: String,
    /// The terms' one kind. With it the column holds lexical forms, and without it encoded terms.
    pub kind: Option<Kind>,
    /// The type of the values whose spellings the lexical forms are, if they are such spellings.
    pub ty: Option<Type>,
    /// The type that holds the terms' values, unless only a text does.
    pub value_type: Option<Type>,
    pub scale: Option<u32>,
}

impl Column {
    pub fn new(name: impl Into<String>, kind: Option<Kind>) -> Column {
        Column { name: name.into(), kind, ty: None, value_type: None, scale: None }
    }

    pub fn of(Output { name, binding }: &Output) -> Column {
        let terms = || binding.shapes.iter().map(|(_, term)| term);
        let types = terms().map(|term| match &term.parts[..] {
            [Part::Placeholder(column, Spelling::Raw)] => Some(column.ty()),
            _ => None,
        });
        let ty = types.reduce(|a, b| a.filter(|_| a == b)).flatten();
        let scale = terms().map(|term| match common_value_type([term]) {
            Some(Type::Int) => Some(0),
            _ => term.notes.scale,
        });
        let scale = scale.reduce(|a, b| Some(a?.max(b?))).flatten();
        let value_type = common_value_type(terms());
        Column { name: name.clone(), kind: binding.kind().cloned(), ty, value_type, scale }
    }
}

/// The spellings of this many native values are certain to fit the 2 GiB of one array.
const MOST_UNSPELLED_ROWS: usize = 1 << 24;

pub(crate) struct Batch {
    pub columns: Arc<[Column]>,
    arrays: Vec<Values>,
    len: usize,
}

/// Texts, or native values that are spelled when their texts are first asked for.
struct Values {
    ty: Type,
    array: ArrayRef,
    texts: OnceLock<StringArray>,
}

impl Values {
    fn new(ty: Type, array: ArrayRef) -> Values {
        Values { ty, array, texts: OnceLock::new() }
    }
}

impl Batch {
    /// Wraps a batch, whose arrays are each of texts or in a native form of their column's type.
    pub fn new(columns: Arc<[Column]>, batch: &RecordBatch) -> Result<Batch> {
        let fields = batch.schema_ref().fields();
        let arrays =
            columns.iter().zip(fields).zip(batch.columns()).map(|((column, field), array)| {
                let ty = match array.data_type() {
                    DataType::Utf8 | DataType::Utf8View => Type::Text,
                    _ => column.ty.unwrap_or_else(|| ColumnType::of_field(field).ty),
                };
                if ty == Type::Text || array.len() > MOST_UNSPELLED_ROWS {
                    return Ok(Values::new(Type::Text, Arc::new(spelled(array, ty)?)));
                }
                Reader::new(ty, array).map(|_| Values::new(ty, array.clone()))
            });
        let arrays = arrays.collect::<Result<_, _>>().map_err(Error::arrow)?;
        Ok(Batch { arrays, columns, len: batch.num_rows() })
    }

    /// Makes a batch of texts. `arrays` must not be empty.
    pub fn of(columns: Arc<[Column]>, arrays: Vec<StringArray>) -> Batch {
        let len = arrays[0].len();
        let arrays = arrays.into_iter().map(|array| Values::new(Type::Text, Arc::new(array)));
        Batch { columns, len, arrays: arrays.collect() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn slice(&self, start: usize, len: usize) -> Batch {
        let arrays = self.arrays.iter().map(|it| Values::new(it.ty, it.array.slice(start, len)));
        Batch { columns: self.columns.clone(), arrays: arrays.collect(), len }
    }

    pub fn skip(self, rows: usize) -> Batch {
        self.slice(rows, self.len - rows)
    }

    /// Returns the column as the plan gave it.
    pub fn array(&self, column: usize) -> Option<&ArrayRef> {
        self.arrays.get(column).map(|values| &values.array)
    }

    /// Returns the type that [`Batch::array`] is in a native form of, or `Text`.
    pub fn array_type(&self, column: usize) -> Type {
        self.arrays[column].ty
    }

    pub fn texts(&self, column: usize) -> &StringArray {
        let Values { ty, array, texts } = &self.arrays[column];
        texts.get_or_init(|| spelled(array, *ty).expect("`Batch::new` checks the form and length"))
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

/// Makes a blank node's label that every format allows, and that differs for different texts.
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
