//! Walking the source, in parallel and by folder handles.

use std::{
    collections::HashMap,
    io,
    sync::{Condvar, Mutex, PoisonError},
};

use fixedbitset::FixedBitSet;

use super::{
    describe::{self, Name, Owners},
    item::{Item, LeftOut},
    job::Job,
    source::Source,
};
use crate::{
    Error, ErrorKind, Progress, Result,
    parallel::{self, lock},
    policy::{Excludes, Labeller},
    sealed::MAX_SIZE,
    store::{
        Problem,
        entry::{self, Author, Entry, FileNode, MAX_DEPTH, MAX_PATH, Node},
        memory::SYNC_STATE,
        settings::Leaving,
        shared::OWN_FOLDER,
        stamp::Stamper,
    },
    sys::{self, Cursor, Dir, FileKind, Mount, Stat, Time},
    text,
};

pub(super) struct Scan {
    /// In path order.
    pub(super) items: Vec<Item>,
    /// Paths at and beneath which the store's version is kept. Sorted.
    pub(super) unreadable: Vec<Box<[u8]>>,
    pub(super) left_out: LeftOut,
    pub(super) used_rules: FixedBitSet,
    pub(super) used_excludes: FixedBitSet,
    /// The folders on which something is mounted. Sorted.
    pub(super) mounts: Vec<Vec<u8>>,
    linked: Vec<Name>,
    owners: Owners,
}

impl Scan {
    fn empty(labeller: &Labeller<'_>) -> Self {
        Self {
            items: Vec::new(),
            unreadable: Vec::new(),
            left_out: LeftOut::default(),
            used_rules: labeller.no_rules(),
            used_excludes: FixedBitSet::new(),
            mounts: Vec::new(),
            linked: Vec::new(),
            owners: Owners::default(),
        }
    }

    /// Rekeying is sealing with a source of which nothing can be read.
    pub(super) fn nothing_readable(labeller: &Labeller<'_>) -> Self {
        Self { unreadable: vec![Box::default()], ..Self::empty(labeller) }
    }

    /// `changed` is when the path last changed, if that is known.
    fn cannot_read(&mut self, path: Box<[u8]>, changed: Option<Time>, cause: io::Error) {
        if cause.kind() != io::ErrorKind::NotFound {
            self.left_out.unseen_since = self.left_out.unseen_since.max(Some(changed.unwrap_or_else(Time::now)));
        }
        self.left_out.note_unreadable(&path, cause.into());
        self.unreadable.push(path);
    }

    /// Moves all of `other` here.
    fn absorb(&mut self, other: &mut Self) {
        self.items.append(&mut other.items);
        self.unreadable.append(&mut other.unreadable);
        self.left_out.excluded.append(&mut other.left_out.excluded);
        self.left_out.special.append(&mut other.left_out.special);
        self.left_out.vanished.append(&mut other.left_out.vanished);
        self.left_out.problems.append(&mut other.left_out.problems);
        self.left_out.pseudo.append(&mut other.left_out.pseudo);
        self.left_out.unseen_since = self.left_out.unseen_since.max(other.left_out.unseen_since);
        self.mounts.append(&mut other.mounts);
        self.linked.append(&mut other.linked);
        self.used_rules.union_with(&other.used_rules);
        self.used_excludes.union_with(&other.used_excludes);
    }
}

impl LeftOut {
    pub(super) fn note_unreadable(&mut self, path: &[u8], error: Error) {
        match error.io_kind() {
            Some(io::ErrorKind::NotFound) => self.vanished.push(sys::path_of(path).to_owned()),
            _ => self.problems.push(Problem::at(path, error.context("not sealed"))),
        }
    }
}

/// A folder that has been seen but not listed.
struct Folder {
    path: Box<[u8]>,
    stat: Stat,
    depth: usize,
    rule: Option<usize>,
}

struct Queue {
    waiting: Vec<Folder>,
    /// Threads that are listing a folder, and so may find more.
    busy: usize,
    failed: bool,
}

struct Scanner<'a> {
    labeller: &'a Labeller<'a>,
    settings: &'a Leaving,
    stamper: &'a Stamper,
    author: Author,
    excludes: Excludes,
    /// By path within the source; `None` where the system has no table of them.
    mounts: Option<HashMap<&'a [u8], &'a Mount>>,
    top_device: u64,
    progress: &'a Progress,
    all: Mutex<Scan>,
}

pub(super) fn scan(job: &Job<'_>, source: &Source) -> Result<Scan> {
    let (labeller, settings, progress) = (&job.labeller, &job.base.chosen.settings.leaving, &job.options.progress);
    let stat = Stat::of(&source.dir).map_err(|cause| Error::io("read", &source.path, cause))?;
    let top = Folder { path: Box::default(), stat, depth: 0, rule: None };
    let (queue, wake) = (Mutex::new(Queue { waiting: vec![top], busy: 0, failed: false }), Condvar::new());
    let mounts = source.mounts.beneath(&source.resolved).map(|(path, mount)| (sys::bytes(path), mount));
    let scanner = Scanner {
        labeller,
        settings,
        stamper: &job.stamper,
        author: job.author,
        excludes: Excludes::new(&settings.excludes)?,
        mounts: source.mounts.is_known().then(|| mounts.collect()),
        top_device: stat.device,
        progress,
        all: Mutex::new(Scan::empty(labeller)),
    };
    if scanner.mount_at(b"").is_some() {
        lock(&scanner.all).mounts.push(Vec::new());
    }
    parallel::on_threads(parallel::cores(), || {
        let (mut cursor, mut found) = (Cursor::new(&source.dir), Scan::empty(labeller));
        loop {
            let idle = |queue: &mut Queue| queue.waiting.is_empty() && queue.busy > 0 && !queue.failed;
            let mut held = wake.wait_while(lock(&queue), idle).unwrap_or_else(PoisonError::into_inner);
            let Some(folder) = held.waiting.pop().filter(|_| !held.failed) else { return Ok(()) };
            held.busy += 1;
            drop(held);
            let mut beneath = Vec::new();
            let listed = scanner.list(&mut cursor, folder, &mut found, &mut beneath);
            let mut held = lock(&queue);
            held.waiting.append(&mut beneath);
            held.busy -= 1;
            held.failed |= listed.is_err();
            wake.notify_all();
            listed?;
        }
    })?;
    let mut scan = scanner.all.into_inner().unwrap_or_else(PoisonError::into_inner);
    scan.items.sort_unstable_by(|a, b| a.entry.path.cmp(&b.entry.path));
    describe::mark_links(&mut scan.items, std::mem::take(&mut scan.linked), &job.stamper);
    scan.unreadable.sort_unstable();
    scan.mounts.sort_unstable();
    Ok(scan)
}

impl Scanner<'_> {
    fn mount_at(&self, path: &[u8]) -> Option<&Mount> {
        self.mounts.as_ref().filter(|mounts| !mounts.is_empty())?.get(path).copied()
    }

    fn list(&self, cursor: &mut Cursor<'_>, folder: Folder, found: &mut Scan, beneath: &mut Vec<Folder>) -> Result<()> {
        let mut paths = Vec::new();
        match cursor
            .folder(&folder.path)
            .and_then(|dir| dir.for_each_name(|name| paths.push(entry::join(&folder.path, name))).map(|()| dir))
        {
            Err(cause) => found.cannot_read(folder.path, Some(folder.stat.ctime), cause),
            Ok(dir) => {
                if self.settings.exclude_caches && keep_only_cache_tag(dir, &folder.path, &mut paths) {
                    found.left_out.excluded.push(sys::path_of(&folder.path).to_owned());
                }
                self.progress.found(paths.len() as u64);
                // Neighbours by name were mostly made together, so the kernel has them side by side.
                paths.sort_unstable();
                let mut is_empty = true;
                for path in paths {
                    is_empty &= !self.take(dir, &folder, path, found, beneath)?;
                    // Handing over in portions keeps a huge folder from being held twice.
                    if found.items.len() >= 4096 {
                        lock(&self.all).absorb(found);
                    }
                }
                let node = if is_empty && folder.depth > 0 { Node::EmptyFolder } else { Node::Folder };
                let mode = sys::own_mode(dir, &folder.stat);
                let mut entry = Entry::new(folder.path, mode, folder.stat.mtime, node, self.author);
                entry.extras = Some(found.owners.extras(&folder.stat));
                if let Err(error) = sys::attributes(dir)
                    .map_err(Error::from)
                    .and_then(|attributes| describe::update(&mut entry, &folder.stat, attributes))
                {
                    found
                        .left_out
                        .problems
                        .push(Problem::at(&entry.path, error.context("sealed without its attributes")));
                }
                found.items.push(Item::new(entry, self.labeller.label(folder.rule)));
            }
        }
        lock(&self.all).absorb(found);
        Ok(())
    }

    /// Takes in one name of `folder`, and says whether it counts as something in it.
    fn take(
        &self,
        dir: &Dir,
        folder: &Folder,
        path: Box<[u8]>,
        found: &mut Scan,
        beneath: &mut Vec<Folder>,
    ) -> Result<bool> {
        let name = &path[folder.path.len() + usize::from(folder.depth > 0)..];
        let mount = self.mount_at(&path);
        // A server that is down, or is another user's, would make even `stat` hang or fail.
        let is_excluded_unseen = mount.is_some_and(Mount::has_server)
            && dir.lists_as_folder(name)
            && self.excludes.matches_noting(&path, true, &mut found.used_excludes);
        if is_excluded_unseen {
            found.left_out.excluded.push(sys::path_of(&path).to_owned());
            return Ok(false);
        }
        let stat = dir.stat(name).and_then(|stat| stat.ok_or_else(|| io::ErrorKind::NotFound.into()));
        let is_dir = match &stat {
            Ok(stat) => stat.kind == FileKind::Folder,
            Err(_) => self.excludes.matches(&path, true) && dir.lists_as_folder(name),
        };
        let has_sync_state =
            || dir.open_dir(name).and_then(|own| own.stat(SYNC_STATE.as_bytes())).is_ok_and(|state| state.is_some());
        if is_dir && name == OWN_FOLDER && has_sync_state() {
            return Ok(false);
        }
        let is_elsewhere = stat.as_ref().map_or(mount.is_some(), |stat| stat.device != self.top_device);
        let is_pseudo = is_elsewhere && mount.is_some_and(Mount::is_pseudo);
        // Files in one folder of an overlay can differ in their device, so only folders and mounts count.
        let is_beyond = self.settings.one_file_system && is_elsewhere && (is_dir || mount.is_some());
        if self.excludes.matches_noting(&path, is_dir, &mut found.used_excludes) || (is_beyond && !is_dir) {
            found.left_out.excluded.push(sys::path_of(&path).to_owned());
            return Ok(false);
        }
        check_limits(&path, folder.depth + 1, stat.as_ref().map_or(0, |stat| stat.size))?;
        let rule = self.labeller.rule(folder.rule, &path, is_dir, &mut found.used_rules);
        let has_own_device = stat.as_ref().is_ok_and(|stat| is_dir && stat.device != folder.stat.device);
        if mount.is_some() || (self.mounts.is_none() && has_own_device) {
            found.mounts.push(path.to_vec());
        }
        if let (Ok(stat), true) = (&stat, is_pseudo || is_beyond) {
            let list = if is_beyond { &mut found.left_out.excluded } else { &mut found.left_out.pseudo };
            list.push(sys::path_of(&path).to_owned());
            // The mount point stays, so that a restored system has somewhere to mount. The kernel's times
            // are made up, and would change the store at each seal.
            let entry = Entry::new(path, stat.mode, Time::default(), Node::EmptyFolder, self.author);
            found.items.extend(is_dir.then(|| Item::new(entry, self.labeller.label(rule))));
            return Ok(is_dir);
        }
        let node = stat.and_then(|stat| match stat.kind {
            FileKind::File => Ok((
                stat,
                Some(Node::File(FileNode::unread(stat.size, self.stamper.stamp(stat.inode, Some(stat.ctime))))),
            )),
            FileKind::Symlink => Ok((stat, Some(Node::Symlink(dir.read_link(name)?.into())))),
            FileKind::Folder | FileKind::Special => Ok((stat, None)),
        });
        match node {
            Err(cause) => found.cannot_read(path, None, cause),
            Ok((stat, Some(node))) => {
                if stat.is_linked {
                    found.linked.push((stat.device, stat.inode, path.clone()));
                }
                let entry = Entry::new(path, stat.mode, stat.mtime, node, self.author);
                found.items.push(Item::new(
                    Entry { extras: Some(found.owners.extras(&stat)), ..entry },
                    self.labeller.label(rule),
                ));
            }
            Ok((stat, None)) if is_dir => beneath.push(Folder { path, stat, depth: folder.depth + 1, rule }),
            Ok(_) => {
                found.left_out.special.push(sys::path_of(&path).to_owned());
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// If the folder is marked as a cache, drops all of its `paths` but the mark, and says so.
fn keep_only_cache_tag(dir: &Dir, folder: &[u8], paths: &mut Vec<Box<[u8]>>) -> bool {
    let tag = entry::join(folder, sys::CACHE_TAG);
    let is_cache = paths.contains(&tag) && dir.is_cache();
    if is_cache {
        *paths = vec![tag];
    }
    is_cache
}

fn check_limits(path: &[u8], depth: usize, size: u64) -> Result<()> {
    let limit = match () {
        () if path.len() > MAX_PATH => format!("is longer than {MAX_PATH} bytes"),
        () if depth > MAX_DEPTH => format!("is more than {MAX_DEPTH} names deep"),
        () if size > MAX_SIZE => format!("holds more than {} TiB", MAX_SIZE >> 40),
        () => return Ok(()),
    };
    let start = text::escape(&path[..path.len().min(120)]);
    Err(Error::new(ErrorKind::Limit, format!("the path that starts \"{start}\" {limit}, which is the limit"))
        .with_hint("leave it out with --exclude"))
}
