//! Telling a file that has moved in the store from one that is merely replaced or removed.

use std::collections::HashMap;

use super::plan::Change;
use crate::{
    crypto::{Digest, Tag},
    store::shared::ruling::Ruling,
};

/// Contents that have yet to come in, with the labels under which the store has them.
pub(super) struct Arrivals<'a> {
    labels: HashMap<Digest, Vec<Tag>>,
    ruling: Option<&'a Ruling>,
}

impl<'a> Arrivals<'a> {
    pub(super) fn of<'c>(changes: impl Iterator<Item = &'c Change>, ruling: Option<&'a Ruling>) -> Self {
        let mut labels: HashMap<Digest, Vec<Tag>> = HashMap::new();
        for change in changes {
            let trace = change.stored_content().and_then(|content| content.trace());
            if let (Some(trace), Some((tag, _))) = (trace, &change.stored) {
                let known = labels.entry(trace).or_default();
                if !known.contains(tag) {
                    known.push(*tag);
                }
            }
        }
        Self { labels, ruling }
    }

    /// Whether the folder's file at `change` is among them. A wider label does not count: its writers could
    /// otherwise keep a file from being updated by naming its digest.
    pub(super) fn include(&self, change: &Change) -> bool {
        let Some(labels) = change.content().and_then(|content| self.labels.get(&content.trace()?)) else {
            return false;
        };
        match self.ruling.zip(change.label) {
            Some((ruling, from)) => labels.iter().any(|&to| !ruling.is_wider(from, to)),
            None => true,
        }
    }
}
