//! Digests of chunks roll up into digests of blocks, and those into the content digest.

use std::io::Read;

use super::{
    Layout, MAX_SIZE, Work,
    pipeline::{self, BATCH, read_up_to},
};
use crate::{
    Error, ErrorKind, Result,
    crypto::{Digest, checksum, digest},
};

/// The digests of the data so far, in bounded memory.
pub(super) struct Digests {
    layout: Layout,
    pub(super) size: u64,
    /// Of the full groups.
    pub(super) blocks: Vec<Digest>,
    /// Of the chunks since.
    pub(super) chunks: Vec<Digest>,
}

impl Digests {
    pub(super) fn new(layout: Layout) -> Self {
        Self { layout, size: 0, blocks: Vec::new(), chunks: Vec::new() }
    }

    /// Adds a chunk of `len` bytes. If that fills a group, returns the group's block.
    pub(super) fn push(&mut self, digest: Digest, len: usize) -> Result<Option<Vec<u8>>> {
        self.size += len as u64;
        if self.size > MAX_SIZE {
            return Err(Error::new(ErrorKind::Limit, format!("it is larger than the limit of {} TiB", MAX_SIZE >> 40)));
        }
        self.chunks.push(digest);
        if len < self.layout.chunk || (self.chunks.len() as u64) < self.layout.group() {
            return Ok(None);
        }
        let block = std::mem::take(&mut self.chunks).into_flattened();
        self.blocks.push(checksum(&block));
        Ok(Some(block))
    }

    pub(super) fn content(&self) -> Digest {
        roll_up(self.size, &self.blocks, &self.chunks)
    }
}

pub(super) fn roll_up(size: u64, blocks: &[Digest], chunks: &[Digest]) -> Digest {
    digest("treeseal v1 content", &[&size.to_le_bytes(), blocks.as_flattened(), chunks.as_flattened()])
}

/// The content digest that sealing `input` would give.
pub(crate) fn content_digest(input: &mut (impl Read + Send), work: &mut Work) -> Result<Digest> {
    let layout = Layout::V1;
    let (mut digests, mut ended, progress) = (Digests::new(layout), false, work.progress.clone());
    pipeline::run(
        work,
        BATCH * layout.chunk,
        |buffer| {
            let len = if ended { 0 } else { read_up_to(input, buffer)? };
            ended = len < buffer.len();
            Ok((len > 0).then_some(len))
        },
        |buffer, len| {
            buffer[..len].chunks(layout.chunk).map(|chunk| (checksum(chunk), chunk.len())).collect::<Vec<_>>()
        },
        |_, chunks| {
            chunks
                .into_iter()
                .try_for_each(|(digest, len)| digests.push(digest, len).map(|_| progress.advance(len as u64)))
        },
    )?;
    Ok(digests.content())
}
