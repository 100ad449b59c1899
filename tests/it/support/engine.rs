//! The library, made blocking, with every failure as text.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use futures::TryStreamExt;
use ontolake::arrow::array::RecordBatch;
use ontolake::arrow::datatypes::Schema;
use ontolake::datafusion::prelude::SessionContext;
use ontolake::{Error, Explanation, Finding, Format, Graph, Project, Source, User};

use super::answer::{Answer, lines};
use super::block_on;

/// Starts the text of a failure that is no proper refusal.
const BROKEN: &str = "the engine broke: ";

#[derive(Clone, Default)]
pub struct Setup {
    pub sources: Vec<Source>,
    pub ontology: Vec<PathBuf>,
    pub facts: Vec<PathBuf>,
    /// Keys and values, as `--set` takes them.
    pub settings: Vec<(String, String)>,
}

impl Setup {
    pub fn set(&mut self, key: &str, value: impl ToString) {
        self.settings.push((key.to_owned(), value.to_string()));
    }

    pub fn project(self) -> Result<Project, Error> {
        let mut project = Project::new().set("limits.timeout", "60s")?;
        project = self.sources.into_iter().fold(project, Project::source);
        project = self.ontology.into_iter().fold(project, Project::ontology);
        project = self.facts.into_iter().fold(project, Project::facts);
        self.settings.iter().try_fold(project, |project, (key, value)| project.set(key, value))
    }

    pub fn with_planner(&self, optimize: bool, pushdown: bool) -> Setup {
        let mut setup = self.clone();
        setup.set("planner.optimize", optimize);
        setup.set("planner.pushdown", pushdown);
        setup
    }
}

pub struct Engine(Graph);

impl Engine {
    pub fn load(setup: Setup) -> Result<Engine, String> {
        guarded(async { Graph::load(setup.project()?).await.map(Engine) })
    }

    /// Loads a project file of this text, in `folder`.
    pub fn open(folder: impl AsRef<Path>, project: &str) -> Result<Engine, String> {
        let path = super::write(folder, "ontolake.toml", project);
        guarded(async {
            Graph::load(Project::read(path)?.set("limits.timeout", "120s")?).await.map(Engine)
        })
    }

    /// The lines of the answer as CSV, without its header and sorted.
    pub fn lines(&self, text: &str) -> Result<Vec<String>, String> {
        let mut lines: Vec<String> =
            self.written(text, "csv")?.split_terminator("\r\n").skip(1).map(String::from).collect();
        lines.sort();
        Ok(lines)
    }

    pub fn as_user(&self, user: &User) -> Result<Engine, String> {
        guarded(self.0.as_user(user)).map(Engine)
    }

    /// The sorted rows of SQL over the graph's tables.
    pub fn sql(&self, text: &str) -> Result<Vec<String>, String> {
        let mut rows = lines(&self.batches(text)?.1);
        rows.sort();
        Ok(rows)
    }

    pub fn batches(&self, text: &str) -> Result<(Schema, Vec<RecordBatch>), String> {
        let context = SessionContext::new();
        guarded(self.0.register(&context))?;
        let frame = block_on(context.sql(text)).map_err(|error| error.to_string())?;
        let schema = frame.schema().as_arrow().clone();
        Ok((schema, block_on(frame.collect()).map_err(|error| error.to_string())?))
    }

    pub fn warnings(&self) -> String {
        self.0.warnings().concat()
    }

    pub fn explain(&self, text: &str) -> Result<Explanation, String> {
        guarded(self.0.explain(text))
    }

    /// What `explain --analyze` shows.
    pub fn analyze(&self, text: &str) -> Result<Explanation, String> {
        let explanation = guarded(self.0.analyze(text))?;
        if explanation.timed_out() { Err("it timed out".into()) } else { Ok(explanation) }
    }

    pub fn query(&self, text: &str) -> Result<Answer, String> {
        guarded(async {
            Ok(match self.0.query(text).await? {
                ontolake::Answer::Boolean(value) => Answer::boolean(value),
                ontolake::Answer::Graph(quads) => {
                    Answer::graph(quads.try_collect::<Vec<_>>().await?)
                }
                ontolake::Answer::Solutions(rows) => {
                    Answer { variables: rows.variables().to_vec(), rows: rows.try_collect().await? }
                }
                other => panic!("an unknown form of answer: {other:?}"),
            })
        })
    }

    /// The answer as a file of this format holds it.
    pub fn written(&self, text: &str, format: &str) -> Result<String, String> {
        let (mut bytes, format) = (Vec::new(), Format::from_name(format).unwrap());
        guarded(async { self.0.query(text).await?.write(format, &mut bytes).await })?;
        String::from_utf8(bytes).map_err(|error| error.to_string())
    }

    pub fn materialize(&self) -> Result<Answer, String> {
        guarded(self.0.materialize().try_collect::<Vec<_>>()).map(Answer::graph)
    }

    /// What `validate --data` prints.
    pub fn findings(&self) -> Result<String, String> {
        Ok(guarded(self.0.check())?.iter().map(Finding::to_string).collect::<Vec<_>>().join("\n"))
    }

    /// The SQL that `explain` shows.
    pub fn statements(&self, text: &str) -> Result<Vec<String>, String> {
        let explanation = self.explain(text)?;
        Ok(explanation.source_queries().iter().map(|query| query.sql().to_owned()).collect())
    }
}

/// Lets go of the tables, which the next case may drop.
impl Drop for Engine {
    fn drop(&mut self) {
        block_on(self.0.close());
    }
}

/// A panic fails one case, and not the rest of its suite.
fn guarded<T>(work: impl Future<Output = Result<T, Error>>) -> Result<T, String> {
    match catch_unwind(AssertUnwindSafe(|| block_on(work))) {
        Ok(outcome) => outcome.map_err(|error| error.to_string()),
        Err(panic) => {
            let message = panic.downcast_ref::<String>().map(String::as_str);
            Err(format!("{BROKEN}{}", message.or(panic.downcast_ref().copied()).unwrap_or("")))
        }
    }
}

/// Checks that something failed with a message that has all these words, in any letter case.
pub fn refusal<'a, T>(
    outcome: Result<T, String>,
    words: impl IntoIterator<Item = &'a str>,
) -> Result<(), String> {
    let message = outcome.err().ok_or("was not refused")?;
    if message.starts_with(BROKEN) {
        return Err(message);
    }
    match words.into_iter().find(|word| !message.to_lowercase().contains(&word.to_lowercase())) {
        Some(word) => Err(format!("the refusal does not say {word}:\n{message}")),
        None => Ok(()),
    }
}
