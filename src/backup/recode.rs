//! Bringing the objects of earlier versions under the keys that their labels have now.

use std::collections::{BTreeMap, HashMap};

use super::{
    item::{Draft, Item},
    job::Job,
    report::PathChange,
    shelves::Shelves,
    transfer,
};
use crate::{
    Result,
    crypto::Digest,
    store::{
        entry::{Entry, FileNode, Node},
        stamp::Stamp,
    },
    text,
};

/// Re-encrypts each such object once, however many versions share it. Returns the bytes written.
pub(super) fn recode(
    job: &Job<'_>,
    draft: &mut Draft,
    shelves: &mut Shelves,
    warnings: &mut Vec<String>,
) -> Result<u64> {
    let is_fit = |file: &FileNode, label: usize| {
        job.base.has(file.object) && job.key_suits(file.tag, Some(label)) && !draft.tainted.contains(&file.object)
    };
    // For each label and contents that want another object: one that will do, once it is known.
    let mut wanted: HashMap<(usize, Digest), Option<FileNode>> = HashMap::new();
    for (&label, shelf) in &shelves.by_label {
        let unfit = shelf.past.iter().filter_map(Entry::file).filter(|file| !is_fit(file, label));
        wanted.extend(unfit.map(|file| ((label, file.content.digest), None)));
    }
    if wanted.is_empty() {
        return Ok(0);
    }
    let mut to_encrypt = BTreeMap::new();
    for (&label, shelf) in &shelves.by_label {
        for (entry, is_past) in shelf
            .members
            .iter()
            .map(|&at| (&draft.items[at].entry, false))
            .chain(shelf.past.iter().map(|entry| (entry, true)))
        {
            let Some(file) = entry.file() else { continue };
            let Some(holder) = wanted.get_mut(&(label, file.content.digest)) else { continue };
            // What this run has just written is not in the inventory.
            let is_fresh = !is_past && job.transaction.journal.is_of_this_run(file.object);
            if is_fresh || is_fit(file, label) {
                *holder = Some(*file);
            } else if is_past && job.base.has(file.object) {
                to_encrypt.insert((label, file.content.digest), entry);
            }
        }
    }
    to_encrypt.retain(|key, _| wanted[key].is_none());
    let mut items: Vec<Item> =
        to_encrypt.iter().map(|(&(label, _), &entry)| Item::to_reencrypt(entry.clone(), label)).collect();
    let keys: Vec<(usize, Digest)> = to_encrypt.into_keys().collect();
    let (written, _) = transfer::carry_out(job, &mut items, &[], &mut draft.left_out)?;
    for (key, item) in keys.into_iter().zip(items).filter(|(_, item)| item.change != PathChange::Kept) {
        wanted.insert(key, item.entry.file().copied());
    }

    let mut lost = Vec::new();
    for (&label, shelf) in &mut shelves.by_label {
        let (tag, mut is_recoded) = (job.authority.target(label)?.tag, false);
        for entry in &mut shelf.past {
            let Some(file) = entry.file().copied().filter(|file| !is_fit(file, label)) else { continue };
            match wanted[&(label, file.content.digest)] {
                Some(holder) => {
                    (entry.node, is_recoded) = (Node::File(FileNode { stamp: Stamp::default(), ..holder }), true)
                }
                None if !job.authority.keys().is_same_label(file.tag, tag) => {
                    return Err(transfer::cannot_relabel(entry));
                }
                None => lost.extend(
                    (!job.base.has(file.object)).then(|| format!("{} (version {})", entry.shown(), entry.from)),
                ),
            }
        }
        if is_recoded {
            shelf.touch();
        }
    }
    if !lost.is_empty() {
        warnings.push(format!(
            "the source cannot replace these earlier files, whose objects are missing or damaged: {}; \
             copy them from another copy of the store",
            text::some_of(lost)
        ));
    }
    Ok(written)
}
