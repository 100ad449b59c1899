//! Translates a triple pattern with what rules conclude, and what carries across `owl:sameAs`.

use std::sync::Arc;

use ontolake_catalog::ontology::Concept;
use oxrdf::Variable;
use oxrdf::vocab::rdf;

use super::translate::{Result, Translator};
use super::{Form, Formula, Name, Names, Pattern, Slot, spatial_relation};
use crate::eval::Function;
use crate::mapping::{Entry, SAME_AS};
use crate::reasoning::{Fact, Goal, Predicate, Recursion, Rule, Unifier, without_implied};

/// A function that builds a pattern for the given terms.
pub(crate) type Build<'b, 'a> = &'b dyn Fn(&mut Translator<'a>, &[Slot]) -> Result<Pattern>;

fn is_resource(slot: &Slot) -> Formula {
    Formula::call(Function::IsLiteral, vec![slot.formula()]).negated()
}

impl<'a> Translator<'a> {
    /// Translates a triple pattern, in which each solution comes once.
    pub(crate) fn triple(&mut self, slots: [Slot; 3]) -> Result<Pattern> {
        self.check_size()?;
        if let Some(fact) = Fact::of(&slots) {
            return self.fact(&fact);
        }
        let (reasoning, rdf_type) = (self.reasoning, Slot::Constant(rdf::TYPE.into()));
        let all = self.mappings.entries(slots[1].iri(), slots[2].iri());
        if !reasoning.links && reasoning.program.predicates().next().is_none() {
            return Ok(Pattern::Atom(self.atom(all, slots)));
        }
        let named = slots.each_ref().map(|slot| self.named_slot(slot));
        let mut parts = Vec::new();
        if reasoning.links && slots[1] != rdf_type {
            // A class is no individual, so links are not followed from it.
            let others = self.stated_triples(&all, &named, false)?;
            parts.push(others.filter(named[1].formula().same_term(rdf_type.formula()).negated()));
            let typing = &|this: &mut Self, own: &[Slot]| {
                let own = [0, 1, 2].map(|at| own[at].clone());
                this.stated_triples(&this.mappings.entries(own[1].iri(), own[2].iri()), &own, true)
            };
            parts.push(self.unified(&named, [(&named[1], &rdf_type)], typing)?);
        } else {
            parts.push(self.stated_triples(&all, &named, true)?);
        }
        for predicate in reasoning.program.predicates() {
            let (property, object) = match predicate {
                Predicate::Property(name) if *name != rdf::TYPE => {
                    (Slot::Constant(name.clone().into()), Slot::Any)
                }
                Predicate::Concept(Concept::Class(name)) => {
                    (rdf_type.clone(), Slot::Constant(name.clone().into()))
                }
                _ => continue,
            };
            let known =
                &|this: &mut Self, own: &[Slot]| this.triple([0, 1, 2].map(|at| own[at].clone()));
            parts.push(self.unified(
                &named,
                [(&named[1], &property), (&named[2], &object)],
                known,
            )?);
        }
        Ok(self.set(parts, &slots))
    }

    /// Translates the join of some facts, without those that the others imply.
    pub(crate) fn conjunction(&mut self, mut facts: Vec<Fact>) -> Result<Pattern> {
        let mut resources = Vec::new();
        if self.mappings.minimise {
            resources = without_implied(&mut facts, &self.mappings.hierarchy);
        }
        let join =
            Pattern::join(facts.iter().map(|fact| self.fact(fact)).collect::<Result<Vec<_>>>()?);
        Ok(join.filter(Formula::connect(Form::And, resources.iter().map(is_resource))))
    }

    /// Translates a fact, which for a spatial relation also holds between shapes that are in it.
    pub(crate) fn fact(&mut self, fact: &Fact) -> Result<Pattern> {
        let entailed = self.entailed(fact)?;
        let Predicate::Property(property) = &fact.predicate else { return Ok(entailed) };
        let Some(relation) = spatial_relation(property) else { return Ok(entailed) };
        let ends: Vec<Slot> = fact.args.iter().map(|slot| self.named_slot(slot)).collect();
        let computed = self.related(relation, &ends)?;
        Ok(self.set([entailed].into_iter().chain(computed), &fact.args))
    }

    /// Translates a fact as the mappings, the ontology and the rules give it.
    fn entailed(&mut self, fact: &Fact) -> Result<Pattern> {
        self.check_size()?;
        let program = &self.reasoning.program;
        let args: Vec<Slot> = fact.args.iter().map(|slot| self.named_slot(slot)).collect();
        let rules = program.rules(&fact.predicate);
        if rules.is_empty() {
            return match self.reasoning.links
                && fact.predicate == Predicate::Property(SAME_AS.into())
            {
                true => self.linked(&args[0], &args[1]).map(|links| self.set([links], &fact.args)),
                false => self.defined(&fact.predicate, rules, &fact.args),
            };
        }
        let canonical =
            Fact { args: args.clone(), ..fact.clone() }.canonical(&self.mappings.hierarchy);
        let pattern = match program.recursion(&canonical.predicate) {
            None => self.defined(&fact.predicate, rules, &args)?,
            Some(recursion) => {
                let recursion = recursion.as_ref().map_err(Clone::clone)?;
                self.recursive(&canonical, recursion)?.filter(is_resource(&args[0]))
            }
        };
        Ok(self.set([pattern], &fact.args))
    }

    /// Translates the pattern that `of` is a member of any of the concepts.
    pub(crate) fn members(&mut self, concepts: &[Concept], of: &Slot) -> Result<Pattern> {
        let stated = &|this: &mut Self, args: &[Slot]| {
            let slots = [args[0].clone(), Slot::Any, Slot::Any];
            Ok(Pattern::Atom(this.atom(this.mappings.members(concepts), slots)))
        };
        let mut parts = vec![self.across(std::slice::from_ref(of), stated)?];
        for fact in concepts.iter().map(|concept| Fact::member(concept.clone(), of)) {
            if !self.reasoning.program.rules(&fact.predicate).is_empty() {
                parts.push(self.fact(&fact)?);
            }
        }
        Ok(self.set(parts, std::slice::from_ref(of)))
    }

    /// Unites the predicate's stated triples with those that `rules` conclude.
    fn defined(&mut self, predicate: &Predicate, rules: &[Rule], args: &[Slot]) -> Result<Pattern> {
        self.across(args, &|this, args| {
            let (entries, object) = match predicate {
                Predicate::Concept(concept) => {
                    (this.mappings.members(std::slice::from_ref(concept)), Slot::Any)
                }
                Predicate::Property(name) => {
                    (this.mappings.entries(Some(name), None), args[1].clone())
                }
            };
            let stated = Pattern::Atom(this.atom(entries, [args[0].clone(), Slot::Any, object]));
            let concluded = this.concluded(rules, args)?;
            Ok(if rules.is_empty() { stated } else { this.set([stated, concluded], args) })
        })
    }

    /// Translates a recursion as `before* base after*`, repeated if it is transitive.
    fn recursive(&mut self, fact: &Fact, recursion: &Recursion) -> Result<Pattern> {
        let base =
            &|this: &mut Self, args: &[Slot]| this.defined(&fact.predicate, &recursion.base, args);
        let last = fact.args.len() - 1;
        let after = &|this: &mut Self, args: &[Slot]| {
            this.extended(base, args, &recursion.after, last, true)
        };
        let both = &|this: &mut Self, args: &[Slot]| {
            this.extended(after, args, &recursion.before, 0, false)
        };
        match recursion.transitive.filter(|everywhere| *everywhere || self.graph.is_default()) {
            Some(_) => self.closure(&fact.args[0], &fact.args[1], both),
            None => both(self, &fact.args),
        }
    }

    /// Extends `base` by any number of `steps`, after its argument `at` or else before it.
    fn extended(
        &mut self,
        base: Build<'_, 'a>,
        args: &[Slot],
        steps: &[Rule],
        at: usize,
        is_after: bool,
    ) -> Result<Pattern> {
        let plain = base(self, args)?;
        if steps.is_empty() {
            return Ok(plain);
        }
        let mut inner = args.to_vec();
        inner[at] = Slot::Variable(self.fresh());
        let (from, to) = if is_after { (&inner[at], &args[at]) } else { (&args[at], &inner[at]) };
        let step = &|this: &mut Self, ends: &[Slot]| {
            this.across(ends, &|this, ends| this.concluded(steps, ends))
        };
        let longer = Pattern::join([base(self, &inner)?, self.closure(from, to, step)?]);
        Ok(self.set([plain, longer], args))
    }

    /// Builds the pattern of the values of `args` that one of the rules concludes.
    pub(crate) fn concluded(&mut self, rules: &[Rule], args: &[Slot]) -> Result<Pattern> {
        let mut parts = Vec::new();
        for rule in rules {
            let mut rule = rule.renamed(|| self.fresh());
            let Some(unifier) = Unifier::new(args.iter().zip(&rule.head)) else { continue };
            rule.substitute(&unifier);
            let body = self.body(&rule.goals)?;
            parts.push(self.in_graph(bound(body, args, &unifier)));
        }
        Ok(self.distinct(Pattern::union(parts), args))
    }

    fn body(&mut self, goals: &[Goal]) -> Result<Pattern> {
        let mut inputs = Vec::new();
        for goal in goals {
            inputs.push(match goal {
                Goal::Holds(fact) => self.fact(fact)?,
                Goal::Stated(fact) => self.defined(&fact.predicate, &[], &fact.args)?,
                Goal::Solves(pattern, scope) => {
                    let own: Vec<(Variable, Name)> =
                        scope.iter().map(|(it, _)| (it.clone(), self.fresh())).collect();
                    let solutions = self.scoped(&own, |this| this.pattern(pattern))?;
                    let pairs = own.iter().zip(scope).map(|((_, name), (_, slot))| (*name, slot));
                    exported(solutions, pairs)
                }
                Goal::DefaultGraph if !self.graph.is_default() => return Ok(Pattern::EMPTY),
                Goal::Refused(why) => return Err(why.clone()),
                _ => continue,
            });
        }
        let mut body = Pattern::join(inputs);
        for goal in goals {
            let test = match goal {
                Goal::Resource(slot) => is_resource(slot),
                Goal::InRange(slot, range) => {
                    Formula::call(Function::InRange(range.clone()), vec![slot.formula()])
                }
                Goal::Passes(test, scope) => {
                    let mut own = Vec::new();
                    for (variable, slot) in scope {
                        let name = slot.name().unwrap_or_else(|| self.fresh());
                        if slot.name().is_none() {
                            body = body.extend(name, slot.formula());
                        }
                        own.push((variable.clone(), name));
                    }
                    self.scoped(&own, |this| this.formula(test, &mut body))?
                }
                _ => continue,
            };
            body = body.filter(test);
        }
        Ok(body)
    }

    /// Matches the triples of `entries`, carried across `owl:sameAs` from their subjects and,
    /// unless those are classes, from their objects.
    pub(crate) fn stated_triples(
        &mut self,
        entries: &[Arc<Entry>],
        slots: &[Slot; 3],
        is_typing: bool,
    ) -> Result<Pattern> {
        let [subject, predicate, object] = slots;
        let ends = [subject.clone(), object.clone()];
        let branches = self.branches(&ends[..if is_typing { 1 } else { 2 }], &|this, ends| {
            let slots = [&ends[0], predicate, ends.get(1).unwrap_or(object)].map(Slot::clone);
            Ok(Pattern::Atom(this.atom(entries.to_vec(), slots)))
        })?;
        Ok(self.set(branches, slots))
    }

    /// Gives the distinct solutions of `build` for these terms, or for any linked to them.
    pub(crate) fn across(&mut self, args: &[Slot], build: Build<'_, 'a>) -> Result<Pattern> {
        let branches = self.branches(args, build)?;
        Ok(self.set(branches, args))
    }

    /// Builds a pattern for each choice of which terms are reached over `owl:sameAs`.
    pub(crate) fn branches(&mut self, args: &[Slot], build: Build<'_, 'a>) -> Result<Vec<Pattern>> {
        let mut choices = vec![(args.to_vec(), Vec::new())];
        for (at, slot) in
            args.iter().enumerate().filter(|(_, slot)| self.reasoning.links && **slot != Slot::Any)
        {
            for (mut inner, mut links) in choices.clone() {
                inner[at] = Slot::Variable(self.fresh());
                links.push(self.linked(slot, &inner[at])?);
                choices.push((inner, links));
            }
        }
        let joined = |(inner, links): (Vec<Slot>, Vec<Pattern>)| {
            Ok(Pattern::join([build(self, &inner)?].into_iter().chain(links)))
        };
        choices.into_iter().map(joined).collect()
    }

    /// Matches the terms that one or more `owl:sameAs` links connect, in either direction.
    pub(super) fn linked(&mut self, from: &Slot, to: &Slot) -> Result<Pattern> {
        let mut links = self.closure(from, to, &|this, ends| {
            let slots = [ends[0].clone(), Slot::Any, ends[1].clone()];
            let stated = this.atom(this.mappings.entries(Some(&SAME_AS.into()), None), slots);
            Ok(Pattern::Atom(stated).filter(is_resource(&ends[1])))
        })?;
        links.mark_links();
        Ok(links)
    }

    /// Calls `build` on `slots` after unifying the two slots of each pair.
    pub(crate) fn unified<'s>(
        &mut self,
        slots: &[Slot],
        pairs: impl IntoIterator<Item = (&'s Slot, &'s Slot)>,
        build: Build<'_, 'a>,
    ) -> Result<Pattern> {
        let Some(unifier) = Unifier::new(pairs) else { return Ok(Pattern::EMPTY) };
        let inner: Vec<Slot> = slots.iter().map(|slot| unifier.of(slot)).collect();
        Ok(bound(build(self, &inner)?, slots, &unifier))
    }

    fn named_slot(&mut self, slot: &Slot) -> Slot {
        if *slot == Slot::Any { Slot::Variable(self.fresh()) } else { slot.clone() }
    }

    /// Gives the distinct values that the parts bind to the variables among `slots`.
    pub(crate) fn set(&self, parts: impl IntoIterator<Item = Pattern>, slots: &[Slot]) -> Pattern {
        let is_wanted =
            |name: &Name| self.graph.name == Some(*name) || slots.contains(&Slot::Variable(*name));
        match Pattern::union(parts) {
            Pattern::Atom(atom) if atom.set && atom.names.iter().all(is_wanted) => {
                Pattern::Atom(atom)
            }
            pattern => self.distinct(pattern, slots),
        }
    }

    fn distinct(&self, pattern: Pattern, slots: &[Slot]) -> Pattern {
        pattern
            .distinct(slots.iter().filter_map(Slot::name).chain(self.graph.name).collect::<Names>())
    }
}

/// Binds the variables among `slots` that the unifier replaced.
fn bound(pattern: Pattern, slots: &[Slot], unifier: &Unifier) -> Pattern {
    let names: Names = slots.iter().filter_map(Slot::name).collect();
    names.into_iter().fold(pattern, |pattern, name| match unifier.of(&Slot::Variable(name)) {
        Slot::Variable(own) if own == name => pattern,
        value => pattern.extend(name, value.formula()),
    })
}

/// Keeps the solutions in which each name matches its slot, and binds the slots' variables.
fn exported<'s>(mut pattern: Pattern, pairs: impl Iterator<Item = (Name, &'s Slot)>) -> Pattern {
    let mut outer = Names::new();
    for (name, slot) in pairs {
        let own = Formula::Variable(name);
        pattern = match slot.name() {
            Some(variable) if outer.insert(variable) => {
                pattern.filter(Formula::Bound(name)).extend(variable, own)
            }
            _ => pattern.filter(own.same_term(slot.formula())),
        };
    }
    pattern
}
