//! Writes solutions in the W3C's CSV, TSV and XML formats, and the answer to ASK.

use std::io;

use futures::TryStreamExt;
use ontolake_sparql::term::KindRef;
use oxrdf::VariableRef;
use oxrdf::vocab::xsd;
use sparesults::{QueryResultsFormat, QueryResultsSerializer};

use super::{Batches, Format, Out, term};
use crate::error::{Error, Result};
use crate::results::{Batch, Cell, blank_label, to_term};

pub(super) fn write_boolean(truth: bool, format: Format, out: Out<'_>) -> io::Result<()> {
    match format {
        Format::Json => write!(out, "{{\"head\":{{}},\"boolean\":{truth}}}")?,
        Format::Xml => drop(xml().serialize_boolean_to_writer(&mut *out, truth)?),
        _ => write!(out, "{truth}")?,
    }
    writeln!(out)
}

/// Writes `head`, then each row as `line` puts it.
pub(super) async fn write_rows(
    head: String,
    mut batches: Batches,
    out: Out<'_>,
    mut line: impl FnMut(&mut String, &Batch, usize),
) -> Result<()> {
    let mut text = head;
    loop {
        out.write_all(text.as_bytes()).map_err(Error::output)?;
        text.clear();
        let Some(batch) = batches.try_next().await? else { return Ok(()) };
        (0..batch.len()).for_each(|row| line(&mut text, &batch, row));
    }
}

pub(super) async fn write_separated(
    names: &[String],
    batches: Batches,
    format: Format,
    out: Out<'_>,
) -> Result<()> {
    let (tabs, is_defused) = (format == Format::Tsv, format == Format::Spreadsheet);
    let field = if is_defused { spreadsheet_field } else { csv_field };
    let (between, end) = if tabs { ("\t", "\n") } else { (",", "\r\n") };
    // The name of a column from SQL may be any text.
    let head = written(names, |text, name| match tabs {
        true => text.extend(["?", &name.replace(char::is_control, " ")]),
        false => field(text, (KindRef::Typed(xsd::STRING), name)),
    });
    let line = |text: &mut String, batch: &Batch, row| {
        for (i, cell) in batch.row(row).enumerate() {
            if i > 0 {
                text.push_str(between);
            }
            match cell {
                Some(cell) if tabs => term::short(text, cell),
                Some(cell) => field(text, cell),
                None => {}
            }
        }
        text.push_str(end);
    };
    // Without the byte order mark, Excel takes the file for Windows-1252.
    let mark = if is_defused { "\u{feff}" } else { "" };
    write_rows([mark, &head.join(between), end].concat(), batches, out, line).await
}

fn written(names: &[String], write: impl Fn(&mut String, &str)) -> Vec<String> {
    let mut texts = vec![String::new(); names.len()];
    texts.iter_mut().zip(names).for_each(|(text, name)| write(text, name));
    texts
}

fn csv_field(out: &mut String, (kind, lexical): Cell<'_>) {
    if kind == KindRef::Blank {
        out.extend(["_:", &blank_label(lexical)]);
    } else if lexical.bytes().any(|byte| matches!(byte, b'"' | b',' | b'\n' | b'\r')) {
        out.extend(["\"", &lexical.replace('"', "\"\""), "\""]);
    } else {
        out.push_str(lexical);
    }
}

/// Writes a field so that no cell starts a formula. One may start after `;`, a tab or a newline.
fn spreadsheet_field(out: &mut String, (kind, lexical): Cell<'_>) {
    let is_number = !lexical.contains(['I', 'i', 'N', 'n']) && lexical.parse::<f64>().is_ok();
    let (mut safe, mut may_start) = (String::new(), !is_number);
    for c in lexical.chars() {
        if may_start && "=+-@＝＋－＠".contains(c) {
            safe.push('\'');
        }
        may_start = ";\t\r\n".contains(c) || may_start && (c.is_whitespace() || c == '"');
        safe.push(c);
    }
    csv_field(out, (kind, &safe));
}

fn xml() -> QueryResultsSerializer {
    QueryResultsSerializer::from_format(QueryResultsFormat::Xml)
}

pub(super) async fn write_xml(names: &[String], mut batches: Batches, out: Out<'_>) -> Result<()> {
    let variables: Vec<VariableRef<'_>> =
        names.iter().map(|name| VariableRef::new_unchecked(name)).collect();
    let owned = variables.iter().map(|variable| variable.into_owned()).collect();
    let mut writer = xml().serialize_solutions_to_writer(out, owned).map_err(Error::output)?;
    while let Some(batch) = batches.try_next().await? {
        term::check_for_xml(&batch)?;
        for row in 0..batch.len() {
            let terms: Vec<_> = batch.row(row).map(|cell| cell.map(to_term)).collect();
            let bound = variables
                .iter()
                .zip(&terms)
                .filter_map(|(variable, term)| Some((*variable, term.as_ref()?)));
            writer.serialize(bound).map_err(Error::output)?;
        }
    }
    writer.finish().and_then(|out| writeln!(out)).map_err(Error::output)
}
