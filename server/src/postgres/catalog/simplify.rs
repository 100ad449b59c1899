//! Prepares a query on the catalog: names its columns, finds their types, and empties what is empty.
//!
//! The graph has no indexes, constraints, functions or triggers. A SELECT that joins one of their
//! tables has no rows, so it is replaced by one that has the same columns and reads nothing. That
//! spares us the rare SQL with which tools take such rows apart.

use std::collections::HashMap;
use std::ops::ControlFlow;

use ontolake_engine::arrow::datatypes::DataType;
use sqlparser::ast::{
    BinaryOperator, CastKind, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, GroupByExpr,
    Ident, JoinOperator, Query, Select, SelectItem, SetExpr, TableFactor, TableWithJoins,
    UnaryOperator, Value, VisitMut, VisitorMut, visit_expressions,
};

use super::{bare_name, database, functions};

/// The types of the columns and aliases that a query may name. A name is taken to have one type
/// wherever it stands, which holds since each table of the catalog has its own prefix.
pub(super) struct Types {
    by_name: HashMap<String, String>,
    /// The types of the outermost columns, unless the query has `*` there.
    outermost: Option<Vec<String>>,
}

pub(super) fn simplify(query: &mut Query) -> Types {
    let mut types = Types { by_name: database::column_types().clone(), outermost: None };
    _ = query.visit(&mut types);
    types
}

fn first_select(body: &SetExpr) -> Option<&Select> {
    match body {
        SetExpr::Select(select) => Some(select),
        SetExpr::Query(query) => first_select(&query.body),
        SetExpr::SetOperation { left, .. } => first_select(left),
        _ => None,
    }
}

fn item(item: &SelectItem) -> Option<(&Expr, &Ident)> {
    if let SelectItem::ExprWithAlias { expr, alias } = item { Some((expr, alias)) } else { None }
}

/// Gives the name of a type in `schema.sql` for one that a cast names.
pub(super) fn cast_type(ty: &sqlparser::ast::DataType) -> String {
    let written = ty.to_string().to_lowercase().replace("pg_catalog.", "");
    let name = match written.split('(').next().unwrap_or_default() {
        _ if written.ends_with("[]") => "text_array",
        "bool" | "boolean" => "bool",
        "int2" | "smallint" => "int2",
        "int" | "int4" | "integer" => "int4",
        "int8" | "bigint" | "oid" => "int8",
        "real" | "float4" | "float8" | "double precision" | "numeric" => "float8",
        own @ ("regclass" | "regtype" | "regnamespace" | "regproc") => own,
        _ => "text",
    };
    name.to_owned()
}

impl Types {
    /// Gives the name of an expression's type, or `None` for a bare NULL.
    pub fn of(&self, expr: &Expr) -> Option<String> {
        use BinaryOperator as B;
        let name = match expr {
            Expr::Identifier(name) => return self.by_name.get(&name.value.to_lowercase()).cloned(),
            Expr::CompoundIdentifier(parts) => {
                return self.of(&Expr::Identifier(parts.last()?.clone()));
            }
            Expr::Nested(inner) | Expr::Collate { expr: inner, .. } => return self.of(inner),
            Expr::Cast { data_type, .. } => return Some(cast_type(data_type)),
            Expr::Subquery(query) => {
                return self.of(item(first_select(&query.body)?.projection.first()?)?.0);
            }
            Expr::Case { conditions, else_result, .. } => {
                let mut results =
                    conditions.iter().map(|it| &it.result).chain(else_result.as_deref());
                return results.find_map(|result| self.of(result));
            }
            Expr::Value(value) => match &value.value {
                Value::Null | Value::Placeholder(_) => return None,
                Value::Boolean(_) => "bool",
                Value::Number(digits, _) if digits.parse::<i32>().is_ok() => "int4",
                Value::Number(digits, _) if digits.parse::<i64>().is_ok() => "int8",
                Value::Number(..) => "float8",
                _ => "text",
            },
            Expr::Function(call) if matches!(call.args, FunctionArguments::Subquery(_)) => {
                "text_array"
            }
            Expr::Function(call) => match functions::find(&bare_name(&call.name))?.0 {
                functions::SAME => return arguments(&call.args).find_map(|it| self.of(it)),
                name => name,
            },
            Expr::BinaryOp { op: B::StringConcat, .. } => "text",
            Expr::BinaryOp {
                left,
                op:
                    B::Plus
                    | B::Minus
                    | B::Multiply
                    | B::Divide
                    | B::Modulo
                    | B::BitwiseAnd
                    | B::BitwiseOr
                    | B::PGBitwiseShiftLeft
                    | B::PGBitwiseShiftRight,
                right,
            } => {
                let is_float =
                    [left, right].iter().any(|it| self.of(it).as_deref() == Some("float8"));
                if is_float { "float8" } else { "int8" }
            }
            Expr::UnaryOp { op: UnaryOperator::Minus | UnaryOperator::Plus, expr } => {
                return self.of(expr);
            }
            Expr::Array(_) => "text_array",
            Expr::Position { .. } => "int4",
            Expr::Substring { .. } | Expr::Trim { .. } | Expr::CompoundFieldAccess { .. } => "text",
            _ => "bool",
        };
        Some(name.to_owned())
    }

    /// Pairs the names that SQLite gives the answer's columns with their types.
    pub fn of_answer(&self, names: Vec<String>) -> Vec<(String, DataType)> {
        let column = |(index, name): (usize, String)| {
            let own = self.outermost.as_ref().and_then(|types| types.get(index));
            let ty = match own.or(self.by_name.get(&name.to_lowercase())).map_or("text", |it| it) {
                "bool" => DataType::Boolean,
                "int2" => DataType::Int16,
                "int4" | "int" => DataType::Int32,
                "int8" => DataType::Int64,
                "float8" => DataType::Float64,
                "text_array" => DataType::new_list(DataType::Utf8, true),
                _ => DataType::Utf8,
            };
            (name, ty)
        };
        names.into_iter().enumerate().map(column).collect()
    }
}

pub(super) fn arguments(all: &FunctionArguments) -> impl Iterator<Item = &Expr> {
    let list = if let FunctionArguments::List(list) = all { &list.args[..] } else { &[] };
    list.iter().filter_map(|it| match it {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(expr),
        _ => None,
    })
}

/// Gives a name as PostgreSQL reads it, in quotes.
pub(super) fn folded(name: &Ident) -> Ident {
    let value =
        if name.quote_style.is_some() { name.value.clone() } else { name.value.to_lowercase() };
    Ident::with_quote('"', value)
}

/// Names a column that has no alias, as PostgreSQL does.
fn default_name(expr: &Expr) -> Ident {
    match expr {
        Expr::Identifier(name) => name.clone(),
        Expr::CompoundIdentifier(parts) if let Some(name) = parts.last() => name.clone(),
        Expr::Function(call) => Ident::new(bare_name(&call.name)),
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } => default_name(inner),
        _ => Ident::new("?column?"),
    }
}

fn is_emptied(select: &Select) -> bool {
    select.from.is_empty() && select.selection == Some(Expr::value(Value::Boolean(false)))
}

fn is_empty(factor: &TableFactor) -> bool {
    match factor {
        TableFactor::Table { name, args: None, .. } => database::is_always_empty(&bare_name(name)),
        TableFactor::Derived { subquery, .. } => {
            matches!(&*subquery.body, SetExpr::Select(select) if is_emptied(select))
        }
        TableFactor::NestedJoin { table_with_joins, .. } => joins_nothing(table_with_joins),
        _ => false,
    }
}

fn joins_nothing(TableWithJoins { relation, joins }: &TableWithJoins) -> bool {
    use JoinOperator as J;
    joins.iter().fold(is_empty(relation), |is_left_empty, join| match join.join_operator {
        J::Join(_) | J::Inner(_) | J::CrossJoin(_) => is_left_empty || is_empty(&join.relation),
        J::Left(_) | J::LeftOuter(_) => is_left_empty,
        _ => false,
    })
}

/// Whether a SELECT may give a row even if it reads none, since it aggregates without groups.
fn may_aggregate_all(select: &Select) -> bool {
    let is_aggregate = |expr: &Expr| match expr {
        Expr::Function(call) if functions::AGGREGATES.contains(&&*bare_name(&call.name)) => {
            ControlFlow::Break(())
        }
        _ => ControlFlow::Continue(()),
    };
    // An aggregate inside a subquery belongs to that.
    let mut own = select.projection.clone();
    _ = sqlparser::ast::visit_expressions_mut(&mut own, |expr| {
        if matches!(expr, Expr::Subquery(_) | Expr::Exists { .. }) {
            *expr = Expr::value(Value::Null);
        }
        ControlFlow::<()>::Continue(())
    });
    matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty())
        && (select.having.is_some() || visit_expressions(&own, is_aggregate).is_break())
}

impl VisitorMut for Types {
    type Break = ();

    fn post_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        for own in &mut select.projection {
            let (expr, alias) = match own {
                SelectItem::UnnamedExpr(expr) => (expr.clone(), folded(&default_name(expr))),
                SelectItem::ExprWithAlias { expr, alias } => (expr.clone(), folded(alias)),
                _ => continue,
            };
            self.by_name.extend(self.of(&expr).map(|ty| (alias.value.to_lowercase(), ty)));
            *own = SelectItem::ExprWithAlias { expr, alias };
        }
        let is_named = select.projection.iter().all(|it| item(it).is_some());
        if !is_named || !select.from.iter().any(joins_nothing) || may_aggregate_all(select) {
            return ControlFlow::Continue(());
        }
        for own in &mut select.projection {
            if let SelectItem::ExprWithAlias { expr, .. } = own {
                let ty = self.of(expr).unwrap_or_else(|| "text".to_owned()).replace("_array", "[]");
                let data_type = sqlparser::ast::DataType::Custom(Ident::new(ty).into(), Vec::new());
                let (kind, null) = (CastKind::Cast, Box::new(Expr::value(Value::Null)));
                *expr = Expr::Cast { kind, expr: null, data_type, array: false, format: None };
            }
        }
        (select.from, select.having, select.distinct) = Default::default();
        select.group_by = GroupByExpr::Expressions(Vec::new(), Vec::new());
        select.selection = Some(Expr::value(Value::Boolean(false)));
        ControlFlow::Continue(())
    }

    /// The outermost query is the last to be visited.
    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<()> {
        if matches!(&*query.body, SetExpr::Select(select) if is_emptied(select)) {
            query.order_by = None;
        }
        let ty =
            |own: &SelectItem| Some(self.of(item(own)?.0).unwrap_or_else(|| "text".to_owned()));
        self.outermost =
            first_select(&query.body).and_then(|it| it.projection.iter().map(ty).collect());
        ControlFlow::Continue(())
    }
}
