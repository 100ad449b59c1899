//! Constraints that are inferred for queries and views, checked against their rows.

use crate::harness::{Database, System, on_each_system};
use crate::loading::{checked_keys, columns, named, prepare, source, staff};

/// Each query, and its keys on every system.
const QUERIES: &[(&str, &str)] = &[
    ("SELECT id, name FROM emp WHERE id > 1", "id"),
    ("SELECT name, dept FROM emp", ""),
    ("SELECT DISTINCT name FROM emp", "name"),
    ("SELECT DISTINCT name, dept FROM emp", "name,dept?"),
    ("SELECT DISTINCT name, id FROM emp", "id"),
    ("SELECT dept, count(*) AS n FROM emp GROUP BY dept", "dept?"),
    ("SELECT dept, count(*) AS n FROM emp WHERE dept IS NOT NULL GROUP BY 1", "dept"),
    ("SELECT dept, count(*) AS n FROM emp GROUP BY dept, badge", ""),
    ("SELECT id, name, count(*) AS n FROM emp GROUP BY id, name", "id"),
    ("SELECT abs(floor) AS f, max(id) AS m FROM dept GROUP BY abs(floor)", "f?"),
    ("SELECT e.id, d.code FROM emp e JOIN dept d ON e.dept = d.id", "id"),
    ("SELECT e.id, d.code FROM emp e, dept d WHERE d.id = e.dept AND d.floor > 0", "id"),
    ("SELECT e.id, d.code FROM emp e, dept d WHERE d.id = e.dept OR d.floor > 0", "id,code"),
    ("SELECT e.id, d.code FROM emp e LEFT JOIN dept d ON e.dept = d.id", "id"),
    ("SELECT e.id, d.code FROM dept d LEFT JOIN emp e ON e.dept = d.id", "id,code?"),
    ("SELECT e.id, d.code FROM dept d RIGHT JOIN emp e ON e.dept = d.id", "id"),
    ("SELECT e.id, t.label FROM emp e LEFT JOIN tag t ON t.emp = e.id", ""),
    ("SELECT e.id, t.label FROM emp e LEFT JOIN tag t ON t.emp = e.id AND t.kind = 1", "id"),
    ("SELECT t.emp, e.name FROM tag t LEFT JOIN emp e ON t.emp = e.id AND t.kind = 1", ""),
    ("SELECT e.id, t.kind FROM emp e JOIN tag t ON t.emp = e.id", "id,kind"),
    ("SELECT emp, label FROM tag WHERE kind = 1", "emp"),
    ("SELECT id, floor FROM emp JOIN dept USING (id)", "id"),
    ("SELECT id FROM emp UNION SELECT id FROM dept", "id"),
    ("SELECT id FROM emp UNION ALL SELECT id FROM dept", ""),
    ("SELECT id FROM emp UNION SELECT id FROM dept UNION ALL SELECT id FROM dept", ""),
    (
        "SELECT d.id, s.n FROM dept d LEFT JOIN (SELECT dept, count(*) AS n FROM emp GROUP BY dept) s ON s.dept = d.id",
        "id",
    ),
    ("WITH dept AS (SELECT dept AS id FROM emp) SELECT id FROM dept", ""),
    ("WITH d AS (SELECT DISTINCT dept FROM emp) SELECT dept FROM d", "dept?"),
];

/// The LIMIT keeps a query from being taken apart.
async fn keys_of(db: &Database, sql: &str) -> String {
    let rows = source(db, &db.schema, &format!("{sql} LIMIT 99")).await;
    let rows = rows.unwrap_or_else(|errors| panic!("{errors}"));
    checked_keys(db, &rows[0].relations[0]).await
}

on_each_system!(keys_of_queries_and_views);

async fn keys_of_queries_and_views(system: System) {
    let view = |(at, (sql, _)): (usize, &(&str, &str))| format!("CREATE VIEW v{at} AS {sql};\n");
    let views = QUERIES.iter().enumerate().map(view).collect::<String>()
        + "CREATE VIEW a_top AS SELECT n, dept FROM v6;\n";
    let mut wrong = Vec::new();
    let db = staff(system, "inference", &views).await;
    let schema = prepare(&db, "", "").await.schema;
    for (at, (sql, expected)) in QUERIES.iter().enumerate() {
        let view = checked_keys(&db, named(&schema, &format!("v{at}"))).await;
        let query = keys_of(&db, sql).await;
        if query != *expected || view != *expected {
            wrong.push(format!("{system:?}: {sql}: query {query:?}, view {view:?}"));
        }
    }
    assert_eq!(checked_keys(&db, named(&schema, "a_top")).await, "dept");
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

on_each_system!(each_system_has_its_traps);

async fn each_system_has_its_traps(system: System) {
    use System::{MySql, Postgres, Sqlite};
    let cases = [
        // The comparison ignores case, so one employee finds two departments.
        (Postgres, "SELECT e.id FROM emp e JOIN dept d ON e.name = d.code", ""),
        (Sqlite, "SELECT e.id FROM emp e JOIN dept d ON e.name = d.code", ""),
        (Postgres, "SELECT id, generate_series(1, 2) AS n FROM emp", ""),
        (Postgres, "SELECT id FROM emp ORDER BY generate_series(1, 2)", ""),
        (Postgres, "SELECT DISTINCT id, generate_series(1, 2) AS n FROM emp", "id,n?"),
        (Postgres, "SELECT id FROM emp, LATERAL generate_series(1, id) n", ""),
        (Postgres, "SELECT DISTINCT ON (dept) dept, name FROM emp", "dept?"),
        (Postgres, "SELECT id, name FROM emp GROUP BY ROLLUP (id, name)", ""),
        (Postgres, "SELECT e.id FROM emp e FULL JOIN dept d ON e.dept = d.id", ""),
        (Postgres, "SELECT dept AS id FROM emp GROUP BY id", ""),
        (Postgres, "SELECT id FROM emp e (name, x, id)", ""),
        (Postgres, "SELECT emp FROM tag WHERE kind = 1 AND emp IS DISTINCT FROM 0 OR true", ""),
        (MySql, "SELECT id, name FROM emp GROUP BY id, name WITH ROLLUP", ""),
        (MySql, "SELECT emp FROM tag WHERE emp > 0 || emp < 0 AND kind = 1", ""),
        (MySql, "SELECT id, max(dept) AS m FROM emp WHERE id < 0", "id?"),
        (Sqlite, "SELECT id, max(dept) AS m FROM emp WHERE id < 0", "id?"),
        (Sqlite, "SELECT DISTINCT CASE id WHEN 1 THEN 1 ELSE '1' END AS v FROM emp", ""),
        (
            Sqlite,
            "SELECT e.id FROM emp e, tag t RIGHT JOIN dept d ON t.emp = e.id AND t.kind = 1 AND d.id = e.dept",
            "",
        ),
    ];
    let db = staff(system, "traps", "").await;
    for (_, sql, expected) in cases.iter().filter(|case| case.0 == system) {
        assert_eq!(keys_of(&db, sql).await, *expected, "{system:?}: {sql}");
    }
}

on_each_system!(a_joined_key_is_a_dependency_and_refers_to_its_table);

async fn a_joined_key_is_a_dependency_and_refers_to_its_table(system: System) {
    let db = staff(system, "dependency", "").await;
    let sql = "SELECT e.name, d.id, d.floor FROM emp e LEFT JOIN dept d ON e.dept = d.id";
    let rows = source(&db, &db.schema, sql).await.unwrap();
    let relation = &rows[0].relations[0];
    assert_eq!(checked_keys(&db, relation).await, "");
    let [it] = &relation.dependencies[..] else { panic!("{relation:?}") };
    assert_eq!([&it.determinants, &it.dependents].map(|it| columns(relation, it)), ["id", "floor"]);
    let [key] = &relation.foreign_keys[..] else { panic!("{relation:?}") };
    assert!(db.relation("dept").is(&key.target) && key.columns == [1]);
}
