//! The Arrow types in which computed values reach SQL, Flight SQL and Parquet.

use ontolake::arrow::util::display::array_value_to_string;
use ontolake::datafusion::prelude::SessionContext;
use ontolake::{Graph, Project};

use crate::support::database::{Database, System};
use crate::support::engine::Engine;
use crate::support::{block_on, obda, write};

const MAPPING: &str = "[PrefixDeclaration]\n: http://x/\n\n[MappingDeclaration] @collection [[
target :{id} :n {id} ; :price {price} ; :ratio {ratio} ; :day {day} ; :seen {seen} ; :zoned {zoned} ; :text {text} ;
  :midnight {day}^^xsd:dateTime ; :amount {id}, {price} .
source SELECT * FROM t\n]]";

const TABLE: &str = "CREATE TABLE t (id INTEGER PRIMARY KEY, price DECIMAL(8, 2), ratio DOUBLE, day DATE,
        seen DATETIME, zoned DATETIME, text TEXT);
    INSERT INTO t VALUES (9, 2.5, 0.5, '2024-03-09', '2024-03-09 08:05:00', '2024-03-09T23:30:00-02:00', '2024-03-09T08:05:00+01:00'),
        (10, NULL, NULL, NULL, NULL, NULL, NULL)";

/// An expression, the pattern that it reads, its Arrow type, and its least value in SQL's order.
const CASES: &str = r#"
SUM(?x) | ?s :price ?x | Decimal128(38, 20) | 2.50000000000000000000
AVG(?x) | ?s :n ?x | Decimal128(38, 18) | 9.500000000000000000
AVG(?x) | ?s :ratio ?x | Float64 | 0.5
MAX(?x) | ?s :amount ?x | Decimal128(38, 20) | 10.00000000000000000000
MAX(?x) + 1 | ?s :amount ?x | Decimal128(38, 20) | 11.00000000000000000000
COALESCE(?x, ?n) | ?s :n ?n OPTIONAL { ?s :ratio ?x } | Float64 | 0.5
IF(?n = 9, 9.5, 10) | ?s :n ?n | Decimal128(38, 1) | 9.5
xsd:date(?x) | ?s :seen ?x | Date32 | 2024-03-09
xsd:date(?x) | ?s :zoned ?x | Date32 | 2024-03-10
xsd:dateTime(?x) | ?s :text ?x | Timestamp(µs, "+00:00") | 2024-03-09T07:05:00Z
?x | ?s :midnight ?x | Timestamp(µs) | 2024-03-09T00:00:00
MIN(?x) | ?s :seen|:midnight ?x | Timestamp(µs) | 2024-03-09T00:00:00
?x | ?s :seen|:zoned ?x | Timestamp(µs, "+00:00") | 2024-03-09T08:05:00Z
obdaf:dateTrunc(?x, "month") | ?s :seen ?x | Timestamp(µs) | 2024-03-01T00:00:00
obdaf:dateTrunc(?x, "day") | ?s :zoned ?x | Timestamp(µs, "+00:00") | 2024-03-10T00:00:00Z
?x + "P1M"^^xsd:yearMonthDuration | ?s :day ?x | Date32 | 2024-04-09
COALESCE(?x, "none") | ?s :n ?n OPTIONAL { ?s :price ?x } | Utf8 | 2.5
"#;

/// The type of the first column and its first value.
async fn first(context: &SessionContext, sql: &str) -> (String, String) {
    let batches = context.sql(sql).await.unwrap().collect().await.unwrap();
    let column = batches.iter().find(|batch| batch.num_rows() > 0).unwrap().column(0);
    (column.data_type().to_string(), array_value_to_string(column, 0).unwrap())
}

async fn context(database: &Database) -> SessionContext {
    let project = Project::new().source(database.source("db").mapping("m")).text("m", MAPPING);
    let context = SessionContext::new();
    Graph::load(project).await.unwrap().register(&context).await.unwrap();
    context
}

fn database() -> Database {
    let mut database = Database::scratch(System::Sqlite);
    database.execute(TABLE);
    database
}

#[test]
fn a_computed_value_has_the_type_of_its_values() {
    let database = database();
    block_on(async {
        let context = context(&database).await;
        for case in CASES.trim().lines() {
            let [expression, pattern, ty, least] = case.split(" | ").collect::<Vec<_>>()[..] else {
                panic!("{case}")
            };
            for distinct in ["", "DISTINCT"] {
                let sql = format!(
                    "SELECT v FROM sparql('PREFIX obdaf: <https://w3id.org/obda/functions#> \
                     SELECT {distinct} ({expression} AS ?v) {{ {pattern} }}') ORDER BY v"
                );
                assert_eq!(first(&context, &sql).await, (ty.to_owned(), least.to_owned()), "{sql}");
            }
        }
    });
}

#[test]
fn sql_filters_by_the_value_that_it_sees() {
    let database = database();
    block_on(async {
        let context = context(&database).await;
        for (query, condition) in [
            ("SELECT (xsd:date(?x) AS ?v) { ?s :zoned ?x }", "v = DATE '2024-03-10'"),
            ("SELECT ?v { ?s :amount ?v }", "v > 9"),
        ] {
            let sql = format!("SELECT count(*) FROM sparql('{query}') WHERE {condition}");
            assert_eq!(first(&context, &sql).await.1, "1", "{sql}");
        }
    });
}

#[test]
fn a_value_that_its_type_would_change_is_an_error() {
    let database = database();
    block_on(async {
        let context = context(&database).await;
        for (query, value) in [
            ("SELECT (xsd:date(xsd:dateTime(?x)) AS ?v) { ?s :text ?x }", "2024-03-09+01:00"),
            (
                "SELECT (COALESCE(?x, 9007199254740983 + ?n) AS ?v) { ?s :n ?n OPTIONAL { ?s :ratio ?x } }",
                "9007199254740993",
            ),
        ] {
            let frame = context.sql(&format!("SELECT * FROM sparql('{query}')")).await.unwrap();
            let error = frame.collect().await.unwrap_err().to_string();
            assert!(error.contains(&format!("`{value}` of ?v does not fit")), "{error}");
        }
    });
}

#[test]
fn a_view_reads_the_clock_each_time_that_it_runs() {
    let database = database();
    block_on(async {
        let context = context(&database).await;
        let view = "CREATE VIEW clock AS SELECT * FROM sparql('SELECT (STR(NOW()) AS ?now) {}')";
        context.sql(view).await.unwrap();
        let before = first(&context, "SELECT * FROM clock").await;
        tokio::time::sleep(std::time::Duration::from_millis(2)).await;
        assert_ne!(first(&context, "SELECT * FROM clock").await, before);
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn aggregates_of_quotients_are_the_same_in_postgres_and_in_arrow() {
    let mut database = Database::scratch(System::Postgres);
    database.execute(
        "CREATE TABLE t (id int PRIMARY KEY, k int NOT NULL, a numeric(8, 2), b int NOT NULL);
         INSERT INTO t VALUES (1, 1, 1, 3), (2, 1, -2, 3), (3, 1, 1, 3), (4, 2, 5, 0), (5, 2, 1, 8)",
    );
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "m.obda", &obda(&[(":{id} :k {k} ; :a {a} ; :b {b}", "SELECT * FROM t")]));
    let query = "SELECT ?k (SUM(?a / ?b) AS ?sum) (MIN(?a / ?b) AS ?least) (MAX(?a / ?b) AS ?most)
        { [] :k ?k ; :a ?a ; :b ?b } GROUP BY ?k";
    for pushdown in [true, false] {
        let source = format!("[sources.db]\nurl = '{}'\nmappings = 'm.obda'", database.url);
        let engine = Engine::open(&folder, &format!("planner.pushdown = {pushdown}\n{source}"));
        let engine = engine.unwrap();
        assert_eq!(engine.statements(query).unwrap().concat().contains("SUM(div("), pushdown);
        let rows = engine.lines(query).unwrap();
        // The division by zero is an error, which sorts before every value.
        assert_eq!(rows, ["1,0,-0.666666666666666666,0.333333333333333333", "2,,,0.125"]);
    }
}
