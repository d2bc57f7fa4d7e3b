//! Replacing the configuration, all or nothing.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use super::drain::NOTICE;
use super::registry::Command;
use super::{Gateway, lock};
use crate::config::Config;
use crate::observe::{Prepared, Timestamp};

/// For a file system that has stopped answering.
const LOAD_DEADLINE: Duration = Duration::from_secs(60);

/// How a reload ended.
#[derive(Debug, Clone, Serialize)]
pub struct Reload {
    pub time: Timestamp,
    pub error: Option<String>,
}

impl Gateway {
    /// After an error, which says why, nothing has changed.
    pub async fn reload(self: &Arc<Self>) -> Result<(), String> {
        let mut sockets = self.sockets.lock().await;
        let staged = self.load().await.and_then(|(config, audit)| {
            let bound = sockets.bind(&config).map_err(|error| error.to_string())?;
            Ok((Arc::new(config), audit, bound))
        });
        let error = staged.as_ref().err().cloned();
        *lock(&self.last_reload) = Some(Reload { time: Timestamp::now(), error });
        let (config, audit, bound) =
            staged.inspect_err(|why| self.observer().reload_failed(why))?;

        self.config.send_replace(config.clone());
        self.upstreams.reconfigure(&config);
        self.observer().reloaded(&config, audit);
        self.log_warnings();
        self.keep_uplinks();
        self.registry.post_to_all(|| Command::Reconfigure);
        sockets.switch_to(bound, self).await;
        Ok(())
    }

    pub fn last_reload(&self) -> Option<Reload> {
        lock(&self.last_reload).clone()
    }

    /// All that touches the disk, on a thread that no circuit uses.
    async fn load(self: &Arc<Self>) -> Result<(Config, Prepared), String> {
        let gateway = self.clone();
        let loading = tokio::task::spawn_blocking(move || {
            let config = gateway.source.load().map_err(|error| error.to_string())?;
            let audit = gateway.observer().prepare(&config).map_err(|error| error.to_string())?;
            Ok((config, audit))
        });
        match tokio::time::timeout(LOAD_DEADLINE, loading).await {
            _ if self.is_draining() => Err(NOTICE.into()),
            Ok(Ok(loaded)) => loaded,
            Ok(Err(panic)) => Err(panic.to_string()),
            Err(_) => Err(format!("the files could not be read within {LOAD_DEADLINE:?}")),
        }
    }
}
