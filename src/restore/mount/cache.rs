//! A map of bounded size that forgets what has gone unused the longest.

use std::{collections::VecDeque, sync::Arc};

/// It is searched in order, which is quickest at the hundred or so entries that it holds.
pub(super) struct Cache<K, V> {
    capacity: usize,
    /// The most recently used first.
    entries: VecDeque<(K, Arc<V>)>,
}

impl<K: PartialEq, V: Default> Cache<K, V> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, entries: VecDeque::new() }
    }

    /// Does not count as a use.
    pub(super) fn peek(&self, key: &K) -> Option<&V> {
        self.entries.iter().find(|(held, _)| held == key).map(|(_, value)| &**value)
    }

    /// The value of `key`, which is a new, empty one if there was none.
    pub(super) fn slot(&mut self, key: K) -> Arc<V> {
        let value = self.remove(&key).unwrap_or_default();
        self.entries.truncate(self.capacity - 1);
        self.entries.push_front((key, Arc::clone(&value)));
        value
    }

    pub(super) fn retain(&mut self, keep: impl Fn(&K, &V) -> bool) {
        self.entries.retain(|(key, value)| keep(key, value));
    }

    pub(super) fn remove(&mut self, key: &K) -> Option<Arc<V>> {
        let at = self.entries.iter().position(|(held, _)| held == key)?;
        self.entries.remove(at).map(|(_, value)| value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_only_what_was_used_last() {
        let mut cache = Cache::<u8, ()>::new(3);
        let first = cache.slot(1);
        for key in [2, 3, 1, 4] {
            cache.slot(key);
        }
        assert_eq!([1, 2, 3, 4].map(|key| cache.peek(&key).is_some()), [true, false, true, true]);
        assert!(Arc::ptr_eq(&first, &cache.slot(1)));
    }
}
