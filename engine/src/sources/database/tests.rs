//! Tests that the statements of one query share a connection within the memory limit.

use std::time::Duration;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::Int64Type;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::{StreamExt, TryStreamExt};
use ontolake_catalog::value::Type;
use ontolake_connectors::sql::Statement;
use ontolake_connectors::{ColumnType, Options};

use super::*;
use crate::runtime::Batches;
use crate::sources::{QueryContext, Sources};

const ROWS: i64 = 200_000;

async fn query(folder: &tempfile::TempDir) -> Arc<QueryContext> {
    let path = folder.path().join("empty.db");
    std::fs::write(&path, "").unwrap();
    let url = format!("sqlite:{}", path.display());
    let options = Options { url, max_connections: Some(1), ..Options::default() };
    let source = ontolake_connectors::Source::connect("db", &options).await.unwrap();
    let mut sources = Sources::new(&Default::default(), false).unwrap();
    sources.by_name.insert("db".into(), Arc::new(Database(source)));
    QueryContext::new(sources.into())
}

fn numbers(query: &Arc<QueryContext>, context: &SessionContext) -> Batches {
    let sql = format!(
        "WITH n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {ROWS}) SELECT i FROM n"
    );
    let statement = Statement { sql, types: vec![ColumnType::general(Type::Int)] };
    query.require_connection(&"db".into());
    query.clone().read("db".into(), statement, context.task_ctx())
}

fn values(batches: &[RecordBatch]) -> impl Iterator<Item = i64> {
    batches
        .iter()
        .flat_map(|batch| batch.column(0).as_primitive::<Int64Type>().values().iter().copied())
}

#[tokio::test]
async fn a_stalled_reader_gives_way_to_a_sibling_within_the_memory_limit() {
    let folder = tempfile::tempdir().unwrap();
    let query = query(&folder).await;
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(1 << 20, 1.0).build_arc().unwrap();
    let config = SessionConfig::new().with_extension(query.clone());
    let context = SessionContext::new_with_config_rt(config, runtime.clone());
    let [mut stalled, sibling] = [numbers(&query, &context), numbers(&query, &context)];

    let mut first = vec![stalled.next().await.unwrap().unwrap()];
    tokio::time::sleep(Duration::from_millis(100)).await;
    assert!(query.reports()[0].rows < ROWS as u64);

    let second: Vec<_> = sibling.try_collect().await.unwrap();
    assert!(runtime.memory_pool.reserved() > 0 && runtime.disk_manager.used_disk_space() > 0);
    first.extend(stalled.try_collect::<Vec<_>>().await.unwrap());
    assert!(values(&first).eq(1..=ROWS) && values(&second).eq(1..=ROWS));
    assert!(query.reports().iter().all(|sent| sent.rows == ROWS as u64));
    assert_eq!(runtime.memory_pool.reserved(), 0);
}
