//! Folders on a file system that takes `Docs` and `docs` for one name. A file that arrived in a folder of another
//! spelling would pass for moved there by the user.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::state::Path;
use crate::{
    Error, ErrorKind, Result,
    store::{
        entry::{self, Entry, Node},
        shared::{OWN_FOLDER, overlay::conflict_name},
        tree::Listed,
    },
    sys::{self, Cursor, Dir, FileKind},
};

fn is_case_blind(root: &Dir) -> bool {
    root.stat(&OWN_FOLDER.to_ascii_uppercase()).is_ok_and(|stat| stat.is_some())
}

/// The name of a folder in the own folder, in both Unicode forms.
const COMPOSED: &[u8] = "\u{e9}".as_bytes();
const DECOMPOSED: &[u8] = "e\u{301}".as_bytes();

/// Even where APFS minds the case, it may take both forms for one name.
fn is_form_blind(root: &Dir) -> bool {
    root.stat(&entry::join(OWN_FOLDER, DECOMPOSED)).is_ok_and(|stat| stat.is_some())
}

/// Refuses a file system that lists names otherwise than they were given. `own` is the own folder of `root`.
pub(super) fn check_kept(root: &Dir, own: &Dir) -> Result<()> {
    const PROBE: &[u8] = b"Spelling";
    let has_probe = !root.is_local() && !sys::IS_WINDOWS && own.create_dir(COMPOSED, 0o700).is_ok();
    if has_probe && folders_in(own).into_values().any(|name| name == DECOMPOSED) {
        let message = "the folder's file system takes accents in names apart, which would rename them for all";
        return Err(Error::new(ErrorKind::Guard, message)
            .with_hint("nothing was synced; HFS+ does that, so choose a folder on another disk, such as an APFS one"));
    }
    if !is_case_blind(root) {
        return Ok(());
    }
    own.create_dir(PROBE, 0o700)?;
    if folders_in(own).into_values().any(|name| name == PROBE) {
        return Ok(());
    }
    Err(Error::new(
        ErrorKind::Guard,
        "the folder's file system changes the case of names, which would rename them for all",
    )
    .with_hint("nothing was synced; choose a folder on another disk, or mount this one so that it keeps the case"))
}

/// Gives the folders that `arriving` needs the store's spelling. Returns those that cannot have it, since the
/// store has another too.
pub(super) fn respell<'a>(root: &Dir, arriving: impl Iterator<Item = &'a Entry>, shown: &[Listed]) -> HashSet<Path> {
    let mut clashing = HashSet::new();
    if !is_case_blind(root) && !is_form_blind(root) {
        return clashing;
    }
    let folders =
        arriving.flat_map(|entry| entry::ancestors(&entry.path).chain(entry.is_folder().then_some(&*entry.path)));
    let is_in_store = |folder: &[u8]| {
        let beneath = [folder, b"/"].concat();
        let first_from = |path: &[u8]| shown.get(shown.partition_point(|listed| *listed.entry.path < *path));
        first_from(folder).is_some_and(|listed| *listed.entry.path == *folder)
            || first_from(&beneath).is_some_and(|listed| listed.entry.path.starts_with(&beneath))
    };
    // For each folder, those in it by their folded names.
    let mut taken: HashMap<&[u8], HashMap<Vec<u8>, Vec<u8>>> = HashMap::new();
    for folder in folders.filter(|folder| !folder.is_empty()).collect::<BTreeSet<_>>() {
        let (parent, name, mut cursor) =
            (entry::parent(folder).unwrap_or_default(), entry::name(folder), Cursor::new(root));
        let dir = cursor.folder(parent).ok();
        let names = taken.entry(parent).or_insert_with(|| dir.map(folders_in).unwrap_or_default());
        let spelt = names.entry(sys::fold(name)).or_insert_with(|| name.to_vec());
        if spelt == name {
            continue;
        }
        // In one step it would be no rename at all. After a crash, a marker leaves the folder in sight and under its rules.
        let between = conflict_name(name, "renamed", &Node::Folder);
        let is_renamed =
            |dir: &Dir| dir.move_to(spelt, dir, &between).and_then(|()| dir.move_to(&between, dir, name)).is_ok();
        match !is_in_store(&entry::join(parent, spelt)) && dir.is_some_and(is_renamed) {
            true => *spelt = name.to_vec(),
            false => _ = clashing.insert(folder.into()),
        }
    }
    clashing
}

fn folders_in(dir: &Dir) -> HashMap<Vec<u8>, Vec<u8>> {
    // What cannot be listed cannot be scanned either, and that is reported.
    let mut names = dir.names().unwrap_or_default();
    names.retain(|name| dir.stat(name).is_ok_and(|stat| stat.is_some_and(|stat| stat.kind == FileKind::Folder)));
    names.into_iter().map(|name| (sys::fold(&name), name)).collect()
}
