//! Binds a select-project-join query to the tables of its source.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use indexmap::IndexSet;
use itertools::Itertools;
use sqlparser::ast::{BinaryOperator, Expr, Ident, Value as Literal};

use super::branch::{Branch, Output, agree};
use super::condition::{self, Translator, column_name};
use super::names::NameResolver;
use super::row_expression;
use super::syntax::{Constraint, Fragment, From, Item, Select, SqlText, Union};
use super::user_calls::{check_uses_of_name, text_of};
use crate::definition::{Condition, Operand};
use crate::diagnostic::{Diagnostic, Span, listing};
use crate::schema::{Column, ColumnSql, Lens, NativePiece, RelationName, Schema};
use crate::spatial::Geometry;
use crate::system::MergedColumns;
use crate::value::{Type, Value};

/// Joins of unions multiply their branches. Beyond this many, the query is left to the database.
const MAX_BRANCHES: usize = 256;

/// The query is left to the database. If that refuses it too, the reason here is the better one.
pub(super) struct Opaque(pub Option<Box<Diagnostic>>);

const OPAQUE: Opaque = Opaque(None);

type Bound<T> = Result<T, Opaque>;

/// A lens's rows, and the [`Binder`]'s findings about them.
#[derive(Clone)]
struct Expansion {
    branches: Vec<Branch>,
    has_native: bool,
    unguarded: Option<usize>,
}

/// For each query, this has its columns in order, or the database's reason to refuse it.
pub type Described = HashMap<String, Result<Vec<Column>, String>>;

/// What all the queries of one source are bound against.
pub(super) struct Context<'a> {
    pub names: NameResolver<'a>,
    pub source: Arc<str>,
    /// The database's answers, or `None` while the questions are being collected.
    pub answers: Option<&'a Described>,
    pub asked: RefCell<IndexSet<String>>,
    /// The lenses that have been bound, by their indexes.
    expansions: RefCell<HashMap<usize, Expansion>>,
}

impl<'a> Context<'a> {
    pub fn new(schema: &'a Schema, source: &str, answers: Option<&'a Described>) -> Self {
        let (asked, expansions) = Default::default();
        Context {
            names: NameResolver::new(schema),
            source: source.into(),
            answers,
            asked,
            expansions,
        }
    }

    /// Records that a query must be described, and returns the answer if there is one yet.
    pub fn describe(&self, sql: &str) -> Option<&'a Result<Vec<Column>, String>> {
        self.asked.borrow_mut().insert(sql.to_owned());
        self.answers?.get(sql)
    }
}

/// A place in the user's text that names a column.
struct Reference {
    range: Range<usize>,
    relation: usize,
    column: Arc<Column>,
}

pub(super) struct Binder<'a> {
    context: &'a Context<'a>,
    names: &'a NameResolver<'a>,
    text: &'a SqlText,
    span: &'a Span,
    /// Whether some of the text is passed on to the database, which has not checked it yet.
    pub has_native: bool,
    /// The fewest conditions that a branch has if an expression that may fail is guarded by none.
    unguarded: Option<usize>,
}

impl<'a> Binder<'a> {
    pub fn new(context: &'a Context<'a>, text: &'a SqlText, span: &'a Span) -> Self {
        Binder { context, names: &context.names, text, span, has_native: false, unguarded: None }
    }

    /// Binds a table, view or lens.
    pub fn relation(&mut self, name: &[Ident]) -> Option<Vec<Branch>> {
        let Some((index, Lens { relation, expansion: Some(sql) })) = self.names.lens(name) else {
            return Some(vec![Branch::scan(self.names.table(name)?)]);
        };
        let known = self.context.expansions.borrow().get(&index).cloned();
        let expansion = known.unwrap_or_else(|| {
            let text = SqlText::parse(sql, self.names.system);
            let mut binder = Binder { text: &text, has_native: false, unguarded: None, ..*self };
            let (branches, unguarded) = match text.query.as_ref().map(|it| binder.query(it)) {
                Some(Ok(branches)) => (branches, binder.unguarded),
                _ => (vec![Branch::scan(relation)], None),
            };
            let expansion = Expansion { branches, has_native: binder.has_native, unguarded };
            self.context.expansions.borrow_mut().insert(index, expansion.clone());
            expansion
        });
        self.has_native |= expansion.has_native;
        self.unguarded = self.unguarded.into_iter().chain(expansion.unguarded).min();
        Some(expansion.branches)
    }

    pub fn query(&mut self, query: &Union) -> Bound<Vec<Branch>> {
        let branches = self.union(query)?;
        // Once apart, `a / b` could be computed for rows that `b <> 0` or a join was to keep out.
        let guarded = |branch: &Branch| {
            let rows = &branch.rows;
            self.unguarded
                .is_some_and(|own| rows.conditions.len() > own || rows.relations.len() > 1)
        };
        let unnamed = |branch: &Branch| branch.outputs.iter().any(|output| output.name.is_empty());
        let is_opaque = branches.iter().any(|it| guarded(it) || unnamed(it));
        if is_opaque { Err(OPAQUE) } else { Ok(branches) }
    }

    fn union(&mut self, union: &Union) -> Bound<Vec<Branch>> {
        let mut branches: Vec<Branch> = Vec::new();
        for select in &union.branches {
            for mut branch in self.select(select)? {
                for earlier in &branches {
                    let mut pairs = earlier.outputs.iter().zip(&branch.outputs);
                    if earlier.outputs.len() != branch.outputs.len()
                        || !pairs.all(|(a, b)| agree(&a.operand, &b.operand))
                        || branches.len() >= MAX_BRANCHES
                    {
                        return Err(OPAQUE);
                    }
                }
                let first = branches.iter().take(1).flat_map(|first| &first.outputs);
                for (own, first) in branch.outputs.iter_mut().zip(first) {
                    own.name = first.name.clone();
                }
                branches.push(branch);
            }
        }
        let keyed = matches!(&branches[..], [only] if only.shows_key());
        if union.distinct && !keyed && !branches.iter().all(Branch::has_exact_distinct) {
            return Err(OPAQUE);
        }
        Ok(branches)
    }

    fn select(&mut self, select: &Select) -> Bound<Vec<Branch>> {
        let mut branches = vec![Branch::default()];
        for (index, from) in select.from.iter().enumerate() {
            // Where a comma binds like JOIN, more columns could be shared.
            if index > 0 && self.names.system.semantics.comma_is_join && shares_columns(from) {
                return Err(OPAQUE);
            }
            let right = self.from(from)?;
            branches = self.join(&branches, &right, &Constraint::On(Vec::new()))?;
        }
        for branch in &mut branches {
            select.conjuncts.iter().try_for_each(|conjunct| self.restrict(branch, conjunct))?;
            let mut outputs = Vec::new();
            for item in &select.items {
                match item {
                    Item::All(None) => outputs.extend_from_slice(&branch.outputs),
                    Item::All(Some(table)) => outputs.extend_from_slice(self.table(branch, table)?),
                    Item::Value(value, alias) => {
                        let name =
                            alias.as_ref().or(column_name(&value.expr).and_then(<[_]>::last));
                        let name = name.map(|name| self.names.fold(name)).unwrap_or_default();
                        let operand = self.value(branch, value)?;
                        outputs.push(Output { name: name.into(), operand });
                    }
                }
            }
            (branch.outputs, branch.tables) = (outputs, Vec::new());
        }
        Ok(branches)
    }

    fn from(&mut self, from: &From) -> Bound<Vec<Branch>> {
        let (mut branches, alias) = match from {
            From::Table(name, alias) => {
                let branches = self.relation(name);
                let unknown =
                    || self.mistake(self.names.unknown_table(name, &self.context.source), name);
                (branches.ok_or_else(unknown)?, alias.as_ref().or(name.last()))
            }
            From::Query(query, alias) => (self.union(query)?, alias.as_ref()),
            From::Join(left, right, constraint) => {
                let (left, right) = (self.from(left)?, self.from(right)?);
                return self.join(&left, &right, constraint);
            }
        };
        for branch in &mut branches {
            branch
                .tables
                .extend(alias.map(|alias| (self.names.fold(alias), branch.outputs.clone())));
        }
        Ok(branches)
    }

    fn join(&mut self, left: &[Branch], right: &[Branch], on: &Constraint) -> Bound<Vec<Branch>> {
        if left.len() * right.len() > MAX_BRANCHES {
            return Err(OPAQUE);
        }
        let mut branches = Vec::new();
        for (left, right) in left.iter().cartesian_product(right) {
            let mut branch = left.product(right);
            let shared: Vec<String> = match on {
                Constraint::On(conjuncts) => {
                    conjuncts
                        .iter()
                        .try_for_each(|conjunct| self.restrict(&mut branch, conjunct))?;
                    Vec::new()
                }
                Constraint::Using(columns) => {
                    columns.iter().map(|it| self.names.fold(it)).collect()
                }
                Constraint::Natural if branch.outputs.iter().any(|it| it.name.is_empty()) => {
                    return Err(OPAQUE);
                }
                Constraint::Natural => {
                    let names = left.outputs.iter().map(|output| output.name.to_string());
                    names.filter(|name| !self.positions(&right.outputs, name).is_empty()).collect()
                }
            };
            self.merge(&mut branch, left.outputs.len(), &shared).ok_or(OPAQUE)?;
            branches.push(branch);
        }
        Ok(branches)
    }

    /// Equates the shared columns of a product and shows each once, where `*` would.
    fn merge(&self, branch: &mut Branch, left_width: usize, shared: &[String]) -> Option<()> {
        let mut merged = Vec::new();
        for name in shared {
            let [left, right] = self.positions(&branch.outputs, name)[..] else { return None };
            let (a, b) = (&branch.outputs[left].operand, &branch.outputs[right].operand);
            let equal = condition::join(self.names.system, a, b).filter(|_| agree(a, b));
            branch.require(equal.filter(|_| left < left_width && left_width <= right)?);
            branch.outputs.remove(right);
            merged.push(left);
        }
        let placement = self.names.system.semantics.merged_columns;
        if placement == MergedColumns::FirstInTableOrder {
            merged.sort();
        }
        if placement != MergedColumns::InPlace {
            let rest = (0..branch.outputs.len()).filter(|index| !merged.contains(index));
            let order = merged.iter().copied().chain(rest);
            branch.outputs = order.map(|index| branch.outputs[index].clone()).collect();
        }
        Some(())
    }

    fn positions(&self, outputs: &[Output], name: &str) -> Vec<usize> {
        (0..outputs.len()).filter(|&at| self.names.same_column(&outputs[at].name, name)).collect()
    }

    fn mistake(&self, error: Diagnostic, name: &[Ident]) -> Opaque {
        let span = name.last().map_or(self.span.clone(), |last| self.span.narrow(&last.value));
        Opaque(Some(Box::new(error.at(span))))
    }

    fn table<'b>(&self, branch: &'b Branch, name: &Ident) -> Bound<&'b [Output]> {
        let folded = self.names.fold(name);
        let found = branch.tables.iter().filter(|(known, _)| self.names.same_table(known, &folded));
        found.exactly_one().map(|(_, outputs)| &outputs[..]).map_err(|_| OPAQUE)
    }

    fn column(&self, branch: &Branch, name: &[Ident]) -> Bound<Operand> {
        let (outputs, column, table) = match name {
            [column] => (&branch.outputs[..], column, None),
            [.., table, column] => (self.table(branch, table)?, column, Some(&table.value)),
            [] => return Err(OPAQUE),
        };
        match self.positions(outputs, &self.names.fold(column))[..] {
            [index] => Ok(outputs[index].operand.clone()),
            [] => {
                let only = if let [(only, _)] = &branch.tables[..] { Some(only) } else { None };
                let error = Diagnostic::error(match table.or(only) {
                    Some(table) => format!("table `{table}` has no column `{}`", column.value),
                    None => format!("no table of this query has a column `{}`", column.value),
                });
                let known: Vec<&str> = outputs.iter().map(|output| &*output.name).collect();
                let error = self.names.suggest_column(error, &column.value, &known);
                Err(self.mistake(error.note(format!("the columns are {}", listing(known))), name))
            }
            _ => Err(OPAQUE),
        }
    }

    /// Whether the query's strings mean what they show, with no doubtful backslash or empty string.
    fn plain_strings(&self) -> bool {
        let (semantics, sql) = (&self.names.system.semantics, &self.text.bare);
        !(semantics.has_backslash_escapes && sql.contains('\\')
            || semantics.empty_string_is_null && sql.contains("''"))
    }

    fn restrict(&mut self, branch: &mut Branch, conjunct: &Fragment) -> Bound<()> {
        row_expression::inspect(&conjunct.expr).ok_or(OPAQUE)?;
        let translator = Translator {
            system: self.names.system,
            plain_strings: self.plain_strings(),
            column: &|name| self.column(branch, name).ok(),
        };
        let known = translator.condition(&conjunct.expr).or_else(|| {
            let Expr::BinaryOp { left, op: BinaryOperator::Eq, right } = &conjunct.expr else {
                return None;
            };
            let (a, b) = (translator.operand(left)?, translator.operand(right)?);
            let relation = |it: &Operand| match it {
                Operand::Column { relation, .. } => Some(*relation),
                Operand::Constant(_) => None,
            };
            condition::join(self.names.system, &a, &b).filter(|_| relation(&a) != relation(&b))
        });
        let condition = match known {
            Some(condition) => condition,
            None => {
                // Where any value may be a condition, NOT makes it 0 or 1.
                let is_any_value = self.names.system.semantics.any_value_is_condition
                    && !is_predicate(&conjunct.expr);
                let brackets = if is_any_value { ["(NOT (NOT (", ")))"] } else { ["(", ")"] };
                let (relation, pieces) = self.native(branch, conjunct, brackets, 1)?;
                let sql = ColumnSql::Native(pieces);
                let column = Column { sql, exact_equality: true, ..Column::new("", Type::Bool) };
                Condition::Holds(Operand::Column { relation, column: Arc::new(column) })
            }
        };
        branch.require(condition);
        Ok(())
    }

    fn value(&mut self, branch: &Branch, value: &Fragment) -> Bound<Operand> {
        if let Some(name) = column_name(&value.expr) {
            return self.column(branch, name);
        }
        let translator = Translator {
            system: self.names.system,
            plain_strings: self.plain_strings(),
            column: &|name| self.column(branch, name).ok(),
        };
        if row_expression::inspect(&value.expr).is_some()
            && let Some(operand) = translator.user_call(&value.expr)
        {
            return Ok(operand);
        }
        if let Expr::Value(literal) = &value.expr {
            return Ok(Operand::Constant(match &literal.value {
                Literal::Null => Value::Null(Type::Text),
                Literal::SingleQuotedString(text) if self.plain_strings() => Value::text(&**text),
                Literal::Number(text, _) if let Ok(number) = text.parse() => Value::Int(number),
                _ => return self.computed(branch, value),
            }));
        }
        self.computed(branch, value)
    }

    /// Makes a native column of an expression.
    fn computed(&mut self, branch: &Branch, value: &Fragment) -> Bound<Operand> {
        let unguarded = self.unguarded;
        let (relation, pieces) = self.native(branch, value, ["(", ")"], 0)?;
        let from = &branch.rows.relations[relation].name;
        let mut column = self.described(from, pieces.clone())?;
        if let Some(argument) = row_expression::printed_shape(&value.expr) {
            let shapes = match column_name(argument).map(|name| self.column(branch, name)) {
                Some(Ok(Operand::Column { column, .. })) => Some(column),
                _ => argument_of(pieces).and_then(|it| self.described(from, it).ok()).map(Arc::new),
            };
            if let Some(shapes) = shapes.filter(|it| matches!(it.geometry, Some(Geometry::Wkb(_))))
            {
                // Printing a shape never fails, so only the argument may.
                if row_expression::inspect(argument).is_some_and(|it| !it.may_fail) {
                    self.unguarded = unguarded;
                }
                column.geometry = Some(Geometry::Printed(shapes));
            }
        }
        Ok(Operand::Column { relation, column: Arc::new(column) })
    }

    /// Makes a native column of a relation, whose type the database gives.
    fn described(&mut self, relation: &RelationName, pieces: Vec<NativePiece>) -> Bound<Column> {
        let quote = |name| self.names.quote(name);
        let from = match relation {
            RelationName::Table(table) => {
                format!("{}.{}", quote(&table.schema), quote(&table.name))
            }
            RelationName::Query(sql) => format!("({sql}\n) lens"),
            RelationName::Service(_) => return Err(OPAQUE),
        };
        let text = pieces.iter().map(|piece| match piece {
            NativePiece::Sql(sql) => sql.clone(),
            NativePiece::Column(name) => quote(name),
        });
        let text: String = text.collect();
        let column = match self.context.describe(&format!("SELECT {text} AS c FROM {from}")) {
            Some(Ok(columns)) if let [column] = &columns[..] => column.clone(),
            None if self.context.answers.is_none() => Column::new("", Type::Text),
            _ => return Err(OPAQUE),
        };
        Ok(Column { sql: ColumnSql::Native(pieces), nullable: true, ..column })
    }

    /// Passes on the user's text, if it reads one relation. `own` counts the conditions it makes.
    fn native(
        &mut self,
        branch: &Branch,
        fragment: &Fragment,
        [open, close]: [&str; 2],
        own: usize,
    ) -> Bound<(usize, Vec<NativePiece>)> {
        // The text is not in the dialect of the source that holds the relation.
        if self.names.spans_sources() {
            return Err(OPAQUE);
        }
        let found = row_expression::inspect(&fragment.expr).ok_or(OPAQUE)?;
        let mut references = Vec::new();
        for name in found.columns {
            let Operand::Column { relation, column } = self.column(branch, name)? else {
                return Err(OPAQUE);
            };
            references.push(Reference {
                range: self.text.range(name).ok_or(OPAQUE)?,
                relation,
                column,
            });
        }
        references.sort_by_key(|it| it.range.start);
        let only = references.first().map_or(0, |it| it.relation);
        let (mut pieces, mut at) = (Vec::new(), fragment.range.start);
        let mut sql = open.to_owned();
        for Reference { range, relation, column } in references {
            sql +=
                self.text.bare.get(at..range.start).filter(|_| relation == only).ok_or(OPAQUE)?;
            pieces.push(NativePiece::Sql(std::mem::take(&mut sql)));
            match &column.sql {
                ColumnSql::Named(name) => pieces.push(NativePiece::Column(name.clone())),
                ColumnSql::Native(inner) => pieces.extend_from_slice(inner),
            }
            at = range.end;
        }
        sql += self.text.bare.get(at..fragment.range.end).ok_or(OPAQUE)?;
        pieces.push(NativePiece::Sql(sql + close));
        if pieces.len() > 1000 {
            return Err(OPAQUE);
        }
        let refused = |reason| self.mistake(Diagnostic::error(reason), &[]);
        check_uses_of_name(&text_of(&pieces), self.names.system).map_err(refused)?;
        self.has_native = true;
        if found.may_fail {
            self.unguarded = Some(self.unguarded.map_or(own, |least| least.min(own)));
        }
        Ok((only, pieces))
    }
}

/// Turns the pieces of `(f(argument))` into those of `((argument))`.
fn argument_of(mut pieces: Vec<NativePiece>) -> Option<Vec<NativePiece>> {
    let NativePiece::Sql(start) = pieces.first_mut()? else { return None };
    start.drain(1..start[1..].find('(')? + 1);
    Some(pieces)
}

fn shares_columns(from: &From) -> bool {
    match from {
        From::Join(left, _, Constraint::On(_)) => shares_columns(left),
        from => matches!(from, From::Join(..)),
    }
}

fn is_predicate(expr: &Expr) -> bool {
    use BinaryOperator::{And, Eq, Gt, GtEq, Lt, LtEq, NotEq, Or};
    matches!(
        expr,
        Expr::BinaryOp { op: And | Or | Eq | NotEq | Lt | LtEq | Gt | GtEq, .. }
            | Expr::Like { .. }
            | Expr::InList { .. }
            | Expr::Between { .. }
    )
}
