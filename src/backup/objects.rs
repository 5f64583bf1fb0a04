//! Writing new objects: one file alone, or small files joined in a pack.

use std::{
    io::Read,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use super::{
    chunks::{self, Chunker},
    delta::Earlier,
    reading::next_hole,
};
use crate::{
    Progress, Result,
    crypto::{Digest, magic::Kind},
    keyring::Target,
    sealed::{Content, Layout, Metadata, Stream, Work},
    storage::ObjectId,
    store::{
        compression,
        entry::{Entry, FileNode},
        extent::{Body, Extent, Object, PACK},
        manifest::{self, Held},
        stamp::Stamp,
        transaction::journal::Journal,
    },
    sys::Steady,
};

/// The longest file that goes into a pack.
pub(crate) const SMALL: u64 = 512 << 10;

/// The outer error is the store's and ends the run; the inner one concerns one file.
pub(crate) type Outcome<T> = Result<Result<T>>;

/// Where new objects go.
pub(crate) struct Outlet<'a> {
    pub(crate) journal: &'a Journal,
    /// The bytes of file data written so far.
    sealed: AtomicU64,
}

impl<'a> Outlet<'a> {
    pub(crate) fn new(journal: &'a Journal) -> Self {
        Self { journal, sealed: 0.into() }
    }

    pub(crate) fn sealed(&self) -> u64 {
        self.sealed.load(Ordering::Relaxed)
    }

    /// Seals the file `entry` apart from others. Returns its size, its digest and where it is.
    pub(crate) fn put_file(
        &self,
        source: &mut Steady,
        entry: &Entry,
        earlier: impl FnOnce() -> Option<Earlier>,
        compress: bool,
        target: &Target<'_>,
        work: &mut Work,
    ) -> Result<(u64, Digest, Body)> {
        let size = source.stat().size;
        if size > SMALL {
            let (earlier, compresses) = (earlier(), compress && chunks::may_shrink(source));
            if earlier.is_some() || compresses || next_hole(source, 0).is_some() {
                let (digest, body) = Chunker::seal(self, source, entry, earlier, compresses, target, work)?;
                return Ok((size, digest, body));
            }
        }
        let metadata = Metadata::new(&entry.path, source.stat());
        let object = self.put(self.new_object()?, source, size, &metadata, target, work)?;
        self.count_sealed(object.used);
        let FileNode { size, digest, body, .. } = FileNode::own(&object, Stamp::default());
        Ok((size, digest, body))
    }

    /// Seals all of `data`, which is `bound` bytes at most, as the object `id`.
    pub(crate) fn put(
        &self,
        id: ObjectId,
        data: &mut (impl Read + Send),
        bound: u64,
        metadata: &Metadata,
        target: &Target<'_>,
        work: &mut Work,
    ) -> Result<Object> {
        let mut content = Content::default();
        self.journal.backend().put(id, Layout::V1.sealed_size_bound(bound), &mut |out| {
            Stream::create(Kind::Object, target)?
                .seal(data, out, metadata.clone(), None, work)
                .map(|sealed| content = sealed)
        })?;
        Ok(Object { id, tag: target.tag, content, used: content.size })
    }

    pub(crate) fn new_object(&self) -> Result<ObjectId> {
        self.journal.new_object()
    }

    /// Counts bytes of file data as sealed.
    pub(crate) fn count_sealed(&self, bytes: u64) {
        self.sealed.fetch_add(bytes, Ordering::Relaxed);
    }
}

/// What stands in the trailer of an object that ends with a list of what it holds.
pub(crate) fn listed() -> Metadata {
    Metadata { path: manifest::MARK.to_vec(), attributes: None }
}

/// About how many bytes of files go into one pack.
pub(crate) fn room(pack: bool, compress: bool) -> u64 {
    match (pack, compress) {
        (false, _) => 0,
        (true, false) => PACK,
        (true, true) => 2 * PACK,
    }
}

/// Cuts `files`, each with its label and sorted by it, into runs that fill one pack with about `room` bytes.
/// `weight` is also given the file before, whose bytes this one may share.
pub(crate) fn runs<T>(
    mut files: &mut [(usize, T)],
    room: u64,
    weight: impl Fn(&T, Option<&T>) -> u64,
) -> Vec<&mut [(usize, T)]> {
    let mut runs = Vec::new();
    while let Some((label, first)) = files.first() {
        let mut total = weight(first, None);
        let joins = |pair: &&[(usize, T)]| {
            let (added, has_room) = (weight(&pair[1].1, Some(&pair[0].1)), total < room);
            total += added;
            pair[1].0 == *label && (has_room || added == 0)
        };
        let len = 1 + files.windows(2).take_while(joins).count();
        let (run, rest) = files.split_at_mut(len);
        runs.push(run);
        files = rest;
    }
    runs
}

/// A pack while it is being filled. Its buffer serves the next one too.
pub(crate) struct Packer {
    pub(crate) data: Vec<u8>,
    list: Vec<Held>,
    work: Work,
}

impl Packer {
    pub(crate) fn new() -> Self {
        Self { data: Vec::new(), list: Vec::new(), work: Work::serial(&Progress::default()) }
    }

    /// Lists all data from `start` as the file `entry`. The extent has yet to be told its object.
    pub(crate) fn list(&mut self, entry: &Entry, start: usize) -> Extent {
        let (offset, stored) = (start as u64, (self.data.len() - start) as u64);
        let extent = Extent { offset, stored, ..Extent::hole(entry.size()) };
        self.list.push(Held::new(entry, entry.size(), 0, &extent));
        extent
    }

    /// Compresses all data from `start`, if that makes it shorter.
    pub(crate) fn compress_from(&mut self, start: usize) {
        if let Some(frame) = compression::compress(&self.data[start..]) {
            self.data.truncate(start);
            self.data.extend(frame);
        }
    }

    /// Writes the pack, unless it lists nothing, and starts the next.
    pub(crate) fn finish(&mut self, outlet: &Outlet<'_>, target: &Target<'_>) -> Result<Option<Arc<Object>>> {
        if self.list.is_empty() {
            return Ok(None);
        }
        let used = self.data.len() as u64;
        self.data.extend(manifest::encode(&std::mem::take(&mut self.list)));
        let object = outlet.put(
            outlet.new_object()?,
            &mut &self.data[..],
            self.data.len() as u64,
            &listed(),
            target,
            &mut self.work,
        )?;
        outlet.count_sealed(used);
        self.data.clear();
        Ok(Some(Arc::new(Object { used, ..object })))
    }
}

/// What a file adds to a pack, its line in the list included.
pub(crate) fn weight(entry: &Entry, stored: u64) -> u64 {
    stored + entry.path.len() as u64 + 64
}
