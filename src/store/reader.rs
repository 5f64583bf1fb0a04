//! The contents of files, whichever way they are stored.

use std::{
    borrow::Cow,
    collections::VecDeque,
    ops::Range,
    sync::{Arc, Mutex},
};

use super::{
    entry::FileNode,
    extent::{Extent, Object},
    object,
    pack::Pack,
    page,
    pieces::Pieces,
};
use crate::{
    Error, Progress, Result,
    crypto::Digest,
    keyring::Keys,
    parallel::{self, lock},
    sealed::{Sink, Work},
    storage::Backend,
};

/// Packs that are kept for the sake of the next file.
const OPEN_PACKS: usize = 6;
/// The most of a pack that is fetched at once.
const MOST: u64 = 8 << 20;
/// Between two files that are wanted, less than this is fetched too rather than asked for anew.
const GAP: u64 = 1 << 20;

type OpenPack = (Object, Arc<Mutex<Pack>>);

/// A store's objects, and the keys to them.
#[derive(Clone)]
pub(crate) struct Reader {
    pub(crate) backend: Arc<dyn Backend>,
    pub(crate) keys: Arc<Keys>,
    /// The most recently used first.
    packs: Arc<Mutex<VecDeque<OpenPack>>>,
}

/// How one file of many is to be had.
pub(crate) enum Contents<'a> {
    /// From a pack that has been fetched.
    Packed(&'a Pack, &'a Extent),
    Lost(&'a Error),
    ToRead(&'a Reader, &'a mut Work),
}

impl Contents<'_> {
    /// What was written must be thrown away if this fails.
    pub(crate) fn write_to(self, file: &FileNode, out: &mut impl Sink) -> Result<()> {
        match self {
            Self::Packed(pack, extent) => Ok(out.write_all(&pack.contents(file, extent)?)?),
            Self::Lost(error) => Err(error.clone()),
            Self::ToRead(reader, work) => reader.read(file, out, work),
        }
    }
}

impl Reader {
    pub(crate) fn new(backend: &Arc<dyn Backend>, keys: &Keys) -> Self {
        Self { backend: Arc::clone(backend), keys: Arc::new(keys.clone()), packs: Arc::default() }
    }

    /// Writes all of `file` to `out`. What was written must be thrown away if this fails.
    pub(crate) fn read(&self, file: &FileNode, out: &mut impl Sink, work: &mut Work) -> Result<()> {
        if let Some(object) = file.own_object() {
            return object::read(&*self.backend, &self.keys, &object, out, work);
        }
        if let Some((pack, extent)) = file.packed() {
            return Ok(out.write_all(&self.unpack(file, pack, extent)?)?);
        }
        check_extents(file.digest, self.digest_while_reading(file, out, work)?)
    }

    /// Writes what the extents of `file` hold to `out`, and returns the digest of that.
    pub(crate) fn digest_while_reading(&self, file: &FileNode, out: &mut impl Sink, work: &mut Work) -> Result<Digest> {
        Pieces::new(self, file).copy_hashing(out, work)
    }

    /// One small file. That fetches only its frames, until a pack is needed a third time.
    pub(crate) fn unpack(&self, file: &FileNode, object: &Object, extent: &Extent) -> Result<Vec<u8>> {
        let held = self.open_pack(object);
        let (mut pack, data) = (lock(&held), extent.data());
        if !pack.has(&data) {
            let ahead = if pack.fetches() >= 2 { object.used.min(data.end + MOST) } else { data.end };
            pack.fetch(self, &(data.start..ahead))?;
        }
        // The store may be mended by the next attempt.
        pack.contents(file, extent).map(Cow::into_owned).inspect_err(|_| *pack = Pack::new(*object))
    }

    fn open_pack(&self, object: &Object) -> Arc<Mutex<Pack>> {
        let mut packs = lock(&self.packs);
        let known = packs.iter().position(|(held, _)| held == object).and_then(|at| packs.remove(at));
        let (_, pack) = known.unwrap_or_else(|| (*object, Arc::new(Mutex::new(Pack::new(*object)))));
        packs.truncate(OPEN_PACKS - 1);
        packs.push_front((*object, Arc::clone(&pack)));
        pack
    }

    /// Calls `job` for each of `items` that has a `file`, fetching each pack once.
    pub(crate) fn for_each<'a, T: Sync, S>(
        &self,
        items: &'a [T],
        file: impl Fn(&'a T) -> Option<&'a FileNode> + Sync,
        progress: &Progress,
        state: impl Fn() -> S + Sync,
        job: impl Fn(&mut S, &'a T, &'a FileNode, Contents<'_>) -> Result<()> + Sync,
    ) -> Result<()> {
        let (mut packed, mut alone) = (Vec::new(), Vec::new());
        for (item, file) in items.iter().filter_map(|item| Some((item, file(item)?))) {
            match file.packed() {
                Some((pack, extent)) => packed.push((item, file, &**pack, extent)),
                None => alone.push((item, file)),
            }
        }
        progress.expect(packed.iter().map(|(_, file, ..)| file.size).sum());
        packed.sort_by_key(|(.., pack, extent)| (pack.id, extent.offset));
        let mut batches = batches(&packed, |&(.., pack, extent)| (pack, extent.data()));
        // In the order of the items, which keeps the threads in different folders.
        batches.sort_by_key(|(batch, _)| std::ptr::from_ref(batch[0].0));
        parallel::for_each_alone(&mut batches, self.backend.traits().packs_at_once, &state, |state, (batch, data)| {
            let mut pack = Pack::new(*batch[0].2);
            let fetched = pack.fetch(self, data);
            batch.iter().try_for_each(|&(item, file, _, extent)| {
                progress.advance(file.size);
                job(
                    state,
                    item,
                    file,
                    fetched.as_ref().map_or_else(Contents::Lost, |()| Contents::Packed(&pack, extent)),
                )
            })
        })?;
        object::for_each_file(
            &mut alone,
            |(_, file)| Some(file.size),
            &*self.backend,
            progress,
            &state,
            |state, work, &mut (item, file)| job(state, item, file, Contents::ToRead(self, work)),
        )
    }
}

/// Compares the digest that an index has `named` with the one `found` by reading the file's extents.
pub(crate) fn check_extents(named: Digest, found: Digest) -> Result<()> {
    if named == found { Ok(()) } else { Err(page::unsafe_index("its extents are not the contents that it names")) }
}

/// Cuts `files`, which are sorted by pack and offset, into runs that one request serves, each with its range.
pub(crate) fn batches<'a, 'o, T>(
    files: &'a [T],
    place: impl Fn(&T) -> (&'o Object, Range<u64>),
) -> Vec<(&'a [T], Range<u64>)> {
    let (mut batches, mut rest) = (Vec::new(), files);
    while let Some(first) = rest.first() {
        let (pack, mut data) = place(first);
        let joins = |file: &&T| {
            let (other, next) = place(file);
            let joins = other == pack && next.start <= data.end + GAP && next.end <= data.start + MOST;
            data.end = if joins { data.end.max(next.end) } else { data.end };
            joins
        };
        let (batch, later) = rest.split_at(rest.iter().take_while(joins).count().max(1));
        batches.push((batch, data));
        rest = later;
    }
    batches
}
