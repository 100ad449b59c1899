//! CSV and JSON Lines as people save them.

use std::io::{BufRead, BufReader, Write};

use super::{obda, sql};
use crate::support::engine::{Engine, refusal};
use crate::support::write;

const CLEAN: &str = "code,name,price,day\n007,Café €,1234.5,2024-03-19\n010,\"a, \"\"b\"\"\",-0.25,2024-01-02\n011,,,\n";
const EXPECTED: [&str; 3] = [
    "\"007\"\t\"Café €\"\t1234.5\t\"2024-03-19\"^^date",
    "\"010\"\t\"a, \\\"b\\\"\"\t-0.25\t\"2024-01-02\"^^date",
    "\"011\"\t\t\t",
];

/// The rows of a table in these bytes as TSV, with short names for datatypes.
fn rows(bytes: impl AsRef<[u8]>, settings: &str, columns: &[&str]) -> Result<Vec<String>, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("data"), bytes).unwrap();
    let properties: Vec<String> =
        columns.iter().enumerate().map(|(at, name)| format!(":p{at} {{\"{name}\"}}")).collect();
    let target = format!(":row/{{\"{}\"}} {}", columns[0], properties.join(" ; "));
    write(&folder, "m.obda", &obda(&[(&target, "SELECT * FROM t")]));
    let engine = Engine::open(
        &folder,
        &format!(
            "sources.lake.mappings = 'm.obda'\n[sources.lake.tables.t]\npath = 'data'\n{settings}"
        ),
    )?;
    let optional: String =
        (1..columns.len()).map(|at| format!("OPTIONAL {{ ?r :p{at} ?v{at} }} ")).collect();
    let shown: String = (0..columns.len()).map(|at| format!("?v{at} ")).collect();
    let text = engine
        .written(&format!("SELECT {shown} {{ ?r :p0 ?v0 {optional} }} ORDER BY ?v0"), "tsv")?;
    Ok(text
        .replace("<http://www.w3.org/2001/XMLSchema#", "")
        .replace('>', "")
        .lines()
        .skip(1)
        .map(String::from)
        .collect())
}

fn table(bytes: impl AsRef<[u8]>, settings: &str) -> Result<Vec<String>, String> {
    rows(bytes, settings, &["code", "name", "price", "day"])
}

#[test]
fn each_way_of_saving_gives_the_clean_rows() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()
    };
    let german = "code;name;price;day\n007;Café €;1.234,5;19.03.2024\n010;\"a, \"\"b\"\"\";-0,25;02.01.2024\n011;;;\n";
    let windows = |c: char| if c == '€' { 0x80 } else { c as u8 };
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(CLEAN.as_bytes()).unwrap();
    let dated = |a: &str, b: &str| CLEAN.replace("2024-03-19", a).replace("2024-01-02", b);
    let json = r#"{"code":"007","name":"Caf\u00e9 €","price":1234.50,"day":"2024-03-19"}

        {"day":"2024-01-02","price":-0.25,"code":"010","name":"a, \"b\""}
        {"code":"011","price":null}"#;
    let texts = [
        CLEAN.to_owned(),
        german.to_owned(),
        format!("sep=;\r\n{}", german.replace('\n', "\r\n")),
        german.replace(';', "\t"),
        german.replace(';', "|").replace("1.234", "1\u{a0}234"),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace('\n', "\n\n,,,\n"),
        CLEAN.replace('\n', ",,\n"),
        format!("Prices, as of today\n\n{CLEAN}"),
        format!("Prices;;;\nExported;today;;\n;;;\n{german}"),
        CLEAN.replace("\n010", "\ncode,name,price,day\n010"),
        CLEAN.replace("1234.5", "\"1,234.50\"").replace("011,,,", "011,,N/A,NULL"),
        dated("19/03/2024", "2/1/2024"),
        dated("03/19/2024", "01/02/2024"),
        dated("19-Mar-2024", "\"January 2, 2024\""),
        dated("2024/03/19", "2024/1/2"),
        json.to_owned(),
    ];
    let others = [
        utf16(&format!("\u{feff}{german}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{json}"), u16::to_be_bytes),
        packed.finish().unwrap(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(others) {
        let text = String::from_utf8_lossy(&bytes).into_owned();
        assert_eq!(
            table(bytes, "").unwrap_or_else(|why| panic!("{text}\n{why}")),
            EXPECTED,
            "{text}"
        );
    }
    for (bytes, line, encoding) in [
        (CLEAN.chars().map(windows).collect(), "line 2", "windows-1252"),
        (utf16(CLEAN, u16::to_be_bytes), "line 1", "utf-16be"),
    ] {
        refusal(table(&bytes, ""), ["data`", line, "`encoding`"]).unwrap();
        assert_eq!(table(&bytes, &format!("encoding = '{encoding}'")).unwrap(), EXPECTED);
    }
}

#[test]
fn what_is_ambiguous_names_the_setting_that_settles_it() {
    let dated = |a: &str, b: &str| CLEAN.replace("2024-03-19", a).replace("2024-01-02", b);
    let bare = CLEAN.split_once('\n').unwrap().1;
    for (text, words, setting) in [
        (
            dated("19/03/24", "02/01/24"),
            &["line 2", "`19/03/24`", "`date_format`"][..],
            "date_format = '%d/%m/%y'",
        ),
        (
            bare.to_owned(),
            &["line 1", "`header`"],
            "header = false\ncolumns = ['code', 'name', 'price', 'day']",
        ),
        (format!("a,b,c\n{CLEAN}"), &["line 1", "`skip`"], "skip = 1"),
        (CLEAN.replace("011,,,", "011"), &["line 4", "1 cells", "`ragged`"], "ragged = true"),
        (
            CLEAN.replace("price,day", "name,day"),
            &["two columns", "`columns`"],
            "columns = ['code', 'name', 'price', 'day']",
        ),
    ] {
        refusal(
            table(&text, ""),
            words.iter().copied().chain(["table `t` of source `lake`", "data`"]),
        )
        .unwrap();
        assert_eq!(table(&text, setting).unwrap(), EXPECTED, "{setting}");
    }
    for (text, word, setting, expected) in [
        ("a;b\nx;1.234\n", "`decimal`", "decimal = ','", "1234"),
        ("a,b\nx,\"1,234\"\n", "`decimal`", "decimal = ','", "1.234"),
        (
            "a,b\nx,01/02/2024\n",
            "`date_format`",
            "date_format = '%m/%d/%Y'",
            "\"2024-01-02\"^^date",
        ),
        ("a,b\nx,01/02/2024\n", "`types.b`", "types.b = 'text'", "\"01/02/2024\""),
    ] {
        refusal(rows(text, "", &["a", "b"]), ["line 2", "column `b`", word]).unwrap();
        assert_eq!(rows(text, setting, &["a", "b"]).unwrap(), [format!("\"x\"\t{expected}")]);
    }
}

#[test]
fn values_keep_their_meaning() {
    for (cell, setting, expected) in [
        ("9223372036854775808", "", "\"9223372036854775808\"^^decimal"),
        ("1.5e-3", "", "1.5E-3"),
        ("12E3", "", "\"12E3\""),
        ("+4930123", "", "\"+4930123\""),
        ("555 123 456", "", "\"555 123 456\""),
        ("192.168.100.200", "", "\"192.168.100.200\""),
        ("1.2.10", "", "\"1.2.10\""),
        ("(0.25)", "", "-0.25"),
        ("0.25-", "", "-0.25"),
        ("(30)", "", "\"(30)\""),
        ("\"$1,234.50\"", "", "1234.5"),
        ("($5.25)", "", "-5.25"),
        ("-£3", "", "-3"),
        ("\"1.234,5 €\"", "", "1234.5"),
        ("12%", "", "0.12"),
        ("-0.5 %", "", "-0.005"),
        ("$5", "types.b = 'text'", "\"$5\""),
        ("2024-03-19 08:05:00.1234567", "", "\"2024-03-19T08:05:00.1234567\"^^dateTime"),
        ("１２．５", "", "12.5"),
        ("TRUE", "", "true"),
        ("NA", "", "\"NA\""),
        ("NA", "null = 'NA'", ""),
        ("007", "types.b = 'integer'", "7"),
        ("20240319", "", "20240319"),
        ("20240319", "types.b = 'date'", "\"2024-03-19\"^^date"),
        ("2024-03-19 08:05:00.250", "", "\"2024-03-19T08:05:00.25\"^^dateTime"),
        ("3/19/2024 12:05 AM", "", "\"2024-03-19T00:05:00\"^^dateTime"),
        ("2024-03-19T00:30:00+01:00", "", "\"2024-03-18T23:30:00Z\"^^dateTime"),
        ("\"one\r\ntwo\"", "", "\"one\\ntwo\""),
    ] {
        assert_eq!(
            rows(format!("a,b\nx,{cell}\n"), setting, &["a", "b"]).unwrap(),
            [format!("\"x\"\t{expected}")]
        );
    }
    let nested = r#"{"a": "x", "b": {"c": 0.1000000000000000000001, "d": [1, " "]}, "e": "12"}"#;
    let expected = "\"x\"\t0.1000000000000000000001\t\"[1,\\\" \\\"]\"\t\"12\"";
    assert_eq!(rows(nested, "", &["a", "b.c", "b.d", "e"]).unwrap(), [expected]);
}

#[test]
fn a_broken_file_is_refused_with_its_line() {
    for (bytes, setting, words) in [
        (&b"a,b\nx,1\ny,\"2\nz,3\n"[..], "", &["line 3", "never closed"][..]),
        (b"a,b\r\nx,1\r\n\r\ny,2,3\r\n", "", &["line 4", "3 cells"]),
        (b"a,b\nx,\xc3\xa9\ny,\xe9\n", "", &["line 3", "`encoding`"]),
        (b"a,b\nx,1\nx,2\n", "key = 'a'", &["line 3", "`key`"]),
        (b"a,b\nx,1\ny,two\n", "types.b = 'integer'", &["line 3", "`two`", "not an integer"]),
        (b"a,b\nw,1\nx,tbd\ny,2\nz,3\n", "", &["line 3", "column `b`", "`tbd`", "`null`"]),
        (b"a,b\nw,x1\nx,1.5\ny,2.5\nz,3\n", "", &["line 2", "column `b`", "`x1`"]),
        (b"a,b\nw,$1\nx,$2\ny,\xe2\x82\xac3\n", "", &["line 4", "column `b`"]),
        (b"a,b\nw,1%\nx,2%\ny,3\n", "", &["line 4", "column `b`"]),
        (b"{\"a\":1,\"b\":2}\n{\"a\":\n", "", &["line 2"]),
        (b"[{\"a\":1,\"b\":2}]", "", &["line 1", "no list"]),
        (b"PK\x03\x04 and so on", "", &["workbook"]),
        (b"\n\n", "", &["no rows"]),
    ] {
        refusal(rows(bytes, setting, &["a", "b"]), words.iter().copied()).unwrap();
    }
}

#[test]
fn a_changed_file_is_read_again() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "t.csv", "id\n1\n");
    write(&folder, "m.obda", &obda(&[(":t :id {id}", "SELECT id FROM t")]));
    let engine =
        Engine::open(&folder, "[sources.lake]\nmappings = 'm.obda'\ntables.t = 't.csv'").unwrap();
    let query = "SELECT ?id { :t :id ?id }";
    assert_eq!(engine.lines(query).unwrap(), ["1"]);
    write(&folder, "t.csv", "id\n1\n2\n");
    assert_eq!(engine.lines(query).unwrap(), ["1", "2"]);
    write(&folder, "t.csv", "id\n1\n2\nthree\n");
    refusal(engine.query(query), ["t.csv", "line 4", "`three`"]).unwrap();
}

#[test]
fn a_stray_value_fails_only_the_queries_that_read_it() {
    let folder = tempfile::tempdir().unwrap();
    write(
        &folder,
        "t.csv",
        "house,cost,due\n1,1.5,2024-01-01\n2a,#DIV/0!,soon\n3,2.5,2024-01-03\n",
    );
    let warnings = Engine::open(&folder, "sources.lake.tables.t = 't.csv'").unwrap().warnings();
    for warning in [
        "`2a` makes column `house` text",
        "`#DIV/0!` in column `cost` is read as NULL",
        "`soon` does not fit",
    ] {
        assert!(warnings.contains(&format!("line 3: {warning}")), "{warnings}");
    }
    let rows =
        |more: &str, text| sql(&folder, &format!("tables.t = {{ path = 't.csv'{more} }}"), text);
    assert_eq!(rows("", "SELECT max(house), sum(cost) FROM lake.t").unwrap(), ["3,4.0"]);
    refusal(
        rows("", "SELECT count(due) FROM lake.t"),
        ["t.csv", "line 3: column `due` has `soon`"],
    )
    .unwrap();
    assert_eq!(rows(", null = 'soon'", "SELECT count(due) FROM lake.t").unwrap(), ["2"]);
}

#[test]
fn a_stray_first_line_does_not_make_json_lines_csv() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "t.jsonl", "# export\n{\"a\":1,\"b\":2}\n{\"a\":3,\"b\":4}\n");
    let rows = sql(&folder, "tables.t = 't.jsonl'", "SELECT * FROM lake.t");
    refusal(rows, ["t.jsonl", "line 1", "JSON Lines"]).unwrap();
}

#[test]
fn a_column_that_appears_after_the_sample_is_there() {
    let folder = tempfile::tempdir().unwrap();
    let line = format!("{{\"id\":1,\"text\":\"{}\"}}\n", "x".repeat(1 << 20));
    write(&folder, "t.jsonl", &(line.repeat(18) + "{\"id\":2,\"late\":{\"cost\":2.5}}"));
    let query = "SELECT id, \"late.cost\" * 2 > 4 FROM lake.t WHERE id = 2";
    assert_eq!(sql(&folder, "tables.t = 't.jsonl'", query).unwrap(), ["2,true"]);
    let chosen = "tables.t = { path = 't.jsonl', columns = ['id'] }";
    assert_eq!(sql(&folder, chosen, "SELECT * FROM lake.t WHERE id = 2").unwrap(), ["2"]);
}

#[test]
fn a_file_is_read_over_http() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/prices.csv", listener.local_addr().unwrap());
    // A plain web server, which knows no ranges.
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let head: Vec<String> = BufReader::new(&client)
                .lines()
                .map_while(Result::ok)
                .take_while(|it| !it.is_empty())
                .collect();
            let body = if head.concat().starts_with("GET") { CLEAN } else { "" };
            _ = write!(
                client,
                "HTTP/1.1 200 OK\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
                CLEAN.len()
            );
        }
    });
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "m.obda", &obda(&[(":t :code {code}", "SELECT code FROM t")]));
    let engine =
        Engine::open(&folder, &format!("[sources.web]\nmappings = 'm.obda'\ntables.t = '{url}'"))
            .unwrap();
    assert_eq!(engine.lines("SELECT ?c { :t :code ?c }").unwrap(), ["007", "010", "011"]);
}
