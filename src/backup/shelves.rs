//! The next state label by label: what each holds now, what it held before, and its versions. Free of I/O.

use std::collections::{BTreeMap, HashMap};

use super::{
    expiry,
    item::{Displaced, Draft},
    job::Job,
    narrowing::{self, Narrowed},
};
use crate::store::{
    entry::{self, Entry, Node},
    head::{Head, IndexRoot},
    history::{Version, Versions, count_offered},
    stamp::Stamp,
};

/// One label of the next state.
#[derive(Default)]
pub(super) struct Shelf {
    /// The positions of the items that have the label.
    pub(super) members: Vec<usize>,
    /// The positions of the folders above them.
    pub(super) folders: Vec<usize>,
    pub(super) past: Vec<Entry>,
    pub(super) versions: Versions,
    /// The index that it had, for as long as that will do.
    pub(super) old_root: Option<IndexRoot>,
    /// Whether this commit is a new version of it.
    pub(super) has_changed: bool,
}

impl Shelf {
    pub(super) fn touch(&mut self) -> &mut Self {
        self.old_root = None;
        self
    }

    fn change(&mut self) -> &mut Self {
        self.has_changed = true;
        self.touch()
    }
}

pub(super) struct Shelves {
    pub(super) by_label: BTreeMap<usize, Shelf>,
    pub(super) oldest: u64,
    /// Whether a head is due for another reason than an index.
    pub(super) needs_head: bool,
    pub(super) expired: u64,
}

impl Shelves {
    pub(super) fn of(&mut self, label: usize) -> &mut Shelf {
        self.by_label.entry(label).or_default()
    }

    pub(super) fn count_versions(&self) -> u64 {
        count_offered(self.by_label.values().map(|shelf| &shelf.versions), self.oldest)
    }

    pub(super) fn will_commit(&self) -> bool {
        self.needs_head || self.by_label.values().any(|shelf| shelf.old_root.is_none())
    }
}

/// Gives every item the serial from which it holds, and moves what it replaces into the past.
pub(super) fn arrange(job: &Job<'_>, draft: &mut Draft, warnings: &mut Vec<String>) -> Shelves {
    let mut shelves = from_old_indexes(job, draft);
    let keeps_past = !job.base.chosen.settings.keep.is_none() || shelves.count_versions() > 1;
    let mut narrowed = place_items(job, draft, &mut shelves, keeps_past);
    place_folders(job, draft, &mut shelves, keeps_past);
    narrowed.extend(narrowing::move_past(job, &mut shelves, &mut draft.tainted, warnings));
    draft.narrowed.extend(narrowed.iter().map(|narrowed| narrowed.from));
    if draft.vouches {
        take_over(job, draft, &mut shelves);
    }
    add_versions(job, draft, &mut shelves);
    narrowing::bring_along(job, &narrowed, draft, &mut shelves);
    if shelves.will_commit() || job.options.prune {
        expiry::expire(job, draft, &mut shelves, warnings);
    }
    shelves
}

fn from_old_indexes(job: &Job<'_>, draft: &mut Draft) -> Shelves {
    let (transaction, settings) = (job.transaction, &job.base.chosen.settings);
    let is_outdated = transaction.is_outdated(settings, transaction.current_notice(job.options.repair));
    // Pruning takes a new head too: another machine's seal, whose objects we may be deleting, then fails.
    let needs_head =
        is_outdated || job.is_shared() != transaction.is_shared() || (job.options.prune && draft.has_strays(job));
    let oldest = transaction.head().map_or(0, |head| head.oldest);
    let mut shelves = Shelves { by_label: BTreeMap::new(), oldest, needs_head, expired: 0 };
    for index in job.base.indexes() {
        let (label, old) = (job.home_of(index.tag), draft.old_indexes.entry(index.tag).or_default());
        let is_first = !shelves.by_label.contains_key(&label);
        let shelf = shelves.of(label);
        shelf.old_root =
            Some(*index).filter(|_| is_first && job.is_current(index.tag, label) && !old.must_be_rewritten);
        if old.has_changed {
            shelf.change();
        }
        shelf.past.append(&mut old.past);
        shelf.versions.merge(&old.versions);
    }
    shelves
}

/// Whether a reader could tell the two apart.
fn is_same_version(new: &Entry, old: &Entry) -> bool {
    new.has_contents_of(old) && new.has_attributes_of(old)
}

fn place_items(job: &Job<'_>, draft: &mut Draft, shelves: &mut Shelves, keeps_past: bool) -> Vec<Narrowed> {
    let (serial, is_format_1) = (job.transaction.serial, job.transaction.head().is_some_and(Head::is_format_1));
    let retire = |shelves: &mut Shelves, old: &Displaced, path: &[u8]| {
        let shelf = shelves.of(job.home_of(old.tag)).change();
        shelf.past.extend(keeps_past.then(|| old.entry.ended(path.into(), serial)));
    };
    let (mut is_placed, mut narrowed) = (vec![false; draft.displaced.len()], Vec::new());
    for (at, item) in draft.items.iter_mut().enumerate() {
        let previous = item.previous().inspect(|&old| is_placed[old] = true).map(|old| &draft.displaced[old]);
        // Widening never reaches back: the past stays behind, and the entry starts anew.
        let goes_on = |old: &&Displaced| {
            let is_not_wider = |label| !job.authority.is_wider(job.authority.label_of(old.tag), label);
            item.label().is_some_and(is_not_wider) && is_same_version(&item.entry, &old.entry)
        };
        let continued = previous.filter(goes_on);
        if let Some(old) = previous {
            item.entry.from = continued.map_or(0, |old| old.entry.from);
            if continued.is_none() {
                retire(shelves, old, &item.entry.path);
            }
        }
        let Some(label) = item.label() else { continue };
        shelves.of(label).members.push(at);
        if item.entry.from == 0 {
            item.entry.from = serial;
            shelves.of(label).change();
        }
        let Some(old) = continued else { continue };
        // Format 1 has no authors, so a new one is no reason to migrate.
        let is_as_it_was = item.entry.node == old.entry.node && (item.entry.author == old.entry.author || is_format_1);
        let former = job.home_of(old.tag);
        if former != label {
            narrowed.push(Narrowed { from: former, to: label, path: item.entry.path.clone(), held: item.entry.held() });
        }
        if former != label || !is_as_it_was {
            shelves.of(former).touch();
            shelves.of(label).touch();
        }
    }
    for (old, _) in draft.displaced.iter().zip(is_placed).filter(|(old, is_placed)| !is_placed && old.path_is_gone()) {
        retire(shelves, old, &old.entry.path);
    }
    narrowed
}

/// Lists in each label the folders above its members. A folder holds from the same serial in all of them.
fn place_folders(job: &Job<'_>, draft: &mut Draft, shelves: &mut Shelves, keeps_past: bool) {
    let (serial, Draft { items, old_indexes, .. }) = (job.transaction.serial, draft);
    let folders = items.iter().enumerate().filter(|(_, item)| item.entry.node == Node::Folder);
    // Each folder's position, and the last label that listed it.
    let mut folders: HashMap<Box<[u8]>, (usize, Option<usize>)> =
        folders.map(|(at, item)| (item.entry.path.clone(), (at, None))).collect();
    folders.values().for_each(|&(at, _)| items[at].entry.from = serial);
    for old in old_indexes.values().flat_map(|index| &index.folders) {
        if let Some(&(at, _)) = folders.get(&old.path).filter(|(at, _)| is_same_version(&items[*at].entry, old)) {
            items[at].entry.from = items[at].entry.from.min(old.from);
        }
    }
    for (&label, shelf) in &mut shelves.by_label {
        let parent = |at: usize| entry::parent(&items[at].entry.path);
        for siblings in shelf.members.chunk_by(|&a, &b| parent(a) == parent(b)) {
            for folder in entry::ancestors(&items[siblings[0]].entry.path) {
                let Some((at, last)) = folders.get_mut(folder).filter(|(_, last)| *last != Some(label)) else { break };
                *last = Some(label);
                shelf.folders.push(*at);
            }
        }
        shelf.folders.sort_unstable();
        if shelf.folders.iter().any(|&at| items[at].entry.from == serial) {
            shelf.change();
        }
    }
    for (&tag, index) in old_indexes.iter() {
        let shelf = shelves.of(job.home_of(tag));
        for old in &index.folders {
            let listed = folders.get(&old.path).filter(|(at, _)| shelf.folders.binary_search(at).is_ok());
            if !listed.is_some_and(|&(at, _)| is_same_version(&items[at].entry, old)) {
                shelf.touch().past.extend(keeps_past.then(|| old.ended(old.path.clone(), serial)));
            }
        }
    }
}

/// The past keeps its authors, since the owner has not been shown it. The stamps go,
/// since the writer may have copied the owner's onto other contents.
fn take_over(job: &Job<'_>, draft: &mut Draft, shelves: &mut Shelves) {
    shelves.by_label.values_mut().for_each(|shelf| _ = shelf.touch());
    for entry in draft.items.iter_mut().map(|item| &mut item.entry) {
        if entry.author != job.author && entry.node != Node::Folder {
            entry.author = job.author;
            entry.file_mut().into_iter().for_each(|file| file.stamp = Stamp::default());
        }
    }
}

fn add_versions(job: &Job<'_>, draft: &Draft, shelves: &mut Shelves) {
    let serial = job.transaction.serial;
    let version = |serial, is_kept| Version { serial, time: job.started, author: job.author, is_kept };
    // After a rollback, the versions in between are another line's.
    let skipped = job.transaction.head().map(|head| head.version() + 1).filter(|&next| next < serial);
    for &tag in &draft.walked.broken {
        shelves.of(job.home_of(tag)).change().versions.push(version(0, false));
    }
    for shelf in shelves.by_label.values_mut() {
        if let Some(skipped) = skipped {
            shelf.change().versions.push(version(skipped, false));
        }
        if shelf.has_changed {
            shelf.versions.push(version(serial, true));
        }
    }
    let lost_present = draft.walked.broken.iter().map(|&tag| (tag, 0..serial));
    for (tag, serials) in lost_present.chain(draft.walked.lost_past.iter().cloned()) {
        shelves.of(job.home_of(tag)).touch().versions.forfeit(&serials);
    }
}
