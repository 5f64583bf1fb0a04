//! Writing a new file from start to end. Large files go round the page cache, in background
//! threads, so that the disk works while the cores encrypt and the final flush has nothing to do.

use std::{
    fs::File,
    io::{self, Write},
    os::unix::fs::FileExt,
    sync::{
        Arc, Mutex,
        mpsc::{Receiver, Sender, channel},
    },
    thread::{self, JoinHandle},
};

use super::linux;
use crate::parallel::lock;

/// From this size on, a file is worth threads of its own.
pub(crate) const LARGE: u64 = 8 << 20;

/// Direct I/O wants addresses, offsets and lengths that are multiples of the device's block.
const ALIGN: usize = 4096;
const BLOCK: usize = 2 << 20;
const BLOCKS: usize = 6;
const THREADS: usize = 3;

/// Writes to an empty file. [`Self::finish`] must be called.
pub(crate) struct FileWriter<F> {
    file: F,
    background: Option<Background>,
}

impl<F: std::borrow::Borrow<File>> FileWriter<F> {
    /// `expected` is about how much will be written, if known.
    pub(crate) fn new(file: F, expected: Option<u64>) -> io::Result<Self> {
        let large = expected.is_none_or(|size| size >= LARGE);
        let background = large.then(|| Background::start(file.borrow().try_clone()?, expected)).transpose()?;
        Ok(Self { file, background })
    }

    /// Waits for all writes, without flushing.
    pub(crate) fn finish(self) -> io::Result<F> {
        if let Some(mut background) = self.background {
            let len = background.finish()?;
            self.file.borrow().set_len(len)?;
        }
        Ok(self.file)
    }
}

impl<F: std::borrow::Borrow<File>> Write for FileWriter<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.background {
            Some(background) => background.write(bytes),
            None => self.file.borrow().write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// [`BLOCK`] aligned bytes within a larger allocation.
struct Block {
    memory: Vec<u8>,
    filled: usize,
    offset: u64,
}

impl Block {
    fn new() -> Self {
        Self { memory: vec![0; BLOCK + ALIGN], filled: 0, offset: 0 }
    }

    fn bytes(&mut self) -> &mut [u8] {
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
    current: Block,
    /// Blocks that the threads hold or have handed back.
    away: usize,
    full: Option<Sender<Block>>,
    empty: Receiver<io::Result<Block>>,
    threads: Vec<JoinHandle<()>>,
}

impl Background {
    fn start(file: File, expected: Option<u64>) -> io::Result<Self> {
        if linux::set_direct(&file, true) {
            // Writes inside the file's length can overlap; writes that extend it cannot.
            expected.inspect(|&len| linux::reserve(&file, len));
        }
        let ((full, queue), (done, empty)) = (channel::<Block>(), channel());
        let shared = Arc::new((file, Mutex::new(queue)));
        let spawn = |_| {
            let (shared, done) = (Arc::clone(&shared), done.clone());
            thread::Builder::new().spawn(move || {
                let next = || lock(&shared.1).recv();
                while let Ok(mut block) = next() {
                    let _ = done.send(block.write_to(&shared.0).map(|()| block));
                }
            })
        };
        let threads = (0..THREADS).map(spawn).collect::<io::Result<_>>()?;
        Ok(Self { current: Block::new(), away: 0, full: Some(full), empty, threads })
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
        self.away += 1;
        self.full.as_ref().and_then(|full| full.send(block).ok()).ok_or_else(stopped)
    }

    fn take_back(&mut self) -> io::Result<Block> {
        self.away -= 1;
        self.empty.recv().map_err(|_| stopped())?
    }

    /// The number of bytes written.
    fn finish(&mut self) -> io::Result<u64> {
        let len = self.current.offset + self.current.filled as u64;
        self.submit(Block { memory: Vec::new(), filled: 0, offset: len })?;
        while self.away > 0 {
            self.take_back()?;
        }
        Ok(len)
    }
}

fn stopped() -> io::Error {
    io::Error::other("the writing threads have stopped")
}

impl Drop for Background {
    fn drop(&mut self) {
        self.full = None;
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
