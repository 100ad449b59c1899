//! The routes, flags and variables that come from Ontop.

use super::{DOCTORS, DOCTORS_CSV, EXAMPLE, Endpoint, Send, command, example};
use crate::support::{read, write};

#[test]
fn switches_turn_routes_on_and_off() {
    let folder = example();
    write(&folder, "portal.toml", "title = 'Clinic'\n[[tabGroups]]\nname = 'People'\n");
    let plain = Endpoint::start(&folder, &[]);
    assert_eq!(plain.get("/ontop/portalConfig").answer().ok(), "{}");
    assert_eq!(
        (plain.get("/").answer().status, plain.get("/ontology").answer().status),
        (200, 404)
    );

    let flags = "--portal portal.toml --enable-download-ontology --disable-portal-page --dev --cache-control max-age=5";
    let endpoint = Endpoint::start(&folder, &flags.split(' ').collect::<Vec<_>>());
    assert_eq!(
        endpoint.get("/ontop/portalConfig").answer().json()["tabGroups"][0]["name"],
        "People"
    );
    assert_eq!(endpoint.get("/ontology").answer().ok(), read(folder.path().join("ontology.ttl")));
    assert_eq!(endpoint.get("/").answer().status, 404);
    assert!(
        endpoint
            .get("/ontop/reformulate")
            .query(&[("query", DOCTORS)])
            .answer()
            .ok()
            .contains("SQL for clinic")
    );
    assert_eq!(endpoint.ask(DOCTORS, "*/*").answer().header("cache-control"), "max-age=5");
    assert_eq!(endpoint.ask("SELEC", "*/*").answer().header("cache-control"), "no-store");
}

#[test]
fn the_properties_set_the_caching_of_answers() {
    let folder = tempfile::tempdir().unwrap();
    let old = "ontop.http.cache.staleIfError=9\nontop.http.cache.maxAge=5\n";
    for (properties, header) in [
        (old, "max-age=5, stale-if-error=9"),
        (&format!("ontop.http.cacheControl=private\n{old}"), "private"),
    ] {
        write(&folder, "p", properties);
        assert_eq!(
            Endpoint::start(&folder, &["-p", "p"])
                .ask("ASK {}", "*/*")
                .answer()
                .header("cache-control"),
            header
        );
    }
}

#[test]
fn variables_stand_for_flags_and_a_lazy_endpoint_loads_when_it_can() {
    let folder = example();
    write(&folder, "url", "sqlite:later.sql\n");
    let variables = [
        ("ONTOP_MAPPING_FILE", "clinic.obda"),
        ("ONTOP_ONTOLOGY_FILE", "overridden.ttl"),
        ("ONTOP_DB_URL_FILE", "url"),
        ("ONTOP_LAZY_INIT", ""),
        ("ONTOP_DISABLE_PORTAL_PAGE", "No"),
        ("ONTOP_LOG_LEVEL", "error"),
    ];
    let endpoint =
        Endpoint::spawn(command(&folder, &["-t", "ontology.ttl"]).envs(variables)).unwrap();
    endpoint.get("/").answer().ok();
    endpoint.ask(DOCTORS, "*/*").answer().refused(503, "later.sql");
    endpoint.get("/health").answer().refused(503, "unavailable");
    write(&folder, "later.sql", &read(folder.path().join("clinic.sql")));
    assert_eq!(endpoint.csv(DOCTORS), DOCTORS_CSV);
    assert!(!endpoint.log().contains("outcome="));

    let project = format!("{EXAMPLE}/ontolake.toml");
    let named =
        Endpoint::spawn(command(&folder, &["--project", &project]).envs(variables)).unwrap();
    assert_eq!(named.csv("ASK { [] a :BloodTest }").trim(), "true");
}

#[test]
fn predefined_queries_bind_their_parameters() {
    let folder = example();
    let config = r#"{"queries": {
        "born": {"queryType": "graph", "return404IfEmpty": true, "parameters": {
            "day": {"type": "xsd:date", "required": true, "safeForRandomGeneration": true},
            "who": {"type": "iri", "required": false, "safeForRandomGeneration": true}}},
        "framed": {"queryType": "graph", "frame": {}, "parameters": {}}}}"#;
    write(&folder, "config.json", config);
    let queries = "[born]\nquery = 'CONSTRUCT WHERE { ?who :born ?day }'\n[framed]\nquery = 'CONSTRUCT WHERE { ?s a :Nurse }'";
    write(&folder, "queries.toml", queries);
    let flags = ["--predefined-config", "config.json", "--predefined-queries", "queries.toml"];
    let endpoint = Endpoint::start(&folder, &flags);
    let get = |rest: &str| endpoint.get(&format!("/predefined/{rest}"));

    let expected = "<http://example.org/id/patient/101> <http://example.org/care#born> \
                    \"1958-04-12\"^^<http://www.w3.org/2001/XMLSchema#date> .\n";
    assert_eq!(
        get("born?day=1958-04-12").header("accept", "application/n-triples").answer().ok(),
        expected
    );
    assert_eq!(
        get("born?day=1958-04-12").answer().json()[0]["@id"],
        "http://example.org/id/patient/101"
    );
    get("born?day=1958-04-12&who=http://example.org/id/patient/102")
        .answer()
        .refused(404, "found nothing");
    get("born").answer().refused(400, "`day` is required");
    get("born?day=spring").answer().refused(400, "`day` must be an `xsd:date`");
    get("died").answer().refused(404, "no predefined query `died`");
    get("framed").answer().refused(501, "`frame` is not supported");
    assert!(get("framed").header("accept", "text/turtle").answer().ok().contains(":Nurse"));

    write(&folder, "config.json", &config.replace("who", "whom"));
    let (status, message) = Endpoint::spawn(&mut command(&folder, &flags)).unwrap_err();
    assert!(status == 1 && message.contains("?whom") && message.contains("`born`"), "{message}");
}
