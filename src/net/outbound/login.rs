//! Drives the handshake with an upstream.

use std::collections::HashMap;
use std::num::NonZeroU32;

use tokio::sync::Mutex;

use super::Dialled;
use super::connect::{connect, within};
use super::error::{Cause, DialError};
use crate::config::{Credentials, Dial, Sasl, Url};
use crate::net::transport::{Stream, is_hangup, read_more, send, unread};
use crate::policy::PasswordHash;
use crate::policy::password::Key;
use crate::switch::handshake::Mechanism;
use crate::switch::handshake::outbound::{Failure, Outbound, Plan, Step};

const REMEMBERED_KEYS: usize = 1024;

/// SCRAM keys by password, salt and count, so that returning clients cost one hashing in all.
#[derive(Default)]
pub struct Keys(Mutex<HashMap<Derivation, (PasswordHash, Key)>>);

type Derivation = (String, Vec<u8>, NonZeroU32);

pub async fn log_in(
    dial: &Dial,
    url: &Url,
    credentials: Option<&Credentials>,
    keys: &Keys,
) -> Result<Dialled, DialError> {
    let plan = plan(dial, url, credentials);
    within(dial.connect_timeout, async {
        let (mut stream, mut peer) = connect(dial, url).await?;
        let mut ended =
            drive(&mut stream, Outbound::new(plan.clone()), &plan.password, keys).await?;
        if ended == Err(Failure::NoSasl) && dial.sasl == Sasl::Auto && credentials.is_none() {
            (stream, peer) = connect(dial, url).await?;
            ended = drive(&mut stream, Outbound::new(Plan::default()), "", keys).await?;
        }
        ended?;
        Ok(Dialled { stream, hostname: Some(plan.hostname), peer: Some(peer) })
    })
    .await
}

pub async fn ask_for_tls(stream: &mut Stream) -> Result<(), DialError> {
    Ok(drive(stream, Outbound::upgrade(), "", &Keys::default()).await??)
}

fn plan(dial: &Dial, url: &Url, credentials: Option<&Credentials>) -> Plan {
    use Mechanism::{Anonymous, External, Plain, ScramSha256};
    let certified = dial.tls.as_ref().is_some_and(|tls| tls.has_certificate);
    let mechanisms = match dial.sasl {
        Sasl::Auto if credentials.is_some() => vec![ScramSha256, Plain],
        Sasl::Auto if certified => vec![External, Anonymous],
        Sasl::Auto | Sasl::Anonymous => vec![Anonymous],
        Sasl::Plain => vec![Plain],
        Sasl::ScramSha256 => vec![ScramSha256],
        Sasl::External => vec![External],
        Sasl::None => vec![],
    };
    Plan {
        mechanisms,
        user: credentials.map(|login| login.username.clone()).unwrap_or_default(),
        password: credentials.map(|login| login.password.expose().into()).unwrap_or_default(),
        hostname: dial.hostname.clone().unwrap_or_else(|| url.host.clone()),
    }
}

/// The outer error is the stream's, and the inner one the handshake's.
async fn drive(
    stream: &mut Stream,
    mut handshake: Outbound,
    password: &str,
    keys: &Keys,
) -> Result<Result<(), Failure>, DialError> {
    loop {
        let step = handshake.step();
        send(stream, &handshake.exchange.take_output()).await?;
        match step {
            Ok(Step::Read) => {
                let mut bytes = Vec::new();
                match (read_more(stream, &mut bytes).await, handshake.awaits_outcome()) {
                    (Err(error), Some(mechanism)) if is_hangup(&error) => {
                        return Ok(Err(Failure::Refused(mechanism)));
                    }
                    (read, _) => read.map(|()| handshake.exchange.receive(&bytes))?,
                }
            }
            Ok(Step::Derive { salt, iterations }) => {
                let (hash, key) = keys.derive((password.into(), salt, iterations)).await?;
                handshake.derived(&hash, &key);
            }
            Ok(Step::StartTls | Step::Done) => {
                unread(stream, handshake.exchange.take_rest());
                return Ok(Ok(()));
            }
            Err(failure) => return Ok(Err(failure)),
        }
    }
}

impl Keys {
    /// The lock is held throughout, so that one upstream keeps at most one thread busy.
    async fn derive(&self, from: Derivation) -> Result<(PasswordHash, Key), DialError> {
        let mut keys = self.0.lock().await;
        if let Some(derived) = keys.get(&from) {
            return Ok(derived.clone());
        }
        let (password, salt, iterations) = from.clone();
        let hashing = move || PasswordHash::derive(&password, &salt, iterations);
        let derived = tokio::task::spawn_blocking(hashing).await;
        let derived = derived.map_err(|error| Cause::Resources.because(error))?;
        if keys.len() >= REMEMBERED_KEYS {
            keys.clear();
        }
        keys.insert(from, derived.clone());
        Ok(derived)
    }
}
