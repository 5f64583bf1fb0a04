//! Dropping the versions that a store no longer keeps, and all that only they need.

use super::{
    item::Draft,
    job::Job,
    narrowing,
    shelves::{Shelf, Shelves},
};
use crate::{
    Keep,
    store::{
        history::{Timeline, Versions, count_offered},
        keep::Retention,
    },
};

/// From this many versions on, losing over half of them at once waits for `--prune`. The clock may
/// have jumped, or `--keep` have been mistyped.
const MANY: u64 = 10;

/// Why no version expires just now, if `expiring` of the `stored` ones are too many.
pub(crate) fn too_many(expiring: u64, stored: u64, retention: Retention) -> Option<String> {
    (stored >= MANY && expiring > stored / 2).then(|| {
        format!(
            "{expiring} of {stored} versions are due to expire at once, so all stay; check the clock and --keep ({}), \
             and pass --prune to drop them",
            Keep(retention)
        )
    })
}

pub(super) fn expire(job: &Job<'_>, draft: &Draft, shelves: &mut Shelves, warnings: &mut Vec<String>) {
    let retention = job.base.chosen.settings.keep;
    let thinned = |shelf: &Shelf| {
        let mut versions = shelf.versions.clone();
        versions.expire(retention, job.started);
        versions
    };
    let thinned: Vec<Versions> = shelves.by_label.values().map(thinned).collect();
    let before = shelves.count_versions();
    let expiring = before.saturating_sub(count_offered(&thinned, shelves.oldest));
    let stored = before - u64::from(before > 0 && shelves.by_label.values().any(|shelf| shelf.has_changed));

    let delay = too_many(expiring, stored, retention).filter(|_| !job.options.prune);
    // An erasure takes only what it was told to.
    let expires = delay.is_none() && !job.is_erasing();
    warnings.extend(delay);
    if expires {
        shelves.expired = expiring;
        for (shelf, versions) in shelves.by_label.values_mut().zip(thinned) {
            if shelf.versions != versions {
                shelf.touch().versions = versions;
            }
        }
    }
    for shelf in shelves.by_label.values_mut().filter(|shelf| shelf.old_root.is_none()) {
        let Shelf { past, versions, .. } = shelf;
        past.retain(|entry| versions.need(entry.held()));
        narrowing::drop_bare_folders(draft, shelf);
    }
    if !job.is_shared() {
        drop_empty_labels(job, shelves, expires);
    }
}

/// An empty label must stay while it alone could tell that an older version is no longer whole.
fn drop_empty_labels(job: &Job<'_>, shelves: &mut Shelves, expires: bool) {
    let timeline = Timeline::new(shelves.by_label.values().map(|shelf| &shelf.versions), shelves.oldest);
    let first_offered = timeline.offered().next().map_or(u64::MAX, |version| version.serial);
    let is_spent = |shelf: &Shelf| {
        shelf.members.is_empty()
            && shelf.past.is_empty()
            && shelf.versions.last().is_none_or(|last| last.serial <= first_offered)
    };
    let spent: Vec<Shelf> =
        shelves.by_label.extract_if(.., |_, shelf| is_spent(shelf)).map(|(_, shelf)| shelf).collect();
    shelves.needs_head |= !spent.is_empty();
    let Some(last) = spent.iter().filter_map(|shelf| shelf.versions.last()).max_by_key(|last| last.serial) else {
        return;
    };
    shelves.oldest = shelves.oldest.max(last.serial);
    // A label that did not change just then needs that version too, or its state would begin below `oldest`.
    for shelf in shelves.by_label.values_mut() {
        if !shelf.versions.split_at(*last) {
            continue;
        }
        shelf.touch();
        if expires {
            shelf.versions.expire(job.base.chosen.settings.keep, job.started);
        }
    }
}
