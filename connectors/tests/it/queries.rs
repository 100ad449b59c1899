//! Joins, grouping, order and subqueries go by spelling on every system.

use ontolake_catalog::op::{Aggregate, Op};
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::sql::{From, Query, Scalar, Select, Sort};

use crate::harness::{Database, System, hostile, on_each_system, printed};
use crate::reference::order;

fn select(columns: &[&Scalar], from: &[&From]) -> Select {
    let columns = columns.iter().copied().cloned().collect();
    Select { columns, from: from.iter().copied().cloned().collect(), ..Select::default() }
}

fn distinct(mut rows: Vec<Vec<Value>>) -> Vec<Vec<Value>> {
    rows.sort_by(|a, b| order(&a[0], &b[0]));
    rows.dedup();
    rows
}

on_each_system!(order_and_duplicates);

async fn order_and_duplicates(system: System) {
    let db = hostile(system, "order").await;
    let dialect = db.source.dialect();
    let (table, columns) = db.scan("t", "x");
    for column in &columns {
        let plain = select(&[column], &[&table]);
        let mut all = db.select(plain.clone()).await;
        all.sort_by(|a, b| order(&b[0], &a[0]));
        let by = |descending| vec![Sort { key: column.clone(), descending }];
        let sorted = Select { order_by: by(true), offset: 1, ..plain.clone() };
        assert_eq!(db.select(sorted).await, all[1..], "{system:?}: {column}");

        let expected = distinct(all);
        let unique = Select { distinct: true, order_by: by(false), ..plain.clone() };
        assert_eq!(db.select(unique).await, expected, "{system:?}: DISTINCT {column}");
        let grouped = Select { group_by: Some(vec![column.clone()]), order_by: by(false), ..plain };
        assert_eq!(db.select(grouped).await, expected, "{system:?}: GROUP BY {column}");

        let rank = dialect.row_number(&[], &by(true)).unwrap();
        let ranked = db.select(select(&[&rank, column], &[&table])).await;
        assert_eq!(Some(&distinct(ranked)[0][1]), expected.last().map(|row| &row[0]));
    }
}

on_each_system!(unions_and_subqueries);

async fn unions_and_subqueries(system: System) {
    let db = hostile(system, "unions").await;
    let dialect = db.source.dialect();
    let ((x, left), (y, right)) = (db.scan("t", "x"), db.scan("t", "y"));
    for (a, b) in left.iter().flat_map(|a| right.iter().map(move |b| (a, b))) {
        let Some(_) = dialect.call(&Op::Same, &[a.clone(), b.clone()]) else { continue };
        let (of_a, of_b) = (select(&[a], &[&x]), select(&[b], &[&y]));
        let (xs, ys) = (db.select(of_a.clone()).await, db.select(of_b.clone()).await);
        let context = format!("{system:?}: {a} and {b}");

        let null = select(&[&dialect.literal(&Value::Null(a.ty())).unwrap()], &[]);
        let union = Query::Union {
            branches: vec![null.clone(), null, of_a.clone(), of_b.clone()],
            distinct: true,
        };
        if dialect.statement(union.clone()).is_some() {
            assert_eq!(
                printed(&db.query(union).await),
                printed(&distinct([&xs[..], &ys].concat())),
                "{context}"
            );
        }

        let found = |row: &Vec<Value>| !row[0].is_null() && ys.contains(row);
        for (negated, correlated) in [(false, false), (true, false), (false, true), (true, true)] {
            let conditions =
                Vec::from_iter(dialect.call(&Op::NotNull, &left[..1]).filter(|_| correlated));
            let conditions = conditions.into_iter().map(|c| {
                dialect
                    .call(&Op::Or, &[dialect.call(&Op::Not, std::slice::from_ref(&c)).unwrap(), c])
                    .unwrap()
            });
            let keys = [(a.clone(), b.clone())];
            let test =
                dialect.exists(select(&[], &[&y]), &keys, conditions.collect(), negated).unwrap();
            let rows = db
                .select(Select { filters: vec![test.clone()], ..select(&[a, &test], &[&x]) })
                .await;
            let expected = xs.iter().filter(|row| found(row) != negated);
            let expected: Vec<_> =
                expected.map(|row| vec![row[0].clone(), Value::Bool(true)]).collect();
            assert_eq!(printed(&rows), printed(&expected), "{context}: {test}");
        }

        let (inner, columns) =
            dialect.derived(Query::Select(Select { distinct: true, ..of_b }), "d").unwrap();
        let (outer, own) = dialect.derived(Query::Select(of_a), "e").unwrap();
        let on = dialect.call(&Op::Same, &[own[0].clone(), columns[0].clone()]).unwrap();
        let joined = dialect.left_join(vec![outer], vec![inner], vec![on]).unwrap();
        let partner =
            |row: &Vec<Value>| if found(row) { row[0].clone() } else { Value::Null(a.ty()) };
        let expected: Vec<_> = xs.iter().map(|row| vec![row[0].clone(), partner(row)]).collect();
        let rows = db.select(select(&[&own[0], &columns[0]], &[&joined])).await;
        assert_eq!(printed(&rows), printed(&expected), "{context}");
    }
}

const EDGES: &str = "CREATE TABLE edge (a varchar(9), b varchar(9));
INSERT INTO edge VALUES ('a', 'bb'), ('bb', 'cccccc'), ('cccccc', 'a'), ('A', 'x'), ('bb ', 'y');
CREATE TABLE digit (d integer NOT NULL);
INSERT INTO digit VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9);
CREATE VIEW chain AS SELECT n, n + 1 AS m FROM
  (SELECT p.d + 10 * q.d + 100 * r.d + 1000 * s.d AS n FROM digit p, digit q, digit r, digit s WHERE s.d < 2) v";

on_each_system!(closures);

async fn closures(system: System) {
    let db = Database::create(system, "closures", EDGES).await;
    let dialect = db.source.dialect();
    let reach = async |table, seed: Value| {
        let (table, ends) = db.scan(table, "t");
        let seeds = Query::Select(select(&[&dialect.literal(&seed).unwrap()], &[]));
        let edges =
            Query::Select(Select { distinct: true, ..select(&[&ends[0], &ends[1]], &[&table]) });
        let (paths, pair) = dialect.closure(seeds, true, edges, 1, "p").unwrap();
        printed(&db.select(select(&[&pair[0], &pair[1]], &[&paths])).await)
    };
    assert_eq!(reach("edge", Value::text("a")).await, ["a|a", "a|bb", "a|cccccc"]);
    assert_eq!(reach("chain", Value::Int(800)).await.len(), 1200);
}

on_each_system!(constants_and_empty_parts);

async fn constants_and_empty_parts(system: System) {
    let db = Database::create(system, "constants", EDGES).await;
    let dialect = db.source.dialect();
    let ((table, edge), (other, next), (third, last)) =
        (db.scan("edge", "t"), db.scan("edge", "u"), db.scan("edge", "v"));
    let [seven, never] =
        [Value::Int(7), Value::Bool(false)].map(|value| dialect.literal(&value).unwrap());
    let count = dialect.aggregate(&Aggregate::Count, false, None).unwrap();
    let run = async |select| printed(&db.select(select).await);

    assert_eq!(run(select(&[], &[&table])).await.len(), 5);
    let order_by = vec![Sort { key: seven.clone(), descending: true }];
    let grouped = Select {
        group_by: Some(vec![seven.clone()]),
        order_by,
        ..select(&[&seven, &count], &[&table])
    };
    assert_eq!(run(grouped.clone()).await, ["7|5"]);
    assert!(run(Select { filters: vec![never.clone()], ..grouped }).await.is_empty());
    let whole = Select {
        group_by: Some(vec![]),
        filters: vec![never.clone()],
        ..select(&[&seven], &[&table])
    };
    assert_eq!(run(whole).await, ["7"]);

    let sliced = Select {
        order_by: vec![Sort { key: edge[0].clone(), descending: false }],
        limit: Some(1),
        ..select(&[&edge[0]], &[&table])
    };
    assert_eq!(
        printed(&db.query(Query::Union { branches: vec![sliced; 2], distinct: false }).await),
        ["A", "A"]
    );

    let rows = [Value::Null(Type::Text), Value::text("a"), Value::text("A"), Value::text("a ")]
        .map(|value| vec![value]);
    let (values, value) = dialect.values(&[Type::Text], &rows, "w").unwrap();
    assert_eq!(
        run(Select { distinct: true, ..select(&[&value[0]], &[&values]) }).await,
        ["A", "NULL", "a", "a "]
    );

    let same = |a: &Scalar, b: &Scalar| dialect.call(&Op::Same, &[a.clone(), b.clone()]).unwrap();
    let on = vec![same(&edge[1], &next[0]), same(&next[1], &last[0]), same(&edge[0], &value[0])];
    let joined = dialect.left_join(vec![values, table], vec![other.clone(), third], on).unwrap();
    let found = Select {
        filters: vec![same(&edge[0], &value[0])],
        ..select(&[&value[0], &last[0]], &[&joined])
    };
    assert_eq!(run(found).await, ["A|NULL", "a|cccccc"]);
    let alone = dialect.left_join(vec![], vec![other], vec![never]).unwrap();
    assert_eq!(run(select(&[&next[0]], &[&alone])).await, ["NULL"]);
}

on_each_system!(large_expressions_run_or_are_declined);

async fn large_expressions_run_or_are_declined(system: System) {
    let db = Database::create(system, "large", EDGES).await;
    let dialect = db.source.dialect();
    let (table, digit) = db.scan("digit", "t");
    let is = |n| {
        dialect
            .call(&Op::Same, &[digit[0].clone(), dialect.literal(&Value::Int(n)).unwrap()])
            .unwrap()
    };
    let any = dialect.call(&Op::Or, &(5..5000).map(is).collect::<Vec<_>>()).unwrap();
    assert_eq!(db.select(Select { filters: vec![any], ..select(&[], &[&table]) }).await.len(), 5);

    let negations = std::iter::successors(Some(is(1)), |test| {
        dialect.call(&Op::Not, std::slice::from_ref(test))
    });
    let deepest =
        negations.step_by(2).map(|test| Select { filters: vec![test], ..select(&[], &[&table]) });
    let runs = |select: &Select| dialect.statement(Query::Select(select.clone())).is_some();
    assert_eq!(db.select(deepest.filter(runs).last().unwrap()).await.len(), 1);

    let nested = std::iter::successors(Some(select(&[&digit[0]], &[&table])), |inner| {
        let (from, columns) = dialect.derived(Query::Select(inner.clone()), "d")?;
        Some(Select { distinct: true, ..select(&[&columns[0]], &[&from]) }).filter(runs)
    });
    assert_eq!(db.select(nested.last().unwrap()).await.len(), 10);
}

on_each_system!(nested_expressions_are_not_multiplied_out);

/// Merged into one, the last level would mention the table's column 3^15 times.
async fn nested_expressions_are_not_multiplied_out(system: System) {
    let db = hostile(system, "nested").await;
    let dialect = db.source.dialect();
    let (mut from, columns) = db.scan("t", "x");
    let mut column = columns.into_iter().find(|it| it.ty() == Type::Int).unwrap();
    let expected = printed(&db.select(select(&[&column], &[&from])).await);
    for level in 0..15 {
        let same = dialect.call(&Op::Coalesce, &vec![column; 3]).unwrap();
        let query = Query::Select(select(&[&same], &[&from]));
        let (next, mut columns) = dialect.derived(query, &format!("q{level}")).unwrap();
        (from, column) = (next, columns.remove(0));
    }
    let last = select(&[&column], &[&from]);
    let sql = dialect.statement(Query::Select(last.clone())).unwrap().sql;
    assert_eq!(sql.matches("OFFSET 0").count(), 3, "{system:?}");
    assert_eq!(printed(&db.select(last).await), expected, "{system:?}");
}
