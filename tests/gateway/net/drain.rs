use std::net::TcpStream;

use super::broker::Broker;
use super::peer::*;
use super::*;

const FORCED: &str = "amqp:connection:forced";

fn with_work_in_flight(broker: &Broker, folder: &Folder, timeout: &str) -> (Gateway, Peer) {
    let keys =
        format!("[gateway]\ndrain_timeout = '{timeout}'\n[limits]\nhandshake_timeout = '1h'\n");
    let gateway = folder.gateway(&(keys + PLAIN_LISTENER + &upstream(&[&broker.url], "")));
    let mut client = Peer::dial(&gateway.urls[0]).sender();
    client.send(b"in flight");
    broker.expect(b"in flight");
    (gateway, client)
}

#[test]
fn work_in_flight_ends_and_then_the_process_does() {
    let (broker, folder) = (Broker::up(), Folder::new());
    let held = broker.hold_outcomes();
    let (gateway, mut busy) = with_work_in_flight(&broker, &folder, "1h");
    let url = &gateway.urls[0];
    let (idle, mut late, mut silent) = (Peer::dial(url).sender(), Peer::dial(url), Peer::dial(url));
    assert!(late.log_in("ANONYMOUS", "") && silent.log_in("ANONYMOUS", ""));

    gateway.process.signal(Signal::TERM);
    gateway.logged("draining");
    assert!(TcpStream::connect(("127.0.0.1", port(url))).is_err());
    assert_has(idle.closed(), FORCED);
    assert_has(late.open().closed(), FORCED);

    drop(held);
    busy.accepted();
    assert_has(busy.closed(), FORCED);
    assert_eq!(gateway.process.finish().code, Some(0));
}

#[test]
fn the_deadline_or_a_second_signal_ends_the_wait_and_invents_no_outcome() {
    for (timeout, second) in [("100ms", None), ("1h", Some(Signal::INT))] {
        let (broker, folder) = (Broker::up(), Folder::new());
        let _held = broker.hold_outcomes();
        let (gateway, mut client) = with_work_in_flight(&broker, &folder, timeout);
        gateway.process.signal(Signal::INT);
        gateway.logged("draining");
        second.into_iter().for_each(|signal| gateway.process.signal(signal));
        assert_has(format!("{:?}", client.expect(CLOSE)), FORCED);
        assert_eq!(gateway.process.finish().code, Some(0));
    }
}

#[test]
fn a_port_in_use_is_one_line() {
    let taken = Broker::up();
    let finished = Folder::new().run(&["run", "--listen", &taken.url]);
    finished.assert_error(1, &format!("cannot listen on 127.0.0.1:{}", port(&taken.url)));
}
