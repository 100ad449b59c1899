//! Starts each closure from the values that the patterns around it give to one of its ends.

use super::{for_each_source, size};
use crate::Cancellation;
use crate::pattern::{Name, Names, Pattern};

/// A seed's size is capped, since it is a copy of a pattern and may hold seeds of its own.
const MOST_COPIED: usize = 200;

pub(super) fn seed_closures(pattern: &mut Pattern, cancellation: &Cancellation) {
    if !has_unseeded(pattern) {
        return;
    }
    pattern.children_mut().into_iter().for_each(|child| seed_closures(child, cancellation));
    match pattern {
        _ if cancellation.is_cancelled() => {}
        Pattern::Join(inputs) => {
            for at in (0..inputs.len()).take_while(|_| !cancellation.is_cancelled()) {
                let mut target = inputs[at].take();
                let others: Vec<&Pattern> = inputs
                    .iter()
                    .filter(|other| is_repeatable(other) && !has_unseeded(other))
                    .collect();
                supply(&mut target, &others);
                inputs[at] = target;
            }
        }
        Pattern::Side(side) if is_repeatable(&side.left) => supply(&mut side.right, &[&side.left]),
        _ => {}
    }
}

fn has_unseeded(pattern: &Pattern) -> bool {
    match pattern {
        Pattern::Closure(closure) => closure.seeds.is_none(),
        _ => pattern.children().into_iter().any(has_unseeded),
    }
}

fn has_closure(pattern: &Pattern) -> bool {
    matches!(pattern, Pattern::Closure(_)) || pattern.children().into_iter().any(has_closure)
}

/// Whether the pattern starts from a constant, and so likely has few solutions.
fn is_selective(pattern: &Pattern) -> bool {
    match pattern {
        Pattern::Atom(atom) => !atom.set || atom.branches.iter().all(|it| !it.filters.is_empty()),
        Pattern::Union(branches) => branches.iter().all(is_selective),
        Pattern::Closure(closure) => closure.seeds.is_some(),
        Pattern::Side(side) => is_selective(&side.left),
        _ => pattern.children().into_iter().any(is_selective),
    }
}

/// Whether evaluating the pattern twice gives the same solutions.
fn is_repeatable(pattern: &Pattern) -> bool {
    let here = match pattern {
        Pattern::Select(select) => !select.is_sliced(),
        // GROUP_CONCAT and sums of doubles depend on the order of the rows.
        Pattern::Group(_) | Pattern::Service(_) => false,
        _ => true,
    };
    here && !pattern.is_volatile() && pattern.children().into_iter().all(is_repeatable)
}

fn supply(target: &mut Pattern, others: &[&Pattern]) {
    if !has_unseeded(target) {
        return;
    }
    for name in
        &others.iter().flat_map(|other| other.certain()).collect::<Names>() & &target.names()
    {
        for_each_source(target, name, &mut |source| {
            if let Pattern::Closure(closure) = source
                && closure.seeds.is_none()
                && [closure.start, closure.end].contains(&name)
            {
                let seeds = connected(others, name);
                if size(&seeds) > MOST_COPIED && has_closure(&seeds)
                    || closure.is_links && !is_selective(&seeds)
                {
                    return;
                }
                if closure.end == name {
                    std::mem::swap(&mut closure.start, &mut closure.end);
                }
                closure.seeds = Some(seeds.project([name]));
            }
        });
    }
}

/// Joins the patterns that can narrow down `name`, directly or through other variables.
fn connected(patterns: &[&Pattern], name: Name) -> Pattern {
    let (mut reached, mut chosen, mut rest) = (Names::from([name]), Vec::new(), patterns.to_vec());
    while let Some(at) = rest.iter().position(|pattern| !pattern.certain().is_disjoint(&reached)) {
        let next = rest.remove(at);
        reached.extend(next.certain());
        chosen.push(next.clone());
    }
    Pattern::join(chosen)
}
