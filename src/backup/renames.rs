//! Recognising, without reading them, the files of a folder that was renamed.
//!
//! That leaves each with its name, inode and ctime. Their earlier entries then need not be held, which halves
//! the memory that moving everything takes.

use super::{
    compare,
    item::{Action, Draft, Item},
    job::Job,
    options::SealOptions,
    report::PathChange,
};
use crate::{
    crypto::Tag,
    store::entry::{self, Entry},
};

pub(super) struct Renames {
    /// The inode of each item that is a file, with its position. Sorted, and made when first needed.
    by_inode: Option<Vec<(u64, u32)>>,
}

impl Renames {
    /// `None` where inode numbers may be made up, or be another disk's.
    pub(super) fn new(job: &Job<'_>, draft: &Draft) -> Option<Self> {
        let SealOptions { ignore_inode, reread, repair, .. } = *job.options;
        let is_one_disk = job.source?.dir.is_local() && draft.mounts.iter().all(Vec::is_empty);
        (is_one_disk && !ignore_inode && !reread && !repair).then_some(Self { by_inode: None })
    }

    /// Gives the contents of `old`, whose path is gone, to the item that it has become, if there is one in its label.
    pub(super) fn follow(&mut self, job: &Job<'_>, items: &mut [Item], old: &Entry, tag: Tag) -> bool {
        let Some(file) = old.file().filter(|file| job.has_observed(old) && job.base.has_all(file)) else {
            return false;
        };
        let by_inode = self.by_inode.get_or_insert_with(|| {
            let mut files: Vec<(u64, u32)> =
                items.iter().zip(0..).filter_map(|(item, at)| Some((item.entry.inode()?, at))).collect();
            files.sort_unstable();
            files
        });
        let Ok(found) = by_inode.binary_search_by_key(&file.stamp.inode, |(inode, _)| *inode) else { return false };
        let item = &mut items[by_inode[found].1 as usize];
        let is_it = (item.action, item.change) == (Action::Seal, PathChange::Added)
            && item.label().is_some_and(|label| job.is_current(tag, label))
            && entry::name(&item.entry.path) == entry::name(&old.path)
            && job.keys_suit(old, item.label())
            && compare::looks_unchanged(&item.entry, old, job.options)
            && old.extras.as_ref().zip(item.entry.extras.as_ref()).is_some_and(|(old, new)| old.has_stat_of(new));
        if is_it {
            item.entry = Entry { path: std::mem::take(&mut item.entry.path), from: 0, ..old.clone() };
            (item.action, item.change) = (Action::Nothing, PathChange::Moved);
        }
        is_it
    }
}
