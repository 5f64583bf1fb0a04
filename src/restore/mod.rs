//! Reading a store: listing, restoring, random access, checking and salvage.

mod clashes;
mod destination;
mod extras;
mod file;
pub(crate) mod fill;
mod folder;
mod in_use;
mod inspect;
mod list;
mod log;
mod metadata;
#[cfg(all(feature = "mount", unix))]
mod mount;
pub(crate) mod orphans;
mod restorer;
mod salvage;
mod verify;
mod when;

use std::{
    fmt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use crate::{
    Error, ErrorKind, Keyring, Problem, Progress, Result, Sealer,
    parallel::lock,
    storage::{Backend, Location},
    store::{
        Origin,
        entry::{self, Author},
        head::{IndexRoot, VerifiedHead},
        history::Timeline,
        index::Walked,
        memory::{Memory, Shown},
        notices,
        selection::Selection,
        settings::Leaving,
        shared::standing::Standing,
        tree::Tree,
        view::{self, Admit, View},
    },
    sys::Time,
    text,
};

pub use folder::{RestoreOptions, RestoreReport};
pub use inspect::{Inspection, LabelInfo, SealedFileInfo, StoreInfo, inspect};
pub use list::{EntryKind, ListEntry, Listing};
pub use log::{Diff, Difference, Log, VersionInfo};
pub use metadata::Dropped;
#[cfg(all(feature = "mount", unix))]
pub use mount::Mount;
pub use salvage::{SalvageReport, salvage};
pub use verify::VerifyReport;
pub use when::When;

/// Options for [`Store::open`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The version to read, instead of the latest.
    pub at: Option<When>,
    /// Accept the store only if this writer, or `owner`, sealed every file within reach.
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

/// One version of a store, as far as one keyring reaches.
pub struct Store {
    location: Location,
    pub(crate) view: View,
    /// The version that was opened.
    serial: u64,
    /// Whether that version was asked for.
    is_pinned: bool,
    from: Option<String>,
    /// `None` if the keyring cannot know.
    leaving: Option<Leaving>,
    /// Whether it lacks changes that this machine has seen, and nobody has said to go on.
    is_behind: bool,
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
        let serial = keyring.serial();
        let opened = Self::open_by(memory, backend, location, keyring, options);
        if keyring.serial() > serial {
            notices::keep(keyring, options.state_dir.as_deref());
        }
        opened
    }

    pub(crate) fn open_by(
        memory: Memory,
        backend: Arc<dyn Backend>,
        location: Location,
        keyring: &mut Keyring,
        options: &ReadOptions,
    ) -> Result<Self> {
        let mut warnings = Vec::new();
        let former_writer = options.allow_former_writer;
        let admit = Admit { former_writer, former_sections: former_writer, rollback: options.allow_rollback };
        let head = view::load(&*backend, keyring, &|head, warnings| memory.check(head, warnings), admit, &mut warnings);
        let head = head
            .and_then(|head| head.ok_or_else(|| view::lost_head(&*backend, memory.has_seen_a_store())))
            .map_err(|error| error.context(format!("cannot open {location}")))?;
        let (mut head, keys) = (head, keyring.keys().clone());
        if head.head.shared().is_none() {
            // A reader may lack the right to list, and needs none.
            warnings.extend(view::conflicted_heads(&backend.neighbours().unwrap_or_default()));
        } else if options.from.is_some() {
            return Err(Error::new(
                ErrorKind::Usage,
                format!("{location} is shared, so nothing proves who wrote a file"),
            )
            .with_hint("leave out --from; each label is vouched for by one of its writers"));
        }
        warnings.extend(view::unjoined(&head.head, &keys));
        if options.allow_rollback {
            view::forgive(&mut head, &keys, &mut warnings);
        }
        for Standing { section, .. } in head.head.standings.iter().filter(|standing| standing.is_former) {
            let (name, label) = (section.signer_name(&keys), keys.describe(section.tag()));
            warnings.push(format!("{name} may no longer write {label}, so nobody vouches for what is in it"));
        }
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
        let id = head.head.store_id();
        let behind = head.head.left_behind(&memory.sections(&id), &keys);
        let was_behind = memory.is_behind(&id);
        let is_behind = (was_behind || !behind.is_empty()) && !options.allow_rollback;
        if is_behind != was_behind {
            memory.note_behind(&id, is_behind);
        }
        if !behind.is_empty() {
            warnings.push(format!(
                "the owner's last rekey or erasure lacks changes to {} that this machine had seen; \
                 their authors' folders can send them again",
                text::some_of(behind.iter().map(|&tag| keys.describe(tag)))
            ));
        }
        let leaving = Leaving::known_to(&head.head, keyring);
        let mut store = Self {
            location,
            serial: head.head.serial,
            view: View::new(&backend, &keys, head),
            is_pinned: options.at.is_some(),
            from: options.from.clone(),
            leaving,
            is_behind,
            memory,
            progress: options.progress.clone(),
            warnings: Mutex::new(warnings),
        };
        let settled = store.settle(options.at.as_ref());
        settled.map_err(|error| error.context(format!("cannot open {}", store.location))).map(|()| store)
    }

    /// Finds the version to read, and checks that it is by the sealer who was asked for.
    fn settle(&mut self, at: Option<&When>) -> Result<()> {
        let VerifiedHead { head, sealer, .. } = &self.view.head;
        let maker = Author::of(&head.charter.maker).sealer(&self.view.reader.keys);
        let may_be_makers =
            self.view.has_entries_by_others() && self.from.as_ref().is_some_and(|name| maker.is_named(name));
        if !may_be_makers {
            sealer.clone().expected(self.from.as_deref())?;
        }
        if let Some(when) = at {
            self.serial = self.resolve(when)?;
        }
        if self.from.is_some() && self.view.has_entries_by_others() {
            self.view.tree(&Selection::all(), self.serial, self.from.as_deref())?;
        }
        Ok(())
    }

    fn resolve(&self, when: &When) -> Result<u64> {
        let (timeline, walked) = self.timeline()?;
        // A label whose versions are unknown may not have the one that is asked for.
        Problem::summarize(&walked.problems, "its versions cannot be told")?;
        let serial = when.resolve(&timeline, self.view.head.head.serial)?;
        lock(&self.warnings).extend(when.overshoot(&timeline, serial));
        Ok(serial)
    }

    fn timeline(&self) -> Result<(Timeline, Walked)> {
        self.view.timeline(Time::now()).inspect(|(_, walked)| self.note_seen(walked))
    }

    /// A head counts as seen once the indexes that were wanted of it have all arrived.
    fn note_seen(&self, walked: &Walked) {
        let head = &self.view.head;
        let mut warnings = lock(&self.warnings);
        let refusals = view::refusals(&head.head, &self.view.reader.keys, walked.refused.iter());
        if let Some(refusals) = refusals.filter(|refusals| !warnings.contains(refusals)) {
            warnings.push(refusals);
        }
        // If this cannot be noted, `rekey` shows the owner once more.
        let _ = self.memory.note_shown(&head.head, |section| match self.memory.shown(&head.head.store_id(), section) {
            _ if walked.broken.contains(&section.index.tag) => Shown::Unreadable,
            Some(Shown::Droppable) => Shown::Droppable,
            _ => Shown::Whole,
        });
        let lacking = walked.problems.iter().find(|problem| problem.error.kind() == ErrorKind::Incomplete);
        match lacking {
            None => self.memory.remember(head, &self.view.reader.keys, &mut warnings),
            // One label that is withheld must not let the others be rolled back.
            Some(lacking) if head.head.shared().is_some() => {
                let mut arrived = head.clone();
                let broken = arrived.head.standings.iter_mut().filter(|own| walked.broken.contains(&own.section.tag()));
                broken.for_each(|standing| standing.fault = Some(lacking.error.clone()));
                self.memory.remember(&arrived, &self.view.reader.keys, &mut warnings);
            }
            Some(_) => self.memory.remember_glimpse(&head.head.store_id(), head.head.serial),
        }
    }

    fn tree_at(&self, selection: &Selection, serial: u64) -> Result<Tree> {
        self.view.tree(selection, serial, self.from.as_deref()).inspect(|tree| self.note_seen(&tree.walked))
    }

    /// Who sealed it, and how much of it the keyring reaches.
    pub fn origin(&self) -> Origin {
        let (reached, other): (Vec<_>, Vec<&IndexRoot>) =
            self.view.head.head.indexes.iter().partition(|index| self.view.reader.keys.reaches(index.tag));
        let mut labels: Vec<String> = reached.iter().map(|index| self.view.reader.keys.describe(index.tag)).collect();
        labels.sort();
        Origin {
            store: text::hex(&self.view.head.head.store_id()),
            serial: self.serial,
            sealed_by: self.view.head.sealer.clone(),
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
        let tree = self.tree_at(&selection, self.serial)?;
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
