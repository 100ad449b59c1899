//! Holds the checker's state, and reads single tokens. The other files here have its grammar.

use std::collections::{HashMap, HashSet};

use indexmap::IndexSet;
use ontolake_catalog::diagnostic::Diagnostic;
use oxiri::{Iri, IriRef};

use super::{Text, Unit};
use crate::parse::lexer::{Kind, Token};

pub(super) type Result<T = ()> = std::result::Result<T, Stop>;

/// The names of some variables, without their `?`.
pub(super) type Variables<'a> = HashSet<&'a str>;

/// The reason why the checker cannot read on.
pub(super) enum Stop {
    Unexpected(Box<Unexpected>),
    Mistake(Box<Diagnostic>),
}

/// A token that cannot stand where it does, and what could.
#[derive(Clone, Default)]
pub(super) struct Unexpected {
    pub at: usize,
    /// The tokens that could stand here. One variable stands for all terms.
    pub words: IndexSet<&'static str>,
    /// The same tokens as a message lists them, with one phrase for many of a kind.
    phrases: IndexSet<&'static str>,
    /// Whether a function's name could stand here.
    pub takes_call: bool,
    /// The position of the innermost bracket that is open.
    pub open_bracket: Option<usize>,
}

impl Unexpected {
    pub fn alternatives(&self) -> String {
        let quoted = |it: &&str| if it.contains(' ') { (*it).into() } else { format!("`{it}`") };
        let mut phrases: Vec<String> = self.phrases.iter().map(quoted).collect();
        let last = phrases.pop().unwrap_or_default();
        if phrases.is_empty() { last } else { format!("{} or {last}", phrases.join(", ")) }
    }
}

/// The part of a query in which an expression stands.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Place {
    /// FILTER, BIND or GROUP BY, which come before the grouping.
    #[default]
    Pattern,
    Projection,
    /// HAVING or ORDER BY.
    Modifier,
    /// The argument of an aggregate.
    Aggregate,
}

/// What is known so far of the innermost query or subquery.
#[derive(Default)]
pub(super) struct Level<'a> {
    pub place: Place,
    /// The variables that the innermost group has bound so far.
    pub bound: Variables<'a>,
    pub is_grouped: bool,
    /// The positions of the variables that SELECT names outside of aggregates, in order.
    pub selected: Vec<usize>,
}

/// Reads SPARQL's grammar (SPARQL 1.1 §19.8) by recursive descent, and builds nothing.
pub(super) struct Checker<'t, 'a> {
    text: &'t Text<'a>,
    /// The last token is empty, and stands for the end of the text.
    pub tokens: &'t [Token<'a>],
    pub at: usize,
    expected: Unexpected,
    open_brackets: Vec<usize>,
    pub prefixes: Vec<&'a str>,
    pub has_base: bool,
    pub level: Level<'a>,
    /// The positions of the variables that AS and VALUES give their values.
    pub assigned: Vec<usize>,
    /// The number of braces read so far.
    pub braces: usize,
    /// The labels of blank nodes, each with the number of braces before its first use.
    pub labels: HashMap<&'a str, usize>,
    /// The first breach of a rule beyond the grammar. A syntax error counts before it.
    breach: Option<Box<Diagnostic>>,
}

impl<'t, 'a> Checker<'t, 'a> {
    pub fn new(text: &'t Text<'a>, tokens: &'t [Token<'a>]) -> Self {
        Checker {
            text,
            tokens,
            at: 0,
            expected: Unexpected::default(),
            open_brackets: Vec::new(),
            prefixes: text.prefixes.clone(),
            has_base: text.has_base,
            level: Level::default(),
            assigned: Vec::new(),
            braces: 0,
            labels: HashMap::new(),
            breach: None,
        }
    }

    /// Reads the whole text. If it fits the grammar, this gives the first other rule it breaks.
    pub fn run(&mut self) -> Result<Option<Box<Diagnostic>>> {
        match self.text.unit {
            Unit::Query => self.query()?,
            Unit::Update => self.update()?,
        }
        self.could_be("the end of the text", &[]);
        self.require(self.next().text.is_empty()).map(|()| self.breach.take())
    }

    pub fn next(&self) -> &'t Token<'a> {
        &self.tokens[self.at]
    }

    /// The name of the variable at this position.
    pub fn name(&self, at: usize) -> &'a str {
        &self.tokens[at].text[1..]
    }

    pub fn advance(&mut self) {
        match self.next().text {
            "(" | "[" | "{" => self.open_brackets.push(self.at),
            ")" | "]" | "}" => _ = self.open_brackets.pop(),
            _ => {}
        }
        self.braces += usize::from(matches!(self.next().text, "{" | "}"));
        self.at += 1;
        self.expected.words.clear();
        self.expected.phrases.clear();
        self.expected.takes_call = false;
    }

    /// Records that one of `words`, which a message calls `phrase`, could stand here.
    pub fn could_be(&mut self, phrase: &'static str, words: &[&'static str]) {
        self.expected.phrases.insert(phrase);
        self.expected.words.extend(words);
    }

    pub fn could_be_call(&mut self) {
        self.expected.takes_call = true;
    }

    /// Runs `read`. If that reads nothing, a message calls all that it tried `phrase`.
    pub fn called(
        &mut self,
        phrase: &'static str,
        read: impl FnOnce(&mut Self) -> Result<bool>,
    ) -> Result<bool> {
        let known = self.expected.phrases.len();
        let is_read = read(self)?;
        if !is_read {
            self.expected.phrases.truncate(known);
            self.could_be(phrase, &[]);
        }
        Ok(is_read)
    }

    /// Reads the keyword or punctuation, if it is next.
    pub fn eat(&mut self, word: &'static str) -> bool {
        self.eat_any(word, &[word]).is_some()
    }

    pub fn eat_any(
        &mut self,
        phrase: &'static str,
        words: &[&'static str],
    ) -> Option<&'static str> {
        let found = words.iter().copied().find(|word| self.next().is(word));
        match found {
            Some(_) => self.advance(),
            None => self.could_be(phrase, words),
        }
        found
    }

    pub fn expect(&mut self, word: &'static str) -> Result {
        let is_read = self.eat(word);
        self.require(is_read)
    }

    /// Stops at the next token unless `is_read`.
    pub fn require(&self, is_read: bool) -> Result {
        let (at, open_bracket) = (self.at, self.open_brackets.last().copied());
        let stop = || Unexpected { at, open_bracket, ..self.expected.clone() };
        if is_read { Ok(()) } else { Err(Stop::Unexpected(stop().into())) }
    }

    /// Runs `read`, and stops at the next token if that reads nothing.
    pub fn one(&mut self, read: impl FnOnce(&mut Self) -> Result<bool>) -> Result {
        let is_read = read(self)?;
        self.require(is_read)
    }

    /// Runs `read` until it reads nothing. It must read something once.
    pub fn several(&mut self, mut read: impl FnMut(&mut Self) -> Result<bool>) -> Result {
        self.one(&mut read)?;
        while read(self)? {}
        Ok(())
    }

    pub fn error(&self, at: usize, what: impl std::fmt::Display) -> Diagnostic {
        self.text.error(self.tokens[at].range.clone(), what)
    }

    /// Records that the token at this position breaks a rule beyond the grammar.
    pub fn breach(&mut self, at: usize, what: impl std::fmt::Display, hint: &str) {
        if self.breach.is_none() {
            self.breach = Some(self.error(at, what).hint(hint).into());
        }
    }

    /// Reads a token of this kind, if one is next.
    pub fn token(&mut self, kind: Kind, phrase: &'static str) -> bool {
        let is_next = self.next().kind == kind;
        match is_next {
            true => self.advance(),
            false if kind == Kind::Variable => self.could_be(phrase, &["?x"]),
            false => self.could_be(phrase, &[]),
        }
        is_next
    }

    /// Reads a variable, and gives its position.
    pub fn variable(&mut self) -> Option<usize> {
        self.token(Kind::Variable, "a variable").then(|| self.at - 1)
    }

    pub fn expect_variable(&mut self) -> Result<usize> {
        self.one(|this| Ok(this.variable().is_some())).map(|()| self.at - 1)
    }

    /// Reads an IRI in angle brackets.
    pub fn full_iri(&mut self) -> Result<bool> {
        let Token { kind, text, .. } = *self.next();
        if kind == Kind::Iri && !text.contains('\\') {
            let iri = &text[1..text.len() - 1];
            if let Err(cause) = IriRef::parse(iri) {
                return Err(self
                    .error(self.at, format_args!("the IRI is not valid: {cause}"))
                    .into());
            }
            if !self.has_base && Iri::parse(iri).is_err() {
                let error = self.error(self.at, "the IRI is relative, and there is no BASE");
                return Err(error.hint("write it in full, or with a prefix").into());
            }
        }
        Ok(self.token(Kind::Iri, "an IRI in angle brackets"))
    }

    /// Reads an IRI in angle brackets or a prefixed name.
    pub fn iri(&mut self) -> Result<bool> {
        let token = self.next();
        let prefix = token.text.split_once(':').filter(|_| token.kind == Kind::Name);
        match prefix.map(|(prefix, _)| prefix) {
            None | Some("_") => self.called("an IRI", Self::full_iri),
            Some(prefix) if self.prefixes.contains(&prefix) => Ok(self.token(Kind::Name, "")),
            Some(prefix) => {
                let error = Diagnostic::error(format!("the prefix `{prefix}:` is not declared"))
                    .at(self.text.file.span(token.range.clone()))
                    .hint(format!("begin the text with `PREFIX {prefix}: <…>`"));
                let known: Vec<String> = self.prefixes.iter().map(|it| format!("{it}:")).collect();
                Err(error.suggest(&format!("{prefix}:"), known.iter().map(|it| &**it)).into())
            }
        }
    }

    pub fn string(&mut self) -> Result<bool> {
        let Token { kind, text, .. } = *self.next();
        if kind != Kind::String {
            return Ok(self.token(Kind::String, "a string"));
        }
        let quote =
            &text[..if text.as_bytes().starts_with(&[text.as_bytes()[0]; 3]) { 3 } else { 1 }];
        let (mut chars, mut is_closed) = (text[quote.len()..].chars(), false);
        while !is_closed {
            is_closed = chars.as_str() == quote;
            match chars.next() {
                Some('\\') => match chars.next().filter(|c| !"tbnrf\"'\\uU".contains(*c)) {
                    Some(c) if !c.is_control() => {
                        let error = self.error(self.at, format_args!("`\\{c}` is no escape"));
                        return Err(error.hint(format!("write `\\\\{c}`")).into());
                    }
                    _ => {}
                },
                Some('\n' | '\r') if quote.len() == 1 => break,
                Some(_) => {}
                None => break,
            }
        }
        if !is_closed {
            return Err(self
                .error(self.at, format_args!("the string has no closing {quote}"))
                .into());
        }
        Ok(self.token(Kind::String, ""))
    }

    /// Reads a string with its language or datatype, a number, or a truth value.
    pub fn literal(&mut self) -> Result<bool> {
        if self.string()? {
            if self.next().text.starts_with('@') {
                self.advance();
            } else if self.next().is("^^") {
                self.advance();
                self.one(Self::iri)?;
            }
            return Ok(true);
        }
        let is_signed = self.next().is("+") || self.next().is("-");
        if is_signed && self.tokens[self.at + 1].kind == Kind::Number {
            self.advance();
        }
        Ok(self.token(Kind::Number, "a number")
            || self.eat_any("a truth value", &["true", "false"]).is_some())
    }
}

impl From<Diagnostic> for Stop {
    fn from(mistake: Diagnostic) -> Stop {
        Stop::Mistake(mistake.into())
    }
}
