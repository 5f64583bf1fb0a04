//! Random access to one file of a store.

use std::{
    fmt,
    io::{self, Read, Seek, SeekFrom, Write},
    ops::Range,
};

use super::{
    entry::FileNode,
    extent::CHUNK,
    pieces::{Opened, Pieces},
    reader::{Reader, check_extents},
};
use crate::{
    Progress, Result,
    sealed::{Layout, Work},
    sys::LARGE,
};

/// A file in a store. Every byte that it gives has been checked against the signed index.
pub struct StoreFile {
    chunks_per_read: usize,
    size: u64,
    held: Holding,
    progress: Progress,
    /// For [`Read`] and [`Seek`]: the position, and checked bytes from an offset.
    position: u64,
    buffered: (u64, Vec<u8>),
}

enum Holding {
    /// A small file out of a pack.
    Whole(Vec<u8>),
    Own(Opened),
    Pieces(Pieces),
}

impl StoreFile {
    pub(crate) fn open(reader: &Reader, file: &FileNode, progress: &Progress) -> Result<Self> {
        let held = match (file.own_object(), file.packed()) {
            (Some(object), _) => Holding::Own(Opened::new(reader, &object, CHUNK)?),
            (None, Some((pack, extent))) => Holding::Whole(reader.unpack(file, pack, extent)?),
            (None, None) => Holding::Pieces(Pieces::new(reader, file)),
        };
        let (chunks_per_read, progress) = (reader.backend.traits().chunks_per_read, progress.clone());
        Ok(Self { chunks_per_read, size: file.size, held, progress, position: 0, buffered: (0, Vec::new()) })
    }

    /// The chunks of these `numbers`, which must lie in one group and start within the file.
    #[cfg(all(feature = "mount", unix))]
    pub(crate) fn chunks(&self, numbers: Range<u64>) -> Result<crate::sealed::Chunks> {
        if let Holding::Own(opened) = &self.held
            && let Some(chunks) = opened.chunks(numbers.clone())
        {
            return chunks;
        }
        let mut data = Vec::new();
        self.copy_range(numbers.start * CHUNK..numbers.end * CHUNK, &mut data)
            .map(|()| crate::sealed::Chunks::only(data))
    }

    /// Checks more of what follows the data of a file that is an object of its own, and says whether that was all.
    #[cfg(target_family = "wasm")]
    pub(crate) fn check_more_of_end(&self, ending: &mut crate::sealed::Ending) -> Result<bool> {
        if let Holding::Own(opened) = &self.held { opened.check_more_of_end(ending) } else { Ok(true) }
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
        let mut work = if len < LARGE { Work::serial(&self.progress) } else { Work::parallel(&self.progress) };
        match &self.held {
            Holding::Whole(whole) => {
                self.progress.advance(len);
                Ok(out.write_all(&whole[range.start as usize..range.end as usize])?)
            }
            Holding::Own(opened) => opened.copy(range, &mut out, &mut work),
            Holding::Pieces(pieces) => {
                let mut out: &mut (dyn Write + Send) = &mut out;
                if len < self.size {
                    return pieces.copy(range, &mut out, &mut work);
                }
                // Only the whole can show that the signed extents do not make up the signed digest.
                check_extents(pieces.digest, pieces.copy_hashing(&mut out, &mut work)?)
            }
        }
    }
}

impl Read for StoreFile {
    fn read(&mut self, mut out: &mut [u8]) -> io::Result<usize> {
        let (start, bytes) = &self.buffered;
        if !(*start..*start + bytes.len() as u64).contains(&self.position) {
            let step = (self.chunks_per_read * Layout::V1.chunk) as u64;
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
