//! Writing entries into a folder, and never outside it.

use std::{io, sync::Mutex};

use super::{
    RestoreOptions, RestoreReport,
    destination::{Placing, Standing},
    extras::Extras,
    folder::Source,
};
use crate::{
    Error, ErrorKind, Result,
    parallel::lock,
    sealed::Work,
    store::{
        Problem,
        entry::{Entry, FileNode, Node},
        object,
    },
    sys::{self, Cursor, Dir, FileWriter, Flusher, Pending, Stat, Temporary},
};

pub(super) struct Restorer<'a> {
    source: &'a Source<'a>,
    root: &'a Dir,
    flusher: Flusher,
    options: &'a RestoreOptions,
    report: Mutex<RestoreReport>,
}

impl<'a> Restorer<'a> {
    pub(super) fn new(
        source: &'a Source<'a>,
        root: &'a Dir,
        options: &'a RestoreOptions,
        report: RestoreReport,
    ) -> io::Result<Self> {
        Ok(Self { source, root, flusher: Flusher::new(root)?, options, report: Mutex::new(report) })
    }

    /// Folders first and private, symlinks after all that could be led astray by one, deletions once
    /// all else is on disk, and the modes of folders last, deepest first.
    pub(super) fn run(
        self,
        placings: &mut [Placing<'_>],
        top: Option<&Entry>,
        extras: Option<Extras<'_>>,
    ) -> Result<RestoreReport> {
        let folders = self.make_folders(placings)?;
        self.write_files(placings)?;
        self.make_symlinks(placings)?;
        if let Some(extras) = extras {
            self.deal_with(&extras, placings)?;
        }
        self.finish_folders(folders.into_iter().rev().chain(top.map(|top| (top, top.mode))))?;
        self.flush()?;
        let mut report = std::mem::take(&mut *lock(&self.report));
        report.problems.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(report)
    }

    /// Returns those that are there now, each with the mode that it gets in the end.
    fn make_folders<'e>(&self, placings: &[Placing<'e>]) -> Result<Vec<(&'e Entry, u16)>> {
        let (mut cursor, mut folders) = (Cursor::new(self.root), Vec::new());
        for placing in placings.iter().filter(|placing| placing.entry.is_folder()) {
            if self.attempt(placing.entry, make_folder(&mut cursor, placing))? {
                folders.push(match placing.standing {
                    Standing::SharedFolder(mode) if !self.options.force => (placing.entry, placing.entry.mode & mode),
                    _ => (placing.entry, placing.entry.mode),
                });
            }
        }
        lock(&self.report).folders = folders.len() as u64;
        Ok(folders)
    }

    fn write_files(&self, placings: &mut [Placing<'_>]) -> Result<()> {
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
        )
    }

    fn make_symlinks(&self, placings: &[Placing<'_>]) -> Result<()> {
        let mut cursor = Cursor::new(self.root);
        for placing in placings.iter().filter(|placing| !placing.entry.is_folder()) {
            match &placing.entry.node {
                _ if !self.must_write(placing) => lock(&self.report).already_there += 1,
                Node::Symlink(target) => {
                    _ = self.attempt(placing.entry, self.make_symlink(&mut cursor, placing, target))?
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Counts what the store lacks, and deletes it if that was asked for and nothing is amiss.
    fn deal_with(&self, extras: &Extras<'_>, placings: &mut [Placing<'_>]) -> Result<()> {
        let found = extras.find(self.root, placings);
        lock(&self.report).extra = found.paths.len() as u64;
        if !self.options.delete || self.has_problems() {
            return Ok(());
        }
        lock(&self.report).problems.extend(found.problems);
        self.check_unread(placings)?;
        if found.paths.is_empty() || self.has_problems() {
            return Ok(());
        }
        // An extra file may be a restored one under its earlier name.
        self.flusher.everything()?;
        self.flush()?;
        let (deleted, problems) = extras.delete(self.root, &found.paths, &self.flusher);
        let mut report = lock(&self.report);
        report.deleted = deleted;
        report.problems.extend(problems);
        Ok(())
    }

    fn has_problems(&self) -> bool {
        !lock(&self.report).problems.is_empty()
    }

    /// Reads the objects of the files that were there already.
    fn check_unread(&self, placings: &mut [Placing<'_>]) -> Result<()> {
        let size = |placing: &Placing<'_>| {
            placing.entry.file().filter(|_| !self.must_write(placing)).map(|file| file.content.size)
        };
        let Source { backend, keys, progress, .. } = *self.source;
        object::for_each_file(
            placings,
            size,
            backend,
            progress,
            || (),
            |(), work, placing| {
                let Some(file) = placing.entry.file() else { return Ok(()) };
                self.attempt(placing.entry, object::read(backend, keys, file, &mut io::sink(), work)).map(drop)
            },
        )
    }

    fn finish_folders<'e>(&self, folders: impl Iterator<Item = (&'e Entry, u16)>) -> Result<()> {
        let mut cursor = Cursor::new(self.root);
        for (entry, mode) in folders {
            let finished = cursor.folder(&entry.path).and_then(|dir| {
                self.note_attributes(dir.set_attributes(mode, entry.mtime));
                self.flusher.folder(dir)
            });
            self.attempt(entry, finished.map_err(Error::from))?;
        }
        Ok(())
    }

    fn flush(&self) -> Result<()> {
        let flush = || {
            // What an interrupted restore wrote, and this one left in place, may not be on disk either.
            if lock(&self.report).already_there > 0 {
                self.flusher.everything()?;
            }
            self.flusher.folder(self.root)?;
            self.flusher.flush()
        };
        flush().map_err(|cause| Error::from(cause).context("cannot flush the destination"))
    }

    fn must_write(&self, placing: &Placing<'_>) -> bool {
        match placing.standing {
            Standing::Same => false,
            Standing::Alike => self.options.force,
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
        let (written, len) = writer.finish()?;
        let taken = sys::set_attributes(written, entry.mode, entry.mtime);
        // Where there are no modes, setting one mostly succeeds and does nothing.
        let is_ignored = !dir.is_local() && Stat::of(written)?.mode != entry.mode & 0o1777;
        self.note_attributes(if is_ignored { Err(io::ErrorKind::Unsupported.into()) } else { taken });
        match standing {
            Standing::Nothing => pending.publish_among_many(len, name, &self.flusher).map_err(about_name)?,
            _ => replace(dir, name, standing, pending.complete(len)?)?,
        }
        let mut report = lock(&self.report);
        report.files += 1;
        report.bytes += file.content.size;
        Ok(())
    }

    fn make_symlink(&self, cursor: &mut Cursor<'_>, placing: &Placing<'_>, target: &[u8]) -> Result<()> {
        let (dir, name) = cursor.parent(&placing.entry.path)?;
        match placing.standing {
            Standing::Nothing => dir.create_symlink(name, target).map_err(about_symlink)?,
            standing => replace(dir, name, standing, Temporary::symlink(dir, target).map_err(about_symlink)?)?,
        }
        self.note_attributes(dir.set_symlink_mtime(name, placing.entry.mtime));
        lock(&self.report).symlinks += 1;
        Ok(())
    }
}

/// What stands at `name` goes only now that the `new` one is whole.
fn replace(dir: &Dir, name: &[u8], standing: Standing, new: Temporary<'_>) -> io::Result<()> {
    if standing == Standing::OtherFolder {
        dir.remove_tree(name)?;
    }
    new.rename(name, true)
}

fn about_name(cause: io::Error) -> Error {
    if !sys::is_refused_name(&cause) {
        return cause.into();
    }
    Error::new(ErrorKind::Io, format!("the file system does not take this name ({})", Error::from(cause)))
        .with_hint("restore it to another file system, or get a file with `treeseal cat STORE PATH > NAME`")
}

fn about_symlink(cause: io::Error) -> Error {
    let hint = "exFAT and most cloud mounts have no symlinks; `treeseal ls` shows where each points";
    match Error::from(cause).context("cannot make the symlink") {
        fatal if fatal.is_fatal() => fatal,
        other => other.with_hint(hint),
    }
}

/// Leaves a folder that we can write to, and that nobody else can enter unless they will in the end.
fn make_folder(cursor: &mut Cursor<'_>, placing: &Placing<'_>) -> Result<()> {
    let (dir, name) = cursor.parent(&placing.entry.path)?;
    if placing.standing == Standing::Other {
        dir.remove_file(name)?;
    }
    if !dir.create_dir(name, 0o700).map_err(about_name)? {
        let existing = dir.open_dir(name)?;
        // It may belong to someone else, and still let us write.
        let _ = existing.set_mode(Stat::of(&existing)?.mode & placing.entry.mode | 0o700);
    }
    Ok(())
}
