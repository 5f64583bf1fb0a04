//! Finding contents that the store already has: files that were touched or renamed.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::{
    PathChange, compare,
    item::{Action, Displaced, Draft, Item},
    job::Job,
    reading::{digest_of_source, note_read, open_source},
};
use crate::{
    Result,
    crypto::{Digest, digest},
    store::{
        entry::{FileNode, Node},
        object,
    },
    sys::Cursor,
};

/// Finds the contents that stay under their label.
pub(super) fn within_labels(job: &Job<'_>, draft: &mut Draft) -> Result<()> {
    // Only a file with the size of something displaced can be in the store.
    let open = draft.displaced.iter().filter(|old| !old.lives_on);
    let sizes: HashSet<u64> = open.filter_map(|old| old.entry.file()).map(|file| file.size).collect();
    hash(job, draft, |_, item| item.is_new() && sizes.contains(&item.entry.size()))?;
    let Draft { items, displaced, .. } = draft;
    // A path's own earlier version comes first, or a copy elsewhere could take its object.
    for item in items.iter_mut() {
        let Some((digest, old)) = hashed(item).zip(item.previous()).map(|(digest, at)| (digest, &mut displaced[at]))
        else {
            continue;
        };
        if digest_of(old) == Some(digest) {
            old.lives_on = true;
            // Another writer's stamp says nothing, so it cannot show that the file was touched either.
            let was_only_reread = item.entry.has_attributes_of(&old.entry)
                && (!job.has_observed(&old.entry) || compare::looks_unchanged(&item.entry, &old.entry, job.options));
            job.reuse(item, old, if was_only_reread { PathChange::Unchanged } else { PathChange::Touched });
        }
    }
    let mut same_label = Pool::new(displaced, |old| Some((digest_of(old)?, job.authority.label_of(old.tag))));
    for item in items.iter_mut().filter(|item| item.is_new()) {
        if let Some(old) = hashed(item).and_then(|digest| same_label.claim(displaced, &(digest, item.label()))) {
            job.reuse(item, old, PathChange::Moved);
        }
    }
    Ok(())
}

/// Finds the contents that have moved to another label, and so have not vanished.
pub(super) fn across_labels(job: &Job<'_>, draft: &mut Draft) {
    taint_possible_moves(job, draft);
    let Draft { items, displaced, left_wider, narrowed, tainted, .. } = draft;
    // That two files are both empty says nothing of where either came from.
    let has_contents = |old: &Displaced| old.entry.file().is_none_or(|file| file.size > 0);
    let mut any_label = Pool::new(displaced, |old| digest_of(old).filter(|_| old.path_is_gone() && has_contents(old)));
    for item in items.iter_mut().filter(|item| item.is_new()) {
        if let Some(old) = hashed(item).and_then(|digest| any_label.claim(displaced, &digest)) {
            item.change = PathChange::Resealed;
            if job.loses_readers(old.tag, item.label()) {
                narrowed.insert(job.home_of(old.tag));
                match job.base.chosen.settings.keep.is_none() {
                    true => tainted.extend(old.entry.file().into_iter().flat_map(FileNode::ids)),
                    false => left_wider.push(old.entry.path_buf()),
                }
            }
        }
    }
}

/// A file that is edited on its way to a narrower label looks like one removal and one addition. Where those
/// could be one file, the wider label keeps no remnant of it; a wrong guess costs only a repack.
fn taint_possible_moves(job: &Job<'_>, draft: &mut Draft) {
    let Draft { items, displaced, narrowed, tainted, .. } = draft;
    if !job.base.chosen.settings.keep.is_none() || !displaced.iter().any(Displaced::is_removed) {
        return;
    }
    let (mut inodes, mut kinds) = (HashMap::new(), HashMap::<Option<&[u8]>, BTreeSet<usize>>::new());
    for item in items.iter().filter(|item| item.change == PathChange::Added) {
        if let Some((inode, label)) = item.entry.inode().zip(item.label()) {
            inodes.insert(inode, label);
            kinds.entry(item.entry.extension()).or_default().insert(label);
        }
    }
    for old in displaced.iter().filter(|old| old.is_removed()) {
        let Some(file) = old.entry.file() else { continue };
        let is_narrower = |label: &usize| job.loses_readers(old.tag, Some(*label));
        let is_same_file = inodes.get(&file.stamp.inode).is_some_and(is_narrower);
        if is_same_file || kinds.get(&old.entry.extension()).is_some_and(|labels| labels.iter().any(is_narrower)) {
            narrowed.extend(is_same_file.then(|| job.home_of(old.tag)));
            tainted.extend(file.ids());
        }
    }
}

/// Works out the digests of those files that are `wanted` and have none yet.
pub(super) fn hash(job: &Job<'_>, draft: &mut Draft, wanted: impl Fn(usize, &Item) -> bool) -> Result<()> {
    let Some(source) = job.source else { return Ok(()) };
    let unread =
        draft.items.iter_mut().enumerate().filter(|(at, item)| item.action == Action::Seal && wanted(*at, item));
    let mut unread: Vec<&mut Item> = unread.map(|(_, item)| item).collect();
    let cursor = || Cursor::new(&source.dir);
    object::for_each_file(
        &mut unread,
        |item| Some(item.entry.size()),
        &**job.backend,
        &job.options.progress,
        cursor,
        |cursor, work, item| {
            // A file that cannot be read now gets another try, and a report, when it is sealed.
            let Ok(mut file) = open_source(cursor, &item.entry.path) else { return Ok(()) };
            let size = file.stat().size;
            if digest_of_source(&mut file, work)
                .and_then(|digest| note_read(job, &mut item.entry, &mut file, size, digest))
                .is_ok()
            {
                item.action = Action::SealHashed;
            }
            Ok(())
        },
    )
}

/// What a file or symlink holds, if that is known.
pub(super) fn hashed(item: &Item) -> Option<Digest> {
    contents(&item.entry.node).filter(|_| item.action != Action::Seal)
}

fn digest_of(old: &Displaced) -> Option<Digest> {
    contents(&old.entry.node)
}

pub(super) fn contents(node: &Node) -> Option<Digest> {
    match node {
        Node::File(file) => Some(file.digest),
        Node::Symlink(target) => Some(digest("treeseal v1 symlink", &[target])),
        Node::EmptyFolder | Node::Folder => None,
    }
}

impl Job<'_> {
    /// Lets `item` have the object of `old`, which holds the same contents, if that object will do.
    fn reuse(&self, item: &mut Item, old: &Displaced, change: PathChange) {
        match old.entry.file() {
            Some(file) if self.base.has_all(file) && self.keys_suit(&old.entry, item.label()) => {
                item.adopt(file, change)
            }
            Some(file) => item.change = self.reason_to_reseal(file),
            None => item.change = change,
        }
    }
}

/// Displaced entries by a key, each to be claimed once.
struct Pool<K, F> {
    key: F,
    /// Indexes of displaced entries, in the order of their keys.
    order: Vec<u32>,
    /// At the start of each run of equal keys, how many of the run have been claimed.
    claimed: Vec<u32>,
    keys: std::marker::PhantomData<K>,
}

impl<K: Ord, F: Fn(&Displaced) -> Option<K>> Pool<K, F> {
    fn new(displaced: &[Displaced], key: F) -> Self {
        let is_open = |&at: &u32| !displaced[at as usize].lives_on && key(&displaced[at as usize]).is_some();
        let mut order: Vec<u32> = (0..displaced.len() as u32).filter(is_open).collect();
        order.sort_by_key(|&at| key(&displaced[at as usize]));
        Self { key, claimed: vec![0; order.len()], order, keys: std::marker::PhantomData }
    }

    fn claim<'a>(&mut self, displaced: &'a mut [Displaced], wanted: &K) -> Option<&'a Displaced> {
        let key = |at: u32| (self.key)(&displaced[at as usize]);
        let start = self.order.partition_point(|&at| key(at).as_ref() < Some(wanted));
        let at = *self.order.get(start + *self.claimed.get(start)? as usize)?;
        if key(at).as_ref() != Some(wanted) {
            return None;
        }
        self.claimed[start] += 1;
        displaced[at as usize].lives_on = true;
        Some(&displaced[at as usize])
    }
}
