//! Turns the substitution of each outer solution into a pattern into a join, for EXISTS and LATERAL.
//!
//! Where the pattern binds the outer variables before it uses them, a plain join gives the same
//! answer. Otherwise the pattern is evaluated for all the distinct outer solutions at once, which
//! it carries along in copies of the outer variables.

use std::borrow::Cow;
use std::rc::Rc;

use oxrdf::{Literal, NamedNode};

use super::translate::{Result, Translator, unsupported};
use super::{Aggregate, Form, Formula, Name, Names, Pattern, SideKind};

/// Whether an outer solution reaches into a subquery.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Subqueries {
    /// As in EXISTS, a subquery is evaluated by itself and then joined.
    Independent,
    /// As in LATERAL, a subquery sees the outer values of the variables that it selects.
    Correlated,
}

impl Subqueries {
    /// Those of the `outer` variables that the children of `pattern` see.
    pub(super) fn visible_in<'n>(self, pattern: &Pattern, outer: &'n Names) -> Cow<'n, Names> {
        match pattern {
            Pattern::Select(select) if select.is_transparent => Cow::Borrowed(outer),
            Pattern::Select(_) | Pattern::Group(_) if self == Subqueries::Correlated => {
                Cow::Owned(outer & &pattern.names())
            }
            Pattern::Select(_) | Pattern::Group(_) | Pattern::Closure(_) => Cow::default(),
            _ => Cow::Borrowed(outer),
        }
    }
}

/// A copy holds this constant where its variable is unbound, so that copies join by equality.
fn unbound() -> Formula {
    Formula::Constant(
        Literal::new_typed_literal("", NamedNode::new_unchecked("urn:ontolake:unbound")).into(),
    )
}

/// Builds the condition that `name` is unbound, or the same as `other`.
pub(super) fn agrees(name: Name, other: Name) -> Formula {
    Formula::connect(
        Form::Or,
        [
            Formula::Bound(name).negated(),
            Formula::Variable(name).same_term(Formula::Variable(other)),
        ],
    )
}

/// The variables of the pattern into which an outer solution could be substituted.
pub(super) fn mentioned(pattern: &Pattern) -> Names {
    let own = match pattern {
        Pattern::Select(select) if select.is_transparent => Names::new(),
        Pattern::Atom(_)
        | Pattern::Group(_)
        | Pattern::Select(_)
        | Pattern::Closure(_)
        | Pattern::Service(_) => {
            return pattern.names();
        }
        Pattern::Join(_) | Pattern::Union(_) => Names::new(),
        Pattern::Side(side) => side.condition.names(),
        Pattern::Filter(_, formula) => formula.names(),
        Pattern::Extend(_, name, formula) => &formula.names() | &Names::from([*name]),
    };
    pattern.children().into_iter().flat_map(mentioned).chain(own).collect()
}

/// Whether joining the pattern with a solution over `outer` equals substituting that solution.
pub(super) fn commutes(pattern: &Pattern, outer: &Names, subqueries: Subqueries) -> bool {
    let outer = &*subqueries.visible_in(pattern, outer);
    if outer.is_empty() {
        return true;
    }
    let binds = |input: &Pattern, used: Names| (&used & outer).is_subset(&input.certain());
    let here = match pattern {
        Pattern::Select(select) if select.is_sliced() => {
            outer.iter().all(|name| select.per.contains(name))
        }
        Pattern::Select(select) => !select.distinct || binds(&select.input, pattern.names()),
        Pattern::Group(group) => binds(&group.input, outer.clone()),
        Pattern::Side(side) => binds(&side.left, &mentioned(&side.right) | &side.condition.names()),
        Pattern::Filter(input, formula) | Pattern::Extend(input, _, formula) => {
            binds(input, formula.names())
        }
        _ => true,
    };
    here && pattern.children().into_iter().all(|child| commutes(child, outer, subqueries))
}

/// Reduces a pattern to one that gives `needed` the same combinations of values. Without that, each
/// EXISTS of a group would hold copies of all those before it.
fn giving(pattern: &Pattern, needed: &Names) -> Pattern {
    match pattern {
        Pattern::Extend(input, name, _) if !needed.contains(name) => giving(input, needed),
        Pattern::Extend(input, name, value) => {
            giving(input, &(needed | &value.names())).extend(*name, value.clone())
        }
        Pattern::Filter(input, condition) => {
            giving(input, &(needed | &condition.names())).filter(condition.clone())
        }
        Pattern::Side(side) => {
            let adds_nothing = match side.kind {
                SideKind::Exists(mark) => !needed.contains(&mark),
                SideKind::Optional => {
                    (needed & &side.right.names()).is_subset(&side.left.certain())
                }
                SideKind::Minus(_) => false,
            };
            if adds_nothing { giving(&side.left, needed) } else { pattern.clone() }
        }
        _ => pattern.clone(),
    }
}

/// The distinct outer solutions, over copies of some of their variables.
pub(super) struct Seed {
    pub solutions: Rc<Pattern>,
    /// The copies of the variables that the pattern at hand can see.
    copies: Vec<Duplicate>,
    /// The names of all copies, seen or not.
    names: Names,
    subqueries: Subqueries,
}

#[derive(Clone)]
struct Duplicate {
    original: Name,
    copy: Name,
    certain: bool,
}

impl Duplicate {
    fn is_unbound(&self) -> Formula {
        if self.certain {
            Formula::TRUE.negated()
        } else {
            Formula::Variable(self.copy).same_term(unbound())
        }
    }
}

impl Seed {
    pub(super) fn names(&self) -> impl Iterator<Item = Name> {
        self.names.iter().copied()
    }

    fn originals(&self) -> Names {
        self.copies.iter().map(|each| each.original).collect()
    }

    /// Hides the variables that do not reach into a subquery.
    fn within(&self, subquery: &Pattern) -> Seed {
        let (originals, mut copies) = (self.originals(), self.copies.clone());
        let names = self.subqueries.visible_in(subquery, &originals);
        copies.retain(|each| names.contains(&each.original));
        Seed { solutions: self.solutions.clone(), copies, names: self.names.clone(), ..*self }
    }

    /// Keeps the solutions of `pattern` that agree with the outer solution on `names`.
    fn agreeing(&self, pattern: Pattern, names: &Names) -> Pattern {
        let shared = self.copies.iter().filter(|each| names.contains(&each.original));
        let agreement = |each: &Duplicate| {
            Formula::connect(Form::Or, [each.is_unbound(), agrees(each.original, each.copy)])
        };
        pattern.filter(Formula::connect(Form::And, shared.map(agreement)))
    }

    /// Makes the formula read the outer solution wherever that binds a variable.
    pub(super) fn substitute(&self, formula: Formula) -> Formula {
        let copy_of = |name: &Name| self.copies.iter().find(|each| each.original == *name);
        match formula {
            Formula::Variable(name) if let Some(each) = copy_of(&name) => Formula::Apply(
                Form::If,
                vec![each.is_unbound(), formula, Formula::Variable(each.copy)],
            ),
            Formula::Bound(name) if let Some(each) = copy_of(&name) => {
                Formula::connect(Form::Or, [each.is_unbound().negated(), formula])
            }
            Formula::Apply(form, args) => {
                Formula::Apply(form, args.into_iter().map(|arg| self.substitute(arg)).collect())
            }
            other => other,
        }
    }

    /// Rewrites `pattern` so that it is evaluated for each outer solution.
    pub(super) fn carry(&self, pattern: Pattern) -> Pattern {
        match pattern {
            Pattern::Union(branches) => {
                Pattern::union(branches.into_iter().map(|branch| self.carry(branch)))
            }
            Pattern::Filter(input, condition) => {
                self.carry(*input).filter(self.substitute(condition))
            }
            Pattern::Extend(input, name, value) => self.agreeing(
                self.carry(*input).extend(name, self.substitute(value)),
                &Names::from([name]),
            ),
            Pattern::Side(side) => self.carry(side.left).side(
                side.kind,
                self.carry(side.right),
                self.substitute(side.condition),
            ),
            Pattern::Join(inputs) if !inputs.iter().all(|input| self.commutes_with(input)) => {
                Pattern::join(inputs.into_iter().map(|input| self.carry(input)))
            }
            Pattern::Select(_) | Pattern::Group(_) if !self.commutes_with(&pattern) => {
                self.within(&pattern).carry_into(pattern)
            }
            plain => self.joined(plain),
        }
    }

    /// Rewrites a subquery so that it groups and slices for each outer solution apart.
    fn carry_into(&self, mut subquery: Pattern) -> Pattern {
        // An outer value that is always there takes the place of the subquery's own.
        let is_given =
            |name: &Name| self.copies.iter().any(|it| it.certain && it.original == *name);
        let carried = |names: &mut Vec<Name>| {
            names.retain(|name| !is_given(name));
            names.extend(self.names());
        };
        let substituted = |formula: &mut Formula| *formula = self.substitute(formula.clone());
        match &mut subquery {
            Pattern::Select(select) => {
                select.input = self.carry(select.input.take());
                select.order.iter_mut().for_each(|(key, _)| substituted(key));
                carried(&mut select.names);
                carried(&mut select.per);
            }
            Pattern::Group(group) => {
                group.input = self.carry(group.input.take());
                group.keys.iter_mut().for_each(carried);
                for (_, aggregate) in &mut group.aggregates {
                    if let Aggregate::Of { argument, .. } = aggregate {
                        substituted(argument);
                    }
                }
            }
            _ => {}
        }
        subquery
    }

    /// How often [`Seed::carry`] copies the outer solutions into `pattern`.
    pub(super) fn copies_in(&self, pattern: &Pattern) -> usize {
        match pattern {
            Pattern::Atom(_) | Pattern::Closure(_) | Pattern::Service(_) => 1,
            Pattern::Join(_) | Pattern::Select(_) | Pattern::Group(_)
                if self.commutes_with(pattern) =>
            {
                1
            }
            _ => pattern.children().into_iter().map(|it| self.copies_in(it)).sum(),
        }
    }

    fn commutes_with(&self, pattern: &Pattern) -> bool {
        commutes(pattern, &self.originals(), self.subqueries)
    }

    pub(super) fn joined(&self, pattern: Pattern) -> Pattern {
        let names = pattern.names();
        self.agreeing(Pattern::join([(*self.solutions).clone(), pattern]), &names)
    }
}

impl Translator<'_> {
    /// Extends `outer` with copies of `names`.
    pub(super) fn seed(
        &mut self,
        outer: &mut Pattern,
        names: &Names,
        subqueries: Subqueries,
    ) -> Result<Seed> {
        if outer.is_volatile() {
            return Err(unsupported(
                "an EXISTS or LATERAL that needs outer values before it binds them, after RAND, UUID or BNODE,",
            ));
        }
        let certain = outer.certain();
        let mut copies = Vec::new();
        for &original in names {
            let each =
                Duplicate { original, copy: self.fresh(), certain: certain.contains(&original) };
            let value = Formula::Variable(original);
            let value = if each.certain {
                value
            } else {
                Formula::Apply(Form::Coalesce, vec![value, unbound()])
            };
            *outer = outer.take().extend(each.copy, value);
            copies.push(each);
        }
        let names: Names = copies.iter().map(|each| each.copy).collect();
        let solutions = giving(outer, &names).transparent(names.clone(), true).into();
        Ok(Seed { solutions, copies, names, subqueries })
    }
}
