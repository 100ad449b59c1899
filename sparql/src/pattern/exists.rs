//! Decorrelates EXISTS, turning the substitution of each outer solution into a join.
//!
//! Where the pattern binds the outer variables before it uses them, a plain mark join gives the
//! same answer. Otherwise the pattern is evaluated for all the distinct outer solutions at once,
//! which it carries along in copies of the outer variables.

use oxrdf::{Literal, NamedNode};
use spargebra::algebra::{Expression, GraphPattern};

use super::translate::{Result, Translator, unsupported};
use super::{Form, Formula, Name, Names, Pattern, SideKind};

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
fn mentioned(pattern: &Pattern) -> Names {
    let own = match pattern {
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
fn commutes(pattern: &Pattern, outer: &Names) -> bool {
    let binds = |input: &Pattern, used: Names| (&used & outer).is_subset(&input.certain());
    let here = match pattern {
        Pattern::Atom(_)
        | Pattern::Group(_)
        | Pattern::Select(_)
        | Pattern::Closure(_)
        | Pattern::Service(_) => {
            return true;
        }
        Pattern::Join(_) | Pattern::Union(_) => true,
        Pattern::Side(side) => binds(&side.left, &mentioned(&side.right) | &side.condition.names()),
        Pattern::Filter(input, formula) | Pattern::Extend(input, _, formula) => {
            binds(input, formula.names())
        }
    };
    here && pattern.children().into_iter().all(|child| commutes(child, outer))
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
struct Seed {
    solutions: Pattern,
    copies: Vec<Duplicate>,
}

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
    fn names(&self) -> impl Iterator<Item = Name> {
        self.copies.iter().map(|each| each.copy)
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
    fn substitute(&self, formula: Formula) -> Formula {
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
    fn carry(&self, pattern: Pattern) -> Pattern {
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
            Pattern::Join(inputs) if !self.commutes_with_all(&inputs) => {
                Pattern::join(inputs.into_iter().map(|input| self.carry(input)))
            }
            plain => self.joined(plain),
        }
    }

    /// How often [`Seed::carry`] copies the outer solutions into `pattern`.
    fn copies_in(&self, pattern: &Pattern) -> usize {
        match pattern {
            Pattern::Join(inputs) if self.commutes_with_all(inputs) => 1,
            Pattern::Join(_)
            | Pattern::Union(_)
            | Pattern::Filter(..)
            | Pattern::Extend(..)
            | Pattern::Side(_) => pattern.children().into_iter().map(|it| self.copies_in(it)).sum(),
            _ => 1,
        }
    }

    fn commutes_with_all(&self, inputs: &[Pattern]) -> bool {
        let outer = self.copies.iter().map(|each| each.original).collect();
        inputs.iter().all(|input| commutes(input, &outer))
    }

    fn joined(&self, pattern: Pattern) -> Pattern {
        let names = pattern.names();
        self.agreeing(Pattern::join([self.solutions.clone(), pattern]), &names)
    }
}

impl Translator<'_> {
    /// Extends `outer` with a variable that tells whether `pattern` has a solution.
    pub(super) fn exists(&mut self, outer: &mut Pattern, pattern: &GraphPattern) -> Result<Name> {
        let mut inner = self.pattern(pattern)?;
        if self.graph.name.is_some_and(|graph| inner.names().contains(&graph)) {
            *outer = self.in_graph(outer.take());
        }
        let outer_names = outer.names();
        self.refuse_correlated_service(&inner, &outer_names)?;
        let (mark, shared) = (self.fresh(), &outer_names & &mentioned(&inner));
        let mut conditions = Vec::new();
        while let Pattern::Filter(input, condition) = inner {
            conditions.push(condition);
            inner = *input;
        }
        let condition = Formula::connect(Form::And, conditions);
        *outer = if commutes(&inner, &shared) {
            outer.take().side(SideKind::Exists(mark), inner, condition)
        } else {
            let seed = self.seed(outer, &shared)?;
            self.count_copies(&seed.solutions, seed.copies_in(&inner))?;
            let matches = seed.carry(inner.filter(condition)).project(seed.names());
            outer.take().side(SideKind::Exists(mark), matches, Formula::TRUE)
        };
        Ok(mark)
    }

    /// Translates OPTIONAL, whose condition sees both sides and may hold EXISTS.
    pub(super) fn optional(
        &mut self,
        mut left: Pattern,
        right: Pattern,
        condition: Option<&Expression>,
    ) -> Result<Pattern> {
        let Some(condition) = condition else {
            return Ok(left.side(SideKind::Optional, right, Formula::TRUE));
        };
        // A trial run shows which variables the condition reads, and whether it adds any.
        let mut trial = Pattern::UNIT;
        let formula = self.formula(condition, &mut trial)?;
        if matches!(&trial, Pattern::Join(inputs) if inputs.is_empty()) {
            return Ok(left.side(SideKind::Optional, right, formula));
        }
        self.count_copies(&trial, 1)?;
        let read = &(&mentioned(&trial) | &formula.names()) & &left.names();
        let mut right = right;
        if !read.is_subset(&right.certain()) {
            // The right side gets the left's variables, so that it can test the condition itself.
            let seed = self.seed(&mut left, &read)?;
            let mut kept = right.names();
            let merged: Vec<(Name, Name)> = read.iter().map(|name| (*name, self.fresh())).collect();
            self.count_copies(&seed.solutions, 1)?;
            right = seed.joined(right);
            for (name, temporary) in &merged {
                right = right.extend(*temporary, seed.substitute(Formula::Variable(*name)));
                kept.remove(name);
            }
            right = right.project(
                kept.into_iter()
                    .chain(seed.names())
                    .chain(merged.iter().map(|(_, temporary)| *temporary)),
            );
            right = merged.iter().fold(right, |right, (name, temporary)| {
                right.extend(*name, Formula::Variable(*temporary))
            });
        }
        let formula = self.formula(condition, &mut right)?;
        Ok(left.side(SideKind::Optional, right.filter(formula), Formula::TRUE))
    }

    /// Extends `outer` with copies of `names`.
    fn seed(&mut self, outer: &mut Pattern, names: &Names) -> Result<Seed> {
        if outer.is_volatile() {
            return Err(unsupported(
                "an EXISTS that needs outer values before it binds them, after RAND, UUID or BNODE,",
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
        Ok(Seed { solutions: giving(outer, &names).distinct(names), copies })
    }
}
