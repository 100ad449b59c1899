//! The folder that keeps the Parquet files, the project files and the queries between runs.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::common::support::{read, say, write};
use crate::questions::Question;

pub const TABLES: [&str; 8] =
    ["region", "nation", "supplier", "customer", "part", "partsupp", "orders", "lineitem"];
/// The tables that stay in Parquet when the others are in PostgreSQL.
const LARGE: [&str; 2] = ["orders", "lineitem"];

pub struct Data {
    pub folder: PathBuf,
    mapping: String,
    /// A line is `table:key` or `table:columns:target:columns`.
    pub constraints: String,
}

/// The file of a table among those of one scale factor.
pub fn file(files: &Path, table: &str) -> String {
    files.join(format!("{table}.parquet")).display().to_string()
}

/// The generator, about to write in `format`.
pub fn generator(format: &str, scale: usize) -> Command {
    let program = std::env::var_os("ONTOLAKE_TPCHGEN").unwrap_or("tpchgen-cli".into());
    let mut command = Command::new(program);
    command.args([format, "--quiet", "--scale-factor", &scale.to_string()]);
    command
}

pub fn no_generator(error: std::io::Error) -> String {
    format!(
        "tpchgen-cli, which makes the data, does not start: {error}\n\
         Install it with `pip install tpchgen-cli`, or give its path in ONTOLAKE_TPCHGEN."
    )
}

impl Data {
    pub fn new(corpus: &Path) -> Data {
        let default = || Path::new(env!("CARGO_TARGET_TMPDIR")).join("tpch");
        let folder = std::env::var_os("ONTOLAKE_TPCH_DIR").map_or_else(default, PathBuf::from);
        std::fs::create_dir_all(&folder).unwrap();
        Data {
            folder: folder.canonicalize().unwrap(),
            mapping: read(corpus.join("tpch.obda")),
            constraints: read(corpus.join("tpch.constraints")),
        }
    }

    pub fn write_queries(&self, questions: &[Question]) {
        for Question { name, sparql, sql } in questions {
            write(&self.folder, &format!("{name}.rq"), sparql);
            write(&self.folder, &format!("{name}.sql"), &format!("{sql};\n"));
        }
    }

    /// The folder with a file for each table, which is filled if any is missing.
    pub fn parquet(&self, scale: usize) -> Result<PathBuf, String> {
        let files = self.folder.join(format!("sf{scale}"));
        // The generator gives a file its name only when it is whole.
        if !TABLES.iter().all(|table| Path::new(&file(&files, table)).exists()) {
            say(&format!("Writing scale factor {scale} to {}", files.display()));
            let mut command = generator("parquet", scale);
            let status = command.arg("--output-dir").arg(&files).status().map_err(no_generator)?;
            if !status.success() {
                return Err(format!("tpchgen-cli failed: {status}"));
            }
        }
        Ok(files)
    }

    pub fn parquet_project(&self, name: &str, files: &Path, settings: &str) -> PathBuf {
        let project = self.lake(name, &TABLES, |table| file(files, table)) + settings;
        write(&self.folder, &format!("{name}.toml"), &project)
    }

    /// `tables` has a folder for each format, and that has one for each table.
    pub fn format_project(&self, format: &str, tables: &Path) -> PathBuf {
        let path = |table: &str| tables.join(format).join(table).display().to_string();
        write(&self.folder, &format!("{format}.toml"), &self.lake(format, &TABLES, path))
    }

    pub fn postgres_project(&self, url: &str) -> PathBuf {
        write(&self.folder, "postgres.toml", &self.database("postgres", url, &TABLES))
    }

    pub fn mixed_project(&self, files: &Path, url: &str) -> PathBuf {
        let small: Vec<&str> = TABLES.into_iter().filter(|it| !LARGE.contains(it)).collect();
        let large = self.lake("large", &LARGE, |table| file(files, table));
        let project = large + &self.database("small", url, &small);
        write(&self.folder, "mixed.toml", &project)
    }

    /// Writes the mapping and the constraints of a lake, and gives its part of a project file.
    fn lake(&self, name: &str, tables: &[&str], path: impl Fn(&str) -> String) -> String {
        self.write_mapping(name, tables);
        let is_own = |line: &&str| line.split(':').step_by(2).all(|table| tables.contains(&table));
        let constraints: Vec<&str> = self.constraints.lines().filter(is_own).collect();
        write(&self.folder, &format!("{name}.constraints"), &(constraints.join("\n") + "\n"));
        let paths = tables.iter().map(|it| format!("tables.{it} = {:?}\n", path(it)));
        format!(
            "[sources.lake]\nmappings = \"{name}.obda\"\nconstraints = \"{name}.constraints\"\n{}\n",
            paths.collect::<String>()
        )
    }

    /// Writes the mapping of a database, and gives its part of a project file.
    fn database(&self, name: &str, url: &str, tables: &[&str]) -> String {
        self.write_mapping(name, tables);
        format!("[sources.database]\nurl = {url:?}\nmappings = \"{name}.obda\"\n")
    }

    fn write_mapping(&self, name: &str, tables: &[&str]) {
        let (head, entries) = self.mapping.split_once("[[\n").unwrap();
        let entries = entries.trim_end().trim_end_matches("]]").split("\n\n");
        let is_own =
            |entry: &&str| entry.split_whitespace().last().is_some_and(|it| tables.contains(&it));
        let entries: Vec<&str> = entries.filter(is_own).map(str::trim).collect();
        let mapping = format!("{head}[[\n{}\n]]\n", entries.join("\n\n"));
        write(&self.folder, &format!("{name}.obda"), &mapping);
    }
}
