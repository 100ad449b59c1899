//! Makes a table of each file that a mapping or a lens names by its path, as in `FROM 'sales.csv'`.
//!
//! Such a query would run as it is. But as a table, the file can have constraints and lenses, and
//! the optimiser can merge the mappings that read it.

use std::collections::BTreeSet;
use std::sync::Arc;

use sqlparser::ast::Ident;

use super::Described;
use super::lenses::{relations_below, relations_of};
use super::names::NameResolver;
use crate::lens::Declarations;
use crate::mapping::Mappings;
use crate::schema::{Relation, RelationName, Schema, TableName};

/// Lists the path of each such file, with the query that describes it.
pub fn files_to_describe(
    mappings: &[Mappings],
    declared: &Declarations,
    schema: &Schema,
) -> Vec<(String, String)> {
    let names = NameResolver::new(schema);
    let entries = mappings.iter().flat_map(|it| &it.entries);
    let bodies = declared.lenses.iter().filter_map(|lens| lens.body.as_ref());
    let read = entries.flat_map(|entry| relations_of(entry, &names));
    let read = read.chain(bodies.flat_map(|body| relations_below(body, &names)));
    let lenses = Vec::from_iter(declared.lenses.iter().map(|it| names.qualified(&it.name.text)));
    let path = |name: Vec<Ident>| match &name[..] {
        [only] if only.value.contains('.') => {
            (names.table(&name).is_none() && !lenses.contains(&name)).then(|| only.value.clone())
        }
        _ => None,
    };
    let query = |path: String| (path.clone(), format!("SELECT * FROM {}", names.quote(&path)));
    BTreeSet::from_iter(read.filter_map(path)).into_iter().map(query).collect()
}

/// Adds the files that the database could describe. It reports the others when they are resolved.
pub fn add_files(
    schema: &mut Schema,
    source: &str,
    files: Vec<(String, String)>,
    described: &Described,
) {
    for (path, query) in files {
        let Some(Ok(columns)) = described.get(&query) else { continue };
        let columns = columns.iter().cloned().map(Arc::new).collect();
        let relation = Relation::new(source.into(), RelationName::Query(query), columns);
        let lens = Some(TableName { schema: String::new(), name: path });
        schema.relations.push(Arc::new(Relation { lens, ..relation }));
        if !schema.search_path.contains(&String::new()) {
            schema.search_path.push(String::new());
        }
    }
}
