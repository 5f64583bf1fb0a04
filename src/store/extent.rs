//! Where a file's contents are: in an object of its own, or in ranges of objects that it may share.

use std::{borrow::Cow, ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{entry::FileNode, stamp::Stamp};
use crate::{
    crypto::Tag,
    sealed::{Content, Layout, MAX_SIZE},
    storage::ObjectId,
};

pub(crate) const CHUNK: u64 = Layout::V1.chunk as u64;
/// The longest file that may be one zstd frame, and so the most that one frame can make a reader allocate.
pub(crate) const MAX_FRAME: u64 = 1 << 20;
/// The most chunks that one table describes.
pub(crate) const MAX_TABLE: u64 = 4096;
/// The bytes of a table for one chunk: its stored length and its digest.
pub(crate) const ROW: u64 = 36;

/// A sealed file in the store, with what vouches for its every byte.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Object {
    pub(crate) id: ObjectId,
    /// An earlier one than the index's after a lazy rotation.
    pub(crate) tag: Tag,
    pub(crate) content: Content,
    /// The bytes of its data that are files' contents and tables. A list of those follows them.
    pub(crate) used: u64,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Body {
    /// The file is the whole of an object's data.
    Own {
        id: ObjectId,
        tag: Tag,
        envelope: [u8; 16],
    },
    /// Apart from `Many`, so that a small file costs no allocation.
    One(Extent),
    Many(Box<[Extent]>),
}

/// A run of a file's bytes.
#[derive(Clone, PartialEq)]
pub(crate) struct Extent {
    /// `None` for a hole.
    pub(crate) object: Option<Arc<Object>>,
    /// Where it is in the object's data, and how long it is there.
    pub(crate) offset: u64,
    pub(crate) stored: u64,
    /// How long it is in the file. Without a table, more than `stored` means one zstd frame.
    pub(crate) length: u64,
    /// The offset of the table, if its chunks are each compressed alone.
    pub(crate) table: Option<u64>,
}

impl Extent {
    pub(crate) fn hole(length: u64) -> Self {
        Self { object: None, offset: 0, stored: 0, length, table: None }
    }

    pub(crate) fn plain(object: &Arc<Object>, offset: u64, length: u64) -> Self {
        Self { object: Some(Arc::clone(object)), offset, stored: length, length, table: None }
    }

    pub(crate) fn data(&self) -> Range<u64> {
        self.offset..self.offset + self.stored
    }

    /// The parts of the object's data that it needs.
    pub(crate) fn ranges(&self) -> impl Iterator<Item = Range<u64>> + use<> {
        let table = self.table.map(|table| table..table + self.length.div_ceil(CHUNK) * ROW);
        std::iter::once(self.data()).chain(table)
    }

    pub(crate) fn lies_in(&self, id: ObjectId) -> bool {
        self.object.as_ref().is_some_and(|object| object.id == id)
    }

    pub(crate) fn is_frame(&self) -> bool {
        self.object.is_some() && self.table.is_none() && self.stored != self.length
    }

    /// Takes `next` in if it simply goes on from here, and says whether it did.
    pub(crate) fn absorb(&mut self, next: &Self) -> bool {
        let has_object = self.object.as_ref().map(|object| object.id) == next.object.as_ref().map(|object| object.id);
        let table_end = self.ranges().nth(1).map(|table| table.end);
        let fits = self.table.is_none() || (self.length + next.length).div_ceil(CHUNK) <= MAX_TABLE;
        let goes_on = has_object && self.data().end == next.offset && table_end == next.table && fits;
        if goes_on {
            (self.stored, self.length) = (self.stored + next.stored, self.length + next.length);
        }
        goes_on
    }

    /// Whether every range lies within its object, and nothing in it calls for more memory than is allowed.
    fn is_valid(&self, is_only: bool) -> bool {
        let Some(object) = &self.object else { return self.length <= MAX_SIZE };
        let numbers = [self.offset, self.stored, self.length, self.table.unwrap_or(0), object.content.size];
        numbers.iter().all(|&number| number <= MAX_SIZE)
            && object.used <= object.content.size
            && self.ranges().all(|range| range.end <= object.used)
            && self.stored <= self.length
            && (self.table.is_none() || self.length <= MAX_TABLE * CHUNK)
            && (!self.is_frame() || (is_only && self.length <= MAX_FRAME))
    }
}

impl From<Vec<Extent>> for Body {
    fn from(mut extents: Vec<Extent>) -> Self {
        match extents.pop_if(|_| true) {
            Some(only) if extents.is_empty() => Self::One(only),
            last => Self::Many(extents.into_iter().chain(last).collect()),
        }
    }
}

impl FileNode {
    /// A file that is all of `object`.
    pub(crate) fn own(object: &Object, stamp: Stamp) -> Self {
        let Object { id, tag, content: Content { size, digest, envelope }, .. } = *object;
        Self { size, digest, stamp, body: Body::Own { id, tag, envelope } }
    }

    /// The object, if the file is all of one.
    pub(crate) fn own_object(&self) -> Option<Object> {
        let Body::Own { id, tag, envelope } = self.body else { return None };
        Some(Object { id, tag, content: Content { size: self.size, digest: self.digest, envelope }, used: self.size })
    }

    /// Its extents, unless it has an object of its own.
    pub(crate) fn shared(&self) -> &[Extent] {
        match &self.body {
            Body::Own { .. } => &[],
            Body::One(extent) => std::slice::from_ref(extent),
            Body::Many(extents) => extents,
        }
    }

    pub(crate) fn extents(&self) -> Cow<'_, [Extent]> {
        match self.own_object() {
            Some(object) => vec![Extent::plain(&Arc::new(object), 0, self.size)].into(),
            None => self.shared().into(),
        }
    }

    /// Every object that it needs, some of them more than once.
    pub(crate) fn objects(&self) -> impl Iterator<Item = Object> {
        self.own_object().into_iter().chain(self.shared().iter().filter_map(|extent| extent.object.as_deref().copied()))
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = ObjectId> {
        self.objects().map(|object| object.id)
    }

    /// Its pack and its place there, if it is small enough to be read and checked in one piece.
    pub(crate) fn packed(&self) -> Option<(&Arc<Object>, &Extent)> {
        let Body::One(extent) = &self.body else { return None };
        let pack = extent.object.as_ref().filter(|object| object.content.size <= MAX_PACK)?;
        (extent.length <= MAX_FRAME && extent.table.is_none()).then_some((pack, extent))
    }

    pub(crate) fn has_holes(&self) -> bool {
        self.shared().iter().any(|extent| extent.object.is_none())
    }

    pub(crate) fn is_valid(&self) -> bool {
        let extents = self.shared();
        let total = extents.iter().try_fold(0u64, |total, extent| total.checked_add(extent.length));
        let is_aligned = extents.iter().rev().skip(1).all(|extent| extent.length > 0 && extent.length % CHUNK == 0);
        self.size <= MAX_SIZE
            && (matches!(self.body, Body::Own { .. }) || total == Some(self.size))
            && is_aligned
            && extents.iter().all(|extent| extent.is_valid(extents.len() == 1))
    }
}

/// The largest object that is read as a pack, frame by frame. Its frames all lie in the first group.
pub(crate) const MAX_PACK: u64 = 64 << 20;
/// About how much a new pack holds; twice that before compression.
pub(crate) const PACK: u64 = 4 << 20;
