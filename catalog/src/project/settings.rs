//! Applies each key of a project, wherever its value comes from.

use itertools::Itertools;

use std::path::Path;

use super::entry::{Entry, Value};
use super::{Project, Source, TileServer, When, access, catalog, limits, query_log, table};
use crate::definition::InvalidIri;
use crate::diagnostic::{Diagnostic, listing, nearest};

/// The keys whose values are safe to quote in a message. `*` stands for a source's name.
const KEYS: &str = "
    ontology facts rules mappings lenses constraints
    queries.NAME
    imports.allow imports.catalog
    load.skip_invalid_mappings load.skip_invalid_lenses
    reasoning.existential reasoning.same_as reasoning.schema_triples reasoning.mode reasoning.store
    terms.lexical terms.invalid_iri terms.injective terms.base_iri
    service.allow
    describe.incoming
    access.jwt.issuer access.jwt.audience access.user_claim access.roles_claim access.groups_claim
    access.trusted_proxies access.restrict
    query_log.enabled query_log.application query_log.text query_log.terms query_log.tables
    query_log.plan query_log.user query_log.template query_log.phases query_log.only_phases
    query_log.headers
    workbench.attribution
    limits.timeout limits.memory limits.disk limits.query_size limits.file_size limits.entities
    limits.decompressed limits.nesting limits.operators limits.rewriting limits.regex
    limits.queries limits.queue limits.wait limits.silence limits.idle
    cluster.workers cluster.dns cluster.distribute cluster.ca
    planner.optimize planner.pushdown planner.bind_joins planner.split_unions planner.cache
    planner.partitions planner.lookups
    sources.*.mappings sources.*.lenses sources.*.constraints sources.*.metadata sources.*.expose
    sources.*.trust_foreign_keys sources.*.max_connections sources.*.user sources.*.driver";
const WHEN: [(&str, When); 3] =
    [("auto", When::Auto), ("always", When::Always), ("never", When::Never)];
const SECRET_KEYS: &str = "
    cluster.token sources.*.url sources.*.password sources.*.options sources.*.tables
    sources.*.catalog workbench.tiles access.jwt.jwks";

/// Whether the value of a key that ends in `name` is safe to quote.
pub(super) fn is_public(name: &str) -> bool {
    let has = |keys: &str| keys.split_whitespace().any(|key| key.rsplit('.').next() == Some(name));
    has(KEYS) && !has(SECRET_KEYS)
}

/// Sets `key`. Relative paths are taken from `folder`.
pub(super) fn apply(
    project: &mut Project,
    key: &[&str],
    value: Value,
    folder: &Path,
) -> Result<(), Diagnostic> {
    let entry = Entry { key: key.join("."), value, folder };
    let settings = &mut project.settings;
    match key {
        ["ontology"] => project.ontology = entry.paths(),
        ["imports", "catalog"] => project.catalogs = entry.paths(),
        ["load", "skip_invalid_mappings"] => settings.skip_invalid_mappings = entry.flag()?,
        ["load", "skip_invalid_lenses"] => settings.skip_invalid_lenses = entry.flag()?,
        ["rules"] => project.rules = entry.paths(),
        ["facts"] => project.facts = entry.paths(),
        ["queries", name] => {
            project.queries.retain(|(old, _)| old != name);
            project.queries.push(((*name).to_owned(), folder.join(entry.text()?)));
        }
        ["planner", "optimize"] => settings.optimize = entry.flag()?,
        ["planner", "pushdown"] => settings.pushdown = entry.flag()?,
        ["planner", "cache"] => {
            settings.cached_queries = entry.parse("a number", |text| text.parse().ok())?;
        }
        ["planner", "partitions"] => {
            let count = |text: &str| match text.parse() {
                Ok(count @ 1..=256) => Some(Some(count)),
                _ => text.eq_ignore_ascii_case("auto").then_some(None),
            };
            settings.partitions = entry.parse("`auto` or a number from 1 to 256", count)?;
        }
        ["planner", "bind_joins"] => {
            settings.always_binds = entry.choice(&[("auto", false), ("always", true)])?
        }
        ["planner", "split_unions"] => settings.splits_unions = entry.choice(&WHEN)?,
        ["planner", "lookups"] => settings.lookups = entry.choice(&WHEN)?,
        ["terms", "invalid_iri"] => {
            use InvalidIri::{Encode, Error, Skip};
            settings.invalid_iri =
                entry.choice(&[("error", Error), ("encode", Encode), ("skip", Skip)])?;
        }
        ["terms", "injective"] => settings.injective = entry.templates()?,
        ["terms", "base_iri"] => {
            let iri = |text: &str| oxiri::Iri::parse(text).is_ok().then(|| text.to_owned());
            settings.base_iri = entry.parse("an absolute IRI", iri)?;
        }
        ["limits", name] if KEYS.split_whitespace().contains(&&*entry.key) => {
            limits::apply(&mut settings.limits, name, &entry)?;
        }
        ["access", key @ ..] if access::apply(&mut settings.access, key, &entry)? => {}
        ["query_log", key] if query_log::apply(&mut settings.query_log, key, &entry)? => {}
        ["describe", "incoming"] => settings.describes_incoming = entry.flag()?,
        ["service", "allow"] => settings.service_allow = entry.urls()?,
        ["imports", "allow"] => settings.imports_allow = entry.urls()?,
        ["cluster", "workers"] => settings.cluster.workers = entry.origins()?,
        ["cluster", "dns"] => settings.cluster.dns = entry.text().and(entry.origins())?.pop(),
        ["cluster", "token"] => settings.cluster.token = Some(entry.text()?.to_owned()),
        ["cluster", "ca"] => settings.cluster.ca = Some(folder.join(entry.text()?)),
        ["workbench", "tiles"] => settings.workbench.tiles = Some(TileServer::parse(&entry)?),
        ["workbench", "attribution"] => {
            settings.workbench.attribution = Some(entry.text()?.to_owned());
        }
        ["mappings"] => project.mappings = entry.paths(),
        ["lenses" | "constraints"] if entry.list().is_empty() => {}
        ["lenses" | "constraints"] => {
            let error = Diagnostic::error(format!("`{}` is not supported yet", entry.key));
            return Err(error.note("those of one database go under its `[sources.NAME]`"));
        }
        ["reasoning", "existential"] => settings.reasoning.existential = entry.flag()?,
        ["reasoning", "same_as"] => {
            let modes =
                [("true", (true, false)), ("false", (false, false)), ("canonical", (true, true))];
            (settings.reasoning.same_as, settings.reasoning.canonical_names) =
                entry.choice(&modes)?;
        }
        ["reasoning", "schema_triples"] => settings.reasoning.schema_triples = entry.flag()?,
        ["reasoning", "mode"] => {
            settings.reasoning.classic = entry.choice(&[("virtual", false), ("classic", true)])?;
        }
        ["reasoning", "store"] => settings.reasoning.store = Some(folder.join(entry.text()?)),
        ["terms", "lexical"] => {
            settings.ontop_lexical = Some(entry.choice(&[("canonical", false), ("ontop", true)])?);
        }
        ["cluster", "distribute"] => {
            settings.cluster.always = entry.choice(&[("auto", false), ("always", true)])?;
        }
        ["sources", name, rest @ ..] => {
            let known = project.sources.iter().position(|source| source.name == *name);
            let index = known.unwrap_or_else(|| {
                project.sources.push(Source::new(*name, ""));
                project.sources.len() - 1
            });
            let source = &mut project.sources[index];
            match rest {
                ["url"] => source.url = entry.text()?.to_owned(),
                ["driver"] => {
                    let given = entry.text()?;
                    let is_path = given.contains(['/', '\\']) || folder.join(given).is_file();
                    let path = is_path.then(|| Path::new(".").join(folder).join(given));
                    source.driver =
                        Some(path.map_or(given.to_owned(), |it| it.display().to_string()));
                }
                ["user"] => source.user = Some(entry.text()?.to_owned()),
                ["password"] => source.password = Some(entry.text()?.to_owned()),
                ["options", option] => {
                    source.options.retain(|(old, _)| old != option);
                    source.options.push(((*option).to_owned(), entry.text()?.to_owned()));
                }
                ["mappings"] => source.mappings = entry.paths(),
                ["metadata"] => source.metadata = Some(folder.join(entry.text()?)),
                ["trust_foreign_keys"] => source.trust_foreign_keys = entry.flag()?,
                ["max_connections"] => {
                    let count = |text: &str| text.parse().ok().filter(|&count| count > 0);
                    source.max_connections = Some(entry.parse("a number from 1", count)?);
                }
                ["lenses"] => source.lenses = entry.paths(),
                ["constraints"] => source.constraints = entry.paths(),
                ["expose"] => source.expose = entry.flag()?,
                ["catalog", key @ ..] => {
                    catalog::apply(source.catalog.get_or_insert_default(), key, &entry)?;
                }
                ["tables", name, key @ ..] => {
                    table::apply(&mut source.tables, name, key, &entry, folder)?;
                }
                _ => return Err(unknown(key)),
            }
        }
        _ => return Err(unknown(key)),
    }
    Ok(())
}

fn unknown(key: &[&str]) -> Diagnostic {
    let source = if let ["sources", name, ..] = key { name } else { "NAME" };
    let known: Vec<String> = [KEYS, SECRET_KEYS]
        .into_iter()
        .flat_map(str::split_whitespace)
        .map(|known| known.replace('*', source))
        .collect();
    let whole = key.join(".");
    let section = format!("{whole}.");
    let inner: Vec<&str> = known.iter().filter_map(|known| known.strip_prefix(&section)).collect();
    if !inner.is_empty() || known.contains(&whole) {
        let error = Diagnostic::error(format!("`{whole}` is a table of keys, not a value"));
        let note = (!inner.is_empty()).then(|| format!("it has {}", listing(inner)));
        return note.into_iter().fold(error, Diagnostic::note);
    }
    let error = Diagnostic::error(format!("unknown key `{whole}`"));
    let (section, name) = split_key(&whole);
    let all = known.iter().map(|key| split_key(key));
    let siblings = Vec::from_iter(all.filter(|key| key.0 == section).map(|key| key.1));
    if nearest(name, siblings.iter().copied()).is_some() {
        return error.suggest(name, siblings);
    }
    match known.iter().find(|known| split_key(known).1 == name) {
        Some(elsewhere) => error.hint(format!("did you mean `{elsewhere}`?")),
        None if siblings.is_empty() => error.suggest(&whole, known.iter().map(String::as_str)),
        None => error.note(format!("the keys here are {}", listing(siblings))),
    }
}

fn split_key(key: &str) -> (&str, &str) {
    key.rsplit_once('.').unwrap_or(("", key))
}
