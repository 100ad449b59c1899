//! A loaded project, and the road from a query to its rows.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use datafusion::execution::TaskContext;
use futures::future::{BoxFuture, join_all};
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_catalog::limits::Limits;
use ontolake_sparql::{Compiled, Compiler, Form, syntax};
use tokio::sync::mpsc;

use crate::cache::{Cache, Translation};
use crate::error::{Error, Result};
use crate::explain::{Explanation, SourceQuery};
use crate::load::{Loaded, load_with};
use crate::prepared::Prepared;
use crate::project::{Project, Query};
use crate::results::{Answer, Quads, Solutions, construct};
use crate::runtime::deadline::Deadline;
use crate::runtime::locked;
use crate::runtime::stack::deep;
use crate::sources::{Scope, Sources};
use crate::sql::{NamedQueries, Scopes, read_queries};
use crate::{planner, runtime, store};

/// Databases, facts and an ontology, seen as one RDF dataset.
///
/// Clones share their connections. It must be used inside a Tokio runtime.
#[derive(Clone)]
pub struct Graph(pub(crate) Arc<Inner>);

pub(crate) struct Inner {
    pub compiler: Compiler,
    pub cache: Cache,
    pub scopes: Scopes,
    pub queries: NamedQueries,
    /// The sources whose own tables remote SQL may read.
    pub exposed: Vec<String>,
    pub sources: Arc<Sources>,
    pub prefixes: Arc<[(String, String)]>,
    warnings: Vec<String>,
    /// In classic mode, the store that stands in for the sources.
    pub store: Option<store::Hold>,
    pub context: Arc<TaskContext>,
    confined: bool,
    pub existential: bool,
    pub limits: Limits,
}

impl Graph {
    /// Loads the project in an `ontolake.toml`.
    pub async fn open(path: impl AsRef<Path>) -> Result<Graph> {
        Graph::load(Project::read(path)?).await
    }

    /// Reads a project's files, connects to its sources, and checks the one against the
    /// other. An error lists all the mistakes found.
    pub async fn load(project: Project) -> Result<Graph> {
        let (mut project, mut store) = (project, None);
        let settings = project.0.settings.clone();
        if settings.reasoning.classic {
            store = Some(store::substitute(&mut project).await?);
        }
        let Loaded { compiler, sources, prefixes, warnings } = loading(&project).await?;
        // A store never changes, so no query need check it.
        if store.is_some() {
            sources.drift.set_watched();
        }
        let exposed = project.0.sources.iter().filter(|source| source.expose);
        let exposed = exposed.map(|source| source.name.clone()).collect();
        let (confined, remarks) = (project.1.confined, project.1.warnings.clone());
        let queries = deep(move || read_queries(&project, &compiler).map(|it| (it, compiler)));
        let (queries, compiler) = queries.await??;
        Ok(Graph(Arc::new(Inner {
            compiler,
            cache: Cache::new(settings.cached_queries),
            scopes: Scopes::default(),
            queries,
            exposed,
            confined,
            existential: settings.reasoning.existential,
            sources: Arc::new(sources),
            prefixes: prefixes.into(),
            warnings: remarks.into_iter().chain(warnings.iter().map(ToString::to_string)).collect(),
            store,
            context: runtime::task_context(&settings.limits).map_err(Error::datafusion)?,
            limits: settings.limits,
        })))
    }

    /// What loading found doubtful or left unused, each ready to print.
    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }

    /// Starts a SPARQL query. Rows are read as the answer is, and dropping it cancels them.
    pub async fn query(&self, query: impl Into<Query>) -> Result<Answer> {
        let query = query.into();
        let (structs, found) = (query.structs, self.0.cache.find(&query));
        let mut answer = match found.as_deref() {
            Some(Translation { compiled, plan })
                if let Some(plan) = plan.get()
                    && self.0.sources.drift.admits_all() =>
            {
                let prepared = plan.prepare(self.0.scope());
                self.start(prepared, &compiled.form, self.deadline()).await?
            }
            _ => {
                let answer = self.answer(move |graph| {
                    let is_repeated = found.is_some();
                    let translation = found.map_or_else(|| graph.translate(&query), Ok)?;
                    let Translation { compiled, plan } = &*translation;
                    let (prepared, ..) = Prepared::fastest(graph, compiled, &graph.scope())?;
                    // A plan of many operators is too large to keep on the chance of a second run.
                    if is_repeated || prepared.is_one_statement() {
                        plan.get_or_init(|| prepared.reusable());
                    }
                    Ok((prepared, compiled.form.clone()))
                });
                answer.await?
            }
        };
        if let Answer::Solutions(solutions) = &mut answer {
            solutions.structs = structs;
        }
        Ok(answer)
    }

    /// Runs what `prepare` gives, which is called inside [`deep`].
    pub(crate) async fn answer(
        &self,
        prepare: impl FnOnce(&Arc<Inner>) -> Result<(Prepared, Form)> + Send + 'static,
    ) -> Result<Answer> {
        let (graph, deadline) = (self.0.clone(), self.deadline());
        let prepared = deep(move || prepare(&graph));
        let (prepared, form) = deadline.wait(prepared).await???;
        self.start(prepared, &form, deadline).await
    }

    async fn start(&self, prepared: Prepared, form: &Form, deadline: Deadline) -> Result<Answer> {
        let columns = prepared.columns();
        let mut batches = deadline.watch(prepared.run(&self.0));
        Ok(match form {
            Form::Select => Answer::Solutions(Solutions::new(columns, batches)),
            Form::Ask => Answer::Boolean(batches.try_next().await?.is_some()),
            Form::Construct(template) => {
                let triples =
                    deadline.watch(construct(template, &columns, batches, &self.0.context));
                Answer::Graph(Quads::new(triples, self.0.prefixes.clone()))
            }
        })
    }

    /// How a query would be answered. No source is asked anything.
    pub async fn explain(&self, query: impl Into<Query>) -> Result<Explanation> {
        let scope = self.0.scope();
        Ok(self.deadline().wait(self.translate(query.into(), scope)).await??.0)
    }

    /// Runs a query, throws its answer away, and tells what each source was sent and what each
    /// operator did.
    pub async fn analyze(&self, query: impl Into<Query>) -> Result<Explanation> {
        let (scope, deadline) = (self.0.scope(), self.deadline());
        let (explanation, prepared) =
            deadline.wait(self.translate(query.into(), scope.clone())).await??;
        let (profile, started) = (scope.profile.get_or_init(Arc::default), Instant::now());
        let batches = deadline.watch(prepared.run(&self.0));
        let rows = batches.try_fold(0, async |rows, batch| Ok(rows + batch.len() as u64)).await?;
        let source_queries = scope.sent().into_iter().map(|sent| SourceQuery {
            source: sent.source,
            sql: sent.sql,
            worker: sent.worker,
            outcome: Some((sent.rows, sent.elapsed)),
        });
        let outcome = Some((rows, started.elapsed()));
        let mut stages = std::mem::take(&mut *locked(&scope.stages));
        stages.sort_by_key(|stage| (stage.number, stage.plan.clone(), stage.worker.clone()));
        let (source_queries, operators) = (source_queries.collect(), profile.inputs());
        Ok(Explanation { source_queries, operators, stages, outcome, ..explanation })
    }

    /// Every quad of the dataset once, inferred ones included, from one snapshot of each source.
    pub fn materialize(&self) -> Quads {
        let graph = self.0.clone();
        let batches = stream::once(async move {
            let (sender, mut parts) = mpsc::channel(1);
            let planner = deep({
                let graph = graph.clone();
                move || graph.plan_parts(&sender)
            });
            // The planner works one part ahead, and ends when nobody takes its parts.
            let planner = stream::once(planner).filter_map(async |ended| ended.err().map(Err));
            let parts = stream::select(stream::poll_fn(move |cx| parts.poll_recv(cx)), planner);
            parts.map_ok(move |part: Prepared| part.run(&graph)).try_flatten()
        });
        Quads::new(self.deadline().watch(batches.flatten().boxed()), self.0.prefixes.clone())
    }

    /// Waits a little for abandoned statements to be cancelled, and closes idle connections.
    /// Call it before the process ends. The graph stays usable.
    pub async fn close(&self) {
        join_all(self.0.sources.values().map(|source| source.close())).await;
    }

    async fn translate(&self, query: Query, scope: Arc<Scope>) -> Result<(Explanation, Prepared)> {
        let graph = self.0.clone();
        let translated = deep(move || {
            let started = Instant::now();
            let compiled = Arc::new(graph.compile(&query)?);
            let (prepared, guard, planned) = Prepared::fastest(&graph, &compiled, &scope)?;
            let translation = started.elapsed();
            let statements =
                guard.iter().chain([&planned]).flat_map(|it| it.work.plan.statements());
            let explanation = Explanation {
                translation,
                iq: compiled.to_string(),
                plan: planned.text(),
                source_queries: statements
                    .map(|(source, sql)| SourceQuery { source, sql, worker: None, outcome: None })
                    .collect(),
                obstacles: planned.obstacles,
                operators: Vec::new(),
                stages: Vec::new(),
                outcome: None,
            };
            Ok((explanation, prepared))
        });
        translated.await?
    }

    pub(crate) fn deadline(&self) -> Deadline {
        Deadline::after(self.0.limits.timeout)
    }
}

/// Unboxed, this large future would be checked and compiled again in each crate that awaits it.
fn loading(Project(declared, host): &Project) -> BoxFuture<'static, Result<Loaded>> {
    Box::pin(load_with(declared.clone(), host.tables.clone()))
}

impl fmt::Debug for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Graph").field("sources", &self.0.sources.keys()).finish_non_exhaustive()
    }
}

/// All but `scope` recurse and block, and belong inside [`deep`].
impl Inner {
    pub fn scope(&self) -> Arc<Scope> {
        let scope = Scope::new(self.sources.clone());
        if self.confined {
            scope.confine();
        }
        scope
    }

    fn compile(&self, query: &Query) -> Result<Compiled> {
        self.compiler.translate(&query.parse(&self.compiler)?).map_err(Error::input)
    }

    pub fn compile_cached(&self, query: &Query) -> Result<Arc<Compiled>> {
        let translation = self.cache.find(query).map_or_else(|| self.translate(query), Ok)?;
        Ok(translation.compiled.clone())
    }

    fn translate(&self, query: &Query) -> Result<Arc<Translation>> {
        self.cache.add(query, || {
            let mut parsed = query.parse(&self.compiler)?;
            let compiled = self.compiler.translate(&parsed).map_err(Error::input)?;
            Ok((compiled, !syntax::reads_clock(&mut parsed)))
        })
    }

    pub fn plan(&self, compiled: &Compiled, scope: &Arc<Scope>) -> Result<planner::Planned> {
        scope.admit(&compiled.iq).map_err(Error::datafusion)?;
        planner::plan(compiled, scope, self.sources.pushdown).map_err(Error::datafusion)
    }

    fn plan_parts(&self, parts: &mpsc::Sender<Result<Prepared>>) {
        let scope = self.scope();
        self.sources.keys().for_each(|source| scope.expect(source));
        for part in self.compiler.materialize() {
            let prepared = part
                .map_err(Error::input)
                .and_then(|part| Ok(Prepared::new(&self.plan(&part, &scope)?)));
            if parts.blocking_send(prepared).is_err() {
                break;
            }
        }
    }
}
