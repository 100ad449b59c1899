//! Rewrites a basic graph pattern by tree witnesses, so that it matches unnamed individuals.
//!
//! The rewriting stays factored. One variable is taken at a time: either it is named, or it is
//! inside one of its tree witnesses. In each case the rest falls into independent parts, which
//! are joined.

use ontolake_catalog::limits::exceeded;
use ontolake_catalog::ontology::Role;

use super::translate::{Result, Translator};
use super::{Formula, Names, Pattern, SideKind, Slot};
use crate::reasoning::{Fact, Predicate, TreeWitness, Witnesses, tree_witnesses};

/// Each part counts as this many definitions towards `limits.rewriting`.
const PART: usize = 500;

struct Rewriting<'w> {
    witnesses: &'w Witnesses,
    trees: Vec<TreeWitness>,
    parts: usize,
}

/// Groups the facts that variables of `open` connect, and returns those with none apart.
fn components(facts: Vec<Fact>, open: &Names) -> (Vec<Vec<Fact>>, Vec<Fact>) {
    let own = |fact: &Fact| fact.names().filter(|name| open.contains(name)).collect::<Names>();
    let (mut rest, closed): (Vec<Fact>, Vec<Fact>) =
        facts.into_iter().partition(|it| !own(it).is_empty());
    let mut groups = Vec::new();
    while let Some(first) = rest.pop() {
        let (mut reached, mut group) = (own(&first), vec![first]);
        while let Some(at) = rest.iter().position(|fact| !own(fact).is_disjoint(&reached)) {
            reached.extend(own(&rest[at]));
            group.push(rest.remove(at));
        }
        groups.push(group);
    }
    (groups, closed)
}

impl Translator<'_> {
    /// Takes from `facts` the groups that unnamed individuals can match, and gives their patterns.
    ///
    /// A group has the solutions that named individuals give it, as often as they do, and one
    /// more for each binding of its other variables that only unnamed individuals give.
    pub(super) fn rewritten(
        &mut self,
        facts: &mut Vec<Fact>,
        private: &Names,
    ) -> Result<Vec<Pattern>> {
        let Some(witnesses) = self.reasoning.witnesses.as_ref().filter(|_| !private.is_empty())
        else {
            return Ok(Vec::new());
        };
        self.refuse_open_ended(facts, private)?;
        let trees = tree_witnesses(facts, private, witnesses, self.limits, self.cancellation)?;
        let open: Names = trees.iter().flat_map(|tree| &tree.interior).copied().collect();
        let mut rewriting = Rewriting { witnesses, trees, parts: 0 };
        let groups;
        (groups, *facts) = components(std::mem::take(facts), &open);
        let counted = |group: Vec<Fact>| {
            let all = self.group_of(&group, &open, &mut rewriting)?;
            Ok(all.side(SideKind::Optional, self.conjunction(group)?, Formula::TRUE))
        };
        groups.into_iter().map(counted).collect()
    }

    fn refuse_open_ended(&self, facts: &[Fact], private: &Names) -> Result<()> {
        for (transitive, refusal) in &self.reasoning.open_ended {
            let above = self.mappings.hierarchy.roles.above([Role::new(transitive.clone())]);
            let follows = |fact: &&Fact| {
                above
                    .iter()
                    .any(|role| fact.predicate == Predicate::Property(role.property.clone()))
            };
            // If nothing else is said of a path's end, the path's first step is enough to match.
            let is_said_of =
                |name| facts.iter().flat_map(Fact::names).filter(|own| *own == name).count() > 1;
            if facts
                .iter()
                .filter(follows)
                .flat_map(Fact::names)
                .any(|it| private.contains(&it) && is_said_of(it))
            {
                return Err(refusal.clone());
            }
        }
        Ok(())
    }

    /// Rewrites facts that `open` variables connect, giving distinct values of the others.
    fn group_of(
        &mut self,
        facts: &[Fact],
        open: &Names,
        rewriting: &mut Rewriting<'_>,
    ) -> Result<Pattern> {
        rewriting.parts += 1;
        let most = self.limits.rewriting / PART;
        if rewriting.parts > most {
            let what = format_args!("a pattern's rewriting has more than {most} parts");
            let error = exceeded("rewriting", what);
            return Err(
                error.hint("select some of its variables, or turn `reasoning.existential` off")
            );
        }
        let (own, outer): (Names, Names) =
            facts.iter().flat_map(Fact::names).partition(|it| open.contains(it));
        // Branch on the variable whose removal leaves the smallest parts.
        let largest = |name: &&usize| {
            let (groups, _) = components(facts.to_vec(), &(&own - &Names::from([**name])));
            groups.iter().map(Vec::len).max()
        };
        let Some(&chosen) = own.iter().min_by_key(largest) else {
            return self.conjunction(facts.to_vec());
        };
        let mut ways =
            vec![self.parts(facts.to_vec(), &(&own - &Names::from([chosen])), rewriting)?];
        for at in 0..rewriting.trees.len() {
            let tree = &rewriting.trees[at];
            if !tree.interior.contains(&chosen) || !tree.interior.is_subset(&own) {
                continue;
            }
            let rest =
                facts.iter().filter(|fact| fact.names().all(|it| !tree.interior.contains(&it)));
            let decided: Names =
                tree.roots.iter().filter_map(Slot::name).chain(tree.interior.clone()).collect();
            let (rest, roots) = (rest.cloned().collect(), self.roots(tree, rewriting.witnesses)?);
            ways.push(Pattern::join([roots, self.parts(rest, &(&own - &decided), rewriting)?]));
        }
        Ok(self.set(ways, &outer.into_iter().map(Slot::Variable).collect::<Vec<_>>()))
    }

    fn parts(
        &mut self,
        facts: Vec<Fact>,
        open: &Names,
        rewriting: &mut Rewriting<'_>,
    ) -> Result<Pattern> {
        let (groups, named) = components(facts, open);
        let mut parts = vec![self.conjunction(named)?];
        for group in groups {
            parts.push(self.group_of(&group, open, rewriting)?);
        }
        Ok(Pattern::join(parts))
    }

    /// Matches the roots to one individual that has the tree of unnamed ones below it.
    fn roots(&mut self, tree: &TreeWitness, witnesses: &Witnesses) -> Result<Pattern> {
        let concepts = witnesses.parents(&tree.tops);
        match &tree.roots[..] {
            [] => self.members(
                &witnesses.parents(&witnesses.with_ancestors(tree.tops.clone())),
                &Slot::Any,
            ),
            [root] => self.members(&concepts, root),
            [first, others @ ..] => {
                let mut pairs = Vec::new();
                for other in others {
                    pairs.push(self.across(&[first.clone(), other.clone()], &|this, pair| {
                        this.unified(pair, [(&pair[0], &pair[1])], &|this, one| {
                            this.members(&concepts, &one[0])
                        })
                    })?);
                }
                Ok(Pattern::join(pairs))
            }
        }
    }
}
