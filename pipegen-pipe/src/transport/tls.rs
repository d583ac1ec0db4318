//! TLS 1.3 with no certificates to manage.
//!
//! The server's key is made up on the spot and is not checked. Instead, the token's proofs cover a secret of the
//! session, which anyone in the middle would have two different ones of.

#![allow(deprecated)]

use super::line::Line;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
// rustls cannot choose between two providers, so an engine that has aws-lc must not be given ring too.
#[cfg(feature = "tls-aws-lc")]
use rustls::crypto::aws_lc_rs::{default_provider, sign};
#[cfg(not(feature = "tls-aws-lc"))]
use rustls::crypto::ring::{default_provider, sign};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    ClientConfig, ClientConnection, Connection, DigitallySignedStruct, Error, ServerConfig, ServerConnection,
    SignatureScheme,
};
use std::io::{self, Read, Write};
use std::sync::Arc;

/// What stands before the 32 bytes of an Ed25519 key in PKCS #8.
const KEY_PREFIX: [u8; 16] = [0x30, 0x2E, 2, 1, 0, 0x30, 5, 6, 3, 0x2B, 0x65, 0x70, 4, 0x22, 4, 0x20];

/// What the session's secret is exported under.
pub const SECRET_LABEL: &[u8] = b"EXPORTER-pipegen";

pub(super) struct Session(Connection);

#[derive(Debug)]
struct AnyKey;

impl ServerCertVerifier for AnyKey {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(Error::General("only TLS 1.3 is spoken".into()))
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ED25519]
    }
}

fn client() -> Result<Connection, Error> {
    let config = ClientConfig::builder_with_provider(default_provider().into())
        .with_protocol_versions(&[&rustls::version::TLS13])?;
    let config = config.dangerous().with_custom_certificate_verifier(Arc::new(AnyKey)).with_no_client_auth();
    ClientConnection::new(config.into(), std::net::Ipv4Addr::UNSPECIFIED.into()).map(Into::into)
}

/// With a key that is made of `seed`, which must be random.
pub fn server_config(seed: [u8; 32]) -> Result<Arc<ServerConfig>, Error> {
    let key = sign::any_eddsa_type(&PrivatePkcs8KeyDer::from([&KEY_PREFIX[..], &seed].concat()))?;
    let key = SingleCertAndKey::from(CertifiedKey::new(vec![vec![0].into()], key));
    let config = ServerConfig::builder_with_provider(default_provider().into())
        .with_protocol_versions(&[&rustls::version::TLS13])?;
    let mut config = config.with_no_client_auth().with_cert_resolver(Arc::new(key));
    config.send_tls13_tickets = 0;
    Ok(config.into())
}

fn server(seed: [u8; 32]) -> Result<Connection, Error> {
    ServerConnection::new(server_config(seed)?).map(Into::into)
}

impl Session {
    /// Also returns the session's secret.
    pub(super) fn start(line: &mut Line, is_server: bool) -> io::Result<(Self, [u8; 32])> {
        let mut connection =
            if is_server { server(crate::os::random()?) } else { client() }.map_err(io::Error::other)?;
        while connection.is_handshaking() {
            connection.complete_io(line)?;
        }
        let secret = connection.export_keying_material([0; 32], SECRET_LABEL, None).map_err(io::Error::other)?;
        Ok((Self(connection), secret))
    }

    pub fn has_buffered(&mut self) -> bool {
        self.0.process_new_packets().map_or(true, |state| state.plaintext_bytes_to_read() > 0)
    }

    pub fn read(&mut self, line: &mut Line, bytes: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.reader().read(bytes) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                done => return done,
            }
            self.0.read_tls(line)?;
            self.0.process_new_packets().map_err(io::Error::other)?;
        }
    }

    pub fn write(&mut self, line: &mut Line, bytes: &[u8]) -> io::Result<usize> {
        let len = self.0.writer().write(bytes)?;
        while self.0.wants_write() {
            self.0.write_tls(line)?;
        }
        Ok(len)
    }
}
