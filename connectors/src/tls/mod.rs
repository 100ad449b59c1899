//! Configures TLS, with the modes of libpq's `sslmode`.

mod parameters;
mod verifier;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, RootCertStore, SupportedProtocolVersion};

pub(crate) use self::parameters::TlsParameters;
use self::verifier::Verifier;
use crate::error::{Failure, Result};

/// How much protection a connection must have, from the least to the most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Mode {
    Disable,
    /// The connection is encrypted if the server offers that.
    #[default]
    Prefer,
    Require,
    /// The server's certificate must also be signed by a trusted authority.
    VerifyCa,
    /// The certificate must also name the host.
    VerifyFull,
}

#[derive(Clone, Default)]
pub(crate) struct Tls {
    pub mode: Mode,
    /// The authorities to trust, in place of the system's.
    pub roots: Option<PathBuf>,
    /// The files of the client's own certificate and of its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// The name that the server's certificate must have, if not that of the host.
    pub server_name: Option<String>,
    /// The one version of the protocol to use, if the URL rules the other out.
    pub version: Option<&'static SupportedProtocolVersion>,
}

impl Tls {
    /// Loads the authorities to check a server against. There are none when it is not checked.
    pub fn authorities(&self) -> Result<Vec<CertificateDer<'static>>> {
        let mut found = match &self.roots {
            _ if self.mode < Mode::VerifyCa => return Ok(Vec::new()),
            Some(path) => certificates(path)?,
            None => rustls_native_certs::load_native_certs().certs,
        };
        found.retain(|certificate| RootCertStore::empty().add(certificate.clone()).is_ok());
        match &self.roots {
            _ if !found.is_empty() => Ok(found),
            Some(path) => Err(unreadable(path, "it holds no certificate in PEM")),
            None => Err(Failure::new(
                "the system has no authority to check the server against; give a file of them \
                 in `sslrootcert`",
            )),
        }
    }

    pub fn verifier(&self) -> Result<Arc<Verifier>> {
        let name = self.server_name.clone().map(ServerName::try_from).transpose();
        let name = name.map_err(|_| Failure::new("`hostNameInCertificate` must be a host name"))?;
        let authorities = self.authorities()?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(authorities.iter().cloned());
        Ok(Arc::new(Verifier {
            mode: self.mode,
            roots,
            own_authorities: if self.roots.is_some() { authorities } else { Vec::new() },
            name,
            algorithms: provider().signature_verification_algorithms,
        }))
    }

    pub fn client_config(&self) -> Result<ClientConfig> {
        let versions = self.version.map_or(rustls::DEFAULT_VERSIONS.to_vec(), |only| vec![only]);
        let builder = ClientConfig::builder_with_provider(Arc::new(provider()))
            .with_protocol_versions(&versions)
            .map_err(Failure::new)?
            .dangerous()
            .with_custom_certificate_verifier(self.verifier()?);
        let Some((certificate, key)) = &self.identity else {
            return Ok(builder.with_no_client_auth());
        };
        let key = PrivateKeyDer::from_pem_file(key).map_err(|error| unreadable(key, error))?;
        builder.with_client_auth_cert(certificates(certificate)?, key).map_err(Failure::new)
    }
}

#[allow(deprecated, reason = "the other provider needs more than a C compiler to build")]
fn provider() -> CryptoProvider {
    ring::default_provider()
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(|error| unreadable(path, error))
}

pub(crate) fn unreadable(path: &Path, error: impl std::fmt::Display) -> Failure {
    Failure(format!("cannot read `{}`: {error}", path.display()))
}
