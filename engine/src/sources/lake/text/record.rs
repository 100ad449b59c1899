//! Holds one row of a text file, before its values have types.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use crate::sources::lake::Result;

/// The way in which a value was written, which limits the types that it may be read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Written {
    /// A cell of a CSV file.
    Cell,
    /// A JSON string, or a JSON array as text.
    String,
    /// A JSON number, `true` or `false`.
    Bare,
}

#[derive(Default)]
pub(super) struct Record {
    pub line: u64,
    /// The names of the columns that the file has shown so far.
    pub names: Vec<String>,
    /// Whether the file's delimiter is not a comma, so that a comma may be its decimal mark.
    pub has_free_commas: bool,
    texts: String,
    cells: Vec<Option<(Range<usize>, Written)>>,
    /// The columns that have a value, which may be few of very many.
    filled: Vec<usize>,
}

pub(super) trait Records {
    /// Reads the next row into `record`, and returns false at the end of the file.
    fn next(&mut self, record: &mut Record) -> Result<bool>;
}

impl Record {
    pub fn start(&mut self, line: u64) {
        self.line = line;
        self.texts.clear();
        self.filled.drain(..).for_each(|column| self.cells[column] = None);
    }

    pub fn set(&mut self, column: usize, text: &str, written: Written) {
        if self.cells.len() <= column {
            self.cells.resize(column + 1, None);
        }
        self.cells[column] = Some((self.texts.len()..self.texts.len() + text.len(), written));
        self.texts.push_str(text);
        self.filled.push(column);
    }

    pub fn get(&self, column: usize) -> Option<(&str, Written)> {
        let (range, written) = self.cells.get(column)?.as_ref()?;
        Some((&self.texts[range.start..range.end], *written))
    }

    /// Lists each value with the index of its column.
    pub fn values(&self) -> impl Iterator<Item = (usize, &str, Written)> {
        self.filled
            .iter()
            .filter_map(|at| self.get(*at).map(|(text, written)| (*at, text, written)))
    }

    pub fn bytes(&self) -> usize {
        self.texts.len() + self.filled.len()
    }
}

/// Clears the count of a [`Bounded`](super::Bounded) reader for each row.
pub(super) struct Counted(pub Box<dyn Records>, pub Rc<Cell<usize>>);

impl Records for Counted {
    fn next(&mut self, record: &mut Record) -> Result<bool> {
        self.1.set(0);
        self.0.next(record)
    }
}
