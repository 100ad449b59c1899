//! Reads a query's text, within limits that keep the parser's time and stack bounded.

use std::ops::Range;
use std::sync::Arc;

use ontolake_catalog::diagnostic::{Diagnostic, SourceFile, Span};
use ontolake_catalog::limits::{Limits, bytes, exceeded};
use spargebra::{Query, SparqlParser};

use crate::pattern::SetFunction;

/// Calls whose arguments the parser reads twice, one inside another, at the default nesting.
const DEEPEST_REREAD: usize = 16;

const BUILT_IN: [(&str, &str); 4] = [
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
    ("owl", "http://www.w3.org/2002/07/owl#"),
];

/// The words and punctuation of a query, without its comments, strings and IRIs.
pub(crate) fn tokens(text: &str) -> impl Iterator<Item = (Range<usize>, &str)> {
    lexemes(text).filter(|(_, word)| *word == "<" || !word.starts_with('<'))
}

/// The same with IRIs.
fn lexemes(text: &str) -> impl Iterator<Item = (Range<usize>, &str)> {
    let is_word = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | ':' | '?' | '$');
    let mut at = 0;
    std::iter::from_fn(move || {
        loop {
            let rest = &text[at..];
            let first = rest.chars().next()?;
            let until = |stop: &dyn Fn(char) -> bool| {
                rest[first.len_utf8()..].find(stop).map_or(rest.len(), |end| end + first.len_utf8())
            };
            let (length, is_token) = match first {
                '#' => (until(&|c| c == '\n'), false),
                '"' | '\'' => (string_length(rest), false),
                '<' => match until(&|c| c <= ' ' || "<>\"{}|^`".contains(c)) {
                    end if rest[end..].starts_with('>') => (end + 1, true),
                    _ => (1, true),
                },
                '\\' => (rest.chars().take(2).map(char::len_utf8).sum(), false),
                _ if is_word(first) => (until(&|c| !is_word(c) || matches!(c, '?' | '$')), true),
                _ => (first.len_utf8(), !first.is_whitespace()),
            };
            at += length;
            if is_token {
                return Some((at - length..at, &rest[..length]));
            }
        }
    })
}

fn string_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let quote = &bytes[..if bytes.starts_with(&[bytes[0]; 3]) { 3 } else { 1 }];
    let mut at = quote.len();
    while at < bytes.len() && !bytes[at..].starts_with(quote) {
        at += if bytes[at] == b'\\' { 2 } else { 1 };
    }
    (at + quote.len()).min(bytes.len())
}

pub fn check_size(query: &str, limits: &Limits) -> Result<(), Diagnostic> {
    if query.len() <= limits.query_size {
        return Ok(());
    }
    Err(exceeded(
        "query_size",
        format_args!("the query is longer than {}", bytes(limits.query_size)),
    ))
}

/// A bracket that is open.
#[derive(Clone, Copy, Default)]
struct Level {
    is_group: bool,
    rereads: usize,
    /// The operators of its chain so far, and those of the chains around it.
    chained: usize,
}

/// Brackets and chains of operators both become depth in the parser's tree.
pub(crate) fn check_nesting(file: &Arc<SourceFile>, limits: &Limits) -> Result<(), Diagnostic> {
    let most_rereads =
        DEEPEST_REREAD + (limits.nesting / Limits::DEFAULT.nesting).max(1).ilog2() as usize;
    let is = |words: &[&str], token: &str| words.iter().any(|it| it.eq_ignore_ascii_case(token));
    let (mut outer, mut level) = (Vec::new(), Level { is_group: true, ..Level::default() });
    let mut before = "";
    for (range, token) in lexemes(&file.text) {
        // The parser may read what looks like an IRI as `<` and an expression.
        let mut hidden = 0;
        match token {
            "(" | "{" | "[" => {
                level.chained += usize::from(token == "{");
                outer.push(level);
                level.is_group = token != "(";
                level.rereads += usize::from(is(&["REPLACE", "SUBSTR", "REGEX", "!"], before));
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
        } else if level.rereads > most_rereads {
            let calls = "REPLACE, SUBSTR, REGEX and `!(…)`";
            ("nesting", format!("{calls} are nested more than {most_rereads} deep"))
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

pub(crate) fn parser() -> SparqlParser {
    let aggregates = SetFunction::extensions().map(|(iri, _)| iri);
    aggregates.fold(SparqlParser::new(), SparqlParser::with_custom_aggregate_function)
}

pub(crate) fn parse(
    file: &Arc<SourceFile>,
    base: Option<&str>,
    prefixes: &[(String, String)],
    limits: &Limits,
) -> Result<Query, Diagnostic> {
    check_size(&file.text, limits)?;
    check_nesting(file, limits)?;
    let mut parser = parser();
    if let Some(base) = base {
        parser = parser
            .with_base_iri(base)
            .map_err(|cause| Diagnostic::error(format!("invalid base IRI <{base}>: {cause}")))?;
    }
    let known = || {
        prefixes
            .iter()
            .map(|(name, iri)| (name.trim_end_matches(':'), iri.as_str()))
            .chain(BUILT_IN)
    };
    let mut used: Vec<&str> =
        tokens(&file.text).filter_map(|(_, token)| Some(token.split_once(':')?.0)).collect();
    used.dedup();
    for (name, iri) in known().filter(|(name, _)| used.iter().any(|word| word.ends_with(name))) {
        // A prefix that is no IRI is left undeclared, and reported where the query uses it.
        parser = parser.clone().with_prefix(name, iri).unwrap_or(parser);
    }
    let text = with_plain_booleans(&file.text);
    let query = parser.clone().parse_query(&text).map_err(|error| {
        explain(file, &error.to_string(), &known().map(|(name, _)| name).collect::<Vec<_>>())
    })?;
    // The longest token wins (§19.8), but the parser also reads `<?a&&?b>` as operators.
    let doubtful = lexemes(&text).find(|(_, word)| word.starts_with('<') && word.contains("&&"));
    if let Some((range, _)) = doubtful
        && parser
            .parse_query(&[&text[..range.start], "<x:y>", &text[range.end..]].concat())
            .is_err()
    {
        let error = Diagnostic::error("invalid SPARQL: an IRI cannot stand here");
        return Err(error.at(Span { file: file.clone(), range }).hint("put a space after `<`"));
    }
    Ok(query)
}

/// Keywords may have any letter case, but the parser knows `true` and `false` in only one.
fn with_plain_booleans(text: &str) -> String {
    let mut plain = text.to_owned();
    for (range, word) in tokens(text) {
        // The name of a prefix, and what follows it, may have dots and escapes.
        let stops = |c: char| c.is_whitespace() || "(){}[],;=!&|<>\"'".contains(c);
        let is_in_name = || {
            let before = text[..range.start].rsplit(stops).next().unwrap_or_default();
            let after = text[range.end..].split(stops).next().unwrap_or_default();
            let escaped = text[..range.start - before.len()].chars().nth_back(1) == Some('\\');
            before.contains(':') || after.contains(':') || escaped
        };
        if ["true", "false"].iter().any(|it| it.eq_ignore_ascii_case(word)) && !is_in_name() {
            plain[range].make_ascii_lowercase();
        }
    }
    plain
}

/// The parser reports `error at LINE:COLUMN: expected …`, at the furthest place that it reached.
fn explain(file: &Arc<SourceFile>, message: &str, known: &[&str]) -> Diagnostic {
    let at = |range| Span { file: file.clone(), range };
    let words: Vec<(Range<usize>, &str)> = tokens(&file.text).collect();
    if let Some((range, word)) = words
        .iter()
        .find(|(_, word)| ["INSERT", "DELETE"].iter().any(|w| w.eq_ignore_ascii_case(word)))
    {
        return Diagnostic::error(format!("`{word}` is SPARQL Update, and the graph is read-only"))
            .at(at(range.clone()));
    }
    let declared: Vec<&str> = words
        .windows(2)
        .filter(|pair| pair[0].1.eq_ignore_ascii_case("PREFIX"))
        .map(|pair| pair[1].1.trim_end_matches(':'))
        .collect();
    let place = || {
        let (line, rest) = message.strip_prefix("error at ")?.split_once(':')?;
        let (column, cause) = rest.split_once(": ")?;
        let start: usize = file
            .text
            .split_inclusive('\n')
            .take(line.parse::<usize>().ok()?.checked_sub(1)?)
            .map(str::len)
            .sum();
        let within: usize = file.text[start..]
            .chars()
            .take(column.parse::<usize>().ok()?.checked_sub(1)?)
            .map(char::len_utf8)
            .sum();
        Some((start + within, cause))
    };
    let Some((offset, cause)) = place() else {
        return Diagnostic::error(format!("invalid SPARQL in {}: {message}", file.name));
    };
    for (range, word) in words.iter().filter(|(range, _)| range.start <= offset) {
        if let Some((prefix, _)) = word.split_once(':')
            && prefix.chars().next().is_none_or(char::is_alphabetic)
            && !declared.contains(&prefix)
            && !known.contains(&prefix)
        {
            return Diagnostic::error(format!("the prefix `{prefix}:` is not declared"))
                .at(at(range.clone()));
        }
    }
    // A keyword that does not match is reported at its end, so the furthest place can lie past the fault.
    let near = words
        .iter()
        .find(|(range, _)| range.contains(&offset))
        .map_or(offset..offset, |(range, _)| range.clone());
    let expected: Vec<&str> = cause
        .trim_start_matches("expected ")
        .trim_start_matches("one of ")
        .split(", ")
        .filter(|item| !item.starts_with('['))
        .collect();
    let diagnostic = Diagnostic::error("invalid SPARQL").at(at(near));
    match expected
        .iter()
        .find(|item| !item.starts_with('"') && item.contains(' ') && item.len() > 12)
    {
        Some(reason) => diagnostic.note(*reason),
        None if expected.is_empty() => diagnostic,
        None => {
            diagnostic.note(format!("expected {}", expected[..expected.len().min(12)].join(", ")))
        }
    }
}

/// For `SELECT *`: each variable's first place in the text, which is the order that users expect.
pub(crate) fn order_of_mention(text: &str) -> Option<Vec<&str>> {
    let mut words = tokens(text)
        .map(|(_, word)| word)
        .skip_while(|word| !word.eq_ignore_ascii_case("SELECT"))
        .skip(1)
        .peekable();
    words.next_if(|word| {
        word.eq_ignore_ascii_case("DISTINCT") || word.eq_ignore_ascii_case("REDUCED")
    });
    (words.next()? == "*").then(|| {
        words.filter_map(|word| word.strip_prefix(['?', '$'])?.split([':', '-']).next()).collect()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_booleans_lose_their_capitals() {
        let kept = r#":a.TRUE :a\,TRUE TRUE.x:y :TRUE ?TRUE "TRUE" <TRUE> # TRUE"#;
        assert_eq!(with_plain_booleans(kept), kept);
        assert_eq!(with_plain_booleans("(TRUE,:a=False) :p TRUE."), "(true,:a=false) :p true.");
    }
}
