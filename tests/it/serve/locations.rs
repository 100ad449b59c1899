//! A Flight SQL source whose answers are to be fetched from another server.

use arrow_flight::flight_service_client::FlightServiceClient;
use arrow_flight::flight_service_server::FlightServiceServer;
use arrow_flight::sql::server::FlightSqlService;
use arrow_flight::sql::{CommandGetTables, CommandStatementQuery, SqlInfo};
use arrow_flight::{FlightDescriptor, FlightInfo, Location};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server};
use tonic::{Request, Response, Status};

use super::{EXAMPLE, Endpoint};
use crate::support::engine::{Engine, refusal};
use crate::support::{block_on, obda, write};

/// It has another server plan each statement, and gives no rows itself.
struct Front {
    planner: Channel,
    locations: Vec<String>,
}

impl Front {
    async fn plan(
        &self,
        request: Request<FlightDescriptor>,
    ) -> Result<Response<FlightInfo>, Status> {
        let mut planner = FlightServiceClient::new(self.planner.clone());
        let mut info = planner.get_flight_info(request).await?.into_inner();
        for part in &mut info.endpoint {
            part.location =
                self.locations.iter().map(|uri| Location { uri: uri.clone() }).collect();
        }
        Ok(Response::new(info))
    }
}

#[tonic::async_trait]
impl FlightSqlService for Front {
    type FlightService = Front;

    async fn get_flight_info_statement(
        &self,
        _: CommandStatementQuery,
        request: Request<FlightDescriptor>,
    ) -> Result<Response<FlightInfo>, Status> {
        self.plan(request).await
    }

    async fn get_flight_info_tables(
        &self,
        _: CommandGetTables,
        request: Request<FlightDescriptor>,
    ) -> Result<Response<FlightInfo>, Status> {
        self.plan(request).await
    }

    async fn register_sql_info(&self, _: i32, _: &SqlInfo) {}
}

/// Reads a table of `holder` through a front that names these locations.
fn through_a_front(
    holder: &Endpoint,
    locations: &[&str],
    query: &str,
) -> Result<Vec<String>, String> {
    let place = block_on(async {
        let planner = Channel::from_shared(holder.flight.replace("grpc", "http")).unwrap();
        let locations = locations.iter().map(|uri| uri.to_string()).collect();
        let front = FlightServiceServer::new(Front { planner: planner.connect_lazy(), locations });
        let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
        let place = incoming.local_addr().unwrap();
        tokio::spawn(Server::builder().serve_with_incoming(front, incoming));
        place
    });
    let folder = tempfile::tempdir().unwrap();
    write(
        &folder,
        "m.obda",
        &obda(&[(":{code} :label {label}", "SELECT code, label FROM lab.assay")]),
    );
    let project =
        format!("[sources.a]\nurl = 'flightsql://{place}/ontolake{query}'\nmappings = 'm.obda'");
    Engine::open(&folder, &project)?.lines("SELECT ?label { :GLU :label ?label }")
}

#[test]
fn a_part_is_fetched_from_its_location() {
    let holder = Endpoint::start(EXAMPLE, &["--set", "sources.lab.expose=true"]);
    let unusable = "s3://bucket/part?signature=hunter2";
    assert_eq!(through_a_front(&holder, &[unusable, &holder.flight], "").unwrap(), ["glucose"]);
    let error = through_a_front(&holder, &[unusable], "").unwrap_err();
    assert!(
        error.contains("location") && error.contains("`s3`") && !error.contains("hunter2"),
        "{error}"
    );
}

#[test]
fn a_token_goes_only_to_the_locations_that_the_url_lists() {
    let holder =
        Endpoint::start(EXAMPLE, &["--set", "sources.lab.expose=true", "--auth-token", "t"]);
    let ask = |query: &str| through_a_front(&holder, &[&holder.flight], query);
    refusal(ask("?token=t"), ["clear text"]).unwrap();
    refusal(ask("?token=t&ssl=false"), ["`locations`"]).unwrap();
    let listed = format!("?token=t&ssl=false&locations={}", holder.flight.replace("grpc://", ""));
    assert_eq!(ask(&listed).unwrap(), ["glucose"]);
}
