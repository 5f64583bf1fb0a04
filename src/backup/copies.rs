//! This machine's copies of the index pages of its last seal.

use std::{
    collections::HashSet,
    fs,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use crate::{
    ErrorKind, Result,
    parallel::{self, lock},
    storage::{Backend, ObjectId},
    store::{index::PageSource, object::Link, page::MAX_ROOT},
    text,
};

/// Copies of index pages. Each is checked against its link when it is read, so none needs flushing.
pub(crate) struct Pages(PathBuf);

impl Pages {
    pub(crate) fn within(record_dir: &Path) -> Self {
        Self(record_dir.join("pages"))
    }

    fn path(&self, id: ObjectId) -> PathBuf {
        self.0.join(text::hex(&id.0))
    }

    /// A page that cannot be added now is fetched by [`Self::complete`].
    pub(crate) fn add(&self, id: ObjectId, sealed: &[u8]) {
        let _ = fs::write(self.path(id), sealed)
            .or_else(|_| fs::create_dir_all(&self.0).and_then(|()| fs::write(self.path(id), sealed)));
    }

    /// Fetches those of `links` that are not here.
    pub(super) fn complete(&self, links: &[Link], backend: &dyn Backend) -> Result<()> {
        let is_here = |link: &&Link| fs::metadata(self.path(link.id)).is_ok_and(|file| file.len() == link.size());
        let lacking: Vec<&Link> = links.iter().filter(|link| !is_here(link)).collect();
        let fetch = |link: &&Link| link.fetch(backend, MAX_ROOT).map(|sealed| self.add(link.id, &sealed));
        parallel::map(&lacking, backend.traits().threads, fetch).map(drop)
    }

    pub(crate) fn keep_only(&self, links: &[Link]) {
        let wanted: HashSet<PathBuf> = links.iter().map(|link| self.path(link.id)).collect();
        for path in fs::read_dir(&self.0).into_iter().flatten().flatten().map(|entry| entry.path()) {
            if !wanted.contains(&path) {
                let _ = fs::remove_file(path);
            }
        }
    }
}

impl PageSource for Pages {
    fn page(&self, link: &Link, limit: u64) -> Result<Vec<u8>> {
        link.check(crate::sys::read_bounded(&self.path(link.id), limit, "remembered index page")?)
    }

    fn threads(&self) -> usize {
        parallel::cores()
    }
}

/// The store's pages, with the copies standing in for those that are missing or damaged.
pub(super) struct Mending<'a> {
    store: &'a Arc<dyn Backend>,
    copies: Option<&'a Pages>,
    mended: Mutex<HashSet<ObjectId>>,
}

impl<'a> Mending<'a> {
    pub(super) fn new(store: &'a Arc<dyn Backend>, copies: Option<&'a Pages>) -> Self {
        Self { store, copies, mended: Mutex::default() }
    }

    pub(super) fn into_mended(self) -> HashSet<ObjectId> {
        std::mem::take(&mut lock(&self.mended))
    }
}

impl PageSource for Mending<'_> {
    fn page(&self, link: &Link, limit: u64) -> Result<Vec<u8>> {
        self.store.page(link, limit).or_else(|error| {
            let is_lost = matches!(error.kind(), ErrorKind::Incomplete | ErrorKind::Damaged);
            let copy = self.copies.filter(|_| is_lost).and_then(|copies| copies.page(link, limit).ok());
            copy.inspect(|_| _ = lock(&self.mended).insert(link.id)).ok_or(error)
        })
    }

    fn threads(&self) -> usize {
        self.store.threads()
    }
}
