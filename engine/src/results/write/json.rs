//! Writes solutions as SPARQL JSON.
//!
//! What is the same for a whole column is worked out once for each batch: the text around its
//! values, and whether any of them needs an escape.

use arrow::array::{Array, StringArray};
use futures::TryStreamExt;
use ontolake_sparql::term::KindRef;
use oxrdf::vocab::xsd;

use super::{Batches, Out, term};
use crate::error::{Error, Result};
use crate::results::{Batch, Cell, blank_label};

pub(super) async fn write(names: &[String], mut batches: Batches, out: Out<'_>) -> Result<()> {
    let quoted = |name: &String| {
        let mut key = String::new();
        term::quoted(&mut key, name);
        key
    };
    let keys: Vec<String> = names.iter().map(quoted).collect();
    let mut text =
        format!("{{\"head\":{{\"vars\":[{}]}},\"results\":{{\"bindings\":[", keys.join(","));
    let mut before_row = "\n{";
    while let Some(batch) = batches.try_next().await? {
        let columns = keys.iter().enumerate().map(|(at, key)| Column::new(&batch, at, key));
        let columns: Vec<Column<'_>> = columns.collect();
        text.reserve(columns.iter().map(Column::size).sum());
        for row in 0..batch.len() {
            text.push_str(std::mem::replace(&mut before_row, ",\n{"));
            let mut is_first = true;
            for (at, column) in columns.iter().enumerate() {
                if column.texts.is_null(row) {
                    continue;
                }
                text.push_str(&column.before[usize::from(std::mem::take(&mut is_first))..]);
                if let Some(after) = &column.after {
                    text.push_str(column.texts.value(row));
                    text.push_str(after);
                } else if let Some(cell) = batch.cell(at, row) {
                    any_term(&mut text, cell);
                }
            }
            text.push('}');
        }
        out.write_all(text.as_bytes()).map_err(Error::output)?;
        text.clear();
    }
    text.push_str("\n]}}\n");
    out.write_all(text.as_bytes()).map_err(Error::output)
}

struct Column<'a> {
    texts: &'a StringArray,
    /// The JSON before each value, which starts with a comma.
    before: String,
    /// The JSON after each value. It is set only if the texts can be written as they are.
    after: Option<String>,
}

impl<'a> Column<'a> {
    fn new(batch: &'a Batch, at: usize, key: &str) -> Column<'a> {
        let (texts, mut before) = (batch.texts(at), format!(",{key}:"));
        let kind = batch.columns[at].kind.as_ref().map(|kind| kind.as_ref());
        let plain = kind.filter(|kind| *kind != KindRef::Blank && !term::has_escapes(bytes(texts)));
        let after = plain.map(|kind| {
            let mut after = String::from('"');
            open(&mut before, kind);
            before.push('"');
            close(&mut after, kind);
            after
        });
        Column { texts, before, after }
    }

    /// Estimates the bytes that the column takes in JSON.
    fn size(&self) -> usize {
        let around = self.before.len() + self.after.as_ref().map_or(32, String::len) + 4;
        bytes(self.texts).len() + around * (self.texts.len() - self.texts.null_count())
    }
}

/// Returns the bytes of all the texts, end to end.
fn bytes(texts: &StringArray) -> &[u8] {
    let offsets = texts.value_offsets();
    &texts.value_data()[offsets[0] as usize..offsets[texts.len()] as usize]
}

fn any_term(out: &mut String, (kind, lexical): Cell<'_>) {
    open(out, kind);
    match kind {
        KindRef::Blank => term::quoted(out, &blank_label(lexical)),
        _ => term::quoted(out, lexical),
    }
    close(out, kind);
}

fn open(out: &mut String, kind: KindRef<'_>) {
    out.push_str(match kind {
        KindRef::Iri => r#"{"type":"uri","value":"#,
        KindRef::Blank => r#"{"type":"bnode","value":"#,
        _ => r#"{"type":"literal","value":"#,
    });
}

/// Ends a term. A datatype's IRI or a language tag needs no escapes.
fn close(out: &mut String, kind: KindRef<'_>) {
    match kind {
        KindRef::Typed(datatype) if datatype != xsd::STRING => {
            out.extend([",\"datatype\":\"", datatype.as_str(), "\""]);
        }
        KindRef::Tagged(tag) => out.extend([",\"xml:lang\":\"", tag, "\""]),
        _ => {}
    }
    out.push('}');
}
