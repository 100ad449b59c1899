//! Runs the `materialize` command.

use std::collections::HashMap;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use flate2::write::GzEncoder;
use ontolake::{Answer, Format, Graph, Quads};
use ontolake_engine::internal::{self, Parts, Topic};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::Failure;
use super::arguments::Target;
use super::output::Output;
use super::progress::Progress;

/// The size of each file under `--separate-files` is the same as in Ontop.
const TRIPLES_PER_FILE: usize = 500_000;
/// A file's stem is cut to this length, since file systems allow 255 bytes for a name.
const LONGEST_STEM: usize = 200;

#[derive(Args)]
pub(super) struct Flags {
    #[command(flatten)]
    target: Target,
    /// How to compress it [default: by the file's extension]
    #[arg(long, value_enum, ignore_case = true)]
    compression: Option<Compression>,
    /// Write files for each class and property, into the folder that -o names
    #[arg(long, requires = "output")]
    separate_files: bool,
    // This flag is accepted and ignored, since streaming changes no output.
    #[arg(long = "no-streaming", hide = true)]
    _no_streaming: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Compression {
    Gzip,
    Zip,
    #[value(name = "no_compression")]
    None,
}

/// How each file is written.
#[derive(Clone, Copy)]
struct Layout {
    format: Format,
    compression: Compression,
}

/// A command whose output has been opened, before any work is done.
pub(super) struct Export {
    layout: Layout,
    path: Option<PathBuf>,
    /// The single output, or `None` with `--separate-files`.
    output: Option<Output>,
}

impl Flags {
    pub fn open(self) -> Result<Export, Failure> {
        let Flags { mut target, compression, separate_files, .. } = self;
        let mut path =
            target.output.clone().filter(|path| separate_files || path.as_os_str() != "-");
        let extension =
            path.as_ref().and_then(|path| path.extension()?.to_str()).filter(|_| !separate_files);
        let named = [Compression::Gzip, Compression::Zip]
            .into_iter()
            .find(|it| extension == it.suffix().get(1..));
        if let Some(inner) = target.output.as_mut().filter(|_| named.is_some()) {
            inner.set_extension("");
        }
        // TriG is Turtle for as long as there is no named graph.
        let format = target.format(true).unwrap_or(Format::TriG);
        let layout =
            Layout { format, compression: compression.or(named).unwrap_or(Compression::None) };
        if separate_files {
            return Ok(Export { layout, path, output: None });
        }
        // A name that does not show the compression gets its extensions as in Ontop.
        if layout.compression != Compression::None && named.is_none() {
            path.iter_mut().for_each(|path| _ = path.set_extension(layout.extension()));
        }
        Ok(Export { layout, output: Some(Output::open(path.as_deref())?), path })
    }
}

impl Export {
    pub async fn run(self, graph: &Graph) -> Result<(), Failure> {
        let Export { layout, path, output } = self;
        let progress = Progress::start(path.is_none());
        let quads = internal::materialize(graph, progress.reporter());
        let place = path.clone().unwrap_or_else(|| "graph".into());
        match output {
            Some(output) => layout.write(quads, &place, output).await?,
            None => layout.write_apart(Parts::new(graph, quads, TRIPLES_PER_FILE), &place).await?,
        }
        if let Some(path) = path {
            progress.finish(&path);
        }
        Ok(())
    }
}

impl Compression {
    fn suffix(self) -> &'static str {
        match self {
            Compression::Gzip => ".gz",
            Compression::Zip => ".zip",
            Compression::None => "",
        }
    }
}

impl Layout {
    fn extension(self) -> String {
        [internal::extension(self.format), self.compression.suffix()].concat()
    }

    async fn write(self, quads: Quads, path: &Path, mut output: Output) -> Result<(), Failure> {
        let (answer, failed) = (Answer::Graph(quads), |error| Failure::io("write", error));
        let out = output.writer();
        // An encoder that is dropped completes its file, which after a failure it must not.
        match self.compression {
            Compression::None => answer.write(self.format, out).await?,
            Compression::Gzip => {
                let mut encoder = ManuallyDrop::new(GzEncoder::new(out, Default::default()));
                answer.write(self.format, &mut *encoder).await?;
                ManuallyDrop::into_inner(encoder).finish().map_err(failed)?;
            }
            Compression::Zip => {
                let stem = Path::new(path.file_stem().unwrap_or_default());
                let name = stem.with_extension(internal::extension(self.format));
                let options = SimpleFileOptions::default()
                    .compression_method(CompressionMethod::Deflated)
                    .large_file(true);
                let mut archive = ManuallyDrop::new(ZipWriter::new_stream(out));
                archive
                    .start_file(name.to_string_lossy(), options)
                    .map_err(|error| failed(error.into()))?;
                answer.write(self.format, &mut *archive).await?;
                ManuallyDrop::into_inner(archive).finish().map_err(|error| failed(error.into()))?;
            }
        }
        output.writer().flush().map_err(failed)?;
        output.finish()
    }

    /// Writes separate files, which get their names only when all of them are complete.
    async fn write_apart(self, mut parts: Parts, folder: &Path) -> Result<(), Failure> {
        let failed = |error| Failure::io(format_args!("write in `{}`", folder.display()), error);
        std::fs::create_dir_all(folder).map_err(failed)?;
        let partial =
            tempfile::Builder::new().prefix(".ontolake-").tempdir_in(folder).map_err(failed)?;
        let (mut counts, mut names) = (HashMap::<String, usize>::new(), Vec::new());
        while let Some(internal::Part { topic, quads }) = parts.next().await? {
            let stem = stem(topic);
            // Some file systems do not tell letter cases apart.
            let count = counts.entry(stem.to_ascii_lowercase()).or_default();
            let name = format!("{stem}_{count}.{}", self.extension());
            *count += 1;
            let path = partial.path().join(&name);
            self.write(quads, &path, Output::open(Some(&path))?).await?;
            names.push(name);
        }
        names
            .iter()
            .try_for_each(|name| std::fs::rename(partial.path().join(name), folder.join(name)))
            .map_err(failed)
    }
}

fn stem(topic: Option<Topic>) -> String {
    let Some(Topic { iri, is_class }) = topic else { return "other".to_owned() };
    let plain = iri.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    format!(
        "{}{}",
        &plain[plain.len().saturating_sub(LONGEST_STEM)..],
        if is_class { 'C' } else { 'P' }
    )
}
