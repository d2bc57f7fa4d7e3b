//! An address into text that parses back to the same elements.

use std::fmt;

use super::{Address, Endpoint, layout::split_scope, parse::check_no_scheme, secrets::hide_values};

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(scheme) = self.scheme {
            write!(f, "{scheme}:")?;
        }
        if let Some(endpoint) = &self.endpoint {
            write!(f, "//{endpoint}")?;
        }
        self.write_scope_and_path(f)?;
        if let Some(query) = &self.query {
            write!(f, "?{query}")?;
        }
        self.fragment.as_ref().map_or(Ok(()), |fragment| write!(f, "#{fragment}"))
    }
}

impl Address {
    fn write_scope_and_path(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let slash = |wanted| if wanted { "/" } else { "" };
        let has_endpoint = self.endpoint.is_some();
        let scope = self.scope.as_deref().or(self.path_could_be_misread().then_some(""));
        if let Some(scope) = scope {
            write!(f, "{}({scope})", slash(has_endpoint || !self.spelling.no_slash_before_scope))?;
        }
        let separated = if scope.is_some() || has_endpoint {
            self.spelling.slash_before_path || !self.path.is_empty()
        } else {
            self.spelling.slash_before_path && self.scheme.is_some()
        };
        write!(f, "{}{}", slash(separated), self.path)
    }

    /// Whether, with no scope before it, the path's start would be taken for something else.
    fn path_could_be_misread(&self) -> bool {
        let path = self.path.as_str();
        let like_scope = split_scope(path).is_some();
        match (self.scheme, &self.endpoint) {
            (_, Some(_)) => like_scope && !path.starts_with('/'),
            (Some(_), None) => like_scope || path.starts_with('/'),
            (None, None) => like_scope || path.starts_with("//") || check_no_scheme(path).is_err(),
        }
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let endpoint = self.endpoint.as_ref().map(Endpoint::redacted);
        let query = self.query().map(hide_values);
        write!(f, "Address({})", Self { endpoint, query, ..self.clone() })
    }
}
