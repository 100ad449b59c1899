//! Gathers what the commands that write mappings need to know of the sources.

use datafusion::arrow::array::AsArray;
use futures::TryStreamExt;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::metadata::{Key, Metadata, Reference, Table};
use ontolake_catalog::project;

use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::load;
use crate::project::Project;
use crate::query::Query;
use crate::sources::lake::{Lake, quoted};
use crate::sql::Session;

/// Lets a metadata file stand in for an unreachable source, on which no query can then run.
pub fn offline(mut project: Project) -> Project {
    project.declared.settings.offline = true;
    project
}

/// Writes the mappings of the first source as R2RML, with the quotes that their columns need.
pub async fn to_r2rml(project: Project) -> Result<String> {
    let mut texts = load::quoted_mappings(offline(project).declared).await?.into_iter();
    texts.next().unwrap_or_default().to_r2rml().map_err(Error::input)
}

/// Tells whether a table is wanted, given its source's name and metadata.
pub type Selection<'a> = &'a (dyn Fn(&str, &Metadata, &Table) -> bool + Sync);

fn selected(source: &str, mut metadata: Metadata, selection: Option<Selection<'_>>) -> Metadata {
    let tables = std::mem::take(&mut metadata.tables).into_iter();
    metadata.tables =
        tables.filter(|it| selection.is_none_or(|wants| wants(source, &metadata, it))).collect();
    metadata.drop_dangling_references();
    metadata
}

/// Reads each source's metadata: that of all tables, or that of a selection with the datatypes of
/// its columns. A lake's keys and links are guessed from its columns' names.
pub async fn metadata(
    project: &Project,
    selection: Option<Selection<'_>>,
) -> Result<Vec<(String, Metadata)>> {
    let mut all = Vec::new();
    for source in &project.declared.sources {
        let failed =
            |error: ontolake_connectors::Error| Error::input(Diagnostic::error(error.to_string()));
        let metadata = if !source.is_lake() {
            let database =
                load::database(source, project.declared.settings.limits).await.map_err(failed)?;
            let metadata = database.metadata(selection.is_some()).await;
            database.close().await;
            selected(&source.name, metadata.map_err(failed)?, selection)
        } else {
            of_lake(source, selection).await?
        };
        all.push((source.name.clone(), metadata));
    }
    Ok(all)
}

async fn of_lake(source: &project::Source, selection: Option<Selection<'_>>) -> Result<Metadata> {
    let lake = Lake::open(source, Vec::new(), None, Default::default()).await;
    let mut metadata =
        selected(&source.name, Metadata::of(&lake.map_err(Error::input)?.1), selection);
    let mut alone = Project::new();
    alone.declared.sources.push(source.clone());
    let session = Session::new(&Graph::load(alone).await?.engine, [source.name.clone()].into());
    for table in metadata.tables.iter_mut().filter(|table| table.keys.is_empty()) {
        let is_id = |name: &&String| name.eq_ignore_ascii_case("id") || names_table(name, table);
        let Some(id) = table.columns.iter().map(|it| &it.name).find(is_id).cloned() else {
            continue;
        };
        let names = [&source.name, &table.name.schema, &table.name.name, &id];
        let [source, schema, name, column] = names.map(|it| quoted(it));
        let name = if table.is_visible { name } else { format!("{schema}.{name}") };
        let sql = format!("SELECT count(*) = count(DISTINCT {column}) FROM {source}.{name}");
        let batches: Vec<_> = session.run(&Query::new(sql), &[]).await?.0.try_collect().await?;
        if batches.iter().any(|batch| batch.column(0).as_boolean().true_count() > 0) {
            table.keys.push(Key { name: id.clone(), columns: vec![id], is_primary: true });
        }
    }
    let targets = metadata.tables.clone();
    for table in &mut metadata.tables {
        for target in targets.iter().filter(|target| target.name != table.name) {
            let Some(key) = target.keys.first().filter(|key| key.columns.len() == 1) else {
                continue;
            };
            let sql_type =
                target.columns.iter().find(|it| it.name == key.columns[0]).map(|it| &it.sql_type);
            let links = table
                .columns
                .iter()
                .filter(|it| names_table(&it.name, target) && Some(&it.sql_type) == sql_type);
            table.references.extend(links.map(|it| Reference {
                name: it.name.clone(),
                columns: vec![it.name.clone()],
                target: target.name.clone(),
                target_columns: key.columns.clone(),
            }));
        }
    }
    Ok(metadata)
}

/// Whether a column's name refers to the table, as `order_id` does to `orders`.
fn names_table(column: &str, table: &Table) -> bool {
    let [column, table] =
        [column, &table.name.name].map(|it| it.to_lowercase().replace(['_', ' '], ""));
    column.strip_suffix("id").is_some_and(|stem| {
        table.strip_prefix(stem).is_some_and(|rest| ["", "s", "es"].contains(&rest))
    })
}
