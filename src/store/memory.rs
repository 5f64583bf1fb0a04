//! What this machine remembers of stores, so that storage cannot turn them back unnoticed.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{
    charter::{Part, Signed, StoreId},
    head::{ANCESTORS, Head, Section, VerifiedHead},
    records::{Disk, Records},
    seen::Seen,
    settings::SealedSettings,
    shared::standing::Standing,
};
use crate::{
    Error, ErrorKind, Result,
    crypto::{Digest, PublicKey, digest, half},
    keyring::{Keys, OwnerId},
    storage::Backend,
    sys, text,
};

/// The state folder, as it concerns one location. Trouble with it is a warning, never a failure.
#[derive(Clone)]
pub(crate) struct Memory {
    root: Option<PathBuf>,
    location: [u8; 16],
    records: Arc<dyn Records>,
}

/// What the owner has seen of a former writer's section.
#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Shown {
    Whole,
    /// That, and that the section which the owner verified before it is still there to go back to.
    Droppable,
    Unreadable,
}

impl Memory {
    pub(crate) fn new(state_dir: Option<&Path>, backend: &dyn Backend, owner: OwnerId) -> Self {
        Self::within(Arc::new(Disk), state_root(state_dir), backend, owner)
    }

    /// Keeps what it knows of heads in `records`, beneath `root`.
    pub(crate) fn within(
        records: Arc<dyn Records>,
        root: Option<PathBuf>,
        backend: &dyn Backend,
        owner: OwnerId,
    ) -> Self {
        Self { root, location: half(&digest("treeseal v1 location", &[&owner.0, &backend.identity()])), records }
    }

    pub(crate) fn root(&self) -> io::Result<&Path> {
        self.root.as_deref().ok_or_else(|| io::Error::other("there is no home folder"))
    }

    /// The folder for all that concerns this location.
    pub(crate) fn location_dir(&self) -> io::Result<PathBuf> {
        Ok(self.root()?.join("locations").join(text::hex(&self.location)))
    }

    fn store_file(&self, id: &StoreId) -> io::Result<PathBuf> {
        Ok(self.root()?.join("stores").join(text::hex(id)))
    }

    pub(crate) fn seen(&self, id: &StoreId, warnings: &mut Vec<String>) -> Option<Seen> {
        let path = self.store_file(id).ok()?;
        match path.with_extension(SEEN) {
            current if self.records.has(&current) => self.records.load(&current, warnings),
            // Release 0.1 knew no charters.
            _ => self.records.load(&path, warnings).map(|line| Seen { line, charter: None }),
        }
    }

    pub(crate) fn has_seen_a_store(&self) -> bool {
        self.store_here(&mut Vec::new()).is_some()
    }

    /// The store last seen at this location.
    pub(crate) fn store_here(&self, warnings: &mut Vec<String>) -> Option<StoreId> {
        self.records.load(&self.location_dir().ok()?.join("store"), warnings)
    }

    /// Refuses a head that is of another store than the one seen here, or not the latest seen or later.
    /// In a shared store, it spoils each label that is so.
    pub(crate) fn check(&self, head: &mut VerifiedHead, warnings: &mut Vec<String>) -> Result<()> {
        if head.head.shared().is_some() {
            head.head.follow(&self.sections(&head.head.store_id()));
        }
        self.check_whole(head, warnings)
    }

    /// The sections of a shared store that were last accepted.
    pub(crate) fn sections(&self, id: &StoreId) -> Vec<Signed<Section>> {
        self.sections_in(id, SECTIONS)
    }

    /// Those that were last accepted with the owner's keyring. A member on this machine vouches for nothing.
    pub(crate) fn verified_by_owner(&self, id: &StoreId) -> Vec<Signed<Section>> {
        self.sections_in(id, VERIFIED)
    }

    fn sections_in(&self, id: &StoreId, list: &str) -> Vec<Signed<Section>> {
        self.store_file(id)
            .ok()
            .and_then(|path| self.records.load(&path.with_extension(list), &mut Vec::new()))
            .unwrap_or_default()
    }

    /// Keeps those of `head` that the keyring reaches and accepts, but never in place of a later one.
    fn remember_sections(&self, head: &Head, keys: &Keys, list: &str) -> io::Result<()> {
        let (id, charter) = (head.store_id(), head.charter.digest());
        let (mut known, mut is_news) = (self.sections_in(&id, list), false);
        known.retain(|section| section.body.charter == charter);
        for Standing { section, is_former, fault, .. } in &head.standings {
            if fault.is_some() || *is_former || !keys.reaches(section.tag()) {
                continue;
            }
            match known.binary_search_by_key(&section.tag(), Signed::tag) {
                Ok(at) if known[at].descends_from(section) => continue,
                Ok(at) => known[at] = section.clone(),
                Err(at) => known.insert(at, section.clone()),
            }
            is_news = true;
        }
        if is_news { self.records.save(&self.store_file(&id)?.with_extension(list), &known) } else { Ok(()) }
    }

    /// Notes `how` the owner has been shown each section of a former writer in `head`.
    pub(crate) fn note_shown(&self, head: &Head, how: impl Fn(&Section) -> Shown) -> io::Result<()> {
        let former = head.standings.iter().filter(|standing| standing.is_former).map(|standing| &standing.section.body);
        let shown: Vec<_> = former.map(|section| (section.digest(), how(section))).collect();
        if shown.is_empty() {
            return Ok(());
        }
        self.records.save(&self.store_file(&head.store_id())?.with_extension(SHOWN), &shown)
    }

    pub(crate) fn shown(&self, id: &StoreId, section: &Section) -> Option<Shown> {
        let path = self.store_file(id).ok()?.with_extension(SHOWN);
        let shown: Vec<(Digest, Shown)> = self.records.load(&path, &mut Vec::new())?;
        shown.into_iter().find(|(digest, _)| *digest == section.digest()).map(|(_, how)| how)
    }

    /// Whether a rekey or erasure has left behind changes that this machine had seen, and nobody has accepted that.
    pub(crate) fn is_behind(&self, id: &StoreId) -> bool {
        self.store_file(id)
            .is_ok_and(|path| self.records.load(&path.with_extension(BEHIND), &mut Vec::new()) == Some(true))
    }

    /// A state folder that cannot be written draws a warning elsewhere.
    pub(crate) fn note_behind(&self, id: &StoreId, is_behind: bool) {
        let _ = self.store_file(id).and_then(|path| self.records.save(&path.with_extension(BEHIND), &is_behind));
    }

    /// The part of [`Self::check`] that concerns the store as a whole.
    pub(crate) fn check_whole(&self, head: &VerifiedHead, warnings: &mut Vec<String>) -> Result<()> {
        let (id, found) = (&head.head.store_id(), &Seen::of(head));
        if let Some(known) = self.store_here(warnings).filter(|known| known != id) {
            let [found, known] = [id, &known].map(|id| text::hex(&id[..4]));
            return Err(Error::new(
                ErrorKind::Swapped,
                format!("it has been swapped: this is store {found}, and store {known} was here before"),
            )
            .with_hint("if it was replaced on purpose, pass --allow-rollback once"));
        }
        if let Some(later) = self.glimpse(id).filter(|&later| later > found.line.serial && head.head.shared().is_none())
        {
            warnings.push(format!(
                "this is version {} of the store, and this machine has seen part of version {later}: \
                 either that upload was given up, or the store has been rolled back",
                found.line.serial
            ));
        }
        let Some(seen) = self.seen(id, warnings) else { return Ok(()) };
        if seen.is_out_of_sight_of(found) && seen.epoch() <= found.epoch() {
            warnings.push(format!(
                "the store has changed more than {ANCESTORS} times since this machine saw it, so a fork in between would not show"
            ));
        }
        seen.check(found)
    }

    /// Records a head that was accepted. An older head never takes the place of a later one.
    pub(crate) fn remember(&self, head: &VerifiedHead, keys: &Keys, warnings: &mut Vec<String>) {
        let (id, found) = (&head.head.store_id(), &Seen::of(head));
        let record = || {
            let _alone = self.records.lock(self.root()?)?;
            let seen = self.seen(id, &mut Vec::new());
            if head.head.shared().is_some() && seen.as_ref().is_none_or(|seen| seen.epoch() <= found.epoch()) {
                self.remember_sections(&head.head, keys, SECTIONS)?;
                if keys.is_owner() {
                    self.remember_sections(&head.head, keys, VERIFIED)?;
                }
            }
            if seen.is_none_or(|seen| {
                seen.line != found.line && !seen.check(found).is_err_and(|error| error.kind() == ErrorKind::Rollback)
            }) {
                self.records.save(&self.store_file(id)?.with_extension(SEEN), found)?;
            }
            if self.store_here(&mut Vec::new()) != Some(*id) {
                self.records.save(&self.location_dir()?.join("store"), id)?;
            }
            io::Result::Ok(())
        };
        if let Err(cause) = record() {
            warnings.push(self.trouble(cause, "a rollback of this store may go unnoticed"));
        }
    }

    /// Records a head whose indexes had not all arrived. Its upload may yet be given up, so going
    /// back from it draws a warning rather than a refusal.
    pub(crate) fn remember_glimpse(&self, id: &StoreId, serial: u64) {
        if self.glimpse(id) < Some(serial) {
            let _ = self.store_file(id).and_then(|path| self.records.save(&path.with_extension(GLIMPSE), &serial));
        }
    }

    fn glimpse(&self, id: &StoreId) -> Option<u64> {
        self.records.load(&self.store_file(id).ok()?.with_extension(GLIMPSE), &mut Vec::new())
    }

    /// The settings that release 0.1 last sealed this location with.
    pub(crate) fn settings_here(&self) -> Option<SealedSettings> {
        self.records.load(&self.location_dir().ok()?.join("settings"), &mut Vec::new())
    }

    /// Where `writer` keeps the record of its last seal to this location.
    pub(crate) fn record_dir(&self, writer: &PublicKey) -> io::Result<PathBuf> {
        Ok(self.location_dir()?.join(short(writer)))
    }

    /// The same for the location at which `writer` last sealed the store `id`.
    pub(crate) fn record_dir_of(&self, id: &StoreId, writer: &PublicKey) -> Option<PathBuf> {
        let location: [u8; 16] =
            self.records.load(&self.store_file(id).ok()?.with_extension(short(writer)), &mut Vec::new())?;
        Some(self.root().ok()?.join("locations").join(text::hex(&location)).join(short(writer)))
    }

    pub(crate) fn note_record_dir(&self, id: &StoreId, writer: &PublicKey) -> io::Result<()> {
        if self.record_dir_of(id, writer) == Some(self.record_dir(writer)?) {
            return Ok(());
        }
        self.records.save(&self.store_file(id)?.with_extension(short(writer)), &self.location)
    }

    /// A name for the location that does not show it.
    pub(crate) fn location(&self) -> [u8; 16] {
        self.location
    }

    pub(crate) fn trouble(&self, cause: io::Error, effect: &str) -> String {
        let place = self.root.as_deref().map_or("the state folder".to_owned(), text::path);
        format!(
            "cannot write to {place} ({}), so {effect}; set TREESEAL_STATE_DIR to a writable folder",
            Error::from(cause)
        )
    }
}

/// The state folder: the one named, else the one in the environment, else the platform's.
pub(crate) fn state_root(named: Option<&Path>) -> Option<PathBuf> {
    let from_environment = || std::env::var_os("TREESEAL_STATE_DIR").filter(|dir| !dir.is_empty()).map(PathBuf::from);
    named.map(Path::to_owned).or_else(from_environment).or_else(sys::state_home)
}

/// The file in a synced folder's own folder that tells it from any other of that name.
pub(crate) const SYNC_STATE: &str = "sync-state";

/// Whether `folder` is one that `sync` keeps.
pub(crate) fn is_synced(folder: &Path) -> bool {
    folder.join(sys::path_of(super::shared::OWN_FOLDER)).join(SYNC_STATE).is_file()
}

/// A file name for a writer.
pub(crate) fn short(writer: &PublicKey) -> String {
    text::hex(&writer.0[..8])
}

const SEEN: &str = "seen";
const SECTIONS: &str = "sections";
const VERIFIED: &str = "verified";
const SHOWN: &str = "shown";
const GLIMPSE: &str = "partial";
const BEHIND: &str = "behind";
