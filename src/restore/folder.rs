//! Restoring a store into a folder: all that is decided before anything is written.

use std::{
    io,
    path::{Path, PathBuf},
};

use serde::Serialize;

use super::{
    Store, clashes,
    destination::{self, Placing, Standing},
    extras::{Extras, IsExcluded},
    in_use::InUse,
    metadata::Dropped,
    restorer::Restorer,
};
use crate::{
    Error, ErrorKind, Progress, Result,
    storage::Location,
    store::{
        Problem,
        memory::{self, Memory},
        reader::Reader,
        selection::Selection,
        tree::Tree,
    },
    sys::{self, Dir},
    text,
};

/// Options for [`Store::restore`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RestoreOptions {
    /// Restore only these paths and what is beneath them; all if empty.
    pub paths: Vec<PathBuf>,
    /// Replace what stands in the way, even a folder with all in it.
    pub force: bool,
    /// Also restore owners, access control lists, setuid and setgid bits, and all extended attributes.
    /// Most of that takes root, and trusts whoever sealed the files with root's rights.
    pub as_sealed: bool,
    /// Also delete what the store lacks, within `paths`, once all else is restored and found sound.
    /// This spares what a seal leaves out, other mounts, keyrings, identities and all that is in use. It takes a
    /// keyring that reaches every label and can see what the store excludes.
    pub delete: bool,
    /// Files that are neither replaced nor deleted, such as the keyring in use and its passphrase
    /// file. The store and the state folder are protected anyway.
    pub in_use: Vec<PathBuf>,
}

/// What a restore did.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
#[must_use = "some files may not have been restored: call `check`"]
pub struct RestoreReport {
    /// Files written.
    pub files: u64,
    /// Their total length.
    pub bytes: u64,
    /// Symlinks made.
    pub symlinks: u64,
    /// Folders made or found.
    pub folders: u64,
    /// Files and symlinks that were there already, and were left.
    pub already_there: u64,
    /// Things that stood in the way and were replaced by force.
    pub replaced: u64,
    /// Paths whose mode or time the file system would not take.
    pub without_attributes: u64,
    /// The metadata that was left out, or that the system refused.
    pub dropped: Dropped,
    /// Paths in the destination that the store lacks, as far as the keyring reaches. A folder counts
    /// as one, and what a seal leaves out does not count.
    pub extra: u64,
    /// Files, symlinks and folders deleted because the store lacks them.
    pub deleted: u64,
    /// Paths that were left out because they would have gone into the state folder in use.
    pub in_state_folder: u64,
    /// What could not be restored.
    pub problems: Vec<Problem>,
}

impl RestoreReport {
    /// Fails if there were problems.
    pub fn check(&self) -> Result<()> {
        Problem::summarize(&self.problems, "all else was restored")
    }
}

impl Store {
    /// Puts what the keyring reaches directly into `dest`, and returns once it is on disk.
    ///
    /// A file appears under its name only once it has been checked. One that is damaged or missing
    /// becomes a problem in the report, and the others are still restored.
    pub fn restore(&self, dest: impl AsRef<Path>, options: &RestoreOptions) -> Result<RestoreReport> {
        self.check_may_destroy(dest.as_ref(), options)?;
        let (mut tree, selection) = self.tree(&options.paths)?;
        if self.view.head.head.shared().is_some() {
            let allowed = !sys::umask();
            tree.entries.iter_mut().for_each(|listed| listed.entry.mode &= allowed | 0o700);
        }
        if options.delete {
            self.check_knows_all(&tree)?;
        }
        let is_excluded = match self.exclusions() {
            Err(_) if !options.delete => Box::new(|_: &_, _: &_, _: &_| false),
            known => known?,
        };
        let source = Source {
            location: &self.location,
            reader: &self.view.reader,
            memory: &self.memory,
            progress: &self.progress,
        };
        source.restore(tree, dest.as_ref(), options, Some((&selection, &*is_excluded)))
    }

    fn check_may_destroy(&self, dest: &Path, options: &RestoreOptions) -> Result<()> {
        if options.delete && memory::is_synced(dest) {
            let message = format!("{} is synced, so --delete would remove all that it has not sent", text::path(dest));
            return Err(Error::new(ErrorKind::Guard, message)
                .with_hint("nothing was written; leave out --delete, or restore into another folder"));
        }
        if self.is_behind && (options.delete || options.force) {
            let message = "a rekey or erasure has left out changes that this machine had seen, and the folder may have the last copy";
            return Err(Error::new(ErrorKind::Rollback, message)
                .with_hint("nothing was written; leave out --force and --delete, or pass --allow-rollback once"));
        }
        Ok(())
    }

    /// What this keyring cannot see is not thereby something that the store lacks.
    fn check_knows_all(&self, tree: &Tree) -> Result<()> {
        let out_of_reach = self.origin().labels_out_of_reach;
        if out_of_reach > 0 {
            let labels = text::counted(out_of_reach, "label");
            let message =
                format!("this keyring does not reach {labels} in the store, whose files --delete would remove");
            return Err(Error::new(ErrorKind::Denied, message)
                .with_hint("leave out --delete, or use a keyring that reaches every label"));
        }
        match tree.walked.problems.first() {
            Some(problem) => Err(problem.error.clone().context("--delete takes the store's whole index")),
            None => Ok(()),
        }
    }
}

/// Where the contents of entries come from.
pub(super) struct Source<'a> {
    pub(super) location: &'a Location,
    pub(super) reader: &'a Reader,
    pub(super) memory: &'a Memory,
    pub(super) progress: &'a Progress,
}

impl Source<'_> {
    /// Without a `scope`, nothing else in `dest` is looked at.
    pub(super) fn restore(
        &self,
        tree: Tree,
        dest: &Path,
        options: &RestoreOptions,
        scope: Option<(&Selection, &IsExcluded)>,
    ) -> Result<RestoreReport> {
        let in_use = InUse::within(dest, self.location, self.memory, &options.in_use)?;
        let mut report = RestoreReport { problems: tree.walked.problems.clone(), ..RestoreReport::default() };
        if tree.entries.is_empty() && !report.problems.is_empty() {
            return Ok(report);
        }
        let mut placings = Vec::new();
        for entry in tree.entries.iter().map(|listed| &listed.entry).filter(|entry| !entry.path.is_empty()) {
            match in_use.is_state(&entry.path) {
                true => report.in_state_folder += 1,
                false => placings.push(Placing { entry, standing: Standing::Nothing }),
            }
        }

        let failed = |cause| Error::io("restore to", dest, cause);
        let top = tree.find(b"").map(|listed| &listed.entry);
        let (root, is_new) = match Dir::open(dest) {
            Ok(root) => (root, false),
            Err(missing) if missing.kind() == io::ErrorKind::NotFound => {
                (create_root(dest, top.map_or(0o777, |top| sys::first_mode(top.mode, 0o700))).map_err(failed)?, true)
            }
            Err(other) => return Err(failed(other)),
        };
        report.problems.extend(clashes::take_out(&root, &mut placings)?);
        if !is_new {
            destination::survey(&root, &tree, &mut placings, options.as_sealed, self.progress)?;
            placings.iter().try_for_each(|placing| in_use.check(placing))?;
        }
        if !options.force {
            destination::check_unblocked(&placings)?;
        }
        // A label that cannot be read claims no names, and this may be the last copy of what it has there.
        if !tree.walked.problems.is_empty() {
            for Placing { entry, .. } in placings.extract_if(.., |placing| placing.standing == Standing::OtherFolder) {
                let message = "not restored: it would replace a folder, and the store's index is not whole";
                report.problems.push(Problem::at(&entry.path, Error::new(ErrorKind::Exists, message)));
            }
        }
        report.replaced = placings.iter().filter(|placing| placing.is_blocked()).count() as u64;

        let extras = scope.map(|(selection, is_excluded)| Extras { selection, is_excluded, in_use: &in_use });
        let restorer = Restorer::new(self, &root, options, report).map_err(failed)?;
        // A folder that the user made keeps its own mode and time.
        restorer.run(&placings, top.filter(|_| is_new), extras.filter(|_| !is_new))
    }
}

fn create_root(dest: &Path, mode: u16) -> io::Result<Dir> {
    let dest = sys::resolve(dest)?;
    dest.parent().map(|above| sys::create_folder(above, 0o777)).transpose()?;
    sys::create_folder(&dest, mode)
}
