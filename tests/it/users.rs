//! Access rules through the library and the command line. `differential::users` tries them at
//! random, and `serve::users` on a server.

use std::path::Path;

use ontolake::User;

use crate::support::command::run;
use crate::support::database::{CASELESS, Database, System, on_each_system};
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
        "table_name\nEmployee\nEmployee\nRewarded\nRewarded\nname\npeople\nrating\n"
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
    let collation = ["COLLATE NOCASE", "COLLATE caseless", ""][system as usize];
    if system == System::Postgres {
        database.execute(CASELESS);
    }
    database.execute(&format!(
        "CREATE TABLE note (id INTEGER PRIMARY KEY, owner VARCHAR(20) {collation})"
    ));
    for (id, name) in NAMES.iter().enumerate() {
        database.execute(&format!("INSERT INTO note VALUES ({id}, {})", system.quote(name)));
    }
    let conditions = [
        "coalesce(owner, 'z') = ontop_user()",
        "concat_ws(owner, '<', '>') = concat_ws(coalesce(ontop_user(), '?'), '<', '>')",
        "ontop_user() IN (owner, 'public')",
        "ontop_user() IN (SELECT z.owner FROM note z WHERE z.id = n.id)",
        "owner = (SELECT ontop_user())",
        "CASE owner WHEN ontop_user() THEN 1 ELSE 0 END = 1",
        "id IN (SELECT id FROM (SELECT id, owner AS o FROM note) s WHERE ontop_user() = (o))",
    ];
    let conditions = conditions.map(|it| format!("SELECT id FROM note n WHERE {it}"));
    let targets = Vec::from_iter((0..conditions.len()).map(|n| format!(":{{id}} :c{n} {{id}}")));
    let mut entries = vec![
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
        (":{id} :among {id}", "SELECT id FROM note n WHERE n.owner IN (ontop_user(), 'public')"),
        (
            ":{id} :either {id}",
            "SELECT id FROM note WHERE ontop_user() = owner OR length(owner) > 99",
        ),
        (
            ":{id} :number {id}",
            "SELECT max(id) AS id FROM note WHERE id = ontop_user() GROUP BY id",
        ),
        (":{id} :admin {id}", "SELECT id FROM note WHERE ontop_contains_group('admin')"),
        (":me :name {me}", "SELECT ontop_user() AS me FROM note"),
        (
            ":{id} :passed {id}",
            "SELECT id FROM (SELECT id, owner, ontop_user() AS me FROM note) s \
             WHERE owner = me OR length(owner) > 99",
        ),
        (":{id} :number {id}", "SELECT id FROM note WHERE id + 0 = lower(ontop_user())"),
    ];
    entries.extend(targets.iter().zip(&conditions).map(|(a, b)| (&**a, &**b)));
    write(&folder, "m.obda", &obda(&entries));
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
        let named = ["own", "role", "lens", "grouped", "listed", "among", "either", "passed"];
        let numbered = (0..conditions.len()).map(|n| format!("c{n}"));
        for property in named.map(String::from).into_iter().chain(numbered) {
            let ids = own.lines(&format!("SELECT ?id {{ ?s :{property} ?id }}"));
            assert_eq!(ids, Ok(vec![id.to_string()]), "{name} {property}");
        }
        let me = own.query("SELECT ?name { :me :name ?name }").unwrap().rows;
        assert_eq!(me, [[Some(oxrdf::Literal::from(name).into())]]);
    }
    for (name, ids) in [("1", &["1"][..]), ("01", &[]), ("1.0", &[])] {
        let own = engine.as_user(&User::named(name)).unwrap();
        assert_eq!(own.lines("SELECT ?id { ?s :number ?id }").unwrap(), ids, "{name}");
    }
    let ann = engine.as_user(&User::named("ann")).unwrap();
    let sent = ann.statements("SELECT * { ?s :own ?id }").unwrap().concat();
    assert!(sent.contains("'ann'") && !sent.contains("ontop_user"), "{sent}");
    assert_eq!(ann.statements("SELECT * { ?s :admin|:role ?id }").unwrap(), [""; 0]);
}

#[test]
fn a_wrong_call_or_a_name_that_cannot_be_compared_exactly_is_an_error_at_load() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "data.sql", "CREATE TABLE t (id INTEGER)");
    for (call, cause) in [
        ("ontop_user(id) = 'a'", "ontop_user"),
        ("ontop_contains_role()", "ontop_contains_role"),
        ("ontop_contains_role('a', 'b')", "ontop_contains_role"),
        ("id LIKE '%,' || ontop_user()", "part of a pattern"),
        ("id IN (SELECT me FROM (SELECT ontop_user() AS me) s)", "a column of a subquery"),
    ] {
        write(
            &folder,
            "m.obda",
            &obda(&[(":{id} a :C", &format!("SELECT id FROM t WHERE {call}"))]),
        );
        let loaded =
            Engine::open(&folder, "sources.db = { url = 'sqlite:data.sql', mappings = 'm.obda' }");
        refusal(loaded, ["m.obda", cause]).unwrap_or_else(|why| panic!("{call}: {why}"));
    }
}

const STAFF: &str =
    "CREATE TABLE e (id INTEGER PRIMARY KEY, login VARCHAR(9), salary INTEGER, kind VARCHAR(9));
    CREATE TABLE acl (id INTEGER, login VARCHAR(9));
    INSERT INTO e VALUES (1, 'ann', 61000, 'Patient'), (2, 'ben', 54000, 'Runner');
    INSERT INTO acl VALUES (1, 'ann'), (2, 'ben');";

mod failures {
    use super::*;

    on_each_system!(no_failure_tells_of_a_hidden_row);
}

fn no_failure_tells_of_a_hidden_row(system: System) {
    let (folder, mut database) = (tempfile::tempdir().unwrap(), Database::scratch(system));
    STAFF.split_terminator(';').for_each(|statement| database.execute(statement));
    let joined =
        "SELECT e.id, salary FROM e JOIN acl ON e.id = acl.id WHERE acl.login = ontop_user()";
    write(&folder, "m.obda", &obda(&[(":e{id} :pay {salary}", joined)]));
    let text = format!("IF(?pay > 60000, '{}c', 'b')", "a".repeat(40));
    let doubled = (0..22).map(|n| format!("BIND(CONCAT(?t{n}, ?t{n}) AS ?t{}) ", n + 1));
    let conditions = [
        format!(r"FILTER(REGEX({text}, '^(a|aa)*\\1b'))"),
        format!("BIND({text} AS ?t0) {} FILTER(MD5(?t22) = '')", String::from_iter(doubled)),
    ];
    for settings in ["", "planner.pushdown = false"] {
        let project =
            format!("{settings}\n[sources.db]\nurl = '{}'\nmappings = 'm.obda'", database.url);
        let engine = Engine::open(&folder, &project).unwrap();
        let [ann, ben] = ["ann", "ben"].map(|name| engine.as_user(&User::named(name)).unwrap());
        let queries = conditions.each_ref().map(|it| format!("SELECT ?s {{ ?s :pay ?pay {it} }}"));
        refusal(ann.lines(&queries[0]), ["limits.regex"]).unwrap();
        queries.iter().for_each(|query| assert_eq!(ben.lines(query), Ok(Vec::new()), "{query}"));
        // Other queries keep their filters in the source.
        let plain = ben.statements("SELECT * { ?s :pay ?pay FILTER(?pay > 60000) }").unwrap();
        assert!(!plain.concat().contains("LIMIT"), "{plain:?}");
    }
}

#[test]
fn sqlite_types_a_column_by_the_values_that_any_user_gets() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "data.sql", STAFF);
    let summed = |condition: &str| {
        format!("SELECT id, sum(salary) AS v FROM e WHERE {condition} GROUP BY id")
    };
    for (source, expected) in [
        ("SELECT id, CASE WHEN ontop_contains_role('temp') THEN NULL ELSE salary END AS v FROM e".to_owned(), 2),
        (summed("NOT ontop_contains_role('temp') AND ontop_contains_role('staff')"), 2),
        (summed("login <> ontop_user()"), 1),
        (summed("login IN (ontop_user(), 'public')"), 1),
        (summed("id = ontop_user()"), 0),
    ] {
        write(&folder, "m.obda", &obda(&[(":e{id} :pay {v}", &source)]));
        let project = "sources.db = { url = 'sqlite:data.sql', mappings = 'm.obda' }";
        let ben = Engine::open(&folder, project).unwrap().as_user(&User::named("ben").role("staff"));
        let rows = ben.unwrap().lines("SELECT * { ?s :pay ?pay FILTER(?pay > 1000) }");
        assert_eq!(rows.map(|it| it.len()), Ok(expected), "{source}");
    }
}

#[test]
fn a_hidden_term_is_not_told_by_a_plan_a_rule_or_a_reified_fact() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "data.sql", STAFF);
    write(&folder, "m.obda", &obda(&[(":e{id} a :{kind} ; :pay {salary}", "SELECT * FROM e")]));
    write(
        &folder,
        "f.ttl",
        "PREFIX : <http://e/> PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>
        :claim rdf:subject :e3 ; rdf:predicate :pay ; rdf:object 88000 .",
    );
    write(
        &folder,
        "rules.toml",
        "rules = ['PREFIX : <http://e/> INSERT { ?x :tag :Patient } WHERE { ?x a :Runner }']",
    );
    write(
        &folder,
        "ontolake.toml",
        "facts = 'f.ttl'\nrules = 'rules.toml'\n\
        sources.db = { url = 'sqlite:data.sql', mappings = 'm.obda' }\n\
        access.restrict = [{ terms = [':pay', ':Patient'], roles = ['hr'] }]",
    );
    for (command, text, secret) in [
        ("query", "SELECT * { ?s ?p ?o }", "88000"),
        ("query", "SELECT * { ?s :tag ?o }", "Patient"),
        ("explain", "SELECT * { ?s a ?class }", "kind"),
        ("sql", "EXPLAIN SELECT * FROM sparql('SELECT * { ?s a ?class }')", "kind"),
    ] {
        let tells = |role: &str| {
            run(folder.path(), &[command, "--as-role", role, "-e", text]).1.contains(secret)
        };
        assert!(tells("hr") && !tells("other"), "{command} {text}");
    }
    let plan = in_example("explain", "SELECT * { ?s :rating ?o }").1;
    assert!(plan.contains("-- Plan") && !plan.contains("about"), "{plan}");
}
