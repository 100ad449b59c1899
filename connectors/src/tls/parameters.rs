//! Reads the many parameters by which a URL asks for TLS. The strictest of them decides.

use std::path::PathBuf;

use rustls::version::{TLS12, TLS13};

use super::{Mode, Tls};
use crate::error::{Failure, Result};
use crate::url::Parameters;

const MODES: [(&str, Mode); 5] = [
    ("disable disabled false", Mode::Disable),
    ("prefer preferred allow", Mode::Prefer),
    ("require required trust", Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full verify-identity", Mode::VerifyFull),
];
/// Each version of TLS, with the number after its point.
const VERSIONS: [(&str, u8); 4] = [("TLSv1.3", 3), ("TLSv1.2", 2), ("TLSv1.1", 1), ("TLSv1", 0)];

pub(crate) struct TlsParameters {
    pub tls: Tls,
    /// The value of `sslmode`.
    pub named: Option<Mode>,
    /// The name of a parameter that turns TLS off.
    turned_off_by: Option<String>,
    /// The least mode that each of some parameters needs, with its name.
    demands: Vec<(Mode, String)>,
}

impl TlsParameters {
    /// Takes libpq's parameters, which every system has, and their synonyms.
    pub fn read(parameters: &mut Parameters) -> Result<TlsParameters> {
        let mode = parameters.take("sslmode");
        let named = mode.as_ref().map(|given| given.choice(&MODES)).transpose()?;
        let turned_off_by = mode.filter(|_| named == Some(Mode::Disable)).map(|given| given.name);
        let mut own =
            TlsParameters { tls: Tls::default(), named, turned_off_by, demands: Vec::new() };
        match parameters.text("sslrootcert ssl-ca serverSslCert") {
            Some(roots) if roots == "system" => own.demand("sslrootcert", Mode::VerifyFull),
            roots => own.tls.roots = roots.map(PathBuf::from),
        }
        own.read_identity(parameters, "sslcert", "sslkey")?;
        Ok(own)
    }

    /// Takes the client's certificate and key from the parameters of these names.
    pub fn read_identity(
        &mut self,
        parameters: &mut Parameters,
        certificate: &'static str,
        key: &'static str,
    ) -> Result<()> {
        match (parameters.text(certificate), parameters.text(key)) {
            (Some(certificate), Some(key)) => {
                self.tls.identity = Some((certificate.into(), key.into()))
            }
            (None, None) => {}
            _ => {
                return Err(Failure(format!("`{certificate}` and `{key}` must be given together")));
            }
        }
        Ok(())
    }

    /// Records that the parameter `name` is honoured only from `mode` on.
    pub fn demand(&mut self, name: &str, mode: Mode) {
        self.demands.push((mode, name.to_owned()));
    }

    /// Takes switches that demand `mode` when they are on, and say nothing when they are off.
    pub fn read_demand(
        &mut self,
        parameters: &mut Parameters,
        names: &'static str,
        mode: Mode,
    ) -> Result<()> {
        for given in parameters.take_all(names) {
            if given.flag()? {
                self.demand(&given.name, mode);
            }
        }
        Ok(())
    }

    /// Takes a switch that turns TLS on or off. On means `mode`, unless `sslmode` says how much
    /// is checked.
    pub fn read_switch(
        &mut self,
        parameters: &mut Parameters,
        names: &'static str,
        mode: Mode,
    ) -> Result<()> {
        match parameters.take(names) {
            Some(given) if given.flag()? => {
                let is_named = self.named >= Some(Mode::Require);
                self.demand(&given.name, if is_named { Mode::Require } else { mode });
            }
            Some(given) if self.named <= Some(Mode::Prefer) => {
                self.turned_off_by = Some(given.name)
            }
            _ => {}
        }
        Ok(())
    }

    /// Takes the least and the greatest version of TLS from the parameters of these names.
    pub fn read_version_range(
        &mut self,
        parameters: &mut Parameters,
        least: &'static str,
        greatest: &'static str,
    ) -> Result<()> {
        let range = parameters.choice(least, &VERSIONS)?.unwrap_or(0)
            ..=parameters.choice(greatest, &VERSIONS)?.unwrap_or(3);
        self.allow_versions(&Vec::from_iter(range), greatest)
    }

    /// Takes a list of the versions of TLS that may be used.
    pub fn read_version_list(
        &mut self,
        parameters: &mut Parameters,
        names: &'static str,
    ) -> Result<()> {
        let Some(given) = parameters.take(names) else { return Ok(()) };
        let items = given.items(&[',', ';', ' ']);
        let versions = items.iter().map(|item| item.choice(&VERSIONS));
        self.allow_versions(&versions.collect::<Result<Vec<_>>>()?, &given.name)
    }

    fn allow_versions(&mut self, versions: &[u8], name: &str) -> Result<()> {
        self.tls.version = match (versions.contains(&2), versions.contains(&3)) {
            (true, true) => None,
            (true, false) => Some(&TLS12),
            (false, true) => Some(&TLS13),
            (false, false) => {
                return Err(Failure(format!("`{name}` must allow TLSv1.2 or TLSv1.3")));
            }
        };
        Ok(())
    }

    /// Decides the mode. `default` applies if the URL has no `sslmode`, and does not turn TLS off.
    pub fn finish(self, default: Mode) -> Result<Tls> {
        let TlsParameters { tls, named, turned_off_by, demands } = self;
        let strictest = demands.into_iter().max();
        match (turned_off_by, strictest) {
            (Some(off), Some((_, on))) => {
                Err(Failure(format!("`{on}` needs TLS, which `{off}` turns off")))
            }
            (Some(_), None) => Ok(Tls { mode: Mode::Disable, ..Tls::default() }),
            (None, strictest) => {
                // To name an authority is to ask for it to be checked.
                let implied = [
                    tls.roots.as_ref().map(|_| Mode::VerifyCa),
                    tls.identity.as_ref().map(|_| Mode::Require),
                    strictest.map(|(mode, _)| mode),
                ];
                let mode = implied.into_iter().flatten().fold(named.unwrap_or(default), Mode::max);
                Ok(Tls { mode, ..tls })
            }
        }
    }

    /// Works like [`TlsParameters::finish`] for an HTTP server, where TLS is either on or off.
    ///
    /// It checks the server fully unless the URL asks for less, in `sslmode=verify-ca` or in
    /// `check`. A `secret` goes in clear text only if the URL turns TLS off.
    pub fn finish_for_http(
        self,
        default: Mode,
        check: Option<Mode>,
        secret: Option<&str>,
    ) -> Result<Tls> {
        let named = self.named.filter(|mode| *mode >= Mode::VerifyCa);
        let tls = self.finish(default)?;
        let mode = match (tls.mode, secret) {
            (Mode::Prefer, Some(secret)) => {
                return Err(Failure(format!(
                    "its {secret} would be sent in clear text: add `ssl=true` for TLS, or \
                     `ssl=false` to allow that"
                )));
            }
            (Mode::Disable | Mode::Prefer, _) => Mode::Disable,
            _ => named.max(check).unwrap_or(Mode::VerifyFull),
        };
        let least = if tls.roots.is_some() { Mode::VerifyCa } else { Mode::Disable };
        Ok(Tls { mode: mode.max(least), ..tls })
    }
}
