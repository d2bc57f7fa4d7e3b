use super::*;

const BROKER: &str = "amqp://host";

#[test]
fn an_error_names_the_route_and_key_at_fault() {
    for (second, key, sentence) in [
        (("*.A.", BROKER), "scope", "`*.a` already has a route"),
        (("own", BROKER), "scope", "own scopes"),
        (("b", "amqp:queue"), "target", "leads nowhere"),
        (("b", "amqp:(*)"), "target", "leads nowhere"),
        (("b", "amqp://host/(a b)/"), "target", "not ' '"),
        (("b", "amqp://host/q?a=1"), "target", "cannot have parameters"),
        (("b", "amqp:(x.a)/t/"), "target", "only changes the scope"),
    ] {
        let error = try_table(&[("*.a", BROKER), second]).unwrap_err();
        assert_eq!((error.route, error.key()), (Some(1), key), "{error}");
        assert!(error.to_string().contains(sentence), "{error}");
    }
}

#[test]
fn keys_that_would_be_ignored_are_errors() {
    let fault = |spec| build([("", spec)]).map(drop).map_err(|error| (error.route, error.fault));
    let prefix = Some("p");
    for (spec, expected) in [
        (RouteSpec { prefix, ..spec("amqp://host/t/") }, TargetError::PrefixAndPath),
        (RouteSpec { prefix, ..spec("amqp:(a)") }, TargetError::AliasWithPath),
        (
            RouteSpec { parameters: Some(Parameters::Drop), ..spec("amqp:(a)") },
            TargetError::AliasWithParameters,
        ),
        (RouteSpec::default(), TargetError::Nowhere),
    ] {
        assert_eq!(fault(spec), Err((None, expected.into())));
    }
}

#[test]
fn a_loop_is_blamed_on_a_route_that_is_part_of_it() {
    let steps = |routes| match try_table(routes).unwrap_err() {
        TableError { route, fault: Fault::Loop(steps) } => (route, steps),
        other => panic!("{other}"),
    };
    assert_eq!(steps(&[("a", "(A.)")]), (Some(0), "`a` leads to `a`".into()));
    assert_eq!(steps(&[("*", "(world)")]), (Some(0), "`*` leads to `world`".into()));
    assert_eq!(
        steps(&[("in", "(x.a)"), ("*.a", "(x.b)"), ("%.b", "(y.a)")]),
        (Some(1), "`*.a` leads to `x.b`, `%.b` leads to `y.a`".into())
    );
}

#[test]
fn a_wildcard_alias_may_lead_to_a_scope_that_it_does_not_win() {
    assert_eq!(sent(&table(&[("*", "(world)"), ("world", BROKER)]), "(a)/q"), "amqp://host q");
    assert_eq!(sent(&table(&[("*", "(own)"), ("", BROKER)]), "(a)/q"), "amqp://host q");
}

#[test]
fn a_default_alias_must_reach_an_upstream() {
    for target in ["amqp:(own)", "amqp:()", "amqp:(unrouted)", "amqp:(back)"] {
        let error = try_table(&[("", target), ("back", "(own)")]).unwrap_err();
        assert_eq!(error, TableError { route: None, fault: Fault::DefaultLeadsNowhere });
    }
}

/// Half of them are one chain of aliases, which would never finish if each were followed anew.
#[test]
fn a_hundred_thousand_routes_all_resolve() {
    const HALF: usize = 50_000;
    let direct = (0..HALF).map(|n| (format!("*.site-{n}"), format!("amqp://host/{n}/")));
    let aliases = (0..HALF).map(|n| (format!("alias-{n}"), format!("(alias-{})", n + 1)));
    let end = (format!("alias-{HALF}"), "amqp://end".to_owned());
    let routes: Vec<_> = direct.chain(aliases).chain([end]).collect();
    let table = build(routes.iter().map(|(scope, target)| (scope.as_str(), spec(target)))).unwrap();
    for n in (0..HALF).step_by(97) {
        assert_eq!(sent(&table, &format!("(a.b.site-{n})/q")), format!("amqp://host {n}/q"));
        assert_eq!(sent(&table, &format!("(alias-{n})/q")), "amqp://end q");
    }
}

#[test]
fn the_error_for_a_long_loop_stays_short() {
    let routes: Vec<_> =
        (0..1000).map(|n| (format!("s{n}"), format!("(s{})", (n + 1) % 1000))).collect();
    let error =
        build(routes.iter().map(|(scope, target)| (scope.as_str(), spec(target)))).unwrap_err();
    assert!(error.to_string().contains("`s7` leads to `s8`, and so on;"), "{error}");
}
