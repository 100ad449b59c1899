//! What a mapping's SQL resolves to under each system's rules. No database is asked here.

use std::sync::Arc;

use ontolake_catalog::definition::{Condition, Definition, Operand, Piece, TermMap};
use ontolake_catalog::diagnostic::{Diagnostics, SourceFile};
use ontolake_catalog::mapping;
use ontolake_catalog::resolve::{resolve, to_describe};
use ontolake_catalog::schema::{
    Column, ColumnSql, NativePiece, Relation, RelationName, Schema, TableName,
};
use ontolake_catalog::value::Type;
use ontolake_connectors::system_of_scheme;

/// `emp` and `dept`. Only `name` has a collation that ignores case.
fn schema(system: &str) -> Schema {
    let table = |name: &str, columns: &[(&str, Type)]| {
        let column = |&(name, ty): &(&str, Type)| {
            let (exact_equality, nullable) = (name != "name", name != "id");
            Arc::new(Column { exact_equality, nullable, ..Column::new(name, ty) })
        };
        let name = RelationName::Table(TableName { schema: "s".into(), name: name.into() });
        let relation = Relation::new("hr".into(), name, columns.iter().map(column).collect());
        Arc::new(Relation { keys: vec![vec![0]], ..relation })
    };
    use Type::{Date, Int, Text};
    let relations = vec![
        table("emp", &[("id", Int), ("name", Text), ("Code", Text), ("dept", Int), ("born", Date)]),
        table("dept", &[("dept", Int), ("name", Text)]),
    ];
    Schema::new(system_of_scheme(system).unwrap(), vec!["s".into()], relations)
}

/// Every query is described as one text column `v`, unless it holds a misspelt word.
fn definitions(system: &str, text: &str) -> Result<Vec<Definition>, Diagnostics> {
    let (mappings, schema) = (mapping::parse(&SourceFile::new("m", text)), schema(system));
    let describe = |sql: String| {
        let refused = ["nmae", "epm"].iter().any(|word| sql.contains(word));
        (sql, if refused { Err("no".to_owned()) } else { Ok(vec![Column::new("v", Type::Text)]) })
    };
    let described = to_describe(&mappings, &schema).into_iter().map(describe).collect();
    resolve(&mappings, &schema, "hr", &described, "http://base/")
}

fn obda(sql: &str) -> String {
    format!(
        "[MappingDeclaration] @collection [[\nmappingId m\ntarget <s> <p> {{v}} .\nsource {sql}\n]]"
    )
}

fn operand(operand: &Operand) -> String {
    let piece = |piece: &NativePiece| match piece {
        NativePiece::Sql(sql) => sql.clone(),
        NativePiece::Column(name) => format!("[{name}]"),
    };
    match operand {
        Operand::Constant(value) => value.to_string(),
        Operand::Column { relation, column } => match &column.sql {
            ColumnSql::Named(name) => format!("{relation}.{name}"),
            ColumnSql::Native(pieces) => {
                format!("{relation}.{}", pieces.iter().map(piece).collect::<String>())
            }
        },
    }
}

fn condition(it: &Condition) -> String {
    let all = |all: &[Condition], by| all.iter().map(condition).collect::<Vec<_>>().join(by);
    match it {
        Condition::And(parts) => format!("({})", all(parts, " & ")),
        Condition::Or(parts) => format!("({})", all(parts, " | ")),
        Condition::Not(inner) => format!("!{}", condition(inner)),
        Condition::NotNull(a) => format!("{}?", operand(a)),
        Condition::Same(a, b) => format!("{}={}", operand(a), operand(b)),
        Condition::Compare(how, a, b) => format!("{} {how:?} {}", operand(a), operand(b)),
        Condition::SourceEqual(a, b) | Condition::Alike(a, b) => {
            format!("{}~{}", operand(a), operand(b))
        }
        Condition::Holds(a) => operand(a),
    }
}

/// Each definition's object and conditions.
fn show(definitions: &[Definition]) -> String {
    let one = |definition: &Definition| {
        let TermMap::Built { pieces, .. } = &definition.object else { panic!("{definition:?}") };
        let [Piece::Raw(object)] = &pieces[..] else { panic!("{pieces:?}") };
        if let RelationName::Query(sql) = &definition.rows.relations[0].name {
            return format!("opaque {sql}");
        }
        let conditions = definition.rows.conditions.iter().map(condition);
        [operand(object)].into_iter().chain(conditions).collect::<Vec<_>>().join(", ")
    };
    definitions.iter().map(one).collect::<Vec<_>>().join("; ")
}

fn resolved(system: &str, sql: &str) -> String {
    show(&definitions(system, &obda(sql)).unwrap_or_else(|errors| panic!("{errors}")))
}

#[test]
fn sql_server_and_oracle_are_read_by_their_own_rules() {
    let (server, oracle) = ("sqlserver", "oracle");
    assert_eq!(resolved(server, "SELECT [ID] v FROM s.[emp] WHERE [dept] = 1"), "0.id, 0.dept=1");
    assert_eq!(resolved(oracle, r#"SELECT "id" v FROM "emp""#), "0.id");
    assert_eq!(resolved(oracle, r#"SELECT '' v FROM "emp""#), "0.('')");
    for sql in ["SELECT TOP 1 id v FROM emp", "SELECT TOP (1) v FROM emp", "SELECT v = id FROM emp"]
    {
        assert_eq!(resolved(server, sql), format!("opaque {sql}"));
    }
}

#[test]
fn select_project_join_is_taken_apart() {
    for (sql, expected) in [
        ("SELECT ID v FROM EMP; -- done", "0.id"),
        (
            "SELECT 'it''s' AS v FROM s.emp WHERE \"Code\" IN ('a', 'b')",
            "it's, (0.Code=a | 0.Code=b)",
        ),
        (
            "SELECT id v FROM emp WHERE (born <> '9999-12-31' AND dept IS NULL)",
            "0.id, !0.born=9999-12-31, !0.dept?",
        ),
        (
            "SELECT id v FROM emp WHERE id BETWEEN -1 AND 2.0 AND 3 < id",
            "0.id, (0.id GreaterOrEqual -1 & 0.id LessOrEqual 2), 3 Less 0.id",
        ),
        (
            "SELECT id v FROM emp WHERE id = 1 AND dept = 2 OR id = 3",
            "0.id, ((0.id=1 & 0.dept=2) | 0.id=3)",
        ),
        ("SELECT d.name v FROM emp e JOIN dept d ON e.dept = d.dept", "1.name, 0.dept=1.dept"),
        ("SELECT dept v FROM emp NATURAL JOIN dept", "0.dept, 0.name~1.name, 0.dept=1.dept"),
        ("SELECT x.* FROM dept, (SELECT id v FROM emp WHERE id = 1) x", "1.id, 1.id=1"),
        (
            "SELECT id v FROM emp UNION SELECT dept FROM dept UNION ALL SELECT NULL FROM dept",
            "0.id; 0.dept",
        ),
        ("SELECT DISTINCT id, name v FROM emp", "0.name"),
    ] {
        assert_eq!(resolved("postgres", sql), expected, "{sql}");
    }
}

#[test]
fn other_expressions_keep_their_text() {
    for (sql, expected) in [
        (
            "SELECT id v FROM emp e WHERE e.name = 'é''\\' AND id > 1.5",
            "0.id, 0.([name] = 'é''\\'), 0.([id] > 1.5)",
        ),
        ("SELECT id v FROM emp WHERE born < '2000-01-01'", "0.id, 0.([born] < '2000-01-01')"),
        ("SELECT lower(name)/**/|| id AS v FROM emp", "0.(lower([name])    || [id])"),
        ("SELECT id / dept AS v FROM emp", "0.([id] / [dept])"),
    ] {
        assert_eq!(resolved("postgres", sql), expected, "{sql}");
    }
    let sql = "SELECT `ID` v FROM emp WHERE id = 1 || id = 2 AND dept = 3";
    assert_eq!(resolved("mysql", sql), "0.id, 0.([id] = 1 || [id] = 2 AND [dept] = 3)");
    let sql = "SELECT [code] v FROM EMP WHERE \"Dept\"";
    assert_eq!(resolved("sqlite", sql), "0.Code, 0.(NOT (NOT ([dept])))");
}

#[test]
fn the_rest_is_opaque() {
    for sql in [
        "SELECT id v FROM emp LEFT JOIN dept USING (dept)",
        "SELECT max(id) v FROM emp",
        "SELECT lower(name) OVER () v FROM emp",
        "SELECT unnest(name) v FROM emp",
        "SELECT id v FROM emp GROUP BY id",
        "SELECT id v FROM emp LIMIT 1",
        "SELECT DISTINCT name v FROM emp",
        "SELECT DISTINCT ON (dept) id v FROM emp",
        "SELECT id / dept v FROM emp WHERE dept <> 0",
        "SELECT id v FROM emp, dept WHERE emp.name < dept.name",
        "SELECT id v FROM emp UNION ALL SELECT name FROM dept",
        "SELECT id v FROM emp EXCEPT SELECT dept FROM dept",
        "SELECT ctid v FROM emp",
        "SELECT ((( 'v",
    ] {
        assert_eq!(resolved("postgres", &format!("{sql} ;")), format!("opaque {sql}"));
    }
}

const TRIPLES_MAP: &str = "PREFIX rr: <http://www.w3.org/ns/r2rml#>
<#Dept> rr:logicalTable [ rr:tableName \"dept\" ]; rr:subjectMap [ rr:column \"name\" ] .
<#Emp> rr:logicalTable [ rr:tableName \"emp\" ]; rr:subject <s> ; rr:predicateObjectMap [
    rr:predicate <p> ;
";

#[test]
fn a_reference_joins_its_parent() {
    let text = format!(
        "{TRIPLES_MAP} rr:objectMap [ rr:parentTriplesMap <#Dept> ; rr:joinCondition
           [ rr:child 'dept'; rr:parent 'dept' ], [ rr:child 'id'; rr:parent 'name' ] ] ] ."
    );
    assert_eq!(
        show(&definitions("postgres", &text).unwrap()),
        "1.name, 0.dept=1.dept, 0.id~1.name"
    );
}

#[test]
fn a_wrong_letter_case_is_explained() {
    let text = format!("{TRIPLES_MAP}    rr:objectMap [ rr:column \"Code\" ]\n] .");
    let expected = "\
error: table `emp` has no column `Code`
 --> m:5:31
  |
5 |     rr:objectMap [ rr:column \"Code\" ]
  |                               ^^^^ did you mean `\"Code\"`?
  |
  = note: PostgreSQL reads a name in lower case, unless it stands in double quotes
  = note: its columns are id, name, Code, dept, born
  = note: in mapping <#Emp> of source `hr`";
    assert_eq!(definitions("postgres", &text).unwrap_err().to_string(), expected);
}

#[test]
fn mistakes_in_sql_come_together() {
    let sources =
        ["SELECT nmae v FROM emp", "SELECT * FROM epm", "SELECT id FROM emp", "SELECT 1; SELECT 2"];
    let errors = definitions("sqlite", &sources.map(obda).join("\n")).unwrap_err();
    let found: Vec<_> =
        errors.iter().map(|error| (&*error.message, error.hint.as_deref())).collect();
    let expected = [
        ("table `emp` has no column `nmae`", Some("did you mean `name`?")),
        ("source `hr` has no table `epm`", Some("did you mean `emp`?")),
        ("the source query has no column `v`", None),
        ("a source is one query, but more follows its `;`", None),
    ];
    assert_eq!(found, expected);
}
