//! Refuses a text that would keep spargebra busy far longer than its length explains, since that
//! parser cannot be stopped.

use std::collections::HashSet;
use std::sync::Arc;

use ontolake_catalog::diagnostic::{Diagnostic, SourceFile};
use ontolake_catalog::limits::{Limits, exceeded};

use super::lexer::{Kind, Token, lex};
use crate::pattern::SetFunction;

/// How many tokens the parser may read again, at the default nesting. That admits 16 short calls of
/// REPLACE, one inside another.
const MOST_REREAD: usize = 1_500_000;

/// So many bytes of a long token take as long to read as a short token does.
const TOKEN_BYTES: usize = 32;

/// The parser tries two forms of these calls, and reads the arguments for each form.
const REREAD_CALLS: [&str; 6] =
    ["REPLACE", "SUBSTR", "REGEX", "GROUP_CONCAT", "MEDIAN", "PERCENTILE"];

/// A text shorter than this has too few variables to exceed the limit on comparing them.
const SHORTEST_COMPARED: usize = 32 << 10;

pub(super) fn check_cost(file: &Arc<SourceFile>, limits: &Limits) -> Result<(), Diagnostic> {
    check_rereading(file, limits)?;
    if file.text.len() < SHORTEST_COMPARED { Ok(()) } else { check_comparing(file, limits) }
}

#[derive(Clone, Copy)]
struct Level {
    /// How often the parser may read the contents of this open bracket.
    reads: usize,
    is_round: bool,
}

/// Limits backtracking: each call of some kinds doubles the parser's time for its arguments.
fn check_rereading(file: &Arc<SourceFile>, limits: &Limits) -> Result<(), Diagnostic> {
    let most = MOST_REREAD.saturating_mul((limits.nesting / Limits::DEFAULT.nesting).max(1));
    let (mut outer, mut level) = (Vec::new(), Level { reads: 1, is_round: false });
    // `ahead` is the factor for the next bracket, from the `!` and the name that stand before it.
    let (mut reread, mut ahead) = (0_usize, 1_usize);
    let mut tokens = lex(&file.text).filter(|it| it.kind != Kind::Comment).peekable();
    while let Some(token) = tokens.next() {
        let is_call = tokens.peek().is_some_and(|next| next.is("("));
        match token.text {
            "(" | "{" | "[" => {
                let reads = level.reads.saturating_mul(std::mem::replace(&mut ahead, 1));
                outer.push(std::mem::replace(&mut level, Level { reads, is_round: token.is("(") }));
            }
            ")" | "}" | "]" => (level, ahead) = (outer.pop().unwrap_or(level), 1),
            "!" => ahead = ahead.saturating_mul(2),
            _ if is_call && is_reread(&token, level) => ahead = ahead.saturating_mul(2),
            _ if is_call && token.text.len() > 1 => {}
            _ if token.is("NOT") || token.is("EXISTS") => {}
            _ => ahead = 1,
        }
        let reads = level.reads.saturating_mul(ahead) - 1;
        reread = reread.saturating_add(reads.saturating_mul(1 + token.text.len() / TOKEN_BYTES));
        if reread > most {
            let what = "REPLACE, SUBSTR, REGEX, GROUP_CONCAT and `!` are nested too deep for the \
                length of what they hold";
            let error = exceeded("nesting", what).at(file.span(token.range));
            return Err(error.note("BIND can name an inner expression"));
        }
    }
    Ok(())
}

/// Whether the parser reads a call's arguments twice. It tries a call by an IRI both as a function
/// and as an aggregate if it is an aggregate, or a whole condition of FILTER or GROUP BY.
fn is_reread(name: &Token<'_>, level: Level) -> bool {
    match name.kind {
        Kind::Iri | Kind::Name => !level.is_round || may_be_extension(name),
        _ => REREAD_CALLS.iter().any(|call| name.is(call)),
    }
}

/// Whether the token is the name of an aggregate, or can be so under some prefix.
pub(super) fn may_be_aggregate(name: &Token<'_>) -> bool {
    let keywords = "AVG COUNT GROUP_CONCAT MAX MEDIAN MIN PERCENTILE SAMPLE SUM";
    keywords.split(' ').any(|keyword| name.is(keyword)) || may_be_extension(name)
}

/// Whether the IRI or prefixed name can stand for a statistical aggregate, under some prefix.
fn may_be_extension(name: &Token<'_>) -> bool {
    let end = name.text.trim_end_matches('>').rsplit([':', '#', '<']).next().unwrap_or_default();
    matches!(name.kind, Kind::Iri | Kind::Name)
        && (end.contains('\\') || SetFunction::extensions().any(|iri| iri.as_str().ends_with(end)))
}

/// Limits quadratic work: the parser searches a list for each new variable or aggregate, and for
/// each BIND it visits all the variables before it.
fn check_comparing(file: &Arc<SourceFile>, limits: &Limits) -> Result<(), Diagnostic> {
    let most = limits.operators.max(Limits::DEFAULT.operators).saturating_pow(2).saturating_mul(2);
    let (mut names, mut mentions, mut aggregates, mut compared) = (HashSet::new(), 0, 0, 0_usize);
    let mut tokens = lex(&file.text).filter(|it| it.kind != Kind::Comment).peekable();
    while let Some(token) = tokens.next() {
        let is_call = tokens.peek().is_some_and(|next| next.is("("));
        if token.kind == Kind::Variable {
            mentions += 1;
            compared += if names.insert(&token.text[1..]) { names.len() } else { 0 };
        } else if token.is("BIND") {
            compared += mentions;
        } else if is_call && may_be_aggregate(&token) {
            aggregates += 1;
            compared += aggregates;
        }
        if compared > most {
            let what = "the query has too many variables, aggregates and BINDs";
            return Err(exceeded("operators", what).at(file.span(token.range)));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_admitted(pattern: &str) -> bool {
        check_cost(&SourceFile::new("q", format!("ASK {{ {pattern} }}")), &Limits::DEFAULT).is_ok()
    }

    fn nested((open, close): (&str, &str), inner: &str, depth: usize) -> String {
        format!("FILTER({}{inner}{})", open.repeat(depth), close.repeat(depth))
    }

    #[test]
    fn the_cost_of_nesting_counts_the_length_of_what_is_nested() {
        let replace = ("REPLACE(", ", 'a', 'b')");
        let long = format!("CONCAT({})", ["?a"; 2000].join(", "));
        assert!(is_admitted(&nested(replace, "STR(?a)", 16)));
        assert!(is_admitted(&nested(replace, &long, 4)));
        assert!(!is_admitted(&nested(replace, &long, 16)));
        assert!(!is_admitted(&nested(replace, &format!("'{}'", "a".repeat(9000)), 16)));
        assert!(!is_admitted(&nested(replace, "?a", 16).repeat(4)));
    }

    #[test]
    fn every_call_that_is_read_twice_counts() {
        for call in [
            ("substr (", ", 1)"),
            ("!(", ")"),
            ("!BOUND(?a) || !STR(", ")"),
            ("!IF(", ", 1, 2)"),
            ("!NOT EXISTS { FILTER(", ") }"),
            ("GROUP_CONCAT(", ")"),
            ("agg:stdev(", ")"),
            ("EXISTS { FILTER :f(", ") }"),
        ] {
            assert!(is_admitted(&nested(call, "?a", 6)), "{call:?}");
            assert!(!is_admitted(&nested(call, "?a", 30)), "{call:?}");
        }
        for call in [("xsd:string(", ")"), ("?a != (", ")"), ("!?a || (", ")"), ("!true && (", ")")]
        {
            assert!(is_admitted(&nested(call, "?a", 100)), "{call:?}");
        }
    }

    #[test]
    fn lists_that_the_parser_searches_are_limited() {
        for (item, admitted) in [("?s# :p 1 . ", 15_000), ("BIND(?a AS ?v#) ", 10_000)] {
            let list = |count| {
                String::from_iter((0..count).map(|at: usize| item.replace('#', &at.to_string())))
            };
            assert!(is_admitted(&list(admitted)), "{item}");
            assert!(!is_admitted(&list(25_000)), "{item}");
        }
    }
}
