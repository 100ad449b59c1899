//! Seeded random `.obda` mappings give the same graph as R2RML, and as `.obda` again.

use super::done;
use crate::support::answer::Literals;
use crate::support::database::{Database, System, on_each_system};
use crate::support::engine::{Engine, Setup};
use crate::support::random::Random;
use crate::support::{read, write};

const MAPPINGS: u64 = 8;

/// The first two rows differ only in where the `/` stands.
const TABLES: &str = r#"
    CREATE TABLE part (id integer PRIMARY KEY, a varchar(20), b varchar(20), lang varchar(9),
        url varchar(20), "Unit price" decimal(5, 2), "Made" date, maker integer);
    CREATE TABLE maker (id integer PRIMARY KEY, town varchar(9));
    INSERT INTO part VALUES (1, 'x/y', 'z', 'en', 'x:one', 1.50, '2020-02-29', 7),
        (2, 'x', 'y/z', 'DE-ch', 'two', 20, NULL, 7), (3, 'é {"}', NULL, NULL, NULL, NULL, NULL, 8),
        (4, '', 'x%2Fy', '', 'http://h/a#b', 0, '1999-12-31', 8);
    INSERT INTO maker VALUES (7, 'Oslo'), (8, NULL);
"#;

/// Some of these prefixes cannot be declared in Turtle, and `rr:` is not R2RML's.
const PREFIXES: &str = ": http://e/\na.b: http://e/a.\n1st: http://e/first#\nrr: http://e/rr/\n\
    near: relative/\nodd: http://e/{id}/\n";

const SOURCES: [&str; 4] = [
    "SELECT * FROM part",
    "SELECT * FROM part p JOIN (SELECT id AS k, town AS t, town AS t2 FROM maker) m ON m.k = p.maker;",
    "SELECT p.*, m.town, n.town FROM part p, maker m, maker n WHERE m.id = p.maker AND n.id = 7",
    "SELECT * FROM part -- It's \"\"\"all\"\"\".\n    WHERE a <> 'two\n lines' ORDER BY id",
];
const IRIS: [&str; 14] = [
    ":Thing",
    ":Patient.name.given",
    ":part/{id}",
    ":{a}-{b}",
    r":a\.{Made}\#",
    "a.b:c",
    "1st:x",
    "rr:{id}",
    "near:x",
    "odd:x",
    "<{url}>",
    "<part/{a}>",
    "<http://e/a/../b>",
    "<http://e/{Unit price}?é>",
];
const BLANKS: [&str; 5] = ["_:one", "_:{a}", "_:{a}/{b}", "_:x/{b}", r"_:n\{{id}"];
const TEXTS: [&str; 9] = [
    "{a}",
    "{id}",
    "{Unit price}",
    r#""{id}""#,
    r#""""#,
    r#""plain""#,
    r#""{a} \\{{b}\\}""#,
    r#""\"a\"\n\\\\ \r\t\u00e9\"""#,
    r#""{\"Unit price\"}\n'""#,
];
const LABELS: [&str; 7] =
    ["", "", "@en-GB", "@{lang}", "^^xsd:string", "^^rdfs:Literal", "^^:own.type"];
const CONSTANTS: [&str; 5] = ["7", "-01.50", "2e3", "TRUE", "{Made}^^xsd:date"];

fn node(random: &mut Random) -> &'static str {
    if random.chance(35) { random.pick(&BLANKS) } else { random.pick(&IRIS) }
}

fn triples(random: &mut Random) -> String {
    let pair = |random: &mut Random| match random.below(8) {
        0 => format!("a {}", random.pick(&IRIS)),
        1 | 2 => format!("{} {}", random.pick(&IRIS), node(random)),
        3 => format!(":p {}", random.pick(&CONSTANTS)),
        _ => format!(":p {}{}", random.pick(&TEXTS), random.pick(&LABELS)),
    };
    let pairs: Vec<String> = (0..4).map(|_| pair(random)).collect();
    let triples = format!("{} {} .", node(random), pairs.join(" ; "));
    if random.chance(25) {
        format!("GRAPH {} {{ {triples} }}", random.pick(&IRIS))
    } else {
        triples
    }
}

fn mapping(random: &mut Random) -> String {
    let entry = |source: &str| {
        let id = random.pick(&["", "mappingId m\n", "mappingId 100% <odd> #é\n"]);
        format!("{id}target {} {}\nsource {source}\n\n", triples(random), triples(random))
    };
    let entries = SOURCES.map(entry).concat();
    format!("[PrefixDeclaration]\n{PREFIXES}\n[MappingDeclaration] @collection [[\n{entries}]]\n")
}

on_each_system!(the_graph_stays_the_same);

fn the_graph_stays_the_same(system: System) {
    let mut database = Database::scratch(system);
    let quoted = TABLES.replace("\"Unit price\"", "`Unit price`").replace("\"Made\"", "Made");
    database.execute(if system == System::Postgres { TABLES } else { &quoted });
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for seed in 0..MAPPINGS {
        let original = mapping(&mut Random::new([seed, system as u64, 0, 0]));
        write(folder, "m.obda", &original);
        done(
            folder,
            &["mapping", "to-r2rml", "-i", "m.obda", "-o", "m.ttl", "--db-url", &database.url],
        );
        done(folder, &["mapping", "to-obda", "-i", "m.ttl", "-o", "back.obda"]);
        let graph = |name: &str| {
            let sources = vec![database.source("db").mapping(folder.join(name))];
            Engine::load(Setup { sources, ..Setup::default() })?.materialize()
        };
        let expected = graph("m.obda").unwrap_or_else(|error| panic!("{error}\n{original}"));
        assert!(expected.rows.len() > 20, "{original}");
        for name in ["m.ttl", "back.obda"] {
            if let Err(why) = graph(name).and_then(|it| it.same_as(&expected, Literals::Exact)) {
                panic!("seed {seed}: {why}\n{original}\n{}", read(folder.join(name)));
            }
        }
    }
}
