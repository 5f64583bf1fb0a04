//! Joining two lines of one label that a sync client has kept apart. Free of I/O.
//!
//! An entry that only one line has was either replaced in the other, which has then seen its dot, or is news to it.

use std::collections::BTreeMap;

use super::{
    clock::{Clock, Dot},
    overlay::conflict_name,
};
use crate::{
    keyring::Keys,
    store::entry::{self, Entry},
};

/// The present of one label.
pub(crate) type Present = BTreeMap<Box<[u8]>, Entry>;

/// What the join makes of our line: each path that changes, with its new entry if it has one. A
/// conflict copy is a change of its own, and has no dot yet.
pub(crate) fn join(
    ours: (&Present, &Clock),
    theirs: (&Present, &Clock),
    keys: &Keys,
) -> Vec<(Box<[u8]>, Option<Entry>)> {
    // Only a cloned machine makes different sections with one clock. Neither can have seen the other.
    let has_seen = |clock: &Clock, entry: &Entry| ours.1 != theirs.1 && clock.has_seen(entry.dot);
    let (mut changes, mut losers) = (BTreeMap::new(), Vec::new());
    for (path, own) in ours.0 {
        if !theirs.0.contains_key(path) && has_seen(theirs.1, own) {
            changes.insert(path.clone(), None);
        }
    }
    for (path, other) in theirs.0 {
        let own = ours.0.get(path);
        if let Some(own) = own.filter(|own| own.dot == other.dot && own.has_contents_of(other)) {
            changes.extend((other.mtime > own.mtime).then(|| (path.clone(), Some(other.clone()))));
            continue;
        }
        let (staying, coming) =
            (own.filter(|own| !has_seen(theirs.1, own)), Some(other).filter(|other| !has_seen(ours.1, other)));
        let winner = match (staying, coming) {
            // The order is the entries' own, so that all who join these agree.
            (Some(own), Some(other)) => {
                let (winner, loser) =
                    if (own.mtime, own.dot) < (other.mtime, other.dot) { (own, other) } else { (other, own) };
                losers.extend((!loser.has_contents_of(winner)).then_some(loser));
                Some(winner)
            }
            (staying, coming) => staying.or(coming),
        };
        if winner != own {
            changes.insert(path.clone(), winner.cloned());
        }
    }
    for loser in losers {
        let mut path = loser.path.clone();
        loop {
            let name = conflict_name(entry::name(&path), &loser.author.name(keys), &loser.node);
            path = entry::join(entry::parent(&path).unwrap_or_default(), &name);
            let standing = changes.get(&path).map_or_else(|| ours.0.get(&path), Option::as_ref);
            if standing.is_none_or(|standing| standing.has_contents_of(loser)) {
                break;
            }
        }
        changes.insert(path.clone(), Some(Entry { path, dot: Dot::default(), ..loser.clone() }));
    }
    changes.into_iter().collect()
}
