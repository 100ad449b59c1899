//! Gives each table, view and lens its constraints, and decides which lenses are taken apart.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::constraints::ConstraintResolver;
use super::{MAX_LEVELS, Preparation, State, current};
use crate::resolve::infer::{Inference, Revised};
use crate::resolve::names::NameResolver;
use crate::resolve::references::References;
use crate::resolve::syntax::SqlText;
use crate::schema::{Claim, Relation, TableName};

/// Returns the relations of which more is known than the schema says.
pub(super) fn relations(preparation: &mut Preparation, claims: &mut Vec<Claim>) -> Revised {
    let Preparation { schema, source, declared, states, order, .. } = preparation;
    let names = NameResolver::new(schema);
    let mut resolver = ConstraintResolver {
        names: &names,
        source,
        states,
        revised: Revised::new(),
        targets: Vec::new(),
        claims,
        mistakes: &mut declared.mistakes,
        warnings: &mut declared.warnings,
    };
    for constraint in &declared.constraints {
        resolver.declare(constraint);
    }
    let ConstraintResolver { mut revised, targets, .. } = resolver;
    let targets: HashSet<TableName> = targets.into_iter().collect();

    let mut views = schema.views.iter().map(|(name, sql)| (name, sql.as_str())).collect();
    for (name, _) in &schema.views {
        view(name, &mut views, &names, &mut revised, 0);
    }

    let mut expansions = Vec::new();
    for &index in &*order {
        let bare = &schema.lenses[index].relation;
        let (State::Ready(text, _), Some(name)) = (&states[index], &bare.lens) else { continue };
        let declared = revised.get(name).unwrap_or(bare);
        let (mut inferred, mut relation) = (Relation::clone(bare), Relation::clone(declared));
        if let Some(properties) = Inference::new(&names, &revised).properties(text) {
            properties.constrain(&mut inferred, names.system);
            properties.constrain(&mut relation, names.system);
        }
        // A key that DISTINCT makes is no key of the tables.
        let distinct = text.query.as_ref().is_some_and(|query| query.distinct);
        let from_tables = if distinct { bare } else { &inferred };
        if !targets.contains(name) && follows(declared, from_tables) {
            expansions.push((index, text.statement.clone()));
        }
        revised.insert(name.clone(), Arc::new(relation));
    }
    for (index, sql) in expansions {
        schema.lenses[index].expansion = Some(sql);
    }
    revised
}

/// Infers a view's constraints, after those of the views that it reads.
fn view(
    name: &TableName,
    waiting: &mut HashMap<&TableName, &str>,
    names: &NameResolver,
    revised: &mut Revised,
    level: usize,
) {
    let Some(sql) = (level < MAX_LEVELS).then(|| waiting.remove(name)).flatten() else { return };
    let text = SqlText::parse(sql, names.system);
    for (below, _) in References::of(&text, names).tables {
        // The database knows no lens, so it means something else by that name.
        if names.lens(&below).is_some() {
            return;
        }
        if let Some(below) = names.table(&below).and_then(|it| it.target_name()) {
            view(below, waiting, names, revised, level + 1);
        }
    }
    let properties = Inference::new(names, revised).of_view().properties(&text);
    if let Some((properties, relation)) = properties.zip(current(name, names, revised)) {
        let mut relation = Relation::clone(relation);
        properties.constrain(&mut relation, names.system);
        revised.insert(name.clone(), Arc::new(relation));
    }
}

/// Whether all that is declared of a lens is also `known` without the declarations.
fn follows(declared: &Relation, known: &Relation) -> bool {
    let within = |part: &[usize], all: &[usize]| part.iter().all(|at| all.contains(at));
    let has_key = |columns: &[usize]| known.keys.iter().any(|key| within(key, columns));
    let mut columns = declared.columns.iter().zip(&known.columns);
    declared.keys.iter().all(|key| has_key(key))
        && declared.dependencies.iter().all(|it| has_key(&it.determinants))
        && declared.foreign_keys.iter().all(|key| known.foreign_keys.contains(key))
        && declared.disjoint.is_empty()
        && columns.all(|(declared, known)| declared.nullable || !known.nullable)
}
