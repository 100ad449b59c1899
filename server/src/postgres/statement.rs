//! Cuts a text into statements, and tells what each asks for.

use std::sync::Arc;

use ontolake_engine::internal::{is_sparql, with_large_stack};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use super::catalog::CatalogQuery;
use super::error::{Error, MISTAKE, NOT_SUPPORTED, Result};
use crate::running::Failure;

#[derive(Clone)]
pub(super) enum Statement {
    Empty,
    Query(Query),
    /// This has the tag with which it is answered. A snapshot for several statements cannot be had.
    Transaction {
        tag: &'static str,
        is_open: Option<bool>,
        wants_snapshot: bool,
    },
    /// Without a value, the setting is reset.
    Set {
        tag: &'static str,
        name: String,
        value: Option<String>,
        is_local: bool,
    },
    ResetAll,
    DiscardAll,
    /// Without a name, these two are about all prepared statements or all cursors.
    Deallocate(Option<String>),
    CloseCursor(Option<String>),
    DeclareCursor {
        name: String,
        is_held: bool,
        query: Query,
    },
    Fetch {
        name: String,
        count: usize,
    },
}

/// A statement that gives rows.
#[derive(Clone)]
pub(super) enum Query {
    /// SQL or SPARQL for the engine.
    Graph(Arc<str>),
    Catalog(Arc<CatalogQuery>),
    Show(String),
}

/// Reads the statements of a text, of which there is at least one.
pub(super) async fn parse(text: String) -> Result<Vec<Statement>> {
    let parsed = with_large_stack(move || statements(&text)).await.map_err(Failure::from)??;
    Ok(if parsed.is_empty() { vec![Statement::Empty] } else { parsed })
}

fn statements(text: &str) -> Result<Vec<Statement>> {
    if is_sparql(text) {
        return Ok(vec![Statement::Query(Query::Graph(
            text.trim_end().trim_end_matches(';').into(),
        ))]);
    }
    let tokens = Tokenizer::new(&PostgreSqlDialect {}, text).tokenize_with_location();
    let mut tokens =
        tokens.map_err(|why| Error::new(MISTAKE, format_args!("invalid SQL: {why}")))?;
    tokens.retain(|it| !matches!(it.token, Token::Whitespace(_)));
    let mut source = Source { text, offset: 0, location: Location::new(1, 1) };
    let parts = tokens.split(|it| it.token == Token::SemiColon).filter(|part| !part.is_empty());
    parts.map(|part| Words(part).statement(&mut source)).collect()
}

/// A text, and a place in it that only moves forward.
struct Source<'a> {
    text: &'a str,
    offset: usize,
    location: Location,
}

impl Source<'_> {
    fn offset_of(&mut self, location: Location) -> usize {
        for character in self.text[self.offset..].chars() {
            if self.location >= location {
                break;
            }
            self.offset += character.len_utf8();
            self.location = match character {
                '\n' => Location::new(self.location.line + 1, 1),
                _ => Location::new(self.location.line, self.location.column + 1),
            };
        }
        self.offset
    }
}

/// The tokens of one statement that have not been read.
struct Words<'a>(&'a [TokenWithSpan]);

impl Words<'_> {
    /// Skips the keywords, which are separated by spaces, if they come next.
    fn eat(&mut self, keywords: &str) -> bool {
        let mut rest = self.0.iter();
        let is_next = |keyword: &str| {
            matches!(rest.next().map(|it| &it.token), Some(Token::Word(word))
                if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(keyword))
        };
        let is_found = keywords.split(' ').all(is_next);
        self.0 = if is_found { rest.as_slice() } else { self.0 };
        is_found
    }

    fn eat_token(&mut self, token: &Token) -> bool {
        self.0.first().is_some_and(|it| it.token == *token) && self.0.split_off_first().is_some()
    }

    fn contains(&self, keywords: &str) -> bool {
        (0..self.0.len()).any(|start| Words(&self.0[start..]).eat(keywords))
    }

    /// Reads a name, whose parts may be joined by dots.
    fn name(&mut self) -> Result<String> {
        let mut parts = Vec::new();
        while parts.is_empty() || self.eat_token(&Token::Period) {
            parts.push(match self.0.split_off_first().map(|it| &it.token) {
                Some(Token::Word(word)) if word.quote_style.is_some() => word.value.clone(),
                Some(Token::Word(word)) => word.value.to_lowercase(),
                _ => return Err(Error::new(MISTAKE, "invalid SQL: expected a name")),
            });
        }
        Ok(parts.join("."))
    }

    fn name_unless_all(&mut self) -> Result<Option<String>> {
        (!self.eat("ALL")).then(|| self.name()).transpose()
    }

    fn setting(&mut self) -> Result<String> {
        let spelled = [
            ("TIME ZONE", "timezone"),
            ("TRANSACTION ISOLATION LEVEL", "transaction_isolation"),
            ("SESSION AUTHORIZATION", "session_authorization"),
            ("AUTHORIZATION", "session_authorization"),
            ("NAMES", "client_encoding"),
            ("SCHEMA", "search_path"),
        ];
        let found = spelled.into_iter().find(|(keywords, _)| self.eat(keywords));
        found.map_or_else(|| self.name(), |(_, name)| Ok(name.to_owned()))
    }

    fn statement(mut self, source: &mut Source<'_>) -> Result<Statement> {
        let transactions = [
            ("BEGIN", "BEGIN", Some(true)),
            ("START TRANSACTION", "START TRANSACTION", Some(true)),
            ("COMMIT", "COMMIT", Some(false)),
            ("END", "COMMIT", Some(false)),
            ("ROLLBACK", "ROLLBACK", Some(false)),
            ("ABORT", "ROLLBACK", Some(false)),
            ("SAVEPOINT", "SAVEPOINT", None),
            ("RELEASE", "RELEASE", None),
            ("SET TRANSACTION", "SET", None),
            ("SET SESSION CHARACTERISTICS", "SET", None),
            ("UNLISTEN", "UNLISTEN", None),
        ];
        if let Some((_, tag, is_open)) = transactions.into_iter().find(|it| self.eat(it.0)) {
            let goes_on = self.contains("TO") || self.contains("AND CHAIN");
            let wants_snapshot = self.contains("REPEATABLE READ") || self.contains("SERIALIZABLE");
            return Ok(Statement::Transaction {
                tag,
                is_open: is_open.filter(|_| !goes_on),
                wants_snapshot,
            });
        }
        let is_listing = |it: &&str| Words(self.0).eat(&format!("SHOW {it}"));
        let is_listing = ["TABLES", "COLUMNS", "FUNCTIONS"].iter().any(is_listing);
        Ok(match () {
            () if self.eat("SET") => self.set()?,
            () if self.eat("RESET ALL") => Statement::ResetAll,
            () if self.eat("RESET") => {
                Statement::Set { tag: "RESET", name: self.setting()?, value: None, is_local: false }
            }
            () if self.eat("DISCARD ALL") => Statement::DiscardAll,
            () if self.eat("DEALLOCATE PREPARE") || self.eat("DEALLOCATE") => {
                Statement::Deallocate(self.name_unless_all()?)
            }
            () if self.eat("CLOSE") => Statement::CloseCursor(self.name_unless_all()?),
            () if self.eat("DECLARE") => self.declare(source)?,
            () if self.eat("FETCH") => self.fetch()?,
            () if !is_listing && self.eat("SHOW") => Statement::Query(Query::Show(self.setting()?)),
            () => Statement::Query(self.query(source)?),
        })
    }

    fn set(mut self) -> Result<Statement> {
        let is_local = !self.eat("SESSION") && self.eat("LOCAL");
        let name = self.setting()?;
        _ = self.eat("TO") || self.eat_token(&Token::Eq);
        let piece = |it: &TokenWithSpan| match &it.token {
            Token::SingleQuotedString(text) => text.clone(),
            Token::Comma => ", ".to_owned(),
            other => other.to_string(),
        };
        let value = (!self.eat("DEFAULT")).then(|| self.0.iter().map(piece).collect());
        Ok(Statement::Set { tag: "SET", name, value, is_local })
    }

    fn declare(mut self, source: &mut Source<'_>) -> Result<Statement> {
        let name = self.name()?;
        while self.eat("NO SCROLL") || self.eat("INSENSITIVE") || self.eat("ASENSITIVE") {}
        let is_cursor = self.eat("CURSOR");
        let is_held = !self.eat("WITHOUT HOLD") && self.eat("WITH HOLD");
        if !is_cursor || !self.eat("FOR") {
            return Err(Error::new(NOT_SUPPORTED, "a cursor can be neither BINARY nor SCROLL"));
        }
        Ok(Statement::DeclareCursor { name, is_held, query: self.query(source)? })
    }

    fn fetch(mut self) -> Result<Statement> {
        _ = self.eat("FORWARD") || self.eat("NEXT");
        let count = match self.0.first().map(|it| &it.token) {
            Some(Token::Number(digits, _)) => self.0.split_off_first().and(digits.parse().ok()),
            _ => Some(if self.eat("ALL") { usize::MAX } else { 1 }),
        };
        _ = self.eat("FROM") || self.eat("IN");
        match count.filter(|_| self.0.len() == 1) {
            Some(count) => Ok(Statement::Fetch { name: self.name()?, count }),
            None => Err(Error::new(NOT_SUPPORTED, "a cursor only moves forward")),
        }
    }

    fn query(self, source: &mut Source<'_>) -> Result<Query> {
        if let Some(query) = CatalogQuery::parse(self.0)? {
            return Ok(Query::Catalog(query.into()));
        }
        let (Some(first), Some(last)) = (self.0.first(), self.0.last()) else {
            return Err(Error::new(MISTAKE, "invalid SQL: expected a query"));
        };
        let range = source.offset_of(first.span.start)..source.offset_of(last.span.end);
        Ok(Query::Graph(source.text[range].into()))
    }
}
