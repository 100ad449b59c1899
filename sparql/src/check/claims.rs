//! Builds a query for the rows that violate a declared constraint.

use std::sync::Arc;

use ontolake_catalog::op::{Aggregate, Comparison, Op};
use ontolake_catalog::schema::{Claim, Claimed, Column, Relation};
use ontolake_catalog::value::Type;

use super::advice::{columns_in_words, relation_in_words};
use super::{Check, Violation};
use crate::iq::{Aggregation, Block, Expr, Input, Scan, Side, SideKind, Var, Vars};
use crate::mapping::Entry;
use crate::pattern::translate::Translator;
use crate::pattern::{Atom, Branch, Pattern};
use crate::shape::Term;
use crate::term::Kind;

pub(super) fn check(claim: &Claim) -> Check {
    let words = |relation: &Relation, at: &[usize]| {
        let columns = columns_in_words(at.iter().map(|at| &*relation.columns[*at]));
        format!("{columns} of {}", relation_in_words(relation))
    };
    let own = words(&claim.relation, &claim.columns);
    let fault = match &claim.says {
        Claimed::Key => format!("{own} is declared a key, but repeats"),
        Claimed::NotNull => format!("{own} is declared never to be NULL, but is"),
        Claimed::Determines(dependents) => {
            let dependents =
                columns_in_words(dependents.iter().map(|at| &*claim.relation.columns[*at]));
            format!("{own} is declared to determine {dependents}, but does not")
        }
        Claimed::Within(target, at) => {
            format!("{own} is declared to be in {}, but is not", words(target, at))
        }
        Claimed::Disjoint(target, at) => {
            format!("{own} is declared not to be in {}, but is", words(target, at))
        }
    };
    Check { fault, span: claim.span.clone(), violation: Violation::Claim(claim.clone()) }
}

/// Builds a scan with no constraints for the optimiser to trust, and returns it with the variables
/// of the columns at `indexes`.
fn scan(relation: &Relation, indexes: &[usize], vars: &mut Vars) -> (Block, Vec<Var>) {
    let relation = Arc::new(relation.without_constraints());
    let read = relation.columns.iter().enumerate().filter(|(at, _)| indexes.contains(at));
    let columns = read.map(|(_, column)| (vars.fresh(column.ty), column.clone())).collect();
    let scan = Scan { relation, columns };
    let own = scan.vars_at(indexes).unwrap_or_default();
    (Input::Scan(scan).into(), own)
}

/// Finds the violations. Each gives the values of the claim's columns, except for NOT NULL.
pub(super) fn violations(claim: &Claim, translator: &mut Translator<'_>) -> Pattern {
    let vars = &mut Vars::default();
    let more =
        if let Claimed::Determines(dependents) = &claim.says { &dependents[..] } else { &[] };
    let (mut rows, mut own) = scan(&claim.relation, &[&claim.columns, more].concat(), vars);
    own.truncate(claim.columns.len());
    let filled = Expr::and(own.iter().map(|var| Expr::from(*var).not_null()));
    if let Claimed::NotNull = claim.says {
        rows.filters.push(filled.negated());
        rows = Input::Order { input: rows, keys: Vec::new(), offset: 0, limit: Some(1) }.into();
        own.clear();
    } else {
        rows.filters.extend_from_slice(filled.conjuncts());
    }
    match &claim.says {
        Claimed::NotNull => {}
        Claimed::Key | Claimed::Determines(_) => {
            let input = if more.is_empty() { rows } else { Input::Distinct(rows).into() };
            let count = vars.fresh(Type::Int);
            let call = Aggregation { function: Aggregate::Count, distinct: false, argument: None };
            let keys = input.vars().into_iter().filter(|var| own.contains(var)).collect();
            rows = Input::Group { input, keys, aggregates: vec![(count, call)] }.into();
            rows.filters
                .push(Expr::op(Op::Compare(Comparison::Greater), [count.into(), Expr::int(1)]));
        }
        Claimed::Within(target, at) | Claimed::Disjoint(target, at) => {
            let (block, theirs) = scan(target, at, vars);
            let on = own.iter().zip(theirs).map(|(a, b)| Expr::from(*a).same(b.into())).collect();
            let kind =
                if let Claimed::Within(..) = claim.says { SideKind::Anti } else { SideKind::Semi };
            rows.sides.push(Side { kind, block, on });
        }
    }
    rows.outputs.clear();
    let term = |var: &Var| Term::of(Kind::typed(Column::new("", var.ty).datatype), (*var).into());
    let entry = Entry::new(vec![(rows, own.iter().map(term).collect())], false);
    let branch = Branch { terms: entry.terms.clone(), filters: Vec::new(), entry };
    let names = own.iter().map(|_| translator.fresh()).collect();
    Pattern::Atom(Atom { names, branches: vec![branch], set: true })
}
