mod inbound;
mod outbound;

use super::Exchange;
use super::sasl::Sasl;

const AMQP: &[u8] = b"AMQP\x00\x01\x00\x00";
const TLS: &[u8] = b"AMQP\x02\x01\x00\x00";
const SASL: &[u8] = b"AMQP\x03\x01\x00\x00";

fn frame(sasl: Sasl) -> Vec<u8> {
    let mut exchange = Exchange::default();
    exchange.write_frame(sasl);
    exchange.take_output()
}

fn mechanisms(names: &[&str]) -> Vec<u8> {
    frame(Sasl::Mechanisms(names.iter().map(|&name| name.into()).collect()))
}

fn outcome(code: u8) -> Vec<u8> {
    frame(Sasl::Outcome { code, data: None })
}

fn only_frame(bytes: &[u8]) -> Sasl {
    let mut exchange = Exchange::default();
    exchange.receive(bytes);
    let sasl = exchange.read_frame().unwrap().unwrap();
    assert_eq!(exchange.take_rest(), b"");
    sasl
}
