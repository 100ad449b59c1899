//! Defines the native module of the Python package. The package's own Python code gives it its
//! public shape.

mod runtime;

use std::ffi::CStr;
use std::path::PathBuf;
use std::sync::Arc;

use futures::TryStreamExt;
use ontolake::arrow::array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use ontolake::arrow::datatypes::{DataType, SchemaRef};
use ontolake::arrow::error::ArrowError;
use ontolake::arrow::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use ontolake::datafusion::common::ScalarValue;
use ontolake::datafusion::datasource::MemTable;
use ontolake::{Project, Query, Source, User, Warning};
use ontolake_engine::internal::{Session, local_session};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use self::runtime::{InRuntime, raised, wait};

/// The name that Arrow's PyCapsule interface gives the capsule of a stream.
const STREAM: &CStr = c"arrow_array_stream";

/// What `Graph(…)` was given. Each input is a path, for which `texts` may stand in.
#[derive(FromPyObject)]
struct Inputs<'py> {
    project: Option<PathBuf>,
    mappings: Vec<PathBuf>,
    table_mappings: Vec<PathBuf>,
    ontologies: Vec<PathBuf>,
    facts: Vec<PathBuf>,
    lenses: Vec<PathBuf>,
    constraints: Vec<PathBuf>,
    properties: Option<PathBuf>,
    db_url: Option<String>,
    db_user: Option<String>,
    db_password: Option<String>,
    /// Each table's name, and the capsule of its stream.
    tables: Vec<(String, Bound<'py, PyCapsule>)>,
    texts: Vec<(PathBuf, String)>,
    settings: Vec<(String, String)>,
}

impl Inputs<'_> {
    fn project(self, py: Python<'_>) -> PyResult<Project> {
        let described = |source: Source| {
            let source = self.lenses.iter().fold(source, Source::lenses);
            self.constraints.iter().fold(source, Source::constraints)
        };
        let has_database =
            self.db_url.is_some() || self.properties.is_some() || !self.mappings.is_empty();
        let project = match &self.project {
            Some(path) => Project::read(path),
            None if has_database => {
                let mut source = Source::new("default", self.db_url.clone().unwrap_or_default());
                source = self.db_user.iter().fold(source, Source::user);
                source = self.db_password.iter().fold(source, Source::password);
                source = self.mappings.iter().fold(described(source), Source::mapping);
                Project::from_ontop(source, self.properties.as_deref())
            }
            None => Ok(Project::new()),
        };
        let mut project = project.map_err(|error| raised(py, &error))?;
        if !self.tables.is_empty() {
            let mut lake = self.table_mappings.iter().fold(Source::lake("tables"), Source::mapping);
            for (name, stream) in &self.tables {
                let unreadable =
                    |why| PyValueError::new_err(format!("cannot read the table `{name}`: {why}"));
                lake = lake.table(name, Arc::new(table(stream)?.map_err(unreadable)?));
            }
            project = project.source(if has_database { lake } else { described(lake) });
        }
        project = self.ontologies.into_iter().fold(project, Project::ontology);
        project = self.facts.into_iter().fold(project, Project::facts);
        project = self.texts.into_iter().fold(project, |it, (path, text)| it.text(path, text));
        let set = self.settings.iter().try_fold(project, |it, (key, value)| it.set(key, value));
        set.map_err(|error| raised(py, &error))
    }
}

/// Takes the batches out of a stream. They keep sharing their memory with the frame.
fn table(capsule: &Bound<'_, PyCapsule>) -> PyResult<Result<MemTable, ArrowError>> {
    let stream = capsule.pointer_checked(Some(STREAM))?.cast::<FFI_ArrowArrayStream>();
    // SAFETY: a capsule of this name holds a stream, and its consumer is meant to move that out.
    let reader = unsafe { ArrowArrayStreamReader::from_raw(stream.as_ptr()) };
    Ok(reader.and_then(|reader| {
        Ok(MemTable::try_new(reader.schema(), vec![reader.collect::<Result<_, _>>()?])?)
    }))
}

/// A warning's whole text, its message alone, its line and its column.
type Described = (String, String, usize, usize);

fn described(warnings: &[Warning]) -> Vec<Described> {
    warnings.iter().map(|it| (it.to_string(), it.message(), it.line(), it.column())).collect()
}

#[pyclass(frozen)]
struct Graph {
    graph: InRuntime<ontolake::Graph>,
    session: InRuntime<Session>,
}

impl Graph {
    fn of(graph: ontolake::Graph) -> Graph {
        Graph { session: InRuntime::new(local_session(&graph)), graph: InRuntime::new(graph) }
    }
}

#[pymethods]
impl Graph {
    #[new]
    fn new(py: Python<'_>, inputs: Inputs<'_>) -> PyResult<Graph> {
        wait(py, ontolake::Graph::load(inputs.project(py)?)).map(Graph::of)
    }

    fn warnings(&self) -> Vec<String> {
        self.graph.warnings().to_vec()
    }

    fn as_user(
        &self,
        py: Python<'_>,
        name: Option<String>,
        roles: Vec<String>,
        groups: Vec<String>,
    ) -> PyResult<Graph> {
        let user = name.map(User::named).unwrap_or_default();
        let user = groups.into_iter().fold(roles.into_iter().fold(user, User::role), User::group);
        let graph = self.graph.clone();
        wait(py, async move { graph.as_user(&user).await }).map(Graph::of)
    }

    /// Runs a statement to its end. Each parameter is a name, an Arrow type and a value's text.
    fn run(
        &self,
        py: Python<'_>,
        text: String,
        parameters: Vec<(String, String, Option<String>)>,
    ) -> PyResult<(Batches, Vec<Described>)> {
        let value = |(name, ty, text): (String, String, Option<String>)| {
            let value = ty
                .parse::<DataType>()
                .map_err(Into::into)
                .and_then(|ty| ScalarValue::Utf8(text).cast_to(&ty));
            let misfit = |why| PyValueError::new_err(format!("cannot bind a parameter: {why}"));
            Ok((name, value.map_err(misfit)?))
        };
        let values = parameters.into_iter().map(value).collect::<PyResult<Vec<_>>>()?;
        let session = self.session.clone();
        wait(py, async move {
            let (batches, warnings) = session.run(&Query::new(text), &values).await?;
            let (schema, batches) = (batches.schema(), batches.try_collect().await?);
            Ok((Batches { schema, batches }, described(&warnings)))
        })
    }

    fn explain(
        &self,
        py: Python<'_>,
        text: String,
        analyzes: bool,
    ) -> PyResult<(String, Vec<Described>)> {
        let graph = self.graph.clone();
        wait(py, async move {
            let explanation =
                if analyzes { graph.analyze(text).await? } else { graph.explain(text).await? };
            Ok((explanation.to_string(), described(explanation.warnings())))
        })
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        let graph = self.graph.clone();
        wait(py, async move {
            graph.close().await;
            Ok(())
        })
    }
}

#[pyclass(frozen)]
struct Batches {
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
}

#[pymethods]
impl Batches {
    /// Gives a new stream over the same memory. The interface lets it ignore the requested schema.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let batches =
            RecordBatchIterator::new(self.batches.clone().into_iter().map(Ok), self.schema.clone());
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(batches)), STREAM)
    }
}

#[pyfunction]
fn is_sparql(text: &str) -> bool {
    ontolake_engine::internal::is_sparql(text)
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(is_sparql, module)?)?;
    module.add_class::<Batches>()?;
    module.add_class::<Graph>()
}
