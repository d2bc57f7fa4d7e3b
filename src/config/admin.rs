//! The `[admin]` table.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use super::read::Entry;
use super::{Listener, Result, Secret, listener};

pub(super) const KEYS: &[&str] = &["listen", "token", "token_file"];
const SHORTEST_ADVISED_TOKEN: usize = 16;

#[derive(Debug, Clone)]
pub struct Admin {
    pub listen: SocketAddr,
    /// Always set when `listen` is not on loopback.
    pub token: Option<Secret>,
}

impl Admin {
    pub(super) fn read(entry: Entry, listeners: &[Arc<Listener>]) -> Result<Self> {
        let table = entry.table(KEYS)?;
        let place = table.require("listen")?;
        let text = place.text()?;
        let listen = text.parse().ok().or_else(|| {
            let port = text.strip_prefix("localhost:")?.parse().ok()?;
            Some(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), port))
        });
        let listen = listen.ok_or_else(|| {
            place.error("expected an IP address and a port, as in 127.0.0.1:9672")
        })?;
        listener::check_free(place, listen, listeners)?;

        let exposed = !listen.ip().to_canonical().is_loopback();
        let Some((token, origin)) = table.secret("token")? else {
            if exposed {
                return Err(place.error("this is not on loopback, so set `token` or `token_file`"));
            }
            return Ok(Self { listen, token: None });
        };
        if !token.expose().bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(origin.error("a token goes in an HTTP header: use ASCII with no spaces"));
        }
        if exposed && token.expose().len() < SHORTEST_ADVISED_TOKEN {
            origin.warn("a token this short can be guessed; try `openssl rand -hex 16`");
        }
        Ok(Self { listen, token: Some(token) })
    }
}
