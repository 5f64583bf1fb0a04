//! What the destination holds and the store does not: finding it, and deleting it on request.

use std::{
    collections::HashSet,
    fs::File,
    io::{self, Seek},
};

use super::{
    Store,
    destination::{Placing, Standing},
    in_use::InUse,
};
use crate::{
    Error, ErrorKind, Result, keyring,
    policy::Excludes,
    store::{Problem, entry, selection::Selection},
    sys::{self, Cursor, Dir, FileKind, Flusher, Stat},
};

/// Whether a seal would leave out the `path` in the folder, whose `stat` is given.
pub(super) type IsExcluded = dyn Fn(&Dir, &[u8], &Stat) -> bool + Sync;

impl Store {
    /// What the store's seals leave out. Fails if this keyring cannot know.
    pub(super) fn exclusions(&self) -> Result<Box<IsExcluded>> {
        let Some(settings) = &self.leaving else {
            let message =
                "this keyring cannot see what the store excludes, so --delete might remove what was never sealed";
            return Err(Error::new(ErrorKind::Denied, message)
                .with_hint("use the keyring of the store's writer or of the owner, or restore into an empty folder"));
        };
        let excludes = Excludes::new(&settings.excludes)?;
        let exclude_caches = settings.exclude_caches;
        Ok(Box::new(move |dir, path, stat| {
            excludes.matches(path, stat.kind == FileKind::Folder) || (exclude_caches && dir.is_cache())
        }))
    }
}

/// Where to look, and what does not count.
pub(super) struct Extras<'a> {
    pub(super) selection: &'a Selection,
    pub(super) is_excluded: &'a IsExcluded,
    pub(super) in_use: &'a InUse<'a>,
}

/// Paths, of which none lies beneath another, and what kept others from being found.
#[derive(Default)]
pub(super) struct Found {
    pub(super) paths: Vec<Box<[u8]>>,
    pub(super) problems: Vec<Problem>,
}

impl Extras<'_> {
    /// Looks in the folders that held something unknown before `placings` were restored.
    pub(super) fn find(&self, root: &Dir, placings: &[Placing<'_>]) -> Found {
        let mut folders: Vec<&[u8]> = vec![b""];
        for placing in placings {
            if matches!(placing.standing, Standing::SharedFolder(_)) {
                folders.push(&placing.entry.path);
            }
        }
        let (mut cursor, mut found) = (Cursor::new(root), Found::default());
        for folder in folders {
            match self.find_in(&mut cursor, folder, placings) {
                Ok(paths) => found.paths.extend(paths),
                Err(cause) => found.problems.push(Problem::at(folder, Error::from(cause).context("cannot list it"))),
            }
        }
        found
    }

    fn find_in(&self, cursor: &mut Cursor<'_>, folder: &[u8], placings: &[Placing<'_>]) -> io::Result<Vec<Box<[u8]>>> {
        if !self.selection.covers(folder) || self.is_within_spared(cursor, folder)? {
            return Ok(Vec::new());
        }
        let dir = cursor.folder(folder)?;
        let mut paths = Vec::new();
        let listed = dir.names()?;
        for name in unknown_names(&listed, &restored_names(placings, folder))? {
            let path = entry::join(folder, name);
            let Some(stat) = dir.stat(name)? else { continue };
            if !self.spares(dir, &path, &stat)? {
                paths.push(path);
            }
        }
        Ok(paths)
    }

    /// A store may list a folder, such as a mount point, and leave out what is in it.
    fn is_within_spared(&self, cursor: &mut Cursor<'_>, folder: &[u8]) -> io::Result<bool> {
        let mut path = folder;
        // Up to the path that the user named, which is meant whatever it is.
        while let Some(above) = entry::parent(path).filter(|above| self.selection.covers(above)) {
            let dir = cursor.folder(above)?;
            let stat = dir.stat(entry::name(path))?.ok_or(io::ErrorKind::NotFound)?;
            if self.spares(dir, path, &stat)? {
                return Ok(true);
            }
            path = above;
        }
        Ok(false)
    }

    /// Whether `path`, which is in `dir`, is not the store's business.
    fn spares(&self, dir: &Dir, path: &[u8], stat: &Stat) -> io::Result<bool> {
        if stat.kind == FileKind::Special || self.in_use.holds(path) || (self.is_excluded)(dir, path, stat) {
            return Ok(true);
        }
        dir.is_other_mount(entry::name(path), stat)
    }

    /// Deletes `paths` but for what is spared beneath them. Counts all that has gone.
    pub(super) fn delete(&self, root: &Dir, paths: &[Box<[u8]>], flusher: &Flusher) -> (u64, Vec<Problem>) {
        let (mut cursor, mut deleted, mut problems) = (Cursor::new(root), 0, Vec::new());
        for path in paths {
            let outcome = cursor.parent(path).and_then(|(dir, _)| {
                self.delete_one(dir, path, flusher, &mut deleted)?;
                flusher.folder(dir)
            });
            if let Err(cause) = outcome {
                problems.push(Problem::at(path, Error::from(cause).context("not deleted")));
            }
        }
        (deleted, problems)
    }

    /// Says whether `path` has gone.
    fn delete_one(&self, dir: &Dir, path: &[u8], flusher: &Flusher, deleted: &mut u64) -> io::Result<bool> {
        let name = entry::name(path);
        let Some(stat) = dir.stat(name)? else { return Ok(true) };
        if self.spares(dir, path, &stat)? || is_key(dir, name, &stat) {
            return Ok(false);
        }
        if stat.kind != FileKind::Folder {
            dir.remove_file(name)?;
        } else if self.empty(&dir.open_dir(name)?, path, stat.mode, flusher, deleted)? {
            dir.remove_dir(name)?;
        } else {
            return Ok(false);
        }
        *deleted += 1;
        Ok(true)
    }

    /// Says whether nothing is left in `folder`, which is at `path`.
    fn empty(&self, folder: &Dir, path: &[u8], mode: u16, flusher: &Flusher, deleted: &mut u64) -> io::Result<bool> {
        let is_read_only = mode & 0o200 == 0;
        if is_read_only {
            let _ = folder.set_mode(mode | 0o200);
        }
        let mut is_empty = true;
        for name in folder.names()? {
            is_empty &= self.delete_one(folder, &entry::join(path, &name), flusher, deleted)?;
        }
        if is_read_only {
            let _ = folder.set_mode(mode);
        }
        if !is_empty {
            flusher.folder(folder)?;
        }
        Ok(is_empty)
    }
}

/// A keyring or the identity that opens one is seldom sealed, and may be the only way into another store.
fn is_key(dir: &Dir, name: &[u8], stat: &Stat) -> bool {
    let holds_key =
        |mut file: File| keyring::is_keyring(&file) || (file.rewind().is_ok() && keyring::is_identity(&file));
    stat.kind == FileKind::File && dir.open_file(name).is_ok_and(|(file, _)| holds_key(file))
}

/// The names that `placings`, which are in path order, have directly in `folder`.
fn restored_names<'a>(placings: &[Placing<'a>], folder: &[u8]) -> HashSet<&'a [u8]> {
    let prefix = if folder.is_empty() { Vec::new() } else { [folder, b"/"].concat() };
    let first = placings.partition_point(|placing| *placing.entry.path < *prefix);
    let mut names = HashSet::new();
    for placing in &placings[first..] {
        let Some(rest) = placing.entry.path.strip_prefix(&prefix[..]) else { break };
        if !rest.contains(&b'/') {
            names.insert(rest);
        }
    }
    names
}

/// Those of `listed` that are none of `restored`. A file system may list a name in another spelling
/// than it was given; unless each restored name is recognised, any listed one could be it.
fn unknown_names<'a>(listed: &'a [Vec<u8>], restored: &HashSet<&[u8]>) -> io::Result<Vec<&'a [u8]>> {
    let listed: HashSet<&[u8]> = listed.iter().map(Vec::as_slice).collect();
    let mut respelled = HashSet::new();
    for name in restored {
        if !listed.contains(name) {
            respelled.insert(sys::fold(name));
        }
    }
    let (mut unknown, mut recognised) = (Vec::new(), HashSet::new());
    for name in listed {
        if restored.contains(name) {
            continue;
        }
        let folded = sys::fold(name);
        if respelled.contains(&folded) {
            recognised.insert(folded);
        } else {
            unknown.push(name);
        }
    }
    if recognised != respelled {
        return Err(io::Error::other("not all that was restored there shows under its name"));
    }
    unknown.sort_unstable();
    Ok(unknown)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restored_file_is_never_unknown_however_it_is_listed() {
        let unknown = |listed: &[&str], restored: &[&str]| {
            let listed: Vec<Vec<u8>> = listed.iter().map(|name| name.as_bytes().to_vec()).collect();
            let unknown = unknown_names(&listed, &restored.iter().map(|name| name.as_bytes()).collect()).ok()?;
            String::from_utf8(unknown.join(&b' ')).ok()
        };
        assert_eq!(unknown(&["README", "readme", "x"], &["README"]).unwrap(), "readme x");
        assert_eq!(unknown(&["readme", "cafe\u{301}", "x"], &["README", "caf\u{e9}"]).unwrap(), "x");
        assert_eq!(unknown(&["a\u{f022}b", "x"], &["a:b"]), None);
    }
}
