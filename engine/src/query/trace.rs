//! Records what becomes of one run of a query, for a server's log.

use std::collections::BTreeSet;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use ontolake_catalog::project::QueryLog;
use ontolake_catalog::schema::{Relation, RelationName};
use ontolake_sparql::{Compiled, syntax};
use sha2::{Digest, Sha256};

#[derive(Debug)]
pub struct Trace {
    /// The query's UUID, which `obdaf:queryId()` gives.
    pub id: String,
    pub translated: OnceLock<Translated>,
    /// The time at which the first rows came.
    pub first_rows: OnceLock<Instant>,
    rows: AtomicU64,
}

#[derive(Debug)]
pub struct Translated {
    pub at: Instant,
    pub was_cached: bool,
    pub summary: Summary,
    /// The plan and its SQL, if the log shows them.
    pub plan: Option<String>,
}

/// Those facts about a query that the log shows.
#[derive(Clone, Debug)]
pub struct Summary {
    pub terms: Option<syntax::Terms>,
    pub tables: Option<BTreeSet<String>>,
    /// A digest of the query without its constants, and those constants.
    pub template: Option<(String, Vec<String>)>,
}

impl Default for Trace {
    fn default() -> Trace {
        let (translated, first_rows, rows) = Default::default();
        Trace { id: uuid::Uuid::new_v4().to_string(), translated, first_rows, rows }
    }
}

impl Trace {
    pub fn rows(&self) -> u64 {
        self.rows.load(Ordering::Relaxed)
    }

    pub(crate) fn add_rows(&self, count: usize) {
        self.first_rows.get_or_init(Instant::now);
        self.rows.fetch_add(count as u64, Ordering::Relaxed);
    }
}

impl Summary {
    /// It recurses as deep as the query nests.
    pub(super) fn new(log: &QueryLog, query: &spargebra::Query, compiled: &Compiled) -> Summary {
        let tables = || compiled.iq.all_scans().into_iter().map(|it| name(&it.relation)).collect();
        let template = || {
            let (text, constants) = syntax::template(query);
            (hex::encode(Sha256::digest(text)), constants)
        };
        Summary {
            terms: (log.enabled && log.terms).then(|| syntax::terms(query)),
            tables: (log.enabled && log.tables).then(tables),
            template: (log.enabled && log.template).then(template),
        }
    }
}

/// Names a table or a lens. A mapping's own query has no name, so its SQL stands for it.
fn name(relation: &Relation) -> String {
    match (relation.target_name(), &relation.name) {
        (Some(table), _) if table.schema.is_empty() => table.name.clone(),
        (Some(table), _) => format!("{}.{}", table.schema, table.name),
        (None, RelationName::Query(sql)) => sql.clone(),
        (None, _) => relation.source.to_string(),
    }
}
