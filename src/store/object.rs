//! Reading objects, and checking them against whatever vouches for them.

use std::io::{BufReader, Read, Write};

use serde::{Deserialize, Serialize};

use super::extent::Object;
use crate::{
    Error, ErrorKind, Progress, Result,
    crypto::{Digest, Tag, checksum, magic::Kind},
    keyring::Keys,
    parallel,
    sealed::{Header, Stream, Work},
    storage::{Backend, ObjectId},
    sys::LARGE,
};

/// An index page or a notice, with the digest of its sealed bytes.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Link {
    pub(crate) id: ObjectId,
    size: u32,
    pub(crate) digest: Digest,
}

impl Link {
    pub(crate) fn new(id: ObjectId, bytes: &[u8]) -> Self {
        Self { id, size: bytes.len() as u32, digest: checksum(bytes) }
    }

    pub(crate) fn size(&self) -> u64 {
        self.size.into()
    }

    /// Exactly the bytes linked to, which may be `limit` at most.
    pub(crate) fn fetch(&self, backend: &dyn Backend, limit: u64) -> Result<Vec<u8>> {
        if self.size() > limit {
            return Err(Error::damaged(format!("{} is said to exceed the limit of {} MiB", self.id, limit >> 20)));
        }
        self.check(backend.get_range(self.id, 0, self.size as usize + 1)?)
    }

    /// `bytes`, if they are the ones linked to.
    pub(crate) fn check(&self, bytes: Vec<u8>) -> Result<Vec<u8>> {
        if bytes.len() as u64 == self.size() && checksum(&bytes) == self.digest {
            Ok(bytes)
        } else {
            Err(Error::damaged(format!("{} is damaged", self.id)).with_hint(REPAIR))
        }
    }
}

pub(crate) const REPAIR: &str =
    "copy the store again, or mend it from the source with `treeseal seal SRC STORE --repair`";

/// The key of an object that must be of `kind` and sealed under `tag`.
pub(crate) fn unlock(input: &mut (impl Read + ?Sized), kind: Kind, tag: Tag, keys: &Keys) -> Result<Stream> {
    let header = Header::read(input)?;
    if (header.kind, header.tag, header.owner) != (kind, tag, keys.owner_id) {
        return Err(Error::damaged("another object stands in its place"));
    }
    Stream::unlock(header, keys)
}

/// Names the object in a report of damage.
pub(crate) fn blame(id: ObjectId, error: Error) -> Error {
    match error.kind() {
        ErrorKind::Damaged => error.context(id.to_string()).with_hint(REPAIR),
        _ => error,
    }
}

/// Decrypts all of `object` into `out`. What was written must be thrown away if this fails.
pub(crate) fn read(
    backend: &dyn Backend,
    keys: &Keys,
    object: &Object,
    out: &mut (impl Write + Send),
    work: &mut Work,
) -> Result<()> {
    // One system call then serves the header and all of a small file; larger reads pass the buffer by.
    let mut input = BufReader::with_capacity(16 << 10, backend.get(object.id)?);
    let opened = unlock(&mut input, Kind::Object, object.tag, keys)
        .and_then(|stream| stream.open(&mut input, out, object.content.size, work));
    opened.and_then(|opened| opened.content.check(&object.content)).map_err(|error| blame(object.id, error))
}

/// Calls `job` for each of `items` that has a `size`: small ones side by side, each large one with
/// all cores to itself, so that memory stays bounded either way.
pub(crate) fn for_each_file<T: Send, S>(
    items: &mut [T],
    size: impl Fn(&T) -> Option<u64>,
    backend: &dyn Backend,
    progress: &Progress,
    state: impl Fn() -> S + Sync,
    job: impl Fn(&mut S, &mut Work, &mut T) -> Result<()> + Sync,
) -> Result<()> {
    let (mut small, mut large) = (Vec::new(), Vec::new());
    for item in items {
        let Some(size) = size(item) else { continue };
        progress.expect(size);
        if size < LARGE { &mut small } else { &mut large }.push(item);
    }
    let (traits, job) = (backend.traits(), |(state, work): &mut (S, Work), item: &mut &mut T| job(state, work, item));
    parallel::for_each(&mut small, traits.threads, || (state(), Work::serial(progress)), job)?;
    parallel::for_each(&mut large, traits.large_at_once, || (state(), Work::parallel(progress)), job)
}

/// The tag in the header of each of `ids`, unless it is missing or has no header.
pub(crate) fn tags_of(backend: &dyn Backend, ids: &[ObjectId]) -> Result<Vec<Option<Tag>>> {
    parallel::map(ids, backend.traits().threads, |&id| {
        match backend.get_range(id, 0, crate::sealed::MAX_HEADER).and_then(|bytes| Header::read(&mut &bytes[..])) {
            Err(error) if error.is_fatal() => Err(error),
            header => Ok(header.ok().map(|header| header.tag)),
        }
    })
}

/// Those of the `listed` objects that are of the label which lists them. Whoever listed them may be hostile, so only an
/// object itself can say whose it is.
pub(crate) fn own_garbage(backend: &dyn Backend, keys: &Keys, listed: &[(Tag, ObjectId)]) -> Result<Vec<ObjectId>> {
    let ids: Vec<ObjectId> = listed.iter().map(|(_, id)| *id).collect();
    let found = listed.iter().zip(tags_of(backend, &ids)?);
    Ok(found
        .filter(|((tag, _), own)| own.is_some_and(|own| keys.is_same_label(own, *tag)))
        .map(|((_, id), _)| *id)
        .collect())
}
