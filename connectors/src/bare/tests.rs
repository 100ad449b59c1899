use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::Value;
use sqlparser::dialect::{MsSqlDialect, OracleDialect};
use sqlparser::parser::Parser;

use super::*;
use crate::sql::{Dialect, Query, Scalar, Select};

fn texts(rows: &[&str]) -> Texts {
    rows.iter().map(|row| row.split('|').map(str::to_owned).collect()).collect()
}

/// A dialect, a SELECT from a table with columns of these types, and those columns.
fn table<const N: usize>(bare: Bare, types: [&str; N]) -> (Dialect, Select, [Scalar; N]) {
    let rows = types.iter().enumerate().map(|(at, ty)| format!("s|t|k{at}|{ty}||"));
    let rows: Vec<String> = rows.collect();
    let rows = texts(&rows.iter().map(String::as_str).collect::<Vec<_>>());
    let relation = bare.schema(&"db".into(), "s".into(), &rows, &Vec::new()).relations.remove(0);
    let dialect = Dialect::new(bare);
    let columns = std::array::from_fn(|at| dialect.column("t", &relation.columns[at]));
    let from = vec![dialect.table(&relation, "t")];
    (dialect, Select { from, columns: columns.to_vec(), ..Select::default() }, columns)
}

#[test]
fn sql_server_gets_predicates_only_as_conditions() {
    let (dialect, mut select, [flag, id, _]) =
        table(Bare::SqlServer, ["bit(1,0)", "int(10,0)", "money(19,4)"]);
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
fn every_type_is_read_by_sql_that_parses() {
    let types = ["datetime", "datetimeoffset(7)", "image", "xml", "time(7)", "bit", "date"];
    let (dialect, select, _) = table(Bare::SqlServer, types);
    Parser::parse_sql(&MsSqlDialect {}, &dialect.statement(Query::Select(select)).unwrap().sql)
        .unwrap();
    let types = ["DATE", "TIMESTAMP(6) WITH LOCAL TIME ZONE", "BOOLEAN", "CLOB", "NUMBER"];
    let (dialect, select, _) = table(Bare::Oracle, types);
    Parser::parse_sql(&OracleDialect {}, &dialect.statement(Query::Select(select)).unwrap().sql)
        .unwrap();
}

#[test]
fn an_equality_of_texts_only_narrows() {
    for (bare, ty, text, narrowed) in [
        (Bare::SqlServer, "varchar(0,0)", "Ré's ", Some("(t.\"k0\" IN (N'Ré''s '))")),
        (Bare::SqlServer, "varchar(0,0)", "a\\\nb", None),
        (Bare::SqlServer, "ntext(0,0)", "a", None),
        (Bare::SqlServer, "uniqueidentifier(0,0)", "no uuid", None),
        (Bare::Oracle, "CHAR", "a", Some("(t.\"k0\" IN ('a'))")),
        (Bare::Oracle, "RAW", "0A", Some("(t.\"k0\" IN (HEXTORAW('0A')))")),
        (Bare::Oracle, "NVARCHAR2", "é", None),
        (Bare::Oracle, "VARCHAR2", "", None),
        (Bare::Oracle, "CLOB", "a", None),
    ] {
        let (dialect, _, [column]) = table(bare, [ty]);
        let wider = dialect.literal(&Value::text(text)).and_then(|constant| {
            assert!(dialect.call(&Op::Same, &[column.clone(), constant.clone()]).is_none());
            dialect.superset(&Op::Same, &[constant, column])
        });
        assert_eq!(wider.map(|it| it.to_string()).as_deref(), narrowed, "{ty} {text}");
    }
}

#[test]
fn what_is_not_certain_is_declined() {
    let (dialect, select, [wide, id, moment]) =
        table(Bare::SqlServer, ["decimal(38,0)", "int(10,0)", "datetime2(27,7)"]);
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
fn types_and_keys() {
    let columns = texts(&[
        "S|T|ID|NUMBER(18,0)|N|40",
        "S|T|BIG|NUMBER(38,0)|Y|40",
        "S|T|ANY|NUMBER||40",
        "S|T|DAY|DATE|N|40",
    ]);
    let keys = texts(&["S|T|A|ID", "S|T|A|BIG", "S|T|B|DAY", "SYS|X|C|Y"]);
    let schema = Bare::Oracle.schema(&"db".into(), "S".into(), &columns, &keys);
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
fn values_get_our_spelling() {
    for (text, ty, spelled) in [
        ("-500e-4", Type::Decimal, "-0.05"),
        (".5", Type::Decimal, "0.5"),
        ("1000e-0", Type::Decimal, "1000"),
        ("2024-03-09 08:05:00.000", Type::Timestamp, "2024-03-09T08:05:00"),
        ("2024-03-09 08:05:00.250000", Type::Instant, "2024-03-09T08:05:00.25Z"),
        ("2024-03-09 08:05:00.1234567", Type::Timestamp, "2024-03-09T08:05:00.1234567"),
    ] {
        let mut scratch = String::new();
        let Some(Cell::Spelled(own)) = cell(Some(text), ty, &mut scratch) else { panic!("{text}") };
        assert_eq!(own, spelled);
    }
}

#[test]
fn an_oracle_date_is_read_and_compared_with_its_time_of_day() {
    let (dialect, mut select, [day]) = table(Bare::Oracle, ["DATE"]);
    let noon = Value::Spelled(Type::Timestamp, "2024-03-09T12:00:00".into());
    let noon = dialect.literal(&noon).unwrap();
    select.filters = vec![dialect.call(&Op::Compare(Comparison::Less), &[day, noon]).unwrap()];
    assert_eq!(
        dialect.statement(Query::Select(select)).unwrap().sql.replace('"', ""),
        "SELECT t.k0 AS c0\nFROM s.t t\nWHERE (t.k0 < TIMESTAMP '2024-03-09 12:00:00')"
    );
}

#[test]
fn a_timestamp_keeps_every_digit() {
    for (bare, ty, scale) in [
        (Bare::SqlServer, "datetime2(27,7)", Some(9)),
        (Bare::SqlServer, "datetimeoffset(7)", Some(9)),
        (Bare::SqlServer, "datetime2(26,6)", None),
        (Bare::SqlServer, "datetime(23,3)", None),
        (Bare::Oracle, "TIMESTAMP(9) WITH TIME ZONE", Some(9)),
        (Bare::Oracle, "TIMESTAMP(6)", None),
        (Bare::Oracle, "DATE", None),
    ] {
        assert_eq!(bare.column("k", ty).scale, scale, "{ty}");
    }
    let (_, _, columns) = table(Bare::SqlServer, ["datetime2(27,7)", "datetimeoffset(34,7)"]);
    let longest = format!("varchar({})", "2024-03-09 08:05:00.1234567".len());
    assert!(columns.iter().all(|column| column.to_string().contains(&longest)));
}
