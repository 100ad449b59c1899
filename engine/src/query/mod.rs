//! Takes a SPARQL query from its text to its answer: compiles, plans and runs it.

mod access;
mod cache;
mod explain;
mod prepared;
mod text;
mod trace;
mod warning;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use futures::{StreamExt, TryStreamExt, stream};
use ontolake_sparql::{Cancellation, Compiled, Compiler, syntax};
use tokio::sync::mpsc;

pub(crate) use self::access::AccessRules;
pub use self::access::Audience;
pub(crate) use self::cache::Cache;
pub use self::cache::CacheCounts;
use self::cache::Translation;
pub use self::explain::{Explanation, SourceQuery};
pub(crate) use self::prepared::Prepared;
pub use self::text::Query;
use self::trace::Summary;
pub use self::trace::{Trace, Translated};
pub use self::warning::Warning;
use crate::error::{Error, ErrorKind, Result};
use crate::results::{Answer, Prefixes, Quads};
use crate::runtime::{large_stack, locked};
use crate::sources::{QueryContext, Sources};

/// Answers one user's queries over a loaded project. [`Graph`](crate::Graph) is its public
/// interface.
#[derive(Clone)]
pub(crate) struct QueryEngine {
    pub compiler: Compiler,
    pub audience: Audience,
    pub rules: Arc<AccessRules>,
    pub cache: Arc<Cache>,
    pub sources: Arc<Sources>,
    pub prefixes: Prefixes,
    /// The queries that the project names, which SQL sees as tables.
    pub queries: Arc<BTreeMap<String, Query>>,
    /// The sources whose own tables remote SQL may read.
    pub exposed: Arc<[String]>,
}

impl QueryEngine {
    pub fn start_query(&self) -> Arc<QueryContext> {
        QueryContext::new(self.sources.clone())
    }

    pub async fn query(self: &Arc<Self>, query: Query) -> Result<(Answer, Vec<Warning>)> {
        let (structs, file, trace) = (query.structs, query.file.clone(), query.trace.clone());
        let (found, deadline) = (self.cache.find(&query, &self.audience), self.sources.deadline());
        let was_cached = found.is_some();
        let (prepared, translation) = match &found {
            Some(known)
                if let Some(plan) = known.plan.get()
                    && self.sources.drift.admits_all() =>
            {
                (plan.prepare(self.start_query()), known.clone())
            }
            _ => {
                let engine = self.clone();
                let prepare = move |cancellation: &_| engine.prepare(&query, found, cancellation);
                deadline.wait(large_stack::try_run(prepare)).await??
            }
        };
        let log = &self.sources.settings.query_log;
        let trace = trace.filter(|_| log.enabled).inspect(|trace| {
            let (summary, plan) = (translation.summary.clone(), log.plan.then(|| prepared.text()));
            _ = trace.translated.set(Translated { at: Instant::now(), was_cached, summary, plan });
        });
        let mut answer = prepared.answer(deadline, self.prefixes.clone()).await?;
        match (trace, answer.rows()) {
            (Some(trace), Some(rows)) => {
                rows.wrap(|batches| batches.inspect_ok(move |it| trace.add_rows(it.len())).boxed());
            }
            (Some(trace), None) => trace.add_rows(1),
            (None, _) => {}
        }
        if let Answer::Solutions(solutions) = &mut answer {
            solutions.structs = structs;
        }
        Ok((answer, Warning::all(&translation.warnings, &file)))
    }

    /// Finds the warnings about a query that SQL builds on. It needs a large stack.
    pub fn warnings(&self, query: &Query) -> Result<Vec<Warning>> {
        let found = self.compiler.warnings(&query.file, &query.parse(&self.compiler)?);
        Ok(Warning::all(&found, &query.file))
    }

    /// Plans a query, translating it unless the cache has `found` that. It needs a large stack.
    fn prepare(
        &self,
        query: &Query,
        found: Option<Arc<Translation>>,
        cancellation: &Cancellation,
    ) -> Result<(Prepared, Arc<Translation>)> {
        let is_repeated = found.is_some();
        let translation = found.map_or_else(|| self.translate(query, cancellation), Ok)?;
        let context = self.start_query();
        let prepared = Prepared::new(&translation.compiled, context.clone(), cancellation)?;
        let is_one_statement = prepared.work().only_statement().is_some();
        if is_one_statement && !prepared.has_guard() {
            context.announce_one_statement();
        }
        // A plan of many operators is too large to keep on the chance of a second run.
        if is_repeated || is_one_statement {
            translation.plan.get_or_init(|| prepared.reusable());
        }
        Ok((prepared, translation))
    }

    /// Compiles a query, or takes its translation from the cache. It needs a large stack.
    pub fn compile(&self, query: &Query, cancellation: &Cancellation) -> Result<Arc<Compiled>> {
        let found = self.cache.find(query, &self.audience);
        let translation = found.map_or_else(|| self.translate(query, cancellation), Ok)?;
        Ok(translation.compiled.clone())
    }

    fn translate(&self, query: &Query, cancellation: &Cancellation) -> Result<Arc<Translation>> {
        self.cache.add(query, &self.audience, || self.translate_anew(query, cancellation))
    }

    /// Translates a query, and tells whether its translation would be the same later.
    fn translate_anew(
        &self,
        query: &Query,
        cancellation: &Cancellation,
    ) -> Result<(Translation, bool)> {
        let mut parsed = query.parse(&self.compiler)?;
        let lasts = !syntax::differs_by_run(&mut parsed);
        if let Some(trace) = query.trace.as_ref().filter(|_| !lasts) {
            syntax::set_query_id(&mut parsed, &trace.id);
        }
        let compiled = self.compiler.translate(&parsed, cancellation).map_err(Error::input)?;
        let summary = Summary::new(&self.sources.settings.query_log, &parsed, &compiled);
        let started = Instant::now();
        let warnings = self.compiler.warnings(&query.file, &parsed);
        let (compiled, warning_time) = (compiled.into(), started.elapsed());
        Ok((
            Translation { compiled, warnings, warning_time, summary, plan: OnceLock::new() },
            lasts,
        ))
    }

    pub async fn explain(self: &Arc<Self>, query: Query) -> Result<Explanation> {
        Ok(self.sources.deadline().wait(self.explained(query, self.start_query())).await??.0)
    }

    pub async fn analyze(self: &Arc<Self>, query: Query) -> Result<Explanation> {
        let (context, deadline) = (self.start_query(), self.sources.deadline());
        let (explanation, prepared) =
            deadline.wait(self.explained(query, context.clone())).await??;
        let (profile, started) = (context.profile.get_or_init(Arc::default), Instant::now());
        let (mut batches, mut rows) = (deadline.watch(prepared.batches()), 0);
        let timed_out = loop {
            match batches.try_next().await {
                Ok(Some(batch)) => rows += batch.len() as u64,
                Ok(None) => break false,
                Err(error) if error.kind() == ErrorKind::Timeout => break true,
                Err(error) => return Err(error),
            }
        };
        let source_queries = context.reports().into_iter().map(|report| SourceQuery {
            source: report.source,
            sql: report.sql,
            worker: report.worker,
            outcome: Some((report.rows, report.elapsed)),
        });
        let outcome = Some((rows, started.elapsed()));
        let mut stages = std::mem::take(&mut *locked(&context.stages));
        stages.sort_by_key(|stage| (stage.number, stage.plan.clone(), stage.worker.clone()));
        let (source_queries, operators) = (source_queries.collect(), profile.inputs());
        Ok(Explanation { source_queries, operators, stages, outcome, timed_out, ..explanation })
    }

    /// Plans and explains a query. It bypasses the cache, so as to time a real translation.
    async fn explained(
        self: &Arc<Self>,
        query: Query,
        context: Arc<QueryContext>,
    ) -> Result<(Explanation, Prepared)> {
        self.compiler.check_plans_shown().map_err(Error::input)?;
        let engine = self.clone();
        let explained = large_stack::try_run(move |cancellation| {
            let started = Instant::now();
            let Translation { compiled, warnings, warning_time, .. } =
                engine.translate_anew(&query, cancellation)?.0;
            let prepared = Prepared::new(&compiled, context, cancellation)?;
            let translation = started.elapsed();
            let planned = |(source, sql)| SourceQuery { source, sql, worker: None, outcome: None };
            let explanation = Explanation {
                translation,
                warning_time,
                iq: compiled.to_string(),
                // Estimates come from statistics, which count hidden rows too.
                plan: prepared.work().text(engine.rules.is_empty()),
                source_queries: prepared.statements().into_iter().map(planned).collect(),
                obstacles: prepared.obstacles().to_vec(),
                operators: Vec::new(),
                stages: Vec::new(),
                outcome: None,
                warnings: Warning::all(&warnings, &query.file),
                is_proved_empty: compiled.iq.is_empty(),
                timed_out: false,
            };
            Ok((explanation, prepared))
        });
        explained.await
    }

    pub fn materialize(self: &Arc<Self>) -> Quads {
        let (engine, (sender, mut parts)) = (self.clone(), mpsc::channel(1));
        // The planner works one part ahead, and ends when nobody takes its parts.
        let planner = large_stack::try_run(move |cancellation| {
            let query = engine.start_query();
            engine.sources.names().for_each(|source| query.require_any_table(source));
            for part in engine.compiler.materialize(cancellation) {
                let part = Arc::new(part.map_err(Error::input)?);
                if sender.blocking_send(Prepared::new(&part, query.clone(), cancellation)?).is_err()
                {
                    break;
                }
            }
            Ok::<(), Error>(())
        });
        let failure = stream::once(planner).filter_map(async |ended| ended.err().map(Err));
        let parts = stream::select(stream::poll_fn(move |cx| parts.poll_recv(cx)).map(Ok), failure);
        let batches = parts.map_ok(Prepared::batches).try_flatten().boxed();
        let memory = self.sources.task_context.memory_pool().clone();
        Quads::new(self.sources.deadline().watch(batches), self.prefixes.clone(), memory)
    }
}
