//! Stopping without cutting off work in flight.

use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::time::timeout;

use super::Gateway;
use super::registry::Command;

pub const NOTICE: &str = "the gateway is shutting down; connect again";
/// For close frames to be written and read, once there is nothing else to wait for.
const LAST_WORDS: Duration = Duration::from_secs(1);

impl Gateway {
    /// Returns when every connection has ended. Those left at the configured deadline, or when
    /// `impatience` ends, are closed at once.
    pub async fn drain(&self, impatience: impl Future<Output = ()>) {
        self.draining.store(true, Ordering::SeqCst);
        let (deadline, connections) = (self.config().drain_timeout, self.registry.count());
        self.registry.post_to_all(|| Command::Drain);
        let settled = async {
            self.sockets.lock().await.stop_accepting().await;
            tracing::info!(connections, ?deadline, "draining");
            self.registry.emptied().await;
        };
        tokio::select! {
            biased;
            _ = timeout(deadline, settled) => {}
            () = impatience => {}
        }
        if let connections @ 1.. = self.registry.count() {
            tracing::warn!(connections, "closing connections that still have work in flight");
            self.registry.post_to_all(|| Command::Close(NOTICE));
        }
        // A peer that does not take its close is not worth more waiting.
        let _ = timeout(LAST_WORDS, self.registry.emptied()).await;
        let _ = timeout(LAST_WORDS, self.lingering.ended()).await;
    }
}
