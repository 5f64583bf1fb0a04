//! The paths that a reader asks for.

use super::entry::{self, Entry};

/// Paths that a reader asks for, with all beneath and the folders above them.
pub(crate) struct Selection {
    /// Sorted.
    paths: Vec<Vec<u8>>,
    /// Sorted.
    above: Vec<Vec<u8>>,
}

impl Selection {
    pub(crate) fn all() -> Self {
        Self::of(Vec::new())
    }

    /// No paths at all select everything.
    pub(crate) fn of(mut paths: Vec<Vec<u8>>) -> Self {
        if paths.is_empty() {
            paths.push(Vec::new());
        }
        let mut above: Vec<_> = paths.iter().flat_map(|path| entry::ancestors(path).map(<[u8]>::to_vec)).collect();
        paths.sort();
        above.sort();
        Self { paths, above }
    }

    pub(crate) fn paths(&self) -> &[Vec<u8>] {
        &self.paths
    }

    /// Whether `path` was asked for, or lies beneath one that was.
    pub(crate) fn covers(&self, path: &[u8]) -> bool {
        self.paths[0].is_empty()
            || std::iter::once(path).chain(entry::ancestors(path)).any(|path| holds(&self.paths, path))
    }

    /// Those of `entries` that are selected, and the folders above what is.
    pub(crate) fn of_entries(&self, mut entries: Vec<Entry>) -> Vec<Entry> {
        entries.retain(|entry| self.takes(entry));
        entries
    }

    pub(crate) fn takes(&self, entry: &Entry) -> bool {
        self.covers(&entry.path) || (entry.is_folder() && holds(&self.above, &entry.path))
    }

    /// Whether a page with paths from `first` up to `end` can hold anything selected.
    pub(crate) fn touches(&self, first: &[u8], end: Option<&[u8]>) -> bool {
        let before_end = |path: &[u8]| end.is_none_or(|end| path < end);
        let has_point = |sorted: &[Vec<u8>]| {
            sorted.get(sorted.partition_point(|path| path[..] < *first)).is_some_and(|path| before_end(path))
        };
        // All beneath `path` sorts between `path/` and `path0`.
        let has_beneath =
            |path: &Vec<u8>| *first < [path, &b"0"[..]].concat()[..] && before_end(&[path, &b"/"[..]].concat());
        self.paths[0].is_empty()
            || has_point(&self.paths)
            || has_point(&self.above)
            || self.paths.iter().any(has_beneath)
    }
}

fn holds(sorted: &[Vec<u8>], path: &[u8]) -> bool {
    sorted.binary_search_by(|held| held[..].cmp(path)).is_ok()
}
