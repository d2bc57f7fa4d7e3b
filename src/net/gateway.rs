//! A running gateway: what its circuits share, and the handle by which it is managed.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::{oneshot, watch};

use super::inbound::Doorkeeper;
use super::outbound::Upstreams;
use super::registry::{Command, Registry};
use super::sockets::{BindError, Sockets};
use super::transport::Lingering;
use super::uplinks::Uplinks;
use super::watch::Watcher;
use super::{Connection, Reload, UrlHealth};
use crate::config::{Config, Source, UpstreamConfig, Url};
use crate::observe::{AuditError, Observer};
use crate::policy::Admission;
use crate::policy::password::random;
use crate::spares;
use crate::switch::{CircuitSnapshot, Shared};

const SNAPSHOT_DEADLINE: Duration = Duration::from_secs(5);
/// A buffer that nothing has needed for this long is freed.
const SPARES_KEPT: Duration = Duration::from_secs(2);

pub struct Gateway {
    observer: Arc<Observer>,
    admin_socket: watch::Sender<Option<Arc<TcpListener>>>,
    pub(super) source: Source,
    pub(super) config: watch::Sender<Arc<Config>>,
    pub(super) shared: Arc<Shared>,
    pub(super) admission: Admission,
    pub(super) doorkeeper: Doorkeeper,
    pub(super) upstreams: Upstreams,
    pub(super) uplinks: Uplinks,
    pub(super) registry: Arc<Registry>,
    pub(super) lingering: Lingering,
    /// Held for the whole of a reload, so that only one runs at a time.
    pub(super) sockets: tokio::sync::Mutex<Sockets>,
    pub(super) last_reload: Mutex<Option<Reload>>,
    pub(super) draining: AtomicBool,
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Bind(#[from] BindError),
    #[error(transparent)]
    Audit(#[from] AuditError),
}

impl Gateway {
    /// Serves `config`, which came from `source`, until [`Self::drain`].
    pub async fn start(source: Source, config: Config) -> Result<Arc<Self>, StartError> {
        let bound = Sockets::default().bind(&config)?;
        let shared = Arc::new(Shared::new(random()));
        let circuits = shared.clone();
        let gateway = Arc::new(Self {
            observer: Observer::start(&config, move |refusing| circuits.set_refusing(refusing))?,
            admin_socket: watch::Sender::default(),
            source,
            config: watch::Sender::new(Arc::new(config)),
            shared,
            admission: Admission::default(),
            doorkeeper: Doorkeeper::default(),
            upstreams: Upstreams::default(),
            uplinks: Uplinks::default(),
            registry: Arc::default(),
            lingering: Lingering::default(),
            sockets: tokio::sync::Mutex::default(),
            last_reload: Mutex::default(),
            draining: AtomicBool::new(false),
        });
        gateway.log_warnings();
        tokio::spawn(Watcher::new(gateway.clone()).await.run());
        tokio::spawn(free_spares());
        gateway.sockets.lock().await.switch_to(bound, &gateway).await;
        gateway.keep_uplinks();
        Ok(gateway)
    }

    pub fn observer(&self) -> &Arc<Observer> {
        &self.observer
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.borrow().clone()
    }

    pub fn shared(&self) -> &Shared {
        &self.shared
    }

    pub fn is_draining(&self) -> bool {
        self.draining.load(Ordering::SeqCst)
    }

    /// The listeners' URLs in their configured order, with the ports that they got.
    pub async fn urls(&self) -> Vec<Url> {
        self.sockets.lock().await.urls(&self.config())
    }

    /// It changes only when `admin.listen` does, and stays open during a drain.
    pub fn admin_socket(&self) -> watch::Receiver<Option<Arc<TcpListener>>> {
        self.admin_socket.subscribe()
    }

    pub fn upstream_health(&self, upstream: &UpstreamConfig) -> Vec<UrlHealth> {
        self.upstreams.health(upstream)
    }

    /// The oldest first.
    pub fn connections(&self) -> Vec<Connection> {
        self.registry.connections()
    }

    pub fn connection(&self, id: u64) -> Option<Connection> {
        self.registry.connection(id)
    }

    /// `None` if the connection has gone.
    pub async fn snapshot(&self, id: u64) -> Option<CircuitSnapshot> {
        let (asker, answer) = oneshot::channel();
        self.registry.post(id, Command::Snapshot(asker));
        tokio::time::timeout(SNAPSHOT_DEADLINE, answer).await.ok()?.ok()
    }

    /// False if there is no such connection.
    pub fn close(&self, id: u64) -> bool {
        self.registry.post(id, Command::Close("an operator closed this connection"))
    }

    pub(super) fn publish_admin_socket(&self, socket: Option<Arc<TcpListener>>) {
        self.admin_socket.send_if_modified(|published| {
            let changed = published.as_ref().map(Arc::as_ptr) != socket.as_ref().map(Arc::as_ptr);
            *published = socket;
            changed
        });
    }

    pub(super) fn log_warnings(&self) {
        for warning in &self.config().warnings {
            tracing::warn!(warning, "the configuration has a likely mistake");
        }
    }
}

async fn free_spares() {
    loop {
        tokio::time::sleep(SPARES_KEPT).await;
        spares::free_unused();
    }
}
