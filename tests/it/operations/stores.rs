//! An object store that fails, and files that are damaged.

use ontolake::arrow::datatypes::DataType;

use crate::support::engine::{Engine, refusal};
use crate::support::lake::{Bucket, column, write_parquet};
use crate::support::numbers::sum;
use crate::support::proxy::Fault;
use crate::support::{obda, write};

const ROWS: usize = 150_000;
const DENIED: &str = "HTTP/1.1 403 Forbidden\r\nConnection: close\r\n\r\n\
    <Error><Code>InvalidToken</Code><Message>No.</Message><Token-0>hunter2</Token-0></Error>";
const BUSY: &str = "HTTP/1.1 503 Slow Down\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";

#[test]
#[ignore = "needs S3"]
fn s3_errors_and_reads_that_are_cut_off() {
    let folder = tempfile::tempdir().unwrap();
    let numbers: Vec<String> = (1..=ROWS).map(|number| number.to_string()).collect();
    let values = column(&DataType::Int64, numbers.iter().map(|it| Some(&**it)));
    write_parquet(&folder.path().join("p/0.parquet"), vec![("id", values)], ROWS / 2);
    // Too large to be kept in memory.
    let lines: String = numbers.iter().map(|it| format!("{it},{:x<120}\n", "")).collect();
    write(&folder, "c.csv", &format!("id,filler\n{lines}"));
    let bucket = Bucket::with(&folder);
    write(
        &folder,
        "m.obda",
        &obda(&[(":{id} :p {id}", "SELECT id FROM p"), (":{id} :c {id}", "SELECT id FROM c")]),
    );
    let (url, options) = (&bucket.url, bucket.options());
    let project = format!(
        "limits.silence = '3s'\n[sources.lake]\nmappings = 'm.obda'\n{options}\
         tables.p = {{ path = '{url}p/', key = ['id'] }}\ntables.c = {{ path = '{url}c.csv', key = ['id'] }}"
    );
    let (engine, proxy) = (Engine::open(&folder, &project).unwrap(), &bucket.proxy);
    for table in ["p", "c"] {
        let total = || engine.lines(&format!("SELECT (SUM(?v) AS ?n) {{ ?s :{table} ?v }}"));
        let right = Ok(vec![sum(ROWS).to_string()]);
        proxy.after(0, Fault::Reply(BUSY), 1);
        assert_eq!(total(), right);
        proxy.after(0, Fault::Reply(DENIED), usize::MAX);
        let why = total().unwrap_err();
        assert!(why.contains("403") && !why.contains("hunter2"), "{why}");
        proxy.after(100_000, Fault::Cut, usize::MAX);
        refusal(total(), [&*format!("table `{table}`")]).unwrap();
        // The store's client goes on from where it was.
        proxy.after(100_000, Fault::Cut, 1);
        let resumed = total();
        assert!(resumed == right || resumed.is_err(), "{resumed:?}");
        proxy.after(100_000, Fault::Stall, usize::MAX);
        refusal(total(), ["limits.silence"]).unwrap();
        proxy.mend();
        assert_eq!(total(), right);
    }
}
