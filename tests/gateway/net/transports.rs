use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc::{Receiver, channel};
use std::thread;

use super::broker::Broker;
use super::peer::*;
use super::*;

const TRUST: &str = "tls.ca = 'ca.pem'";

/// A gateway with this listener, in front of `broker`.
fn before(broker: &Broker, folder: &Folder, listener: &str) -> Gateway {
    folder.gateway(&(listener.to_owned() + &upstream(&[&broker.url], "")))
}

fn dialling(folder: &Folder, url: &str, keys: &str) -> Gateway {
    folder.gateway(&(PLAIN_LISTENER.to_owned() + &upstream(&[url], keys)))
}

#[test]
fn a_whole_conversation_may_come_in_one_write_or_byte_by_byte() {
    let (broker, folder) = (Broker::up(), Folder::new());
    let gateway = before(&broker, &folder, PLAIN_LISTENER);
    let bytes = [SASL, &init("ANONYMOUS", ""), AMQP, &open(), &begin(0, None), &attach(1)].concat();
    for size in [bytes.len(), 1] {
        let mut client = Peer::dial(&gateway.urls[0]);
        bytes.chunks(size).for_each(|piece| _ = client.write(piece));
        assert_eq!(client.read(8).unwrap(), SASL);
        client.expect(MECHANISMS);
        client.expect(OUTCOME);
        assert_eq!(client.read(8).unwrap(), AMQP);
        client.expect(OPEN);
        client.expect(BEGIN);
        assert_eq!(client.attached(), Ok(()));
    }
}

#[test]
fn messages_cross_every_kind_of_upstream_connection() {
    let (broker, (folder, _)) = (Broker::up(), certified_folder());
    let listeners = [
        (tls_listener("amqps", ""), TRUST),
        (tls_listener("wss", ""), TRUST),
        (
            tls_listener("amqp", "upgrade = 'required'"),
            "tls = { ca = 'ca.pem', upgrade = 'required' }",
        ),
        (PLAIN_LISTENER.replace("amqp", "ws"), ""),
    ];
    let body: Vec<_> = (0..100_000).map(|at| (at % 251) as u8).collect();
    for (listener, keys) in listeners {
        let limits = "[limits]\nframe_size = '128KiB'\n";
        let inner = before(&broker, &folder, &(listener + limits));
        let outer = dialling(&folder, &inner.urls[0], &format!("{keys}\n{limits}"));
        let mut client = Peer::dial(&outer.urls[0]).sender();
        for _ in 0..20 {
            client.send(&body);
        }
        (0..20).for_each(|_| broker.expect(&body));
        client.accepted();
    }
}

#[test]
fn an_upstream_with_no_sasl_layer_is_dialled_without_one() {
    let (mut broker, folder) = (Broker::down(), Folder::new());
    broker.service.sasl = false;
    broker.start();
    Peer::dial(&before(&broker, &folder, PLAIN_LISTENER).urls[0]).sender().deliver(b"hello");

    let gateway = dialling(&folder, &broker.url, "username = 'gw'\npassword = 'secret'");
    assert_has(Peer::dial(&gateway.urls[0]).in_session().attach().unwrap_err(), "handshake");
    assert_has(gateway.logged("cannot connect to an upstream"), "no SASL layer");
}

#[test]
fn the_certificate_follows_the_name_that_is_asked_for() {
    let (folder, authority) = certified_folder();
    authority.issue("partner", &["partner.example"]);
    let gateway = folder
        .gateway(&tls_listener("amqps", "sni = [{ cert = 'partner.pem', key = 'partner.key' }]"));
    let dial = |name| Peer::dial(&gateway.urls[0]).secured(&folder, name, None);
    dial("localhost").open();
    dial("partner.example").open();
    assert!(dial("other.example").read(1).is_err());
    assert_has(refusal(&gateway), "dial a name in its certificate");
}

#[test]
fn an_upstream_may_be_known_by_another_name_than_the_one_that_is_dialled() {
    let (broker, (folder, authority)) = (Broker::up(), certified_folder());
    authority.issue("partner", &["partner.example"]);
    let listener = tls_listener("amqps", "sni = [{ cert = 'partner.pem', key = 'partner.key' }]");
    let inner = before(&broker, &folder, &listener);
    // Neither certificate has this host, and only the name in the hello brings the partner's.
    let url = inner.urls[0].replace("localhost", "127.0.0.1");
    assert!(Peer::dial(&dialling(&folder, &url, TRUST).urls[0]).in_session().attach().is_err());
    let outer = dialling(&folder, &url, &format!("{TRUST}\ntls.server_name = 'partner.example'"));
    Peer::dial(&outer.urls[0]).sender().deliver(b"hello");
    broker.expect(b"hello");
}

#[test]
fn in_band_tls_is_optional_or_required() {
    let (folder, _) = certified_folder();
    let upgrade = |how| tls_listener("amqp", &format!("upgrade = '{how}'"));
    let gateway = folder.gateway(&(upgrade("optional") + &upgrade("required")));
    for url in &gateway.urls {
        let mut client = Peer::dial(url);
        assert_eq!(client.write(TLS).read(8).unwrap(), TLS);
        client.secured(&folder, "localhost", None).open();
    }
    Peer::dial(&gateway.urls[0]).open();
    assert_eq!(Peer::dial(&gateway.urls[1]).write(SASL).rest().unwrap(), TLS);
    assert_has(refusal(&gateway), "did not start TLS");
}

#[test]
fn plain_text_sent_ahead_of_in_band_tls_is_not_taken_as_part_of_it() {
    let (folder, _) = certified_folder();
    let gateway = folder.gateway(&tls_listener("amqp", "upgrade = 'required'"));
    let injected = [TLS, AMQP, &open()].concat();
    assert_eq!(Peer::dial(&gateway.urls[0]).write(&injected).rest().unwrap(), TLS);
    assert_has(refusal(&gateway), "where TLS was expected");
}

#[test]
fn an_upstream_that_declines_in_band_tls_gets_no_login() {
    let (broker, (folder, _)) = (Broker::up(), certified_folder());
    let gateway = dialling(&folder, &broker.url, "tls = { ca = 'ca.pem', upgrade = 'required' }");
    assert!(Peer::dial(&gateway.urls[0]).in_session().attach().is_err());
    assert_has(gateway.logged("cannot connect to an upstream"), "does not offer in-band TLS");
}

#[test]
fn a_wrong_protocol_gets_one_log_line_and_a_probe_none() {
    let (folder, _) = certified_folder();
    let websocket = PLAIN_LISTENER.replace("amqp", "ws");
    let gateway =
        folder.gateway(&[PLAIN_LISTENER, &tls_listener("amqps", ""), &websocket].concat());
    gateway.urls.iter().for_each(|url| drop(Peer::dial(url)));
    Peer::dial(&gateway.urls[1]).secured(&folder, "localhost", None).finish_handshake();

    let long_request = [&b"POST / HTTP/1.1\r\n\r\n"[..], &[b'x'; 100_000]].concat();
    let mistakes: [(usize, &[u8], &[u8], &str); 5] = [
        (0, &long_request, SASL, "HTTP"),
        (0, b"AMQP\x00\x00\x09\x01", SASL, "0-9-1"),
        (0, b"PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n", SASL, "proxy_protocol = true"),
        (1, SASL, b"", "plain AMQP where TLS"),
        (2, SASL, b"HTTP/1.1 400", "plain AMQP came where HTTP"),
    ];
    for (listener, sent, answer, line) in mistakes {
        let received = Peer::dial(&gateway.urls[listener]).write(sent).rest().unwrap();
        assert!(received.starts_with(answer), "{}", received.escape_ascii());
        assert_has(gateway.process.stderr.wait_for(""), line);
    }
    gateway.process.signal(Signal::TERM);
    assert!(!gateway.process.finish().stderr.contains("refused"));
}

#[test]
fn a_proxy_header_is_required_and_its_address_is_the_one_that_counts() {
    let (folder, _) = certified_folder();
    let listener = tls_listener("amqps", "")
        .replace("[listener.tls]", "proxy_protocol = true\n[listener.tls]");
    let gateway = folder.gateway(&(listener + "[limits]\nconnections_per_address = 1"));
    let after = |header: &[u8]| {
        let mut client = Peer::dial(&gateway.urls[0]);
        client.write(header);
        client.secured(&folder, "localhost", None)
    };
    let _first = after(b"PROXY TCP4 192.0.2.1 192.0.2.9 1000 5671\r\n").in_session();
    let _second = after(b"PROXY TCP6 2001:db8::1 2001:db8::9 1000 5671\r\n").in_session();
    let binary =
        b"\r\n\r\n\0\r\nQUIT\n\x21\x11\x00\x0c\xc0\x00\x02\x01\xc0\x00\x02\x09\x03\xe9\x16\x27";
    assert_has(after(binary).open().closed(), "connections_per_address");
    assert_eq!(refusal(&gateway)["peer"], "192.0.2.1:1001");

    assert!(after(b"").read(1).is_err());
    assert_has(refusal(&gateway), "no PROXY header");
}

#[test]
fn an_upstream_is_reached_through_an_http_proxy() {
    let (broker, (folder, _)) = (Broker::up(), certified_folder());
    let inner = before(&broker, &folder, &tls_listener("wss", ""));
    let (proxy, requests) = http_proxy(port(&inner.urls[0]));
    let through = |password| {
        let proxy =
            format!("proxy = {{ url = '{proxy}', username = 'gw', password = '{password}' }}");
        dialling(&folder, &inner.urls[0], &format!("{TRUST}\n{proxy}"))
    };
    Peer::dial(&through("right").urls[0]).sender().deliver(b"hello");
    let expected = format!("CONNECT localhost:{} HTTP/1.1", port(&inner.urls[0]));
    assert_eq!(requests.recv().unwrap(), expected);

    let refused = through("wrong");
    assert_has(Peer::dial(&refused.urls[0]).in_session().attach().unwrap_err(), "HTTP proxy");
    let line = refused.logged("cannot connect to an upstream").to_string();
    assert!(line.contains("407") && !line.contains("wrong"), "{line}");
}

/// Tunnels to one loopback port for the login `gw:right`. Returns its URL and the request lines.
fn http_proxy(target: u16) -> (String, Receiver<String>) {
    let (listener, (sender, requests)) = (TcpListener::bind("127.0.0.1:0").unwrap(), channel());
    let url = format!("http://{}", listener.local_addr().unwrap());
    let tunnel = move |mut near: TcpStream| {
        let lines = BufReader::new(&near).lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let _ = sender.send(head.first().cloned().unwrap_or_default());
        if !head.contains(&"Proxy-Authorization: Basic Z3c6cmlnaHQ=".into()) {
            return near.write_all(b"HTTP/1.1 407 Who are you\r\n\r\n");
        }
        let far = TcpStream::connect(("127.0.0.1", target))?;
        near.write_all(b"HTTP/1.0 200 Connection established\r\n\r\n")?;
        for (mut from, mut to) in [(near.try_clone()?, far.try_clone()?), (far, near)] {
            thread::spawn(move || io::copy(&mut from, &mut to));
        }
        Ok(())
    };
    thread::spawn(move || listener.incoming().try_for_each(|near| tunnel(near?)));
    (url, requests)
}
