//! Text stays text: hostile strings as values, IRIs, patterns, names and the keys of joins.

use ontolake::oxrdf::Literal;

use crate::support::database::{Database, System};
use crate::support::elsewhere::{duckdb, trino};
use crate::support::engine::Engine;
use crate::support::random::Random;
use crate::support::servers::Servers;
use crate::support::write;

const PIECES: [&str; 36] = [
    "'",
    "''",
    "\"",
    "`",
    "\\",
    "\\\\",
    "\\'",
    "%",
    "_",
    ";",
    "--",
    "-- ",
    "#",
    "/*",
    "*/",
    "$$",
    "$1",
    "?",
    ":a",
    "\n",
    "\r",
    "\t",
    " ",
    "\u{1a}",
    "é",
    "縗'",
    "ʼ",
    "𝄞",
    "a",
    "A",
    "{",
    "}",
    "[",
    "(",
    "' OR '1'='1",
    "'); DROP TABLE t; --",
];
const ROWS: usize = 40;

fn hostile(random: &mut Random) -> String {
    (0..1 + random.below(4)).map(|_| random.pick(&PIECES)).collect()
}

/// How a system's own client makes the table, in ways that need no escaping of values.
struct Site<'a> {
    quote: &'a str,
    ty: &'a str,
    /// With `%` for the text in hexadecimal.
    text: &'a str,
}

const SQLITE: Site<'_> = Site { quote: "\"", ty: "TEXT", text: "CAST(X'%' AS TEXT)" };
const POSTGRES: Site<'_> =
    Site { quote: "\"", ty: "TEXT", text: "convert_from(decode('%', 'hex'), 'UTF8')" };
const MYSQL: Site<'_> = Site { quote: "`", ty: "VARCHAR(200)", text: "_utf8mb4 X'%'" };

impl Site<'_> {
    fn name(&self, name: &str) -> String {
        format!("{0}{1}{0}", self.quote, name.replace(self.quote, &self.quote.repeat(2)))
    }

    fn script(&self, [table, column]: [&str; 2], texts: &[String]) -> String {
        let row = |(id, text): (usize, &String)| {
            let hex: String = text.bytes().map(|byte| format!("{byte:02x}")).collect();
            format!("({id}, {})", self.text.replace('%', &hex))
        };
        let rows: Vec<String> = texts.iter().enumerate().map(row).collect();
        let (table, column) = (self.name(table), self.name(column));
        format!(
            "CREATE TABLE {table} (id INTEGER, {column} {});\nINSERT INTO {table} VALUES {};\n",
            self.ty,
            rows.join(", ")
        )
    }
}

fn r2rml([table, column]: [&str; 2], property: &str) -> String {
    let [table, column] = [table, column].map(|name| SQLITE.name(name));
    let hole = column.replace('\\', "\\\\").replace('{', "\\{").replace('}', "\\}");
    let [table, column, template] =
        [table, column, format!("http://x/{{{hole}}}")].map(Literal::from);
    format!(
        "@prefix rr: <http://www.w3.org/ns/r2rml#> .
        [] rr:logicalTable [ rr:tableName {table} ] ; rr:subjectMap [ rr:template {template} ] ;
           rr:predicateObjectMap [ rr:predicate <x:{property}> ; rr:objectMap [ rr:column {column} ] ],
                                 [ rr:predicate <x:{property}_id> ; rr:objectMap [ rr:column 'id' ] ] ."
    )
}

/// `load` runs a script, and gives the database's URL.
fn check(site: &Site<'_>, seed: u64, load: impl FnOnce(&str) -> String) {
    let (random, folder) = (&mut Random::new([seed, 11, 0, 0]), tempfile::tempdir().unwrap());
    let mut texts: Vec<String> = (0..ROWS).map(|_| hostile(random)).collect();
    texts.sort();
    texts.dedup();
    // Servers have their own rules for the characters of a name.
    let mut name = || {
        format!("n{}{}n", hostile(random), hostile(random))
            .to_lowercase()
            .replace(|c: char| c.is_control() || c.len_utf8() > 3, "")
    };
    let names = [name(), name()].map(|name| name.chars().take(24).collect::<String>() + "z");
    let names = names.each_ref().map(String::as_str);
    let url = load(&site.script(names, &texts));
    let mut keys = Database::scratch(System::Sqlite);
    keys.execute(&SQLITE.script(["k", "k"], &texts[..10]));
    write(&folder, "a.ttl", &r2rml(names, "v"));
    write(&folder, "k.ttl", &r2rml(["k", "k"], "key"));
    let project = format!(
        "planner.bind_joins = 'always'\nsources.a = {{ url = '{url}', mappings = 'a.ttl' }}\nsources.k = {{ url = '{}', mappings = 'k.ttl' }}",
        keys.url
    );
    let engine = Engine::open(&folder, &project).unwrap_or_else(|why| panic!("seed {seed}: {why}"));
    let ask = |pattern: &str, holds: &dyn Fn(&str) -> bool| {
        let query = format!("SELECT DISTINCT ?id {{ {pattern} ?s <x:v_id> ?id ; <x:v> ?v }}");
        let mut ids: Vec<String> =
            (0..texts.len()).filter(|id| holds(&texts[*id])).map(|id| id.to_string()).collect();
        ids.sort();
        assert_eq!(engine.lines(&query), Ok(ids), "seed {seed}: {query}");
    };
    ask("[] <x:key> ?v .", &|text| texts[..10].iter().any(|key| key == text));
    ask("?s <x:key> [] .", &|text| texts[..10].iter().any(|key| key == text));
    for _ in 0..12 {
        let (known, other) = (random.pick(&texts), hostile(random));
        let [a, b] = [&known, &other].map(|text| Literal::from(text.as_str()));
        let encoded =
            |c: char| match c.is_ascii_alphanumeric() || "-._~".contains(c) || !c.is_ascii() {
                true => c.to_string(),
                false => format!("%{:02X}", c as u32),
            };
        let iri: String = known.chars().map(encoded).collect();
        ask(&format!("<http://x/{iri}> <x:v> ?v ."), &|text| text == known);
        ask(&format!("FILTER (?v IN ({a}, {b}))"), &|text| text == known || text == other);
        ask(&format!("VALUES (?v ?n) {{ ({a} 1) ({b} 2) }}"), &|text| {
            text == known || text == other
        });
        ask(&format!("FILTER (?v < {b})"), &|text| *text < *other);
        ask(&format!("FILTER (CONTAINS(?v, {b}) || STRENDS(?v, {a}))"), &|text| {
            text.contains(&other) || text.ends_with(&known)
        });
        ask(&format!("FILTER (STRSTARTS(CONCAT(?v, {b}), {a}))"), &|text| {
            [text, &other].concat().starts_with(&known)
        });
        let escaped =
            |c: char| if r"\{}[]()*?$".contains(c) { format!("\\{c}") } else { c.to_string() };
        let pattern =
            Literal::from(format!("({})+", other.chars().map(escaped).collect::<String>()));
        ask(&format!("FILTER (REGEX(?v, {pattern}))"), &|text| text.contains(&other));
        ask(&format!("FILTER (REGEX(?v, {b}, 'q'))"), &|text| text.contains(&other));
    }
}

fn on(mut database: Database, site: &Site<'_>, seed: u64, mode: &str) {
    check(site, seed, |script| {
        database.execute(script);
        database.execute(&mode.replace(
            "NAME",
            url::Url::parse(&database.url).unwrap().path().trim_start_matches('/'),
        ));
        database.url.clone()
    });
}

#[test]
fn on_sqlite() {
    (0..2).for_each(|seed| on(Database::scratch(System::Sqlite), &SQLITE, seed, ""));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn on_postgres() {
    let modes = [
        "standard_conforming_strings = on",
        "standard_conforming_strings = off",
        "backslash_quote = off",
        "client_encoding = SJIS",
    ];
    for (seed, mode) in (10..).zip(modes) {
        let database = Database::scratch(System::Postgres);
        on(database, &POSTGRES, seed, &format!("ALTER DATABASE NAME SET {mode}"));
    }
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn on_mariadb() {
    let servers = Servers::start();
    for (seed, mode) in (20..).zip([
        "",
        "NO_BACKSLASH_ESCAPES",
        "ANSI",
        "ANSI_QUOTES,NO_BACKSLASH_ESCAPES,EMPTY_STRING_IS_NULL",
    ]) {
        on(
            servers.database(System::MySql),
            &MYSQL,
            seed,
            &format!("SET GLOBAL sql_mode = '{mode}'"),
        );
    }
}

#[test]
#[ignore = "needs MySQL"]
fn on_mysql_server() {
    on(Database::scratch_on_mysql_server(), &MYSQL, 30, "");
}

#[test]
#[ignore = "needs DuckDB"]
fn on_duckdb() {
    // A schema of the file's own name is ambiguous without its catalog.
    let folder = tempfile::tempdir().unwrap();
    let site = Site { text: "decode(from_hex('%'))", ..SQLITE };
    check(&site, 40, |script| duckdb(&folder.path().join("data.duckdb"), script));
}

#[test]
#[ignore = "needs Trino"]
fn on_trino() {
    let site = Site { ty: "VARCHAR", text: "from_utf8(from_hex('%'))", ..SQLITE };
    check(&site, 50, trino);
}

#[test]
fn a_spreadsheet_gets_no_formula_and_csv_stays_exact() {
    let engine = Engine::load(Default::default()).unwrap();
    let query = r#"SELECT ?v { VALUES ?v { -5 "=1+1" " @a" "a;-b" "-inf" "+1.5e3" "a-b" } }"#;
    let query = format!("{query} ORDER BY ?v");
    let rows = |format| engine.written(&query, format).unwrap().replace("\r\n", "|");
    assert_eq!(rows("csv"), "v|-5| @a|+1.5e3|-inf|=1+1|a-b|a;-b|");
    assert_eq!(rows("spreadsheet"), "\u{feff}v|-5| '@a|+1.5e3|'-inf|'=1+1|a-b|a;'-b|");
}
