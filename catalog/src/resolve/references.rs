//! Finds the relations that a query names, and puts each lens's query in place of its name.
//!
//! It goes by tokens, so that SQL which only the database can parse may name lenses too.

use sqlparser::ast::Ident;
use sqlparser::tokenizer::Token;

use super::names::NameResolver;
use super::syntax::{SqlText, is_one_of};
use crate::diagnostic::{Diagnostic, Span};
use crate::edit::Edited;
use crate::schema::RelationName;

/// The longest query with its lenses written out. A lens that names another twice doubles it.
const MAX_LENGTH: usize = 1 << 20;

const AFTER_FROM: &str =
    "WHERE GROUP HAVING WINDOW ORDER LIMIT OFFSET FETCH FOR UNION EXCEPT INTERSECT VALUES";
const WITHIN_FROM: &str = "ON USING JOIN INNER CROSS NATURAL LEFT RIGHT FULL STRAIGHT_JOIN";

#[derive(Default)]
pub(super) struct References {
    /// The names in FROM clauses, except those of WITH queries, each with whether an alias follows.
    pub tables: Vec<(Vec<Ident>, bool)>,
    /// The `a.b` of each `a.b.column`.
    qualifiers: Vec<Vec<Ident>>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    Start,
    Elsewhere,
    WithName,
    With,
    Items,
    Table,
    From,
}

/// The state of the scan within one pair of brackets.
#[derive(Default)]
struct Level {
    place: Place,
    recursive: bool,
    visible: Vec<String>,
    /// A WITH query that can be named only after its body.
    pending: Option<String>,
    is_body: bool,
}

impl References {
    pub fn of(text: &SqlText, names: &NameResolver) -> References {
        let token = |at: usize| text.tokens.get(at).map(|it| &it.token);
        let (mut found, mut level, mut outer) = (Self::default(), Level::default(), Vec::new());
        let mut next = 0;
        while let Some(first) = token(next) {
            let (at, name) = (next, name_at(text, next));
            next += (2 * name.len()).saturating_sub(1).max(1);
            let is = |words| name.len() == 1 && is_one_of(Some(first), words);
            let follows = |words| is_one_of(at.checked_sub(1).and_then(token), words);
            level.place = match (first, level.place) {
                (Token::LParen | Token::LBracket, place) => {
                    let inner = if place == Place::Table { Place::Table } else { Place::Start };
                    level.place = if place == Place::Table { Place::From } else { place };
                    let is_body = follows("AS MATERIALIZED");
                    outer
                        .push(std::mem::replace(&mut level, Level { is_body, ..Level::default() }));
                    inner
                }
                (Token::RParen | Token::RBracket, _) => {
                    if std::mem::replace(&mut level, outer.pop().unwrap_or_default()).is_body {
                        level.visible.extend(level.pending.take());
                    }
                    level.place
                }
                (Token::Comma, Place::From) => Place::Table,
                (Token::Comma, Place::With) => Place::WithName,
                _ if is("SELECT") => Place::Items,
                (_, Place::Start | Place::Table) if is("WITH") => Place::WithName,
                (_, Place::WithName) if is("RECURSIVE") => {
                    level.recursive = true;
                    Place::WithName
                }
                (_, Place::WithName) => {
                    level.pending = name.first().map(|name| names.fold(name));
                    if level.recursive || names.system.semantics.with_is_recursive {
                        level.visible.extend(level.pending.take());
                    }
                    Place::With
                }
                (_, Place::Items) if is("FROM") && !follows("DISTINCT") => Place::Table,
                (_, Place::From) if is("JOIN STRAIGHT_JOIN") => Place::Table,
                (_, Place::From) if is(AFTER_FROM) => Place::Elsewhere,
                (_, Place::Table) if is("VALUES") => Place::Elsewhere,
                (_, Place::Table) if is("LATERAL ONLY") => Place::Table,
                (Token::SingleQuotedString(path), Place::Table)
                    if names.system.names.has_file_tables =>
                {
                    found.tables.push((vec![Ident::with_quote('"', path)], false));
                    Place::From
                }
                (_, Place::Table) => {
                    let mut visible = outer.iter().chain([&level]).flat_map(|it| &it.visible);
                    let hidden = matches!(&name[..], [only]
                        if visible.any(|it| names.same_column(it, &names.fold(only))));
                    let after = token(next);
                    if !name.is_empty() && !hidden && after != Some(&Token::LParen) {
                        let aliased = matches!(after, Some(Token::Word(_)))
                            && !is_one_of(after, AFTER_FROM)
                            && !is_one_of(after, WITHIN_FROM);
                        found.tables.push((name, aliased));
                    }
                    Place::From
                }
                (_, place) => {
                    // In `a.b.*`, all of the name qualifies.
                    let column = usize::from(token(next) != Some(&Token::Period));
                    if name.len() > 1 + column {
                        found.qualifiers.push(name[..name.len() - column].to_vec());
                    }
                    if place == Place::Start { Place::Elsewhere } else { place }
                }
            };
        }
        found
    }

    /// Reports the database's refusal of the query, unless a name that is close to a known one
    /// explains it. The database cannot suggest a lens.
    pub fn refusal(
        &self,
        why: &str,
        names: &NameResolver,
        source: &str,
        span: &Span,
    ) -> Diagnostic {
        let mut unknown = self.tables.iter().filter(|(name, _)| names.table(name).is_none());
        let misspelt = unknown.find_map(|(name, _)| {
            let error = names.unknown_table(name, source).at(span.narrow(&name.last()?.value));
            error.hint.is_some().then_some(error)
        });
        misspelt.unwrap_or_else(|| {
            Diagnostic::error(format!("the database refuses this query: {why}")).at(span.clone())
        })
    }
}

/// The parts of the dotted name that starts at a token.
fn name_at(text: &SqlText, start: usize) -> Vec<Ident> {
    let mut parts = Vec::new();
    for pair in text.tokens[start..].chunks(2) {
        let Token::Word(word) = &pair[0].token else { break };
        let (value, quote_style) = (word.value.clone(), word.quote_style);
        parts.push(Ident { value, quote_style, span: pair[0].span });
        if pair.get(1).is_none_or(|next| next.token != Token::Period) {
            break;
        }
    }
    parts
}

/// Writes out the lenses that a statement names, so that the database can run it. With `qualify`,
/// tables get their schemas, so that no WITH of a query around this one can hide them.
pub(super) fn without_lenses(
    text: &SqlText,
    names: &NameResolver,
    qualify: bool,
) -> Result<String, Diagnostic> {
    if !names.has_lenses() {
        return Ok(text.statement.clone());
    }
    let references = References::of(text, names);
    let alias = |name: &[Ident]| Some(names.quote(&names.fold(name.last()?)));
    let (mut edits, mut length) = (Vec::new(), 0);
    for (name, aliased) in &references.tables {
        let replacement = match names.table(name).map(|relation| &relation.name) {
            // The database knows a file by its path.
            Some(RelationName::Query(_)) if names.lens(name).is_none() => None,
            Some(RelationName::Query(sql)) if *aliased => Some(format!("({sql}\n)")),
            Some(RelationName::Query(sql)) => alias(name).map(|alias| format!("({sql}\n) {alias}")),
            Some(RelationName::Table(table)) if qualify && name.len() == 1 => {
                alias(name).map(|name| format!("{}.{name}", names.quote(&table.schema)))
            }
            _ => None,
        };
        length += replacement.as_ref().map_or(0, String::len);
        if length > MAX_LENGTH {
            return Err(Diagnostic::error("with its lenses written out, this query exceeds 1 MiB"));
        }
        edits.extend(text.range(name).zip(replacement));
    }
    for name in references.qualifiers.iter().filter(|name| names.lens(name).is_some()) {
        edits.extend(text.range(name).zip(alias(name)));
    }
    Ok(Edited::new(&text.statement, edits).text)
}
