//! Runs the files in `tests/regression`, whose format `docs/internals/testing.md` gives.

use std::path::Path;

use oxrdf::Term;

use crate::support::answer::{Answer, XSD};
use crate::support::database::{Database, System, on_each_system};
use crate::support::engine::{Engine, Setup, refusal};
use crate::support::{Report, entries, read, stem, write};

const NAMESPACE: &str = "http://x/";
/// How often one engine runs a `@repeated` query, so that a connection gets its statement again.
const RUNS: usize = 5;

on_each_system!(run);

/// A line `@kind argument…` and the text up to the next such line.
struct Section<'a> {
    kind: &'a str,
    arguments: Vec<&'a str>,
    body: String,
    line: usize,
}

fn sections(text: &str) -> Vec<Section<'_>> {
    let mut sections: Vec<Section> = Vec::new();
    for (text, line) in text.lines().zip(1..).filter(|(text, _)| !text.starts_with('#')) {
        if let Some(header) = text.strip_prefix('@') {
            let mut words = header.split_whitespace();
            sections.push(Section {
                kind: words.next().unwrap(),
                arguments: words.collect(),
                body: String::new(),
                line,
            });
        } else if let Some(section) = sections.last_mut() {
            section.body += &format!("{text}\n");
        }
    }
    sections
}

fn run(system: System) {
    let mut database = Database::scratch(system);
    let mut report = Report::new(format!("regression/{}", system.name()));
    for path in entries(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/regression")) {
        if report.wants(stem(&path)) {
            database.clear();
            run_file(&path, &mut database, &mut report);
        }
    }
    report.finish(40);
}

fn run_file(path: &Path, database: &mut Database, report: &mut Report) {
    let (text, folder) = (read(path), tempfile::tempdir().unwrap());
    let mut setup = Setup::default();
    let prefixes = format!(
        "PREFIX : <{NAMESPACE}> PREFIX rr: <http://www.w3.org/ns/r2rml#>\n\
         PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> PREFIX xsd: <{XSD}>\n\
         PREFIX owl: <http://www.w3.org/2002/07/owl#> PREFIX swrl: <http://www.w3.org/2003/11/swrl#>\n\
         PREFIX swrlb: <http://www.w3.org/2003/11/swrlb#>\n"
    );
    for section in sections(&text) {
        let named = |name: &str| section.arguments.contains(&name);
        if ["sqlite", "postgres", "mysql"].into_iter().any(named) && !named(database.system.name())
        {
            continue;
        }
        let body = section.body.trim();
        let mut map = |text: String| {
            setup.sources = vec![database.source("db").mapping(write(&folder, "mapping", &text))]
        };
        match section.kind {
            "sql" => database.execute(body),
            "obda" => map(format!(
                "[PrefixDeclaration]\n: {NAMESPACE}\n\n[MappingDeclaration] @collection [[\n{body}\n]]"
            )),
            "r2rml" => map(format!("{prefixes}{body}")),
            "ontology" => {
                setup.ontology = vec![write(&folder, "ontology", &format!("{prefixes}{body}"))]
            }
            "rules" => setup.set("rules", write(&folder, "rules", body).display()),
            "set" => setup.set(section.arguments[0], body),
            "query" | "repeated" | "plan" | "refused" => {
                let outcome = check(&section, &setup).map_err(|why| format!("{body}\n{why}"));
                report.record(&format!("{}:{}", stem(path), section.line), outcome);
            }
            "findings" => {
                let outcome = check_findings(body, &setup, folder.path());
                report.record(&format!("{}:{}", stem(path), section.line), outcome);
            }
            other => panic!("{}:{}: unknown section @{other}", path.display(), section.line),
        }
    }
}

fn check(section: &Section, setup: &Setup) -> Result<(), String> {
    let (query, expected) = section.body.split_once("----\n").unwrap();
    let mut expected: Vec<&str> = expected.lines().filter(|line| !line.is_empty()).collect();
    match section.kind {
        "refused" => refusal(Engine::load(setup.clone()).and_then(|it| it.query(query)), expected),
        "plan" => check_plan(&Engine::load(setup.clone())?.statements(query)?, &expected),
        "repeated" => {
            let engine = Engine::load(setup.clone())?;
            expected.sort();
            (1..=RUNS).try_for_each(|run| {
                let mut rows = lines(&engine.query(query)?);
                rows.sort();
                if rows == expected {
                    Ok(())
                } else {
                    Err(format!("in run {run}:\n{}", rows.join("\n")))
                }
            })
        }
        _ => [(true, true), (true, false), (false, true)].into_iter().try_for_each(
            |(optimize, pushdown)| {
                let mut rows =
                    lines(&Engine::load(setup.with_planner(optimize, pushdown))?.query(query)?);
                if !section.arguments.contains(&"ordered") {
                    rows.sort();
                    expected.sort();
                }
                let settings = format!("optimize={optimize} pushdown={pushdown}");
                if rows == expected {
                    Ok(())
                } else {
                    Err(format!("with {settings}:\n{}", rows.join("\n")))
                }
            },
        ),
    }
}

fn check_findings(expected: &str, setup: &Setup, folder: &Path) -> Result<(), String> {
    [true, false].into_iter().try_for_each(|pushdown| {
        let found = Engine::load(setup.with_planner(true, pushdown))?
            .findings()?
            .replace(folder.to_str().unwrap(), "");
        if found == expected { Ok(()) } else { Err(format!("with pushdown={pushdown}:\n{found}")) }
    })
}

/// Each line is `N statements`, or `N WORDS` for how often they stand in the SQL.
fn check_plan(statements: &[String], expected: &[&str]) -> Result<(), String> {
    let sql = statements.join(";\n");
    expected.iter().try_for_each(|line| {
        let (count, what) = line.split_once(' ').unwrap();
        let found = if what == "statements" { statements.len() } else { sql.matches(what).count() };
        if found.to_string() == count {
            Ok(())
        } else {
            Err(format!("found {found} {what} in:\n{sql}"))
        }
    })
}

fn lines(answer: &Answer) -> Vec<String> {
    let cell = |cell: &Option<Term>| match cell {
        None => "-".to_owned(),
        Some(Term::NamedNode(iri)) => iri.as_str().replacen(NAMESPACE, ":", 1),
        Some(term @ Term::Literal(literal)) => {
            match literal.datatype().as_str().strip_prefix(XSD) {
                Some("integer" | "boolean") => literal.value().to_owned(),
                Some("string") | None => term.to_string(),
                Some(datatype) => format!("{}^{datatype}", literal.value()),
            }
        }
        Some(_) => "_:".to_owned(),
    };
    answer.rows.iter().map(|row| row.iter().map(cell).collect::<Vec<_>>().join(" ")).collect()
}
