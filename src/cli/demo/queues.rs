//! The queues of a sample container.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

use fe2o3_amqp_types::messaging::message::__private::Serializable;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use crate::cli::client::Message;
use crate::lock::lock;

const ROOM: usize = 16 << 20;
/// Counted for each message, so that empty ones fill the room too.
const OVERHEAD: usize = 1024;

/// One list serves every node, since it is short.
pub struct Queues {
    waiting: Mutex<VecDeque<Queued>>,
    room: Arc<Semaphore>,
    arrived: Notify,
}

pub struct Queued {
    pub message: Message,
    node: String,
    _room: OwnedSemaphorePermit,
}

impl Default for Queues {
    fn default() -> Self {
        Self {
            waiting: Mutex::default(),
            room: Semaphore::new(ROOM).into(),
            arrived: Notify::new(),
        }
    }
}

impl Queues {
    /// False if there is no room.
    pub fn push(&self, node: &str, message: Message) -> bool {
        let size = serde_amqp::serialized_size(&Serializable(&message)).unwrap_or(ROOM);
        let size = u32::try_from(size + node.len() + OVERHEAD).unwrap_or(u32::MAX);
        let Ok(room) = self.room.clone().try_acquire_many_owned(size) else { return false };
        self.waiting().push_back(Queued { message, node: node.to_owned(), _room: room });
        self.arrived.notify_waiters();
        true
    }

    pub fn put_back(&self, queued: Queued) {
        self.waiting().push_front(queued);
        self.arrived.notify_waiters();
    }

    pub async fn take(&self, node: &str) -> Queued {
        loop {
            let arrived = self.arrived.notified();
            if let Some(queued) = self.first(node) {
                return queued;
            }
            arrived.await;
        }
    }

    fn first(&self, node: &str) -> Option<Queued> {
        let mut waiting = self.waiting();
        let position = waiting.iter().position(|queued| queued.node == node)?;
        waiting.remove(position)
    }

    fn waiting(&self) -> MutexGuard<'_, VecDeque<Queued>> {
        lock(&self.waiting)
    }
}
