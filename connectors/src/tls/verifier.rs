//! Checks a server's certificate as far as the [`Mode`] says.
//!
//! Certificates made as the databases' manuals show break two rules of the web: a self-signed one
//! calls itself an authority, and has its host in the common name alone. As in libpq, both are
//! accepted, but only under the authorities that the user names.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::der::oid::db::{rfc4519, rfc5280};

use super::Mode;

#[derive(Debug)]
pub(crate) struct Verifier {
    pub mode: Mode,
    pub roots: RootCertStore,
    /// The certificates of `roots` if the user has named them, and none if they are the system's.
    pub own_authorities: Vec<CertificateDer<'static>>,
    /// The name to look for in place of the host's.
    pub name: Option<ServerName<'static>>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

fn verify_validity(
    certificate: &CertificateDer<'_>,
    now: UnixTime,
) -> Result<(), CertificateError> {
    let parsed = Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding)?;
    let validity = parsed.tbs_certificate.validity;
    let [start, end] = [validity.not_before, validity.not_after].map(|it| it.to_unix_duration());
    match now.as_secs() {
        now if now < start.as_secs() => Err(CertificateError::NotValidYet),
        now if now > end.as_secs() => Err(CertificateError::Expired),
        _ => Ok(()),
    }
}

/// The common name counts only in a certificate without alternative names (RFC 6125 §6.4.4).
fn has_common_name(certificate: &CertificateDer<'_>, host: &str) -> bool {
    let Ok(Certificate { tbs_certificate: content, .. }) = Certificate::from_der(certificate)
    else {
        return false;
    };
    let wildcard = host.split_once('.').map(|(_, domain)| format!("*.{domain}"));
    let accepted = || [host].into_iter().chain(wildcard.as_deref());
    let is_host = |name: &[u8]| accepted().any(|it| name.eq_ignore_ascii_case(it.as_bytes()));
    let mut attributes = content.subject.0.iter().flat_map(|set| set.0.iter());
    content.extensions.iter().flatten().all(|it| it.extn_id != rfc5280::ID_CE_SUBJECT_ALT_NAME)
        && attributes.any(|it| it.oid == rfc4519::CN && is_host(it.value.value()))
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if self.mode < Mode::VerifyCa {
            return Ok(ServerCertVerified::assertion());
        }
        let parsed = ParsedCertificate::try_from(certificate)?;
        if self.own_authorities.iter().any(|own| own.as_ref() == certificate.as_ref()) {
            verify_validity(certificate, now)?;
        } else {
            let (roots, all) = (&self.roots, self.algorithms.all);
            verify_server_cert_signed_by_trust_anchor(&parsed, roots, intermediates, now, all)
                .map_err(explained)?;
        }
        let name = self.name.as_ref().unwrap_or(host);
        if self.mode == Mode::VerifyFull
            && (self.own_authorities.is_empty() || !has_common_name(certificate, &name.to_str()))
        {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// A self-signed certificate that is not trusted would be refused for calling itself an authority,
/// which hides the real reason.
fn explained(error: rustls::Error) -> rustls::Error {
    match error.to_string().contains("CaUsedAsEndEntity") {
        true => CertificateError::UnknownIssuer.into(),
        false => error,
    }
}
