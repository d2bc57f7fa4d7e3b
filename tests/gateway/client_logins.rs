//! The clients over each transport and with each kind of login, through a gateway before the demo.

use crate::authority::Authority;
use crate::support::{Demo, Finished, Folder, Gateway, Running};

const ANSWER: &str = "plant.example got: hello\n";

struct Edge {
    gateway: Gateway,
    folder: Folder,
    _demo: Demo,
}

impl Edge {
    /// With a listener for each of `listeners`: a URL, and any further keys of its `tls`.
    fn start(listeners: &[(&str, Option<&str>)]) -> Self {
        let (demo, folder) = (Demo::start(), Folder::new());
        let authority = Authority::new(folder.path(), "ca");
        authority.issue("gateway", &["localhost"]);
        authority.issue("ship", &[]);
        authority.issue("lost", &[]);
        authority.revoke(&["lost"]);
        folder.write("password", "p@ss/word\r\n");
        let hash = Running::start(&mut folder.command(&["hash-password"]), b"p@ss/word").finish();
        let mut config = format!(
            "route = {{ scope = 'plant.example', target = '{}/(*)/' }}\n\
             user.vendor.password_hash = '{}'\n\
             user.ship.certificates = ['cn:ship', 'cn:lost']\n\
             allow = {{ who = ['vendor', 'ship'], send = '(plant.example)/echo' }}\n",
            demo.url,
            hash.output().trim(),
        );
        for (url, tls) in listeners {
            config += &format!("[[listener]]\nurl = '{url}'\nscope_from_hostname = true\n");
            if let Some(keys) = tls {
                config += &format!("tls = {{ cert = 'gateway.pem', key = 'gateway.key'{keys} }}\n");
            }
        }
        Self { gateway: folder.gateway(&config), folder, _demo: demo }
    }

    /// The listener's URL, with `user` before its host and without its path.
    fn url(&self, listener: usize, user: &str) -> String {
        self.gateway.urls[listener].trim_end_matches("/bus").replace("://", &format!("://{user}"))
    }

    fn ask(&self, listener: usize, user: &str, flags: &str) -> Finished {
        let url = format!("{}/(plant.example)/echo", self.url(listener, user));
        let arguments = ["request", &url, "hello", "--timeout", "2m"].into_iter();
        self.folder.run(&arguments.chain(flags.split_whitespace()).collect::<Vec<_>>())
    }
}

#[test]
fn a_request_crosses_every_transport() {
    let edge = Edge::start(&[
        ("amqps://localhost:0", Some("")),
        ("amqp://localhost:0", Some(", upgrade = 'required'")),
        ("wss://localhost:0/bus", Some("")),
        ("ws://localhost:0/bus", None),
    ]);
    let flags = ["--ca ca.pem", "--ca ca.pem", "--ca ca.pem --ws-path /bus", "--ws-path bus"];
    for (listener, flags) in flags.iter().enumerate() {
        let asked = edge.ask(listener, "vendor@", &format!("--password-file password {flags}"));
        assert_eq!(asked.output(), ANSWER);
    }
}

#[test]
fn a_password_comes_from_the_url_or_a_variable() {
    let edge = Edge::start(&[("amqp://localhost:0", None)]);
    assert_eq!(edge.ask(0, "vendor:p%40ss%2Fword@", "").output(), ANSWER);

    let url = format!("{}/echo", edge.url(0, "vendor@"));
    let mut request =
        edge.folder.command(&["request", &url, "hello", "--hostname", "plant.example"]);
    assert_eq!(
        Running::start(request.env("ONRAMP_PASSWORD", "p@ss/word"), b"").finish().output(),
        ANSWER
    );

    let refused = edge.ask(0, "vendor:hunter2@", "");
    refused.assert_error(1, "password");
    assert!(!refused.stderr.contains("hunter2"));
    edge.ask(0, "", "").assert_error(1, "cannot connect to amqp://localhost:");
}

#[test]
fn certificates_are_checked_both_ways() {
    let edge =
        Edge::start(&[("amqps://localhost:0", Some(", client_ca = 'ca.pem', crls = 'ca.crl'"))]);
    let ship = "--cert ship.pem --key ship.key";
    assert_eq!(edge.ask(0, "", &format!("--ca ca.pem {ship}")).output(), ANSWER);
    edge.ask(0, "", ship).assert_error(1, "set --ca");
    edge.ask(0, "", &format!("--ca ca.pem {ship} --server-name other"))
        .assert_error(1, "--server-name");
    edge.ask(0, "", "--ca ca.pem").assert_error(1, "set --cert and --key");
    edge.ask(0, "", "--ca ca.pem --cert lost.pem --key lost.key").assert_error(1, "Revoked");
}

#[test]
fn advice_names_flags_and_not_keys() {
    let edge = Edge::start(&[
        ("amqp://localhost:0", None),
        ("ws://localhost:0/bus", None),
        ("amqp://localhost:0", Some(", upgrade = 'required'")),
    ]);
    edge.ask(0, "", "").assert_error(1, "USER@");
    edge.ask(0, "vendor:wrong@", "").assert_error(1, "check the user and password");
    edge.ask(1, "", "").assert_error(1, "--ws-path");
    edge.ask(2, "", "").assert_error(1, "give --ca");

    let listener =
        "[[listener]]\nurl = 'amqps://localhost:0'\ntls = { cert = 'ca.pem', key = 'ca.key' }";
    let self_signed = edge.folder.gateway(listener);
    Authority::new(edge.folder.path(), "other");
    let url = format!("{}/q", self_signed.urls[0]);
    edge.folder.run(&["send", &url, "hello", "--ca", "other.pem"]).assert_error(1, "self-signed");
}
