//! This machine's own account of its last seal to a location.
//!
//! Storage chooses which signed state a seal finds, so the settings and the guards cannot rest on the
//! store alone. The record is sealed under the writer's key, and beside it lie copies of the index
//! pages, which are sealed already.

use std::{io, path::PathBuf};

use serde::{Deserialize, Serialize};

use super::{copies::Pages, item::Draft, job::Job, widening::Departure};
use crate::{
    Keyring,
    crypto::{Digest, Key, Tag, aead, random, wire},
    keyring::Authority,
    store::{
        charter::StoreId,
        head::{IndexRoot, VerifiedHead},
        memory::Memory,
        object::Link,
        records,
        settings::{LabelChoice, Leaving, Settings},
    },
    sys,
};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Record {
    pub(super) store: StoreId,
    /// The head that this describes; `None` once the store is known to have left that line.
    pub(super) head: Option<Digest>,
    pub(super) version: u64,
    pub(super) is_format_1: bool,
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
        let (salt, sealed): ([u8; 32], Vec<u8>) = records::load(&folder.as_ref()?.join(RECORD), &mut Vec::new())?;
        let record: Record = wire::decode(&aead::open_once(&key(authority, &salt), &sealed)?)?;
        let applies = is_here || head.is_some_and(|head| head.head.store_id() == record.store);
        applies.then_some(Found { record, pages: Pages::within(&folder?), is_here })
    };
    read(here, true).into_iter().chain(read(elsewhere, false)).collect()
}

/// What this machine's seals to a location have left out, and the label that they chose, unless that is a wider
/// one for another store than the one with this `id`.
pub(crate) fn last_sealed_with(
    memory: &Memory,
    keyring: &Keyring,
    id: Option<StoreId>,
) -> Option<(Leaving, Option<Tag>)> {
    let authority = keyring.authority().ok()?;
    let Record { store, settings, label_is_ours, .. } = find(memory, &authority, None).pop()?.record;
    let default = authority.policy.spec().default_label.map(|label| label as usize);
    let label = settings.label.filter(|_| label_is_ours).and_then(|name| authority.label(&name).ok());
    let label = label.filter(|&label| id == Some(store) || !authority.is_wider(default, label));
    Some((settings.leaving, label.and_then(|label| authority.current_tags()[label])))
}

impl Record {
    /// What to record of the seal that is under way, but for the head that it has yet to make.
    pub(super) fn next(
        job: &Job<'_>,
        draft: &mut Draft,
        label_is_ours: bool,
        top_folder: TopFolder,
        departures: Vec<Departure>,
    ) -> Self {
        let earlier = job.base.records.iter().find(|found| found.is_here).map(|found| &found.record);
        let mut record = Self {
            store: StoreId::default(),
            head: None,
            version: 0,
            is_format_1: false,
            indexes: Vec::new(),
            settings: Settings { scanned: Some(draft.last_scan), ..job.base.chosen.settings.clone() },
            label_is_ours,
            source: earlier.and_then(|record| record.source),
            top_folder: earlier.map_or(top_folder, |record| record.top_folder),
            store_mount: earlier.and_then(|record| record.store_mount.clone()),
            departures,
        };
        let by = job.authority.signer.public();
        if job.options.label.is_some() {
            record.settings.label_choice = Some(LabelChoice { by, source: [0; 16], location: [0; 16] });
        }
        let Some(source) = job.source else { return record };
        (record.source, record.top_folder) = (Some(source.name), top_folder);
        record.store_mount = source.store_mount.as_deref().map(|point| sys::bytes(point).to_vec());
        record.settings.mounts = std::mem::take(&mut draft.mounts);
        if label_is_ours && record.settings.label.is_some() {
            let location = job.transaction.memory.location();
            record.settings.label_choice = Some(LabelChoice { by, source: source.name, location });
        }
        record
    }

    /// Saves this as the record of `head`, whose `pages` have been copied. The commit stands whether or
    /// not that works, so trouble is a warning.
    pub(super) fn keep(mut self, job: &Job<'_>, head: &VerifiedHead, pages: &[Link]) -> Option<String> {
        let (copies, memory) = (job.copies.as_ref()?, &job.transaction.memory);
        // A rekey or erasure knows nothing of the source, so it cannot replace an account that the store has strayed from.
        let strayed = job.base.records.iter().find(|found| job.source.is_none() && !job.base.continues(found));
        match strayed {
            Some(found) if !found.is_here => return None,
            Some(found) => self = Self { head: None, settings: self.settings, ..found.record.clone() },
            None => {
                (self.store, self.head, self.indexes) =
                    (head.head.store_id(), Some(head.digest), head.head.indexes.clone());
                (self.version, self.is_format_1) = (head.head.version(), head.head.is_format_1());
            }
        }
        if job.base.records.iter().any(|found| found.is_here && found.record == self) {
            return None;
        }
        let saved = self.save(memory, job.authority);
        if saved.is_ok() && strayed.is_none() {
            copies.keep_only(pages);
        }
        Some(memory.trouble(saved.err()?, "the guards of the next seal have only the store to go by"))
    }

    /// Whether `head` is the recorded one, or a later one from someone who could have made the same
    /// changes here. A low writer can name any head as an ancestor, so descent alone is not enough.
    pub(super) fn leads_to(&self, head: &VerifiedHead, authority: &Authority<'_>) -> bool {
        let Some(recorded) = self.head.filter(|_| head.head.store_id() == self.store) else { return false };
        // A head that was built on a rollback names the lost ones too, but not in their places.
        let steps = head.head.earlier.iter().rev().position(|digest| *digest == recorded).map(|at| at as u64 + 1);
        let is_in_line = steps.is_some() && steps == head.head.version().checked_sub(self.version);
        head.digest == recorded || (is_in_line && authority.is_matched_by(&head.head.signer))
    }

    fn save(&self, memory: &Memory, authority: &Authority<'_>) -> io::Result<()> {
        let (salt, writer) = (random()?, authority.signer.public());
        let sealed = aead::seal_once(&key(authority, &salt), &wire::encode(self));
        records::save(&memory.record_dir(&writer)?.join(RECORD), &(salt, sealed))?;
        memory.note_record_dir(&self.store, &writer)
    }
}
