use super::*;

const EXPRESSIONS: [&str; 11] =
    ["*", "%", "b", "*.b", "%.b", "a.b", "*.a.b", "%.a.b", "x.a.b", "ab", "*.ab"];

fn expression(text: &str) -> ScopeExpression {
    text.parse().unwrap()
}

/// Every scope of up to five labels from a few.
fn scopes() -> Vec<Scope> {
    let labels = ["a", "b", "x", "ab"];
    let longer = |names: &Vec<String>| {
        Some(names.iter().flat_map(|name| labels.map(|label| format!("{label}.{name}"))).collect())
    };
    let by_length = std::iter::successors(Some(labels.map(String::from).to_vec()), longer);
    by_length.take(5).flatten().map(|name| name.parse().unwrap()).collect()
}

#[test]
fn wildcards_stand_for_whole_labels() {
    let matching = |scope: &str| {
        let scope = scope.parse().unwrap();
        EXPRESSIONS.into_iter().filter(|text| expression(text).matches(&scope)).collect::<Vec<_>>()
    };
    assert_eq!(matching("b"), ["*", "%", "b"]);
    assert_eq!(matching("a.b"), ["*", "*.b", "%.b", "a.b"]);
    assert_eq!(matching("x.a.b"), ["*", "*.b", "*.a.b", "%.a.b", "x.a.b"]);
    assert_eq!(matching("y.x.a.b"), ["*", "*.b", "*.a.b"]);
    assert_eq!(matching("xa.b"), ["*", "*.b", "%.b"]);
    assert_eq!(matching("a.bx"), ["*"]);
}

#[test]
fn one_expression_covers_another_when_it_matches_all_of_its_scopes() {
    let scopes = scopes();
    for wide in EXPRESSIONS.map(expression) {
        for narrow in EXPRESSIONS.map(expression) {
            let expected = scopes.iter().all(|scope| wide.matches(scope) || !narrow.matches(scope));
            assert_eq!(wide.covers(&narrow), expected, "{wide} over {narrow}");
        }
    }
}

#[test]
fn the_longest_suffix_wins_and_then_one_label_over_many() {
    let mut map = ScopeMap::default();
    for text in EXPRESSIONS {
        map.insert(expression(text), text);
    }
    let scope = "x.a.b".parse().unwrap();
    let mut winners = Vec::new();
    while let Some((best, _)) = map.best(&scope) {
        winners.push(best.clone());
        map.remove(&winners[winners.len() - 1]);
    }
    assert_eq!(winners, ["x.a.b", "%.a.b", "*.a.b", "*.b", "*"].map(expression));
    assert!(winners.is_sorted_by(|a, b| a.specificity() > b.specificity()));
    let left = EXPRESSIONS.iter().filter(|text| map.get_mut(&expression(text)).is_some());
    assert_eq!(left.count(), EXPRESSIONS.len() - winners.len());
}

#[test]
fn expressions_print_in_one_spelling() {
    assert_eq!(EXPRESSIONS.map(|text| expression(text).to_string()), EXPRESSIONS);
    assert_eq!(expression("%.A%2eB.").to_string(), "%.a.b");
}

#[test]
fn a_wildcard_is_only_the_whole_first_label() {
    for text in ["a.*", "a*.b", "*a.b", "*.*.b", "%.%.b", "a.%.b", "**", "%2A.b"] {
        assert_eq!(text.parse::<ScopeExpression>(), Err(ScopeError::MisplacedWildcard), "{text}");
    }
    assert_eq!("".parse::<ScopeExpression>(), Err(ScopeError::Empty));
    assert_eq!("*..b".parse::<ScopeExpression>(), Err(ScopeError::EmptyLabel));
}
