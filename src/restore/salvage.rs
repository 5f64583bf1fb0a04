//! Getting what can be got from a store that has lost its head or indexes.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use serde::Serialize;

use super::{
    ReadOptions, RestoreOptions, RestoreReport,
    folder::Source,
    orphans::{Claims, Found, arrange, examine, read_whole},
};
use crate::{
    Error, ErrorKind, Keyring, Notice, Result,
    crypto::magic::Kind,
    keyring::MAX_NOTICE,
    parallel,
    sealed::MAX_HEADER,
    storage::{Backend, Location, ObjectId},
    store::{
        Problem,
        entry::{self, Entry, FileNode},
        index::Walked,
        memory::Memory,
        object,
        reader::Reader,
        selection::Selection,
        tree::{Listed, Tree},
        view::{self, View},
    },
    sys, text,
};

/// What a salvage got out.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
#[must_use = "some files may be unverified or lost: call `check`"]
pub struct SalvageReport {
    /// All that was restored, verified or not, and all that could not be.
    #[serde(flatten)]
    pub restored: RestoreReport,
    /// Files and symlinks that no signed index vouches for. Any reader of their label could have made
    /// them, and they may be old versions.
    pub unverified: u64,
    /// The folder within the destination that holds those.
    #[serde(serialize_with = "text::serialize_optional_path")]
    pub unverified_folder: Option<PathBuf>,
    /// Objects of labels that the keyring does not reach.
    pub objects_out_of_reach: u64,
}

impl SalvageReport {
    /// Fails if there were problems or anything is unverified.
    pub fn check(&self) -> Result<()> {
        let Some(folder) = &self.unverified_folder else { return self.restored.check() };
        let count = text::counted(self.unverified as usize, "file");
        Err(Error::damaged(format!(
            "no signed index vouches for {count}, now in the folder \"{}\"",
            text::path(folder)
        ))
        .with_hint("look at them before you use them: they may be old versions, or made by any reader of their label"))
    }
}

/// Restores all that the keyring can decrypt, whatever is left of the head and the indexes.
///
/// What an index vouches for goes to its place in `dest`, and all else into a folder of its own.
pub fn salvage(
    location: impl Into<Location>,
    dest: impl AsRef<Path>,
    keyring: &mut Keyring,
    options: &ReadOptions,
) -> Result<SalvageReport> {
    let location = location.into();
    location.within(dest.as_ref())?;
    let connected = location.connect()?;
    let backend = &*connected;
    let objects = backend.inventory()?.objects;
    let mut problems = Vec::new();
    let memory = Memory::new(options.state_dir.as_deref(), backend, keyring.keys().owner_id);
    let head = backend.read_head().and_then(|bytes| bytes.ok_or_else(|| view::no_head(backend)));
    let head = head.and_then(|bytes| view::verify(&bytes, backend, keyring, options.allow_former_writer));
    let head = match head.and_then(|head| head.sealer.clone().expected(options.from.as_deref()).map(|_| head)) {
        Ok(mut verified) => {
            let checked = memory.check(&mut verified, &mut Vec::new());
            problems.extend(checked.err().filter(|_| !options.allow_rollback).map(Problem::general));
            Some(View::new(&connected, keyring.keys(), verified))
        }
        Err(error)
            if error.is_fatal()
                || matches!(error.kind(), ErrorKind::Revoked | ErrorKind::NotFound | ErrorKind::NewerFormat) =>
        {
            return Err(error.context(format!("cannot salvage {location}")));
        }
        Err(error) => {
            problems.push(Problem::general(error));
            None
        }
    };
    let mut tree = vouched_tree(head.as_ref(), options)?;
    let has_lost_pages = !tree.walked.problems.is_empty();
    problems.append(&mut tree.walked.problems);

    // Earlier versions that an index vouches for are not lost: `open --at` has them.
    let (mut known, mut claims): (HashSet<ObjectId>, _) = (tree.objects().collect(), Claims::default());
    if let Some(view) = &head {
        let (past, walked) = view.past_entries()?;
        known.extend(past.iter().filter_map(Entry::file).flat_map(FileNode::ids));
        known.extend(walked.pages.iter().map(|(_, link, _)| *link).chain(view.head.head.notice).map(|link| link.id));
        for entry in tree.entries.iter().map(|listed| &listed.entry).chain(&past) {
            claims.add(entry);
            // A pack that one page knows may also hold the files of a lost one.
            entry
                .file()
                .and_then(FileNode::packed)
                .filter(|_| has_lost_pages)
                .inspect(|(pack, _)| _ = known.remove(&pack.id));
        }
    }
    let loose: Vec<ObjectId> = objects.iter().copied().filter(|id| !known.contains(id)).collect();
    let starts = parallel::map(&loose, backend.traits().threads, |&id| Ok((id, backend.get_range(id, 0, MAX_HEADER))))?;
    take_in_notices(backend, keyring, &starts)?;
    let reader = Reader::new(&connected, keyring.keys());
    let found = parallel::map(&starts, backend.traits().threads, |(id, start)| {
        match start.clone().and_then(|start| examine(&reader, *id, &start, &options.progress)) {
            Err(error) if !error.is_fatal() => Ok(Found::Unreadable(object::blame(*id, error))),
            found => found,
        }
    })?;
    if tree.entries.is_empty() && !found.is_empty() && found.iter().all(|found| matches!(found, Found::OtherOwner)) {
        return Err(Error::new(
            ErrorKind::OtherOwner,
            format!("{location} belongs to another owner than this keyring"),
        )
        .with_hint("pass a keyring from that owner with -k"));
    }
    let objects_out_of_reach =
        found.iter().filter(|found| matches!(found, Found::OutOfReach | Found::OtherOwner)).count() as u64;
    let orphans = arrange(found, &tree, claims, &objects, &mut problems);

    let mut folder = b"unverified".to_vec();
    while tree.find(&folder).is_some() {
        folder.push(b'_');
    }
    let unverified = orphans.values().filter(|entry| !entry.is_folder()).count() as u64;
    let unverified_folder = (!orphans.is_empty()).then(|| sys::path_of(&folder).to_owned());
    let set_apart = orphans.into_values().map(|entry| Entry { path: entry::join(&folder, &entry.path), ..entry });
    tree.entries.extend(set_apart.map(Listed::without_index));
    let tree = Tree::new(tree.entries, Walked { problems, ..Walked::default() })?;
    let source = Source { location: &location, reader: &reader, memory: &memory, progress: &options.progress };
    let restored = source.restore(tree, dest.as_ref(), &RestoreOptions::default(), None)?;
    Ok(SalvageReport { restored, unverified, unverified_folder, objects_out_of_reach })
}

fn vouched_tree(view: Option<&View>, options: &ReadOptions) -> Result<Tree> {
    let problems = match view.map(|view| view.tree(&Selection::all(), view.head.head.serial, options.from.as_deref())) {
        Some(Err(error)) if !error.is_fatal() => vec![Problem::general(error)],
        Some(loaded) => return loaded,
        None => Vec::new(),
    };
    Tree::new(Vec::new(), Walked { problems, ..Walked::default() })
}

/// The objects may be under keys that only a notice among them delivers.
fn take_in_notices(backend: &dyn Backend, keyring: &mut Keyring, starts: &[(ObjectId, Result<Vec<u8>>)]) -> Result<()> {
    for (id, _) in
        starts.iter().filter(|(_, start)| start.as_ref().is_ok_and(|start| Kind::Notice.strip(start).is_ok()))
    {
        match read_whole(backend, *id, MAX_NOTICE)
            .and_then(Notice::from_bytes)
            .and_then(|notice| keyring.refresh(&notice))
        {
            Err(error) if error.is_fatal() || error.kind() == ErrorKind::Revoked => return Err(error),
            _ => {}
        }
    }
    Ok(())
}
