//! Parses the clauses of a select-project-join query.
//!
//! sqlparser reads the tokens and the expressions. The clauses are read here, for two reasons:
//! whatever is not listed makes the query opaque instead of being overlooked, and each
//! expression keeps its place in the user's text, from which it is passed on.

use std::collections::HashMap;
use std::ops::Range;

use sqlparser::ast::{Expr, Ident};
use sqlparser::dialect::Precedence;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use crate::system::System;

/// A chain of operators nests as deeply as it is long, and dropping it recurses.
pub(super) const MAX_TOKENS: usize = 10_000;
pub(super) const MAX_DEPTH: usize = 24;

/// Words that may follow a table or an expression without being its alias.
const NOT_ALIASES: &str = "FROM WHERE UNION ON USING JOIN INNER CROSS NATURAL LEFT RIGHT FULL \
    OUTER STRAIGHT_JOIN EXCEPT INTERSECT ISNULL NOTNULL";

pub(super) struct Union {
    pub branches: Vec<Select>,
    /// Whether any DISTINCT, or UNION without ALL, applies to it.
    pub distinct: bool,
}

pub(super) struct Select {
    pub items: Vec<Item>,
    pub from: Vec<From>,
    pub conjuncts: Vec<Fragment>,
}

pub(super) enum Item {
    /// This is `*`, or `table.*`.
    All(Option<Ident>),
    Value(Box<Fragment>, Option<Ident>),
}

pub(super) enum From {
    Table(Vec<Ident>, Option<Ident>),
    Query(Union, Option<Ident>),
    Join(Box<From>, Box<From>, Constraint),
}

pub(super) enum Constraint {
    On(Vec<Fragment>),
    Using(Vec<Ident>),
    Natural,
}

pub(super) struct Fragment {
    pub expr: Expr,
    pub range: Range<usize>,
}

/// The SQL of a mapping, lens or view.
pub(super) struct SqlText {
    /// The statement as written, without a final `;`.
    pub statement: String,
    /// The text with its comments blanked.
    pub bare: String,
    /// The parsed query, or `None` if it is not select-project-join.
    pub query: Option<Union>,
    pub several: bool,
    /// The first statement's tokens without white space. There are none if they cannot be told.
    pub tokens: Vec<TokenWithSpan>,
    offsets: HashMap<Location, usize>,
}

impl SqlText {
    pub fn parse(sql: &str, system: &'static System) -> SqlText {
        let sql = sql.trim();
        let dialect = system.parser;
        let mut text = SqlText {
            statement: sql.trim_end_matches(|c: char| c == ';' || c.is_whitespace()).to_owned(),
            bare: sql.to_owned(),
            query: None,
            several: false,
            tokens: Vec::new(),
            offsets: HashMap::new(),
        };
        // Some systems run what stands in these comments.
        let hidden = sql.contains("/*!") || sql.contains("/*M!");
        let tokens = Tokenizer::new(dialect, sql).tokenize_with_location();
        let tokens = tokens.ok().filter(|_| !hidden).and_then(|all| text.locate(sql, all));
        text.tokens = tokens.unwrap_or_default();
        if (1..=MAX_TOKENS).contains(&text.tokens.len()) {
            let tokens = text.tokens.clone();
            // sqlparser takes `||` for concatenation, which with SQL modes it is only by a setting.
            let pipes = tokens.iter().any(|token| token.token == Token::StringConcat);
            let splits = !(pipes && system.semantics.has_sql_modes);
            let parser = Parser::new(dialect).with_tokens_with_locations(tokens);
            let mut outline = ClauseParser { parser, system, text: &text, splits, depth: 0 };
            let query = outline.union().filter(|_| outline.peek() == &Token::EOF);
            text.query = query;
        }
        text
    }

    /// Records the tokens' offsets, and returns those of the first statement without white space.
    fn locate(&mut self, sql: &str, all: Vec<TokenWithSpan>) -> Option<Vec<TokenWithSpan>> {
        let mut at = Location::new(1, 1);
        let mut chars = sql.chars();
        let (mut tokens, mut ended) = (Vec::new(), false);
        for mut token in all {
            let [start, end] = [token.span.start, token.span.end].map(|wanted| {
                while at < wanted {
                    at = match chars.next()? {
                        '\n' => Location::new(at.line + 1, 1),
                        _ => Location::new(at.line, at.column + 1),
                    };
                }
                self.offsets.insert(wanted, sql.len() - chars.as_str().len());
                Some(sql.len() - chars.as_str().len())
            });
            let range = start?..end?;
            match &token.token {
                Token::Whitespace(_) => {
                    self.bare.replace_range(range.clone(), &" ".repeat(range.len()))
                }
                Token::SemiColon if ended => {}
                Token::SemiColon => {
                    self.statement = sql[..range.start].trim_end().to_owned();
                    ended = true;
                }
                _ if ended => self.several = true,
                // With SQL modes, this may be a name or a string. Where no such name exists, the
                // query goes to the database as it is.
                Token::DoubleQuotedString(name) => {
                    token.token = Token::make_word(name, Some('"'));
                    tokens.push(token);
                }
                _ => tokens.push(token),
            }
        }
        Some(tokens)
    }

    pub fn range(&self, name: &[Ident]) -> Option<Range<usize>> {
        let (start, end) = (name.first()?.span.start, name.last()?.span.end);
        Some(*self.offsets.get(&start)?..*self.offsets.get(&end)?)
    }
}

/// Each method of this parser gives `None` for what is not select-project-join.
struct ClauseParser<'a> {
    parser: Parser<'a>,
    system: &'static System,
    text: &'a SqlText,
    /// Whether sqlparser's view of where a condition's ANDs stand can be trusted.
    splits: bool,
    depth: usize,
}

impl ClauseParser<'_> {
    fn peek(&self) -> &Token {
        &self.parser.peek_token_ref().token
    }

    fn sees(&self, words: &str) -> bool {
        is_one_of(Some(self.peek()), words)
    }

    fn word(&mut self, word: &str) -> bool {
        let found = self.sees(word);
        if found {
            self.parser.advance_token();
        }
        found
    }

    fn mark(&mut self, token: Token) -> bool {
        self.parser.consume_token(&token)
    }

    fn rewind(&mut self, index: usize) {
        while self.parser.index() > index {
            self.parser.prev_token();
        }
    }

    fn list<T>(&mut self, separator: Token, item: fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.mark(separator.clone()) {
            items.push(item(self)?);
        }
        Some(items)
    }

    fn parenthesised<T>(&mut self, inner: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        self.depth += 1;
        let value = (self.depth <= MAX_DEPTH && self.mark(Token::LParen)).then(|| inner(self));
        self.depth -= 1;
        value.flatten().filter(|_| self.mark(Token::RParen))
    }

    fn name(&mut self) -> Option<Ident> {
        let TokenWithSpan { token: Token::Word(word), span } = self.parser.next_token() else {
            return None;
        };
        Some(Ident { value: word.value, quote_style: word.quote_style, span })
    }

    fn alias(&mut self) -> Option<Option<Ident>> {
        let bare = matches!(self.peek(), Token::Word(_)) && !self.sees(NOT_ALIASES);
        if self.word("AS") || bare { self.name().map(Some) } else { Some(None) }
    }

    fn union(&mut self) -> Option<Union> {
        let mut union = Union { branches: Vec::new(), distinct: false };
        loop {
            let part = match self.word("SELECT") {
                true => self.select()?,
                false => self.parenthesised(Self::union)?,
            };
            union.branches.extend(part.branches);
            union.distinct |= part.distinct;
            if !self.word("UNION") {
                return Some(union);
            }
            union.distinct |= self.word("DISTINCT") || !self.word("ALL");
        }
    }

    fn select(&mut self) -> Option<Union> {
        let distinct = !self.word("ALL") && self.word("DISTINCT");
        let items = self.list(Token::Comma, Self::item)?;
        let from = self.word("FROM").then(|| self.list(Token::Comma, Self::joins))??;
        let conjuncts = if self.word("WHERE") { self.conjuncts()? } else { Vec::new() };
        Some(Union { branches: vec![Select { items, from, conjuncts }], distinct })
    }

    fn item(&mut self) -> Option<Item> {
        if self.mark(Token::Mul) {
            return Some(Item::All(None));
        }
        if let [Token::Word(_), Token::Period, Token::Mul] = self.parser.peek_tokens() {
            let table = self.name();
            return (self.mark(Token::Period) && self.mark(Token::Mul)).then_some(Item::All(table));
        }
        Some(Item::Value(self.fragment(0)?.into(), self.alias()?))
    }

    fn joins(&mut self) -> Option<From> {
        let mut left = self.table()?;
        for _ in 0..64 {
            let natural = self.word("NATURAL");
            let announced = self.word("INNER") || self.word("CROSS") || natural;
            if !self.word("JOIN") {
                return (!announced).then_some(left);
            }
            let right = self.table()?;
            let constraint = if natural {
                Constraint::Natural
            } else if self.word("USING") {
                Constraint::Using(self.parenthesised(|this| this.list(Token::Comma, Self::name))?)
            } else {
                Constraint::On(if self.word("ON") { self.conjuncts()? } else { Vec::new() })
            };
            left = From::Join(left.into(), right.into(), constraint);
        }
        None
    }

    fn table(&mut self) -> Option<From> {
        if let Token::SingleQuotedString(path) = self.peek().clone()
            && self.system.names.has_file_tables
        {
            self.parser.advance_token();
            return Some(From::Table(vec![Ident::with_quote('"', path)], self.alias()?));
        }
        if self.peek() != &Token::LParen {
            return Some(From::Table(self.list(Token::Period, Self::name)?, self.alias()?));
        }
        let mut ahead = (1..).map(|n| &self.parser.peek_nth_token_ref(n).token);
        if !is_one_of(ahead.find(|token| **token != Token::LParen), "SELECT") {
            return self.parenthesised(Self::joins);
        }
        Some(From::Query(self.parenthesised(Self::union)?, self.alias()?))
    }

    /// Parses an expression whose operators all bind more tightly than `precedence`.
    fn fragment(&mut self, precedence: u8) -> Option<Fragment> {
        let start = *self.text.offsets.get(&self.parser.peek_token_ref().span.start)?;
        let expr = self.parser.parse_subexpr(precedence).ok()?;
        let end = *self.text.offsets.get(&self.parser.get_current_token().span.end)?;
        Some(Fragment { expr, range: start..end })
    }

    /// Parses a condition, and cuts it at each AND that is not inside something else.
    fn conjuncts(&mut self) -> Option<Vec<Fragment>> {
        let start = self.parser.index();
        let whole = self.fragment(0)?;
        let end = self.parser.index();
        if !self.splits {
            return Some(vec![whole]);
        }
        self.rewind(start);
        let mut conjuncts = Vec::new();
        loop {
            let before = self.parser.index();
            let conjunct = self.fragment(self.system.parser.prec_value(Precedence::And))?;
            if matches!(conjunct.expr, Expr::Nested(_)) {
                self.rewind(before);
                conjuncts.extend(self.parenthesised(Self::conjuncts)?);
            } else {
                conjuncts.push(conjunct);
            }
            if !self.word("AND") {
                break;
            }
        }
        if self.parser.index() == end {
            return Some(conjuncts);
        }
        self.rewind(start);
        Some(vec![self.fragment(0)?])
    }
}

/// Whether a token is one of some unquoted `words`, which stand between spaces.
pub(super) fn is_one_of(token: Option<&Token>, words: &str) -> bool {
    matches!(token, Some(Token::Word(word)) if word.quote_style.is_none()
        && words.split(' ').any(|it| it.eq_ignore_ascii_case(&word.value)))
}
