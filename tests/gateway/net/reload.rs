use std::fs;
use std::net::TcpStream;
use std::os::unix::fs::symlink;

use super::broker::Broker;
use super::peer::*;
use super::*;

const RELOADED: &str = "reloaded the configuration";
const FAILED: &str = "the reload failed, so the old configuration stays";

fn routed_to(broker: &Broker) -> String {
    PLAIN_LISTENER.to_owned() + &upstream(&[&broker.url], "")
}

fn listener_on(url: &str) -> String {
    PLAIN_LISTENER.replace(":0", &format!(":{}", port(url)))
}

#[test]
fn new_links_follow_a_new_route() {
    let (old, new, folder) = (Broker::up(), Broker::up(), Folder::new());
    let gateway = folder.gateway(&routed_to(&old));
    let mut client = Peer::dial(&gateway.urls[0]).sender();
    reload(&folder, &gateway, &routed_to(&new));
    gateway.logged(RELOADED);
    client.deliver(b"as before");
    old.expect(b"as before");
    Peer::dial(&gateway.urls[0]).sender().deliver(b"after");
    new.expect(b"after");
}

#[test]
fn a_reload_that_fails_anywhere_changes_nothing() {
    let (old, new, folder) = (Broker::up(), Broker::up(), Folder::new());
    let gateway = folder.gateway(&routed_to(&old));
    let faults = [
        ("[limits]\nlinx = 1".into(), "linx"),
        (tls_listener("amqps", ""), "gw.pem"),
        (listener_on(&old.url), "in use"),
        (format!("[admin]\nlisten = '127.0.0.1:{}'", port(&old.url)), "in use"),
        ("[audit]\npath = 'no/such/folder'".into(), "no/such/folder"),
    ];
    for (fault, cause) in faults {
        reload(&folder, &gateway, &(routed_to(&new) + &fault));
        assert_has(gateway.logged(FAILED), cause);
        Peer::dial(&gateway.urls[0]).sender().deliver(cause.as_bytes());
        old.expect(cause.as_bytes());
    }
}

#[test]
fn listeners_come_and_go_and_their_connections_stay() {
    let (broker, folder) = (Broker::up(), Folder::new());
    let route = upstream(&[&broker.url], "");
    let gateway = folder.gateway(&routed_to(&broker));
    let first = &gateway.urls[0];
    let mut client = Peer::dial(first).sender();

    // A new socket, on the port that the old one still holds.
    reload(&folder, &gateway, &(listener_on(first) + &route));
    assert_eq!(port(gateway.logged("listening")["url"].as_str().unwrap()), port(first));

    reload(&folder, &gateway, &(PLAIN_LISTENER.replace("127.0.0.1", "127.0.0.2") + &route));
    let moved = port(gateway.logged("listening")["url"].as_str().unwrap());
    Peer::on(TcpStream::connect(("127.0.0.2", moved)).unwrap()).open();
    // Reloads run one at a time, so the last has closed its sockets by the end of this one.
    gateway.process.signal(Signal::HUP);
    gateway.logged(RELOADED);
    assert!(TcpStream::connect(("127.0.0.1", port(first))).is_err());
    client.deliver(b"still here");
}

#[test]
fn a_new_certificate_serves_new_connections() {
    let (broker, (folder, authority)) = (Broker::up(), certified_folder());
    let gateway = folder.gateway(&(tls_listener("amqps", "") + &upstream(&[&broker.url], "")));
    let dial = |name| Peer::dial(&gateway.urls[0]).secured(&folder, name, None);
    let mut client = dial("localhost").sender();
    authority.issue("gw", &["renewed.example"]);
    gateway.process.signal(Signal::HUP);
    gateway.logged(RELOADED);
    dial("renewed.example").open();
    client.deliver(b"still here");
}

#[test]
fn only_clients_that_lost_their_right_to_be_here_are_cut() {
    let (broker, (folder, authority)) = (Broker::up(), certified_folder());
    let certified = ["ship", "stolen", "delisted"];
    certified.iter().for_each(|name| authority.issue(name, &["localhost"]));
    authority.revoke(&[]);
    let (hash, new_hash) = (password_hash(&folder, "right"), password_hash(&folder, "other"));
    let listener =
        tls_listener("amqps", "client_ca = 'ca.pem'\ncrls = 'ca.crl'\nclient_cert = 'optional'");
    let common = user("kept", &hash) + &upstream(&[&broker.url], "");
    let before = [
        listener.replace("[listener.tls]", "allow_anonymous = true\n[listener.tls]"),
        user("removed", &hash),
        user("changed", &hash),
        user("fleet", "certificates = ['cn:ship', 'cn:stolen', 'cn:delisted']"),
    ];
    let gateway = folder.gateway(&(before.concat() + &common));
    let dial = |name| Peer::dial(&gateway.urls[0]).secured(&folder, "localhost", name);
    let with_password = |name| {
        let mut client = dial(None);
        assert!(client.log_in("PLAIN", &format!("\0{name}\0right")));
        client.sender()
    };
    let [ship, stolen, delisted] = certified.map(|name| dial(Some(name)).sender());
    let untouched = [ship, with_password("kept")];
    let cut = [
        (dial(None).in_session(), "anonymous"),
        (with_password("removed"), "removed"),
        (with_password("changed"), "password has changed"),
        (stolen, "revoked"),
        (delisted, "no longer stands for"),
    ];

    authority.revoke(&["stolen"]);
    let fleet = user("fleet", "certificates = ['cn:ship', 'cn:stolen']");
    reload(&folder, &gateway, &[listener, user("changed", &new_hash), fleet, common].concat());
    for (client, why) in cut {
        let error = client.closed();
        assert!(error.contains("amqp:unauthorized-access") && error.contains(why), "{error}");
    }
    untouched.into_iter().for_each(|mut client| client.deliver(b"still here"));
}

#[test]
fn a_user_removed_in_the_middle_of_its_login_gets_no_link() {
    let (broker, folder) = (Broker::up(), Folder::new());
    let (hash, route) = (password_hash(&folder, "right"), routed_to(&broker));
    let route = route + "[limits]\nhandshake_timeout = '5m'\n";
    let gateway = folder.gateway(&(user("vendor", &hash) + &route));
    let mut client = Peer::dial(&gateway.urls[0]);
    assert!(client.log_in("PLAIN", "\0vendor\0right"));
    reload(&folder, &gateway, &(user("other", &hash) + &route));
    gateway.logged(RELOADED);
    assert_has(client.open().closed(), "removed");
}

#[test]
fn the_swap_of_a_mounted_volume_is_noticed_again_and_again() {
    let (brokers, folder) = ([Broker::up(), Broker::up(), Broker::up()], Folder::new());
    let path = |name: &str| folder.path().join(name);
    let publish = |version: usize, config: &str| {
        fs::create_dir(path(&format!("..{version}"))).unwrap();
        folder.write(&format!("..{version}/onramp.toml"), config);
        symlink(format!("..{version}"), path("..data_tmp")).unwrap();
        fs::rename(path("..data_tmp"), path("..data")).unwrap();
    };
    let watched = |broker| routed_to(broker) + "[gateway]\nwatch = true";
    publish(0, "");
    symlink("..data/onramp.toml", path("onramp.toml")).unwrap();
    let gateway = folder.gateway(&watched(&brokers[0]));

    publish(9, "half a [file");
    gateway.logged(FAILED);
    for (version, broker) in brokers.iter().enumerate().skip(1) {
        publish(version, &watched(broker));
        gateway.logged(RELOADED);
        Peer::dial(&gateway.urls[0]).sender().deliver(b"hello");
        broker.expect(b"hello");
    }
}

#[test]
fn a_hangup_reopens_the_audit_file_even_when_the_reload_fails() {
    let folder = Folder::new();
    let gateway = folder.gateway(&(PLAIN_LISTENER.to_owned() + "[audit]\npath = 'audit.jsonl'"));
    let audit = folder.path().join("audit.jsonl");
    fs::rename(&audit, folder.path().join("rotated")).unwrap();
    reload(&folder, &gateway, "not TOML");
    gateway.logged(FAILED);
    drop(Peer::dial(&gateway.urls[0]).open());
    gateway.process.signal(Signal::TERM);
    gateway.process.finish().output();
    assert_has(fs::read_to_string(audit).unwrap(), "\"login\"");
}
