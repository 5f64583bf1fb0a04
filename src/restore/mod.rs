//! Reading a store: listing, restoring, random access, checking and salvage.

mod clashes;
mod destination;
mod extras;
mod file;
mod folder;
mod in_use;
mod inspect;
mod list;
#[cfg(feature = "mount")]
mod mount;
mod restorer;
mod salvage;
pub(crate) mod verify;

use std::{
    fmt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use crate::{
    Error, ErrorKind, Keyring, Progress, Result, Sealer,
    keyring::{Accept, Keys},
    parallel::lock,
    storage::{Backend, Location},
    store::{
        Origin, entry,
        head::{IndexRoot, Settings, VerifiedHead},
        index::Selection,
        memory::{Memory, Seen},
        notices,
        tree::Tree,
        view,
    },
    text,
};

pub use folder::{RestoreOptions, RestoreReport};
pub use inspect::{Inspection, LabelInfo, SealedFileInfo, StoreInfo, inspect};
pub use list::{EntryKind, ListEntry, Listing};
#[cfg(feature = "mount")]
pub use mount::Mount;
pub use salvage::{SalvageReport, salvage};
pub use verify::VerifyReport;

/// Options for [`Store::open`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Accept the store only if this writer, or `owner`, sealed it.
    pub from: Option<String>,
    /// As the owner, also accept what a revoked or former writer sealed.
    pub allow_former_writer: bool,
    /// Accept a store that is older than one seen before, has forked, or has replaced another.
    pub allow_rollback: bool,
    /// Where to remember heads, instead of `TREESEAL_STATE_DIR` or the platform's state folder.
    pub state_dir: Option<PathBuf>,
    /// Counters to watch.
    pub progress: Progress,
}

impl ReadOptions {
    fn accept(&self) -> Accept<'_> {
        Accept { from: self.from.as_deref(), former: self.allow_former_writer }
    }
}

/// One version of a store, as far as one keyring reaches.
pub struct Store {
    location: Location,
    backend: Arc<dyn Backend>,
    keys: Keys,
    head: VerifiedHead,
    /// `None` unless the keyring is the writer's or the owner's.
    settings: Option<Settings>,
    memory: Memory,
    progress: Progress,
    warnings: Mutex<Vec<String>>,
}

impl Store {
    /// Checks the store's head. If the store carries a newer notice, `keyring` takes it in.
    pub fn open(location: impl Into<Location>, keyring: &mut Keyring, options: &ReadOptions) -> Result<Self> {
        let location = location.into();
        Self::open_on(location.connect()?, location, keyring, options)
    }

    pub(crate) fn open_on(
        backend: Arc<dyn Backend>,
        location: Location,
        keyring: &mut Keyring,
        options: &ReadOptions,
    ) -> Result<Self> {
        let memory = Memory::new(options.state_dir.as_deref(), &*backend, keyring.keys().owner_id);
        let mut warnings = Vec::new();
        let serial = keyring.serial();
        let head = view::load(&*backend, keyring, &memory, options.accept(), options.allow_rollback, &mut warnings);
        if keyring.serial() > serial {
            notices::keep(keyring, options.state_dir.as_deref());
        }
        let head = head
            .and_then(|head| head.ok_or_else(|| view::lost_head(&*backend, &memory)))
            .map_err(|error| error.context(format!("cannot open {location}")))?;
        // A reader may lack the right to list, and needs none.
        warnings.extend(view::conflicted_heads(&backend.neighbours().unwrap_or_default()));
        let keys = keyring.keys().clone();
        if let Sealer::FormerWriter(name) = &head.sealer {
            warnings.push(format!("{name} may no longer seal this store, so nobody vouches for what is in it"));
        }
        if !head.head.indexes.is_empty() && !head.head.indexes.iter().any(|index| keys.reaches(index.tag)) {
            warnings.push("this keyring reaches nothing that is in the store".to_owned());
        }
        let retired = head.head.tags().into_iter().filter(|&tag| keys.is_retired(tag)).map(|tag| keys.describe(tag));
        match text::some_of(retired) {
            none if none.is_empty() => {}
            labels => warnings.push(format!(
                "the store is sealed under retired keys of {labels}, which former readers may hold; \
                 its writer should take in the latest notice and run `treeseal rekey`"
            )),
        }
        Ok(Self {
            location,
            backend,
            keys,
            settings: keyring.signing_secrets().iter().find_map(|keeper| head.head.settings.open(keeper)),
            head,
            memory,
            progress: options.progress.clone(),
            warnings: Mutex::new(warnings),
        })
    }

    /// Who sealed it, and how much of it the keyring reaches.
    pub fn origin(&self) -> Origin {
        let (reached, other): (Vec<_>, Vec<&IndexRoot>) =
            self.head.head.indexes.iter().partition(|index| self.keys.reaches(index.tag));
        let mut labels: Vec<String> = reached.iter().map(|index| self.keys.describe(index.tag)).collect();
        labels.sort();
        Origin {
            store: text::hex(&self.head.head.store_id()),
            serial: self.head.head.serial,
            sealed_by: self.head.sealer.clone(),
            labels,
            labels_out_of_reach: other.len(),
            files_out_of_reach: other.iter().fold(0, |sum, index| sum.saturating_add(index.files)),
        }
    }

    /// What the user should know of all that was done with this store so far.
    pub fn warnings(&self) -> Vec<String> {
        lock(&self.warnings).clone()
    }

    /// The entries within reach at or beneath `paths`, or all of them.
    fn tree(&self, paths: &[impl AsRef<Path>]) -> Result<(Tree, Selection)> {
        let selection = Selection::of(paths.iter().map(|path| entry::from_user(path.as_ref())).collect());
        let tree = Tree::load(&*self.backend, &self.keys, &self.head.head, &selection)?;
        let (id, seen) = (self.head.head.store_id(), Seen::of(&self.head.head, self.head.digest));
        match tree.walked.problems.iter().any(|problem| problem.error.kind() == ErrorKind::Incomplete) {
            true => self.memory.remember_glimpse(&id, seen.serial),
            false => self.memory.remember(&id, &seen, &mut lock(&self.warnings)),
        }
        match selection.paths().iter().find(|path| !path.is_empty() && tree.find(path).is_none()) {
            Some(path) if tree.walked.problems.is_empty() => Err(self.not_found(path)),
            _ => Ok((tree, selection)),
        }
    }

    fn not_found(&self, path: &[u8]) -> Error {
        let reach = if self.origin().labels_out_of_reach > 0 { " within this keyring's reach" } else { "" };
        Error::new(ErrorKind::NotFound, format!("{} has no \"{}\"{reach}", self.location, text::escape(path)))
            .with_hint("paths start inside the sealed folder; `treeseal ls` lists them")
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store")
            .field("location", &self.location)
            .field("origin", &self.origin())
            .finish_non_exhaustive()
    }
}
