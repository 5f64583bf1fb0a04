//! The next state of a store while it is being worked out.

use std::{collections::BTreeMap, path::PathBuf};

use fixedbitset::FixedBitSet;

use super::{Job, PathChange};
use crate::{
    crypto::Tag,
    storage::ObjectId,
    store::{
        Problem,
        entry::{Entry, FileNode, Node},
        index::Walked,
    },
    sys::Time,
};

/// One path of the next state.
pub(super) struct Item {
    pub(super) entry: Entry,
    /// `NONE` for a folder with something in it, and for what no rule or default covers.
    label: u32,
    /// Its earlier version among [`Draft::displaced`], or `NONE`.
    previous: u32,
    pub(super) action: Action,
    pub(super) change: PathChange,
}

// Not `Option`s, which would cost 16 bytes more for each of millions of items.
const NONE: u32 = u32::MAX;

/// What it takes to make an item's entry true.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Nothing,
    /// Seal the file from the source.
    Seal,
    /// The same, and the entry already has the content's digest.
    SealHashed,
    /// Seal the object's contents again under the label's current key.
    Reencrypt,
    /// Leave it out after all.
    Drop,
}

impl Item {
    /// A path that is in the source; as far as is known yet, a new one.
    pub(super) fn new(entry: Entry, label: Option<usize>) -> Self {
        let action = if entry.file().is_some() { Action::Seal } else { Action::Nothing };
        let label = label.filter(|_| entry.node != Node::Folder).map_or(NONE, |label| label as u32);
        Self { entry, label, previous: NONE, action, change: PathChange::Added }
    }

    pub(super) fn label(&self) -> Option<usize> {
        (self.label != NONE).then_some(self.label as usize)
    }

    pub(super) fn set_label(&mut self, label: usize) {
        self.label = label as u32;
    }

    pub(super) fn previous(&self) -> Option<usize> {
        (self.previous != NONE).then_some(self.previous as usize)
    }

    pub(super) fn set_previous(&mut self, displaced: usize) {
        self.previous = displaced as u32;
    }

    /// Whether its contents, as far as is known yet, were not under its label.
    pub(super) fn is_new(&self) -> bool {
        matches!(self.change, PathChange::Added | PathChange::Modified)
    }

    /// Takes on an object that holds this file's contents.
    pub(super) fn adopt(&mut self, holder: &FileNode, change: PathChange) {
        if let Node::File(file) = &mut self.entry.node {
            (file.object, file.tag, file.content) = (holder.object, holder.tag, holder.content);
        }
        (self.action, self.change) = (Action::Nothing, change);
    }
}

/// An entry of the old state that does not carry over as it is.
pub(super) struct Displaced {
    /// Without its path if an item has that path, which saves memory when everything was touched.
    pub(super) entry: Entry,
    /// The tag of the index that listed it.
    pub(super) tag: Tag,
    /// Whether its contents live on, at this path or another.
    pub(super) lives_on: bool,
}

impl Displaced {
    pub(super) fn path_is_gone(&self) -> bool {
        !self.entry.path.is_empty()
    }

    pub(super) fn is_removed(&self) -> bool {
        self.path_is_gone() && !self.lives_on
    }
}

/// A file that would get readers it did not have.
pub(super) struct Widening {
    pub(super) item: Box<[u8]>,
    pub(super) from: Tag,
    pub(super) to: usize,
    pub(super) sign: Sign,
}

/// How a file was recognised under its new label, surest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sign {
    Path,
    Contents,
    Link,
    Inode,
    Text,
    Name,
}

/// What the scan did not take in.
#[derive(Default)]
pub(super) struct LeftOut {
    pub(super) excluded: Vec<PathBuf>,
    pub(super) special: Vec<PathBuf>,
    pub(super) vanished: Vec<PathBuf>,
    pub(super) problems: Vec<Problem>,
    /// Where the kernel's own file systems are mounted.
    pub(super) pseudo: Vec<PathBuf>,
    /// The latest change to anything that the scan could not look into.
    pub(super) unseen_since: Option<Time>,
}

/// What the comparison found out about one index of the old state.
#[derive(Default)]
pub(super) struct OldIndex {
    /// Its files and symlinks.
    pub(super) files: u64,
    /// Its entries that have a label, and carry over as they are.
    pub(super) unchanged: usize,
    /// Whether any entry does not carry over as it is.
    pub(super) is_outdated: bool,
}

pub(super) struct Draft {
    /// In path order.
    pub(super) items: Vec<Item>,
    pub(super) displaced: Vec<Displaced>,
    pub(super) widenings: Vec<Widening>,
    pub(super) left_out: LeftOut,
    /// The rules that matched something.
    pub(super) used_rules: FixedBitSet,
    pub(super) used_excludes: FixedBitSet,
    /// The folders of the source on which something is mounted.
    pub(super) mounts: Vec<Vec<u8>>,
    /// Folders of the old state that the source lacks.
    pub(super) gone_folders: Vec<Entry>,
    /// Objects of an interrupted seal that the next state uses.
    pub(super) resumed: Vec<ObjectId>,
    /// Whether this machine's copy of the indexes has stood in for all that the store has lost.
    pub(super) has_full_record: bool,
    /// The old state's pages, objects and indexes.
    pub(super) walked: Walked,
    pub(super) old_objects: Vec<ObjectId>,
    pub(super) old_indexes: BTreeMap<Tag, OldIndex>,
}

impl Draft {
    pub(super) fn position(&self, path: &[u8]) -> Option<usize> {
        self.items.binary_search_by(|item| (*item.entry.path).cmp(path)).ok()
    }
}

impl Job<'_> {
    /// Whether an object under `tag` may stay as it is in the index of `label`.
    pub(super) fn key_suits(&self, tag: Tag, label: Option<usize>) -> bool {
        let Some(label) = label else { return false };
        self.current_tags[label] == Some(tag) || (self.options.lazy && self.authority.label_of(tag) == Some(label))
    }

    /// Notes a widening if what was listed under `from` now gets a label that is not at least as high.
    pub(super) fn note_widening(&self, from: Tag, item: &Item, widenings: &mut Vec<Widening>) {
        let Some(to) = item.label().filter(|&to| self.current_tags[to] != Some(from)) else { return };
        if self.authority.is_wider(self.authority.label_of(from), to) {
            widenings.push(Widening { item: item.entry.path.clone(), from, to, sign: Sign::Path });
        }
    }
}
