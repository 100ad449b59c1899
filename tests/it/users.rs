//! Access rules through the library and the command line. `differential::users` tries them at
//! random, and `serve::users` on a server.

use std::path::Path;

use ontolake::User;

use crate::support::command::run;
use crate::support::database::{Database, System, on_each_system};
use crate::support::engine::{Engine, refusal};
use crate::support::{obda, write};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/staff");

/// The last argument is a query if it has a space.
fn in_example(arguments: &str, last: &str) -> (i32, String, String) {
    let is_text = last.contains(' ');
    let words = arguments.split_whitespace().chain(is_text.then_some("-e")).chain([last]);
    run(Path::new(EXAMPLE), &Vec::from_iter(words))
}

#[test]
fn the_example_gives_the_answers_that_the_manual_shows() {
    for (user, [ana, ben, cleo]) in [
        ("", [",", ",", ","]),
        ("--as-user ben", [",", "3,", ","]),
        ("--as-user cleo --as-group sales", ["4,", "3,", "5,"]),
        ("--as-role hr", ["4,61000", "3,54000", "5,58000"]),
    ] {
        let expected =
            format!("name,rating,salary\nAna Reyes,{ana}\nBen Adeyemi,{ben}\nCleo Martin,{cleo}\n");
        assert_eq!(in_example(&format!("query {user} -f csv -q"), "queries/people.rq").1, expected);
        let sql = "SELECT * FROM queries.people ORDER BY name";
        assert_eq!(in_example(&format!("sql {user} -f csv"), sql).1, expected);
    }
    assert_eq!(in_example("validate --data", "--strict").0, 0);
}

#[test]
fn no_output_tells_of_a_hidden_term() {
    for (command, text) in [
        ("materialize --as-user ana", "--format=ntriples"),
        ("query", "SELECT * { ?s ?p ?o }"),
        ("query", "SELECT * { ?s !a ?o }"),
        ("query", "DESCRIBE :employee1"),
        ("query", "SELECT * { ?s :salery ?o }"),
        ("explain", "SELECT * { ?s ?p ?o }"),
        ("sql", "SELECT table_name FROM information_schema.tables"),
    ] {
        let tells = |role: &str| {
            let (_, output, messages) = in_example(&format!("{command} --as-role {role}"), text);
            ["salary", "61000"].iter().any(|word| output.contains(word) || messages.contains(word))
        };
        assert!(tells("hr") && !tells("other"), "{command} {text}");
    }
    let tables = "SELECT table_name FROM information_schema.tables WHERE table_schema <> 'information_schema' ORDER BY 1";
    assert_eq!(
        in_example("sql -f csv", tables).1,
        "table_name\nEmployee\nRewarded\nname\npeople\nrating\n"
    );
    assert_eq!(in_example("query -f csv", "ASK { [] a :Rewarded }").1, "false\n");
    assert_eq!(in_example("query -f csv --as-role hr", "ASK { [] a :Rewarded }").1, "true\n");
    // A hidden term gets the warning that an unknown one gets.
    let warning =
        |term: &str| in_example("query", &format!("ASK {{ ?s :{term} ?o }}")).2.replace(term, "");
    assert_eq!(warning("bonus"), warning("zzzzz"));
}

#[test]
fn what_would_go_round_the_rules_is_refused() {
    let store = tempfile::tempdir().unwrap();
    let classic =
        format!("reasoning.mode=classic --set reasoning.store={}", store.path().display());
    for (setting, words) in [
        ("sources.staff.expose=true", "would go round the access rules"),
        (&classic, "classic mode has one store for all users"),
        ("access.restrict.1.terms=:salery", "did you mean `:salary`?"),
        ("access.restrict.2.roles=hr", "entry 2 of `access.restrict` has no `terms`"),
        ("access.restrict.1.role=hr", "roles"),
        ("access.jwt.issuer=x", "`access.jwt` has no `audience`"),
        ("access.jwt.jwks=http://id.test/keys", "only if its host is loopback"),
        ("access.trusted_proxies=proxy", "addresses or networks"),
    ] {
        let (status, _, message) = in_example(&format!("query --set {setting}"), "ASK {}");
        assert!(status != 0 && message.contains(words), "{setting}: {message}");
    }
    let (status, _, message) = in_example("sql --as-role hr", "SELECT * FROM staff.employee");
    assert!(status == 1 && message.contains("not found"), "{message}");
}

on_each_system!(names_stay_text);

const NAMES: [&str; 9] =
    ["ann", "Ann", "ann ", "o'neil", "a,b", "x' OR '1'='1", "\\", "%", "é\"?$1"];

/// Each property has the same rule, in another place.
fn names_stay_text(system: System) {
    let (folder, mut database) = (tempfile::tempdir().unwrap(), Database::scratch(system));
    database.execute("CREATE TABLE note (id INTEGER PRIMARY KEY, owner VARCHAR(20))");
    for (id, name) in NAMES.iter().enumerate() {
        database.execute(&format!("INSERT INTO note VALUES ({id}, {})", system.quote(name)));
    }
    let mapping = obda(&[
        (":{id} :own {id}", "SELECT id FROM note WHERE owner = ontop_user()"),
        (":{id} :role {id}", "SELECT id FROM note WHERE ontop_contains_role(owner)"),
        (":{id} :lens {id}", "SELECT id FROM lenses.own"),
        (
            ":{id} :grouped {id}",
            "SELECT max(id) AS id FROM note WHERE owner = ontop_user() GROUP BY id",
        ),
        (
            ":{id} :listed {id}",
            "SELECT max(id) AS id FROM note WHERE ontop_contains_role(owner) GROUP BY id",
        ),
        (":{id} :admin {id}", "SELECT id FROM note WHERE ontop_contains_group('admin')"),
        (":me :name {me}", "SELECT ontop_user() AS me FROM note"),
    ]);
    write(&folder, "m.obda", &mapping);
    let lens = r#"{"relations": [{"type": "BasicLens", "name": ["lenses", "own"],
        "baseRelation": ["note"], "filterExpression": "owner = ontop_user()"}]}"#;
    write(&folder, "lenses.json", lens);
    let project = format!(
        "[sources.db]\nurl = '{}'\nmappings = 'm.obda'\nlenses = 'lenses.json'",
        database.url
    );
    let engine = Engine::open(&folder, &project).unwrap();
    assert_eq!(engine.lines("SELECT * { ?s ?p ?o }").unwrap(), [""; 0]);
    for (id, name) in NAMES.into_iter().enumerate() {
        let own = engine.as_user(&User::named(name).role(name)).unwrap();
        for property in ["own", "role", "lens", "grouped", "listed"] {
            let ids = own.lines(&format!("SELECT ?id {{ ?s :{property} ?id }}"));
            assert_eq!(ids, Ok(vec![id.to_string()]), "{name} {property}");
        }
        let me = own.query("SELECT ?name { :me :name ?name }").unwrap().rows;
        assert_eq!(me, [[Some(oxrdf::Literal::from(name).into())]]);
    }
    let ann = engine.as_user(&User::named("ann")).unwrap();
    let sent = ann.statements("SELECT * { ?s :own ?id }").unwrap().concat();
    assert!(sent.contains("'ann'") && !sent.contains("ontop_user"), "{sent}");
    assert_eq!(ann.statements("SELECT * { ?s :admin|:role ?id }").unwrap(), [""; 0]);
}

#[test]
fn a_call_with_the_wrong_arguments_is_an_error_at_load() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "data.sql", "CREATE TABLE t (id INTEGER)");
    for call in ["ontop_user(id) = 'a'", "ontop_contains_role()", "ontop_contains_role('a', 'b')"] {
        write(
            &folder,
            "m.obda",
            &obda(&[(":{id} a :C", &format!("SELECT id FROM t WHERE {call}"))]),
        );
        let loaded =
            Engine::open(&folder, "sources.db = { url = 'sqlite:data.sql', mappings = 'm.obda' }");
        refusal(loaded, ["m.obda"]).unwrap_or_else(|why| panic!("{call}: {why}"));
    }
}
