//! Answers one client's messages, in the simple and the extended protocol.
//!
//! `pgwire` has handlers for this, but they hold a whole answer in memory before they send it, and
//! do not notice a client that leaves.

use std::collections::HashMap;
use std::sync::Arc;

use axum::http::HeaderMap;
use ontolake_engine::datafusion::common::ScalarValue;
use pgwire::messages::data::{FieldDescription, NoData, ParameterDescription, RowDescription};
use pgwire::messages::extendedquery::{
    BindComplete, CloseComplete, ParseComplete, PortalSuspended,
};
use pgwire::messages::response::{
    CommandComplete, EmptyQueryResponse, ReadyForQuery, TransactionStatus,
};
use pgwire::messages::startup::ParameterStatus;
use postgres_types::Type;
use tokio_util::sync::CancellationToken;

use super::decode::decode;
use super::error::{
    BAD_VALUE, CANCELLED, Error, LIMIT_EXCEEDED, MISTAKE, NO_PORTAL, NO_STATEMENT,
    PROTOCOL_VIOLATION, Result, SHUTDOWN,
};
use super::execute::{Context, Description, Rows};
use super::messages::{Bind, Formats, Request, Target, Writer};
use super::settings::Settings;
use super::startup::Client;
use super::statement::{self, Query, Statement};
use super::types::Column;
use crate::server::State;

/// A connection's prepared statements and portals may take this many bytes together.
const MOST_BYTES: usize = 32 << 20;
/// Each of them counts for this many bytes beside its text or its values.
const OVERHEAD: usize = 4096;

struct Prepared {
    statement: Statement,
    description: Description,
    size: usize,
}

/// A statement with its values, or a cursor.
struct Portal {
    /// This is `None` once the statement has begun.
    pending: Option<(Arc<Prepared>, Vec<ScalarValue>)>,
    rows: Option<Rows>,
    formats: Formats,
    /// Whether it outlasts its transaction.
    is_held: bool,
    size: usize,
}

struct Connection {
    state: Arc<State>,
    writer: Writer,
    credential: HeaderMap,
    settings: Settings,
    statements: HashMap<String, Arc<Prepared>>,
    portals: HashMap<String, Portal>,
    /// A transaction only keeps portals and local settings, since nothing is ever written.
    is_in_transaction: bool,
}

pub(super) async fn serve(
    client: Client,
    state: Arc<State>,
    closing: &CancellationToken,
) -> Result<()> {
    let Client { mut reader, mut writer, credential, settings, cancel } = client;
    for (name, value) in settings.reported() {
        writer.push(ParameterStatus::new(name.to_owned(), value.replace('\0', "")))?;
    }
    let (statements, portals) = Default::default();
    let mut connection = Connection {
        state,
        writer,
        credential,
        settings,
        statements,
        portals,
        is_in_transaction: false,
    };
    connection.ready().await?;
    // After an error in the extended protocol, all messages up to the next Sync are dropped.
    let (mut awaits_sync, mut is_idle) = (false, true);
    loop {
        let message = tokio::select! {
            message = reader.next() => message.map_err(Error::from),
            () = closing.cancelled(), if is_idle => Err(Error::new(SHUTDOWN, "the server is shutting down")),
        };
        let (tag, body) = match message {
            Ok((b'X', _)) => return Ok(()),
            Ok((tag, _)) if awaits_sync && tag != b'S' => continue,
            Ok(message) => message,
            Err(error) => return connection.end(&error).await,
        };
        let limit = connection.settings.statement_timeout().unwrap_or(std::time::Duration::MAX);
        let outcome = tokio::select! {
            biased;
            () = cancel.requested.notified() => Err(Error::new(CANCELLED, "the query was cancelled")),
            outcome = async { connection.answer(body.request(tag)?).await } => outcome,
            () = tokio::time::sleep(limit) => {
                Err(Error::new(CANCELLED, "the query ran past `statement_timeout`"))
            }
            gone = reader.closed() => return Err(gone.into()),
        };
        match &outcome {
            Err(error) if error.is_fatal() => return connection.end(error).await,
            Err(error) => connection.writer.push_error(error, "ERROR")?,
            Ok(()) => {}
        }
        is_idle = matches!(tag, b'Q' | b'S' | b'F');
        awaits_sync = outcome.is_err() && !is_idle;
        match tag {
            _ if is_idle => connection.ready().await?,
            _ if tag == b'H' || awaits_sync => connection.writer.flush().await?,
            _ => connection.writer.flush_if_full().await?,
        }
    }
}

impl Connection {
    async fn end(&mut self, error: &Error) -> Result<()> {
        self.portals.clear();
        self.writer.push_error(error, "FATAL")?;
        Ok(self.writer.flush().await?)
    }

    async fn ready(&mut self) -> Result<()> {
        let status = if self.is_in_transaction {
            TransactionStatus::Transaction
        } else {
            self.end_transaction();
            TransactionStatus::Idle
        };
        self.writer.push(ReadyForQuery::new(status))?;
        Ok(self.writer.flush().await?)
    }

    fn end_transaction(&mut self) {
        self.portals.retain(|_, portal| portal.is_held);
        self.settings.end_transaction();
    }

    /// This takes `&mut`, since the rows of a portal cannot be shared between threads.
    async fn context(&mut self) -> Result<Context<'_>> {
        Context::new(&self.state, &self.credential, &self.settings).await
    }

    async fn answer(&mut self, request: Request) -> Result<()> {
        match request {
            Request::Query(text) => self.simple_query(text).await?,
            Request::Parse { name, text, types } => {
                self.statements.remove(&name);
                let prepared = self.prepare(text, &types).await?;
                self.check_room(prepared.size + name.len())?;
                self.statements.insert(name, prepared.into());
                self.writer.push(ParseComplete::new())?;
            }
            Request::Bind(bind) => self.bind(bind)?,
            Request::Describe(Target::Statement(name)) => {
                let Description { parameters, columns, .. } = &self.statement(&name)?.description;
                self.writer
                    .push(ParameterDescription::new(parameters.iter().map(Type::oid).collect()))?;
                describe(columns.as_deref(), &Formats::default(), &mut self.writer)?;
            }
            Request::Describe(Target::Portal(name)) => {
                let portal = self.portals.get(&name).ok_or_else(|| no_portal(&name))?;
                let columns = match &portal.pending {
                    Some((prepared, _)) => prepared.description.columns.as_deref(),
                    None => portal.rows.as_ref().map(|rows| &rows.columns[..]),
                };
                describe(columns, &portal.formats, &mut self.writer)?;
            }
            Request::Execute { portal, most_rows } => self.execute(portal, most_rows).await?,
            Request::Close(target) => {
                match target {
                    Target::Statement(name) => drop(self.statements.remove(&name)),
                    Target::Portal(name) => drop(self.portals.remove(&name)),
                }
                self.writer.push(CloseComplete::new())?;
            }
            Request::Flush | Request::Sync => {}
        }
        Ok(())
    }

    fn statement(&self, name: &str) -> Result<Arc<Prepared>> {
        let missing = || Error::new(NO_STATEMENT, format_args!("there is no statement `{name}`"));
        self.statements.get(name).cloned().ok_or_else(missing)
    }

    fn check_room(&self, more: usize) -> Result<()> {
        let statements = self.statements.iter().map(|(name, it)| name.len() + it.size);
        let portals = self.portals.iter().map(|(name, it)| name.len() + it.size);
        if statements.chain(portals).sum::<usize>() + more > MOST_BYTES {
            let why = "a connection's statements and portals may take 32 MiB, so close some";
            return Err(Error::new(LIMIT_EXCEEDED, why));
        }
        Ok(())
    }

    fn cursor_columns(&self, name: &str) -> Result<Vec<Column>> {
        let rows = self.portals.get(name).and_then(|portal| portal.rows.as_ref());
        Ok(rows.ok_or_else(|| no_portal(name))?.columns.clone())
    }

    async fn simple_query(&mut self, text: String) -> Result<()> {
        let (statements, formats) = (statement::parse(text).await?, Formats::default());
        for statement in statements {
            if let Statement::Fetch { name, .. } = &statement {
                describe(Some(&self.cursor_columns(name)?), &formats, &mut self.writer)?;
            }
            if let Some(mut rows) = self.begin(&statement, &[], &formats).await? {
                describe(Some(&rows.columns), &formats, &mut self.writer)?;
                let count = rows.send(usize::MAX, &formats, &mut self.writer).await?;
                self.complete(format!("SELECT {count}"))?;
            }
            self.writer.flush_if_full().await?;
        }
        Ok(())
    }

    async fn prepare(&mut self, text: String, types: &[u32]) -> Result<Prepared> {
        let size = OVERHEAD + text.len();
        let Ok([statement]) = <[_; 1]>::try_from(statement::parse(text).await?) else {
            return Err(Error::new(MISTAKE, "only one statement can be prepared at a time"));
        };
        let declared =
            types.iter().map(|oid| Type::from_oid(*oid).filter(|it| *it != Type::UNKNOWN));
        let declared = Vec::from_iter(declared);
        let mut description = match &statement {
            Statement::Query(query) | Statement::DeclareCursor { query, .. } => {
                self.context().await?.describe(query, &declared).await?
            }
            _ => Description::default(),
        };
        match &statement {
            Statement::DeclareCursor { .. } => description.columns = None,
            Statement::Fetch { name, .. } => description.columns = Some(self.cursor_columns(name)?),
            _ => {}
        }
        Ok(Prepared { statement, description, size })
    }

    fn bind(
        &mut self,
        Bind { portal: name, statement, formats, values, result_formats }: Bind,
    ) -> Result<()> {
        self.portals.remove(&name);
        let prepared = self.statement(&statement)?;
        let types = &prepared.description.parameters;
        if values.len() != types.len() {
            let (wanted, given) = (types.len(), values.len());
            let why = format_args!("the statement takes {wanted} parameters, and got {given}");
            return Err(Error::new(PROTOCOL_VIOLATION, why));
        }
        let value = |(index, (bytes, ty)): (usize, (_, &Type))| {
            decode(bytes, ty, formats.is_binary(index)).map_err(|Error { message, .. }| {
                Error::new(
                    BAD_VALUE,
                    format_args!("cannot read ${} as `{ty}`: {message}", index + 1),
                )
            })
        };
        let values = values.into_iter().zip(types).enumerate().map(value);
        let values = prepared.description.used(&values.collect::<Result<Vec<_>>>()?);
        let size = prepared.size + values.iter().map(ScalarValue::size).sum::<usize>();
        self.check_room(size + name.len())?;
        let pending = Some((prepared, values));
        self.portals.insert(
            name,
            Portal { pending, rows: None, formats: result_formats, is_held: false, size },
        );
        Ok(self.writer.push(BindComplete::new())?)
    }

    /// Runs a portal. It is taken out meanwhile, so that a failure or a cancellation drops it.
    async fn execute(&mut self, name: String, most_rows: usize) -> Result<()> {
        let mut portal = self.portals.remove(&name).ok_or_else(|| no_portal(&name))?;
        if let Some((prepared, values)) = portal.pending.take() {
            let begun = self.begin(&prepared.statement, &values, &portal.formats).await?;
            let Some(rows) = begun else { return Ok(()) };
            let columns = prepared.description.columns.as_deref().unwrap_or_default();
            portal.rows = Some(rows.described_as(columns)?);
        }
        if let Some(rows) = &mut portal.rows {
            match rows.send(most_rows, &portal.formats, &mut self.writer).await? {
                count if count == most_rows => self.writer.push(PortalSuspended::new())?,
                count => self.complete(format!("SELECT {count}"))?,
            }
        }
        self.portals.insert(name, portal);
        Ok(())
    }

    fn complete(&mut self, tag: impl Into<String>) -> Result<()> {
        Ok(self.writer.push(CommandComplete::new(tag.into()))?)
    }

    async fn start(&mut self, query: &Query, values: &[ScalarValue]) -> Result<Rows> {
        let (rows, warnings) = self.context().await?.start(query, values).await?;
        for warning in warnings {
            self.writer.push_warning(warning.to_string().trim_start_matches("warning: "))?;
        }
        Ok(rows)
    }

    /// Starts a query and returns its rows, or does all that any other statement asks.
    async fn begin(
        &mut self,
        statement: &Statement,
        values: &[ScalarValue],
        formats: &Formats,
    ) -> Result<Option<Rows>> {
        match statement {
            Statement::Query(query) => return self.start(query, values).await.map(Some),
            Statement::Empty => self.writer.push(EmptyQueryResponse::new())?,
            Statement::Transaction { tag, is_open, wants_snapshot } => {
                if *wants_snapshot {
                    self.writer.push_warning("each statement reads a snapshot of its own")?;
                }
                self.is_in_transaction = is_open.unwrap_or(self.is_in_transaction);
                if *is_open == Some(false) {
                    self.end_transaction();
                }
                self.complete(*tag)?;
            }
            Statement::Set { tag, name, value, is_local } => {
                if let Some(warning) = self.settings.set(name, value.clone(), *is_local)? {
                    self.writer.push_warning(warning)?;
                }
                self.complete(*tag)?;
            }
            Statement::ResetAll => {
                self.settings.reset();
                self.complete("RESET")?;
            }
            Statement::DiscardAll => {
                self.settings.reset();
                (self.statements, self.portals) = Default::default();
                self.complete("DISCARD ALL")?;
            }
            Statement::Deallocate(name) => {
                self.statements.retain(|own, _| name.as_ref().is_some_and(|name| name != own));
                self.complete(if name.is_some() { "DEALLOCATE" } else { "DEALLOCATE ALL" })?;
            }
            Statement::CloseCursor(name) => {
                self.portals.retain(|own, _| name.as_ref().is_some_and(|name| name != own));
                self.complete("CLOSE CURSOR")?;
            }
            Statement::DeclareCursor { name, is_held, query } => {
                self.portals.remove(name);
                self.check_room(OVERHEAD + name.len())?;
                let (rows, formats) = (Some(self.start(query, values).await?), Formats::default());
                let cursor =
                    Portal { pending: None, rows, formats, is_held: *is_held, size: OVERHEAD };
                self.portals.insert(name.clone(), cursor);
                self.complete("DECLARE CURSOR")?;
            }
            Statement::Fetch { name, count } => {
                let mut cursor = self.portals.remove(name).ok_or_else(|| no_portal(name))?;
                let rows = cursor.rows.as_mut().ok_or_else(|| no_portal(name))?;
                let count = rows.send(*count, formats, &mut self.writer).await?;
                self.portals.insert(name.clone(), cursor);
                self.complete(format!("FETCH {count}"))?;
            }
        }
        Ok(None)
    }
}

fn no_portal(name: &str) -> Error {
    Error::new(NO_PORTAL, format_args!("there is no portal or cursor `{name}`"))
}

fn describe(columns: Option<&[Column]>, formats: &Formats, writer: &mut Writer) -> Result<()> {
    let Some(columns) = columns else { return Ok(writer.push(NoData::new())?) };
    let field = |(index, column): (usize, &Column)| {
        let (name, format) = (column.name.replace('\0', ""), formats.is_binary(index).into());
        FieldDescription::new(name, 0, 0, column.ty.oid(), column.size(), column.modifier, format)
    };
    Ok(writer.push(RowDescription::new(columns.iter().enumerate().map(field).collect()))?)
}
