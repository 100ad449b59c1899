//! Serves the Model Context Protocol, over HTTP or over standard input and output.

mod tools;

use std::fmt;
use std::sync::Arc;

use axum::http::HeaderMap;
use axum::http::request::Parts;
use ontolake_engine::{Project, User};
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, Implementation,
    ListToolsResult, PaginatedRequestParams, ServerCapabilities, ServerConfig,
};
use rmcp::service::RequestContext;
use rmcp::transport::streamable_http_server::session::never::NeverSessionManager;
use rmcp::transport::{StreamableHttpServerConfig, StreamableHttpService};
use rmcp::{ErrorData, RoleServer, ServerHandler, ServiceExt};

use self::tools::Call;
use crate::access::WRONG;
use crate::options::Options;
use crate::running::{Cause, Failure};
use crate::server::{Error, State};
use crate::users::Caller;

const INSTRUCTIONS: &str = "This server answers read-only queries over a knowledge graph, whose \
    data stays in its databases. Find classes and properties with `search_terms`, learn what they \
    hold with `describe_term`, and then call `query`. The prefixes in their names need no \
    declaration. If an answer is empty or odd, read its warnings and mend the query.";

#[derive(Clone)]
pub(crate) struct Handler {
    state: Arc<State>,
    /// The one user, on standard input. Over HTTP, each request has its own.
    user: Option<Arc<User>>,
}

impl Handler {
    /// Tells who sent a request, and with which headers.
    fn sender(&self, context: &RequestContext<RoleServer>) -> Option<(Caller, HeaderMap)> {
        if let Some(user) = self.user.clone() {
            let caller = Caller { user, token: None, admitted_by: self.state.access.users() };
            return Some((caller, HeaderMap::new()));
        }
        let request: &Parts = context.extensions.get()?;
        Some((request.extensions.get::<Caller>()?.clone(), request.headers.clone()))
    }
}

impl ServerHandler for Handler {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new("ontolake", env!("CARGO_PKG_VERSION")))
            .with_instructions(INSTRUCTIONS)
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        Ok(ListToolsResult::with_all_items(tools::all()))
    }

    /// A failure is the tool's result, so that the assistant can read it and try again.
    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let (caller, headers) =
            self.sender(&context).ok_or_else(|| ErrorData::invalid_request(WRONG, None))?;
        let answer = async {
            let view = self.state.view(&caller).await?;
            let call = Call { state: &self.state, view, headers };
            call.answer(&request.name, request.arguments.unwrap_or_default()).await
        };
        let cancelled = || Err(Failure::new(Cause::Cancelled, "the query was cancelled"));
        let result = match context.ct.run_until_cancelled(answer).await.unwrap_or_else(cancelled) {
            Ok(value) => CallToolResult::structured(value),
            Err(failure) => CallToolResult::error(vec![ContentBlock::text(failure.message)]),
        };
        Ok(result.into())
    }
}

/// Makes the route `/mcp`. It keeps no sessions, so nothing can pass from one user to another.
pub(crate) fn service(state: &Arc<State>) -> StreamableHttpService<Handler, NeverSessionManager> {
    // The endpoint's own middleware checks the host.
    let mut config = StreamableHttpServerConfig::default()
        .with_legacy_session_mode(false)
        .with_json_response(true)
        .with_cancellation_token(state.halt.child_token())
        .with_max_request_body_bytes(
            state.loader.limits().query_size.saturating_mul(2).max(4 << 20),
        )
        .disable_allowed_hosts();
    let origins = state.options.cors_origins.iter().map(|it| it.trim().trim_end_matches('/'));
    if origins.clone().all(|origin| origin != "*") {
        config = config.with_allowed_origins(origins).enforce_origin_validation();
    }
    let handler = Handler { state: state.clone(), user: None };
    StreamableHttpService::new(move || Ok(handler.clone()), Arc::default(), config)
}

/// Serves MCP to one user on standard input and output, until the input ends or `shutdown` does.
///
/// As on an endpoint, SERVICE may call only what `service.allow` lists, and SQL reads the own
/// tables of only those sources that set `expose`.
pub async fn serve_mcp<E: fmt::Display>(
    project: impl Fn() -> Result<Project, E> + Send + Sync + 'static,
    user: User,
    shutdown: impl Future<Output = ()>,
) -> Result<(), Error> {
    let state = State::new(Options::default(), &[], project)?;
    let state = Arc::new(State { serves_on_stdout: true, ..state });
    let serve = async {
        state.loader.current().await.map_err(|failure| Error::Start(failure.message))?;
        let (_watcher, user) = (state.watch(), Some(user.into()));
        let service = Handler { state: state.clone(), user }.serve(rmcp::transport::stdio());
        let service =
            service.await.map_err(|why| Error::start(format_args!("MCP did not start: {why}")))?;
        service.waiting().await.map(drop).map_err(Error::start)
    };
    let outcome = tokio::select! {
        outcome = serve => outcome,
        () = shutdown => Ok(()),
    };
    state.close().await;
    outcome
}
