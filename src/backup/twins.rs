//! Storing equal files of one label once.

use std::{collections::HashMap, sync::Mutex};

use super::{
    item::{Action, Draft, Item},
    job::Job,
    moves,
    objects::SMALL,
};
use crate::{
    Result,
    crypto::Digest,
    parallel::lock,
    store::{
        entry::{Entry, FileNode},
        extent::Object,
    },
};

/// For each label and contents, the file that has them or is about to.
pub(super) struct Twins {
    /// By a short key, to save memory; digests are compared in full before anything is shared.
    /// The value counts through the items, and then through `spare`.
    holders: Mutex<HashMap<u64, u32>>,
    /// Contents that only earlier entries have, each with its label.
    spare: Vec<(usize, FileNode)>,
    /// Each item that waits for a holder, and that holder.
    waiting: Mutex<Vec<(u32, u32)>>,
}

fn key(label: usize, digest: &Digest) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|at| digest[at])) ^ label as u64
}

/// Whether a file of this size may share its bytes. An empty one has none.
fn may_share(job: &Job<'_>, size: u64) -> bool {
    size > if job.base.chosen.settings.pack { 0 } else { SMALL }
}

impl Twins {
    pub(super) fn none() -> Self {
        Self { holders: Mutex::default(), spare: Vec::new(), waiting: Mutex::default() }
    }

    /// Also hashes those large files that may have a twin, since they are too large to hold until that is known.
    pub(super) fn new(job: &Job<'_>, draft: &mut Draft) -> Result<Self> {
        let mut sizes: HashMap<(usize, u64), u32> = HashMap::new();
        for item in draft.items.iter().filter(|item| item.is_to_seal() && may_share(job, item.entry.size())) {
            item.label().inspect(|&label| *sizes.entry((label, item.entry.size())).or_default() += 1);
        }
        if sizes.is_empty() {
            return Ok(Self::none());
        }
        let (mut holders, mut spare) = (HashMap::new(), Vec::new());
        let mut offer = |label: usize, file: &FileNode, holder: usize| {
            let Some(count) = sizes.get_mut(&(label, file.size)) else { return false };
            let is_fit = |object: Object| job.may_build_on(&object, label, &draft.tainted);
            let is_first = file.objects().all(is_fit)
                && *holders.entry(key(label, &file.digest)).or_insert(holder as u32) == holder as u32;
            *count += u32::from(is_first);
            is_first
        };
        for (at, item) in draft.items.iter().enumerate().filter(|(_, item)| item.action == Action::Nothing) {
            item.label().zip(item.entry.file()).inspect(|(label, file)| _ = offer(*label, file, at));
        }
        // Another's past has not been checked, so nothing new is built on it.
        let past = draft.old_indexes.iter().flat_map(|(&tag, index)| index.past.iter().map(move |old| (tag, old)));
        let displaced = draft.displaced.iter().map(|old| (old.tag, &old.entry));
        for (tag, old) in displaced.chain(past.filter(|(_, old)| old.author == job.author)) {
            let label = job.home_of(tag);
            if let Some(file) = old.file().filter(|file| offer(label, file, draft.items.len() + spare.len())) {
                spare.push((label, file.clone()));
            }
        }
        let has_match =
            |item: &Item| item.label().is_some_and(|label| sizes.get(&(label, item.entry.size())) > Some(&1));
        moves::hash(job, draft, |_, item| item.entry.size() > SMALL && has_match(item))?;
        Ok(Self { holders: Mutex::new(holders), spare, waiting: Mutex::default() })
    }

    /// Whether the item at `at`, which has been read, can wait for another file's bytes. If not, others may wait for its.
    pub(super) fn waits(&self, job: &Job<'_>, at: usize, label: usize, entry: &Entry) -> bool {
        let Some(file) = entry.file().filter(|file| may_share(job, file.size)) else { return false };
        let holder = *lock(&self.holders).entry(key(label, &file.digest)).or_insert(at as u32);
        if holder != at as u32 {
            lock(&self.waiting).push((at as u32, holder));
        }
        holder != at as u32
    }

    /// Gives each waiting item its holder's bytes. One whose holder has failed is still to be sealed.
    pub(super) fn settle(self, items: &mut [Item]) {
        for (at, holder) in std::mem::take(&mut *lock(&self.waiting)) {
            let held = match items.get(holder as usize) {
                Some(item) => item.label().zip(item.entry.file()).filter(|_| item.action == Action::Nothing),
                None => self.spare.get(holder as usize - items.len()).map(|(label, file)| (*label, file)),
            };
            let item = &items[at as usize];
            let is_same = |(label, file): &(usize, &FileNode)| {
                item.label() == Some(*label) && moves::hashed(item) == Some(file.digest)
            };
            if let Some(file) = held.filter(is_same).map(|(_, file)| file.clone()) {
                let item = &mut items[at as usize];
                item.adopt(&file, item.change);
            }
        }
    }
}
