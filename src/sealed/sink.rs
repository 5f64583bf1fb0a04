//! Where a file's contents go, holes and all.

use std::{
    borrow::Borrow,
    fs::File,
    io::{self, Read, Write},
};

use super::{Digests, Layout};
use crate::{Result, crypto::Digest, sys::FileWriter};

pub(crate) trait Sink: Write + Send {
    /// Adds `len` zeros.
    fn hole(&mut self, len: u64) -> io::Result<()> {
        write_zeros(self, len)
    }
}

fn write_zeros(out: &mut (impl Write + ?Sized), len: u64) -> io::Result<()> {
    io::copy(&mut io::repeat(0).take(len), out).map(drop)
}

impl Sink for Vec<u8> {}

impl Sink for &mut (dyn Write + Send) {}

impl Sink for io::Sink {
    fn hole(&mut self, _: u64) -> io::Result<()> {
        Ok(())
    }
}

impl<F: Borrow<File> + Send> Sink for FileWriter<F> {
    fn hole(&mut self, len: u64) -> io::Result<()> {
        if self.skip(len)? { Ok(()) } else { write_zeros(self, len) }
    }
}

/// Works out the content digest of all that passes through. Holes must begin with a chunk.
pub(crate) struct ContentHasher<'a, S> {
    out: &'a mut S,
    digests: Digests,
    /// Of the chunk that has begun.
    chunk: blake3::Hasher,
}

impl<'a, S: Sink> ContentHasher<'a, S> {
    pub(crate) fn new(out: &'a mut S) -> Self {
        Self { out, digests: Digests::default(), chunk: blake3::Hasher::new() }
    }

    fn end_chunk(&mut self) -> Result<()> {
        let chunk = std::mem::take(&mut self.chunk);
        if chunk.count() > 0 {
            self.digests.push(chunk.finalize().into(), chunk.count() as usize).map(drop)
        } else {
            Ok(())
        }
    }

    pub(crate) fn finish(mut self) -> Result<Digest> {
        self.end_chunk().map(|()| self.digests.content())
    }
}

impl<S: Sink> Write for ContentHasher<'_, S> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let room = Layout::V1.chunk - self.chunk.count() as usize;
        let len = self.out.write(&bytes[..bytes.len().min(room)])?;
        self.chunk.update(&bytes[..len]);
        if len == room {
            self.end_chunk()?;
        }
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl<S: Sink> Sink for ContentHasher<'_, S> {
    fn hole(&mut self, len: u64) -> io::Result<()> {
        self.digests.push_zeros(len)?;
        self.out.hole(len)
    }
}
