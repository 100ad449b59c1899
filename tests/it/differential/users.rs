//! Worlds with access rules. Each user must get the answers of the graph that follows from the
//! rows and terms that are left for them.
//!
//! All users of a world share one loaded graph and ask the same texts, so they meet each other's
//! entries in the cache.

use std::collections::{BTreeMap, BTreeSet};

use ontolake::User;
use oxrdf::vocab::rdf;
use oxrdf::{Quad, Term};

use super::chase::{iri, named};
use super::mapping::Stated;
use super::oracle::Oracle;
use super::vocabulary::{CLASSES, NAMESPACE, PROPERTIES};
use super::world::World;
use super::{check, generate, number, reasoning, three_sites};
use crate::support::answer::{Answer, Literals};
use crate::support::database::{Database, Elsewhere, System, on_each_system};
use crate::support::engine::Engine;
use crate::support::random::Random;
use crate::support::{Report, say};

const QUERIES_PER_WORLD: u64 = 10;
const USERS_PER_WORLD: usize = 4;
/// The names of users, roles and groups. Most are values of the tables too.
const NAMES: [&str; 12] = ["a", "a", "A", "a ", "b", "b", "p", "1", "01", "it's", "a,b", "\"q\""];

on_each_system!(on_one);

fn on_one(system: System) {
    Layout::new(&format!("on_{}", system.name()), vec![Database::scratch(system)]).run();
}

fn stand_in(kind: Elsewhere) -> Database {
    let mut database = Database::scratch(System::Sqlite);
    database.stands_for = Some(kind);
    database
}

#[test]
fn on_a_lake() {
    Layout::new("on_a_lake", vec![stand_in(Elsewhere::Lake)]).run();
}

#[test]
fn on_flight_sql() {
    Layout { worlds: 1, ..Layout::new("on_flight_sql", vec![stand_in(Elsewhere::FlightSql)]) }
        .run();
}

#[test]
#[ignore = "needs DuckDB"]
fn on_duckdb() {
    Layout::new("on_duckdb", vec![stand_in(Elsewhere::DuckDb)]).run();
}

#[test]
fn with_rules_and_existentials() {
    let layout =
        Layout::new("with_rules_and_existentials", vec![Database::scratch(System::Sqlite)]);
    Layout { worlds: 1, has_theory: true, ..layout }.run();
}

#[test]
#[cfg(feature = "cluster")]
#[ignore = "needs PostgreSQL and MariaDB"]
fn on_a_cluster() {
    let mut sites = three_sites();
    sites[2] = stand_in(Elsewhere::Lake);
    Layout { finish: World::with_workers, ..Layout::new("on_a_cluster", sites) }.run();
}

struct Layout {
    /// The name of its test.
    name: String,
    sites: Vec<Database>,
    worlds: u64,
    has_theory: bool,
    finish: fn(World) -> World,
}

/// An entry of `[[access.restrict]]`. Its terms include those below the ones that it names.
struct Restriction {
    terms: BTreeSet<String>,
    role: &'static str,
    group: &'static str,
}

/// What one user may see, and the engines that answer them.
struct View {
    user: User,
    hidden: BTreeSet<String>,
    graph: Vec<Quad>,
    oracle: Oracle,
    engines: Vec<(String, Engine)>,
}

impl Layout {
    fn new(name: &str, sites: Vec<Database>) -> Layout {
        Layout { name: name.to_owned(), sites, worlds: 2, has_theory: false, finish: |it| it }
    }

    fn run(mut self) {
        let seed = number("ONTOLAKE_SEED").unwrap_or(1);
        let worlds =
            number("ONTOLAKE_CASES").map_or(self.worlds, |it| it.div_ceil(QUERIES_PER_WORLD));
        let mut report = Report::new(format!("differential/users/{}", self.name));
        let (stream, mut different) = (self.name.bytes().map(u64::from).sum(), 0);
        for index in
            (0..worlds).filter(|index| number("ONTOLAKE_CASE").is_none_or(|it| it == *index))
        {
            let random = &mut Random::new([seed, stream, index, 2]);
            let mut world = World::with_rules(random, &mut self.sites, Some(50));
            if self.has_theory {
                world = reasoning::with_theory(world, random);
            }
            let restrictions = restrict(&mut world, random);
            let world = (self.finish)(world);
            let outcome = compare(&world, &restrictions, random).map(|count| different += count);
            let explain = |why: String| {
                let rerun = format!(
                    "ONTOLAKE_SEED={seed} ONTOLAKE_CASES={} ONTOLAKE_CASE={index}",
                    worlds * QUERIES_PER_WORLD
                );
                format!("{why}\nrerun with {rerun}\n{}", world.files())
            };
            report.record(&format!("world {index}"), outcome.map_err(explain));
        }
        say(&format!(
            "differential/users/{}: seed {seed}, {different} answers were not those of the whole graph",
            self.name
        ));
        report.finish(number("ONTOLAKE_CASE").map_or(worlds as usize, |_| 1));
        assert!(different > 0, "the rules hid nothing");
    }
}

/// The local name of the class or property that a quad is about, if a query could name it.
fn term_of(quad: &Quad) -> Option<&str> {
    match &quad.object {
        Term::NamedNode(class) if quad.predicate == rdf::TYPE => class.as_str(),
        _ => quad.predicate.as_str(),
    }
    .strip_prefix(NAMESPACE)
}

fn restrict(world: &mut World, random: &mut Random) -> Vec<Restriction> {
    let used = Vec::from_iter(BTreeSet::from_iter(world.graph.iter().filter_map(term_of)));
    let mut restrictions = Vec::new();
    for number in 1..=if used.is_empty() { 0 } else { random.below(4) } {
        let mut written = BTreeSet::from([(); 2].map(|()| random.pick(&used).to_owned()));
        let mut terms = written.clone();
        match &world.theory {
            Some(theory) => {
                theory.hide_below(&mut terms);
                written = terms.clone();
            }
            None => world.ontology.hide_below(&mut terms),
        }
        let written = Vec::from_iter(written.iter().map(|name| format!("{NAMESPACE}{name}")));
        let [role, group] = [(); 2].map(|()| random.pick(&NAMES));
        world.setup.set(&format!("access.restrict.{number}.terms"), format!("{written:?}"));
        world.setup.set(&format!("access.restrict.{number}.roles"), format!("[{role:?}]"));
        world.setup.set(&format!("access.restrict.{number}.groups"), format!("[{group:?}]"));
        restrictions.push(Restriction { terms, role, group });
    }
    restrictions
}

fn user(random: &mut Random) -> User {
    let mut user = User::default();
    user.name = random.chance(85).then(|| random.pick(&NAMES).to_owned());
    for names in [&mut user.roles, &mut user.groups] {
        names.extend((0..random.below(6)).map(|_| random.pick(&NAMES).to_owned()));
    }
    user
}

impl View {
    fn new(
        user: User,
        world: &World,
        restrictions: &[Restriction],
        loaded: &[(&str, Engine)],
    ) -> Result<View, String> {
        let denies =
            |it: &&Restriction| !user.roles.contains(it.role) && !user.groups.contains(it.group);
        let hidden =
            BTreeSet::from_iter(restrictions.iter().filter(denies).flat_map(|it| it.terms.clone()));
        let is_left = |Stated { quad, rule }: &&Stated| {
            rule.as_ref().is_none_or(|((_, holds), row)| holds(row, &user))
                && term_of(quad).is_none_or(|term| !hidden.contains(term))
        };
        let left = world.stated.iter().filter(is_left).map(|it| it.quad.clone());
        let model = match &world.theory {
            Some(theory) => theory.without(&hidden).chase(&Vec::from_iter(left)).unwrap(),
            None => Vec::from_iter(world.ontology.without(&hidden).close(left.collect())),
        };
        let own = |(setting, engine): &(&str, Engine)| {
            Ok((format!("{setting} for {user:?}"), engine.as_user(&user)?))
        };
        let engines = loaded.iter().map(own).collect::<Result<_, String>>()?;
        let graph = named(&model);
        let oracle = Oracle::new(if world.model.is_some() { &model } else { &graph });
        Ok(View { user, hidden, graph, oracle, engines })
    }

    /// Counts the rows of each subject in the table of a class or property.
    fn check_table(&self, term: &str, whole: &Engine) -> Result<(), String> {
        let column = if CLASSES.contains(&term) { "iri" } else { "subject" };
        let sql = format!(
            "SELECT {column}, count(*) FROM ontology.\"{term}\" WHERE {column} LIKE 'http%' GROUP BY 1"
        );
        let mut counts = BTreeMap::<String, usize>::new();
        for quad in self.graph.iter().filter(|it| it.graph_name.is_default_graph()) {
            let is_own = match column {
                "iri" => quad.predicate == rdf::TYPE && quad.object == iri(term).into(),
                _ => quad.predicate == iri(term),
            };
            if is_own && quad.subject.is_named_node() {
                *counts.entry(quad.subject.to_string().replace(['<', '>'], "")).or_default() += 1;
            }
        }
        let mut expected =
            Vec::from_iter(counts.iter().map(|(iri, count)| format!("{iri}|{count}")));
        expected.sort();
        let is_missing = |outcome: &Result<_, String>| {
            outcome.as_ref().is_err_and(|why| why.contains("not found"))
        };
        let outcome = self.engines[0].1.sql(&sql);
        // A term that only the data names has no table, and one without triples may have none.
        let is_right = match is_missing(&outcome) {
            true => expected.is_empty() || is_missing(&whole.sql(&sql)),
            false => {
                reasoning::is_refused(&outcome)
                    || (!self.hidden.contains(term) && outcome.as_ref() == Ok(&expected))
            }
        };
        let user = &self.user;
        is_right
            .then_some(())
            .ok_or_else(|| format!("{sql}\nfor {user:?}: {outcome:?}, expected {expected:?}"))
    }
}

/// Gives the number of answers that differ from those of the whole graph.
fn compare(
    world: &World,
    restrictions: &[Restriction],
    random: &mut Random,
) -> Result<usize, String> {
    let loaded = [
        ("the usual planner", Engine::load(world.setup.clone())?),
        ("no optimiser or pushdown", Engine::load(world.setup.with_planner(false, false))?),
    ];
    let all_terms = restrictions.iter().fold(User::default(), |user, it| user.role(it.role));
    let with_all_terms = loaded[0].1.as_user(&all_terms)?;
    let mut views = Vec::new();
    for user in (1..USERS_PER_WORLD).map(|_| user(random)).chain([User::default()]) {
        views.push(View::new(user, world, restrictions, &loaded)?);
    }
    let terms = Vec::from_iter(CLASSES.into_iter().chain(PROPERTIES.map(|it| it.0)));
    for view in &views {
        let (setting, engine) = &view.engines[0];
        let graph = Answer::graph(view.graph.iter().cloned());
        let same = engine.materialize().and_then(|all| all.same_as(&graph, Literals::Exact));
        same.map_err(|why| format!("materialising with {setting}: {why}"))?;
        let used = view.graph.iter().filter_map(term_of);
        let mut tried = Vec::from_iter(BTreeSet::from_iter(used));
        tried.retain(|_| random.chance(30));
        tried.extend(view.hidden.iter().map(String::as_str));
        for term in tried.into_iter().filter(|it| terms.contains(it)) {
            view.check_table(term, &with_all_terms)?;
        }
    }
    let (whole, mut different) = (Oracle::new(world.model.as_ref().unwrap_or(&world.graph)), 0);
    for _ in 0..QUERIES_PER_WORLD {
        let (query, unrestricted) = generate(random, world, &whole);
        for view in &views {
            let Some(expected) = view.oracle.answer(&query) else { continue };
            different += usize::from(expected.same_as(&unrestricted, Literals::ByValue).is_err());
            let outcome = check(&view.engines, &query, &expected);
            if world.theory.is_none() || !reasoning::is_refused(&outcome) {
                outcome?;
            }
        }
    }
    Ok(different)
}
