//! SQL that would take too much time or memory.

use super::capped;
use crate::support::engine::refusal;
use crate::support::write;

fn sql(text: &str, setting: &str) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "input", text);
    write(&folder, "facts.ttl", "<x:s> <x:p> 1 .");
    capped(folder.path(), &["sql", "-q", "input", "-a", "facts.ttl", "--set", setting])
}

/// Subqueries, each of which computes `x` from the `x` of the one inside it.
fn doubled(expression: &str, depth: usize) -> String {
    let around = format!("SELECT {expression} AS x FROM (");
    [&around.repeat(depth), "SELECT value AS x FROM range(1, 3)", &")".repeat(depth)].concat()
}

#[test]
fn each_of_several_alike_subqueries_counts() {
    for (expression, expected) in [("x + 1", "x\n4\n5\n"), ("x + x", "x\n8\n16\n")] {
        let text = doubled(expression, 3) + " ORDER BY 1";
        assert_eq!(sql(&text, "limits.timeout=1m").unwrap(), expected, "{text}");
    }
    let swapped = "SELECT b AS a, a AS b FROM (SELECT b AS a, a AS b FROM (SELECT 1 AS a, 2 AS b))";
    assert_eq!(sql(swapped, "limits.timeout=1m").unwrap(), "a,b\n1,2\n");
}

#[test]
fn an_integer_that_does_not_fit_is_an_error() {
    for text in [
        "SELECT 9223372036854775807 + 1",
        "SELECT value * 9223372036854775807 FROM range(1, 3)",
        "SELECT -2 - x FROM (SELECT 9223372036854775807 AS x)",
        "SELECT CAST(value AS INT) * CAST(2000000000 AS INT) FROM range(1, 3)",
    ] {
        assert_eq!(refusal(sql(text, "limits.timeout=1m"), ["overflow"]), Ok(()), "{text}");
    }
    let fitting = "SELECT value * 3 - 1 AS x FROM range(1, 4) ORDER BY value + 1 LIMIT 1 + 1";
    assert_eq!(sql(fitting, "limits.timeout=1m").unwrap(), "x\n2\n5\n");
}

#[test]
fn a_sum_is_exact_or_an_error() {
    let largest = "(VALUES (1, 9223372036854775807), (1, 1), (2, -5)) t (k, x)";
    let wide = "CAST(x AS DECIMAL(38, 0)) * CAST(10000000000000000000 AS DECIMAL(20, 0))";
    for text in [
        format!("SELECT sum(x) FROM {largest} WHERE k = 1"),
        format!("SELECT k, sum(DISTINCT x) FROM {largest} GROUP BY ROLLUP (k)"),
        format!("SELECT sum(x) OVER (PARTITION BY k) FROM {largest}"),
        format!("SELECT 1 WHERE (SELECT sum(x) FROM {largest} WHERE k = 1) < 0"),
        format!("SELECT sum({wide}) FROM {largest}, range(4)"),
    ] {
        let outcome = sql(&text, "limits.timeout=1m");
        assert!(
            outcome.as_ref().is_err_and(|why| why.to_lowercase().contains("cast")),
            "{text}: {outcome:?}"
        );
    }
    let fitting = format!("SELECT sum(x) AS s, arrow_typeof(sum(x)) AS t FROM {largest}");
    assert_eq!(sql(&fitting, "limits.timeout=1m").unwrap(), "s,t\n9223372036854775803,Int64\n");
    let moving = "SELECT sum(value) OVER (ORDER BY value ROWS 1 PRECEDING) AS s FROM range(1, 4)";
    assert_eq!(sql(moving, "limits.timeout=1m").unwrap(), "s\n1\n3\n5\n");
}

#[test]
fn a_text_that_doubles_is_refused_before_it_is_too_long() {
    for expression in ["CAST(x AS TEXT) || x", "concat(x, x)", "concat_ws(CAST(x AS TEXT), x, x)"] {
        let outcome = sql(&doubled(expression, 34), "limits.memory=64MiB");
        assert_eq!(refusal(outcome, ["limits.memory"]), Ok(()), "{expression}");
    }
    let few = doubled("CAST(x AS TEXT) || nullif(x, '2')", 2) + " ORDER BY 1";
    assert_eq!(sql(&few, "limits.memory=64MiB").unwrap(), "x\n1111\n\n");
}

#[test]
fn products_and_patterns_stop_at_the_timeout() {
    for text in [
        "SELECT max(a.value * b.value + c.value) FROM range(8000) a, range(8000) b, range(8000) c",
        r"SELECT count(*) FROM range(1000000) WHERE regexp_like('abc', '\w{3,20}' || value, 'i')",
    ] {
        refusal(sql(text, "limits.timeout=500ms"), ["limits.timeout"]).unwrap();
    }
}

#[test]
fn a_long_constant_is_copied_for_a_few_rows_at_a_time() {
    let text =
        format!("SELECT sum(length('{}' || value)) AS n FROM range(10)", "x".repeat(300_000));
    assert_eq!(sql(&text, "limits.memory=64MiB").unwrap(), "n\n3000010\n");
}

#[test]
fn what_the_planner_would_multiply_is_refused() {
    let nested = |open: &str, close: &str, depth: usize| {
        let expression = [open.repeat(depth), "x".to_owned(), close.repeat(depth)].concat();
        format!("SELECT {expression} AS n FROM (VALUES (7)) t (x)")
    };
    let table = |at: usize| format!(", t{} AS (SELECT a.n FROM t{at} a, t{at} b)", at + 1);
    let tables: String = (0..40).map(table).collect();
    for text in [
        nested("coalesce(nullif(", ", 1), 2)", 6),
        nested("nvl(abs(", "), x)", 30),
        nested("CAST(", " BETWEEN 1 AND 2 AS INT)", 30),
        nested("CASE WHEN ", " > 1 THEN x END", 30),
        format!("WITH t0 AS (SELECT 1 AS n){tables} SELECT * FROM t40"),
        doubled("x + x", 40) + " WHERE x > 0",
    ] {
        refusal(sql(&text, "limits.timeout=1m"), ["limits.operators"]).unwrap();
    }
    for text in [nested("coalesce(nullif(", ", 1), 2)", 5), nested("coalesce(x, abs(", "))", 25)] {
        assert_eq!(sql(&text, "limits.timeout=1m").unwrap(), "n\n7\n");
    }
}

#[test]
fn functions_that_grow_are_refused_before_they_allocate() {
    let over_rows = |call: &str| {
        let text = format!("SELECT {call} AS n FROM (VALUES (1, 'a'), (2, 'b')) t (i, s)");
        sql(&text, "limits.memory=64MiB")
    };
    for call in [
        "repeat(s, 900000000)",
        "repeat('a', 900000000)",
        "lpad(s, 900000000)",
        "rpad(s, 900000000, 'xy')",
        "replace(repeat(s, 100000), s, repeat('x', 100000))",
        "regexp_replace(repeat(s, 100000), '.', repeat('x', 100000), 'g')",
        "array_repeat(s, 900000000)",
        "array_resize([i], 900000000, 0)",
        "array_to_string(range(i, 100000), repeat('x', 100000))",
        "range(i, 900000000)",
        "generate_series(900000000, i, -1)",
        "range(TIMESTAMP '2000-01-01', TIMESTAMP '2100-01-01', INTERVAL '1 second')",
    ] {
        assert_eq!(refusal(over_rows(call), ["limits.memory"]), Ok(()), "{call}");
    }
    let small =
        "lpad(replace(repeat(s, 2), 'a', 'xy'), 5, '-') || array_to_string(range(i, 3), '+')";
    assert_eq!(over_rows(small).unwrap(), "n\n-xyxy1+2\n---bb2\n");
}

#[test]
fn a_distinct_sum_over_a_sliding_window_is_exact_or_an_error() {
    let sums = |values: &str| {
        let window = "ORDER BY k ROWS BETWEEN 1 PRECEDING AND CURRENT ROW";
        let rows = format!("(VALUES {values}) t (k, x)");
        let text = format!("SELECT k, sum(DISTINCT x) OVER ({window}) AS s FROM {rows} ORDER BY k");
        sql(&text, "limits.timeout=1m")
    };
    let values = "(1, 5), (2, 5), (3, -2), (4, NULL), (5, NULL)";
    assert_eq!(sums(values).unwrap(), "k,s\n1,5\n2,5\n3,3\n4,-2\n5,\n");
    assert_eq!(refusal(sums("(1, 9223372036854775807), (2, 1)"), ["overflow"]), Ok(()));
}
