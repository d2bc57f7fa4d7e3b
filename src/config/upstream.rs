//! The `[upstream.NAME]` tables, the upstreams that routes name inline, and `[replies]`.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::read::{Entry, Table, fingerprint};
use super::tls::SystemTrust;
use super::{ClientTls, Credentials, Dial, Result, UplinkConfig, dial};
use crate::policy::Identity;
use crate::routing::{Endpoint, Masquerade, Scope, Upstream};

/// Beside [`dial::KEYS`].
pub(super) const KEYS: &[&str] = &["user", "masquerade"];
pub(super) const USER_KEYS: &[&str] = &["username", "password", "password_file"];
pub(super) const REPLIES_KEYS: &[&str] = &["upstreams"];

#[derive(Debug, Clone)]
pub struct UpstreamConfig {
    pub upstream: Arc<Upstream>,
    pub dial: Dial,
    /// What to log in with on behalf of a user, in place of `dial.credentials`.
    pub user_credentials: BTreeMap<String, Credentials>,
}

/// The upstreams found so far.
#[derive(Default)]
pub(super) struct Upstreams<'a> {
    all: BTreeMap<Arc<str>, Arc<UpstreamConfig>>,
    unused: BTreeMap<&'a str, Entry<'a>>,
    /// By the hash of a target's URL and credentials, so that routes to one place share it.
    inline: HashMap<u64, Arc<Upstream>>,
    /// How many inline upstreams have each URL.
    logins: HashMap<String, usize>,
    /// A route may name one of these as its upstream.
    uplinks: BTreeMap<Arc<str>, Arc<Upstream>>,
    system: SystemTrust,
}

impl UpstreamConfig {
    pub fn credentials_for(&self, identity: &Identity) -> Option<&Credentials> {
        self.user_credentials.get(&*identity.user).or(self.dial.credentials.as_ref())
    }

    fn read(name: &str, table: Table, system: &SystemTrust) -> Result<Self> {
        check_name(table.entry, name)?;
        let ((dial, user_credentials), revision) = table
            .entry
            .fingerprinted(|| Ok((Dial::read(table, system)?, read_user_credentials(table)?)))?;
        dial.check_login(table, dial.credentials.is_some() || !user_credentials.is_empty())?;
        let masquerade = table.or("masquerade", None, read_masquerade)?;
        let upstream = Arc::new(Upstream { name: name.into(), revision, masquerade });
        Ok(Self { upstream, dial, user_credentials })
    }
}

impl<'a> Upstreams<'a> {
    pub fn read(root: Table<'a>) -> Result<Self> {
        let keys = [dial::KEYS, KEYS].concat();
        let mut upstreams = Self::default();
        for (name, entry) in root.named("upstream")? {
            let config = UpstreamConfig::read(name, entry.table(&keys)?, &upstreams.system)?;
            upstreams.all.insert(config.upstream.name.clone(), Arc::new(config));
            upstreams.unused.insert(name, entry);
        }
        Ok(upstreams)
    }

    pub fn read_uplinks(&mut self, root: Table, own: &[Scope]) -> Result<Vec<Arc<UplinkConfig>>> {
        root.list("uplink", |entry| {
            let config = UplinkConfig::read(entry, own, &self.system)?;
            let name = &config.uplink.name;
            let twin = self.uplinks.insert(name.clone(), Arc::new(Upstream::named(name)));
            if twin.is_some() || self.all.contains_key(name) {
                entry
                    .lenient_table()?
                    .forbid("name", "an upstream or another uplink has this name")?;
            }
            Ok(Arc::new(config))
        })
    }

    pub fn uplink(&self, name: &str) -> Option<Arc<Upstream>> {
        self.uplinks.get(name).cloned()
    }

    /// The upstream whose name is the value of `entry`.
    pub fn named(&mut self, entry: Entry<'a>) -> Result<&UpstreamConfig> {
        let name = entry.text()?;
        if name.contains("://") {
            return Err(
                entry.error("expected the NAME of an [upstream.NAME]; a URL goes in `target`")
            );
        }
        self.unused.remove(name);
        self.all.get(name).map(|config| &**config).ok_or_else(|| {
            let names = self.all.keys().map(|name| &**name);
            entry.unknown("there is no [upstream.NAME] of this name", name, names)
        })
    }

    /// The upstream for the endpoint with which a route's `target` starts.
    pub fn inline(&mut self, target: Entry, endpoint: &str) -> Result<Arc<Upstream>> {
        let (url, credentials) = dial::read_url(target, endpoint)?;
        let revision = fingerprint((&url, &credentials));
        if let Some(known) = self.inline.get(&revision) {
            return Ok(known.clone());
        }
        let mut name = url.endpoint().to_string();
        let logins = self.logins.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1);
        if *logins > 1 {
            name = format!("{name}#{logins}");
        }
        let upstream = Arc::new(Upstream { revision, ..Upstream::named(&name) });
        let tls = url.scheme.is_tls().then(|| ClientTls::trusting_system(target, &self.system));
        let config = UpstreamConfig {
            upstream: upstream.clone(),
            dial: Dial { credentials, tls, ..Dial::to(url) },
            user_credentials: BTreeMap::new(),
        };
        self.all.insert(upstream.name.clone(), Arc::new(config));
        self.inline.insert(revision, upstream.clone());
        Ok(upstream)
    }

    pub fn reply_endpoints(&mut self, root: Table<'a>) -> Result<HashMap<Endpoint, Arc<Upstream>>> {
        let mut endpoints = HashMap::new();
        for entry in root.section("replies", REPLIES_KEYS)?.items("upstreams") {
            let UpstreamConfig { upstream, dial, .. } = self.named(entry)?;
            for url in &dial.urls {
                let other = endpoints.insert(url.endpoint(), upstream.clone());
                if let Some(other) = other.filter(|other| other != upstream) {
                    return Err(entry.error(format!("`{}` has {url} too; list one", other.name)));
                }
            }
        }
        Ok(endpoints)
    }

    pub fn finish(self) -> BTreeMap<Arc<str>, Arc<UpstreamConfig>> {
        self.unused.values().for_each(|entry| entry.warn("no route uses this upstream"));
        self.all
    }
}

pub(super) fn check_name(entry: Entry, name: &str) -> Result<()> {
    match name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c)) {
        true => Ok(()),
        false => Err(entry.error("a name has only letters, digits, `-`, `_` and dots")),
    }
}

fn read_user_credentials(table: Table) -> Result<BTreeMap<String, Credentials>> {
    let login = |(user, entry): (&str, Entry)| {
        let credentials = Credentials::read(entry.table(USER_KEYS)?)?;
        let missing = || entry.error("needs a `username` and a `password` or `password_file`");
        Ok((user.to_owned(), credentials.ok_or_else(missing)?))
    };
    table.named("user")?.into_iter().map(login).collect()
}

fn read_masquerade(entry: Entry) -> Result<Option<Masquerade>> {
    match (entry.boolean(), entry.text()) {
        (Ok(on), _) => Ok(on.then_some(Masquerade::Dynamic)),
        (_, Ok(text)) if text.matches("{id}").count() == 1 => {
            Ok(Some(Masquerade::Template(text.to_owned())))
        }
        _ => {
            Err(entry
                .error("expected true, or an address with one {id}, as in \"/queue/reply-{id}\""))
        }
    }
}
