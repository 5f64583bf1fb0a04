//! Deciding which objects go once the next state is in place.

use super::{Objects, journal::Journal};
use crate::storage::{Inventory, ObjectId};

/// The objects to delete, sorted, and the number of strays that stay.
pub(super) fn sort_out(inventory: &Inventory, objects: Objects, journal: &Journal) -> (Vec<ObjectId>, u64) {
    let Objects { mut needed, mut old, prune } = objects;
    needed.sort_unstable();
    old.sort_unstable();
    let (mut doomed, mut strays) = (Vec::new(), 0);
    for &id in &inventory.objects {
        if needed.binary_search(&id).is_ok() {
            continue;
        }
        // Anything else may be another machine's, whose head is yet to arrive.
        let is_ours = old.binary_search(&id).is_ok() || journal.is_left_over(id);
        match is_ours || prune {
            true => doomed.push(id),
            false => strays += 1,
        }
    }
    (doomed, strays)
}
