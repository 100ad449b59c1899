//! Finds the calls of `ontop_user()` and `ontop_contains_…(x)` in SQL, and replaces them.
//!
//! Mappings are resolved once for all users, with the calls left in their SQL. A call that stands
//! by itself becomes a column, for which the compiler puts a constant. Any other stays in the text
//! that goes to the database, and is replaced there token by token.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use sqlparser::ast::{Expr, Ident, Value as Literal};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::condition::Translator;
use super::row_expression;
use super::syntax::{SqlText, is_one_of};
use crate::definition::Operand;
use crate::edit::{Edit, Edited};
use crate::schema::{Column, ColumnSql, NativePiece, Printed};
use crate::system::{System, quoted};
use crate::user::{Membership, NAME_FUNCTION, Reads, SqlConstants, User, UserCall};
use crate::value::{Type, Value};

/// So many of a query's calls are each tried alone when the query is described.
const MOST_VARIED_CALLS: usize = 8;

impl Translator<'_> {
    /// Translates a call whose argument is a constant or a column.
    pub fn user_call(&self, expr: &Expr) -> Option<Operand> {
        let Expr::Function(function) = expr else { return None };
        let (name, arguments) = (function.name.to_string(), row_expression::call(function)?.0);
        if name.eq_ignore_ascii_case(NAME_FUNCTION) && arguments.is_empty() {
            let column = Column {
                sql: ColumnSql::Native(vec![NativePiece::Sql(format!("{NAME_FUNCTION}()"))]),
                ..Column::new("", Type::Text)
            };
            return Some(operand(0, column, UserCall::Name));
        }
        let (membership, [argument]) = (Membership::of_function(&name)?, &arguments[..]) else {
            return None;
        };
        let argument = match argument {
            Expr::Value(value) if let Literal::SingleQuotedString(text) = &value.value => {
                self.plain_strings.then(|| Operand::Constant(Value::text(&**text)))?
            }
            other => self.operand(other)?,
        };
        let start = format!("{}(", membership.function());
        match argument {
            Operand::Constant(Value::Spelled(Type::Text, text)) => {
                let sql = NativePiece::Sql(format!("{start}{})", quoted(&text, '\'')));
                let column =
                    Column { sql: ColumnSql::Native(vec![sql]), ..Column::new("", Type::Bool) };
                Some(operand(0, column, UserCall::ContainsText(membership, text)))
            }
            Operand::Column { relation, column } if is_spelled_whole(&column) => {
                let call = column.wrapped(&start, ")", Type::Bool);
                Some(operand(relation, call, UserCall::ContainsColumn(membership, column)))
            }
            _ => None,
        }
    }
}

fn operand(relation: usize, column: Column, call: UserCall) -> Operand {
    let column = Column { user_call: Some(call), exact_equality: true, ..column };
    Operand::Column { relation, column: Arc::new(column) }
}

/// Whether a name can be compared with the column's spelling. Only the database drops a padding.
pub(super) fn is_spelled_whole(column: &Column) -> bool {
    column.printed != Some(Printed::Padded)
}

/// A call in the text of some SQL.
enum Call {
    /// The second range is that of a column with which the name is compared.
    Name(Range<usize>, Option<Range<usize>>),
    ContainsText(Range<usize>, Membership, String),
    /// The ranges are the function's name with its opening bracket, and the closing bracket.
    Contains([Range<usize>; 2], Membership),
}

fn calls(sql: &str, system: &'static System) -> Vec<Call> {
    if Reads::of(sql) == Reads::Nothing {
        return Vec::new();
    }
    let (text, skipped) = (SqlText::parse(sql, system), sql.len() - sql.trim_start().len());
    let token = |at: usize| text.tokens.get(at).map(|it| &it.token);
    let range = |first: usize, last: usize| {
        let ends = [first, last].map(|at| Ident::with_span(text.tokens[at].span, ""));
        text.range(&ends).map(|range| skipped + range.start..skipped + range.end)
    };
    let call = |at: usize| {
        let (Token::Word(word), Token::LParen) = (token(at)?, token(at + 1)?) else { return None };
        if word.quote_style.is_some() || at.checked_sub(1).and_then(token) == Some(&Token::Period) {
            return None;
        }
        let mut depth = 0;
        let close = (at + 1..text.tokens.len()).find(|at| {
            depth += i32::from(token(*at) == Some(&Token::LParen));
            depth -= i32::from(token(*at) == Some(&Token::RParen));
            depth == 0
        })?;
        Some(match (Membership::of_function(&word.value), token(at + 2)?) {
            (None, Token::RParen) if word.value.eq_ignore_ascii_case(NAME_FUNCTION) => {
                let column = compared_column(&text.tokens, at, close);
                Call::Name(range(at, close)?, column.and_then(|it| range(it.start, it.end - 1)))
            }
            (None, _) | (_, Token::RParen) => return None,
            (Some(membership), Token::SingleQuotedString(name))
                if close == at + 3 && !text.bare.contains('\\') =>
            {
                Call::ContainsText(range(at, close)?, membership, name.clone())
            }
            (Some(membership), _) => {
                Call::Contains([range(at, at + 1)?, range(close, close)?], membership)
            }
        })
    };
    (0..text.tokens.len()).filter_map(call).collect()
}

/// Finds the tokens of the column in `column = call`, `call <> column`, `column IN (…, call)` and
/// their like. The call has the tokens from `first` to `last`.
fn compared_column(tokens: &[TokenWithSpan], first: usize, last: usize) -> Option<Range<usize>> {
    let token = |at: usize| tokens.get(at).map(|it| &it.token);
    let is_word = |at: usize| matches!(token(at), Some(Token::Word(_)));
    let is_one_of = |at: usize, words: &str| is_one_of(token(at), words);
    let is_equality =
        |at: usize| matches!(token(at), Some(Token::Eq | Token::DoubleEq | Token::Neq));
    let ending_before = |end: usize| {
        let mut start =
            end.checked_sub(1).filter(|at| is_word(*at) && !is_one_of(*at, "END NULL"))?;
        while start >= 2 && token(start - 1) == Some(&Token::Period) {
            start -= 2;
        }
        let before = start.wrapping_sub(1);
        let is_whole = matches!(token(before), None | Some(Token::LParen | Token::Comma))
            || is_one_of(before, "SELECT WHERE HAVING ON AND OR NOT WHEN THEN ELSE");
        is_whole.then_some(start..end)
    };
    let before = first.checked_sub(1);
    if let Some(operator) = before.filter(|at| is_equality(*at)) {
        return ending_before(operator);
    }
    if is_equality(last + 1) && is_word(last + 2) && !is_one_of(last + 2, "CASE NULL NOT") {
        let mut end = last + 3;
        while token(end) == Some(&Token::Period) {
            end += 2;
        }
        let is_whole =
            matches!(token(end), None | Some(Token::RParen | Token::Comma | Token::Word(_)));
        return (is_whole && end <= tokens.len() && !is_one_of(end, "COLLATE"))
            .then_some(last + 2..end);
    }
    let mut depth = 0;
    let open = (0..first).rev().find(|at| {
        depth += i32::from(token(*at) == Some(&Token::RParen));
        depth -= i32::from(token(*at) == Some(&Token::LParen));
        depth < 0
    })?;
    let is_item = match is_one_of(open + 1, "SELECT") {
        true => first == open + 2 && token(last + 1) == Some(&Token::RParen),
        false => matches!(token(before?), Some(Token::LParen | Token::Comma)),
    };
    let keyword = open.checked_sub(1).filter(|at| is_item && is_one_of(*at, "IN"))?;
    ending_before(keyword - usize::from(is_one_of(keyword.wrapping_sub(1), "NOT")))
}

/// For whom the calls are replaced.
#[derive(Clone, Copy)]
enum Reader<'a> {
    User(&'a User),
    /// A made-up user, for whom a call holds if this gives true for its index among the calls.
    Sample(&'a dyn Fn(usize) -> bool),
}

/// Makes the edits that replace each call.
fn edits(sql: &str, constants: &dyn SqlConstants, reader: Reader<'_>) -> Option<Vec<Edit>> {
    let exact = constants.exact_text();
    let text = |text: Option<&str>, [before, after]: &[String; 2]| {
        let literal = match text {
            Some(text) => constants.literal(&Value::text(text))?,
            None => "NULL".to_owned(),
        };
        Some(format!("{before}{literal}{after}"))
    };
    let mut edits = Vec::new();
    for (index, call) in calls(sql, constants.system()).into_iter().enumerate() {
        let sends_names =
            matches!(reader, Reader::User(_)) && !matches!(call, Call::ContainsText(..));
        if sends_names && !constants.has_exact_text() {
            return None;
        }
        match call {
            Call::Name(range, column) => {
                let (name, alike) = match reader {
                    Reader::User(user) => (user.name.as_deref(), None),
                    Reader::Sample(holds) => {
                        (Some("user"), constants.any_text().filter(|_| holds(index)))
                    }
                };
                let around = alike.as_ref().unwrap_or(&exact);
                edits.push((range, text(name, around)?));
                // Otherwise the column's type or collation could make another name match.
                for (at, edit) in
                    column.iter().flat_map(|it| [it.start, it.end].into_iter().zip(around))
                {
                    edits.push((at..at, edit.clone()));
                }
            }
            Call::ContainsText(range, membership, name) => {
                let holds = match reader {
                    Reader::User(user) => membership.names(user).contains(&&*name),
                    Reader::Sample(holds) => holds(index),
                };
                edits.push((range, format!("({})", constants.literal(&Value::Bool(holds))?)));
            }
            Call::Contains([open, close], membership) => {
                // Each of these tests is NULL for NULL.
                let test = match reader {
                    Reader::Sample(holds) if holds(index) => "LIKE '%'".to_owned(),
                    Reader::User(user) if let names @ [_, ..] = &membership.names(user)[..] => {
                        let names = names.iter().map(|name| text(Some(name), &exact));
                        format!("IN ({})", names.collect::<Option<Vec<_>>>()?.join(", "))
                    }
                    _ => "NOT LIKE '%'".to_owned(),
                };
                edits.push((open, format!("({}(", exact[0])));
                edits.push((close, format!("){} {test})", exact[1])));
            }
        }
    }
    Some(edits)
}

/// Replaces the calls in a query, so that its source can describe the columns that any user gets.
///
/// A source that types a query by its rows gets those of several made-up users. For them all calls
/// hold, or none, or just one, or all but one.
pub fn for_any_user(sql: &str, constants: &dyn SqlConstants) -> String {
    let sample = |holds: &dyn Fn(usize) -> bool| {
        Edited::new(sql, edits(sql, constants, Reader::Sample(holds)).unwrap_or_default()).text
    };
    let count = calls(sql, constants.system()).len().min(MOST_VARIED_CALLS);
    if count == 0 || constants.any_text().is_none() {
        return sample(&|_| true);
    }
    let odd_ones =
        (0..=count).flat_map(|odd| [true, false].map(|it| sample(&|own| (own == odd) != it)));
    let samples = odd_ones.map(|sql| format!("SELECT * FROM ({sql}\n)"));
    Vec::from_iter(BTreeSet::from_iter(samples)).join(" UNION ALL ")
}

/// Replaces the calls in a query. It returns `None` if the source cannot be sent one of the names.
pub fn query_for_user(sql: &str, constants: &dyn SqlConstants, user: &User) -> Option<String> {
    Some(Edited::new(sql, edits(sql, constants, Reader::User(user))?).text)
}

/// Does for a native column what [`query_for_user`] does for a query.
pub fn pieces_for_user(
    pieces: &[NativePiece],
    constants: &dyn SqlConstants,
    user: &User,
) -> Option<Vec<NativePiece>> {
    fn text(piece: &NativePiece) -> &str {
        if let NativePiece::Sql(sql) = piece { sql } else { " c " }
    }
    let all = edits(&String::from_iter(pieces.iter().map(text)), constants, Reader::User(user))?;
    let mut end = 0;
    // An edit lies within one piece. Those at a column put a text before it or after it.
    let edited = |piece: &NativePiece| {
        let start = end;
        end += text(piece).len();
        let own = all.iter().filter(|(range, _)| (start..end).contains(&range.start));
        let own = own.map(|(range, text)| (range.start - start..range.end - start, text.clone()));
        let NativePiece::Sql(sql) = piece else {
            let (before, after): (Vec<Edit>, Vec<Edit>) = own.partition(|it| it.0.start <= 1);
            let texts = |edits: Vec<Edit>| edits.into_iter().map(|it| NativePiece::Sql(it.1));
            return Vec::from_iter(texts(before).chain([piece.clone()]).chain(texts(after)));
        };
        vec![NativePiece::Sql(Edited::new(sql, own.collect()).text)]
    };
    Some(pieces.iter().flat_map(edited).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug)]
    struct Standard;

    impl SqlConstants for Standard {
        fn system(&self) -> &'static System {
            &System::STANDARD
        }

        fn literal(&self, value: &Value) -> Option<String> {
            Some(value.as_str().map_or_else(|| value.to_string(), |text| quoted(text, '\'')))
        }

        fn exact_text(&self) -> [String; 2] {
            Default::default()
        }

        fn any_text(&self) -> Option<[String; 2]> {
            None
        }
    }

    #[test]
    fn only_calls_are_replaced_and_names_stay_text() {
        let user = User::named("o'ontop_user()").role("hr").group("a,b");
        for (sql, expected) in [
            (" x = ONTOP_USER ( )", " x = 'o''ontop_user()'"),
            ("ontop_contains_role('hr'), ontop_contains_group('hr')", "(true), (false)"),
            ("ontop_contains_role_or_group(f(x))", "((f(x)) IN ('hr', 'a,b'))"),
            ("ontop_contains_group(ontop_user())", "(('o''ontop_user()') IN ('a,b'))"),
        ] {
            assert_eq!(query_for_user(sql, &Standard, &user).unwrap(), expected);
        }
        let others = "'ontop_user()', own.ontop_user(), ontop_user -- ontop_user()";
        assert_eq!(query_for_user(others, &Standard, &user).unwrap(), others);
        let nobody =
            query_for_user("ontop_user(), ontop_contains_role(x)", &Standard, &User::default());
        assert_eq!(nobody.unwrap(), "NULL, ((x) NOT LIKE '%')");
    }
}
