//! The trees of one mount: the version that was opened, and under a hidden folder every kept one.
//!
//! An inode is a tree's slot and an entry's number in it. Slot 0 is the version opened, slot 1 the hidden
//! folder, and each kept version has one after those.

use std::sync::{Arc, Mutex, OnceLock};

use super::{
    Events,
    cache::Cache,
    inodes::{Inodes, ROOT},
};
use crate::{
    Error, Problem,
    parallel::lock,
    restore::Store,
    store::{
        entry::Entry,
        history::{Timeline, Version},
        selection::Selection,
        tree::Listed,
        view::View,
    },
    sys::Time,
};

const SLOT_SHIFT: u32 = 40;
const HIDDEN: u64 = 1;
/// Earlier trees held at once. One that is dropped gets the same inodes when it is loaded again.
const LOADED: usize = 8;

/// An entry, in a tree that stays for as long as this does.
pub(super) struct Place {
    tree: Arc<Inodes>,
    inode: u64,
}

impl Place {
    pub(super) fn entry(&self) -> Option<&Entry> {
        self.tree.get(self.inode & ((1 << SLOT_SHIFT) - 1))
    }

    fn beside(&self, number: u64) -> Self {
        Self { tree: Arc::clone(&self.tree), inode: self.inode >> SLOT_SHIFT << SLOT_SHIFT | number }
    }

    pub(super) fn inode(&self) -> u64 {
        self.inode
    }
}

pub(super) struct Trees {
    pub(super) opened: Arc<Inodes>,
    /// `.versions`, unless the store itself has that name.
    hidden_name: Vec<u8>,
    /// A folder for each kept version, named by its serial.
    hidden: Arc<Inodes>,
    /// For each version, its serial and its number in `hidden`.
    serials: Vec<(u64, u64)>,
    earlier: Mutex<Cache<u64, OnceLock<Option<Arc<Inodes>>>>>,
    view: View,
    from: Option<String>,
    events: Arc<Events>,
}

impl Trees {
    pub(super) fn new(store: &Store, entries: Vec<Listed>, timeline: &Timeline, events: Arc<Events>) -> Self {
        let opened = Arc::new(Inodes::new(entries));
        let mut hidden_name = b".versions".to_vec();
        while opened.child(ROOT, &hidden_name).is_some() {
            hidden_name.push(b'_');
        }
        let folder = |name: String, time| Listed::without_index(Entry::stand_in(name.into_bytes().into(), time));
        let mut folders: Vec<Listed> =
            timeline.offered().map(|version| folder(version.serial.to_string(), version.time)).collect();
        folders.push(folder(
            String::new(),
            timeline.offered().next_back().map_or(Time::default(), |version| version.time),
        ));
        folders.sort_by(|a, b| a.entry.path.cmp(&b.entry.path));
        let hidden = Arc::new(Inodes::new(folders));
        let number =
            |version: &Version| Some((version.serial, hidden.child(ROOT, version.serial.to_string().as_bytes())?));
        let mut serials: Vec<_> = timeline.offered().filter_map(number).collect();
        serials.sort_by_key(|&(_, number)| number);
        let (view, from, earlier) = (store.view.clone(), store.from.clone(), Mutex::new(Cache::new(LOADED)));
        Self { opened, hidden_name, hidden, serials, earlier, view, from, events }
    }

    pub(super) fn get(&self, inode: u64) -> Option<Place> {
        let tree = match inode >> SLOT_SHIFT {
            0 => Arc::clone(&self.opened),
            HIDDEN => Arc::clone(&self.hidden),
            slot => self.load(slot)?,
        };
        Some(Place { tree, inode })
    }

    /// The folder whose names `folder` shows. That of a version is the top of its tree, which is loaded only now.
    fn contents_of(&self, folder: u64) -> Option<Place> {
        let number =
            folder.checked_sub(HIDDEN << SLOT_SHIFT).filter(|&number| folder >> SLOT_SHIFT == HIDDEN && number != ROOT);
        self.get(number.map_or(folder, |number| number << SLOT_SHIFT | ROOT))
    }

    /// The outer `None` is a version that cannot be read.
    pub(super) fn child(&self, folder: u64, name: &[u8]) -> Option<Option<Place>> {
        if folder == ROOT && name == self.hidden_name {
            return Some(self.get(HIDDEN << SLOT_SHIFT | ROOT));
        }
        let folder = self.contents_of(folder)?;
        Some(folder.tree.child(folder.inode & ((1 << SLOT_SHIFT) - 1), name).map(|number| folder.beside(number)))
    }

    /// Calls `add` for the names in `folder` after the first `skip`, dots included, until it says that it is full.
    pub(super) fn list(&self, folder: u64, skip: usize, mut add: impl FnMut(&Place, &[u8]) -> bool) -> Option<()> {
        let (own, contents) = (self.get(folder)?, self.contents_of(folder)?);
        let (mask, tree) = ((1 << SLOT_SHIFT) - 1, &contents.tree);
        let parent = own.beside(own.tree.parent(folder & mask).unwrap_or(ROOT));
        let dots = [(own, &b"."[..]), (parent, b"..")].into_iter().skip(skip);
        let children = tree.children(contents.inode & mask, skip.saturating_sub(2));
        dots.chain(children.map(|(number, name)| (contents.beside(number), name)))
            .find(|(place, name)| add(place, name));
        Some(())
    }

    /// A version's slot is its number in the hidden folder, which starts at 2.
    fn load(&self, slot: u64) -> Option<Arc<Inodes>> {
        let (serial, _) = self.serials[self.serials.binary_search_by_key(&slot, |&(_, number)| number).ok()?];
        let held = lock(&self.earlier).slot(slot);
        let loaded = held.get_or_init(|| {
            // A tree with a page missing would get other inodes once that page is back.
            let tree = self.view.tree(&Selection::all(), serial, self.from.as_deref());
            let whole = tree.and_then(|tree| {
                tree.walked.problems.first().map_or(Ok(()), |lost| Err(lost.error.clone())).map(|()| tree)
            });
            let report = |error: &Error| {
                self.events.report_once(
                    slot << SLOT_SHIFT,
                    Problem::general(error.clone().context(format!("version {serial}"))),
                )
            };
            whole.inspect_err(report).ok().map(|tree| Arc::new(Inodes::new(tree.entries)))
        });
        if loaded.is_none() {
            lock(&self.earlier).remove(&slot);
        }
        loaded.clone()
    }
}
