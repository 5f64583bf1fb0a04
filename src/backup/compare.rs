//! Matching the store's indexes with the scan, path by path.

use std::collections::{BTreeMap, HashSet};

use super::{
    copies::Mending,
    item::{Action, Displaced, Draft, Item, OldIndex},
    job::Job,
    narrowing,
    options::SealOptions,
    renames::Renames,
    report::PathChange,
    scan::Scan,
    unseen::Unseen,
};
use crate::{
    ErrorKind, Problem, Result,
    crypto::Tag,
    storage::ObjectId,
    store::{
        check,
        entry::{self, Entry, FileNode, Node},
        head::Head,
        history::count_offered,
        index::Indexes,
        object,
        page::Root,
        selection::Selection,
    },
    sys::Time,
    text,
};

/// The indexes pass through page by page, so that an unchanged entry is never held twice.
pub(super) fn compare(job: &Job<'_>, scan: Scan, warnings: &mut Vec<String>) -> Result<Draft> {
    let Scan { items, unreadable, left_out, used_rules, used_excludes, mounts, .. } = scan;
    let mut draft = Draft { items, left_out, used_rules, used_excludes, mounts, ..Draft::default() };
    let Some(head) = job.transaction.head() else { return Ok(draft) };
    let is_unreadable = |path: &[u8]| {
        let mut at_or_above = std::iter::once(path).chain(entry::ancestors(path));
        !unreadable.is_empty() && at_or_above.any(|path| unreadable.binary_search_by(|held| (**held).cmp(path)).is_ok())
    };
    // The source can replace a lost page of the present, but nothing else can replace the past.
    let had_history = job.transaction.remembered.as_ref().is_some_and(|(settings, _)| !settings.keep.is_none());
    let has_history = had_history || !job.base.chosen.settings.keep.is_none();
    let pages = Mending::new(job.backend, job.copies.as_ref().filter(|_| has_history));
    let mut indexes = Indexes::of(head, &pages, job.authority.keys(), Some(&job.stamper))?;
    let (mut kept, mut old_indexes) = (Vec::new(), BTreeMap::<Tag, OldIndex>::new());
    let (mut newest, now) = (Time::default(), Time::now());
    let versions = count_offered(indexes.roots.iter().map(|(_, root)| &root.versions), head.oldest);
    let keeps_past = versions > 1 || !job.base.chosen.settings.keep.is_none();
    let mut renames = Renames::new(job, &draft);
    // In a shared store no folder can seal a lost file again while the rekey is due that the file holds up.
    let gives_up = job.transaction.is_shared() && job.options.allow_rollback;
    let stuck = if gives_up { unmovable(job, head)? } else { HashSet::new() };
    let is_lost = |old: &Entry| {
        gives_up
            && old.file().is_some_and(|file| !job.base.has_all(file) || stuck.contains(&(old.path.clone(), old.from)))
    };
    let (mut lost, mut unseen) = (Vec::new(), Unseen::new(job)?);

    indexes.present(&Selection::all(), |tag, page| {
        let (index, mut next) = (old_indexes.entry(tag).or_default(), 0);
        for mut old in page {
            job.attribute(&mut old);
            draft.note_old(&old);
            if is_lost(&old) {
                draft.short_labels.insert(job.home_of(tag));
                lost.push(old);
                index.must_be_rewritten = true;
                continue;
            }
            index.files += u64::from(!old.is_folder());
            newest = newest.max(if old.mtime <= now { old.mtime } else { newest });
            // Both lists are in path order, so the next item is usually the one.
            let at = draft.items.get(next).is_some_and(|item| item.entry.path == old.path).then_some(next);
            let at = at.or_else(|| draft.position(&old.path));
            next = at.map_or(next, |at| at + 1);
            if old.node == Node::Folder {
                index.folders.push(old.clone());
            }
            let is_unmade = unseen.as_mut().is_some_and(|unseen| unseen.keeps(&mut draft, &old, at));
            match at {
                None if is_unmade || is_unreadable(&old.path) => kept.push(job.keep(&mut draft, old, tag)),
                _ if old.node == Node::Folder => {}
                Some(at) => job.pair(&mut draft, at, old, tag),
                None => {
                    let lives_on =
                        renames.as_mut().is_some_and(|renames| renames.follow(job, &mut draft.items, &old, tag));
                    match lives_on && !keeps_past {
                        true => index.has_changed = true,
                        false => draft.displaced.push(Displaced { entry: old, tag, lives_on }),
                    }
                }
            }
        }
    })?;
    warnings.extend(unseen.and_then(|unseen| unseen.finish(&mut draft)));
    indexes.past(None, &Selection::all(), |tag, mut page| {
        page.iter_mut().for_each(|old| job.attribute(old));
        page.iter().for_each(|old| draft.note_old(old));
        let (index, len) = (old_indexes.entry(tag).or_default(), page.len());
        lost.extend(page.extract_if(.., |old| is_lost(old) && job.label_by_rules(old) != job.authority.label_of(tag)));
        index.must_be_rewritten |= page.len() < len;
        index.past.append(&mut page);
    })?;
    if !lost.is_empty() {
        let paths = text::some_of(lost.iter().map(Entry::shown));
        warnings.push(format!(
            "versions whose objects are missing or damaged are given up, for their authors' folders to send again: {paths}"
        ));
    }

    let Indexes { roots, mut walked, .. } = indexes;
    for (tag, Root { mut versions, garbage, .. }) in roots {
        // The owner deletes garbage at once, since it may be under a key that is being retired.
        old_indexes.entry(tag).or_default().must_be_rewritten |= !garbage.is_empty();
        if head.is_format_1() {
            versions.date_legacy(newest);
        }
        old_indexes.entry(tag).or_default().versions = versions;
    }
    draft.old_objects.extend(own_garbage(job, &walked.garbage)?);
    check_index(job, &walked.problems, has_history, warnings)?;
    let mended = pages.into_mended();
    for (tag, _, digest) in walked.pages.iter_mut().filter(|(_, link, _)| mended.contains(&link.id)) {
        (*digest, old_indexes.entry(*tag).or_default().must_be_rewritten) = (None, true);
    }
    if !mended.is_empty() {
        warnings.push(format!(
            "the store had lost {}; this machine's copies take their place",
            text::counted(mended.len(), "index page")
        ));
    }
    let scanned = job.transaction.remembered.as_ref().and_then(|(settings, _)| settings.scanned);
    (draft.walked, draft.old_indexes, draft.last_scan) = (walked, old_indexes, scanned.unwrap_or(newest));
    if !kept.is_empty() {
        kept.append(&mut draft.items);
        // In a shared store, one label can have a file where another has an empty folder. The file stays.
        kept.sort_unstable_by(|a, b| (&a.entry.path, a.entry.is_folder()).cmp(&(&b.entry.path, b.entry.is_folder())));
        kept.dedup_by(|a, b| a.entry.path == b.entry.path);
        draft.items = kept;
    }
    Ok(draft)
}

/// The path and first serial of each file that is to change its label, and is damaged.
fn unmovable(job: &Job<'_>, head: &Head) -> Result<HashSet<(Box<[u8]>, u64)>> {
    let (mut indexes, mut moving) = (Indexes::of(head, job.backend, job.authority.keys(), None)?, Vec::new());
    let mut note = |tag, page: Vec<Entry>| {
        let label = job.authority.label_of(tag);
        let moves = |old: &Entry| match old.until {
            0 => job.label_by_rules(old) != label,
            _ => narrowing::narrower_label(job, job.home_of(tag), old).is_some(),
        };
        moving.extend(page.into_iter().filter(moves));
    };
    indexes.present(&Selection::all(), &mut note)?;
    indexes.past(None, &Selection::all(), &mut note)?;
    let faults = check::check(&job.reader, moving.iter(), &job.options.progress)?.files;
    let damaged = faults.into_iter().filter(|(_, error)| error.kind() == ErrorKind::Damaged);
    Ok(damaged.map(|(entry, _)| (entry.path.clone(), entry.from)).collect())
}

fn own_garbage(job: &Job<'_>, listed: &[(Tag, ObjectId)]) -> Result<Vec<ObjectId>> {
    let present: Vec<(Tag, ObjectId)> = listed.iter().copied().filter(|(_, id)| job.base.has(*id)).collect();
    object::own_garbage(&**job.backend, job.authority.keys(), &present)
}

/// A lost page can be made again from the source, but not from the store, and not with its history.
fn check_index(job: &Job<'_>, problems: &[Problem], has_history: bool, warnings: &mut Vec<String>) -> Result<()> {
    for Problem { error, .. } in problems {
        if job.transaction.is_shared() && error.kind() != ErrorKind::Io {
            if !job.options.allow_rollback {
                return Err(error.clone().with_hint(
                    "nothing was changed; wait for a running sync. Else pass --allow-rollback, which gives up \
                     that label's history and leaves the lost files to their authors' folders to send again",
                ));
            }
            warnings.push(format!("{error}; what it listed is given up"));
            continue;
        }
        let is_given_up = job.options.repair && job.base.is_damage(error);
        if job.source.is_none() || (error.kind() == ErrorKind::Io && !is_given_up) {
            return Err(error.clone());
        }
        if has_history && !is_given_up {
            return Err(error.clone().with_hint(
                "nothing was changed; wait for a running sync, or copy that object from another copy of the store. \
                 Else pass --repair, which gives up the earlier versions that need it: first `open --at` what you want of them",
            ));
        }
        let history = if has_history { ", and the earlier versions that needed it are given up" } else { "" };
        warnings.push(format!("{error}; what it listed is sealed anew from the source{history}"));
    }
    Ok(())
}

impl Job<'_> {
    /// Works out what has become of `old`, whose path the item at `at` has.
    fn pair(&self, draft: &mut Draft, at: usize, mut old: Entry, tag: Tag) {
        let item = &mut draft.items[at];
        self.note_widening(tag, item, &mut draft.widenings);
        if self.loses_readers(tag, item.label()) {
            draft.narrowed.insert(self.home_of(tag));
            draft.tainted.extend(old.file().into_iter().flat_map(FileNode::ids));
        }
        let has_stat =
            old.extras.as_ref().zip(item.entry.extras.as_ref()).is_none_or(|(old, new)| old.has_stat_of(new));
        let (is_ours, rereads) = (self.has_observed(&old), self.options.reread || self.options.repair);
        let has_contents = match old.file() {
            Some(_) => is_ours && !rereads && has_stat && looks_unchanged(&item.entry, &old, self.options),
            None => item.entry.node == old.node,
        };
        let has_label = item.label().is_some_and(|label| self.is_current(tag, label) || self.home_of(tag) == label);
        item.change = match old.file() {
            _ if !has_contents && item.change == PathChange::Moved => PathChange::Moved,
            _ if !has_contents => PathChange::Modified,
            Some(file) if !self.base.has_all(file) || !self.keys_suit(&old, item.label()) => {
                self.reason_to_reseal(file)
            }
            _ if !has_label => PathChange::Resealed,
            None if !item.entry.has_attributes_of(&old) => PathChange::Touched,
            _ => PathChange::Unchanged,
        };
        if item.change == PathChange::Unchanged && is_ours {
            item.lacks_attributes = old.extras.is_none();
            let extras = old.extras.take().or_else(|| item.entry.extras.take());
            (item.entry, item.action) = (Entry { extras, ..old }, Action::Nothing);
            return;
        }
        // Sealed anew from the source, a large file would no longer share its chunks with its past.
        let has_deltas = |file: &FileNode| {
            file.shared().len() > 1 && self.base.has_all(file) && !self.base.chosen.settings.keep.is_none()
        };
        if has_contents && has_label && old.file().is_some_and(has_deltas) {
            item.entry = old.clone();
            item.action = self.action_to_keep(item);
        }
        item.set_previous(draft.displaced.len());
        old.path = Box::default();
        draft.displaced.push(Displaced { entry: old, tag, lives_on: has_contents });
    }

    /// Whether someone reads what is under `tag` who does not read `label`.
    pub(super) fn loses_readers(&self, tag: Tag, label: Option<usize>) -> bool {
        let is_other = label.is_some_and(|label| !self.is_current(tag, label));
        is_other && self.authority.label_of(tag).is_some_and(|from| self.authority.is_wider(label, from))
    }

    /// Why contents that the store lists must be sealed again.
    pub(super) fn reason_to_reseal(&self, file: &FileNode) -> PathChange {
        if self.base.has_all(file) { PathChange::Resealed } else { PathChange::Repaired }
    }

    /// An item for `old`, which the source cannot tell us about.
    fn keep(&self, draft: &mut Draft, old: Entry, tag: Tag) -> Item {
        let by_rules =
            self.labeller.label(self.labeller.rule_for_path(&old.path, old.is_folder(), &mut draft.used_rules));
        let label = self.authority.label_of(tag).filter(|_| self.keeps_labels()).or(by_rules);
        let mut item = Item::new(old, label);
        // The object is what gets re-encrypted, so its key counts, whatever index listed it.
        let sealed_under = item.entry.file().and_then(|file| file.objects().next()).map_or(tag, |object| object.tag);
        self.note_widening(sealed_under, &item, &mut draft.widenings);
        if self.loses_readers(tag, label) {
            draft.narrowed.insert(self.home_of(tag));
            draft.tainted.extend(item.entry.file().into_iter().flat_map(FileNode::ids));
        }
        item.action = self.action_to_keep(&item);
        let is_stale = item.action == Action::Reencrypt;
        let changes = is_stale || item.label().is_some_and(|label| self.home_of(tag) != label);
        item.change = match self.source {
            Some(_) => PathChange::Kept,
            None if changes => PathChange::Resealed,
            None => PathChange::Unchanged,
        };
        if changes {
            item.set_previous(draft.displaced.len());
            let entry = Entry { path: Box::default(), ..item.entry.clone() };
            draft.displaced.push(Displaced { entry, tag, lives_on: true });
        }
        let missing = item.entry.file().and_then(|file| file.ids().find(|&id| !self.base.has(id)));
        if let Some(id) = missing.filter(|_| !is_stale && !self.is_erasing()) {
            draft.left_out.problems.push(Problem::at(&item.entry.path, id.missing()));
        }
        item
    }
}

/// No edit can leave the ctime as it was, even one that puts size and mtime back.
pub(super) fn looks_unchanged(new: &Entry, old: &Entry, options: &SealOptions) -> bool {
    let (Some(now), Some(then)) = (new.file(), old.file()) else { return new.node == old.node };
    // With an ACL, the scan sees more rights for the group than reading the file finds that it has.
    let has_mode = new.mode == old.mode | (new.mode & 0o070);
    has_mode
        && (new.mtime, now.size, now.stamp.ctime) == (old.mtime, then.size, then.stamp.ctime)
        && (options.ignore_inode || now.stamp.inode == then.stamp.inode)
        && then.stamp.ctime != 0
}
