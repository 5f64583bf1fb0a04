//! Shortcuts that only Linux has. Each can fail, and every caller has a portable way to go on.

pub(super) use imp::*;

#[cfg(target_os = "linux")]
mod imp {
    use std::{
        fs::File,
        io,
        mem::MaybeUninit,
        os::fd::{AsRawFd, BorrowedFd, OwnedFd},
        sync::OnceLock,
    };

    use rustix::{
        fs::{self, AtFlags, FallocateFlags, Mode, OFlags, RenameFlags, StatxAttributes, StatxFlags},
        io::Errno,
    };

    pub(in crate::sys) const KEEP_ACCESS_TIME: OFlags = OFlags::NOATIME;

    /// Lists with as large a buffer as the C library does. When the kernel has to drop entries that
    /// do not fit and ask for them again, lowntfs-3g skips them, and so files would seem to be gone.
    pub(in crate::sys) fn for_each_entry(dir: OwnedFd, mut visit: impl FnMut(&[u8], fs::FileType)) -> io::Result<()> {
        let mut buffer = [MaybeUninit::uninit(); 32 << 10];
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

    /// A file without a name, which vanishes with the process unless it is linked.
    pub(in crate::sys) fn create_unnamed(dir: BorrowedFd<'_>, mode: Mode) -> Option<File> {
        static CAN_LINK: OnceLock<bool> = OnceLock::new();
        CAN_LINK.get_or_init(|| fs::stat("/proc/self/fd").is_ok()).then_some(())?;
        fs::openat(dir, ".", OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC, mode).ok().map(File::from)
    }

    pub(in crate::sys) fn link_unnamed(file: &File, dir: BorrowedFd<'_>, name: &[u8]) -> io::Result<()> {
        match fs::linkat(file, "", dir, name, AtFlags::EMPTY_PATH) {
            // Before Linux 6.10 only privileged processes may link a descriptor directly.
            Err(Errno::NOENT) => {
                let path = format!("/proc/self/fd/{}", file.as_raw_fd());
                Ok(fs::linkat(fs::CWD, path, dir, name, AtFlags::SYMLINK_FOLLOW)?)
            }
            result => Ok(result?),
        }
    }

    pub(in crate::sys) fn rename_exclusive(
        dir: BorrowedFd<'_>,
        from: &[u8],
        into: BorrowedFd<'_>,
        to: &[u8],
    ) -> io::Result<()> {
        Ok(fs::renameat_with(dir, from, into, to, RenameFlags::NOREPLACE)?)
    }

    /// Whether the file system is known to take writes in any order, to report their errors by the
    /// time of a flush, to rename in one step, and to flush all of itself in one call.
    pub(in crate::sys) fn is_local(file: BorrowedFd<'_>) -> bool {
        // ext4, XFS, Btrfs, F2FS, ZFS, tmpfs, overlayfs
        const LOCAL: [u32; 7] = [0xef53, 0x5846_5342, 0x9123_683e, 0xf2f5_2010, 0x2fc1_2fc1, 0x0102_1994, 0x794c_7630];
        fs::fstatfs(file).is_ok_and(|stat| LOCAL.contains(&(stat.f_type as u32)))
    }

    /// Has the kernel ask the server about `name`, or about `at` itself if that is empty, so that the
    /// next `stat` is not answered from memory.
    pub(in crate::sys) fn refresh(at: BorrowedFd<'_>, name: &[u8]) {
        let flags = AtFlags::STATX_FORCE_SYNC | AtFlags::SYMLINK_NOFOLLOW | AtFlags::EMPTY_PATH;
        let _ = fs::statx(at, name, flags, StatxFlags::BASIC_STATS);
    }

    /// Whether something is mounted on `name`, be it from the same device.
    pub(in crate::sys) fn is_mount_point(dir: BorrowedFd<'_>, name: &[u8]) -> io::Result<bool> {
        match fs::statx(dir, name, AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT, StatxFlags::empty()) {
            Ok(found) => Ok(found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT)),
            Err(Errno::NOSYS) => Ok(false),
            Err(other) => Err(other.into()),
        }
    }

    /// The POSIX access control list, as the kernel encodes it.
    pub(in crate::sys) fn access_list(file: BorrowedFd<'_>) -> io::Result<Option<Vec<u8>>> {
        const NAME: &std::ffi::CStr = c"system.posix_acl_access";
        const LONGEST: usize = 64 << 10;
        // The kernel clears a buffer of the size given, and nearly all files have no list.
        for room in [256, LONGEST] {
            let mut list = Vec::with_capacity(room);
            match fs::fgetxattr(file, NAME, rustix::buffer::spare_capacity(&mut list)) {
                Ok(0) | Err(Errno::NODATA | Errno::NOTSUP) => return Ok(None),
                Ok(_) => return Ok(Some(list)),
                Err(Errno::RANGE) => {}
                Err(other) => return Err(other.into()),
            }
        }
        Err(Errno::RANGE.into())
    }

    pub(in crate::sys) fn sync_all(dir: BorrowedFd<'_>) -> io::Result<()> {
        Ok(fs::syncfs(dir)?)
    }

    /// Turns the page cache off or on for `file`, and says whether that worked.
    pub(in crate::sys) fn set_direct(file: &File, direct: bool) -> bool {
        fs::fcntl_setfl(file, if direct { OFlags::DIRECT } else { OFlags::empty() }).is_ok()
    }

    /// Drops `len` bytes from `offset` out of the page cache.
    pub(in crate::sys) fn uncache(file: &File, offset: u64, len: u64) {
        let _ = fs::fadvise(file, offset, len.try_into().ok(), fs::Advice::DontNeed);
    }

    /// Whether the byte at `offset` can be read without the disk.
    pub(in crate::sys) fn is_cached(file: &File, offset: u64) -> bool {
        let mut byte = [0];
        let read = rustix::io::preadv2(
            file,
            &mut [io::IoSliceMut::new(&mut byte)],
            offset,
            rustix::io::ReadWriteFlags::NOWAIT,
        );
        read != Err(Errno::AGAIN)
    }

    pub(in crate::sys) fn reserve(file: &File, len: u64) {
        let _ = fs::fallocate(file, FallocateFlags::empty(), 0, len);
    }
}

#[cfg(not(target_os = "linux"))]
mod imp {
    use std::{
        fs::File,
        io,
        os::fd::{BorrowedFd, OwnedFd},
    };

    pub(in crate::sys) const KEEP_ACCESS_TIME: rustix::fs::OFlags = rustix::fs::OFlags::empty();

    pub(in crate::sys) fn for_each_entry(
        dir: OwnedFd,
        mut visit: impl FnMut(&[u8], rustix::fs::FileType),
    ) -> io::Result<()> {
        for entry in rustix::fs::Dir::new(dir)? {
            entry.map(|entry| visit(entry.file_name().to_bytes(), entry.file_type()))?;
        }
        Ok(())
    }

    pub(in crate::sys) fn create_unnamed(_: BorrowedFd<'_>, _: rustix::fs::Mode) -> Option<File> {
        None
    }

    pub(in crate::sys) fn link_unnamed(_: &File, _: BorrowedFd<'_>, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(in crate::sys) fn rename_exclusive(_: BorrowedFd<'_>, _: &[u8], _: BorrowedFd<'_>, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(in crate::sys) fn is_local(_: BorrowedFd<'_>) -> bool {
        false
    }

    pub(in crate::sys) fn refresh(_: BorrowedFd<'_>, _: &[u8]) {}

    pub(in crate::sys) fn is_mount_point(_: BorrowedFd<'_>, _: &[u8]) -> io::Result<bool> {
        Ok(false)
    }

    pub(in crate::sys) fn access_list(_: BorrowedFd<'_>) -> io::Result<Option<Vec<u8>>> {
        Ok(None)
    }

    pub(in crate::sys) fn sync_all(_: BorrowedFd<'_>) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(in crate::sys) fn set_direct(_: &File, _: bool) -> bool {
        false
    }

    pub(in crate::sys) fn uncache(_: &File, _: u64, _: u64) {}

    pub(in crate::sys) fn is_cached(_: &File, _: u64) -> bool {
        true
    }

    pub(in crate::sys) fn reserve(_: &File, _: u64) {}
}
