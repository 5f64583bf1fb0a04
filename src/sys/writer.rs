//! Writing a new file from start to end. On a local file system large files go round the page cache,
//! in background threads, so that the disk works while the cores encrypt and the final flush has
//! nothing to do. Any other gets plain writes in order, which is all that some can take.

use std::{
    fs::File,
    io::{self, Seek, Write},
    ops::Range,
    sync::{
        Arc, Mutex,
        mpsc::{Receiver, Sender, channel},
    },
    thread::{self, JoinHandle},
};

use super::{
    linux,
    os::{self, FileExt},
};
use crate::parallel::lock;

/// From this size on, a file is worth threads of its own.
pub(crate) const LARGE: u64 = 8 << 20;

/// From this size on, a file starts for the disk as soon as it is written.
const MEDIUM: u64 = 1 << 20;

/// Direct I/O wants addresses, offsets and lengths that are multiples of the device's block.
const ALIGN: usize = 4096;
pub(super) const BLOCK: usize = 2 << 20;
const BLOCKS: usize = 6;
const THREADS: usize = 3;
/// The room that is reserved at first. It doubles as it fills, since the expected size may be only a writer's claim.
const FIRST_RESERVE: u64 = 64 << 20;

/// Writes to an empty file. [`Self::finish`] must be called.
pub(crate) struct FileWriter<F> {
    file: F,
    len: u64,
    background: Option<Background>,
    /// Whether holes are left as holes, rather than filled with zeros.
    is_sparse: bool,
}

impl<F: std::borrow::Borrow<File>> FileWriter<F> {
    /// `expected` is about how much will be written, if known.
    pub(crate) fn new(file: F, expected: Option<u64>) -> io::Result<Self> {
        let large = expected.is_none_or(|size| size >= LARGE);
        let is_fast = large && linux::is_local(file.borrow());
        let background = is_fast.then(|| Background::start(file.borrow().try_clone()?, expected)).transpose()?;
        Ok(Self { file, len: 0, background, is_sparse: false })
    }

    /// For a file with holes, which only a local file system is known to take.
    pub(crate) fn sparse(file: F) -> Self {
        Self { is_sparse: linux::is_local(file.borrow()), file, len: 0, background: None }
    }

    /// Leaves a hole of `len` bytes, and says whether it could.
    pub(crate) fn skip(&mut self, len: u64) -> io::Result<bool> {
        if self.is_sparse {
            self.len += len;
            self.file.borrow().set_len(self.len)?;
            self.file.borrow().seek(io::SeekFrom::Start(self.len))?;
        }
        Ok(self.is_sparse)
    }

    /// Waits for all writes, without flushing, and returns the file with its length.
    pub(crate) fn finish(self) -> io::Result<(F, u64)> {
        if let Some(mut background) = self.background {
            background.finish()?;
            self.file.borrow().set_len(self.len)?;
        } else if self.len >= MEDIUM && linux::is_local(self.file.borrow()) {
            // This starts the writing to the disk, and does not wait for it.
            linux::uncache(self.file.borrow(), 0, 0);
        }
        Ok((self.file, self.len))
    }
}

impl<F: std::borrow::Borrow<File>> Write for FileWriter<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = match &mut self.background {
            Some(background) => background.write(bytes)?,
            None => self.file.borrow().write(bytes)?,
        };
        self.len += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// [`BLOCK`] aligned bytes within a larger allocation.
pub(super) struct Block {
    memory: Vec<u8>,
    pub(super) filled: usize,
    pub(super) offset: u64,
}

impl Block {
    pub(super) fn new() -> Self {
        Self { memory: vec![0; BLOCK + ALIGN], filled: 0, offset: 0 }
    }

    pub(super) fn bytes(&mut self) -> &mut [u8] {
        let start = self.memory.as_ptr().addr().wrapping_neg() % ALIGN;
        &mut self.memory[start..start + BLOCK]
    }

    fn write_to(&mut self, file: &File) -> io::Result<()> {
        let (filled, offset) = (self.filled, self.offset);
        let bytes = &mut self.bytes()[..filled.next_multiple_of(ALIGN)];
        bytes[filled..].fill(0);
        match file.write_all_at(bytes, offset) {
            // The file system took the flag but wants another alignment, or no direct I/O after all.
            Err(refused) if refused.kind() == io::ErrorKind::InvalidInput && linux::set_direct(file, false) => {
                file.write_all_at(bytes, offset)
            }
            written => written,
        }
    }
}

struct Background {
    file: Option<Arc<File>>,
    current: Block,
    /// The part of the expected length for which no room has been reserved yet.
    unreserved: Range<u64>,
    /// Blocks that the threads hold or have handed back.
    away: usize,
    full: Option<Sender<Block>>,
    empty: Receiver<io::Result<Block>>,
    threads: Vec<JoinHandle<()>>,
}

impl Background {
    fn start(file: File, expected: Option<u64>) -> io::Result<Self> {
        let unreserved = 0..if linux::set_direct(&file, true) { expected.unwrap_or(0) } else { 0 };
        let ((full, queue), (done, empty)) = (channel::<Block>(), channel());
        let (file, queue) = (Arc::new(file), Arc::new(Mutex::new(queue)));
        let spawn = |_| {
            let (file, queue, done) = (Arc::clone(&file), Arc::clone(&queue), done.clone());
            thread::Builder::new().spawn(move || {
                let next = || lock(&queue).recv();
                while let Ok(mut block) = next() {
                    let _ = done.send(block.write_to(&file).map(|()| block));
                }
            })
        };
        let threads = (0..THREADS).map(spawn).collect::<io::Result<_>>()?;
        Ok(Self { file: Some(file), current: Block::new(), unreserved, away: 0, full: Some(full), empty, threads })
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.current.filled == BLOCK {
            let mut next = if self.away + 1 < BLOCKS { Block::new() } else { self.take_back()? };
            (next.filled, next.offset) = (0, self.current.offset + BLOCK as u64);
            self.submit(next)?;
        }
        let start = self.current.filled;
        let len = bytes.len().min(BLOCK - start);
        self.current.bytes()[start..start + len].copy_from_slice(&bytes[..len]);
        self.current.filled += len;
        Ok(len)
    }

    fn submit(&mut self, next: Block) -> io::Result<()> {
        let block = std::mem::replace(&mut self.current, next);
        self.reserve_for(&block);
        self.away += 1;
        self.full.as_ref().and_then(|full| full.send(block).ok()).ok_or_else(stopped)
    }

    /// Writes inside the file's length can overlap; writes that extend it cannot.
    fn reserve_for(&mut self, block: &Block) {
        if let Some(file) = self.file.as_ref().filter(|_| self.unreserved.contains(&block.offset)) {
            self.unreserved.start = (2 * block.offset).max(FIRST_RESERVE).min(self.unreserved.end);
            linux::reserve(file, self.unreserved.start);
        }
    }

    fn take_back(&mut self) -> io::Result<Block> {
        self.away -= 1;
        self.empty.recv().map_err(|_| stopped())?
    }

    fn finish(&mut self) -> io::Result<()> {
        self.submit(Block { memory: Vec::new(), filled: 0, offset: 0 })?;
        while self.away > 0 {
            self.take_back()?;
        }
        self.stop();
        // The threads are gone, so this is the last reference to their handle.
        self.file.take().and_then(Arc::into_inner).map_or(Ok(()), os::close)
    }

    fn stop(&mut self) {
        self.full = None;
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

fn stopped() -> io::Error {
    io::Error::other("the writing threads have stopped")
}

impl Drop for Background {
    fn drop(&mut self) {
        self.stop();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_that_is_only_claimed_takes_little_room() {
        let scratch = tempfile::NamedTempFile::new().unwrap();
        let mut writer = FileWriter::new(scratch.as_file(), Some(1 << 30)).unwrap();
        writer.write_all(&vec![1; 2 * BLOCK]).unwrap();
        assert!(scratch.as_file().metadata().unwrap().len() <= 64 << 20);
    }

    #[test]
    fn writes_exactly_the_bytes_whatever_was_expected() {
        let data: Vec<u8> = (0..=250).collect::<Vec<u8>>().repeat((BLOCKS + 2) * BLOCK / 251);
        for len in [0, 1, ALIGN, BLOCK, BLOCK + 1, data.len()] {
            for expected in [None, Some(0), Some(LARGE)] {
                let scratch = tempfile::NamedTempFile::new().unwrap();
                let mut writer = FileWriter::new(scratch.as_file(), expected).unwrap();
                data[..len].chunks(777_777).for_each(|piece| writer.write_all(piece).unwrap());
                writer.finish().unwrap();
                assert!(std::fs::read(scratch.path()).unwrap() == data[..len], "{len} of {expected:?}");
            }
        }
    }
}
