//! The state of the store that a seal builds on, and whether this keyring may change it.

use std::collections::HashSet;

use super::{SealOptions, journal::Journal};
use crate::{
    Error, ErrorKind, Result, Sealer,
    crypto::PublicKey,
    keyring::Authority,
    store::{
        backend::{Backend, Inventory, ObjectId, is_litter},
        head::{IndexRoot, Settings, VerifiedHead},
        index::Selection,
        memory::Memory,
        read::{tree::Tree, verify::damaged_files},
        snapshot,
    },
    text,
};

pub(super) struct Base {
    /// `None` for a new store.
    pub(super) head: Option<VerifiedHead>,
    pub(super) inventory: Inventory,
    /// Objects that a repair has found damaged.
    damaged: HashSet<ObjectId>,
    /// The settings for this seal.
    pub(super) settings: Settings,
    /// The settings in the head, and whose key they are sealed under.
    pub(super) remembered: Option<(Settings, PublicKey)>,
    pub(super) has_conflicted_head: bool,
}

impl Base {
    pub(super) fn new(
        head: Option<VerifiedHead>,
        backend: &dyn Backend,
        authority: &Authority<'_>,
        journal: &Journal<'_>,
        memory: &Memory,
        options: &SealOptions,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let remembered = head.as_ref().map(|head| check_right(head, authority)).transpose()?.flatten();
        let (neighbours, inventory) = (backend.neighbours()?, backend.inventory()?);
        if head.is_none() {
            check_vacant(&neighbours, &inventory, journal)?;
        }
        let conflicts: Vec<String> = snapshot::conflicted_heads(&neighbours).collect();
        let has_conflicted_head = !conflicts.is_empty();
        warnings.extend(conflicts);

        let inherited = match &head {
            Some(head) => check_take_over(head, remembered.clone().map(|(settings, _)| settings), memory, warnings)?,
            None => settings_of_lost_store(authority, memory, warnings),
        };
        let mut settings = inherited.filter(|_| !options.forget).unwrap_or_default();
        settings.label = options.label.clone().or(settings.label);
        settings.excludes.retain(|pattern| !options.excludes.contains(pattern));
        settings.excludes.extend(options.excludes.iter().cloned());
        settings.check_size()?;

        let mut damaged = HashSet::new();
        if let Some(VerifiedHead { head, .. }) = head.as_ref().filter(|_| options.repair) {
            let tree = Tree::load(backend, authority.keys(), head, &Selection::all())?;
            let files = damaged_files(backend, authority.keys(), &tree.entries, &options.progress)?;
            damaged.extend(files.iter().filter_map(|(listed, _)| listed.entry.file()).map(|file| file.object));
        }
        Ok(Self { head, inventory, damaged, settings, remembered, has_conflicted_head })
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

/// The owner vouches only for the very version that they have looked at, and does not let a former
/// writer choose the label of files to come.
fn check_take_over(
    verified: &VerifiedHead,
    mut settings: Option<Settings>,
    memory: &Memory,
    warnings: &mut Vec<String>,
) -> Result<Option<Settings>> {
    let Sealer::FormerWriter(name) = &verified.sealer else { return Ok(settings) };
    if memory.seen(&verified.head.store_id(), warnings).is_none_or(|seen| seen.digests.last() != Some(&verified.digest))
    {
        let message =
            format!("{name} sealed version {} of it, which nobody has looked at on this machine", verified.head.serial);
        return Err(Error::new(ErrorKind::Forged, message)
            .with_hint("look at it first: `treeseal open STORE DEST --allow-former-writer`"));
    }
    if let Some(label) = settings.as_mut().and_then(|settings| settings.label.take()) {
        warnings.push(format!("the --label {} that {name} chose is dropped", text::printable(&label)));
    }
    Ok(settings)
}

fn settings_of_lost_store(authority: &Authority<'_>, memory: &Memory, warnings: &mut Vec<String>) -> Option<Settings> {
    memory.store_here(warnings)?;
    let settings = memory.settings_here(warnings).and_then(|sealed| sealed.open(&authority.signing));
    let inherits = if settings.is_some() { " with its --label and --exclude, unless you pass --forget" } else { "" };
    warnings.push(format!("the store that was here is gone, so a new one is made{inherits}"));
    settings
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
