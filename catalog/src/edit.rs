//! Replaces ranges of a text, so that a parser's positions can be traced back to the original.

use std::ops::Range;

pub type Edit = (Range<usize>, String);

pub struct Edited {
    pub text: String,
    /// For each edit in order, this has its range in `text` and its range in the original.
    ranges: Vec<(Range<usize>, Range<usize>)>,
}

impl Edited {
    /// Applies the edits, whose ranges must not overlap.
    pub fn new(original: &str, mut edits: Vec<Edit>) -> Edited {
        edits.sort_by_key(|(range, _)| (range.start, range.end));
        let (mut text, mut ranges, mut copied) = (String::new(), Vec::new(), 0);
        for (range, replacement) in edits {
            text += &original[copied..range.start];
            copied = range.end;
            ranges.push((text.len()..text.len() + replacement.len(), range));
            text += &replacement;
        }
        Edited { text: text + &original[copied..], ranges }
    }

    /// The original offset of a byte. One inside a replacement leads to the start of what it replaced.
    pub fn original_offset(&self, offset: usize) -> usize {
        let begun = self.ranges.partition_point(|(new, _)| new.start <= offset);
        match self.ranges[..begun].last() {
            Some((new, old)) if offset < new.end => old.start,
            Some((new, old)) => old.end + offset - new.end,
            None => offset,
        }
    }
}

/// The offset of a line and a column. Both count from 1, and the column counts characters.
pub fn offset_of(text: &str, line: usize, column: usize) -> usize {
    let lines = text.split_inclusive('\n').take(line.saturating_sub(1));
    let start: usize = lines.map(str::len).sum();
    start + text[start..].chars().take(column.saturating_sub(1)).map(char::len_utf8).sum::<usize>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_lead_back_across_edits() {
        let edits = vec![(4..6, String::new()), (1..2, "BBB".into()), (3..3, "+".into())];
        let edited = Edited::new("abcdefg", edits);
        assert_eq!(edited.text, "aBBBc+dg");
        let offsets: Vec<usize> = (0..=8).map(|at| edited.original_offset(at)).collect();
        assert_eq!(offsets, [0, 1, 1, 1, 2, 3, 3, 6, 7]);
    }
}
