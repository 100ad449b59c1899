//! Defines the errors and warnings that a client is sent, each with its SQLSTATE.

use std::{fmt, io};

use ontolake_engine::arrow::error::ArrowError;
use pgwire::error::ErrorInfo;

use crate::running::{Cause, Failure};
use crate::users::Denial;

pub(super) const WARNING: &str = "01000";
pub(super) const PROTOCOL_VIOLATION: &str = "08P01";
pub(super) const NOT_SUPPORTED: &str = "0A000";
pub(super) const BAD_VALUE: &str = "22000";
pub(super) const NO_STATEMENT: &str = "26000";
pub(super) const NOT_AUTHORISED: &str = "28000";
pub(super) const NO_PORTAL: &str = "34000";
/// The class of mistakes in a statement.
pub(super) const MISTAKE: &str = "42000";
pub(super) const LIMIT_EXCEEDED: &str = "54000";
pub(super) const CANCELLED: &str = "57014";
pub(super) const SHUTDOWN: &str = "57P01";
/// This is never sent, since it stands for a connection that is broken.
const CONNECTION_FAILURE: &str = "08006";

pub(super) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug)]
pub(super) struct Error {
    code: &'static str,
    pub message: String,
}

impl Error {
    pub fn new(code: &'static str, message: impl fmt::Display) -> Error {
        Error { code, message: message.to_string() }
    }

    /// Whether the connection cannot go on.
    pub fn is_fatal(&self) -> bool {
        [CONNECTION_FAILURE, SHUTDOWN].contains(&self.code) || self.code.starts_with("28")
    }

    /// Makes the fields of a message. Those end at a NUL, so a value that has one loses it.
    pub fn info(&self, severity: &str) -> ErrorInfo {
        let message = self.message.replace('\0', "\u{fffd}");
        let mut info = ErrorInfo::new(severity.to_owned(), self.code.to_owned(), message);
        info.severity_nonlocalized = Some(severity.to_owned());
        info
    }
}

impl From<Failure> for Error {
    fn from(Failure { cause, message }: Failure) -> Error {
        let code = match cause {
            Cause::Refused => MISTAKE,
            Cause::Failed => "58000",
            Cause::Timeout | Cause::Cancelled => CANCELLED,
            Cause::Busy => "53000",
            Cause::Unavailable => "57P03",
        };
        Error::new(code, message.strip_prefix("error: ").unwrap_or(&message))
    }
}

impl From<Denial> for Error {
    fn from(denial: Denial) -> Error {
        Error::new(if matches!(denial, Denial::NoKeys) { NOT_AUTHORISED } else { "28P01" }, denial)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        Error::new(CONNECTION_FAILURE, error)
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Error {
        Error::new(BAD_VALUE, error)
    }
}
