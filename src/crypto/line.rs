//! A line of descent: how notices and heads show that they follow those before them.

use serde::{Deserialize, Serialize};

use super::Digest;

/// One statement, known by its serial and digest, and those that it descends from.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Line {
    pub(crate) serial: u64,
    /// The latest is last. Empty before the first statement.
    pub(crate) digests: Vec<Digest>,
}

impl Line {
    pub(crate) fn new(serial: u64, earlier: &[Digest], digest: Digest) -> Self {
        Self { serial, digests: [earlier, &[digest]].concat() }
    }

    pub(crate) fn latest(&self) -> Option<&Digest> {
        self.digests.last()
    }

    /// Whether `other` is this line, or goes on from it.
    pub(crate) fn leads_to(&self, other: &Self) -> bool {
        self.latest().is_none_or(|latest| other.digests.contains(latest))
    }

    /// Takes in `other`, so that a statement which follows this line descends from both.
    pub(crate) fn merge(&mut self, other: &Self) {
        self.serial = self.serial.max(other.serial);
        let unknown: Vec<Digest> =
            other.digests.iter().filter(|digest| !self.digests.contains(digest)).copied().collect();
        self.digests.extend(unknown);
    }
}
