//! Translates a query on the catalog from PostgreSQL's dialect into SQLite's.
//!
//! Each expression that differs is replaced by its text in SQLite, from the leaves up. An array is
//! the text of a JSON array there, a Boolean is 0 or 1, and a `regclass` is its number.

use std::ops::ControlFlow;

use postgres_types::Type;
use sqlparser::ast::{
    AccessExpr, BinaryOperator, Expr, Function, FunctionArguments, Ident, ObjectName, OrderByKind,
    Query, Select, SelectItem, SetExpr, Subscript, TableAlias, TableFactor, Value, VisitMut,
    VisitorMut,
};

use super::functions::{self, Definition, fill};
use super::simplify::{Types, arguments, cast_type, folded};
use super::{bare_name, database, unanswered};
use crate::postgres::decode::array_items;
use crate::postgres::error::{Error, MISTAKE, NOT_SUPPORTED, Result};

/// A template may repeat its arguments, so nested calls grow fast. They may reach this many bytes.
const LONGEST_EXPRESSION: usize = 256 << 10;

pub(super) struct Translated {
    pub sql: String,
    pub parameters: Vec<Type>,
}

pub(super) fn translate(query: &mut Query, types: &Types) -> Result<Translated> {
    let mut translator = Translator { types, parameters: Vec::new(), defined: Vec::new() };
    match query.visit(&mut translator) {
        ControlFlow::Break(error) => Err(error),
        _ => Ok(Translated { sql: query.to_string(), parameters: translator.parameters }),
    }
}

struct Translator<'a> {
    types: &'a Types,
    parameters: Vec<Type>,
    /// The names that WITH has defined.
    defined: Vec<String>,
}

fn unsupported(what: impl std::fmt::Display) -> Error {
    Error::new(NOT_SUPPORTED, unanswered(&format!("it does not know `{what}`")))
}

/// Makes an expression that prints as this text.
fn raw(sql: impl Into<String>) -> Expr {
    Expr::Identifier(Ident::new(sql))
}

/// Quotes a text. The parser's own printing takes some quotes for escaped already.
fn quoted(text: &str, quote: &str) -> String {
    format!("{quote}{}{quote}", text.replace(quote, &quote.repeat(2)))
}

fn identifier(name: &Ident) -> String {
    quoted(&folded(name).value, "\"")
}

fn call(name: &str, arguments: &[String]) -> Result<String> {
    match functions::find(name) {
        Some((_, Definition::Template(template))) => fill(template, arguments),
        _ => None,
    }
    .ok_or_else(|| unsupported(format_args!("{name}(…)")))
}

fn text_of(expr: &Expr) -> Option<&str> {
    match expr {
        Expr::Value(it) if let Value::SingleQuotedString(text) = &it.value => Some(text),
        _ => None,
    }
}

/// Reads a text constant as an array, since PostgreSQL writes those so.
fn read_as_array(expr: &mut Expr) {
    if let Some(items) = text_of(expr).and_then(array_items) {
        *expr = Expr::value(Value::SingleQuotedString(serde_json::json!(items).to_string()));
    }
}

fn read_as_boolean(expr: &mut Expr) {
    if let Some(text) = text_of(expr).map(str::to_lowercase) {
        *expr = Expr::value(Value::Boolean(["t", "true", "y", "yes", "on", "1"].contains(&&*text)));
    }
}

fn flow(result: Result<()>) -> ControlFlow<Error> {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

impl Translator<'_> {
    /// Turns the number of a table, type or schema into its name, where text is wanted.
    fn show_name(&self, expr: &mut Expr) {
        let Expr::Cast { data_type, .. } = expr else { return };
        let ty = cast_type(data_type);
        if ["regclass", "regtype", "regnamespace"].contains(&&*ty) {
            let null = Expr::value(Value::Null);
            let value = Box::new(std::mem::replace(expr, null));
            *expr = Expr::Prefixed { prefix: Ident::new(ty), value };
        }
    }

    fn parameter(&mut self, mark: &str, ty: Option<Type>) -> Result<usize> {
        let number =
            mark.strip_prefix('$').and_then(|it| it.parse::<u16>().ok()).filter(|it| *it > 0);
        let number = usize::from(number.ok_or_else(|| unsupported(mark))?);
        self.parameters.resize(self.parameters.len().max(number), Type::TEXT);
        ty.into_iter().for_each(|ty| self.parameters[number - 1] = ty);
        Ok(number)
    }

    /// Gives an operand the type `ty` that its place asks for, if it has none of its own.
    fn coerce(&mut self, operand: &mut Expr, ty: Option<String>) -> Result<()> {
        let parameter = match ty.as_deref() {
            Some("bool") => {
                read_as_boolean(operand);
                Type::BOOL
            }
            Some("text_array") => {
                read_as_array(operand);
                Type::TEXT_ARRAY
            }
            Some("int2" | "int4") => Type::INT4,
            Some("int8") => Type::OID,
            _ => return Ok(()),
        };
        match operand {
            Expr::Value(it) if let Value::Placeholder(mark) = &it.value => {
                self.parameter(mark, Some(parameter)).map(drop)
            }
            _ => Ok(()),
        }
    }

    /// Does what needs an expression's operands as they were written.
    fn prepare(&mut self, expr: &mut Expr) -> Result<()> {
        match expr {
            Expr::Cast { expr, data_type, .. } => {
                let ty = cast_type(data_type);
                if ty == "text" {
                    self.show_name(expr);
                }
                self.coerce(expr, Some(ty))
            }
            Expr::AnyOp { right, .. } | Expr::AllOp { right, .. } => {
                self.coerce(right, Some("text_array".to_owned()))
            }
            Expr::BinaryOp { left, right, op: BinaryOperator::Eq | BinaryOperator::NotEq } => {
                self.coerce(right, self.types.of(left))?;
                self.coerce(left, self.types.of(right).filter(|ty| ty != "text"))
            }
            _ => Ok(()),
        }
    }

    /// Returns the text in SQLite of an expression whose operands have been translated.
    fn expression(&mut self, expr: &mut Expr) -> Result<Option<String>> {
        Ok(Some(match expr {
            Expr::Identifier(name) if name.to_string().eq_ignore_ascii_case("current_schema") => {
                call("current_schema", &[])?
            }
            Expr::Identifier(name) => identifier(name),
            Expr::CompoundIdentifier(parts) => {
                Vec::from_iter(parts[parts.len().saturating_sub(2)..].iter().map(identifier))
                    .join(".")
            }
            Expr::Value(value) => match &value.value {
                Value::Placeholder(mark) => format!("?{}", self.parameter(mark, None)?),
                Value::Null | Value::Boolean(_) | Value::Number(..) => return Ok(None),
                other => {
                    quoted(&other.clone().into_string().ok_or_else(|| unsupported(other))?, "'")
                }
            },
            Expr::Collate { expr, .. } => expr.to_string(),
            Expr::Prefixed { prefix, value } => match &*prefix.value {
                "regclass" => format!("(SELECT _name FROM shown_tables WHERE _oid = {value})"),
                "regtype" => call("format_type", &[value.to_string(), "-1".to_owned()])?,
                _ => format!("(SELECT _name FROM schema_names WHERE _oid = {value})"),
            },
            Expr::Cast { expr, data_type, .. } => match &*cast_type(data_type) {
                "int2" | "int4" | "int8" => format!("CAST({expr} AS integer)"),
                "float8" => format!("CAST({expr} AS real)"),
                "text" => format!("CAST({expr} AS text)"),
                "regproc" => format!("replace({expr}, 'pg_catalog.', '')"),
                "bool" | "text_array" => format!("({expr})"),
                name => call(&format!("to_{name}"), &[expr.to_string()])?,
            },
            Expr::BinaryOp { left, op, right } => binary(left, op, right),
            Expr::Like { negated, expr, pattern, escape_char, .. } => {
                let escape = escape_char.as_ref().map_or("'\\'".to_owned(), ToString::to_string);
                format!("({expr} {}LIKE {pattern} ESCAPE {escape})", not(*negated))
            }
            Expr::ILike { negated, expr, pattern, .. } => {
                format!("(lower({expr}) {}LIKE lower({pattern}) ESCAPE '\\')", not(*negated))
            }
            Expr::AnyOp { left, compare_op: BinaryOperator::Eq, right, .. } => {
                among(left, right, false)
            }
            Expr::AllOp { left, compare_op: BinaryOperator::NotEq, right } => {
                among(left, right, true)
            }
            Expr::Array(array) => {
                format!(
                    "json_array({})",
                    Vec::from_iter(array.elem.iter().map(Expr::to_string)).join(", ")
                )
            }
            Expr::CompoundFieldAccess { root, access_chain } => match &access_chain[..] {
                [path @ .., AccessExpr::Subscript(Subscript::Index { index })] => {
                    let path = String::from_iter(path.iter().map(AccessExpr::to_string));
                    format!("json_extract({root}{path}, '$[' || max({index} - 1, 0) || ']')")
                }
                _ => return Err(unsupported(expr)),
            },
            Expr::Position { expr, r#in } => format!("instr({}, {expr})", r#in),
            Expr::Substring { expr, substring_from: Some(from), substring_for, .. } => {
                let length = substring_for.as_ref().map(|it| format!(", {it}")).unwrap_or_default();
                format!("substr({expr}, {from}{length})")
            }
            Expr::Function(function) => return translate_call(function),
            _ => return Ok(None),
        }))
    }

    fn table(&mut self, factor: &mut TableFactor) -> Result<()> {
        let (name, arguments, alias) = match factor {
            TableFactor::Table { name, args: None, .. } => {
                let bare = bare_name(name);
                if !database::has_table(&bare) && !self.defined.contains(&bare) {
                    return Err(Error::new(
                        MISTAKE,
                        unanswered(&format!("it has no table `{name}`")),
                    ));
                }
                *name = ObjectName::from(Ident::new(quoted(&bare, "\"")));
                return Ok(());
            }
            TableFactor::Table { name, args: Some(list), alias, .. } => {
                (bare_name(name), Vec::from_iter(list.args.iter().map(ToString::to_string)), alias)
            }
            TableFactor::UNNEST { array_exprs, alias, .. } => {
                ("unnest".to_owned(), array_exprs.iter().map(ToString::to_string).collect(), alias)
            }
            TableFactor::Derived { subquery, alias: Some(alias), .. }
                if !alias.columns.is_empty() =>
            {
                let columns = Vec::from_iter(alias.columns.iter().map(|it| identifier(&it.name)));
                let rows =
                    format!("WITH _({}) AS ({subquery}) SELECT * FROM _", columns.join(", "));
                *factor = derived(&rows, &alias.name);
                return Ok(());
            }
            TableFactor::Derived { .. } | TableFactor::NestedJoin { .. } => return Ok(()),
            other => return Err(unsupported(other)),
        };
        let table = alias.as_ref().map_or(Ident::new(&name), |it| it.name.clone());
        let column = |index: usize, default: &Ident| {
            identifier(
                alias.as_ref().and_then(|it| it.columns.get(index)).map_or(default, |it| &it.name),
            )
        };
        let (first, second) = (column(0, &table), column(1, &Ident::new("ordinality")));
        let rows = match (&*name, &arguments[..]) {
            ("unnest", [array]) => {
                format!("SELECT value AS {first}, key + 1 AS {second} FROM json_each({array})")
            }
            ("generate_series", [from, to]) => format!(
                "WITH RECURSIVE _(_n) AS (SELECT {from} WHERE {from} <= {to} \
                 UNION ALL SELECT _n + 1 FROM _ WHERE _n < {to}) SELECT _n AS {first} FROM _"
            ),
            ("pg_get_keywords", []) => "SELECT * FROM keywords".to_owned(),
            _ => return Err(unsupported(format_args!("{name}(…)"))),
        };
        *factor = derived(&rows, &table);
        Ok(())
    }
}

/// Makes a table that prints as this query.
fn derived(query: &str, name: &Ident) -> TableFactor {
    let name = Ident::new(identifier(name));
    let alias = Some(TableAlias { explicit: true, name, columns: Vec::new(), at: None });
    TableFactor::Table {
        name: Ident::new(format!("({query})")).into(),
        alias,
        args: None,
        with_hints: Vec::new(),
        version: None,
        with_ordinality: false,
        partitions: Vec::new(),
        json_path: None,
        sample: None,
        index_hints: Vec::new(),
    }
}

fn not(is_negated: bool) -> &'static str {
    if is_negated { "NOT " } else { "" }
}

fn among(value: &Expr, array: &Expr, is_negated: bool) -> String {
    match array {
        Expr::Subquery(query) => format!("({value} {}IN ({query}))", not(is_negated)),
        _ => format!("({value} {}IN (SELECT value FROM json_each({array})))", not(is_negated)),
    }
}

/// Writes an operation in brackets, since the two dialects bind their operators differently.
fn binary(left: &Expr, op: &BinaryOperator, right: &Expr) -> String {
    let op = match op {
        BinaryOperator::PGCustomBinaryOperator(name) => name.last().cloned().unwrap_or_default(),
        other => other.to_string(),
    };
    let not = not(op.starts_with('!'));
    match op.trim_start_matches('!') {
        "~" => format!("({left} {not}REGEXP {right})"),
        "~*" => format!("({left} {not}REGEXP ('(?i)' || {right}))"),
        "~~" => format!("({left} {not}LIKE {right} ESCAPE '\\')"),
        _ => format!("({left} {op} {right})"),
    }
}

fn translate_call(function: &mut Function) -> Result<Option<String>> {
    let name = bare_name(&function.name);
    match (&function.args, functions::find(&name)) {
        (FunctionArguments::Subquery(query), _) if name == "array" => {
            Ok(Some(format!("(WITH _(_item) AS ({query}) SELECT json_group_array(_item) FROM _)")))
        }
        (_, Some((_, Definition::Native(own)))) => {
            function.name = Ident::new(own).into();
            Ok(None)
        }
        (all, _) => call(&name, &Vec::from_iter(arguments(all).map(Expr::to_string))).map(Some),
    }
}

impl VisitorMut for Translator<'_> {
    type Break = Error;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        let tables = query.with.iter().flat_map(|with| &with.cte_tables);
        self.defined.extend(tables.map(|it| it.alias.name.value.to_lowercase()));
        // PostgreSQL takes NULL for the greatest value, and SQLite for the least.
        if let Some(OrderByKind::Expressions(keys)) = query.order_by.as_mut().map(|it| &mut it.kind)
        {
            keys.iter_mut().for_each(|it| {
                _ = it.options.nulls_first.get_or_insert(it.options.asc == Some(false))
            });
        }
        let writes = matches!(
            &*query.body,
            SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_)
        );
        flow(if writes { Err(Error::new(MISTAKE, "the catalog is read-only")) } else { Ok(()) })
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        for item in &mut select.projection {
            if let SelectItem::ExprWithAlias { expr, alias } = item {
                self.show_name(expr);
                *alias = Ident::new(identifier(alias));
            }
        }
        ControlFlow::Continue(())
    }

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Error> {
        flow(self.table(factor))
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        flow(self.prepare(expr))
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        flow(self.expression(expr).and_then(|sql| match sql {
            Some(sql) if sql.len() > LONGEST_EXPRESSION => {
                Err(unsupported("calls that nest so deep"))
            }
            sql => {
                sql.into_iter().for_each(|sql| *expr = raw(sql));
                Ok(())
            }
        }))
    }
}
