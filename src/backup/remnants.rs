//! Which bytes of shared objects no entry needs any more. Free of I/O.

use std::{collections::HashMap, ops::Range};

use super::{item::Item, shelves::Shelf};
use crate::{
    storage::ObjectId,
    store::{
        entry::{Entry, FileNode},
        extent::Object,
    },
};

/// Sorts `ranges`, and joins those that touch.
pub(super) fn merge(ranges: &mut Vec<Range<u64>>) {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        last.end = if touches { last.end.max(next.end) } else { last.end };
        touches
    });
}

/// Each object that has bytes which none of `files` needs, and how many.
pub(crate) fn survey<'a>(files: impl Iterator<Item = &'a FileNode> + Clone) -> Vec<(&'a Object, u64)> {
    let (mut uses, mut numbers) = (Vec::<(&Object, Vec<Range<u64>>)>::new(), HashMap::<ObjectId, usize>::new());
    let mut at = 0;
    for extent in files.clone().flat_map(FileNode::shared) {
        let Some(object) = extent.object.as_deref() else { continue };
        // Neighbours mostly follow each other in one pack.
        if uses.get(at).is_none_or(|(last, _)| last.id != object.id) {
            at = *numbers.entry(object.id).or_insert(uses.len());
            uses.extend((at == uses.len()).then(|| (object, Vec::new())));
        }
        for range in extent.ranges() {
            match uses[at].1.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => uses[at].1.push(range),
            }
        }
    }
    let dead = |(object, mut live): (&'a Object, Vec<Range<u64>>)| {
        merge(&mut live);
        (object, object.used.saturating_sub(live.iter().map(|range| range.end - range.start).sum()))
    };
    let mut dead: HashMap<ObjectId, (&Object, u64)> =
        uses.into_iter().map(dead).filter(|(_, dead)| *dead > 0).map(|dead| (dead.0.id, dead)).collect();
    if !dead.is_empty() {
        files.filter_map(FileNode::own_object).for_each(|whole| _ = dead.remove(&whole.id));
    }
    dead.into_values().collect()
}

/// The dead bytes of all the objects in a survey.
pub(super) fn total(dead: &[(&Object, u64)]) -> u64 {
    dead.iter().map(|(_, bytes)| bytes).sum()
}

impl Shelf {
    /// Those of the present, then those of the past.
    pub(super) fn files<'a>(&'a self, items: &'a [Item]) -> impl Iterator<Item = &'a FileNode> + Clone {
        self.members.iter().map(|&at| &items[at].entry).chain(&self.past).filter_map(Entry::file)
    }
}
