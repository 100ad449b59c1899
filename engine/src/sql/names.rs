//! Chooses the SQL names of the tables and columns of classes and properties.

use std::collections::{BTreeMap, HashMap};

use ontolake_sparql::vocabulary::Vocabulary;
use oxrdf::NamedNode;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Named {
    pub iri: NamedNode,
    pub is_class: bool,
}

/// Names the table of each class and each property.
pub(crate) fn table_names(
    vocabulary: &Vocabulary,
    prefixes: &[(String, String)],
) -> BTreeMap<String, Named> {
    let named = |is_class| move |iri: &NamedNode| Named { iri: iri.clone(), is_class };
    let classes = vocabulary.classes.keys().map(named(true));
    distinct_names(classes.chain(vocabulary.properties.keys().map(named(false))), prefixes, &[])
}

/// Names the table of entities of each class.
pub(crate) fn entity_names(
    vocabulary: &Vocabulary,
    prefixes: &[(String, String)],
) -> BTreeMap<String, Named> {
    let classes = vocabulary.classes.keys().map(|iri| Named { iri: iri.clone(), is_class: true });
    distinct_names(classes, prefixes, &[])
}

/// Gives each term the first of these names that no other wants and that is not `reserved`: its
/// local name, that name with its prefix, its IRI, and its IRI with its kind.
pub(super) fn distinct_names(
    terms: impl Iterator<Item = Named>,
    prefixes: &[(String, String)],
    reserved: &[&str],
) -> BTreeMap<String, Named> {
    let mut waiting = Vec::from_iter(terms);
    let mut names = BTreeMap::new();
    for attempt in 0..4 {
        let mut wanted: HashMap<String, Vec<Named>> = HashMap::new();
        for each in std::mem::take(&mut waiting) {
            let iri = each.iri.as_str();
            let (namespace, local) =
                iri.split_at(iri.rfind(['#', '/', ':']).map_or(0, |at| at + 1));
            let prefixes =
                prefixes.iter().filter(|(_, own)| own == namespace).map(|(prefix, _)| prefix);
            let name = match attempt {
                0 | 1 if local.is_empty() => None,
                0 => Some(local.to_owned()),
                1 => prefixes
                    .min_by_key(|prefix| prefix.is_empty())
                    .map(|prefix| format!("{prefix}_{local}")),
                2 => Some(iri.to_owned()),
                _ => Some(format!("{iri} ({})", if each.is_class { "class" } else { "property" })),
            };
            match name.filter(|name| !names.contains_key(name) && !reserved.contains(&&**name)) {
                Some(name) => wanted.entry(name).or_default().push(each),
                None => waiting.push(each),
            }
        }
        for (name, mut rivals) in wanted {
            match rivals.len() {
                1 => _ = names.insert(name, rivals.remove(0)),
                _ => waiting.extend(rivals),
            }
        }
    }
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_collide_take_their_prefix_or_else_their_iri() {
        let all = |iris: &[&str]| {
            iris.iter().map(|iri| (NamedNode::new_unchecked(*iri), Default::default())).collect()
        };
        let vocabulary = Vocabulary {
            classes: all(&["x:a#Name", "x:a#both", "x:a/"]),
            properties: all(&["x:a#name", "x:b/name", "x:c/name", "x:a#both", "x:a#age"]),
        };
        let prefixes =
            [("", "x:a#"), ("a", "x:a#"), ("b", "x:b/")].map(|(a, b)| (a.into(), b.into()));
        let names: Vec<String> = table_names(&vocabulary, &prefixes).into_keys().collect();
        let expected = [
            "Name",
            "a_name",
            "age",
            "b_name",
            "x:a#both (class)",
            "x:a#both (property)",
            "x:a/",
            "x:c/name",
        ];
        assert_eq!(names, expected);
    }
}
