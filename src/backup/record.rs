//! This machine's own account of its last seal to a location.
//!
//! Storage chooses which signed state a seal finds, so the settings and the guards cannot rest on the
//! store alone. The record is sealed under the writer's key, and beside it lie copies of the index
//! pages, which are sealed already.

use std::{
    collections::HashSet,
    fs, io,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::widening::Departure;
use crate::{
    Result,
    crypto::{Digest, Key, aead, random, wire},
    keyring::{Accept, Authority},
    parallel,
    storage::{Backend, ObjectId},
    store::{
        head::{IndexRoot, Settings, StoreId, VerifiedHead},
        index::{MAX_ROOT, PageSource},
        memory::{self, Memory},
        object::Link,
    },
    text,
};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) store: StoreId,
    /// The head that this describes; `None` once the store is known to have left that line.
    pub(super) head: Option<Digest>,
    pub(super) indexes: Vec<IndexRoot>,
    pub(super) settings: Settings,
    /// Whether the label was chosen or confirmed here, rather than merely found in the store.
    pub(super) label_is_ours: bool,
    /// The digest of the source's path; `None` while there have only been rekeys.
    pub(super) source: Option<[u8; 16]>,
    pub(super) top_folder: TopFolder,
    /// The mount point of the disk that held the store.
    pub(super) store_mount: Option<Vec<u8>>,
    pub(super) departures: Vec<Departure>,
}

/// Whether the source is the folder that the rules were written for.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum TopFolder {
    Unchecked,
    Right,
    /// It looks wrong, and is meant.
    Accepted,
}

/// A record, with the folder that it was found in.
pub(super) struct Found {
    pub(super) record: Record,
    pub(super) pages: Pages,
    /// Otherwise it is of the same store at another location.
    pub(super) is_here: bool,
}

const RECORD: &str = "record";

fn key(authority: &Authority<'_>, salt: &[u8; 32]) -> Key {
    authority.signing.0.derive("treeseal v2 record", &[salt])
}

/// The record of this location, then that of the same store elsewhere, as far as they exist.
pub(super) fn find(memory: &Memory, authority: &Authority<'_>, head: Option<&VerifiedHead>) -> Vec<Found> {
    let writer = authority.signer.public();
    let here = memory.record_dir(&writer).ok();
    let elsewhere = head.and_then(|head| memory.record_dir_of(&head.head.store_id(), &writer));
    let elsewhere = elsewhere.filter(|folder| Some(folder) != here.as_ref());
    let read = |folder: Option<PathBuf>, is_here: bool| {
        let (salt, sealed): ([u8; 32], Vec<u8>) = memory::load(&folder.as_ref()?.join(RECORD), &mut Vec::new())?;
        let record: Record = wire::decode(&aead::open_once(&key(authority, &salt), &sealed)?)?;
        let applies = is_here || head.is_some_and(|head| head.head.store_id() == record.store);
        applies.then_some(Found { record, pages: Pages::within(&folder?), is_here })
    };
    read(here, true).into_iter().chain(read(elsewhere, false)).collect()
}

impl Record {
    /// Whether `head` is the recorded one, or a later one from someone who could have made the same
    /// changes here. A low writer can name any head as an ancestor, so descent alone is not enough.
    pub(super) fn leads_to(&self, head: &VerifiedHead, authority: &Authority<'_>) -> bool {
        let Some(recorded) = self.head.filter(|_| head.head.store_id() == self.store) else { return false };
        let all_tags: Vec<_> = authority.current_tags().into_iter().flatten().collect();
        let signer_is_our_equal = authority.keys().sealer(&head.head.signer, &all_tags, Accept::default()).is_ok();
        head.digest == recorded || (head.head.earlier.contains(&recorded) && signer_is_our_equal)
    }

    pub(super) fn save(&self, memory: &Memory, authority: &Authority<'_>) -> io::Result<()> {
        let (salt, writer) = (random()?, authority.signer.public());
        let sealed = aead::seal_once(&key(authority, &salt), &wire::encode(self));
        memory::save(&memory.record_dir(&writer)?.join(RECORD), &(salt, sealed))?;
        memory.note_record_dir(&self.store, &writer)
    }
}

/// Copies of index pages. Each is checked against its link when it is read, so none needs flushing.
pub(super) struct Pages(PathBuf);

impl Pages {
    pub(super) fn within(record_dir: &Path) -> Self {
        Self(record_dir.join("pages"))
    }

    fn path(&self, id: ObjectId) -> PathBuf {
        self.0.join(text::hex(&id.0))
    }

    /// A page that cannot be added now is fetched by [`Self::complete`].
    pub(super) fn add(&self, id: ObjectId, sealed: &[u8]) {
        let _ = fs::write(self.path(id), sealed)
            .or_else(|_| fs::create_dir_all(&self.0).and_then(|()| fs::write(self.path(id), sealed)));
    }

    /// Fetches those of `links` that are not here.
    pub(super) fn complete(&self, links: &[Link], backend: &dyn Backend) -> Result<()> {
        let is_here = |link: &&Link| fs::metadata(self.path(link.id)).is_ok_and(|file| file.len() == link.size());
        let lacking: Vec<&Link> = links.iter().filter(|link| !is_here(link)).collect();
        let fetch = |link: &&Link| link.fetch(backend, MAX_ROOT).map(|sealed| self.add(link.id, &sealed));
        parallel::map(&lacking, backend.traits().threads, fetch).map(drop)
    }

    pub(super) fn keep_only(&self, links: &[Link]) {
        let wanted: HashSet<PathBuf> = links.iter().map(|link| self.path(link.id)).collect();
        for path in fs::read_dir(&self.0).into_iter().flatten().flatten().map(|entry| entry.path()) {
            if !wanted.contains(&path) {
                let _ = fs::remove_file(path);
            }
        }
    }
}

impl PageSource for Pages {
    fn page(&self, link: &Link, limit: u64) -> Result<Vec<u8>> {
        link.check(crate::sys::read_bounded(&self.path(link.id), limit, "remembered index page")?)
    }

    fn threads(&self) -> usize {
        parallel::cores()
    }
}
