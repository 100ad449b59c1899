//! Lets an unquoted column name match in any letter case.
//!
//! DataFusion reads such a name in lower case. If it then finds no column, and exactly one differs
//! only in case, we put that column's name in quotes and plan again. So a statement that DataFusion
//! accepts as it is keeps its meaning.

use std::collections::BTreeSet;

use datafusion::common::{Column, SchemaError, Span};
use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

/// Respells the names that made planning fail, and tells whether there were any. The error does
/// not list the columns of an outer query, so `all` has those of every table of the statement.
pub(super) fn respell(
    tokens: &mut [TokenWithSpan],
    error: &DataFusionError,
    all: &[Column],
) -> bool {
    let each = error.iter().map(|error| respell_one(tokens, error, all).unwrap_or(false));
    each.filter(|is_changed| *is_changed).count() > 0
}

fn respell_one(
    tokens: &mut [TokenWithSpan],
    error: &DataFusionError,
    all: &[Column],
) -> Option<bool> {
    let DataFusionError::SchemaError(schema, _) = error.find_root() else { return None };
    let SchemaError::FieldNotFound { field, valid_fields } = &**schema else { return None };
    let is_in_table = |own: &Column| match (&field.relation, &own.relation) {
        (Some(wanted), Some(own)) => wanted.resolved_eq(own),
        (wanted, _) => wanted.is_none(),
    };
    let spelled = |name: &str, columns: &mut dyn Iterator<Item = &Column>| {
        let alike = columns
            .map(|own| own.name.as_str())
            .filter(|own| own.to_lowercase() == name.to_lowercase());
        let alike = BTreeSet::from_iter(alike);
        alike.first().filter(|_| alike.len() == 1).map(|name| (*name).to_owned())
    };
    // What looked like a table's name may be that of a struct column.
    let as_struct = || spelled(field.relation.as_ref()?.table(), &mut valid_fields.iter());
    let name = spelled(&field.name, &mut valid_fields.iter().filter(|it| is_in_table(it)))
        .or_else(as_struct)
        .or_else(|| spelled(&field.name, &mut all.iter()))?;
    let span = field.spans().first().or_else(|| error.diagnostic()?.span);

    let mut words: Vec<&mut TokenWithSpan> =
        tokens.iter_mut().filter(|it| !matches!(it.token, Token::Whitespace(_))).collect();
    let is_meant = |at: &usize| {
        let Token::Word(word) = &words[*at].token else { return false };
        let [before, after] =
            [at.wrapping_sub(1), at + 1].map(|it| words.get(it).map(|it| &it.token));
        let is_placed = match span {
            Some(span) => covers(span, words[*at]),
            // DataFusion gives no position for a name in some clauses, such as USING.
            None => {
                let is_alias = matches!(before, Some(Token::Word(it)) if it.keyword == Keyword::AS);
                !is_alias && after != Some(&Token::LParen)
            }
        };
        is_placed && word.quote_style.is_none() && word.value.to_lowercase() == name.to_lowercase()
    };
    let mut meant: Vec<usize> = (0..words.len()).filter(is_meant).collect();
    // In `id.id`, the last word is the column.
    if span.is_some() {
        meant = Vec::from_iter(meant.pop());
    }
    meant.iter().for_each(|at| words[*at].token = Token::make_word(&name, Some('"')));
    Some(!meant.is_empty())
}

fn covers(span: Span, token: &TokenWithSpan) -> bool {
    let start = (token.span.start.line, token.span.start.column);
    ((span.start.line, span.start.column)..(span.end.line, span.end.column)).contains(&start)
}
