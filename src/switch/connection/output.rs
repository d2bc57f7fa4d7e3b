//! Bytes that wait for a socket. A connection holds a buffer only while it has some.

use std::cell::RefCell;

const SPARE_BUFFERS: usize = 8;
const LARGEST_SPARE: usize = 1024 * 1024;

thread_local! {
    static SPARES: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

#[derive(Debug, Default)]
pub(in crate::switch) struct Output {
    bytes: Vec<u8>,
    sent: usize,
}

impl Output {
    pub fn pending(&self) -> &[u8] {
        &self.bytes[self.sent..]
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() - self.sent
    }

    /// To append to.
    #[inline]
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        if self.bytes.capacity() == 0 {
            self.bytes = SPARES.with_borrow_mut(Vec::pop).unwrap_or_default();
        }
        &mut self.bytes
    }

    /// Takes back what was appended since the length was `length`.
    pub fn truncate(&mut self, length: usize) {
        self.bytes.truncate(self.sent + length);
    }

    pub fn advance(&mut self, count: usize) {
        self.sent += count.min(self.len());
        if self.len() == 0 {
            self.clear();
        } else if self.sent > self.len() {
            self.bytes.drain(..self.sent);
            self.sent = 0;
        }
    }

    pub fn clear(&mut self) {
        let Self { mut bytes, .. } = std::mem::take(self);
        if (1..=LARGEST_SPARE).contains(&bytes.capacity()) {
            bytes.clear();
            SPARES.with_borrow_mut(|spares| {
                if spares.len() < SPARE_BUFFERS {
                    spares.push(bytes);
                }
            });
        }
    }
}
