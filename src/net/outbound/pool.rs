//! Failover between the URLs of one upstream.
//!
//! No client waits on a URL that is down. A task of its own retries it until it answers.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};

use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::Dialled;
use super::error::Cause;
use super::health::{Health, News, UrlHealth, backoff};
use super::login::{Keys, log_in};
use crate::config::{Credentials, UpstreamConfig};
use crate::net::transport::hang_up;
use crate::net::{lock, now};
use crate::policy::Identity;

pub struct Pool {
    config: Mutex<Arc<UpstreamConfig>>,
    health: Mutex<Health>,
    dials: Arc<Semaphore>,
    keys: Keys,
}

impl Pool {
    pub fn new(config: Arc<UpstreamConfig>) -> Self {
        Self {
            health: Mutex::new(Health::new(&config.dial.urls)),
            dials: Semaphore::new(config.dial.concurrent_dials.min(Semaphore::MAX_PERMITS)).into(),
            keys: Keys::default(),
            config: Mutex::new(config),
        }
    }

    /// Takes reloaded settings, unless they make what is known here worthless.
    pub fn adopt(&self, new: &Arc<UpstreamConfig>) -> bool {
        let mut config = lock(&self.config);
        let same = config.upstream.revision == new.upstream.revision
            && config.dial.urls == new.dial.urls
            && config.dial.concurrent_dials == new.dial.concurrent_dials;
        if same {
            *config = new.clone();
        }
        same
    }

    pub fn health(&self) -> Vec<UrlHealth> {
        lock(&self.health).report()
    }

    /// `patience` bounds the wait for a turn among the concurrent dials.
    pub async fn dial(
        self: Arc<Self>,
        identity: Identity,
        patience: Duration,
    ) -> Result<Dialled, Cause> {
        self.outage().map_or(Ok(()), Err)?;
        let turn = timeout(patience, self.dials.clone().acquire_owned()).await;
        let turn = turn.map_err(|_| Cause::Busy)?;
        // It outlives a client that gives up, or impatient ones would never find a silent URL out.
        let dialling = tokio::spawn(async move {
            let _turn = turn;
            self.try_each_url(&identity).await
        });
        dialling.await.unwrap_or(Err(Cause::Busy))
    }

    async fn try_each_url(self: &Arc<Self>, identity: &Identity) -> Result<Dialled, Cause> {
        let config = lock(&self.config).clone();
        let (mut tried, mut first_failure) = (Vec::new(), None);
        loop {
            let chosen = lock(&self.health).choose(config.dial.balance, &tried);
            let Some(index) = chosen else {
                return Err(first_failure.or_else(|| self.outage()).unwrap_or(Cause::Busy));
            };
            tried.push(index);
            match self.attempt(&config, index, config.credentials_for(identity)).await {
                Ok(dialled) => return Ok(dialled),
                Err(cause) => first_failure = first_failure.or(Some(cause)),
            }
            self.watch_if_down(index);
        }
    }

    fn outage(&self) -> Option<Cause> {
        lock(&self.health).outage()
    }

    async fn attempt(
        &self,
        config: &UpstreamConfig,
        index: usize,
        credentials: Option<&Credentials>,
    ) -> Result<Dialled, Cause> {
        let (url, began) = (&config.dial.urls[index], now());
        let result = Box::pin(log_in(&config.dial, url, credentials, &self.keys)).await;
        let news = lock(&self.health).urls[index].record(result.as_ref().err(), began, now());
        let upstream = &*config.upstream.name;
        match (news, &result) {
            (News::Failing, Err(error)) if error.cause == Cause::Login => {
                let username = credentials.map(|login| login.username.as_str());
                tracing::warn!(upstream, %url, username, %error, "cannot log in to an upstream");
            }
            (News::Failing, Err(error)) => {
                tracing::warn!(upstream, %url, %error, "cannot connect to an upstream");
            }
            (News::Returned, _) => tracing::info!(upstream, %url, "an upstream is back"),
            _ => {}
        }
        result.map_err(|error| error.cause)
    }

    fn watch_if_down(self: &Arc<Self>, index: usize) {
        let state = &mut lock(&self.health).urls[index];
        if state.is_down() && state.retry_at.is_none() {
            state.retry_at = Some(SystemTime::now());
            tokio::spawn(retry(Arc::downgrade(self), index));
        }
    }

    /// False once the URL is up.
    fn plan_retry(&self, index: usize, pause: Duration) -> bool {
        let state = &mut lock(&self.health).urls[index];
        state.retry_at = state.is_down().then(|| SystemTime::now() + pause);
        state.is_down()
    }
}

/// Ends when the URL is up, or a reload has dropped its pool.
async fn retry(pool: Weak<Pool>, index: usize) -> Option<()> {
    for pause in backoff() {
        if !pool.upgrade()?.plan_retry(index, pause) {
            break;
        }
        sleep(pause).await;
        let pool = pool.upgrade()?;
        let config = lock(&pool.config).clone();
        if let Ok(dialled) = pool.attempt(&config, index, config.dial.credentials.as_ref()).await {
            tokio::spawn(hang_up(dialled.stream, config.dial.connect_timeout));
        }
    }
    None
}
