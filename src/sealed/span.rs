//! Neighbouring frames of a sealed file, decrypted but not vouched for.
//!
//! Any reader of the label can make such frames, so whoever takes bytes from here must check them
//! against a digest of their own. In return, no damage elsewhere in the file stands in the way.

use std::ops::Range;

use super::{Layout, Stream, layout::COUNT_LEN, stream::not_vouched};
use crate::Result;

pub(crate) struct Span {
    layout: Layout,
    first: u64,
    frames: Vec<u8>,
    /// Where the frames begin in that buffer.
    start: usize,
    /// For each chunk, the bytes of data that it has.
    counts: Vec<Result<usize>>,
}

impl Layout {
    /// Where the frames of `chunks`, which lie in the first group, are after the header. One byte more
    /// tells whether the last of them ends the file.
    pub(crate) fn frames_of(self, chunks: &Range<u64>) -> Range<u64> {
        chunks.start * self.frame() as u64..chunks.end * self.frame() as u64 + 1
    }
}

impl Stream {
    pub(crate) fn header_len(&self) -> usize {
        self.header.len()
    }

    /// Decrypts `chunks`, whose frames begin at `start` in `frames`.
    pub(crate) fn open_span(&self, chunks: Range<u64>, mut frames: Vec<u8>, start: usize) -> Span {
        let (layout, first) = (self.layout, chunks.start);
        let mut rest = frames.get_mut(start..).unwrap_or_default();
        let mut open = |index: u64| {
            let (len, is_last) = (rest.len().min(layout.frame()), rest.len() <= layout.frame());
            let frame = rest.split_off_mut(..len).unwrap_or_default();
            self.open_frame(index, is_last, frame).map(|(data, _)| data.len())
        };
        let counts = chunks.map(&mut open).collect();
        Span { layout, first, frames, start, counts }
    }
}

impl Span {
    pub(crate) fn chunks(&self) -> Range<u64> {
        self.first..self.first + self.counts.len() as u64
    }

    /// The offset at which its last sound chunk with any data ends.
    pub(crate) fn end(&self) -> u64 {
        let sound = self.chunks().zip(&self.counts).filter_map(|(chunk, count)| Some((chunk, *count.as_ref().ok()?)));
        sound
            .filter(|(_, count)| *count > 0)
            .last()
            .map_or(0, |(chunk, count)| chunk * self.layout.chunk as u64 + count as u64)
    }

    /// The bytes `within` one of [`Self::chunks`].
    pub(crate) fn data(&self, chunk: u64, within: Range<usize>) -> Result<&[u8]> {
        let at = (chunk - self.first) as usize;
        let count = self.counts[at].clone()?;
        self.frames[self.start + at * self.layout.frame() + COUNT_LEN..][..count].get(within).ok_or_else(not_vouched)
    }
}
