//! TLS with libpq's rules of trust: only the given roots count, and they count in every mode once their file exists.

use super::files::in_home;
use super::settings::{Host, Settings};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature_with_raw_key};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme, version};
use std::net::IpAddr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::{Certificate, Version};

#[derive(Debug)]
struct Verifier {
    /// With none, any certificate will do.
    roots: Option<Vec<CertificateDer<'static>>>,
    /// What the certificate must name, if anything.
    host: Option<String>,
    algorithms: WebPkiSupportedAlgorithms,
}

fn parse(certificate: &CertificateDer<'_>) -> Result<Certificate, rustls::Error> {
    Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding.into())
}

/// A `*` stands for one whole label at the start.
fn is_name_of(name: &str, host: &str) -> bool {
    let after_star = name.strip_prefix("*.").zip(host.split_once('.'));
    name.eq_ignore_ascii_case(host) || after_star.is_some_and(|(own, (_, rest))| own.eq_ignore_ascii_case(rest))
}

/// rustls never looks at the common name. libpq does, unless an alternative name is of the host's kind.
fn names_host(certificate: &Certificate, host: &str) -> bool {
    let (facts, address) = (&certificate.tbs_certificate, host.parse::<IpAddr>().ok());
    let Ok(alternatives) = facts.get::<SubjectAltName>() else { return false };
    let mut has_its_kind = false;
    for name in alternatives.into_iter().flat_map(|(_, names)| names.0) {
        let (is_its_kind, matches) = match &name {
            GeneralName::DnsName(name) => (address.is_none(), is_name_of(name.as_str(), host)),
            GeneralName::IpAddress(_) => (address.is_some(), address.map(GeneralName::from).as_ref() == Some(&name)),
            _ => continue,
        };
        if matches {
            return true;
        }
        has_its_kind |= is_its_kind;
    }
    let common = facts.subject.0.iter().flat_map(|part| part.0.iter()).find(|part| part.oid == COMMON_NAME);
    let common = common.and_then(|part| std::str::from_utf8(part.value.value()).ok());
    !has_its_kind && common.is_some_and(|name| is_name_of(name, host))
}

impl Verifier {
    fn check_chain(
        &self,
        own: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<(), rustls::Error> {
        let Some(roots) = &self.roots else { return Ok(()) };
        let facts = parse(own)?.tbs_certificate;
        // The usual certificate of a small server is its own root, which rustls takes for no server's.
        if facts.issuer == facts.subject && roots.contains(own) {
            let [from, to] = [facts.validity.not_before, facts.validity.not_after].map(|it| it.to_unix_duration());
            let is_valid = (from.as_secs()..=to.as_secs()).contains(&now.as_secs());
            return if is_valid { Ok(()) } else { Err(CertificateError::Expired.into()) };
        }
        if facts.version != Version::V3 {
            return Err(rustls::Error::General("a certificate of X.509 version 1 is not supported".into()));
        }
        let mut anchors = RootCertStore::empty();
        anchors.add_parsable_certificates(roots.iter().cloned());
        verify_server_cert_signed_by_trust_anchor(
            &ParsedCertificate::try_from(own)?,
            &anchors,
            chain,
            now,
            self.algorithms.all,
        )
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        self.check_chain(own, chain, now)?;
        match &self.host {
            Some(host) if !names_host(&parse(own)?, host) => Err(CertificateError::NotValidForName.into()),
            _ => Ok(ServerCertVerified::assertion()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    /// By the key alone, so that a certificate of any version can encrypt.
    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let key = parse(certificate)?.tbs_certificate.subject_public_key_info.to_der();
        let key = key.map_err(|_| CertificateError::BadEncoding)?;
        verify_tls13_signature_with_raw_key(message, &key.into(), signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let all = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    all.ok().filter(|all| !all.is_empty()).ok_or_else(|| format!("cannot read a certificate from {}", path.display()))
}

pub fn root_file(settings: &Settings) -> PathBuf {
    settings.path("sslrootcert", ".postgresql/root.crt")
}

fn roots(settings: &Settings) -> Result<Option<Vec<CertificateDer<'static>>>, String> {
    let file = root_file(settings);
    if settings.get("sslrootcert") == "system" {
        return Ok(Some(rustls_native_certs::load_native_certs().certs));
    }
    if !file.exists() && settings.get("sslmode").starts_with("verify") {
        return Err(format!(
            "there is no root certificate in {}. Give sslrootcert=FILE or sslrootcert=system",
            file.display()
        ));
    }
    if file.exists() && in_home(".postgresql/root.crl").exists() {
        return Err("a list of revoked certificates, as in ~/.postgresql/root.crl, is not supported".into());
    }
    file.exists().then(|| certificates(&file)).transpose()
}

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let unreadable = || format!("cannot read a key from {}. One with a passphrase is not supported", path.display());
    let found = path.metadata().map_err(|_| unreadable())?;
    if found.mode() & if found.uid() == 0 { 0o037 } else { 0o077 } != 0 {
        return Err(format!("others may read the key in {}. Give it mode 0600", path.display()));
    }
    PrivateKeyDer::from_pem_file(path).map_err(|_| unreadable())
}

pub fn config(settings: &Settings, host: &Host) -> Result<ClientConfig, String> {
    // It lacks the post-quantum key exchanges, but builds in seconds and with only a C compiler.
    #[allow(deprecated)]
    let provider = Arc::new(ring::default_provider());
    let verifier = Verifier {
        roots: roots(settings)?,
        host: (settings.get("sslmode") == "verify-full").then(|| host.name.clone()),
        algorithms: provider.signature_verification_algorithms,
    };
    let allowed = settings.get("ssl_min_protocol_version")..=settings.get("ssl_max_protocol_version");
    let versions = [("TLSv1.3", &version::TLS13), ("TLSv1.2", &version::TLS12)];
    let versions: Vec<_> = versions.iter().filter(|(name, _)| allowed.contains(name)).map(|(_, own)| *own).collect();
    let builder = ClientConfig::builder_with_provider(provider).with_protocol_versions(&versions);
    let builder = builder.map_err(|_| "the least version of TLS is above the greatest")?;
    let builder = builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier));
    let own = settings.path("sslcert", ".postgresql/postgresql.crt");
    let mut config = if own.exists() {
        let key = private_key(&settings.path("sslkey", ".postgresql/postgresql.key"))?;
        let config = builder.with_client_auth_cert(certificates(&own)?, key);
        config.map_err(|error| format!("the certificate in {} is not supported: {error}", own.display()))?
    } else {
        builder.with_no_client_auth()
    };
    config.enable_sni = settings.get("sslsni") == "1";
    Ok(config)
}
