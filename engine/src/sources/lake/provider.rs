//! Offers a table of files to DataFusion's SQL, as a `TableProvider`.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, stream};

use super::Share;
use super::file::Snapshot;
use super::read::{Request, Version};
use super::table::FileTable;
use crate::runtime::{ScanMetrics, streamed};
use crate::sources::TableOwner;

pub(crate) struct Provider {
    pub table: FileTable,
    pub(super) reader: Reader,
}

/// The reader of a table, which decides the version of the table that is read.
pub(super) enum Reader {
    Query(TableOwner),
    KeyCheck(Arc<Snapshot>),
}

impl Provider {
    pub fn owned(table: FileTable, owner: TableOwner) -> Arc<dyn TableProvider> {
        Arc::new(Provider { table, reader: Reader::Query(owner) })
    }

    pub fn owner(&self) -> Option<&TableOwner> {
        if let Reader::Query(owner) = &self.reader { Some(owner) } else { None }
    }
}

impl fmt::Debug for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.table.0.label)
    }
}

#[async_trait]
impl TableProvider for Provider {
    fn schema(&self) -> SchemaRef {
        self.table.0.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let version = match &self.reader {
            Reader::Query(owner) => Version::OfQuery(owner.query(state)?),
            Reader::KeyCheck(snapshot) => Version::Unchecked(snapshot.clone()),
        };
        let (table, partitions) = (self.table.clone(), state.config().target_partitions());
        let places = projection.cloned().unwrap_or_else(|| (0..table.0.stored.len()).collect());
        let (schema, filters) = (Arc::new(table.0.schema.project(&places)?), filters.to_vec());
        streamed(schema.clone(), partitions, limit, move |partition, context| {
            let config = context.session_config();
            let whole = config.get_extension::<Share>().map_or(Share::WHOLE, |share| *share);
            let index = whole.index + whole.count * partition;
            let request = Request {
                version: version.clone(),
                places: places.clone(),
                outputs: (0..places.len()).collect(),
                schema: schema.clone(),
                is_imported: false,
                test: table.test(&filters),
                filters: Vec::new(),
                top_rows: Vec::new(),
                share: Share { index, count: whole.count * partitions },
                metrics: config
                    .get_extension()
                    .map_or_else(ScanMetrics::default, Arc::unwrap_or_clone),
                context,
            };
            stream::iter(table.read(request, 1)).flatten().boxed()
        })
    }
}
