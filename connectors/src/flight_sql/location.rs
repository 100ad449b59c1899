//! Connects to the servers that hold the parts of an answer.
//!
//! A server may say that a part is to be fetched from another, its location. That is done unless it
//! would give up TLS, or hand our credentials to a server that the URL does not name.

use std::net::IpAddr;
use std::path::Path;

use arrow_flight::Location;
use arrow_flight::flight_service_client::FlightServiceClient;
use arrow_flight::sql::client::FlightSqlServiceClient;
use tonic::transport::{Channel, ClientTlsConfig, Identity};
use url::Url;

use super::address::FlightSqlAddress;
use crate::driver::KEEPALIVE;
use crate::error::{Failure, Result};
use crate::tls::{Mode, Tls, unreadable};
use crate::url::Host;

const MAX_MESSAGE_BYTES: usize = 1 << 30;

pub(super) type Client = FlightSqlServiceClient<Channel>;

/// Opens a client, which has not logged in yet.
pub(super) async fn connect(host: &Host, tls: &Tls) -> Result<Client> {
    let scheme = if tls.mode == Mode::Disable { "http" } else { "https" };
    let endpoint = Channel::from_shared(format!("{scheme}://{host}")).map_err(Failure::new)?;
    let mut endpoint = endpoint.tcp_keepalive(Some(KEEPALIVE));
    if tls.mode != Mode::Disable {
        let mut config = ClientTlsConfig::new().domain_name(&host.name);
        if let Some((certificate, key)) = &tls.identity {
            let read = |path: &Path| std::fs::read(path).map_err(|why| unreadable(path, why));
            config = config.identity(Identity::from_pem(read(certificate)?, read(key)?));
        }
        let secured = endpoint.tls_config_with_verifier(config, tls.verifier()?);
        endpoint = secured.map_err(|error| Failure::innermost(&error))?;
    }
    let channel = endpoint.connect().await.map_err(|error| Failure::innermost(&error))?;
    let inner = FlightServiceClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES);
    Ok(FlightSqlServiceClient::new_from_inner(inner))
}

/// Returns a client for the first usable one of a part's `locations`. `own` is the source's client.
pub(super) async fn client_for(
    address: &FlightSqlAddress,
    own: &Client,
    locations: &[Location],
) -> Result<Client> {
    let routes = Vec::from_iter(locations.iter().map(|it| route(address, own, &it.uri)));
    if routes.is_empty() || routes.iter().any(|route| matches!(route, Ok(None))) {
        return Ok(own.clone());
    }
    let mut reasons = Vec::new();
    for route in routes.into_iter().filter_map(Result::transpose) {
        let (host, tls) = match route {
            Ok(elsewhere) => elsewhere,
            Err(Failure(reason)) => {
                reasons.push(reason);
                continue;
            }
        };
        match tokio::time::timeout(address.server.connect_timeout, connect(&host, &tls)).await {
            Ok(Ok(mut client)) => {
                own.token().into_iter().for_each(|token| client.set_token(token.clone()));
                return Ok(client);
            }
            Ok(Err(Failure(why))) => reasons.push(format!("{host} cannot be reached: {why}")),
            Err(_) => reasons.push(format!("{host} does not answer")),
        }
    }
    Err(Failure(format!("a part of the answer is at another location, but {}", reasons.join("; "))))
}

/// Works out how to reach a location, or returns `None` if it is the source itself. No message
/// quotes more of it than its scheme, host and port, since the rest may be a signature.
fn route(address: &FlightSqlAddress, own: &Client, uri: &str) -> Result<Option<(Host, Tls)>> {
    if uri.is_empty() || uri.starts_with("arrow-flight-reuse-connection:") {
        return Ok(None);
    }
    let invalid = || Failure::new("its URI is not valid");
    let url = Url::parse(uri).map_err(|_| invalid())?;
    let has_tls = match url.scheme() {
        "grpc" | "grpc+tcp" => false,
        "grpc+tls" => true,
        other => return Err(Failure(format!("its scheme `{other}` is not supported"))),
    };
    let name = url.host_str().ok_or_else(invalid)?.trim_matches(['[', ']']).to_ascii_lowercase();
    let host = Host { name, port: url.port().ok_or_else(invalid)?, address: None };
    let source = &address.server.hosts[0];
    // A server that listens on all of its addresses may give that wildcard as its own.
    let is_wildcard = host.name.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified());
    if is_wildcard || host.port == source.port && host.name.eq_ignore_ascii_case(&source.name) {
        return Ok(None);
    }
    let is_listed = |it: &String| {
        it.eq_ignore_ascii_case(&host.name) || it.eq_ignore_ascii_case(&host.to_string())
    };
    let has_credentials = own.token().is_some() || address.tls.identity.is_some();
    if has_credentials && !address.locations.iter().any(is_listed) {
        return Err(Failure(format!(
            "{host} may not be sent the credentials; list it in the parameter `locations`"
        )));
    }
    let tls = match (address.tls.mode, has_tls) {
        (Mode::Disable, true) => Tls { mode: Mode::VerifyFull, ..Tls::default() },
        (Mode::Disable, false) | (_, true) => address.tls.clone(),
        (_, false) => return Err(Failure(format!("{host} has no TLS"))),
    };
    Ok(Some((host, tls)))
}
