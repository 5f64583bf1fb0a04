//! The pages of an index as they are encoded.

use serde::{Deserialize, Serialize};

use super::{
    entry::Entry,
    format1::Entry1,
    history::Versions,
    leaf::Leaf,
    object::{self, Link},
    shared::clock::Dot,
};
use crate::{
    Error, Result,
    crypto::{Digest, Tag, magic::Kind, wire},
    keyring::Keys,
    sealed::Work,
    storage::ObjectId,
};

/// The largest sealed page of entries.
pub(crate) const MAX_LEAF: u64 = 1 << 20;
/// The largest sealed root.
pub(crate) const MAX_ROOT: u64 = 32 << 20;

#[derive(Serialize, Deserialize)]
pub(crate) enum Page {
    Root1(Vec<PageLink>),
    Leaf1(Vec<Entry1>),
    Root(Root),
    Leaf(Leaf),
    /// With the dot of each entry.
    SharedLeaf(Leaf, Vec<Dot>),
}

impl Page {
    pub(crate) fn leaf(entries: &[&Entry]) -> Self {
        let leaf = Leaf::new(entries.iter().copied());
        match entries.iter().all(|entry| entry.dot == Dot::default()) {
            true => Self::Leaf(leaf),
            false => Self::SharedLeaf(leaf, entries.iter().map(|entry| entry.dot).collect()),
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Root {
    /// The present, in path order.
    pub(crate) leaves: Vec<PageLink>,
    pub(crate) past: Vec<PastLink>,
    pub(crate) versions: Versions,
    /// Only a shared store has any.
    pub(crate) garbage: Vec<ObjectId>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PageLink {
    /// The path of the page's first entry.
    pub(crate) first: Box<[u8]>,
    pub(crate) link: Link,
}

/// A page of entries that all held between two serials.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct PastLink {
    pub(crate) from: u64,
    pub(crate) until: u64,
    pub(crate) link: Link,
}

/// A page with the digest of its plaintext. Its entries have not been checked.
pub(crate) fn open(mut sealed: &[u8], tag: Tag, keys: &Keys, work: &mut Work) -> Result<(Page, Digest)> {
    let mut plain = Vec::with_capacity(sealed.len());
    let stream = object::unlock(&mut sealed, Kind::IndexPage, tag, keys)?;
    let opened = stream.open(&mut sealed, &mut plain, MAX_ROOT, work)?;
    Ok((wire::decode(&plain).ok_or_else(malformed)?, opened.content.digest))
}

pub(crate) fn malformed() -> Error {
    unsafe_index("is malformed")
}

pub(crate) fn unsafe_index(fault: &str) -> Error {
    Error::damaged(format!("it is signed, but {fault}"))
        .with_hint("treeseal writes no such index: ask its writer what made it")
}
