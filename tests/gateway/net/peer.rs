//! One end of an AMQP connection, frame by frame.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use serde_amqp::Value::{self, Binary, Bool, Null, Uint};
use serde_amqp::described::Described;
use serde_amqp::descriptor::Descriptor;

use crate::support::{DEADLINE, Folder};

pub const AMQP: &[u8] = b"AMQP\x00\x01\x00\x00";
pub const TLS: &[u8] = b"AMQP\x02\x01\x00\x00";
pub const SASL: &[u8] = b"AMQP\x03\x01\x00\x00";

pub const OPEN: u64 = 0x10;
pub const BEGIN: u64 = 0x11;
pub const ATTACH: u64 = 0x12;
pub const FLOW: u64 = 0x13;
pub const TRANSFER: u64 = 0x14;
pub const DISPOSITION: u64 = 0x15;
pub const DETACH: u64 = 0x16;
pub const END: u64 = 0x17;
pub const CLOSE: u64 = 0x18;
pub const ACCEPTED: u64 = 0x24;
pub const MECHANISMS: u64 = 0x40;
pub const INIT: u64 = 0x41;
pub const OUTCOME: u64 = 0x44;

pub struct Peer {
    stream: Box<dyn Stream>,
    links: u32,
    deliveries: u32,
}

trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

#[derive(Debug)]
pub struct Frame {
    pub code: u64,
    pub channel: u16,
    pub fields: Vec<Value>,
    pub payload: Vec<u8>,
}

impl Peer {
    pub fn on(socket: TcpStream) -> Self {
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        socket.set_nodelay(true).unwrap();
        Self { stream: Box::new(socket), links: 0, deliveries: 0 }
    }

    pub fn dial(url: &str) -> Self {
        Self::on(TcpStream::connect(("127.0.0.1", port(url))).unwrap())
    }

    /// Trusts `ca.pem`, and shows the certificate of this name if there is one.
    pub fn secured(self, folder: &Folder, server: &str, certificate: Option<&str>) -> Self {
        let pem = |name| CertificateDer::from_pem_file(folder.path().join(format!("{name}.pem")));
        let mut roots = RootCertStore::empty();
        roots.add(pem("ca").unwrap()).unwrap();
        #[expect(deprecated, reason = "only one provider is built, so there is no choice to make")]
        let config = ClientConfig::builder().with_root_certificates(roots);
        let config = match certificate {
            None => config.with_no_client_auth(),
            Some(name) => {
                let key = PrivateKeyDer::from_pem_file(folder.path().join(format!("{name}.key")));
                config.with_client_auth_cert(vec![pem(name).unwrap()], key.unwrap()).unwrap()
            }
        };
        let tls = ClientConnection::new(Arc::new(config), server.to_owned().try_into().unwrap());
        Self { stream: Box::new(StreamOwned::new(tls.unwrap(), self.stream)), ..self }
    }

    /// TLS shakes hands before it flushes.
    pub fn finish_handshake(&mut self) {
        self.stream.flush().unwrap();
    }

    pub fn write(&mut self, bytes: &[u8]) -> &mut Self {
        self.try_write(bytes).unwrap();
        self
    }

    pub fn try_write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream.write_all(bytes)
    }

    pub fn read(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.stream.read_exact(&mut bytes).map(|()| bytes)
    }

    /// All that comes before an orderly end.
    pub fn rest(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.stream.read_to_end(&mut bytes).map(|_| bytes)
    }

    /// The next frame that is not a heartbeat.
    pub fn next(&mut self) -> io::Result<Frame> {
        let header = self.read(8)?;
        let body = self.read(u32::from_be_bytes(*header.first_chunk().unwrap()) as usize - 8)?;
        let mut payload = &body[..];
        if payload.is_empty() {
            return self.next();
        }
        let Ok(Value::Described(performative)) = serde_amqp::from_reader(&mut payload) else {
            panic!("not a performative: {}", body.escape_ascii());
        };
        let Described { descriptor: Descriptor::Code(code), value: Value::List(fields) } =
            *performative
        else {
            panic!("not a performative: {performative:?}");
        };
        let channel = u16::from_be_bytes([header[6], header[7]]);
        Ok(Frame { code, channel, fields, payload: payload.to_vec() })
    }

    /// The next frame that is not a flow, which must be of this kind.
    #[track_caller]
    pub fn expect(&mut self, code: u64) -> Frame {
        let frame = self.next().unwrap();
        if frame.code == FLOW && code != FLOW {
            return self.expect(code);
        }
        assert_eq!(frame.code, code, "{frame:?}");
        frame
    }

    /// Whether the login succeeded.
    pub fn log_in(&mut self, mechanism: &str, response: &str) -> bool {
        self.write(&[SASL, &init(mechanism, response)].concat());
        assert_eq!(self.read(8).unwrap(), SASL);
        self.expect(MECHANISMS);
        self.expect(OUTCOME).fields[0] == Value::Ubyte(0)
    }

    /// Exchanges headers and opens.
    pub fn open(mut self) -> Self {
        self.write(&[AMQP, &open()].concat());
        assert_eq!(self.read(8).unwrap(), AMQP);
        self.expect(OPEN);
        self
    }

    /// Opens, and attaches a sender to `orders`.
    pub fn sender(self) -> Self {
        let mut peer = self.in_session();
        peer.attach().unwrap();
        peer
    }

    pub fn in_session(self) -> Self {
        let mut peer = self.open();
        peer.write(&begin(0, None)).expect(BEGIN);
        peer
    }

    pub fn attach(&mut self) -> Result<(), String> {
        self.ask_to_attach().attached()
    }

    pub fn ask_to_attach(&mut self) -> &mut Self {
        self.links += 1;
        self.write(&attach(self.links))
    }

    /// Waits for credit, or for the refusal.
    pub fn attached(&mut self) -> Result<(), String> {
        self.expect(ATTACH);
        loop {
            match self.next().unwrap() {
                Frame { code: FLOW, fields, .. } if matches!(fields.get(6), Some(Uint(1..))) => {
                    return Ok(());
                }
                Frame { code: FLOW, .. } => {}
                refusal => {
                    self.write(&frame(0, DETACH, vec![Uint(self.links), Bool(true)]));
                    return Err(format!("{:?}", refusal.fields));
                }
            }
        }
    }

    /// Sends on the latest link, and waits for `accepted`.
    pub fn deliver(&mut self, body: &[u8]) {
        self.send(body).accepted();
    }

    pub fn send(&mut self, body: &[u8]) -> &mut Self {
        let id = self.deliveries;
        self.deliveries += 1;
        let fields =
            vec![Uint(self.links), Uint(id), Binary(id.to_string().into_bytes().into()), Uint(0)];
        self.write(&frame_with(0, TRANSFER, fields, &message(body)))
    }

    pub fn accepted(&mut self) {
        assert_eq!(self.expect(DISPOSITION).fields[4], described(ACCEPTED, vec![]));
    }

    /// The error with which the gateway closes the connection.
    pub fn closed(mut self) -> String {
        let close =
            std::iter::repeat_with(|| self.next().unwrap()).find(|frame| frame.code == CLOSE);
        format!("{:?}", close.unwrap().fields)
    }
}

pub fn port(url: &str) -> u16 {
    url.rsplit(':').next().unwrap().split('/').next().unwrap().parse().unwrap()
}

pub fn init(mechanism: &str, response: &str) -> Vec<u8> {
    frame(
        0,
        INIT,
        vec![Value::Symbol(mechanism.into()), Binary(response.as_bytes().to_vec().into())],
    )
}

pub fn open() -> Vec<u8> {
    frame(0, OPEN, vec!["scripted".into()])
}

pub fn begin(channel: u16, answering: Option<u16>) -> Vec<u8> {
    let answering = answering.map_or(Null, Value::Ushort);
    frame(channel, BEGIN, vec![answering, Uint(0), Uint(100_000), Uint(100_000)])
}

pub fn attach(handle: u32) -> Vec<u8> {
    let (source, target) = (described(0x28, vec![]), described(0x29, vec!["orders".into()]));
    let name = format!("link-{handle}").into();
    let fields =
        vec![name, Uint(handle), Bool(false), Null, Null, source, target, Null, Null, Uint(0)];
    frame(0, ATTACH, fields)
}

/// One data section.
pub fn message(body: &[u8]) -> Vec<u8> {
    [b"\x00\x53\x75\xb0", &(body.len() as u32).to_be_bytes()[..], body].concat()
}

pub fn frame(channel: u16, code: u64, fields: Vec<Value>) -> Vec<u8> {
    frame_with(channel, code, fields, &[])
}

fn frame_with(channel: u16, code: u64, fields: Vec<Value>, payload: &[u8]) -> Vec<u8> {
    let body = serde_amqp::to_vec(&described(code, fields)).unwrap();
    let size = (8 + body.len() + payload.len()) as u32;
    let kind = [2, u8::from(code >= MECHANISMS)];
    [&size.to_be_bytes()[..], &kind, &channel.to_be_bytes(), &body, payload].concat()
}

pub fn described(code: u64, fields: Vec<Value>) -> Value {
    let (descriptor, value) = (Descriptor::Code(code), Value::List(fields));
    Value::Described(Box::new(Described { descriptor, value }))
}
