//! Delta and Iceberg tables, which `tests/lake/register.py` makes with those formats' libraries.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::common::optional;
use crate::common::support::read;
use crate::common::timing::medians;
use crate::data::Data;
use crate::engines::{Engine, Ontolake};
use crate::questions::Question;

const FILE_COUNTS: [usize; 2] = [500, 5000];

/// The folder `name` of the data, after the script has filled it. `None` without Python.
fn filled(data: &Data, name: &str, flag: &str, value: &str) -> Result<Option<PathBuf>, String> {
    let Some(clients) = optional("ONTOLAKE_TEST_CLIENTS") else { return Ok(None) };
    let folder = data.folder.join(name);
    let mut python = Command::new(format!("{clients}/python/bin/python"));
    python.args(["-B", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/lake/register.py")]);
    let status = python.arg(&folder).args([flag, value]).status();
    match status.map_err(|error| format!("Python does not start: {error}"))? {
        status if status.success() => Ok(Some(folder)),
        status => Err(format!("register.py failed: {status}")),
    }
}

/// Makes a table in each format of each Parquet file in the folder `files`.
pub fn register(data: &Data, files: &Path) -> Result<Option<PathBuf>, String> {
    filled(data, "formats", "--files", &files.display().to_string())
}

/// Prints how a look-up by key fares when a table has ten times the files.
pub fn many_files(data: &Data) -> Result<(), String> {
    let mut folders = Vec::new();
    for count in FILE_COUNTS {
        let Some(folder) = filled(data, &format!("files{count}"), "--tiny", &count.to_string())?
        else {
            return Ok(());
        };
        folders.push(folder);
    }
    let [few, many] = FILE_COUNTS;
    let sparql = read(folders[0].join("look-up.rq"));
    let look_up = Question { name: "look-up".to_owned(), sparql, sql: String::new() };
    let expected = read(folders[0].join("look-up.txt"));
    println!("\n### A look-up among many files\n");
    println!(
        "| Format | Opened of {few} | Opened of {many} | {few} files, ms | {many} files, ms | Ratio |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    for format in ["delta", "iceberg"] {
        let project = |side: usize| folders[side].join(format!("{format}.toml"));
        let opened = [
            files_opened(&project(0), &look_up, &expected)?,
            files_opened(&project(1), &look_up, &expected)?,
        ];
        // Each run loads the project anew, so that nothing is kept from the run before.
        let [short, long] = medians::<2>(|side| {
            Ontolake::open(&project(side)).unwrap().run(&look_up).unwrap();
        });
        let ratio = long / short;
        println!(
            "| {format} | {} | {} | {short:.0} | {long:.0} | {ratio:.1} |",
            opened[0], opened[1]
        );
    }
    Ok(())
}

/// Checks that the answer is the one value `expected`, and counts the data files that were read.
fn files_opened(project: &Path, look_up: &Question, expected: &str) -> Result<usize, String> {
    let mut engine = Ontolake::open(project)?;
    let rows = engine.rows(look_up)?;
    if rows != vec![vec![expected.to_owned()]] {
        return Err(format!("{}: the answer is {rows:?}, not {expected}", project.display()));
    }
    let shown = engine.analyze(&look_up.sparql)?;
    let count = shown.split_once(" bytes from ").and_then(|(_, rest)| rest.split(' ').next());
    let count = count.and_then(|count| count.parse::<usize>().ok());
    count.ok_or_else(|| format!("the analysis counts no files:\n{shown}"))
}
