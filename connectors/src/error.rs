//! Defines the errors that a source can give.

use std::fmt;

/// A message for the user. It names the source, and never holds a password.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    message: String,
    cause: String,
}

impl Error {
    pub(crate) fn new(context: impl fmt::Display, cause: Failure) -> Error {
        Error { message: format!("{context}: {}", cause.0), cause: cause.0 }
    }

    /// Returns the reason without the source's name, in the database's words where it gave one.
    pub fn reason(&self) -> &str {
        &self.cause
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// The reason for an error, before the source's name is added to it.
#[derive(Debug)]
pub(crate) struct Failure(pub String);

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

impl Failure {
    pub fn new(reason: impl fmt::Display) -> Failure {
        Failure(reason.to_string())
    }

    pub fn type_changed() -> Failure {
        Failure::new(
            "a value does not have the type that its column had when the source was loaded",
        )
    }

    /// Blames an error on the SQL that the user gave in `parameter`.
    pub fn in_script<E: Into<Failure>>(parameter: &str) -> impl Fn(E) -> Failure {
        move |error| Failure(format!("its `{parameter}` failed: {}", error.into().0))
    }

    /// Takes the root cause of an error, since drivers wrap it in ones that say little.
    pub fn innermost(mut error: &dyn std::error::Error) -> Failure {
        while let Some(source) = error.source() {
            error = source;
        }
        Failure::new(error)
    }
}
