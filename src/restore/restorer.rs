//! Writing entries into a folder, and never outside it.

use std::{
    collections::{BTreeMap, HashSet},
    io,
    path::PathBuf,
    sync::Mutex,
};

use super::{
    RestoreOptions, RestoreReport,
    destination::{Placing, Standing},
    extras::Extras,
    fill::fill,
    folder::Source,
    metadata::{self, Dresser},
};
use crate::{
    Error, ErrorKind, Result,
    parallel::lock,
    store::{
        Problem,
        entry::{Entry, FileNode, Node},
        reader::Contents,
    },
    sys::{self, Cursor, Dir, Flusher, Pending, Stat, Temporary},
};

pub(super) struct Restorer<'a> {
    source: &'a Source<'a>,
    root: &'a Dir,
    flusher: Flusher,
    options: &'a RestoreOptions,
    dresser: Dresser,
    report: Mutex<RestoreReport>,
}

impl<'a> Restorer<'a> {
    pub(super) fn new(
        source: &'a Source<'a>,
        root: &'a Dir,
        options: &'a RestoreOptions,
        report: RestoreReport,
    ) -> io::Result<Self> {
        Ok(Self {
            source,
            root,
            flusher: Flusher::new(root)?,
            options,
            dresser: Dresser::new(options.force),
            report: Mutex::new(report),
        })
    }

    /// Folders first and private, symlinks after the files, deletions once
    /// all else is on disk, and the modes of folders last, deepest first.
    pub(super) fn run(
        self,
        placings: &[Placing<'_>],
        top: Option<&Entry>,
        extras: Option<Extras<'_>>,
    ) -> Result<RestoreReport> {
        let folders = self.make_folders(placings)?;
        let links = metadata::links(placings, |placing| self.must_write(placing));
        let to_write =
            placings.iter().enumerate().filter(|(at, placing)| self.must_write(placing) && !links.contains_key(at));
        self.write(&to_write.map(|(_, placing)| placing).collect::<Vec<_>>())?;
        self.make_links(placings, &links)?;
        self.note_already_there(placings);
        if let Some(extras) = extras {
            self.deal_with(&extras, placings)?;
        }
        self.finish_folders(folders.into_iter().rev().chain(top.map(|top| (top, None))))?;
        self.flush()?;
        let mut report = std::mem::take(&mut *lock(&self.report));
        report.dropped = lock(&self.dresser.dropped).clone();
        report.problems.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(report)
    }

    /// Returns those that are there now, each with the mode that it may not exceed, if any.
    fn make_folders<'e>(&self, placings: &[Placing<'e>]) -> Result<Vec<(&'e Entry, Option<u16>)>> {
        let (mut cursor, mut folders) = (Cursor::new(self.root), Vec::new());
        for placing in placings.iter().filter(|placing| placing.entry.is_folder()) {
            if self.attempt(placing.entry, make_folder(&mut cursor, placing))? {
                folders.push(match placing.standing {
                    Standing::SharedFolder(mode) if !self.options.force => (placing.entry, Some(mode)),
                    _ => (placing.entry, None),
                });
            }
        }
        lock(&self.report).folders = folders.len() as u64;
        Ok(folders)
    }

    fn write(&self, placings: &[&Placing<'_>]) -> Result<()> {
        self.write_files(placings)?;
        let mut cursor = Cursor::new(self.root);
        for placing in placings {
            if let Node::Symlink(target) = &placing.entry.node {
                self.attempt(placing.entry, self.make_symlink(&mut cursor, placing, target))?;
            }
        }
        Ok(())
    }

    fn write_files(&self, placings: &[&Placing<'_>]) -> Result<()> {
        let (Source { reader, progress, .. }, cursor) = (self.source, || Cursor::new(self.root));
        reader.for_each(
            placings,
            |placing| placing.entry.file(),
            progress,
            cursor,
            |cursor, placing, file, contents| {
                self.attempt(placing.entry, self.write_file(cursor, placing, file, contents)).map(drop)
            },
        )
    }

    /// Where a link cannot be made, the name gets a copy.
    fn make_links(&self, placings: &[Placing<'_>], links: &BTreeMap<usize, usize>) -> Result<()> {
        let failed: HashSet<PathBuf> =
            lock(&self.report).problems.iter().filter_map(|problem| problem.path.clone()).collect();
        let (mut from, mut to, mut copies) = (Cursor::new(self.root), Cursor::new(self.root), Vec::new());
        for (placing, first) in links.iter().map(|(&at, &first)| (&placings[at], placings[first].entry)) {
            let mut link = || {
                let ((old_dir, old), (dir, name)) = (from.parent(&first.path)?, to.parent(&placing.entry.path)?);
                match placing.standing {
                    Standing::Nothing => old_dir.link(old, dir, name),
                    standing => replace(dir, name, standing, Temporary::link(dir, old_dir, old)?),
                }
            };
            if failed.contains(&first.path_buf()) || link().is_err() {
                copies.push(placing);
                continue;
            }
            let mut report = lock(&self.report);
            *if first.file().is_some() { &mut report.files } else { &mut report.symlinks } += 1;
            report.bytes = report.bytes.saturating_add(placing.entry.size());
        }
        lock(&self.dresser.dropped).links += copies.len() as u64;
        self.write(&copies)
    }

    fn note_already_there(&self, placings: &[Placing<'_>]) {
        let mut cursor = Cursor::new(self.root);
        for placing in placings.iter().filter(|placing| !placing.entry.is_folder() && !self.must_write(placing)) {
            lock(&self.report).already_there += 1;
            if self.options.as_sealed {
                self.note_attributes(self.dress_in_place(&mut cursor, placing.entry));
            }
        }
    }

    /// What has further names may have them outside the destination, so it is left as it is.
    fn dress_in_place(&self, cursor: &mut Cursor<'_>, entry: &Entry) -> io::Result<()> {
        let (dir, name) = cursor.parent(&entry.path)?;
        let opened = entry.file().map(|_| dir.open_file(name)).transpose()?;
        let is_linked = opened
            .as_ref()
            .map_or_else(|| dir.stat(name), |(_, stat)| Ok(Some(*stat)))?
            .is_some_and(|stat| stat.is_linked);
        let is_marked = entry.extras.as_ref().is_some_and(|extras| extras.link.is_some());
        lock(&self.dresser.dropped).links += u64::from(is_linked || is_marked);
        match opened {
            _ if is_linked => Ok(()),
            Some((file, _)) => self.dresser.dress_file(&file, entry, true),
            None => self.dresser.dress_symlink(dir, name, entry, true),
        }
    }

    /// Counts what the store lacks, and deletes it if that was asked for and nothing is amiss.
    fn deal_with(&self, extras: &Extras<'_>, placings: &[Placing<'_>]) -> Result<()> {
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
    fn check_unread(&self, placings: &[Placing<'_>]) -> Result<()> {
        let unread: Vec<&Entry> =
            placings.iter().filter(|placing| !self.must_write(placing)).map(|placing| placing.entry).collect();
        let Source { reader, progress, .. } = self.source;
        reader.for_each(
            &unread,
            |entry| entry.file(),
            progress,
            || (),
            |(), entry, file, contents| self.attempt(entry, contents.write_to(file, &mut io::sink())).map(drop),
        )
    }

    fn finish_folders<'e>(&self, folders: impl Iterator<Item = (&'e Entry, Option<u16>)>) -> Result<()> {
        let mut cursor = Cursor::new(self.root);
        for (entry, limit) in folders {
            let finished = cursor.folder(&entry.path).and_then(|dir| {
                self.note_attributes(self.dresser.dress_folder(dir, entry, limit, self.options.as_sealed));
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
        placing: &Placing<'_>,
        file: &FileNode,
        contents: Contents<'_>,
    ) -> Result<()> {
        let Placing { entry, standing } = *placing;
        let (dir, name) = cursor.parent(&entry.path).map_err(about_way)?;
        let pending = match standing {
            Standing::Nothing => Pending::create(dir, sys::first_mode(entry.mode, 0o600))?,
            _ => Pending::create_in_place_of(dir, name, sys::first_mode(entry.mode, 0o600))?,
        };
        let (written, len) = (pending.file(), fill(pending.file(), file, contents)?);
        let taken = self.dresser.dress_file(written, entry, self.options.as_sealed);
        // Where there are no modes, setting one mostly succeeds and does nothing.
        let is_ignored = !dir.is_local() && !sys::IS_WINDOWS && Stat::of(written)?.mode != entry.mode & 0o1777;
        self.note_attributes(if is_ignored { Err(io::ErrorKind::Unsupported.into()) } else { taken });
        match standing {
            Standing::Nothing => pending.publish_among_many(len, name, &self.flusher).map_err(about_name)?,
            _ => replace(dir, name, standing, pending.complete(len)?)?,
        }
        let mut report = lock(&self.report);
        report.files += 1;
        report.bytes = report.bytes.saturating_add(file.size);
        Ok(())
    }

    fn make_symlink(&self, cursor: &mut Cursor<'_>, placing: &Placing<'_>, target: &[u8]) -> Result<()> {
        let (dir, name) = cursor.parent(&placing.entry.path)?;
        match placing.standing {
            Standing::Nothing => dir.create_symlink(name, target).map_err(about_symlink)?,
            standing => replace(dir, name, standing, Temporary::symlink(dir, target).map_err(about_symlink)?)?,
        }
        self.note_attributes(self.dresser.dress_symlink(dir, name, placing.entry, self.options.as_sealed));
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

/// The folder above a path is missing if its own name was refused.
fn about_way(cause: io::Error) -> Error {
    if cause.kind() == io::ErrorKind::InvalidFilename { about_name(cause) } else { cause.into() }
}

fn about_symlink(cause: io::Error) -> Error {
    let hint = match sys::IS_WINDOWS {
        true => "`treeseal ls` shows where each symlink points",
        false => "exFAT and most cloud mounts have no symlinks; `treeseal ls` shows where each points",
    };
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
    if !dir.create_dir(name, sys::first_mode(placing.entry.mode, 0o700)).map_err(about_name)? {
        let existing = dir.open_dir(name)?;
        // It may belong to someone else, and still let us write.
        let _ = existing.set_mode(Stat::of(&existing)?.mode & placing.entry.mode | 0o700);
    }
    Ok(())
}
