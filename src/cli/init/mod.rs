//! Runs `init`, which writes a working project for some databases and folders.

mod place;
mod project_file;

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use glob::{MatchOptions, Pattern};
use ontolake::{Project, Source};
use ontolake_catalog::metadata::{self, Metadata, Table};
use ontolake_catalog::rdf::STANDARD_PREFIXES;
use ontolake_engine::internal;
use toml_edit::Value;

use self::place::{Place, name};
use self::project_file::{ProjectFile, string};
use super::generate::base_iri;
use super::inputs::DEFAULT_PROJECT;
use super::output::{save, unless_present};
use super::{Failure, tell};

#[derive(Args)]
pub(super) struct Flags {
    /// A database's URL, a SQLite file, a table's file, a folder of such files, or the URL of an
    /// Iceberg REST catalog
    #[arg(required = true, value_name = "URL")]
    sources: Vec<String>,
    /// The folder to write into
    #[arg(short, long, value_name = "FOLDER", default_value = ".")]
    output: PathBuf,
    /// What starts every IRI
    #[arg(short, long, value_name = "IRI", default_value = "http://example.org/", value_parser = base_iri)]
    base_iri: String,
    /// The warehouse of a catalog
    #[arg(long, value_name = "NAME")]
    warehouse: Option<String>,
    /// The bearer token of a catalog
    #[arg(long, conflicts_with = "credential")]
    token: Option<String>,
    /// The OAuth client credentials of a catalog
    #[arg(long, value_name = "ID:SECRET")]
    credential: Option<String>,
    /// Map only the tables with such a name, in which `*` stands for any text
    #[arg(long, value_name = "PATTERN", value_delimiter = ',')]
    include: Vec<Pattern>,
    /// Leave out the tables with such a name
    #[arg(long, value_name = "PATTERN", value_delimiter = ',')]
    exclude: Vec<Pattern>,
    /// Add the sources to the project that the folder has already
    #[arg(long, conflicts_with = "overwrite")]
    add: bool,
    /// Replace files that are there already
    #[arg(long)]
    overwrite: bool,
}

/// The new sources, both as the project file has them and as a project to read their tables from.
struct Draft {
    file: ProjectFile,
    project: Project,
    names: Vec<String>,
    /// The sources whose tables the project file lists.
    folders: Vec<String>,
}

impl Flags {
    /// Whether a table that goes by any of these names is to be mapped. One that an extension keeps
    /// for itself must be asked for.
    fn wants(&self, names: &[&str], is_of_extension: bool) -> bool {
        let options = MatchOptions { case_sensitive: false, ..MatchOptions::new() };
        let has = |patterns: &[Pattern]| {
            patterns.iter().any(|it| names.iter().any(|name| it.matches_with(name, options)))
        };
        (has(&self.include) || self.include.is_empty() && !is_of_extension) && !has(&self.exclude)
    }

    fn add_source(&self, text: &str, mut draft: Draft) -> Result<Draft, Failure> {
        let place = Place::of(text)?;
        let whole = fs::canonicalize(text).map_or(text.into(), |path| path.display().to_string());
        let whole = if matches!(place, Place::Catalog(_)) { "lake" } else { &whole };
        // An added source takes a name for which there is no file yet.
        let files = fs::read_dir(&self.output).into_iter().flatten().flatten().filter(|_| self.add);
        let stems = files.filter_map(|it| {
            let name = it.file_name().to_str()?.to_lowercase();
            Some(name.strip_suffix(".ttl").or(name.strip_suffix(".obda"))?.to_owned())
        });
        let taken = Vec::from_iter(stems.chain(draft.file.source_names()));
        let name = name(whole, &Vec::from_iter(&taken));
        let (file, here) = (&mut draft.file, Path::new("."));
        file.set(&name, &["mappings"], format!("{name}.obda").into());
        let mut settings = Vec::new();
        let source = match place {
            Place::Database(location) => {
                file.set(&name, &["url"], string(&location.seen_from(&self.output)));
                Source::new(&name, location.seen_from(here))
            }
            Place::Lake(mut tables) => {
                tables.retain(|(table, location)| {
                    let path = location.seen_from(here);
                    let file = path.rsplit(['/', '\\']).next().unwrap_or_default();
                    self.wants(&[table, file, file.split('.').next().unwrap_or_default()], false)
                });
                if tables.is_empty() {
                    return Err(no_table(&name));
                }
                for (table, location) in tables {
                    let path = string(&location.seen_from(&self.output));
                    file.set(&name, &["tables", &table, "path"], path);
                    settings.push((format!("tables.{table}.path"), location.seen_from(here)));
                }
                draft.folders.push(name.clone());
                Source::lake(&name)
            }
            Place::Catalog(url) => {
                let keys = ["url", "warehouse", "token", "credential"].into_iter();
                let values = [&Some(url), &self.warehouse, &self.token, &self.credential];
                for (key, value) in
                    keys.zip(values).filter_map(|(key, it)| Some((key, it.clone()?)))
                {
                    file.set(&name, &["catalog", key], string(&value));
                    settings.push((format!("catalog.{key}"), value));
                }
                Source::lake(&name)
            }
        };
        draft.project = draft.project.source(source);
        for (key, value) in settings {
            let (key, quoted) = (format!("sources.{name}.{key}"), Value::from(value).to_string());
            draft.project = draft.project.set(&key, &quoted)?;
        }
        draft.names.push(name);
        Ok(draft)
    }

    /// Lists the keys under which the project file will hold a secret.
    fn secrets(&self) -> impl Iterator<Item = &'static str> {
        let has_password = |url: &String| {
            let login = url.split_once("://").and_then(|(_, rest)| rest.split_once('@'));
            ["password=", "pwd=", "token="].iter().any(|key| url.to_lowercase().contains(key))
                || login.is_some_and(|(login, _)| login.contains(':'))
        };
        let secrets = [
            ("password", self.sources.iter().any(has_password)),
            ("token", self.token.is_some()),
            ("credential", self.credential.is_some()),
        ];
        secrets.into_iter().filter_map(|(key, is_held)| is_held.then_some(key))
    }
}

fn no_table(source: &str) -> Failure {
    Failure::Failed(format!(
        "error: `{source}` has no table that is wanted and that this user may read"
    ))
}

impl Draft {
    /// Declares the keys that were guessed for files, so that queries use them and check them.
    fn add_keys(&mut self, sources: &[(String, Metadata)]) {
        for (source, metadata) in sources.iter().filter(|(name, _)| self.folders.contains(name)) {
            for Table { name, keys, .. } in &metadata.tables {
                let Some(key) = keys.first() else { continue };
                let columns = key.columns.iter().map(|column| string(column)).collect();
                self.file.set(source, &["tables", &name.name, "key"], columns);
                tell(&format!("Took `{}` for the key of `{}`.", key.columns.join(", "), name.name));
            }
        }
    }
}

pub(super) async fn init(flags: Flags) -> Result<(), Failure> {
    let path = flags.output.join(DEFAULT_PROJECT);
    let file = match (flags.add, flags.overwrite) {
        (true, _) => ProjectFile::read(&path)?,
        (_, true) => ProjectFile::default(),
        _ => {
            let remedy = "give `--overwrite`. To add to it, give `--add`";
            unless_present(path.clone(), remedy).map(|_| ProjectFile::default())?
        }
    };
    let (names, folders) = Default::default();
    let draft = Draft { file, project: Project::new(), names, folders };
    let mut draft =
        flags.sources.iter().try_fold(draft, |draft, it| flags.add_source(it, draft))?;
    // Added sources get a namespace of their own, so that no domain or range applies to old data.
    let taken = ["data"].into_iter().chain(STANDARD_PREFIXES.map(|(name, _)| name));
    let taken = Vec::from_iter(taken.map(String::from));
    let (prefix, ontology) = match flags.add {
        true => (name(&draft.names[0], &Vec::from_iter(&taken)), format!("{}.ttl", draft.names[0])),
        false => (String::new(), "ontology.ttl".to_owned()),
    };
    draft.file.add_ontology(&ontology);
    let files = [ontology].into_iter().chain(draft.names.iter().map(|it| format!("{it}.obda")));
    let paths = files.map(|file| match flags.output.join(file) {
        path if flags.overwrite => Ok(path),
        path => unless_present(path, "give `--overwrite`, or another folder with `-o`"),
    });
    let paths = paths.collect::<Result<Vec<_>, _>>()?;

    let wants = |source: &str, metadata: &Metadata, Table { name, .. }: &Table| {
        // Files have been chosen already, also by names that their tables do not have.
        if draft.folders.iter().any(|it| it == source) {
            return true;
        }
        let qualified = format!("{}.{}", name.schema, name.name);
        flags.wants(&[&name.name, &qualified], metadata.extension_tables.contains(name))
    };
    let sources = internal::metadata(&draft.project, Some(&wants)).await?;
    let generated = metadata::readable(&sources, &flags.base_iri, &prefix);
    let query = generated.query.ok_or_else(|| no_table(&draft.names.join("` and `")))?;
    draft.add_keys(&sources);
    fs::create_dir_all(&flags.output)
        .map_err(|error| Failure::io(format_args!("make `{}`", flags.output.display()), error))?;
    // The project file comes last, so that it never names a file that is not there.
    let texts =
        [generated.ontology].into_iter().chain(generated.mappings).chain([draft.file.text()]);
    for (path, text) in paths.iter().chain([&path]).zip(texts) {
        save(path, &text)?;
        tell(&format!("Wrote {}.", path.display()));
    }
    for key in flags.secrets() {
        #[cfg(unix)]
        fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(0o600))
            .map_err(|error| Failure::io("protect the project", error))?;
        tell(&format!(
            "The project holds a {key}. Before you share it, put `{key} = \"${{NAME}}\"` in its \
             place, which reads the environment.",
        ));
    }
    let is_here = flags.output == Path::new(".");
    let project = if is_here { String::new() } else { format!(" --project '{}'", path.display()) };
    tell("\nTry:");
    writeln!(io::stdout(), "ontolake query{project} -e '{query}'")
        .map_err(|error| Failure::io("write", error))
}
