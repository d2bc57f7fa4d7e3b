use super::parse;
use crate::address::{Endpoint, Error, ErrorKind, Scheme};

fn fault(result: Result<(), Error>) -> (ErrorKind, usize) {
    let error = result.unwrap_err();
    (error.kind(), error.position())
}

#[test]
fn a_refused_value_changes_nothing() {
    use ErrorKind::*;
    let text = "amqp://host/(s)/q?a=1";
    let mut address = parse(text);
    assert_eq!(fault(address.set_scheme(Some(Scheme::Scope))), (UnexpectedEndpoint, 0));
    assert_eq!(fault(address.set_scope(Some("a)/b"))), (UnexpectedCharacter, 1));
    assert_eq!(fault(address.set_path("q?a=2")), (UnexpectedCharacter, 1));
    assert_eq!(fault(address.set_query(Some("a=%"))), (InvalidEscape, 2));
    assert_eq!(fault(address.set_parameter("AMQP:a", "2")), (ReservedParameter, 0));
    assert_eq!(address.to_string(), text);

    let endpoint = address.endpoint().cloned();
    assert_eq!(fault(parse("scope:q").set_endpoint(endpoint)), (UnexpectedEndpoint, 0));
}

#[test]
fn a_parameter_is_replaced_or_removed_and_the_others_stay_as_written() {
    let mut address = parse("q?a=1&amqp:b={x}&%61=3");
    address.set_parameter("a", "4=5").unwrap();
    assert_eq!(address.to_string(), "q?amqp:b={x}&a=4%3D5");
    address.remove_parameter("amqp:b");
    address.remove_parameter("a");
    assert_eq!(address.to_string(), "q");
}

#[test]
fn an_endpoint_changes_piece_by_piece() {
    let mut endpoint: Endpoint = "u:p@old:1".parse().unwrap();
    for (host, position) in [("new:2", 3), ("u@new", 1), ("new/q", 3), ("[::1]:", 5)] {
        assert_eq!(fault(endpoint.set_host(host)), (ErrorKind::UnexpectedCharacter, position));
    }
    endpoint.set_host("[::1]").unwrap();
    endpoint.set_port(None);
    assert_eq!(endpoint.to_string(), "u:p@[::1]");
    endpoint.remove_credentials();
    assert_eq!(endpoint.to_string(), "[::1]");
}

#[test]
fn a_path_never_turns_into_another_element() {
    for (text, bare) in [
        ("amqp://h//(s)/q", "/()//(s)/q"),
        ("amqp://h///evil/q", "/()///evil/q"),
        ("amqp://h/amqp:q", "/()/amqp:q"),
    ] {
        let mut address = parse(text);
        address.set_scheme(None).unwrap();
        address.set_endpoint(None).unwrap();
        assert_eq!(address.to_string(), bare);
    }
}
