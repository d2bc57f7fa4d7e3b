//! The listening sockets. A reload keeps those whose address stays.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use super::{Gateway, inbound};
use crate::config::{Config, Listener, Url};

/// What identifies a socket from one configuration to the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Binding {
    /// Several listeners can have one address if its port is 0, so they are counted.
    Listener {
        address: SocketAddr,
        ordinal: usize,
    },
    Admin(SocketAddr),
}

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {error}{}", advice(error))]
pub struct BindError {
    address: SocketAddr,
    error: io::Error,
}

/// A socket for every binding of one configuration.
#[derive(Default)]
pub struct Bound(HashMap<Binding, Arc<TcpListener>>);

#[derive(Default)]
pub struct Sockets {
    bound: Bound,
    accepting: HashMap<Binding, JoinHandle<()>>,
}

impl Binding {
    pub fn listener(self, config: &Config) -> Option<&Arc<Listener>> {
        let Self::Listener { address, ordinal } = self else { return None };
        config.listeners.iter().filter(|listener| listener.address == address).nth(ordinal)
    }

    /// In the order of the listeners, and then the admin listener's.
    fn all_in(config: &Config) -> Vec<Self> {
        let listeners = config.listeners.iter().enumerate().map(|(index, listener)| {
            let earlier = config.listeners[..index].iter();
            let ordinal = earlier.filter(|other| other.address == listener.address).count();
            Self::Listener { address: listener.address, ordinal }
        });
        listeners.chain(config.admin.as_ref().map(|admin| Self::Admin(admin.listen))).collect()
    }

    fn address(self) -> SocketAddr {
        let (Self::Listener { address, .. } | Self::Admin(address)) = self;
        address
    }
}

impl Sockets {
    /// Opens the sockets that `config` adds. Dropping the result undoes that.
    pub fn bind(&self, config: &Config) -> Result<Bound, BindError> {
        let wanted = Binding::all_in(config);
        let leaving = self.bound.0.iter().filter(|(binding, _)| !wanted.contains(binding));
        let leaving: Vec<_> = leaving.map(|(_, socket)| &**socket).collect();
        let socket = |binding: Binding| {
            let address = binding.address();
            match self.bound.0.get(&binding) {
                Some(kept) => Ok(kept.clone()),
                None => {
                    open(address, &wanted, &leaving).map_err(|error| BindError { address, error })
                }
            }
        };
        let sockets = wanted.iter().map(|&binding| Ok((binding, socket(binding)?)));
        sockets.collect::<Result<_, _>>().map(Bound)
    }

    /// Starts accepting on the new sockets, and closes those that `bound` lacks.
    pub async fn switch_to(&mut self, bound: Bound, gateway: &Arc<Gateway>) {
        self.bound = bound;
        let config = gateway.config();
        gateway.publish_admin_socket(
            config
                .admin
                .as_ref()
                .and_then(|admin| self.bound.0.get(&Binding::Admin(admin.listen)).cloned()),
        );
        for (binding, url, socket) in self.listeners(&config) {
            self.accepting.entry(binding).or_insert_with(|| {
                tracing::info!(%url, "listening");
                tokio::spawn(inbound::accept(gateway.clone(), binding, socket))
            });
        }
        self.close_unbound().await;
    }

    /// Closes all but the admin listener's.
    pub async fn stop_accepting(&mut self) {
        self.bound.0.retain(|binding, _| matches!(binding, Binding::Admin(_)));
        self.close_unbound().await;
    }

    /// With the port that each one got.
    pub fn urls(&self, config: &Config) -> Vec<Url> {
        self.listeners(config).into_iter().map(|(_, url, _)| url).collect()
    }

    fn listeners(&self, config: &Config) -> Vec<(Binding, Url, Arc<TcpListener>)> {
        let listening = |binding: Binding| {
            let (listener, socket) = (binding.listener(config)?, self.bound.0.get(&binding)?);
            let url = Url { port: socket.local_addr().ok()?.port(), ..listener.url.clone() };
            Some((binding, url, socket.clone()))
        };
        Binding::all_in(config).into_iter().filter_map(listening).collect()
    }

    async fn close_unbound(&mut self) {
        let unbound = self.accepting.extract_if(|binding, _| !self.bound.0.contains_key(binding));
        let tasks: Vec<_> = unbound.map(|(_, task)| task).inspect(JoinHandle::abort).collect();
        for task in tasks {
            // It ends as cancelled, and its socket is closed by then.
            let _ = task.await;
        }
    }
}

fn open(
    address: SocketAddr,
    wanted: &[Binding],
    leaving: &[&TcpListener],
) -> io::Result<Arc<TcpListener>> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    if address.is_ipv6() {
        let mut others = wanted.iter().map(|binding| binding.address());
        socket
            .set_only_v6(others.any(|other| other.is_ipv4() && other.port() == address.port()))?;
    }
    // To move from 127.0.0.1:5672 to 0.0.0.0:5672, both sockets must have the port for a moment.
    let on_port =
        |old: &&&TcpListener| old.local_addr().is_ok_and(|old| old.port() == address.port());
    let sharers: Vec<_> = leaving.iter().filter(on_port).map(|old| SockRef::from(*old)).collect();
    let share = |on| {
        sharers.iter().try_for_each(|old| old.set_reuse_port(on).and(socket.set_reuse_port(on)))
    };
    share(true)?;
    // The system cuts the backlog down to its own limit.
    let listening = socket.bind(&address.into()).and_then(|()| socket.listen(i32::MAX));
    share(false).and(listening)?;
    TcpListener::from_std(socket.into()).map(Arc::new)
}

fn advice(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::AddrInUse => ": stop the program that has this port, or choose another",
        io::ErrorKind::AddrNotAvailable => ": use one of this machine's addresses, or 0.0.0.0",
        io::ErrorKind::PermissionDenied => ": use a port above 1023, or grant CAP_NET_BIND_SERVICE",
        _ => "",
    }
}
