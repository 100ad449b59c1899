//! Joins template by template, so that each join compares plain columns.
//!
//! ```text
//! Join(student(?x) ∪ teacher(?x), student(?x, ?n) ∪ teacher(?x, ?n))
//!   =>  Join(student(?x), student(?x, ?n)) ∪ Join(teacher(?x), teacher(?x, ?n))
//! ```
//!
//! Branches with one template stay in one union, so unions are never multiplied out.
//! Splitting on a second variable can copy patterns, and stops when the whole has grown by a
//! fixed factor. What is left is joined on tags.

use super::partition::Partition;
use super::prune::prune;
use super::{shapes, size};
use crate::Cancellation;
use crate::pattern::{Formula, Name, Names, Pattern};
use crate::shape::Term;

pub(super) fn split(pattern: &mut Pattern, cancellation: &Cancellation) {
    let mut allowance = 3 * size(pattern) + 32;
    split_within(pattern, &mut allowance, cancellation);
}

fn split_within(pattern: &mut Pattern, allowance: &mut usize, cancellation: &Cancellation) {
    pattern
        .children_mut()
        .into_iter()
        .for_each(|child| split_within(child, allowance, cancellation));
    let mut tried = Names::new();
    while !cancellation.is_cancelled()
        && let Some((name, members)) = best_variable(pattern, &tried)
    {
        tried.insert(name);
        let inputs = pattern.children();
        let whole = match &*pattern {
            Pattern::Join(_) if members.len() < inputs.len() => {
                &Pattern::join(members.iter().map(|at| inputs[*at].clone()))
            }
            all => all,
        };
        if may_differ(whole) {
            continue;
        }
        let Some(mut parts) = by_class(whole, name, cancellation) else { continue };
        let growth = parts.iter().map(size).sum::<usize>().saturating_sub(size(whole));
        if let Some(left) = allowance.checked_sub(growth) {
            *allowance = left;
            parts.iter_mut().for_each(|part| split_within(part, allowance, cancellation));
            let outside = (0..inputs.len()).filter(|at| !members.contains(at));
            let rest = outside.map(|at| inputs[at].clone());
            *pattern = Pattern::join([Pattern::union(parts)].into_iter().chain(rest));
        }
    }
}

/// Whether copies of the pattern could disagree, on a random value or on a slice's solutions.
fn may_differ(pattern: &Pattern) -> bool {
    match pattern {
        Pattern::Extend(_, _, Formula::Fresh(_)) => true,
        Pattern::Select(select) if select.is_sliced() => true,
        _ => pattern.children().into_iter().any(may_differ),
    }
}

/// Finds the variable that the most inputs share, and returns it with those inputs.
fn best_variable(pattern: &Pattern, tried: &Names) -> Option<(Name, Vec<usize>)> {
    if !matches!(pattern, Pattern::Join(_) | Pattern::Side(_)) {
        return None;
    }
    let inputs = pattern.children();
    let certain: Vec<Names> = inputs.iter().map(|input| input.certain()).collect();
    let members = |name: Name| {
        (name, (0..inputs.len()).filter(|at| certain[*at].contains(&name)).collect::<Vec<_>>())
    };
    let names: Names = certain.iter().flatten().copied().collect();
    let mut shared: Vec<_> = (&names - tried)
        .into_iter()
        .map(members)
        .filter(|(_, members)| members.len() > 1)
        .collect();
    shared.sort_by_key(|(_, members)| std::cmp::Reverse(members.len()));
    let divisible = |(name, mut members): (Name, Vec<usize>)| {
        members.retain(|at| shapes(inputs[*at], name, true).is_some());
        (members.len() > 1).then_some((name, members))
    };
    shared.into_iter().find_map(divisible)
}

/// Copies the join once for each class of shapes that `name` can take, if there are several.
fn by_class(whole: &Pattern, name: Name, cancellation: &Cancellation) -> Option<Vec<Pattern>> {
    let terms: Vec<Term> = whole
        .children()
        .into_iter()
        .filter_map(|input| shapes(input, name, true))
        .flatten()
        .collect();
    let mut parts = Partition::new(name, &terms)?.of_join(whole)?;
    parts.iter_mut().for_each(|part| prune(part, cancellation));
    Some(parts)
}
