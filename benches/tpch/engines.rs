//! What the benchmark asks of an engine, and the two that run in its own process.

use std::path::Path;

use futures::TryStreamExt;
use ontolake::arrow::array::RecordBatch;
use ontolake::arrow::datatypes::SchemaRef;
use ontolake::arrow::util::display::array_value_to_string;
use ontolake::datafusion::prelude::{ParquetReadOptions, SessionContext};
use ontolake::oxrdf::Term;
use ontolake::{Answer, Graph, Solutions};

use crate::common::support::block_on;
use crate::data::{TABLES, file};
use crate::questions::Question;

/// Each cell is a lexical form, and NULL is empty.
pub type Rows = Vec<Vec<String>>;

pub trait Engine {
    /// The answer, to be checked.
    fn rows(&mut self, question: &Question) -> Result<Rows, String>;

    /// Reads the whole answer in the engine's own form. This is what is timed.
    fn run(&mut self, question: &Question) -> Result<(), String>;

    /// The relative error allowed in a double, a quotient or an average.
    fn tolerance(&self) -> f64 {
        1e-9
    }
}

pub struct Ontolake(Graph);

impl Ontolake {
    pub fn open(project: &Path) -> Result<Ontolake, String> {
        block_on(Graph::open(project)).map(Ontolake).map_err(|error| error.to_string())
    }

    /// Runs a query, and gives what `explain --analyze` prints.
    pub fn analyze(&self, sparql: &str) -> Result<String, String> {
        let explanation = block_on(self.0.analyze(sparql));
        explanation.map(|it| it.to_string()).map_err(|error| error.to_string())
    }

    async fn solutions(&self, sparql: &str) -> Result<Solutions, ontolake::Error> {
        match self.0.query(sparql).await? {
            Answer::Solutions(solutions) => Ok(solutions),
            _ => panic!("a question must be a SELECT"),
        }
    }
}

impl Engine for Ontolake {
    fn rows(&mut self, question: &Question) -> Result<Rows, String> {
        let cell = |term: Option<Term>| match term {
            Some(Term::Literal(literal)) => literal.value().to_owned(),
            other => other.map(|term| term.to_string()).unwrap_or_default(),
        };
        let rows = block_on(async {
            let solutions = self.solutions(&question.sparql).await?;
            solutions.map_ok(|row| row.into_iter().map(cell).collect()).try_collect().await
        });
        rows.map_err(|error| error.to_string())
    }

    fn run(&mut self, question: &Question) -> Result<(), String> {
        let batches = block_on(async {
            self.solutions(&question.sparql).await?.into_arrow().try_collect::<Vec<_>>().await
        });
        batches.map(drop).map_err(|error| error.to_string())
    }
}

/// DataFusion's own SQL, with its default settings.
pub struct DataFusion(SessionContext);

impl DataFusion {
    pub fn new(files: &Path) -> DataFusion {
        let context = SessionContext::new();
        for table in TABLES {
            let options = ParquetReadOptions::default();
            block_on(context.register_parquet(table, file(files, table), options)).unwrap();
        }
        DataFusion(context)
    }

    pub fn schema(&self, table: &str) -> SchemaRef {
        block_on(self.0.table_provider(table)).unwrap().schema()
    }

    fn batches(&self, question: &Question) -> Result<Vec<RecordBatch>, String> {
        let batches = block_on(async { self.0.sql(&question.sql).await?.collect().await });
        batches.map_err(|error| error.to_string())
    }
}

impl Engine for DataFusion {
    fn rows(&mut self, question: &Question) -> Result<Rows, String> {
        let mut rows = Rows::new();
        for batch in self.batches(question)? {
            rows.extend((0..batch.num_rows()).map(|row| {
                batch.columns().iter().map(|it| array_value_to_string(it, row).unwrap()).collect()
            }));
        }
        Ok(rows)
    }

    fn run(&mut self, question: &Question) -> Result<(), String> {
        self.batches(question).map(drop)
    }

    /// Its quotients of decimals keep only four more digits than the dividend has.
    fn tolerance(&self) -> f64 {
        1e-4
    }
}
