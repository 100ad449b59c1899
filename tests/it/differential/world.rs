//! Databases, mappings, facts and an ontology, with the graph that they stand for.

use oxrdf::Quad;
use tempfile::TempDir;

use super::chase::Theory;
use super::mapping::{Mapping, RESOURCES, Stated, quad};
use super::ontology::Ontology;
use super::row_rules::ROW_RULES;
use super::table::Table;
use super::vocabulary::{CLASSES, GRAPHS, Kind, NAMESPACE, PROPERTIES};
use super::{constraints, elsewhere};
use crate::support::database::{CASELESS, Database, System};
use crate::support::endpoint::Remote;
use crate::support::engine::Setup;
use crate::support::random::Random;
use crate::support::{entries, read, write};

pub(super) struct World {
    pub setup: Setup,
    /// Inferred quads too, in a fixed order.
    pub graph: Vec<Quad>,
    pub stated: Vec<Stated>,
    pub ontology: Ontology,
    /// If there is a theory, it takes the place of the ontology.
    pub theory: Option<Theory>,
    /// The graph with unnamed individuals, if queries may match those.
    pub model: Option<Vec<Quad>>,
    pub folder: TempDir,
    _servers: Vec<Remote>,
    /// Workers run until these are dropped.
    workers: Vec<tokio::sync::oneshot::Sender<()>>,
}

impl World {
    /// Replaces what the databases hold.
    pub fn new(random: &mut Random, sites: &mut [Database]) -> World {
        World::with_rules(random, sites, None)
    }

    /// With `rules`, that percentage of the mappings gives each user other rows.
    pub fn with_rules(random: &mut Random, sites: &mut [Database], rules: Option<usize>) -> World {
        let folder = tempfile::tempdir().unwrap();
        let mut tables: Vec<Table> = Vec::new();
        for index in 0..sites.len().max(2) + random.below(2) {
            let site = if index < sites.len() { index } else { random.below(sites.len()) };
            tables.push(Table::new(random, site, sites[site].system, &tables));
        }
        let resources: Vec<&str> =
            (0..1 + random.below(3)).map(|_| random.pick(&RESOURCES)).collect();
        let mut mappings: Vec<Mapping> =
            (0..5 + random.below(6)).map(|_| Mapping::new(random, &tables, &resources)).collect();
        for mapping in &mut mappings {
            mapping.rule = rules.filter(|it| random.chance(*it)).map(|_| random.pick(&ROW_RULES));
        }

        let mut setup = Setup::default();
        let (mut stated, mut servers) = (Vec::new(), Vec::new());
        for (site, database) in sites.iter_mut().enumerate() {
            let name = format!("{}{site}", database.system.name());
            let mut script = if database.system == System::Postgres {
                CASELESS.to_owned()
            } else {
                String::new()
            };
            let own: Vec<&Table> = tables.iter().filter(|table| table.site == site).collect();
            script
                .extend(own.iter().map(|table| table.script.clone() + &constraints::views(table)));
            database.clear();
            database.execute(&if database.stands_for.is_some() {
                elsewhere::exact(&script)
            } else {
                script.clone()
            });
            write(&folder, &format!("{name}.sql"), &script);
            let mut text = "[MappingDeclaration] @collection [[\n".to_owned();
            for (id, mapping) in
                mappings.iter().enumerate().filter(|(_, mapping)| mapping.site == site)
            {
                text += &mapping.entry(id, &tables);
                stated.extend(mapping.materialize(&tables, database));
            }
            let source = database.source(&name).mapping(write(
                &folder,
                &format!("{name}.obda"),
                &(text + "]]\n"),
            ));
            if let Some(kind) = database.stands_for {
                servers.extend(elsewhere::add(&mut setup, kind, &name, &own, folder.path()));
                continue;
            }
            setup.set(&format!("sources.{name}.trust_foreign_keys"), random.chance(50));
            let lenses = constraints::lenses(random, &own);
            setup.sources.push(source.lenses(write(&folder, &format!("{name}.json"), &lenses)));
        }

        // These tables are too small for unions to be worth splitting or restricting, or keys worth sending.
        if tables[0].rows.len().is_multiple_of(2) {
            setup.set("planner.split_unions", "always");
        }
        if tables[1].rows.len().is_multiple_of(2) {
            setup.set("planner.lookups", "always");
        }
        if sites.iter().any(|site| site.stands_for.is_some()) {
            setup.set("planner.bind_joins", "always");
        }

        let facts: Vec<Quad> =
            (0..random.pick(&[0, 0, 3, 8])).filter_map(|_| fact(random, &tables)).collect();
        setup.facts.push(write(
            &folder,
            "facts.nq",
            &facts.iter().map(|it| format!("{it} .\n")).collect::<String>(),
        ));
        stated.extend(facts.into_iter().map(Stated::from));
        let ontology = Ontology::new(random);
        setup.ontology.push(write(&folder, "ontology.ttl", &ontology.turtle));
        let quads = stated.iter().map(|it| it.quad.clone()).collect();
        let mut graph: Vec<Quad> = ontology.close(quads).into_iter().collect();
        graph.sort_by_cached_key(Quad::to_string);
        World {
            setup,
            graph,
            stated,
            ontology,
            theory: None,
            model: None,
            folder,
            _servers: servers,
            workers: Vec::new(),
        }
    }

    /// Starts two workers, and sends them every query that they can take.
    #[cfg(feature = "cluster")]
    pub fn with_workers(mut self) -> World {
        let mut urls = Vec::new();
        for _ in 0..2 {
            let mut options = ontolake::server::Options::default();
            options.port = 0;
            let (sender, stopped) = tokio::sync::oneshot::channel();
            crate::support::block_on(async {
                let project = self.setup.clone().project().unwrap();
                let worker = ontolake_server::Worker::bind(options, project).await.unwrap();
                urls.push(format!("http://{}", worker.address()));
                tokio::spawn(worker.run(async { _ = stopped.await }));
            });
            self.workers.push(sender);
        }
        self.setup.set("cluster.workers", format!("{urls:?}"));
        self.setup.set("cluster.distribute", "always");
        self
    }

    /// All that it takes to build the world by hand.
    pub fn files(&self) -> String {
        let file = |path: std::path::PathBuf| {
            format!("--- {}\n{}", path.file_name().unwrap().display(), read(&path))
        };
        let settings =
            self.setup.settings.iter().map(|(key, value)| format!("--set {key}={value}\n"));
        entries(&self.folder)
            .into_iter()
            .filter(|path| path.extension().is_none_or(|it| it != "data"))
            .map(file)
            .chain(settings)
            .collect()
    }
}

/// A quad about the values of some row, so that it meets the mapped ones.
fn fact(random: &mut Random, tables: &[Table]) -> Option<Quad> {
    let rows = &tables[random.below(tables.len())].rows;
    let row = rows.get(random.below(rows.len().max(1)))?;
    let (name, kind, objects) = random.pick(&PROPERTIES);
    let (predicate, object) = match kind {
        _ if random.chance(20) => {
            (oxrdf::vocab::rdf::TYPE.to_string(), format!("<{NAMESPACE}{}>", random.pick(&CLASSES)))
        }
        Kind::Resource => {
            (format!("<{NAMESPACE}{name}>"), random.word("<http://x/a/{ref}> <{url}>").to_owned())
        }
        _ => (format!("<{NAMESPACE}{name}>"), random.pick(objects).to_owned()),
    };
    let subject = random.word("<http://x/a/{id}> <http://x/a/{ref}> <{url}> <http://x/z>");
    let graph = if random.chance(20) { random.pick(&GRAPHS) } else { "" };
    quad(&[subject.to_owned(), predicate, object, graph.to_owned()], row)
}
