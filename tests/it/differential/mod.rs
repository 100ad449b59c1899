//! Random queries over random databases, against an oracle that shares no code with the engine.
//!
//! A case is one query. Fifty cases share a world, and each runs with the optimiser and
//! pushdown on and off, in one partition and in several. A seed and a case's number decide everything about it.

mod chase;
mod constraints;
mod elsewhere;
mod entities;
mod expression;
mod mapping;
mod ontology;
mod oracle;
mod query;
mod reasoning;
mod row_rules;
mod table;
mod theory;
mod users;
mod vocabulary;
mod world;

use std::ops::Range;

use self::oracle::Oracle;
use self::query::Query;
use self::world::World;
use crate::support::answer::{Answer, Literals};
use crate::support::database::{Adbc, Database, Elsewhere, System, on_each_system};
use crate::support::engine::Engine;
use crate::support::random::Random;
use crate::support::{Report, say};

const CASES_PER_WORLD: u64 = 50;
/// A run stops here: one fault tends to fail many cases.
const MAX_FAILURES: u64 = 10;

on_each_system!(on_one);

fn on_one(system: System) {
    let database = Database::scratch(system);
    let name = &format!("on_{}", system.name());
    run(Layout { name, stream: system as u64, sites: vec![database], world: World::new });
}

/// Tables lie in different databases.
#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn dealt() {
    run(Layout { name: "dealt", stream: 3, sites: three_sites(), world: World::new });
}

fn three_sites() -> Vec<Database> {
    [System::Postgres, System::MySql, System::Sqlite].map(Database::scratch).into()
}

/// Tables lie in a lake and in two databases, and every join across them sends keys.
#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn with_a_lake() {
    let mut sites = three_sites();
    sites[2].stands_for = Some(Elsewhere::Lake);
    run(Layout { name: "with_a_lake", stream: 9, sites, world: World::new });
}

/// All tables lie in one lake, so Arrow does all the work.
#[test]
fn on_a_lake() {
    let mut lake = Database::scratch(System::Sqlite);
    lake.stands_for = Some(Elsewhere::Lake);
    run(Layout { name: "on_a_lake", stream: 15, sites: vec![lake], world: World::new });
}

/// The tables of `with_a_lake`, with every query that can be on two workers.
#[test]
#[cfg(feature = "cluster")]
#[ignore = "needs PostgreSQL and MariaDB"]
fn on_a_cluster() {
    fn world(random: &mut Random, sites: &mut [Database]) -> World {
        World::new(random, sites).with_workers()
    }
    let mut sites = three_sites();
    sites[2].stands_for = Some(Elsewhere::Lake);
    run_cases(Layout { name: "on_a_cluster", stream: 14, sites, world }, CASES_PER_WORLD);
}

/// One world each, unless `ONTOLAKE_CASES` asks for more.
mod briefly {
    use super::*;

    fn on(name: &str, stream: u64, kind: Elsewhere) {
        let mut database = Database::scratch(System::Sqlite);
        database.stands_for = Some(kind);
        run_cases(
            Layout { name, stream, sites: vec![database], world: World::new },
            CASES_PER_WORLD,
        );
    }

    #[test]
    #[ignore = "needs DuckDB"]
    fn on_duckdb() {
        on("briefly::on_duckdb", 10, Elsewhere::DuckDb);
    }

    #[test]
    #[ignore = "needs Trino, and takes minutes because Trino is slow to start each statement"]
    fn on_trino() {
        on("briefly::on_trino", 11, Elsewhere::Trino);
    }

    #[test]
    fn on_flight_sql() {
        on("briefly::on_flight_sql", 12, Elsewhere::FlightSql);
    }

    #[test]
    #[ignore = "needs the clients"]
    fn on_snowflake() {
        on("briefly::on_snowflake", 16, Elsewhere::Snowflake);
    }

    fn through(name: &str, stream: u64, system: System, dialect: Adbc) {
        let sites = vec![Database::scratch(system).through(dialect)];
        run_cases(Layout { name, stream, sites, world: World::new }, CASES_PER_WORLD);
    }

    #[test]
    #[ignore = "needs the clients"]
    fn on_sqlite_through_adbc() {
        through("briefly::on_sqlite_through_adbc", 17, System::Sqlite, Adbc::Standard);
    }

    #[test]
    #[ignore = "needs the clients and PostgreSQL"]
    fn on_postgres_through_adbc() {
        through("briefly::on_postgres_through_adbc", 18, System::Postgres, Adbc::Standard);
    }

    #[test]
    #[ignore = "needs the clients and PostgreSQL"]
    fn on_postgres_as_redshift() {
        through("briefly::on_postgres_as_redshift", 19, System::Postgres, Adbc::Redshift);
    }

    #[test]
    #[ignore = "needs MySQL"]
    fn on_mysql_server() {
        let database = Database::scratch_on_mysql_server();
        let name = "briefly::on_mysql_server";
        run_cases(
            Layout { name, stream: 13, sites: vec![database], world: World::new },
            CASES_PER_WORLD,
        );
    }
}

fn number(variable: &str) -> Option<u64> {
    Some(
        std::env::var(variable).ok()?.parse().unwrap_or_else(|_| panic!("{variable} is no number")),
    )
}

struct Layout<'a> {
    /// The name of its test.
    name: &'a str,
    /// Sets its random numbers apart from those of other layouts.
    stream: u64,
    sites: Vec<Database>,
    world: fn(&mut Random, &mut [Database]) -> World,
}

fn run(layout: Layout<'_>) {
    run_cases(layout, 100);
}

fn run_cases(Layout { name: layout, stream, mut sites, world }: Layout<'_>, usual: u64) {
    let seed = number("ONTOLAKE_SEED").unwrap_or(1);
    let cases: Range<u64> = match number("ONTOLAKE_CASE") {
        Some(case) => case..case + 1,
        None => 0..number("ONTOLAKE_CASES").unwrap_or(usual),
    };
    let most = number("ONTOLAKE_MAX_FAILURES").unwrap_or(MAX_FAILURES) as usize;
    let mut report = Report::new(format!("differential/{layout}"));
    let mut answered = 0;
    for index in cases.start / CASES_PER_WORLD..cases.end.div_ceil(CASES_PER_WORLD) {
        let world = world(&mut Random::new([seed, stream, index, 0]), &mut sites);
        let oracle = Oracle::new(world.model.as_ref().unwrap_or(&world.graph));
        let own =
            cases.start.max(index * CASES_PER_WORLD)..cases.end.min((index + 1) * CASES_PER_WORLD);
        let explain = |case: u64, why: String| {
            let rerun = format!(
                "ONTOLAKE_SEED={seed} ONTOLAKE_CASE={case} cargo test --test it -- --include-ignored differential::{layout}"
            );
            format!("{why}\nrerun: {rerun}")
        };
        let before = report.failed();
        match engines(&world) {
            Err(why) => report.record(&format!("world {index}"), Err(explain(own.start, why))),
            Ok(engines) => {
                for case in own {
                    let random = &mut Random::new([seed, stream, case, 1]);
                    let is_refused = |(query, _): &(Query, Answer)| {
                        world.model.is_some()
                            && reasoning::is_refused(&engines[0].1.statements(&query.for_engine()))
                    };
                    let mut queries = std::iter::repeat_with(|| generate(random, &world, &oracle));
                    let (query, expected) = queries.find(|query| !is_refused(query)).unwrap();
                    answered += usize::from(!expected.rows.is_empty());
                    let outcome = check(&engines, &query, &expected);
                    report
                        .record(&format!("case {case}"), outcome.map_err(|why| explain(case, why)));
                }
            }
        }
        // The files are long, so only the first failure and a rerun show them.
        if before == 0 && report.failed() > 0 {
            println!("World {index}, of the first failure:\n{}", world.files());
        }
        if report.failed() >= most {
            break;
        }
    }
    say(&format!("differential/{layout}: seed {seed}, {answered} answers were not empty"));
    report.finish(cases.count());
}

/// An engine for each setting, once each has materialised the world's graph to the letter.
fn engines(world: &World) -> Result<Vec<(String, Engine)>, String> {
    let graph = Answer::graph(world.graph.iter().cloned());
    let engine = |(optimize, pushdown, partitions)| {
        let setting = format!("optimize={optimize} pushdown={pushdown} partitions={partitions}");
        let mut setup = world.setup.with_planner(optimize, pushdown);
        setup.set("planner.partitions", partitions);
        let engine = Engine::load(setup)?;
        let same = engine.materialize().and_then(|all| all.same_as(&graph, Literals::Exact));
        same.map_err(|why| format!("materialising with {setting}: {why}"))?;
        Ok((setting, engine))
    };
    let settings =
        [(true, true, 1), (true, true, 3), (true, false, 1), (false, true, 1), (false, false, 2)];
    settings.map(engine).into_iter().collect()
}

/// A query and its answer. Most queries with an empty answer are passed over.
fn generate(random: &mut Random, world: &World, oracle: &Oracle) -> (Query, Answer) {
    loop {
        let query = match world.model {
            Some(_) => reasoning::query(random),
            None => query::generate(random, &world.graph),
        };
        match oracle.answer(&query) {
            Some(answer) if !answer.rows.is_empty() || random.chance(8) => return (query, answer),
            _ => {}
        }
    }
}

fn check(engines: &[(String, Engine)], query: &Query, expected: &Answer) -> Result<(), String> {
    let text = query.for_engine();
    let literals = if text.contains(" AS ") { Literals::ByValue } else { Literals::Exact };
    // By the third time, the usual setting runs a plan that it has kept and has run before.
    let runs = engines.iter().chain(std::iter::repeat_n(&engines[0], 2));
    let mut failures = runs.filter_map(|(setting, engine)| {
        let outcome = engine.query(&text).and_then(|answer| {
            answer.same_as(expected, literals)?;
            answer.same_order(expected, if query.ordered { &expected.variables } else { &[] })
        });
        Some((setting.as_str(), outcome.err()?))
    });
    let Some((first, why)) = failures.next() else { return Ok(()) };
    let settings: Vec<&str> =
        [first].into_iter().chain(failures.map(|(setting, _)| setting)).collect();
    Err(format!("{text}\nwith {}: {why}", settings.join(", ")))
}

/// A generator whose queries mostly find nothing would test little.
#[test]
fn queries_cover_the_language_and_find_rows() {
    let mut sites = vec![Database::scratch(System::Sqlite)];
    let mut texts = Vec::new();
    for index in 0..number("ONTOLAKE_CASES").unwrap_or(500) / CASES_PER_WORLD {
        let mut random = Random::new([0, 0, index, 0]);
        let world = World::new(&mut random, &mut sites);
        let oracle = Oracle::new(&world.graph);
        for _ in 0..CASES_PER_WORLD {
            let (query, answer) = generate(&mut random, &world, &oracle);
            spargebra::SparqlParser::new().parse_query(&query.for_engine()).unwrap();
            texts.extend((!answer.rows.is_empty()).then(|| query.for_engine()));
        }
    }
    assert!(texts.len() >= 400, "only {} answers have rows", texts.len());
    let features = "OPTIONAL UNION MINUS EXISTS VALUES UNDEF GRAPH FROM BIND GROUP HAVING SUM AVG MAX \
                    DISTINCT LIMIT REGEX CONSTRUCT ASK )* )+ )?";
    for feature in features.split(' ') {
        assert!(
            texts.iter().any(|text| text.contains(feature)),
            "no query with rows has {feature}"
        );
    }
}
