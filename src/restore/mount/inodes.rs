//! The tree by number. An entry's inode is its place in path order, so the root's is 1.

use crate::{
    store::{
        entry::{self, Entry},
        tree::Listed,
    },
    sys::Time,
};

pub(super) const ROOT: u64 = 1;

pub(super) struct Inodes {
    entries: Vec<Listed>,
    /// Each folder with each of its children, sorted.
    links: Vec<(u64, u64)>,
}

impl Inodes {
    /// From the entries of a tree, in which every parent is listed.
    pub(super) fn new(mut entries: Vec<Listed>) -> Self {
        if entries.is_empty() {
            entries.push(Listed::without_index(Entry::stand_in(Box::default(), Time::now())));
        }
        let mut inodes = Self { entries, links: Vec::new() };
        inodes.links = (ROOT..=inodes.count()).filter_map(|inode| Some((inodes.parent(inode)?, inode))).collect();
        inodes.links.sort_unstable();
        inodes
    }

    pub(super) fn count(&self) -> u64 {
        self.entries.len() as u64
    }

    pub(super) fn total_size(&self) -> u64 {
        self.entries.iter().fold(0, |sum, listed| sum.saturating_add(listed.entry.size()))
    }

    pub(super) fn get(&self, inode: u64) -> Option<&Entry> {
        self.entries.get(usize::try_from(inode.checked_sub(ROOT)?).ok()?).map(|listed| &listed.entry)
    }

    fn find(&self, path: &[u8]) -> Option<u64> {
        self.entries.binary_search_by(|listed| (*listed.entry.path).cmp(path)).ok().map(|at| at as u64 + ROOT)
    }

    pub(super) fn parent(&self, inode: u64) -> Option<u64> {
        self.find(entry::parent(&self.get(inode)?.path)?)
    }

    pub(super) fn child(&self, folder: u64, name: &[u8]) -> Option<u64> {
        self.find(&entry::join(&self.get(folder)?.path, name))
    }

    /// The inodes and names in `folder`, after the first `skip`.
    pub(super) fn children(&self, folder: u64, skip: usize) -> impl Iterator<Item = (u64, &[u8])> {
        let start = self.links.partition_point(|&(parent, _)| parent < folder).saturating_add(skip);
        let links =
            self.links.get(start..).unwrap_or_default().iter().take_while(move |&&(parent, _)| parent == folder);
        links.filter_map(|&(_, child)| Some((child, entry::name(&self.get(child)?.path))))
    }
}
