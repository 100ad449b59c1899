//! Looks up the names of tables and columns by the rules of their database system.

use std::collections::HashMap;
use std::sync::Arc;

use itertools::Itertools;
use sqlparser::ast::Ident;

use crate::diagnostic::{Diagnostic, nearest};
use crate::schema::{Lens, Relation, Schema, TableName};
use crate::system::System;
use crate::system::{Folding, quoted};

pub(crate) struct NameResolver<'a> {
    pub system: &'static System,
    schema: &'a Schema,
    /// The tables and views, by their names in lower case.
    tables: HashMap<String, Vec<(&'a TableName, &'a Arc<Relation>)>>,
    /// The indexes of the schema's lenses, by the last parts of their names in lower case.
    lenses: HashMap<String, Vec<(&'a TableName, usize)>>,
}

impl<'a> NameResolver<'a> {
    pub fn new(schema: &'a Schema) -> NameResolver<'a> {
        let mut tables: HashMap<String, Vec<_>> = HashMap::new();
        let own = schema.relations.iter().filter_map(|it| Some((it.target_name()?, it)));
        for (name, relation) in own.chain(schema.foreign.iter().map(|(name, it)| (name, it))) {
            tables.entry(name.name.to_lowercase()).or_default().push((name, relation));
        }
        let mut lenses: HashMap<String, Vec<_>> = HashMap::new();
        for (index, lens) in schema.lenses.iter().enumerate() {
            if let Some(name) = &lens.relation.lens {
                lenses.entry(name.name.to_lowercase()).or_default().push((name, index));
            }
        }
        NameResolver { system: schema.system, schema, tables, lenses }
    }

    pub fn spans_sources(&self) -> bool {
        !self.schema.foreign.is_empty()
    }

    /// Folds a name into the form in which the catalog would store it.
    pub fn fold(&self, name: &Ident) -> String {
        match (self.system.names.folding, name.quote_style) {
            (Folding::AsciiLower, None) => name.value.to_ascii_lowercase(),
            (Folding::Upper, None) => name.value.to_uppercase(),
            _ => name.value.clone(),
        }
    }

    /// Folds a name that stands outside SQL, as in a lens or a metadata file.
    pub fn fold_written(&self, text: &str) -> String {
        self.fold(&self.identifier(text))
    }

    /// Whether two folded names are the same column.
    pub fn same_column(&self, a: &str, b: &str) -> bool {
        (self.system.names.are_equal)(a, b)
    }

    /// Whether two folded names are the same table or schema.
    pub fn same_table(&self, a: &str, b: &str) -> bool {
        if self.schema.case_sensitive_tables { a == b } else { self.same_column(a, b) }
    }

    /// Finds a table, view or lens.
    pub fn table(&self, name: &[Ident]) -> Option<&'a Arc<Relation>> {
        self.in_database(name).or_else(|| Some(&self.lens(name)?.1.relation))
    }

    pub fn has_lenses(&self) -> bool {
        !self.lenses.is_empty()
    }

    /// Returns what a lens of that name is called in constraints.
    pub fn lens_name(&self, name: &[Ident]) -> TableName {
        let mut parts: Vec<String> = name.iter().map(|part| self.fold(part)).collect();
        let name = parts.pop().unwrap_or_default();
        TableName { schema: parts.join("."), name }
    }

    /// Finds a lens and its index. A table of the same name hides it.
    pub fn lens(&self, name: &[Ident]) -> Option<(usize, &'a Lens)> {
        let index = self.lens_index(&self.lens_name(name))?;
        self.in_database(name).is_none().then(|| (index, &self.schema.lenses[index]))
    }

    pub fn lens_index(&self, name: &TableName) -> Option<usize> {
        let matches = |known: &TableName| {
            self.same_table(&known.schema, &name.schema) && self.same_table(&known.name, &name.name)
        };
        let candidates = self.lenses.get(&name.name.to_lowercase())?;
        candidates.iter().find(|(known, _)| matches(known)).map(|(_, index)| *index)
    }

    /// The relation whose [`Relation::target_name`] this is.
    pub fn stored(&self, name: &TableName) -> Option<&'a Arc<Relation>> {
        let mut tables = self.tables.get(&name.name.to_lowercase()).into_iter().flatten();
        let table = tables.find(|(known, _)| *known == name).map(|(_, relation)| *relation);
        table.or_else(|| Some(&self.schema.lenses[self.lens_index(name)?].relation))
    }

    fn in_database(&self, name: &[Ident]) -> Option<&'a Arc<Relation>> {
        let (qualifier, table) = match name {
            [table] => (None, self.fold(table)),
            [schema, table] => (Some([self.fold(schema)]), self.fold(table)),
            // The qualifier is a source with its schema, or a catalog's namespace of several levels.
            [qualifier @ .., table] if self.system.names.has_nested_schemas => {
                let parts = Vec::from_iter(qualifier.iter().map(|part| part.value.as_str()));
                (Some([parts.join(".")]), self.fold(table))
            }
            _ => return None,
        };
        let schemas = qualifier.as_ref().map_or(&self.schema.search_path[..], |one| &one[..]);
        let candidates = self.tables.get(&table.to_lowercase())?;
        schemas.iter().find_map(|schema| {
            let matches = |known: &TableName| {
                self.same_table(&known.schema, schema) && self.same_table(&known.name, &table)
            };
            let matching = candidates.iter().filter(|(known, _)| matches(known));
            let best =
                matching.min_by_key(|(known, _)| (known.name != table, known.schema != *schema));
            best.map(|(_, relation)| *relation)
        })
    }

    pub fn unknown_table(&self, name: &[Ident], source: &str) -> Diagnostic {
        let written = name.iter().map(|part| part.value.as_str()).join(".");
        let error = match self.spans_sources() {
            true => Diagnostic::error(format!("no source has a table `{written}`"))
                .note("a table is named as `source.table` or `source.schema.table` here"),
            false => Diagnostic::error(format!("source `{source}` has no table `{written}`")),
        };
        let lenses = || self.lenses.values().flatten().map(|(name, _)| *name);
        let known = || self.tables.values().flatten().map(|(name, _)| *name).chain(lenses());
        let last = name.last().map_or("", |last| &last.value);
        let close = nearest(last, known().map(|known| known.name.as_str()));
        let on_path = |known: &TableName| self.schema.search_path.contains(&known.schema);
        let matching = known().filter(|known| Some(known.name.as_str()) == close);
        let schema = self.lens_name(name).schema;
        let rank = |known: &&'a TableName| (known.schema != schema, !on_path(known), *known);
        let Some(close) = matching.min_by_key(rank) else {
            return error;
        };
        let mut spelled = self.spell(&close.name);
        if !close.schema.is_empty() && (name.len() > 1 || !on_path(close)) {
            spelled = format!("{}.{spelled}", self.spell(&close.schema));
        }
        self.explain_case(error.hint(format!("did you mean `{spelled}`?")), last, &close.name)
    }

    pub fn suggest_column(&self, error: Diagnostic, name: &str, known: &[&str]) -> Diagnostic {
        let Some(close) = nearest(name, known.iter().copied()) else { return error };
        self.explain_case(error.hint(format!("did you mean `{}`?", self.spell(close))), name, close)
    }

    fn explain_case(&self, error: Diagnostic, written: &str, close: &str) -> Diagnostic {
        let differs_by_case = written != close && written.eq_ignore_ascii_case(close);
        let was_folded = written == close && self.fold(&Ident::new(close)) != close;
        let note = self.system.names.case_note.filter(|_| differs_by_case || was_folded);
        note.into_iter().fold(error, Diagnostic::note)
    }

    /// Spells a stored name as a user would write it, with quotes only where it needs them.
    fn spell(&self, name: &str) -> String {
        let plain = name.chars().all(|c| c.is_alphanumeric() || c == '_');
        match plain && self.fold(&Ident::new(name)) == name {
            true => name.to_owned(),
            false => self.quote(name),
        }
    }

    pub fn quote(&self, name: &str) -> String {
        quoted(name, self.system.names.strict_quote)
    }

    /// Parses a name that stands outside SQL, where it needs no quotes to hold a space.
    pub fn identifier(&self, text: &str) -> Ident {
        match self.quoted(text) {
            Some((name, "")) => name,
            _ => Ident::new(text),
        }
    }

    /// Splits a name such as `hr."Employee"` into its parts.
    pub fn qualified(&self, text: &str) -> Vec<Ident> {
        let (mut parts, mut rest) = (Vec::new(), text.trim());
        loop {
            let quoted =
                self.quoted(rest).filter(|(_, after)| after.is_empty() || after.starts_with('.'));
            let (part, after) = quoted.unwrap_or_else(|| {
                let (name, after) = rest.split_at(rest.find('.').unwrap_or(rest.len()));
                (Ident::new(name), after)
            });
            parts.push(part);
            match after.strip_prefix('.') {
                Some(after) => rest = after,
                None => return parts,
            }
        }
    }

    /// The quoted name that starts `text`, and what follows it.
    fn quoted<'t>(&self, text: &'t str) -> Option<(Ident, &'t str)> {
        let is_quote = |c: &char| *c == '"' || self.system.names.other_quotes.contains(c);
        let open = text.chars().next().filter(is_quote)?;
        let close = if open == '[' { ']' } else { open };
        let (mut name, mut rest) = (String::new(), &text[1..]);
        loop {
            let (part, after) = rest.split_once(close)?;
            name.push_str(part);
            match after.strip_prefix(close) {
                Some(after) => rest = after,
                None => return Some((Ident::with_quote('"', name), after)),
            }
            name.push(close);
        }
    }
}
