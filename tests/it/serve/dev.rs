//! `--dev`: reloading, and the routes that edit mappings.

use reqwest::RequestBuilder;
use serde_json::json;

use super::{DOCTORS, DOCTORS_CSV, EXAMPLE, Endpoint, Send, eventually, example};
use crate::support::{read, write};

fn edit(
    endpoint: &Endpoint,
    route: &str,
    path: &str,
    original: &str,
    text: &str,
) -> RequestBuilder {
    let body = json!({"path": path, "original": original, "text": text}).to_string();
    endpoint.post(route).header("content-type", "application/json").body(body)
}

#[test]
fn changed_files_reload_and_a_broken_one_leaves_the_last_good_graph() {
    let folder = example();
    let endpoint = Endpoint::start(&folder, &["--dev"]);
    let error = || endpoint.get("/dev/status").answer().json()["error"].as_str().map(str::to_owned);
    let [mapping, project] =
        ["clinic.obda", "ontolake.toml"].map(|name| read(folder.path().join(name)));
    assert_eq!(endpoint.csv(DOCTORS), DOCTORS_CSV);

    write(&folder, "clinic.obda", &mapping.replace("SELECT id, name FROM", "SELECT id, nome FROM"));
    eventually("the error shows", || {
        error().is_some_and(|it| it.contains("`nome`") && it.contains("clinic.obda:8"))
    });
    assert_eq!(endpoint.csv(DOCTORS), DOCTORS_CSV);
    endpoint.get("/health").answer().ok();

    write(&folder, "clinic.obda", &mapping.replace("role = 'doctor'", "role = 'reception'"));
    eventually("the mapping reloads", || endpoint.csv(DOCTORS) == "name\r\nPaul Renard\r\n");
    assert_eq!(error(), None);

    // A file that the project names only now is watched too, even before it exists.
    write(&folder, "ontolake.toml", &format!("facts = 'more.ttl'\n{project}"));
    eventually("the project reloads", || error().is_some_and(|it| it.contains("more.ttl")));
    write(&folder, "more.ttl", "<x:a> <x:b> 1 .");
    eventually("the facts load", || endpoint.csv("ASK { <x:a> <x:b> 1 }").trim() == "true");
}

#[test]
fn sql_text_and_imported_ontologies_reload() {
    let folder = example();
    let [script, ontology] =
        ["clinic.sql", "ontology.ttl"].map(|name| read(folder.path().join(name)));
    let below = |class: &str| {
        let care = "http://example.org/care#";
        format!("<{care}{class}> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <x:Chosen> .")
    };
    write(&folder, "imported.ttl", &below("Nurse"));
    write(&folder, "ontology.ttl", &format!("{ontology}<x:care> owl:imports <imported.ttl> ."));
    let endpoint = Endpoint::start(&folder, &["--dev"]);
    let chosen = || endpoint.csv("SELECT ?name { [] a <x:Chosen> ; :name ?name } ORDER BY ?name");
    assert_ne!(chosen(), DOCTORS_CSV);

    write(&folder, "imported.ttl", &below("Doctor"));
    eventually("the import reloads", || chosen() == DOCTORS_CSV);
    write(&folder, "clinic.sql", &script.replace("Amara Okafor", "Amara Obi"));
    eventually("the source reloads", || chosen().contains("Amara Obi"));
}

#[test]
fn an_edit_is_sampled_before_it_is_saved() {
    let folder = example();
    let endpoint = Endpoint::start(&folder, &["--dev"]);
    let files = endpoint.get("/dev/mappings").answer().json();
    let (path, original) = (files[0]["path"].as_str().unwrap(), files[0]["text"].as_str().unwrap());
    let text = original.replace(":born {born}", ":birthday {born}");

    let sample = edit(&endpoint, "/dev/preview", path, original, &text).answer().json();
    let first = [0, 1, 2].map(|place| sample["triples"][0][place]["value"].as_str().unwrap());
    assert_eq!(
        first,
        ["http://example.org/id/patient/101", "http://example.org/care#birthday", "1958-04-12"]
    );
    edit(&endpoint, "/dev/preview", path, original, &text.replace("{born}", "{bron}"))
        .answer()
        .refused(400, "`bron`");
    assert_eq!(read(folder.path().join(path)), original);
    assert_eq!(endpoint.csv("ASK { [] :birthday [] }").trim(), "false");

    assert!(edit(&endpoint, "/dev/save", path, original, &text).answer().json()["error"].is_null());
    assert_eq!(endpoint.csv("ASK { [] :birthday [] }").trim(), "true");
    edit(&endpoint, "/dev/save", path, original, "stale")
        .answer()
        .refused(409, "changed by something else");
    assert_eq!(read(folder.path().join(path)), text);

    // Neither a save that is repeated nor one of a missing file is a conflict.
    edit(&endpoint, "/dev/save", path, original, &text).answer().ok();
    std::fs::remove_file(folder.path().join(path)).unwrap();
    assert_eq!(
        endpoint.get("/dev/mappings").answer().json()[0],
        json!({"path": path, "text": null})
    );
    edit(&endpoint, "/dev/save", path, &text, original).answer().ok();
    assert_eq!(read(folder.path().join(path)), original);
}

#[test]
fn only_the_endpoints_own_page_reaches_them_and_only_for_mappings() {
    let folder = example();
    let endpoint = Endpoint::start(&folder, &["--dev", "--cors-allowed-origins", "*"]);
    let [mapping, project] =
        ["clinic.obda", "ontolake.toml"].map(|name| read(folder.path().join(name)));
    let requests = || {
        let reads = ["/dev/status", "/dev/mappings", "/ontop/reformulate?query=ASK%7B%7D"]
            .map(|path| endpoint.get(path));
        let edits = ["/dev/preview", "/dev/save"]
            .map(|route| edit(&endpoint, route, "clinic.obda", &mapping, &mapping));
        reads.into_iter().chain(edits).chain([endpoint.post("/ontop/restart")])
    };
    let rebound = [
        ("host", "other.test:80"),
        ("origin", "http://other.test:80"),
        ("sec-fetch-site", "same-origin"),
    ];
    for headers in [
        &[("origin", "https://other.test")][..],
        &[("origin", "http://127.0.0.1:1")],
        &[("origin", "null")],
        &[("sec-fetch-site", "cross-site")],
        &[("sec-fetch-site", "same-site")],
        &rebound,
    ] {
        for request in requests() {
            let reply = headers
                .iter()
                .fold(request, |request, (name, value)| request.header(*name, *value))
                .answer();
            reply.refused(403, if headers == rebound { "--allowed-hosts" } else { "own page" });
            assert_eq!(reply.header("access-control-allow-origin"), "");
        }
    }
    for request in requests() {
        assert!(
            request
                .header("origin", &endpoint.http)
                .header("sec-fetch-site", "same-origin")
                .answer()
                .status
                < 300
        );
    }
    for path in ["ontolake.toml", "clinic.obda/../ontolake.toml", "new.obda"] {
        for route in ["/dev/preview", "/dev/save"] {
            edit(&endpoint, route, path, &project, "x")
                .answer()
                .refused(403, "no mapping of the project");
        }
    }
    assert!(
        endpoint
            .get("/")
            .answer()
            .header("content-security-policy")
            .contains("frame-ancestors 'none'")
    );

    let without = Endpoint::start(EXAMPLE, &[]);
    without.get("/dev/mappings").answer().refused(404, "no such route");
    without.post("/ontop/restart").answer().refused(404, "no such route");
}
