//! DuckDB's shell over the Parquet files. It stays running, so its start is in no time.

use std::path::Path;
use std::process::Command;

use crate::check::Expected;
use crate::child::{END, LineProcess};
use crate::data::{TABLES, file};
use crate::engines::{Engine, Rows};
use crate::questions::Question;

/// The rows that are read beyond a LIMIT, since they may tie with the last one within it.
const SPARE_ROWS: usize = 1000;

pub struct DuckDb(LineProcess);

impl DuckDb {
    pub fn new(program: &str, files: &Path) -> DuckDb {
        let view = |table| {
            format!("CREATE VIEW {table} AS FROM '{}';\n", file(files, table).replace('\'', "''"))
        };
        // With `bail`, an error ends the shell, and so cannot pass for an empty answer.
        let preamble = format!(
            ".bail on\n{}CREATE MACRO regexp_like(t, p) AS regexp_matches(t, p);\n",
            TABLES.map(view).concat()
        );
        DuckDb(LineProcess::new(Command::new(program), preamble))
    }

    fn query(&mut self, sql: &str) -> Result<Rows, String> {
        let settings = ".mode list\n.separator \"\\t\"\n.headers off\n.nullvalue \"\"";
        let lines = self.0.ask(&format!("{settings}\n{sql};\n.print {END}"))?;
        Ok(lines.iter().map(|line| line.split('\t').map(String::from).collect()).collect())
    }

    pub fn expected(&mut self, question: &Question) -> Result<Expected, String> {
        let (sql, limit) = question.unlimited();
        let columns = self.query(&format!("SELECT column_type FROM (DESCRIBE {sql})"))?;
        let rows = match limit {
            Some(limit) => self.query(&format!("{sql} LIMIT {}", limit + SPARE_ROWS))?,
            None => self.query(sql)?,
        };
        Ok(Expected {
            count: rows.len().min(limit.unwrap_or(usize::MAX)),
            rows,
            types: columns.concat(),
            sort_columns: question.sort_columns(),
        })
    }
}

impl Engine for DuckDb {
    fn rows(&mut self, question: &Question) -> Result<Rows, String> {
        self.query(&question.sql)
    }

    fn run(&mut self, question: &Question) -> Result<(), String> {
        self.0.ask(&format!(".mode trash\n{};\n.print {END}", question.sql)).map(drop)
    }
}
