//! Defines how the value of a SPARQL variable or expression is held in columns.

use std::collections::BTreeSet;
use std::sync::Arc;

use indexmap::IndexMap;
use ontolake_catalog::value::Type;

use crate::iq::{Expr, Var, VarSet, Vars};
use crate::shape::{self, Part, Term, TermIndex};
use crate::term::Kind;

/// How a variable is held: as one of a few term shapes, over columns that the shapes share.
///
/// Invariants: each placeholder is an IQ variable. With no tag there is at most one shape, which is
/// unbound where its placeholders are NULL. Rows that use one shape for one term agree on all columns.
#[derive(Clone, Debug, Default)]
pub struct Binding {
    /// The column that tells which shape a row has. It is NULL where the variable is unbound.
    pub tag: Option<Var>,
    /// The possible shapes, each with the value of `tag` that selects it.
    pub shapes: Vec<(i64, Term)>,
    /// Whether the variable is bound in every row.
    pub certain: bool,
}

/// The value of an expression: the term whose guard is true, of which there is at most one.
/// Where there is none, the value is unbound or an error.
///
/// Invariant: where a guard is true, its term's placeholders are not NULL.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cases {
    pub cases: Vec<(Expr, Term)>,
    /// Whether some guard is true in every row.
    pub certain: bool,
}

impl Binding {
    pub fn vars(&self) -> VarSet {
        let placeholders =
            self.shapes.iter().flat_map(|(_, term)| term.placeholders()).filter_map(Expr::as_var);
        placeholders.chain(self.tag).collect()
    }

    /// The kind that all the variable's terms have, if they have one in common.
    pub fn kind(&self) -> Option<&Kind> {
        common_kind(self.shapes.iter().map(|(_, term)| term))
    }

    /// Gives a condition that is true where the variable is bound, and false elsewhere.
    pub fn bound(&self) -> Expr {
        match self.vars().first() {
            _ if self.certain => Expr::TRUE,
            Some(first) => Expr::from(self.tag.unwrap_or(*first)).not_null(),
            None => Expr::FALSE,
        }
    }

    pub(crate) fn cases(&self) -> Cases {
        let guard = |tag: i64| match self.tag {
            Some(var) if !self.certain || self.shapes.len() > 1 => {
                Expr::from(var).same(Expr::int(tag))
            }
            _ => self.bound(),
        };
        Cases {
            cases: self.shapes.iter().map(|(tag, term)| (guard(*tag), term.clone())).collect(),
            certain: self.certain,
        }
    }

    /// Gives the binding as it is after an outer join that may pad its columns with NULL. A
    /// constant has no column to pad, so `add_column` is asked for one that holds its tag.
    pub fn optional(&self, add_column: impl FnOnce(Expr) -> Var) -> Binding {
        let mut optional = Binding { certain: false, ..self.clone() };
        if let ([(tag, _)], true) = (&self.shapes[..], self.vars().is_empty()) {
            optional.tag = Some(add_column(Expr::int(*tag)));
        }
        optional
    }

    pub fn rename(&mut self, f: &mut impl FnMut(Var) -> Var) {
        self.tag = self.tag.map(&mut *f);
        self.shapes.iter_mut().for_each(|(_, term)| term.rename(f));
    }

    /// Whether rows hold the same term exactly when they agree on the columns.
    pub(crate) fn is_canonical(&self) -> bool {
        let classes = shape::classes(self.shapes.iter().map(|(_, term)| term));
        classes.iter().enumerate().all(|(index, class)| index == *class)
    }
}

fn common_kind<'a>(mut terms: impl Iterator<Item = &'a Term>) -> Option<&'a Kind> {
    let first = terms.next()?.kind.as_ref()?;
    terms.all(|term| term.kind.as_ref() == Some(first)).then_some(first)
}

impl From<Term> for Cases {
    fn from(term: Term) -> Cases {
        Cases { cases: vec![(Expr::TRUE, term)], certain: true }
    }
}

impl FromIterator<(Expr, Term)> for Cases {
    fn from_iter<I: IntoIterator<Item = (Expr, Term)>>(cases: I) -> Cases {
        let cases: Vec<_> = cases
            .into_iter()
            .filter(|(guard, _)| *guard != Expr::FALSE && !guard.is_null())
            .collect();
        Cases { certain: cases.iter().any(|(guard, _)| *guard == Expr::TRUE), cases }
    }
}

impl Cases {
    /// Gives `term` where `value` is not NULL. `value` is its only placeholder, or is NULL with it.
    pub(crate) fn unless_null(value: &Expr, term: Term) -> Cases {
        [(value.clone().not_null(), term)].into_iter().collect()
    }

    pub(crate) fn kind(&self) -> Option<&Kind> {
        common_kind(self.terms())
    }

    pub(crate) fn terms(&self) -> impl Iterator<Item = &Term> {
        self.cases.iter().map(|(_, term)| term)
    }

    /// A condition that is true where there is a value, and false or NULL elsewhere.
    pub(crate) fn bound(&self) -> Expr {
        if self.certain {
            Expr::TRUE
        } else {
            Expr::or(self.cases.iter().map(|(guard, _)| guard.clone()))
        }
    }

    /// Keeps the value only in the rows where `condition` is true.
    pub(crate) fn only_if(&self, condition: &Expr) -> Cases {
        if *condition == Expr::TRUE {
            return self.clone();
        }
        self.cases
            .iter()
            .map(|(guard, term)| (Expr::and([condition.clone(), guard.clone()]), term.clone()))
            .collect()
    }

    /// Gives this value where it is bound, and `other` elsewhere.
    pub(crate) fn or_else(&self, other: &Cases) -> Cases {
        let rest = other.only_if(&self.bound().not_true());
        Cases {
            cases: [&self.cases[..], &rest.cases].concat(),
            certain: self.certain || other.certain,
        }
    }

    /// Builds a column of `value` of each row's term, which is NULL where either is missing.
    pub(crate) fn column(&self, ty: Type, mut value: impl FnMut(&Term) -> Option<Expr>) -> Expr {
        let arms = self.cases.iter().map(|(guard, term)| (guard.clone(), value(term)));
        select(arms.collect(), self.certain, ty)
    }

    pub(crate) fn encoded(&self) -> Expr {
        self.column(Type::Text, |term| Some(term.encoded()))
    }

    /// Keeps the cases whose term may be the same as a term of `other`.
    pub(crate) fn meeting(&self, other: &Cases) -> Cases {
        let others = TermIndex::new(other.terms());
        let meets = |(_, own): &&(Expr, Term)| others.meets(own);
        let cases: Vec<_> = self.cases.iter().filter(meets).cloned().collect();
        Cases { certain: self.certain && cases.len() == self.cases.len(), cases }
    }

    /// A condition that is true where both values are the same term. It is a conjunction of
    /// equalities between the two sides' columns, so that it can be a hash join's key.
    pub(crate) fn same(&self, other: &Cases) -> Expr {
        let (left, right) = (self.meeting(other), other.meeting(self));
        let pair = |(p, a): &(Expr, Term), (q, b): &(Expr, Term)| {
            Expr::and([p.clone(), q.clone(), shape::same(a, b)])
        };
        let is_constant = |cases: &Cases| cases.terms().all(|term| term.constant_text().is_some());
        if left.cases.len() * right.cases.len() <= 1 || is_constant(&left) || is_constant(&right) {
            return Expr::or(
                left.cases.iter().flat_map(|a| right.cases.iter().map(move |b| pair(a, b))),
            );
        }
        let packed = pack(&[left, right], Packing::Key, &mut Vars::default());
        let [left, right] = &packed.columns[..] else { return Expr::FALSE };
        Expr::and(left.iter().zip(right).map(|((_, a), (_, b))| a.clone().same(b.clone())))
    }
}

/// Selects the value whose guard is true. At most one guard is, or with `certain` exactly one.
fn select(arms: Vec<(Expr, Option<Expr>)>, certain: bool, ty: Type) -> Expr {
    let is_total = certain && arms.iter().all(|(_, value)| value.is_some());
    let mut arms: Vec<(Expr, Expr)> =
        arms.into_iter().filter_map(|(guard, value)| Some((guard, value?))).collect();
    let otherwise = arms.pop_if(|_| is_total).map_or(Expr::null(ty), |(_, value)| value);
    Expr::case(arms, otherwise)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Packing {
    /// Each shape stays as it is.
    Loose,
    /// Shapes that may coincide become one, so that the columns tell terms apart.
    Canonical,
    /// Shapes merge as for `Canonical`, and no column is NULL where the variable is bound.
    Key,
}

/// One binding for several values, such as a variable's in each branch of a union.
pub(crate) struct Packed {
    pub binding: Binding,
    /// For each value, the expressions of the binding's columns, in the same order for all.
    pub columns: Vec<Vec<(Var, Expr)>>,
}

pub(crate) fn pack(values: &[Cases], packing: Packing, vars: &mut Vars) -> Packed {
    let mut terms: Vec<Term> = values.iter().flat_map(Cases::terms).cloned().collect();
    let classes = group(&mut terms, packing);
    let certain = values.iter().all(|value| value.certain);

    // Each shape takes the first columns of each type, as many as it needs.
    let mut slots: Vec<Var> = Vec::new();
    let mut shapes: Vec<(i64, Term)> = Vec::new();
    for (term, class) in terms.iter().zip(&classes) {
        if let Some((_, shape)) = shapes.get_mut(*class) {
            shape.notes.merge(&term.notes);
            continue;
        }
        let mut taken: Vec<Var> = Vec::new();
        for ty in term.placeholders().map(Expr::ty) {
            let free = slots.iter().find(|slot| slot.ty == ty && !taken.contains(slot)).copied();
            taken.push(free.unwrap_or_else(|| *slots.push_mut(vars.fresh(ty))));
        }
        shapes
            .push((shapes.len() as i64, term.with_placeholders(taken.into_iter().map(Expr::Var))));
    }
    let needs_tag = shapes.len() > 1 || (shapes.len() == 1 && slots.is_empty() && !certain);
    let tag = needs_tag.then(|| vars.fresh(Type::Int));

    let mut rest = terms.iter().zip(&classes);
    let columns_of = |value: &Cases| {
        let own: Vec<(&Term, &usize)> = rest.by_ref().take(value.cases.len()).collect();
        let column = |var: Var| {
            let in_case = |(term, class): &(&Term, &usize)| match Some(var) == tag {
                true => Some(Expr::int(shapes[**class].0)),
                false => shapes[**class]
                    .1
                    .placeholders()
                    .zip(term.placeholders())
                    .find(|(slot, _)| slot.as_var() == Some(var))
                    .map(|(_, placeholder)| placeholder.clone()),
            };
            let arms = value
                .cases
                .iter()
                .zip(&own)
                .map(|((guard, _), case)| (guard.clone(), in_case(case)));
            let column = select(arms.collect(), value.certain, var.ty);
            let is_shared = || {
                shapes
                    .iter()
                    .all(|(_, shape)| shape.placeholders().any(|slot| slot.as_var() == Some(var)))
            };
            (
                var,
                if packing == Packing::Key && Some(var) != tag && !is_shared() {
                    column.padded()
                } else {
                    column
                },
            )
        };
        tag.into_iter().chain(slots.iter().copied()).map(column).collect()
    };
    let columns = values.iter().map(columns_of).collect();
    Packed { binding: Binding { tag, shapes, certain }, columns }
}

/// Numbers the shapes in order of appearance, after rewriting the terms that are to share one.
fn group(terms: &mut [Term], packing: Packing) -> Vec<usize> {
    if packing != Packing::Loose {
        let classes = shape::classes(&*terms);
        let mut members: IndexMap<usize, Vec<usize>> = IndexMap::new();
        classes
            .iter()
            .enumerate()
            .for_each(|(index, class)| members.entry(*class).or_default().push(index));
        for members in members.values().filter(|members| members.len() > 1) {
            let unified =
                shape::unify(&members.iter().map(|index| &terms[*index]).collect::<Vec<_>>());
            members.iter().zip(unified).for_each(|(index, term)| terms[*index] = term);
        }
    }
    list_constants(terms);
    let mut shapes = IndexMap::new();
    terms.iter().map(|term| shapes.insert_full(term.shape(), ()).0).collect()
}

/// Puts constant IRIs into one text column, where each would otherwise be a shape of its own.
fn list_constants(terms: &mut [Term]) {
    let constant = |term: &Term| {
        term.constant_text()
            .filter(|_| term.kind == Some(Kind::Iri) && term.placeholders().next().is_none())
    };
    let texts: BTreeSet<Arc<str>> = terms.iter().filter_map(constant).collect();
    if texts.len() > 1 {
        let among = Some(vec![Arc::new(texts)]);
        for term in terms {
            if let Some(text) = constant(term) {
                term.parts = vec![Part::raw(Expr::text(&text))];
                term.notes.among.clone_from(&among);
            }
        }
    }
}
