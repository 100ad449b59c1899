//! Finds the calls of `ontop_user()` and `ontop_contains_…(x)` in SQL, and replaces them.
//!
//! Mappings are resolved once for all users, with the calls left in their SQL. A call that stands
//! by itself becomes a column, for which the compiler puts a constant. Any other stays in the text
//! that goes to the database, and is replaced there token by token.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use sqlparser::ast::{Expr, Ident, Value as Literal};
use sqlparser::tokenizer::Token;

use super::condition::Translator;
use super::row_expression;
use super::syntax::SqlText;
use super::user_name::Tokens;
use crate::definition::Operand;
use crate::edit::{Edit, Edited};
use crate::schema::{Column, ColumnSql, NativePiece, Printed};
use crate::system::{System, quoted};
use crate::user::{Membership, NAME_FUNCTION, Reads, SqlConstants, User, UserCall};
use crate::value::{Type, Value};

/// So many of a query's calls are each tried alone when the query is described.
const MOST_VARIED_CALLS: usize = 8;

const UNWRITABLE: &str = "one of them has a character that it may misread, or it cannot be made \
    to compare them exactly";

/// This fails with the reason why some SQL cannot be given a user's names.
type Sendable<T> = Result<T, &'static str>;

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
    /// The further ranges are those of the values with which the name is compared.
    Name(Range<usize>, Sendable<Vec<Range<usize>>>),
    ContainsText(Range<usize>, Membership, String),
    /// The ranges are the function's name with its opening bracket, and the closing bracket.
    Contains([Range<usize>; 2], Membership),
}

fn calls(sql: &str, system: &'static System) -> Vec<Call> {
    if Reads::of(sql) == Reads::Nothing {
        return Vec::new();
    }
    let (text, skipped) = (SqlText::parse(sql, system), sql.len() - sql.trim_start().len());
    let tokens = Tokens { all: &text.tokens, has_sql_modes: system.semantics.has_sql_modes };
    let token = |at: usize| tokens.token(at);
    let range = |first: usize, last: usize| {
        let ends = [first, last].map(|at| Ident::with_span(text.tokens[at].span, ""));
        text.range(&ends).map(|range| skipped + range.start..skipped + range.end)
    };
    let call = |at: usize| {
        let (Token::Word(word), Token::LParen) = (token(at)?, token(at + 1)?) else { return None };
        if word.quote_style.is_some() || at.checked_sub(1).and_then(token) == Some(&Token::Period) {
            return None;
        }
        let close = tokens.closing(at + 1)?;
        Some(match (Membership::of_function(&word.value), token(at + 2)?) {
            (None, Token::RParen) if word.value.eq_ignore_ascii_case(NAME_FUNCTION) => {
                let located = |operands: Vec<Range<usize>>| {
                    let operands = operands.into_iter().filter(|it| !it.is_empty());
                    operands.filter_map(|it| range(it.start, it.end - 1)).collect()
                };
                Call::Name(range(at, close)?, tokens.compared_with(at..close + 1).map(located))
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

/// Fails if the database might take a user's name for another in this SQL.
pub(super) fn check_uses_of_name(sql: &str, system: &'static System) -> Sendable<()> {
    calls(sql, system).into_iter().try_for_each(|call| match call {
        Call::Name(_, operands) => operands.map(drop),
        _ => Ok(()),
    })
}

/// Gives the text of a native column, with a made-up name in the place of each column.
pub(super) fn text_of(pieces: &[NativePiece]) -> String {
    pieces.iter().map(piece_text).collect()
}

fn piece_text(piece: &NativePiece) -> &str {
    if let NativePiece::Sql(sql) = piece { sql } else { " c " }
}

/// For whom the calls are replaced.
#[derive(Clone, Copy)]
enum Reader<'a> {
    User(&'a User),
    /// A made-up user, for whom a call holds if this gives true for its index among the calls.
    Sample(&'a dyn Fn(usize) -> bool),
}

/// Makes the edits that replace each call.
fn edits(sql: &str, constants: &dyn SqlConstants, reader: Reader<'_>) -> Sendable<Vec<Edit>> {
    let exact = constants.exact_text();
    let literal = |value: Value| constants.literal(&value).ok_or(UNWRITABLE);
    let text = |text: Option<&str>, [before, after]: &[String; 2]| {
        let literal = match text {
            Some(text) => literal(Value::text(text))?,
            None => "NULL".to_owned(),
        };
        Ok(format!("{before}{literal}{after}"))
    };
    let mut edits = Vec::new();
    for (index, call) in calls(sql, constants.system()).into_iter().enumerate() {
        let sends_names =
            matches!(reader, Reader::User(_)) && !matches!(call, Call::ContainsText(..));
        if sends_names && !constants.has_exact_text() {
            return Err(UNWRITABLE);
        }
        match call {
            Call::Name(range, operands) => {
                let (name, operands, alike) = match reader {
                    Reader::User(user) => (user.name.as_deref(), operands?, None),
                    Reader::Sample(holds) => {
                        let alike = constants.any_text().filter(|_| holds(index));
                        (Some("user"), operands.unwrap_or_default(), alike)
                    }
                };
                let around = alike.as_ref().unwrap_or(&exact);
                edits.push((range, text(name, around)?));
                // Otherwise an operand's type or collation could make another name match.
                let ends =
                    operands.iter().flat_map(|it| [it.start, it.end].into_iter().zip(around));
                edits.extend(ends.map(|(at, sql)| (at..at, sql.clone())));
            }
            Call::ContainsText(range, membership, name) => {
                let holds = match reader {
                    Reader::User(user) => membership.names(user).contains(&&*name),
                    Reader::Sample(holds) => holds(index),
                };
                edits.push((range, format!("({})", literal(Value::Bool(holds))?)));
            }
            Call::Contains([open, close], membership) => {
                // Each of these tests is NULL for NULL.
                let test = match reader {
                    Reader::Sample(holds) if holds(index) => "LIKE '%'".to_owned(),
                    Reader::User(user) if let names @ [_, ..] = &membership.names(user)[..] => {
                        let names = names.iter().map(|name| text(Some(name), &exact));
                        format!("IN ({})", names.collect::<Sendable<Vec<_>>>()?.join(", "))
                    }
                    _ => "NOT LIKE '%'".to_owned(),
                };
                edits.push((open, format!("({}(", exact[0])));
                edits.push((close, format!("){} {test})", exact[1])));
            }
        }
    }
    Ok(edits)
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

/// Replaces the calls in a query, or tells why the source cannot be sent the names.
pub fn query_for_user(sql: &str, constants: &dyn SqlConstants, user: &User) -> Sendable<String> {
    Ok(Edited::new(sql, edits(sql, constants, Reader::User(user))?).text)
}

/// Does for a native column what [`query_for_user`] does for a query.
pub fn pieces_for_user(
    pieces: &[NativePiece],
    constants: &dyn SqlConstants,
    user: &User,
) -> Sendable<Vec<NativePiece>> {
    let all = edits(&text_of(pieces), constants, Reader::User(user))?;
    let mut end = 0;
    // An edit lies within one piece. Those at a column put a text before it or after it.
    let edited = |piece: &NativePiece| {
        let start = end;
        end += piece_text(piece).len();
        let own = all.iter().filter(|(range, _)| (start..end).contains(&range.start));
        let own = own.map(|(range, text)| (range.start - start..range.end - start, text.clone()));
        let NativePiece::Sql(sql) = piece else {
            let (before, after): (Vec<Edit>, Vec<Edit>) = own.partition(|it| it.0.start <= 1);
            let texts = |edits: Vec<Edit>| edits.into_iter().map(|it| NativePiece::Sql(it.1));
            return Vec::from_iter(texts(before).chain([piece.clone()]).chain(texts(after)));
        };
        vec![NativePiece::Sql(Edited::new(sql, own.collect()).text)]
    };
    Ok(pieces.iter().flat_map(edited).collect())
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
            ["<".to_owned(), ">".to_owned()]
        }

        fn any_text(&self) -> Option<[String; 2]> {
            None
        }
    }

    #[test]
    fn only_calls_are_replaced_and_names_stay_text() {
        let user = User::named("o'ontop_user()").role("hr").group("a,b");
        for (sql, expected) in [
            (" x = ONTOP_USER ( )", " <x> = <'o''ontop_user()'>"),
            ("ontop_contains_role('hr'), ontop_contains_group('hr')", "(true), (false)"),
            ("ontop_contains_role_or_group(f(x))", "(<(f(x))> IN (<'hr'>, <'a,b'>))"),
            ("ontop_contains_group(ontop_user())", "(<(<'o''ontop_user()'>)> IN (<'a,b'>))"),
        ] {
            assert_eq!(query_for_user(sql, &Standard, &user).unwrap(), expected);
        }
        let others = "'ontop_user()', own.ontop_user(), ontop_user -- ontop_user()";
        assert_eq!(query_for_user(others, &Standard, &user).unwrap(), others);
        let nobody =
            query_for_user("ontop_user(), ontop_contains_role(x)", &Standard, &User::default());
        assert_eq!(nobody.unwrap(), "<NULL>, (<(x)> NOT LIKE '%')");
    }

    /// In these cases `@` stands for the call, and angle brackets for what makes a text exact.
    fn replaced(case: &str) -> Sendable<String> {
        let sql = case.replace(['<', '>'], "").replace('@', "ontop_user()");
        let sql = query_for_user(&sql, &Standard, &User::named("n"))?;
        Ok(sql.replace("<'n'>", "@"))
    }

    #[test]
    fn whatever_is_compared_with_the_name_becomes_an_exact_text() {
        for case in [
            "SELECT 1 FROM t WHERE NOT <t.end> != @ AND b",
            "SELECT 1 FROM t WHERE a AND <lower(b) || c> = lower(trim(@))",
            "SELECT 1 FROM t WHERE 'x' || (@) || 'y' = <coalesce(a, b)> ORDER BY 1",
            "SELECT 1 FROM t JOIN u ON CAST(@ AS text) = <u.a COLLATE nocase> JOIN v ON b",
            "SELECT <(a)> IS NOT DISTINCT FROM @, @ IS DISTINCT FROM <a + 1> b FROM t",
            "SELECT <CASE WHEN a THEN b END> = CASE WHEN c THEN @ ELSE 'x' END FROM t",
            "SELECT CASE <a> WHEN @ THEN 1 END, CASE @ WHEN <a> THEN 1 WHEN <f(b)> THEN 2 END",
            "SELECT 1 FROM t WHERE @ NOT IN (<a>, <f(b, c)>) OR <a> NOT IN ('x', upper(@))",
            "SELECT 1 WHERE @ IN (SELECT DISTINCT <a> FROM t UNION SELECT <b> c FROM u)",
            "SELECT 1 WHERE @ = ANY (SELECT <a> FROM t) OR <a> = ANY (SELECT @)",
            "SELECT 1 FROM t WHERE <a> = (SELECT @) OR <a> IN (SELECT 'x' UNION SELECT @)",
            "SELECT 1 FROM t WHERE <a> = TRIM(BOTH 'x' FROM @::text)",
            // The name is not compared in these, or no longer a text.
            "SELECT @ AS me, length(@) = 3, @::int = a, @ LIKE 'a%', position(@ IN a) FROM t",
            "SELECT * FROM (SELECT @ IS NULL AS a, own(@) AS b FROM t WHERE @ = ANY (c)) s",
        ] {
            assert_eq!(replaced(case).as_deref(), Ok(case));
        }
    }

    #[test]
    fn a_name_that_may_be_compared_unseen_is_refused() {
        for (case, reason) in [
            ("SELECT 1 FROM t WHERE a NOT LIKE '%,' || lower(@) || ',%'", "pattern"),
            ("SELECT 1 FROM t WHERE a ~ (@)", "pattern"),
            ("SELECT 1 FROM t WHERE regexp_like(a, @)", "pattern"),
            ("SELECT 1 FROM t JOIN (SELECT @ AS a) s USING (a)", "column"),
            ("SELECT 1 FROM t JOIN u ON a, (SELECT b, upper(@) c FROM v) s", "column"),
            ("SELECT 1 FROM (SELECT DISTINCT ON (a) @ AS b FROM t) s", "column"),
            ("WITH s (a) AS (VALUES ('x'), (@)) SELECT 1 FROM s", "column"),
            ("SELECT * FROM (SELECT (SELECT @) AS a) s", "column"),
            ("SELECT 1 FROM t WHERE (a, b) = (1, @)", "row"),
            ("SELECT 1 WHERE @ IN (SELECT * FROM t)", "row"),
            ("SELECT a FROM t INTERSECT SELECT @", "row"),
        ] {
            assert!(replaced(case).is_err_and(|it| it.contains(reason)), "{case}");
        }
    }
}
