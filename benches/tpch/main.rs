//! TPC-H's questions and ten more, beside DataFusion, DuckDB and hand-written SQL on PostgreSQL.
//! `docs/performance.md` has the method.
//!
//! | Variable | Meaning |
//! |---|---|
//! | `ONTOLAKE_SHARED` | The folder whose `corpus/tpch` has the questions, the mapping and the keys. |
//! | `ONTOLAKE_TEST_DUCKDB` | DuckDB's command, which gives the expected answers. |
//! | `ONTOLAKE_TEST_POSTGRES` | The server for the parts `postgres` and `mixed`. |
//! | `ONTOLAKE_TEST_CLIENTS` | The Python that writes the tables of the parts `formats` and `files`. |
//! | `ONTOLAKE_PYTHON` | A Python with `connectorx` and `pyarrow`, for the part `bulk`. |
//! | `ONTOLAKE_TPCHGEN` | The data generator, if it is not `tpchgen-cli` on the `PATH`. |
//! | `ONTOLAKE_TPCH_DIR` | Where the data, the project files and the queries are kept. |
//! | `ONTOLAKE_ONLY` | Some of the parts `parquet`, `postgres`, `mixed`, `cores`, `scale`, `formats`, `files` and `bulk`. |
//! | `ONTOLAKE_QUERIES` | Some of the questions, such as `q01,x03`. `x` is all that start so. |
//! | `ONTOLAKE_RUNS` | The timed runs after the checked one. The default is 5, and 0 only checks. |
//! | `ONTOLAKE_CHART` | Where the chart is written, such as `docs/tpch.svg`. |

mod bulk;
mod chart;
mod check;
mod child;
#[path = "../common/mod.rs"]
mod common;
mod data;
mod duckdb;
mod engines;
mod formats;
mod measure;
mod pinned;
mod postgres;
mod questions;
mod summary;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use self::common::optional;
use self::common::support::{Report, shared};
use self::data::Data;
use self::duckdb::DuckDb;
use self::engines::{DataFusion, Ontolake};
use self::measure::{Comparison, Contender, OURS, Part};
use self::pinned::Pinned;
use self::postgres::Postgres;

/// The allocator of the `ontolake` command, and of DataFusion's own.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const PARTS: [&str; 6] = ["parquet", "postgres", "mixed", "cores", "scale", "formats"];

fn main() -> ExitCode {
    if let Some(project) = std::env::var_os(pinned::PROJECT) {
        pinned::serve(Path::new(&project));
        return ExitCode::SUCCESS;
    }
    run().unwrap_or_else(|why| {
        eprintln!("{why}");
        ExitCode::FAILURE
    })
}

fn run() -> Result<ExitCode, String> {
    let corpus = optional("ONTOLAKE_SHARED").map(|_| shared("corpus/tpch"));
    let (Some(corpus), Some(duckdb)) = (corpus, optional("ONTOLAKE_TEST_DUCKDB")) else {
        return Ok(ExitCode::SUCCESS);
    };
    let runs = match std::env::var("ONTOLAKE_RUNS") {
        Ok(runs) => runs.parse().map_err(|_| "ONTOLAKE_RUNS must be a whole number")?,
        Err(_) => 5,
    };
    let (data, all) = (Data::new(&corpus), questions::read_all(&corpus));
    data.write_queries(&all);
    let (questions, chosen) = (questions::chosen(all)?, Report::new("tpch"));

    let mut results = Vec::new();
    for name in PARTS.into_iter().filter(|name| chosen.wants(name)) {
        if let Some(part) = part(name, &data, &duckdb)? {
            results.push(part.measure(&questions, runs));
        }
    }
    if chosen.wants("files") {
        formats::many_files(&data)?;
    }
    if chosen.wants("bulk") {
        bulk::run(&data)?;
    }
    summary::print(&results);
    let default = || Path::new(env!("CARGO_TARGET_TMPDIR")).join("tpch.svg");
    let path = std::env::var_os("ONTOLAKE_CHART").map_or_else(default, PathBuf::from);
    std::fs::write(&path, chart::svg(&results)).map_err(|e| format!("{}: {e}", path.display()))?;
    println!("\nThe chart is in {}", path.display());
    println!("The project files and the queries are in {}", data.folder.display());
    let is_right = results.iter().all(|result| result.failures.is_empty());
    Ok(if is_right { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Makes the data that a part reads, and starts its engines. `None` without its server.
fn part(name: &str, data: &Data, duckdb: &str) -> Result<Option<Part>, String> {
    let files = data.parquet(1)?;
    let parquet = data.parquet_project("parquet", &files, "");
    let ours = |name, project: &Path| -> Result<Contender, String> {
        Ok(Contender::new(name, Ontolake::open(project)?, &files, duckdb))
    };
    let datafusion = || Contender::new("DataFusion", DataFusion::new(&files), &files, duckdb);
    let over = |measure, dividend, divisor| Comparison { measure, dividend, divisor };
    let part = match name {
        "parquet" => Part {
            title: "All tables in Parquet",
            contenders: vec![
                ours(OURS, &parquet)?,
                datafusion(),
                Contender::new("DuckDB", DuckDb::new(duckdb, &files), &files, duckdb),
            ],
            comparisons: vec![
                over("On Parquet, over DataFusion", 0, 1),
                over("On Parquet, over DuckDB", 0, 2),
            ],
        },
        "postgres" => {
            let Some(url) = postgres::load(data, &files)? else { return Ok(None) };
            Part {
                title: "All tables in PostgreSQL",
                contenders: vec![
                    ours(OURS, &data.postgres_project(&url))?,
                    Contender::new("Hand-written SQL", Postgres::connect(&url)?, &files, duckdb),
                ],
                comparisons: vec![over("On PostgreSQL, over hand-written SQL", 0, 1)],
            }
        }
        "mixed" => {
            let Some(url) = postgres::load(data, &files)? else { return Ok(None) };
            Part {
                title: "Orders and their lines in Parquet, and the rest in PostgreSQL",
                contenders: vec![ours(OURS, &data.mixed_project(&files, &url))?, datafusion()],
                comparisons: vec![over("Across both, over DataFusion on Parquet", 0, 1)],
            }
        }
        "cores" => Part {
            title: "Parquet on one core and on two",
            contenders: vec![
                Contender::new("One core", Pinned::new("0", &parquet), &files, duckdb),
                Contender::new("Two cores", Pinned::new("0,1", &parquet), &files, duckdb),
            ],
            comparisons: vec![over("Two cores, over one", 1, 0)],
        },
        "formats" => {
            let Some(tables) = formats::register(data, &files)? else { return Ok(None) };
            Part {
                title: "The same files as Delta and as Iceberg tables",
                contenders: vec![
                    ours("Parquet", &parquet)?,
                    ours("Delta", &data.format_project("delta", &tables))?,
                    ours("Iceberg", &data.format_project("iceberg", &tables))?,
                ],
                comparisons: vec![
                    over("As Delta, over plain Parquet", 1, 0),
                    over("As Iceberg, over plain Parquet", 2, 0),
                ],
            }
        }
        _ => {
            let large = data.parquet(10)?;
            let limit = "[limits]\nmemory = \"4GiB\"\n";
            let limited = Ontolake::open(&data.parquet_project("parquet10", &large, limit))?;
            Part {
                title: "Parquet at scale factor 10, in 4 GiB",
                contenders: vec![
                    ours("Scale factor 1", &parquet)?,
                    Contender::new("Scale factor 10", limited, &large, duckdb),
                ],
                comparisons: vec![over("Scale factor 10, over 1", 1, 0)],
            }
        }
    };
    Ok(Some(part))
}
