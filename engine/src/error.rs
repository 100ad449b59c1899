//! Defines the engine's errors, in words for the user.

use std::{fmt, io};

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use datafusion::parquet::errors::ParquetError;
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_catalog::limits::exceeded;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// One or more mistakes. It prints as the command line shows it, and holds no password.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    diagnostics: Diagnostics,
}

/// The stage at which something went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file, setting or query is wrong, or a source could not be loaded.
    Input,
    /// A source failed, or a query could not go on.
    Execution,
    /// The query ran into `limits.timeout`.
    Timeout,
    /// The format is not one for this form of answer.
    Format,
    /// The output could not be written.
    Output(io::ErrorKind),
}

impl Error {
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, diagnostics: impl Into<Diagnostics>) -> Error {
        Error { kind, diagnostics: diagnostics.into() }
    }

    pub(crate) fn input(diagnostics: impl Into<Diagnostics>) -> Error {
        Error::new(ErrorKind::Input, diagnostics)
    }

    pub(crate) fn execution(message: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Execution, Diagnostic::error(message.to_string()))
    }

    pub(crate) fn into_diagnostics(self) -> Diagnostics {
        self.diagnostics
    }

    pub(crate) fn hint(mut self, hint: impl Into<String>) -> Error {
        if let Some(last) = self.diagnostics.0.last_mut() {
            last.hint = Some(hint.into());
        }
        self
    }

    pub(crate) fn output(error: io::Error) -> Error {
        Error::new(
            ErrorKind::Output(error.kind()),
            Diagnostic::error(format!("cannot write the answer: {error}")),
        )
    }

    pub(crate) fn arrow(error: ArrowError) -> Error {
        match error {
            ArrowError::IoError(_, error) => Error::output(error),
            other => Error::execution(other),
        }
    }

    pub(crate) fn parquet(error: ParquetError) -> Error {
        match error {
            ParquetError::External(error) => {
                error.downcast().map_or_else(Error::execution, |io| Error::output(*io))
            }
            other => Error::execution(other),
        }
    }

    fn temporary(error: &io::Error) -> Error {
        let folder = std::env::temp_dir();
        Error::execution(format_args!(
            "cannot use temporary files in `{}`: {error}",
            folder.display()
        ))
        .hint("make room there, or name another folder in TMPDIR")
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> DataFusionError {
        DataFusionError::External(Box::new(error))
    }
}

/// The layers that DataFusion puts around a message are left out.
impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Error {
        match error.find_root() {
            DataFusionError::External(own) if let Some(own) = own.downcast_ref::<Error>() => {
                own.clone()
            }
            // This error is known by its text, because it comes in several wrappings.
            root if root.to_string().contains("used disk space during the spilling process") => {
                let error = exceeded("disk", "the query needs more room for temporary files");
                Error::new(ErrorKind::Execution, error)
            }
            DataFusionError::IoError(why) => Error::temporary(why),
            DataFusionError::ArrowError(why, _) if let ArrowError::IoError(_, why) = &**why => {
                Error::temporary(why)
            }
            DataFusionError::Execution(message) | DataFusionError::NotImplemented(message) => {
                Error::execution(message)
            }
            DataFusionError::External(error) => match error.downcast_ref::<Diagnostic>() {
                Some(diagnostic) => Error::new(ErrorKind::Execution, diagnostic.clone()),
                None => Error::execution(error),
            },
            DataFusionError::ResourcesExhausted(detail) => {
                let error = exceeded("memory", "the query needs more memory than is left")
                    .note(detail.lines().last().unwrap_or_default());
                Error::new(ErrorKind::Execution, error)
            }
            other => Error::execution(other),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.diagnostics.fmt(f)
    }
}

/// This prints as `Display` does, since it is what `unwrap` and `main` show.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}
