//! What runs in Arrow: join order, dynamic filters, partitions and the operators' measurements.
//!
//! The work is judged by the rows that operators give, and never by time.

use std::path::Path;
use std::sync::Arc;

use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::file::properties::WriterProperties;
use ontolake::arrow::array::{ArrayRef, Decimal128Array, Int64Array, RecordBatch, StringArray};
use serde_json::Value;

use super::obda;
use crate::support::engine::Engine;
use crate::support::lake::write_parquet;
use crate::support::write;

const SALES: i64 = 240_000;
const SHOPS: i64 = 1_000;

fn integers(values: impl Iterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

fn texts(values: impl Iterator<Item = String>) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(values))
}

fn shop_of(sale: i64) -> i64 {
    sale * 7 % SHOPS
}

fn cents_of(sale: i64) -> i64 {
    sale * 37 % 10_007
}

/// Sales in order of `id`, each in one of the shops, of which every tenth has no manager.
fn shops_and_sales(folder: &Path, settings: &str) -> Engine {
    let cents = Decimal128Array::from_iter_values((0..SALES).map(|id| cents_of(id).into()));
    let sales = vec![
        ("id", integers(0..SALES)),
        ("shop", integers((0..SALES).map(shop_of))),
        ("price", Arc::new(cents.with_precision_and_scale(9, 2).unwrap())),
        ("note", texts((0..SALES).map(|id| format!("the note on sale {id}")))),
    ];
    write_parquet(&folder.join("sale.parquet"), sales, 20_000);
    let managers = (0..SHOPS).map(|id| (id % 10 > 0).then(|| format!("manager {}", id / 2)));
    let shops = vec![
        ("id", integers(0..SHOPS)),
        ("town", texts((0..SHOPS).map(|id| format!("town {}", id / 4)))),
        ("manager", Arc::new(StringArray::from_iter(managers))),
    ];
    write_parquet(&folder.join("shop.parquet"), shops, 1_000);
    let entries = [
        (
            ":sale/{id} :id {id} ; :at :shop/{shop} ; :price {price} ; :note {note}",
            "SELECT * FROM sale",
        ),
        (":shop/{id} a :Shop ; :town {town} ; :manager {manager}", "SELECT * FROM shop"),
    ];
    write(folder, "m.obda", &obda(&entries));
    let project = format!(
        "{settings}\n[sources.lake]\nmappings = 'm.obda'\n\
         tables.sale = {{ path = 'sale.parquet', key = ['id'] }}\n\
         tables.shop = {{ path = 'shop.parquet', key = ['id'] }}"
    );
    Engine::open(folder, &project).unwrap()
}

/// The rows that each operator gave whose description starts with `name`.
fn rows_of(engine: &Engine, query: &str, name: &str) -> Vec<u64> {
    let shown: Value = serde_json::from_str(&engine.analyze(query).unwrap().to_json()).unwrap();
    let operators = shown["operators"].as_array().unwrap().iter();
    let named = operators.filter(|it| it["operator"].as_str().unwrap().starts_with(name));
    named
        .inspect(|it| assert!(it["elapsed_ms"].is_number()))
        .map(|it| it["rows"].as_u64().unwrap())
        .collect()
}

/// The bytes that the query's one scan reads.
fn bytes_read(engine: &Engine, query: &str) -> u64 {
    let shown = engine.analyze(query).unwrap().to_string();
    shown.split(" bytes from").next().unwrap().rsplit(' ').next().unwrap().parse().unwrap()
}

fn decimal(cents: i64) -> String {
    let text = format!("{}.{:02}", cents / 100, cents % 100);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// The cents of each sale in the four shops of town 7.
fn sales_in_town() -> Vec<(i64, i64)> {
    let sales = (0..SALES).filter(|id| shop_of(*id) / 4 == 7);
    sales.map(|id| (shop_of(id), cents_of(id))).collect()
}

#[test]
fn a_join_filters_the_scan_of_its_larger_side_in_any_number_of_partitions() {
    let query = "SELECT (SUM(?p) AS ?sum) { ?s :price ?p ; :at/:town 'town 7' }";
    let sales = sales_in_town();
    for partitions in ["'auto'", "1", "5"] {
        let folder = tempfile::tempdir().unwrap();
        let engine = shops_and_sales(folder.path(), &format!("planner.partitions = {partitions}"));
        let sum = decimal(sales.iter().map(|(_, cents)| cents).sum());
        assert_eq!(engine.lines(query).unwrap(), [sum]);
        assert_eq!(rows_of(&engine, query, "LakeScan lake.sale"), [sales.len() as u64]);
    }
}

#[test]
fn a_grouped_subquery_computes_only_the_groups_that_are_joined() {
    let folder = tempfile::tempdir().unwrap();
    let engine = shops_and_sales(folder.path(), "");
    let query = "SELECT ?most { ?shop :town 'town 7' \
                 { SELECT ?shop (MAX(?p) AS ?most) { [] :at ?shop ; :price ?p } GROUP BY ?shop } }";
    let most = |shop| sales_in_town().iter().filter(|it| it.0 == shop).map(|it| it.1).max();
    let mut expected: Vec<_> = (28..32).flat_map(most).map(decimal).collect();
    expected.sort();
    assert_eq!(engine.lines(query).unwrap(), expected);
    assert_eq!(rows_of(&engine, query, "Aggregate"), [4]);
}

#[test]
fn a_repeated_subquery_is_computed_once() {
    let folder = tempfile::tempdir().unwrap();
    let engine = shops_and_sales(folder.path(), "");
    let query = "SELECT ?sum {
        { SELECT ?shop (SUM(?p) AS ?sum) { [] :at ?shop ; :price ?p } GROUP BY ?shop }
        { SELECT (MAX(?each) AS ?most) { { SELECT (SUM(?q) AS ?each) { [] :at ?x ; :price ?q } GROUP BY ?x } } }
        FILTER (?sum = ?most) }";
    let mut sums = vec![0; SHOPS as usize];
    (0..SALES).for_each(|id| sums[shop_of(id) as usize] += cents_of(id));
    assert_eq!(engine.lines(query).unwrap(), [decimal(*sums.iter().max().unwrap())]);
    assert_eq!(rows_of(&engine, query, "LakeScan"), [SALES as u64]);
}

#[test]
fn the_first_rows_of_a_sort_spare_the_rest_of_the_scan() {
    let folder = tempfile::tempdir().unwrap();
    let engine = shops_and_sales(folder.path(), "planner.partitions = 1");
    let query = "SELECT ?note { ?s :id ?id ; :note ?note } ORDER BY ?id LIMIT 2";
    assert_eq!(engine.lines(query).unwrap(), ["the note on sale 0", "the note on sale 1"]);
    assert!(rows_of(&engine, query, "LakeScan")[0] < SALES as u64 / 2);
}

#[test]
fn a_disjunction_over_two_tables_filters_each() {
    let folder = tempfile::tempdir().unwrap();
    let engine = shops_and_sales(folder.path(), "");
    let query = "SELECT (COUNT(*) AS ?n) { ?s :price ?p ; :at/:town ?town \
                 FILTER (?town = 'town 7' && ?p < 10 || ?town = 'town 9' && ?p > 90) }";
    let is_kept = |id: &i64| matches!((shop_of(*id) / 4, cents_of(*id)), (7, ..1000) | (9, 9001..));
    assert_eq!(engine.lines(query).unwrap(), [(0..SALES).filter(is_kept).count().to_string()]);
    assert_eq!(rows_of(&engine, query, "LakeScan lake.shop"), [8]);
}

#[test]
fn a_variable_that_may_be_unbound_is_joined_by_hashing() {
    let folder = tempfile::tempdir().unwrap();
    let engine = shops_and_sales(folder.path(), "");
    // Of 900 shops with a manager, 800 share theirs with one other. The other 100 match anything.
    let pairs = 800 * 2 + 100;
    for (pattern, expected) in [
        ("?a a :Shop OPTIONAL { ?a :manager ?m } OPTIONAL { ?b :manager ?m }", pairs + 100 * 900),
        ("?a a :Shop OPTIONAL { ?a :manager ?m } ?b :manager ?m", pairs + 100 * 900),
        (
            "{ ?a a :Shop OPTIONAL { ?a :manager ?m } } { ?b a :Shop OPTIONAL { ?b :manager ?m } }",
            pairs + 2 * 100 * 900 + 100 * 100,
        ),
    ] {
        let query = format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }}");
        assert_eq!(engine.lines(&query).unwrap(), [expected.to_string()], "{pattern}");
        assert!(rows_of(&engine, &query, "HashJoin").contains(&expected), "{pattern}");
        assert!(
            rows_of(&engine, &query, "NestedLoopJoin").iter().all(|rows| *rows <= 2 * SHOPS as u64)
        );
    }
}

#[test]
fn page_indexes_and_bloom_filters_spare_bytes() {
    let folder = tempfile::tempdir().unwrap();
    let code = |id: i64| format!("{:016x}", id.wrapping_mul(0x1234_5678_9abc_def1));
    let columns = [("id", integers(0..SALES)), ("code", texts((0..SALES).map(code)))];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let properties = WriterProperties::builder()
        .set_max_row_group_row_count(Some(SALES as usize / 6))
        .set_data_page_row_count_limit(1000)
        .set_dictionary_enabled(false)
        .set_column_bloom_filter_max_ndv("code".into(), SALES as u64 / 6)
        .build();
    let path = folder.path().join("t.parquet");
    let file = std::fs::File::create(&path).unwrap();
    let mut writer = ArrowWriter::try_new(file, batch.schema(), Some(properties)).unwrap();
    writer.write(&batch).unwrap();
    writer.close().unwrap();
    write(&folder, "m.obda", &obda(&[(":t/{id} :code {code}", "SELECT * FROM t")]));
    let project =
        "[sources.lake]\nmappings = 'm.obda'\ntables.t = { path = 't.parquet', key = ['id'] }";
    let engine = Engine::open(&folder, project).unwrap();
    let size = std::fs::metadata(&path).unwrap().len();
    // A row group is a sixth of the file, and the codes' ranges rule none out.
    for (pattern, expected, most) in [
        ("<http://x/t/123456> :code ?x".to_owned(), code(123_456), size / 30),
        (format!("?x :code '{}'", code(123_456)), "http://x/t/123456".to_owned(), size / 2),
    ] {
        let query = format!("SELECT ?x {{ {pattern} }}");
        assert_eq!(engine.lines(&query).unwrap(), [expected]);
        assert!(bytes_read(&engine, &query) < most, "{query}");
    }
}

#[test]
fn a_filter_that_drops_long_runs_spares_the_decoding_of_other_columns() {
    let folder = tempfile::tempdir().unwrap();
    let engine = shops_and_sales(folder.path(), "planner.partitions = 1");
    // No statistics can answer a test of an expression.
    let bytes = |test: &str, expected: &str| {
        let query =
            format!("SELECT (MAX(?note) AS ?n) {{ ?s :id ?id ; :note ?note FILTER ({test}) }}");
        assert_eq!(engine.lines(&query).unwrap(), [expected]);
        bytes_read(&engine, &query)
    };
    let (few, all) = (
        bytes("?id * 2 = 14", "the note on sale 7"),
        bytes("?id * 2 != 14", "the note on sale 99999"),
    );
    assert!(3 * few < 2 * all, "{few} of {all}");
}

#[test]
fn negative_zero_is_a_term_of_its_own_and_sorts_as_zero() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "t.csv", "id,x\n1,2\n2,-2\n3,5\n4,-5\n");
    write(&folder, "m.obda", &obda(&[(":t/{id} :id {id} ; :x {x}", "SELECT * FROM t")]));
    let engine =
        Engine::open(&folder, "[sources.lake]\nmappings = 'm.obda'\ntables.t = 't.csv'").unwrap();
    let zeros = |name: &str| {
        format!("{{ ?{name} :id ?{name}id ; :x ?{name}x BIND (?{name}x * 0e0 AS ?zero) }}")
    };
    let (a, b) = (zeros("a"), zeros("b"));
    for (query, expected) in [
        (
            format!("SELECT ?zero (COUNT(*) AS ?n) {{ {a} }} GROUP BY ?zero"),
            &["-0.0E0,2", "0.0E0,2"][..],
        ),
        (format!("SELECT (COUNT(*) AS ?n) {{ {a} {b} }}"), &["8"]),
        (format!("SELECT ?aid {{ {a} }} ORDER BY ?zero ?aid LIMIT 1"), &["1"]),
    ] {
        assert_eq!(engine.lines(&query).unwrap(), expected, "{query}");
    }
}
