//! Writes probes: small expressions with a known value, which show whether a server has a feature.
//!
//! A probe is written by the same code as a query's SQL, and reads no row of any table. What a
//! dialect declines anyway has no probe.

use ontolake_catalog::op::{Aggregate, Field, Op};
use ontolake_catalog::value::{Type, Value};

use super::dialect::list;
use super::feature::Feature;
use super::{Dialect, From, Query, Scalar, Select, Sort, Statement};
use crate::arrow_types::ColumnType;

/// Some collation takes two of these for equal: by case, padding, accents, normal form or width, or
/// because it knows no character beyond 16 bits. Only by code point is the first the least and the
/// last the greatest.
const LOOK_ALIKES: [&str; 9] = ["B", "a", "a ", "a\u{301}", "b", "á", "ａ", "𝄞", "𝄟"];
/// No double holds this, so a server that rounds it is found out.
const FINE_DECIMAL: &str = "9007199254740993.125";

#[derive(Clone)]
pub(crate) struct Probe {
    pub feature: Feature,
    pub sql: String,
    pub expected: Value,
}

fn spelled(ty: Type, text: &str) -> Value {
    Value::Spelled(ty, text.into())
}

impl Dialect {
    pub(crate) fn probes(&self) -> Vec<Probe> {
        if !self.capabilities.needs_probes {
            return Vec::new();
        }
        let mut probes = self.constant_probes();
        probes.extend(self.function_probes());
        if !self.capabilities.only_select_project_join {
            probes.extend(self.query_probes());
            probes.extend(self.collation_probes(None).into_iter().flatten());
        }
        probes
    }

    /// Writes a statement that gives one row, with a column for each probe.
    pub(crate) fn probe_statement(&self, probes: &[Probe]) -> Statement {
        let columns = probes.iter().enumerate().map(|(at, it)| format!("{} AS c{at}", it.sql));
        Statement {
            sql: format!("SELECT {}{}", list(columns, ",\n"), self.capabilities.one_row),
            types: probes.iter().map(|it| ColumnType::general(it.expected.ty())).collect(),
        }
    }

    /// Writes the probes for the equality and the order of texts. `like` is a query with one column
    /// `v` and no row. The texts then take the type and the collation of that column.
    pub(crate) fn collation_probes(&self, like: Option<String>) -> Option<[Probe; 2]> {
        self.capabilities.compares_texts.then_some(())?;
        let texts = LOOK_ALIKES.iter().map(|text| self.literal(&Value::text(*text)));
        let texts: Vec<Scalar> = texts.collect::<Option<_>>()?;
        let rows = texts.iter().map(|it| format!("SELECT {it} AS v{}", self.capabilities.one_row));
        let rows = list(like.into_iter().chain(rows), " UNION ALL ");
        let [least, plain, .., greatest] = &texts[..] else { return None };
        let equality = format!(
            "COUNT(DISTINCT q.v) = {} AND COUNT(CASE WHEN q.v = {plain} THEN 1 END) = 1",
            texts.len()
        );
        let order = format!("MIN(q.v) = {least} AND MAX(q.v) = {greatest}");
        Some([(Feature::TextEquality, equality), (Feature::TextOrder, order)].map(
            |(feature, test)| {
                let sql = format!("(SELECT CASE WHEN {test} THEN 1 ELSE 0 END FROM ({rows}) q)");
                Probe { feature, sql, expected: Value::Int(1) }
            },
        ))
    }

    /// Makes the probe that `scalar` has the `expected` value. Not every server gives booleans.
    fn probe(&self, feature: Feature, scalar: &Scalar, expected: Value) -> Probe {
        match expected {
            Value::Bool(truth) => {
                let sql = format!("CASE WHEN {scalar} THEN 1 ELSE 0 END");
                Probe { feature, sql, expected: Value::Int(truth.into()) }
            }
            _ => Probe { feature, sql: scalar.to_string(), expected },
        }
    }

    /// Writes the probes that names and constants come back as they were sent.
    fn constant_probes(&self) -> Vec<Probe> {
        let (name, one_row) = (self.system.identifier("Select"), self.capabilities.one_row);
        let sql = format!("(SELECT {name} FROM (SELECT 1 AS {name}{one_row}) q)");
        let mut probes = vec![Probe { feature: Feature::Quoting, sql, expected: Value::Int(1) }];
        let constants = [
            (Feature::Escaping, Value::text("it's \"a\" `b` -- /* ${c} ? :d")),
            (Feature::Escaping, Value::text(r"a\n\'\")),
            (Feature::Escaping, Value::text("a\nb\tc")),
            (Feature::Unicode, Value::text("é𝄞")),
            (Feature::Decimals, spelled(Type::Decimal, FINE_DECIMAL)),
            (Feature::Dates, spelled(Type::Date, "2024-02-03")),
            (Feature::Timestamps, spelled(Type::Timestamp, "2024-02-03T04:05:06.123456")),
            (Feature::Instants, spelled(Type::Instant, "2024-02-03T04:05:06.123456Z")),
        ];
        for (feature, value) in constants {
            probes.extend(self.literal(&value).map(|it| self.probe(feature, &it, value)));
        }
        use Type::*;
        for ty in [Bool, Int, Decimal, Double, Text, Date, Timestamp, Instant] {
            probes.extend(self.literal(&Value::Null(ty)).map(|null| {
                let test = Scalar::predicate(format!("({null} IS NULL)"), []);
                self.probe(Feature::Nulls, &test, Value::Bool(true))
            }));
        }
        probes
    }

    fn function_probes(&self) -> Vec<Probe> {
        let (text, int) = (|text: &str| Value::text(text), Value::Int);
        let decimal = |text| spelled(Type::Decimal, text);
        let (day, moment) =
            (spelled(Type::Date, "2024-02-03"), spelled(Type::Timestamp, "2024-02-03T04:05:06"));
        let mut cases = vec![
            (Op::ToDecimal, vec![int(i64::MAX)], decimal("9223372036854775807")),
            (Op::Add, vec![int(i64::MAX), decimal("1.5")], decimal("9223372036854775808.5")),
            (Op::Subtract, vec![int(-i64::MAX), int(9)], decimal("-9223372036854775816")),
            (
                Op::Multiply,
                vec![decimal(FINE_DECIMAL), decimal("0.000001")],
                decimal("9007199254.740993125"),
            ),
            (Op::Spell, vec![int(-i64::MAX)], text("-9223372036854775807")),
            (Op::Concat, vec![text("a "), text(""), text("1")], text("a 1")),
            (Op::Concat, vec![text("a"), Value::Null(Type::Text)], Value::Null(Type::Text)),
            (Op::Length, vec![text("é𝄞 ")], int(3)),
            (Op::Substring, vec![text("𝄞éab"), int(2), int(2)], text("éa")),
            (Op::Substring, vec![text("ab"), int(5)], text("")),
        ];
        for op in [Op::Contains, Op::StartsWith, Op::EndsWith] {
            for (part, is_found) in
                [("aé", true), ("", true), ("Aé", false), ("ae", false), ("%", false)]
            {
                cases.push((op.clone(), vec![text("aé"), text(part)], Value::Bool(is_found)));
            }
        }
        for (field, number) in [(Field::Year, 2024), (Field::Month, 2), (Field::Day, 3)] {
            for value in [&day, &moment] {
                cases.push((Op::Extract(field), vec![value.clone()], int(number)));
            }
        }
        cases.extend([day, decimal("1.5")].map(|it| (Op::Valid, vec![it], Value::Bool(true))));
        let probe = |(op, args, expected): (Op, Vec<Value>, Value)| {
            let mut args: Vec<Scalar> =
                args.iter().map(|it| self.literal(it)).collect::<Option<_>>()?;
            // The test would otherwise be left out.
            args[0].bounds.always_valid &= op != Op::Valid;
            Some(self.probe(Feature::of_operation(&op)?, &self.call(&op, &args)?, expected))
        };
        cases.into_iter().filter_map(probe).collect()
    }

    fn query_probes(&self) -> Vec<Probe> {
        let table = |values: &[Value]| {
            let rows = Vec::from_iter(values.iter().map(|it| vec![it.clone()]));
            let (from, mut columns) = self.values(&[Type::Int], &rows, "q")?;
            Some((from, columns.pop()?))
        };
        let second = |(from, key): (From, Scalar), column: Scalar, descending| Select {
            columns: vec![column],
            from: vec![from],
            order_by: vec![Sort { key, descending }],
            offset: 1,
            limit: Some(1),
            ..Select::default()
        };
        let numbers = || {
            let (from, column) = table(&[i64::MAX, 1, i64::MAX].map(Value::Int))?;
            Some((from, Scalar { not_null: true, ..column }))
        };
        let sliced = numbers().map(|it| second(it.clone(), it.1, false));
        let numbered = numbers().and_then(|(from, key)| {
            let number = self.row_number(&[], &[Sort { key, descending: true }])?;
            let numbered = Select { columns: vec![number], from: vec![from], ..Select::default() };
            let (from, mut columns) = self.derived(Query::Select(numbered), "r")?;
            let number = Scalar { not_null: true, ..columns.pop()? };
            Some(second((from, number.clone()), number, false))
        });
        let summed = numbers().and_then(|(from, column)| {
            let columns = vec![self.aggregate(&Aggregate::Sum, false, Some(&column))?];
            Some(Select {
                columns,
                from: vec![from],
                group_by: Some(Vec::new()),
                ..Select::default()
            })
        });
        let after_null = |descending| {
            let null = table(&[Value::Int(1), Value::Null(Type::Int)])?;
            Some(second(null.clone(), null.1, descending))
        };
        let queries = [
            (Feature::Queries, sliced, Value::Int(i64::MAX)),
            (Feature::NullOrder, after_null(false), Value::Int(1)),
            (Feature::NullOrder, after_null(true), Value::Null(Type::Int)),
            (Feature::RowNumbers, numbered, Value::Int(2)),
            (Feature::Sums, summed, spelled(Type::Decimal, "18446744073709551615")),
        ];
        let probe = |(feature, select, expected): (Feature, Option<Select>, Value)| {
            Some(Probe { feature, sql: format!("({})", self.select(select?)?.sql), expected })
        };
        let (sql, expected) = ("(1 = 1)".to_owned(), Value::Bool(true));
        let boolean = Probe { feature: Feature::Queries, sql, expected };
        queries.into_iter().filter_map(probe).chain([boolean]).collect()
    }
}
