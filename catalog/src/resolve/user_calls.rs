//! Finds the calls of `ontop_user()` and `ontop_contains_…(x)` in SQL, and replaces them.
//!
//! Mappings are resolved once for all users, with the calls left in their SQL. A call that stands
//! by itself becomes a column, for which the compiler puts a constant. Any other stays in the text
//! that goes to the database, and is replaced there token by token.

use std::ops::Range;
use std::sync::Arc;

use sqlparser::ast::{Expr, Ident, Value as Literal};
use sqlparser::tokenizer::Token;

use super::condition::Translator;
use super::row_expression;
use super::syntax::SqlText;
use crate::definition::Operand;
use crate::edit::{Edit, Edited};
use crate::schema::{Column, ColumnSql, NativePiece, Printed};
use crate::system::{System, quoted};
use crate::user::{Membership, NAME_FUNCTION, Reads, SqlConstants, User, UserCall};
use crate::value::{Type, Value};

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
    Name(Range<usize>),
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
                Call::Name(range(at, close)?)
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

/// Makes the edits that replace each call. Without a user, the calls let every row pass.
fn edits(sql: &str, constants: &dyn SqlConstants, user: Option<&User>) -> Option<Vec<Edit>> {
    let [before, after] = constants.exact_text();
    let text = |text: Option<&str>| {
        let literal = match text {
            Some(text) => constants.literal(&Value::text(text))?,
            None => "NULL".to_owned(),
        };
        Some(format!("{before}{literal}{after}"))
    };
    let mut edits = Vec::new();
    for call in calls(sql, constants.system()) {
        match (call, user) {
            (Call::Name(range), Some(user)) => edits.push((range, text(user.name.as_deref())?)),
            (Call::Name(range), None) => {
                edits.push((range, constants.any_text().or_else(|| text(Some("user")))?));
            }
            (Call::ContainsText(range, membership, name), _) => {
                let holds = user.is_none_or(|user| membership.names(user).contains(&&*name));
                edits.push((range, format!("({})", constants.literal(&Value::Bool(holds))?)));
            }
            (Call::Contains([open, close], membership), _) => {
                // Each of these tests is NULL for NULL.
                let test = match user.map(|user| membership.names(user)) {
                    None => "LIKE '%'".to_owned(),
                    Some(names) if names.is_empty() => "NOT LIKE '%'".to_owned(),
                    Some(names) => {
                        let names = names.into_iter().map(|name| text(Some(name)));
                        format!("IN ({})", names.collect::<Option<Vec<_>>>()?.join(", "))
                    }
                };
                edits.push((open, format!("({before}(")));
                edits.push((close, format!("){after} {test})")));
            }
        }
    }
    Some(edits)
}

/// Replaces the calls in a query, so that its source can describe the columns that any user gets.
pub fn for_any_user(sql: &str, constants: &dyn SqlConstants) -> String {
    Edited::new(sql, edits(sql, constants, None).unwrap_or_default()).text
}

/// Replaces the calls in a query. It returns `None` if the source cannot be sent one of the names.
pub fn query_for_user(sql: &str, constants: &dyn SqlConstants, user: &User) -> Option<String> {
    Some(Edited::new(sql, edits(sql, constants, Some(user))?).text)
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
    let all = edits(&String::from_iter(pieces.iter().map(text)), constants, Some(user))?;
    let mut end = 0;
    // An edit covers no column, so it lies within one piece.
    let edited = |piece: &NativePiece| {
        let start = end;
        end += text(piece).len();
        let NativePiece::Sql(sql) = piece else { return piece.clone() };
        let own = all.iter().filter(|(range, _)| (start..end).contains(&range.start));
        let own = own.map(|(range, text)| (range.start - start..range.end - start, text.clone()));
        NativePiece::Sql(Edited::new(sql, own.collect()).text)
    };
    Some(pieces.iter().map(edited).collect())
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

        fn any_text(&self) -> Option<String> {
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
