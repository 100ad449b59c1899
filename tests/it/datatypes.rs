//! Each column type of each database, under each datatype that a mapping may declare for it.

use oxrdf::{Literal, NamedNode, Term};

use crate::support::answer::XSD;
use crate::support::database::{Database, System, on_each_system};
use crate::support::engine::{Engine, Setup, refusal};
use crate::support::{Report, write};

const DATATYPES: &str = "boolean integer byte decimal double float date dateTime dateTimeStamp \
    time gYear gYearMonth gMonth gMonthDay gDay duration dayTimeDuration yearMonthDuration \
    hexBinary base64Binary";

struct Case {
    /// The column's type in SQLite, PostgreSQL and MySQL. It is empty where there is none.
    types: [&'static str; 3],
    value: &'static str,
    /// Pairs of a datatype and the lexical form, parted by `; `. A `!` marks an ill-typed literal.
    literals: &'static str,
    /// Whether each datatype that is not listed is refused.
    is_complete: bool,
}

const fn typed(types: [&'static str; 3], value: &'static str, literals: &'static str) -> Case {
    Case { types, value, literals, is_complete: true }
}

const fn partly(types: [&'static str; 3], value: &'static str, literals: &'static str) -> Case {
    Case { types, value, literals, is_complete: false }
}

const TEXT: [&str; 3] = ["TEXT", "TEXT", "VARCHAR(40)"];
const DOUBLE: [&str; 3] = ["DOUBLE", "DOUBLE PRECISION", "DOUBLE"];
const INTERVAL: [&str; 3] = ["", "INTERVAL", ""];

const CASES: &[Case] = &[
    typed(
        ["", "BOOLEAN", ""],
        "TRUE",
        "boolean true; integer 1; byte 1; decimal 1; double 1; float 1",
    ),
    partly(["BOOLEAN", "", "BOOLEAN"], "FALSE", "boolean false; integer 0; double 0"),
    typed(
        ["INTEGER"; 3],
        "1",
        "boolean true; integer 1; byte 1; decimal 1; double 1; float 1; date !1; gYear 0001; \
         gMonth --01; gDay ---01",
    ),
    partly(["INTEGER"; 3], "300", "boolean !300; byte !300; gYear 0300; gMonth !300"),
    partly(["INTEGER"; 3], "20240309", "date 2024-03-09"),
    partly(["INTEGER"; 3], "-43", "gYear -0043"),
    typed(
        ["DECIMAL(8,2)"; 3],
        "1.00",
        "boolean true; integer 1; byte 1; decimal 1; double 1; float 1; gYear 0001; gMonth --01; gDay ---01",
    ),
    partly(["DECIMAL(8,2)"; 3], "2.50", "boolean !2.5; integer !2.5; double 2.5; gYear !2.5"),
    typed(
        DOUBLE,
        "8",
        "boolean !8; integer 8; byte 8; decimal 8; double 8.0E0; float 8.0E0; gYear 0008; gMonth --08; gDay ---08",
    ),
    partly(DOUBLE, "0", "boolean false; integer 0"),
    partly(DOUBLE, "1e20", "integer 100000000000000000000; byte !100000000000000000000"),
    partly(DOUBLE, "0.1", "integer !0.1; decimal 0.1"),
    partly(["", "REAL", "FLOAT"], "2024", "integer 2024; gYear 2024"),
    partly(["", "DOUBLE PRECISION", ""], "'NaN'", "integer !NaN; decimal !NaN; double NaN"),
    typed(
        ["DATE"; 3],
        "'2024-03-09'",
        "date 2024-03-09; dateTime 2024-03-09T00:00:00; dateTimeStamp 2024-03-09T00:00:00Z; \
         gYear 2024; gYearMonth 2024-03; gMonth --03; gMonthDay --03-09; gDay ---09",
    ),
    typed(
        ["DATETIME", "TIMESTAMP", "DATETIME(3)"],
        "'2024-03-09 08:05:00.25'",
        "date 2024-03-09; dateTime 2024-03-09T08:05:00.25; dateTimeStamp 2024-03-09T08:05:00.25Z; \
         time 08:05:00.25; gYear 2024; gYearMonth 2024-03; gMonth --03; gMonthDay --03-09; gDay ---09",
    ),
    partly(
        ["DATETIME", "TIMESTAMPTZ", ""],
        "'2024-03-09T23:30:00-02:00'",
        "date 2024-03-10; dateTimeStamp 2024-03-10T01:30:00Z; time 01:30:00Z; gMonthDay --03-10",
    ),
    partly(["", "TIMESTAMP", ""], "'infinity'", "date !infinity; gYear !infinity; time !infinity"),
    partly(["", "", "DATETIME"], "'0000-00-00'", "date !0000-00-00"),
    typed(["TIME"; 3], "'08:05:00'", "time 08:05:00; duration PT8H5M; dayTimeDuration PT8H5M"),
    partly(["", "", "TIME"], "'-100:00:00'", "time !-100:00:00; duration -P4DT4H"),
    typed(
        ["", "", "YEAR"],
        "2024",
        "integer 2024; byte !2024; decimal 2024; double 2024; float 2024; gYear 2024",
    ),
    typed(
        INTERVAL,
        "'1 day 3 hours'",
        "time !1 day 03:00:00; duration P1DT3H; dayTimeDuration P1DT3H; yearMonthDuration !P1DT3H",
    ),
    partly(
        INTERVAL,
        "'14 months'",
        "duration P1Y2M; dayTimeDuration !P1Y2M; yearMonthDuration P1Y2M",
    ),
    partly(INTERVAL, "'0'", "duration PT0S; yearMonthDuration P0M"),
    partly(INTERVAL, "'1 month -2 days'", "duration !1 mon -2 days"),
    typed(
        ["", "MONEY", ""],
        "1200.25",
        "integer !1200.25; byte !1200.25; decimal 1200.25; double 1200.25; float 1200.25",
    ),
    typed(
        ["", "BIT(4)", "BIT(4)"],
        "B'0101'",
        "boolean !5; integer 5; byte 5; decimal 5; double 5; float 5",
    ),
    partly(["", "BIT(1)", "BIT(1)"], "B'1'", "boolean true; integer 1"),
    typed(["BLOB", "", "VARBINARY(4)"], "X'0AFF'", "hexBinary 0AFF; base64Binary Cv8="),
    typed(["", "BYTEA", ""], "'\\x0AFF'", "hexBinary 0AFF; base64Binary Cv8="),
    typed(["", "UUID", "UUID"], "'123e4567-e89b-12d3-a456-426614174000'", ""),
    partly(["", "CHAR(6)", "CHAR(6)"], "'42'", "integer 42; double 42"),
    partly(TEXT, "'007'", "integer 007; boolean !007; date !007"),
    partly(TEXT, "'Y'", "boolean true; integer !Y"),
    partly(TEXT, "'0'", "boolean 0"),
    partly(
        TEXT,
        "'2024-03-09 08:05'",
        "date 2024-03-09; dateTime 2024-03-09T08:05:00; time 08:05:00; gYearMonth 2024-03",
    ),
    partly(TEXT, "'2024-03-09'", "date 2024-03-09; dateTime 2024-03-09T00:00:00"),
    partly(TEXT, "'not a date at all'", "date !not a date at all; dateTime !not a date at all"),
];

on_each_system!(run);

fn run(system: System) {
    let mut database = Database::scratch(system);
    let mut report = Report::new(format!("datatypes/{}", system.name()));
    for (number, case) in CASES.iter().enumerate() {
        let sql_type = case.types[system as usize];
        if sql_type.is_empty() {
            continue;
        }
        database.execute(&format!(
            "CREATE TABLE t{number} (id INTEGER PRIMARY KEY, v {sql_type});
             INSERT INTO t{number} VALUES (1, {}), (2, NULL)",
            case.value
        ));
        for datatype in DATATYPES.split(' ') {
            let folder = tempfile::tempdir().unwrap();
            let mapping = format!(
                "[MappingDeclaration] @collection [[\nmappingId declared\n\
                 target <http://x/{{id}}> <http://x/v> {{v}}^^xsd:{datatype} .\n\
                 source SELECT * FROM t{number}\n]]"
            );
            let source = database.source("db").mapping(write(&folder, "m.obda", &mapping));
            let setup = Setup { sources: vec![source], ..Setup::default() };
            let listed = |pair: &'static str| pair.strip_prefix(datatype)?.strip_prefix(' ');
            let outcome = match case.literals.split("; ").find_map(listed) {
                Some(lexical) => check(setup, datatype, lexical),
                None if case.is_complete => {
                    refusal(Engine::load(setup), ["`declared`", "`v`", datatype])
                }
                None => continue,
            };
            report.record(&format!("{sql_type} {} as {datatype}", case.value), outcome);
        }
    }
    report.finish(100);
}

/// The column gives this literal, which finds itself, and is reported just if it is ill-typed.
fn check(setup: Setup, datatype: &str, lexical: &str) -> Result<(), String> {
    let datatype = NamedNode::new(format!("{XSD}{datatype}")).unwrap();
    let literal = Term::from(Literal::new_typed_literal(lexical.trim_start_matches('!'), datatype));
    let engine = Engine::load(setup)?;
    for pattern in [
        String::new(),
        format!("; <http://x/v> {literal}"),
        format!("FILTER (?v = {literal} || ?v != ?v)"),
        "; <http://x/v> ?w FILTER (sameTerm(?v, ?w))".to_owned(),
    ] {
        let query = format!("SELECT ?v {{ ?s <http://x/v> ?v {pattern} }}");
        let rows = engine.query(&query)?.rows;
        if rows != [[Some(literal.clone())]] {
            return Err(format!("{query} gives {rows:?}"));
        }
    }
    match engine.findings()? {
        found if found.contains("not valid for their datatype") == lexical.starts_with('!') => {
            Ok(())
        }
        found => Err(format!("validation gives: {found}")),
    }
}
