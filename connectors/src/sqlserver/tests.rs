//! Checks the SQL and the types of this connector without a server.

use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::Value;
use sqlparser::parser::Parser;

use super::dialect::SqlServerDialect;
use super::types;
use crate::sql::testing::Table;
use crate::sql::{Query, Select};

fn table<const N: usize>(types: [&str; N]) -> Table<N> {
    Table::new(SqlServerDialect, types::column, types)
}

#[test]
fn every_type_is_read_by_sql_that_parses() {
    let Table { dialect, select, .. } =
        table(["datetime", "datetimeoffset(7)", "image", "xml", "time(7)", "bit", "date"]);
    let sql = dialect.statement(Query::Select(select)).unwrap().sql;
    Parser::parse_sql(&sqlparser::dialect::MsSqlDialect {}, &sql).unwrap();
}

#[test]
fn an_equality_of_texts_only_narrows() {
    for (ty, text, narrowed) in [
        ("varchar(0,0)", "Ré's ", Some("(t.\"k0\" IN (N'Ré''s '))")),
        ("varchar(0,0)", "a\\\nb", None),
        ("ntext(0,0)", "a", None),
        ("uniqueidentifier(0,0)", "no uuid", None),
    ] {
        assert_eq!(table([ty]).narrowed(text).as_deref(), narrowed, "{ty} {text}");
    }
}

#[test]
fn a_timestamp_keeps_every_digit() {
    for (ty, scale) in [
        ("datetime2(27,7)", Some(9)),
        ("datetimeoffset(7)", Some(9)),
        ("datetime2(26,6)", None),
        ("datetime(23,3)", None),
    ] {
        assert_eq!(types::column("k", ty).scale, scale, "{ty}");
    }
    let Table { columns, .. } = table(["datetime2(27,7)", "datetimeoffset(34,7)"]);
    let longest = format!("varchar({})", "2024-03-09 08:05:00.1234567".len());
    assert!(columns.iter().all(|column| column.to_string().contains(&longest)));
}

#[test]
fn sql_server_gets_predicates_only_as_conditions() {
    let Table { dialect, mut select, columns: [flag, id, _] } =
        table(["bit(1,0)", "int(10,0)", "money(19,4)"]);
    let seven = dialect.literal(&Value::Int(7)).unwrap();
    select.filters =
        vec![flag, dialect.call(&Op::Compare(Comparison::Less), &[id, seven]).unwrap()];
    let sql = dialect.statement(Query::Select(select)).unwrap().sql;
    assert_eq!(
        sql.replace('"', ""),
        "SELECT CASE WHEN (t.k0 = 1) THEN 1 WHEN NOT (t.k0 = 1) THEN 0 END AS c0, t.k1 AS c1, \
         CAST(t.k2 AS decimal(19, 4)) AS c2\nFROM s.t t\nWHERE (t.k0 = 1) AND (t.k1 < 7)"
    );
}

#[test]
fn what_is_not_certain_is_declined() {
    let Table { dialect, select, columns: [wide, id, moment] } =
        table(["decimal(38,0)", "int(10,0)", "datetime2(27,7)"]);
    assert!(dialect.call(&Op::Same, &[wide.clone(), wide]).is_none());
    assert!(dialect.call(&Op::Same, &[moment.clone(), moment]).is_none());
    assert!(dialect.call(&Op::Coalesce, &[id.clone(), id.clone()]).is_none());
    let keys = |count| (0..count).map(|key| dialect.literal(&Value::Int(key)).unwrap());
    let among = |count| dialect.call(&Op::In, &[vec![id.clone()], keys(count).collect()].concat());
    assert!(among(1000).is_some() && among(1001).is_none());
    for select in [
        Select { distinct: true, ..select.clone() },
        Select { limit: Some(1), ..select },
        Select::default(),
    ] {
        assert!(dialect.statement(Query::Select(select)).is_none());
    }
}

#[test]
fn no_users_name_is_left_to_its_own_comparison() {
    assert!(!table([]).dialect.has_exact_text());
}
