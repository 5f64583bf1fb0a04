//! What `--exclude` leaves out of a seal.

use super::{
    pattern::{Case, Pattern},
    pattern_set::PatternSet,
};
use crate::{Error, ErrorKind, Result};

/// Patterns for what a seal leaves out. They match in either normal form, but in exact case, so that
/// no more is left out than was asked for.
pub(crate) struct Excludes {
    set: PatternSet,
    includes_again: Vec<bool>,
}

impl Excludes {
    pub(crate) fn new(patterns: &[String]) -> Result<Self> {
        let compile = |text: &String| {
            Pattern::new(text.strip_prefix('!').unwrap_or(text), Case::Exact).map_err(|cause| {
                Error::new(ErrorKind::Usage, format!("cannot exclude: {cause}"))
                    .with_hint(cause.hint().unwrap_or_default())
            })
        };
        Ok(Self {
            set: PatternSet::new(patterns.iter().map(compile).collect::<Result<_>>()?, Case::Exact),
            includes_again: patterns.iter().map(|text| text.starts_with('!')).collect(),
        })
    }

    /// Whether the last pattern that matches `path` itself leaves it out.
    pub(crate) fn matches(&self, path: &[u8], is_dir: bool) -> bool {
        let mut last = None;
        self.set.for_each_match(path, is_dir, |pattern| last = last.max(Some(pattern)));
        last.is_some_and(|pattern| !self.includes_again[pattern])
    }
}
