//! Scope expressions: `a.b`, `%.a.b`, `*.a.b` and `*`.

use std::{fmt, str::FromStr, sync::Arc};

use super::{Scope, ScopeError};

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ScopeExpression {
    pub(super) reach: Reach,
    /// The literal labels. Empty for a bare wildcard.
    pub(super) suffix: Arc<str>,
}

/// How many labels may come before the suffix, from least to most specific.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Reach {
    OneOrMore,
    One,
    Exact,
}

impl ScopeExpression {
    pub fn matches(&self, scope: &Scope) -> bool {
        candidates(scope.as_str()).any(|candidate| candidate == (self.reach, &*self.suffix))
    }

    /// Whether this matches every scope that `other` matches.
    pub fn covers(&self, other: &Self) -> bool {
        if self.suffix == other.suffix {
            return self.reach == other.reach
                || (self.reach, other.reach) == (Reach::OneOrMore, Reach::One);
        }
        let may_cover = other.reach == Reach::Exact || self.reach == Reach::OneOrMore;
        may_cover && candidates(&other.suffix).any(|found| found == (self.reach, &*self.suffix))
    }

    /// Of two expressions that match one scope, the greater wins.
    pub fn specificity(&self) -> impl Ord + use<> {
        (self.suffix.len(), self.reach)
    }
}

/// Every expression that matches the scope `name`, the most specific first.
pub(super) fn candidates(name: &str) -> impl Iterator<Item = (Reach, &str)> {
    let parents = std::iter::successors(parent(name), |name| parent(name));
    std::iter::once((Reach::Exact, name))
        .chain(parent(name).map(|suffix| (Reach::One, suffix)))
        .chain(parents.map(|suffix| (Reach::OneOrMore, suffix)))
}

fn parent(name: &str) -> Option<&str> {
    (!name.is_empty()).then(|| name.split_once('.').map_or("", |(_, parent)| parent))
}

impl From<&Scope> for ScopeExpression {
    fn from(scope: &Scope) -> Self {
        Self { reach: Reach::Exact, suffix: scope.shared() }
    }
}

impl FromStr for ScopeExpression {
    type Err = ScopeError;

    fn from_str(text: &str) -> Result<Self, ScopeError> {
        let (reach, literal) = match text.split_once('.').unwrap_or((text, "")) {
            ("*", rest) => (Reach::OneOrMore, rest),
            ("%", rest) => (Reach::One, rest),
            _ => (Reach::Exact, text),
        };
        match literal.parse::<Scope>() {
            Ok(scope) => Ok(Self { reach, suffix: scope.shared() }),
            Err(_) if literal.is_empty() && reach != Reach::Exact => {
                Ok(Self { reach, suffix: "".into() })
            }
            Err(ScopeError::Character('*' | '%')) => Err(ScopeError::MisplacedWildcard),
            Err(error) => Err(error),
        }
    }
}

impl fmt::Display for ScopeExpression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dot = if self.suffix.is_empty() { "" } else { "." };
        match self.reach {
            Reach::OneOrMore => write!(f, "*{dot}{}", self.suffix),
            Reach::One => write!(f, "%{dot}{}", self.suffix),
            Reach::Exact => f.write_str(&self.suffix),
        }
    }
}
