//! Parquet files, on disk and on S3.

use std::path::Path;
use std::sync::Arc;

use ontolake::arrow::array::{ArrayRef, BinaryArray, Int64Array, StringArray};
use ontolake::arrow::datatypes::{DataType, TimeUnit};

use super::obda;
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
fn a_look_up_on_s3_reads_little() {
    let folder = tempfile::tempdir().unwrap();
    visits(folder.path());
    let Some(bucket) = Bucket::with(&folder) else { return };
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
            "1969-12-31T23:59:59.5",
            "1969-12-31T23:59:59.5,dateTime",
        ),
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
