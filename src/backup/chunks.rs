//! Sealing a large file chunk by chunk: without its holes, without what the store has, or compressed.

use std::{
    collections::VecDeque,
    io::{self, Read},
    ops::Range,
    sync::Arc,
};

use super::{
    delta::Earlier,
    objects::{Outlet, listed, weight},
    reading::next_hole,
};
use crate::{
    Progress, Result,
    crypto::{Digest, checksum, wire},
    keyring::Target,
    parallel,
    sealed::{Content, Digests, Work},
    store::{
        compression::{self, GLANCE},
        entry::Entry,
        extent::{Body, CHUNK, Extent, MAX_TABLE, Object, ROW},
        manifest,
    },
    sys::Steady,
};

/// Chunks that are read together.
const BATCH: u64 = 16;
/// New data is gathered up to here before the object is begun, so that a small one has an exact size.
const GATHER: usize = 4 << 20;
/// With this many extents the rest of the file is stored anew, holes and all, so that its entry fits in a page.
const MAX_EXTENTS: usize = 8192;

/// Only holes so long that there can be no more than this are then still left out.
const FEW_HOLES: u64 = 1024;

/// Each table adds an extent, so after this many more the rest is not compressed either.
const MAX_TABLES: usize = 4096;

/// Whether looks spread over the file find anything that compression could shorten.
pub(super) fn may_shrink(source: &mut Steady) -> bool {
    let (size, mut glance) = (source.stat().size, [0; GLANCE]);
    let looks = (size / CHUNK).clamp(4, 256);
    let mut offsets = (0..looks).map(|look| size / looks * look + size / looks / 2);
    offsets.any(|offset| source.read_exact_at(&mut glance, offset).is_err() || !compression::is_noise(&glance))
}

/// Reads as the data of the file's new object, and meanwhile works out its extents.
pub(super) struct Chunker<'a> {
    source: &'a mut Steady,
    /// For the list at the object's end.
    entry: &'a Entry,
    earlier: Option<Earlier>,
    compresses: bool,
    threads: usize,
    progress: Progress,
    /// Stands for the new object until that is whole.
    draft: Arc<Object>,
    at: u64,
    hole: Range<u64>,
    buffer: Vec<u8>,
    digests: Digests,
    extents: Vec<Extent>,
    /// The table that is being filled, and the first extent that may have rows in it.
    rows: Vec<u8>,
    first_open: usize,
    used: u64,
    ready: VecDeque<u8>,
    has_ended: bool,
}

impl<'a> Chunker<'a> {
    /// Seals the file, and returns its digest and its extents.
    pub(super) fn seal(
        outlet: &Outlet<'_>,
        source: &'a mut Steady,
        entry: &'a Entry,
        earlier: Option<Earlier>,
        compresses: bool,
        target: &Target<'_>,
        work: &mut Work,
    ) -> Result<(Digest, Body)> {
        let (id, size) = (outlet.new_object()?, source.stat().size);
        let mut chunker = Self {
            hole: next_hole(source, 0).unwrap_or(size..size),
            source,
            entry,
            earlier,
            compresses,
            threads: work.threads(),
            progress: work.progress.clone(),
            draft: Arc::new(Object { id, tag: target.tag, content: Content::default(), used: 0 }),
            at: 0,
            buffer: Vec::new(),
            digests: Digests::default(),
            extents: Vec::new(),
            rows: Vec::new(),
            first_open: 0,
            used: 0,
            ready: VecDeque::new(),
            has_ended: false,
        };
        while !chunker.has_ended && chunker.ready.len() < GATHER {
            chunker.step()?;
        }
        if chunker.used > 0 {
            let bound = chunker.bound();
            let counted = std::mem::take(&mut work.progress);
            let object = outlet.put(id, &mut chunker, bound, &listed(), target, work);
            work.progress = counted;
            let object = Arc::new(Object { used: chunker.used, ..object? });
            outlet.count_sealed(object.used);
            for extent in chunker.extents.iter_mut().filter(|extent| extent.lies_in(id)) {
                extent.object = Some(Arc::clone(&object));
            }
        }
        Ok((chunker.digests.content(), chunker.extents.into()))
    }

    /// The most data that the object may come to have.
    fn bound(&self) -> u64 {
        if self.has_ended {
            return self.ready.len() as u64;
        }
        let holes = std::iter::successors(next_hole(self.source, self.at), |hole| next_hole(self.source, hole.end));
        let holes: u64 =
            holes.take(MAX_EXTENTS.saturating_sub(self.extents.len()) / 4).map(|hole| hole.end - hole.start).sum();
        let rest = self.source.stat().size - self.at - holes;
        let line = weight(self.entry, 0) + 64;
        let lines =
            (self.extents.len() as u64 + rest.div_ceil(CHUNK)).min((MAX_EXTENTS + MAX_TABLES) as u64 + 3 * FEW_HOLES);
        (self.ready.len() + self.rows.len()) as u64 + rest + rest.div_ceil(CHUNK) * ROW + (lines + 1) * line
    }

    fn step(&mut self) -> Result<()> {
        let (size, start) = (self.source.stat().size, self.at);
        if self.extents.len() >= MAX_EXTENTS {
            self.earlier = None;
            while self.hole.start < size && self.hole.end - self.hole.start < size / FEW_HOLES {
                self.hole = next_hole(self.source, self.hole.end).unwrap_or(size..size);
            }
        }
        if self.extents.len() >= MAX_EXTENTS + MAX_TABLES {
            self.close_table();
            self.compresses = false;
        }
        if start == size {
            return self.end();
        }
        if start == self.hole.start {
            self.at = self.hole.end;
            self.digests.push_zeros(self.at - start)?;
            self.push(Extent::hole(self.at - start));
            self.hole = next_hole(self.source, self.at).unwrap_or(size..size);
        } else {
            let mut buffer = std::mem::take(&mut self.buffer);
            self.at = self.hole.start.min(start + BATCH * CHUNK * self.threads as u64);
            buffer.resize((self.at - start) as usize, 0);
            self.source.read_exact_at(&mut buffer, start)?;
            self.take(start, &buffer)?;
            self.buffer = buffer;
        }
        self.progress.advance(self.at - start);
        Ok(())
    }

    /// Takes in the chunks of `data`, which is at `start` in the file.
    fn take(&mut self, start: u64, data: &[u8]) -> Result<()> {
        let chunks: Vec<&[u8]> = data.chunks(CHUNK as usize).collect();
        let digests = parallel::map(&chunks, self.threads, |chunk| Ok(checksum(chunk)))?;
        let mut known: Vec<(&[u8], Option<Extent>)> = Vec::new();
        for ((offset, chunk), digest) in (start..).step_by(CHUNK as usize).zip(chunks).zip(&digests) {
            known.push((chunk, self.earlier.as_mut().map_or(Ok(None), |earlier| earlier.find(offset, digest))?));
        }
        let (compresses, threads) = (self.compresses, if self.compresses { self.threads } else { 1 });
        let frames = parallel::map(&known, threads, |(chunk, known)| {
            Ok((compresses && known.is_none()).then(|| compression::compress(chunk)).flatten())
        })?;
        for (((chunk, known), digest), frame) in known.into_iter().zip(digests).zip(frames) {
            self.digests.push(digest, chunk.len())?;
            match known {
                Some(extent) => self.push(extent),
                None => self.store(frame.as_deref().unwrap_or(chunk), chunk.len() as u64, digest),
            }
        }
        Ok(())
    }

    fn store(&mut self, stored: &[u8], length: u64, digest: Digest) {
        // Until the table is closed, its rows count from zero.
        let table = self.compresses.then_some(self.rows.len() as u64);
        self.push(Extent { stored: stored.len() as u64, table, ..Extent::plain(&self.draft, self.used, length) });
        self.ready.extend(stored);
        self.used += stored.len() as u64;
        if self.compresses {
            self.rows.extend(wire::encode(&(stored.len() as u32, digest)));
        }
        if self.rows.len() as u64 == MAX_TABLE * ROW {
            self.close_table();
        }
    }

    fn push(&mut self, extent: Extent) {
        if !self.extents[self.first_open..].last_mut().is_some_and(|last| last.absorb(&extent)) {
            self.extents.push(extent);
        }
    }

    fn close_table(&mut self) {
        if self.rows.is_empty() {
            return;
        }
        for extent in self.extents[self.first_open..].iter_mut().filter(|extent| extent.lies_in(self.draft.id)) {
            extent.table = extent.table.map(|row| self.used + row);
        }
        (self.first_open, self.used) = (self.extents.len(), self.used + self.rows.len() as u64);
        self.ready.extend(std::mem::take(&mut self.rows));
    }

    fn end(&mut self) -> Result<()> {
        self.source.check()?;
        self.close_table();
        let list = manifest::list(self.entry, self.source.stat().size, &self.extents, self.draft.id);
        self.ready.extend(manifest::encode(&list));
        self.has_ended = true;
        Ok(())
    }
}

impl Read for Chunker<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.ready.is_empty() && !self.has_ended {
            self.step()?;
        }
        self.ready.read(out)
    }
}
