//! Tells whether an SQL expression is a function of one row, and which columns it reads.
//!
//! An unknown function may aggregate, return a set or be random, so only listed ones pass.

use sqlparser::ast::{
    BinaryOperator as Binary, DataType, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArguments, Ident, UnaryOperator, Value,
};

const MAX_DEPTH: usize = 100;

/// Functions that give a value for any argument of their types.
const TOTAL: &str = "ascii btrim char_length character_length coalesce concat concat_ws greatest \
    hex if ifnull iif initcap instr lcase least left length lower ltrim md5 nullif octet_length \
    ontop_contains_group ontop_contains_role ontop_contains_role_or_group ontop_user \
    replace reverse right rtrim strpos translate trim typeof ucase upper";
/// Functions that some database fails on for some argument.
const PARTIAL: &str = "abs array_to_string ceil ceiling char chr date date_add date_format \
    date_part date_sub date_trunc datediff datetime day dayofmonth encode exp floor format \
    from_unixtime hour json_extract json_extract_path_text json_unquote json_value \
    jsonb_extract_path_text julianday ln locate log log10 lpad make_date minute mod month pow \
    power printf regexp_like regexp_replace regexp_substr repeat round rpad second sha1 sha2 sign \
    split_part sqrt st_asgeojson st_astext st_centroid st_force2d st_makepoint st_point \
    st_setsrid st_transform st_x st_y str_to_date strftime substr substring \
    substring_index time to_char to_date to_number to_timestamp trunc truncate year";
/// Aggregates, and functions that may change from call to call but give one value.
const SINGLE: &str = "array_agg avg bool_and bool_or count group_concat json_agg jsonb_agg max min \
    now string_agg sum";

#[derive(Default)]
pub(super) struct RowExpression<'a> {
    pub columns: Vec<&'a [Ident]>,
    /// Whether it may raise an error on a row that the query's conditions keep from it.
    pub may_fail: bool,
    /// Whether aggregates, windows and subqueries are accepted too.
    other_rows: bool,
}

pub(super) fn inspect(expr: &Expr) -> Option<RowExpression<'_>> {
    let mut found = RowExpression::default();
    found.visit(expr, 0)?;
    Some(found)
}

/// Returns the argument of `ST_AsText(argument)`.
pub(super) fn printed_shape(expr: &Expr) -> Option<&Expr> {
    let Expr::Function(function) = expr else { return None };
    let is_printing = function.name.to_string().eq_ignore_ascii_case("st_astext");
    if let [argument] = call(function).filter(|_| is_printing)?.0[..] {
        Some(argument)
    } else {
        None
    }
}

/// Whether an expression is sure not to return a set, which would multiply rows.
pub(super) fn is_single_valued(expr: &Expr) -> bool {
    RowExpression { other_rows: true, ..RowExpression::default() }.visit(expr, 0).is_some()
}

impl<'a> RowExpression<'a> {
    fn visit(&mut self, expr: &'a Expr, depth: usize) -> Option<()> {
        let (children, total): (Vec<&Expr>, bool) = match expr {
            _ if depth > MAX_DEPTH => return None,
            Expr::Identifier(name) => {
                self.columns.push(std::slice::from_ref(name));
                return Some(());
            }
            Expr::CompoundIdentifier(name) => {
                self.columns.push(name);
                return Some(());
            }
            Expr::Value(value) if matches!(value.value, Value::Placeholder(_)) => return None,
            Expr::Value(_) | Expr::TypedString(_) => return Some(()),
            Expr::Nested(expr)
            | Expr::IsNull(expr)
            | Expr::IsNotNull(expr)
            | Expr::IsTrue(expr)
            | Expr::IsNotTrue(expr)
            | Expr::IsFalse(expr)
            | Expr::IsNotFalse(expr)
            | Expr::Collate { expr, .. } => (vec![expr], true),
            Expr::UnaryOp { op, expr } => {
                (vec![expr], *op == UnaryOperator::Not || matches!(**expr, Expr::Value(_)))
            }
            Expr::IsDistinctFrom(a, b)
            | Expr::IsNotDistinctFrom(a, b)
            | Expr::Position { expr: a, r#in: b } => (vec![a, b], true),
            Expr::Like { expr, pattern, .. }
            | Expr::ILike { expr, pattern, .. }
            | Expr::SimilarTo { expr, pattern, .. }
            | Expr::RLike { expr, pattern, .. } => {
                (vec![expr, pattern], matches!(**pattern, Expr::Value(_)))
            }
            Expr::BinaryOp { left, op, right } => {
                use Binary::{And, Eq, Gt, GtEq, Lt, LtEq, NotEq, Or, StringConcat};
                let total =
                    matches!(op, And | Or | Eq | NotEq | Lt | LtEq | Gt | GtEq | StringConcat);
                (vec![left, right], total)
            }
            Expr::Between { expr, low, high, .. } => (vec![expr, low, high], true),
            Expr::InList { expr, list, .. } => ([&**expr].into_iter().chain(list).collect(), true),
            Expr::Cast { expr, data_type, .. } => (
                vec![expr],
                matches!(data_type, DataType::Text | DataType::Varchar(_) | DataType::Char(_)),
            ),
            Expr::Extract { expr, .. } | Expr::Ceil { expr, .. } | Expr::Floor { expr, .. } => {
                (vec![expr], false)
            }
            Expr::Interval(interval) => (vec![&interval.value], false),
            Expr::AtTimeZone { timestamp, time_zone } => (vec![timestamp, time_zone], false),
            Expr::Substring { expr, substring_from, substring_for, .. } => {
                let bounds = [substring_from, substring_for].into_iter().flatten().map(|it| &**it);
                let total = bounds.clone().all(|bound| matches!(bound, Expr::Value(_)));
                (bounds.chain([&**expr]).collect(), total)
            }
            Expr::Trim { expr, trim_what, trim_characters, .. } => {
                let rest = trim_characters.iter().flatten().chain(trim_what.as_deref());
                (rest.chain([&**expr]).collect(), true)
            }
            Expr::Case { operand, conditions, else_result, .. } => {
                let arms = conditions.iter().flat_map(|arm| [&arm.condition, &arm.result]);
                (arms.chain(operand.as_deref()).chain(else_result.as_deref()).collect(), true)
            }
            Expr::Subquery(_) | Expr::Exists { .. } if self.other_rows => return Some(()),
            Expr::Function(function) if self.other_rows && is_single(function) => return Some(()),
            Expr::Function(function) => call(function)?,
            _ => return None,
        };
        self.may_fail |= !total;
        children.into_iter().try_for_each(|child| self.visit(child, depth + 1))
    }
}

fn is_single(function: &Function) -> bool {
    let name = function.name.to_string();
    function.over.is_some() || SINGLE.split(' ').any(|known| known.eq_ignore_ascii_case(&name))
}

/// The arguments of a plain call to a listed function, and whether it is total.
pub(super) fn call(function: &Function) -> Option<(Vec<&Expr>, bool)> {
    let ([name], FunctionArguments::List(list)) = (&function.name.0[..], &function.args) else {
        return None;
    };
    let name = name.as_ident().filter(|name| name.quote_style.is_none())?;
    let listed =
        |names: &str| names.split(' ').any(|known| known.eq_ignore_ascii_case(&name.value));
    let plain = function.over.is_none()
        && function.filter.is_none()
        && function.within_group.is_empty()
        && list.clauses.is_empty();
    let arguments = list.args.iter().map(|argument| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(expr),
        _ => None,
    });
    (plain && (listed(TOTAL) || listed(PARTIAL)))
        .then_some((arguments.collect::<Option<_>>()?, listed(TOTAL)))
}
