//! Finds the columns of a table of plain Parquet files by merging those of all its files.

use arrow::datatypes::{DataType, Field, FieldRef, Fields};
use futures::{StreamExt, TryStreamExt, stream};
use object_store::ObjectMeta;
use ontolake_catalog::project::Table;
use ontolake_connectors::arrow_types::GEOMETRY;

use super::footer::Written;
use super::geometry::{common_note, note_of};
use super::{Parquet, explained, statistics};
use crate::runtime::ScanMetrics;
use crate::sources::lake::evolution::{common, is_same_in_any_case, place};
use crate::sources::lake::file::{Found, Stored};
use crate::sources::lake::{READS_AT_ONCE, Result, fault};

/// Statistics are taken from the footers of at most this many files.
const SAMPLE_FILES: usize = 32;

/// A column, merged over the files that have been seen so far.
struct Merged<'f> {
    field: Field,
    /// The first file that has the column, and the column's type there.
    first: (&'f ObjectMeta, Field),
    /// The first file with INT96 timestamps in the column, and its type there in nanoseconds.
    int96: Option<(&'f ObjectMeta, Field)>,
    /// Whether the files disagree on the column's type, and the project's `types` settles it.
    is_settled: bool,
}

fn has_fraction(field: &Field) -> bool {
    field.data_type().is_numeric() && !field.data_type().is_integer()
}

impl Parquet {
    pub async fn open(&self, files: &[ObjectMeta], declared: &Table) -> Result<Found> {
        let metrics = ScanMetrics::default();
        let footers = Vec::from_iter(files.iter().map(|file| self.footer(file, &metrics)));
        let mut footers = stream::iter(footers).buffered(READS_AT_ONCE);
        let (mut merged, mut sample, mut rows) = (Vec::new(), Vec::new(), 0u64);
        let mut last = None;
        for (at, file) in files.iter().enumerate() {
            let Some(footer) = footers.try_next().await? else { break };
            let own = footer.metadata().file_metadata();
            rows = rows.saturating_add(own.num_rows().unsigned_abs());
            // Most files have the same columns as the one before, and need no merging.
            let schema = Some((footer.written.clone(), own.key_value_metadata().cloned()));
            if schema != last {
                let columns = footer
                    .columns()
                    .map_err(|why| explained(&self.location, &file.location, &why))?;
                self.merge(&mut merged, file, columns, declared)?;
                last = schema;
            }
            if (files.len() - 1 - at).is_multiple_of(files.len().div_ceil(SAMPLE_FILES)) {
                sample.push(footer);
            }
        }
        let mut columns = Vec::new();
        for column in merged {
            columns.push(Stored::of(self.with_needed_unit(column).await));
        }
        let statistics = columns.iter().map(|it| statistics(&sample, &it.field)).collect();
        Ok(Found { columns, rows: Some(rows), statistics })
    }

    fn merge<'f>(
        &self,
        merged: &mut Vec<Merged<'f>>,
        file: &'f ObjectMeta,
        columns: Vec<Written>,
        declared: &Table,
    ) -> Result<()> {
        let known: Fields = merged.iter().map(|it| FieldRef::new(it.field.clone())).collect();
        for Written { field, finer } in columns {
            let int96 = finer.map(|finer| (file, finer));
            let Some(column) = place(&known, &field).map(|at| &mut merged[at]) else {
                merged.push(Merged {
                    field: field.clone(),
                    first: (file, field),
                    int96,
                    is_settled: false,
                });
                continue;
            };
            column.int96 = column.int96.take().or(int96);
            if let Some((known, own)) = note_of(&column.field).zip(note_of(&field))
                && let Some(note) = common_note(known, own).map(str::to_owned)
            {
                column.field.metadata_mut().insert(GEOMETRY.to_owned(), note);
            }
            let name = column.field.name();
            let settled = declared.types.iter().find(|(own, _)| is_same_in_any_case(own, name));
            let common = common(&column.field, &field);
            // Read from text, the point of a stored 1.234 would pass for a thousands mark.
            if settled.is_some()
                && declared.decimal == Some(',')
                && (common.is_none() || column.is_settled)
                && [&column.field, &field].into_iter().any(has_fraction)
            {
                let error = fault(format_args!(
                    "column `{name}` has numbers with a fraction in only some files, up to `{}`",
                    self.location.show(&file.location)
                ));
                return Err(
                    error.hint("with `decimal = \",\"`, give each kind of file a table of its own")
                );
            }
            match (common, settled) {
                _ if column.is_settled => {}
                (Some(common), _) => column.field = common,
                // Each file's values then reach the declared type through text, as they do alone.
                (None, Some(_)) => {
                    column.field.set_data_type(DataType::Utf8);
                    column.is_settled = true;
                }
                (None, None) => {
                    let [first, second] =
                        [(column.first.0, &column.first.1), (file, &field)].map(|(file, own)| {
                            format!(
                                "{} in `{}`",
                                own.data_type(),
                                self.location.show(&file.location)
                            )
                        });
                    let error = fault(format_args!("column `{name}` is {first} and {second}"));
                    return Err(error.hint(format!(
                        "set the table's `types.{name}` to the type that it is to have"
                    )));
                }
            }
        }
        Ok(())
    }

    /// Returns the column's field, in nanoseconds if its first INT96 timestamps need them.
    async fn with_needed_unit(&self, Merged { field, int96, .. }: Merged<'_>) -> Field {
        let Some((file, finer)) = int96 else { return field };
        let fits = match self.columns(file, std::slice::from_ref(&field)).await {
            Ok(mut batches) => batches.try_next().await.is_ok(),
            // The scan of the file reports the error later.
            Err(_) => true,
        };
        common(&field, &finer).filter(|_| !fits).unwrap_or(field)
    }
}
