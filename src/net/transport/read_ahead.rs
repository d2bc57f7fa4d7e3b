//! Bytes that were taken from a stream before their reader asked for them.

use std::cell::RefCell;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::Stream;

const BATCH_SIZE: usize = 192 * 1024;

thread_local! {
    static BATCH: RefCell<Vec<u8>> = RefCell::new(vec![0; BATCH_SIZE]);
}

/// Holds no memory once its bytes are read.
pub struct ReadAhead {
    inner: Stream,
    ahead: Vec<u8>,
    taken: usize,
    batching: bool,
}

impl ReadAhead {
    pub fn starting_with(ahead: Vec<u8>, inner: Stream) -> Self {
        Self { inner, ahead, taken: 0, batching: false }
    }

    /// For a reader like rustls, which would make a system call for every 4 KiB.
    pub fn batching(self) -> Self {
        Self { batching: true, ..self }
    }

    fn poll_batch(&mut self, cx: &mut Context, buf: &mut ReadBuf) -> Poll<io::Result<()>> {
        BATCH.with_borrow_mut(|batch| {
            let mut batch = ReadBuf::new(batch);
            ready!(Pin::new(&mut self.inner).poll_read(cx, &mut batch))?;
            let given = give(batch.filled(), buf);
            self.ahead = batch.filled()[given..].to_vec();
            Poll::Ready(Ok(()))
        })
    }
}

fn give(bytes: &[u8], buf: &mut ReadBuf) -> usize {
    let length = bytes.len().min(buf.remaining());
    buf.put_slice(&bytes[..length]);
    length
}

impl AsyncRead for ReadAhead {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context,
        buf: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        match (this.ahead.is_empty(), this.batching) {
            (true, true) => return this.poll_batch(cx, buf),
            (true, false) => return Pin::new(&mut this.inner).poll_read(cx, buf),
            (false, _) => this.taken += give(&this.ahead[this.taken..], buf),
        }
        if this.taken == this.ahead.len() {
            (this.ahead, this.taken) = (Vec::new(), 0);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for ReadAhead {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.inner).poll_write(cx, buf)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bufs: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.inner).poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        self.inner.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn bytes_keep_their_order_and_leave_no_buffer() {
        let (near, mut far) = tokio::io::duplex(64);
        far.write_all(b"defghij").await.unwrap();
        let mut stream = ReadAhead::starting_with(b"abc".into(), Box::new(near)).batching();
        for expected in [b"ab", b"cd", b"ef", b"gh", b"ij"] {
            assert_eq!(&stream.read_u16().await.unwrap().to_be_bytes(), expected);
        }
        assert_eq!(stream.ahead.capacity(), 0);
    }
}
