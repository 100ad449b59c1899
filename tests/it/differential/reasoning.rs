//! Worlds with existentials, `owl:sameAs` and rules, whose graph is that of a bounded chase.

use oxrdf::{GraphName, Quad};

use super::chase::{UNNAMED, iri, named};
use super::mapping::Stated;
use super::query::{Query, either};
use super::theory::{Generated, INDIVIDUALS};
use super::vocabulary::CLASSES;
use super::world::World;
use super::{Layout, run_cases, three_sites};
use crate::support::database::{Database, System};
use crate::support::engine::Engine;
use crate::support::random::Random;
use crate::support::write;

/// Its queries take longer to plan than the others.
fn run(layout: Layout<'_>) {
    run_cases(layout, 50);
}

#[test]
fn on_sqlite() {
    let sites = vec![Database::scratch(System::Sqlite)];
    run(Layout { name: "reasoning::on_sqlite", stream: 10, sites, world });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn on_postgres() {
    let database = Database::scratch(System::Postgres);
    run(Layout { name: "reasoning::on_postgres", stream: 11, sites: vec![database], world });
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn dealt() {
    run(Layout { name: "reasoning::dealt", stream: 12, sites: three_sites(), world });
}

/// Whether the engine refuses a combination by name, as it may.
pub(super) fn is_refused<T>(outcome: &Result<T, String>) -> bool {
    let reasons =
        ["is recursive in a way", "recursion within a recursion", "reaches unnamed individuals"];
    outcome.as_ref().is_err_and(|why| reasons.iter().any(|reason| why.contains(reason)))
}

fn world(random: &mut Random, sites: &mut [Database]) -> World {
    with_theory(World::new(random, sites), random)
}

pub(super) fn with_theory(mut world: World, random: &mut Random) -> World {
    const MOST_TRIES: usize = 20;
    let stated = Vec::from_iter(world.stated.iter().map(|it| it.quad.clone()));
    let plain = world.setup.clone();
    for _ in 0..MOST_TRIES {
        let generated = Generated::new(random);
        let facts: Vec<Quad> =
            (0..random.below(12)).map(|_| fact(random, generated.theory.same_as)).collect();
        let Some(chased) = generated.theory.chase(&[&stated[..], &facts].concat()) else {
            continue;
        };
        let mut setup = plain.clone();
        let lines: String = facts.iter().map(|fact| format!("{fact} .\n")).collect();
        setup.facts.push(write(&world.folder, "more.nq", &lines));
        setup.ontology = vec![write(&world.folder, "ontology.ttl", &generated.turtle)];
        setup.set("rules", write(&world.folder, "rules.toml", &generated.rules).display());
        setup.set("reasoning.existential", generated.existential);
        setup.set("reasoning.same_as", generated.theory.same_as);
        if is_refused(
            &Engine::load(setup.clone())
                .and_then(|it| it.statements("SELECT * { ?s ?p ?o } LIMIT 0")),
        ) {
            continue;
        }
        world.graph = named(&chased);
        world.stated.extend(facts.into_iter().map(Stated::from));
        world.theory = Some(generated.theory);
        world.model = generated.existential.then_some(chased);
        world.setup = setup;
        return world;
    }
    panic!("{MOST_TRIES} theories in a row were refused or too large:\n{}", world.files())
}

fn fact(random: &mut Random, has_links: bool) -> Quad {
    let [subject, object] = [(); 2].map(|()| iri(random.pick(&INDIVIDUALS)));
    let (predicate, object) = match random.word("p p q q r a a a =") {
        "=" if has_links => ("=", object),
        "a" | "=" => ("a", iri(random.pick(&CLASSES))),
        property => (property, object),
    };
    Quad::new(subject, iri(predicate), object, GraphName::DefaultGraph)
}

/// A query in which some variables stand in one basic graph pattern only.
pub(super) fn query(random: &mut Random) -> Query {
    let (mut pattern, mut shown) = group(random, "a", None);
    if let (Some(shared), true) = (shown.first().cloned(), random.chance(30)) {
        let (inner, more) = group(random, "b", Some(&shared));
        let operator = random.pick(&["OPTIONAL", "FILTER EXISTS", "FILTER NOT EXISTS", "MINUS"]);
        pattern += &format!(" {operator} {{ {inner} }}");
        shown.extend(more.into_iter().skip(1));
    }
    if random.chance(10) {
        pattern = format!("GRAPH <http://x/g/1> {{ {pattern} }}");
    }
    Query::new(match shown.is_empty() {
        true => format!("ASK {{ {pattern} }}"),
        false => format!("SELECT DISTINCT {} {{ {pattern} }}", shown.join(" ")),
    })
}

/// A connected pattern of up to three edges, and its variables that must be named.
fn group(random: &mut Random, prefix: &str, shared: Option<&str>) -> (String, Vec<String>) {
    let mut terms = vec![shared.map_or(format!("?{prefix}0"), String::from)];
    let mut text = String::new();
    for _ in 0..random.below(4) {
        let other = match random.below(12) {
            0 => random.pick(&INDIVIDUALS).to_owned(),
            1 | 2 => random.pick(&terms),
            _ => format!("?{prefix}{}", terms.len()),
        };
        let (known, property) = (random.pick(&terms), random.word("p p q q r"));
        let (subject, object) = if random.chance(65) { (&known, &other) } else { (&other, &known) };
        text += &format!("{subject} :{property} {object} . ");
        if other.starts_with('?') && !terms.contains(&other) {
            terms.push(other);
        }
    }
    for term in &terms {
        if text.is_empty() || random.chance(25) {
            text += &format!("{term} a :{} . ", random.pick(&CLASSES));
        }
    }
    let first = if shared.is_some() { 100 } else { 75 };
    let mut chances = [first].into_iter().chain(std::iter::repeat(25));
    terms.retain(|_| random.chance(chances.next().unwrap()));
    for term in &terms {
        text += &either(
            "",
            &format!("FILTER(isBlank({term}) || !STRSTARTS(STR({term}), '{UNNAMED}')) "),
        );
    }
    (text, terms)
}
