//! What programs and stored files may rely on. Later releases add to this file and to
//! `tests/released`, and change nothing in them. `reasoning::classic` opens the stored stores.

use std::fmt::{Debug, Display};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, TryStreamExt};
use ontolake::arrow::array::RecordBatch;
use ontolake::arrow::datatypes::SchemaRef;
use ontolake::datafusion::catalog::TableProvider;
use ontolake::datafusion::prelude::{DataFrame, SessionContext};
use ontolake::oxrdf::{Literal, NamedNode, Quad, Term};
use ontolake::server::{self, Options, Server};
use ontolake::{
    Answer, ArrowBatches, Error, ErrorKind, Explanation, Finding, Format, Graph, Project, Quads,
    Query, Solutions, Source, SourceQuery,
};

use crate::support::command::run;
use crate::support::{block_on, read};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released");

fn shared<T: Clone + Debug + Send + Sync + 'static>() {}
fn printed<T: Display>() {}
fn error<T: std::error::Error>() {}
fn rows<T: Stream<Item = Result<I, Error>> + Debug + Send + Unpin + 'static, I>() {}
fn sent<T>(future: impl Future<Output = T> + Send) -> impl Future<Output = T> {
    future
}

/// It only has to compile.
#[expect(dead_code)]
async fn signatures(table: Arc<dyn TableProvider>, context: &SessionContext) -> Result<(), Error> {
    _ = [shared::<Graph>, shared::<Project>, shared::<Source>, shared::<Query>, shared::<Error>];
    _ = [shared::<Explanation>, shared::<SourceQuery>, shared::<Finding>, shared::<Options>];
    _ = [printed::<Explanation>, printed::<Finding>, printed::<Format>];
    _ = [error::<Error>, error::<server::Error>];
    _ = [
        rows::<Solutions, Vec<Option<Term>>>,
        rows::<Quads, Quad>,
        rows::<ArrowBatches, RecordBatch>,
    ];

    let source: Source = Source::new("", String::new()).user("").password("").mapping("");
    let source: Source = source.lenses("").constraints("").metadata(PathBuf::new());
    let _: [Project; 2] = [Project::default(), Project::from_ontop(source, Some(Path::new("")))?];
    let project: Project =
        Project::read("")?.source(Source::lake("").table("", table)).text("", "");
    let project: Project = project.mapping("").query("", "").ontology("").rules("").xml_catalog("");
    let project: Project = project.facts("").facts_base_iri("").set("", "")?;
    let query: Query =
        Query::read("")?.base_iri("").bind("", Literal::from(1)).mixed_as_struct(true);
    let query: Query = query.dataset(Vec::<NamedNode>::new(), None);
    let _: [Query; 4] = [Query::new(""), "".into(), String::new().into(), (&String::new()).into()];

    let _: [Graph; 2] = [sent(Graph::open("")).await?, sent(Graph::refresh(Project::new())).await?];
    let graph: Graph = sent(Graph::load(project)).await?;
    let _: (&[String], Vec<String>, Quads) =
        (graph.warnings(), graph.advice(), graph.materialize());
    let _: (Vec<Finding>, ()) = (sent(graph.check()).await?, sent(graph.register(context)).await?);
    let _: DataFrame = sent(graph.sparql(context, "")).await?;
    let [told, _]: [Explanation; 2] =
        [sent(graph.explain("")).await?, sent(graph.analyze("")).await?];
    let _: (Duration, String) = (told.translation_time(), told.to_json());
    let one: &SourceQuery = &told.source_queries()[0];
    let _: (&str, &str, Option<&str>) = (one.source(), one.sql(), one.worker());
    let _: (Option<u64>, Option<Duration>) = (one.rows(), one.elapsed());
    match sent(graph.query(query)).await {
        Ok(Answer::Solutions(rows)) => {
            let _: &[String] = rows.variables();
            let _: SchemaRef = rows.into_arrow().schema();
        }
        Ok(Answer::Graph(_) | Answer::Boolean(true)) => {}
        Ok(other) => sent(other.write(Format::Csv, Vec::new())).await?,
        Err(error) => {
            use ErrorKind::{Execution, Input, Output, Timeout};
            let kinds =
                [Input, Execution, Timeout, ErrorKind::Format, Output(std::io::ErrorKind::Other)];
            _ = kinds.contains(&error.kind());
        }
    }
    sent(graph.close()).await;

    let mut options = Options::default();
    let Options { host, port, flight_port, token, login, tls, insecure, .. } = &mut options;
    let _: (&mut String, &mut u16, &mut Option<u16>, &mut bool) =
        (host, port, flight_port, insecure);
    let _: (&mut Option<String>, &mut Option<(String, String)>) = (token, login);
    let _: [Option<(PathBuf, PathBuf)>; 2] = [tls.take(), options.predefined.take()];
    let _: [bool; 4] = [options.workbench, options.download_ontology, options.lazy, options.dev];
    let _: (&Vec<String>, &Option<String>) = (&options.cors_origins, &options.cache_control);
    let _: (&Option<PathBuf>, &Vec<PathBuf>, Duration) =
        (&options.portal, &options.watch, options.drain);
    match sent(Server::bind(options, || Project::read(""))).await {
        Ok(server) => {
            let _: (SocketAddr, Option<SocketAddr>) =
                (server.http_address(), server.flight_address());
            sent(server.run(async {})).await;
        }
        Err(server::Error::Options(text) | server::Error::Start(text)) => drop::<String>(text),
        Err(_) => {}
    }
    Ok(())
}

#[test]
fn formats_keep_their_names() {
    use Format::*;
    let formats = [
        Table,
        Csv,
        Spreadsheet,
        Tsv,
        Json,
        Xml,
        Parquet,
        Arrow,
        Turtle,
        NTriples,
        NQuads,
        TriG,
        RdfXml,
        JsonLd,
    ];
    let names = "table csv spreadsheet tsv json xml parquet arrow turtle ntriples nquads trig rdfxml jsonld";
    for (format, name) in formats.into_iter().zip(names.split(' ')) {
        assert_eq!((format.name(), Format::from_name(name)), (name, Some(format)));
        assert!(Format::all().any(|known| known == format));
    }
    assert_eq!(Format::from_extension("json", true), Some(JsonLd));
}

/// Each line of the file is a command, and its flags after a colon. `=` marks one with a value.
#[test]
fn commands_keep_their_flags() {
    let folder = Path::new(FOLDER);
    for line in read(folder.join("commands.txt")).lines() {
        let (command, flags) = line.split_once(':').unwrap();
        if command == "worker" && !cfg!(feature = "cluster") {
            continue;
        }
        let arguments: Vec<&str> = command.split(' ').chain(["--help"]).collect();
        let (status, help, _) = run(folder, &arguments);
        assert_eq!(status, 0, "{command}");
        for flag in flags.split_whitespace() {
            let shown = flag.replace(',', ", ").replace('=', " <");
            let is_whole = |rest: &str| {
                flag.ends_with('=') || rest.starts_with(['\n', ' ']) && !rest.starts_with(" <")
            };
            assert!(help.split(&shown).skip(1).any(is_whole), "`{command}` has lost {flag}");
        }
    }
}

#[test]
fn stored_projects_open_whole() {
    let folder = Path::new(FOLDER);
    let properties = folder.join("ontop.properties");
    Project::from_ontop(Source::new("default", ""), Some(&properties)).unwrap();
    Project::read(folder.join("servers.toml")).unwrap();
    let graph = block_on(Graph::open(folder.join("ontolake.toml"))).unwrap();
    let quads: Vec<Quad> = block_on(async { graph.materialize().try_collect().await }).unwrap();
    let mut lines: Vec<String> = quads.iter().map(|quad| format!("{quad} .\n")).collect();
    lines.sort();
    assert_eq!(lines.concat(), read(folder.join("graph.nq")));
}
