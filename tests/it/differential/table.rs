//! Random tables of hostile values.

use crate::support::database::System;
use crate::support::random::Random;

pub(super) const TEXTS: [&str; 22] = [
    "a", "a", "A", "a ", "b", "B", "ab", "a-b", "b-a", "-", "", "1", "01", "it's", "\"q\"", "c\\d",
    "%", "a_", "é", "ß", "𝄞", "a/b",
];

pub(super) struct Column {
    pub name: &'static str,
    /// In SQLite, PostgreSQL and MySQL.
    types: [&'static str; 3],
    /// The natural datatype.
    pub datatype: &'static str,
    /// As RDF spells them.
    values: &'static [&'static str],
}

const fn integer(name: &'static str, values: &'static [&'static str]) -> Column {
    Column { name, types: ["INTEGER"; 3], datatype: "integer", values }
}

const fn text(name: &'static str, values: &'static [&'static str]) -> Column {
    Column { name, types: ["TEXT", "VARCHAR(40)", "VARCHAR(40)"], datatype: "string", values }
}

pub(super) const COLUMNS: [Column; 15] = [
    integer("id", &["1", "2", "3", "4", "5", "10", "11"]),
    integer("ref", &["1", "2", "3", "4", "10"]),
    integer("n", &["0", "1", "1", "2", "3", "-7", "10"]),
    integer("digit", &["0", "1"]),
    text("k", &["a", "A", "a ", "b", "a-b", "1", "2", "01", "é", "a/b"]),
    text("s", &TEXTS),
    text("code", &["1", "01", "+1", "2", "abc"]),
    text("kind", &["a", "b", "A", "B", "p", "q"]),
    text(
        "url",
        &[
            "http://x/a/1",
            "http://x/a/2",
            "http://x/A/1",
            "http://x/a/01",
            "http://x/b/1",
            "http://x/a/a%20",
        ],
    ),
    Column {
        name: "big",
        types: ["BIGINT"; 3],
        datatype: "integer",
        values: &[
            "9223372036854775807",
            "-9223372036854775808",
            "9007199254740993",
            "9007199254740992",
            "1",
        ],
    },
    Column {
        name: "d",
        types: ["DECIMAL(10,3)"; 3],
        datatype: "decimal",
        values: &["0", "1", "1.5", "-2.5", "0.125", "10"],
    },
    Column {
        name: "f",
        types: ["DOUBLE", "DOUBLE PRECISION", "DOUBLE"],
        datatype: "double",
        values: &["0.0E0", "1.0E0", "1.5E0", "-2.25E0", "1.0E3"],
    },
    Column {
        name: "dt",
        types: ["DATE"; 3],
        datatype: "date",
        values: &["2024-02-29", "2024-03-01", "1999-12-31", "9999-12-31"],
    },
    Column {
        name: "ts",
        types: ["DATETIME", "TIMESTAMP", "DATETIME(6)"],
        datatype: "dateTime",
        values: &["2024-02-29T00:00:00", "2024-02-29T23:59:59.5", "1969-12-31T08:05:00"],
    },
    Column { name: "flag", types: ["BOOLEAN"; 3], datatype: "boolean", values: &["true", "false"] },
];

pub(super) fn column(name: &str) -> usize {
    COLUMNS.iter().position(|column| column.name == name).unwrap()
}

pub(super) type Row = Vec<Option<&'static str>>;

/// Every table has all of [`COLUMNS`], and `rid`, which numbers the rows for the oracle.
pub(super) struct Table {
    pub name: String,
    /// Which database holds it.
    pub site: usize,
    pub system: System,
    pub rows: Vec<Row>,
    pub script: String,
    pub keyed_by_id: bool,
}

impl Table {
    pub fn new(random: &mut Random, site: usize, system: System, earlier: &[Table]) -> Table {
        let name = format!("t{}", earlier.len());
        let primary: &[&str] =
            random.pick(&[&["id"][..], &["id"], &["id"], &["id", "k"], &["id", "ref"], &[], &[]]);
        let unique = random.pick(&[None, None, Some("n"), Some("k"), Some("ref")]);
        let parent =
            earlier.iter().find(|it| it.site == site && it.keyed_by_id && !it.rows.is_empty());
        let parent = parent.filter(|_| random.chance(70));
        let required: Vec<bool> =
            COLUMNS.iter().map(|it| primary.contains(&it.name) || random.chance(35)).collect();

        let mut rows: Vec<Row> = Vec::new();
        for _ in 0..if random.chance(4) { 0 } else { 4 + random.below(7) } {
            let cell = |(column, required): (&Column, &bool)| {
                let value = match parent {
                    Some(parent) if column.name == "ref" => random.pick(&parent.rows)[0].unwrap(),
                    _ => random.pick(column.values),
                };
                (*required || random.chance(80)).then_some(value)
            };
            let fresh: Row = COLUMNS.iter().zip(&required).map(cell).collect();
            let row =
                if !rows.is_empty() && random.chance(15) { random.pick(&rows) } else { fresh };
            let clashes = |key: &[&str]| {
                !key.is_empty()
                    && rows.iter().any(|old| key.iter().all(|it| collide(old, &row, it)))
            };
            if !clashes(primary) && !clashes(unique.as_slice()) {
                rows.push(row);
            }
        }

        let mut parts = vec!["rid INTEGER NOT NULL".to_owned()];
        for (column, required) in COLUMNS.iter().zip(required) {
            let collation = match (column.name, system) {
                ("k" | "s", System::Sqlite) => random.word("BINARY NOCASE RTRIM"),
                ("k" | "s", System::Postgres) => random.word("\"default\" \"C\" caseless"),
                ("k" | "s", System::MySql) => {
                    random.word("utf8mb4_general_ci utf8mb4_bin utf8mb4_nopad_bin")
                }
                _ => "",
            };
            // `k` is joined with `k`, and the servers refuse to compare some pairs of collations.
            let collation = match (column.name, system) {
                ("k", System::Postgres) if earlier.len() % 2 == 1 => "",
                ("k", System::Postgres) => "caseless",
                ("k", System::MySql) if collation == "utf8mb4_bin" => "",
                _ => collation,
            };
            let collate =
                if collation.is_empty() { String::new() } else { format!(" COLLATE {collation}") };
            let null = if required { " NOT NULL" } else { "" };
            parts.push(format!("{} {}{collate}{null}", column.name, column.types[system as usize]));
        }
        parts
            .extend((!primary.is_empty()).then(|| format!("PRIMARY KEY ({})", primary.join(", "))));
        parts.extend(unique.map(|column| format!("UNIQUE ({column})")));
        parts.extend(
            parent.map(|parent| format!("FOREIGN KEY (ref) REFERENCES {} (id)", parent.name)),
        );
        let mut script = format!("CREATE TABLE {name} ({});\n", parts.join(", "));
        for (rid, row) in rows.iter().enumerate() {
            let cells =
                COLUMNS.iter().zip(row).map(|(column, cell)| match (cell, column.datatype) {
                    (None, _) => "NULL".to_owned(),
                    (Some(text), "string" | "date") => system.quote(text),
                    (Some(text), "dateTime") => system.quote(&text.replace('T', " ")),
                    (Some(text), _) => (*text).to_owned(),
                });
            script += &format!(
                "INSERT INTO {name} VALUES ({rid}, {});\n",
                cells.collect::<Vec<_>>().join(", ")
            );
        }
        Table { name, site, system, rows, script, keyed_by_id: primary == ["id"] }
    }
}

/// Whether some collation takes two cells for equal.
fn collide(a: &Row, b: &Row, name: &str) -> bool {
    let fold = |row: &Row| row[column(name)].map(|text| text.trim_end().to_lowercase());
    fold(a).is_some() && fold(a) == fold(b)
}
