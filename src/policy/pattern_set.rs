//! Many patterns matched against one path.

use std::{borrow::Cow, collections::HashMap};

use super::{
    names,
    pattern::{Case, Key, Pattern},
};

/// Patterns filed under their literal text, so that thousands cost little more than a few.
pub(super) struct PatternSet {
    patterns: Vec<Pattern>,
    by_path: HashMap<String, Vec<usize>>,
    by_first_name: HashMap<String, Vec<usize>>,
    by_last_name: HashMap<String, Vec<usize>>,
    others: Vec<usize>,
    case: Case,
}

impl PatternSet {
    pub(super) fn new(patterns: Vec<Pattern>, case: Case) -> Self {
        let [mut by_path, mut by_first_name, mut by_last_name] = <[HashMap<_, Vec<_>>; 3]>::default();
        let mut others = Vec::new();
        for (index, pattern) in patterns.iter().enumerate() {
            match pattern.key() {
                Key::Path(path) => by_path.entry(path).or_default().push(index),
                Key::FirstName(name) => by_first_name.entry(name).or_default().push(index),
                Key::LastName(name) => by_last_name.entry(name).or_default().push(index),
                Key::None => others.push(index),
            }
        }
        Self { patterns, by_path, by_first_name, by_last_name, others, case }
    }

    /// Calls `found` with each pattern that matches, in any order and perhaps twice.
    pub(super) fn for_each_match(&self, path: &[u8], is_dir: bool, mut found: impl FnMut(usize)) {
        if self.patterns.is_empty() || path.is_empty() {
            return;
        }
        let path = as_text(path);
        let normal = self.case.normalise(&path);
        self.scan(&normal, is_dir, &mut found);
        if self.case == Case::Ignored && !path.is_ascii() {
            // Folding makes two letters of ß, but to `?` and `[ß]` it is still one.
            let one_letter = |c: char| c.to_lowercase().next().filter(|_| c.to_lowercase().len() == 1).unwrap_or(c);
            let lower: String = names::nfc(&path).chars().map(one_letter).collect();
            if lower.chars().count() != normal.chars().count() {
                self.scan(&lower, is_dir, &mut found);
            }
        }
    }

    fn scan(&self, path: &str, is_dir: bool, found: &mut impl FnMut(usize)) {
        let first = path.split_once('/').map_or(path, |(first, _)| first);
        let last = path.rsplit_once('/').map_or(path, |(_, last)| last);
        let filed = [self.by_path.get(path), self.by_first_name.get(first), self.by_last_name.get(last)];
        for &index in filed.into_iter().flatten().flatten().chain(&self.others) {
            if self.patterns[index].matches(path, last, is_dir) {
                found(index);
            }
        }
    }
}

/// A byte that is not UTF-8 becomes a zero, which no pattern holds and only wildcards match.
fn as_text(path: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(path) {
        return text.into();
    }
    path.utf8_chunks().flat_map(|chunk| chunk.valid().chars().chain(chunk.invalid().iter().map(|_| '\0'))).collect()
}
