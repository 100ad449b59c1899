//! Parquet files, on disk and on S3.

use std::path::Path;
use std::sync::Arc;

use ontolake::arrow::array::{ArrayRef, BinaryArray, Int64Array, StringArray};
use ontolake::arrow::datatypes::{DataType, TimeUnit};

use super::{obda, sql};
use crate::support::command::ontolake;
use crate::support::engine::{Engine, refusal};
use crate::support::lake::{Bucket, column, write_parquet};
use crate::support::{say, write};

fn open(folder: &Path, table: &str, entries: &[(&str, &str)]) -> Result<Engine, String> {
    write(folder, "m.obda", &obda(entries));
    Engine::open(folder, &format!("[sources.lake]\nmappings = 'm.obda'\n{table}"))
}

/// 200,000 visits in order of `id`, in ten years of four row groups each.
fn visits(folder: &Path) {
    for year in 0..10 {
        let ids = year * 20_000..(year + 1) * 20_000;
        let notes = ids
            .clone()
            .map(|id: i64| format!("note {id} {:x}", id.wrapping_mul(0x1234_5678_9abc_def1)));
        let columns: Vec<(_, ArrayRef)> = vec![
            ("id", Arc::new(Int64Array::from_iter_values(ids))),
            ("note", Arc::new(StringArray::from_iter_values(notes))),
        ];
        write_parquet(
            &folder.join(format!("visits/year={}/part.parquet", 2010 + year)),
            columns,
            5000,
        );
    }
    write(folder.join("visits"), "_SUCCESS", "done");
}

#[test]
#[ignore = "needs S3"]
fn a_look_up_on_s3_reads_little() {
    let folder = tempfile::tempdir().unwrap();
    visits(folder.path());
    let bucket = Bucket::with(&folder);
    write(&folder, "flagged.csv", "visit,why\n17,late\n18,rude\n");
    let tables = format!(
        "{}tables.flagged = 'flagged.csv'\ntables.visits = {{ path = '{}visits/', key = ['id'] }}",
        bucket.options(),
        bucket.url
    );
    let entries = [
        (":visit/{id} :note {note} ; :year {year}", "SELECT * FROM visits"),
        (":visit/{year}/{id} :text {note}", "SELECT * FROM visits"),
        (":visit/{visit} :why {why}", "SELECT * FROM flagged"),
    ];
    for (pattern, expected, files) in [
        ("<http://x/visit/123456> :note ?n; :year ?y", &["note 123456 ,2016"][..], 10),
        ("<http://x/visit/2016/123456> :text ?n", &["note 123456 ,"], 1),
        ("?v :why ?y; :note ?n", &["note 17 ,late", "note 18 ,rude"], 10),
    ] {
        // What loading reads counts too.
        let before = bucket.sent();
        let engine = open(folder.path(), &tables, &entries).unwrap();
        let query = format!("SELECT (REPLACE(?n, '[0-9a-f]+$', '') AS ?start) ?y {{ {pattern} }}");
        assert_eq!(engine.lines(&query).unwrap(), expected);
        let sent = bucket.sent() - before;
        say(&format!("{sent} of {} bytes on S3 were read for {pattern}", bucket.bytes));
        assert!(sent > 0 && sent < bucket.bytes / 20, "{pattern}");
        let shown = engine.analyze(&query).unwrap().to_string();
        assert!(shown.contains(&format!("bytes from {files} of 10 files")), "{shown}");
    }

    let wrong = tables.replace("secret_access_key = '", "secret_access_key = 'hunter2");
    let message = open(folder.path(), &wrong, &entries).err().unwrap();
    assert!(
        message.contains("table `visits` of source `lake`") && !message.contains("hunter2"),
        "{message}"
    );
}

#[test]
fn types_are_spelled_as_a_database_spells_them() {
    let folder = tempfile::tempdir().unwrap();
    let micros =
        |zone: Option<&str>| DataType::Timestamp(TimeUnit::Microsecond, zone.map(Into::into));
    let dictionary = DataType::Dictionary(DataType::Int8.into(), DataType::Utf8.into());
    let cases = [
        (DataType::Int8, "-7", "-7,integer"),
        (DataType::UInt64, "18446744073709551615", "18446744073709551615,integer"),
        (DataType::Float32, "0.1", "1.0E-1,double"),
        (DataType::Float64, "-0.0", "0.0E0,double"),
        (DataType::Decimal128(9, 3), "12.500", "12.5,decimal"),
        (DataType::Boolean, "true", "true,boolean"),
        (DataType::Date32, "0044-03-15", "0044-03-15,date"),
        (micros(None), "2024-03-09T08:05:00.250", "2024-03-09T08:05:00.25,dateTime"),
        (micros(Some("+02:00")), "2024-03-09T08:05:00+02:00", "2024-03-09T06:05:00Z,dateTime"),
        (
            DataType::Timestamp(TimeUnit::Nanosecond, None),
            "1969-12-31T23:59:59.500000001",
            "1969-12-31T23:59:59.500000001,dateTime",
        ),
        (DataType::Time64(TimeUnit::Nanosecond), "08:05:00.000000001", "08:05:00.000000001,time"),
        (DataType::Time64(TimeUnit::Microsecond), "08:05:00", "08:05:00,time"),
        (dictionary, "é", "é,string"),
    ];
    let mut cases: Vec<_> =
        cases.iter().map(|(ty, text, shown)| (column(ty, [Some(*text), None]), *shown)).collect();
    cases.push((Arc::new(BinaryArray::from(vec![Some(&[10, 255][..]), None])), "0AFF,hexBinary"));
    for (values, expected) in cases {
        write_parquet(&folder.path().join("t"), vec![("Value", values)], 1);
        let engine =
            open(folder.path(), "tables.T = 't'", &[(":it :is {VALUE}", "SELECT value FROM t")])
                .unwrap();
        let query = "SELECT ?v (STRAFTER(STR(DATATYPE(?v)), '#') AS ?t) { :it :is ?v }";
        assert_eq!(engine.lines(query).unwrap(), [expected]);
        let (text, datatype) = expected.split_once(',').unwrap();
        assert_eq!(
            engine.lines(&format!("SELECT ?s {{ ?s :is '{text}'^^xsd:{datatype} }}")).unwrap(),
            ["http://x/it"],
            "{expected}"
        );
    }
}

#[test]
fn files_may_differ_and_change() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join("t").join(name);
    let id = |ty, text| ("id", column(&ty, [Some(text)]));
    write_parquet(&path("zip=01%2F2/a"), vec![id(DataType::Int32, "1")], 1);
    let day = ("day", column(&DataType::Utf8, [Some("09.03.24")]));
    write_parquet(
        &path("zip=__HIVE_DEFAULT_PARTITION__/b"),
        vec![day, id(DataType::Int64, "5000000000")],
        1,
    );
    let table = "tables.t = { path = 't', types = { day = 'date' }, date_format = '%d.%m.%y' }";
    let engine = open(
        folder.path(),
        table,
        &[(":t/{id} :id {id} ; :zip {zip} ; :day {day}", "SELECT * FROM t")],
    )
    .unwrap();
    let query = "SELECT ?i ?z ?d { ?t :id ?i OPTIONAL { ?t :zip ?z } OPTIONAL { ?t :day ?d } }";
    assert_eq!(engine.lines(query).unwrap(), ["1,01/2,", "5000000000,,2024-03-09"]);

    write_parquet(&path("zip=9/c"), vec![id(DataType::Int64, "3")], 1);
    assert_eq!(engine.lines("SELECT ?i { ?t :zip '9'; :id ?i }").unwrap(), ["3"]);
    write_parquet(&path("zip=9/d"), vec![id(DataType::Float64, "3.5")], 1);
    refusal(engine.query(query), ["table `t` of source `lake`", "zip=9/d", "column `id`"]).unwrap();
    std::fs::write(path("zip=9/d"), b"PAR1 and no more").unwrap();
    refusal(engine.query(query), ["table `t` of source `lake`", "zip=9/d"]).unwrap();
}

#[test]
fn mistakes_in_a_table_are_named() {
    let folder = tempfile::tempdir().unwrap();
    write_parquet(
        &folder.path().join("visits.parquet"),
        vec![("id", column(&DataType::Int64, [Some("1")]))],
        1,
    );
    for (table, words) in [
        ("tables.t = 'visit.parquet'", &["no such file", "did you mean `visits.parquet`"][..]),
        (
            "tables.t = { path = 'visits.parquet', key = 'ids' }",
            &["`key` names `ids`", "did you mean `id`"],
        ),
        ("tables.t = { path = 'visits.parquet', kye = 'id' }", &["unknown key `kye`", "`key`"]),
        ("tables.t = { path = 'visits.parquet', types.id = 'number' }", &["`integer`"]),
        ("tables.t = { key = 'id' }", &["no `path`"]),
        ("tables.t = 'ftp://127.0.0.1/t'", &["`ftp://`"]),
        ("tables.t = '*.csv'", &["no file with data"]),
        ("tables.u = 'visits.parquet'", &["source `lake` has no table `t`"]),
        ("url = 'sqlite:a'\ntables.t = 'visits.parquet'", &["both a `url` and `tables`"]),
    ] {
        refusal(
            open(folder.path(), table, &[(":t/{id} a :T", "SELECT id FROM t")]),
            words.iter().copied(),
        )
        .unwrap();
    }
}

fn integers(values: &[i64]) -> ArrayRef {
    Arc::new(Int64Array::from(values.to_vec()))
}

#[test]
fn the_columns_are_those_of_all_files() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join("t").join(name);
    for id in 0..70 {
        let mut columns = vec![(if id == 3 { "ID" } else { "id" }, integers(&[id]))];
        columns.extend((id == 41).then(|| ("rank", integers(&[9]))));
        write_parquet(&path(&format!("{id:02}.parquet")), columns, 1);
    }
    let query = "SELECT count(id), max(rank) FROM lake.t";
    assert_eq!(sql(&folder, "tables.t = 't'", query).unwrap(), ["70,9"]);

    write_parquet(&path("70.parquet"), vec![("id", column(&DataType::Float64, [Some("70")]))], 1);
    refusal(
        sql(&folder, "tables.t = 't'", query),
        ["`id`", "00.parquet", "70.parquet", "`types.id`"],
    )
    .unwrap();
    let settled = "tables.t = { path = 't', types.id = 'integer' }";
    assert_eq!(sql(&folder, settled, "SELECT max(id) FROM lake.t").unwrap(), ["70"]);
}

#[test]
fn a_column_may_be_in_some_files_and_in_the_paths_of_others() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join("t").join(name);
    write_parquet(&path("a"), vec![("id", integers(&[1])), ("week", integers(&[7]))], 1);
    write_parquet(&path("week=8/b"), vec![("id", integers(&[2]))], 1);
    write_parquet(&path("week=0/c"), vec![("id", integers(&[3])), ("week", integers(&[9]))], 1);
    let rows =
        |filter| sql(&folder, "tables.t = 't'", &format!("SELECT id, week FROM lake.t {filter}"));
    assert_eq!(rows("").unwrap(), ["1,7", "2,8", "3,9"]);
    assert_eq!(rows("WHERE week > 7").unwrap(), ["2,8", "3,9"]);
}

#[test]
fn a_page_that_expands_hugely_is_refused_against_the_memory_limit() {
    let folder = tempfile::tempdir().unwrap();
    let long = "x".repeat(20 << 20);
    write_parquet(
        &folder.path().join("t"),
        vec![("note", column(&DataType::Utf8, [Some(&*long)]))],
        1,
    );
    let query = "SELECT length(note) FROM lake.t";
    assert_eq!(sql(&folder, "tables.t = 't'", query).unwrap(), [long.len().to_string()]);
    let limited = sql(&folder, "tables.t = 't'\n[limits]\nmemory = '64MiB'", query);
    refusal(limited, ["column `note`", "20 MiB", "`limits.memory`"]).unwrap();
}

#[test]
fn a_file_that_is_replaced_while_it_is_read_fails_the_query() {
    use std::io::Read;
    for name in ["t.parquet", "t.csv"] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name);
        let fill = |word: &str| {
            let notes = vec![word.repeat(20); 400_000];
            match name {
                "t.csv" => std::fs::write(&path, format!("note\n{}\n", notes.join("\n"))).unwrap(),
                _ => write_parquet(&path, vec![("note", Arc::new(StringArray::from(notes)))], 1000),
            }
        };
        fill("old");
        write(&folder, "ontolake.toml", &format!("sources.lake.tables.t = '{name}'"));
        let mut command =
            ontolake(folder.path(), &["sql", "-f", "csv", "-e", "SELECT * FROM lake.t"]);
        let piped = std::process::Stdio::piped;
        let mut child = command.stdout(piped()).stderr(piped()).spawn().unwrap();
        child.stdout.as_mut().unwrap().read_exact(&mut [0; 100]).unwrap();
        fill("new");
        let output = child.wait_with_output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(message.contains("changed while it was being read"), "{name}: {message}");
        assert!(
            !output.status.success() && !String::from_utf8(output.stdout).unwrap().contains("new")
        );
    }
}

#[test]
#[ignore = "needs S3"]
fn the_environment_gives_the_endpoint_beside_the_keys_of_the_project() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "t.csv", "id\n1\n");
    let bucket = Bucket::with(&folder);
    let options = bucket.options();
    let (endpoint, keys) = options.split_once(", ").unwrap();
    let project = format!("[sources.lake]\noptions = {{ {keys}tables.t = '{}t.csv'", bucket.url);
    write(&folder, "ontolake.toml", &project);
    let output = ontolake(folder.path(), &["sql", "-f", "csv", "-e", "SELECT id FROM lake.t"])
        .env("AWS_ENDPOINT_URL", endpoint.split('\'').nth(1).unwrap())
        .env("AWS_SESSION_TOKEN", "of other keys")
        .output()
        .unwrap();
    assert_eq!(output.stdout, b"id\r\n1\r\n", "{}", String::from_utf8_lossy(&output.stderr));
}
