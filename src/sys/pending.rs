//! Files that get their name only once they are complete.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, Write},
    os::fd::AsFd,
    path::Path,
    sync::Mutex,
};

use super::{Dir, linux, split, stat::mode_of};
use crate::{Error, ErrorKind, Result, parallel::lock, text};

/// The temporary names in use, so that an interrupt can remove them.
static NAMED: Mutex<BTreeMap<String, Dir>> = Mutex::new(BTreeMap::new());

/// Removes the temporary files of this process and lets no thread create another.
///
/// Call it from the thread that handles an interrupt, just before the process ends. On Linux's
/// usual file systems temporary files have no name, and vanish even if the process is killed.
pub fn remove_temporary_files() {
    let named = lock(&NAMED);
    for (name, dir) in named.iter() {
        let _ = dir.remove_file(name.as_bytes());
    }
    std::mem::forget(named);
}

/// A name that is removed again on drop.
struct TemporaryName(String);

impl TemporaryName {
    fn create<T>(dir: &Dir, make: impl FnOnce(&[u8]) -> io::Result<T>) -> io::Result<(Self, T)> {
        let name = format!(".treeseal-{:016x}.tmp", rand::random::<u64>());
        let dir = dir.try_clone()?;
        let mut named = lock(&NAMED);
        let made = make(name.as_bytes())?;
        named.insert(name.clone(), dir);
        Ok((Self(name), made))
    }
}

impl Drop for TemporaryName {
    fn drop(&mut self) {
        let mut named = lock(&NAMED);
        if let Some(dir) = named.remove(&self.0) {
            let _ = dir.remove_file(self.0.as_bytes());
        }
    }
}

/// A file being written. Dropping it leaves nothing behind.
pub(crate) struct Pending<'a> {
    dir: &'a Dir,
    file: File,
    name: Option<TemporaryName>,
}

impl<'a> Pending<'a> {
    pub(crate) fn create(dir: &'a Dir, mode: u16) -> io::Result<Self> {
        match linux::create_unnamed(dir.as_fd(), mode_of(mode)) {
            Some(file) => Ok(Self { dir, file, name: None }),
            None => Self::create_named(dir, mode),
        }
    }

    fn create_named(dir: &'a Dir, mode: u16) -> io::Result<Self> {
        let (name, file) = TemporaryName::create(dir, |name| dir.create_file(name, mode))?;
        Ok(Self { dir, file, name: Some(name) })
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    /// Gives the file its `name`. Without `replace`, a name that is taken is `AlreadyExists`.
    pub(crate) fn publish(self, name: &[u8], replace: bool) -> io::Result<File> {
        let Self { dir, file, name: temporary } = self;
        let link = |name: &[u8]| linux::link_unnamed(&file, dir.as_fd(), name);
        let temporary = match temporary {
            Some(temporary) => temporary,
            None => match link(name) {
                Err(taken) if replace && taken.kind() == io::ErrorKind::AlreadyExists => {
                    TemporaryName::create(dir, link)?.0
                }
                linked => return linked.map(|()| file),
            },
        };
        let temporary_name = temporary.0.as_bytes();
        if !replace {
            if linux::rename_exclusive(dir.as_fd(), temporary_name, name).is_ok() {
                return Ok(file);
            }
            if dir.stat(name)?.is_some() {
                return Err(io::ErrorKind::AlreadyExists.into());
            }
        }
        dir.rename(temporary_name, dir, name).map(|()| file)
    }
}

/// Writes a whole file durably: afterwards `name` holds all of `contents`, or is as it was.
pub(crate) fn write_whole(dir: &Dir, name: &[u8], contents: &[u8], mode: u16, replace: bool) -> io::Result<()> {
    let pending = Pending::create(dir, mode)?;
    pending.file().write_all(contents)?;
    pending.file().sync_all()?;
    pending.publish(name, replace)?;
    dir.sync()
}

/// [`write_whole`] for a path that the user named.
pub(crate) fn write_atomically(path: &Path, contents: &[u8], mode: u16, replace: bool) -> Result<()> {
    let (folder, name) = split(path)?;
    Dir::open(folder).and_then(|dir| write_whole(&dir, name, contents, mode, replace)).map_err(|cause| {
        match cause.kind() {
            io::ErrorKind::AlreadyExists => {
                Error::new(ErrorKind::Exists, format!("{} already exists", text::path(path)))
                    .with_hint("choose another name, or move that file away")
            }
            _ => Error::io("write", path, cause),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn named_and_unnamed_files_appear_only_when_published() {
        for named in [false, true] {
            let scratch = tempfile::tempdir().unwrap();
            let dir = Dir::open(scratch.path()).unwrap();
            let write = |contents: &[u8]| {
                let pending = if named { Pending::create_named(&dir, 0o600) } else { Pending::create(&dir, 0o600) };
                pending.inspect(|pending| pending.file().write_all(contents).unwrap()).unwrap()
            };
            let read = || std::fs::read(scratch.path().join("f")).unwrap();
            drop(write(b"dropped"));
            write(b"first").publish(b"f", false).unwrap();
            assert_eq!(write(b"second").publish(b"f", false).unwrap_err().kind(), io::ErrorKind::AlreadyExists);
            assert_eq!(read(), b"first");
            write(b"third").publish(b"f", true).unwrap();
            assert_eq!(read(), b"third");
            assert_eq!(std::fs::read_dir(scratch.path()).unwrap().count(), 1);
        }
    }
}
