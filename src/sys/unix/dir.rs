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

use super::{finish, mode_of, own_mode, quiet};
use crate::sys::{Depth, FileKind, Stat, Time, linux};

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
        for_each_entry(quiet::open(self, b".", FOLDER)?, |name, _| {
            if name != b"." && name != b".." {
                visit(name);
            }
        })
    }

    /// Whether the listing calls `name` a folder. That is known even where `stat` is refused.
    pub(crate) fn lists_as_folder(&self, name: &[u8]) -> bool {
        let mut is_folder = false;
        let note = |listed: &[u8], kind| is_folder |= listed == name && kind == fs::FileType::Directory;
        quiet::open(self, b".", FOLDER).is_ok_and(|dir| for_each_entry(dir, note).is_ok()) && is_folder
    }

    /// Removes anything but a folder.
    pub(crate) fn remove_file(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(self, name, AtFlags::empty())?)
    }

    /// Removes an empty folder.
    pub(crate) fn remove_dir(&self, name: &[u8]) -> io::Result<()> {
        Ok(fs::unlinkat(self, name, AtFlags::REMOVEDIR)?)
    }

    /// Renames `from` to `to` in the folder `into`. Fails with `AlreadyExists` if that is taken.
    pub(crate) fn move_to(&self, from: &[u8], into: &Self, to: &[u8]) -> io::Result<()> {
        #[cfg(any(target_os = "linux", target_vendor = "apple"))]
        if let done @ (Ok(()) | Err(Errno::EXIST)) = fs::renameat_with(self, from, into, to, fs::RenameFlags::NOREPLACE)
        {
            return Ok(done?);
        }
        match into.stat(to)? {
            Some(_) => Err(io::ErrorKind::AlreadyExists.into()),
            None => Ok(fs::renameat(self, from, into, to)?),
        }
    }

    /// When the file was made, if its file system records that. It tells a file from an earlier one
    /// whose inode number it was given.
    #[cfg(target_os = "linux")]
    pub(crate) fn birth(&self, name: &[u8]) -> Option<Time> {
        let found = fs::statx(self, name, AtFlags::SYMLINK_NOFOLLOW, fs::StatxFlags::BTIME).ok()?;
        let is_known = found.stx_mask & fs::StatxFlags::BTIME.bits() != 0 && found.stx_btime.tv_sec != 0;
        is_known.then_some(Time { seconds: found.stx_btime.tv_sec, nanos: found.stx_btime.tv_nsec })
    }

    #[cfg(target_vendor = "apple")]
    pub(crate) fn birth(&self, name: &[u8]) -> Option<Time> {
        let found = fs::statat(self, name, AtFlags::SYMLINK_NOFOLLOW).ok().filter(|found| found.st_birthtime > 0)?;
        Some(Time { seconds: found.st_birthtime, nanos: found.st_birthtime_nsec as u32 })
    }

    #[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
    pub(crate) fn birth(&self, name: &[u8]) -> Option<Time> {
        let born = self.open_file(name).ok()?.0.metadata().ok()?.created().ok()?;
        let since = born.duration_since(std::time::UNIX_EPOCH).ok()?;
        Some(Time { seconds: since.as_secs() as i64, nanos: since.subsec_nanos() })
    }

    pub(in crate::sys) fn rename(&self, from: &[u8], to: &[u8]) -> io::Result<()> {
        Ok(fs::renameat(self, from, self, to)?)
    }

    /// Keeps the setgid bit, by which a team shares what is made in the folder.
    pub(crate) fn set_mode(&self, mode: u16) -> io::Result<()> {
        self.change_mode(mode, true)
    }

    /// A folder that has this mode already is left alone, and so keeps all its bits and its access list.
    fn change_mode(&self, mode: u16, keeps_setgid: bool) -> io::Result<()> {
        let stat = Stat::of(self)?;
        if mode_of(stat.mode) == mode_of(mode) || mode_of(own_mode(self, &stat)) == mode_of(mode) {
            return Ok(());
        }
        let kept = if keeps_setgid && stat.bits & 0o2000 != 0 { Mode::SGID } else { Mode::empty() };
        Ok(fs::fchmod(self, mode_of(mode) | kept)?)
    }

    pub(crate) fn set_attributes(&self, mode: u16, mtime: Time) -> io::Result<()> {
        let timed = fs::futimens(self, &mtime.as_mtime());
        self.change_mode(mode, false).and(Ok(timed?))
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
}

impl AsFd for Dir {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.handle.as_fd()
    }
}

/// Lists with as large a buffer as the C library does. When the kernel has to drop entries that
/// do not fit and ask for them again, lowntfs-3g skips them, and so files would seem to be gone.
#[cfg(target_os = "linux")]
fn for_each_entry(dir: OwnedFd, mut visit: impl FnMut(&[u8], fs::FileType)) -> io::Result<()> {
    let mut buffer = [std::mem::MaybeUninit::uninit(); 32 << 10];
    let mut entries = fs::RawDir::new(dir, &mut buffer);
    while let Some(entry) = entries.next() {
        match entry {
            Ok(entry) => visit(entry.file_name().to_bytes(), entry.file_type()),
            Err(Errno::INTR) => {}
            Err(other) => return Err(other.into()),
        }
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn for_each_entry(dir: OwnedFd, mut visit: impl FnMut(&[u8], fs::FileType)) -> io::Result<()> {
    for entry in fs::Dir::new(dir)? {
        entry.map(|entry| visit(entry.file_name().to_bytes(), entry.file_type()))?;
    }
    Ok(())
}

/// Whether `error`, from a call on one name in an open folder, can mean that no file may be called so.
pub(crate) fn is_refused_name(error: &io::Error) -> bool {
    // exfat-fuse answers a name with a colon by "no such file".
    matches!(Errno::from_io_error(error), Some(Errno::ILSEQ | Errno::INVAL | Errno::NAMETOOLONG | Errno::NOENT))
}
