//! The W3C tests of SERVICE. Each endpoint that a test names is an ontolake on loopback.

use std::net::TcpListener;

use sparesults::QueryResultsFormat;

use super::test;
use crate::support::answer::{Answer, Literals};
use crate::support::endpoint::Remote;
use crate::support::engine::{Engine, Setup};
use crate::support::manifest::{Manifest, local_name, path_of, quads, text_of};
use crate::support::{Report, read, shared, write};

/// The endpoint that the tests of SILENT call in vain.
const INVALID: &str = "http://invalid.endpoint.org/sparql";

#[test]
#[ignore = "needs the corpus"]
fn against_local_endpoints() {
    let root = shared("corpus/w3c-sparql/sparql11/service");
    let (manifest, mut report) =
        (Manifest(quads(&root.join("manifest.ttl"))), Report::new("sparql/service"));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let broken = format!("http://{}/sparql", listener.local_addr().unwrap());
    std::thread::spawn(move || listener.incoming().for_each(drop));
    for entry in manifest.list(manifest.one(&manifest.instances("Manifest")[0], "entries")) {
        let test = test(&manifest, entry, local_name(text_of(entry)).to_owned());
        let (folder, mut remotes) = (tempfile::tempdir().unwrap(), Vec::new());
        // The third is in the data of one test, and is never to be called.
        let mut places = [INVALID, "http://example3.org/sparql"]
            .map(|it| (it.to_owned(), broken.clone()))
            .to_vec();
        let mut services = manifest.all(manifest.one(entry, "action"), "serviceData");
        // An endpoint may call those after it.
        services.sort_by_key(|service| text_of(manifest.one(service, "endpoint")));
        for service in services.into_iter().rev() {
            let allowed: Vec<&String> = places.iter().map(|(_, local)| local).collect();
            let facts = path_of(manifest.one(service, "data"));
            let remote = remotes.push_mut(Remote::start(
                &folder,
                &format!("facts = {facts:?}\nservice.allow = {allowed:?}"),
            ));
            places.push((
                text_of(manifest.one(service, "endpoint")).to_owned(),
                remote.sparql.clone(),
            ));
        }
        let moved = |text: &str| {
            places.iter().fold(text.to_owned(), |text, (far, near)| text.replace(far, near))
        };
        let facts: String = test.dataset().iter().map(|quad| format!("{quad} .\n")).collect();
        let setup =
            Setup { facts: vec![write(&folder, "facts.nq", &moved(&facts))], ..Setup::default() };
        let expected =
            Answer::parse(QueryResultsFormat::Xml, &moved(&read(test.result.as_ref().unwrap())))
                .unwrap();
        let answer = Engine::load(setup).and_then(|engine| engine.query(&moved(&test.query)));
        test.record(
            &mut report,
            answer.and_then(|answer| answer.same_as(&expected, Literals::Exact)),
        );
    }
    report.finish(7);
}
