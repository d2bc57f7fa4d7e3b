//! Where the scope lies in a path. The strict parser and the forwarding path must agree on this.

/// Splits `(scope)/rest` or `/(scope)/rest`, whose slash and rest are optional, into the text in
/// the parentheses and the rest. `path` ends before any parameters.
pub(crate) fn split_scope(path: &str) -> Option<(&str, &str)> {
    let inside = without_separator(path).strip_prefix('(')?;
    let (scope, rest) = inside.split_at(inside.find(['(', ')', '/'])?);
    let rest = rest.strip_prefix(')')?;
    (rest.is_empty() || rest.starts_with('/')).then(|| (scope, without_separator(rest)))
}

/// The first slash after a scheme, endpoint or scope is not part of what follows.
pub(crate) fn without_separator(path: &str) -> &str {
    path.strip_prefix('/').unwrap_or(path)
}
