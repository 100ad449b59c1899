//! Finds the missing keys that make queries slower, for `validate` to report.

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::diagnostic::listing;
use ontolake_catalog::schema::{Column, Relation, RelationName};

use crate::compiler::Compiler;
use crate::iq::facts::Dependencies;
use crate::iq::{Input, Scan, VarSet, vars_of};
use crate::mapping::{Assertion, Origin};

pub(super) fn relation_in_words(relation: &Relation) -> String {
    match (&relation.lens, &relation.name) {
        (Some(lens), _) => format!("lens `{}`", lens.name),
        (_, RelationName::Table(table)) => format!("`{}`", table.name),
        _ => "a mapping's query".to_owned(),
    }
}

pub(super) fn columns_in_words<'a>(columns: impl IntoIterator<Item = &'a Column>) -> String {
    format!("({})", listing(columns.into_iter().filter_map(Column::name)))
}

/// What queries must pay because a subject's columns contain no key.
#[derive(Default)]
struct Cost<'a> {
    mappings: IndexSet<&'a str>,
    needs_distinct: bool,
    /// The columns of each object that the subject is not known to determine.
    objects: IndexSet<String>,
    is_keyless: bool,
}

impl Compiler {
    /// Gives a sentence for each subject whose missing key forces a DISTINCT or a self-join.
    pub fn advice(&self) -> Vec<String> {
        let mut costs: IndexMap<_, Cost<'_>> = IndexMap::new();
        for each in self.mappings.stated() {
            let (Origin::Mapping(mapping), [Input::Scan(scan)]) =
                (&each.origin, &each.rows.inputs[..])
            else {
                continue;
            };
            let Some((subject, dependencies)) = open_subject(each, scan) else { continue };
            let columns = |vars: &VarSet| {
                columns_in_words(
                    scan.columns.iter().filter(|(var, _)| vars.contains(var)).map(|it| &*it.1),
                )
            };
            let relation = &scan.relation;
            let place = format!("{} in source `{}`", relation_in_words(relation), relation.source);
            let cost = costs.entry((columns(&subject), place, &relation.name)).or_default();
            let all = vars_of(each.terms().flat_map(|term| term.placeholders()));
            cost.mappings.insert(mapping);
            cost.is_keyless = relation.keys.is_empty();
            cost.needs_distinct |= !dependencies.is_key(all.iter().copied());
            if !all.iter().all(|var| dependencies.determines(subject.iter().copied(), *var)) {
                cost.objects.insert(columns(&(&all - &subject)));
            }
        }
        let sentence = |((columns, place, _), cost): ((String, String, _), Cost<'_>)| {
            let effect = match (cost.needs_distinct, cost.objects.len() > 1) {
                (true, true) => "need a DISTINCT, and a self-join for each further property",
                (false, true) => "need a self-join for each further property",
                // If the table has another key, its subject is most likely meant to repeat.
                (true, false) if cost.is_keyless => "need a DISTINCT",
                _ => return None,
            };
            let mappings = listing(&cost.mappings);
            Some(format!(
                "{columns} is not known to be a key of {place}, so the triples of {mappings} {effect}"
            ))
        };
        costs.into_iter().filter_map(sentence).collect()
    }
}

/// Returns the subject's stored columns, unless they are a key or plainly part of one.
fn open_subject(assertion: &Assertion, scan: &Scan) -> Option<(VarSet, Dependencies)> {
    let subject = vars_of(assertion.subject.placeholders());
    let own = scan.columns.iter().filter(|(var, _)| subject.contains(var));
    let names: Vec<&str> = own.map(|(_, column)| column.name()).collect::<Option<_>>()?;
    let is_within = |key: &Vec<usize>| {
        names
            .iter()
            .all(|name| key.iter().any(|at| scan.relation.columns[*at].name() == Some(name)))
    };
    let dependencies = Dependencies::of(&assertion.rows);
    let is_open = !subject.is_empty()
        && !scan.relation.keys.iter().any(is_within)
        && !dependencies.is_key(subject.iter().copied());
    is_open.then_some((subject, dependencies))
}
