//! Runs `init`, which writes a working project for some databases and folders.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Args;
use ontolake::{Project, Source};
use ontolake_catalog::metadata;
use ontolake_engine::internal;

use super::generate::base_iri;
use super::output::{save, unless_present};
use super::{Failure, tell};

const TABLE_FILES: [&str; 5] = ["parquet", "csv", "tsv", "jsonl", "ndjson"];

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
    /// Replace files that are there already
    #[arg(long)]
    overwrite: bool,
}

enum Place {
    Database(String),
    /// A lake, with the name and the path of each table.
    Lake(Vec<(String, String)>),
    Catalog(String),
}

/// A name that needs no quotes in TOML or SQL, and is none of `taken`.
fn name(text: &str, taken: &[&String]) -> String {
    let last = text.split(['?', ';']).next().unwrap_or(text).trim_end_matches(['/', '\\']);
    let stem =
        last.rsplit(['/', '\\', ':', '@']).next().unwrap_or(last).split('.').next().unwrap_or("");
    let mut name: String = stem.to_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    if !name.starts_with(|c: char| c.is_ascii_alphabetic())
        || ["ontology", "queries"].contains(&name.as_str())
    {
        name.insert_str(0, "data");
    }
    let mut names =
        [name.clone()].into_iter().chain((2..).map(|number| format!("{name}_{number}")));
    names.find(|name| !taken.contains(&name)).unwrap_or_default()
}

fn is_table(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let has_rows = || name.split('.').skip(1).any(|extension| TABLE_FILES.contains(&extension));
    let holds_rows =
        || fs::read_dir(path).into_iter().flatten().flatten().any(|entry| is_table(&entry.path()));
    !name.starts_with(['.', '_'])
        && if path.is_dir() { !path.is_symlink() && holds_rows() } else { has_rows() }
}

impl Flags {
    /// Spells a path for the project file, in which paths are relative to the project's folder.
    fn path(&self, path: &Path) -> String {
        let absolute = std::path::absolute(path).ok().filter(|_| self.output != Path::new("."));
        absolute.as_deref().unwrap_or(path).display().to_string()
    }

    fn place(&self, text: &str) -> Result<Place, Failure> {
        let file = text.strip_prefix("jdbc:").unwrap_or(text).strip_prefix("sqlite:");
        let path = Path::new(file.map_or(text, |file| file.strip_prefix("//").unwrap_or(file)));
        if file.is_none() && !path.exists() && text.contains(':') {
            let one_table = || Place::Lake(vec![(name(text, &[]), text.to_owned())]);
            return Ok(match text.split_once("://").map(|(scheme, _)| scheme) {
                Some("http" | "https") if is_table(path) => one_table(),
                Some("http" | "https") => Place::Catalog(text.to_owned()),
                Some("s3" | "s3a" | "gs" | "az" | "abfs" | "abfss") => one_table(),
                _ => Place::Database(text.to_owned()),
            });
        }
        let is_one = path.join("_delta_log").is_dir()
            || path.join("metadata").is_dir()
            || path.is_file() && is_table(path);
        let mut paths = match fs::read_dir(path) {
            _ if is_one => vec![path.to_owned()],
            Ok(entries) => {
                entries.flatten().map(|entry| entry.path()).filter(|it| is_table(it)).collect()
            }
            Err(_) if path.is_file() => {
                return Ok(Place::Database(format!("sqlite:{}", self.path(path))));
            }
            Err(error) => {
                return Err(Failure::io(format_args!("read `{}`", path.display()), error));
            }
        };
        if paths.is_empty() {
            return Err(Failure::Failed(format!(
                "error: `{text}` has no Parquet, CSV or JSON lines file"
            )));
        }
        paths.sort();
        let mut tables: Vec<(String, String)> = Vec::new();
        for path in paths.iter().map(|path| self.path(path)) {
            tables.push((name(&path, &Vec::from_iter(tables.iter().map(|it| &it.0))), path));
        }
        Ok(Place::Lake(tables))
    }
}

pub(super) async fn init(flags: Flags) -> Result<(), Failure> {
    // `${` is escaped, since in a project file it would name an environment variable.
    let string = |text: &str| toml::Value::from(text.replace("${", "$${")).to_string();
    let (mut project, mut text, mut names) =
        (Project::new(), "ontology = \"ontology.ttl\"\n".to_owned(), Vec::new());
    for source in &flags.sources {
        let whole =
            fs::canonicalize(source).map_or(source.clone(), |path| path.display().to_string());
        let place = flags.place(source)?;
        let whole = if matches!(place, Place::Catalog(_)) { "lake" } else { &whole };
        let name = name(whole, &Vec::from_iter(&names));
        text += &format!("\n[sources.{name}]\nmappings = \"{name}.obda\"\n");
        match place {
            Place::Database(url) => {
                text += &format!("url = {}\n", string(&url));
                project = project.source(Source::new(&name, url));
            }
            Place::Lake(tables) => {
                project = project.source(Source::lake(&name));
                for (table, path) in tables {
                    text += &format!("tables.{table}.path = {}\n", string(&path));
                    project = project.set(&format!("sources.{name}.tables.{table}.path"), &path)?;
                }
            }
            Place::Catalog(url) => {
                project = project.source(Source::lake(&name));
                let Flags { warehouse, token, credential, .. } = &flags;
                let keys = [
                    ("url", &Some(url)),
                    ("warehouse", warehouse),
                    ("token", token),
                    ("credential", credential),
                ];
                for (key, value) in
                    keys.into_iter().filter_map(|(key, it)| Some((key, it.as_deref()?)))
                {
                    text += &format!("catalog.{key} = {}\n", string(value));
                    let quoted = toml::Value::from(value).to_string();
                    project = project.set(&format!("sources.{name}.catalog.{key}"), &quoted)?;
                }
            }
        }
        names.push(name);
    }
    let files = ["ontolake.toml".to_owned(), "ontology.ttl".to_owned()]
        .into_iter()
        .chain(names.iter().map(|it| format!("{it}.obda")));
    let path = |file| match flags.output.join(file) {
        path if flags.overwrite => Ok(path),
        path => unless_present(path, "give `--overwrite`, or another folder with `-o`"),
    };
    let paths = files.map(path).collect::<Result<Vec<_>, _>>()?;

    let generated = metadata::readable(&internal::metadata(&project).await?, &flags.base_iri);
    let Some(query) = generated.query else {
        return Err(Failure::Failed("error: there is no table that this user may read".to_owned()));
    };
    fs::create_dir_all(&flags.output)
        .map_err(|error| Failure::io(format_args!("make `{}`", flags.output.display()), error))?;
    for (path, text) in
        paths.iter().zip([text, generated.ontology].into_iter().chain(generated.mappings))
    {
        save(path, &text)?;
        tell(&format!("Wrote {}.", path.display()));
    }
    let has_password = |url: &String| {
        url.contains("password=")
            || url
                .split_once("://")
                .and_then(|it| it.1.split_once('@'))
                .is_some_and(|it| it.0.contains(':'))
    };
    let secrets = [
        ("password", flags.sources.iter().any(has_password)),
        ("token", flags.token.is_some()),
        ("credential", flags.credential.is_some()),
    ];
    for (key, _) in secrets.into_iter().filter(|(_, is_held)| *is_held) {
        #[cfg(unix)]
        fs::set_permissions(&paths[0], std::os::unix::fs::PermissionsExt::from_mode(0o600))
            .map_err(|error| Failure::io("protect the project", error))?;
        tell(&format!(
            "The project holds a {key}. Before you share it, put `{key} = \"${{NAME}}\"` in its place, which reads the environment.",
        ));
    }
    let project = if flags.output == Path::new(".") {
        String::new()
    } else {
        format!(" --project '{}'", paths[0].display())
    };
    tell("\nTry:");
    std::io::Write::write_all(
        &mut std::io::stdout(),
        format!("ontolake query{project} -e '{query}'\n").as_bytes(),
    )
    .map_err(|error| Failure::io("write", error))
}
