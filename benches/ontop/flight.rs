//! A Flight SQL client.

use arrow_flight::sql::client::FlightSqlServiceClient;
use futures::TryStreamExt;
use tonic::transport::Channel;

use crate::common::server::{Caller, Server};

pub struct Flight(FlightSqlServiceClient<Channel>, Caller);

impl Flight {
    pub fn connect(server: &Server) -> Flight {
        let address = format!("http://127.0.0.1:{}", server.flight_port);
        let caller = Caller::new();
        let channel = caller.wait(async { Channel::from_shared(address).unwrap().connect().await });
        Flight(FlightSqlServiceClient::new(channel.unwrap()), caller)
    }

    /// Decodes the answer's batches, and counts their rows.
    pub fn rows(&mut self, query: &str) -> usize {
        let Flight(client, caller) = self;
        caller.wait(async {
            let info = client.execute(query.to_owned(), None).await.unwrap();
            let batches = client.do_get(info.endpoint[0].ticket.clone().unwrap()).await.unwrap();
            batches.try_fold(0, async |rows, batch| Ok(rows + batch.num_rows())).await.unwrap()
        })
    }
}
