//! Any range of a file that is made of extents, each byte checked against the digests of its object.

use std::{
    io,
    ops::Range,
    sync::{Arc, Mutex},
};

use super::{
    compression,
    entry::FileNode,
    extent::{CHUNK, Extent, Object, ROW},
    object, page,
    reader::Reader,
};
use crate::{
    Progress, Result,
    crypto::{Digest, checksum, magic::Kind, wire},
    parallel::{self, lock},
    sealed::{ContentHasher, Ending, MAX_HEADER, Ranged, Sink, Work, digest_of, not_vouched},
    storage::ObjectId,
};

/// An object up to this size is cheaper to fetch whole than in parts.
const SMALL_OBJECT: u64 = 1 << 20;
/// Objects that stay open.
const OPEN_OBJECTS: usize = 16;
/// Compressed chunks that are fetched together.
const BATCH: usize = 16;

/// An object whose trailer, or all of it, has been checked.
pub(crate) struct Opened {
    reader: Reader,
    id: ObjectId,
    data: Data,
}

enum Data {
    Whole(Vec<u8>),
    Ranged(Ranged),
}

impl Opened {
    /// One of up to `whole` bytes is fetched in one piece.
    pub(crate) fn new(reader: &Reader, object: &Object, whole: u64) -> Result<Self> {
        let (backend, id) = (&*reader.backend, object.id);
        let data = if object.content.size <= whole {
            let mut data = Vec::new();
            object::read(backend, &reader.keys, object, &mut data, &mut Work::serial(&Progress::default()))?;
            Data::Whole(data)
        } else {
            let read_at = |offset, len| backend.get_range(id, offset, len);
            let stream = object::unlock(&mut &read_at(0, MAX_HEADER)?[..], Kind::Object, object.tag, &reader.keys);
            let ranged = stream.and_then(|stream| Ranged::new(stream, &object.content, &read_at));
            Data::Ranged(ranged.map_err(|error| object::blame(id, error))?)
        };
        Ok(Self { reader: reader.clone(), id, data })
    }

    fn with<T>(&self, read: impl FnOnce(&crate::sealed::ReadAt<'_>) -> Result<T>) -> Result<T> {
        read(&|offset, len| self.reader.backend.get_range(self.id, offset, len))
            .map_err(|error| object::blame(self.id, error))
    }

    /// Writes `range` of the object's data, which must lie within it.
    pub(crate) fn copy(&self, range: Range<u64>, out: &mut (impl io::Write + Send), work: &mut Work) -> Result<()> {
        match &self.data {
            Data::Whole(data) => {
                work.progress.advance(range.end - range.start);
                Ok(out.write_all(data.get(range.start as usize..range.end as usize).ok_or_else(not_vouched)?)?)
            }
            Data::Ranged(ranged) => self
                .with(|read_at| ranged.copy(range, self.reader.backend.traits().chunks_per_read, read_at, out, work)),
        }
    }

    /// `range` of the object's data, whose length the caller has bounded.
    pub(crate) fn bytes(&self, range: Range<u64>) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity((range.end - range.start) as usize);
        self.copy(range, &mut bytes, &mut Work::serial(&Progress::default())).map(|()| bytes)
    }

    /// The digest of `range`, which is a chunk long at most. Where it is one of the object's own chunks, that takes no read.
    fn digest(&self, range: Range<u64>) -> Result<Digest> {
        match &self.data {
            Data::Ranged(ranged) if range.start.is_multiple_of(CHUNK) && range.end - range.start == CHUNK => {
                self.with(|read_at| ranged.digest(range.start / CHUNK, read_at))
            }
            _ => self.bytes(range).map(|bytes| checksum(&bytes)),
        }
    }

    /// Checks what follows the data, which no range includes.
    pub(crate) fn check_end(&self) -> Result<()> {
        let mut ending = Ending::default();
        while !self.check_more_of_end(&mut ending)? {}
        Ok(())
    }

    /// One request's worth of [`Self::check_end`]. Says whether that was the last.
    pub(crate) fn check_more_of_end(&self, ending: &mut Ending) -> Result<bool> {
        let Data::Ranged(ranged) = &self.data else { return Ok(true) };
        self.with(|read_at| ranged.check_more_of_end(ending, self.reader.backend.traits().chunks_per_read, read_at))
    }

    #[cfg(all(feature = "mount", unix))]
    pub(crate) fn chunks(&self, numbers: Range<u64>) -> Option<Result<crate::sealed::Chunks>> {
        let Data::Ranged(ranged) = &self.data else { return None };
        Some(self.with(|read_at| ranged.chunks(numbers, read_at)))
    }

    /// Each chunk of an `extent` with a table, as an extent of its own, with its digest.
    fn table(&self, extent: &Extent) -> Result<Vec<(Extent, Digest)>> {
        let rows = extent.ranges().nth(1).ok_or_else(not_vouched)?;
        let (mut chunks, mut offset) = (Vec::new(), extent.offset);
        for (number, row) in (0..).zip(self.bytes(rows.clone())?.chunks_exact(ROW as usize)) {
            let (stored, digest): (u32, Digest) = wire::decode(row).ok_or_else(not_vouched)?;
            let (stored, length) = (u64::from(stored), (extent.length - number * CHUNK).min(CHUNK));
            if stored > length {
                return Err(page::unsafe_index("has a chunk that is longer compressed than plain"));
            }
            chunks.push((
                Extent { offset, stored, length, table: Some(rows.start + number * ROW), ..extent.clone() },
                digest,
            ));
            offset += stored;
        }
        if offset == extent.data().end {
            Ok(chunks)
        } else {
            Err(page::unsafe_index("has a table that does not add up"))
        }
    }

    /// The neighbouring `chunks` of a table, decompressed and checked.
    fn expand(&self, chunks: &[(Extent, Digest)]) -> Result<Vec<u8>> {
        let (Some((first, _)), Some((last, _))) = (chunks.first(), chunks.last()) else { return Ok(Vec::new()) };
        let (stored, mut data) =
            (self.bytes(first.offset..last.data().end)?, Vec::with_capacity(chunks.len() * CHUNK as usize));
        for (chunk, digest) in chunks {
            let (start, stored) =
                (data.len(), &stored[(chunk.offset - first.offset) as usize..][..chunk.stored as usize]);
            match chunk.stored == chunk.length {
                true => data.extend_from_slice(stored),
                false => data.extend(compression::decompress(stored, chunk.length as usize)?),
            }
            if checksum(&data[start..]) != *digest {
                return Err(object::blame(self.id, not_vouched()));
            }
        }
        Ok(data)
    }

    /// Writes `range` of an extent whose `table` this is.
    fn copy_expanded(
        &self,
        table: &[(Extent, Digest)],
        range: Range<u64>,
        out: &mut impl io::Write,
        work: &Work,
    ) -> Result<()> {
        let first = range.start / CHUNK;
        let batches: Vec<_> = table[first as usize..range.end.div_ceil(CHUNK) as usize].chunks(BATCH).collect();
        let mut position = first * CHUNK;
        for together in batches.chunks(work.threads()) {
            for data in parallel::map(together, work.threads(), |batch| Ok(self.expand(batch)))? {
                let (data, start) = (data?, position);
                position += data.len() as u64;
                let wanted =
                    &data[(range.start.max(start) - start) as usize..(range.end.min(position) - start) as usize];
                work.progress.advance(wanted.len() as u64);
                out.write_all(wanted)?;
            }
        }
        Ok(())
    }

    /// Checks that all of an `extent` with a table expands to what that says.
    pub(crate) fn check_expands(&self, extent: &Extent, work: &Work) -> Result<()> {
        self.copy_expanded(&self.table(extent)?, 0..extent.length, &mut io::sink(), work)
    }
}

type Table = Arc<Vec<(Extent, Digest)>>;

pub(crate) struct Pieces {
    reader: Reader,
    pub(super) digest: Digest,
    /// Each with its place in the file.
    extents: Vec<(u64, Extent)>,
    /// The most recently used last.
    opened: Mutex<Vec<(Object, Arc<Opened>)>>,
    /// The table used last, with the place of its extent.
    table: Mutex<Option<(u64, Table)>>,
}

impl Pieces {
    pub(crate) fn new(reader: &Reader, file: &FileNode) -> Self {
        let (mut extents, mut start) = (Vec::new(), 0);
        for extent in file.extents().iter() {
            extents.push((start, extent.clone()));
            start += extent.length;
        }
        Self { reader: reader.clone(), digest: file.digest, extents, opened: Mutex::default(), table: Mutex::default() }
    }

    fn open(&self, object: &Object) -> Result<Arc<Opened>> {
        let mut opened = lock(&self.opened);
        let object = match opened.iter().position(|(known, _)| known == object) {
            Some(at) => opened.remove(at),
            None => (*object, Arc::new(Opened::new(&self.reader, object, SMALL_OBJECT)?)),
        };
        if opened.len() == OPEN_OBJECTS {
            opened.remove(0);
        }
        opened.push(object.clone());
        Ok(object.1)
    }

    fn table(&self, start: u64, extent: &Extent, opened: &Opened) -> Result<Table> {
        let mut last = lock(&self.table);
        match &*last {
            Some((place, table)) if *place == start => Ok(Arc::clone(table)),
            _ => Ok(Arc::clone(&last.insert((start, Arc::new(opened.table(extent)?))).1)),
        }
    }

    /// The extents that have bytes of `range`, each with its place and the part of it that is wanted.
    fn within(&self, range: Range<u64>) -> impl Iterator<Item = (u64, &Extent, Range<u64>)> {
        let first = self.extents.partition_point(|(start, extent)| start + extent.length <= range.start);
        let (from, to) = (range.start, range.end);
        let touched = self.extents[first..].iter().take_while(move |(start, _)| *start < to && from < to);
        touched.map(move |(start, extent)| (*start, extent, from.saturating_sub(*start)..extent.length.min(to - start)))
    }

    /// Writes the bytes of `range` that exist to `out`.
    pub(crate) fn copy(&self, range: Range<u64>, out: &mut impl Sink, work: &mut Work) -> Result<()> {
        for (start, extent, part) in self.within(range) {
            let Some(object) = &extent.object else {
                work.progress.advance(part.end - part.start);
                out.hole(part.end - part.start)?;
                continue;
            };
            let opened = self.open(object)?;
            if extent.table.is_some() {
                opened.copy_expanded(&self.table(start, extent, &opened)?, part, out, work)?;
            } else if extent.is_frame() {
                let data = compression::decompress(&opened.bytes(extent.data())?, extent.length as usize)?;
                // Salvage has no digest to go by, and passes zeros.
                if self.digest != Digest::default() && digest_of(&data) != self.digest {
                    return Err(not_vouched());
                }
                out.write_all(&data[part.start as usize..part.end as usize])?;
            } else {
                opened.copy(extent.offset + part.start..extent.offset + part.end, out, work)?;
            }
        }
        Ok(())
    }

    /// Writes all of the file to `out`, and returns the digest of that.
    pub(super) fn copy_hashing(&self, out: &mut impl Sink, work: &mut Work) -> Result<Digest> {
        let mut hasher = ContentHasher::new(out);
        self.copy(0..u64::MAX, &mut hasher, work)?;
        hasher.finish()
    }

    /// Calls `visit` for each chunk that has bytes of `range`, which starts at one, with the chunk as an
    /// extent and its digest; and once for each hole, without. This reads next to no data.
    pub(crate) fn for_each_chunk(
        &self,
        range: Range<u64>,
        mut visit: impl FnMut(Extent, Option<Digest>) -> Result<()>,
    ) -> Result<()> {
        for (start, extent, part) in self.within(range) {
            let Some(object) = &extent.object else {
                visit(Extent::hole(part.end - part.start), None)?;
                continue;
            };
            let (opened, numbers) = (self.open(object)?, part.start / CHUNK..part.end.div_ceil(CHUNK));
            if extent.table.is_some() {
                let table = self.table(start, extent, &opened)?;
                table[numbers.start as usize..numbers.end as usize]
                    .iter()
                    .try_for_each(|(chunk, digest)| visit(chunk.clone(), Some(*digest)))?;
            } else if extent.is_frame() {
                return Err(not_vouched());
            } else {
                for at in numbers.map(|number| number * CHUNK) {
                    let chunk = Extent::plain(object, extent.offset + at, (extent.length - at).min(CHUNK));
                    let digest = opened.digest(chunk.data())?;
                    visit(chunk, Some(digest))?;
                }
            }
        }
        Ok(())
    }
}
