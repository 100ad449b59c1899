//! Samples a table of text files, to learn its columns and their types.

use std::collections::HashSet;

use indexmap::IndexMap;
use object_store::ObjectMeta;

use super::Texts;
use super::guess::{Conventions, FIRST_VALUES, TypeInference};
use super::record::Record;
use super::scan::ColumnCache;
use crate::runtime::{ScanMetrics, locked};
use crate::sources::lake::{Result, fault, position};

/// Types are learned from this much text. A table that is no larger is kept in memory.
const SAMPLE_BYTES: usize = 16 << 20;

#[derive(Default)]
struct Sample {
    guesses: IndexMap<String, TypeInference>,
    has_free_commas: bool,
    /// The number of rows sampled, and in `bytes` their size, until that passes [`SAMPLE_BYTES`].
    rows: u64,
    bytes: usize,
    /// The bytes that the sampled rows take in their files, perhaps compressed.
    stored_bytes: u64,
    keys: HashSet<String>,
}

impl Sample {
    fn is_full(&self) -> bool {
        self.bytes > SAMPLE_BYTES
    }
}

impl Texts {
    /// Sets the columns, and returns the estimated number of rows. It blocks the thread.
    pub(super) fn sample(&mut self, files: &[ObjectMeta]) -> Result<u64> {
        let mut sample = Sample::default();
        files.iter().try_for_each(|file| self.sample_file(file, &mut sample))?;
        let is_whole = !sample.is_full();
        let guesses: Vec<TypeInference> = sample.guesses.into_values().collect();
        let conventions = Conventions::of(&guesses, &self.cells, sample.has_free_commas, is_whole);
        let names: Vec<&str> = guesses.iter().map(|guess| &*guess.name).collect();
        let types = self.declared.types.iter();
        let types =
            Vec::from_iter(types.map(|(name, ty)| (position(&names, name, "types").ok(), *ty)));
        for (at, guess) in guesses.iter().enumerate() {
            let declared = types.iter().find(|(own, _)| *own == Some(at)).map(|(_, ty)| *ty);
            let syntax = guess.settle(declared, &conventions)?;
            self.warnings.extend(guess.warning(&syntax).filter(|_| declared.is_none()));
            self.columns.insert(guess.name.clone(), syntax);
        }
        let size: u64 = files.iter().map(|file| file.size).sum();
        let share = if is_whole { 1.0 } else { sample.stored_bytes.max(1) as f64 / size as f64 };
        Ok((sample.rows as f64 / share) as u64)
    }

    /// Adds a file to the sample. Once that is full, only new columns are still sampled.
    fn sample_file(&self, file: &ObjectMeta, sample: &mut Sample) -> Result<()> {
        let metrics = ScanMetrics::default();
        let (mut records, mut record, lists_columns) = self.records(file, &metrics)?;
        sample.has_free_commas |= record.has_free_commas;
        let (mut places, known, before) = (Vec::new(), sample.guesses.len(), sample.stored_bytes);
        let (mut key, mut rows) = (Vec::new(), 0);
        loop {
            let has_row =
                records.next(&mut record).map_err(|it| self.within(&file.location, it))?;
            for name in &record.names[places.len()..] {
                let is_key = self.declared.key.iter().any(|own| own.eq_ignore_ascii_case(name));
                key.extend(is_key.then_some(places.len()));
                let entry = sample.guesses.entry(name.clone());
                places.push(entry.index());
                entry.or_insert_with(|| TypeInference::new(name));
            }
            let is_full = sample.is_full();
            let is_learning = sample.guesses.len() > known && rows < FIRST_VALUES * FIRST_VALUES;
            if !has_row || is_full && lists_columns && !is_learning {
                break;
            }
            let place =
                || format!("`{}`, line {}", self.location.show(&file.location), record.line);
            for (at, text, written) in record.values() {
                let guess = &mut sample.guesses[places[at]];
                if !is_full || guess.values < FIRST_VALUES {
                    guess.add(text, written, &self.cells, &place);
                }
            }
            rows += 1;
            if !is_full {
                self.check_key(&record, &key, &mut sample.keys, &place)?;
                (sample.rows, sample.bytes) = (sample.rows + 1, sample.bytes + record.bytes());
                if sample.is_full() {
                    sample.stored_bytes = before + metrics.bytes_read();
                }
            }
        }
        self.remember(file, &record.names, true);
        if !sample.is_full() {
            sample.stored_bytes = before + file.size;
            locked(&self.kept).insert(file.location.clone(), ColumnCache::new(file));
        }
        Ok(())
    }

    /// Checks the key in the sample, where a line can be named. A query checks it in all rows.
    fn check_key(
        &self,
        record: &Record,
        key: &[usize],
        earlier: &mut HashSet<String>,
        place: &dyn Fn() -> String,
    ) -> Result<()> {
        if key.is_empty() || key.len() != self.declared.key.len() {
            return Ok(());
        }
        let cell =
            |at: &usize| record.get(*at).map(|it| it.0).filter(|it| !self.cells.is_null(it, true));
        let values = key.iter().map(cell).collect::<Option<Vec<_>>>();
        let Some(values) = values.filter(|values| !earlier.insert(values.join("\0"))) else {
            return Ok(());
        };
        let (place, values) = (place(), values.join(", "));
        let error = fault(format_args!("{place}: an earlier row has the `key` `{values}` too"));
        Err(error.hint("a key's columns must tell all rows apart"))
    }
}
