//! A map keyed by scope expressions. A lookup costs one probe per label, whatever the map holds.

use std::{collections::HashMap, sync::Arc};

use super::{Scope, ScopeExpression, expression::candidates};

#[derive(Debug, Clone)]
pub struct ScopeMap<T> {
    /// One map from suffixes for each kind of reach.
    by_reach: [HashMap<Arc<str>, (ScopeExpression, T)>; 3],
}

impl<T> ScopeMap<T> {
    /// The entry with the longest literal suffix, then `%` over `*`.
    pub fn best(&self, scope: &Scope) -> Option<(&ScopeExpression, &T)> {
        self.matching(scope).next()
    }

    /// Every entry that matches, the best first.
    pub fn matching<'m>(
        &'m self,
        scope: &Scope,
    ) -> impl Iterator<Item = (&'m ScopeExpression, &'m T)> {
        candidates(scope.as_str())
            .filter_map(|(reach, suffix)| self.by_reach[reach as usize].get(suffix))
            .map(|(expression, value)| (expression, value))
    }

    /// Returns the value that this one replaces.
    pub fn insert(&mut self, expression: ScopeExpression, value: T) -> Option<T> {
        let map = &mut self.by_reach[expression.reach as usize];
        map.insert(expression.suffix.clone(), (expression, value)).map(|(_, value)| value)
    }

    pub fn remove(&mut self, expression: &ScopeExpression) -> Option<T> {
        self.by_reach[expression.reach as usize].remove(&expression.suffix).map(|(_, value)| value)
    }

    pub fn get_mut(&mut self, expression: &ScopeExpression) -> Option<&mut T> {
        self.by_reach[expression.reach as usize].get_mut(&expression.suffix).map(|(_, value)| value)
    }
}

impl<T> Default for ScopeMap<T> {
    fn default() -> Self {
        Self { by_reach: Default::default() }
    }
}
