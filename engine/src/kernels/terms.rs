//! Builds RDF terms from their columns, a batch at a time, as the last step of a plan.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, NullBufferBuilder, StringArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::DataType;
use datafusion::common::{exec_datafusion_err, exec_err, internal_datafusion_err};
use datafusion::error::{DataFusionError, Result};
use ontolake_catalog::value::Type;
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::{Reader, convert};
use ontolake_sparql::iq::Var;
use ontolake_sparql::term::{KindRef, decode, encode};
use ontolake_sparql::{Binding, Part, Spelling, Term, iri};
use oxrdf::vocab::xsd;
use serde::{Deserialize, Serialize};

use super::Layout;
use crate::runtime::view_bytes;

/// Builds the column of one variable: lexical forms if its terms are of one kind, and otherwise
/// encoded terms.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TermBuilder(Method);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Method {
    /// Each term is the spelling of this column, which is left in its form.
    PassThrough(usize, ColumnType),
    Template(Template),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Template {
    /// The position in the batch and the type of each column that is read.
    inputs: Vec<(usize, Type)>,
    /// The input that tells which shape a row has.
    tag: Option<usize>,
    shapes: Vec<Shape>,
    is_encoded: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Shape {
    tag: i64,
    pieces: Vec<Piece>,
    /// The mappings to blame, where an IRI may be invalid.
    suspects: Option<String>,
    /// The columns to blame, where a boolean may be neither true nor false.
    boolean_columns: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Piece {
    Text(String),
    Input(usize, Spelling),
}

impl TermBuilder {
    pub fn new(binding: &Binding, input: &Layout) -> Result<TermBuilder> {
        let missing = || internal_datafusion_err!("a term needs a column that its input lacks");
        let position = |var: Var| input.position(var).ok_or_else(missing);
        if let ([(_, term)], None) = (&binding.shapes[..], binding.tag)
            && let [Part::Placeholder(placeholder, Spelling::Raw)] = &term.parts[..]
            && term.notes.suspects.is_empty()
            && term.notes.boolean_column_names().is_none()
        {
            let at = position(placeholder.as_var().ok_or_else(missing)?)?;
            return Ok(TermBuilder(Method::PassThrough(at, input.0[at].1.clone())));
        }
        let vars: Vec<Var> = binding.vars().into_iter().collect();
        let place = |var: Var| vars.binary_search(&var).ok();
        let is_encoded = binding.kind().is_none();
        let piece = |part: &Part| match part {
            Part::Text(text) => Ok(Piece::Text(text.to_string())),
            Part::Placeholder(placeholder, spelling) => {
                let var = placeholder.as_var().ok_or_else(missing)?;
                // The spellings of these types have no character that an IRI must encode.
                let is_safe = !matches!(var.ty, Type::Text | Type::Timestamp | Type::Instant)
                    && !input.0[position(var)?].1.is_spelled();
                let is_raw = is_safe && *spelling == Spelling::Encoded;
                let spelling = if is_raw { Spelling::Raw } else { *spelling };
                Ok(Piece::Input(place(var).ok_or_else(missing)?, spelling))
            }
        };
        let shape = |(tag, term): &(i64, Term)| {
            let kind = term.kind.as_ref().filter(|_| is_encoded);
            let header = kind.map(|kind| Ok(Piece::Text(encode(kind.as_ref(), ""))));
            let pieces = header.into_iter().chain(term.parts.iter().map(piece));
            let pieces = pieces.collect::<Result<_>>()?;
            let (suspects, boolean_columns) =
                (term.notes.suspect_names(), term.notes.boolean_column_names());
            Ok(Shape { tag: *tag, pieces, suspects, boolean_columns })
        };
        Ok(TermBuilder(Method::Template(Template {
            inputs: vars.iter().map(|var| Ok((position(*var)?, var.ty))).collect::<Result<_>>()?,
            tag: binding.tag.and_then(place),
            shapes: binding.shapes.iter().map(shape).collect::<Result<_>>()?,
            is_encoded,
        })))
    }

    pub fn data_type(&self) -> DataType {
        match &self.0 {
            Method::PassThrough(_, column) => column.data_type.clone(),
            Method::Template(_) => DataType::Utf8,
        }
    }

    /// Estimates the bytes of text that the terms of a batch take once they are spelled.
    pub fn size(&self, columns: &[ArrayRef], rows: usize) -> usize {
        let of = |at: usize| columns.get(at).map_or(0, view_bytes);
        match &self.0 {
            Method::PassThrough(at, _) => of(*at),
            Method::Template(Template { inputs, shapes, .. }) => {
                let sizes: Vec<usize> = inputs.iter().map(|(at, _)| of(*at)).collect();
                shapes.iter().map(|shape| shape.size(&sizes, rows)).max().unwrap_or(0)
            }
        }
    }

    /// Builds the terms. `columns` are all those of a batch of the input's layout.
    pub fn evaluate(&self, columns: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        match &self.0 {
            Method::PassThrough(at, form) => Ok(convert(column(columns, *at, rows)?, form)?),
            Method::Template(template) => template.evaluate(columns, rows),
        }
    }
}

fn column(columns: &[ArrayRef], at: usize, rows: usize) -> Result<&ArrayRef> {
    let column = columns.get(at).filter(|array| array.len() == rows);
    column.ok_or_else(|| internal_datafusion_err!("a batch lacks a column"))
}

const BOOLEAN: KindRef<'static> = KindRef::Typed(xsd::BOOLEAN);

fn check_boolean((kind, lexical): (KindRef<'_>, &str), columns: &str) -> Result<()> {
    if kind != BOOLEAN || matches!(lexical, "true" | "false" | "1" | "0") {
        return Ok(());
    }
    exec_err!(
        "{columns} holds {lexical}, but the database calls its type boolean: \
         declare it as xsd:integer in the mapping"
    )
}

impl Template {
    fn evaluate(&self, columns: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        let (mut readers, mut sizes) = (Vec::new(), Vec::new());
        for (at, ty) in &self.inputs {
            let array = column(columns, *at, rows)?;
            readers.push(Reader::new(*ty, array)?);
            sizes.push(match array.as_string_view_opt() {
                Some(texts) => texts.lengths().map(|length| length as usize).sum(),
                None => 10 * rows,
            });
        }
        let room = self.shapes.iter().map(|shape| shape.size(&sizes, rows)).max().unwrap_or(0);
        let (mut texts, mut scratch) = (String::with_capacity(room.min(1 << 30)), String::new());
        let (mut ends, mut nulls) = (Vec::with_capacity(rows + 1), NullBufferBuilder::new(rows));
        ends.push(0);
        for row in 0..rows {
            let start = texts.len();
            let shape = self.shape(&readers, row);
            let shape = shape.filter(|shape| shape.write(&readers, row, &mut scratch, &mut texts));
            match shape {
                None => texts.truncate(start),
                Some(Shape { suspects: Some(suspects), .. }) => {
                    let text = &texts[start..];
                    let term = if self.is_encoded { decode(text) } else { (KindRef::Iri, text) };
                    if let (KindRef::Iri, built) = term {
                        iri::check(built, suspects).map_err(DataFusionError::Execution)?;
                    }
                }
                Some(Shape { boolean_columns: Some(columns), .. }) => {
                    let text = &texts[start..];
                    let term = if self.is_encoded { decode(text) } else { (BOOLEAN, text) };
                    check_boolean(term, columns)?;
                }
                Some(_) => {}
            }
            nulls.append(shape.is_some());
            let too_long = |_| exec_datafusion_err!("one batch of terms is longer than 2 GiB");
            ends.push(i32::try_from(texts.len()).map_err(too_long)?);
        }
        let (ends, texts) = (OffsetBuffer::new(ends.into()), texts.into_bytes().into());
        Ok(Arc::new(StringArray::try_new(ends, texts, nulls.finish())?))
    }

    #[inline]
    fn shape(&self, inputs: &[Reader<'_>], row: usize) -> Option<&Shape> {
        let Some(at) = self.tag else { return self.shapes.first() };
        let tag = inputs[at].int(row).filter(|_| !inputs[at].is_null(row))?;
        // Tags mostly count the shapes from 0.
        let guess = usize::try_from(tag).ok().and_then(|at| self.shapes.get(at));
        guess.into_iter().chain(&self.shapes).find(|shape| shape.tag == tag)
    }
}

impl Shape {
    /// Estimates the bytes of `rows` terms, given those of each input's spellings.
    fn size(&self, inputs: &[usize], rows: usize) -> usize {
        let size = |piece: &Piece| match piece {
            Piece::Text(text) => text.len() * rows,
            Piece::Input(at, _) => inputs[*at],
        };
        self.pieces.iter().map(size).sum()
    }

    /// Appends a row's term. It stops and gives false at an input that is NULL.
    #[inline]
    fn write(&self, inputs: &[Reader], row: usize, scratch: &mut String, out: &mut String) -> bool {
        for piece in &self.pieces {
            match piece {
                Piece::Text(text) => out.push_str(text),
                Piece::Input(at, spelling) => match (&inputs[*at], spelling) {
                    (input, _) if input.is_null(row) => return false,
                    (input, Spelling::Encoded) => iri::push_safe(out, input.spelling(row, scratch)),
                    (input, Spelling::Boolean) if input.int(row) == Some(0) => {
                        out.push_str("false")
                    }
                    (input, Spelling::Boolean) if input.int(row) == Some(1) => out.push_str("true"),
                    (input, _) => input.spell(row, out),
                },
            }
        }
        true
    }
}
