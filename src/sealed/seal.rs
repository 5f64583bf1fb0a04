//! Sealing a stream of any length.

use std::io::{self, Read, Write};

use super::{
    Content, MAX_HEADER, Metadata, Stream, Work,
    digests::Digests,
    layout::{COUNT_LEN, OVERHEAD},
    pipeline::{self, BATCH, read_up_to},
    trailer::{self, Seal, Trailer},
};
use crate::{
    Result,
    crypto::{Digest, checksum},
    keyring::Authority,
};

/// Writes frames, the first of them together with the header: a small file costs one write.
struct Frames<'a, W: ?Sized> {
    out: &'a mut W,
    header: &'a [u8],
}

impl<W: Write + ?Sized> Frames<'_, W> {
    /// Writes `buffer[start..end]`. At least [`MAX_HEADER`] bytes before `start` must be spare.
    fn write(&mut self, buffer: &mut [u8], start: usize, end: usize) -> io::Result<()> {
        let header = std::mem::take(&mut self.header);
        buffer[start - header.len()..start].copy_from_slice(header);
        self.out.write_all(&buffer[start - header.len()..end])
    }
}

impl Stream {
    /// Writes the whole sealed file. Taking `self` sees to it that a file key is used once.
    pub(crate) fn seal(
        self,
        input: &mut (impl Read + Send + ?Sized),
        out: &mut (impl Write + Send + ?Sized),
        metadata: Metadata,
        signer: Option<&Authority<'_>>,
        work: &mut Work,
    ) -> Result<Content> {
        let mut frames = Frames { out, header: &self.header };
        let mut digests = Digests::new(self.layout);
        let rest = self.seal_full_chunks(input, &mut frames, &mut digests, work)?;
        if !rest.is_empty() {
            digests.push(checksum(&rest), rest.len())?;
            work.progress.advance(rest.len() as u64);
        }
        let content = Content { size: digests.size, digest: digests.content(), envelope: self.envelope(&metadata) };
        let seal = signer.map(|authority| Seal {
            signature: authority.signer.sign(&trailer::signed(
                &self.header,
                &metadata,
                &content.digest,
                authority.certificate,
            )),
            certificate: authority.certificate.cloned(),
        });
        let trailer = Trailer { metadata, blocks: digests.blocks, chunks: digests.chunks, seal }.encode();
        self.seal_tail(content.size, &rest, &trailer, &mut frames, work)?;
        Ok(content)
    }

    fn buffer_len(&self) -> usize {
        MAX_HEADER + BATCH * self.layout.frame()
    }

    /// Returns the data after the last full chunk.
    fn seal_full_chunks(
        &self,
        input: &mut (impl Read + Send + ?Sized),
        frames: &mut Frames<'_, impl Write + Send + ?Sized>,
        digests: &mut Digests,
        work: &mut Work,
    ) -> Result<Vec<u8>> {
        let (layout, progress) = (self.layout, work.progress.clone());
        let piece = COUNT_LEN..COUNT_LEN + layout.chunk;
        let (mut next_chunk, mut rest) = (0, None);
        pipeline::run(
            work,
            self.buffer_len(),
            |buffer| {
                let first = next_chunk;
                for frame in buffer[MAX_HEADER..].chunks_exact_mut(layout.frame()) {
                    // A batch ends with its group, so that the group's block can follow it.
                    if rest.is_some() || (next_chunk > first && next_chunk % layout.group() == 0) {
                        break;
                    }
                    match read_up_to(input, &mut frame[piece.clone()])? {
                        len if len == layout.chunk => next_chunk += 1,
                        len => rest = Some(frame[COUNT_LEN..COUNT_LEN + len].to_vec()),
                    }
                }
                Ok((next_chunk > first).then_some(first..next_chunk))
            },
            |buffer, chunks| {
                let seal = |(chunk, frame): (u64, &mut [u8])| {
                    let digest = checksum(&frame[piece.clone()]);
                    self.seal_frame(layout.frame_of_chunk(chunk), false, layout.chunk, frame);
                    digest
                };
                chunks.zip(buffer[MAX_HEADER..].chunks_exact_mut(layout.frame())).map(seal).collect::<Vec<Digest>>()
            },
            |buffer, sealed| {
                frames.write(buffer, MAX_HEADER, MAX_HEADER + sealed.len() * layout.frame())?;
                progress.advance((sealed.len() * layout.chunk) as u64);
                for digest in sealed {
                    let Some(block) = digests.push(digest, layout.chunk)? else { continue };
                    let frame = &mut buffer[MAX_HEADER..][..layout.frame()];
                    frame[piece.clone()].copy_from_slice(&block);
                    self.seal_frame(layout.frame_of_block(digests.blocks.len() as u64 - 1), false, 0, frame);
                    frames.write(buffer, MAX_HEADER, MAX_HEADER + layout.frame())?;
                }
                Ok(())
            },
        )?;
        Ok(rest.unwrap_or_default())
    }

    /// Seals the `rest` of the data, the trailer and the padding.
    fn seal_tail(
        &self,
        size: u64,
        rest: &[u8],
        trailer: &[u8],
        frames: &mut Frames<'_, impl Write + Send + ?Sized>,
        work: &mut Work,
    ) -> Result<()> {
        let (layout, chunk) = (self.layout, self.layout.chunk as u64);
        let (first, stream_len) = (layout.frame_of_chunk(size / chunk), layout.padded(size, trailer.len()));
        let end = stream_len.div_ceil(chunk);
        let piece_len = |index: u64| (stream_len - index * chunk).min(chunk) as usize;
        let (mut tail, mut next) = (rest.chain(trailer).chain(io::repeat(0)), first);
        pipeline::run(
            work,
            self.buffer_len(),
            |buffer| {
                let batch = next..end.min(next + BATCH as u64);
                for (index, frame) in batch.clone().zip(buffer[MAX_HEADER..].chunks_exact_mut(layout.frame())) {
                    tail.read_exact(&mut frame[COUNT_LEN..][..piece_len(index)])?;
                }
                next = batch.end;
                Ok((!batch.is_empty()).then_some(batch))
            },
            |buffer, batch| {
                let seal = |(index, frame): (u64, &mut [u8])| {
                    let len = piece_len(index) + OVERHEAD;
                    self.seal_frame(
                        index,
                        index + 1 == end,
                        if index == first { rest.len() } else { 0 },
                        &mut frame[..len],
                    );
                    len
                };
                batch.zip(buffer[MAX_HEADER..].chunks_exact_mut(layout.frame())).map(seal).sum::<usize>()
            },
            |buffer, len| Ok(frames.write(buffer, MAX_HEADER, MAX_HEADER + len)?),
        )
    }
}
