//! Finding contents that the store already has: files that were touched, renamed or already uploaded.

use std::collections::HashSet;

use super::{
    Job, PathChange,
    item::{Action, Displaced, Draft, Item},
    journal::Journal,
    transfer::{note_read, open_source},
};
use crate::{
    Result,
    crypto::{Digest, digest},
    sealed::{Content, content_digest},
    store::{entry::Node, object},
    sys::Cursor,
};

pub(super) fn recognise(job: &Job<'_>, draft: &mut Draft, journal: &Journal<'_>) -> Result<()> {
    hash_candidates(job, draft, journal.has_uploads())?;
    let Draft { items, displaced, widenings, .. } = draft;
    // A path's own earlier version comes first, or a copy elsewhere could take its object.
    for item in items.iter_mut() {
        let Some((digest, old)) = hashed(item).zip(item.previous()).map(|(digest, at)| (digest, &mut displaced[at]))
        else {
            continue;
        };
        if digest_of(old) == Some(digest) {
            old.lives_on = true;
            job.reuse(item, old, PathChange::Touched);
        }
    }
    let is_open = |item: &&mut Item| matches!(item.change, PathChange::Added | PathChange::Modified);
    let mut same_label = Pool::new(displaced, |old| Some((digest_of(old)?, job.authority.label_of(old.tag))));
    for item in items.iter_mut().filter(is_open) {
        if let Some(old) = hashed(item).and_then(|digest| same_label.claim(displaced, &(digest, item.label()))) {
            job.reuse(item, old, PathChange::Moved);
        }
    }
    // That two files are both empty says nothing of where either came from.
    let has_contents = |old: &Displaced| old.entry.file().is_none_or(|file| file.content.size > 0);
    let mut any_label = Pool::new(displaced, |old| digest_of(old).filter(|_| old.path_is_gone() && has_contents(old)));
    for item in items.iter_mut().filter(is_open) {
        if let Some(old) = hashed(item).and_then(|digest| any_label.claim(displaced, &digest)) {
            item.change = PathChange::Resealed;
            job.note_widening(old.tag, item, widenings);
        }
    }
    for item in items.iter_mut().filter(|item| item.action == Action::SealHashed) {
        let target = item.label().map(|label| job.authority.target(label)).transpose()?;
        if let Some(file) =
            target.and_then(|target| journal.uploaded(&target, &item.entry)).filter(|file| job.base.has(file.object))
        {
            item.adopt(&file, item.change);
        }
    }
    Ok(())
}

/// Hashes the files that have the size of something displaced. Others cannot be in the store.
fn hash_candidates(job: &Job<'_>, draft: &mut Draft, all: bool) -> Result<()> {
    let Some(source) = job.source else { return Ok(()) };
    let open = draft.displaced.iter().filter(|old| !old.lives_on);
    let sizes: HashSet<u64> = open.filter_map(|old| old.entry.file()).map(|file| file.content.size).collect();
    let size = |item: &Item| {
        let may_match =
            matches!(item.change, PathChange::Added | PathChange::Modified) && sizes.contains(&item.entry.size());
        (item.action == Action::Seal && (all || may_match)).then(|| item.entry.size())
    };
    let cursor = || Cursor::new(&source.dir);
    object::for_each_file(
        &mut draft.items,
        size,
        &**job.backend,
        &job.options.progress,
        cursor,
        |cursor, work, item| {
            // A file that cannot be read now gets another try, and a report, when it is sealed.
            let Ok(mut file) = open_source(cursor, &item.entry.path) else { return Ok(()) };
            if let Ok(digest) = content_digest(&mut file, work) {
                note_read(&mut item.entry, &file, Content { size: file.stat().size, digest, ..Content::default() });
                item.action = Action::SealHashed;
            }
            Ok(())
        },
    )
}

/// What a file or symlink holds, if that is known.
fn hashed(item: &Item) -> Option<Digest> {
    contents(&item.entry.node).filter(|_| item.action != Action::Seal)
}

fn digest_of(old: &Displaced) -> Option<Digest> {
    contents(&old.entry.node)
}

fn contents(node: &Node) -> Option<Digest> {
    match node {
        Node::File(file) => Some(file.content.digest),
        Node::Symlink(target) => Some(digest("treeseal v1 symlink", &[target])),
        Node::EmptyFolder | Node::Folder => None,
    }
}

impl Job<'_> {
    /// Lets `item` have the object of `old`, which holds the same contents, if that object will do.
    fn reuse(&self, item: &mut Item, old: &Displaced, change: PathChange) {
        match old.entry.file() {
            Some(file) if self.base.has(file.object) && self.key_suits(file.tag, item.label()) => {
                item.adopt(file, change)
            }
            Some(file) => item.change = self.reason_to_reseal(file),
            None => item.change = change,
        }
    }
}

/// Displaced entries by a key, each to be claimed once: a store has one object for each file.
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
