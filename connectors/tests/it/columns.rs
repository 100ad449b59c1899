//! Column types and constraints, as the catalog and a described query give them.

use ontolake_catalog::schema::{Column, ColumnSql, NativePiece, Relation, RelationName};
use ontolake_catalog::value::Type;
use ontolake_connectors::sql::Select;
use ontolake_connectors::{Options, Source};
use oxrdf::vocab::xsd;

use crate::harness::{Database, System, hostile, on_each_system, printed};

async fn content(db: &Database, relation: &Relation) -> Vec<String> {
    let (table, columns) = db.scan_relation(relation, "t");
    printed(&db.select(Select { columns, from: vec![table], ..Select::default() }).await)
}

/// Each case is a declared type, a value, and the type, datatype and spelling to expect.
async fn check_types(system: System, preamble: &str, cases: &[(&str, &str, &str)]) {
    check_types_in("types", system, preamble, cases).await;
}

async fn check_types_in(name: &str, system: System, preamble: &str, cases: &[(&str, &str, &str)]) {
    let declared: Vec<_> =
        cases.iter().enumerate().map(|(i, (ty, ..))| format!("k{i} {ty}")).collect();
    let values: Vec<_> = cases.iter().map(|(_, value, _)| *value).collect();
    let script = format!(
        "{preamble} CREATE TABLE t ({});\nINSERT INTO t VALUES ({})",
        declared.join(", "),
        values.join(", ")
    );
    let db = Database::create(system, name, &script).await;
    let row = content(&db, db.relation("t")).await.concat();
    let found = db.relation("t").columns.iter().zip(row.split('|')).map(|(column, spelling)| {
        format!(
            "{} {} {spelling}",
            column.ty.name(),
            column.datatype.as_str().rsplit('#').next().unwrap()
        )
    });
    assert_eq!(found.collect::<Vec<_>>(), cases.iter().map(|case| case.2).collect::<Vec<_>>());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn postgres_values_at_the_ends_of_their_native_forms() {
    let nines = |digits| "9".repeat(digits);
    let [nines_18, nines_38, nines_76, nines_77] = [18, 38, 76, 77].map(nines);
    let numbers = [
        ("numeric(18)", &*format!("-{nines_18}")),
        ("numeric(18,18)", &format!("0.{nines_18}")),
        ("numeric(38)", &nines_38),
        ("numeric(76,38)", &format!("-{nines_38}.{nines_38}")),
        ("numeric(76)", &nines_76),
        ("numeric(77)", &nines_77),
        ("numeric(15,2)", "NaN"),
        ("numeric(40,2)", "NaN"),
        ("numeric(15,2)", "0"),
        ("numeric(15,2)", "100000000"),
        ("numeric(15,3)", "-10000.001"),
        ("numeric(2,7)", "0.0000012"),
        ("numeric(60,50)", "1.5"),
    ];
    let numbers = numbers.map(|(ty, text)| (ty, text, format!("decimal decimal {text}")));
    let moments = [
        ("date", "5874897-12-31", "date date 5874897-12-31"),
        ("date", "4714-11-24 BC", "date date -4713-11-24"),
        ("date", "-infinity", "date date -infinity"),
        ("timestamp", "294276-12-31 23:59:59.5", "timestamp dateTime 294276-12-31T23:59:59.5"),
        ("timestamptz", "0001-02-29 00:00:00+00 BC", "instant dateTime 0000-02-29T00:00:00Z"),
        ("timestamptz", "infinity", "instant dateTime infinity"),
    ];
    let cases = numbers.iter().map(|(ty, text, read)| (*ty, *text, &**read)).chain(moments);
    let cases = Vec::from_iter(cases.map(|(ty, text, read)| (ty, format!("'{text}'"), read)));
    let cases = Vec::from_iter(cases.iter().map(|(ty, literal, read)| (*ty, &**literal, *read)));
    check_types_in("extremes", System::Postgres, "", &cases).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn postgres_types() {
    let cases = [
        (
            "numeric",
            "-12345678901234567890.000012300",
            "decimal decimal -12345678901234567890.0000123",
        ),
        ("numeric(3,-4)", "1230000", "decimal decimal 1230000"),
        ("price", "0.5", "decimal decimal 0.5"),
        ("real", "70.22", "double double 7.022E1"),
        ("oid", "4294967295", "int integer 4294967295"),
        ("char(4)", "'ab'", "text string ab  "),
        ("bytea", r"'\x0aff'", "text hexBinary 0AFF"),
        ("date", "'0044-03-15 BC'", "date date -0043-03-15"),
        ("timestamptz", "'2024-03-09 08:05:00.250+01'", "instant dateTime 2024-03-09T07:05:00.25Z"),
        ("timetz", "'08:05:00+01'", "text time 08:05:00+01:00"),
        ("interval", "'1 day'", "text string 1 day"),
        ("integer[]", "'{1,2}'", "text string {1,2}"),
        ("bit(3)", "B'101'", "text string 101"),
        ("point", "'(1,2)'", "text string (1,2)"),
        ("name", "'n'", "text string n"),
    ];
    check_types(System::Postgres, "CREATE DOMAIN price AS numeric(6,2);", &cases).await;
}

#[tokio::test]
#[ignore = "needs MariaDB"]
async fn mysql_types() {
    let cases = [
        ("bigint unsigned", "18446744073709551615", "decimal integer 18446744073709551615"),
        ("decimal(6,2) zerofill", "0.5", "decimal decimal 0.5"),
        ("float", "16777216", "double double 1.6777216E7"),
        ("float", "70.22", "double double 7.022E1"),
        ("boolean", "1", "int boolean 1"),
        ("bit(4)", "5", "text string 0101"),
        ("blob", "X'0AFF'", "text hexBinary 0AFF"),
        ("datetime", "'0000-00-00'", "timestamp dateTime 0000-00-00 00:00:00"),
        ("timestamp(3)", "'2024-03-09 08:05:00.25'", "instant dateTime 2024-03-09T08:05:00.25Z"),
        ("time", "'08:05:00'", "text time 08:05:00"),
        ("year", "2024", "text gYear 2024"),
        ("set('a','b')", "'a,b'", "text string a,b"),
        ("json", "'[1]'", "text string [1]"),
        ("point", "POINT(1, 2)", "text string POINT(1 2)"),
    ];
    check_types(System::MySql, "", &cases).await;
}

#[tokio::test]
async fn sqlite_types() {
    let cases = [
        ("integer", "'n/a'", "text integer n/a"),
        ("decimal(6,2)", "12.50", "decimal decimal 12.5"),
        ("boolean", "1", "int boolean 1"),
        ("date", "'2023-02-29'", "text date 2023-02-29"),
        ("datetime", "'2024-03-09 08:05:00.250'", "timestamp dateTime 2024-03-09T08:05:00.25"),
        ("datetime", "'2024-03-09T08:05:00+01:00'", "instant dateTime 2024-03-09T07:05:00Z"),
        ("text", "CAST(X'61FF' AS text)", "text string a\u{fffd}"),
        ("", "1.5", "double double 1.5E0"),
    ];
    check_types(System::Sqlite, "", &cases).await;
}

async fn a_boolean_column_with_another_number_in_its_last_row_keeps_its_numbers(system: System) {
    let script = format!(
        "CREATE TABLE t (open BOOLEAN, stars BOOLEAN, debt BOOLEAN);
        INSERT INTO t VALUES {}(NULL, 4, -1)",
        "(1, 0, 1), (0, 1, NULL), ".repeat(6000)
    );
    let db = Database::create(system, "booleans", &script).await;
    let datatypes = Vec::from_iter(db.relation("t").columns.iter().map(|it| it.datatype));
    assert_eq!(datatypes, [xsd::BOOLEAN, xsd::INTEGER, xsd::INTEGER], "{system:?}");
}

#[tokio::test]
async fn sqlite_booleans() {
    a_boolean_column_with_another_number_in_its_last_row_keeps_its_numbers(System::Sqlite).await;
}

#[tokio::test]
#[ignore = "needs MariaDB"]
async fn mysql_booleans() {
    a_boolean_column_with_another_number_in_its_last_row_keeps_its_numbers(System::MySql).await;
}

on_each_system!(a_described_query_reads_like_its_table);

async fn a_described_query_reads_like_its_table(system: System) {
    let db = hostile(system, "described").await;
    let table = db.relation("t");
    let sql = "SELECT * FROM t -- all of it";
    let columns = db.source.describe(sql).await.unwrap();
    let facts = |c: &Column| {
        (
            c.ty,
            // Only a table is scanned for whether its TINYINT(1) is a boolean.
            Some(c.datatype).filter(|_| c.native_type != "tinyint(1)"),
            c.scale,
            c.collation.clone().filter(|_| !c.native_type.starts_with(['e', 'o'])),
        )
    };
    assert_eq!(
        columns.iter().map(facts).collect::<Vec<_>>(),
        table.columns.iter().map(|c| facts(c)).collect::<Vec<_>>()
    );
    let columns = columns.into_iter().map(Into::into).collect();
    let query =
        Relation { name: RelationName::Query(sql.to_owned()), columns, ..Relation::clone(table) };
    assert_eq!(content(&db, &query).await, content(&db, table).await);

    let pieces = vec![NativePiece::Column("k0".into()), NativePiece::Sql(" = 'B'".into())];
    let native = Column { sql: ColumnSql::Native(pieces), ..Column::new("", Type::Bool) };
    let mut truths = content(&db, &Relation { columns: vec![native.into()], ..query }).await;
    truths.dedup();
    assert_eq!(truths, ["NULL", "false", "true"]);

    let error = db.source.describe("SELECT nowhere FROM t").await.unwrap_err();
    assert!(error.reason().contains("nowhere"), "{error}");
}

on_each_system!(only_constraints_that_hold);

async fn only_constraints_that_hold(system: System) {
    let common =
        "CREATE TABLE p (id integer PRIMARY KEY, code varchar(9) NOT NULL UNIQUE, n integer);
        CREATE TABLE c (p integer, code varchar(9), n integer, UNIQUE (code, p),
            FOREIGN KEY (p) REFERENCES p (id), FOREIGN KEY (code) REFERENCES p (code));\n";
    let partial =
        "CREATE UNIQUE INDEX i ON c (n) WHERE n > 0; CREATE UNIQUE INDEX j ON c (p, abs(n));";
    let postgres = "CREATE UNIQUE INDEX k ON p (n); ALTER TABLE c ADD FOREIGN KEY (n) REFERENCES p (n) NOT VALID;
        CREATE TABLE base (id integer PRIMARY KEY); CREATE TABLE heir () INHERITS (base);";
    let (more, enforced) = match system {
        System::Sqlite => (partial.to_owned(), vec![]),
        System::Postgres => (format!("{partial} {postgres}"), vec![vec![0], vec![1]]),
        System::MySql => (String::new(), vec![]),
    };
    let db = Database::create(system, "constraints", &format!("{common}{more}")).await;
    let nullable: Vec<bool> =
        db.relation("p").columns.iter().map(|column| column.nullable).collect();
    assert_eq!(nullable, [false, false, true]);
    assert_eq!(db.relation("p").keys[..2], [[0], [1]]);
    assert_eq!(db.relation("c").keys, [[1, 0]]);
    let foreign_keys: Vec<_> =
        db.relation("c").foreign_keys.iter().map(|key| key.columns.clone()).collect();
    assert_eq!(foreign_keys, enforced);
    assert!(system != System::Postgres || db.relation("base").keys.is_empty());

    let trusting = Options { url: db.url.clone(), trust_foreign_keys: true, ..Options::default() };
    let schema = Source::connect("db", &trusting)
        .await
        .unwrap()
        .introspect(|name| name.len() == 1)
        .await
        .unwrap();
    let trusted: usize = schema.relations.iter().map(|relation| relation.foreign_keys.len()).sum();
    assert_eq!(trusted, if system == System::Postgres { 3 } else { 2 });
}
