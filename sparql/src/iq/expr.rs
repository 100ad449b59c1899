//! Defines typed expressions over columns, with SQL's three-valued logic.

use std::collections::{BTreeSet, HashMap};

use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};
use serde::{Deserialize, Serialize};

use crate::eval::Local;

/// A column of an intermediate result. It is defined once, or once in each branch of a union.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Var {
    pub id: u32,
    pub ty: Type,
}

pub type VarSet = BTreeSet<Var>;
pub type Substitution = HashMap<Var, Expr>;

/// Hands out variables that are not in use.
#[derive(Clone, Debug, Default)]
pub struct Vars {
    next: u32,
}

impl Vars {
    pub fn fresh(&mut self, ty: Type) -> Var {
        Var { id: self.reserve(1), ty }
    }

    /// Reserves `count` consecutive unused ids, and returns the first.
    pub(crate) fn reserve(&mut self, count: u32) -> u32 {
        self.next += count;
        self.next - count
    }

    /// Returns a number above every id that has been handed out.
    pub(crate) fn count(&self) -> u32 {
        self.next
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Expr {
    Var(Var),
    Const(Value),
    Op(Op, Vec<Expr>),
    Local(Local, Vec<Expr>),
}

impl From<Var> for Expr {
    fn from(var: Var) -> Expr {
        Expr::Var(var)
    }
}

/// The constructors simplify what they can see without context.
impl Expr {
    pub const TRUE: Expr = Expr::Const(Value::Bool(true));
    pub const FALSE: Expr = Expr::Const(Value::Bool(false));

    pub fn null(ty: Type) -> Expr {
        Expr::Const(Value::Null(ty))
    }

    pub fn int(value: i64) -> Expr {
        Expr::Const(Value::Int(value))
    }

    pub fn text(text: &str) -> Expr {
        Expr::Const(Value::text(text))
    }

    pub fn op(op: Op, args: impl IntoIterator<Item = Expr>) -> Expr {
        super::simplify::op(op, args.into_iter().collect())
    }

    pub fn local(local: Local, args: impl IntoIterator<Item = Expr>) -> Expr {
        super::simplify::local(local, args.into_iter().collect())
    }

    pub fn and(args: impl IntoIterator<Item = Expr>) -> Expr {
        Expr::op(Op::And, args)
    }

    pub fn or(args: impl IntoIterator<Item = Expr>) -> Expr {
        Expr::op(Op::Or, args)
    }

    pub fn same(self, other: Expr) -> Expr {
        Expr::op(Op::Same, [self, other])
    }

    /// Tests two values of any types for equality: numbers by value, and the rest by spelling.
    pub(crate) fn alike(self, other: Expr) -> Expr {
        let common = match (self.ty(), other.ty()) {
            (a, b) if a == b => return self.same(other),
            (
                Type::Int | Type::Decimal | Type::Double,
                Type::Int | Type::Decimal | Type::Double,
            ) => Op::ToDecimal,
            _ => Op::Spell,
        };
        Expr::op(common.clone(), [self]).same(Expr::op(common, [other]))
    }

    pub(crate) fn one_of(self, texts: &[&str]) -> Expr {
        Expr::op(Op::In, [self].into_iter().chain(texts.iter().map(|text| Expr::text(text))))
    }

    pub fn negated(self) -> Expr {
        Expr::op(Op::Not, [self])
    }

    pub fn not_null(self) -> Expr {
        Expr::op(Op::NotNull, [self])
    }

    /// Builds a condition that is true where this one is false or NULL.
    pub fn not_true(self) -> Expr {
        Expr::op(Op::Coalesce, [self, Expr::FALSE]).negated()
    }

    /// Builds a CASE, which gives the value of the first arm whose condition is true.
    pub fn case(arms: impl IntoIterator<Item = (Expr, Expr)>, otherwise: Expr) -> Expr {
        Expr::op(Op::Case, arms.into_iter().flat_map(<[Expr; 2]>::from).chain([otherwise]))
    }

    /// Gives this value where `condition` is true, and NULL elsewhere.
    pub fn when(self, condition: Expr) -> Expr {
        let null = Expr::null(self.ty());
        Expr::case([(condition, self)], null)
    }

    /// Replaces NULL by an arbitrary constant of the same type.
    pub fn padded(self) -> Expr {
        let pad = match self.ty() {
            Type::Bool => Value::Bool(false),
            Type::Int => Value::Int(0),
            Type::Double => Value::Double(0.0),
            Type::Text => Value::text(""),
            Type::Decimal => Value::Spelled(Type::Decimal, "0".into()),
            Type::Date => Value::Spelled(Type::Date, "2000-01-01".into()),
            Type::Timestamp => Value::Spelled(Type::Timestamp, "2000-01-01T00:00:00".into()),
            Type::Instant => Value::Spelled(Type::Instant, "2000-01-01T00:00:00Z".into()),
        };
        Expr::op(Op::Coalesce, [self, Expr::Const(pad)])
    }

    /// Builds a text that sorts as `key` does, from which [`Local::AfterKey`] recovers the value.
    pub fn after_key(self, key: Expr) -> Expr {
        Expr::op(
            Op::Concat,
            [key, Expr::text(crate::eval::order::KEY_END), Expr::op(Op::Spell, [self])],
        )
    }
}

impl Expr {
    pub fn ty(&self) -> Type {
        match self {
            Expr::Var(var) => var.ty,
            Expr::Const(value) => value.ty(),
            Expr::Op(op, args) => op.result_type(|index| args[index].ty()),
            Expr::Local(local, _) => local.result_type(),
        }
    }

    pub fn args(&self) -> &[Expr] {
        match self {
            Expr::Var(_) | Expr::Const(_) => &[],
            Expr::Op(_, args) | Expr::Local(_, args) => args,
        }
    }

    pub fn as_var(&self) -> Option<Var> {
        match self {
            Expr::Var(var) => Some(*var),
            _ => None,
        }
    }

    pub fn as_const(&self) -> Option<&Value> {
        match self {
            Expr::Const(value) => Some(value),
            _ => None,
        }
    }

    pub(crate) fn is_null(&self) -> bool {
        self.as_const().is_some_and(Value::is_null)
    }

    /// Returns the arguments, if the outermost operation is `wanted`.
    pub fn args_of(&self, wanted: &Op) -> Option<&[Expr]> {
        match self {
            Expr::Op(op, args) if op == wanted => Some(args),
            _ => None,
        }
    }

    pub fn conjuncts(&self) -> &[Expr] {
        match self {
            Expr::Const(Value::Bool(true)) => &[],
            _ => self.args_of(&Op::And).unwrap_or(std::slice::from_ref(self)),
        }
    }

    pub(crate) fn disjuncts(&self) -> &[Expr] {
        self.args_of(&Op::Or).unwrap_or(std::slice::from_ref(self))
    }

    /// Whether the expression or any part of it passes `test`.
    pub fn any(&self, test: &impl Fn(&Expr) -> bool) -> bool {
        test(self) || self.args().iter().any(|arg| arg.any(test))
    }

    pub fn mentions(&self, test: impl Fn(Var) -> bool) -> bool {
        self.any(&|part| part.as_var().is_some_and(&test))
    }

    pub fn is_volatile(&self) -> bool {
        self.any(&|part| matches!(part, Expr::Local(local, _) if local.is_volatile()))
    }

    /// Whether only the database that holds the columns can compute the expression.
    pub fn is_native(&self) -> bool {
        self.any(&|part| matches!(part, Expr::Op(Op::SourceEqual, _)))
    }

    pub(crate) fn size(&self) -> usize {
        1 + self.args().iter().map(Expr::size).sum::<usize>()
    }

    pub fn add_vars(&self, out: &mut VarSet) {
        out.extend(self.as_var());
        self.args().iter().for_each(|arg| arg.add_vars(out));
    }

    pub fn vars(&self) -> VarSet {
        vars_of([self])
    }

    /// Maps `f` over the arguments, and simplifies the result.
    pub fn map_args(&self, f: impl FnMut(&Expr) -> Expr) -> Expr {
        match self {
            Expr::Var(_) | Expr::Const(_) => self.clone(),
            Expr::Op(op, args) => Expr::op(op.clone(), args.iter().map(f)),
            Expr::Local(local, args) => Expr::local(local.clone(), args.iter().map(f)),
        }
    }

    pub fn substitute(&self, substitution: &Substitution) -> Expr {
        match self {
            Expr::Var(var) => substitution.get(var).unwrap_or(self).clone(),
            _ if !self.mentions(|var| substitution.contains_key(&var)) => self.clone(),
            _ => self.map_args(|arg| arg.substitute(substitution)),
        }
    }

    pub(crate) fn rename(&mut self, f: &mut impl FnMut(Var) -> Var) {
        match self {
            Expr::Var(var) => *var = f(*var),
            Expr::Const(_) => {}
            Expr::Op(_, args) | Expr::Local(_, args) => {
                args.iter_mut().for_each(|arg| arg.rename(f))
            }
        }
    }
}

pub fn vars_of<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> VarSet {
    let mut out = VarSet::new();
    exprs.into_iter().for_each(|expr| expr.add_vars(&mut out));
    out
}
