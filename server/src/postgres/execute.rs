//! Describes and starts a query, and sends its rows.

use std::sync::Arc;

use axum::http::HeaderMap;
use bytes::BytesMut;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_engine::Warning;
use ontolake_engine::arrow::array::{ArrayRef, RecordBatch, StringArray};
use ontolake_engine::arrow::datatypes::Schema;
use ontolake_engine::datafusion::common::ScalarValue;
use ontolake_engine::internal::{Session, is_sparql};
use pgwire::messages::data::DataRow;
use postgres_types::Type;

use super::decode::null;
use super::encode::{encode, put_value};
use super::error::{Error, LIMIT_EXCEEDED, MISTAKE, NOT_SUPPORTED, Result};
use super::messages::{Formats, Writer};
use super::settings::Settings;
use super::statement::Query;
use super::types::{Column, postgres_type};
use crate::running::{Failure, RunningQuery};
use crate::server::State;
use crate::view::View;

/// The name of this protocol in the log and the metrics.
const PROTOCOL: &str = "postgres";

/// The parameters and the columns of a statement.
#[derive(Default)]
pub(super) struct Description {
    pub parameters: Vec<Type>,
    /// For each parameter that the engine knows, its index among [`Description::parameters`].
    used: Vec<usize>,
    /// This is `None` for a statement that gives no rows.
    pub columns: Option<Vec<Column>>,
}

impl Description {
    /// Picks the values that the engine takes, in its order.
    pub fn used(&self, values: &[ScalarValue]) -> Vec<ScalarValue> {
        self.used.iter().map(|index| values[*index].clone()).collect()
    }
}

/// The rows of a query that have not been sent.
pub(super) struct Rows {
    pub columns: Vec<Column>,
    batches: BoxStream<'static, Result<RecordBatch, Failure>>,
    unsent: Option<RecordBatch>,
}

fn columns(schema: &Schema) -> Result<Vec<Column>> {
    if schema.fields().len() > i16::MAX as usize {
        return Err(Error::new(LIMIT_EXCEEDED, "an answer may have 32,767 columns"));
    }
    Ok(schema.fields().iter().map(|field| Column::of(field)).collect())
}

impl Rows {
    fn of(batch: RecordBatch) -> Result<Rows> {
        let columns = columns(batch.schema_ref())?;
        Ok(Rows { columns, batches: stream::empty().boxed(), unsent: Some(batch) })
    }

    /// Sends at most `most` rows, and returns their number. Fewer mean that the answer has ended.
    pub async fn send(
        &mut self,
        most: usize,
        formats: &Formats,
        writer: &mut Writer,
    ) -> Result<usize> {
        let (mut sent, mut bytes) = (0, BytesMut::new());
        while sent < most {
            let batch = match self.unsent.take() {
                Some(batch) => batch,
                None if let Some(batch) = self.batches.try_next().await? => batch,
                None => break,
            };
            let count = batch.num_rows().min(most - sent);
            let rest = batch.slice(count, batch.num_rows() - count);
            self.unsent = Some(rest).filter(|rest| rest.num_rows() > 0);
            let arrays = batch.columns().iter().zip(&self.columns).enumerate();
            let encoded = arrays.map(|(index, (array, column)): (usize, (&ArrayRef, &Column))| {
                encode(&array.slice(0, count), &column.ty, formats.is_binary(index))
            });
            let encoded = encoded.collect::<Result<Vec<_>>>()?;
            for row in 0..count {
                encoded.iter().for_each(|values| put_value(values, row, &mut bytes));
                writer.push(DataRow::new(bytes.split(), encoded.len() as i16))?;
                writer.flush_if_full().await?;
            }
            sent += count;
        }
        Ok(sent)
    }

    /// Keeps the columns that the client was told of when it prepared the statement.
    pub fn described_as(self, columns: &[Column]) -> Result<Rows> {
        if !columns.iter().map(|it| &it.name).eq(self.columns.iter().map(|it| &it.name)) {
            let why = "the columns have changed since the statement was prepared";
            return Err(Error::new(NOT_SUPPORTED, why));
        }
        Ok(Rows { columns: columns.to_vec(), ..self })
    }
}

/// What one statement runs in.
pub(super) struct Context<'a> {
    state: &'a Arc<State>,
    settings: &'a Settings,
    view: View,
    session: Session,
}

impl<'a> Context<'a> {
    pub async fn new(
        state: &'a Arc<State>,
        credential: &HeaderMap,
        settings: &'a Settings,
    ) -> Result<Context<'a>> {
        let view = state.view(&state.access.caller(credential, None).await?).await?;
        Ok(Context {
            state,
            settings,
            session: view.session_with(Some(settings.search_path())),
            view,
        })
    }

    fn log(&self, text: &str) -> RunningQuery {
        RunningQuery::start(self.state, &self.view, PROTOCOL, text, &HeaderMap::new())
    }

    /// Describes a query. `declared` has the types that the client gave its parameters.
    pub async fn describe(&self, query: &Query, declared: &[Option<Type>]) -> Result<Description> {
        let (inferred, columns) = match query {
            Query::Show(name) => (Vec::new(), Rows::of(self.show(name)?)?.columns),
            Query::Catalog(query) => {
                let inferred = query.parameters.iter().cloned().enumerate().collect();
                (inferred, columns(&query.schema)?)
            }
            Query::Graph(text) => {
                let described = self.describe_graph(text, &[]).await?;
                let parameters = described.parameters.fields().iter().enumerate();
                let parameters = parameters.map(|(index, field)| {
                    let number = field.name().trim_start_matches('$').parse::<u16>().ok();
                    let index =
                        number.and_then(|it| usize::from(it).checked_sub(1)).unwrap_or(index);
                    (index, postgres_type(field.data_type()))
                });
                (parameters.collect(), columns(&described.columns)?)
            }
        };
        let mut types = declared.to_vec();
        for (index, ty) in &inferred {
            types.resize(types.len().max(index + 1), None);
            types[*index].get_or_insert(ty.clone());
        }
        let parameters = types.into_iter().map(|ty| ty.unwrap_or(Type::TEXT)).collect();
        let used = inferred.into_iter().map(|(index, _)| index).collect();
        let mut description = Description { parameters, used, columns: Some(columns) };
        // The parameters' types can decide those of the columns. SPARQL has no NULL to try that with.
        if let Query::Graph(text) = query
            && !description.used.is_empty()
            && !is_sparql(text)
        {
            let nulls = description.used(&Vec::from_iter(description.parameters.iter().map(null)));
            description.columns =
                Some(self::columns(&self.describe_graph(text, &nulls).await?.columns)?);
        }
        Ok(description)
    }

    async fn describe_graph(
        &self,
        text: &str,
        values: &[ScalarValue],
    ) -> Result<ontolake_engine::internal::Description> {
        let (query, values) = (ontolake_engine::Query::new(text), unnamed(values));
        let description = self.session.describe(&query, &values);
        Ok(RunningQuery::describe(&self.view, description, || self.log(text)).await?)
    }

    pub async fn start(
        &self,
        query: &Query,
        values: &[ScalarValue],
    ) -> Result<(Rows, Vec<Warning>)> {
        let batch = match query {
            Query::Show(name) => self.show(name)?,
            Query::Catalog(query) => {
                let rows = query.clone().run(&self.session, self.settings, values);
                self.log(&query.text).finish(rows).await?
            }
            Query::Graph(text) => {
                let mut run = self.log(text);
                let (query, values) =
                    (run.traced(ontolake_engine::Query::new(&**text)), unnamed(values));
                let (batches, warnings) = run.step(self.session.run(&query, &values)).await?;
                let columns = columns(&batches.schema())?;
                return Ok((
                    Rows { columns, batches: run.stream(batches), unsent: None },
                    warnings,
                ));
            }
        };
        Ok((Rows::of(batch)?, Vec::new()))
    }

    fn show(&self, name: &str) -> Result<RecordBatch> {
        let texts = |texts: Vec<String>| Arc::new(StringArray::from(texts)) as ArrayRef;
        if name == "all" {
            let (names, values) = self.settings.all().into_iter().unzip();
            return Ok(RecordBatch::try_from_iter([
                ("name", texts(names)),
                ("setting", texts(values)),
            ])?);
        }
        let unknown = || Error::new(MISTAKE, format_args!("there is no setting `{name}`"));
        let value = self.settings.get(name).ok_or_else(unknown)?;
        Ok(RecordBatch::try_from_iter([(name, texts(vec![value.to_owned()]))])?)
    }
}

/// Gives values without names, which the engine binds in order.
fn unnamed(values: &[ScalarValue]) -> Vec<(String, ScalarValue)> {
    values.iter().map(|value| (String::new(), value.clone())).collect()
}
