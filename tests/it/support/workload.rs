//! Public benchmarks, loaded into a database.

use std::path::{Path, PathBuf};

use sparesults::QueryResultsFormat;
use sqlparser::dialect::{GenericDialect, SnowflakeDialect};
use sqlparser::parser::Parser;

use super::answer::Answer;
use super::database::{Database, System};
use super::engine::Setup;
use super::{entries, read, shared, stem, write};

pub const BSBM_INSTANCES: &str = "http://www4.wiwiss.fu-berlin.de/bizer/bsbm/v01/instances/";

pub struct Workload {
    pub name: &'static str,
    pub database: Database,
    pub mapping: PathBuf,
    pub ontology: Option<PathBuf>,
    pub root: PathBuf,
    /// The folder of the queries, in `root`.
    pub queries: &'static str,
}

impl Workload {
    pub fn lubm(system: System) -> Workload {
        Workload::lubm_with(system, "")
    }

    /// `more` is SQL that runs after the load.
    pub fn lubm_with(system: System, more: &str) -> Workload {
        let root = shared("corpus/lubm");
        Workload {
            name: "lubm",
            database: lubm_database(&root, system, more),
            mapping: root.join("ontop-test/lubm.obda"),
            ontology: Some(root.join("ontop-test/lubm.owl")),
            root,
            queries: "ontop-test",
        }
    }

    pub fn gtfs() -> Workload {
        Workload::gtfs_with("")
    }

    /// `more` is SQL that runs after the load.
    pub fn gtfs_with(more: &str) -> Workload {
        let root = shared("corpus/gtfs");
        let mut schema = read(root.join("schema/postgresql.sql"));
        // The upstream script gives these a type that its own data does not fit.
        for column in ["shape_pt_lat", "shape_pt_lon", "shape_dist_traveled"] {
            schema = schema.replace(&format!("\"{column}\" INT"), &format!("\"{column}\" DECIMAL"));
        }
        let inline = |line: &str| {
            let Some((copy, rest)) = line.split_once("'/data/") else { return format!("{line}\n") };
            let (file, options) = rest.split_once('\'').unwrap();
            let path = root.join("csv").join(file);
            let rows = read(if path.exists() { path } else { path.with_extension("csv.gz") });
            format!("{} stdin{options}\n{}\n\\.\n", copy.trim(), rows.replace('\r', "").trim_end())
        };
        let script: String = schema.lines().map(inline).collect();
        Workload {
            name: "gtfs",
            database: Database::loaded(System::Postgres, "gtfs", &(script + more)),
            mapping: root.join("mappings/gtfs-rdb.r2rml.ttl"),
            ontology: None,
            root,
            queries: "queries/original",
        }
    }

    pub fn npd() -> Workload {
        Workload::npd_in("npd")
    }

    /// In a database of this name.
    pub fn npd_in(database: &str) -> Workload {
        let root = shared("corpus/npd");
        let files =
            ["postgres/npd-schema.psql", "derived/npd-data.psql.gz", "postgres/npd-fkeys.psql"];
        let script = files.map(|file| read(root.join(file))).join("\n");
        Workload {
            name: "npd",
            database: Database::loaded(System::Postgres, database, &script),
            mapping: root.join("mappings/postgres/npd-v2-ql.obda"),
            ontology: Some(root.join("ontology/npd-v2-ql.owl")),
            root,
            queries: "queries",
        }
    }

    /// It has no expected answers, and its queries are those with OPTIONAL.
    ///
    /// The mapping is adapted in two places. It takes a language tag from a column, which neither
    /// engine can, and it lacks the `rdf:type` of product types that the explore queries ask for.
    pub fn bsbm() -> Workload {
        Workload::bsbm_of(&read(shared("corpus/bsbm/derived/bsbm-data.psql.gz")))
    }

    /// With the rows that this script inserts.
    pub fn bsbm_of(rows: &str) -> Workload {
        let root = shared("corpus/bsbm");
        let script = [&*read(root.join("postgres/create_tables.sql")), rows].join("\n");
        let tagged = ["en", "zh", "de", "fr"].map(|tag| {
            format!(
                "mappingId text-{tag}\ntarget bsbm-inst:dataFromRatingSite/Review{{nr}} rev:text {{text}}@{tag} .\n\
                 source SELECT nr, text FROM review WHERE language = '{tag}'\n\n"
            )
        });
        let text = read(root.join("ontop/bsbm.obda")).replace('\r', "");
        let entries: Vec<&str> =
            text.split_inclusive("\n\n").filter(|it| !it.contains("@{")).collect();
        let text = entries.concat().replacen("mappingId", &(tagged.concat() + "mappingId"), 1);
        let text =
            text.replace(" bsbm:type ", " a bsbm-inst:ProductType{productType} ; bsbm:type ");
        Workload {
            name: "bsbm",
            database: Database::loaded(System::Postgres, "bsbm", &script),
            mapping: write(env!("CARGO_TARGET_TMPDIR"), "bsbm.obda", &text),
            ontology: None,
            root,
            queries: "queries/optional",
        }
    }

    pub fn setup(&self) -> Setup {
        let sources = vec![self.database.source(self.name).mapping(&self.mapping)];
        Setup { sources, ontology: Vec::from_iter(self.ontology.clone()), ..Setup::default() }
    }

    /// Each query's name and text.
    pub fn queries(&self) -> Vec<(String, String)> {
        let mut paths = entries(self.root.join(self.queries));
        paths.retain(|path| path.extension().is_some_and(|it| it == "rq" || it == "sparql"));
        paths.sort_by_key(|path| stem(path).len());
        paths.iter().map(|path| (stem(path).to_owned(), read(path))).collect()
    }

    pub fn answer(&self, query: &str) -> Answer {
        let text = read(self.root.join(format!("derived/answers/{query}.tsv.gz")));
        Answer::parse(QueryResultsFormat::Tsv, &text).unwrap()
    }
}

/// The entries of a workload's mapping, each in the copy that `site` picks from its number and text.
pub fn dealt(copies: &[Workload], folder: &Path, site: impl Fn(usize, &str) -> usize) -> Setup {
    let text = read(&copies[0].mapping).replace("]]", "");
    let (head, entries) = text.split_once("mappingId").unwrap();
    let source = |(at, copy): (usize, &Workload)| {
        let entries = entries.split("mappingId").enumerate();
        let own: Vec<&str> = entries
            .filter(|(number, it)| site(*number, it) % copies.len() == at)
            .map(|(_, it)| it)
            .collect();
        let (name, own) = (format!("{}{at}", copy.database.system.name()), own.join("mappingId"));
        copy.database.source(&name).mapping(write(
            folder,
            &name,
            &format!("{head}mappingId{own}\n]]\n"),
        ))
    };
    Setup { sources: copies.iter().enumerate().map(source).collect(), ..copies[0].setup() }
}

/// How many times a statement names a table.
pub fn tables_read(sql: &str) -> usize {
    // Only the second reads `A JOIN B JOIN C ON x ON y`.
    let statements = Parser::parse_sql(&GenericDialect, sql)
        .or_else(|_| Parser::parse_sql(&SnowflakeDialect, sql))
        .unwrap_or_else(|why| panic!("{why}: {sql}"));
    format!("{statements:?}").matches("relation: Table {").count()
}

fn without_lines(script: &str, starts: &[&str]) -> String {
    script
        .split_inclusive('\n')
        .filter(|line| !starts.iter().any(|it| line.starts_with(it)))
        .collect()
}

fn lubm_database(root: &Path, system: System, more: &str) -> Database {
    let script = match system {
        System::MySql => {
            let script = read(root.join("mysql/lubm1.sql.gz"));
            without_lines(&script, &["DROP DATABASE", "CREATE DATABASE", "USE "])
        }
        System::Postgres => read(root.join("derived/lubm1.psql.gz")),
        System::Sqlite => {
            let script =
                without_lines(&read(root.join("derived/lubm1.psql.gz")), &["SET ", "ALTER "]);
            let named =
                |(at, line): (usize, &str)| line.replace("INDEX ON", &format!("INDEX i{at} ON"));
            script.split_inclusive('\n').enumerate().map(named).collect()
        }
    };
    Database::loaded(system, "lubm", &(script + more))
}
