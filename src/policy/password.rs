//! A stored password: the SCRAM-SHA-256 verifier of RFC 5802, in the text form of RFC 5803.
//!
//! One value serves both SCRAM and PLAIN, and does not let its reader log in.

use std::borrow::Cow;
use std::fmt;
use std::num::NonZeroU32;
use std::ops::RangeInclusive;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::{digest, hmac, pbkdf2};
use subtle::ConstantTimeEq;

pub type Key = [u8; 32];

/// From the minimum of RFC 7677 to what still fits in a handshake's time.
pub const ITERATIONS: RangeInclusive<u32> = 4_096..=1_000_000;
/// Clients built on Cyrus SASL refuse more than 65,536.
const DEFAULT_ITERATIONS: NonZeroU32 = NonZeroU32::new(32_768).unwrap();
const SALT_LENGTH: usize = 16;
const PREFIX: &str = "SCRAM-SHA-256$";

#[derive(Clone, PartialEq, Eq)]
pub struct PasswordHash {
    iterations: NonZeroU32,
    salt: Vec<u8>,
    stored_key: Key,
    server_key: Key,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PasswordHashError {
    #[error("this is not a password hash; make one with `onramp hash-password`")]
    Malformed,
    #[error("the hash's iteration count must be between {} and {}", ITERATIONS.start(), ITERATIONS.end())]
    Iterations,
}

impl PasswordHash {
    /// Slow by design.
    pub fn new(password: &str) -> Self {
        Self::derive(password, &random::<SALT_LENGTH>(), DEFAULT_ITERATIONS).0
    }

    /// The hash, and the client key that proves knowledge of the password. Slow by design.
    pub fn derive(password: &str, salt: &[u8], iterations: NonZeroU32) -> (Self, Key) {
        // RFC 4013. Text that it prohibits is used as it stands, since PLAIN clients send it so.
        let password = stringprep::saslprep(password).unwrap_or(Cow::Borrowed(password));
        let mut salted = Key::default();
        pbkdf2::derive(
            pbkdf2::PBKDF2_HMAC_SHA256,
            iterations,
            salt,
            password.as_bytes(),
            &mut salted,
        );
        let client_key = sign(&salted, b"Client Key");
        let server_key = sign(&salted, b"Server Key");
        let stored_key = sha256(&client_key);
        (Self { iterations, salt: salt.to_vec(), stored_key, server_key }, client_key)
    }

    /// A hash that no password matches. It looks like this one, and is always the same for `name`.
    pub(super) fn decoy(&self, name: &str) -> Self {
        let seed = sign(&self.stored_key, format!("decoy {name}").as_bytes());
        let salt = (0u32..).flat_map(|block| sign(&seed, &block.to_be_bytes()));
        let salt = salt.take(self.salt.len()).collect();
        Self { iterations: self.iterations, salt, stored_key: seed, server_key: seed }
    }

    /// What decoys imitate where no user has a password.
    pub(super) fn unmatchable() -> Self {
        let salt = vec![0; SALT_LENGTH];
        Self { iterations: DEFAULT_ITERATIONS, salt, stored_key: [0; 32], server_key: [0; 32] }
    }

    pub fn iterations(&self) -> NonZeroU32 {
        self.iterations
    }

    pub fn salt(&self) -> &[u8] {
        &self.salt
    }

    /// Slow by design.
    pub fn matches(&self, password: &str) -> bool {
        self.has_client_key(&Self::derive(password, &self.salt, self.iterations).1)
    }

    pub fn accepts_proof(&self, transcript: &str, proof: &Key) -> bool {
        self.has_client_key(&self.mask(transcript, proof))
    }

    /// Turns a client key into its proof, and a proof back into the key.
    pub fn mask(&self, transcript: &str, key: &Key) -> Key {
        let signature = sign(&self.stored_key, transcript.as_bytes());
        std::array::from_fn(|at| key[at] ^ signature[at])
    }

    pub fn server_signature(&self, transcript: &str) -> Key {
        sign(&self.server_key, transcript.as_bytes())
    }

    /// A quick keyed digest of `text`, which differs for every hash.
    pub(super) fn tag(&self, text: &str) -> Key {
        sign(&self.server_key, format!("tag {text}").as_bytes())
    }

    fn has_client_key(&self, client_key: &Key) -> bool {
        sha256(client_key).ct_eq(&self.stored_key).into()
    }
}

impl FromStr for PasswordHash {
    type Err = PasswordHashError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let hash = parse(text).ok_or(PasswordHashError::Malformed)?;
        let sound = ITERATIONS.contains(&hash.iterations.get());
        sound.then_some(hash).ok_or(PasswordHashError::Iterations)
    }
}

fn parse(text: &str) -> Option<PasswordHash> {
    let (parameters, keys) = text.strip_prefix(PREFIX)?.split_once('$')?;
    let (iterations, salt) = parameters.split_once(':')?;
    let (stored_key, server_key) = keys.split_once(':')?;
    Some(PasswordHash {
        iterations: iterations.parse().ok()?,
        salt: BASE64_STANDARD.decode(salt).ok().filter(|salt| !salt.is_empty())?,
        stored_key: decode_key(stored_key)?,
        server_key: decode_key(server_key)?,
    })
}

impl fmt::Display for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [salt, stored_key, server_key] = [&self.salt[..], &self.stored_key, &self.server_key]
            .map(|bytes| BASE64_STANDARD.encode(bytes));
        write!(f, "{PREFIX}{}:{salt}${stored_key}:{server_key}", self.iterations)
    }
}

impl fmt::Debug for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("PasswordHash(..)")
    }
}

pub fn decode_key(base64: &str) -> Option<Key> {
    BASE64_STANDARD.decode(base64).ok()?.try_into().ok()
}

/// Bytes from the system's generator, for salts, nonces and keys.
pub fn random<const N: usize>() -> [u8; N] {
    use ring::rand::{SecureRandom, SystemRandom};
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("the system has a random number generator");
    bytes
}

fn sign(key: &Key, message: &[u8]) -> Key {
    to_key(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message).as_ref())
}

fn sha256(bytes: &[u8]) -> Key {
    to_key(digest::digest(&digest::SHA256, bytes).as_ref())
}

fn to_key(digest: &[u8]) -> Key {
    std::array::from_fn(|at| digest[at])
}

#[cfg(test)]
impl PasswordHash {
    /// With the fewest iterations allowed.
    pub fn quick(password: &str) -> Self {
        Self::derive(password, &random::<SALT_LENGTH>(), NonZeroU32::new(4_096).unwrap()).0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The password "pencil", with the salt and count of RFC 7677, section 3.
    const PENCIL: &str = "SCRAM-SHA-256$4096:W22ZaJ0SNY7soEsUEjb6gQ==$\
        WG5d8oPm3OtcPnkdi4Uo7BkeZkBFzpcXkuLmtbsT4qY=:wfPLwcE6nTWhTAmQ7tl2KeoiWGPlZqQxSrmfPwDl2dU=";

    #[test]
    fn the_stored_form_is_read_and_written_back() {
        let hash: PasswordHash = PENCIL.parse().unwrap();
        assert_eq!(hash.to_string(), PENCIL);
        assert!(hash.matches("pencil"));
        assert!(!hash.matches("Pencil"));
        assert!(!hash.matches(""));
    }

    #[test]
    fn every_hash_has_its_own_salt() {
        assert_ne!(PasswordHash::new("same").salt(), PasswordHash::new("same").salt());
    }

    #[test]
    fn spellings_of_one_password_match() {
        assert!(PasswordHash::quick("caf\u{e9}").matches("cafe\u{301}"));
        assert!(PasswordHash::quick("bell\u{7}").matches("bell\u{7}"));
    }

    #[test]
    fn other_text_is_refused() {
        for text in ["", "pencil", &PENCIL[..PENCIL.len() - 4], &PENCIL.replace("256", "512")] {
            assert_eq!(text.parse::<PasswordHash>(), Err(PasswordHashError::Malformed));
        }
        for count in ["4095", "1000001"] {
            let parsed = PENCIL.replace("4096", count).parse::<PasswordHash>();
            assert_eq!(parsed, Err(PasswordHashError::Iterations));
        }
    }
}
