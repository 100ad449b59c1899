//! Reads the blocks and entries of Ontop's `.obda` format.

use itertools::Itertools;

use std::ops::Range;
use std::sync::Arc;

use super::{Entry, Form, LogicalTable, Mappings, target};
use crate::diagnostic::{Diagnostic, SourceFile};
use crate::rdf::{Prefixes, STANDARD_PREFIXES};
use crate::spatial::SPATIAL_PREFIXES;

const OBDA: &str = "https://w3id.org/obda/vocabulary#";
const FIELDS: [&str; 3] = ["mappingId", "target", "source"];
const BLOCKS: [&str; 3] = ["[PrefixDeclaration]", "[MappingDeclaration]", "[SourceDeclaration]"];

pub(super) fn is_obda(text: &str) -> bool {
    text.lines().any(|line| BLOCKS.iter().any(|block| line.trim_start().starts_with(block)))
}

#[derive(Clone, Copy, PartialEq)]
enum Block {
    Outside,
    Prefixes,
    Collection,
    /// These lines are not looked at: a connection of Ontop 1, or what follows a mistake.
    Skipped,
}

struct Reader<'a> {
    file: &'a Arc<SourceFile>,
    /// The file with its comments blanked, so that a range is the same in both.
    text: &'a str,
    mappings: &'a mut Mappings,
    prefixes: Prefixes,
    /// The values of the current entry so far, in the order of `FIELDS`.
    fields: [Option<Range<usize>>; 3],
    current: Option<usize>,
    after_blank: bool,
}

pub(super) fn parse(file: &Arc<SourceFile>, mappings: &mut Mappings) {
    let is_comment = |line: &str| line.trim_start().starts_with(';');
    let blank = |line: &str| match is_comment(line) {
        true => " ".repeat(line.len()),
        false => line.to_owned(),
    };
    let text = file.text.split('\n').map(blank).join("\n");
    let builtin = STANDARD_PREFIXES.into_iter().chain([("obda", OBDA)]).chain(SPATIAL_PREFIXES);
    let mut reader = Reader {
        file,
        text: &text,
        mappings,
        prefixes: builtin.map(|(name, iri)| (name.to_owned(), iri.to_owned())).collect(),
        fields: [None, None, None],
        current: None,
        after_blank: false,
    };
    let (mut block, mut opening, mut start) = (Block::Outside, 0..0, 0);
    for line in file.text.split('\n') {
        let range = start..start + line.trim_end().len();
        start += line.len() + 1;
        let opens = BLOCKS.iter().position(|name| line.trim_start().starts_with(name));
        match (block, opens, line.trim()) {
            _ if is_comment(line) => {}
            (Block::Collection, _, "]]") => {
                reader.finish_entry();
                block = Block::Outside;
            }
            (Block::Collection, None, _) => reader.entry_line(range),
            (_, Some(kind), rest) => {
                reader.finish_entry();
                block = [Block::Prefixes, Block::Collection, Block::Skipped][kind];
                block = if rest.ends_with("]]") { Block::Outside } else { block };
                opening = range;
            }
            (_, _, "") | (Block::Skipped, ..) => {}
            (Block::Prefixes, _, line) if !line.starts_with('[') => reader.prefix(range),
            (.., line) => {
                let error =
                    Diagnostic::error("expected `[PrefixDeclaration]` or `[MappingDeclaration]`");
                let word = line.split_whitespace().next().unwrap_or(line);
                reader.report(error.hint("a comment starts with `;`").suggest(word, BLOCKS), range);
                block = Block::Skipped;
            }
        }
    }
    if block == Block::Collection {
        reader.finish_entry();
        reader.report(Diagnostic::error("this collection has no closing `]]` line"), opening);
    }
}

impl Reader<'_> {
    fn report(&mut self, error: Diagnostic, range: Range<usize>) {
        self.mappings.mistakes.push(error.at(self.file.span(range)));
    }

    fn prefix(&mut self, line: Range<usize>) {
        let mut words = self.text[line.clone()].split_whitespace();
        let name = words.next().and_then(|name| name.strip_suffix(':'));
        let Some((name, iri)) = name.zip(words.next().map(|iri| iri.trim_matches(['<', '>'])))
        else {
            let error = Diagnostic::error("expected a prefix with its colon, then an IRI");
            return self.report(error.hint("as in `ex: http://example.org/`"), line);
        };
        if let Some((_, fixed)) = STANDARD_PREFIXES.iter().find(|it| it.0 == name && it.1 != iri) {
            let error =
                Diagnostic::error(format!("the prefix `{name}:` always stands for {fixed}"));
            return self.report(error, line);
        }
        self.prefixes.insert(name.to_owned(), iri.to_owned());
        self.mappings.prefixes.entry(name.to_owned()).or_insert_with(|| iri.to_owned());
    }

    fn entry_line(&mut self, line: Range<usize>) {
        let text = &self.text[line.clone()];
        let Some(word) = text.split_whitespace().next() else {
            self.after_blank = true;
            return;
        };
        let after_blank = std::mem::take(&mut self.after_blank);
        let indented = text.starts_with(char::is_whitespace);
        let fresh = after_blank || self.current.is_none();
        // After the other two fields, SQL may go on without indentation.
        let in_sql = !fresh && self.current == Some(2) && self.fields.iter().all(Option::is_some);
        let field = FIELDS.iter().position(|name| *name == word);
        match (field.filter(|&field| fresh || (!indented && (field == 0 || !in_sql))), self.current)
        {
            (Some(field), _) => {
                let whole = self.fields[1].is_some() && self.fields[2].is_some();
                if self.fields[field].is_some() || (after_blank && (whole || field == 0)) {
                    self.finish_entry();
                }
                let value = text.trim_start()[word.len()..].trim_start();
                self.fields[field] = Some(line.end - value.len()..line.end);
                self.current = Some(field);
            }
            (None, Some(field)) if indented || in_sql => {
                self.fields[field].iter_mut().for_each(|value| value.end = line.end);
            }
            (None, None) if indented && !self.mappings.mistakes.is_empty() => {}
            (None, _) => {
                let error = Diagnostic::error("expected `mappingId`, `target` or `source`")
                    .hint("indent a line that continues a field");
                let start = line.end - text.trim_start().len();
                self.report(error.suggest(word, FIELDS), start..start + word.len());
                self.current = None;
            }
        }
    }

    fn finish_entry(&mut self) {
        self.current = None;
        let fields = std::mem::take(&mut self.fields);
        let Some(first) = fields.iter().flatten().next().cloned() else { return };
        let [id, target, source] = fields.map(|value| value.filter(|value| !value.is_empty()));
        let name = match id {
            Some(id) => format!("`{}`", self.text[id].trim()),
            None => format!("at {}", self.file.span(first.clone())),
        };
        let missing = if target.is_none() { "target" } else { "source" };
        let (Some(target), Some(source)) = (target, source) else {
            return self
                .report(Diagnostic::error(format!("mapping {name} has no `{missing}`")), first);
        };
        let (quads, mistakes) = target::parse(self.file, self.text, target, &self.prefixes);
        self.mappings
            .mistakes
            .extend(mistakes.into_iter().map(|m| m.note(format!("in mapping {name}"))));
        let text = self.text[source.clone()].to_owned();
        let table = LogicalTable { form: Form::Query, text, span: self.file.span(source) };
        self.mappings.entries.push(Entry { name: name.into(), table, join: None, quads });
    }
}
