//! Requotes the names that Ontop's lenses put in double quotes, where those may be strings.

use sqlparser::ast::Ident;
use sqlparser::tokenizer::Token;

use super::column_names;
use crate::edit::Edited;
use crate::resolve::names::NameResolver;
use crate::resolve::references::References;
use crate::resolve::syntax::SqlText;

/// Puts the system's own quotes around each word in double quotes that is a name: that of a
/// relation that the query reads, of one of their columns, or an alias. Any other stays a string.
pub(super) fn with_strict_quotes(sql: String, names: &NameResolver) -> String {
    if !names.system.semantics.has_sql_modes || !sql.contains('"') {
        return sql;
    }
    let text = SqlText::parse(&sql, names.system);
    let tables = References::of(&text, names).tables;
    let relations = tables.iter().filter_map(|(name, _)| names.table(name));
    let mut known: Vec<&str> = relations.flat_map(|relation| column_names(relation)).collect();
    known.extend(tables.iter().flat_map(|(name, _)| name).map(|part| part.value.as_str()));
    for pair in text.tokens.windows(2) {
        match (&pair[0].token, &pair[1].token) {
            (Token::Word(word), Token::Period) => known.push(&word.value),
            (Token::Word(keyword), Token::Word(alias))
                if keyword.value.eq_ignore_ascii_case("AS") =>
            {
                known.push(&alias.value);
            }
            _ => {}
        }
    }
    let edits = text.tokens.iter().filter_map(|token| {
        let Token::Word(word) = &token.token else { return None };
        let is_name = word.quote_style == Some('"')
            && known.iter().any(|name| names.same_column(name, &word.value));
        let range = text.range(&[Ident::with_span(token.span, "")]).filter(|_| is_name)?;
        Some((range, names.quote(&word.value)))
    });
    Edited::new(sql.trim(), edits.collect()).text
}
