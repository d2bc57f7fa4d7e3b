//! Unguessable tokens, which the process that made one can tell from any other.

use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ring::hmac;

/// In hex digits: 128 unguessable bits, then 32 that mark them as ours.
pub(super) const LENGTH: usize = 40;
const UNGUESSABLE: usize = 32;

#[derive(Debug)]
pub(in crate::switch) struct Tokens {
    key: hmac::Key,
    made: AtomicU64,
}

impl Tokens {
    pub fn new(secret: [u8; 32]) -> Self {
        Self { key: hmac::Key::new(hmac::HMAC_SHA256, &secret), made: AtomicU64::new(0) }
    }

    pub fn next(&self) -> String {
        let token = self.sign(&self.made.fetch_add(1, Relaxed).to_be_bytes(), UNGUESSABLE);
        let mark = self.sign(token.as_bytes(), LENGTH - UNGUESSABLE);
        token + &mark
    }

    pub fn is_ours(&self, token: &[u8]) -> bool {
        token.len() == LENGTH
            && *self.sign(&token[..UNGUESSABLE], LENGTH - UNGUESSABLE).as_bytes()
                == token[UNGUESSABLE..]
    }

    fn sign(&self, bytes: &[u8], digits: usize) -> String {
        hex(&hmac::sign(&self.key, bytes).as_ref()[..digits / 2])
    }
}

pub(in crate::switch) fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::with_capacity(2 * bytes.len()), |mut text, byte| {
        let _infallible = write!(text, "{byte:02x}");
        text
    })
}
