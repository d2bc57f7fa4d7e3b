//! How `send`, `receive` and `request` fail: with an exit code and one line.

use std::net::TcpListener;

use crate::peer;
use crate::support::Folder;

const REFUSAL: &str = r"no\u000a\u001b[2J (amqp:not-allowed)";

#[test]
fn send_succeeds_only_if_the_message_is_accepted() {
    let url = peer::start();
    let cases = [
        ("reject", format!("the message was rejected: {REFUSAL}")),
        ("release", "the message was released".into()),
        ("modify", "it was not accepted".into()),
        ("detach", format!("cannot tell whether the message arrived: {REFUSAL}")),
        ("vanish", "cannot tell whether the message arrived: the ".into()),
    ];
    for (node, expected) in cases {
        let sent =
            Folder::new().run(&["send", &format!("{url}/{node}"), "hello", "--timeout", "2m"]);
        sent.assert_error(1, &expected);
        assert_eq!(sent.stdout, b"");
    }
}

#[test]
fn receive_prints_what_came_before_the_link_was_ended() {
    let received = Folder::new().run(&["receive", &format!("{}/q", peer::start()), "--follow"]);
    received.assert_error(1, &format!("cannot receive: {REFUSAL}"));
    assert_eq!(received.stdout, b"only\n");
}

#[test]
fn a_peer_that_never_answers_is_given_up_on() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("amqp://u:hunter2@{}/q?token=hunter2", silent.local_addr().unwrap());
    let sent = Folder::new().run(&["send", &url, "hello", "--timeout", "50ms"]);
    sent.assert_error(1, "raise --timeout");
    assert!(!sent.stderr.contains("hunter2"));
}

#[test]
fn bad_usage_exits_with_2_before_anything_is_dialled() {
    let unused = TcpListener::bind("127.0.0.1:0").unwrap();
    let place = unused.local_addr().unwrap().to_string();
    let cases = [
        ("send HERE/q hello", "starts with amqp://"),
        ("send /(plant)/q hello", "starts with amqp://"),
        ("send amqp://HERE hello", "name a node"),
        ("receive amqp://HERE/", "name a node"),
        ("request amqp://u@HERE/q hello", "needs a password"),
        ("send amqp://HERE/q hello --password-file p", "needs a user"),
        ("send amqps://HERE/q hello --ca absent", "cannot read absent"),
        ("send ws://HERE/q hello --ca absent", "use wss://"),
        ("send amqp://HERE/q hello --ws-path /x", "needs a ws://"),
    ];
    for (line, expected) in cases {
        let line = line.replace("HERE", &place);
        Folder::new().run(&line.split(' ').collect::<Vec<_>>()).assert_error(2, expected);
    }
    unused.set_nonblocking(true).unwrap();
    assert!(unused.accept().is_err());
}

#[test]
fn a_client_that_fails_still_closes_its_connection() {
    let folder = Folder::new();
    let gateway = folder.gateway("log.level = 'debug'\n[[listener]]\nurl = 'amqp://127.0.0.1:0'");
    let url = format!("{}/(nowhere)/q", gateway.urls[0]);
    for arguments in [&["send", &url, "hello"][..], &["receive", &url], &["request", &url, "hello"]]
    {
        folder.run(arguments).assert_error(1, "amqp:not-found");
        let line = gateway.process.stderr.wait_for("\"message\":\"a connection ");
        assert!(line.contains("a connection closed"), "{line}");
    }
}
