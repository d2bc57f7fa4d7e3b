use std::io::ErrorKind;

use super::broker::Broker;
use super::peer::*;
use super::*;

const FAILING: &str = "cannot connect to an upstream";
const BACK: &str = "an upstream is back";

fn gateway(folder: &Folder, brokers: &[&Broker], keys: &str) -> Gateway {
    let urls: Vec<_> = brokers.iter().map(|broker| broker.url.as_str()).collect();
    folder.gateway(&(PLAIN_LISTENER.to_owned() + &upstream(&urls, keys)))
}

#[track_caller]
fn assert_next_client_reaches(gateway: &Gateway, broker: &Broker) {
    Peer::dial(&gateway.urls[0]).sender().deliver(b"hello");
    broker.expect(b"hello");
}

#[test]
fn the_first_url_that_is_up_is_used() {
    let (first, second, folder) = (Broker::down(), Broker::up(), Folder::new());
    let gateway = gateway(&folder, &[&first, &second], "");
    assert_next_client_reaches(&gateway, &second);
    assert_eq!(gateway.logged(FAILING)["url"], first.url);
    first.start();
    assert_eq!(gateway.logged(BACK)["url"], first.url);
    assert_next_client_reaches(&gateway, &first);
}

fn open_and_close(condition: &str) -> Vec<u8> {
    let error = described(0x1d, vec![serde_amqp::Value::Symbol(condition.into())]);
    [open(), frame(0, CLOSE, vec![error])].concat()
}

#[test]
fn a_url_that_takes_logins_and_no_open_is_down_until_it_opens() {
    for (refusal, why) in [(open_and_close("x:standby"), "x:standby"), (vec![], "did not answer")] {
        let (first, second, folder) = (Broker::up(), Broker::up(), Folder::new());
        first.refuse_with(Some(refusal));
        let gateway = gateway(&folder, &[&first, &second], "[limits]\nhandshake_timeout = '3s'");
        assert!(Peer::dial(&gateway.urls[0]).in_session().attach().is_err());
        assert_has(gateway.logged(FAILING), why);
        // The client's, the probe's that found it out, and one retry's.
        (0..3).for_each(|_| first.await_open());
        assert_next_client_reaches(&gateway, &second);
        first.refuse_with(None);
        assert_eq!(gateway.logged(BACK)["url"], first.url);
        assert_next_client_reaches(&gateway, &first);
    }
}

#[test]
fn a_url_that_refuses_one_users_open_stays_up() {
    let (first, second, folder) = (Broker::up(), Broker::up(), Folder::new());
    first.refuse_with(Some(open_and_close("amqp:unauthorized-access")));
    let gateway = gateway(&folder, &[&first, &second], "");
    for _ in 0..10 {
        assert_has(Peer::dial(&gateway.urls[0]).in_session().attach().unwrap_err(), "unauthorized");
    }
}

#[test]
fn urls_that_are_up_take_turns() {
    let (brokers, folder) = ([Broker::up(), Broker::down(), Broker::up()], Folder::new());
    let gateway = gateway(&folder, &brokers.each_ref(), "balance = 'round-robin'");
    [0, 2, 0, 2].into_iter().for_each(|turn| assert_next_client_reaches(&gateway, &brokers[turn]));
}

#[test]
fn while_all_are_down_clients_get_the_cause_and_the_log_one_line() {
    let (broker, folder) = (Broker::down(), Folder::new());
    let gateway = gateway(&folder, &[&broker], "");
    let mut client = Peer::dial(&gateway.urls[0]).in_session();
    for _ in 0..3 {
        let error = client.attach().unwrap_err();
        assert!(error.contains("refused") && !error.contains("127.0.0.1"), "{error}");
    }
    assert_has(gateway.logged(FAILING), "check that it is running");
    broker.start();
    assert_has(gateway.process.stderr.wait_for(&broker.url), BACK);
    assert_eq!(client.attach(), Ok(()));
}

#[test]
fn a_url_that_never_answers_times_out() {
    let (silent, folder) = (Broker::down(), Folder::new());
    let _backlog = silent.listen();
    let gateway = gateway(&folder, &[&silent], "connect_timeout = '50ms'");
    assert_has(Peer::dial(&gateway.urls[0]).in_session().attach().unwrap_err(), "in time");
    assert_has(gateway.logged(FAILING), "connect_timeout");
}

#[test]
fn a_silent_url_is_found_out_even_if_its_client_has_left() {
    let (silent, folder) = (Broker::down(), Folder::new());
    let listener = silent.listen();
    let gateway = gateway(&folder, &[&silent], "connect_timeout = '2s'");
    let mut client = Peer::dial(&gateway.urls[0]).in_session();
    client.ask_to_attach();
    let _dial = listener.accept().unwrap();
    drop(client);
    assert_has(gateway.logged(FAILING), "no answer");
}

#[test]
fn a_crowd_of_clients_makes_only_so_many_dials_at_once() {
    let (broker, folder) = (Broker::down(), Folder::new());
    let listener = broker.listen();
    let patience = "[limits]\nhandshake_timeout = '5m'\nanswer_timeout = '5m'";
    let keys = format!("concurrent_dials = 2\nconnect_timeout = '5m'\n{patience}");
    let gateway = gateway(&folder, &[&broker], &keys);
    let mut clients = [(); 6].map(|()| Peer::dial(&gateway.urls[0]).in_session());
    for client in &mut clients {
        client.ask_to_attach().write(&begin(1, None)).expect(BEGIN);
    }
    let dials = [(); 2].map(|()| listener.accept().unwrap().0);
    listener.set_nonblocking(true).unwrap();
    assert_eq!(listener.accept().unwrap_err().kind(), ErrorKind::WouldBlock);

    listener.set_nonblocking(false).unwrap();
    dials.into_iter().for_each(|dial| broker.service.serve(Peer::on(dial)));
    broker.start();
    clients.iter_mut().for_each(|client| assert_eq!(client.attached(), Ok(())));
}

#[test]
fn an_untrusted_upstream_is_named_in_the_log_alone() {
    let (folder, _) = certified_folder();
    Authority::new(folder.path(), "other");
    let inner = folder.gateway(&tls_listener("amqps", ""));
    let cases = [
        ("tls.ca = 'other.pem'", "set tls.ca"),
        ("tls = { ca = 'ca.pem', server_name = 'b.example' }", "set tls.server_name"),
    ];
    for (keys, advice) in cases {
        let outer =
            folder.gateway(&(PLAIN_LISTENER.to_owned() + &upstream(&[&inner.urls[0]], keys)));
        let error = Peer::dial(&outer.urls[0]).in_session().attach().unwrap_err();
        assert!(error.contains("certificate") && !error.contains("localhost"), "{error}");
        assert_has(outer.logged(FAILING), advice);
    }
}
