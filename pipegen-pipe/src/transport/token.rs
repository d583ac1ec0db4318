//! Showing that both ends of a connection know the token, without sending it.
//!
//! Each side brings a fresh random number, and proves itself with an HMAC over both. So a recorded handshake is of no
//! use on another connection.

use super::Channel;
use crate::fields::{field, hex};
use crate::os;
use crate::wire::frame::{self, Kind};
use std::io;

pub const MISSING: &str =
    "PIPEGEN_TOKEN is not set, and anything over TCP needs it. Set it to one secret on all hosts.";
const WRONG: &str = "the token was refused. Set PIPEGEN_TOKEN to the same secret on all hosts.";

/// It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct Token(Vec<u8>);

/// What a server has asked of a client.
pub struct Challenge {
    /// All that either proof covers.
    transcript: Vec<u8>,
}

fn refusal(reason: &str) -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, reason)
}

impl Token {
    pub fn from_environment() -> io::Result<Self> {
        let secret = std::env::var_os("PIPEGEN_TOKEN").filter(|secret| !secret.is_empty());
        secret.map(|secret| Self(secret.into_encoded_bytes())).ok_or_else(|| refusal(MISSING))
    }

    fn sign(&self, role: &str, transcript: &[u8]) -> String {
        hex(&hmac_sha256::HMAC::mac([role.as_bytes(), transcript].concat(), &self.0))
    }

    /// It takes the same time wherever the two differ.
    fn is_signed(&self, role: &str, transcript: &[u8], payload: &[u8]) -> bool {
        let (own, given) = (self.sign(role, transcript), field::<String>(payload, "proof").unwrap_or_default());
        own.len() == given.len() && own.bytes().zip(given.bytes()).fold(0, |differs, (a, b)| differs | a ^ b) == 0
    }
}

impl Challenge {
    /// `purpose` says what the server is, and `binding` ties the proofs to an encrypted session.
    pub fn new(purpose: &str, binding: &[u8]) -> io::Result<(Self, Vec<u8>)> {
        let nonce = hex(&os::random::<16>()?);
        let message = frame::message(
            Kind::Challenge,
            &[("version", &frame::VERSION), ("nonce", &nonce), ("tls", &super::HAS_TLS)],
        );
        Ok((Self::over(purpose, binding, &nonce), message))
    }

    fn over(purpose: &str, binding: &[u8], nonce: &str) -> Self {
        Self { transcript: format!("\n{purpose}\n{}\n{nonce}\n", hex(binding)).into_bytes() }
    }

    /// The answer to a client's proof, as an error if the client is refused.
    pub fn judge(mut self, token: &Token, proof: &[u8]) -> Result<Vec<u8>, Vec<u8>> {
        self.transcript.extend(field::<String>(proof, "nonce").unwrap_or_default().bytes());
        if !token.is_signed("client", &self.transcript, proof) {
            return Err(frame::message(Kind::Refuse, &[("reason", &WRONG)]));
        }
        Ok(frame::message(Kind::Admit, &[("proof", &token.sign("server", &self.transcript))]))
    }
}

impl Channel {
    pub fn challenge(&mut self, token: &Token, purpose: &str, binding: &[u8]) -> io::Result<()> {
        let (challenge, message) = Challenge::new(purpose, binding)?;
        io::Write::write_all(self, &message)?;
        let verdict = challenge.judge(token, &self.hear()?.1);
        io::Write::write_all(self, verdict.as_ref().unwrap_or_else(|refusal| refusal))?;
        verdict.map(drop).map_err(|_| refusal(WRONG))
    }

    pub fn prove(&mut self, token: &Token, purpose: &str, binding: &[u8]) -> io::Result<()> {
        let challenge = self.hear()?.1;
        self.answer(&challenge, token, purpose, binding)
    }

    pub(crate) fn answer(&mut self, challenge: &[u8], token: &Token, purpose: &str, binding: &[u8]) -> io::Result<()> {
        let theirs = field::<String>(challenge, "nonce").unwrap_or_default();
        let (mut transcript, nonce) =
            (Challenge::over(purpose, binding, &theirs).transcript, hex(&os::random::<16>()?));
        transcript.extend(nonce.bytes());
        self.say(Kind::Proof, &[("nonce", &nonce), ("proof", &token.sign("client", &transcript))])?;
        let (kind, answer) = self.hear()?;
        if let (Kind::Refuse, Some(reason)) = (kind, field::<String>(&answer, "reason")) {
            return Err(refusal(&reason));
        }
        (kind == Kind::Admit && token.is_signed("server", &transcript, &answer))
            .then_some(())
            .ok_or_else(|| refusal(WRONG))
    }
}
