//! Simplifies conditions, of which only being true matters: false and NULL both drop a row.

use std::collections::HashMap;

use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};

use super::nulls::{self, never_null};
use super::simplify::as_list;
use super::{Expr, Substitution, Var, VarSet};
use crate::eval;

/// Simplifies `expr`, given that the variables of `known` are not NULL.
pub(crate) fn value(expr: &Expr, known: &VarSet) -> Expr {
    let holds = |expr: &Expr| never_null(expr, &|var| known.contains(&var));
    match expr {
        Expr::Var(_) | Expr::Const(_) => expr.clone(),
        Expr::Op(Op::NotNull, args) if holds(&args[0]) => Expr::TRUE,
        Expr::Op(Op::Same, args) if args[0] == args[1] && holds(&args[0]) => Expr::TRUE,
        Expr::Op(Op::Coalesce, args) => {
            let needed = args.iter().position(holds).map_or(args.len(), |last| last + 1);
            Expr::op(Op::Coalesce, args[..needed].iter().map(|arg| value(arg, known)))
        }
        Expr::Op(Op::Case, args) => {
            let arms =
                args.chunks_exact(2).map(|arm| (condition(&arm[0], known), value(&arm[1], known)));
            let mut arms: Vec<(Expr, Expr)> = arms.collect();
            let tests: Vec<&Expr> = arms.iter().flat_map(|(test, _)| test.disjuncts()).collect();
            let is_exhaustive = is_exhaustive(&tests, known);
            let last = arms.pop_if(|_| is_exhaustive).map(|(_, last)| last);
            Expr::case(arms, last.unwrap_or_else(|| value(&args[args.len() - 1], known)))
        }
        _ => expr.map_args(|arg| value(arg, known)),
    }
}

/// Simplifies `expr` to a condition that is true on the same rows.
pub(crate) fn condition(expr: &Expr, known: &VarSet) -> Expr {
    let again = |expr: Expr| condition(&expr, known);
    match expr {
        Expr::Op(Op::Or, args) if is_exhaustive(&args.iter().collect::<Vec<_>>(), known) => {
            Expr::TRUE
        }
        Expr::Op(Op::Or, args) => Expr::or(args.iter().map(|arg| condition(arg, known))),
        Expr::Op(Op::And, args) => {
            without_null_tests(Expr::and(args.iter().map(|arg| condition(arg, known))))
        }
        _ => match value(expr, known) {
            Expr::Const(Value::Null(_)) => Expr::FALSE,
            connective @ Expr::Op(Op::And | Op::Or, _) => again(connective),
            simple => unwrapped(&simple).map_or(simple, again),
        },
    }
}

/// Whether one of `tests` is true in every row, since the others hold wherever one of them fails.
/// That is so of the two arms of an IF whose condition is never an error.
fn is_exhaustive(tests: &[&Expr], known: &VarSet) -> bool {
    const MOST_TESTS: usize = 8;
    let is_covered = |test: &&Expr| {
        is_decided(test, known) && complement(test).disjuncts().iter().all(|it| tests.contains(&it))
    };
    (2..=MOST_TESTS).contains(&tests.len()) && tests.iter().any(is_covered)
}

/// Whether a condition is never NULL. A comparison of a value that is not valid may be taken to be
/// anything.
fn is_decided(test: &Expr, known: &VarSet) -> bool {
    let holds = |expr: &Expr| never_null(expr, &|var| known.contains(&var));
    match test {
        Expr::Op(Op::And | Op::Or | Op::Not, args) => args.iter().all(|it| is_decided(it, known)),
        Expr::Op(Op::Compare(_), args) => args.iter().all(holds),
        _ => holds(test),
    }
}

/// Negates a condition, pushing NOT down to the leaves.
fn complement(test: &Expr) -> Expr {
    match test {
        Expr::Op(Op::And, args) => Expr::or(args.iter().map(complement)),
        Expr::Op(Op::Or, args) => Expr::and(args.iter().map(complement)),
        _ => test.clone().negated(),
    }
}

/// Drops each test for NULL that another conjunct makes anyway.
fn without_null_tests(conjunction: Expr) -> Expr {
    let is_test = |conjunct: &&Expr| conjunct.args_of(&Op::NotNull).is_some();
    let (tests, others): (Vec<&Expr>, Vec<&Expr>) =
        conjunction.conjuncts().iter().partition(is_test);
    if tests.is_empty() {
        return conjunction;
    }
    let rejected = nulls::rejected(others.iter().copied());
    let is_needed = |conjunct: &&Expr| match conjunct.args_of(&Op::NotNull) {
        Some([Expr::Var(var)]) => !rejected.contains(var),
        Some([tested]) => !others.iter().any(|other| nulls::needs(other, tested)),
        _ => true,
    };
    Expr::and(conjunction.conjuncts().iter().filter(is_needed).cloned())
}

/// Returns a simpler condition, if the outermost operation allows one.
fn unwrapped(expr: &Expr) -> Option<Expr> {
    let Expr::Op(op, args) = expr else { return None };
    let fails = |expr: &Expr| expr.is_null() || *expr == Expr::FALSE;
    match (op, &args[..]) {
        (Op::Coalesce, [inner, otherwise]) if fails(otherwise) => Some(inner.clone()),
        (Op::Case, [test, then, otherwise]) if fails(otherwise) => {
            Some(Expr::and([test.clone(), then.clone()]))
        }
        (Op::Same | Op::SourceEqual, [a, b]) if a == b => Some(a.clone().not_null()),
        (Op::Same, [a, Expr::Const(Value::Bool(true))]) => Some(a.clone()),
        (Op::Same, [a, Expr::Const(Value::Bool(false))]) => Some(a.clone().negated()),
        (Op::Same, [Expr::Op(Op::Concat, pieces), Expr::Const(Value::Spelled(_, text))]) => {
            split(pieces, text)
        }
        (Op::Same, [Expr::Op(Op::Case, case), constant @ Expr::Const(_)]) => {
            through_case(case, |value| value.same(constant.clone()))
        }
        (Op::NotNull, [Expr::Op(Op::Case, case)]) => through_case(case, Expr::not_null),
        (_, [..]) if nulls::is_strict(op) => {
            // f(CASE WHEN c THEN x END) holds where c AND f(x) does.
            let (at, case) = args
                .iter()
                .enumerate()
                .find_map(|(at, arg)| Some((at, arg.args_of(&Op::Case)?)))?;
            let [test, then, Expr::Const(Value::Null(_))] = case else { return None };
            let mut args = args.clone();
            args[at] = then.clone();
            Some(Expr::and([test.clone(), Expr::op(op.clone(), args)]))
        }
        _ => None,
    }
}

/// Builds a condition that is true where `test` holds for the value of a short CASE.
fn through_case(case: &[Expr], test: impl Fn(Expr) -> Expr) -> Option<Expr> {
    let (otherwise, arms) = case.split_last().filter(|(_, arms)| arms.len() <= 4)?;
    let mut skipped = Vec::new();
    let mut ways = Vec::new();
    for arm in arms.chunks_exact(2) {
        ways.push(Expr::and(skipped.iter().cloned().chain([arm[0].clone(), test(arm[1].clone())])));
        skipped.push(arm[0].clone().not_true());
    }
    ways.push(Expr::and(skipped.into_iter().chain([test(otherwise.clone())])));
    Some(Expr::or(ways))
}

/// Builds a condition that lists the ways in which `pieces` can spell `text`, if they are few.
fn split(pieces: &[Expr], text: &str) -> Option<Expr> {
    const MOST_WAYS: usize = 16;
    fn ways(pieces: &[Expr], text: &str, budget: &mut usize) -> Option<Vec<Expr>> {
        *budget = budget.checked_sub(1)?;
        let Some((first, rest)) = pieces.split_first() else {
            return Some(text.is_empty().then_some(Expr::TRUE).into_iter().collect());
        };
        if let Some(fixed) = first.as_const().and_then(Value::as_str) {
            return text
                .strip_prefix(fixed)
                .map_or(Some(Vec::new()), |after| ways(rest, after, budget));
        }
        let mut found = Vec::new();
        for at in (0..=text.len()).filter(|at| text.is_char_boundary(*at)) {
            let tails = ways(rest, &text[at..], budget)?;
            let can_spell = |value: &[Expr]| eval::parse(value[0].ty(), &text[..at]).is_some();
            if !tails.is_empty() && first.args_of(&Op::Spell).is_none_or(can_spell) {
                let head = first.clone().same(Expr::text(&text[..at]));
                found.extend(tails.into_iter().map(|tail| Expr::and([head.clone(), tail])));
            }
        }
        (found.len() <= MOST_WAYS).then_some(found)
    }
    ways(pieces, text, &mut 10_000).map(Expr::or)
}

/// The equivalence classes of variables and constants that some true conditions make the same.
#[derive(Clone, Debug, Default)]
pub struct Classes {
    /// Maps each variable in a class to the class's constant, or else to its first variable.
    leaders: Substitution,
}

impl Classes {
    pub fn of<'a>(conditions: impl IntoIterator<Item = &'a Expr>) -> Classes {
        let mut classes = Classes::default();
        conditions.into_iter().for_each(|condition| _ = classes.add(condition));
        classes
    }

    /// Adds a condition, and returns whether it merged two classes.
    pub fn add(&mut self, condition: &Expr) -> bool {
        let Some([a @ Expr::Var(_), b @ (Expr::Var(_) | Expr::Const(_))]) =
            condition.args_of(&Op::Same)
        else {
            return false;
        };
        let (follower, leader) = match (self.leader(a).clone(), self.leader(b).clone()) {
            (Expr::Var(a), Expr::Var(b)) if a != b => (a.max(b), Expr::Var(a.min(b))),
            (Expr::Var(var), constant @ Expr::Const(_))
            | (constant @ Expr::Const(_), Expr::Var(var)) => (var, constant),
            _ => return false,
        };
        let followers = self.leaders.values_mut().filter(|old| old.as_var() == Some(follower));
        followers.for_each(|old| *old = leader.clone());
        self.leaders.insert(follower, leader);
        true
    }

    fn leader<'a>(&'a self, expr: &'a Expr) -> &'a Expr {
        expr.as_var().and_then(|var| self.leaders.get(&var)).unwrap_or(expr)
    }

    /// One variable or constant that stands for the whole class of `var`.
    pub fn leader_of(&self, var: Var) -> Expr {
        self.leader(&var.into()).clone()
    }

    pub(crate) fn constants(&self) -> Substitution {
        self.leaders
            .iter()
            .filter(|(_, leader)| leader.as_const().is_some())
            .map(|(v, c)| (*v, c.clone()))
            .collect()
    }
}

/// Replaces variables by others of the same value. A database's own `=` depends on the
/// columns' collations too, so its arguments stay.
pub(crate) fn replace_equals(expr: &Expr, equals: &Substitution) -> Expr {
    if expr.is_native() { expr.clone() } else { expr.substitute(equals) }
}

/// What is known of the rows that pass some conditions.
#[derive(Debug)]
pub(crate) struct Known {
    pub not_null: VarSet,
    classes: Classes,
    /// Maps a computed value to another expression that is known to be the same.
    built: HashMap<Expr, Expr>,
    conditions: Vec<Expr>,
}

impl Known {
    pub(crate) fn new(conditions: &[Expr], mut not_null: VarSet) -> Known {
        not_null.extend(nulls::rejected(conditions));
        let mut known = Known {
            not_null,
            classes: Classes::of(conditions),
            built: HashMap::new(),
            conditions: Vec::new(),
        };
        for pair in conditions.iter().filter_map(|condition| condition.args_of(&Op::Same)) {
            let (a, b) = (known.canonical(&pair[0]), known.canonical(&pair[1]));
            let (follower, leader) = if a.size() >= b.size() { (a, b) } else { (b, a) };
            if follower != leader && !follower.args().is_empty() {
                known
                    .built
                    .values_mut()
                    .filter(|old| **old == follower)
                    .for_each(|old| *old = leader.clone());
                known.built.insert(follower, leader);
            }
        }
        known.conditions = conditions.iter().map(|condition| known.canonical(condition)).collect();
        known
    }

    fn canonical(&self, expr: &Expr) -> Expr {
        let expr = replace_equals(expr, &self.classes.leaders);
        self.built.get(&expr).cloned().unwrap_or(expr)
    }

    /// Whether the two expressions are known to have the same value, which may be NULL.
    pub(crate) fn equal(&self, a: &Expr, b: &Expr) -> bool {
        a == b || self.canonical(a) == self.canonical(b)
    }

    /// Whether the two expressions are known to have the same value, and it is not NULL.
    pub(crate) fn same(&self, a: &Expr, b: &Expr) -> bool {
        self.equal(a, b) && never_null(a, &|var| self.not_null.contains(&var))
    }

    pub(crate) fn implies(&self, goal: &Expr) -> bool {
        match goal {
            Expr::Const(value) => *value == Value::Bool(true),
            Expr::Op(Op::And, args) => args.iter().all(|arg| self.implies(arg)),
            Expr::Op(Op::Or, args) if args.iter().any(|arg| self.implies(arg)) => true,
            Expr::Op(Op::NotNull, args)
                if never_null(&args[0], &|var| self.not_null.contains(&var)) =>
            {
                true
            }
            Expr::Op(Op::Same, args) if self.same(&args[0], &args[1]) => true,
            Expr::Op(Op::SourceEqual, args) if args[0] == args[1] => self.same(&args[0], &args[1]),
            _ => {
                let goal = self.canonical(goal);
                goal == Expr::TRUE || self.conditions.iter().any(|fact| entails(fact, &goal))
            }
        }
    }
}

/// Whether `fact` implies `goal` by their form alone: each disjunct of `fact` implies `goal`.
pub(crate) fn entails(fact: &Expr, goal: &Expr) -> bool {
    let atom = |fact: &Expr, goal: &Expr| match (as_list(fact), as_list(goal), fact, goal) {
        (Some((a, few)), Some((b, many)), ..) => {
            a == b && few.iter().all(|value| many.contains(value))
        }
        (.., Expr::Op(op @ (Op::Same | Op::SourceEqual), a), Expr::Op(other, b)) if op == other => {
            a == b || (*op == Op::Same && a[0] == b[1] && a[1] == b[0])
        }
        _ => fact == goal,
    };
    debug_assert_eq!(fact.ty(), Type::Bool);
    fact.disjuncts().iter().all(|way| {
        let covers = |goal: &Expr| {
            let mut goals = goal.conjuncts().iter();
            goals.all(|g| way.conjuncts().iter().any(|f| atom(f, g)))
        };
        goal.disjuncts().iter().any(covers)
    })
}
