use proptest::{
    collection::vec,
    option,
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

use super::parse;
use crate::address::{Address, Endpoint, Scheme};

/// Text made of the pieces that mean something in an address.
fn likely_text() -> impl Strategy<Value = String> {
    let pieces = "amqp:|wss:|x:|//|/|/|(s.t)|(|)|()|a|b.c|@|[::1]|:1|?|#|&|=|%2F|%|..| |é";
    vec(select(Vec::from_iter(pieces.split('|'))), 0..7).prop_map(|pieces| pieces.concat())
}

fn any_text() -> impl Strategy<Value = String> {
    prop_oneof![likely_text(), vec(any::<char>(), 0..5).prop_map(String::from_iter)]
}

fn scheme() -> impl Strategy<Value = Option<Scheme>> {
    option::of(select(vec![Scheme::Amqp, Scheme::Amqps, Scheme::Ws, Scheme::Wss, Scheme::Scope]))
}

proptest! {
    #![proptest_config(Config {
        cases: 4000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default()
    })]

    #[test]
    fn text_prints_as_it_was_parsed_or_the_error_points_into_it(text in likely_text()) {
        match text.parse::<Address>() {
            // An empty port is the one spelling here that is not kept.
            Ok(address) if address.endpoint().is_some_and(|endpoint| endpoint.port().is_none()) => {
                prop_assert_eq!(address.to_string().replace(':', ""), text.replace(':', ""));
            }
            Ok(address) => prop_assert_eq!(address.to_string(), text),
            Err(error) => prop_assert!(text.is_char_boundary(error.position())),
        }
    }

    #[test]
    fn the_grammar_is_that_of_a_uri_reference(text in likely_text()) {
        let reference = fluent_uri::UriRef::parse(text.as_str());
        let is_ours = reference.is_ok_and(|uri| {
            uri.scheme().is_none_or(|scheme| Scheme::from_name(scheme.as_str()).is_some())
        });
        // A scope is stricter than a path segment: it has no `:` or `@`.
        let has_odd_scope = text.contains('(') && text.contains([':', '@']);
        let parses = text.parse::<Address>().is_ok();
        prop_assert!(parses == is_ours || (is_ours && has_odd_scope));
    }

    #[test]
    fn whatever_is_set_parses_back(
        start in likely_text(),
        scheme in scheme(),
        [endpoint, scope, path] in [(); 3].map(|()| option::of(likely_text())),
    ) {
        let mut address = start.parse::<Address>().unwrap_or_default();
        // A value that is refused must leave a sound address too.
        let _ = address.set_endpoint(endpoint.and_then(|text| text.parse().ok()));
        let _ = address.set_scheme(scheme);
        let _ = address.set_scope(scope.as_deref());
        let _ = path.map(|path| address.set_path(&path));
        prop_assert_eq!(parse(&address.to_string()), address);
    }

    #[test]
    fn any_text_survives_where_it_is_escaped(
        [user, password, segment, name, value, fragment] in [(); 6].map(|()| any_text()),
    ) {
        let name = format!("x{name}");
        let mut endpoint: Endpoint = "host".parse().unwrap();
        endpoint.set_credentials(&user, Some(&password));
        let mut address = Address::default();
        address.set_endpoint(Some(endpoint)).unwrap();
        address.set_segments([&segment, &segment]);
        address.set_parameter(&name, &value).unwrap();
        address.set_fragment(Some(&fragment));

        let address = parse(&address.to_string());
        let endpoint = address.endpoint().unwrap();
        prop_assert_eq!(endpoint.user().unwrap(), user);
        prop_assert_eq!(endpoint.password().unwrap(), password);
        prop_assert_eq!(address.segments().collect::<Vec<_>>(), [&*segment, &*segment]);
        prop_assert_eq!(address.parameter(&name).unwrap(), value);
        prop_assert_eq!(address.fragment().unwrap(), fragment);
    }
}
