//! Lowers triple patterns and joins of every kind, by SPARQL's compatibility of solutions.

use indexmap::IndexMap;
use ontolake_catalog::value::Type;

use super::{Lowerer, Solutions};
use crate::binding::{Binding, Cases, Packing};
use crate::compiler::with_barrier;
use crate::iq::{self, Expr, Input, Var};
use crate::pattern::{Atom, Branch, Name, Pattern, Side, SideKind};
use crate::shape::{self, Term, TermIndex};

/// Builds a condition that the variable is unbound on one side, or the same on both.
fn compatible(a: &Binding, b: &Binding) -> Expr {
    Expr::or([a.bound().negated(), b.bound().negated(), a.cases().same(&b.cases())])
}

fn shared(left: &Solutions, right: &Solutions) -> Vec<Name> {
    left.bindings.keys().copied().filter(|name| right.bindings.contains_key(name)).collect()
}

/// Drops the shapes of `binding` that cannot be the same as one of `other`.
fn narrowed(binding: &Binding, other: &Binding) -> Binding {
    let mut binding = binding.clone();
    if other.certain {
        let others = TermIndex::new(other.shapes.iter().map(|(_, term)| term));
        binding.shapes.retain(|(_, own)| others.meets(own));
    }
    binding
}

/// Divides the branches of an atom into groups that share no solution.
fn disjoint_groups(atom: &Atom) -> Vec<Vec<&Branch>> {
    let mut groups = vec![atom.branches.iter().collect::<Vec<_>>()];
    if atom.branches.len() == 1 {
        return groups;
    }
    loop {
        let before = groups.len();
        for at in 0..atom.names.len() {
            let divide = |group: Vec<_>| {
                let classes =
                    shape::classes(group.iter().map(|branch: &&Branch| &branch.terms[at]));
                let mut parts: IndexMap<usize, Vec<&Branch>> = IndexMap::new();
                group
                    .into_iter()
                    .zip(classes)
                    .for_each(|(branch, class)| parts.entry(class).or_default().push(branch));
                parts.into_values()
            };
            groups = groups.into_iter().flat_map(divide).collect();
        }
        if groups.len() <= before {
            return groups;
        }
    }
}

impl Lowerer<'_> {
    fn branches(&mut self, names: &[Name], branches: &[&Branch], packing: Packing) -> Solutions {
        let mut values: Vec<(Name, Vec<Cases>)> =
            names.iter().map(|name| (*name, Vec::new())).collect();
        let mut blocks = Vec::new();
        for branch in branches {
            let (rows, width) = branch.entry.rows();
            self.unread.extend_from_slice(branch.entry.unread());
            let first = self.vars.reserve(width);
            let mut shift = |var: Var| Var { id: first + var.id, ty: var.ty };
            let rows = if self.has_barriers { with_barrier(rows.clone()) } else { rows.clone() };
            let inputs = vec![Input::Block(rows)];
            blocks
                .push_mut(iq::Block {
                    inputs,
                    filters: branch.filters.clone(),
                    ..iq::Block::default()
                })
                .rename(&mut shift);
            for ((_, values), mut term) in values.iter_mut().zip(branch.terms.iter().cloned()) {
                term.rename(&mut shift);
                values.push(term.into());
            }
        }
        self.union(blocks, values, packing)
    }

    /// A join of sets is a set, so the triple patterns share one DISTINCT. Below it the optimiser
    /// may drop or merge patterns without counting rows.
    pub(super) fn join(&mut self, inputs: &[Pattern]) -> Solutions {
        let (mut sets, mut bags) = (Vec::new(), Vec::new());
        let cancellation = self.cancellation;
        for input in inputs.iter().take_while(|_| !cancellation.is_cancelled()) {
            if let Pattern::Atom(atom) = input {
                self.ambiguous.add(atom);
            }
            match input {
                Pattern::Atom(atom) if !atom.set => {
                    bags.push(self.branches(
                        &atom.names,
                        &atom.branches.iter().collect::<Vec<_>>(),
                        Packing::Loose,
                    ));
                }
                Pattern::Atom(atom) => {
                    let groups = disjoint_groups(atom);
                    let mut parts: Vec<_> = groups
                        .iter()
                        .map(|group| self.branches(&atom.names, group, Packing::Canonical))
                        .collect();
                    if parts.len() == 1 {
                        sets.append(&mut parts);
                    } else {
                        parts.iter_mut().for_each(|part| self.distinct(part));
                        bags.push(self.union_of(parts));
                    }
                }
                Pattern::Select(select) if inputs.len() > 1 && select.is_set() => {
                    let mut solutions = self.pattern(&select.input);
                    solutions.bindings.retain(|name, _| select.names.contains(name));
                    sets.push(solutions);
                }
                other => bags.push(self.pattern(other)),
            }
        }
        let mut set = sets.into_iter().reduce(|a, b| self.inner(a, b));
        set.iter_mut().for_each(|set| self.distinct(set));
        set.into_iter().chain(bags).reduce(|a, b| self.inner(a, b)).unwrap_or_default()
    }

    pub(super) fn inner(&mut self, mut left: Solutions, mut right: Solutions) -> Solutions {
        if self.cancellation.is_cancelled() {
            return Solutions::empty();
        }
        let mut merged = Vec::new();
        for name in shared(&left, &right) {
            let (a, b) = (&left.bindings[&name], &right.bindings[&name]);
            let condition = compatible(a, b);
            // The side with the simpler shapes gives the result, so later joins stay on columns.
            let cost = |binding: &Binding| {
                let vague = |(_, term): &(i64, Term)| {
                    term.kind.is_none()
                        || term.parts.len() == 1
                            && term.placeholders().any(|placeholder| placeholder.ty() == Type::Text)
                };
                (binding.shapes.iter().any(vague), binding.shapes.len())
            };
            let best = [narrowed(a, b), narrowed(b, a)]
                .into_iter()
                .filter(|binding| binding.certain)
                .min_by_key(cost);
            match best {
                Some(binding) => _ = right.bindings.insert(name, binding),
                None => merged.push((name, a.cases().or_else(&b.cases()))),
            }
            left.filter(&condition);
        }
        left.rows.inputs.append(&mut right.rows.inputs);
        left.rows.sides.append(&mut right.rows.sides);
        left.rows.filters.append(&mut right.rows.filters);
        left.bindings.append(&mut right.bindings);
        self.bind(&mut left, merged, Packing::Loose);
        left
    }

    pub(super) fn side(&mut self, side: &Side) -> Solutions {
        let (mut left, mut right) = (self.pattern(&side.left), self.pattern(&side.right));
        if self.cancellation.is_cancelled() {
            return Solutions::empty();
        }
        let shared = shared(&left, &right);
        let mut on: Vec<Expr> = shared
            .iter()
            .map(|name| compatible(&left.bindings[name], &right.bindings[name]))
            .collect();
        on.push(
            self.scope(&|name| left.cases(name).or_else(&right.cases(name)))
                .truth(&side.condition, true),
        );

        let (mut tags, mut merged) = (Vec::new(), Vec::new());
        let kind = match &side.kind {
            SideKind::Minus(names) => {
                let both = |name: &Name| {
                    Expr::and([left.cases(*name).bound(), right.cases(*name).bound()])
                };
                on.push(Expr::or(names.iter().map(both)));
                iq::SideKind::Anti
            }
            SideKind::Exists(name) => {
                let mark = self.vars.fresh(Type::Bool);
                let term = Term::computed(oxrdf::vocab::xsd::BOOLEAN, mark.into());
                left.bindings
                    .insert(*name, Binding { tag: None, shapes: vec![(0, term)], certain: true });
                iq::SideKind::Mark(mark)
            }
            SideKind::Optional => {
                for (name, binding) in &right.bindings {
                    let optional = binding.optional(|tag| self.column(&mut tags, tag));
                    match left.bindings.get(name) {
                        None => _ = left.bindings.insert(*name, optional),
                        Some(own) if own.certain => {}
                        Some(own) => merged.push((*name, own.cases().or_else(&optional.cases()))),
                    }
                }
                iq::SideKind::Left
            }
        };
        left.rows.sides.push(iq::Side {
            kind,
            block: right.block_with(tags),
            on: Expr::and(on).conjuncts().to_vec(),
        });
        self.bind(&mut left, merged, Packing::Loose);
        left
    }
}
