//! The state of the store that a seal builds on, and whether this keyring may change it.

use std::collections::HashSet;

use super::{
    SealOptions, Source,
    record::{self, Found},
    settings::{self, Heritage, Resolved},
};
use crate::{
    Error, ErrorKind, Result, Sealer,
    crypto::PublicKey,
    keyring::Authority,
    restore::verify::damaged_files,
    storage::{Inventory, ObjectId, is_litter},
    store::{
        Problem,
        head::{IndexRoot, Settings, VerifiedHead},
        index::Selection,
        memory::Memory,
        transaction::journal::Journal,
        tree::Tree,
        view,
    },
    sys, text,
};

pub(super) struct Base {
    /// `None` for a new store.
    pub(super) head: Option<VerifiedHead>,
    pub(super) inventory: Inventory,
    /// Objects that a repair has found damaged.
    damaged: HashSet<ObjectId>,
    /// Objects that a repair could not read, and so leaves alone.
    pub(super) unchecked: Vec<Problem>,
    /// Whether a failed read is a fault of the medium, rather than a refusal or an outage.
    io_errors_are_damage: bool,
    /// The settings for this seal.
    pub(super) chosen: Resolved,
    /// What this machine remembers of its last seal here, or of this store.
    pub(super) records: Vec<Found>,
    /// The settings in the head, and whose key they are sealed under.
    pub(super) remembered: Option<(Settings, PublicKey)>,
    pub(super) has_conflicted_head: bool,
}

impl Base {
    pub(super) fn new(
        head: Option<VerifiedHead>,
        source: Option<&Source>,
        authority: &Authority<'_>,
        journal: &Journal<'_>,
        options: &SealOptions,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let (backend, memory) = (journal.backend, journal.memory);
        let records = record::find(memory, authority, head.as_ref());
        let remembered = head.as_ref().map(|head| check_right(head, authority)).transpose()?.flatten();
        let (neighbours, inventory) = (backend.neighbours()?, backend.inventory()?);
        if head.is_none() {
            check_disk(source, &records, options)?;
            check_vacant(&neighbours, &inventory, journal)?;
        }
        let conflicts: Vec<String> = view::conflicted_heads(&neighbours).collect();
        let has_conflicted_head = !conflicts.is_empty();
        warnings.extend(conflicts);

        head.iter().try_for_each(|head| check_take_over(head, memory, warnings))?;
        let heritage =
            Heritage { head: head.as_ref(), in_store: remembered.as_ref(), records: &records, memory, source };
        let chosen = settings::resolve(&heritage, authority, options, warnings)?;

        let (damaged, io_errors_are_damage) = (HashSet::new(), !backend.traits().puts_are_atomic);
        let mut base = Self {
            head,
            inventory,
            damaged,
            unchecked: Vec::new(),
            io_errors_are_damage,
            chosen,
            records,
            remembered,
            has_conflicted_head,
        };
        if let Some(VerifiedHead { head, .. }) = base.head.as_ref().filter(|_| options.repair) {
            let tree = Tree::load(backend, authority.keys(), head, &Selection::all())?;
            for (listed, problem) in damaged_files(backend, authority.keys(), &tree.entries, &options.progress)? {
                match base.is_damage(&problem.error) {
                    true => base.damaged.extend(listed.entry.file().map(|file| file.object)),
                    false => base.unchecked.push(problem),
                }
            }
        }
        Ok(base)
    }

    /// Whether an object that failed so is worth replacing. One that is archived or forbidden is not.
    pub(super) fn is_damage(&self, error: &Error) -> bool {
        let is_refusal = error.io_kind() == Some(std::io::ErrorKind::PermissionDenied);
        error.kind() != ErrorKind::Io || (self.io_errors_are_damage && !is_refusal)
    }

    /// Whether the store is as the record has it, or as an equal has changed it since.
    pub(super) fn continues(&self, found: &Found, authority: &Authority<'_>) -> bool {
        self.head.as_ref().is_some_and(|head| found.record.leads_to(head, authority))
    }

    pub(super) fn indexes(&self) -> &[IndexRoot] {
        self.head.as_ref().map_or(&[], |verified| &verified.head.indexes)
    }

    /// Whether the object is there and, as far as we know, sound.
    pub(super) fn has(&self, id: ObjectId) -> bool {
        self.inventory.has(id) && (self.damaged.is_empty() || !self.damaged.contains(&id))
    }
}

/// Refuses a keyring that may not write this store, and returns what the store remembers.
fn check_right(verified: &VerifiedHead, authority: &Authority<'_>) -> Result<Option<(Settings, PublicKey)>> {
    let (head, keys) = (&verified.head, authority.keys());
    let denied = |message: String, hint| Err(Error::new(ErrorKind::Denied, message).with_hint(hint));
    let maker = authority.signing_secret_of(&head.maker);
    if maker.is_none() && !keys.is_owner() {
        let maker =
            keys.writer_name(&head.maker).map_or("the owner".to_owned(), |name| format!("another keyring, of {name}"));
        return denied(
            format!("the store was made by {maker}, and a store has one writer"),
            "seal to a store of your own",
        );
    }
    let out_of_reach = head.indexes.iter().filter(|index| !keys.reaches(index.tag)).count();
    if out_of_reach > 0 {
        let message = format!("this keyring does not reach {} in the store", text::counted(out_of_reach, "label"));
        return denied(message, "ask the owner to seal or rekey it");
    }
    let mut keepers = maker.iter().chain([&authority.signing]);
    match keepers.find_map(|keeper| Some((head.settings.open(keeper)?, keeper.signer().public()))) {
        None if !keys.is_owner() => denied(
            "the owner has taken this store over".to_owned(),
            "ask the owner to rekey it, or seal to a new store",
        ),
        remembered => Ok(remembered),
    }
}

/// The owner vouches only for the very version that they have looked at.
fn check_take_over(verified: &VerifiedHead, memory: &Memory, warnings: &mut Vec<String>) -> Result<()> {
    let Sealer::FormerWriter(name) = &verified.sealer else { return Ok(()) };
    if memory.seen(&verified.head.store_id(), warnings).is_none_or(|seen| seen.digests.last() != Some(&verified.digest))
    {
        let message =
            format!("{name} sealed version {} of it, which nobody has looked at on this machine", verified.head.serial);
        return Err(Error::new(ErrorKind::Forged, message)
            .with_hint("look at it first: `treeseal open STORE DEST --allow-former-writer`"));
    }
    Ok(())
}

/// Refuses to start a store on what lies beneath the mount point of an absent disk.
fn check_disk(source: Option<&Source>, records: &[Found], options: &SealOptions) -> Result<()> {
    let then = records.iter().find_map(|found| found.record.store_mount.as_deref()).map(sys::path_of);
    let (Some(then), Some(source)) = (then.filter(|_| !options.allow_rollback), source) else { return Ok(()) };
    if source.mounts.holding(then).is_none_or(|mount| mount.point == then) {
        return Ok(());
    }
    let message = format!("the disk that held the store, at {}, is not mounted", text::path(then));
    Err(Error::new(ErrorKind::Guard, message)
        .with_hint("nothing was changed; mount it, or pass --allow-rollback to make a new store without it"))
}

/// Refuses to start a store among someone's files, or over one that has lost its head.
fn check_vacant(neighbours: &[Vec<u8>], inventory: &Inventory, journal: &Journal<'_>) -> Result<()> {
    if let Some(name) = neighbours.iter().chain(&inventory.foreign).find(|path| !is_litter(path)) {
        return Err(Error::new(
            ErrorKind::Exists,
            format!("it is not empty and is no store: it holds \"{}\"", text::escape(name)),
        )
        .with_hint("name an empty or new folder; the source comes first, then the store"));
    }
    if !inventory.objects.iter().all(|&id| journal.is_of_first_seal(id)) {
        return Err(Error::new(ErrorKind::Incomplete, "the store is incomplete: it has objects but no head").with_hint(
            "wait if a sync is running; else seal to a new folder, or get the files back with `treeseal salvage STORE DEST`",
        ));
    }
    Ok(())
}
