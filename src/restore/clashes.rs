//! Paths that differ in the store but not in the destination, such as `README` and `readme`.

use std::{
    collections::HashSet,
    hash::{BuildHasher, RandomState},
    io,
};

use super::destination::Placing;
use crate::{
    Error, ErrorKind, Result,
    store::{
        Problem,
        entry::{self, Entry},
    },
    sys::{self, Cursor, Dir},
    text,
};

/// Takes out each entry that would land on an earlier one, with all beneath it, and returns a problem for each.
pub(super) fn take_out(root: &Dir, placings: &mut Vec<Placing<'_>>) -> Result<Vec<Problem>> {
    let (mut left_out, mut problems) = (HashSet::<&[u8]>::new(), Vec::new());
    for twins in twins(placings) {
        let first = twins[0];
        if entry::ancestors(&first.path).any(|above| left_out.contains(above)) {
            continue;
        }
        let clashing = try_names(root, &twins).map_err(|cause| {
            Error::from(cause).context(format!("cannot try the name \"{}\" in the destination", first.shown()))
        })?;
        for (twin, _) in twins.iter().zip(clashing).filter(|(_, clashes)| *clashes) {
            left_out.insert(&twin.path);
            problems.push(problem(twin, first));
        }
    }
    if !left_out.is_empty() {
        placings.retain(|placing| {
            let path = &placing.entry.path[..];
            !left_out.contains(path) && !entry::ancestors(path).any(|above| left_out.contains(above))
        });
    }
    Ok(problems)
}

/// The groups of entries in one folder whose names fold alike, in path order.
fn twins<'a>(placings: &[Placing<'a>]) -> Vec<Vec<&'a Entry>> {
    // Hashes stand for the names, of which there may be millions.
    let hasher = RandomState::new();
    let key = |path: &[u8]| hasher.hash_one((entry::parent(path), sys::fold(entry::name(path))));
    let mut keyed: Vec<(u64, usize)> = placings.iter().map(|placing| key(&placing.entry.path)).zip(0..).collect();
    keyed.sort_unstable();
    let mut groups: Vec<_> = keyed.chunk_by(|a, b| a.0 == b.0).filter(|group| group.len() > 1).collect();
    groups.sort_unstable_by_key(|group| group[0].1);
    groups.iter().map(|group| group.iter().map(|&(_, at)| placings[at].entry).collect()).collect()
}

/// Asks the nearest folder that is there, since new folders treat names as the one above them does.
fn try_names(root: &Dir, twins: &[&Entry]) -> io::Result<Vec<bool>> {
    let names: Vec<&[u8]> = twins.iter().map(|twin| entry::name(&twin.path)).collect();
    let mut cursor = Cursor::new(root);
    for folder in entry::ancestors(&twins[0].path) {
        match cursor.folder(folder).and_then(|dir| sys::clashing(dir, &names)) {
            Err(absent) if Dir::is_absent(&absent) => {}
            Err(closed)
                if matches!(closed.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem) => {}
            tried => return tried,
        }
    }
    // Where nothing can be created, nothing can be replaced either.
    Ok(vec![false; twins.len()])
}

fn problem(twin: &Entry, first: &Entry) -> Problem {
    let what = if twin.is_folder() { "not restored, with all in it" } else { "not restored" };
    let message = format!("{what}: the destination takes its name for that of \"{}\"", first.shown());
    let hint = format!("restore it elsewhere: treeseal open STORE OTHER_FOLDER '{}'", text::escape(&twin.path));
    Problem::at(&twin.path, Error::new(ErrorKind::Exists, message).with_hint(hint))
}
