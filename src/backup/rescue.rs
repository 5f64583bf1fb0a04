//! Keeping what may be the earlier version of a file that could not be sealed.
//!
//! A file that was renamed and then proves unreadable looks like one deletion and one failure. Carrying
//! out the deletion would destroy its only sealed copy.

use std::collections::{BTreeMap, HashSet};

use super::{
    PathChange,
    item::{Draft, Item},
    job::Job,
};
use crate::{
    Error, ErrorKind, Result,
    store::entry::{self, Entry},
    sys::Time,
};

/// Puts such versions back among the items. `failed` are the files that were not sealed, as the scan saw them.
pub(super) fn rescue(job: &Job<'_>, draft: &mut Draft, failed: &[Entry]) -> Result<()> {
    let mut rescued: BTreeMap<Box<[u8]>, Item> = BTreeMap::new();
    for (at, heir) in suspects(draft, failed) {
        let old = &draft.displaced[at];
        let path = match heir {
            _ if old.path_is_gone() && is_free(draft, &old.entry.path) => old.entry.path.clone(),
            // Something else has its path, so it stands in for the file that it probably became.
            Some(heir) if is_free(draft, &heir.path) && !rescued.contains_key(&heir.path) => heir.path.clone(),
            _ if heir.is_none() => continue,
            _ => return Err(nowhere_to_keep(heir.map_or(&old.entry, |heir| heir))),
        };
        let is_at_own_path = path == old.entry.path;
        let entry = Entry { path, from: 0, ..old.entry.clone() };
        let by_rules = job.label_by_rules(&entry);
        let own = job.authority.label_of(old.tag);
        let is_fit = |&label: &usize| job.current_tags[label].is_some() && !job.authority.is_wider(own, label);
        let Some(label) = by_rules.filter(is_fit).or(own) else { return Err(nowhere_to_keep(&entry)) };
        let mut item = Item::new(entry, Some(label));
        (item.action, item.change) = (job.action_to_keep(&item), PathChange::Kept);
        if is_at_own_path {
            item.set_previous(at);
        }
        rescued.insert(item.entry.path.clone(), item);
        draft.displaced[at].lives_on = true;
    }
    if rescued.is_empty() {
        return Ok(());
    }
    let folders: HashSet<Box<[u8]>> = rescued.keys().flat_map(|path| entry::ancestors(path)).map(Box::from).collect();
    for path in folders {
        match draft.position(&path) {
            Some(at) => draft.items[at].fill(),
            None => {
                let mut former = draft.old_indexes.values().flat_map(|index| &index.folders);
                let former = former.find(|folder| folder.path == path).cloned();
                rescued.insert(
                    path.clone(),
                    Item::new(former.unwrap_or_else(|| Entry::stand_in(path, job.started)), None),
                );
            }
        }
    }
    draft.items.extend(rescued.into_values());
    draft.items.sort_by(|a, b| a.entry.path.cmp(&b.entry.path));
    Ok(())
}

/// The displaced files to keep, each with the failed file that it probably became.
fn suspects<'a>(draft: &Draft, failed: &'a [Entry]) -> BTreeMap<usize, Option<&'a Entry>> {
    let mut found = BTreeMap::new();
    if failed.is_empty() && draft.left_out.unseen_since.is_none() {
        return found;
    }
    let is_lost = |&at: &usize| !draft.displaced[at].lives_on && draft.displaced[at].entry.file().is_some();
    let lost: Vec<usize> = (0..draft.displaced.len()).filter(is_lost).collect();
    let by_inode: BTreeMap<_, usize> = lost.iter().map(|&at| (draft.displaced[at].entry.inode(), at)).collect();
    let (mut names, mut stats, mut kinds, mut folders) =
        (HashSet::new(), HashSet::new(), HashSet::new(), HashSet::new());
    for new in failed {
        names.insert(entry::name(&new.path));
        stats.insert((new.size(), new.mtime.as_nanos()));
        match by_inode.get(&new.inode()) {
            Some(&at) => _ = found.insert(at, Some(new)),
            None => {
                kinds.extend(new.extension());
                folders.insert(entry::parent(&new.path));
            }
        }
    }
    // Moving something into a folder changes the folder's ctime.
    let may_be_unseen = |mtime: Time| draft.left_out.unseen_since.is_some_and(|since| mtime <= since);
    for at in lost.into_iter().filter(|&at| draft.displaced[at].path_is_gone()) {
        let old = &draft.displaced[at].entry;
        let is_like = names.contains(entry::name(&old.path)) || stats.contains(&(old.size(), old.mtime.as_nanos()));
        let is_near =
            old.extension().is_some_and(|kind| kinds.contains(kind)) || folders.contains(&entry::parent(&old.path));
        if is_like || is_near || may_be_unseen(old.mtime) {
            found.entry(at).or_insert(None);
        }
    }
    found
}

/// Whether a file can stand at `path` among the items.
fn is_free(draft: &Draft, path: &[u8]) -> bool {
    let is_no_folder = |folder: &[u8]| draft.position(folder).is_some_and(|at| !draft.items[at].entry.is_folder());
    draft.position(path).is_none() && !entry::ancestors(path).any(is_no_folder)
}

fn nowhere_to_keep(entry: &Entry) -> Error {
    let message = format!("{} cannot be read, and sealing the rest would delete its earlier version", entry.shown());
    Error::new(ErrorKind::Guard, message)
        .with_hint("nothing was changed; make it readable, or leave it out with --exclude")
}
