//! Checks the SQL and the types of this connector without a server.

use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::{Type, Value};
use oxrdf::vocab::xsd;
use sqlparser::parser::Parser;

use super::dialect::OracleDialect;
use super::{introspect, types};
use crate::sql::Query;
use crate::sql::testing::Table;

fn table<const N: usize>(types: [&str; N]) -> Table<N> {
    Table::new(OracleDialect, types::column, types)
}

#[test]
fn every_type_is_read_by_sql_that_parses() {
    let Table { dialect, select, .. } =
        table(["DATE", "TIMESTAMP(6) WITH LOCAL TIME ZONE", "BOOLEAN", "CLOB", "NUMBER"]);
    let sql = dialect.statement(Query::Select(select)).unwrap().sql;
    Parser::parse_sql(&sqlparser::dialect::OracleDialect {}, &sql).unwrap();
}

#[test]
fn an_equality_of_texts_only_narrows() {
    for (ty, text, narrowed) in [
        ("CHAR", "a", Some("(t.\"k0\" IN ('a'))")),
        ("RAW", "0A", Some("(t.\"k0\" IN (HEXTORAW('0A')))")),
        ("NVARCHAR2", "é", None),
        ("VARCHAR2", "", None),
        ("CLOB", "a", None),
    ] {
        assert_eq!(table([ty]).narrowed(text).as_deref(), narrowed, "{ty} {text}");
    }
}

#[test]
fn a_timestamp_keeps_every_digit() {
    for (ty, scale) in
        [("TIMESTAMP(9) WITH TIME ZONE", Some(9)), ("TIMESTAMP(6)", None), ("DATE", None)]
    {
        assert_eq!(types::column("k", ty).scale, scale, "{ty}");
    }
}

#[test]
fn types_and_keys() {
    let columns = text_rows(&[
        "S|T|ID|NUMBER(18,0)|N|40",
        "S|T|BIG|NUMBER(38,0)|Y|40",
        "S|T|ANY|NUMBER||40",
        "S|T|DAY|DATE|N|40",
    ]);
    let keys = text_rows(&["S|T|A|ID", "S|T|A|BIG", "S|T|B|DAY", "SYS|X|C|Y"]);
    let schema = introspect::schema("db".into(), "S".into(), &columns, &keys);
    let [table] = &schema.relations[..] else { panic!("{:?}", schema.relations) };
    assert_eq!((&table.keys, table.rows), (&vec![vec![0, 1], vec![3]], Some(40)));
    assert_eq!(
        table.columns.iter().map(|it| (it.ty, it.datatype, it.nullable)).collect::<Vec<_>>(),
        [
            (Type::Int, xsd::INTEGER, false),
            (Type::Decimal, xsd::INTEGER, true),
            (Type::Decimal, xsd::DECIMAL, true),
            (Type::Timestamp, xsd::DATE_TIME, false)
        ]
    );
}

#[test]
fn an_oracle_date_is_read_and_compared_with_its_time_of_day() {
    let Table { dialect, mut select, columns: [day] } = table(["DATE"]);
    let noon = Value::Spelled(Type::Timestamp, "2024-03-09T12:00:00".into());
    let noon = dialect.literal(&noon).unwrap();
    select.filters = vec![dialect.call(&Op::Compare(Comparison::Less), &[day, noon]).unwrap()];
    assert_eq!(
        dialect.statement(Query::Select(select)).unwrap().sql.replace('"', ""),
        "SELECT t.k0 AS c0\nFROM s.t t\nWHERE (t.k0 < TIMESTAMP '2024-03-09 12:00:00')"
    );
}

fn text_rows(rows: &[&str]) -> Vec<Vec<String>> {
    rows.iter().map(|row| row.split('|').map(str::to_owned).collect()).collect()
}

#[test]
fn no_users_name_is_left_to_its_own_comparison() {
    assert!(!table([]).dialect.has_exact_text());
}
