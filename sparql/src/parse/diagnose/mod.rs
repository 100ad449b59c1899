//! Finds and names the mistake in a text that spargebra has refused.
//!
//! spargebra backtracks, so it reports the furthest place that any attempt reached, which is often
//! past the mistake. The text is therefore read again by a [`Checker`], which stops at the first
//! token that cannot stand where it does. A hint is given only if following it mends the text.

mod checker;
mod expression;
mod pattern;
mod query;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use ontolake_catalog::diagnostic::{Diagnostic, SourceFile, nearest};
use ontolake_catalog::edit::{Edited, offset_of};

use self::checker::{Checker, Stop, Unexpected};
use super::lexer::{Kind, Token, lex};

/// The operators that the lexer gives as two tokens. SPARQL does not have the last two.
const PAIRS: [&str; 8] = ["&&", "||", "!=", "<=", ">=", "^^", "==", "<>"];

/// Words of SQL, each with its counterpart in SPARQL.
const FROM_SQL: [(&str, &str); 12] = [
    ("AND", "&&"),
    ("OR", "||"),
    ("==", "="),
    ("<>", "!="),
    ("LOWER", "LCASE"),
    ("UPPER", "UCASE"),
    ("LENGTH", "STRLEN"),
    ("LEN", "STRLEN"),
    ("MEAN", "AVG"),
    ("SUBSTRING", "SUBSTR"),
    ("STRING_AGG", "GROUP_CONCAT"),
    ("FROM", "WHERE"),
];

/// What a text is meant to be.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    Query,
    /// The INSERT operations of a rule.
    Update,
}

/// A text, with all that it may use without declaring it.
pub(super) struct Text<'a> {
    pub file: &'a Arc<SourceFile>,
    pub unit: Unit,
    pub prefixes: Vec<&'a str>,
    pub has_base: bool,
}

impl<'a> Text<'a> {
    /// Explains why spargebra refused `respelled`, which is this text, with `message`.
    pub fn diagnose(&self, respelled: &Edited, message: &str) -> Diagnostic {
        let tokens = joined_tokens(&self.file.text);
        match Checker::new(self, &tokens).run() {
            Ok(Some(mistake)) | Err(Stop::Mistake(mistake)) => *mistake,
            Err(Stop::Unexpected(unexpected)) => self.unexpected(&tokens, &unexpected),
            Ok(None) => self.as_reported(&tokens, respelled, message),
        }
    }

    fn error(&self, range: Range<usize>, what: impl std::fmt::Display) -> Diagnostic {
        Diagnostic::error(format!("invalid SPARQL: {what}")).at(self.file.span(range))
    }

    fn unexpected(&self, tokens: &[Token<'a>], unexpected: &Unexpected) -> Diagnostic {
        let (at, found) = (unexpected.at, &tokens[unexpected.at]);
        let shown = match found.text {
            "" => "the end of the text".to_owned(),
            text if found.kind == Kind::String && text.len() > 20 => "a string".to_owned(),
            text => format!("`{text}`"),
        };
        let strange = || self.error(found.range.clone(), format_args!("unexpected {shown}"));
        if let Some(word) = self.respelling(tokens, unexpected) {
            return strange().hint(format!("did you mean `{word}`?"));
        }
        let is_word = found.kind == Kind::Other && found.text.starts_with(char::is_alphabetic);
        let is_called = is_word && unexpected.takes_call && tokens[at + 1].is("(");
        let is_keyword =
            || "AS DISTINCT FILTER BIND IN VALUES HAVING".split(' ').any(|it| found.is(it));
        if is_called && !is_keyword() {
            return self.error(found.range.clone(), format_args!("there is no function {shown}"));
        }
        let parses = |removed: usize, inserted: Option<&'static str>| {
            self.progress(tokens, at..at + removed, inserted) == usize::MAX
        };
        let mut insertions = unexpected.words.iter().filter(|word| parses(0, Some(word)));
        let is_surplus = !found.text.is_empty() && parses(1, None);
        match (insertions.next(), insertions.next(), is_surplus) {
            (Some(&word), None, false) if !word.starts_with('?') => {
                self.missing(tokens, unexpected, word, &shown)
            }
            (None, _, true) if found.kind == Kind::Other => strange().hint("remove it"),
            _ => {
                let what = format!("expected {}, but found {shown}", unexpected.alternatives());
                let hint = lexical_hint(tokens, unexpected).map(str::to_owned);
                Diagnostic { hint, ..self.error(found.range.clone(), what) }
            }
        }
    }

    /// Finds the word that the unexpected one is a slip for, if the text reads on with it.
    fn respelling(&self, tokens: &[Token<'a>], unexpected: &Unexpected) -> Option<&'static str> {
        let (at, found) = (unexpected.at, &tokens[unexpected.at]);
        let functions = expression::functions().filter(|_| unexpected.takes_call);
        let known = unexpected.words.iter().copied().chain(functions);
        let is_word = found.kind == Kind::Other && found.text.starts_with(char::is_alphabetic);
        let of_sql = FROM_SQL.iter().find(|(sql, _)| found.is(sql)).map(|(_, own)| *own);
        let word = of_sql.or_else(|| nearest(found.text, known).filter(|_| is_word))?;
        (self.progress(tokens, at..at + 1, Some(word)) > at + 2).then_some(word)
    }

    /// Tells how many tokens can be read with `inserted` in place of the `removed` ones. If all
    /// can, it gives `usize::MAX`.
    fn progress(
        &self,
        tokens: &[Token<'a>],
        removed: Range<usize>,
        inserted: Option<&'static str>,
    ) -> usize {
        let new = inserted.map(|text| {
            let kind = if text.starts_with('?') { Kind::Variable } else { Kind::Other };
            Token { kind, text, range: tokens[removed.start].range.clone() }
        });
        let edited = [&tokens[..removed.start], new.as_slice(), &tokens[removed.end..]].concat();
        let mut checker = Checker::new(self, &edited);
        if checker.run().is_ok() { usize::MAX } else { checker.at }
    }

    /// Reports that `word`, and nothing else, would mend the text before the unexpected token.
    fn missing(
        &self,
        tokens: &[Token<'a>],
        unexpected: &Unexpected,
        word: &str,
        found: &str,
    ) -> Diagnostic {
        let (at, what) = (unexpected.at, format!("`{word}` is missing before {found}"));
        // A separator or a round bracket belongs at the end of what stands before it.
        let error = match tokens[..at].last().filter(|_| ".;,)]".contains(word)) {
            Some(before) => {
                self.error(before.range.clone(), what).hint(format!("put `{word}` after this"))
            }
            None => self.error(tokens[at].range.clone(), what),
        };
        match unexpected.open_bracket.filter(|_| ")]}".contains(word)).map(|at| &tokens[at]) {
            Some(open) => {
                let (line, column) = self.file.span(open.range.clone()).position();
                error.note(format!("the `{}` at {line}:{column} is still open", open.text))
            }
            None => error,
        }
    }

    /// Passes on `error at LINE:COLUMN: expected …`, for the rules that only spargebra checks.
    fn as_reported(&self, tokens: &[Token<'a>], respelled: &Edited, message: &str) -> Diagnostic {
        let place = || {
            let (line, rest) = message.strip_prefix("error at ")?.split_once(':')?;
            let (column, causes) = rest.split_once(": ")?;
            let offset = offset_of(&respelled.text, line.parse().ok()?, column.parse().ok()?);
            Some((respelled.original_offset(offset), causes))
        };
        let Some((offset, causes)) = place() else {
            return Diagnostic::error(format!("invalid SPARQL in {}: {message}", self.file.name));
        };
        // A broken rule is reported after the last token that it covers.
        let last = tokens.iter().rfind(|token| token.range.start < offset).unwrap_or(&tokens[0]);
        let causes = causes.trim_start_matches("expected ").trim_start_matches("one of ");
        let mut sentences = causes.split(", ").filter(|it| !it.starts_with(['"', '[', '\'']));
        let cause = sentences.find(|it| it.contains(' ')).unwrap_or("this cannot be read");
        self.error(last.range.clone(), cause)
    }
}

/// Gives the tokens without comments, with each operator as one, and then an empty one.
fn joined_tokens(text: &str) -> Vec<Token<'_>> {
    let mut tokens: Vec<Token<'_>> = Vec::new();
    for token in lex(text).filter(|token| token.kind != Kind::Comment) {
        match tokens.last_mut() {
            Some(last) if PAIRS.contains(&&text[last.range.start..token.range.end]) => {
                last.range.end = token.range.end;
                last.text = &text[last.range.clone()];
            }
            _ => tokens.push(token),
        }
    }
    let end = text.strip_suffix('\n').map_or(text, |it| it.trim_end_matches('\r')).len();
    tokens.push(Token { kind: Kind::Other, text: "", range: end..end });
    tokens
}

/// Recognises the slips that make a name or an IRI end too early.
fn lexical_hint(tokens: &[Token<'_>], unexpected: &Unexpected) -> Option<&'static str> {
    let at = unexpected.at;
    let is_slash_in_name = |at: usize| match &tokens[at.saturating_sub(1)..] {
        [name, slash, rest, ..] => {
            name.kind == Kind::Name
                && slash.is("/")
                && rest.kind != Kind::Name
                && name.range.end + 1 == rest.range.start
        }
        _ => false,
    };
    if is_slash_in_name(at) || is_slash_in_name(at.saturating_sub(1)) {
        Some("a `/` in a prefixed name is written `\\/`")
    } else if tokens[at].is("<") && tokens[at + 1].kind == Kind::Name {
        Some("an IRI ends with `>` and holds no space")
    } else {
        None
    }
}
