//! Matching the store's indexes with the scan, path by path.

use std::collections::BTreeMap;

use super::{
    Job, PathChange, SealOptions,
    item::{Action, Displaced, Draft, Item},
    scan::Scan,
};
use crate::{
    ErrorKind, Result,
    crypto::Tag,
    store::{
        Problem,
        entry::{self, Entry, FileNode, Node},
        index::{self, Selection, Walked},
    },
    sys::Time,
};

/// The indexes pass through page by page, so that an unchanged entry is never held twice.
pub(super) fn compare(job: &Job<'_>, scan: Scan, warnings: &mut Vec<String>) -> Result<Draft> {
    let Scan { items, unreadable, left_out, used_rules, used_excludes, mounts } = scan;
    let mut draft = Draft {
        items,
        displaced: Vec::new(),
        widenings: Vec::new(),
        left_out,
        used_rules,
        used_excludes,
        mounts,
        gone_folders: Vec::new(),
        resumed: Vec::new(),
        has_full_record: false,
        walked: Walked::default(),
        old_objects: Vec::new(),
        old_indexes: BTreeMap::new(),
    };
    let is_unreadable = |path: &[u8]| {
        let mut at_or_above = std::iter::once(path).chain(entry::ancestors(path));
        !unreadable.is_empty() && at_or_above.any(|path| unreadable.binary_search_by(|held| (**held).cmp(path)).is_ok())
    };
    let mut kept = Vec::new();
    draft.walked =
        index::walk(&&**job.backend, job.authority.keys(), job.base.indexes(), &Selection::all(), |tag, page| {
            let mut index = draft.old_indexes.remove(&tag).unwrap_or_default();
            let mut next = 0;
            for old in page {
                draft.old_objects.extend(old.file().map(|file| file.object));
                index.files += u64::from(!old.is_folder());
                let (is_leaf, mut is_unchanged) = (old.node != Node::Folder, false);
                // Both lists are in path order, so the next item is usually the one.
                let at = draft.items.get(next).is_some_and(|item| item.entry.path == old.path).then_some(next);
                match at.or_else(|| draft.position(&old.path)) {
                    Some(at) => {
                        next = at + 1;
                        is_unchanged = job.pair(&mut draft, at, old, tag);
                    }
                    None if is_unreadable(&old.path) => kept.push(job.keep(&mut draft, old, tag)),
                    None if old.node == Node::Folder => draft.gone_folders.push(old),
                    None => draft.displaced.push(Displaced { entry: old, tag, lives_on: false }),
                }
                index.unchanged += usize::from(is_leaf && is_unchanged);
                index.is_outdated |= !is_unchanged;
            }
            draft.old_indexes.insert(tag, index);
        })?;
    check_index(job, &draft.walked.problems, warnings)?;
    if !kept.is_empty() {
        kept.append(&mut draft.items);
        kept.sort_unstable_by(|a, b| a.entry.path.cmp(&b.entry.path));
        kept.dedup_by(|a, b| a.entry.path == b.entry.path);
        draft.items = kept;
    }
    Ok(draft)
}

/// A lost page can be made again from the source, but not from the store.
fn check_index(job: &Job<'_>, problems: &[Problem], warnings: &mut Vec<String>) -> Result<()> {
    for Problem { error, .. } in problems {
        if job.source.is_none() || (error.kind() == ErrorKind::Io && !(job.options.repair && job.base.is_damage(error)))
        {
            return Err(error.clone());
        }
        warnings.push(format!("{error}; what it listed is sealed anew from the source"));
    }
    Ok(())
}

impl Job<'_> {
    /// Works out what has become of `old`, whose path the item at `at` has, and says whether it stays as it is.
    fn pair(&self, draft: &mut Draft, at: usize, mut old: Entry, tag: Tag) -> bool {
        let item = &mut draft.items[at];
        if old.node == Node::Folder {
            return item.entry == old;
        }
        let has_tag = item.label().is_some_and(|label| self.current_tags[label] == Some(tag));
        self.note_widening(tag, item, &mut draft.widenings);
        let has_attributes = (item.entry.mode, item.entry.mtime) == (old.mode, old.mtime);
        let rereads = self.options.reread || self.options.repair;
        let (is_same, lives_on) = match (&item.entry.node, &old.node) {
            (Node::File(_), Node::File(file)) if !rereads && looks_unchanged(&item.entry, &old, self.options) => {
                if self.base.has(file.object) && self.key_suits(file.tag, item.label()) {
                    (item.entry.node, item.action, item.change) =
                        (Node::File(*file), Action::Nothing, PathChange::Unchanged);
                    return has_tag;
                }
                item.change = self.reason_to_reseal(file);
                (false, true)
            }
            (new, old) if new == old && item.entry.file().is_none() => {
                let has_label = self.authority.label_of(tag) == item.label();
                item.change = match (has_label, has_attributes) {
                    (false, _) => PathChange::Resealed,
                    (true, false) => PathChange::Touched,
                    (true, true) => PathChange::Unchanged,
                };
                (true, true)
            }
            _ => {
                item.change = PathChange::Modified;
                (false, false)
            }
        };
        if !is_same {
            item.set_previous(draft.displaced.len());
            old.path = Box::default();
            draft.displaced.push(Displaced { entry: old, tag, lives_on });
        }
        has_tag && item.change == PathChange::Unchanged
    }

    /// Why contents that the store lists must be sealed again.
    pub(super) fn reason_to_reseal(&self, file: &FileNode) -> PathChange {
        if self.base.has(file.object) { PathChange::Resealed } else { PathChange::Repaired }
    }

    /// An item for `old`, which the source cannot tell us about.
    fn keep(&self, draft: &mut Draft, old: Entry, tag: Tag) -> Item {
        let label = self.labeller.label(self.labeller.rule_for_path(&old.path, old.is_folder(), &mut draft.used_rules));
        let mut item = Item::new(old, label);
        // The object is what gets re-encrypted, so its key counts, whatever index listed it.
        self.note_widening(item.entry.file().map_or(tag, |file| file.tag), &item, &mut draft.widenings);
        let is_stale = item.entry.file().is_some_and(|file| !self.key_suits(file.tag, label));
        item.action = if is_stale { Action::Reencrypt } else { Action::Nothing };
        item.change = match self.source {
            Some(_) => PathChange::Kept,
            None if is_stale || self.authority.label_of(tag) != label => PathChange::Resealed,
            None => PathChange::Unchanged,
        };
        if let Some(file) = item.entry.file().filter(|file| !is_stale && !self.base.has(file.object)) {
            draft.left_out.problems.push(Problem::at(&item.entry.path, file.object.missing()));
        }
        item
    }
}

/// No edit can leave the ctime as it was, even one that puts size and mtime back.
pub(super) fn looks_unchanged(new: &Entry, old: &Entry, options: &SealOptions) -> bool {
    let (Some(now), Some(then)) = (new.file(), old.file()) else { return new.node == old.node };
    (new.mode, new.mtime, now.content.size, now.ctime) == (old.mode, old.mtime, then.content.size, then.ctime)
        && (options.ignore_inode || now.inode == then.inode)
        && then.ctime != Time::default()
}
