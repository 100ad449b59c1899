//! DuckDB, Trino and Flight SQL: their types, and what is pushed to them.

use ontolake::arrow::datatypes::DataType;

use super::obda;
use crate::support::elsewhere::{duckdb, trino};
use crate::support::endpoint::Remote;
use crate::support::engine::{Engine, refusal};
use crate::support::lake::{column, write_parquet};
use crate::support::write;

/// A type, a value in SQL, and its spelling and datatype.
const COMMON: [(&str, &str, &str); 9] = [
    ("SMALLINT", "-7", "-7,integer"),
    ("DECIMAL(9, 3)", "12.500", "12.5,decimal"),
    (
        "DECIMAL(38, 2)",
        "'-123456789012345678901234567890.10'",
        "-123456789012345678901234567890.1,decimal",
    ),
    ("REAL", "'1.2345678'", "1.2345678E0,double"),
    ("DOUBLE", "'8.988465674311579e307'", "8.988465674311579E307,double"),
    ("VARCHAR", "'it''s \\ more than 12 bytes'", "it's \\ more than 12 bytes,string"),
    ("TIMESTAMP(3)", "'2024-03-09 08:05:00.250'", "2024-03-09T08:05:00.25,dateTime"),
    ("TIMESTAMP WITH TIME ZONE", "'2024-03-09 08:05:00+02:00'", "2024-03-09T06:05:00Z,dateTime"),
    ("TIME", "'08:05:10'", "08:05:10,time"),
];
const SALES: &str = "CREATE TABLE sales (id INTEGER, shop VARCHAR, amount DECIMAL(6, 2));
INSERT INTO sales VALUES (1, 'a', 1.5), (2, 'a', 2.25), (3, 'A', 4), (4, 'b', 9);\n";

fn check_types(more: &[(&str, &str, &str)], create: impl Fn(&str) -> String) {
    let cases = [&COMMON, more].concat();
    let columns = cases
        .iter()
        .enumerate()
        .map(|(at, (ty, value, _))| format!("CAST({value} AS {ty}) AS k{at}"));
    let url = create(&format!(
        "CREATE TABLE t AS SELECT {};\n{SALES}",
        Vec::from_iter(columns).join(", ")
    ));
    let target = Vec::from_iter((0..cases.len()).map(|at| format!(":k{at} {{k{at}}}"))).join(" ; ");
    let engine = open(&url, &[(&format!(":it {target}"), "SELECT * FROM t")]).unwrap();
    for (at, (ty, _, expected)) in cases.into_iter().enumerate() {
        let query =
            format!("SELECT ?v (STRAFTER(STR(DATATYPE(?v)), '#') AS ?t) {{ :it :k{at} ?v }}");
        assert_eq!(engine.lines(&query).unwrap(), [expected], "{ty}");
        let (text, datatype) = expected.rsplit_once(',').unwrap();
        let query = format!("SELECT ?s {{ ?s :k{at} {text:?}^^xsd:{datatype} }}");
        assert_eq!(engine.lines(&query).unwrap(), ["http://x/it"], "{ty}");
    }
    check_pushdown(&url);
}

fn open(url: &str, entries: &[(&str, &str)]) -> Result<Engine, String> {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "m.obda", &obda(entries));
    Engine::open(&folder, &format!("[sources.there]\nurl = '{url}'\nmappings = 'm.obda'"))
}

fn check_pushdown(url: &str) {
    let engine =
        open(url, &[(":sale/{id} :at {shop} ; :for {amount}", "SELECT * FROM sales")]).unwrap();
    let query =
        "SELECT ?shop (SUM(?n) AS ?sum) { ?s :at ?shop; :for ?n FILTER (?n < 5) } GROUP BY ?shop";
    assert_eq!(engine.lines(query).unwrap(), ["A,4", "a,3.75"]);
    let page = "SELECT ?shop { ?s :at ?shop } ORDER BY ?shop OFFSET 2 LIMIT 2";
    assert_eq!(engine.lines(page).unwrap(), ["a", "b"]);
    for query in [query, page] {
        let explanation = engine.analyze(query).unwrap();
        let rows: Vec<_> = explanation.source_queries().iter().map(|it| it.rows()).collect();
        assert_eq!(rows, [Some(2)], "{explanation}");
    }
    refusal(
        open(url, &[(":sale/{n} a :Sale", "SELECT nosuch(1) AS n")]),
        ["source `there`", "nosuch"],
    )
    .unwrap();
}

#[test]
#[ignore = "needs DuckDB"]
fn on_duckdb() {
    let folder = tempfile::tempdir().unwrap();
    let more = [
        ("UBIGINT", "18446744073709551615", "18446744073709551615,integer"),
        ("BLOB", r"'\x0A\xFF'", "0AFF,hexBinary"),
        ("DATE", "'infinity'", "infinity,date"),
        ("INTEGER[]", "[1]", "[1],string"),
        (
            "TIMESTAMP_NS",
            "'2024-03-09 08:05:00.123456789'",
            "2024-03-09T08:05:00.123456789,dateTime",
        ),
    ];
    check_types(&more, |script| {
        duckdb(
            &folder.path().join("db"),
            &script.replace("shop VARCHAR", "shop VARCHAR COLLATE NOCASE"),
        )
    });
}

#[test]
#[ignore = "needs Trino"]
fn on_trino() {
    check_types(
        &[("VARBINARY", "X'0AFF'", "0AFF,hexBinary"), ("ARRAY(INTEGER)", "ARRAY[1]", "[1],string")],
        trino,
    );
}

#[test]
fn on_flight_sql() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "shop.sql", SALES);
    let remote = Remote::start(&folder, "[sources.shop]\nurl = 'sqlite:shop.sql'\nexpose = true");
    let url = format!("{}/shop/main", remote.flight);
    let engine = open(&url, &[(":sale/{id} :at {shop}", "SELECT * FROM sales")]).unwrap();
    assert_eq!(engine.lines("SELECT ?s { ?s :at 'A' }").unwrap(), ["http://x/sale/3"]);
    drop(remote);
    refusal(engine.query("SELECT ?s { ?s :at 'A' }"), ["source `there`"]).unwrap();

    let columns = [
        ("id", DataType::Int32, ["1", "2", "3", "4"]),
        ("shop", DataType::Utf8, ["a", "a", "A", "b"]),
        ("amount", DataType::Decimal128(6, 2), ["1.5", "2.25", "4", "9"]),
    ];
    let columns = columns.map(|(name, ty, texts)| (name, column(&ty, texts.map(Some))));
    write_parquet(&folder.path().join("sales"), columns.into(), 4);
    let remote = Remote::start(&folder, "[sources.shop]\ntables.sales = 'sales'\nexpose = true");
    let url = format!("{}/shop/public", remote.flight);
    check_pushdown(&format!("{url}?binaryCollation=true"));
    check_texts_stay_here(&url);
}

/// A server of an unknown collation is sent nothing whose answer would depend on it.
fn check_texts_stay_here(url: &str) {
    let engine = open(url, &[(":sale/{id} :at {shop}", "SELECT * FROM sales")]).unwrap();
    for (query, expected) in [
        ("SELECT DISTINCT ?shop { ?s :at ?shop }", &["A", "a", "b"][..]),
        ("SELECT ?shop (COUNT(*) AS ?n) { ?s :at ?shop } GROUP BY ?shop", &["A,1", "a,2", "b,1"]),
        ("SELECT (COUNT(DISTINCT ?shop) AS ?n) { ?s :at ?shop }", &["3"]),
        ("SELECT (MIN(?shop) AS ?least) { ?s :at ?shop }", &["A"]),
        ("SELECT ?shop { ?s :at ?shop } ORDER BY ?shop LIMIT 1", &["A"]),
        ("SELECT ?shop { ?s :at ?shop FILTER (?shop != 'a' && ?shop < 'b') }", &["A"]),
        ("SELECT (COUNT(*) AS ?n) { ?s :at ?shop . ?t :at ?shop }", &["6"]),
    ] {
        assert_eq!(engine.lines(query).unwrap(), expected, "{query}");
        let sql = engine.statements(query).unwrap().concat();
        let comparisons = ["DISTINCT", "GROUP BY", "ORDER BY", "MIN(", "=", "<", ">"];
        assert!(!comparisons.iter().any(|word| sql.contains(word)), "{sql}");
    }
    // An equality narrows the scan, and the rows are counted after it has been checked again.
    let count = "SELECT (COUNT(*) AS ?n) { ?s :at 'a' }";
    assert_eq!(engine.lines(count).unwrap(), ["2"]);
    let sql = engine.statements(count).unwrap().concat();
    assert!(sql.contains("IN ('a')") && !sql.contains("COUNT"), "{sql}");
}

#[test]
#[cfg(not(any(feature = "oracle", feature = "sqlserver")))]
fn a_driver_that_is_left_out_names_its_feature() {
    for (url, feature) in [
        ("jdbc:sqlserver://127.0.0.1:1;databaseName=a", "--features sqlserver"),
        ("jdbc:oracle:thin:@127.0.0.1:1/a", "--features oracle"),
    ] {
        refusal(open(url, &[]), [feature]).unwrap();
    }
}
