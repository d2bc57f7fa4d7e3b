//! What an error says, and what it never says.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

#[test]
fn an_unknown_key_gets_its_line_and_the_nearest_key() {
    let file = "[[listener]]\nurl = 'amqp://localhost'\n\n[[listener]]\nurl = 'amqps://localhost'\n\
                tls = { crt = 'a.pem' }\n";
    assert_eq!(
        error(file),
        "onramp.toml:6: listener[1].tls.crt: unknown key; did you mean `cert`?"
    );
    assert_errors(&[
        ("\n[[routes]]", "onramp.toml:2: routes: unknown key; did you mean `route`?"),
        ("\n[upstreams.a]", "onramp.toml:2: upstreams: unknown key; did you mean `upstream`?"),
        ("[upstream.a]\nurl = ''", ":2: upstream.a.url: unknown key; did you mean `urls`?"),
        ("[limits]\nFrame-Size = 1", "did you mean `frame_size`?"),
        ("[limits]\nmax_connections = 1", "did you mean `connections`?"),
        ("[log]\nxyz = 1", ":2: log.xyz: unknown key; try one of level, format"),
        ("\"a\\nb\" = 1", r#"onramp.toml:1: "a\nb": unknown key"#),
    ]);
}

#[test]
fn a_wrong_value_gets_its_line_and_what_is_expected() {
    assert_errors(&[
        (
            "[gateway]\nscopes = [\n'a',\n7]",
            ":4: gateway.scopes[1]: expected text in quotes, found a number",
        ),
        ("\n[[route]]\ntarget = 'amqp://a'", ":2: route[0]: the key `scope` is missing"),
        ("[[admin]]", "admin: expected a table, found a list"),
        ("gateway.watch = 'maybe'", "expected true or false"),
        ("log.format = 'xml'", r#"log.format: expected "text" or "json""#),
        ("limits.links = 0", "expected a whole number from 1 to 2147483647"),
        ("limits.links = 1.5", "expected a whole number"),
        ("limits.frame_size = 511", "expected a size from 512 to 16MiB"),
        ("limits.message_size = '2GiB'", "expected a size from 1 to 2147483647"),
        ("limits.idle_timeout = 30", "expected a duration from 10ms to 1day, with a unit"),
        ("limits.buffered_bytes = '48KiB'", "`buffered_bytes` (49152) must hold two frames"),
    ]);
}

#[test]
fn a_syntax_error_gets_its_line_and_likely_cause() {
    assert_errors(&[
        ("\n[log", "onramp.toml:2: not valid TOML at column 5"),
        ("[log]\nlevel = debug", "text needs \"quotes\""),
        ("[log]\nlevel = “debug”", "use straight quotes"),
        ("[log]\nlevel\u{a0}= 'debug'", "invisible character"),
        ("[audit]\npath = \"C:\\logs\\audit\"", "'single quotes'"),
        ("[limits]\nidle_timeout = 30s", "needs quotes, as in \"30s\""),
        ("```toml\n[log]\n```", "remove the Markdown fence"),
        ("[log]\n[log]", "onramp.toml:2: not valid TOML"),
    ]);
}

#[test]
fn no_error_repeats_a_secret() {
    let upstream = "[upstream.a]\nurls = 'amqp://a'\nusername = 'u'\n";
    let files = [
        format!("{upstream}password = hunter2"),
        format!("{upstream}password = 'hunter2"),
        format!("{upstream}password = ['hunter2']"),
        format!("{upstream}pasword = 'hunter2'"),
        format!("{upstream}password = 'x'\nsasl = 'hunter2'"),
        format!("{upstream}password = 'x'\nproxy.url = 'http://u:hunter2@proxy'"),
        "upstream.a.urls = 'amqp://u:hunter2@a/path'".into(),
        "upstream.a.urls = 'amqp://u:hunter2/x@a'".into(),
        "upstream.a.urls = 'tcp://u:hunter2@a'".into(),
        "upstream.a.urls = 'amqp://hunter2@a'".into(),
        "upstream.a = { urls = 'amqps://a', tls.cert = '-----BEGIN hunter2' }".into(),
        "default_route.upstream = 'amqp://u:hunter2@a'".into(),
        "default_route.target = 'amqp://u:hunter2@a:99999'".into(),
        "default_route.target = 'amqp://a/?token=hunter2'".into(),
        "listener.url = 'amqp://u:hunter2@localhost'".into(),
        "user.a.password_hash = 'hunter2'".into(),
        "admin = { listen = '127.0.0.1:1', token = 'hunter2 ' }".into(),
    ];
    for file in files {
        assert!(!error(&file).contains("hunter2"), "{}", error(&file));
    }
    let flags = Flags { route: vec!["amqp://u:hunter2=@a".into()], ..Flags::default() };
    let expected = "--route: expected SCOPE=URI, as in plant.example=amqp://broker:5672";
    assert_eq!(refusal(layered("", &[], flags)), expected);
}

#[test]
fn a_loaded_configuration_cannot_print_its_secrets() {
    let config = Config::from_toml(
        "default_route.target = 'amqp://u:hunter2@a'\n\
         upstream.b.urls = 'ws://b/path?token=hunter2'\n\
         admin = { listen = '127.0.0.1:1', token = 'hunter2' }",
    );
    let url = &config.upstreams["b"].dial.urls[0];
    let shown = format!("{:?} {:?} {url}", config.upstreams, config.admin);
    assert!(shown.contains("<secret>") && !shown.contains("hunter2"), "{shown}");
}

#[test]
fn warnings_are_counted_once_there_are_many() {
    let file: String = (0..25).map(|n| format!("upstream.u{n}.urls = 'amqp://a'\n")).collect();
    let warnings = Config::from_toml(&file).warnings;
    assert_eq!(warnings[0], "onramp.toml:1: upstream.u0: no route uses this upstream");
    assert_eq!(warnings[20..], ["and 5 more"]);
}

#[test]
fn nesting_without_end_is_an_error() {
    for file in [format!("a = {}", "[".repeat(50_000)), format!("{}a = 1", "a.".repeat(50_000))] {
        assert_has(&error(file), "onramp.toml:1: not valid TOML");
    }
    let name = format!("ONRAMP_LOG{}", "__A".repeat(50_000));
    assert_has(&refusal(layered("", &[(&name, "x")], Flags::default())), "so many parts");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_loads_or_gets_one_line(at: prop::sample::Index, cut in 0..8usize, put: [u8; 2]) {
        let mut file = include_bytes!("../../../config/routing.toml").to_vec();
        let start = at.index(file.len() - cut);
        file.splice(start..start + cut, put);
        if let Err(error) = layered(&file, &[], Flags::default()) {
            let message = error.to_string();
            prop_assert!(message.starts_with("onramp.toml:") && !message.contains('\n'), "{message}");
        }
    }
}
