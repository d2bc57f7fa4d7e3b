//! Listeners, the admin listener and the container-id.

use super::*;

#[test]
fn only_a_loopback_listener_of_a_gateway_without_users_is_open_by_default() {
    let defaults = |host: &str, rest: &str| {
        let config = Config::from_toml(&format!("listener.url = 'amqp://{host}'\n{rest}"));
        (config.listeners[0].allow_anonymous, config.listeners[0].allow_plain_without_tls)
    };
    for host in ["127.0.0.1", "127.8.8.8", "LOCALHOST", "[::1]", "[::ffff:127.0.0.1]"] {
        assert_eq!(defaults(host, ""), (true, true));
        assert_eq!(defaults(host, &user("a")), (false, true));
    }
    for host in ["0.0.0.0", "[::]", "192.0.2.1"] {
        assert_eq!(defaults(host, &user("a")), (false, false));
        assert_eq!(defaults(host, "listener.allow_anonymous = true"), (true, false));
        for rest in
            ["", "user.a.certificates = 'cn:a'", "allow = { who = 'anonymous', send = '*' }"]
        {
            let file = format!("listener.url = 'amqp://{host}'\n{rest}");
            assert_has(&error(file), "no client could log in here");
        }
    }
}

#[test]
fn an_open_listener_on_the_network_is_pointed_out() {
    let config = Config::from_toml("listener = { url = 'amqp://0.0.0.0', allow_anonymous = true }");
    assert_has(&config.warnings[0], "whoever can reach this listener may use every route");
}

#[test]
fn reads_every_key_of_a_websocket_listener() {
    let config = Config::from_toml(
        "[[listener]]\nurl = 'WS://localhost/$bus/Socket'\ndefault_scope = 'Plant.'\n\
         scope_from_hostname = true\nproxy_protocol = true\n\
         origins = ['HTTPS://App.example:443/', 'http://a:8080', '*']",
    );
    let listener = &config.listeners[0];
    assert_eq!(listener.url.to_string(), "ws://localhost:80/$bus/Socket");
    assert_eq!(listener.address.to_string(), "127.0.0.1:80");
    assert_eq!(listener.origins, ["https://app.example", "http://a:8080", "*"]);
    assert_eq!(listener.default_scope.as_ref().unwrap().as_str(), "plant");
    assert!(listener.scope_from_hostname && listener.proxy_protocol);
    assert_has(&config.warnings[0], "default_scope: no route leads to `plant`");
}

#[test]
fn refuses_a_listener_that_cannot_work() {
    assert_errors(&[
        ("listener.url = '127.0.0.1:5672'", "starts with amqp://"),
        ("listener.url = 'amqp://::1'", "in brackets"),
        ("listener.url = 'amqp://gw.example'", "listen on an IP address"),
        ("listener.url = 'amqp://localhost/q'", "no path"),
        ("listener.url = 'wss://localhost'", "TLS needs a certificate"),
        ("listener = { url = 'ws://localhost', tls.cert = 'a' }", "use wss://"),
        ("listener = { url = 'amqp://localhost', origins = '*' }", "only a ws://"),
        ("listener = { url = 'ws://localhost', origins = 'a.example' }", "an origin such as"),
        (
            "listener = { url = 'ws://localhost', origins = 'https://*.example' }",
            "an origin such as",
        ),
        (
            "listener = [{ url = 'amqp://localhost:7' }, { url = 'ws://0.0.0.0:7' }]",
            "listener[1].url: the listener amqp://localhost:7 has this port",
        ),
        ("listener.url = 'amqp://localhost:7'\nadmin.listen = '127.0.0.1:7'", "has this port"),
        ("admin.listen = '9672'", "an IP address and a port"),
        ("admin.listen = '0.0.0.0:9672'", "not on loopback, so set `token`"),
        ("admin = { listen = '0.0.0.0:9672', token = '' }", "admin.token: is empty"),
    ]);
    assert_has(&refusal(Source::default().load()), "give --config FILE or --listen URL");
}

#[test]
fn the_container_id_depends_on_the_set_of_listeners_alone() {
    let id = |ports: [u16; 2], rest: &str| {
        let [a, b] = ports.map(|port| format!("{{ url = 'amqp://localhost:{port}' }}"));
        Config::from_toml(&format!("listener = [{a}, {b}]\n{rest}")).settings.container_id.clone()
    };
    assert_eq!(id([1, 2], ""), id([2, 1], "default_route.target = 'amqp://a'"));
    assert_ne!(id([1, 2], ""), id([1, 3], ""));
    assert_eq!(id([1, 2], "gateway.container_id = 'edge'"), "edge");
    assert_has(&error(format!("gateway.container_id = '{}'", "x".repeat(129))), "128 bytes");
}

#[test]
fn an_announcement_has_a_short_product_and_version() {
    let announcing =
        |keys: &str| format!("listener = {{ url = 'amqp://localhost', announce = {{ {keys} }} }}");
    assert_has(&error(announcing("product = 'RabbitMQ'")), "version");
    let long = format!("product = 'RabbitMQ', version = '{}'", "4".repeat(33));
    assert_has(&error(announcing(&long)), "is longer than 32 bytes");
}
