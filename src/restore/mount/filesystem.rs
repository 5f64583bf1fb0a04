//! Answering the kernel. A mount shows one head of a store, so the kernel may keep every answer.

use std::{ffi::OsStr, io, sync::Arc, time::Duration};

use fuser::{
    AccessFlags, Errno, FileAttr, FileHandle, FileType, Filesystem, FopenFlags, Generation, INodeNo, InitFlags,
    KernelConfig, LockOwner, OpenFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyDirectoryPlus, ReplyEmpty,
    ReplyEntry, ReplyOpen, ReplyStatfs, Request,
};

use super::{
    Events,
    reader::Reader,
    versions::{Place, Trees},
};
use crate::{
    ErrorKind, Problem,
    sealed::Layout,
    store::entry::{Entry, Node},
    sys,
};

const KEEP: Duration = Duration::from_secs(24 * 60 * 60);
const SECTOR: u32 = 512;

pub(super) struct Server {
    trees: Trees,
    reader: Reader,
    events: Arc<Events>,
    /// The user and group that own everything.
    owner: (u32, u32),
    total_size: u64,
    /// Whether the kernel can open files without asking.
    opens_alone: bool,
}

impl Server {
    pub(super) fn new(trees: Trees, reader: Reader, events: Arc<Events>) -> Self {
        Self {
            total_size: trees.opened.total_size(),
            trees,
            reader,
            events,
            owner: sys::user_and_group(),
            opens_alone: false,
        }
    }

    fn attributes(&self, place: &Place) -> Option<FileAttr> {
        let entry = place.entry()?;
        let (kind, size) = match &entry.node {
            Node::File(file) => (FileType::RegularFile, file.size),
            Node::Symlink(target) => (FileType::Symlink, target.len() as u64),
            Node::Folder | Node::EmptyFolder => (FileType::Directory, 0),
        };
        let time = entry.mtime.to_system();
        Some(FileAttr {
            ino: INodeNo(place.inode()),
            size,
            blocks: size.div_ceil(SECTOR.into()),
            atime: time,
            mtime: time,
            ctime: time,
            crtime: time,
            kind,
            perm: entry.mode & 0o1777,
            // For a folder this says that its subfolders are not counted.
            nlink: 1,
            uid: self.owner.0,
            gid: self.owner.1,
            rdev: 0,
            blksize: Layout::V1.chunk as u32,
            flags: 0,
        })
    }

    /// Calls `add` for the names in `folder` from `offset`, each with the offset after it, until
    /// it says that it is full. `None` if the folder is a version that cannot be read.
    fn list(&self, folder: u64, offset: u64, mut add: impl FnMut(u64, &OsStr, &FileAttr) -> bool) -> Option<()> {
        let mut next = offset;
        self.trees.list(folder, usize::try_from(offset).unwrap_or(usize::MAX), |place, name| {
            next += 1;
            self.attributes(place).is_some_and(|attributes| add(next, sys::path_of(name).as_os_str(), &attributes))
        })
    }
}

impl Filesystem for Server {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        self.opens_alone = config.capabilities().contains(InitFlags::FUSE_NO_OPEN_SUPPORT);
        // Each only saves time, and an older kernel does without.
        for wish in [InitFlags::FUSE_DO_READDIRPLUS, InitFlags::FUSE_PARALLEL_DIROPS, InitFlags::FUSE_CACHE_SYMLINKS] {
            let _ = config.add_capabilities(wish);
        }
        Ok(())
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let Some(child) = self.trees.child(parent.0, sys::bytes(name.as_ref())) else { return reply.error(Errno::EIO) };
        match child.and_then(|place| self.attributes(&place)) {
            Some(attributes) => reply.entry(&KEEP, &attributes, Generation(0)),
            None => reply.error(Errno::ENOENT),
        }
    }

    fn getattr(&self, _: &Request, inode: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.trees.get(inode.0).and_then(|place| self.attributes(&place)) {
            Some(attributes) => reply.attr(&KEEP, &attributes),
            None => reply.error(Errno::ENOENT),
        }
    }

    /// The user may read everything whatever the modes say, but run only what was sealed as executable.
    fn access(&self, _: &Request, inode: INodeNo, wanted: AccessFlags, reply: ReplyEmpty) {
        match self.trees.get(inode.0).as_ref().and_then(Place::entry) {
            None => reply.error(Errno::ENOENT),
            Some(_) if wanted.contains(AccessFlags::W_OK) => reply.error(Errno::EROFS),
            Some(entry) if wanted.contains(AccessFlags::X_OK) && !entry.is_folder() && entry.mode & 0o111 == 0 => {
                reply.error(Errno::EACCES);
            }
            Some(_) => reply.ok(),
        }
    }

    fn readlink(&self, _: &Request, inode: INodeNo, reply: ReplyData) {
        match self.trees.get(inode.0).as_ref().and_then(Place::entry) {
            Some(Entry { node: Node::Symlink(target), .. }) => reply.data(target),
            _ => reply.error(Errno::EINVAL),
        }
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        match self.opens_alone {
            // The kernel takes this for success, and never asks again.
            true => reply.error(Errno::ENOSYS),
            false => reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE),
        }
    }

    fn read(
        &self,
        _: &Request,
        inode: INodeNo,
        _: FileHandle,
        offset: u64,
        len: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let Some(place) = self.trees.get(inode.0) else { return reply.error(Errno::EIO) };
        let Some((entry, file)) = place.entry().and_then(|entry| Some((entry, entry.file()?))) else {
            return reply.error(Errno::EINVAL);
        };
        // All or nothing: the kernel would take a short answer for the end of the file.
        self.reader.read(inode.0, file, offset..offset.saturating_add(len.into()), |outcome| match outcome {
            Ok(bytes) => reply.data(bytes),
            Err(mut error) => {
                if error.kind() == ErrorKind::Incomplete {
                    error =
                        error.with_hint("if the store has been sealed or synced since it was mounted, mount it again");
                }
                self.events.report_once(inode.0, Problem::of(entry, error));
                reply.error(Errno::EIO);
            }
        });
    }

    fn readdir(&self, _: &Request, inode: INodeNo, _: FileHandle, offset: u64, mut reply: ReplyDirectory) {
        match self
            .list(inode.0, offset, |next, name, attributes| reply.add(attributes.ino, next, attributes.kind, name))
        {
            Some(()) => reply.ok(),
            None => reply.error(Errno::EIO),
        }
    }

    fn readdirplus(&self, _: &Request, inode: INodeNo, _: FileHandle, offset: u64, mut reply: ReplyDirectoryPlus) {
        let add = |next, name: &OsStr, attributes: &FileAttr| {
            reply.add(attributes.ino, next, name, &KEEP, attributes, Generation(0))
        };
        match self.list(inode.0, offset, add) {
            Some(()) => reply.ok(),
            None => reply.error(Errno::EIO),
        }
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        reply.statfs(self.total_size.div_ceil(SECTOR.into()), 0, 0, self.trees.opened.count(), 0, SECTOR, 255, SECTOR);
    }
}
