use super::parse;
use crate::address::{Address, ErrorKind, Scheme};

/// Every address in the specification, with its host, scope and path.
const SPECIFICATION: &[[&str; 4]] = &[
    ["amqps://sea-2.example.com/", "sea-2.example.com", "", ""],
    ["amqps://sea-1.example.com/queue1", "sea-1.example.com", "", "queue1"],
    ["amqps://weu-1.example.com/(europe.amqp.org)/", "weu-1.example.com", "europe.amqp.org", ""],
    ["amqp:(world.example.com)", "", "world.example.com", ""],
    ["amqp://endpoint.example.com/(site-b.contoso.com)/queue?sec-token=...", HOST, B, "queue"],
    ["myqueue", "", "", "myqueue"],
    ["amqp:myqueue", "", "", "myqueue"],
    ["/(site.example.com)/foo/bar/thing", "", "site.example.com", "foo/bar/thing"],
    ["amqps://onramp.example.com/(site.net)/target", "onramp.example.com", "site.net", "target"],
    ["amqp://service.org", "service.org", "", ""],
    ["amqp://endpoint.example.com", HOST, "", ""],
    ["amqp://endpoint.example.com:15671", HOST, "", ""],
    ["amqp://endpoint.example.com/queue", HOST, "", "queue"],
    ["amqp://endpoint.example.com/area/queue", HOST, "", "area/queue"],
    ["amqp://endpoint.example.com:15671/?access_token={token}", HOST, "", ""],
    ["amqp://endpoint.example.com/(site-a.contoso.com)/", HOST, "site-a.contoso.com", ""],
    ["amqp://endpoint.example.com/(site-b.contoso.com)/queue", HOST, B, "queue"],
    ["amqp://endpoint.example.com/(site-c.contoso.com)/area/mailbox", HOST, C, "area/mailbox"],
    ["amqp:(site-c.contoso.com)/area/mailbox", "", C, "area/mailbox"],
    ["amqp:(site-b.contoso.com)/queue", "", B, "queue"],
    ["amqp:/queue", "", "", "queue"],
    ["amqp:/area/mailbox", "", "", "area/mailbox"],
    ["amqp:queue", "", "", "queue"],
    ["(site-c.contoso.com)/area/mailbox", "", C, "area/mailbox"],
    ["(site-b.contoso.com)/queue", "", B, "queue"],
    ["/queue", "", "", "/queue"],
    ["/area/mailbox", "", "", "/area/mailbox"],
    ["queue", "", "", "queue"],
];
const HOST: &str = "endpoint.example.com";
const B: &str = "site-b.contoso.com";
const C: &str = "site-c.contoso.com";

#[test]
fn every_example_of_the_specification_parses_and_prints_unchanged() {
    for &[text, host, scope, path] in SPECIFICATION {
        let address = parse(text);
        assert_eq!(address.endpoint().map_or("", |endpoint| endpoint.host()), host, "{text}");
        assert_eq!(address.scope().unwrap_or_default(), scope, "{text}");
        assert_eq!(address.path(), path, "{text}");
        assert_eq!(address.to_string(), text);
    }
}

#[test]
fn every_element_can_be_read() {
    let address =
        parse("WSS://m%65:p%40ss:2@[2001:db8::1]:8443/(A.b)/x/y%2Fz?amqp:n=1&k=a%20b+c#f%21");
    let endpoint = address.endpoint().unwrap();
    assert_eq!(address.scheme(), Some(Scheme::Wss));
    assert_eq!(endpoint.user().unwrap(), "me");
    assert_eq!(endpoint.password().unwrap(), "p@ss:2");
    assert_eq!((endpoint.host(), address.port()), ("[2001:db8::1]", Some(8443)));
    assert_eq!(address.scope(), Some("A.b"));
    assert_eq!(address.segments().collect::<Vec<_>>(), ["x", "y/z"]);
    assert_eq!(address.parameter("amqp:n").unwrap(), "1");
    assert_eq!(address.parameter("k").unwrap(), "a b+c");
    assert_eq!(address.fragment().unwrap(), "f!");
}

#[test]
fn the_port_defaults_by_scheme() {
    let texts = ["amqp://h", "amqps://h:", "ws://h", "wss://h", "//h", "amqp:q", "scope:(s)/q"];
    let ports = [Some(5672), Some(5671), Some(80), Some(443), None, None, None];
    assert_eq!(texts.map(|text| parse(text).port()), ports);
}

#[test]
fn only_a_whole_first_segment_is_a_scope() {
    for text in ["a/(s)/b", "(s)x/b", "(s/b)", "(a)(b)/c", "%28s%29/b", "amqp://h//(s)/b", "/()/b"]
    {
        assert_eq!(parse(text).scope(), None, "{text}");
        assert_eq!(parse(text).to_string(), text);
    }
}

#[test]
fn equality_ignores_only_spelling() {
    assert_eq!(parse("AMQP:/(s)/"), parse("amqp:(s)"));
    assert_eq!(parse("/()/q"), parse("q"));
    assert_ne!(parse("/q"), parse("q"));
    assert_ne!(parse("a%2Fb"), parse("a/b"));
}

#[test]
fn errors_point_at_the_offending_character() {
    use ErrorKind::*;
    // The character at fault is the one after the bar.
    for (marked, kind) in [
        ("|http://host/q", UnknownScheme),
        ("|a::b", UnknownScheme),
        ("1a|:b", UnexpectedCharacter),
        ("a| b:c", UnexpectedCharacter),
        ("my| queue", UnexpectedCharacter),
        ("100|%", InvalidEscape),
        ("amqp://ho| st/", UnexpectedCharacter),
        ("amqp://u|%zz@host/", InvalidEscape),
        ("amqp://a@b|@c/", UnexpectedCharacter),
        ("amqp://host:|65536/", InvalidPort),
        ("amqp://host:56|x/", UnexpectedCharacter),
        ("amqp://[|::1::2]/", InvalidIpv6Address),
        ("scope://|host/(s)/q", UnexpectedEndpoint),
        ("amqp://host/(a|:b)/q", UnexpectedCharacter),
        ("(a|@b)/q", UnexpectedCharacter),
        ("/(s)/|é", UnexpectedCharacter),
        ("amqp:/a|{b}", UnexpectedCharacter),
        ("/(s)/q?a=|%4", InvalidEscape),
        ("q?a=b|\n", UnexpectedCharacter),
        ("q?a#b|#", UnexpectedCharacter),
    ] {
        let error = marked.replace('|', "").parse::<Address>().unwrap_err();
        assert_eq!((error.kind(), Some(error.position())), (kind, marked.find('|')), "{marked}");
    }
}

#[test]
fn debug_hides_secrets() {
    let address = parse("amqps://me:secret@host/(s)/q?token=secret&secret&secret==");
    assert_eq!(format!("{address:?}"), "Address(amqps://***@host/(s)/q?token=***&***&***)");
}
