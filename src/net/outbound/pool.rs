//! Failover between the URLs of one upstream.
//!
//! No client waits on a URL that is down. A task of its own probes it until it serves.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::Dialled;
use super::error::{Cause, DialError};
use super::health::{Health, News, UrlHealth, backoff};
use super::login::{Keys, log_in};
use super::probe::probe;
use crate::config::{Credentials, UpstreamConfig};
use crate::net::{lock, now};
use crate::policy::Identity;

pub struct Pool {
    config: Mutex<Arc<UpstreamConfig>>,
    health: Mutex<Health>,
    dials: Arc<Semaphore>,
    keys: Keys,
}

/// The client that found a URL wanting. Probes use its login if the upstream has no other.
#[derive(Clone)]
pub struct Caller {
    pub identity: Identity,
    /// For a turn among the concurrent dials, and for the answer to a probe's open.
    pub patience: Duration,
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

    pub async fn dial(self: Arc<Self>, caller: Caller) -> Result<Dialled, Cause> {
        self.outage().map_or(Ok(()), Err)?;
        let turn = timeout(caller.patience, self.dials.clone().acquire_owned()).await;
        let turn = turn.map_err(|_| Cause::Busy)?;
        // It outlives a client that gives up, or impatient ones would never find a silent URL out.
        let dialling = tokio::spawn(async move {
            let _turn = turn;
            self.try_each_url(&caller).await
        });
        dialling.await.unwrap_or(Err(Cause::Busy))
    }

    /// A connection came to nothing after its login, so each URL that seems to be up is probed.
    pub fn doubt(self: &Arc<Self>, caller: &Caller) {
        for (index, state) in lock(&self.health).urls.iter_mut().enumerate() {
            if state.is_up() && state.retry_at.is_none() {
                state.retry_at = Some(SystemTime::now());
                let (pool, caller) = (Arc::downgrade(self), caller.clone());
                tokio::spawn(async move {
                    pool.upgrade()?.probe(index, &caller).await;
                    retry(pool, index, caller).await
                });
            }
        }
    }

    async fn try_each_url(self: &Arc<Self>, caller: &Caller) -> Result<Dialled, Cause> {
        let config = lock(&self.config).clone();
        let (mut tried, mut first_failure) = (Vec::new(), None);
        loop {
            let chosen = lock(&self.health).choose(config.dial.balance, &tried);
            let Some(index) = chosen else {
                return Err(first_failure.or_else(|| self.outage()).unwrap_or(Cause::Busy));
            };
            tried.push(index);
            match self.attempt(&config, index, config.credentials_for(&caller.identity)).await {
                Ok(dialled) => return Ok(dialled),
                Err(cause) => first_failure = first_failure.or(Some(cause)),
            }
            self.watch_if_down(index, caller);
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
        if !lock(&self.health).urls[index].fails_to_open() {
            self.record(config, index, credentials, result.as_ref().err(), began);
        }
        result.map_err(|error| error.cause)
    }

    async fn probe(&self, index: usize, caller: &Caller) {
        let (config, began) = (lock(&self.config).clone(), now());
        let shared = config.dial.credentials.as_ref();
        let credentials = shared.or(config.credentials_for(&caller.identity));
        let is_one_users = shared.is_none() && credentials.is_some();
        let result =
            match log_in(&config.dial, &config.dial.urls[index], credentials, &self.keys).await {
                Ok(dialled) => probe(dialled, is_one_users, caller.patience).await,
                Err(error) => Err(error),
            };
        self.record(&config, index, credentials, result.as_ref().err(), began);
    }

    fn record(
        &self,
        config: &UpstreamConfig,
        index: usize,
        credentials: Option<&Credentials>,
        error: Option<&DialError>,
        began: Instant,
    ) {
        let news = lock(&self.health).urls[index].record(error, began, now());
        let (upstream, url) = (&*config.upstream.name, &config.dial.urls[index]);
        match (news, error) {
            (News::Failing, Some(error)) if error.cause == Cause::Login => {
                let username = credentials.map(|login| login.username.as_str());
                tracing::warn!(upstream, %url, username, %error, "cannot log in to an upstream");
            }
            (News::Failing, Some(error)) => {
                tracing::warn!(upstream, %url, %error, "cannot connect to an upstream");
            }
            (News::Returned, _) => tracing::info!(upstream, %url, "an upstream is back"),
            _ => {}
        }
    }

    fn watch_if_down(self: &Arc<Self>, index: usize, caller: &Caller) {
        let state = &mut lock(&self.health).urls[index];
        if state.is_down() && state.retry_at.is_none() {
            state.retry_at = Some(SystemTime::now());
            tokio::spawn(retry(Arc::downgrade(self), index, caller.clone()));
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
async fn retry(pool: Weak<Pool>, index: usize, caller: Caller) -> Option<()> {
    for pause in backoff() {
        if !pool.upgrade()?.plan_retry(index, pause) {
            break;
        }
        sleep(pause).await;
        pool.upgrade()?.probe(index, &caller).await;
    }
    None
}
