//! The handshake with a client.

use std::mem;
use std::sync::Arc;

use super::attempt::{Attempt, Evidence, Verdict};
use super::protocol::{Layer, Protocol};
use super::sasl::{self, Sasl};
use super::scram::{self, Challenged, Greeting};
use super::{Exchange, Mechanism};
use crate::policy::{Identity, Users, Verifier};
use crate::wire::DecodeError;

/// What a listener offers to one client.
pub struct Offer {
    pub users: Arc<Users>,
    pub anonymous: bool,
    /// Whether a password may cross this stream as it is.
    pub plain: bool,
    /// The users that the client's certificate stands for.
    pub certified: Vec<Identity>,
    pub upgrade: Upgrade,
}

/// Whether TLS can start in band (AMQP 1.0, 5.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Upgrade {
    Unavailable,
    Optional,
    Required,
}

pub enum Step {
    Read,
    /// Start TLS on the rest of the input, and a new handshake inside it.
    StartTls,
    /// Give the verdict to [`Inbound::conclude`].
    Check(Attempt),
    Done(Login),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Login {
    pub identity: Identity,
    /// How the identity was established, even by a client that skipped SASL.
    pub mechanism: Mechanism,
}

/// Why a client was refused, for the log. The client itself learns less.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the client spoke {0} where an AMQP 1.0 header was expected: {advice}", advice = .0.advice())]
    Protocol(Protocol),
    #[error("the client did not start TLS, which this listener requires (protocol id 2)")]
    TlsRequired,
    #[error("the client asked for in-band TLS, which this listener does not offer")]
    TlsUnavailable,
    #[error("the client skipped SASL: give it credentials, or set allow_anonymous")]
    SaslRequired,
    #[error("malformed SASL exchange: {0}")]
    Malformed(#[from] DecodeError),
    /// `user` is only ever a configured name, since people mistype passwords as names.
    #[error("{why}")]
    Login { user: Option<Identity>, mechanism: Option<Mechanism>, why: &'static str },
}

pub struct Inbound {
    pub exchange: Exchange,
    offer: Offer,
    state: State,
}

enum State {
    FirstHeader,
    Init,
    /// The client's init had no response in it.
    FirstResponse(Mechanism),
    Proof(Login, Arc<Verifier>, Challenged),
    /// Nothing more is sent until this header comes: rhea stalls if ours shares a read with the outcome.
    LastHeader(Login),
    /// The caller has been told what to do.
    Paused,
}

/// `None` when there may be more to do with the input at hand.
type Progress = Result<Option<Step>, Refusal>;

impl Inbound {
    pub fn new(offer: Offer) -> Self {
        Self { exchange: Exchange::default(), offer, state: State::FirstHeader }
    }

    pub fn step(&mut self) -> Result<Step, Refusal> {
        loop {
            let progress = match self.state {
                State::FirstHeader | State::LastHeader(_) => match self.exchange.read_header() {
                    Some(header) => self.on_header(header)?,
                    None => Some(Step::Read),
                },
                _ => self.next_frame().map_err(|refusal| self.refuse(refusal))?,
            };
            if let Some(step) = progress {
                return Ok(step);
            }
        }
    }

    pub fn conclude(&mut self, verdict: Verdict) -> Result<(), Refusal> {
        let Verdict { login: Login { identity, mechanism }, right, signature } = verdict;
        if right {
            self.accept(Login { identity, mechanism }, signature);
            return Ok(());
        }
        let user = Some(identity).filter(|identity| self.offer.users.contains(&identity.user));
        let why = if user.is_some() { "wrong password" } else { "unknown user" };
        Err(self.refuse(Refusal::Login { user, mechanism: Some(mechanism), why }))
    }

    /// Whether the client has seen the mechanisms and not chosen one.
    pub fn awaits_choice(&self) -> bool {
        matches!(self.state, State::Init)
    }

    fn on_header(&mut self, header: Protocol) -> Progress {
        let (answer, progress) = match (mem::replace(&mut self.state, State::Paused), header) {
            (State::LastHeader(login), Protocol::Amqp(Layer::Frames)) => {
                (Layer::Frames, Ok(Some(Step::Done(login))))
            }
            (State::LastHeader(_), other) => (Layer::Frames, Err(Refusal::Protocol(other))),
            (_, header) => self.answer_first_header(header),
        };
        self.exchange.write_header(answer);
        if let Ok(None) = progress {
            self.offer_mechanisms();
        }
        progress
    }

    /// A header that cannot be accepted is answered with one that can (AMQP 1.0, 2.2).
    fn answer_first_header(&self, header: Protocol) -> (Layer, Progress) {
        let required = self.offer.upgrade == Upgrade::Required;
        let wanted = if required { Layer::Tls } else { Layer::Sasl };
        match header {
            Protocol::Amqp(Layer::Tls) if self.offer.upgrade == Upgrade::Unavailable => {
                (wanted, Err(Refusal::TlsUnavailable))
            }
            Protocol::Amqp(Layer::Tls) => (Layer::Tls, Ok(Some(Step::StartTls))),
            Protocol::Amqp(_) if required => (wanted, Err(Refusal::TlsRequired)),
            Protocol::Amqp(Layer::Sasl) => (Layer::Sasl, Ok(None)),
            Protocol::Amqp(Layer::Frames) => match self.external("").or_else(|| self.anonymous()) {
                Some(login) => (Layer::Frames, Ok(Some(Step::Done(login)))),
                None => (wanted, Err(Refusal::SaslRequired)),
            },
            other => (wanted, Err(Refusal::Protocol(other))),
        }
    }

    fn offer_mechanisms(&mut self) {
        let mut offered: Vec<_> = Mechanism::ALL.into_iter().filter(|&m| self.offers(m)).collect();
        if offered.is_empty() {
            // The list may not be empty (5.3.3.1), and what this client lacks is a certificate.
            offered.push(Mechanism::External);
        }
        let names = offered.into_iter().map(|mechanism| mechanism.name().into());
        self.exchange.write_frame(Sasl::Mechanisms(names.collect()));
        self.state = State::Init;
    }

    fn offers(&self, mechanism: Mechanism) -> bool {
        match mechanism {
            Mechanism::External => !self.offer.certified.is_empty(),
            Mechanism::ScramSha256 => self.offer.users.has_passwords(),
            Mechanism::Plain => self.offer.users.has_passwords() && self.offer.plain,
            Mechanism::Anonymous => self.offer.anonymous,
        }
    }

    fn next_frame(&mut self) -> Progress {
        let Some(frame) = self.exchange.read_frame()? else { return Ok(Some(Step::Read)) };
        match (mem::replace(&mut self.state, State::Paused), frame) {
            (State::Init, Sasl::Init { mechanism, response, .. }) => {
                self.on_init(Mechanism::named(mechanism.as_bytes()), response)
            }
            (State::FirstResponse(mechanism), Sasl::Response(response)) => {
                self.begin(mechanism, text(&response)?)
            }
            (State::Proof(login, verifier, challenged), Sasl::Response(response)) => {
                let proof = challenged.read_proof(text(&response)?);
                let evidence =
                    Evidence::Proof(proof.ok_or(DecodeError::Expected("a SCRAM proof"))?);
                Ok(Some(Step::Check(Attempt { login, verifier, evidence })))
            }
            _ => Err(DecodeError::Expected("another SASL frame").into()),
        }
    }

    fn on_init(&mut self, mechanism: Option<Mechanism>, response: Option<Vec<u8>>) -> Progress {
        let Some(chosen) = mechanism.filter(|&mechanism| self.offers(mechanism)) else {
            return Err(Refusal::Login { user: None, mechanism, why: self.why_not(mechanism) });
        };
        match (chosen, response.unwrap_or_default()) {
            // Its response is only a trace, which may be anything.
            (Mechanism::Anonymous, _) => self.begin(chosen, ""),
            (Mechanism::Plain | Mechanism::ScramSha256, response) if response.is_empty() => {
                self.exchange.write_frame(Sasl::Challenge(Vec::new()));
                self.state = State::FirstResponse(chosen);
                Ok(None)
            }
            (_, response) => self.begin(chosen, text(&response)?),
        }
    }

    fn why_not(&self, mechanism: Option<Mechanism>) -> &'static str {
        match mechanism {
            None => "the client chose a mechanism that was not offered",
            Some(Mechanism::Anonymous) => "give the client credentials, or set allow_anonymous",
            Some(Mechanism::External) => "the client has no certificate that a user lists",
            Some(_) if !self.offer.users.has_passwords() => "no user has a password_hash",
            Some(_) => {
                "PLAIN needs TLS: use amqps or SCRAM-SHA-256, or set allow_plain_without_tls"
            }
        }
    }

    fn begin(&mut self, mechanism: Mechanism, response: &str) -> Progress {
        let login = match mechanism {
            Mechanism::Plain => return self.plain(response),
            Mechanism::ScramSha256 => return self.scram(response),
            Mechanism::External => self.external(response),
            Mechanism::Anonymous => self.anonymous(),
        };
        self.accept(login.ok_or(impersonation(mechanism))?, None);
        Ok(None)
    }

    /// RFC 4616.
    fn plain(&self, response: &str) -> Progress {
        let [acting_as, user, password] = response.splitn(3, '\0').collect::<Vec<_>>()[..] else {
            return Err(DecodeError::Expected("a user and a password").into());
        };
        let (login, verifier) = self.claim(Mechanism::Plain, user, acting_as)?;
        let evidence = Evidence::Password(password.into());
        Ok(Some(Step::Check(Attempt { login, verifier, evidence })))
    }

    fn scram(&mut self, response: &str) -> Progress {
        let greeting = Greeting::read(response).ok_or(DecodeError::Expected("a SCRAM greeting"))?;
        let (login, verifier) =
            self.claim(Mechanism::ScramSha256, &greeting.user, &greeting.acting_as)?;
        let (challenge, challenged) = greeting.challenge(&verifier.hash, &scram::nonce());
        self.exchange.write_frame(Sasl::Challenge(challenge.into()));
        self.state = State::Proof(login, verifier, challenged);
        Ok(None)
    }

    fn claim(
        &self,
        mechanism: Mechanism,
        user: &str,
        acting_as: &str,
    ) -> Result<(Login, Arc<Verifier>), Refusal> {
        if !acting_as.is_empty() && acting_as != user {
            return Err(impersonation(mechanism));
        }
        Ok((Login { identity: Identity::user(user), mechanism }, self.offer.users.verifier(user)))
    }

    fn external(&self, acting_as: &str) -> Option<Login> {
        let mut certified = self.offer.certified.iter();
        let identity = certified.find(|user| acting_as.is_empty() || *user.user == *acting_as)?;
        Some(Login { identity: identity.clone(), mechanism: Mechanism::External })
    }

    fn anonymous(&self) -> Option<Login> {
        let login = Login { identity: Identity::anonymous(), mechanism: Mechanism::Anonymous };
        self.offer.anonymous.then_some(login)
    }

    fn accept(&mut self, login: Login, data: Option<String>) {
        self.exchange.write_frame(Sasl::Outcome { code: sasl::OK, data: data.map(Into::into) });
        self.state = State::LastHeader(login);
    }

    /// Every refusal looks the same to the client.
    fn refuse(&mut self, refusal: Refusal) -> Refusal {
        self.exchange.write_frame(Sasl::Outcome { code: sasl::REFUSED, data: None });
        refusal
    }
}

fn impersonation(mechanism: Mechanism) -> Refusal {
    let why = "the client asked to act as another user";
    Refusal::Login { user: None, mechanism: Some(mechanism), why }
}

fn text(response: &[u8]) -> Result<&str, DecodeError> {
    str::from_utf8(response).map_err(|_| DecodeError::Expected("text in UTF-8"))
}
