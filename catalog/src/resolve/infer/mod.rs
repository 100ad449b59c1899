//! Infers the constraints of a query's result from those of its tables and from its own clauses.
//!
//! A wrong key gives wrong answers, so whatever is not understood yields nothing. Only queries
//! that the database accepts matter, so no mistake is reported.

mod facts;
mod from;
mod select;

use std::collections::HashMap;
use std::sync::Arc;

use sqlparser::ast::{
    Expr, GroupByExpr, Ident, OrderByKind, Query, SetExpr, SetQuantifier, TableFactor,
};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::names::NameResolver;
use super::row_expression::inspect;
use super::syntax::{MAX_DEPTH, MAX_TOKENS, SqlText};
use crate::schema::{Column, Dependency, ForeignKey, Relation, TableName};
use crate::system::System;
use crate::value::Type;

/// Relations of which more is known than their schema says.
pub(super) type Revised = HashMap<TableName, Arc<Relation>>;

/// What is inferred of a query's result. Its keys and dependencies hold only where their
/// determinants turn out to be [`Column::faithful`].
#[derive(Clone, Default)]
pub(super) struct Properties {
    pub outputs: Vec<Output>,
    keys: Vec<Vec<usize>>,
    dependencies: Vec<Dependency>,
    foreign_keys: Vec<ForeignKey>,
    /// The relation that has exactly one row for each row of the result.
    pub mirrors: Option<TableName>,
}

#[derive(Clone)]
pub(super) struct Output {
    /// The folded name, which is empty where only the database knows it.
    name: String,
    /// The stored column that the output shows unchanged.
    pub origin: Option<Arc<Column>>,
    not_null: bool,
}

pub(super) struct Inference<'a> {
    names: &'a NameResolver<'a>,
    revised: &'a Revised,
    /// Whether the query sees its tables as we do. A view has its owner's rights.
    own_rights: bool,
    /// Whether sqlparser's view of where a condition's ANDs stand can be trusted.
    splits: bool,
    /// The WITH queries in sight, innermost last.
    with: Vec<(String, Option<Properties>)>,
}

impl<'a> Inference<'a> {
    pub fn new(names: &'a NameResolver<'a>, revised: &'a Revised) -> Self {
        Inference { names, revised, own_rights: true, splits: true, with: Vec::new() }
    }

    pub fn of_view(self) -> Self {
        Inference { own_rights: false, ..self }
    }

    /// Infers what holds for `text`, which is a query or a CREATE VIEW.
    pub fn properties(mut self, text: &SqlText) -> Option<Properties> {
        let is = |at: usize, word: &str| {
            matches!(text.tokens.get(at).map(|it| &it.token), Some(Token::Word(it))
                if it.quote_style.is_none() && it.value.eq_ignore_ascii_case(word))
        };
        let all = || 0..text.tokens.len();
        let mut depths = text.tokens.iter().scan(0_usize, |depth, it| {
            match it.token {
                Token::LParen => *depth += 1,
                Token::RParen => *depth = depth.saturating_sub(1),
                _ => {}
            }
            Some(*depth)
        });
        let has_modes = self.names.system.semantics.has_sql_modes;
        // With SQL modes, a setting decides whether `"x"` is a name, and `:=` has effects.
        let unclear = has_modes && (text.bare.contains('"') || text.bare.contains(":="));
        if unclear || text.tokens.len() > MAX_TOKENS || depths.any(|depth| depth > MAX_DEPTH) {
            return None;
        }
        // sqlparser gives these a precedence that the databases do not.
        let has = |word| all().any(|at| is(at, word));
        self.splits = !(has_modes && (text.bare.contains("||") || has("XOR"))
            || has("OR") && all().any(|at| is(at, "DISTINCT") && is(at + 1, "FROM")));

        let start = if is(0, "CREATE") { all().find(|&at| is(at, "AS"))? + 1 } else { 0 };
        let mut parser = Parser::new(self.names.system.parser)
            .with_tokens_with_locations(text.tokens[start..].to_vec());
        let query = parser.parse_query().ok()?;
        (parser.peek_token_ref().token == Token::EOF).then_some(())?;
        let properties = self.query(&query)?;
        Some(Properties { mirrors: self.mirrored(&query), ..properties })
    }

    fn query(&mut self, query: &Query) -> Option<Properties> {
        let outer = self.with.len();
        if let Some(with) = &query.with {
            let name = |name| self.names.fold(name);
            if with.recursive || self.names.system.semantics.with_is_recursive {
                self.with.extend(with.cte_tables.iter().map(|it| (name(&it.alias.name), None)));
            }
            for it in &with.cte_tables {
                let properties = if with.recursive { None } else { self.query(&it.query) };
                let properties =
                    properties.map(|properties| self.renamed(properties, Some(&it.alias)));
                self.with.push((self.names.fold(&it.alias.name), properties));
            }
        }
        let order: Vec<&Expr> = match query.order_by.as_ref().map(|order| &order.kind) {
            Some(OrderByKind::Expressions(terms)) => terms.iter().map(|it| &it.expr).collect(),
            _ => Vec::new(),
        };
        let properties = self.body(&query.body, &order);
        self.with.truncate(outer);
        properties
    }

    fn body(&mut self, body: &SetExpr, order: &[&Expr]) -> Option<Properties> {
        match body {
            SetExpr::Select(select) => self.select(select, order),
            SetExpr::Query(query) if order.iter().all(|it| inspect(it).is_some()) => {
                self.query(query)
            }
            SetExpr::SetOperation { .. } => self.set_operation(body),
            _ => None,
        }
    }

    fn set_operation(&mut self, whole: &SetExpr) -> Option<Properties> {
        let (mut rest, mut branches, mut distinct) = (vec![whole], Vec::new(), true);
        while let Some(part) = rest.pop() {
            match part {
                // Systems differ on which operator is the last, so all must drop duplicates.
                SetExpr::SetOperation { left, right, set_quantifier, .. } => {
                    distinct &=
                        matches!(set_quantifier, SetQuantifier::None | SetQuantifier::Distinct);
                    rest.extend([&**right, left]);
                }
                part => branches.push(self.body(part, &[])?.outputs),
            }
        }
        let mut outputs = branches.first()?.clone();
        branches.iter().all(|branch| branch.len() == outputs.len()).then_some(())?;
        for (at, output) in outputs.iter_mut().enumerate() {
            let ty = |branch: &Vec<Output>| Some(branch[at].origin.as_ref()?.native_type.clone());
            // A dynamically typed system may convert `1` to `'1'` after it has told them apart.
            distinct &= !self.names.system.semantics.is_dynamically_typed
                || branches.iter().all(|it| ty(it).is_some() && ty(it) == ty(&branches[0]));
            output.not_null = branches.iter().all(|branch| branch[at].not_null);
            output.origin = None;
        }
        let keys = Vec::from_iter(distinct.then(|| (0..outputs.len()).collect()));
        Some(Properties { outputs, keys, ..Properties::default() })
    }

    fn relation(&self, name: &[Ident]) -> Option<&'a Arc<Relation>> {
        let relation = self.names.table(name)?;
        Some(self.revised.get(relation.target_name()?).unwrap_or(relation))
    }

    /// Returns what holds for the WITH query, table, view or lens of this name.
    fn named(&self, name: &[Ident]) -> Option<Properties> {
        if let [name] = name {
            let name = self.names.fold(name);
            let found = self.with.iter().rfind(|(known, _)| self.names.same_column(known, &name));
            if let Some((known, properties)) = found {
                return properties.clone().filter(|_| self.names.same_table(known, &name));
            }
        }
        let relation = self.relation(name)?;
        let output = |column: &Arc<Column>| Output {
            name: column.name().unwrap_or_default().to_owned(),
            origin: Some(column.clone()),
            not_null: !column.nullable,
        };
        // DISTINCT may keep two values that are the same apart.
        let faithful = |it: &Dependency| {
            let mut it = it.clone();
            it.dependents.retain(|&at| relation.columns[at].faithful);
            it
        };
        // A key that a query passes on refers to the row that it came from.
        let origins = relation.keys.iter().filter(|_| self.own_rights).filter_map(|key| {
            let names = key.iter().map(|&at| Some(relation.columns[at].name()?.to_owned()));
            let (target, columns) = (relation.target_name()?.clone(), key.clone());
            Some(ForeignKey { columns, target, target_columns: names.collect::<Option<_>>()? })
        });
        Some(Properties {
            outputs: relation.columns.iter().map(output).collect(),
            keys: relation.keys.clone(),
            dependencies: relation.dependencies.iter().map(faithful).collect(),
            foreign_keys: relation.foreign_keys.iter().cloned().chain(origins).collect(),
            mirrors: None,
        })
    }

    /// Returns the one relation of a query that only chooses and computes columns.
    fn mirrored(&self, query: &Query) -> Option<TableName> {
        let SetExpr::Select(select) = &*query.body else { return None };
        let [from] = &select.from[..] else { return None };
        let TableFactor::Table {
            name, args: None, version: None, sample: None, partitions, ..
        } = &from.relation
        else {
            return None;
        };
        let mut expressions = select.projection.iter().filter_map(select::expression);
        let plain = query.with.is_none()
            && query.order_by.is_none()
            && query.limit_clause.is_none()
            && query.fetch.is_none()
            && query.locks.is_empty()
            && partitions.is_empty()
            && from.joins.is_empty()
            && select.distinct.is_none()
            && select.selection.is_none()
            && select.having.is_none()
            && matches!(&select.group_by, GroupByExpr::Expressions(terms, _) if terms.is_empty())
            && expressions.all(|expr| inspect(expr).is_some());
        self.relation(&from::parts(name)?)?.target_name().filter(|_| plain).cloned()
    }
}

impl Properties {
    /// Adds what holds to the relation that the database describes for the same query.
    pub fn constrain(&self, relation: &mut Relation, system: &'static System) {
        if self.outputs.len() != relation.columns.len() {
            return;
        }
        for (column, output) in relation.columns.iter_mut().zip(&self.outputs) {
            if output.not_null && column.nullable {
                Arc::make_mut(column).nullable = false;
            }
        }
        let origin = |at: usize| self.outputs[at].origin.as_deref();
        let columns = &relation.columns;
        // A system may group a computed decimal by more digits than it shows.
        let faithful = |&at: &usize| {
            let rounded = system.semantics.hides_decimal_digits && columns[at].ty == Type::Decimal;
            columns[at].faithful && !(rounded && origin(at).is_none())
        };
        let unchanged = |&at: &usize| origin(at).is_some_and(|it| it.ty == columns[at].ty);
        for key in self.keys.iter().filter(|key| key.iter().all(faithful)) {
            if !relation.keys.iter().any(|known| known.iter().all(|at| key.contains(at))) {
                relation.keys.push(key.clone());
            }
        }
        for it in self.dependencies.iter().filter(|it| it.determinants.iter().all(faithful)) {
            if it.dependents.iter().all(unchanged) && !relation.dependencies.contains(it) {
                relation.dependencies.push(it.clone());
            }
        }
        for key in self.foreign_keys.iter().filter(|key| key.columns.iter().all(unchanged)) {
            if !relation.foreign_keys.contains(key) {
                relation.foreign_keys.push(key.clone());
            }
        }
    }
}
