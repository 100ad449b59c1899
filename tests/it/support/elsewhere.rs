//! DuckDB and Trino, filled through their own clients.

use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;
use url::Url;

use super::{block_on, needed};

/// The URL of a new DuckDB file at `path`, made by `script`.
pub fn duckdb(path: &Path, script: &str) -> String {
    let output = Command::new(needed("ONTOLAKE_TEST_DUCKDB"))
        .arg(path)
        .args(["-bail", "-c", script])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    format!("duckdb:{}", path.display())
}

/// The URL of a new schema in Trino, made by `script`, whose statements each end a line with `;`.
pub fn trino(script: &str) -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    let catalog = needed("ONTOLAKE_TEST_TRINO");
    let schema =
        format!("scratch_{}_{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
    let (url, client) =
        (Url::parse(&catalog).unwrap(), reqwest::Client::builder().no_proxy().build().unwrap());
    for sql in format!("CREATE SCHEMA {schema};\n{script}").split_terminator(";\n") {
        let mut request = client
            .post(format!("http://127.0.0.1:{}/v1/statement", url.port().unwrap()))
            .body(sql.to_owned());
        request =
            request.header("X-Trino-Catalog", &url.path()[1..]).header("X-Trino-Schema", &schema);
        loop {
            let page = block_on(async {
                request.header("X-Trino-User", "test").send().await?.bytes().await
            });
            let page: Value = serde_json::from_slice(&page.unwrap()).unwrap();
            assert!(page["error"].is_null(), "{}\nin: {sql}", page["error"]["message"]);
            let Some(next) = page["nextUri"].as_str() else { break };
            request = client.get(next);
        }
    }
    format!("{catalog}/{schema}")
}
