//! Serves Arrow Flight SQL.

mod metadata;
mod registry;
mod service;
mod statement;

use std::sync::Arc;

use arrow_flight::flight_service_server::FlightServiceServer;
use axum::Router;
use axum::extract::{self, Request};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use tonic::{Code, Status};

use self::service::Service;
use crate::running::{Cause, Failure};
use crate::server::State;
use crate::users::Denial;

/// Error messages are cut short, since they travel in a header and clients refuse long ones.
const MESSAGE_BYTES: usize = 2000;

pub(crate) fn routes(state: &Arc<State>) -> Router {
    // Messages may be twice the limit, so that a query somewhat past it gets a clear error.
    let most = state.loader.limits().query_size.saturating_mul(2).max(4 << 20);
    Router::new()
        .fallback_service(
            FlightServiceServer::new(Service::new(state)).max_decoding_message_size(most),
        )
        .layer(from_fn_with_state(state.clone(), authenticate))
}

async fn authenticate(
    state: extract::State<Arc<State>>,
    mut request: Request,
    next: Next,
) -> Response {
    if let Err(why) = state.access.check_host(&request) {
        return Status::permission_denied(why).into_http();
    }
    match state.access.admit(&mut request).await {
        Ok(()) => next.run(request).await,
        Err(why @ Denial::NoKeys) => Status::unavailable(why.to_string()).into_http(),
        Err(why) => Status::unauthenticated(why.to_string()).into_http(),
    }
}

fn status(failure: impl Into<Failure>) -> Status {
    let Failure { cause, message } = failure.into();
    let code = match cause {
        Cause::Refused => Code::InvalidArgument,
        Cause::Failed => Code::Internal,
        Cause::Timeout => Code::DeadlineExceeded,
        Cause::Cancelled => Code::Cancelled,
        Cause::Busy | Cause::Unavailable => Code::Unavailable,
    };
    Status::new(code, &message[..message.floor_char_boundary(MESSAGE_BYTES)])
}

fn internal(error: impl std::fmt::Display) -> Status {
    Status::internal(error.to_string())
}

fn malformed(error: impl std::fmt::Display) -> Status {
    Status::invalid_argument(format!("the request is not one of Flight SQL: {error}"))
}
