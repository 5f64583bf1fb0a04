//! Which chunks of a large file's earlier version may serve again.

use std::collections::HashMap;

use super::objects::SMALL;
use crate::{
    Result,
    crypto::Digest,
    storage::ObjectId,
    store::{
        entry::FileNode,
        extent::{CHUNK, Extent, Object},
        pieces::Pieces,
        reader::Reader,
    },
};

/// A chunk is looked for among this many around it, which bounds memory.
const WINDOW: u64 = 1 << 16;
/// The most objects that one file lies in. Merging scattered chunks saves a reader no request, so it comes late.
const MAX_OBJECTS: usize = 128;

/// The chunks of an earlier version, one window at a time.
pub(crate) struct Earlier {
    pieces: Pieces,
    /// The objects that the new version may go on using.
    kept: Vec<ObjectId>,
    window: Option<u64>,
    /// Each with its number in the file.
    chunks: Vec<(u64, Extent, Digest)>,
    by_digest: HashMap<Digest, u32>,
}

impl Earlier {
    /// `None` if the file is better off sealed whole.
    pub(crate) fn new(reader: &Reader, file: &FileNode, may_build_on: impl Fn(&Object) -> bool) -> Option<Self> {
        let extents = file.extents();
        let runs = extents.iter().filter(|extent| extent.object.is_some()).count() as u64;
        // Each run costs a reader one request.
        if file.size <= SMALL || runs > (file.size / CHUNK / 16).clamp(256, 4096) {
            return None;
        }
        let mut live: HashMap<ObjectId, u64> = HashMap::new();
        for extent in extents.iter().filter(|extent| !extent.is_frame()) {
            let object = extent.object.as_ref().filter(|object| may_build_on(object));
            object.inspect(|object| *live.entry(object.id).or_default() += extent.stored);
        }
        let kept = worth_keeping(live.into_iter().map(|(id, bytes)| (bytes, id)).collect());
        let pieces = Pieces::new(reader, file);
        (!kept.is_empty()).then(|| Self { pieces, kept, window: None, chunks: Vec::new(), by_digest: HashMap::new() })
    }

    /// Where the store has the chunk with `digest`, which is at `offset` in the new version.
    pub(super) fn find(&mut self, offset: u64, digest: &Digest) -> Result<Option<Extent>> {
        let number = offset / CHUNK;
        if self.window != Some(number / WINDOW) {
            self.load(number / WINDOW)?;
        }
        // The chunk that was in the same place keeps runs long where chunks repeat.
        let in_place =
            self.chunks.binary_search_by_key(&number, |chunk| chunk.0).ok().filter(|&at| self.chunks[at].2 == *digest);
        Ok(in_place.or_else(|| Some(*self.by_digest.get(digest)? as usize)).map(|at| self.chunks[at].1.clone()))
    }

    fn load(&mut self, window: u64) -> Result<()> {
        (self.window, self.chunks) = (Some(window), Vec::new());
        let mut offset = window * WINDOW * CHUNK;
        let read = self.pieces.for_each_chunk(offset..offset + WINDOW * CHUNK, |chunk, digest| {
            let number = offset / CHUNK;
            offset += chunk.length;
            let is_kept = chunk.object.as_ref().is_some_and(|object| self.kept.contains(&object.id));
            self.chunks.extend(digest.filter(|_| is_kept).map(|digest| (number, chunk, digest)));
            Ok(())
        });
        // The source has it all, so an object that fails is simply not built on.
        match read {
            Err(error) if error.is_fatal() => return Err(error),
            Err(_) => self.chunks.clear(),
            Ok(()) => {}
        }
        self.by_digest = (0..).zip(&self.chunks).map(|(at, chunk)| (chunk.2, at)).collect();
        Ok(())
    }
}

/// Of objects with so many live bytes, all but those that the new object is to take in.
///
/// Once there are too many, the smallest merge until the next outweighs them. So each byte is written
/// again only a logarithmic number of times.
fn worth_keeping(mut objects: Vec<(u64, ObjectId)>) -> Vec<ObjectId> {
    objects.sort_unstable_by(|a, b| b.cmp(a));
    let mut taken = 0;
    while objects.len() >= MAX_OBJECTS {
        taken += objects.pop().map_or(0, |(bytes, _)| bytes);
    }
    while let Some((bytes, _)) = objects.pop_if(|(bytes, _)| *bytes <= taken) {
        taken += bytes;
    }
    objects.into_iter().map(|(_, id)| id).collect()
}
