//! Prints IQ as the text that `explain` shows, and that the rules' fixtures are written in.

use std::fmt::{self, Display, Formatter};

use ontolake_catalog::op::{Aggregate, Op};
use ontolake_catalog::schema::{ColumnSql, NativePiece, RelationName};
use ontolake_catalog::spatial::{Relation, Spatial};
use ontolake_catalog::value::{Type, Value};

use super::{Block, Expr, Input, SideKind, SortKey, Var};
use crate::eval::{Function, Local};

fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''").replace('\n', "\\n").replace('\0', "\\0"))
}

/// Turns a variant's name into snake case, such as `StartsWith` into `starts_with`.
fn snake(name: impl fmt::Debug) -> String {
    let mut out = String::new();
    for c in format!("{name:?}").chars().take_while(char::is_ascii_alphanumeric) {
        if c.is_ascii_uppercase() && !out.is_empty() {
            out.push('_');
        }
        out.push(c.to_ascii_lowercase());
    }
    out
}

pub(super) fn op_name(op: &Op) -> String {
    match op {
        Op::Compare(comparison) => snake(comparison),
        Op::Extract(field) => snake(field),
        Op::Matches { pattern, flags } => {
            format!("matches[{}, {}]", quoted(pattern), quoted(flags))
        }
        Op::Replace { pattern, replacement, flags } => {
            format!("replace[{}]", list([pattern, replacement, flags].map(|text| quoted(text))))
        }
        Op::Double(operation) => format!("double_{}", snake(operation)),
        Op::Parse(numeral) => format!("parse_{}", snake(numeral)),
        Op::Spatial(Spatial::Relate(Relation::Pattern(cells))) => {
            format!("relate[{}]", String::from_utf8_lossy(cells))
        }
        Op::Spatial(Spatial::Relate(relation)) => snake(relation),
        Op::Spatial(Spatial::Overlay(operation)) => snake(operation),
        Op::Spatial(Spatial::Derive(derivation)) => snake(derivation),
        Op::Spatial(Spatial::Access(accessor)) => snake(accessor),
        Op::Spatial(operation) => snake(operation),
        _ => snake(op),
    }
}

fn local_name(local: &Local) -> String {
    match local {
        Local::Function(Function::Compare(comparison)) => format!("sparql.{}", snake(comparison)),
        Local::Function(Function::Arithmetic(operation)) => format!("sparql.{}", snake(operation)),
        Local::Function(Function::Field(field)) => format!("sparql.{}", snake(field)),
        Local::Function(Function::Cast(datatype)) => format!("sparql.cast[{datatype}]"),
        Local::Function(function) => format!("sparql.{}", snake(function)),
        _ => snake(local),
    }
}

impl Expr {
    /// The printed name of the outermost operation.
    pub fn name(&self) -> String {
        match self {
            Expr::Op(op, _) => op_name(op),
            Expr::Local(local, _) => local_name(local),
            Expr::Var(_) | Expr::Const(_) => self.to_string(),
        }
    }
}

impl Display for Var {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "?{}", self.id)
    }
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Expr::Var(var) => var.fmt(f),
            Expr::Const(Value::Null(ty)) => write!(f, "null:{}", ty.name()),
            Expr::Const(value @ (Value::Bool(_) | Value::Int(_))) => value.fmt(f),
            Expr::Const(Value::Spelled(Type::Text, text)) => f.write_str(&quoted(text)),
            Expr::Const(value) => write!(f, "'{value}':{}", value.ty().name()),
            Expr::Op(_, args) | Expr::Local(_, args) => {
                write!(f, "{}({})", self.name(), list(args))
            }
        }
    }
}

impl Display for SortKey {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.var, if self.descending { " desc" } else { "" })
    }
}

impl Display for Block {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        block(f, self, 0)
    }
}

fn line(f: &mut Formatter<'_>, depth: usize, text: &str) -> fmt::Result {
    writeln!(f, "{:indent$}{}", "", text.trim_end(), indent = 2 * depth)
}

fn block(f: &mut Formatter<'_>, this: &Block, depth: usize) -> fmt::Result {
    let output = |(var, expr): &(Var, Expr)| match expr.as_var() == Some(*var) {
        true => var.to_string(),
        false => format!("{var} = {expr}"),
    };
    line(f, depth, &format!("select {}", list(this.outputs.iter().map(output))))?;
    for input in &this.inputs {
        match input {
            Input::Block(inner) => block(f, inner, depth + 1)?,
            _ => {
                line(f, depth + 1, &heading(input))?;
                input.blocks().into_iter().try_for_each(|inner| block(f, inner, depth + 2))?;
            }
        }
    }
    for side in &this.sides {
        let kind = match side.kind {
            SideKind::Mark(var) => format!("mark {var}"),
            kind => snake(kind),
        };
        line(f, depth + 1, &format!("{kind} on {}", list(&side.on)))?;
        block(f, &side.block, depth + 2)?;
    }
    this.filters.iter().try_for_each(|filter| line(f, depth + 1, &format!("where {filter}")))
}

fn heading(input: &Input) -> String {
    const SHOWN_ROWS: usize = 8;
    match input {
        Input::Scan(scan) => {
            let name = match &scan.relation.name {
                RelationName::Service(clause) => quoted(&clause.pattern),
                RelationName::Table(table) => table.name.clone(),
                RelationName::Query(sql) => quoted(sql),
            };
            let columns = scan
                .columns
                .iter()
                .map(|(var, column)| format!("{}: {var}", column_name(&column.sql)));
            format!("scan {}.{name}({})", scan.relation.source, list(columns))
        }
        Input::Values(values) => {
            let rows = &values.table.rows;
            let row = |row: &Vec<Value>| {
                format!(
                    "({})",
                    list(values.columns.iter().map(|(_, at)| Expr::Const(row[*at].clone())))
                )
            };
            let more = rows
                .len()
                .checked_sub(SHOWN_ROWS)
                .filter(|more| *more > 0)
                .map(|more| format!("{more} more"));
            format!(
                "values ({}): {}",
                list(input.vars()),
                list(rows.iter().take(SHOWN_ROWS).map(row).chain(more))
            )
        }
        Input::Block(_) => String::new(),
        Input::Union { .. } => "union".into(),
        Input::Distinct(_) => "distinct".into(),
        Input::Group { keys, aggregates, .. } => {
            let calls = aggregates.iter().map(|(var, call)| {
                let name = match &call.function {
                    Aggregate::Join(separator) => format!("join[{}]", quoted(separator)),
                    function => snake(function),
                };
                format!(
                    "{var} = {name}{}({})",
                    if call.distinct { "_distinct" } else { "" },
                    list(call.argument)
                )
            });
            format!("group ({}): {}", list(keys), list(calls))
        }
        Input::Order { keys, offset, limit, .. } => {
            let offset = if *offset > 0 { format!(" offset {offset}") } else { String::new() };
            format!(
                "order ({}){offset}{}",
                list(keys),
                limit.map(|limit| format!(" limit {limit}")).unwrap_or_default()
            )
        }
        Input::Rank { partition, keys, rank, .. } => {
            format!("rank {rank} per ({}) by ({})", list(partition), list(keys))
        }
        Input::Closure(closure) => format!("closure ({})", list(&closure.vars)),
    }
}

fn column_name(sql: &ColumnSql) -> String {
    match sql {
        ColumnSql::Named(name) => name.clone(),
        ColumnSql::Native(pieces) => quoted(
            &pieces
                .iter()
                .map(|(NativePiece::Sql(text) | NativePiece::Column(text))| text.as_str())
                .collect::<String>(),
        ),
    }
}
