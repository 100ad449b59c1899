//! Applies the rewrites of patterns that depend on which templates a variable can take.

mod partition;
mod prune;
mod pull_up;
mod seed;
mod split;

use super::{Formula, Name, Pattern};
use crate::Cancellation;
use crate::shape::{Term, TermIndex, distinct};

pub(crate) fn rewrite(pattern: &mut Pattern, cancellation: &Cancellation) {
    // This comes first, so that the other steps see a group's triple patterns side by side.
    pull_up::pull_up(pattern, cancellation);
    prune::prune(pattern, cancellation);
    // Pruning has left the seeds small, and splitting would copy those of each closure.
    seed::seed_closures(pattern, cancellation);
    split::split(pattern, cancellation);
}

fn size(pattern: &Pattern) -> usize {
    match pattern {
        Pattern::Atom(atom) => {
            atom.branches.iter().map(|branch| 1 + branch.entry.rows().0.children().count()).sum()
        }
        _ => pattern.children().into_iter().map(size).sum(),
    }
}

/// The shapes that `name` can take, if every solution binds it and they are known.
///
/// With `direct`, only shapes that [`for_each_source`] reaches count.
fn shapes(pattern: &Pattern, name: Name, direct: bool) -> Option<Vec<Term>> {
    let of = |pattern: &Pattern| shapes(pattern, name, direct);
    match pattern {
        Pattern::Atom(atom) => {
            let at = atom.names.iter().position(|own| *own == name)?;
            Some(distinct(atom.branches.iter().map(|branch| &branch.terms[at])))
        }
        Pattern::Join(inputs) => inputs.iter().filter_map(of).min_by_key(Vec::len),
        Pattern::Union(branches) => {
            Some(distinct(branches.iter().map(of).collect::<Option<Vec<_>>>()?.iter().flatten()))
        }
        Pattern::Side(side) => of(&side.left),
        Pattern::Service(_) => None,
        Pattern::Extend(input, own, value) if *own == name => match value {
            Formula::Constant(term) if !direct => Some(vec![Term::constant(term.as_ref())]),
            Formula::Variable(source) if !direct => shapes(input, *source, direct),
            _ => None,
        },
        Pattern::Filter(input, _) | Pattern::Extend(input, ..) => of(input),
        Pattern::Group(group) => group.keys.as_ref()?.contains(&name).then(|| of(&group.input))?,
        Pattern::Select(select) => (select.names.contains(&name)
            && !(direct && select.is_sliced()))
        .then(|| of(&select.input))?,
        Pattern::Closure(closure) => {
            (!direct && pattern.names().contains(&name)).then(|| of(&closure.edges))?
        }
    }
}

/// Visits the atoms and closures from which a value of `name` goes straight into a solution.
/// Dropping one of their rows drops only solutions that have that value.
fn for_each_source(pattern: &mut Pattern, name: Name, visit: &mut impl FnMut(&mut Pattern)) {
    match pattern {
        Pattern::Atom(_) | Pattern::Closure(_) => visit(pattern),
        Pattern::Side(side) => for_each_source(&mut side.left, name, visit),
        Pattern::Extend(_, own, _) if *own == name => {}
        Pattern::Group(group) if group.keys.as_ref().is_none_or(|keys| !keys.contains(&name)) => {}
        Pattern::Select(select) if select.is_sliced() || !select.names.contains(&name) => {}
        _ => {
            pattern.children_mut().into_iter().for_each(|child| for_each_source(child, name, visit))
        }
    }
}

/// Drops the branches in which `name` cannot be one of `allowed`, and tells if it dropped any.
fn restrict(pattern: &mut Pattern, name: Name, allowed: &TermIndex<'_>) -> bool {
    let mut changed = false;
    for_each_source(pattern, name, &mut |source| {
        if let Pattern::Atom(atom) = source
            && let Some(at) = atom.names.iter().position(|own| *own == name)
        {
            let before = atom.branches.len();
            atom.branches.retain(|branch| allowed.meets(&branch.terms[at]));
            changed |= atom.branches.len() < before;
        }
    });
    changed
}
