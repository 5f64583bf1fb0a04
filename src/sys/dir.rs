//! What is done with folders in the same way on every system.

use std::{
    fs::File,
    io::{self, Read},
};

use super::{Dir, FileKind, Stat, linux};

/// The file that marks a folder as a cache.
pub(crate) const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";

impl Dir {
    /// Like [`Self::open_file`], past what this machine remembers of a file that others may replace.
    pub(crate) fn open_latest(&self, name: &[u8]) -> io::Result<(File, Stat)> {
        let (file, stat) = self.open_file(name)?;
        if self.is_local() {
            return Ok((file, stat));
        }
        linux::refresh(&file, b"");
        linux::uncache(&file, 0, 0);
        Stat::of(&file).map(|stat| (file, stat))
    }

    /// Checks that a file that has been closed is there with all its `len` bytes, unless that is certain.
    pub(crate) fn confirm(&self, name: &[u8], len: u64) -> io::Result<()> {
        if self.is_local() {
            return Ok(());
        }
        linux::refresh(self, name);
        match self.stat(name)? {
            Some(stat) if stat.size == len => Ok(()),
            Some(stat) => Err(io::Error::other(format!("the file system has kept {} of its {len} bytes", stat.size))),
            None => Err(io::Error::new(io::ErrorKind::NotFound, "the file system has not kept it")),
        }
    }

    /// Whether `name`, whose `stat` this is, is where another mount or volume begins.
    pub(crate) fn is_other_mount(&self, name: &[u8], stat: &Stat) -> io::Result<bool> {
        // On an overlay, files have the device of their layer.
        let is_other_volume = stat.kind == FileKind::Folder && stat.device != Stat::of(self)?.device;
        Ok(is_other_volume || linux::is_mount_point(self, name)?)
    }

    /// Whether this folder has a cache tag that starts as the convention demands.
    pub(crate) fn is_cache(&self) -> bool {
        const SIGNATURE: &[u8; 43] = b"Signature: 8a477f597d28d172789f06886806bc55";
        let mut start = [0; SIGNATURE.len()];
        self.open_file(CACHE_TAG).and_then(|(mut file, _)| file.read_exact(&mut start)).is_ok() && start == *SIGNATURE
    }

    pub(crate) fn names(&self) -> io::Result<Vec<Vec<u8>>> {
        let mut names = Vec::new();
        self.for_each_name(|name| names.push(name.to_vec())).map(|()| names)
    }

    /// Removes a folder and all in it, but nothing on another mount.
    pub(crate) fn remove_tree(&self, name: &[u8]) -> io::Result<()> {
        let folder = self.open_dir(name)?;
        if self.is_other_mount(name, &Stat::of(&folder)?)? {
            return Err(io::ErrorKind::CrossesDevices.into());
        }
        let names = folder.names()?;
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
            // On Windows it could not be removed while it is open.
            self.last = None;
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
