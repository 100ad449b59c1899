//! Gives the SPARQL 1.1 Service Description, which `/sparql` returns when it gets no query.

use axum::http::header;
use axum::response::IntoResponse;
use ontolake_engine::{Graph, Project, Query};

use super::request::Parameters;
use super::{Reply, negotiate};

/// The description is a query on an empty graph, so it comes in every format that a graph does.
const DESCRIPTION: &str = "
    PREFIX sd: <http://www.w3.org/ns/sparql-service-description#>
    PREFIX format: <http://www.w3.org/ns/formats/>
    CONSTRUCT {
        [] a sd:Service ;
            sd:endpoint ?endpoint ;
            sd:supportedLanguage sd:SPARQL11Query ;
            sd:resultFormat format:SPARQL_Results_JSON, format:SPARQL_Results_XML,
                format:SPARQL_Results_CSV, format:SPARQL_Results_TSV, format:Turtle,
                format:N-Triples, format:N-Quads, format:TriG, format:RDF_XML, format:JSON-LD,
                format:RDF_JSON ;
            sd:defaultEntailmentRegime <http://www.w3.org/ns/entailment/OWL-Direct> ;
            sd:defaultSupportedEntailmentProfile <http://www.w3.org/ns/owl-profile/QL> ;
            sd:defaultDataset [ a sd:Dataset ; sd:defaultGraph [ a sd:Graph ] ] .
    } {}";

pub(super) async fn answer(parameters: &Parameters) -> Reply {
    let offer = negotiate::choose(&parameters.headers, negotiate::GRAPHS)?;
    let query = Query::new(DESCRIPTION).bind("endpoint", parameters.endpoint.clone());
    let mut body = Vec::new();
    Graph::load(Project::new()).await?.query(query).await?.write(offer.format, &mut body).await?;
    let headers =
        [(header::CONTENT_TYPE, offer.content_type()), (header::VARY, "Accept".to_owned())];
    Ok((headers, body).into_response())
}
