//! Puts one user's name, roles and groups into a query's IQ, before it is optimised.
//!
//! ```text
//! select ?0                            =>  select ?0
//!   scan t(id: ?0, {ontop_user()}: ?1)       scan t(id: ?0)
//!   where ?0 = ?1                            where ?0 = "ann"
//! ```

use std::collections::HashMap;
use std::sync::Arc;

use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::resolve::{pieces_for_user, query_for_user};
use ontolake_catalog::schema::{Column, ColumnSql, Relation, RelationName};
use ontolake_catalog::user::{Reads, SqlConstants, User, UserCall};
use ontolake_catalog::value::{Type, Value};

use super::{Compiled, Compiler};
use crate::iq::{Block, Expr, Input, Scan, Substitution, Vars};

/// How each source, by its name, writes constants.
pub type Dialects = HashMap<Arc<str>, Arc<dyn SqlConstants>>;

impl Compiler {
    /// Makes a compiler for one user's queries, which shares this one's T-mappings.
    pub fn for_user(&self, user: Arc<User>) -> Compiler {
        Compiler { user, ..self.clone() }
    }

    /// Tells what the mappings read of the user.
    pub fn reads_of_user(&self) -> Reads {
        self.reads_of_user
    }

    pub(super) fn bind_user(&self, compiled: &mut Compiled) -> Result<(), Diagnostic> {
        if self.reads_of_user != Reads::Nothing {
            let (user, dialects) = (&*self.user, &self.inputs.dialects);
            let mut binder = Binder { user, dialects, vars: &mut compiled.vars, has_bound: false };
            binder.block(&mut compiled.iq)?;
            compiled.is_personal = binder.has_bound;
        }
        Ok(())
    }
}

struct Binder<'a> {
    user: &'a User,
    dialects: &'a Dialects,
    vars: &'a mut Vars,
    has_bound: bool,
}

impl Binder<'_> {
    fn block(&mut self, block: &mut Block) -> Result<(), Diagnostic> {
        let mut values = Substitution::new();
        for input in &mut block.inputs {
            // A plan that depends on a column's least or greatest value would tell of hidden rows.
            if let Input::Scan(scan) = input {
                let ranged = scan.columns.iter_mut().filter(|(_, column)| column.range.is_some());
                ranged.for_each(|(_, column)| Arc::make_mut(column).range = None);
            }
            match input {
                Input::Scan(scan) if reads_user(scan) => {
                    self.has_bound = true;
                    *scan = self.scan(scan, &mut values).map_err(|why| unsendable(scan, why))?;
                }
                _ => input.blocks_mut().into_iter().try_for_each(|inner| self.block(inner))?,
            }
        }
        block.substitute(&values);
        block.sides.iter_mut().try_for_each(|side| self.block(&mut side.block))
    }

    /// Gives the scan without its calls, and adds what takes their place to `values`.
    fn scan(&mut self, scan: &Scan, values: &mut Substitution) -> Result<Scan, &'static str> {
        let mut relation = scan.relation.clone();
        if let RelationName::Query(sql) = &relation.name {
            let sql = query_for_user(sql, self.constants(scan)?, self.user)?;
            relation = Relation { name: RelationName::Query(sql), ..(*relation).clone() }.into();
        }
        let (columns, calls): (Vec<_>, Vec<_>) =
            scan.columns.iter().cloned().partition(|(_, it)| it.reads_of_user() == Reads::Nothing);
        let mut bound = Scan { relation, columns };
        for (var, call) in calls {
            values.insert(var, self.value(&call, &mut bound)?);
        }
        Ok(bound)
    }

    fn constants(&self, scan: &Scan) -> Result<&dyn SqlConstants, &'static str> {
        self.dialects.get(&scan.relation.source).map(|it| &**it).ok_or("it takes no SQL")
    }

    /// Gives the user's value of a column, and adds what that reads to the scan.
    fn value(&mut self, column: &Arc<Column>, scan: &mut Scan) -> Result<Expr, &'static str> {
        let column = match (&column.user_call, &column.sql) {
            (Some(UserCall::Name), _) => {
                return Ok(self.user.name.as_deref().map_or(Expr::null(Type::Text), Expr::text));
            }
            (Some(UserCall::ContainsText(membership, name)), _) => {
                let holds = membership.names(self.user).contains(&&**name);
                return Ok(Expr::Const(Value::Bool(holds)));
            }
            (Some(UserCall::ContainsColumn(membership, argument)), _) => {
                return Ok(is_among(self.value(argument, scan)?, &membership.names(self.user)));
            }
            (None, ColumnSql::Native(pieces)) if column.reads_of_user() != Reads::Nothing => {
                let constants = self.constants(scan)?;
                let sql = ColumnSql::Native(pieces_for_user(pieces, constants, self.user)?);
                Arc::new(Column { sql, ..(**column).clone() })
            }
            (None, _) => column.clone(),
        };
        let known = scan.var_of(&column);
        let new = || scan.columns.push_mut((self.vars.fresh(column.ty), column.clone())).0;
        Ok(known.unwrap_or_else(new).into())
    }
}

pub(super) fn reads_user(scan: &Scan) -> bool {
    let columns = scan.columns.iter().map(|(_, column)| column.reads_of_user());
    columns.chain([scan.relation.reads_of_user()]).any(|reads| reads != Reads::Nothing)
}

/// Tests whether a value is spelled as one of the names. The test is NULL for NULL.
fn is_among(value: Expr, names: &[&str]) -> Expr {
    match names {
        // In this form, the optimiser sees that a filter is never true.
        [] => Expr::and([Expr::null(Type::Bool), value.not_null().negated()]),
        _ if value.ty() == Type::Text => value.one_of(names),
        _ => Expr::or(names.iter().map(|name| value.clone().alike(Expr::text(name)))),
    }
}

fn unsendable(scan: &Scan, reason: &str) -> Diagnostic {
    let source = &scan.relation.source;
    Diagnostic::error(format!(
        "source `{source}` cannot be sent the user's name, roles or groups: {reason}"
    ))
}
