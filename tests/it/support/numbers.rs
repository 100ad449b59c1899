//! A table of numbers, whose every answer can be worked out.

use std::path::Path;

use super::database::{Database, System};
use super::{obda, write};

/// Makes `t`: `id` from 1 to `rows`, `v` as `id` times `factor`, and a `text` of `width` bytes or
/// more that ends in the `id`.
pub fn fill(database: &mut Database, rows: usize, factor: usize, width: usize) {
    let filler = "x".repeat(width);
    let (start, text, from) = match database.system {
        System::Postgres => {
            ("", format!("'{filler}' || seq"), format!("generate_series(1, {rows}) seq"))
        }
        System::MySql => ("", format!("CONCAT('{filler}', seq)"), format!("seq_1_to_{rows}")),
        System::Sqlite => (
            &*format!(
                "WITH n (seq) AS (SELECT 1 UNION ALL SELECT seq + 1 FROM n WHERE seq < {rows})"
            ),
            format!("'{filler}' || seq"),
            "n".to_owned(),
        ),
    };
    database
        .execute("CREATE TABLE t (id INTEGER PRIMARY KEY, v INTEGER NOT NULL, text TEXT NOT NULL)");
    database
        .execute(&format!("INSERT INTO t {start} SELECT seq, seq * {factor}, {text} FROM {from}"));
    database.execute(if database.system == System::MySql { "ANALYZE TABLE t" } else { "ANALYZE" });
}

/// The section of a project file in `folder`, for a source that gives `:NAME` and `:NAME_text`.
pub fn source(folder: impl AsRef<Path>, name: &str, url: &str) -> String {
    let target = format!(":{{id}} :{name} {{v}} ; :{name}_text {{text}}");
    write(folder, &format!("{name}.obda"), &obda(&[(&target, "SELECT * FROM t")]));
    format!("[sources.{name}]\nurl = '{url}'\nmappings = '{name}.obda'\n")
}

/// Of the numbers from 1.
pub fn sum(rows: usize) -> usize {
    rows * (rows + 1) / 2
}
