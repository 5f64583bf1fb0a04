//! Reading a file once, from start to end.

use std::{
    fs::File,
    io::{self, Read},
};

use super::linux;

/// This much of a file may stay in the page cache.
const CACHED: u64 = 2 << 30;
const STRIDE: u64 = 32 << 20;

/// Drops the rest of a huge file from the page cache once it has been read. It would only push out
/// everything else, and reusing a few pages is faster than reclaiming many.
pub(crate) struct ReadOnce {
    file: File,
    position: u64,
    dropped_to: u64,
}

impl ReadOnce {
    pub(crate) fn new(file: File) -> Self {
        Self { file, position: 0, dropped_to: CACHED }
    }
}

impl Read for ReadOnce {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.file.read(buffer)?;
        self.position += len as u64;
        if self.position >= self.dropped_to + STRIDE {
            linux::uncache(&self.file, self.dropped_to, STRIDE);
            self.dropped_to += STRIDE;
        }
        Ok(len)
    }
}
