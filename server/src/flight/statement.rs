//! Describes and runs a statement in SPARQL or SQL, with the values of its parameters.

use std::sync::Arc;

use arrow_flight::FlightData;
use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::encode::FlightDataEncoderBuilder;
use arrow_flight::error::FlightError;
use axum::http::HeaderMap;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};
use ontolake_engine::arrow::array::RecordBatch;
use ontolake_engine::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use ontolake_engine::datafusion::common::ScalarValue;
use ontolake_engine::internal::{COMMENT, Description};
use ontolake_engine::{Query, User};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Status};

use super::metadata::type_name;
use super::{malformed, status};
use crate::access::WRONG;
use crate::running::RunningQuery;
use crate::server::State;
use crate::users::Caller;

pub(super) type Values = Vec<(String, ScalarValue)>;

/// Who makes a call, and with which headers.
pub(super) struct Call {
    pub caller: Caller,
    headers: HeaderMap,
}

impl Call {
    /// Takes a request apart into its call and its message.
    pub fn of<T>(request: Request<T>) -> Result<(Call, T), Status> {
        let (headers, mut extensions, message) = request.into_parts();
        let caller = extensions.remove().ok_or_else(|| Status::unauthenticated(WRONG))?;
        Ok((Call { caller, headers: headers.into_headers() }, message))
    }
}

#[derive(Clone)]
pub(super) struct Statement {
    text: Arc<str>,
    structs: bool,
    pub owner: Arc<User>,
    pub values: Values,
    pub cancel: CancellationToken,
}

impl Statement {
    pub fn new(text: &str, call: &Call) -> Statement {
        let structs = call.headers.get("ontolake-mixed").is_some_and(|value| value == "struct");
        Statement {
            text: text.into(),
            structs,
            owner: call.caller.user.clone(),
            values: Vec::new(),
            cancel: CancellationToken::new(),
        }
    }

    /// Estimates how many bytes of memory the statement takes.
    pub fn size(&self) -> usize {
        4096 + self.text.len()
            + self.values.iter().map(|(name, value)| name.len() + value.size()).sum::<usize>()
    }

    fn query(&self) -> Query {
        Query::new(&*self.text).mixed_as_struct(self.structs)
    }

    pub async fn describe(&self, state: &Arc<State>, call: &Call) -> Result<Description, Status> {
        let view = state.view(&call.caller).await.map_err(status)?;
        let (session, query) = (view.session(), self.query());
        let start = || RunningQuery::start(state, &view, "flight", &self.text, &call.headers);
        let description =
            RunningQuery::describe(&view, session.describe(&query, &self.values), start);
        let description = description.await.map_err(status)?;
        Ok(Description { columns: annotated(&description.columns), ..description })
    }

    pub async fn run(
        self,
        state: &Arc<State>,
        call: &Call,
    ) -> Result<BoxStream<'static, Result<FlightData, Status>>, Status> {
        let view = state.view(&call.caller).await.map_err(status)?;
        let mut run = RunningQuery::start(state, &view, "flight", &self.text, &call.headers);
        run.cancel = self.cancel.clone();
        let query = run.traced(self.query());
        let (batches, _) =
            run.step(view.session().run(&query, &self.values)).await.map_err(status)?;
        Ok(encode(annotated(&batches.schema()), run.stream(batches).map_err(status)))
    }
}

pub(super) fn encode(
    schema: SchemaRef,
    batches: impl Stream<Item = Result<RecordBatch, Status>> + Send + 'static,
) -> BoxStream<'static, Result<FlightData, Status>> {
    let encoder = FlightDataEncoderBuilder::new().with_schema(schema);
    encoder.build(batches.map_err(FlightError::from)).map_err(Status::from).boxed()
}

/// Adds the column metadata that JDBC and ODBC drivers report.
pub(super) fn annotated(schema: &Schema) -> SchemaRef {
    let annotate = |field: &Arc<Field>| {
        let mut facts =
            vec![("TYPE_NAME", type_name(field.data_type())), ("IS_READ_ONLY", "1".to_owned())];
        if let DataType::Decimal128(precision, scale) = field.data_type() {
            facts.extend([("PRECISION", precision.to_string()), ("SCALE", scale.to_string())]);
        }
        let mut field = Field::clone(field);
        facts.extend(field.metadata_mut().remove(COMMENT).map(|it| ("REMARKS", it)));
        field.metadata_mut().extend(
            facts.into_iter().map(|(key, value)| (format!("ARROW:FLIGHT:SQL:{key}"), value)),
        );
        field
    };
    Arc::new(Schema::new(schema.fields().iter().map(annotate).collect::<Vec<_>>()))
}

/// Reads the single row of parameter values. A client with none to bind may send no row.
pub(super) async fn read_values(
    messages: impl Stream<Item = Result<FlightData, Status>> + Send + 'static,
) -> Result<Values, Status> {
    let messages =
        messages.try_filter(|message| std::future::ready(!message.data_header.is_empty()));
    let mut batches =
        FlightRecordBatchStream::new_from_flight_data(messages.map_err(FlightError::from));
    let (mut values, mut rows) = (Vec::new(), 0);
    while let Some(batch) = batches.try_next().await.map_err(malformed)? {
        rows += batch.num_rows();
        if rows > 1 {
            return Err(Status::invalid_argument("a query takes one row of parameters"));
        }
        for (field, column) in
            batch.schema().fields().iter().zip(batch.columns()).filter(|_| batch.num_rows() == 1)
        {
            values.push((
                field.name().clone(),
                plain(ScalarValue::try_from_array(column, 0).map_err(malformed)?),
            ));
        }
    }
    Ok(values)
}

fn plain(value: ScalarValue) -> ScalarValue {
    match value {
        ScalarValue::Union(Some((_, inner)), ..) | ScalarValue::Dictionary(_, inner) => {
            plain(*inner)
        }
        other => other,
    }
}
