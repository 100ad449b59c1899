//! Runs a command, and turns its outcome into messages and an exit status.

mod arguments;
mod endpoint;
mod environment;
mod generate;
mod init;
mod inputs;
mod listen;
mod mapping;
mod materialize;
mod output;
mod progress;
#[cfg(feature = "cluster")]
mod worker;

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use clap::{CommandFactory, Parser};
use ontolake::{Answer, ErrorKind, Format, Graph};
use ontolake_engine::internal::{
    cluster_token, local_session, offline, with_every_term, write_batches,
};

use self::arguments::{Arguments, AsUser, Command, ExplainFormat, Mixed, Strictness};
use self::listen::Signals;
use self::output::Output;

/// Threads get a large stack, since polling a plan recurses as deep as the plan is.
const STACK_BYTES: usize = 256 << 20;
/// After an interrupt, a command that is stuck writing gets this long to notice.
const TIMEOUT: Duration = Duration::from_secs(5);

enum Failure {
    /// The input was bad or a source failed. The message is ready to print.
    Failed(String),
    Usage(String),
    /// The reader of our output has closed the pipe.
    ClosedPipe,
    Interrupted,
}

impl From<ontolake::Error> for Failure {
    fn from(error: ontolake::Error) -> Failure {
        match error.kind() {
            ErrorKind::Output(io::ErrorKind::BrokenPipe) => Failure::ClosedPipe,
            ErrorKind::Format => Failure::Usage(error.to_string()),
            _ => Failure::Failed(error.to_string()),
        }
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Failure::Failed(message) | Failure::Usage(message) => f.write_str(message),
            Failure::ClosedPipe | Failure::Interrupted => f.write_str("error: interrupted"),
        }
    }
}

impl Failure {
    fn usage(message: impl std::fmt::Display) -> Failure {
        Failure::Usage(format!("error: {message}"))
    }

    fn io(what: impl std::fmt::Display, error: io::Error) -> Failure {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Failure::ClosedPipe,
            _ => Failure::Failed(format!("error: cannot {what}: {error}")),
        }
    }
}

pub fn main() -> ExitCode {
    let command = Arguments::parse_from(environment::arguments()).command;
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    #[cfg(feature = "cluster")]
    if let Command::Worker { flags: worker::Flags { threads: Some(threads), .. }, .. } = &command {
        runtime.worker_threads(threads.get());
    }
    let runtime = runtime.enable_all().thread_stack_size(STACK_BYTES).build();
    let outcome = runtime.map_err(|error| Failure::io("start", error)).and_then(|runtime| {
        let outcome = runtime.block_on(supervise(command));
        runtime.shutdown_timeout(Duration::from_secs(1));
        outcome
    });
    let (message, status) = match outcome {
        Ok(()) | Err(Failure::ClosedPipe) => return ExitCode::SUCCESS,
        Err(Failure::Interrupted) => return ExitCode::from(130),
        Err(Failure::Failed(message)) => (message, 1),
        Err(Failure::Usage(message)) => (message, 2),
    };
    tell(&message);
    ExitCode::from(status)
}

/// Prints a message. Unlike `eprintln!`, it does not panic when standard error is closed.
fn tell(message: &str) {
    let _ = writeln!(io::stderr(), "{message}");
}

fn warn(warnings: &[impl std::fmt::Display]) {
    warnings.iter().for_each(|warning| tell(&format!("{warning}\n")));
}

/// Waits for SIGINT or SIGTERM. It never ends if the command is not `interruptible`.
async fn interrupt(interruptible: bool) {
    match interruptible.then(Signals::count) {
        Some(Ok(signals)) => signals.after(1).await,
        _ => std::future::pending().await,
    }
}

async fn supervise(command: Command) -> Result<(), Failure> {
    // Servers take a signal as the request to drain.
    let interruptible = match command {
        #[cfg(feature = "cluster")]
        Command::Worker { .. } => false,
        #[cfg(feature = "mcp")]
        Command::Mcp { .. } => false,
        _ => !matches!(command, Command::Endpoint { .. }),
    };
    let task = tokio::spawn(async move {
        let mut loaded = None;
        let outcome = tokio::select! {
            // The signals are caught before the command makes any file.
            biased;
            () = interrupt(interruptible) => Err(Failure::Interrupted),
            outcome = run(command, &mut loaded) => outcome,
        };
        if let Some(graph) = loaded {
            graph.close().await;
        }
        outcome
    });
    tokio::select! {
        ended = task => ended.unwrap_or_else(|_| Err(Failure::Failed("error: this is a bug in ontolake".to_owned()))),
        () = async { interrupt(interruptible).await; tokio::time::sleep(TIMEOUT).await } => Err(Failure::Interrupted),
    }
}

/// Runs a command. It leaves its graph in `loaded`, so that the caller can always close it.
async fn run(command: Command, loaded: &mut Option<Graph>) -> Result<(), Failure> {
    let reads_data = !matches!(command, Command::Validate { data: false, .. });
    let mut load = async |inputs: inputs::Inputs, user: AsUser| {
        let mut project = inputs.project()?;
        cluster_token(&mut project, environment::token());
        let graph = Graph::load(if reads_data { project } else { offline(project) }).await?;
        warn(graph.warnings());
        Ok::<_, Failure>(loaded.insert(graph).as_user(&user.user()).await?)
    };
    match command {
        Command::Query { inputs, user, text, mixed, strictness, target } => {
            let (query, mut output) = (text.query()?, Output::open(target.output.as_deref())?);
            let query = query.mixed_as_struct(mixed == Mixed::Struct);
            let (answer, warnings) = load(inputs, user).await?.query_with_warnings(query).await?;
            warn(&warnings);
            let is_graph = matches!(answer, Answer::Graph(_));
            let default =
                target.unless_terminal(if is_graph { Format::Turtle } else { Format::Csv });
            answer.write(target.format(is_graph).unwrap_or(default), output.writer()).await?;
            output.finish()?;
            strictness.judge(warnings.len())
        }
        Command::Sql { inputs, user, text, target } => {
            let (query, mut output) = (text.query()?, Output::open(target.output.as_deref())?);
            let session = local_session(&load(inputs, user).await?);
            let (batches, warnings) = session.run(&query, &[]).await?;
            warn(&warnings);
            let format = target.format(false).unwrap_or(target.unless_terminal(Format::Csv));
            write_batches(batches, format, output.writer()).await?;
            output.finish()
        }
        Command::Endpoint { flags, inputs } => endpoint::serve(*flags, inputs).await,
        #[cfg(feature = "mcp")]
        Command::Mcp { inputs, user } => endpoint::serve_mcp(inputs, user.user()).await,
        Command::Materialize { inputs, user, flags } => {
            flags.open()?.run(&load(inputs, user).await?).await
        }
        Command::Explain { inputs, user, text, analyze, format, strictness } => {
            let query = text.query()?;
            let graph = load(inputs, user).await?;
            let explanation =
                if analyze { graph.analyze(query).await? } else { graph.explain(query).await? };
            warn(explanation.warnings());
            let text = match format {
                ExplainFormat::Text => explanation.to_string(),
                ExplainFormat::Json => explanation.to_json(),
            };
            writeln!(io::stdout(), "{text}").map_err(|error| Failure::io("write", error))?;
            if explanation.timed_out() {
                let message = "error: the query was stopped\n  = help: raise `limits.timeout`";
                return Err(Failure::Failed(message.to_owned()));
            }
            strictness.judge(explanation.warnings().len())
        }
        Command::Validate { inputs, user, data, sources, strictness } => {
            let graph = with_every_term(&load(inputs, user).await?);
            if sources {
                graph.probes().iter().for_each(|text| tell(text));
            }
            validate(&graph, data, strictness).await
        }
        Command::Refresh { inputs } => {
            let graph = loaded.insert(Graph::refresh(inputs.project()?).await?);
            warn(graph.warnings());
            tell("The store is refreshed.");
            Ok(())
        }
        Command::Completions { shell } => {
            // The script is buffered, since `generate` would panic on a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "ontolake", &mut script);
            io::stdout().write_all(&script).map_err(|error| Failure::io("write", error))
        }
        #[cfg(feature = "cluster")]
        Command::Worker { flags, inputs } => worker::serve(flags, inputs).await,
        Command::Init(flags) => init::init(flags).await,
        Command::Bootstrap(flags) => generate::bootstrap(flags).await,
        Command::ExtractDbMetadata { database, output } => {
            generate::extract(database, output).await
        }
        Command::Mapping(conversion) => mapping::convert(conversion).await,
    }
}

async fn validate(graph: &Graph, data: bool, strictness: Strictness) -> Result<(), Failure> {
    let slips = graph.slips();
    warn(&slips);
    graph.advice().iter().for_each(|advice| tell(&format!("advice: {advice}\n")));
    let findings = if data { graph.check().await? } else { Vec::new() };
    if !findings.is_empty() {
        let texts: Vec<String> = findings.iter().map(ToString::to_string).collect();
        return Err(Failure::Failed(texts.join("\n\n")));
    }
    let what = if data { "The inputs and the data" } else { "The inputs" };
    let warnings = graph.warnings().len() + slips.len();
    strictness.judge(warnings)?;
    tell(&match warnings {
        0 => format!("{what} are valid."),
        1 => format!("{what} are valid, with 1 warning."),
        count => format!("{what} are valid, with {count} warnings."),
    });
    Ok(())
}
