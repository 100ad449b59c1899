//! Parquet's logical types that Arrow's writer does not write, at the top and inside a struct.

use std::path::Path;
use std::sync::Arc;

use datafusion::parquet::column::writer::ColumnWriter;
use datafusion::parquet::data_type::{ByteArray, FixedLenByteArray, Int96};
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::parser::parse_message_type;
use ontolake::arrow::datatypes::{DataType, TimeUnit};

use super::{obda, sql};
use crate::support::engine::{Engine, refusal};
use crate::support::lake::{column, write_parquet};
use crate::support::write;

/// Writes one row, with the bytes of `value` as both `top` and `outer.inner`. In `declared`, `*`
/// stands for the name.
fn write_twice(path: &Path, declared: &str, value: &[u8]) {
    let [top, inner] = ["top", "inner"].map(|name| declared.replace('*', name));
    let schema =
        format!("message m {{ required {top}; required group outer {{ required {inner}; }} }}");
    let (file, schema) =
        (std::fs::File::create(path).unwrap(), parse_message_type(&schema).unwrap());
    let mut file = SerializedFileWriter::new(file, Arc::new(schema), Arc::default()).unwrap();
    let mut group = file.next_row_group().unwrap();
    while let Some(mut column) = group.next_column().unwrap() {
        let bytes = ByteArray::from(value.to_vec());
        match column.untyped() {
            ColumnWriter::ByteArrayColumnWriter(it) => it.write_batch(&[bytes], None, None),
            ColumnWriter::FixedLenByteArrayColumnWriter(it) => {
                it.write_batch(&[FixedLenByteArray::from(bytes)], None, None)
            }
            ColumnWriter::Int96ColumnWriter(it) => {
                let words = value.as_chunks::<4>().0.iter().map(|word| u32::from_le_bytes(*word));
                it.write_batch(&[Int96::from(Vec::from_iter(words))], None, None)
            }
            _ => unreachable!(),
        }
        .unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    file.close().unwrap();
}

#[test]
fn each_has_its_value_at_every_depth() {
    let int96 = |julian_day: u32, nanos: u64| {
        [&nanos.to_le_bytes()[..], &julian_day.to_le_bytes()].concat()
    };
    let interval = [14u32, 3, 1500].map(u32::to_le_bytes).concat();
    for (declared, value, expected) in [
        ("int96 *", int96(5_373_484, 1000), "9999-12-31T00:00:00.000001"),
        ("int96 *", int96(2_440_588, 1), "1970-01-01T00:00:00.000000001"),
        ("binary * (ENUM)", b"red".to_vec(), "red"),
        (
            "fixed_len_byte_array(16) * (UUID)",
            Vec::from_iter(0..16),
            "00010203-0405-0607-0809-0a0b0c0d0e0f",
        ),
        ("fixed_len_byte_array(12) * (INTERVAL)", interval, "14 mons 3 days 1.500000000 secs"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        write_twice(&folder.path().join("t"), declared, &value);
        let rows = sql(&folder, "tables.t = 't'", "SELECT t.top, t.\"outer\"['inner'] FROM lake.t");
        assert_eq!(rows.unwrap(), [format!("{expected},{expected}")], "{declared}");
    }
}

#[test]
fn nanoseconds_count_in_filters_joins_and_functions() {
    let folder = tempfile::tempdir().unwrap();
    let moments =
        ["00", "00.000000001", "00.000000002"].map(|end| format!("2024-03-09T08:05:{end}"));
    let of_unit = |unit, rows: usize| {
        column(&DataType::Timestamp(unit, None), moments[..rows].iter().map(|it| Some(&**it)))
    };
    write_parquet(&folder.path().join("fine"), vec![("at", of_unit(TimeUnit::Nanosecond, 3))], 1);
    write_parquet(
        &folder.path().join("coarse"),
        vec![("at", of_unit(TimeUnit::Microsecond, 1))],
        1,
    );
    write(&folder, "text", &format!("at\n{}\n", moments[2]));
    let entries = [
        (":it :fine {at}", "SELECT at FROM fine"),
        (":it :coarse {at}", "SELECT at FROM coarse"),
        (":it :text {at}", "SELECT at FROM text"),
    ];
    write(&folder, "m.obda", &obda(&entries));
    let tables = "tables = { fine = 'fine', coarse = 'coarse', text = 'text' }";
    let engine =
        Engine::open(&folder, &format!("[sources.lake]\nmappings = 'm.obda'\n{tables}")).unwrap();
    let [whole, one, two] = moments.each_ref().map(String::as_str);
    for (pattern, expected) in [
        (format!(":it :fine ?x FILTER (?x > '{one}'^^xsd:dateTime)"), vec![two]),
        (format!(":it :coarse ?x FILTER (?x < '{one}'^^xsd:dateTime)"), vec![whole]),
        (":it :fine ?x; :coarse ?x".to_owned(), vec![whole]),
        (":it :fine ?x; :text ?x".to_owned(), vec![two]),
        ("SELECT (MAX(?t) AS ?x) { :it :fine|:coarse ?t }".to_owned(), vec![two]),
        (
            ":it :fine ?t BIND (SECONDS(?t) AS ?x)".to_owned(),
            vec!["0", "0.000000001", "0.000000002"],
        ),
    ] {
        assert_eq!(
            engine.lines(&format!("SELECT ?x {{ {pattern} }}")).unwrap(),
            expected,
            "{pattern}"
        );
    }
    let lake = format!("mappings = 'm.obda'\n{tables}");
    assert_eq!(sql(&folder, &lake, "SELECT max(object) FROM ontology.fine").unwrap(), [two]);
    for (condition, count) in [
        (format!("at < TIMESTAMP '{one}'"), "1"),
        (format!("at = '{one}' OR at IN ('{one}', '{two}')"), "0"),
        (format!("at BETWEEN '{one}' AND '{two}'"), "0"),
        (format!("at = '{whole}'"), "1"),
    ] {
        for table in ["lake.coarse", "(SELECT object AS at FROM ontology.coarse)"] {
            let rows =
                sql(&folder, &lake, &format!("SELECT count(*) FROM {table} WHERE {condition}"));
            assert_eq!(rows.unwrap(), [count], "{table}: {condition}");
        }
    }
}

#[test]
fn a_declared_type_reads_a_file_as_it_would_alone() {
    use DataType::{Boolean, Date32, Float64, Int64};
    for (declared, files, expected) in [
        ("date", [(Int64, "20240101"), (Date32, "2024-01-02")], Ok(["2024-01-01", "2024-01-02"])),
        ("decimal", [(Float64, "19.99"), (Int64, "2")], Ok(["19.99", "2"])),
        ("integer", [(Date32, "2024-01-02"), (Int64, "1")], Err("`2024-01-02`")),
        ("boolean", [(Int64, "2"), (Boolean, "true")], Err("`2`")),
    ] {
        let folder = tempfile::tempdir().unwrap();
        for (ty, value) in files {
            let path = folder.path().join("t").join(value);
            write_parquet(&path, vec![("v", column(&ty, [Some(value)]))], 1);
        }
        write(&folder, "m.obda", &obda(&[(":it :is {v}", "SELECT v FROM t")]));
        let table = format!("tables.t = {{ path = 't', types.v = '{declared}' }}");
        let engine =
            Engine::open(&folder, &format!("[sources.lake]\nmappings = 'm.obda'\n{table}"));
        let rows = engine.unwrap().lines("SELECT ?v { :it :is ?v }");
        match expected {
            Ok(expected) => assert_eq!(rows.unwrap(), expected),
            Err(value) => refusal(rows, ["`v`", value]).unwrap(),
        }
    }
}

#[test]
fn a_timestamptz_constant_is_one_moment_in_every_zone() {
    let folder = tempfile::tempdir().unwrap();
    let tokyo = DataType::Timestamp(TimeUnit::Microsecond, Some("+09:00".into()));
    let seen = column(&tokyo, [Some("2024-03-09T00:00:00Z")]);
    write_parquet(&folder.path().join("t"), vec![("seen", seen)], 1);
    let query = "SELECT count(*) FROM lake.t WHERE seen = timestamptz '2024-03-09 01:00:00+01:00'";
    assert_eq!(sql(&folder, "tables.t = 't'", query).unwrap(), ["1"]);
}

#[test]
fn a_stored_fraction_is_not_read_with_the_decimal_comma_of_other_files() {
    let folder = tempfile::tempdir().unwrap();
    for (ty, value) in [(DataType::Decimal128(6, 3), "1.234"), (DataType::Utf8, "2,5")] {
        let path = folder.path().join("t").join(value);
        write_parquet(&path, vec![("v", column(&ty, [Some(value)]))], 1);
    }
    let table = "tables.t = { path = 't', types.v = 'decimal', decimal = ',' }";
    refusal(sql(&folder, table, "SELECT v FROM lake.t"), ["`v`", "a table of its own"]).unwrap();
}
