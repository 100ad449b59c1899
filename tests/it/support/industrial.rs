//! A generated specification of the size and shape that large organisations have: 90 tables,
//! 110 views over them, mappings that mostly join views, and deep hierarchies.

use std::collections::HashSet;

use oxrdf::vocab::rdf;
use oxrdf::{GraphName, NamedNode, Quad};
use serde_json::json;
use tempfile::TempDir;

use super::database::Database;
use super::engine::Setup;
use super::random::Random;
use super::write;

const TABLES: usize = 90;
const VIEWS: usize = 110;
const IDS: usize = 200;
const STATES: usize = 8;
const DEPTH: usize = 12;

pub struct Specification {
    pub setup: Setup,
    mappings: Vec<Mapping>,
    _folder: TempDir,
}

/// It maps the class `C{hierarchy}_{level}` or the property `p{hierarchy}_{level}`, which is
/// below that of each smaller level.
struct Mapping {
    letter: char,
    hierarchy: usize,
    level: usize,
    /// `@` stands before a view's number.
    sql: String,
}

impl Specification {
    /// Replaces what the database holds. It gets each lens `lens7` as a view `view7` too.
    pub fn new(database: &mut Database, mappings: usize, hierarchies: usize) -> Specification {
        let (mut random, folder) = (Random::new([0; 4]), tempfile::tempdir().unwrap());
        let mut script: String = (0..TABLES).map(|index| table(&mut random, index)).collect();
        let mut lenses = Vec::new();
        for index in 0..VIEWS {
            let sql = view(&mut random, index);
            script += &format!("CREATE VIEW view{index} AS {};\n", sql.replace('@', "view"));
            lenses.push(json!({
                "type": "SQLLens",
                "name": [format!("lens{index}")],
                "query": sql.replace('@', "lens"),
                "uniqueConstraints": {"added": [{"name": "key", "determinants": ["id"]}]},
            }));
        }
        database.clear();
        database.execute(&script);

        let mappings: Vec<Mapping> =
            (0..mappings).map(|_| Mapping::new(&mut random, hierarchies)).collect();
        let entries: String =
            mappings.iter().enumerate().map(|(id, mapping)| mapping.entry(id)).collect();
        let obda = format!(
            "[PrefixDeclaration]\n: http://x/\n\n[MappingDeclaration] @collection [[\n{entries}]]"
        );
        let mut ontology =
            "PREFIX : <http://x/> PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>\n"
                .to_owned();
        for (at, level) in (0..hierarchies).flat_map(|at| (1..DEPTH).map(move |level| (at, level)))
        {
            let above = level - 1;
            ontology += &format!(":C{at}_{level} rdfs:subClassOf :C{at}_{above} .\n");
            ontology += &format!(":p{at}_{level} rdfs:subPropertyOf :p{at}_{above} .\n");
        }
        let source = database.source("db").mapping(write(&folder, "mapping.obda", &obda));
        let source =
            source.lenses(write(&folder, "lenses.json", &json!({"relations": lenses}).to_string()));
        let ontology = vec![write(&folder, "ontology.ttl", &ontology)];
        Specification {
            setup: Setup { sources: vec![source], ontology, ..Setup::default() },
            mappings,
            _folder: folder,
        }
    }

    /// The graph, inferred triples included, from what the database says of its own views.
    pub fn graph(&self, database: &mut Database) -> HashSet<Quad> {
        let iri = |name: String| NamedNode::new(format!("http://x/{name}")).unwrap();
        let mut graph = HashSet::new();
        for Mapping { letter, hierarchy, level, sql } in &self.mappings {
            for row in database.rows(&sql.replace('@', "view")) {
                let [subject, object] = [0, 1].map(|at| iri(format!("thing/{}", row[at])));
                for name in (0..=*level).map(|level| iri(format!("{letter}{hierarchy}_{level}"))) {
                    let (predicate, object) = if *letter == 'C' {
                        (rdf::TYPE.into(), name)
                    } else {
                        (name, object.clone())
                    };
                    graph.insert(Quad::new(
                        subject.clone(),
                        predicate,
                        object,
                        GraphName::DefaultGraph,
                    ));
                }
            }
        }
        graph
    }
}

fn table(random: &mut Random, index: usize) -> String {
    let row = |id| {
        random
            .chance(50)
            .then(|| format!("({id}, {}, {})", random.below(IDS), random.below(STATES)))
    };
    format!(
        "CREATE TABLE table{index} (id INTEGER PRIMARY KEY, link INTEGER NOT NULL, state INTEGER);\n\
         INSERT INTO table{index} VALUES {};\n",
        (0..IDS).filter_map(row).collect::<Vec<_>>().join(", ")
    )
}

fn view(random: &mut Random, index: usize) -> String {
    let [a, b, state] = [index % TABLES, random.below(TABLES), random.below(STATES)];
    match random.below(10) {
        _ if index >= TABLES => format!("SELECT id, link, state FROM @{a} WHERE state <> {state}"),
        0..6 => format!("SELECT id, link, state FROM table{a} WHERE state <> {state}"),
        6..9 => {
            format!("SELECT a.id, b.link, a.state FROM table{a} a JOIN table{b} b ON a.id = b.id")
        }
        _ => format!("SELECT id, MAX(link) AS link, MIN(state) AS state FROM table{a} GROUP BY id"),
    }
}

impl Mapping {
    fn new(random: &mut Random, hierarchies: usize) -> Mapping {
        let [a, b, state] = [VIEWS, VIEWS, STATES].map(|bound| random.below(bound));
        let sql = match random.chance(85) {
            true => format!(
                "SELECT a.id, b.link FROM @{a} a JOIN @{b} b ON a.link = b.id WHERE a.state = {state}"
            ),
            false => format!("SELECT id, link FROM @{a} WHERE state = {state}"),
        };
        Mapping {
            letter: random.pick(&['C', 'p']),
            hierarchy: random.below(hierarchies),
            level: random.below(DEPTH),
            sql,
        }
    }

    fn entry(&self, id: usize) -> String {
        let name = format!(":{}{}_{}", self.letter, self.hierarchy, self.level);
        let rest = if self.letter == 'C' {
            format!("a {name}")
        } else {
            format!("{name} <http://x/thing/{{link}}>")
        };
        format!(
            "mappingId m{id}\ntarget <http://x/thing/{{id}}> {rest} .\nsource {}\n\n",
            self.sql.replace('@', "lens")
        )
    }
}
