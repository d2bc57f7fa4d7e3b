use super::*;
use crate::address::Address;

fn rows() -> impl Iterator<Item = [&'static str; 3]> {
    let lines = include_str!("addresses.tsv").lines().skip(1);
    lines.map(|line| line.split('\t').collect::<Vec<_>>().try_into().unwrap())
}

#[test]
fn every_listed_address_reaches_its_node() {
    let table = table(&[("*", "amqp://scoped"), ("", "amqp://default")]);
    for [address, scope, node] in rows() {
        let destination = Destination::read(address).unwrap();
        assert_eq!(destination.scope.as_ref().map_or("", Scope::as_str), scope, "{address}");
        let upstream = if scope.is_empty() { "default" } else { "scoped" };
        assert_eq!(sent(&table, address), format!("amqp://{upstream} {node}"), "{address}");
    }
    assert_eq!(rows().count(), 41);
}

#[test]
fn the_library_type_agrees_on_every_listed_uri() {
    let uris =
        rows().filter(|[address, _, node]| !node.contains(['#', '?']) && !address.is_empty());
    let mut compared = 0;
    for (address, scope, node) in
        uris.filter_map(|[a, s, n]| Some((a.parse::<Address>().ok()?, s, n)))
    {
        assert_eq!(Scope::read(address.scope().unwrap_or_default()), Scope::read(scope));
        assert_eq!(address.path(), node);
        compared += 1;
    }
    assert_eq!(compared, 32);
}

#[test]
fn a_scope_has_one_spelling() {
    for address in ["(a.b)", "/(A.B.)", "(a%2Eb)/", "(%41%2eb%2E)/q", "(a.b)?x=1", "ScOpE:/(a.B)/q"]
    {
        assert_eq!(Destination::read(address).unwrap().scope.unwrap().as_str(), "a.b", "{address}");
    }
}

#[test]
fn a_malformed_scope_is_an_error_and_not_a_plain_name() {
    let too_long = format!("({})/q", "a".repeat(254));
    for (address, error) in [
        ("(a..b)/q", ScopeError::EmptyLabel),
        ("(.a)/q", ScopeError::EmptyLabel),
        ("(a..)/q", ScopeError::EmptyLabel),
        ("(a b)/q", ScopeError::Character(' ')),
        ("(*.a)/q", ScopeError::Character('*')),
        ("(a%252Eb)/q", ScopeError::Character('%')),
        ("(a%29%2Fb)/q", ScopeError::Character(')')),
        ("(a%0A)/q", ScopeError::Character('\n')),
        ("(\u{212a})/q", ScopeError::NotAscii),
        (&too_long, ScopeError::TooLong),
    ] {
        assert_eq!(Destination::read(address), Err(error.into()), "{address}");
    }
}

#[test]
fn an_endpoint_is_kept_only_if_well_formed() {
    for (address, expected) in [
        ("AMQPS://u:p@ss@Host/q", Some("amqps://host:5671")),
        ("//host/q", Some("amqp://host:5672")),
        ("ws://[0:0::1]:8080?a=b", Some("ws://[::1]:8080")),
        ("amqp://host:99999/q", None),
        ("amqp://ho st/q", None),
        ("amqp://host#x/q", None),
        ("amqp:///q", None),
        ("scope://host:1/q", None),
    ] {
        let endpoint = Destination::read(address).unwrap().endpoint;
        assert_eq!(endpoint.map(|endpoint| endpoint.to_string()).as_deref(), expected, "{address}");
    }
}

#[test]
fn the_rest_of_a_password_is_never_taken_for_a_node() {
    for address in ["amqp://u:se/cret@host/q", "amqp://u:se?cret@host/q", "//u:/(se)/cret@host"] {
        assert_eq!(Destination::read(address), Err(AddressError::UserInfo), "{address}");
    }
    assert_eq!(Destination::read("amqp://host:1/me@home").unwrap().node, "me@home");
}

#[test]
fn secrets_are_redacted_from_any_text() {
    for (text, shown) in [
        ("amqps://u:secret@host/(s)/q?a=secret&b=secret", "amqps://***@host/(s)/q?a=***&b=***"),
        ("//secret@host", "//***@host"),
        ("amqp://u:sec@ret@host/q", "amqp://***@host/q"),
        ("amqp://u:sec/ret@host/q", "amqp://***@host/q"),
        ("amqp://u:/secret@host/q", "amqp://***@host/q"),
        ("amqp://u:sec?ret@host/q", "amqp://***"),
        ("amqp://host:x/q?a=sec@ret", "amqp://***"),
        ("http://u:secret@host", "http://***@host"),
        ("u:secret@host/q", "***@host/q"),
        ("/(s)/amqp://u:secret@host/q", "/(s)/amqp://***@host/q"),
        ("(bad scope)/q?secret&secret==", "(bad scope)/q?***&***"),
        ("q?a=http://u:secret@host", "q?a=***"),
    ] {
        assert_eq!(redact(text), shown);
    }
    for harmless in
        ["", "me@home", "amqp://host:1/me@home", "temp-queue://ID:h-1:1", "/(s)//a", "q?"]
    {
        assert_eq!(redact(harmless), harmless);
    }
}

#[test]
fn debug_output_has_no_secrets() {
    let address = "amqp://u:secret@host/(s)/q?token=secret";
    let hop = hop(&table(&[("s", "amqp://next/(*)/")]), address);
    let shown = format!("{:?} {hop:?}", Destination::read(address));
    assert!(shown.contains("/(s)/q") && !shown.contains("secret"), "{shown}");
}
