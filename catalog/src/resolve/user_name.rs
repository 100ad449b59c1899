//! Finds the values with which some SQL compares the user's name.
//!
//! A database compares by the type and the collation of both sides, and so may take `Ann` for `ann`
//! or `01` for `1`. So the other side must become an exact text too. The search starts at a call of
//! `ontop_user()`, and goes outwards through all that makes another text of it. It reads tokens,
//! since the SQL may be in a dialect that the parser does not know.

use std::ops::Range;

use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::syntax::is_one_of;

/// These functions give a text if an argument is one.
const TEXT_FUNCTIONS: &str = "btrim coalesce concat concat_ws format greatest if ifnull iif \
    initcap lcase least left lower ltrim max min nullif nvl printf regexp_replace regexp_substr \
    replace right rtrim split_part substr substring substring_index translate trim ucase upper";
const TEXT_TYPES: &str = "char character citext name nchar nvarchar string text varchar varchar2";
const PATTERN_OPERATORS: &str = "GLOB ILIKE LIKE MATCH REGEXP RLIKE TO";
/// An operand, or a bracket that is not a function's, may follow these words.
const KEYWORDS: &str = "ALL AND AS BETWEEN BY DISTINCT ELSE EXCEPT FROM HAVING IN INTERSECT IS \
    JOIN LATERAL MATERIALIZED NOT ON OR QUALIFY SELECT THEN UNION VALUES WHEN WHERE XOR";

const AS_PATTERN: &str = "the user's name is part of a pattern, where a `_`, a `%` or a `.` in it \
    would match other names; use `=`, or a function such as `position` or `instr`";
const AS_COLUMN: &str = "the user's name is a column of a subquery, so the database could take it \
    for another name; call `ontop_user()` at the place where the name is needed";
const IN_ROW: &str = "the user's name is compared as part of a row, so the database could take it \
    for another name; compare `ontop_user()` with one value";

/// The tokens of one statement or expression. Positions and ranges count tokens.
pub(super) struct Tokens<'a> {
    pub all: &'a [TokenWithSpan],
    /// Whether `||` and `&&` may stand for OR and AND.
    pub has_sql_modes: bool,
}

/// What the SQL around a text does with it.
enum Use {
    /// The text is tested for equality with each of these operands.
    ComparedWith(Vec<Range<usize>>),
    /// The text is part of this larger one.
    PartOf(Range<usize>),
    /// The text is a column of the result, or a function or an operator makes something else of it.
    Other,
}

impl Use {
    fn compared_with(operand: Range<usize>) -> Use {
        Use::ComparedWith(vec![operand])
    }
}

impl Tokens<'_> {
    /// Lists the operands that are compared with the name in `call`, or tells why it cannot be done.
    pub fn compared_with(&self, mut call: Range<usize>) -> Result<Vec<Range<usize>>, &'static str> {
        loop {
            match self.use_of(self.start_before(call.start)..self.end_from(call.start))? {
                Use::ComparedWith(operands) => return Ok(operands),
                Use::PartOf(text) => call = text,
                Use::Other => return Ok(Vec::new()),
            }
        }
    }

    fn use_of(&self, text: Range<usize>) -> Result<Use, &'static str> {
        let (before, after) = (text.start.wrapping_sub(1), text.end);
        if self.is_pattern_operator(before) {
            return Err(AS_PATTERN);
        }
        if !self.keeps_text(text.clone()) {
            return Ok(Use::Other);
        }
        let mut operators = (text.start.saturating_sub(4)..text.start).rev();
        if let Some(at) = operators.rfind(|at| self.after_equality(*at) == Some(text.start)) {
            return Ok(self.compared_with_left(at));
        }
        if let Some(right) = self.after_equality(after) {
            return match self.is(right, "ALL ANY SOME") {
                true if self.is(right + 2, "SELECT WITH") => self.members(right + 1),
                true => Ok(Use::Other),
                false => Ok(Use::compared_with(right..self.end_from(right))),
            };
        }
        let operator = after + usize::from(self.is(after, "NOT"));
        let function = self.opening(text.start).map(|open| open.wrapping_sub(1));
        if self.is(operator, "IN") && !function.is_some_and(|at| self.is(at, "POSITION")) {
            return self.members(operator + 1);
        }
        let is_tested = self.is(operator, "BETWEEN IS ISNULL NOTNULL SIMILAR")
            || self.is(before, "AND BETWEEN")
            || self.is_comparison(before)
            || self.is_comparison(operator)
            || self.is_pattern_operator(operator);
        if is_tested { Ok(Use::Other) } else { self.use_within_brackets(text) }
    }

    /// Continues [`Tokens::use_of`] for a text that is no operator's operand.
    fn use_within_brackets(&self, text: Range<usize>) -> Result<Use, &'static str> {
        let (before, open) = (text.start.wrapping_sub(1), self.opening(text.start));
        let clause = self.clause(text.start);
        let is_column = clause.is_some_and(|at| self.is(at, "SELECT VALUES"));
        let Some((open, close)) = open.and_then(|open| Some((open, self.closing(open)?))) else {
            let compares_rows = (0..self.all.len()).any(|at| self.is(at, "EXCEPT INTERSECT MINUS"));
            return if is_column && compares_rows { Err(IN_ROW) } else { Ok(Use::Other) };
        };
        if self.is(open, "CASE") {
            return Ok(self.use_in_case(open..close + 1, before));
        }
        if clause.is_some() && !is_column || self.token(open) != Some(&Token::LParen) {
            // FROM is also a word of TRIM and SUBSTRING.
            let is_argument = self.is(open.wrapping_sub(1), "TRIM");
            return Ok(if is_argument { Use::PartOf(open - 1..close + 1) } else { Use::Other });
        }
        let head = open.wrapping_sub(1);
        if self.is(head, "IN") {
            let operator = head - usize::from(self.is(head.wrapping_sub(1), "NOT"));
            return Ok(self.compared_with_left(operator));
        }
        if self.is(head, "ALL ANY SOME") && self.after_equality(head.wrapping_sub(1)).is_some() {
            return Ok(self.compared_with_left(head - 1));
        }
        if self.is(head, "ROW") {
            return Err(IN_ROW);
        }
        if let Some(Token::Word(function)) = self.token(head).filter(|_| !self.is_boundary(head))
            && self.step(head) == 0
        {
            let is_regex = function.value.to_ascii_lowercase().starts_with("regexp_");
            let to_text = self.is(head, "CAST") && self.is(text.end + 1, TEXT_TYPES);
            return match is_regex && before != open {
                true => Err(AS_PATTERN),
                false if to_text || self.is(head, TEXT_FUNCTIONS) => {
                    Ok(Use::PartOf(head..close + 1))
                }
                false => Ok(Use::Other),
            };
        }
        let outer = self.clause(open);
        let is_table = self.is(head, "ALL AS EXCEPT INTERSECT JOIN LATERAL MATERIALIZED UNION")
            || outer
                .is_none_or(|at| self.is(at, "FROM") || self.is(at, "ON") && self.is_comma(head));
        if is_column && is_table {
            return Err(AS_COLUMN);
        }
        match !is_column && self.top_level(open + 1..close).any(|at| self.is_comma(at)) {
            true => Err(IN_ROW),
            false => Ok(Use::PartOf(open..close + 1)),
        }
    }

    /// Tells what a CASE does with the text that follows its token `before`.
    fn use_in_case(&self, case: Range<usize>, before: usize) -> Use {
        let operand = |start: usize| start..self.end_from(start);
        if before == case.start {
            let arms = self.top_level(case.start + 1..case.end - 1);
            let values = arms.filter(|at| self.is(*at, "WHEN")).map(|at| operand(at + 1));
            Use::ComparedWith(values.collect())
        } else if self.is(before, "WHEN") && !self.is(case.start + 1, "WHEN") {
            Use::compared_with(operand(case.start + 1))
        } else if self.is(before, "THEN ELSE") {
            Use::PartOf(case)
        } else {
            Use::Other
        }
    }

    fn compared_with_left(&self, operator: usize) -> Use {
        Use::compared_with(self.start_before(operator)..operator)
    }

    /// Finds the values of the list, or the column of the subquery, whose bracket is at `open`.
    fn members(&self, open: usize) -> Result<Use, &'static str> {
        let close = self.closing(open).filter(|_| self.step(open) > 0).ok_or(IN_ROW)?;
        let inside = self.top_level(open + 1..close);
        let leaders: Vec<usize> = match self.is(open + 1, "SELECT WITH") {
            true => inside.filter(|at| self.is(*at, "SELECT")).collect(),
            false => inside.filter(|at| self.is_comma(*at)).chain([open]).collect(),
        };
        let member = |leader: usize| {
            let start = leader + 1 + usize::from(self.is(leader + 1, "ALL DISTINCT"));
            let is_row = self.token(start) == Some(&Token::Mul) || self.is(start, "VALUES");
            if is_row { Err(IN_ROW) } else { Ok(start..self.end_from(start)) }
        };
        leaders.into_iter().map(member).collect::<Result<_, _>>().map(Use::ComparedWith)
    }

    /// Whether an operand has no operator but `||`, no cast but to a text, and no collation.
    fn keeps_text(&self, operand: Range<usize>) -> bool {
        self.top_level(operand).all(|at| match self.token(at) {
            Some(Token::DoubleColon) => self.is(at + 1, TEXT_TYPES),
            Some(Token::StringConcat | Token::Period) => true,
            _ => self.is_value(at) && !self.is(at, "COLLATE") || self.step(at) > 0,
        })
    }

    /// Finds the start of the operand that goes on at `end`.
    fn start_before(&self, end: usize) -> usize {
        let mut before = self.back_from(end);
        let outside = before.find(|at| self.is_boundary(*at)).or_else(|| self.opening(end));
        outside.map_or(0, |at| at + 1)
    }

    /// Finds the end of the operand that begins at `start`. A word after a value ends it.
    fn end_from(&self, start: usize) -> usize {
        let mut follows_value = false;
        let mut after = self.top_level(start..self.all.len());
        let end = after.find(|at| {
            let is_word = matches!(self.token(*at), Some(Token::Word(_)));
            let goes_on = match follows_value {
                true => self.is(*at, "COLLATE DIV FILTER MOD OVER"),
                false => self.is(*at, "BINARY"),
            };
            let ends = is_word && follows_value && !goes_on;
            follows_value = !goes_on && (self.is_value(*at) || self.step(*at) > 0);
            ends || self.step(*at) < 0 || !is_word && self.is_boundary(*at)
        });
        end.unwrap_or(self.all.len())
    }

    /// Finds the keyword of the clause that holds a token, within the same brackets.
    fn clause(&self, at: usize) -> Option<usize> {
        self.back_from(at).find(|at| {
            self.is(*at, "BY FROM HAVING ON QUALIFY SELECT VALUES WHERE")
                && !self.is(at.wrapping_sub(1), "DISTINCT")
        })
    }

    /// If a test for equality or inequality starts at `at`, this gives the position after it.
    fn after_equality(&self, at: usize) -> Option<usize> {
        match self.token(at)? {
            Token::Eq | Token::DoubleEq | Token::Neq | Token::Spaceship => Some(at + 1),
            _ if self.is(at, "IS") => {
                let next = at + 1 + usize::from(self.is(at + 1, "NOT"));
                match self.is(next, "DISTINCT") {
                    true => Some(next + 2),
                    // In SQLite, IS compares any two values.
                    false => (!self.is(next, "NULL TRUE FALSE UNKNOWN")).then_some(next),
                }
            }
            _ => None,
        }
    }

    /// Whether a token stands between two operands that a comparison cannot have as one.
    fn is_boundary(&self, at: usize) -> bool {
        let is_logical = matches!(self.token(at), Some(Token::StringConcat | Token::Overlap));
        self.is_comma(at)
            || self.is_comparison(at)
            || self.is_pattern_operator(at)
            || self.is(at, KEYWORDS)
            || is_logical && self.has_sql_modes
    }

    fn is_comparison(&self, at: usize) -> bool {
        use Token::{DoubleEq, Eq, Gt, GtEq, Lt, LtEq, Neq, Spaceship};
        matches!(self.token(at), Some(Eq | DoubleEq | Neq | Spaceship | Lt | LtEq | Gt | GtEq))
    }

    fn is_pattern_operator(&self, at: usize) -> bool {
        let has_tilde = self.token(at).is_some_and(|token| token.to_string().contains('~'));
        self.is(at, PATTERN_OPERATORS) || has_tilde && !self.is_value(at)
    }

    /// Whether a token is a word, a number or a string, rather than an operator.
    fn is_value(&self, at: usize) -> bool {
        self.token(at).is_some_and(|token| {
            matches!(token, Token::Word(_) | Token::Number(..) | Token::DollarQuotedString(_))
                || token.to_string().ends_with('\'')
        })
    }

    fn is_comma(&self, at: usize) -> bool {
        self.token(at) == Some(&Token::Comma)
    }

    /// Whether a token is one of some words. After a dot, any word is a name.
    fn is(&self, at: usize, words: &str) -> bool {
        is_one_of(self.token(at), words) && self.token(at.wrapping_sub(1)) != Some(&Token::Period)
    }

    pub fn token(&self, at: usize) -> Option<&Token> {
        self.all.get(at).map(|it| &it.token)
    }

    /// Tells how a token changes the depth of brackets, among which CASE and END count.
    fn step(&self, at: usize) -> i32 {
        match self.token(at) {
            Some(Token::LParen | Token::LBracket) => 1,
            Some(Token::RParen | Token::RBracket) => -1,
            _ => i32::from(self.is(at, "CASE")) - i32::from(self.is(at, "END")),
        }
    }

    /// Lists the tokens of a range that are in no bracket of it. Of a pair, only the first is listed.
    fn top_level(&self, range: Range<usize>) -> impl Iterator<Item = usize> {
        let mut depth = 0;
        range.filter(move |at| {
            let is_outside = depth <= 0;
            depth += self.step(*at);
            is_outside
        })
    }

    /// Lists the tokens before `end` that are within the same brackets, from right to left.
    fn back_from(&self, end: usize) -> impl Iterator<Item = usize> {
        let start = self.opening(end).map_or(0, |open| open + 1);
        Vec::from_iter(self.top_level(start..end)).into_iter().rev()
    }

    /// Finds the innermost bracket that is open at a token.
    fn opening(&self, at: usize) -> Option<usize> {
        let mut depth = 0;
        (0..at.min(self.all.len())).rev().find(|at| {
            depth += self.step(*at);
            depth > 0
        })
    }

    pub fn closing(&self, open: usize) -> Option<usize> {
        self.top_level(open + 1..self.all.len()).find(|at| self.step(*at) < 0)
    }
}
