use serde_json::json;

use super::*;

const ROUTE: &str =
    "[[route]]\nscope = '*.plant.example'\ntarget = 'amqp://gw:hush@127.0.0.1:1//queues/'\n";
const GUARDED: [&str; 6] = [
    "GET /metrics",
    "GET /api/v1/status",
    "GET /api/v1/connections",
    "GET /api/v1/resolve?address=a",
    "POST /api/v1/reload",
    "DELETE /api/v1/connections/1",
];

#[test]
fn the_token_guards_all_but_the_probes_and_the_page() {
    let managed = Managed::start("token = 'open,sesame'\n");
    for call in GUARDED {
        assert_eq!(managed.ask(call).status, 401, "{call}");
        assert_eq!(
            managed.ask(&format!("{call}\nAuthorization: Bearer open")).status,
            401,
            "{call}"
        );
    }
    for open in ["GET /healthz", "OPTIONS /readyz\nHost: gw.example", "GET /", "GET /main.js"] {
        assert_eq!(managed.ask(open).status, 200, "{open}");
    }
    let status =
        managed.json("GET /api/v1/status\nHost: gw.example\nAuthorization: Bearer open,sesame");
    assert_eq!(status["config"]["last_reload"], Value::Null);
    assert!(!managed.gateway.logged("refused an admin call").to_string().contains("open"));
}

#[test]
fn a_foreign_page_can_neither_read_nor_change_anything() {
    let managed = Managed::start("");
    for call in GUARDED {
        for page in [
            "Host: localhost\nOrigin: http://a.example",
            "Host: localhost\nSec-Fetch-Site: cross-site",
            "Host: rebound.example\nOrigin: http://rebound.example",
        ] {
            assert_eq!(managed.ask(&format!("{call}\n{page}")).status, 403, "{call} {page}");
        }
    }
    assert_eq!(managed.ask("GET /api/v1/reload").status, 405);
    assert_eq!(managed.json("GET /api/v1/status")["config"]["last_reload"], Value::Null);
    let page = managed.ask("GET /").head;
    assert!(
        page.contains("default-src 'none'") && page.contains("frame-ancestors 'none'"),
        "{page}"
    );
}

#[test]
fn a_bad_request_gets_a_clear_answer() {
    let managed = Managed::start("");
    let endless = format!("GET /{}", "a".repeat(100_000));
    for (call, status, why) in [
        ("GET /../Cargo.toml", 404, "no such path"),
        ("GET /api/v1/connections/x", 404, "no such connection"),
        ("DELETE /api/v1/connections/7", 404, "no such connection"),
        ("PUT /api/v1/connections/7", 405, "GET, DELETE"),
        ("GET /api/v1/connections?limit=-1", 400, "`limit` must be a number"),
        ("GET /api/v1/connections?usr=a", 400, "after, limit, search, stalled"),
        ("GET /api/v1/resolve", 400, "`address` is missing"),
        ("GET /api/v1/resolve?address=%ff", 400, "URL-encoded UTF-8"),
        ("GET /api/v1/resolve?address=%", 400, "URL-encoded UTF-8"),
        (&endless, 400, "longer than"),
    ] {
        let answer = managed.ask(call);
        assert!(answer.status == status && answer.body.contains(why), "{}", answer.body);
    }
    assert!(exchange(&managed.admin, b"AMQP\x03\x01\x00\x00").body.contains("HTTP was expected"));
    assert_eq!(managed.ask("HEAD /metrics").body, "");
}

#[test]
fn idle_connections_are_dropped_and_shut_nobody_out() {
    let managed = Managed::start("");
    let idle = Vec::from_iter((0..300).map(|_| connect(&managed.admin)));
    assert_eq!(managed.json("GET /api/v1/status")["ready"], true);
    for mut stream in idle {
        assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    }
}

#[test]
fn routes_are_shown_and_explained_without_their_secrets() {
    let managed = Managed::start(ROUTE);
    let address = "/(a.plant.example)/new orders";
    let mut explained = managed.json("GET /api/v1/resolve?address=%2F(a.plant.example)/new+orders");
    let rows = explained.as_object_mut().unwrap().remove("rows").unwrap();
    assert!(rows.as_array().unwrap().contains(&json!(["sent as", "/queues/new orders"])), "{rows}");
    let printed = managed.folder.run(&["resolve", "--json", "--config", "onramp.toml", address]);
    assert_eq!(explained, serde_json::from_str::<Value>(printed.output()).unwrap());

    assert_eq!(managed.json("GET /api/v1/routes")["routes"][0]["scope"], "*.plant.example");
    assert_eq!(
        managed.json("GET /api/v1/upstreams")["upstreams"][0]["urls"][0]["status"],
        "untried"
    );
    for path in ["/metrics", "/api/v1/status", "/api/v1/routes", "/api/v1/upstreams"] {
        assert!(!managed.ask(&format!("GET {path}")).body.contains("hush"), "{path}");
    }
}

#[test]
fn a_reload_changes_the_token_and_moves_or_ends_the_listener() {
    let mut managed = Managed::start("");
    managed.configure("token = 'sesame'\n");
    managed.json("POST /api/v1/reload");
    assert_eq!(managed.ask("GET /metrics").status, 401);

    managed.folder.write("onramp.toml", [LISTENER, &ADMIN.replace(".1:", ".2:")].concat());
    managed.json("POST /api/v1/reload\nAuthorization: Bearer sesame");
    managed.admin = authority(&managed.gateway.logged("listening")["url"].to_string());
    assert!(managed.admin.starts_with("127.0.0.2:"));

    let mut earlier = connect(&managed.admin);
    managed.folder.write("onramp.toml", LISTENER);
    managed.json("POST /api/v1/reload");
    let mut answer = String::new();
    // On a slow machine the connection has timed out by now.
    let asked = earlier.write_all(b"GET /metrics HTTP/1.0\r\n\r\n");
    let _ = asked.and_then(|()| earlier.read_to_string(&mut answer));
    assert!(!answer.contains("onramp_"), "{answer}");
}
