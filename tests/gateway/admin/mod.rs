//! The admin listener, the commands that call it, and the log.

mod commands;
mod listener;
mod log;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use serde_json::Value;

use crate::support::{Folder, Gateway, Running};

const LISTENER: &str = "[[listener]]\nurl = 'amqp://127.0.0.1:0'\n";
const ADMIN: &str = "[admin]\nlisten = '127.0.0.1:0'\n";

struct Managed {
    folder: Folder,
    gateway: Gateway,
    /// `host:port`, as is `admin`.
    listener: String,
    admin: String,
}

struct Answer {
    status: u16,
    head: String,
    body: String,
}

impl Managed {
    /// `more` continues the `[admin]` table.
    fn start(more: &str) -> Self {
        let folder = Folder::new();
        folder.write("onramp.toml", [LISTENER, ADMIN, more].concat());
        let mut run = folder.command(&["run", "--config", "onramp.toml", "--log-format", "json"]);
        let gateway = Gateway { process: Running::start(&mut run, b""), urls: Vec::new() };
        let mut urls = [(); 2].map(|()| gateway.logged("listening")["url"].to_string());
        urls.sort();
        let [listener, admin] = urls.map(|url| authority(&url));
        Self { folder, gateway, listener, admin }
    }

    fn configure(&self, more: &str) {
        self.folder.write("onramp.toml", [LISTENER, ADMIN, more].concat());
    }

    /// `request` is a method and a target, then any header lines.
    fn ask(&self, request: &str) -> Answer {
        let (line, headers) = request.split_once('\n').unwrap_or((request, "Host: localhost"));
        exchange(&self.admin, format!("{line} HTTP/1.1\r\n{headers}\r\n\r\n").as_bytes())
    }

    #[track_caller]
    fn json(&self, request: &str) -> Value {
        let answer = self.ask(request);
        assert_eq!(answer.status, 200, "{}", answer.body);
        serde_json::from_str(&answer.body).unwrap()
    }
}

fn authority(url: &str) -> String {
    url.trim_matches('"').split_once("://").unwrap().1.to_owned()
}

fn connect(address: &str) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    stream
}

fn exchange(address: &str, request: &[u8]) -> Answer {
    let (mut stream, mut text) = (connect(address), String::new());
    stream.write_all(request).unwrap();
    stream.read_to_string(&mut text).unwrap();
    let (head, body) = text.split_once("\r\n\r\n").unwrap();
    Answer { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
}

/// Makes the gateway refuse a connection, and waits until it has.
fn speak_the_wrong_protocol(listener: &str) {
    let mut stream = connect(listener);
    stream.write_all(b"AMQP\x00\x00\x09\x01").unwrap();
    stream.read_to_end(&mut Vec::new()).unwrap();
}
