//! Opening a sealed file from start to end.

use std::io::{Read, Write};

use super::{
    Content, Layout, Metadata, Stream, Work,
    digests::Digests,
    layout::{COUNT_LEN, OVERHEAD},
    pipeline::{self, BATCH, read_up_to},
    stream::not_vouched,
    trailer::{Collector, Seal, Trailer, malformed},
};
use crate::{
    Error, Result,
    crypto::{Digest, checksum, magic::Kind},
};

/// A sealed file that decrypts and is well formed. Any reader of its label could have made it: the
/// caller must still check `content` against an index, or `seal` against the roster.
#[must_use]
pub(crate) struct Unvouched {
    pub(crate) content: Content,
    pub(crate) metadata: Metadata,
    pub(super) seal: Option<Seal>,
}

/// Frames as read.
struct Batch {
    first: u64,
    len: usize,
    is_last: bool,
}

/// A frame that has been decrypted in place.
struct Frame {
    count: usize,
    piece_len: usize,
    digest: Digest,
}

impl Stream {
    /// Decrypts what follows the header, writing data to `out` as each frame proves authentic.
    /// More data than `max_size` is refused before it is written.
    pub(crate) fn open(
        &self,
        input: &mut (impl Read + Send + ?Sized),
        out: &mut (impl Write + Send + ?Sized),
        max_size: u64,
        work: &mut Work,
    ) -> Result<Unvouched> {
        let (layout, progress) = (self.layout, work.progress.clone());
        let full = BATCH * layout.frame();
        let mut parser = Parser::new(layout, max_size);
        let (mut next, mut ahead, mut ended) = (0, None, false);
        pipeline::run(
            work,
            full + 1,
            |buffer| {
                if ended {
                    return Ok(None);
                }
                // One byte beyond the batch tells whether its last frame is the file's last.
                let carried = ahead.map_or(0, |byte| {
                    buffer[0] = byte;
                    1
                });
                let len = carried + read_up_to(input, &mut buffer[carried..])?;
                if len == 0 {
                    return Err(Error::damaged("it is cut short: only its header is left"));
                }
                (ahead, ended) = (Some(buffer[full]), len <= full);
                next += BATCH as u64;
                Ok(Some(Batch { first: next - BATCH as u64, len: len.min(full), is_last: ended }))
            },
            |buffer, batch| {
                let count = batch.len.div_ceil(layout.frame());
                let open = |(at, frame): (usize, &mut [u8])| {
                    let piece_len = frame.len().saturating_sub(OVERHEAD);
                    let (data, _) =
                        self.open_frame(batch.first + at as u64, batch.is_last && at + 1 == count, frame)?;
                    Ok(Frame { count: data.len(), piece_len, digest: checksum(data) })
                };
                buffer[..batch.len].chunks_mut(layout.frame()).enumerate().map(open).collect::<Vec<Result<Frame>>>()
            },
            |buffer, frames| {
                for (frame, bytes) in frames.into_iter().zip(buffer.chunks(layout.frame())) {
                    let frame = frame?;
                    let piece = &bytes[COUNT_LEN..][..frame.piece_len];
                    parser.accept(&frame, piece)?;
                    out.write_all(&piece[..frame.count])?;
                    progress.advance(frame.count as u64);
                }
                Ok(())
            },
        )?;
        let (size, digest) = (parser.digests.size, parser.digests.content());
        let Trailer { metadata, seal, .. } = parser.finish()?;
        if seal.is_some() != (self.kind == Kind::LoneFile) {
            return Err(malformed());
        }
        Ok(Unvouched { content: Content { size, digest, envelope: self.envelope(&metadata) }, metadata, seal })
    }
}

/// Accepts only the one stream that a writer would have made of this data and trailer.
struct Parser {
    layout: Layout,
    max_size: u64,
    digests: Digests,
    stream_len: u64,
    /// The block that must come next.
    block: Option<Vec<u8>>,
    /// Present once the data has ended.
    tail: Option<Collector>,
}

impl Parser {
    fn new(layout: Layout, max_size: u64) -> Self {
        Self { layout, max_size, digests: Digests::new(layout), stream_len: 0, block: None, tail: None }
    }

    fn accept(&mut self, frame: &Frame, piece: &[u8]) -> Result<()> {
        self.stream_len += piece.len() as u64;
        if self.stream_len > self.layout.padded(self.digests.size + self.layout.chunk as u64, 16 << 20) {
            return Err(malformed());
        }
        if let Some(block) = self.block.take() {
            return if frame.count == 0 && piece == block { Ok(()) } else { Err(malformed()) };
        }
        if let Some(tail) = &mut self.tail {
            return if frame.count == 0 { tail.push(piece) } else { Err(malformed()) };
        }
        if frame.count > 0 {
            self.block = self.digests.push(frame.digest, frame.count)?;
        }
        if self.digests.size > self.max_size {
            return Err(not_vouched());
        }
        if frame.count < self.layout.chunk {
            self.tail.insert(Collector::default()).push(&piece[frame.count..])?;
        }
        Ok(())
    }

    fn finish(self) -> Result<Trailer> {
        let (trailer, len) = self.tail.ok_or_else(malformed)?.finish()?;
        let Digests { size, blocks, chunks, .. } = self.digests;
        let agrees =
            trailer.blocks == blocks && trailer.chunks == chunks && self.stream_len == self.layout.padded(size, len);
        if agrees { Ok(trailer) } else { Err(malformed()) }
    }
}
