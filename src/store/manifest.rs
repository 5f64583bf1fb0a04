//! The list with which an object that is not simply one file says what it holds. No file depends on it.

use serde::{Deserialize, Serialize};

use super::{entry::Entry, extent::Extent, leaf::RowExtent};
use crate::{Error, Result, crypto::wire, storage::ObjectId, sys::Time};

/// The path in the metadata of such an object. No file can have it.
pub(crate) const MARK: &[u8] = b"\0";
/// The longest list that is read.
const MAX_LIST: u64 = 64 << 20;

/// One extent of one file.
#[derive(Serialize, Deserialize)]
pub(crate) struct Held {
    #[serde(with = "serde_bytes")]
    pub(crate) path: Box<[u8]>,
    pub(crate) mode: u16,
    pub(crate) mtime: Time,
    pub(crate) size: u64,
    /// The extent's place in the file.
    pub(crate) at: u64,
    pub(crate) extent: RowExtent,
}

impl Held {
    /// The `extent` need not name its object yet, since that is the one being written. A hole is one that stores nothing.
    pub(crate) fn new(entry: &Entry, size: u64, at: u64, extent: &Extent) -> Self {
        let is_hole = extent.stored == 0 && extent.length > 0;
        Self {
            path: entry.path.clone(),
            mode: entry.mode,
            mtime: entry.mtime,
            size,
            at,
            extent: RowExtent::new(extent, (!is_hole).then_some(0)),
        }
    }
}

/// The holes among the `extents` of a file, and those that lie in the object `id`.
pub(crate) fn list(entry: &Entry, size: u64, extents: &[Extent], id: ObjectId) -> Vec<Held> {
    let places = extents.iter().scan(0, |at, extent| Some((std::mem::replace(at, *at + extent.length), extent)));
    let own = places.filter(|(_, extent)| extent.object.as_ref().is_none_or(|object| object.id == id));
    own.map(|(at, extent)| Held::new(entry, size, at, extent)).collect()
}

/// The bytes that end the object's data.
pub(crate) fn encode(list: &[Held]) -> Vec<u8> {
    let mut bytes = wire::encode(list);
    bytes.extend((bytes.len() as u64).to_le_bytes());
    bytes
}

/// The list of an object with `size` bytes of data, and the bytes that come before it.
pub(crate) fn read(bytes: impl Fn(std::ops::Range<u64>) -> Result<Vec<u8>>, size: u64) -> Result<(Vec<Held>, u64)> {
    let malformed = || Error::damaged("its list of files is malformed");
    let end = size.checked_sub(8).ok_or_else(malformed)?;
    let len: u64 = wire::decode(&bytes(end..size)?).filter(|&len| len <= MAX_LIST.min(end)).ok_or_else(malformed)?;
    Ok((wire::decode(&bytes(end - len..end)?).ok_or_else(malformed)?, end - len))
}
