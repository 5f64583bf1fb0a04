//! Writing new objects: one file alone, or small files joined in a pack.

use std::{io::Read, sync::Arc};

use super::job::Job;
use crate::{
    Progress, Result,
    crypto::magic::Kind,
    keyring::Target,
    sealed::{Content, Layout, Metadata, Stream, Work},
    storage::ObjectId,
    store::{
        compression,
        entry::Entry,
        extent::{Extent, Object},
        manifest::{self, Held},
    },
};

/// The longest file that goes into a pack.
pub(super) const SMALL: u64 = 512 << 10;

/// The outer error is the store's and ends the run; the inner one concerns one file.
pub(super) type Outcome<T> = Result<Result<T>>;

impl Job<'_> {
    /// Seals all of `data`, which is `bound` bytes at most, as the object `id`.
    pub(super) fn put(
        &self,
        id: ObjectId,
        data: &mut (impl Read + Send),
        bound: u64,
        metadata: &Metadata,
        target: &Target<'_>,
        work: &mut Work,
    ) -> Result<Object> {
        let mut content = Content::default();
        self.backend.put(id, Layout::V1.sealed_size_bound(bound), &mut |out| {
            Stream::create(Kind::Object, target)?
                .seal(data, out, metadata.clone(), None, work)
                .map(|sealed| content = sealed)
        })?;
        Ok(Object { id, tag: target.tag, content, used: content.size })
    }

    pub(super) fn new_object(&self) -> Result<ObjectId> {
        self.transaction.journal.new_object()
    }

    /// Counts bytes of file data as sealed.
    pub(super) fn count_sealed(&self, bytes: u64) {
        self.sealed.fetch_add(bytes, std::sync::atomic::Ordering::Relaxed);
    }
}

/// What stands in the trailer of an object that ends with a list of what it holds.
pub(super) fn listed() -> Metadata {
    Metadata { path: manifest::MARK.to_vec(), attributes: None }
}

/// Cuts `files`, each with its label and sorted by it, into runs that fill one pack with about `room` bytes.
/// `weight` is also given the file before, whose bytes this one may share.
pub(super) fn runs<T>(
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
pub(super) struct Packer {
    pub(super) data: Vec<u8>,
    list: Vec<Held>,
    work: Work,
}

impl Packer {
    pub(super) fn new() -> Self {
        Self { data: Vec::new(), list: Vec::new(), work: Work::serial(&Progress::default()) }
    }

    /// Lists all data from `start` as the file `entry`. The extent has yet to be told its object.
    pub(super) fn list(&mut self, entry: &Entry, start: usize) -> Extent {
        let (offset, stored) = (start as u64, (self.data.len() - start) as u64);
        let extent = Extent { offset, stored, ..Extent::hole(entry.size()) };
        self.list.push(Held::new(entry, entry.size(), 0, &extent));
        extent
    }

    /// Compresses all data from `start`, if that makes it shorter.
    pub(super) fn compress_from(&mut self, start: usize) {
        if let Some(frame) = compression::compress(&self.data[start..]) {
            self.data.truncate(start);
            self.data.extend(frame);
        }
    }

    /// Writes the pack, unless it lists nothing, and starts the next.
    pub(super) fn finish(&mut self, job: &Job<'_>, target: &Target<'_>) -> Result<Option<Arc<Object>>> {
        if self.list.is_empty() {
            return Ok(None);
        }
        let used = self.data.len() as u64;
        self.data.extend(manifest::encode(&std::mem::take(&mut self.list)));
        let object =
            job.put(job.new_object()?, &mut &self.data[..], self.data.len() as u64, &listed(), target, &mut self.work)?;
        job.count_sealed(used);
        self.data.clear();
        Ok(Some(Arc::new(Object { used, ..object })))
    }
}

/// What a file adds to a pack, its line in the list included.
pub(super) fn weight(entry: &Entry, stored: u64) -> u64 {
    stored + entry.path.len() as u64 + 64
}
