//! Enforces the limits that keep the parser's input and stack bounded.

use std::sync::Arc;

use ontolake_catalog::diagnostic::{Diagnostic, SourceFile, Span};
use ontolake_catalog::limits::{Limits, bytes, exceeded};

use super::lexer::{Kind, Token, lex};

pub fn check_size(query: &str, limits: &Limits) -> Result<(), Diagnostic> {
    if query.len() <= limits.query_size {
        return Ok(());
    }
    Err(exceeded(
        "query_size",
        format_args!("the query is longer than {}", bytes(limits.query_size)),
    ))
}

#[derive(Clone, Copy, Default)]
struct Level {
    is_group: bool,
    /// The operators chained so far in this open bracket and in those around it.
    chained: usize,
}

/// Limits brackets and chains of operators, which both become depth in the parser's tree.
pub(super) fn check_nesting(file: &Arc<SourceFile>, limits: &Limits) -> Result<(), Diagnostic> {
    let is = |words: &[&str], token: &str| words.iter().any(|it| it.eq_ignore_ascii_case(token));
    let (mut outer, mut level) = (Vec::new(), Level { is_group: true, ..Level::default() });
    let mut before = "";
    let tokens = lex(&file.text).filter(|it| !matches!(it.kind, Kind::Comment | Kind::String));
    for Token { range, text: token, .. } in tokens {
        // The parser may read what looks like an IRI as `<` and an expression.
        let mut hidden = 0;
        match token {
            "(" | "{" | "[" => {
                level.chained += usize::from(token == "{");
                outer.push(level);
                level.is_group = token != "(";
            }
            ")" | "}" | "]" => level = outer.pop().unwrap_or(level),
            "," if !level.is_group => level.chained = outer.last().map_or(0, |it| it.chained),
            "/" | "*" | "+" | "?" => level.chained += 1,
            "!" => level.chained += usize::from(before == token),
            "|" | "&" => level.chained += usize::from(before != token),
            _ if level.is_group => level.chained += usize::from(is(&["BIND", "FILTER"], token)),
            _ if token.starts_with('<')
                && token.len() > 1
                && !is(&["(", ",", "=", "^"], before) =>
            {
                hidden = token.matches(['(', '[']).count();
                if token.len() > limits.operators {
                    level.chained += token.matches(['+', '-', '*', '/', '&', '!']).count();
                }
            }
            _ if !token.starts_with('<') => level.chained += token.matches('-').count(),
            _ => {}
        }
        let (key, what) = if outer.len() + hidden > limits.nesting {
            ("nesting", format!("brackets are nested more than {} deep", limits.nesting))
        } else if level.chained > limits.operators {
            ("operators", format!("more than {} operators are chained", limits.operators))
        } else {
            before = token;
            continue;
        };
        let advice =
            "BIND can name an inner expression, and VALUES or IN can stand for a long chain";
        return Err(exceeded(key, what).at(Span { file: file.clone(), range }).note(advice));
    }
    Ok(())
}
