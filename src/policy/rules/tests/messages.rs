use super::*;
use crate::policy::rules::grant::Inadmissible;

fn grant(rules: &[Rule]) -> Grant {
    permit(&enforce(rules), "ann", Access::Send, "q").unwrap()
}

fn restricted(content_type: &str, subject: &str, size: Option<u64>) -> Rule {
    let (content_type, subject) = (Some(all(&[content_type])), Some(all(&[subject])));
    Rule { content_type, subject, max_message_size: size, ..sending(&["q"]) }
}

fn admits(grant: &Grant, content_type: &str, subject: &str) -> Result<Option<u64>, Inadmissible> {
    grant.admits(Some(content_type.as_bytes()), Some(subject.as_bytes()))
}

#[test]
fn a_content_type_matches_without_its_case_or_parameters() {
    let grant = grant(&[restricted("application/*json", "*", None)]);
    for allowed in ["application/json", "Application/LD+JSON ; charset=utf-8"] {
        assert_eq!(admits(&grant, allowed, ""), Ok(None), "{allowed}");
    }
    for refused in ["", "application/json5", "application/xml;json", "text/json"] {
        assert_eq!(admits(&grant, refused, ""), Err(Inadmissible::ContentType), "{refused}");
    }
}

#[test]
fn a_subject_matches_byte_for_byte_and_its_wildcard_is_any_text() {
    let grant = grant(&[restricted("*", "read.*", None)]);
    assert_eq!(grant.admits(None, Some(b"read.a,#/../\xff")), Ok(None));
    assert_eq!(admits(&grant, "", "Read.a"), Err(Inadmissible::Subject));
}

#[test]
fn an_absent_property_is_admitted_only_where_an_empty_one_is() {
    assert_eq!(
        grant(&[restricted("a/b", "", None)]).admits(None, None),
        Err(Inadmissible::ContentType)
    );
    assert_eq!(grant(&[restricted("", "a", None)]).admits(None, None), Err(Inadmissible::Subject));
    assert_eq!(grant(&[restricted("", "", None)]).admits(None, None), Ok(None));
    let nothing = Rule { subject: Some(Vec::new()), ..sending(&["q"]) };
    assert_eq!(grant(&[nothing]).admits(None, None), Err(Inadmissible::Subject));
}

#[test]
fn one_rule_must_admit_all_of_a_message() {
    let grant =
        grant(&[restricted("text/*", "note", Some(10)), restricted("image/*", "photo", Some(99))]);
    assert!(grant.inspects());
    assert_eq!(grant.max_message_size(), Some(99));
    assert_eq!(admits(&grant, "text/plain", "note"), Ok(Some(10)));
    assert_eq!(admits(&grant, "image/png", "photo"), Ok(Some(99)));
    assert_eq!(admits(&grant, "text/plain", "photo"), Err(Inadmissible::Subject));
}

#[test]
fn the_loosest_admitting_rule_bounds_the_size() {
    let grant = grant(&[restricted("*", "*", Some(10)), restricted("*", "big", None)]);
    assert_eq!(grant.max_message_size(), None);
    assert_eq!(admits(&grant, "", "big"), Ok(None));
    assert_eq!(admits(&grant, "", "other"), Ok(Some(10)));
}

#[test]
fn a_rule_with_no_terms_spares_the_link_inspection() {
    let sized = Rule { max_message_size: Some(1), ..sending(&["q"]) };
    assert!(grant(std::slice::from_ref(&sized)).inspects());
    let grant = grant(&[sized, sending(&["*"])]);
    assert!(!grant.inspects());
    assert_eq!((grant.rule().as_deref(), grant.max_message_size()), (Some("allow[1]"), None));
}
