//! Changing the folder. A file is replaced or removed only if it is still what the scan found.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    io,
    sync::Mutex,
};

use super::{
    arrivals::Arrivals,
    content::{Content, Mark},
    merge::Step,
    plan::{Action, Change},
    remote::Remote,
    rights::AT_REST,
    spelling,
    state::Path,
    trial::{self, Safeguard},
};
use crate::{
    Error, ErrorKind, Progress, Result,
    crypto::Tag,
    parallel::lock,
    restore::fill::fill,
    store::{
        entry::{self, Entry, FileNode, Node},
        reader::{Contents, Reader},
        shared::{OWN_FOLDER, overlay::conflict_name},
    },
    sys::{self, Cursor, Dir, FileKind, Flusher, Pending, Stat, Temporary},
};

/// What has become of one change.
#[derive(Clone, Default)]
pub(super) struct Outcome {
    /// Where what was at its path has been moved to.
    pub(super) aside: Option<Path>,
    /// Whether what was at its path is gone from there.
    pub(super) is_vacated: bool,
    /// The mark of what has arrived.
    pub(super) arrived: Option<Mark>,
    pub(super) failure: Option<Error>,
}

pub(super) struct Receiver<'a> {
    root: &'a Dir,
    reader: &'a Reader,
    progress: &'a Progress,
    changes: &'a [&'a Change],
    remote: &'a Remote,
    flusher: Flusher,
    outcomes: Mutex<Vec<Outcome>>,
    /// The folders whose names have changed.
    touched: Mutex<BTreeSet<Path>>,
}

pub(super) fn changed() -> Error {
    Error::new(ErrorKind::Busy, "it changed while it was being synced").with_hint(AT_REST)
}

/// Whether the way is barred by something that another change may yet clear.
pub(super) fn is_blocked(error: &Error) -> bool {
    use io::ErrorKind::{AlreadyExists, DirectoryNotEmpty, IsADirectory, NotADirectory};
    matches!(error.io_kind(), Some(AlreadyExists | DirectoryNotEmpty | IsADirectory | NotADirectory))
}

impl<'a> Receiver<'a> {
    pub(super) fn new(
        root: &'a Dir,
        reader: &'a Reader,
        progress: &'a Progress,
        changes: &'a [&'a Change],
        remote: &'a Remote,
    ) -> Result<Self> {
        let (outcomes, touched) = (Mutex::new(vec![Outcome::default(); changes.len()]), Mutex::default());
        Ok(Self { root, reader, progress, changes, remote, flusher: Flusher::new(root)?, outcomes, touched })
    }

    /// A store with one writer has modes that mean something.
    fn has_modes(&self) -> bool {
        self.remote.ruling.is_none()
    }

    /// Returns once all is on disk. `author` goes into the names of conflict copies, and `shelf` names where
    /// files are set aside.
    pub(super) fn run(self, author: &str, shelf: &str) -> Result<Vec<Outcome>> {
        let arriving = self.changes.iter().filter_map(|change| Some(&change.stored.as_ref()?.1));
        let clashing = spelling::respell(self.root, arriving, &self.remote.shown);
        let clashes = |path: &[u8]| entry::ancestors(path).chain([path]).any(|folder| clashing.contains(folder));
        for (at, change) in self.changes.iter().enumerate() {
            let done = match change.action {
                _ if change.stored.is_some() && clashes(&change.path) => {
                    Err(io::Error::from(io::ErrorKind::AlreadyExists).into())
                }
                Action::Merge(Step::Conflict) => self.keep_as_conflict(at, author),
                Action::Merge(Step::SetAside) if change.content() != Some(&Content::Folder) => self
                    .move_away(at, entry::join(&[OWN_FOLDER, b"/unproved/", shelf.as_bytes()].concat(), &change.path)),
                Action::Retime => self.retime(&mut Cursor::new(self.root), at),
                _ => Ok(()),
            };
            self.attempt(at, done)?;
        }
        self.move_files()?;

        // A file that is wanted at another path stays until it is there: the store's copy may be in transit.
        let ruling = self.remote.ruling.as_ref();
        let wanted = Arrivals::of(self.open().map(|at| self.changes[at]), ruling);
        let waits =
            |at: usize, arrivals: &Arrivals<'_>| !self.outcome(at).is_vacated && arrivals.include(self.changes[at]);
        let (late, early): (Vec<usize>, Vec<usize>) = self.open().partition(|&at| waits(at, &wanted));
        self.apply(&early)?;
        let going: HashSet<Vec<u8>> = late.iter().map(|&at| sys::fold(&self.changes[at].path)).collect();
        let emptied: HashSet<&[u8]> = going.iter().flat_map(|path| entry::ancestors(path)).collect();
        let may_clear = |path: Vec<u8>| {
            emptied.contains(&path[..]) || entry::ancestors(&path).chain([&path[..]]).any(|way| going.contains(way))
        };
        let failed = |&at: &usize| {
            self.outcome(at)
                .failure
                .is_some_and(|error| !is_blocked(&error) || !may_clear(sys::fold(&self.changes[at].path)))
        };
        let unfetched = Arrivals::of(early.iter().filter(|at| failed(at)).map(|&at| self.changes[at]), ruling);
        let mut again: Vec<usize> = late.into_iter().filter(|&at| !waits(at, &unfetched)).collect();
        again.extend(
            early.iter().filter(|&&at| lock(&self.outcomes)[at].failure.take_if(|error| is_blocked(error)).is_some()),
        );
        again.sort_unstable();
        self.apply(&again)?;
        self.flush().map_err(|cause| Error::from(cause).context("cannot flush the folder"))?;
        Ok(std::mem::take(&mut lock(&self.outcomes)))
    }

    fn outcome(&self, at: usize) -> Outcome {
        lock(&self.outcomes)[at].clone()
    }

    /// The changes that are neither done nor given up.
    fn open(&self) -> impl Iterator<Item = usize> {
        (0..self.changes.len()).filter(|&at| {
            let outcome = self.outcome(at);
            let is_done =
                if self.changes[at].stored.is_some() { outcome.arrived.is_some() } else { outcome.is_vacated };
            !is_done && outcome.failure.is_none()
        })
    }

    /// A failure concerns only its path, unless it would hit every other too.
    fn attempt(&self, at: usize, done: Result<()>) -> Result<()> {
        match done {
            Err(error) if error.is_fatal() => {
                return Err(error.context(format!("cannot receive {}", crate::text::escape(&self.changes[at].path))));
            }
            Err(error) => lock(&self.outcomes)[at].failure = Some(error),
            Ok(()) => {}
        }
        lock(&self.touched).insert(entry::parent(&self.changes[at].path).unwrap_or_default().into());
        Ok(())
    }

    /// The last look before what the scan found at a path is replaced or removed.
    fn check_unchanged(&self, dir: &Dir, at: usize) -> Result<()> {
        trial::step()?;
        let change = self.changes[at];
        let is_as_found = |stat: Stat| match change.content() {
            Some(Content::Folder) => stat.kind == FileKind::Folder,
            _ => change.local.as_ref().is_some_and(|found| found.mark == Mark::of(&stat)),
        };
        if change.content() != Some(&Content::Folder) {
            dir.check_unheld(entry::name(&change.path))?;
        }
        let is_unchanged = dir.stat(entry::name(&change.path))?.is_some_and(is_as_found);
        if is_unchanged || !trial::keeps(Safeguard::LastLook) { Ok(()) } else { Err(changed()) }
    }

    /// Makes the folders above `path`, and returns the one that holds it.
    fn make_way<'c>(&self, cursor: &'c mut Cursor<'_>, path: &[u8]) -> io::Result<&'c Dir> {
        let parent = entry::parent(path).unwrap_or_default();
        if cursor.folder(parent).is_err() {
            for folder in entry::ancestors(path).collect::<Vec<_>>().into_iter().rev().skip(1) {
                let (dir, name) = cursor.parent(folder)?;
                if dir.create_dir(name, 0o777)? {
                    lock(&self.touched).insert(entry::parent(folder).unwrap_or_default().into());
                }
            }
        }
        cursor.folder(parent)
    }

    /// Renames what is at the path of a change to `to`, which must be free. Returns its mark there.
    fn rename(&self, at: usize, to: &[u8]) -> Result<Mark> {
        let (change, mut from, mut into) = (self.changes[at], Cursor::new(self.root), Cursor::new(self.root));
        let ((dir, name), new_dir) = (from.parent(&change.path)?, self.make_way(&mut into, to)?);
        self.check_unchanged(dir, at)?;
        dir.move_to(name, new_dir, entry::name(to))?;
        lock(&self.outcomes)[at].is_vacated = true;
        lock(&self.touched).extend([&change.path, to].map(|path| entry::parent(path).unwrap_or_default().into()));
        let (found, now) = (change.local.as_ref().map(|found| found.lasting_mark()), mark_at(new_dir, to)?);
        // Renaming has changed the ctime, so the rest must show that nothing else has.
        let is_same = found.is_some_and(|found| found != found.doubted() && found.doubted() == now.doubted());
        Ok(if is_same { now } else { now.doubted() })
    }

    fn move_away(&self, at: usize, to: Path) -> Result<()> {
        self.rename(at, &to)?;
        lock(&self.outcomes)[at].aside = Some(to);
        Ok(())
    }

    fn keep_as_conflict(&self, at: usize, author: &str) -> Result<()> {
        let (change, mut copy) = (self.changes[at], self.changes[at].path.clone());
        let node = change.content().map_or(Node::Folder, Content::node);
        loop {
            copy = entry::join(
                entry::parent(&copy).unwrap_or_default(),
                &conflict_name(entry::name(&copy), author, &node),
            );
            match self.move_away(at, copy.clone()) {
                Err(taken) if taken.io_kind() == Some(io::ErrorKind::AlreadyExists) => {}
                moved => {
                    let hint = "rename your version, and the store's then comes in";
                    return moved.map_err(|error| match error.io_kind() {
                        Some(io::ErrorKind::ResourceBusy) => error,
                        _ => error.context("cannot keep it as a conflict copy").with_hint(hint),
                    });
                }
            }
        }
    }

    fn retime(&self, cursor: &mut Cursor<'_>, at: usize) -> Result<()> {
        let Some((_, entry)) = &self.changes[at].stored else { return Ok(()) };
        let (dir, name) = cursor.parent(&entry.path)?;
        let (file, _) = dir.open_file(name)?;
        self.check_unchanged(dir, at)?;
        // Only its owner may, and the time alone is not worth a complaint.
        let _ = sys::set_mtime(&file, entry.mtime);
        lock(&self.outcomes)[at].arrived = Some(Mark::of(&Stat::of(&file)?).doubted());
        Ok(())
    }

    /// Renames each file that leaves one path to a free one at which the same arrives, rather than fetch it.
    fn move_files(&self) -> Result<()> {
        // Only within a label. A lower writer could otherwise get a higher file by naming its digest.
        let within = |label: Option<Tag>| label.filter(|_| self.remote.ruling.is_some());
        let mut leaving: HashMap<_, Vec<usize>> = HashMap::new();
        for at in self.open().filter(|&at| !self.outcome(at).is_vacated) {
            if let Some(content @ Content::File { digest, .. }) = self.changes[at].content() {
                leaving.entry((*digest, content.mode(), within(self.changes[at].label))).or_default().push(at);
            }
        }
        let open: Vec<usize> = self.open().filter(|_| !leaving.is_empty()).collect();
        for to in open.into_iter().filter(|&to| self.changes[to].local.is_none() || self.outcome(to).is_vacated) {
            let Some(content @ Content::File { digest, .. }) = self.changes[to].stored_content() else { continue };
            let label = within(self.changes[to].stored.as_ref().map(|(tag, _)| *tag));
            let Some(from) = leaving.get_mut(&(digest, content.mode(), label)).and_then(Vec::pop) else { continue };
            match self.rename(from, &self.changes[to].path) {
                Ok(mark) => lock(&self.outcomes)[to].arrived = Some(mark),
                Err(error) if error.is_fatal() => return Err(error),
                // Fetching it will show what is wrong.
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// `positions` are in path order.
    fn apply(&self, positions: &[usize]) -> Result<()> {
        let mut cursor = Cursor::new(self.root);
        for &at in positions.iter().rev().filter(|&&at| !self.outcome(at).is_vacated) {
            let (old, new) = (self.changes[at].content(), self.changes[at].stored_content());
            // Anything else is replaced in one step.
            if old.is_some_and(|old| new.is_none_or(|new| *old == Content::Folder || new == Content::Folder)) {
                self.attempt(at, self.remove(&mut cursor, at))?;
            }
        }
        // Windows removes no folder that is open.
        drop(cursor);
        self.prune();
        let arriving = positions.iter().filter(|&&at| self.outcome(at).failure.is_none());
        let arriving: Vec<(usize, &Entry)> =
            arriving.filter_map(|&at| Some((at, &self.changes[at].stored.as_ref()?.1))).collect();
        self.make_all(arriving.iter().filter(|(_, entry)| entry.is_folder()))?;
        self.reader.for_each(
            &arriving,
            |(_, entry)| entry.file(),
            self.progress,
            || Cursor::new(self.root),
            |cursor, &(at, entry), file, contents| self.attempt(at, self.write(cursor, at, entry, file, contents)),
        )?;
        // Last, since on Windows a symlink must know whether it leads to a folder.
        self.make_all(arriving.iter().filter(|(_, entry)| matches!(entry.node, Node::Symlink(_))))?;
        self.prune();
        Ok(())
    }

    fn make_all<'e>(&self, mut arriving: impl Iterator<Item = &'e (usize, &'e Entry)>) -> Result<()> {
        let mut cursor = Cursor::new(self.root);
        arriving.try_for_each(|&(at, entry)| self.attempt(at, self.make(&mut cursor, at, entry)))
    }

    fn remove(&self, cursor: &mut Cursor<'_>, at: usize) -> Result<()> {
        let change = self.changes[at];
        let (dir, name) = cursor.parent(&change.path)?;
        self.check_unchanged(dir, at)?;
        match change.content() {
            Some(Content::Folder) => match dir.remove_dir(name).map_err(Error::from) {
                // It stays for the sake of what is in it.
                Err(filled) if is_blocked(&filled) => {}
                removed => removed?,
            },
            _ => dir.remove_file(name)?,
        }
        lock(&self.outcomes)[at].is_vacated = true;
        Ok(())
    }

    /// Removes the folders that were there only for what has gone, or has failed to come.
    fn prune(&self) {
        let is_empty_handed =
            |outcome: &Outcome| outcome.arrived.is_none() && (outcome.is_vacated || outcome.failure.is_some());
        let left: Vec<bool> = lock(&self.outcomes).iter().map(is_empty_handed).collect();
        let above = self
            .changes
            .iter()
            .zip(left)
            .filter(|(_, is_left)| *is_left)
            .flat_map(|(change, _)| entry::ancestors(&change.path));
        let is_listed = |path: &[u8]| {
            let shown = &self.remote.shown;
            shown.binary_search_by(|listed| (*listed.entry.path).cmp(path)).is_ok_and(|at| shown[at].entry.is_folder())
        };
        for folder in
            above.collect::<BTreeSet<_>>().into_iter().rev().filter(|folder| !folder.is_empty() && !is_listed(folder))
        {
            if Cursor::new(self.root).parent(folder).and_then(|(dir, name)| dir.remove_dir(name)).is_ok() {
                lock(&self.touched).insert(entry::parent(folder).unwrap_or_default().into());
            }
        }
    }

    fn replaces(&self, at: usize) -> bool {
        self.changes[at].local.is_some() && !self.outcome(at).is_vacated
    }

    /// Makes a folder or a symlink.
    fn make(&self, cursor: &mut Cursor<'_>, at: usize, entry: &Entry) -> Result<()> {
        trial::step()?;
        let (dir, name) = (self.make_way(cursor, &entry.path)?, entry::name(&entry.path));
        let mark = match &entry.node {
            Node::Symlink(target) => {
                let link = Temporary::symlink(dir, target)
                    .map_err(|cause| Error::from(cause).context("cannot make the symlink"))?;
                if self.replaces(at) {
                    self.check_unchanged(dir, at)?;
                }
                link.rename(name, self.replaces(at))?;
                let _ = dir.set_symlink_mtime(name, entry.mtime);
                mark_at(dir, &entry.path)?
            }
            _ => dir.create_dir(name, 0o777).and_then(|_| dir.open_dir(name)).map(|_| Mark::default())?,
        };
        lock(&self.outcomes)[at].arrived = Some(mark);
        Ok(())
    }

    fn write(
        &self,
        cursor: &mut Cursor<'_>,
        at: usize,
        entry: &Entry,
        file: &FileNode,
        contents: Contents<'_>,
    ) -> Result<()> {
        trial::step()?;
        let (dir, name) = (self.make_way(cursor, &entry.path)?, entry::name(&entry.path));
        let is_executable = entry.mode & 0o100 != 0;
        // What is bound to fail does so before it is fetched, and before a temporary file wakes a watcher.
        let there = dir.stat(name)?;
        match there {
            Some(_) if !self.replaces(at) => return Err(io::Error::from(io::ErrorKind::AlreadyExists).into()),
            Some(old) if old.kind == FileKind::File => dir.check_unheld(name)?,
            _ => {}
        }
        let old = there.filter(|old| old.kind == FileKind::File && !self.has_modes());
        let mode = match old {
            // Whoever has made a file private here means it to stay so.
            Some(old) if is_executable => old.mode & 0o777 | (old.mode & 0o444) >> 2,
            Some(old) => old.mode & 0o666,
            None if self.has_modes() => entry.mode & 0o777,
            None => {
                if is_executable {
                    0o777
                } else {
                    0o666
                }
            }
        };
        let pending = match old {
            Some(_) => Pending::create_in_place_of(dir, name, mode)?,
            None => Pending::create(dir, mode)?,
        };
        let (written, len) = (pending.file(), fill(pending.file(), file, contents)?);
        // Some file systems have neither, and the record allows for that.
        let _ = if old.is_some() {
            sys::set_attributes(written, mode, entry.mtime)
        } else {
            sys::set_mtime(written, entry.mtime)
        };
        let whole = Stat::of(written)?;
        if self.replaces(at) {
            let new = pending.complete(len)?;
            self.check_unchanged(dir, at)?;
            new.rename(name, true)?;
        } else {
            pending.publish_among_many(len, name, &self.flusher)?;
        }
        // Someone may have edited it already.
        let now = mark_at(dir, &entry.path)?;
        let is_ours = (now.size, now.mtime) == (whole.size, whole.mtime);
        lock(&self.outcomes)[at].arrived = Some(if is_ours { now } else { now.doubted() });
        trial::step()
    }

    fn flush(&self) -> io::Result<()> {
        let mut cursor = Cursor::new(self.root);
        for path in lock(&self.touched).iter() {
            match cursor.folder(path) {
                Err(pruned) if Dir::is_absent(&pruned) || sys::is_refused_name(&pruned) => {}
                dir => self.flusher.folder(dir?)?,
            }
        }
        self.flusher.flush()
    }
}

fn mark_at(dir: &Dir, path: &[u8]) -> io::Result<Mark> {
    Ok(dir.stat(entry::name(path))?.map(|stat| Mark::of(&stat)).unwrap_or_default())
}
