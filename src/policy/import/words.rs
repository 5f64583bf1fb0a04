//! A cell as words, and lists of words to look them up in.

use crate::policy::names::fold;

/// Words in folded spelling, with a space between them.
#[derive(Clone, Copy)]
pub(super) struct List(pub(super) &'static str);

impl List {
    pub(super) fn has(self, word: &str) -> bool {
        self.0.split(' ').any(|entry| entry == word)
    }

    pub(super) fn has_any(self, words: &[String]) -> bool {
        words.iter().any(|word| self.has(word))
    }
}

/// The folded words of `cell`, which end at signs and where `CamelCase` starts a new one.
pub(super) fn words(cell: &str) -> Vec<String> {
    let mut spaced = String::with_capacity(cell.len());
    let mut after_lower_case = false;
    for c in cell.chars() {
        if after_lower_case && c.is_uppercase() {
            spaced.push(' ');
        }
        after_lower_case = c.is_lowercase();
        spaced.push(if c.is_ascii_punctuation() { ' ' } else { c });
    }
    fold(&spaced).split_whitespace().map(str::to_owned).collect()
}
