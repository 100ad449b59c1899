//! Implements Flight's calls, and the Flight SQL commands that they carry.

use std::sync::Arc;

use arrow_flight::flight_service_server::FlightService;
use arrow_flight::sql::{
    ActionCancelQueryRequest, ActionCancelQueryResult, ActionClosePreparedStatementRequest,
    ActionCreatePreparedStatementRequest, ActionCreatePreparedStatementResult, Any, Command,
    DoPutPreparedStatementResult, ProstMessageExt, TicketStatementQuery,
};
use arrow_flight::{
    Action, ActionType, CancelFlightInfoRequest, CancelFlightInfoResult, CancelStatus, Criteria,
    Empty, FlightData, FlightDescriptor, FlightEndpoint, FlightInfo, HandshakeRequest,
    HandshakeResponse, IpcMessage, PollInfo, PutResult, SchemaAsIpc, SchemaResult, Ticket,
};
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use ontolake_engine::User;
use ontolake_engine::arrow::datatypes::{Schema, SchemaRef};
use prost::Message;
use prost::bytes::Bytes;
use tonic::{Request, Response, Status, Streaming};

use super::registry::Registry;
use super::statement::{Call, Statement, encode, read_values};
use super::{internal, malformed, metadata};
use crate::server::State;

const ACTIONS: [(&str, &str); 4] = [
    ("CreatePreparedStatement", "Prepares a statement in SPARQL or SQL."),
    ("ClosePreparedStatement", "Forgets a prepared statement."),
    ("CancelFlightInfo", "Cancels a query, and its statements in the sources."),
    ("CancelQuery", "The older form of CancelFlightInfo."),
];

type Reply<T> = Result<Response<T>, Status>;
type Replies<T> = BoxStream<'static, Result<T, Status>>;

pub(super) struct Service {
    state: Arc<State>,
    prepared: Registry,
    tickets: Registry,
}

impl Service {
    pub fn new(state: &Arc<State>) -> Service {
        Service {
            state: state.clone(),
            prepared: Registry::default(),
            tickets: Registry::default(),
        }
    }

    /// Returns the schema of a command's answer, and its statement if it has one.
    async fn describe(
        &self,
        message: &Bytes,
        call: &Call,
    ) -> Result<(SchemaRef, Option<Statement>), Status> {
        let statement = match command(message)? {
            Command::CommandStatementQuery(command) => Statement::new(&command.query, call),
            Command::CommandPreparedStatementQuery(command) => self
                .prepared
                .get(&command.prepared_statement_handle, &call.caller.user)
                .ok_or_else(forgotten)?,
            other => return Ok((metadata::answer(other, None).await?.schema(), None)),
        };
        Ok((statement.describe(&self.state, call).await?.columns, Some(statement)))
    }

    async fn prepare(
        &self,
        text: &str,
        call: &Call,
    ) -> Result<ActionCreatePreparedStatementResult, Status> {
        let statement = Statement::new(text, call);
        let description = statement.describe(&self.state, call).await?;
        Ok(ActionCreatePreparedStatementResult {
            dataset_schema: ipc(&description.columns)?,
            parameter_schema: ipc(&description.parameters)?,
            prepared_statement_handle: self.prepared.add(statement),
        })
    }

    fn cancel(&self, info: FlightInfo, call: &Call) -> Result<i32, Status> {
        let ticket =
            info.endpoint.into_iter().find_map(|endpoint| endpoint.ticket).unwrap_or_default();
        let Ok(Command::TicketStatementQuery(ticket)) = command(&ticket.ticket) else {
            return Ok(CancelStatus::NotCancellable.into());
        };
        let statement = self.tickets.get(&ticket.statement_handle, &call.caller.user);
        statement.ok_or_else(forgotten)?.cancel.cancel();
        Ok(CancelStatus::Cancelled.into())
    }
}

#[tonic::async_trait]
impl FlightService for Service {
    type HandshakeStream = Replies<HandshakeResponse>;
    type ListFlightsStream = Replies<FlightInfo>;
    type DoGetStream = Replies<FlightData>;
    type DoPutStream = Replies<PutResult>;
    type DoExchangeStream = Replies<FlightData>;
    type DoActionStream = Replies<arrow_flight::Result>;
    type ListActionsStream = Replies<ActionType>;

    /// Hands out a bearer token for the password, which the middleware has already checked. For a
    /// JWT, that is the JWT itself, so that the session ends when it expires. A user whom a proxy
    /// names gets a token that is worth nothing, so that they cannot go round the proxy.
    async fn handshake(
        &self,
        request: Request<Streaming<HandshakeRequest>>,
    ) -> Reply<Self::HandshakeStream> {
        let (call, _) = Call::of(request)?;
        let access = &self.state.access;
        let is_shared = *call.caller.user == User::named(&access.shared_user);
        let token = call.caller.token.as_deref().or(is_shared.then(|| access.session_token()));
        let token = token.unwrap_or("none");
        let mut response =
            replies([HandshakeResponse { protocol_version: 0, payload: token.to_owned().into() }]);
        response
            .metadata_mut()
            .insert("authorization", format!("Bearer {token}").parse().map_err(internal)?);
        Ok(response)
    }

    async fn get_flight_info(&self, request: Request<FlightDescriptor>) -> Reply<FlightInfo> {
        let (call, descriptor) = Call::of(request)?;
        let (schema, statement) = self.describe(&descriptor.cmd, &call).await?;
        let ticket = match statement {
            // Cancelling one run of a prepared statement leaves the others alone.
            Some(mut statement) => {
                statement.cancel = self.state.halt.child_token();
                pack(&TicketStatementQuery { statement_handle: self.tickets.add(statement) })
            }
            None => descriptor.cmd.clone(),
        };
        let info = FlightInfo::new()
            .try_with_schema(&schema)
            .map_err(internal)?
            .with_descriptor(descriptor);
        Ok(Response::new(
            info.with_endpoint(FlightEndpoint::new().with_ticket(Ticket::new(ticket))),
        ))
    }

    async fn poll_flight_info(&self, request: Request<FlightDescriptor>) -> Reply<PollInfo> {
        Ok(self.get_flight_info(request).await?.map(|info| PollInfo::new().with_info(info)))
    }

    async fn get_schema(&self, request: Request<FlightDescriptor>) -> Reply<SchemaResult> {
        let (call, descriptor) = Call::of(request)?;
        let (schema, _) = self.describe(&descriptor.cmd, &call).await?;
        Ok(Response::new(SchemaResult { schema: ipc(&schema)? }))
    }

    async fn do_get(&self, request: Request<Ticket>) -> Reply<Self::DoGetStream> {
        let (call, Ticket { ticket }) = Call::of(request)?;
        Ok(Response::new(match command(&ticket)? {
            Command::TicketStatementQuery(ticket) => {
                let statement = self.tickets.get(&ticket.statement_handle, &call.caller.user);
                statement.ok_or_else(forgotten)?.run(&self.state, &call).await?
            }
            other => {
                let view = self.state.view(&call.caller).await.map_err(super::status)?;
                let batch = metadata::answer(other, Some(&view.session())).await?;
                encode(batch.schema(), stream::iter([Ok(batch)]))
            }
        }))
    }

    async fn do_put(&self, request: Request<Streaming<FlightData>>) -> Reply<Self::DoPutStream> {
        let (call, mut messages) = Call::of(request)?;
        let first = messages.message().await?.unwrap_or_default();
        let descriptor = first.flight_descriptor.clone().unwrap_or_default();
        let Ok(Command::CommandPreparedStatementQuery(command)) = command(&descriptor.cmd) else {
            return Err(Status::permission_denied("the graph is read-only"));
        };
        let values = read_values(stream::iter([Ok(first)]).chain(messages)).await?;
        let handle = command.prepared_statement_handle;
        self.prepared
            .update(&handle, &call.caller.user, |statement| statement.values = values)
            .ok_or_else(forgotten)?;
        let result = DoPutPreparedStatementResult { prepared_statement_handle: Some(handle) };
        Ok(replies([PutResult { app_metadata: result.encode_to_vec().into() }]))
    }

    async fn do_action(&self, request: Request<Action>) -> Reply<Self::DoActionStream> {
        let (call, Action { r#type: name, body }) = Call::of(request)?;
        let body = match name.as_str() {
            "CreatePreparedStatement" => {
                let request: ActionCreatePreparedStatementRequest = unpack(body)?;
                Some(pack(&self.prepare(&request.query, &call).await?))
            }
            "ClosePreparedStatement" => {
                let request: ActionClosePreparedStatementRequest = unpack(body)?;
                self.prepared.remove(&request.prepared_statement_handle, &call.caller.user);
                None
            }
            "CancelFlightInfo" => {
                let info = CancelFlightInfoRequest::decode(body)
                    .map_err(malformed)?
                    .info
                    .unwrap_or_default();
                Some(
                    CancelFlightInfoResult { status: self.cancel(info, &call)? }
                        .encode_to_vec()
                        .into(),
                )
            }
            "CancelQuery" => {
                let request: ActionCancelQueryRequest = unpack(body)?;
                let info = FlightInfo::decode(request.info).map_err(malformed)?;
                Some(pack(&ActionCancelQueryResult { result: self.cancel(info, &call)? }))
            }
            _ => {
                return Err(Status::unimplemented(format!("the action `{name}` is not supported")));
            }
        };
        Ok(replies(body.map(|body| arrow_flight::Result { body })))
    }

    async fn list_actions(&self, _: Request<Empty>) -> Reply<Self::ListActionsStream> {
        Ok(replies(
            ACTIONS
                .map(|(name, does)| ActionType { r#type: name.into(), description: does.into() }),
        ))
    }

    async fn list_flights(&self, _: Request<Criteria>) -> Reply<Self::ListFlightsStream> {
        Ok(replies([]))
    }

    async fn do_exchange(
        &self,
        _: Request<Streaming<FlightData>>,
    ) -> Reply<Self::DoExchangeStream> {
        Err(Status::unimplemented("DoExchange is not supported"))
    }
}

fn replies<T: Send + 'static>(items: impl IntoIterator<Item = T>) -> Response<Replies<T>> {
    Response::new(stream::iter(Vec::from_iter(items)).map(Ok).boxed())
}

fn command(message: &Bytes) -> Result<Command, Status> {
    Command::try_from(Any::decode(message.clone()).map_err(malformed)?).map_err(malformed)
}

fn pack(message: &impl ProstMessageExt) -> Bytes {
    message.as_any().encode_to_vec().into()
}

fn unpack<M: ProstMessageExt>(body: Bytes) -> Result<M, Status> {
    let message = Any::decode(body).map_err(malformed)?.unpack().map_err(malformed)?;
    message.ok_or_else(|| malformed(format_args!("expected {}", M::type_url())))
}

fn ipc(schema: &Schema) -> Result<Bytes, Status> {
    Ok(IpcMessage::try_from(SchemaAsIpc::new(schema, &Default::default())).map_err(internal)?.0)
}

fn forgotten() -> Status {
    Status::not_found("the statement was closed, or has been unused for too long")
}
