//! Upgrades Ontop 1's mappings, which hold their connection and may name `table.column`.

use std::sync::Arc;

use sqlparser::ast::{Expr, GroupByExpr, Ident, SelectItem, SetExpr, Statement};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::Parser;

use crate::diagnostic::{Diagnostic, Diagnostics, SourceFile};
use crate::mapping::{self, Entry, Form, QuadSpec, obda};

const KEYS: [(&str, &str); 5] = [
    ("sourceUri", "jdbc.name"),
    ("connectionUrl", "jdbc.url"),
    ("username", "jdbc.user"),
    ("password", "jdbc.password"),
    ("driverClass", "jdbc.driver"),
];

pub struct Upgraded {
    /// The upgraded mapping, in the format that it had.
    pub mapping: String,
    /// The connection as a properties file, if the mapping had one.
    pub properties: Option<String>,
}

/// Upgrades a mapping. With `simplify`, a query that only lists columns of one table selects `*`.
pub fn upgrade(file: &Arc<SourceFile>, simplify: bool) -> Result<Upgraded, Diagnostics> {
    let mut mappings = mapping::parse(file);
    for entry in
        mappings.entries.iter_mut().filter(|it| it.table.form != Form::Name && it.join.is_none())
    {
        mappings.mistakes.keep(rewrite(entry, simplify));
    }
    let mapping =
        if obda::is_obda(&file.text) { mappings.to_obda()? } else { mappings.to_r2rml()? };
    let lines = file.text.lines().map(str::trim);
    let lines = lines.skip_while(|line| !line.starts_with("[SourceDeclaration]"));
    let property = |line: &str| {
        let (field, value) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let (_, key) = KEYS.iter().find(|it| it.0 == field)?;
        Some(format!("{key}={}\n", value.trim().replace('\\', "\\\\")))
    };
    let properties: String =
        lines.skip(1).take_while(|line| !line.starts_with('[')).filter_map(property).collect();
    Ok(Upgraded { mapping, properties: Some(properties).filter(|text| !text.is_empty()) })
}

fn rewrite(entry: &mut Entry, simplify: bool) -> Result<(), Diagnostic> {
    let columns = entry.quads.iter_mut().flat_map(QuadSpec::columns_mut).map(|(column, _)| column);
    let qualified: Vec<_> =
        columns.filter(|it| matches!(parts(&it.name), Some(Expr::CompoundIdentifier(_)))).collect();
    let mut statements = Parser::parse_sql(&GenericDialect, &entry.table.text).unwrap_or_default();
    let body = match &mut statements[..] {
        [Statement::Query(query)] => Some(&mut *query.body),
        _ => None,
    };
    let Some(SetExpr::Select(select)) = body else {
        let Some(column) = qualified.first() else { return Ok(()) };
        let message =
            format!("`{}` needs an alias, but its source is no plain SELECT", column.name);
        let error = Diagnostic::error(message).at(column.span.clone());
        return Err(error.hint("give the column a name with AS, and use that"));
    };
    let before = select.projection.clone();
    for column in qualified {
        let Some(expr) = parts(&column.name) else { continue };
        column.name = column.name.replace('.', "_");
        column.name.retain(|c| c.is_alphanumeric() || c == '_');
        let is_same = |other: &Expr| other.to_string().eq_ignore_ascii_case(&expr.to_string());
        let shows = |it: &SelectItem| matches!(it, SelectItem::UnnamedExpr(own) if is_same(own));
        let at = select.projection.iter().position(shows);
        let item = SelectItem::ExprWithAlias { expr, alias: Ident::new(&column.name) };
        match at {
            _ if select.projection.contains(&item) => {}
            Some(at) => select.projection[at] = item,
            None => select.projection.push(item),
        }
    }
    let is_listed =
        |item: &SelectItem| matches!(item, SelectItem::UnnamedExpr(Expr::Identifier(_)));
    if simplify
        && select.projection.iter().all(is_listed)
        && matches!(&select.from[..], [only] if only.joins.is_empty())
        && matches!(&select.group_by, GroupByExpr::Expressions(terms, _) if terms.is_empty())
        && select.distinct.is_none()
    {
        select.projection = vec![SelectItem::Wildcard(Default::default())];
    }
    if select.projection != before {
        entry.table.text = statements[0].to_string();
    }
    Ok(())
}

fn parts(name: &str) -> Option<Expr> {
    Parser::new(&GenericDialect).try_with_sql(name).ok()?.parse_expr().ok()
}
