//! Tests the readers of the project file and of Ontop's properties.

use super::*;
use crate::diagnostic::SourceFile;

fn parse(text: &str) -> Result<Project, Diagnostics> {
    let environment = |name: &str| (name == "WORD").then(|| "hunter2".to_owned());
    file::parse(&SourceFile::new("ontolake.toml", text), Path::new("/p"), &environment)
}

#[test]
fn a_whole_file() {
    let project = parse(
        r#"
        ontology = ["a.ttl", "/b.ttl"]
        [sources.zoo]
        url = "postgres://u:${WORD}@h/$${d}"
        max_connections = 3
        [sources.lab]
        url = "db:lab"
        mappings = "lab.obda"
        [reasoning]
        existential = false
        [terms]
        injective = ["http://x/{a}-{b}"]
        [limits]
        timeout = "1.5m"
        memory = "2 KiB"
        "#,
    )
    .unwrap();
    assert_eq!(project.ontology, [Path::new("/p/a.ttl"), Path::new("/b.ttl")]);
    assert_eq!(project.sources[0].url, "postgres://u:hunter2@h/${d}");
    assert_eq!(project.sources[0].max_connections, Some(3));
    assert_eq!(project.sources[1].url, "db:lab");
    assert_eq!(project.settings.injective, [["http://x/", "-", ""]]);
    assert_eq!(project.settings.limits.timeout, Some(std::time::Duration::from_secs(90)));
    assert_eq!(project.settings.limits.memory, Some(2048));
    assert!(!format!("{project:?}").contains("hunter2"));
}

#[test]
fn mistakes_come_together() {
    let text = "[sources.a]\npasword = 'hunter2'\nurl = '${NONE}'\n[reasoning]\nmode = 'clasic'";
    let expected = "\
error: unknown key `sources.a.pasword`
 --> ontolake.toml:2:1
  |
2 | pasword = …
  | ^^^^^^^ did you mean `password`?

error: the environment variable `NONE` is not set
 --> ontolake.toml:3:1
  |
3 | url = …
  | ^^^

error: `reasoning.mode` takes `virtual` or `classic`, not `clasic`
 --> ontolake.toml:5:1
  |
5 | mode = 'clasic'
  | ^^^^";
    assert_eq!(parse(text).unwrap_err().to_string(), expected);
}

#[test]
fn no_mistake_shows_a_secret() {
    for text in [
        "[sources.a]\nurl = \"mysql://u:hunter2@h",
        "[sources.a]\npassword hunter2",
        "[sources.a]\npassword = hunter2",
        "[sources.a]\npassword = '${hunter2'",
        "[sources.a]\npassword = 'hunter2'",
        "[sources.a]\nuser = 'u' password = 'hunter2'",
        "sources.a = { password = 'hunter2', x = 1 }",
        "[[sources]]\npassword = 'hunter2'",
    ] {
        let errors = parse(text).unwrap_err();
        assert!(!format!("{errors} {errors:?}").contains("hunter2"), "{errors}");
    }
}

#[test]
fn overrides() {
    let mut project = Project::default();
    project.set("planner.pushdown", "false").unwrap();
    project.set("facts", "['a', 'b']").unwrap();
    assert!(!project.settings.pushdown && project.facts.len() == 2);
    let mut error = |key, value| project.set(key, value).unwrap_err();
    assert_eq!(error("pushdown", "true").hint.unwrap(), "did you mean `planner.pushdown`?");
    assert_eq!(error("sources.a.url", "x").message, "there is no source `a`");
    assert!(error("limits.memory", "4 é").message.contains("a size such as"));
}

#[test]
fn a_tile_server() {
    let template = "https://Tiles.example:8443/{z}/{x}/{y}.png?key=k";
    let project = parse(&format!("[workbench]\ntiles = '{template}'\nattribution = 'Us'")).unwrap();
    let Workbench { tiles, attribution } = project.settings.workbench;
    let tiles = tiles.unwrap();
    assert_eq!((&*tiles.template, &*tiles.origin), (template, "https://tiles.example:8443"));
    assert_eq!(attribution.as_deref(), Some("Us"));
}

#[test]
fn mistakes_in_the_url_of_tiles() {
    for (template, expected) in [
        ("/{z}/{x}/{y}.png", "starts with http:// or https://"),
        ("ftp://h/{z}/{x}/{y}.png", "starts with http:// or https://"),
        ("https://u:hunter2@h/{z}/{x}/{y}.png", "cannot have a user or a password"),
        ("https://{s}.h/{z}/{x}/{y}.png", "needs one host"),
        ("https://*.h/{z}/{x}/{y}.png", "needs one host"),
        ("https://h;script-src/{z}/{x}/{y}.png", "needs one host"),
        ("https://h/hunter2/{z}/{x}.png", "has no `{y}`"),
        ("https://h/#{z}/{x}/{y}", "has no `{z}`"),
        ("https://h/{z}/{x}/{y}{r}.png", "only the placeholders"),
    ] {
        let error = parse(&format!("[workbench]\ntiles = '{template}'")).unwrap_err().to_string();
        assert!(error.contains(expected) && !error.contains("hunter2"), "{template}: {error}");
    }
}

#[test]
fn ontop_inputs() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db.properties");
    let project = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        let (properties, db_user) = (Some(path.clone()), Some("flag".to_owned()));
        Project::from_ontop(OntopInputs { properties, db_user, ..OntopInputs::default() })
    };
    let read = project(b"jdbc.url=jdbc\\:mysql\\://h/d\njdbc.user=u\njdbc.password=\\u00e9\nx=1");
    let source = &read.unwrap().sources[0];
    assert_eq!((&*source.name, &*source.url), ("default", "jdbc:mysql://h/d"));
    assert_eq!((source.user.as_deref(), source.password.as_deref()), (Some("flag"), Some("é")));
    let read = project(b"jdbc.url=jdbc:postgresql:d\njdbc.initScript=SET ROLE x").unwrap();
    assert_eq!(read.sources[0].options, [("initScript".to_owned(), "SET ROLE x".to_owned())]);
}
