//! Restoring entries into a folder, and never outside it.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Mutex,
};

use serde::Serialize;

use super::{
    Store,
    destination::{self, Placing, Standing},
    tree::Tree,
};
use crate::{
    Error, ErrorKind, Progress, Result,
    keyring::Keys,
    parallel::lock,
    sealed::Work,
    store::{
        Location, Problem,
        backend::Backend,
        entry::{Entry, FileNode, Node},
        object,
    },
    sys::{self, Cursor, Dir, FileWriter, Flusher, Pending, Stat},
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
        let (tree, _) = self.tree(&options.paths)?;
        let source =
            Source { location: &self.location, backend: &*self.backend, keys: &self.keys, progress: &self.progress };
        source.restore(tree, dest.as_ref(), options.force)
    }
}

/// Where the contents of entries come from.
pub(super) struct Source<'a> {
    pub(super) location: &'a Location,
    pub(super) backend: &'a dyn Backend,
    pub(super) keys: &'a Keys,
    pub(super) progress: &'a Progress,
}

impl Source<'_> {
    pub(super) fn restore(&self, tree: Tree, dest: &Path, force: bool) -> Result<RestoreReport> {
        if self
            .location
            .within(dest)?
            .is_some_and(|store| tree.entries.iter().any(|listed| overlaps(&listed.entry, &store)))
        {
            return Err(Error::new(
                ErrorKind::Usage,
                format!("restoring into {} would write over the store", text::path(dest)),
            )
            .with_hint("choose another folder"));
        }
        if tree.entries.is_empty() && !tree.walked.problems.is_empty() {
            return Ok(RestoreReport { problems: tree.walked.problems, ..RestoreReport::default() });
        }
        let top = tree.find(b"").map(|listed| &listed.entry);
        let beneath = tree.entries.iter().map(|listed| &listed.entry).filter(|entry| !entry.path.is_empty());
        let mut placings: Vec<_> = beneath.map(|entry| Placing { entry, standing: Standing::Nothing }).collect();
        let failed = |cause| Error::io("restore to", dest, cause);
        let (root, top) = match Dir::open(dest) {
            // A folder that the user made keeps its own mode and time.
            Ok(root) => {
                destination::survey(&root, &tree, &mut placings, force, self.progress).map(|()| (root, None))?
            }
            Err(missing) if missing.kind() == io::ErrorKind::NotFound => {
                (create_root(dest, top.is_some()).map_err(failed)?, top)
            }
            Err(other) => return Err(failed(other)),
        };
        let replaced = placings.iter().filter(|placing| placing.is_blocked()).count() as u64;
        let report = RestoreReport { replaced, problems: tree.walked.problems.clone(), ..RestoreReport::default() };
        let flusher = Flusher::new(&root).map_err(failed)?;
        let restorer = Restorer { source: self, root: &root, flusher, force, report: Mutex::new(report) };
        restorer.run(&mut placings, top)?;
        let mut report = lock(&restorer.report).clone();
        report.problems.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(report)
    }
}

/// Whether restoring `entry` would touch the `store` that lies at that path within the destination.
fn overlaps(entry: &Entry, store: &Path) -> bool {
    let path = sys::path_of(&entry.path);
    path.starts_with(store) || (store.starts_with(path) && !entry.is_folder())
}

fn create_root(dest: &Path, is_private: bool) -> io::Result<Dir> {
    let dest = sys::resolve(dest)?;
    dest.parent().map(|above| sys::create_folder(above, 0o777)).transpose()?;
    sys::create_folder(&dest, if is_private { 0o700 } else { 0o777 })
}

struct Restorer<'a> {
    source: &'a Source<'a>,
    root: &'a Dir,
    flusher: Flusher,
    force: bool,
    report: Mutex<RestoreReport>,
}

impl Restorer<'_> {
    /// Folders first and private, symlinks after all that could be led astray by one, and the modes
    /// of folders last, deepest first.
    fn run(&self, placings: &mut [Placing<'_>], top: Option<&Entry>) -> Result<()> {
        let mut cursor = Cursor::new(self.root);
        let mut folders = Vec::new();
        for placing in placings.iter().filter(|placing| placing.entry.is_folder()) {
            if self.attempt(placing.entry, make_folder(&mut cursor, placing).map_err(Error::from))? {
                folders.push(match placing.standing {
                    Standing::SharedFolder(mode) if !self.force => (placing.entry, placing.entry.mode & mode),
                    _ => (placing.entry, placing.entry.mode),
                });
            }
        }
        let size = |placing: &Placing<'_>| {
            placing.entry.file().filter(|_| self.must_write(placing)).map(|file| file.content.size)
        };
        let Source { backend, progress, .. } = *self.source;
        object::for_each_file(
            placings,
            size,
            backend,
            progress,
            || Cursor::new(self.root),
            |cursor, work, placing| {
                let Some(file) = placing.entry.file() else { return Ok(()) };
                self.attempt(placing.entry, self.write_file(cursor, work, placing, file)).map(drop)
            },
        )?;
        for placing in placings.iter().filter(|placing| !placing.entry.is_folder()) {
            match &placing.entry.node {
                _ if !self.must_write(placing) => lock(&self.report).already_there += 1,
                Node::Symlink(target) => {
                    _ = self
                        .attempt(placing.entry, self.make_symlink(&mut cursor, placing, target).map_err(Error::from))?
                }
                _ => {}
            }
        }
        lock(&self.report).folders = folders.len() as u64;
        for (entry, mode) in folders.into_iter().rev().chain(top.map(|top| (top, top.mode))) {
            let finished = cursor.folder(&entry.path).and_then(|dir| {
                self.note_attributes(dir.set_attributes(mode, entry.mtime));
                self.flusher.folder(dir)
            });
            self.attempt(entry, finished.map_err(Error::from))?;
        }
        // What an interrupted restore wrote, and this one left in place, may not be on disk either.
        if lock(&self.report).already_there > 0 {
            self.flusher.everything();
        }
        self.flusher
            .folder(self.root)
            .and_then(|()| self.flusher.flush())
            .map_err(|cause| Error::from(cause).context("cannot flush the destination"))
    }

    fn must_write(&self, placing: &Placing<'_>) -> bool {
        match placing.standing {
            Standing::Same => false,
            Standing::Alike => self.force,
            _ => true,
        }
    }

    /// Says whether it worked. A failure is noted as a problem, unless it would hit every other path too.
    fn attempt(&self, entry: &Entry, outcome: Result<()>) -> Result<bool> {
        match outcome {
            Ok(()) => Ok(true),
            Err(error) if error.is_fatal() => Err(error.context(format!("cannot restore {}", entry.shown()))),
            Err(error) => {
                lock(&self.report).problems.push(Problem::at(&entry.path, error));
                Ok(false)
            }
        }
    }

    fn note_attributes(&self, outcome: io::Result<()>) {
        if outcome.is_err() {
            lock(&self.report).without_attributes += 1;
        }
    }

    fn write_file(
        &self,
        cursor: &mut Cursor<'_>,
        work: &mut Work,
        placing: &Placing<'_>,
        file: &FileNode,
    ) -> Result<()> {
        let Placing { entry, standing } = *placing;
        let (dir, name) = cursor.parent(&entry.path)?;
        let pending = Pending::create(dir, 0o600)?;
        let mut writer = FileWriter::new(pending.file(), Some(file.content.size))?;
        object::read(self.source.backend, self.source.keys, file, &mut writer, work)?;
        self.note_attributes(sys::set_attributes(writer.finish()?, entry.mode, entry.mtime));
        if standing != Standing::Nothing {
            // What is replaced must not be gone from the disk before its replacement is there.
            pending.file().sync_all()?;
        }
        if standing == Standing::OtherFolder {
            dir.remove_tree(name)?;
        }
        self.flusher.file(pending.publish(name, standing != Standing::Nothing)?)?;
        let mut report = lock(&self.report);
        report.files += 1;
        report.bytes += file.content.size;
        Ok(())
    }

    fn make_symlink(&self, cursor: &mut Cursor<'_>, placing: &Placing<'_>, target: &[u8]) -> io::Result<()> {
        let (dir, name) = cursor.parent(&placing.entry.path)?;
        match placing.standing {
            Standing::Nothing => {}
            Standing::OtherFolder => dir.remove_tree(name)?,
            _ => dir.remove_file(name)?,
        }
        dir.create_symlink(name, target)?;
        self.note_attributes(dir.set_symlink_mtime(name, placing.entry.mtime));
        lock(&self.report).symlinks += 1;
        Ok(())
    }
}

/// Leaves a folder that we can write to, and that nobody else can enter unless they will in the end.
fn make_folder(cursor: &mut Cursor<'_>, placing: &Placing<'_>) -> io::Result<()> {
    let (dir, name) = cursor.parent(&placing.entry.path)?;
    if placing.standing == Standing::Other {
        dir.remove_file(name)?;
    }
    if !dir.create_dir(name, 0o700)? {
        let existing = dir.open_dir(name)?;
        // It may belong to someone else, and still let us write.
        let _ = existing.set_mode(Stat::of(&existing)?.mode & placing.entry.mode | 0o700);
    }
    Ok(())
}
