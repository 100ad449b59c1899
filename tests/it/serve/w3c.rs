//! The W3C's tests of the SPARQL 1.1 Protocol. Those of updates must all be refused.

use oxrdf::Term;
use oxrdfio::{RdfFormat, RdfParser};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput as Parsed};

use super::{Endpoint, Reply, Send};
use crate::support::manifest::{Manifest, local_name, path_of, quads, text_of};
use crate::support::{Report, shared, write};

#[test]
#[ignore = "needs the corpus"]
fn the_protocol_tests_of_the_corpus() {
    let path = shared("corpus/w3c-sparql/sparql11/protocol/manifest.ttl");
    let manifest = Manifest(quads(&path));
    let (mut queries, mut updates) =
        (Report::new("protocol, queries"), Report::new("protocol, refused updates"));
    for case in manifest.instances("ProtocolTest") {
        let (folder, name) = (tempfile::tempdir().unwrap(), local_name(text_of(&case)));
        let graph = |data: &Term| {
            let label = text_of(manifest.one(data, "label")).to_owned();
            let triples = quads(&path_of(manifest.one(data, "graph"))).into_iter();
            triples.map(move |quad| format!("{} <{label}> .\n", oxrdf::Triple::from(quad)))
        };
        write(
            &folder,
            "data.nq",
            &manifest.all(&case, "graphData").into_iter().flat_map(graph).collect::<String>(),
        );
        let endpoint = Endpoint::start(&folder, &["-a", "data.nq"]);
        let request = manifest.list(manifest.one(manifest.one(&case, "action"), "requests"))[0];
        let reply = send(&endpoint, &manifest, request);
        if name.contains("update") {
            let is_refused = (400..500).contains(&reply.status);
            updates.record(name, is_refused.then_some(()).ok_or_else(|| reply.text()));
        } else {
            queries.record(name, check(&reply, &manifest, manifest.one(request, "resp")));
        }
    }
    queries.finish(20);
    updates.finish(14);
}

fn send(endpoint: &Endpoint, manifest: &Manifest, request: &Term) -> Reply {
    let text = |subject: &Term, property| text_of(manifest.one(subject, property));
    let mut builder = endpoint
        .request(text(request, "methodName").parse().unwrap(), text(request, "absolutePath"));
    for header in manifest.get(request, "headers").into_iter().flat_map(|list| manifest.list(list))
    {
        builder = builder.header(text(header, "fieldName"), text(header, "fieldValue"));
    }
    if let Some(body) = manifest.get(request, "body") {
        builder = builder.body(match text(body, "characterEncoding") {
            "UTF-16" => text(body, "chars").encode_utf16().flat_map(u16::to_be_bytes).collect(),
            _ => text(body, "chars").as_bytes().to_vec(),
        });
    }
    builder.answer()
}

fn check(reply: &Reply, manifest: &Manifest, expected: &Term) -> Result<(), String> {
    let (class, media_type) =
        (format!("StatusCode{}xx", reply.status / 100), reply.header("content-type"));
    let has_status =
        manifest.all(expected, "expectedStatus").iter().any(|it| text_of(it).ends_with(&class));
    let results = || {
        let parser =
            QueryResultsParser::from_format(QueryResultsFormat::from_media_type(media_type)?);
        parser.for_slice(&reply.body).ok()
    };
    let truth = manifest.get(expected, "expectedBoolean").map(|it| text_of(it) == "true");
    let has_body = match manifest.get(expected, "expectedFormat").map(text_of) {
        None => true,
        Some("boolean") => {
            matches!(results(), Some(Parsed::Boolean(own)) if truth.is_none_or(|it| it == own))
        }
        Some("tabular") => matches!(results(), Some(Parsed::Solutions(_))),
        Some(_) => RdfFormat::from_media_type(media_type).is_some_and(|format| {
            RdfParser::from_format(format).for_slice(&reply.body).all(|quad| quad.is_ok())
        }),
    };
    (has_status && has_body)
        .then_some(())
        .ok_or_else(|| format!("{} {media_type}: {}", reply.status, reply.text()))
}
