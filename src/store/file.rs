//! Random access to one file of a store.

use std::{
    fmt,
    io::{self, Read, Seek, SeekFrom, Write},
    ops::Range,
    sync::Arc,
};

use super::{entry::FileNode, object};
use crate::{
    Progress, Result,
    crypto::magic::Kind,
    keyring::Keys,
    sealed::{Layout, MAX_HEADER, Ranged, Work},
    storage::{Backend, ObjectId},
    sys::LARGE,
};

/// A file in a store. Every byte that it gives has been checked against the signed index.
pub struct StoreFile {
    backend: Arc<dyn Backend>,
    object: ObjectId,
    size: u64,
    contents: Contents,
    progress: Progress,
    /// For [`Read`] and [`Seek`]: the position, and checked bytes from an offset.
    position: u64,
    buffered: (u64, Vec<u8>),
}

enum Contents {
    /// So small that one request for all of it is cheapest.
    Whole(Vec<u8>),
    Chunks(Ranged),
}

impl StoreFile {
    pub(crate) fn open(backend: &Arc<dyn Backend>, keys: &Keys, file: &FileNode, progress: &Progress) -> Result<Self> {
        let (object, size) = (file.object, file.content.size);
        let contents = if size <= Layout::V1.chunk as u64 {
            let mut whole = Vec::new();
            object::read(&**backend, keys, file, &mut whole, &mut Work::serial(&Progress::default()))?;
            Contents::Whole(whole)
        } else {
            let read_at = |offset, len| backend.get_range(object, offset, len);
            let stream = object::unlock(&mut &read_at(0, MAX_HEADER)?[..], Kind::Object, file.tag, keys);
            let ranged = stream.and_then(|stream| Ranged::new(stream, &file.content, &read_at));
            Contents::Chunks(ranged.map_err(|error| object::blame(object, error))?)
        };
        let (backend, progress) = (Arc::clone(backend), progress.clone());
        Ok(Self { backend, object, size, contents, progress, position: 0, buffered: (0, Vec::new()) })
    }

    /// The chunks of these `numbers`, which must lie in one group and start within the file.
    #[cfg(feature = "mount")]
    pub(crate) fn chunks(&self, numbers: Range<u64>) -> Result<crate::sealed::Chunks> {
        match &self.contents {
            Contents::Whole(whole) => Ok(crate::sealed::Chunks::only(whole.clone())),
            Contents::Chunks(ranged) => ranged
                .chunks(numbers, &|offset, len| self.backend.get_range(self.object, offset, len))
                .map_err(|error| object::blame(self.object, error)),
        }
    }

    /// The file's length.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Writes the bytes of `range` that exist to `out`, reading only the chunks that hold them.
    pub fn copy_range(&self, range: Range<u64>, mut out: impl Write + Send) -> Result<()> {
        let range = range.start.min(self.size)..range.end.clamp(range.start, u64::MAX).min(self.size);
        let len = range.end - range.start;
        self.progress.expect(len);
        match &self.contents {
            Contents::Whole(whole) => {
                self.progress.advance(len);
                Ok(out.write_all(&whole[range.start as usize..range.end as usize])?)
            }
            Contents::Chunks(ranged) => {
                let mut work = if len < LARGE { Work::serial(&self.progress) } else { Work::parallel(&self.progress) };
                let read_at = |offset, len| self.backend.get_range(self.object, offset, len);
                let copied = ranged.copy(range, self.backend.traits().chunks_per_read, &read_at, &mut out, &mut work);
                copied.map_err(|error| object::blame(self.object, error))
            }
        }
    }
}

impl Read for StoreFile {
    fn read(&mut self, mut out: &mut [u8]) -> io::Result<usize> {
        let (start, bytes) = &self.buffered;
        if !(*start..*start + bytes.len() as u64).contains(&self.position) {
            let step = (self.backend.traits().chunks_per_read * Layout::V1.chunk) as u64;
            let mut bytes = Vec::new();
            let end = (self.position / step + 1).saturating_mul(step);
            // Sound bytes before a damaged chunk are given first; the next read meets the damage again.
            self.copy_range(self.position..end, &mut bytes)
                .or_else(|error| if bytes.is_empty() { Err(error) } else { Ok(()) })?;
            self.buffered = (self.position, bytes);
        }
        let len = out.write(&self.buffered.1[(self.position - self.buffered.0) as usize..])?;
        self.position += len as u64;
        Ok(len)
    }
}

impl Seek for StoreFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.size.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

impl fmt::Debug for StoreFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoreFile").field("size", &self.size).finish_non_exhaustive()
    }
}
