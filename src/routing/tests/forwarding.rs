use super::*;

fn address_via(spec: RouteSpec<'_>, address: &str) -> Result<String, RouteError> {
    let table = build([("s", spec.clone()), ("", spec)]).unwrap();
    hop(&table, address).map(|hop| hop.address)
}

fn prefixed<'a>(target: &'a str, prefix: &'a str) -> RouteSpec<'a> {
    RouteSpec { prefix: Some(prefix), ..spec(target) }
}

#[test]
fn the_table_of_section_2_4_works_in_any_order() {
    let mut routes = [
        ("singapore.southeast-asia.amqp.org", "amqps://sea-2.example.com/"),
        ("*.southeast-asia.amqp.org", "amqps://sea-1.example.com/queue1"),
        ("west-europe.amqp.org", "amqps://weu-1.example.com/(europe.amqp.org)/"),
        ("*.amqp.org", "amqp:(world.example.com)"),
        ("world.example.com", "amqp://world"),
    ];
    for _ in 0..routes.len() {
        routes.rotate_left(1);
        let table = table(&routes);
        for (address, expected) in [
            ("/(singapore.southeast-asia.amqp.org)/q", "amqps://sea-2.example.com q"),
            ("/(hanoi.southeast-asia.amqp.org)/q", "amqps://sea-1.example.com queue1"),
            ("/(west-europe.amqp.org)/q", "amqps://weu-1.example.com /(europe.amqp.org)/q"),
            ("/(southeast-asia.amqp.org)/q", "amqp://world q"),
        ] {
            assert_eq!(sent(&table, address), expected);
        }
        assert_eq!(hop(&table, "/(amqp.org)/q"), Err(RouteError::NoRoute));
    }
}

#[test]
fn each_target_form_shapes_the_address() {
    let addresses = ["/(S.)/orders", "/(s)/orders?a=1", "/(s)/", "/plain"];
    for (target, expected) in [
        ("amqp://host", ["orders", "orders", "", "/plain"]),
        ("amqp://host/", ["orders", "orders", "", "/plain"]),
        ("amqp://host/()/", ["orders", "orders", "", "/plain"]),
        ("amqp://host/t/", ["t/orders", "t/orders", "", "t//plain"]),
        ("amqp://host//queues/", ["/queues/orders", "/queues/orders", "", "/queues//plain"]),
        ("amqp://host/queue1", ["queue1"; 4]),
        ("amqp://host/(e)/", ["/(e)/orders", "/(e)/orders?a=1", "/(e)/", "/(e)//plain"]),
        ("amqp://host/(e)/q", ["/(e)/q", "/(e)/q?a=1", "/(e)/q", "/(e)/q"]),
        ("amqp://host/(*)/", ["/(s)/orders", "/(s)/orders?a=1", "/(s)/", "/plain"]),
        ("amqp://host/(*)/t/", ["/(s)/t/orders", "/(s)/t/orders?a=1", "/(s)/", "t//plain"]),
    ] {
        assert_eq!(addresses.map(|a| address_via(spec(target), a).unwrap()), expected, "{target}");
    }
}

#[test]
fn a_named_upstream_takes_a_prefix_or_a_path() {
    let named = RouteSpec { target: None, ..spec("amqp://host") };
    let via = |target, prefix| address_via(RouteSpec { target, prefix, ..named.clone() }, "(s)/q");
    assert_eq!(via(None, None).unwrap(), "q");
    assert_eq!(via(None, Some("tenant.")).unwrap(), "tenant.q");
    assert_eq!(via(Some("/(*)/"), Some("tenant.")).unwrap(), "/(s)/tenant.q");
    assert_eq!(via(Some("amqp:(e)"), None).unwrap(), "/(e)/q");
    assert_eq!(via(Some("/queues/one"), None).unwrap(), "/queues/one");
}

#[test]
fn the_parameters_key_overrides_the_default() {
    let with = |target, rule| RouteSpec { parameters: Some(rule), ..spec(target) };
    let forward = with("amqp://host", Parameters::Forward);
    assert_eq!(address_via(forward.clone(), "(s)/q?a=1?b#c").unwrap(), "q?a=1?b#c");
    assert_eq!(address_via(forward, "(s)/?a=1").unwrap(), "");
    assert_eq!(
        address_via(with("amqp://host/(*)/", Parameters::Drop), "(s)/q?a=1").unwrap(),
        "/(s)/q"
    );
}

#[test]
fn only_an_address_for_here_takes_the_default_route() {
    let with_default =
        table(&[("", "amqp://default"), ("%", "amqp://wild"), ("h.a", "amqp:(own)")]);
    for address in ["q", "/()/q", "/(OWN.)/q", "/(h.a)/q"] {
        assert_eq!(sent(&with_default, address), "amqp://default q");
    }
    assert_eq!(hop(&with_default, "/(a.own)/q"), Err(RouteError::NoRoute));
    assert_eq!(hop(&table(&[("*", "amqp://wild")]), "/(own)/q"), Err(RouteError::NoDefaultRoute));
}

#[test]
fn an_alias_hands_on_the_scope_that_it_leads_to() {
    let table = table(&[
        ("a", "amqp:(b.x)"),
        ("*.x", "(c)"),
        ("c", "amqp://next/(*)/"),
        ("", "amqp:(a)"),
        ("d", "(e)"),
    ]);
    assert_eq!(sent(&table, "(a)/q"), "amqp://next /(c)/q");
    assert_eq!(sent(&table, "q"), "amqp://next /(c)/q");
    assert_eq!(hop(&table, "(d)/q"), Err(RouteError::NoRoute));
}

#[test]
fn a_dot_segment_never_leaves_a_prefix() {
    for node in [
        ".",
        "..",
        "../x",
        "a/../../x",
        "a/.",
        "%2e%2E/x",
        ".%2e",
        "..%2Fx",
        "a%2f..",
        "%252e%252e/x",
        "%%32e./x",
        r"..\x",
        "..%5Cx",
        "..#x",
        "..%3Fx",
    ] {
        let address = format!("(s)/{node}");
        for route in
            [spec("amqp://host/t/"), spec("amqp://host/(*)/t/"), prefixed("amqp://host", "t.")]
        {
            assert_eq!(address_via(route, &address), Err(RouteError::DotSegment), "{node}");
        }
        assert_eq!(address_via(spec("amqp://host"), &address).unwrap(), node);
    }
    for node in ["...", "a..b", ".a/b.", "#.#", "%2", "100%"] {
        assert_eq!(address_via(spec("amqp://host/t/"), node).unwrap(), format!("t/{node}"));
    }
}

#[test]
fn a_node_name_cannot_give_the_next_hop_another_scope() {
    for node in
        ["(other)/x", "/(other)/x", "(other)", "()/x", "//h/(other)/x", "AMQP:(other)/x", "amqp:x"]
    {
        for target in ["amqp://host", "amqp://host/(*)/", "amqp://host/(e)/"] {
            for address in
                [format!("/(s)/{node}"), format!("/(own)/{node}"), format!("amqp:()/{node}")]
            {
                assert_eq!(
                    address_via(spec(target), &address),
                    Err(RouteError::NestedAddress),
                    "{address}"
                );
            }
        }
    }
    assert_eq!(
        address_via(spec("amqp://host"), "amqp://h//(other)/x"),
        Err(RouteError::NestedAddress)
    );
}

#[test]
fn a_node_name_cannot_complete_a_scope_that_a_prefix_begins() {
    let via = |prefix, node| address_via(prefixed("amqp://host", prefix), &format!("(s)/{node}"));
    for (prefix, node) in
        [("/", "(other)/x"), ("/", "/h/x"), ("ws", ":(other)/x"), ("amqps://ns/", "(other)/x")]
    {
        assert_eq!(via(prefix, node), Err(RouteError::NestedAddress), "{prefix}{node}");
    }
    assert_eq!(via("amqps://ns/", "x").unwrap(), "amqps://ns/x");
    assert_eq!(via("t/", "(other)/x").unwrap(), "t/(other)/x");
}

#[test]
fn a_route_shows_its_target() {
    let table = table(&[
        ("", "amqp://d/q"),
        ("a", "amqp://g/(*)/"),
        ("b", "amqp://g/(e)/t/"),
        ("c", "(a)"),
    ]);
    let shown: Vec<_> = table.routes().map(Route::to_string).collect();
    let expected =
        ["amqp://g as /({scope})/{node}", "amqp://g as /(e)/t/{node}", "amqp:(a)", "amqp://d as q"];
    assert_eq!(shown, expected);
}
