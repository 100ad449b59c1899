//! Drops the branches whose templates cannot match those of the patterns they are joined with.

use ontolake_catalog::op::Comparison;

use super::{restrict, shapes};
use crate::Cancellation;
use crate::eval::Function;
use crate::pattern::{Form, Formula, Names, Pattern};
use crate::shape::{Term, TermIndex};

pub(super) fn prune(pattern: &mut Pattern, cancellation: &Cancellation) {
    // Each round that changes anything drops a branch, so the loop ends.
    while pass(pattern, cancellation) {}
}

fn pass(pattern: &mut Pattern, cancellation: &Cancellation) -> bool {
    let mut changed = false;
    for child in pattern.children_mut() {
        changed |= pass(child, cancellation);
    }
    if cancellation.is_cancelled() {
        return false;
    }
    if pattern.is_empty() {
        *pattern = Pattern::EMPTY;
    }
    match pattern {
        Pattern::Union(branches) => *pattern = Pattern::union(std::mem::take(branches)),
        Pattern::Join(inputs) => {
            let names: Vec<Names> = inputs.iter().map(Pattern::names).collect();
            for (from, own) in names.iter().enumerate() {
                for &name in own.iter().take_while(|_| !cancellation.is_cancelled()) {
                    let others: Vec<usize> = (0..names.len())
                        .filter(|to| *to != from && names[*to].contains(&name))
                        .collect();
                    if !others.is_empty()
                        && let Some(allowed) = shapes(&inputs[from], name, false)
                    {
                        let allowed = TermIndex::new(&allowed);
                        others
                            .into_iter()
                            .for_each(|to| changed |= restrict(&mut inputs[to], name, &allowed));
                    }
                }
            }
            *pattern = Pattern::join(std::mem::take(inputs));
        }
        Pattern::Side(side) => {
            for name in side.right.names() {
                changed |= shapes(&side.left, name, false).is_some_and(|allowed| {
                    restrict(&mut side.right, name, &TermIndex::new(&allowed))
                });
            }
        }
        Pattern::Filter(input, condition) => changed |= by_condition(input, condition),
        _ => {}
    }
    changed
}

/// Drops the branches that a condition such as `FILTER(?x = <iri>)` rules out.
fn by_condition(input: &mut Pattern, condition: &Formula) -> bool {
    match condition {
        Formula::Apply(Form::And, all) => {
            all.iter().fold(false, |changed, each| by_condition(input, each) | changed)
        }
        Formula::Apply(
            Form::SameTerm | Form::Function(Function::Compare(Comparison::Equal)),
            pair,
        ) => match &pair[..] {
            [Formula::Variable(name), Formula::Constant(term)]
            | [Formula::Constant(term), Formula::Variable(name)] => {
                term.is_named_node()
                    && restrict(input, *name, &TermIndex::new([&Term::constant(term.as_ref())]))
            }
            _ => false,
        },
        _ => false,
    }
}
