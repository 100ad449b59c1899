//! The last step: terms are put together from their columns, a batch at a time.

use std::sync::Arc;

use arrow::array::{Array, NullBufferBuilder, StringArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::DataType;
use datafusion::common::exec_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::{
    self as df, ColumnarValue, LogicalPlan, Projection, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};
use ontolake_catalog::value::{Type, Value};
use ontolake_sparql::iq::{Expr, Var};
use ontolake_sparql::term::{KindRef, decode, encode};
use ontolake_sparql::{Binding, Output, Part, Spelling, Term, iri};
use serde::{Deserialize, Serialize};

use super::column::Reader;
use super::expression::lower;
use super::function::signature;
use super::node::Node;
use crate::results::Column;

pub(super) fn build(rows: Node, outputs: &[Output]) -> Result<(LogicalPlan, Vec<Column>)> {
    if outputs.is_empty() {
        return Ok((rows.plan, Vec::new()));
    }
    let exprs =
        outputs.iter().map(|output| texts(&output.binding).alias(format!("?{}", output.name)));
    let plan = LogicalPlan::Projection(Projection::try_new(exprs.collect(), Arc::new(rows.plan))?);
    Ok((plan, outputs.iter().map(describe).collect()))
}

/// The one column of a term that is just that column's spelling.
fn bare(term: &Term) -> Option<&Expr> {
    match &term.parts[..] {
        [Part::Hole(column, Spelling::Raw)] => Some(column),
        _ => None,
    }
}

pub(crate) fn describe(Output { name, binding }: &Output) -> Column {
    let terms = || binding.shapes.iter().map(|(_, term)| term);
    let ty = terms().map(|term| bare(term).map(Expr::ty)).reduce(|a, b| a.filter(|_| a == b));
    let scale = terms().map(|term| term.notes.scale).reduce(|a, b| Some(a?.max(b?)));
    Column {
        name: name.clone(),
        kind: binding.kind().cloned(),
        ty: ty.flatten(),
        scale: scale.flatten(),
    }
}

/// Lexical forms if the terms are of one kind, and else encoded terms.
fn texts(binding: &Binding) -> df::Expr {
    match (&binding.shapes[..], binding.tag) {
        ([], _) => return lower(&Expr::null(Type::Text)),
        ([(_, term)], None) if term.notes.suspects.is_empty() => {
            if let Some(column) = bare(term).filter(|column| column.ty() != Type::Double) {
                return lower(column);
            }
        }
        _ => {}
    }
    let vars: Vec<Var> = binding.vars().into_iter().collect();
    let place = |var: Var| vars.iter().position(|own| *own == var);
    let encoded = binding.kind().is_none();
    let shape = |(tag, term): &(i64, Term)| {
        let header = term
            .kind
            .as_ref()
            .filter(|_| encoded)
            .map(|kind| Piece::Text(encode(kind.as_ref(), "").into()));
        let pieces = term.parts.iter().filter_map(|part| match part {
            Part::Text(text) => Some(Piece::Text(text.clone())),
            Part::Hole(hole, spelling) => Some(Piece::Column(place(hole.as_var()?)?, *spelling)),
        });
        Shape {
            tag: *tag,
            pieces: header.into_iter().chain(pieces).collect(),
            suspects: term.notes.suspect_names(),
        }
    };
    let types: Vec<Type> = vars.iter().map(|var| var.ty).collect();
    let shapes = binding.shapes.iter().map(shape).collect();
    let recipe = Recipe { tag: binding.tag.and_then(place), shapes, encoded, types };
    builder(recipe).call(vars.iter().map(|var| lower(&(*var).into())).collect())
}

pub(super) fn builder(recipe: Recipe) -> ScalarUDF {
    let signature = signature(&recipe.types, Volatility::Immutable);
    ScalarUDF::new_from_impl(Builder { recipe, signature })
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Builder {
    pub recipe: Recipe,
    signature: Signature,
}

#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Recipe {
    /// The place of the tag among the arguments.
    tag: Option<usize>,
    shapes: Vec<Shape>,
    encoded: bool,
    types: Vec<Type>,
}

#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Shape {
    tag: i64,
    pieces: Vec<Piece>,
    /// The mappings to blame, where an IRI may be invalid.
    suspects: Option<String>,
}

#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Piece {
    Text(#[serde(with = "ontolake_catalog::spelled")] Arc<str>),
    Column(usize, Spelling),
}

impl Shape {
    /// About the bytes of so many terms.
    fn size(&self, columns: &[Reader<'_>], rows: usize) -> usize {
        let size = |piece: &Piece| match piece {
            Piece::Text(text) => text.len() * rows,
            Piece::Column(at, _) => match columns[*at] {
                Reader::Spelled(_, texts) => {
                    (texts.value_offsets()[rows] - texts.value_offsets()[0]) as usize
                }
                _ => 8 * rows,
            },
        };
        self.pieces.iter().map(size).sum()
    }

    /// False if a column is NULL.
    fn write(&self, columns: &[Reader<'_>], row: usize, out: &mut String) -> bool {
        for piece in &self.pieces {
            match piece {
                Piece::Text(text) => out.push_str(text),
                Piece::Column(at, spelling) => match (columns[*at], spelling) {
                    (column, _) if column.is_null(row) => return false,
                    (Reader::Spelled(_, texts), Spelling::Encoded) => {
                        iri::push_safe(out, texts.value(row))
                    }
                    (Reader::Int(bits), Spelling::Boolean) if matches!(bits.value(row), 0 | 1) => {
                        out.push_str(if bits.value(row) == 1 { "true" } else { "false" });
                    }
                    (column, _) => column.spell(row, out),
                },
            }
        }
        true
    }
}

impl Recipe {
    fn shape(&self, columns: &[Reader<'_>], row: usize) -> Option<&Shape> {
        let Some(at) = self.tag else { return self.shapes.first() };
        let Value::Int(tag) = columns[at].value(row) else { return None };
        let guess = usize::try_from(tag).ok().and_then(|at| self.shapes.get(at));
        guess.into_iter().chain(&self.shapes).find(|shape| shape.tag == tag)
    }
}

impl ScalarUDFImpl for Builder {
    fn name(&self) -> &str {
        "term"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Utf8)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let (recipe, rows) = (&self.recipe, call.number_rows);
        let arrays = call
            .args
            .into_iter()
            .map(|arg| arg.into_array(rows))
            .collect::<Result<Vec<Arc<dyn Array>>>>()?;
        let columns = Reader::all(&recipe.types, &arrays)?;
        let room = recipe.shapes.iter().map(|shape| shape.size(&columns, rows)).max();
        let mut texts = String::with_capacity(room.unwrap_or(0));
        let (mut ends, mut nulls) = (Vec::with_capacity(rows + 1), NullBufferBuilder::new(rows));
        ends.push(0);
        for row in 0..rows {
            let start = texts.len();
            let shape =
                recipe.shape(&columns, row).filter(|shape| shape.write(&columns, row, &mut texts));
            match shape {
                None => texts.truncate(start),
                Some(Shape { suspects: Some(suspects), .. }) => {
                    let text = &texts[start..];
                    let term = if recipe.encoded { decode(text) } else { (KindRef::Iri, text) };
                    if let (KindRef::Iri, built) = term {
                        iri::check(built, suspects).map_err(DataFusionError::Execution)?;
                    }
                }
                Some(_) => {}
            }
            nulls.append(shape.is_some());
            let too_long = |_| exec_datafusion_err!("one batch of terms is longer than 2 GiB");
            ends.push(i32::try_from(texts.len()).map_err(too_long)?);
        }
        let (ends, texts) = (OffsetBuffer::new(ends.into()), texts.into_bytes().into());
        Ok(ColumnarValue::Array(Arc::new(StringArray::try_new(ends, texts, nulls.finish())?)))
    }
}
