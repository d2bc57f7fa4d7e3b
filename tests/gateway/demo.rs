//! `onramp demo`, and the clients through it.

use std::net::TcpListener;

use crate::support::{Demo, Folder, Running};

#[test]
fn once_shows_a_reply_from_each_scope_and_exits() {
    let demo = Folder::new().run(&["demo", "--once"]);
    let replies: Vec<_> = demo.output().lines().filter(|line| line.contains("reply:")).collect();
    assert_eq!(
        replies,
        ["  reply: plant.example got: hello", "  reply: office.example got: hello"]
    );
    assert_eq!(demo.stderr, "");
}

#[test]
fn a_port_in_use_is_one_line() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    Folder::new().run(&["demo", "--port", &port]).assert_error(1, "in use");
}

#[test]
fn the_manuals_transcript_is_true() {
    let (demo, folder) = (Demo::start(), Folder::new());
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/commands.md"));
    let page = page.unwrap().replace("amqp://127.0.0.1:5672", &demo.url).replace('\'', "");
    let transcript = page.split("```console\n").nth(1).unwrap().split("```").next().unwrap();
    let steps: Vec<_> =
        transcript.split("$ onramp ").filter_map(|step| step.split_once('\n')).collect();
    assert_eq!(steps.len(), 3);
    for (command, output) in steps {
        assert_eq!(folder.run(&command.split(' ').collect::<Vec<_>>()).output(), output);
    }
}

#[test]
fn each_scope_keeps_its_own_messages_in_order() {
    let (demo, folder) = (Demo::start(), Folder::new());
    let [plant, office] =
        ["plant", "office"].map(|name| format!("{}/({name}.example)/q", demo.url));
    for (url, body) in [(&plant, "1"), (&office, "other"), (&plant, "2")] {
        folder.run(&["send", url, body]).output();
    }
    folder.run(&["send", &demo.url, "--to", "/(plant.example)/q", "3"]).output();
    assert_eq!(folder.run(&["receive", &plant, "--count", "2"]).output(), "1\n2\n");
    assert_eq!(folder.run(&["receive", &plant]).output(), "3\n");
    assert_eq!(folder.run(&["receive", &office]).output(), "other\n");
}

#[test]
fn bytes_cross_unchanged_and_are_escaped_unless_raw() {
    let (demo, folder) = (Demo::start(), Folder::new());
    let url = format!("{}/(plant.example)/q", demo.url);
    let send = |body: &[u8]| Running::start(&mut folder.command(&["send", &url]), body).finish();
    let large: Vec<u8> = (0..300_000).map(|n| (n % 251) as u8).collect();
    send(&large).output();
    assert!(folder.run(&["receive", &url, "--raw"]).stdout == large);

    let follower = Running::start(&mut folder.command(&["receive", &url, "--follow"]), b"");
    for _ in 0..2 {
        send(b"\x1b[2J\xff\n").output();
        assert_eq!(follower.stdout.wait_for("2J"), r"\u001b[2J\xff\u000a");
    }
}

#[test]
fn a_refusal_is_told_in_the_peers_words() {
    let (demo, folder) = (Demo::start(), Folder::new());
    let nowhere = format!("{}/(nowhere.example)/q", demo.url);
    for command in
        [&["send", &nowhere, "x"][..], &["receive", &nowhere], &["request", &nowhere, "x"]]
    {
        folder.run(command).assert_error(1, "(amqp:not-found)");
    }
    let unanswerable = folder.run(&["send", &format!("{}/(plant.example)/echo", demo.url), "x"]);
    unanswerable.assert_error(1, "rejected: a request needs a reply-to (amqp:invalid-field)");
}
