//! Tests that need to get between the store and its storage.

mod crashes;
mod forgery;
mod histories;
mod packing;
mod retention;
mod succession;
mod tampering;
mod vectors;

use std::{
    collections::BTreeMap,
    fs,
    io::Read,
    path::{Path, PathBuf},
    sync::Arc,
};

use tempfile::TempDir;

use super::disk::{self, Disk};
use crate::{
    EntryKind, Keyring, ListEntry, ReadOptions, RestoreOptions, Result, SealOptions, SealReport, Store,
    backup::{Source, Task, write},
    storage::Backend,
    testing::disk::Image,
};

/// The contents of files by path.
type Files = BTreeMap<String, Vec<u8>>;

/// A source folder and a state folder.
struct Machine {
    scratch: TempDir,
    remembers: bool,
}

impl Machine {
    fn new() -> Self {
        Self { scratch: tempfile::tempdir().unwrap(), remembers: true }
    }

    /// Its state folder cannot be made, so each store is new to it.
    fn forgetful() -> Self {
        Self { remembers: false, ..Self::new() }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    fn state_dir(&self) -> Option<PathBuf> {
        Some(if self.remembers { self.path("state") } else { crate::testing::NO_STATE.into() })
    }

    /// Makes the source hold exactly `files`, leaving alone those that it has already.
    fn set_source(&self, files: &Files) {
        let present = read_folder(&self.path("src"));
        present
            .keys()
            .filter(|path| !files.contains_key(*path))
            .for_each(|path| fs::remove_file(self.path("src").join(path)).unwrap());
        for (path, contents) in files.iter().filter(|(path, contents)| present.get(*path) != Some(contents)) {
            let path = self.path("src").join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, contents).unwrap();
        }
    }

    /// Rekeys if `from_source` is false.
    fn write(
        &self,
        from_source: bool,
        disk: &Arc<Disk>,
        keyring: &mut Keyring,
        options: SealOptions,
    ) -> Result<SealReport> {
        let source = from_source.then(|| Source::open(&self.path("src"), &self.path("store").into()).unwrap());
        let backend: Arc<dyn Backend> = disk.clone();
        write(
            source.as_ref().map_or(Task::Rekey, Task::Seal),
            &backend,
            keyring,
            &SealOptions { state_dir: self.state_dir(), ..options },
        )
    }

    fn seal(&self, disk: &Arc<Disk>, keyring: &mut Keyring) -> Result<SealReport> {
        self.write(true, disk, keyring, SealOptions::default())
    }

    fn open(&self, disk: &Arc<Disk>, keyring: &mut Keyring) -> Result<Store> {
        self.open_at(disk, keyring, None)
    }

    fn open_at(&self, disk: &Arc<Disk>, keyring: &mut Keyring, serial: Option<u64>) -> Result<Store> {
        let options = ReadOptions { state_dir: self.state_dir(), at: serial.map(Into::into), ..ReadOptions::default() };
        Store::open_on(disk.clone(), self.path("store").into(), keyring, &options)
    }

    /// All files within reach; any problem is an error.
    fn read(&self, disk: &Arc<Disk>, keyring: &mut Keyring) -> Result<Files> {
        self.read_at(disk, keyring, None)
    }

    /// The same for every kept version, oldest first.
    fn read_all(&self, disk: &Arc<Disk>, keyring: &mut Keyring) -> Result<Vec<Files>> {
        let log = self.open(disk, keyring)?.log()?;
        log.check()?;
        log.versions.iter().map(|version| self.read_at(disk, keyring, Some(version.serial))).collect()
    }

    fn erase(&self, disk: &Arc<Disk>, keyring: &mut Keyring, path: &str) -> Result<crate::EraseReport> {
        let backend: Arc<dyn Backend> = disk.clone();
        let options = crate::EraseOptions { state_dir: self.state_dir(), ..Default::default() };
        crate::backup::erase_on(&backend, &[path], keyring, &options)
    }

    fn read_at(&self, disk: &Arc<Disk>, keyring: &mut Keyring, serial: Option<u64>) -> Result<Files> {
        let store = self.open_at(disk, keyring, serial)?;
        let listing = store.list()?;
        listing.check()?;
        let read = |entry: &ListEntry| {
            let mut contents = Vec::new();
            store.open_entry(entry)?.read_to_end(&mut contents)?;
            Ok((entry.path().to_str().unwrap().to_owned(), contents))
        };
        listing.entries.iter().filter(|entry| entry.kind() == EntryKind::File).map(read).collect()
    }
}

fn read_folder(folder: &Path) -> Files {
    let entries = walkdir::WalkDir::new(folder).into_iter().flatten().filter(|entry| entry.file_type().is_file());
    entries
        .map(|entry| {
            (entry.path().strip_prefix(folder).unwrap().to_str().unwrap().to_owned(), fs::read(entry.path()).unwrap())
        })
        .collect()
}

fn files(pairs: &[(&str, &str)]) -> Files {
    pairs.iter().map(|(path, contents)| (path.to_string(), contents.as_bytes().to_vec())).collect()
}

/// Two states of a source that differ by an edit, a rename, a removal and an addition.
fn old_and_new() -> (Files, Files) {
    let same = [("board/minutes", "agreed"), ("finance/twin", "twins"), ("finance/other twin", "twins")];
    let old = [("finance/budget", "old figures"), ("draft", "to be renamed"), ("scrap", "to be removed")];
    let new = [("finance/budget", "new figures"), ("final", "to be renamed"), ("finance/news", "added")];
    (files(&[same, old].concat()), files(&[same, new].concat()))
}

/// Options for a seal at noon of `day`, counted from a Monday, that keeps what `spec` says.
fn keeping(spec: &str, day: i64) -> SealOptions {
    let now = crate::sys::Time { seconds: (20_003 + day) * 86_400 + 43_200, nanos: 0 };
    SealOptions { keep: Some(spec.parse().unwrap()), now: Some(now), ..SealOptions::default() }
}

/// A store in format 1 that Bob has made, with its files.
fn store_in_format_1(owner: &Keyring) -> (Image, Files) {
    let forger = super::forger::Forger::new(owner.clone(), 1);
    let folder = |path| super::forger::entry(path, crate::store::entry::Node::Folder);
    forger.publish(vec![
        ("staff", vec![folder(""), forger.file_of("staff", "welcome", b"hello")]),
        ("finance", vec![folder(""), folder("finance"), forger.file_of("finance", "finance/budget", b"figures")]),
    ]);
    (forger.disk.image(), files(&[("finance/budget", "figures"), ("welcome", "hello")]))
}
