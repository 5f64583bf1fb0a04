//! Reading small files out of a pack. Each is checked by its own digest, so damage costs only the
//! files in the damaged frame.

use std::{borrow::Cow, ops::Range};

use super::{
    compression,
    entry::FileNode,
    extent::{CHUNK, Extent, Object},
    object,
    reader::Reader,
};
use crate::{
    Result,
    crypto::magic::Kind,
    sealed::{Layout, MAX_HEADER, Span, Stream, digest_of},
};

/// The frames of one pack that have been fetched so far.
pub(crate) struct Pack {
    object: Object,
    stream: Option<Stream>,
    spans: Vec<Span>,
}

impl Pack {
    pub(crate) fn new(object: Object) -> Self {
        Self { object, stream: None, spans: Vec::new() }
    }

    /// How many times frames have been fetched.
    pub(crate) fn fetches(&self) -> usize {
        self.spans.len()
    }

    /// Where the data ends in the last sound frame that has any.
    pub(crate) fn data_len(&self) -> u64 {
        self.spans.iter().map(Span::end).max().unwrap_or(0)
    }

    fn span(&self, chunk: u64) -> Option<&Span> {
        self.spans.iter().find(|span| span.chunks().contains(&chunk))
    }

    pub(crate) fn has(&self, data: &Range<u64>) -> bool {
        chunks_of(data).all(|chunk| self.span(chunk).is_some())
    }

    /// Fetches the frames that hold `data`, in one request, and the header if that is yet to be read.
    pub(crate) fn fetch(&mut self, reader: &Reader, data: &Range<u64>) -> Result<()> {
        let (id, mut chunks) = (self.object.id, chunks_of(data));
        chunks.start = chunks.clone().find(|&chunk| self.span(chunk).is_none()).unwrap_or(chunks.end);
        if chunks.is_empty() {
            return Ok(());
        }
        let frames = Layout::V1.frames_of(&chunks);
        let len = (frames.end - frames.start) as usize;
        let mut start = None;
        let stream = match self.stream.take() {
            Some(stream) => stream,
            None => {
                let bytes = start.insert(reader.backend.get_range(
                    id,
                    0,
                    MAX_HEADER + if chunks.start == 0 { len } else { 0 },
                )?);
                object::unlock(&mut &bytes[..], Kind::Object, self.object.tag, &reader.keys)
                    .map_err(|error| object::blame(id, error))?
            }
        };
        let header = stream.header_len();
        let stream = self.stream.insert(stream);
        self.spans.push(match start.filter(|_| chunks.start == 0) {
            Some(bytes) => stream.open_span(chunks, bytes, header),
            None => stream.open_span(chunks, reader.backend.get_range(id, header as u64 + frames.start, len)?, 0),
        });
        Ok(())
    }

    /// The bytes of `data` as they are stored, which nothing vouches for yet. They must have been fetched.
    pub(crate) fn stored(&self, data: &Range<u64>) -> Result<Cow<'_, [u8]>> {
        let mut bytes = Cow::Borrowed(&[][..]);
        for chunk in chunks_of(data) {
            let within = |offset: u64| offset.saturating_sub(chunk * CHUNK).min(CHUNK) as usize;
            let span = self.span(chunk).ok_or_else(|| self.object.id.missing())?;
            let part = span
                .data(chunk, within(data.start)..within(data.end))
                .map_err(|error| object::blame(self.object.id, error))?;
            match bytes.is_empty() {
                true => bytes = part.into(),
                false => bytes.to_mut().extend_from_slice(part),
            }
        }
        Ok(bytes)
    }

    /// The contents of `file`, whose `extent` this is.
    pub(crate) fn contents(&self, file: &FileNode, extent: &Extent) -> Result<Cow<'_, [u8]>> {
        unpack(file, extent, self.stored(&extent.data())?).map_err(|error| object::blame(self.object.id, error))
    }
}

/// The contents of `file` from the `stored` bytes of its only `extent`, if they are what was sealed.
pub(crate) fn unpack<'a>(file: &FileNode, extent: &Extent, stored: Cow<'a, [u8]>) -> Result<Cow<'a, [u8]>> {
    let contents = expand(extent, stored)?;
    if digest_of(&contents) == file.digest { Ok(contents) } else { Err(crate::sealed::not_vouched()) }
}

/// The same, unchecked.
pub(crate) fn expand<'a>(extent: &Extent, stored: Cow<'a, [u8]>) -> Result<Cow<'a, [u8]>> {
    Ok(if extent.is_frame() { compression::decompress(&stored, extent.length as usize)?.into() } else { stored })
}

fn chunks_of(data: &Range<u64>) -> Range<u64> {
    if data.is_empty() { 0..0 } else { data.start / CHUNK..data.end.div_ceil(CHUNK) }
}
