use super::*;

#[test]
fn an_open_gateway_allows_every_link_and_no_claim() {
    let (rules, anyone) = (Rules::open(), Identity::anonymous());
    assert_eq!(permit(&rules, "anyone", Access::Receive, "a,../#"), Some(Grant::unrestricted()));
    assert!(rules.may_use(&anyone, None));
    assert!(rules.permit_claim(&anyone, &"a".parse().unwrap()).is_none());
}

#[test]
fn with_no_rule_everything_is_refused() {
    let rules = enforce(&[]);
    assert!(!rules.is_open());
    assert_eq!(permit(&rules, "ann", Access::Send, "q"), None);
    assert!(!rules.may_use(&Identity::user("ann"), None));
}

#[test]
fn each_list_gives_its_own_access_and_receiving_covers_replies() {
    let rules =
        enforce(&[Rule { receive: all(&["in"]), reply_to: all(&["back"]), ..sending(&["out"]) }]);
    let allowed = |address| {
        [Access::Send, Access::Receive, Access::ReplyTo]
            .map(|access| permit(&rules, "ann", access, address).is_some())
    };
    assert_eq!(allowed("out"), [true, false, false]);
    assert_eq!(allowed("in"), [false, true, true]);
    assert_eq!(allowed("back"), [false, false, true]);
}

#[test]
fn a_user_has_its_own_rules_and_those_of_its_groups() {
    let rules =
        enforce(&[sending(&["mine"]), Rule { who: all(&["staff", "eve"]), ..sending(&["ours"]) }]);
    let allowed =
        |user| ["mine", "ours"].map(|node| permit(&rules, user, Access::Send, node).is_some());
    assert_eq!(allowed("ann"), [true, true]);
    assert_eq!(allowed("bob"), [false, true]);
    assert_eq!(allowed("eve"), [false, true]);
    for stranger in ["staff", "Ann", Identity::ANONYMOUS] {
        assert_eq!(allowed(stranger), [false, false], "{stranger}");
    }
}

#[test]
fn a_narrow_scope_expression_does_not_hide_a_wide_one() {
    let named = Rule { name: Some("wide".into()), ..sending(&["(*.a)/y", "(*)/z"]) };
    let rules = enforce(&[sending(&["(b.a)/x", "(%.a)/z"]), named]);
    let rule = |address| permit(&rules, "ann", Access::Send, address).unwrap().rule().unwrap();
    assert_eq!(
        ["(b.a)/x", "(b.a)/y", "(b.a)/z"].map(rule),
        ["allow[0]", "wide", "allow[0]"].map(Arc::from)
    );
}

#[test]
fn using_a_scope_takes_a_send_or_receive_pattern_there() {
    let rules = enforce(&[Rule {
        receive: all(&["(r)/q"]),
        reply_to: all(&["(p)/q", "q"]),
        ..sending(&["(*.s)/q"])
    }]);
    let may_use =
        |scope| rules.may_use(&Identity::user("ann"), Scope::read(scope).unwrap().as_ref());
    assert_eq!(["a.s", "r", "s", "p", ""].map(may_use), [true, true, false, false, false]);
}

#[test]
fn a_claim_must_lie_within_an_allowed_one() {
    let rules = enforce(&[Rule { claim: all(&["%.fleet", "port"]), ..sending(&["(*)/*"]) }]);
    let may_claim = |user, claim: &str| {
        rules.permit_claim(&Identity::user(user), &claim.parse().unwrap()).is_some()
    };
    assert!(["%.fleet", "Ship.Fleet.", "port"].iter().all(|claim| may_claim("ann", claim)));
    assert!(
        !["*.fleet", "fleet", "a.b.fleet", "%.port", "*"]
            .iter()
            .any(|claim| may_claim("ann", claim))
    );
    assert!(!may_claim("bob", "port"));
}

#[test]
fn a_decision_looks_only_at_the_users_own_rules_for_that_scope() {
    let others = (0..2000).map(|n| Rule { who: vec![format!("user-{n}")], ..sending(&["(s)/*"]) });
    let elsewhere = (0..2000).map(|n| sending(&[&format!("(s{n})/*")]));
    let rules = enforce(&others.chain(elsewhere).chain([sending(&["(s)/q"])]).collect::<Vec<_>>());
    let (ann, scope) = (Identity::user("ann"), "s".parse().unwrap());
    assert_eq!(rules.of(&ann).flat_map(|held| held.at(Some(&scope))).count(), 1);
}

#[test]
fn a_malformed_pattern_is_an_error() {
    use crate::routing::ScopeError::MisplacedWildcard;
    for (text, error) in [
        ("", PatternError::NoNode),
        ("(s)", PatternError::NoNode),
        ("(s)/", PatternError::NoNode),
        ("(a.*)/q", MisplacedWildcard.into()),
        ("amqp://host/(s)/q", PatternError::NotAPattern),
        (r"a\b", PatternError::Backslash),
        (r"a\", PatternError::Backslash),
    ] {
        assert_eq!(text.parse::<Pattern>().unwrap_err(), error, "{text}");
    }
    assert_eq!("a/b; c=d".parse::<ContentTypePattern>(), Err(PatternError::MediaTypeParameters));
}
