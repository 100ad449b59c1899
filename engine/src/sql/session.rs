//! Runs statements in SPARQL or SQL, for the command line and the servers.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{ParamValues, ScalarValue};
use datafusion::datasource::source_as_provider;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::execute_stream;
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::{FutureExt, StreamExt, TryStreamExt};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_sparql::{Compiled, syntax};

use super::cooperative::cooperative;
use super::names::{Named, entity_names, table_names};
use super::search_path::{self, SearchPath};
use super::{EntityTable, IqTable, catalog, from_datafusion, growth, parameter, statement};
use crate::error::{Error, Result};
use crate::exec::Plan;
use crate::query::{Query, QueryEngine, Warning};
use crate::results::{self, ArrowBatches, Solutions};
use crate::runtime::{
    cpu, drained_if_stalled, failed, large_stack, memory, view_bytes, with_most_size,
};
use crate::sources::QueryContext;
use crate::sources::lake::dialect;

/// The refusal of a server to report on a run, whose counts of rows would tell of hidden ones.
pub const NO_ANALYSIS: &str =
    "this server has access rules, so it explains a query but does not analyse its run";

/// The catalog that holds the graph's schemas.
pub const CATALOG: &str = "ontolake";
/// The key under which the metadata of a table's column has its comment.
pub const COMMENT: &str = "comment";

/// Runs statements on a graph. No statement can change a session, so clients who see the same
/// graph share one.
#[derive(Clone)]
pub struct Session {
    engine: Arc<QueryEngine>,
    /// The sources whose own tables may be read.
    shown: Arc<[String]>,
    /// The schemas in which a name without one is looked up, in place of `queries`.
    search_path: Option<Arc<[String]>>,
    /// This is made for the first SQL statement, since SPARQL does without it.
    context: Arc<OnceLock<Result<SessionContext>>>,
}

/// The result columns and the parameters of a statement.
#[derive(Clone, Debug)]
pub struct Description {
    pub columns: SchemaRef,
    pub parameters: Schema,
}

#[derive(Clone, Debug)]
pub struct TableInfo {
    pub catalog: String,
    pub schema: String,
    pub name: String,
    /// The label and the comment that the ontology gives the table's class or property.
    pub comment: Option<String>,
}

/// The values of parameters, by the names that a client gave them.
type Values = [(String, ScalarValue)];
type OwnedValues = Vec<(String, ScalarValue)>;

/// An SQL statement that is ready to run.
struct Planned {
    plan: Plan,
    context: Arc<TaskContext>,
    schema: SchemaRef,
    warnings: Vec<Warning>,
}

impl Session {
    pub(crate) fn new(engine: &Arc<QueryEngine>, shown: Arc<[String]>) -> Session {
        Session { engine: engine.clone(), shown, search_path: None, context: Arc::default() }
    }

    pub fn with_search_path(self, schemas: Option<Arc<[String]>>) -> Session {
        Session { search_path: schemas, context: Arc::default(), ..self }
    }

    fn context(&self) -> Result<&SessionContext> {
        self.context.get_or_init(|| self.new_context()).as_ref().map_err(Error::clone)
    }

    fn new_context(&self) -> Result<SessionContext> {
        let default = self.search_path.as_ref().map_or(catalog::QUERIES, |_| search_path::NAME);
        let config = SessionConfig::new()
            .with_information_schema(true)
            .set_bool("datafusion.sql_parser.collect_spans", true)
            .with_default_catalog_and_schema(CATALOG, default)
            // Repartitioning would take the rows of a sorted `sparql('…')` out of their order.
            .with_round_robin_repartition(false);
        let shared = &self.engine.sources.task_context;
        let (runtime, mut config) = (shared.runtime_env(), config);
        shared
            .session_config()
            .get_extension::<memory::Admission>()
            .into_iter()
            .for_each(|it| config.set_extension(it));
        let state = dialect::session(memory::fitted(config, &runtime)).with_runtime_env(runtime);
        let context = SessionContext::new_with_state(state.build());
        let home = context.catalog(CATALOG).ok_or_else(|| Error::execution("no catalog"))?;
        home.deregister_schema(default, true).map_err(from_datafusion)?;
        growth::register(&context);
        catalog::register(&self.engine, &context, |name| self.shown.iter().any(|it| it == name))?;
        if let Some(names) = &self.search_path {
            let path = SearchPath(names.iter().filter_map(|name| home.schema(name)).collect());
            home.register_schema(default, Arc::new(path)).map_err(from_datafusion)?;
        }
        Ok(context)
    }

    /// Returns a statement's columns and parameters, without sending anything to a source.
    pub async fn describe(&self, query: &Query, values: &Values) -> Result<Description> {
        let text = &query.file.text;
        if syntax::is_sparql(text) {
            return Ok(self.bind_sparql(query, values).await?.1);
        }
        let (session, text, values) = (self.clone(), text.to_string(), values.to_vec());
        large_stack::poll(session.describe_sql(text, values).boxed()).await?
    }

    /// Runs a statement, and gives the warnings about the SPARQL in it. With no `values`, a SPARQL
    /// query's parameters are ordinary variables.
    pub async fn run(
        &self,
        query: &Query,
        values: &Values,
    ) -> Result<(ArrowBatches, Vec<Warning>)> {
        if syntax::is_sparql(&query.file.text) {
            let (query, description) = self.bind_sparql(query, values).await?;
            let (answer, warnings) = self.engine.query(query).await?;
            let batches =
                answer.into_solutions().into_arrow_as(description.columns.clone()).boxed();
            let batches = cpu::offloaded_when_busy(batches, Error::from);
            return Ok((ArrowBatches::new(description.columns, batches), warnings));
        }
        let (deadline, text) = (self.engine.sources.deadline(), query.file.text.to_string());
        let planned = large_stack::poll(self.clone().plan_sql(text, values.to_vec()).boxed());
        let Planned { plan, context, schema, warnings } = deadline.wait(planned).await???;
        let most = memory::batch_bytes(&context.runtime_env());
        let running = Arc::downgrade(&QueryContext::of(&context)?);
        let rows = cpu::on_pool(context, move |context| match execute_stream(plan, context) {
            Ok(rows) => with_most_size(rows.boxed(), most, |batch: &RecordBatch| {
                batch.columns().iter().map(view_bytes).sum()
            }),
            Err(error) => failed(error),
        });
        let is_awaited = move || running.upgrade().is_some_and(|query| query.is_awaited());
        let rows = drained_if_stalled(rows, self.engine.sources.task_context.clone(), is_awaited);
        let trace = query.trace.clone();
        let count =
            move |batch: &RecordBatch| trace.iter().for_each(|it| it.add_rows(batch.num_rows()));
        let batches = rows.map_err(from_datafusion).inspect_ok(count).map({
            let schema = schema.clone();
            move |batch| conform(&batch?, &schema)
        });
        Ok((ArrowBatches::new(schema, deadline.watch(batches.boxed())), warnings))
    }

    /// Runs a statement without parameters, and gives its rows as terms. SQL's are literals.
    pub async fn run_as_terms(&self, query: &Query) -> Result<(Solutions, Vec<Warning>)> {
        if syntax::is_sparql(&query.file.text) {
            let (answer, warnings) = self.engine.query(query.clone()).await?;
            return Ok((answer.into_solutions(), warnings));
        }
        let (batches, warnings) = self.run(query, &[]).await?;
        Ok((results::write::as_literals(batches, false), warnings))
    }

    /// Describes an SQL statement. This is slow, and must run inside [`large_stack::poll`].
    async fn describe_sql(self, text: String, values: OwnedValues) -> Result<Description> {
        let (plan, parameters) = self.bind_sql(&text, &values).await?;
        Ok(Description { columns: portable(plan.schema().as_arrow()), parameters })
    }

    /// Plans an SQL statement. This is slow, and must run inside [`large_stack::poll`].
    async fn plan_sql(self, text: String, values: OwnedValues) -> Result<Planned> {
        let (plan, parameters) = self.bind_sql(&text, &values).await?;
        if values.is_empty()
            && let Some(field) = parameters.fields().first()
        {
            return Err(refusal(format!("the parameter `{}` has no value", field.name())));
        }
        let (schema, mut state) = (portable(plan.schema().as_arrow()), self.context()?.state());
        state.config_mut().set_extension(self.engine.start_query());
        let (context, warnings) = (state.task_ctx(), warnings_in(&plan)?);
        let plan = state.create_physical_plan(&plan).await.map_err(from_datafusion)?;
        let plan = cooperative(plan, memory::batch_bytes(&context.runtime_env()));
        Ok(Planned { plan: plan.map_err(from_datafusion)?, context, schema, warnings })
    }

    async fn bind_sparql(&self, query: &Query, values: &Values) -> Result<(Query, Description)> {
        let (engine, mut query, values) = (self.engine.clone(), query.clone(), values.to_vec());
        let bound = large_stack::try_run(move |cancellation| {
            let mut names: Vec<String> =
                syntax::parameters(&query.file.text).into_iter().map(String::from).collect();
            if !values.is_empty() && values.iter().all(|(name, _)| is_word(name)) {
                names = values
                    .iter()
                    .map(|(name, _)| name.trim_start_matches(['?', '$']).to_owned())
                    .collect();
            }
            let structs = query.structs;
            let schema =
                |compiled: &Compiled| results::schema(&results::table_columns(compiled), structs);
            let open = schema(&*engine.compile(&query, cancellation)?);
            let parameters = parameter::fields(&engine, &query, &names, cancellation)?;
            if values.is_empty() {
                return Ok((query, Description { columns: open, parameters }));
            }
            check_count(&parameters, &values)?;
            for (field, (_, value)) in parameters.fields().iter().zip(&values) {
                query = query.bind(field.name(), parameter::term(value, field)?);
            }
            // A value can rule out every row, which should not change a column's type.
            let compiled = engine.compile(&query, cancellation)?;
            let is_never_bound = |name: &String| {
                compiled.columns.iter().any(|it| it.name == *name && it.binding.shapes.is_empty())
            };
            let field = |own: &FieldRef| match open.fields().find(own.name()) {
                Some((_, open)) if is_never_bound(own.name()) => open.clone(),
                _ => own.clone(),
            };
            let columns = Schema::new(Vec::from_iter(schema(&compiled).fields().iter().map(field)));
            Ok((query, Description { columns: columns.into(), parameters }))
        });
        bound.await
    }

    async fn bind_sql(&self, text: &str, values: &Values) -> Result<(LogicalPlan, Schema)> {
        let limits = &self.engine.sources.settings.limits;
        ontolake_sparql::check_size(text, limits).map_err(Error::input)?;
        let plan = statement::plan(&self.context()?.state(), text, limits)
            .await
            .map_err(from_datafusion)?;
        let is_confidential = self.engine.sources.is_confined && !self.engine.rules.is_empty();
        if is_confidential && matches!(plan, LogicalPlan::Analyze(_)) {
            return Err(refusal(NO_ANALYSIS.to_owned()));
        }
        if matches!(plan, LogicalPlan::Explain(_) | LogicalPlan::Analyze(_)) {
            self.engine.compiler.check_plans_shown().map_err(Error::input)?;
        }
        let mut types: Vec<_> =
            plan.get_parameter_types().map_err(from_datafusion)?.into_iter().collect();
        let place =
            |name: &str| (name.get(1..).and_then(|it| it.parse::<u32>().ok()), text.find(name));
        types.sort_by_key(|(name, _)| place(name));
        let implied = statement::implied_types(&plan).map_err(from_datafusion)?;
        let field = |(name, ty): (String, Option<DataType>)| {
            let ty = implied.get(&name).cloned().or(ty);
            Field::new(name, ty.unwrap_or(DataType::Utf8), true)
        };
        let parameters = Schema::clone(&portable(&Schema::new(
            types.into_iter().map(field).collect::<Vec<_>>(),
        )));
        if values.is_empty() {
            return Ok((plan, parameters));
        }
        check_count(&parameters, values)?;
        let key = |name: &str| name.trim_start_matches(['$', ':', '@']).to_owned();
        let names = parameters.fields().iter().map(|field| key(field.name()));
        let by_name = values
            .iter()
            .all(|(name, _)| is_word(name) && names.clone().any(|own| own == key(name)));
        let named = names
            .zip(values)
            .map(|(own, (name, value))| (if by_name { key(name) } else { own }, value.clone()));
        let values = ParamValues::from(named.collect::<HashMap<_, _>>());
        Ok((plan.with_param_values(values).map_err(from_datafusion)?, parameters))
    }

    /// Returns the name of each schema, after that of its catalog.
    pub fn schemas(&self) -> Result<Vec<(String, String)>> {
        let context = self.context()?;
        let of = |catalog: String| {
            let names = context.catalog(&catalog).map(|it| it.schema_names()).unwrap_or_default();
            let names = names.into_iter().filter(|name| name != search_path::NAME);
            names.map(move |name| (catalog.clone(), name))
        };
        Ok(context.catalog_names().into_iter().flat_map(of).collect())
    }

    pub fn tables(&self) -> Result<Vec<TableInfo>> {
        let (context, vocabulary) = (self.context()?, self.engine.compiler.vocabulary());
        let of = |(catalog, schema): (String, String)| {
            let names =
                context.catalog(&catalog).and_then(|it| Some(it.schema(&schema)?.table_names()));
            let terms = match &*schema {
                catalog::ENTITIES => entity_names(vocabulary, &self.engine.prefixes),
                catalog::ONTOLOGY => table_names(vocabulary, &self.engine.prefixes),
                _ => Default::default(),
            };
            names.into_iter().flatten().map(move |name| TableInfo {
                catalog: catalog.clone(),
                schema: schema.clone(),
                comment: terms.get(&name).and_then(|term| self.comment(term)),
                name,
            })
        };
        Ok(self.schemas()?.into_iter().flat_map(of).collect())
    }

    fn comment(&self, Named { iri, is_class }: &Named) -> Option<String> {
        let vocabulary = self.engine.compiler.vocabulary();
        let terms = if *is_class { &vocabulary.classes } else { &vocabulary.properties };
        terms.get(iri)?.description()
    }

    /// Returns a table's columns. Those of entities have their [`COMMENT`].
    pub async fn columns(&self, table: &TableInfo) -> Result<SchemaRef> {
        let TableInfo { catalog, schema, name, .. } = table.clone();
        let name = datafusion::common::TableReference::full(catalog, schema, name);
        let table = self.context()?.table_provider(name).await.map_err(from_datafusion)?;
        let mut fields = portable(&table.schema()).fields().to_vec();
        if let Some(entities) = table.downcast_ref::<EntityTable>() {
            for (field, column) in fields[1..].iter_mut().zip(&*entities.columns) {
                let comment =
                    self.comment(&Named { iri: column.property.iri.clone(), is_class: false });
                Arc::make_mut(field).metadata_mut().extend(comment.map(|it| (COMMENT.into(), it)));
            }
        }
        Ok(Schema::new(fields).into())
    }
}

fn warnings_in(plan: &LogicalPlan) -> Result<Vec<Warning>> {
    let mut warnings = Vec::new();
    let walked = plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node
            && let Ok(provider) = source_as_provider(&scan.source)
            && let Some(table) = provider.downcast_ref::<IqTable>()
        {
            warnings.extend_from_slice(&table.warnings);
        }
        Ok(TreeNodeRecursion::Continue)
    });
    walked.map(|_| warnings).map_err(from_datafusion)
}

fn refusal(message: String) -> Error {
    Error::input(Diagnostic::error(message))
}

/// Tells a parameter's name from the number that a client gives to a value without a name.
fn is_word(name: &str) -> bool {
    name.contains(char::is_alphabetic)
}

fn check_count(parameters: &Schema, values: &Values) -> Result<()> {
    match (parameters.fields().len(), values.len()) {
        (wanted, given) if wanted == given => Ok(()),
        (wanted, given) => {
            Err(refusal(format!("the statement takes {wanted} parameters, and got {given}")))
        }
    }
}

/// Replaces Arrow's newer layouts in the schema, because many clients cannot read them.
fn portable(schema: &Schema) -> SchemaRef {
    fn plain(ty: &DataType) -> DataType {
        match ty {
            DataType::Utf8View | DataType::Null => DataType::Utf8,
            DataType::BinaryView => DataType::Binary,
            DataType::Dictionary(_, values) => plain(values),
            DataType::Decimal32(precision, scale) | DataType::Decimal64(precision, scale) => {
                DataType::Decimal128(*precision, *scale)
            }
            other => other.clone(),
        }
    }
    let field = |field: &Arc<Field>| {
        Field::clone(field).with_data_type(plain(field.data_type())).with_nullable(true)
    };
    Arc::new(Schema::new(schema.fields().iter().map(field).collect::<Vec<_>>()))
}

fn conform(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let columns = batch.columns().iter().zip(schema.fields());
    let columns =
        columns.map(|(column, field)| cast_with_options(column, field.data_type(), &strict));
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    columns
        .collect::<Result<_, _>>()
        .and_then(|columns| RecordBatch::try_new_with_options(schema.clone(), columns, &options))
        .map_err(Error::arrow)
}
