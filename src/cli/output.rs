//! Writes an answer to standard output or to a file.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::Failure;

pub(super) enum Output {
    /// Standard output, a pipe or a device.
    Stream(Box<dyn Write + Send>),
    /// A file that gets its name when it is complete, and is removed if it never is.
    File { partial: NamedTempFile, path: PathBuf },
}

impl Output {
    pub fn open(path: Option<&Path>) -> Result<Output, Failure> {
        match path.filter(|path| path.as_os_str() != "-") {
            Some(path) => Output::create(path).map_err(|error| failed(path, error)),
            None => Ok(Output::Stream(Box::new(io::stdout()))),
        }
    }

    fn create(path: &Path) -> io::Result<Output> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return Ok(Output::Stream(Box::new(File::create(path)?)));
        }
        // Symbolic links are resolved, so that they point at the new file afterwards.
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = path.parent().unwrap_or(&path);
        // The file is created as any new file is, so that the umask decides who may read it.
        let partial = tempfile::Builder::new()
            .prefix(".ontolake-")
            .make_in(folder, |path| File::create_new(path))?;
        if let Some(existing) = existing {
            partial.as_file().set_permissions(existing.permissions())?;
        }
        Ok(Output::File { partial, path })
    }

    pub fn writer(&mut self) -> &mut (dyn Write + Send) {
        match self {
            Output::Stream(stream) => stream,
            Output::File { partial, .. } => partial.as_file_mut(),
        }
    }

    pub fn finish(self) -> Result<(), Failure> {
        let Output::File { partial, path } = self else { return Ok(()) };
        partial.as_file().sync_all().map_err(|error| failed(&path, error))?;
        partial.persist(&path).map(drop).map_err(|error| failed(&path, error.error))
    }
}

fn failed(path: &Path, error: io::Error) -> Failure {
    Failure::io(format_args!("write `{}`", path.display()), error)
}

pub(super) fn save(path: &Path, text: &str) -> Result<(), Failure> {
    let mut output = Output::open(Some(path))?;
    output.writer().write_all(text.as_bytes()).map_err(|error| failed(path, error))?;
    output.finish()
}

/// Refuses a path that exists already. `remedy` tells the user how to have the file replaced.
pub(super) fn unless_present(path: PathBuf, remedy: &str) -> Result<PathBuf, Failure> {
    match fs::symlink_metadata(&path) {
        Ok(_) => Err(Failure::Failed(format!(
            "error: `{}` exists already\n  = help: to replace it, {remedy}",
            path.display()
        ))),
        Err(_) => Ok(path),
    }
}
