//! Writes an answer as aligned columns for a terminal.

use futures::stream;
use futures::{StreamExt, TryStreamExt};
use ontolake_sparql::term::KindRef;
use unicode_width::UnicodeWidthStr;

use super::results::write_rows;
use super::{Batches, Out};
use crate::error::{Error, Result};
use crate::results::{Batch, Cell, blank_label};

/// Widths are taken from this many rows, so that the rest can stream.
const MEASURED_ROWS: usize = 1000;
/// A longer value pushes its neighbours aside instead of widening every row.
const MAX_WIDTH: usize = 100;

pub(super) async fn write(names: &[String], mut batches: Batches, out: Out<'_>) -> Result<()> {
    let mut widths: Vec<usize> = names.iter().map(|name| name.width()).collect();
    let (mut measured, mut rows) = (Vec::new(), 0);
    while rows < MEASURED_ROWS
        && let Some(batch) = batches.try_next().await?
    {
        for row in 0..batch.len() {
            for (width, cell) in widths.iter_mut().zip(batch.row(row)) {
                *width = shown(cell).width().min(MAX_WIDTH).max(*width);
            }
        }
        rows += batch.len();
        measured.push(Ok(batch));
    }

    let mut head = String::new();
    line(&mut head, &widths, names.iter().cloned());
    line(&mut head, &widths, widths.iter().map(|width| "-".repeat(*width)));
    let mut count = 0u64;
    let each_row = |text: &mut String, batch: &Batch, row| {
        count += 1;
        let graph = |(i, cell): &(usize, Option<Cell<'_>>)| *i < widths.len() || cell.is_some();
        line(text, &widths, batch.row(row).enumerate().filter(graph).map(|(_, cell)| shown(cell)));
    };
    write_rows(head, stream::iter(measured).chain(batches).boxed(), out, each_row).await?;
    writeln!(out, "({count} row{})", if count == 1 { "" } else { "s" }).map_err(Error::output)
}

fn line(out: &mut String, widths: &[usize], cells: impl Iterator<Item = String>) {
    let mut gap = 0;
    for (i, cell) in cells.enumerate() {
        if !cell.is_empty() {
            out.extend(std::iter::repeat_n(' ', std::mem::take(&mut gap)));
            out.push_str(&cell);
        }
        gap += widths.get(i).map_or(0, |width| width.saturating_sub(cell.width())) + 2;
    }
    out.push('\n');
}

/// Prints a cell. Control characters are escaped, or data could drive the terminal.
fn shown(cell: Option<Cell<'_>>) -> String {
    let text = match cell {
        None => return String::new(),
        Some((KindRef::Blank, label)) => return format!("_:{}", blank_label(label)),
        Some((KindRef::Iri, iri)) => format!("<{iri}>"),
        Some((KindRef::Tagged(tag), text)) => format!("\"{text}\"@{tag}"),
        Some((KindRef::Typed(_), "")) => "\"\"".to_owned(),
        Some((KindRef::Typed(_), text)) => text.to_owned(),
    };
    if !text.contains(char::is_control) {
        return text;
    }
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}
