//! The indexes within reach, merged into one tree.

use std::collections::{BTreeSet, HashSet};

use super::{
    entry::{self, Entry, FileNode, Node},
    index::{Indexes, Walked},
    page,
    selection::Selection,
    shared::overlay,
};
use crate::{Result, crypto::Tag, storage::ObjectId, text};

/// The most bytes of paths for folders that no index lists.
pub(crate) const MAX_STAND_INS: usize = 32 << 20;

/// An entry with the tag of the index that lists it.
pub(crate) struct Listed {
    pub(crate) entry: Entry,
    pub(crate) tag: Tag,
}

impl Listed {
    /// An entry that comes from no index, and so has no tag to speak of.
    pub(crate) fn without_index(entry: Entry) -> Self {
        Self { entry, tag: Tag([0; 16]) }
    }
}

/// Entries in path order. No path comes twice, and the parent of each is there and is a folder.
pub(crate) struct Tree {
    pub(crate) entries: Vec<Listed>,
    pub(crate) walked: Walked,
}

impl Tree {
    /// The selected entries that held at `serial`, or at present.
    pub(crate) fn load(mut indexes: Indexes<'_>, selection: &Selection, serial: Option<u64>) -> Result<Self> {
        let mut entries = Vec::new();
        let mut take = |tag, page: Vec<Entry>| {
            let held = page.into_iter().filter(|entry| serial.is_none_or(|serial| entry.held().contains(&serial)));
            entries.extend(held.map(|entry| Listed { entry, tag }));
        };
        // In a shared store any entry may make another yield its name.
        let (all, is_shared) = (Selection::all(), indexes.ruling.is_some());
        let read = if is_shared { &all } else { selection };
        indexes.present(read, &mut take)?;
        if serial.is_some() {
            indexes.past(serial, read, &mut take)?;
            drop_bare_folders(&mut entries);
        }
        if let Some(ruling) = &indexes.ruling {
            let mut overlay = overlay::overlay(entries, ruling, indexes.keys);
            indexes.walked.refused.extend(overlay.too_deep.drain(..).map(|listed| (listed.tag, listed.entry)));
            entries = overlay.into_tree();
            entries.retain(|listed| selection.takes(&listed.entry));
        }
        Self::new(entries, indexes.walked).map_err(|error| error.context("the store's index"))
    }

    pub(crate) fn new(mut entries: Vec<Listed>, walked: Walked) -> Result<Self> {
        sort(&mut entries);
        entries.dedup_by(|a, b| a.entry.path == b.entry.path && a.entry.is_folder() && b.entry.is_folder());
        if let Some(pair) = entries.windows(2).find(|pair| pair[0].entry.path == pair[1].entry.path) {
            return Err(page::unsafe_index(&format!("lists \"{}\" twice", pair[0].entry.shown())));
        }
        let mut tree = Self { entries, walked };
        let lost = tree.unlisted_folders()?;
        if !lost.is_empty() {
            // Their entries were on a page that is lost; what is beneath them can still be restored.
            let newest = tree.entries.iter().map(|listed| listed.entry.mtime).max().unwrap_or_default();
            tree.entries.extend(lost.into_iter().map(|path| Listed::without_index(Entry::stand_in(path, newest))));
            sort(&mut tree.entries);
        }
        Ok(tree)
    }

    fn unlisted_folders(&self) -> Result<BTreeSet<Box<[u8]>>> {
        let (mut lost, mut bytes, mut checked) = (BTreeSet::new(), 0, None);
        for Listed { entry, .. } in &self.entries {
            if std::mem::replace(&mut checked, entry::parent(&entry.path)) == checked {
                continue;
            }
            for folder in entry::ancestors(&entry.path) {
                match self.find(folder) {
                    Some(above) if above.entry.is_folder() => break,
                    Some(_) => {
                        let fault = format!(
                            "puts \"{}\" beneath \"{}\", which is no folder",
                            entry.shown(),
                            text::escape(folder)
                        );
                        return Err(page::unsafe_index(&fault));
                    }
                    None if bytes > MAX_STAND_INS => return Err(page::unsafe_index("leaves out too many folders")),
                    None if lost.insert(folder.into()) => bytes += folder.len(),
                    None => break,
                }
            }
        }
        Ok(lost)
    }

    /// The objects that this tree accounts for: its files and its index pages.
    pub(crate) fn objects(&self) -> impl Iterator<Item = ObjectId> {
        let files = self.entries.iter().filter_map(|listed| listed.entry.file()).flat_map(FileNode::ids);
        files.chain(self.walked.pages.iter().map(|(_, link, _)| link.id))
    }

    pub(crate) fn find(&self, path: &[u8]) -> Option<&Listed> {
        self.entries.binary_search_by(|listed| (*listed.entry.path).cmp(path)).ok().map(|at| &self.entries[at])
    }
}

/// A folder can be listed for longer than what is in it under that label.
fn drop_bare_folders(entries: &mut Vec<Listed>) {
    let mut needed: HashSet<Box<[u8]>> = HashSet::from([Box::default()]);
    for listed in entries.iter().filter(|listed| listed.entry.node != Node::Folder) {
        for folder in entry::ancestors(&listed.entry.path) {
            if needed.contains(folder) {
                break;
            }
            needed.insert(folder.into());
        }
    }
    entries.retain(|listed| listed.entry.node != Node::Folder || needed.contains(&listed.entry.path));
}

fn sort(entries: &mut [Listed]) {
    entries.sort_unstable_by(|a, b| a.entry.path.cmp(&b.entry.path));
}
