//! Holds what the commands that listen have in common: access flags, the log and signals.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use ontolake::server::{Error, Options};
use tokio::sync::watch;
use tracing_subscriber::EnvFilter;

use super::{Failure, environment};

#[derive(Args)]
pub(super) struct Access {
    /// The address to listen on
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// How long running queries get to finish after SIGTERM
    #[arg(long, value_name = "SECONDS", default_value_t = Options::default().drain.as_secs())]
    drain: u64,
    /// How long a client gets to send a request's headers
    #[arg(long, value_name = "SECONDS", default_value_t = Options::default().header_timeout.as_secs())]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    header_timeout: u64,
    /// Require this bearer token [env: ONTOLAKE_AUTH_TOKEN]
    #[arg(long, value_name = "TEXT", help_heading = "Access", allow_hyphen_values = true)]
    auth_token: Option<String>,
    /// Serve TLS with this chain of certificates, in PEM
    #[arg(long, value_name = "FILE", help_heading = "Access", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", help_heading = "Access", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Listen beyond loopback even without a credential or TLS
    #[arg(long, help_heading = "Access")]
    insecure: bool,
    /// Without a credential, also answer under these host names, separated by commas, or * [env: ONTOLAKE_ALLOWED_HOSTS]
    #[arg(long, value_name = "NAMES", help_heading = "Access", value_delimiter = ',')]
    allowed_hosts: Vec<String>,
}

impl Access {
    pub fn options(self) -> Options {
        let mut options = Options::default();
        options.host = self.host;
        options.drain = Duration::from_secs(self.drain);
        options.header_timeout = Duration::from_secs(self.header_timeout);
        options.allowed_hosts = self.allowed_hosts;
        options.token = self.auth_token;
        options.tls = self.tls_cert.zip(self.tls_key);
        options.insecure = self.insecure;
        options
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        match error {
            Error::Options(_) => Failure::Usage(error.to_string()),
            _ => Failure::Failed(error.to_string()),
        }
    }
}

/// A count of the signals that have asked the process to end.
pub(super) struct Signals(watch::Receiver<u32>);

impl Signals {
    pub fn count() -> Result<Signals, Failure> {
        count_signals().map(Signals).map_err(|error| Failure::io("wait for signals", error))
    }

    pub async fn after(&self, count: u32) {
        drop(self.0.clone().wait_for(|seen| *seen >= count).await);
    }

    /// Runs `server`, which drains after the first signal. The second signal cuts it short.
    pub async fn serve(&self, server: impl Future<Output = ()>) -> Result<(), Failure> {
        tokio::select! {
            () = server => Ok(()),
            () = self.after(2) => {
                // This pause lets the cancellation requests reach the databases.
                tokio::time::sleep(Duration::from_millis(300)).await;
                Err(Failure::Interrupted)
            }
        }
    }
}

pub(super) fn start_log() -> Result<(), Failure> {
    let filter = EnvFilter::try_new(environment::log_filter())
        .map_err(|why| Failure::usage(format_args!("the level of the log is not valid: {why}")))?;
    let colour =
        io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty());
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
    log.with_ansi(colour).log_internal_errors(false).init();
    Ok(())
}

fn count_signals() -> io::Result<watch::Receiver<u32>> {
    #[cfg(unix)]
    let signals = {
        use tokio::signal::unix::{SignalKind, signal};
        [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]
    };
    #[cfg(windows)]
    let signals = [tokio::signal::windows::ctrl_c()?];
    let (sender, count) = watch::channel(0);
    for mut signal in signals {
        let sender = sender.clone();
        tokio::spawn(async move {
            while signal.recv().await.is_some() {
                sender.send_modify(|count| *count += 1);
            }
        });
    }
    Ok(count)
}
