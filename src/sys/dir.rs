//! Folders as handles. No call follows a symlink in the last name that it is given, so nothing that is
//! done name by name can land outside its folder, and paths may be longer than the system allows.

use std::{
    fs::File,
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    path::Path,
    sync::OnceLock,
};

use rustix::{
    fs::{self, AtFlags, FlockOperation, Mode, OFlags},
    io::Errno,
};

use super::{
    FileKind, Stat, Time,
    finish::{self, Depth},
    linux, own_mode, quiet,
    stat::mode_of,
};

/// An open folder.
pub(crate) struct Dir {
    handle: OwnedFd,
    is_local: OnceLock<bool>,
}

const FOLDER: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

impl Dir {
    fn new(handle: OwnedFd) -> Self {
        Self { handle, is_local: OnceLock::new() }
    }

    /// Opens a path that the user named, following symlinks.
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        Ok(Self::new(fs::open(path, FOLDER, Mode::empty())?))
    }

    pub(crate) fn try_clone(&self) -> io::Result<Self> {
        self.handle.try_clone().map(Self::new)
    }

    /// Whether it is on one of the local file systems on which shortcuts are known to be safe.
    pub(crate) fn is_local(&self) -> bool {
        *self.is_local.get_or_init(|| linux::is_local(self.as_fd()))
    }

    pub(crate) fn open_dir(&self, name: &[u8]) -> io::Result<Self> {
        Ok(Self::new(fs::openat(self, name, FOLDER | OFlags::NOFOLLOW, Mode::empty())?))
    }

    /// Whether [`Self::open_dir`] failed because no folder has that name.
    pub(crate) fn is_absent(error: &io::Error) -> bool {
        matches!(Errno::from_io_error(error), Some(Errno::NOENT | Errno::NOTDIR | Errno::LOOP))
    }

    /// Opens a regular file for reading. Anything else is `InvalidData`, and a FIFO does not block.
    pub(crate) fn open_file(&self, name: &[u8]) -> io::Result<(File, Stat)> {
        let irregular = || io::Error::new(io::ErrorKind::InvalidData, "it is not a regular file");
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let file = match quiet::open(self, name, flags) {
            Err(Errno::LOOP | Errno::NXIO) => return Err(irregular()),
            opened => File::from(opened?),
        };
        let stat = Stat::of(&file)?;
        if stat.kind == FileKind::File { Ok((file, stat)) } else { Err(irregular()) }
    }

    /// Like [`Self::open_file`], past what this machine remembers of a file that others may replace.
    pub(crate) fn open_latest(&self, name: &[u8]) -> io::Result<(File, Stat)> {
        let (file, stat) = self.open_file(name)?;
        if self.is_local() {
            return Ok((file, stat));
        }
        linux::refresh(file.as_fd(), b"");
        linux::uncache(&file, 0, 0);
        Stat::of(&file).map(|stat| (file, stat))
    }

    /// Checks that a file that has been closed is there with all its `len` bytes, unless that is certain.
    pub(crate) fn confirm(&self, name: &[u8], len: u64) -> io::Result<()> {
        if self.is_local() {
            return Ok(());
        }
        linux::refresh(self.as_fd(), name);
        match self.stat(name)? {
            Some(stat) if stat.size == len => Ok(()),
            Some(stat) => Err(io::Error::other(format!("the file system has kept {} of its {len} bytes", stat.size))),
            None => Err(io::Error::new(io::ErrorKind::NotFound, "the file system has not kept it")),
        }
    }

    /// Creates a file that must not exist yet.
    pub(crate) fn create_file(&self, name: &[u8], mode: u16) -> io::Result<File> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        Ok(fs::openat(self, name, flags, mode_of(mode))?.into())
    }

    /// Creates a folder, and says whether it is new.
    pub(crate) fn create_dir(&self, name: &[u8], mode: u16) -> io::Result<bool> {
        match fs::mkdirat(self, name, mode_of(mode)) {
            Err(Errno::EXIST) => Ok(false),
            made => Ok(made.map(|()| true)?),
        }
    }

    /// Gives the file `name` the further name `new` in `dir`.
    pub(crate) fn link(&self, name: &[u8], dir: &Self, new: &[u8]) -> io::Result<()> {
        Ok(fs::linkat(self, name, dir, new, AtFlags::empty())?)
    }

    pub(crate) fn create_symlink(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        Ok(fs::symlinkat(target, self, name)?)
    }

    pub(crate) fn set_symlink_mtime(&self, name: &[u8], mtime: Time) -> io::Result<()> {
        Ok(fs::utimensat(self, name, &mtime.as_mtime(), AtFlags::SYMLINK_NOFOLLOW)?)
    }

    /// `None` if nothing has that name.
    pub(crate) fn stat(&self, name: &[u8]) -> io::Result<Option<Stat>> {
        match fs::statat(self, name, AtFlags::SYMLINK_NOFOLLOW) {
            Err(Errno::NOENT) => Ok(None),
            stat => Ok(Some(stat?.into())),
        }
    }

    pub(crate) fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        Ok(fs::readlinkat(self, name, Vec::new())?.into_bytes())
    }

    /// Calls `visit` with each name in the folder.
    pub(crate) fn for_each_name(&self, mut visit: impl FnMut(&[u8])) -> io::Result<()> {
        linux::for_each_entry(quiet::open(self, b".", FOLDER)?, |name, _| {
            if name != b"." && name != b".." {
                visit(name);
            }
        })
    }

    /// Whether the listing calls `name` a folder. That is known even where `stat` is refused.
    pub(crate) fn lists_as_folder(&self, name: &[u8]) -> bool {
        let mut is_folder = false;
        let note = |listed: &[u8], kind| is_folder |= listed == name && kind == fs::FileType::Directory;
        quiet::open(self, b".", FOLDER).is_ok_and(|dir| linux::for_each_entry(dir, note).is_ok()) && is_folder
    }

    /// Removes anything but a folder.
    pub(crate) fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(self, name, AtFlags::empty())?)
    }

    /// Removes an empty folder.
    pub(crate) fn remove_dir(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(self, name, AtFlags::REMOVEDIR)?)
    }

    /// Whether `name`, whose `stat` this is, is where another mount or volume begins.
    pub(crate) fn is_other_mount(&self, name: &[u8], stat: &Stat) -> io::Result<bool> {
        // On an overlay, files have the device of their layer.
        let is_other_volume = stat.kind == FileKind::Folder && stat.device != Stat::of(self)?.device;
        Ok(is_other_volume || linux::is_mount_point(self.as_fd(), name)?)
    }

    /// Removes a folder and all in it, but nothing on another mount.
    pub(crate) fn remove_tree(&self, name: &[u8]) -> io::Result<()> {
        let folder = self.open_dir(name)?;
        if self.is_other_mount(name, &Stat::of(&folder)?)? {
            return Err(io::ErrorKind::CrossesDevices.into());
        }
        let mut names = Vec::new();
        folder.for_each_name(|name| names.push(name.to_vec()))?;
        let _ = folder.set_mode(0o700);
        for name in names {
            match folder.stat(&name)? {
                Some(stat) if stat.kind == FileKind::Folder => folder.remove_tree(&name)?,
                _ => folder.remove_file(&name)?,
            }
        }
        drop(folder);
        self.remove_dir(name)
    }

    pub(super) fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        Ok(fs::renameat(self, from, self, to)?)
    }

    /// A folder that has this mode already is left alone, and so keeps the user's setgid bit or access list.
    pub(crate) fn set_mode(&self, mode: u16) -> io::Result<()> {
        let stat = Stat::of(self)?;
        if mode_of(stat.mode) == mode_of(mode) || mode_of(own_mode(self, &stat)) == mode_of(mode) {
            return Ok(());
        }
        Ok(fs::fchmod(self, mode_of(mode))?)
    }

    pub(crate) fn set_attributes(&self, mode: u16, mtime: Time) -> io::Result<()> {
        let timed = fs::futimens(self, &mtime.as_mtime());
        self.set_mode(mode).and(Ok(timed?))
    }

    /// Puts the folder's list of names on disk.
    pub(crate) fn sync(&self) -> io::Result<()> {
        finish::flush(self, Depth::Full)
    }

    /// Takes the folder's lock until this handle is closed; `WouldBlock` if someone else has it. On a
    /// network file system, other machines may not see it.
    pub(crate) fn try_lock(&self) -> io::Result<()> {
        Ok(fs::flock(self, FlockOperation::NonBlockingLockExclusive)?)
    }

    /// Like [`Self::try_lock`], with a little patience for a holder that is about to finish. A file
    /// system without locks counts as locked: callers also compare before they replace.
    pub(crate) fn lock_briefly(&self) -> io::Result<()> {
        for _ in 0..500 {
            match self.try_lock() {
                Err(busy) if busy.kind() == io::ErrorKind::WouldBlock => {
                    std::thread::sleep(std::time::Duration::from_millis(10));
                }
                _ => return Ok(()),
            }
        }
        Err(io::Error::new(io::ErrorKind::WouldBlock, "another process holds the folder's lock"))
    }
}

impl AsFd for Dir {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.handle.as_fd()
    }
}

/// Walks to folders beneath a root, remembering the last one, since neighbours come in runs.
pub(crate) struct Cursor<'a> {
    root: &'a Dir,
    last: Option<(Vec<u8>, Dir)>,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(root: &'a Dir) -> Self {
        Self { root, last: None }
    }

    /// The folder at the `/`-separated `path`; the empty path is the root.
    pub(crate) fn folder(&mut self, path: &[u8]) -> io::Result<&Dir> {
        if path.is_empty() {
            return Ok(self.root);
        }
        let reached = match self.last.take() {
            Some(last) if last.0 == path => last,
            Some((above, dir)) if path.starts_with(&above) && path[above.len()] == b'/' => {
                (path.to_vec(), descend(&dir, &path[above.len() + 1..])?)
            }
            _ => (path.to_vec(), descend(self.root, path)?),
        };
        Ok(&self.last.insert(reached).1)
    }

    /// The folder that holds `path`, and the name within it.
    pub(crate) fn parent<'p>(&mut self, path: &'p [u8]) -> io::Result<(&Dir, &'p [u8])> {
        let (folder, name) = match path.iter().rposition(|&byte| byte == b'/') {
            Some(slash) => (&path[..slash], &path[slash + 1..]),
            None => (&[][..], path),
        };
        Ok((self.folder(folder)?, name))
    }
}

fn descend(from: &Dir, path: &[u8]) -> io::Result<Dir> {
    let mut names = path.split(|&byte| byte == b'/');
    let first = from.open_dir(names.next().unwrap_or_default())?;
    names.try_fold(first, |dir, name| dir.open_dir(name))
}
