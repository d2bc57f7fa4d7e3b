use proptest::{
    collection::vec,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

use super::*;

/// Names that some broker, or a gateway behind this one, reads as reaching past `open`.
const TRICKS: &[&str] = &[
    "open,secret",
    "open::secret",
    "open.#",
    "open.*",
    "open.>",
    "open/+/x",
    "open.+",
    "open?x=1",
    "open%2Csecret",
    "open%252Csecret",
    "open%2F..%2Fsecret",
    "open/../secret",
    "open/./x",
    "open/..",
    r"open\..\secret",
    "open/%2e%2e/secret",
    "open/$management",
    "open\0",
    "open\nsecret",
];

#[test]
fn every_spelling_of_an_address_gets_the_same_answer() {
    for spelling in [
        "(a.public)/{}",
        "/(A.PUBLIC.)/{}",
        "/(a%2Epublic)/{}",
        "amqp:(a.public)/{}",
        "SCOPE:/(a.public)/{}",
        "amqps://u:p@vault/(a.public)/{}",
        "//host/(a.public)/{}?x=/open/y",
    ] {
        assert!(allows("(*.Public)/open/*", &spelling.replace("{}", "open/x")), "{spelling}");
        assert!(!allows("(*.Public)/open/*", &spelling.replace("{}", "secret")), "{spelling}");
    }
}

#[test]
fn only_the_scope_that_is_routed_counts() {
    for address in [
        "amqp://a.public/q",
        "amqp://a.public/(vault)/q",
        "amqp://(a.public)/(vault)/q",
        "(vault)/(a.public)/q",
        "(vault)/q?(a.public)/q",
        "(a.public.vault)/q",
        "(apublic)/q",
        "(public)/q",
        "%28a.public%29/q",
        "q",
    ] {
        assert!(!allows("(*.public)/*", address), "{address}");
    }
}

#[test]
fn an_alias_grants_nothing_by_itself() {
    assert!(!allows("(*.public)/*", "(door.public)/q"));
    assert!(!allows("(door.public)/*", "(door.public)/q"));
    assert!(allows("(vault)/*", "(door.public)/q"));
}

#[test]
fn the_default_route_is_opened_only_by_name() {
    for address in ["q", "amqp:/q", "/()/q", "/(dmz.public)/q"] {
        assert!(
            ["q", "()/q", "(DMZ.public)/q"].iter().all(|pattern| allows(pattern, address)),
            "{address}"
        );
        assert!(
            !["(*)/*", "(*.public)/*"].iter().any(|pattern| allows(pattern, address)),
            "{address}"
        );
    }
    assert!(!allows("*", "(s)/q"));
}

#[test]
fn a_node_matches_whole_and_byte_for_byte() {
    assert!(
        ["Open", "open ", "open/", "/open", "%6Fpen", "opened"]
            .iter()
            .all(|node| !allows("open", node))
    );
    assert!(!allows("ab*bc", "abc"));
    assert!(!allows("a*b*b", "ab"));
}

#[test]
fn a_wildcard_matches_any_ordinary_text() {
    for node in [
        "",
        "a/b.c",
        "my queue",
        "c++",
        "a:b",
        "100%",
        "a$",
        "...",
        "a..b",
        "a/(s)/b",
        "queue://a",
        "bücher",
    ] {
        assert!(allows("(s)/*", &format!("(s)/{node}")), "{node}");
    }
}

#[test]
fn no_wildcard_matches_what_a_broker_reads_into_a_name() {
    for name in TRICKS {
        for pattern in
            ["*", "open*", "*secret", "o*n*", "open/*", "open.*", "open:*", "*:*", "*.*", "open%*"]
        {
            assert!(!allows(pattern, name), "{pattern} allows {name:?}");
        }
    }
    assert!(!allows("*.open", "secret?.open"));
    assert!(!allows("*2Fopen", "secret%2Fopen"));
}

#[test]
fn any_such_name_can_be_allowed_literally() {
    for name in TRICKS {
        assert!(allows(&name.replace('\\', r"\\").replace('*', r"\*"), name), "{name:?}");
    }
    assert!(!allows(r"open.\*", "open.x"));
}

#[test]
fn a_special_character_in_a_pattern_allows_just_that_one() {
    for (pattern, allowed, refused) in [
        ("open::*", "open::a", "open::a::b"),
        ("open.*.#", "open.a.#", "open.#.#"),
        ("open*,open*", "open1,open2", "open1,open2,secret"),
        ("*%2F*", "a%2Fb", "a%2Fb%2Fc"),
        ("*?exclusive=true", "a?exclusive=true", "a?b?exclusive=true"),
    ] {
        assert!(allows(pattern, allowed) && !allows(pattern, refused), "{pattern}");
    }
}

#[test]
fn a_dot_segment_or_nested_address_matches_no_pattern_with_a_wildcard() {
    for (pattern, node) in [
        ("a/..*", "a/../b"),
        ("*%2F*", "..%2Fb"),
        ("*", "(vault)/q"),
        ("*", "/(vault)/q"),
        ("*", "//h/(vault)/q"),
        ("*q", "amqp:(vault)/q"),
        ("(*", "(vault)"),
    ] {
        assert!(
            !allows(&format!("(s)/{pattern}"), &format!("(s)/{node}")),
            "{pattern} allows {node}"
        );
    }
}

/// With backtracking this would not end.
#[test]
fn many_wildcards_are_matched_in_one_pass() {
    let (pattern, name) = ("*a".repeat(100) + "*b*", "a".repeat(10_000));
    assert!(!allows(&pattern, &name));
    assert!(allows(&pattern, &(name + "b")));
}

/// Tries every split. In the names below only a comma is special.
fn model(pattern: &[u8], name: &[u8]) -> bool {
    match (pattern, name) {
        ([b'*', rest @ ..], _) if model(rest, name) => true,
        ([b'*', ..], [first, name @ ..]) => *first != b',' && model(pattern, name),
        ([wanted, rest @ ..], [first, name @ ..]) => wanted == first && model(rest, name),
        _ => pattern.is_empty() && name.is_empty(),
    }
}

fn text(alphabet: &'static [u8]) -> impl Strategy<Value = String> {
    vec(select(alphabet), 1..7).prop_map(|bytes| String::from_utf8(bytes).unwrap())
}

proptest! {
    #![proptest_config(Config {
        cases: 4000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default()
    })]

    #[test]
    fn matching_agrees_with_trying_every_split(pattern in text(b"aab,***"), name in text(b"aaab,")) {
        prop_assert_eq!(allows(&pattern, &name), model(pattern.as_bytes(), name.as_bytes()));
    }
}
