//! Implements the aggregate `Join`, which joins the texts of a group with a separator.

use std::sync::Arc;

use arrow::array::{ArrayRef, StringViewBuilder};
use datafusion::error::Result;
use ontolake_catalog::value::Type;
use ontolake_connectors::arrow_types::Reader;

use super::accumulator::{GroupStates, discard, for_each_valid};

#[derive(Debug)]
pub(super) struct Join {
    separator: Arc<str>,
    texts: Vec<Option<String>>,
    /// The total capacity of `texts`.
    bytes: usize,
    /// The capacity of the longest text. It counts twice, since it is copied whenever it grows.
    longest: usize,
}

impl Join {
    pub fn new(separator: Arc<str>) -> Join {
        Join { separator, texts: Vec::new(), bytes: 0, longest: 0 }
    }
}

impl GroupStates for Join {
    fn len(&self) -> usize {
        self.texts.len()
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.texts.resize(groups, None);
        Ok(())
    }

    fn update(&mut self, values: &ArrayRef, groups: &[usize]) -> Result<()> {
        let reader = Reader::new(Type::Text, values)?;
        for_each_valid(values, groups, |row, group| {
            let separator = if self.texts[group].is_some() { &*self.separator } else { "" };
            let text = self.texts[group].get_or_insert_default();
            self.bytes -= text.capacity();
            text.push_str(separator);
            reader.spell(row, text);
            self.bytes += text.capacity();
            self.longest = self.longest.max(text.capacity());
        });
        Ok(())
    }

    fn results(&self, count: usize) -> Result<ArrayRef> {
        let mut texts = StringViewBuilder::with_capacity(count);
        for text in &self.texts[..count] {
            match text {
                Some(text) => texts.try_append_value(text)?,
                None => texts.append_null(),
            }
        }
        Ok(Arc::new(texts.finish()))
    }

    fn discard(&mut self, count: usize) {
        self.bytes -= self.texts[..count].iter().flatten().map(String::capacity).sum::<usize>();
        self.longest = self.longest.min(self.bytes);
        discard(&mut self.texts, count);
    }

    fn size(&self) -> usize {
        self.texts.capacity() * size_of::<Option<String>>() + self.bytes + self.longest
    }
}
