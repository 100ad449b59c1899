//! Lenses and declared constraints, resolved against real databases.

use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_catalog::schema::Schema;

use crate::harness::{Database, System, on_each_system, printed};
use crate::loading::{checked_keys, columns, content, named, prepare, source, staff};

const LENSES: &str = "
    {'name': ['l', 'top'], 'type': 'SQLLens',
     'query': 'SELECT l.placed.id, code FROM l.placed WHERE id < 3 -- the first two'},
    {'name': ['l', 'placed'], 'type': 'JoinLens', 'filterExpression': 'dept = d_id',
     'join': {'relations': [['emp'], ['dept']], 'columnPrefixes': ['', 'd_']},
     'columns': {'added': [{'name': 'code', 'expression': 'd_code'}],
                 'hidden': ['name', 'dept', 'badge', 'd_id', 'd_code', 'd_floor']},
     'uniqueConstraints': {'added': [{'name': 'u', 'determinants': ['id']}]}},
    {'name': ['l', 'badged'], 'type': 'BasicLens', 'baseRelation': ['emp'], 'filterExpression': 'id < 3',
     'columns': {'added': [{'name': 'name', 'expression': '~it~~s~'}]},
     'uniqueConstraints': {'added': [{'determinants': ['badge'], 'isPrimaryKey': true}]},
     'otherFunctionalDependencies': {'added': [{'determinants': ['dept'], 'dependents': ['name']}]},
     'iriSafeConstraints': {'added': ['name']},
     'disjointnessConstraints': {'added': [{'from': ['id'], 'to': {'relation': ['rest'], 'columns': ['id']}}]}},
    {'name': ['rest'], 'type': 'SQLLens', 'query': 'SELECT id FROM emp WHERE badge IS NULL;'},
    {'name': ['l', 'keyed'], 'type': 'BasicLens', 'baseRelation': ['tag'], 'columns': {'hidden': ['kind']},
     'foreignKeys': {'added': [{'from': 'emp', 'to': {'relation': ['l', 'placed2'], 'columns': ['id']}}]}},
    {'name': ['l', 'placed2'], 'type': 'SQLLens', 'query': 'SELECT * FROM l.placed WHERE id > 0'},
    {'name': ['l', 'sizes'], 'type': 'SQLLens', 'query': 'SELECT code, count(*) AS n FROM l.placed p GROUP BY code'},
    {'name': ['l', 'both'], 'type': 'UnionLens', 'unionRelations': [['l', 'top'], ['l', 'placed']],
     'provenanceColumn': 'origin'}";

/// The names of the relations in each branch of a source, with `(…)` for a query of its own.
async fn read_by(db: &Database, schema: &Schema, sql: &str) -> String {
    let branches = source(db, schema, sql).await.unwrap_or_else(|errors| panic!("{errors}"));
    let names = branches.iter().map(|rows| {
        let names = rows.relations.iter().map(|it| it.target_name().map_or("(…)", |it| &it.name));
        names.collect::<Vec<_>>().join(" ")
    });
    names.collect::<Vec<_>>().join(" | ")
}

on_each_system!(a_lens_is_taken_apart_unless_a_constraint_would_be_lost);

async fn a_lens_is_taken_apart_unless_a_constraint_would_be_lost(system: System) {
    let db = staff(system, "lenses", "").await;
    let prepared = prepare(&db, LENSES, "emp:badge\nemp:dept:dept:id").await;
    assert!(prepared.mistakes.is_empty() && prepared.warnings.is_empty(), "{}", prepared.mistakes);
    let schema = &prepared.schema;
    for (sql, expected) in [
        ("SELECT * FROM l.top", "emp dept"),
        ("SELECT * FROM l.both", "emp dept | emp dept"),
        ("SELECT * FROM l.keyed", "tag"),
        (
            "SELECT lower(b.name) AS v FROM l.badged b JOIN l.placed p ON p.id = b.id",
            "badged emp dept",
        ),
        ("SELECT * FROM rest, l.placed2, l.sizes", "rest placed2 sizes"),
        ("SELECT max(id) AS v FROM l.top", "(…)"),
    ] {
        assert_eq!(read_by(&db, schema, sql).await, expected, "{system:?}: {sql}");
    }

    let relation = |name| named(schema, name);
    for (name, keys) in
        [("emp", "badge? id"), ("badged", "badge id"), ("sizes", "code"), ("both", "")]
    {
        assert_eq!(checked_keys(&db, relation(name)).await, keys, "{system:?}: {name}");
    }
    let (badged, rest) = (relation("badged"), relation("rest"));
    assert_eq!(columns(badged, &badged.dependencies[0].dependents), "name");
    assert!(rest.is(&badged.disjoint[0].target) && badged.is(&rest.disjoint[0].target));
    let refers =
        |from, to| relation(from).foreign_keys.iter().any(|it| relation(to).is(&it.target));
    assert!(refers("tag", "placed2") && refers("badged", "dept") && refers("badged", "emp"));
    assert!(!refers("emp", "badged"));

    let both = ["1|ann|l.placed", "1|ann|l.top", "2|ann|l.placed", "2|ann|l.top", "3|ANN|l.placed"];
    assert_eq!(printed(&content(&db, relation("both")).await), both);
    assert_eq!(printed(&content(&db, badged).await), ["1|1|10|it's", "2|1|20|it's"]);
}

on_each_system!(any_query_may_name_a_lens);

async fn any_query_may_name_a_lens(system: System) {
    let db = staff(system, "opaque_lenses", "").await;
    let schema = prepare(&db, LENSES, "").await.schema;
    for (sql, expected) in [
        ("SELECT count(*) AS rest FROM rest GROUP BY id > 0", "2"),
        ("SELECT max(rest.id) AS v FROM (dept LEFT JOIN rest ON rest.id = dept.id), l.top t", "3"),
        ("SELECT id FROM dept WHERE id IN (SELECT l.top.id + 2 FROM l.top)", "3"),
        ("SELECT min(id) AS v FROM (SELECT 'FROM rest' AS s, r.* FROM rest AS r) x", "3"),
        ("WITH rest AS (SELECT 7 AS id) SELECT id FROM rest", "7"),
        (
            "WITH emp AS (SELECT 7 AS id), x AS (SELECT id FROM rest) SELECT max(id) AS v FROM x",
            "4",
        ),
    ] {
        let rows = source(&db, &schema, sql).await.unwrap_or_else(|errors| panic!("{errors}"));
        let rows = content(&db, &rows[0].relations[0]).await;
        assert_eq!(printed(&rows), [expected], "{system:?}: {sql}");
    }
    let errors = source(&db, &schema, "SELECT max(id) AS v FROM l.plcaed").await.unwrap_err();
    assert_eq!(
        told(&errors),
        ["3: source `db` has no table `l.plcaed` (did you mean `l.placed`?)"]
    );
}

/// Each message, with its line and hint.
fn told(diagnostics: &Diagnostics) -> Vec<String> {
    let line = |it: &Diagnostic| {
        let hint = it.hint.as_ref().map(|hint| format!(" ({hint})")).unwrap_or_default();
        format!("{}: {}{hint}", it.span.as_ref().unwrap().position().0, it.message)
    };
    diagnostics.iter().map(line).collect()
}

on_each_system!(mistakes_come_together_and_cause_no_others);

async fn mistakes_come_together_and_cause_no_others(system: System) {
    let lenses = "{'name': 'a', 'type': 'SQLLens', 'query': 'SELECT * FROM b'},
        {'name': 'b', 'type': 'BasicLens', 'baseRelation': 'a'},
        {'name': 'c', 'type': 'BasicLens', 'baseRelation': 'b', 'nonNullConstraints': {'added': ['x']}},
        {'name': 'emp', 'type': 'BasicLens', 'baseRelation': 'dept'},
        {'name': 'c', 'type': 'BasicLens', 'baseRelation': 'dept'},
        {'name': 'd', 'type': 'SQLLens', 'query': 'SELECT nmae FROM emp'},
        {'name': 'e', 'type': 'BasicLens', 'baseRelation': 'dpet'},
        {'name': 'f', 'type': 'BasicLens', 'baseRelation': 'dept', 'columns': {'hidden': ['flor']}},
        {'name': 'g', 'type': 'BasicLens', 'baseRelation': 'dept', 'nonNullConstraints': {'added': ['cod']}},
        {'name': 'h', 'type': 'UnionLens', 'unionRelations': ['dept', 'emp']},
        {'name': 'i', 'type': 'SQLLens', 'query': 'SELECT 1; SELECT 2'}";
    let expected = [
        "1: `emp` has no column `bagde` (did you mean `badge`?)",
        "1: lens `a` reads itself",
        "4: `emp` is already the name of a table",
        "5: `c` is already the name of another lens",
        "6: table `emp` has no column `nmae` (did you mean `name`?)",
        "7: source `db` has no table `dpet` (did you mean `dept`?)",
        "8: `dept` has no column `flor` (did you mean `floor`?)",
        "9: `g` has no column `cod` (did you mean `code`?)",
        "10: only one of `dept` and `emp` has a column `code`",
        "11: a lens is one query, but more follows its `;`",
    ];
    let warnings = [
        "2: source `db` has no table `dpet` (did you mean `dept`?)",
        "3: this constraint is not used: `name` is read as text, and `id` as int (cast one of them in a lens)",
    ];
    let db = staff(system, "lens_mistakes", "").await;
    let prepared = prepare(&db, lenses, "emp:bagde\nemp:dept:dpet:id\nemp:name:dept:id").await;
    assert_eq!(told(&prepared.mistakes), expected, "{system:?}");
    assert_eq!(told(&prepared.warnings), warnings, "{system:?}");
}

#[tokio::test]
async fn lenses_that_double_are_refused_when_too_long() {
    let db = staff(System::Sqlite, "doubling", "").await;
    let padding = " ".repeat(300_000);
    let lenses = format!(
        "{{'name': 'a', 'type': 'SQLLens', 'query': 'SELECT id{padding}FROM emp'}},
        {{'name': 'b', 'type': 'UnionLens', 'unionRelations': ['a', 'a']}},
        {{'name': 'c', 'type': 'UnionLens', 'unionRelations': ['b', 'b']}}"
    );
    let mistakes = prepare(&db, &lenses, "").await.mistakes;
    assert_eq!(told(&mistakes), ["3: with its lenses written out, this query exceeds 1 MiB"]);
}
